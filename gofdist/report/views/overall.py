"""The verdict of the overall test, and the size of a finding, in words."""

from gofdist.checks.dependence import Dependence
from gofdist.checks.fit_summary import FitSummary
from gofdist.checks.overall.result import Finding, OverallResult
from gofdist.conventions import ALPHA
from gofdist.formatting import count, in_prose, number, plural, pvalue_cell, pvalue_words
from gofdist.report.page import Table

_SMALL_CHANGE = 0.01  # in a typical risk
_SMALL_RATIO = 1.25  # of a mended risk to the fitted one, or the other way round
_RARE = 0.1  # the share of subjects under which an outcome's risks are judged by ratios


def short(value: float, places: int) -> str:
    """A positive number to `places` decimals, or to one digit if it is smaller than those show."""
    return f"{value:.{places}f}" if value >= 10.0**-places else f"{value:.1g}"


def pvalue_text(pvalue: float, is_bound: bool) -> str:
    """As "p = 0.012" or "p ≤ 0.001"."""
    return pvalue_words(pvalue, is_bound=True) if is_bound else f"p = {short(pvalue, 3)}"


def is_rejected(overall: OverallResult | None) -> bool:
    return overall is not None and (overall.pvalue or 1) <= ALPHA


def answer(overall: OverallResult, fit: FitSummary) -> str:
    if overall.pvalue is None:
        return f"Cannot tell whether the model fits. {overall.reason}"
    pvalue = f"overall {pvalue_text(overall.pvalue, overall.is_bound)}"
    where = "" if fit.mle_exists else " among the patterns that are not separated"
    if overall.pvalue <= ALPHA:
        return f"The model does not fit{where}: {pvalue}."
    return f"No evidence of misfit{where}: {pvalue}."


def reassurance(
    overall: OverallResult, fit: FitSummary, dependence: Dependence | None
) -> list[str]:
    """The sentences that follow a verdict of no misfit: what could have been missed."""
    lead = f"It looked for {_looked_for(overall)}. That does not prove the model right:"
    if dependence is None:
        return [f"{lead} {often_missed(overall, fit)}", *_unseen(fit)]
    return [
        f"{lead} its power comes from the {count(dependence.n_clusters)} clusters more than from "
        "the subjects, and is least for a covariate that belongs to the cluster."
    ]


def change_words(finding: Finding, fit: FitSummary) -> str:
    """A finding's size. A change that is small in points may be large as a ratio."""
    low, high = finding.ratios
    is_small = finding.risk_change < _SMALL_CHANGE
    is_slight = is_small and low >= 1 / _SMALL_RATIO and high <= _SMALL_RATIO
    change = f"moves a typical risk by {short(finding.risk_change, 2)}"
    if _is_rare(fit) or (is_small and not is_slight):
        factors = " to ".join(short(ratio, 2 if ratio < 2 else 1) for ratio in (low, high))
        change = f"changes {_rarer(fit)} by factors of {factors}"
    if is_slight:
        change += ", which may not matter"
    return change


def _is_rare(fit: FitSummary) -> bool:
    return min(fit.n_events, fit.n_subjects - fit.n_events) < _RARE * fit.n_subjects


def _rarer(fit: FitSummary) -> str:
    return "the chances of no event" if 2 * fit.n_events > fit.n_subjects else "the risks"


def often_missed(overall: OverallResult, fit: FitSummary) -> str:
    """The size of the misfit that could have been overlooked, as the end of a sentence."""
    change = overall.detectable or 0
    size = f"by less than about {short(change, 2)}"
    if _is_rare(fit) and (rarer := min(fit.n_events, fit.n_subjects - fit.n_events)):
        whose = "event rate" if rarer == fit.n_events else "rate of non-events"
        size += f" ({change * fit.n_subjects / rarer:.0%} of the {whose})"
    subjects = f"{count(fit.n_subjects)} subjects"
    return f"with {subjects}, misfit that moves a typical risk {size} is often missed."


def _unseen(fit: FitSummary) -> list[str]:
    """A warning that `exact` may disagree, for data in which only a few patterns repeat."""
    if not fit.n_patterns < fit.n_subjects < 1.5 * fit.n_patterns:
        return []
    return [
        "It weighs all subjects, and does not ask whether the few who share a covariate pattern "
        "agree. By default `gofdist exact` sees only those replicated patterns, so its verdict can "
        "differ."
    ]


def _looked_for(overall: OverallResult) -> str:
    counts = overall.looked_for or {}
    kinds = [
        f"{counts[kind]:,} {plural(kind, counts[kind])}"
        for kind in ("curve", "interaction")
        if kind in counts
    ]
    if n_omitted := counts.get("omitted"):
        kinds.append(f"an effect of {n_omitted} {plural('column', n_omitted)} of --by")
    general = {
        "link": "a wrong link",
        "scatter": "scatter about the fit",
        "dispersion": "overdispersion",
    }
    kinds += [words for kind, words in general.items() if kind in counts]
    return in_prose(kinds, "and")


def method(overall: OverallResult, external: bool) -> str:
    """How the overall p-value was obtained. `external` risks came from elsewhere, with no fit."""
    if overall.rests_on_rows and overall.n_draws is None:
        return "from the mean and variance of the rows' scatter, given their patterns' totals"
    if overall.rests_on_rows:
        source = "draws of the rows, given their patterns' totals"
    elif overall.method == "bootstrap":
        source = f"outcomes drawn from {'the risks' if external else 'the fit'}"
    elif overall.method == "conditional":
        source = "tables with the same sufficient statistics"
    else:
        source = "draws of the scores"
    how_many = "all the" if overall.n_draws is None else count(overall.n_draws)
    text = f"{overall.method}, from {how_many} {source}"
    if overall.is_bound:
        text += "; none was as extreme"
    elif overall.stderr is not None:
        text += f"; standard error {short(overall.stderr, 3)}"
    return text


def table(overall: OverallResult) -> Table:
    has_steps = overall.findings[0].step is not None
    rows = []
    for finding in overall.findings:
        kind = f"{finding.step}. {finding.kind}" if has_steps else finding.kind
        numbers = [
            number(finding.statistic),
            str(finding.df),
            pvalue_cell(finding.pvalue, finding.is_bound),
        ]
        rows.append([kind, " x ".join(finding.terms), *numbers, short(finding.risk_change, 3)])
    title = "Findings" if is_rejected(overall) or has_steps else "The strongest probe"
    headers = ("Kind", "Terms", "Statistic", "df", "Adjusted p", "Risk change")
    notes = []
    if len(rows) > 1 and has_steps:
        notes.append("By step. Each p-value is the verdict on the model before that step.")
    return Table(title, headers, rows, text_columns=(0, 1), notes=notes)
