"""The page of `exact`."""

from typing import NamedTuple

from gofdist.conventions import ALPHA
from gofdist.exact.plans.base import SMALLEST_PVALUE
from gofdist.exact.plans.options import DRAWING
from gofdist.exact.plans.result import ExactResult
from gofdist.formatting import count, duration, interval_text, number, pvalue_words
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
    tested: str
    finding: str
    question: str


_FIT = _Subject("fit", "misfit", "the model fits")
_ASSOCIATION = _Subject("independence", "association", "they are associated")


def page(result: ExactResult) -> Page:
    sampled = result.method in DRAWING
    facts = data_facts(result.model, result.event, result.n_subjects, result.n_patterns)
    counts = result.counts
    if counts is not None:
        facts = counts_view.facts(result, counts)
    method = (
        f"{result.method} (a bound)" if sampled and result.is_bound else _METHODS[result.method]
    )
    facts += [("Ordered by", result.test), ("Method", method)]
    statistic = "Table's probability" if result.test == "probability" else "Statistic"
    for label, value in (
        (statistic, result.statistic),
        ("p-value, at most" if result.is_bound else "p-value", result.pvalue),
        ("Mid-p value", result.mid_pvalue),
        ("Standard error", result.stderr),
        (
            "Least possible p",
            result.least_pvalue if (result.least_pvalue or 0) > ALPHA / 50 else None,
        ),
    ):
        facts += [(label, number(value))] * (value is not None)
    if counts is not None:
        facts.append(counts_view.chi_square_fact(counts))
    if result.interval is not None:
        facts.append(("99% interval" if sampled else "Interval", interval_text(result.interval)))
    for label, total in (
        ("Draws", result.n_draws),
        ("Effective draws", result.n_effective if result.method == "weighted" else None),
        ("Tables", result.n_tables),
        ("Tables outside the tail", result.n_less_extreme),
    ):
        facts += [(label, count(total))] * (total is not None)
    tasks = f"{result.n_tasks:,} task{'s' * (result.n_tasks != 1)}"
    facts.append(("Time taken", f"{duration(result.seconds)}, {tasks}"))
    exact = result.method in ("network", "loops")
    is_table = counts is not None and counts.is_table
    subject = _ASSOCIATION if is_table else _FIT
    title = f"{'Exact' if exact else 'Conditional'} test of {subject.tested}"
    tables = [] if counts is None else counts_view.tables(counts)
    return Page(title, _answer(result, subject), facts, tables)


def data_facts(
    model: str, event: str | None, n_subjects: int, n_patterns: int
) -> list[tuple[str, str]]:
    facts = [("Model", model)] + [("Event", event or "")] * (event is not None)
    return [
        *facts,
        (
            "Data",
            f"{count(n_subjects)} subjects, {count(n_patterns)} pattern{'s' * (n_patterns != 1)}",
        ),
    ]


def _answer(result: ExactResult, subject: _Subject) -> str:
    span = "" if result.interval is None else interval_text(result.interval)
    if result.status == "unfinished":
        if not span:
            return "There is no p-value yet."
        how = "with 99% confidence" if result.method in DRAWING else "for certain"
        return f"The p-value lies in {span}, {how}."
    if result.status == "outdated":
        return OUTDATED_ANSWER
    unsure, evidence = (
        f"Cannot tell whether {subject.question}",
        f"{subject.finding} at the 5% level",
    )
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
    verdict = (
        f"Evidence of {evidence}"
        if high <= ALPHA
        else f"No evidence of {evidence}"
        if low > ALPHA
        else "Too near the 5% level to tell"
    )
    if result.method in DRAWING:
        return f"{verdict}: p is about {number(result.pvalue)} (99% interval {span})."
    if result.interval is not None:
        return f"{verdict}: p lies in {span}, for certain."
    return f"{verdict}: exact p = {number(result.pvalue)}."
