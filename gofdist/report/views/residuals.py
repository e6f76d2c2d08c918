"""The page of `residuals`."""

from gofdist.conventions import ALPHA
from gofdist.exact.residuals.result import PatternResult, ResidualsResult
from gofdist.formatting import count, number, pvalue_cell, pvalue_words
from gofdist.report.labels import pattern_label, value_label
from gofdist.report.page import Page, Table
from gofdist.report.views.exact import OUTDATED_ANSWER, data_facts


def page(result: ResidualsResult) -> Page:
    facts = data_facts(result.model, result.event, result.n_subjects, result.n_patterns)
    sampled = result.method != "network"
    method = (
        f"{result.method} (estimates from {count(result.n_draws)} draws)"
        if sampled
        else "network (exact)"
    )
    facts.append(("Method", method))
    if sampled and (errors := [row.stderr for row in result.patterns if row.stderr]):
        facts.append(("Standard errors", f"at most {number(max(errors) / 2)} for a tail"))
    names = list(result.patterns[0].covariates)
    own = "Drawn p" if sampled else "Exact p"
    notes = ["Residual: standardised Pearson. Each p-value is two-sided, for its pattern alone."]
    if any(row.misleading for row in result.patterns):
        notes.append("!: the two p-values lie on different sides of 5%.")
    headers = [*names, "Events", "Fitted", "Residual", "Normal p", own, ""]
    labels = tuple(range(len(names)))
    rows, details = zip(*map(_rows, result.patterns), strict=True)
    tables = [
        Table("Patterns", headers, rows, (*labels, len(headers) - 1), notes),
        Table(
            "Each count's conditional distribution",
            [*names, "Events", "Leverage", "Mean", "P(<=)", "P(>=)"],
            details,
            labels,
        ),
    ]
    return Page(
        f"{'Conditional' if sampled else 'Exact'} residuals", _answer(result), facts, tables
    )


def _rows(pattern: PatternResult) -> tuple[list[str], list[str]]:
    lead = [*map(value_label, pattern.covariates.values()), f"{pattern.events}/{pattern.trials}"]
    sizes = pattern.fitted, pattern.residual, pattern.leverage, pattern.mean
    shown = ["-" if size is None else f"{size:.2f}" for size in sizes]
    pvalues = number(pattern.pvalue_normal), pvalue_cell(pattern.pvalue, pattern.is_bound)
    tails = [
        pvalue_cell(tail, pattern.is_bound and tail != 1)
        for tail in (pattern.p_low, pattern.p_high)
    ]
    return [*lead, *shown[:2], *pvalues, "!" * bool(pattern.misleading)], [
        *lead,
        *shown[2:],
        *tails,
    ]


def _answer(result: ResidualsResult) -> str:
    outlier = result.outlier
    if outlier.status == "unfinished":
        return "There are no exact tails yet."
    if outlier.status == "outdated":
        return OUTDATED_ANSWER
    if outlier.pattern is None or outlier.pvalue is None:
        return "Cannot tell whether any pattern is an outlier: no other table is possible."
    stated = pvalue_words(outlier.pvalue, outlier.is_bound)
    if outlier.is_bound and outlier.pvalue > ALPHA:
        return "Cannot tell whether any pattern is an outlier: the draws give too loose a bound."
    verdict = "is an outlier" if outlier.pvalue <= ALPHA else "is not shown to be an outlier"
    error = "" if outlier.stderr is None else f", standard error {number(outlier.stderr)}"
    return (
        f"The most extreme pattern ({pattern_label(result.patterns[outlier.pattern].covariates)}) "
        f"{verdict} at the 5% level: {stated}{error}, allowing for all "
        f"{count(result.n_patterns)} patterns."
    )
