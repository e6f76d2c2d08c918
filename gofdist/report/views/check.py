"""The page of `check`: the verdict, and tables of the tests, risk groups and coefficients."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from gofdist.checks.battery.result import BootstrapResult, RiskTable, TestResult
from gofdist.checks.dependence import Dependence
from gofdist.checks.fit_summary import Coefficient, FirthCoefficient, FitSummary
from gofdist.checks.result import CheckResult
from gofdist.conventions import ALPHA, LOGIT
from gofdist.exact.plans.options import DRAWING
from gofdist.formatting import count, number, plural, pvalue_cell, pvalue_words
from gofdist.report.page import Page, Table
from gofdist.report.views import calibration as calibration_view
from gofdist.report.views import overall as overall_view
from gofdist.report.views.advice import advice
from gofdist.report.views.exact import OUTDATED_ANSWER

_LEFT_OUT = (
    "The likelihood's criteria and the Hosmer-Lemeshow table are left out, since they take the "
    "subjects to be independent."
)
_BLUNTER = (
    "These tests miss many kinds of misfit, so a large p-value here does not undo the verdict."
)


def page(result: CheckResult) -> Page:
    overall, calibration, fit = result.overall, result.calibration, result.fit
    facts = fit_facts(fit)
    if result.dependence is not None:
        facts = [fact for fact in facts if fact[0] != "Fit"] + [_clusters(result.dependence)]
    findings: list[str] = []
    if overall is None:
        answer = _answer(result.tests)
    elif calibration is None:
        answer = overall_view.answer(overall, fit)
        if overall_view.is_rejected(overall) or (overall.findings and overall.pvalue is None):
            findings = advice(overall, fit, result.call)
        elif overall.pvalue is not None:
            findings = overall_view.reassurance(overall, fit, result.dependence)
    else:
        answer = calibration_view.answer(overall, calibration)
        findings = calibration_view.findings(overall, calibration, fit)
    if overall is not None and overall.method is not None:
        facts.append(("Overall", overall_view.method(overall, fit.external)))
    if result.rows_as_given and (overall is None or not overall.has_seen_rows):
        findings += _between_rows(result.rows_as_given[0])
    title = "Tests of fit" if calibration is None else "Calibration of predicted risks"
    notes = [] if result.dependence is None else [_LEFT_OUT]
    return Page(title, answer, facts, list(_tables(result)), notes, findings)


def _clusters(dependence: Dependence) -> tuple[str, str]:
    by = ", one for each row" if dependence.by is None else f", by {dependence.by}"
    correlation, dispersion = number(dependence.correlation, 3), number(dependence.dispersion, 2)
    sizes = f"correlation {correlation}, dispersion {dispersion}"
    return "Clusters", f"{count(dependence.n_clusters)}{by}; {sizes}"


def _tables(result: CheckResult) -> Iterator[Table]:
    overall, fit, tests = result.overall, result.fit, result.tests
    if result.calibration is not None:
        yield calibration_view.table(result.calibration)
    elif overall and overall.findings:
        yield overall_view.table(overall)
    if tests:
        table = tests_table(tests)
        if overall_view.is_rejected(overall) and result.dependence is None:
            table = replace(table, notes=[*table.notes, _BLUNTER])
        yield table
    if result.rows_as_given:
        yield _given_table(result.rows_as_given)
    if any(test.bootstrap and test.bootstrap.n_draws for test in tests):
        yield _bootstrap_table(tests)
    if any(test.conditional for test in tests):
        yield _conditional_table(tests)
    if result.risk_table is not None:
        yield _risk_table(result.risk_table, tests)
    if fit.coefficients:
        title = "Coefficients"
        if fit.method == "conditional_likelihood":
            title += ", by conditional likelihood"
        if result.dependence is not None:
            title += ", with standard errors by the sandwich (CR2)"
        rows = [coefficient_row(term) for term in fit.coefficients]
        yield Table(title, ("Term", "Estimate", "Std. error"), rows)
    if fit.firth:
        yield _firth_table(fit.firth)


def _drawn(bootstrap: BootstrapResult | None) -> str:
    return "-" if bootstrap is None else pvalue_cell(bootstrap.pvalue, bootstrap.is_bound)


def _without_blank(table: Table, optional: Collection[str]) -> Table:
    """Leave out those of the `optional` columns, named by header, that have no value in any row."""
    kept = [
        at
        for at, header in enumerate(table.headers)
        if header not in optional or any(row[at] not in ("", "-") for row in table.rows)
    ]
    return replace(
        table,
        headers=[table.headers[at] for at in kept],
        rows=[[row[at] for at in kept] for row in table.rows],
        text_columns=tuple(place for place, at in enumerate(kept) if at in table.text_columns),
    )


def _is_bound(test: TestResult) -> bool:
    """Whether a test makes its own draws and none was as extreme, so its p-value is a bound."""
    return "n_draws" in test.details and test.pvalue == 1 / (test.details["n_draws"] + 1)


def _given_table(tests: Sequence[TestResult]) -> Table:
    rows = [[*_test_cells(test), _drawn(test.bootstrap)] for test in tests]
    notes = []
    if any(test.caution for test in tests):
        notes.append("In brackets: a chi-square p-value that does not hold on these counts.")
    headers = ("Test", "Statistic", "df", "p-value", "Bootstrap p")
    return Table("The rows as given, without pooling", headers, rows, notes=notes)


def _between_rows(pearson: TestResult) -> list[str]:
    """A sentence on overdispersion, if Pearson's test of the unpooled rows can be trusted."""
    bootstrap = pearson.bootstrap
    pvalue = (bootstrap or pearson).pvalue
    if pvalue is None or (bootstrap is None and pearson.caution):
        return []
    is_bound = bootstrap is not None and bootstrap.is_bound
    verb = "vary" if pvalue <= ALPHA else "are not shown to vary"
    return [
        f"Tested as given, the rows {verb} about the fit more than binomial counts do "
        f"(overdispersion; Pearson's {pvalue_words(pvalue, is_bound)})."
    ]


