"""The page of `coefficients`."""

import math

from gofdist.exact.coefficients.result import CoefficientsResult, JointResult, TermResult
from gofdist.formatting import count, number, pvalue_cell
from gofdist.report.labels import value_label
from gofdist.report.page import Page, Table
from gofdist.report.views.exact import data_facts

_METHODS = {
    "network": "exact",
    "sample": "draws",
    "weighted": "weighted draws",
    "firth": "Firth",
    "conditional_likelihood": "conditional likelihood",
}
_AT_EDGE = "* Median unbiased: the statistic is at an end of its range, so no maximum exists."
_APPROXIMATE = (
    "Where the exact method has no answer, the values come from the profile of a likelihood, and "
    "are approximate."
)
_ERRORS = {
    "estimate": "Estimate",
    "ci_low": "Lower",
    "ci_high": "Upper",
    "pvalue_probability": "Probability",
    "pvalue_score": "Score",
}


def page(result: CoefficientsResult) -> Page:
    terms, percent = result.terms, f"{100 * result.level:g}%"
    facts = data_facts(result.model, result.event, result.n_subjects, result.n_patterns)
    tables = [_leading(terms, percent), _odds_ratios(terms, percent)]
    if conditional := [term for term in terms if term.status == "ok"]:
        tables.append(_estimates(conditional, percent))
    if conditional or result.joint:
        tables.append(_pvalues(conditional, result.joint))
    if sampled := [term for term in conditional if term.n_draws]:
        rows = [
            [
                term.term,
                number(term.stderr),
                *(number(term.stderrs.get(key)) for key in _ERRORS),
                count(term.n_effective),
            ]
            for term in sampled
        ]
        headers = ["Term", "p-value", *_ERRORS.values(), "Effective draws"]
        tables.append(Table("Monte Carlo standard errors", headers, rows))
    for tested in [*terms, result.joint]:
        if tested is not None and tested.distribution is not None:
            tables.append(_distribution(tested))
    exact = all(method_of(term) == "exact" for term in terms) and not (
        result.joint and result.joint.n_draws
    )
    return Page(
        f"{'Exact inference' if exact else 'Inference'} on the terms",
        _answer(result),
        facts,
        tables,
    )


def method_of(term: TermResult) -> str:
    """Of the values that lead."""
    return _METHODS[term.leading.method]


def _listed(names: list[str], joining: str) -> str:
    if len(names) > 6:
        return f"{', '.join(names[:6])} {joining} {len(names) - 6} more"
    return f" {joining} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _answer(result: CoefficientsResult) -> str:
    if not result.outcome_varies:
        return "Cannot tell anything of the terms: every subject has the same outcome."
    done = [term for term in result.terms if term.status != "unfinished"]
    pvalues = {t.term: t.leading.pvalue for t in done if t.leading.pvalue is not None}
    if not pvalues:
        return "The data say nothing about these terms." if done else "No term is done yet."
    level, sentences = 1 - result.level, []
    blind = [term for term in done if term.blindness]
    seen = [name for name in pvalues if not result[name].blindness]
    if seen:
        found = f"no evidence of an effect of {_listed(seen, 'or')}"
        if differing := [name for name in seen if pvalues[name] <= level]:
            found = f"evidence of an effect of {_listed(differing, 'and')}"
        each = ", each tested on its own" if len(pvalues) > 1 else ""
        sentences.append(
            f"At the {100 * level:.4g}% level there is {found}, given the other terms{each}."
        )
    if blind:
        unsure = f"Cannot tell whether {_listed([term.term for term in blind], 'or')} has an effect"
        reason = blind[0].blindness if len(blind) == 1 else "the warnings say why."
        sentences.append(f"{unsure}: {reason}")
    # What was found comes first, and else what could not be.
    return " ".join(sentences if seen and differing else sentences[::-1])


def _leading(terms: list[TermResult], percent: str) -> Table:
    rows = []
    for term in terms:
        lead, at_edge = term.leading, term.is_complete and term.median_unbiased
        pvalue = pvalue_cell(lead.pvalue, lead is term and term.is_bound)
        figures = number(lead.ci_low), number(lead.ci_high), pvalue
        rows.append([term.term, number(lead.estimate) + "*" * at_edge, *figures, method_of(term)])
    notes = [_AT_EDGE] * any(row[1].endswith("*") for row in rows)
    notes += [_APPROXIMATE] * any(term.leading is not term for term in terms)
    headers = ("Term", "Estimate", "Lower", "Upper", "p-value", "Method")
    return Table(f"Coefficients, with {percent} limits", headers, rows, (0, 5), notes)


def _odds_ratios(terms: list[TermResult], percent: str) -> Table:
    def ratio(log_odds: float | None) -> str:
        return (
            "-" if log_odds is None else number(math.exp(log_odds) if log_odds < 700 else math.inf)
        )

    leads = (term.leading for term in terms)
    rows = [
        [t.term, *map(ratio, (lead.estimate, lead.ci_low, lead.ci_high))]
        for t, lead in zip(terms, leads, strict=True)
    ]
    return Table(
        f"Odds ratios, with {percent} limits", ("Term", "Odds ratio", "Lower", "Upper"), rows
    )


def _estimates(terms: list[TermResult], percent: str) -> Table:
    rows = [
        [
            term.term,
            *map(
                number,
                (term.estimate, term.ci_low, term.ci_high, term.mid_ci_low, term.mid_ci_high),
            ),
        ]
        for term in terms
    ]
    headers = ("Term", "Estimate", "Lower", "Upper", "Mid-p lower", "Mid-p upper")
    return Table(f"Conditional estimates, with {percent} mid-p limits too", headers, rows)


def _pvalues(terms: list[TermResult], joint: JointResult | None) -> Table:
    def cells(tested: TermResult | JointResult, *keys: str) -> list[str]:
        return [pvalue_cell(getattr(tested, key), key in tested.bounded) for key in keys]

    ordered = "pvalue_probability", "mid_pvalue_probability", "pvalue_score", "mid_pvalue_score"
    rows = [[term.term, *cells(term, "pvalue", "mid_pvalue", *ordered)] for term in terms]
    notes = []
    if joint is not None:
        rows.append(["(joint)", "", "", *cells(joint, *ordered)])
        notes.append(f"(joint): that every coefficient of {', '.join(joint.terms)} is zero.")
        if joint.stderrs:
            errors = ", ".join(
                f"{_ERRORS[key].lower()} {number(e)}" for key, e in joint.stderrs.items()
            )
            notes.append(f"Its Monte Carlo standard errors: {errors}.")
    headers = (
        "Term",
        "Twice the tail",
        "Its mid-p",
        "Probability",
        "Its mid-p",
        "Score",
        "Its mid-p",
    )
    return Table("Conditional p-values", headers, rows, notes=notes)


def _distribution(tested: TermResult | JointResult) -> Table:
    names = [tested.term] if isinstance(tested, TermResult) else tested.terms
    rows = [
        [
            *map(value_label, row["values"]),
            number(row["probability"], 6),
            "observed" * row["observed"],
        ]
        for row in tested.distribution or []
    ]
    headers = [*(f"sum({name})" for name in names), "Probability", ""]
    title = f"Null distribution for {', '.join(names)}"
    return Table(title, headers, rows, (len(names) + 1,))
