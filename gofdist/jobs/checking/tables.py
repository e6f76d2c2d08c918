"""The conditional p-values of `check`: which tables to list or draw, and the verdict from them."""

from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.nulls.too_few import FEWEST_DRAWS
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.findings import MOST_FINDINGS
from gofdist.checks.overall.pvalues import Pvalues
from gofdist.checks.overall.result import Undefined
from gofdist.conventions import ALPHA
from gofdist.errors import InputError
from gofdist.exact.plans.drawing import DOMINATED, OUTDATED
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.plans.result import ExactResult
from gofdist.exact.plans.tally import TallyPlan
from gofdist.exact.plans.tallying import tally_plan
from gofdist.exact.tables.problem import Problem
from gofdist.jobs.checking.subject import Subject
from gofdist.prices import checks as prices

UNFINISHED = "Its draws are not finished."
_UNASKED_DRAWS = 9_999
_MOST_UNASKED_PATTERNS = 1_000
_COARSEST = 0.01  # the least p-value of a conditional overall test that is worth having


def asked_tables(subject: Subject) -> TallyPlan:
    """For --conditional. Its answers are the tests', and then those of the verdict's findings."""
    tests = [call.text for call in subject.calls]
    if subject.wants_verdict:
        tests += [OVERALL] * MOST_FINDINGS
    options = ExactOptions.from_keys({**subject.settings, "test": None})
    return tally_plan(Problem.of(subject.patterns), tests, options, {})


def unasked_tables(trial: Trial, draws: int | None, seed: int) -> TallyPlan | None:
    """For the verdict alone, where the fit is in doubt: under separation, or with strata."""
    if not (trial.fit.separated or trial.patterns.strata is not None):
        return None
    options = ExactOptions(
        budget=prices.UNASKED_TABLES_SECONDS,
        draws=max(draws or _UNASKED_DRAWS, FEWEST_DRAWS),
        seed=seed,
    )
    try:
        null = trial.probed.null
        if not null.has_exact_tables or null.size > _MOST_UNASKED_PATTERNS:
            return None
        return tally_plan(Problem.of(trial.patterns), [OVERALL] * MOST_FINDINGS, options, {})
    except (Undefined, InputError):  # such as a covariate that is not on a grid
        return None


def pvalues_from_tables(answers: list[ExactResult]) -> Pvalues | None:
    """The verdict's p-values. None where the tables, or the draws of them, are too few to judge by.

    Raises `Undefined` where the tables are to judge, but have no answer.
    """
    answers = [answer for answer in answers if answer.test == OVERALL]
    if not answers:
        return None
    first = answers[0]
    if first.status == "unfinished":
        raise Undefined("unfinished", UNFINISHED)
    if first.status == "outdated":
        raise Undefined("outdated", OUTDATED)
    if first.status != "ok" or first.pvalue is None:
        return None
    loosest = _COARSEST if first.method == "weighted" else ALPHA
    is_loose = DOMINATED in first.warnings or (first.is_bound and first.pvalue > loosest)
    are_few = first.n_draws is not None and first.n_draws < FEWEST_DRAWS
    if is_loose or are_few or (first.least_seen or 0) > _COARSEST:
        return None
    return Pvalues(
        method="conditional",
        n_draws=first.n_draws,
        # A lesser finding is never more significant than the first, though that be only a bound.
        values=[max(first.pvalue, answer.pvalue or 1.0) for answer in answers],
        stderr=first.stderr,
        is_bound=first.is_bound,
    )