def _firth_table(terms: Sequence[FirthCoefficient]) -> Table:
    rows = [[*coefficient_row(t), *map(number, (t.ci_low, t.ci_high, t.pvalue))] for t in terms]
    headers = ("Term", "Estimate", "Std. error", "Lower", "Upper", "p-value")
    note = "Trust the limits, and not the standard errors, which come from the inverse of X'WX."
    return Table("Firth's finite estimates, with 95% profile limits", headers, rows, notes=[note])


def _bootstrap_table(tests: Sequence[TestResult]) -> Table:
    rows, notes = [], []
    for test in tests:
        if (bootstrap := test.bootstrap) is not None:
            stderr = None if bootstrap.is_bound else bootstrap.stderr
            rows.append([test.label, _drawn(bootstrap), number(stderr), count(bootstrap.n_draws)])
    if any(_drawn(test.bootstrap) == "-" for test in tests if test.bootstrap):
        notes = ["-: the test is undefined here, depends on the fit alone, or had too few draws."]
    title = "Bootstrap p-values, from outcomes drawn from the fit and refitted"
    return Table(title, ("Test", "p-value", "Std. error", "Draws"), rows, notes=notes)


def _conditional_table(tests: Sequence[TestResult]) -> Table:
    rows = []
    for test in tests:
        answer, note = test.conditional, ""
        if answer.status != "ok":
            note = answer.status
        elif answer.blindness:
            note = "cannot see"
        pvalue = pvalue_cell(answer.pvalue, answer.is_bound)
        rows.append([test.label, pvalue, number(answer.mid_pvalue), number(answer.stderr), note])
    first = tests[0].conditional  # all the tests share one set of tables
    title = f"Exact conditional p-values (tables listed: {count(first.n_tables)})"
    if first.method in DRAWING:
        draws = max(test.conditional.n_draws or 0 for test in tests)
        kind = "weighted" if first.method == "weighted" else "independent"
        title = f"Conditional p-values, estimated from {count(draws)} {kind} draws"
    optional = ("Mid-p", "Std. error", "Note")
    table = Table(title, ("Test", "p-value", *optional), rows, text_columns=(0, 4))
    return _without_blank(table, optional)


