"""The page of `check`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from gofdist.checks.battery.result import BootstrapResult, RiskTable, TestResult
from gofdist.checks.fit_summary import Coefficient, FirthCoefficient, FitSummary
from gofdist.checks.result import CheckResult
from gofdist.conventions import ALPHA
from gofdist.exact.plans.options import DRAWING
from gofdist.formatting import count, number, pvalue_cell, pvalue_words
from gofdist.report.page import Page, Table
from gofdist.report.views import calibration as calibration_view
from gofdist.report.views import overall as overall_view
from gofdist.report.views.exact import OUTDATED_ANSWER

_BLUNTER = (
    "These tests miss many kinds of misfit, so a large p-value here does not undo the verdict."
)


def page(result: CheckResult) -> Page:
    overall, fit, tests = result.overall, result.fit, result.tests
    tables = [overall_view.table(overall)] if overall and overall.findings else []
    if (calibration := result.calibration) is not None:
        tables = [calibration_view.table(calibration)]
    if tests:
        tables.append(table := tests_table(tests))
        if overall and (overall.pvalue or 1) <= ALPHA:
            tables[-1] = replace(table, notes=[*table.notes, _BLUNTER])
    if result.rows_as_given:
        tables.append(_given_table(result.rows_as_given))
    if any(test.bootstrap and test.bootstrap.n_draws for test in tests):
        tables.append(_bootstrap_table(tests))
    if any(test.conditional for test in tests):
        tables.append(_conditional_table(tests))
    if result.risk_table is not None:
        tables.append(_risk_table(result.risk_table, tests))
    if fit.coefficients:
        title = "Coefficients" + ", by conditional likelihood" * (
            fit.method == "conditional_likelihood"
        )
        tables.append(
            Table(
                title, ("Term", "Estimate", "Std. error"), [*map(coefficient_row, fit.coefficients)]
            )
        )
    if fit.firth:
        tables.append(_firth_table(fit.firth))
    between_rows = _between_rows(result.rows_as_given or [])
    title = "Tests of fit" if calibration is None else "Calibration of predicted risks"
    if overall is None:
        return Page(title, _answer(tests), fit_facts(fit), tables, findings=between_rows)
    if calibration is None:
        answer, findings = overall_view.answer(overall, fit), overall_view.findings(overall, fit)
    else:
        answer = calibration_view.answer(overall, calibration)
        findings = calibration_view.findings(overall, calibration, fit)
    facts = fit_facts(fit) + overall_view.method(overall, fit.external)
    return Page(title, answer, facts, tables, findings=findings + between_rows)


def _drawn(own: BootstrapResult | None) -> str:
    return "-" if own is None else pvalue_cell(own.pvalue, own.is_bound)


def _is_bound(test: TestResult) -> bool:
    """For a test that draws by itself."""
    return "n_draws" in test.details and test.pvalue == 1 / (test.details["n_draws"] + 1)


def _given_table(tests: Sequence[TestResult]) -> Table:
    table = tests_table(tests)
    rows = [
        [row[0], *row[1:4], _drawn(test.bootstrap)]
        for row, test in zip(table.rows, tests, strict=True)
    ]
    notes = ["In brackets: a chi-square p-value that does not hold on these counts."]
    title = "The rows as given, without pooling"
    headers = [*table.headers[:4], "Bootstrap p"]
    return Table(title, headers, rows, notes=notes * any(test.caution for test in tests))


def _between_rows(tests: Sequence[TestResult]) -> list[str]:
    if not tests or (tests[0].bootstrap is None and tests[0].caution):
        return []
    pvalue = (tests[0].bootstrap or tests[0]).pvalue
    if pvalue is None:
        return []
    is_bound = tests[0].bootstrap is not None and tests[0].bootstrap.is_bound
    found = "vary" if pvalue <= ALPHA else "are not shown to vary"
    return [
        f"Tested as given, the rows {found} about the fit more than binomial counts do "
        f"(overdispersion; Pearson's {pvalue_words(pvalue, is_bound)})."
    ]


def _firth_table(terms: Sequence[FirthCoefficient]) -> Table:
    rows = [[*coefficient_row(t), *map(number, (t.ci_low, t.ci_high, t.pvalue))] for t in terms]
    headers = ("Term", "Estimate", "Std. error", "Lower", "Upper", "p-value")
    note = "Trust the limits, and not the standard errors, which come from the inverse of X'WX."
    return Table("Firth's finite estimates, with 95% profile limits", headers, rows, notes=[note])


def _bootstrap_table(tests: Sequence[TestResult]) -> Table:
    rows = [
        [test.label, _drawn(own), number(None if own.is_bound else own.stderr), count(own.n_draws)]
        for test in tests
        if (own := test.bootstrap) is not None
    ]
    notes = [
        "-: the test is undefined here, depends on the fit alone, or had too few draws."
    ] * any(row[1] == "-" for row in rows)
    headers = ("Test", "p-value", "Std. error", "Draws")
    return Table(
        "Bootstrap p-values, from outcomes drawn from the fit and refitted",
        headers,
        rows,
        notes=notes,
    )


def _conditional_table(tests: Sequence[TestResult]) -> Table:
    answers = [test.conditional for test in tests]
    rows = [
        [
            test.label,
            pvalue_cell(answer.pvalue, answer.is_bound),
            number(answer.mid_pvalue),
            number(answer.stderr),
            answer.status if answer.status != "ok" else "cannot see" * bool(answer.blindness),
        ]
        for test, answer in zip(tests, answers, strict=True)
    ]
    headers = ["Test", "p-value", "Mid-p", "Std. error", "Note"]
    kept = [at for at in range(5) if at < 2 or any(row[at] not in ("", "-") for row in rows)]
    title = f"Exact conditional p-values (tables listed: {count(answers[0].n_tables)})"
    if answers[0].method in DRAWING:
        draws = max(answer.n_draws or 0 for answer in answers)
        kind = "weighted" if answers[0].method == "weighted" else "independent"
        title = f"Conditional p-values, estimated from {count(draws)} {kind} draws"
    shown = [[row[at] for at in kept] for row in rows]
    text_columns = tuple(place for place, at in enumerate(kept) if at in (0, 4))
    return Table(title, [headers[at] for at in kept], shown, text_columns)


def _verdict(pvalues: dict[str, float], kind: str, bounds: Collection[str] = ()) -> str:
    """Bonferroni's rule allows for the number of tests. `bounds` are those that no draw reached."""
    label, size = min(pvalues, key=pvalues.__getitem__), len(pvalues)
    adjusted = min(1.0, size * pvalues[label])
    if adjusted > ALPHA and label in bounds:
        return f"Cannot tell whether the model fits: {size} tests need more --draws to reach 5%."
    lead = "Evidence" if adjusted <= ALPHA else "No evidence"
    stated = pvalue_words(adjusted, label in bounds)
    if size == 1:
        return f"{lead} of misfit at the 5% level, from {label}: {stated}."
    return (
        f"{lead} of misfit at the 5% level, allowing for {size} tests {kind}: adjusted {stated} "
        f"({label})."
    )


