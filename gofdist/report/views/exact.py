"""The page of `exact`, and of `fisher`."""

from typing import NamedTuple

from gofdist.conventions import ALPHA
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.exact.plans.options import DRAWING
from gofdist.exact.plans.result import ExactResult
from gofdist.formatting import count, duration, interval_text, number, plural, pvalue_words
from gofdist.report.page import Page
from gofdist.report.views import counts as counts_view

OUTDATED_ANSWER = "This answer is outdated: run the job again with a new --store."
_METHODS = {
    "network": "network (exact)",
    "loops": "loops (exact)",
    "bracket": "bracket (a guaranteed interval)",
    "sample": "sample (an estimate from independent draws)",
    "weighted": "weighted (an estimate from independent draws with weights)",
}


class _Subject(NamedTuple):
    """The words for what is tested, for what a small p-value shows, and for what is asked."""

    tested: str
    finding: str
    question: str


_FIT = _Subject(tested="fit", finding="misfit", question="the model fits")
_ASSOCIATION = _Subject("independence", finding="association", question="they are associated")


def page(result: ExactResult) -> Page:
    counts = result.counts
    if counts is None:
        facts = data_facts(result.model, result.event, result.n_subjects, result.n_patterns)
        subject, tables = _FIT, []
    else:
        facts, tables = counts_view.facts(result, counts), counts_view.tables(counts)
        subject = _ASSOCIATION if counts.is_table else _FIT
    kind = "Exact" if result.method in ("network", "loops") else "Conditional"
    title = f"{kind} test of {subject.tested}"
    return Page(title, _answer(result, subject), facts + _test_facts(result), tables)


def _test_facts(result: ExactResult) -> list[tuple[str, str]]:
    """The method, and whichever figures it gave."""
    is_sampled = result.method in DRAWING
    method = _METHODS[result.method]
    if is_sampled and result.is_bound:
        method = f"{result.method} (a bound)"
    facts = [("Ordered by", result.test), ("Method", method)]
    values = {
        "Table's probability" if result.test == "probability" else "Statistic": result.statistic,
        "p-value, at most" if result.is_bound else "p-value": result.pvalue,
        "Mid-p value": result.mid_pvalue,
        "Standard error": result.stderr,
    }
    facts += [(label, number(value)) for label, value in values.items() if value is not None]
    if (result.least_pvalue or 0) > ALPHA / 50:
        facts.append(("Least possible p", number(result.least_pvalue)))
    if result.counts is not None:
        facts.append(counts_view.chi_square_fact(result.counts))
    if result.interval is not None:
        facts.append(("99% interval" if is_sampled else "Interval", interval_text(result.interval)))
    totals = {
        "Draws": result.n_draws,
        "Effective draws": result.n_effective if result.method == "weighted" else None,
        "Tables": result.n_tables,
        "Tables outside the tail": result.n_less_extreme,
    }
    facts += [(label, count(total)) for label, total in totals.items() if total is not None]
    tasks = f"{result.n_tasks:,} {plural('task', result.n_tasks)}"
    return [*facts, ("Time taken", f"{duration(result.seconds)}, {tasks}")]


def data_facts(
    model: str, event: str | None, n_subjects: int, n_patterns: int
) -> list[tuple[str, str]]:
    """The facts with which the page of every conditional analysis starts."""
    facts = [("Model", model)]
    if event is not None:
        facts.append(("Event", event))
    patterns = f"{count(n_patterns)} {plural('pattern', n_patterns)}"
    return [*facts, ("Data", f"{count(n_subjects)} subjects, {patterns}")]


def _answer(result: ExactResult, subject: _Subject) -> str:
    span = "" if result.interval is None else interval_text(result.interval)
    if result.status == "unfinished":
        if not span:
            return "There is no p-value yet."
        how = "with 99% confidence" if result.method in DRAWING else "for certain"
        return f"The p-value lies in {span}, {how}."
    if result.status == "outdated":
        return OUTDATED_ANSWER
    unsure = f"Cannot tell whether {subject.question}"
    evidence = f"{subject.finding} at the 5% level"
    if result.status == "no_information":
        return f"{unsure}: the test has no information (p = 1)."
    if result.pvalue is None:
        return f"There is no p-value: the test is undefined on these data ({result.status})."
    stated = pvalue_words(result.pvalue, result.is_bound)
    if result.blindness is not None:
        return f"{unsure} ({stated}). {result.blindness}"
    if result.is_bound and (result.method != "bracket" or result.pvalue <= SMALLEST_PVALUE):
        if result.pvalue > ALPHA:
            return f"{unsure}: the draws show only that {stated}."
        return f"Evidence of {evidence}: {stated}."
    low, high = result.interval or (result.pvalue, result.pvalue)
    if high <= ALPHA:
        verdict = f"Evidence of {evidence}"
    elif low > ALPHA:
        verdict = f"No evidence of {evidence}"
    else:
        verdict = "Too near the 5% level to tell"
    if result.method in DRAWING:
        return f"{verdict}: p is about {number(result.pvalue)} (99% interval {span})."
    if result.interval is not None:
        return f"{verdict}: p lies in {span}, for certain."
    return f"{verdict}: exact p = {number(result.pvalue)}."