def _verdict(pvalues: dict[str, float], kind: str, bounds: Collection[str]) -> str:
    """The headline from several tests' p-values, by label, with Bonferroni's allowance.

    `kind` says which tests these are. `bounds` labels those whose p-value is only an upper limit.
    """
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
    """The headline where the overall test was not run, from the soundest p-values there are.

    Conditional p-values come first, then bootstrap ones, then large-sample ones with no caution.
    """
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
    """What a page says of the model, the data and the fit, as labels and values."""
    model = f"{fit.model} (risks from elsewhere; nothing fitted)" if fit.external else fit.model
    facts = [("Model", model)]
    if fit.link != LOGIT:
        facts.append(("Link", fit.link))
    if fit.event is not None:
        facts.append(("Event", fit.event))
    sizes = f"{count(fit.n_subjects)} subjects, {count(fit.n_events)} events"
    facts.append(("Data", f"{sizes}, {count(fit.n_patterns)} {plural('pattern', fit.n_patterns)}"))
    if fit.separation is not None:
        by = f", by {' and '.join(fit.separating_terms)}" if fit.separating_terms else ""
        facts.append(("Separation", fit.separation + by))
    elif not fit.external:
        facts.append(("Fit", criteria(fit.minus_2_log_likelihood, fit.aic, fit.bic)))
    return facts


def criteria(loss: float | None, aic: float | None, bic: float | None) -> str:
    """A fit's criteria in one line. `loss` is -2 times its log-likelihood."""
    return f"-2 log L {number(loss, 3)}, AIC {number(aic, 3)}, BIC {number(bic, 3)}"


def coefficient_row(term: Coefficient) -> list[str]:
    estimate = "not finite" if term.estimate is None else number(term.estimate)
    return [term.term, estimate, number(term.stderr)]


def _test_cells(test: TestResult) -> list[str]:
    """A test's label, statistic, df and p-value. One with a caution has its p-value in brackets."""
    df = str(test.df) if isinstance(test.df, int) else number(test.df, 1)
    pvalue = pvalue_cell(test.pvalue, _is_bound(test))
    if test.is_meaningless:
        pvalue = "-"
    elif test.caution:
        pvalue = f"({pvalue})"
    return [test.label, number(test.statistic), df, pvalue]


def tests_table(tests: Sequence[TestResult]) -> Table:
    """The large-sample tests. Each caution or reason is a numbered note, given only once."""
    numbers: dict[str, int] = {}
    rows = []
    for test in tests:
        mark = ""
        if (note := test.caution or test.details.get("reason")) is not None:
            place = numbers.setdefault(note, len(numbers) + 1)
            mark = f"{'caution' if test.caution else test.status} [{place}]"
        gap = f"{test.details['largest_gap']:.3f}" if "largest_gap" in test.details else ""
        rows.append([*_test_cells(test), gap, mark])
    notes = [f"[{place}] {note}" for note, place in numbers.items()]
    if any(test.caution and not test.is_meaningless for test in tests):
        notes.append("A p-value in brackets carries a caution.")
    if any("largest_gap" in test.details for test in tests):
        notes.append(
            "Gap: the largest difference of observed from fitted risk in a test's cells. "
            "Within a cell, risks can be further off."
        )
    headers = ("Test", "Statistic", "df", "p-value", "Gap", "Note")
    table = Table("Tests", headers, rows, text_columns=(0, 5), notes=notes)
    return _without_blank(table, ("Gap", "Note"))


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
    notes, has_told_swing = [], False
    for test in tests:
        if "groups" in test.options and "groups" in test.details:
            formed, wanted = test.details["groups"], test.options["groups"]
            if formed != wanted:
                notes.append(f"{test.label} formed {formed} groups, not {wanted}.")
            swing = test.details.get("pvalue_by_groups", {})
            pvalues = [pvalue for pvalue in swing.values() if pvalue is not None]
            if len(set(pvalues)) > 1 and not has_told_swing:
                counts, has_told_swing = list(swing), True
                notes.append(
                    f"With {counts[0]} to {counts[-1]} groups, the p-value of {test.test} runs "
                    f"from {number(min(pvalues))} to {number(max(pvalues))}."
                )
    headers = ("Group", "Fitted risk", "Subjects", "Observed", "Expected")
    title = "Events in groups of risk (Hosmer-Lemeshow table)"
    return Table(title, headers, rows, text_columns=(1,), notes=notes)