def _answer(tests: Sequence[TestResult]) -> str:
    """Without the overall test."""
    seeing = [
        t
        for t in tests
        if t.conditional and t.conditional.status == "ok" and not t.conditional.blindness
    ]
    if seeing:
        pvalues = {t.label: t.conditional.pvalue for t in seeing}
        bounds = [t.label for t in seeing if t.conditional.is_bound]
        return _verdict(pvalues, "with a conditional p-value", bounds)
    if any(t.conditional and t.conditional.status == "outdated" for t in tests):
        return OUTDATED_ANSWER
    if drawn := {t.label: t.bootstrap.pvalue for t in tests if t.bootstrap and t.bootstrap.pvalue}:
        bounds = [t.label for t in tests if t.bootstrap and t.bootstrap.is_bound]
        return _verdict(drawn, "with a bootstrap p-value", bounds)
    if all(test.pvalue is None for test in tests):
        return f"No test gives a p-value. {tests[0].details['reason']}"
    if trusted := {t.label: t.pvalue for t in tests if t.caution is None and t.pvalue is not None}:
        return _verdict(trusted, "without a caution", [t.label for t in tests if _is_bound(t)])
    return "These p-values cannot tell whether the model fits: each carries a caution."


def fit_facts(fit: FitSummary) -> list[tuple[str, str]]:
    facts = [("Model", fit.model + (" (risks from elsewhere; nothing fitted)" * fit.external))]
    if fit.event is not None:
        facts.append(("Event", fit.event))
    sizes = f"{count(fit.n_subjects)} subjects, {count(fit.n_events)} events"
    facts.append(("Data", f"{sizes}, {count(fit.n_patterns)} pattern{'s' * (fit.n_patterns != 1)}"))
    if fit.separation is not None:
        by = f", by {' and '.join(fit.separating_terms)}" if fit.separating_terms else ""
        facts.append(("Separation", fit.separation + by))
    elif not fit.external:
        facts.append(("Fit", criteria(fit.minus_2_log_likelihood, fit.aic, fit.bic)))
    return facts


