"""The page of `residuals`."""

from gofdist.conventions import ALPHA
from gofdist.exact.residuals.result import PatternResult, ResidualsResult
from gofdist.formatting import count, number, pvalue_cell, pvalue_words, value_label
from gofdist.report.page import Page, Table
from gofdist.report.views.exact import OUTDATED_ANSWER, data_facts


def page(result: ResidualsResult) -> Page:
    facts = data_facts(result.model, result.event, result.n_subjects, result.n_patterns)
    if result.method == "network":
        title, pvalue_header = "Exact residuals", "Exact p"
        facts.append(("Method", "network (exact)"))
    else:
        title, pvalue_header = "Conditional residuals", "Drawn p"
        facts.append(("Method", f"{result.method} (estimates from {count(result.n_draws)} draws)"))
        if errors := [pattern.stderr for pattern in result.patterns if pattern.stderr]:
            facts.append(("Standard errors", f"at most {number(max(errors) / 2)} for a tail"))
    tables = [_residuals(result.patterns, pvalue_header), _distributions(result.patterns)]
    return Page(title, _answer(result), facts, tables)


def _naming_cells(pattern: PatternResult) -> list[str]:
    return [*map(value_label, pattern.covariates.values()), f"{pattern.events}/{pattern.trials}"]


def _two_places(*values: float | None) -> list[str]:
    return ["-" if value is None else f"{value:.2f}" for value in values]


def _residuals(patterns: list[PatternResult], pvalue_header: str) -> Table:
    names = list(patterns[0].covariates)
    headers = [*names, "Events", "Fitted", "Residual", "Normal p", pvalue_header, ""]
    rows = [
        [
            *_naming_cells(pattern),
            *_two_places(pattern.fitted, pattern.residual),
            number(pattern.pvalue_normal),
            pvalue_cell(pattern.pvalue, pattern.is_bound),
            "!" if pattern.misleading else "",
        ]
        for pattern in patterns
    ]
    notes = ["Residual: standardised Pearson. Each p-value is two-sided, for its pattern alone."]
    if any(pattern.misleading for pattern in patterns):
        notes.append("!: the two p-values lie on different sides of 5%.")
    text_columns = (*range(len(names)), len(headers) - 1)
    return Table("Patterns", headers, rows, text_columns, notes)


def _distributions(patterns: list[PatternResult]) -> Table:
    names, rows = list(patterns[0].covariates), []
    for pattern in patterns:
        cells = _naming_cells(pattern) + _two_places(pattern.leverage, pattern.mean)
        tails = pattern.p_low, pattern.p_high
        rows.append(cells + [pvalue_cell(tail, pattern.is_bound and tail != 1) for tail in tails])
    headers = [*names, "Events", "Leverage", "Mean", "P(<=)", "P(>=)"]
    text_columns = tuple(range(len(names)))
    return Table("Each count's conditional distribution", headers, rows, text_columns)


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
    values = result.patterns[outlier.pattern].covariates
    label = ", ".join(f"{name}={value_label(value)}" for name, value in values.items())
    return (
        f"The most extreme pattern ({label}) {verdict} at the 5% level: {stated}{error}, "
        f"allowing for all {count(result.n_patterns)} patterns."
    )
