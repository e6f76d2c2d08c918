"""The words of a caution: what is wrong with a p-value, and what is sound on the same data."""

from collections.abc import Sequence
from dataclasses import replace

from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.result import TestResult
from gofdist.checks.statistics.common import flaws
from gofdist.formatting import in_prose

_CAUSES = {
    flaws.TOO_OFTEN: "On data like these it rejects a true model too often.",
    flaws.TOO_SELDOM: "On data like these it rejects too seldom, and so misses misfit.",
    flaws.SINGLE_SUBJECTS: "With about one subject per cell its p-value means nothing.",
    flaws.SPARSE_CELLS: "Some expected counts are too small for the chi-square distribution.",
    flaws.FEW_GROUPS: "With so few groups the test is blind to most misfit.",
    flaws.EXTREME_RISK: "Risks very near 0 or 1 make up its variance, so it is unreliable.",
    flaws.FEW_EVENTS: "There are too few events, or non-events, for a model of this size.",
    flaws.LARGER_SEPARATED: "The larger model is separated, so its chi-square does not hold.",
    flaws.FEW_REPEATS: "It rests on the few subjects who share a pattern with another.",
}
_MOST_NAMED = 3


def cause_of(flaw: int, call: TestCall) -> str | None:
    """Put a code from `flaws` into words, or return None where there is no flaw."""
    return call.entry.defect(call.options) if flaw == flaws.BY_DESIGN else _CAUSES.get(flaw)


def with_advice(tests: Sequence[TestResult], also_sound: Sequence[str] = ()) -> list[TestResult]:
    """End each caution with what to use: only tests that were run here, and have none."""
    sound = [test.label for test in tests if test.status == "ok" and test.caution is None]
    named = [*also_sound, *sound][:_MOST_NAMED]
    if named:
        advice = f"Use {in_prose(named, 'or')} instead."
    else:
        advice = "`gofdist check` gives an overall test that needs no large sample."
    return [
        replace(test, caution=f"{test.caution} {advice}") if test.caution else test
        for test in tests
    ]