def criteria(loss: float | None, aic: float | None, bic: float | None) -> str:
    return f"-2 log L {number(loss, 3)}, AIC {number(aic, 3)}, BIC {number(bic, 3)}"


def coefficient_row(term: Coefficient) -> list[str]:
    estimate = "not finite" if term.estimate is None else number(term.estimate)
    return [term.term, estimate, number(term.stderr)]


def tests_table(tests: Sequence[TestResult]) -> Table:
    """Each caution or reason is given once, and the tests point to it by its number."""
    notes: list[str] = []
    rows = []
    for test in tests:
        mark = ""
        if (note := test.caution or test.details.get("reason")) is not None:
            notes += [note] * (note not in notes)
            mark = f"{'caution' if test.caution else test.status} [{notes.index(note) + 1}]"
        df = str(test.df) if isinstance(test.df, int) else number(test.df, 1)
        gap = f"{test.details['largest_gap']:.3f}" if "largest_gap" in test.details else ""
        pvalue = "-" if test.is_meaningless else pvalue_cell(test.pvalue, _is_bound(test))
        pvalue = f"({pvalue})" if test.caution and not test.is_meaningless else pvalue
        rows.append([test.label, number(test.statistic), df, pvalue, gap, mark])
    notes = [f"[{place}] {note}" for place, note in enumerate(notes, 1)]
    headers = ["Test", "Statistic", "df", "p-value", "Gap", "Note"]
    if any(row[3].startswith("(") for row in rows):
        notes.append("A p-value in brackets carries a caution.")
    if any(row[4] for row in rows):
        notes.append(
            "Gap: the largest difference of observed from fitted risk in a test's cells. "
            "Within a cell, risks can be further off."
        )
    kept = [at for at in range(len(headers)) if any(row[at] for row in rows)]
    text_columns = tuple(place for place, at in enumerate(kept) if at in (0, 5))
    shown = [[row[at] for at in kept] for row in rows]
    return Table("Tests", [headers[at] for at in kept], shown, text_columns, notes)


def _risk_table(table: RiskTable, tests: Sequence[TestResult]) -> Table:
    columns = zip(
        table.lowest, table.highest, table.sizes, table.observed, table.expected, strict=True
    )
    rows = [
        [
            str(group),
            f"{low:.3f}" if low == high else f"{low:.3f} to {high:.3f}",
            count(size),
            count(observed),
            f"{expected:,.2f}",
        ]
        for group, (low, high, size, observed, expected) in enumerate(columns, 1)
    ]
    notes = []
    for test in tests:
        if "groups" in test.options and "groups" in test.details:
            if (formed := test.details["groups"]) != (wanted := test.options["groups"]):
                notes.append(f"{test.label} formed {formed} groups, not {wanted}.")
            swing = test.details.get("pvalue_by_groups", {})
            pvalues = [pvalue for pvalue in swing.values() if pvalue is not None]
            if len(set(pvalues)) > 1 and not any("groups, the" in note for note in notes):
                counts = list(swing)
                notes.append(
                    f"With {counts[0]} to {counts[-1]} groups, the p-value of {test.test} runs "
                    f"from {number(min(pvalues))} to {number(max(pvalues))}."
                )
    headers = ("Group", "Fitted risk", "Subjects", "Observed", "Expected")
    return Table("Events in groups of risk (Hosmer-Lemeshow table)", headers, rows, (1,), notes)
