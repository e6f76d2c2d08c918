"""The page of `coefficients`."""

import math

from gofdist.exact.coefficients.result import CoefficientsResult, JointResult, TermResult
from gofdist.formatting import count, in_prose, number, pvalue_cell, value_label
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
        tables.append(_monte_carlo_errors(sampled))
    for tested in [*terms, result.joint]:
        if tested is not None and tested.distribution is not None:
            tables.append(_distribution(tested))
    is_joint_drawn = result.joint is not None and result.joint.n_draws
    is_exact = all(term.leading.method == "network" for term in terms) and not is_joint_drawn
    title = "Exact inference on the terms" if is_exact else "Inference on the terms"
    return Page(title, _answer(result), facts, tables)


def _listed(names: list[str], conjunction: str) -> str:
    if len(names) > 6:
        names = [*names[:6], f"{len(names) - 6} more"]
    return in_prose(names, conjunction)


def _answer(result: CoefficientsResult) -> str:
    """The headline: which terms have an effect, and of which the test cannot tell."""
    if not result.outcome_varies:
        return "Cannot tell anything of the terms: every subject has the same outcome."
    done = [term for term in result.terms if term.status != "unfinished"]
    pvalues = {t.term: t.leading.pvalue for t in done if t.leading.pvalue is not None}
    if not pvalues:
        return "The data say nothing about these terms." if done else "No term is done yet."
    level, sentences = 1 - result.level, []
    blind = [term for term in done if term.blindness]
    seen = [name for name in pvalues if not result[name].blindness]
    differing = [name for name in seen if pvalues[name] <= level]
    if seen:
        if differing:
            evidence = f"evidence of an effect of {_listed(differing, 'and')}"
        else:
            evidence = f"no evidence of an effect of {_listed(seen, 'or')}"
        singly = ", each tested on its own" if len(pvalues) > 1 else ""
        sentences.append(
            f"At the {100 * level:.4g}% level there is {evidence}, given the other terms{singly}."
        )
    if blind:
        unsure = f"Cannot tell whether {_listed([term.term for term in blind], 'or')} has an effect"
        reason = blind[0].blindness if len(blind) == 1 else "the warnings say why."
        sentences.append(f"{unsure}: {reason}")
    # An effect that was found comes first. Without one, the doubt does.
    return " ".join(sentences if differing else reversed(sentences))


def _leading(terms: list[TermResult], percent: str) -> Table:
    """The table of each term's leading values: the conditional ones, or else approximate ones."""
    rows, notes = [], []
    for term in terms:
        lead = term.leading
        estimate = number(lead.estimate)
        if term.is_complete and term.median_unbiased:
            estimate += "*"
            notes = [_AT_EDGE]
        limits = number(lead.ci_low), number(lead.ci_high)
        pvalue = pvalue_cell(lead.pvalue, lead is term and term.is_bound)
        rows.append([term.term, estimate, *limits, pvalue, _METHODS[lead.method]])
    if any(term.leading is not term for term in terms):
        notes.append(_APPROXIMATE)
    headers = ("Term", "Estimate", "Lower", "Upper", "p-value", "Method")
    title = f"Coefficients, with {percent} limits"
    return Table(title, headers, rows, text_columns=(0, 5), notes=notes)


def _odds_ratio(log_odds: float | None) -> str:
    if log_odds is None:
        return "-"
    return number(math.exp(log_odds) if log_odds < 700 else math.inf)  # or exp would overflow


def _odds_ratios(terms: list[TermResult], percent: str) -> Table:
    rows = []
    for term in terms:
        lead = term.leading
        rows.append([term.term, *map(_odds_ratio, (lead.estimate, lead.ci_low, lead.ci_high))])
    headers = ("Term", "Odds ratio", "Lower", "Upper")
    return Table(f"Odds ratios, with {percent} limits", headers, rows)


def _estimates(terms: list[TermResult], percent: str) -> Table:
    rows = []
    for term in terms:
        values = term.estimate, term.ci_low, term.ci_high, term.mid_ci_low, term.mid_ci_high
        rows.append([term.term, *map(number, values)])
    headers = ("Term", "Estimate", "Lower", "Upper", "Mid-p lower", "Mid-p upper")
    return Table(f"Conditional estimates, with {percent} mid-p limits too", headers, rows)


def _monte_carlo_errors(terms: list[TermResult]) -> Table:
    rows = []
    for term in terms:
        errors = [term.stderr, *map(term.stderrs.get, _ERRORS)]
        rows.append([term.term, *map(number, errors), count(term.n_effective)])
    headers = ["Term", "p-value", *_ERRORS.values(), "Effective draws"]
    return Table("Monte Carlo standard errors", headers, rows)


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
    headers = ["Term"]
    for ordering in ("Twice the tail", "Probability", "Score"):
        headers += [ordering, "Its mid-p"]
    return Table("Conditional p-values", headers, rows, notes=notes)


def _distribution(tested: TermResult | JointResult) -> Table:
    names = [tested.term] if isinstance(tested, TermResult) else tested.terms
    rows = [
        [
            *map(value_label, row["values"]),
            number(row["probability"], 6),
            "observed" if row["observed"] else "",
        ]
        for row in tested.distribution or []
    ]
    headers = [*(f"sum({name})" for name in names), "Probability", ""]
    title = f"Null distribution for {', '.join(names)}"
    return Table(title, headers, rows, text_columns=(len(names) + 1,))
