"""What may be wrong in a study whose store was begun before release 1.2.0."""

import re

from gofdist.study.other_tests import ExactTest, OverallTest, needs_fit, study_test
from gofdist.study.result import Row
from gofdist.study.scenarios import Study

# %in% and %%, a truth value, or an intercept that is removed within brackets.
_READ_DIFFERENTLY = re.compile(r"[%<>]|[=!]=|(-\s*1|\+\s*0)\s*\)\s*[-+*:/]")


def notes_on_earlier_release(study: Study, rows: list[Row]) -> list[str]:
    """Return a warning for each change since 1.1.0 that may touch this study's rates."""
    tests = {text: study_test(text, study[0]) for text in study.settings["tests"]}
    lost = {row.test for row in rows if row.failures["separated"] or row.failures["saturated"]}
    notes = []
    biased = [text for text, test in tests.items() if text in lost and not needs_fit(test)]
    if biased:
        notes.append(
            "This store was begun by an earlier release, and keeps its rule: no test runs where "
            f"the model is separated or saturated. That may bias the rates of {', '.join(biased)}. "
            "For rates over every replicate, use a new store."
        )
    weighted = [
        text
        for text, test in tests.items()
        if isinstance(test, ExactTest) and test.options.method in ("auto", "weighted")
    ]
    if weighted:
        notes.append(
            f"The power of {', '.join(weighted)} is outdated if it took weighted draws: on a gross "
            "misfit, release 1.1.0 could give a p-value near 1. To renew it, use a new store."
        )
    if study.settings["by"] and any(isinstance(test, OverallTest) for test in tests.values()):
        notes.append(
            "The rates of overall are outdated: this store was begun by a release in which it did "
            "not probe the columns of `by`. To renew them, use a new store."
        )
    if any(_READ_DIFFERENTLY.search(family.model) for family in study.families):
        notes.append(
            "This store was begun by an earlier release, which may have read its formula otherwise "
            "than R does, and than this one does. Run the study again in a new store."
        )
    return notes
