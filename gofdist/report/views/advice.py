"""Why a model does not fit and what to try, in a clinician's words."""

from collections.abc import Iterator, Mapping
from typing import Any

from gofdist.checks.fit_summary import FitSummary
from gofdist.checks.overall.result import Effects, Finding, Mended, OverallResult, Record
from gofdist.checks.result import Call
from gofdist.conventions import ALPHA
from gofdist.formatting import abridged, count, in_prose, shell_word
from gofdist.report.page import Unbroken
from gofdist.report.views.overall import change_words, pvalue_text

_ORDINALS = ("first", "second", "third")
_MOST_VALUES = 8  # of a record
_COMMON_NOUNS = (
    "arm", "center", "centre", "clinic", "cohort", "grade", "group", "hospital", "region", "school",
    "site", "stage", "trial", "ward",
)  # fmt: skip
_PLURALS = {noun: f"{noun}s" for noun in _COMMON_NOUNS}
_PLURALS |= {"country": "countries", "study": "studies", "sex": "the sexes"}
_CURVES = {
    "log": "The effect of {} follows its logarithm, so that each doubling counts alike",
    "line": "The effect of {} is a straight line on its own scale",
}
_LINKS = {
    "logit": "The risk follows the logistic curve better",
    "probit": "The risk nears 0 and 1 faster than this link allows, as with a probit",
    "cloglog": "The risk rises slowly from 0 and then quickly nears 1, as with the cloglog link",
    "loglog": "The risk rises quickly from 0 and then slowly nears 1, as with the loglog link",
}
_UNMENDED = (
    "No log, square, spline, interaction{} that was tried mends that. Look for a missing "
    "covariate, a threshold, wrong records, or subjects that are not independent."
)
_WITHOUT_A_MODEL = {
    "curve": "A curve for that would saturate the model or leave it without a verdict, so none is "
    "offered. Report the risk at each value.",
    "interaction": "A term for that would saturate the model or leave it without a verdict, so "
    "none is offered. Report the effect in each group apart.",
    "omitted": "Its levels are too many or too small for a coefficient each. Give it to --strata "
    "to compare subjects within them, or to --clustered-by to allow for their likeness.",
    "record": "Too little is left to test without that. Check it against the source.",
    "dispersion": "The rows are too few to allow for that with --overdispersed.",
    "link": "The model has no verdict under that link, so none is offered.",
}


def cause_words(finding: Finding) -> str:
    """What was found, as the start of a sentence."""
    mend, names = finding.mend, finding.terms
    if finding.kind == "record":
        return _records_words(finding)
    if finding.kind == "dispersion":
        return "The rows vary more than binomial counts do"
    if finding.kind == "curve":
        if mend is not None and mend.shape in _CURVES:
            return _CURVES[mend.shape].format(mend.cause[1])
        return f"The effect of {names[0]} is curved"
    if finding.kind == "interaction":
        if (effects := finding.effects) is None:
            return f"The effect of {names[0]} depends on {names[1]}"
        groups = _PLURALS.get(effects.modifier.lower(), f"the levels of {effects.modifier}")
        return f"The effect of {effects.subject} differs between {groups}"
    if finding.kind == "omitted" and mend is not None and mend.shape:
        return (
            f"The model lacks a term for {names[0]} alone"
            if names
            else "The model lacks an intercept"
        )
    if finding.kind == "omitted":
        return f"The risk also depends on {names[0]}"
    if finding.kind == "link":
        if mend is not None and mend.shape:
            return _LINKS[mend.shape]
        return "The risk does not follow the model's curve"
    if finding.risks is None:
        return "The outcomes stray from the fitted risks"
    low, high = (f"{risk:.2g}" for risk in finding.risks)
    return f"The outcomes stray from fitted risks of {low} to {high}"


def _records_words(finding: Finding) -> str:
    n = len(finding.rows)
    records = {1: "One record", 2: "Two records"}.get(n, f"{n:,} records")
    if finding.terms:
        have = "has a value" if n == 1 else "have values"
        return f"{records} {have} of {in_prose(finding.terms, 'or')} far from the rest"
    return f"{records} {'stands' if n == 1 else 'stand'} out"


def _listed(finding: Finding, words: list[str]) -> str:
    """Words for each of the first few records, and the number of the others."""
    n_others = len(finding.rows) - len(words)
    return in_prose([*words, f"{n_others:,} more"] if n_others else words, "and")


def sentence(finding: Finding, fit: FitSummary) -> str:
    """What was found, and its size."""
    if finding.kind == "record":
        listed = _listed(finding, [_record_words(record) for record in finding.records])
        return f"{cause_words(finding)}: {listed}."
    if finding.kind == "dispersion":
        return (
            f"{cause_words(finding)}, by {finding.statistic / max(finding.df, 1):.1f} times "
            "(overdispersion). Their subjects may be alike, as in a litter. A threshold can do "
            "that too, or a missing covariate: if the data hold one, give it to --by."
        )
    stated = pvalue_text(finding.pvalue, finding.is_bound)
    change = change_words(finding, fit)
    words = f"{cause_words(finding)} (adjusted {stated}); allowing for that {change}."
    if finding.effects is not None and finding.effects.ratios:
        words += f" {_ratio_words(finding.effects)}"
    return words


def _record_words(record: Record) -> str:
    outcome = "an event" if record.events else "no event"
    if record.trials > 1:
        outcome = f"{count(record.events)} of {count(record.trials)} had the event"
    values = abridged([f"{name} = {value}" for name, value in record.values.items()], _MOST_VALUES)
    return f"{record.place} ({'; '.join(filter(None, [values, outcome]))})"


def _ratio_words(effects: Effects) -> str:
    ranked = sorted(effects.ratios.items(), key=lambda pair: pair[1])
    low, high = (
        f"{ratio:.3g} at {effects.modifier} = {at}" for at, ratio in (ranked[0], ranked[-1])
    )
    level = effects.column.removeprefix(effects.subject).removeprefix("[T.").removesuffix("]")
    lead = f"The odds ratio for {level}" if level else "Its odds ratio"
    if len(ranked) == 2:
        return f"{lead} is {low}, and {high}."
    return f"{lead} runs from {low} to {high}."


def advice(overall: OverallResult, fit: FitSummary, call: Call | None) -> list[str]:
    """The sentences that follow a rejection, or a saturated model's dispersion."""
    if overall.findings[0].step is None:
        return list(_undiagnosed(overall, fit))
    causes: dict[int | None, Finding] = {}
    for finding in overall.findings:
        causes.setdefault(finding.step, finding)
    lines = [sentence(cause, fit) for cause in causes.values()]
    if overall.mended is not None:
        lines += _mended(overall.mended, list(causes.values()), call)
    if len(causes) > (0 if overall.mended is None else overall.mended.n_steps) and not fit.external:
        lines += _dead_end(causes[len(causes)], call)
    for rival in overall.findings[len(causes) :]:
        which = "that" if len(causes) == 1 else f"the {_ORDINALS[(rival.step or 1) - 1]} cause"
        lines.append(f"The data cannot tell {which} from another. {sentence(rival, fit)}")
        if rival.model is not None and rival.step == len(causes):
            lines.append(Unbroken(f"Or try: {command(call, rival.model, rival.options)}"))
    return lines


def _dead_end(cause: Finding, call: Call | None) -> Iterator[str]:
    """For a cause whose mend has no verdict."""
    if cause.kind == "dispersion" and cause.model is not None:
        yield Unbroken(f"Try: {command(call, cause.model, cause.options)}")
        yield "That leaves nothing to test, but its standard errors allow for the scatter."
    else:
        yield _WITHOUT_A_MODEL[cause.kind]


def _undiagnosed(overall: OverallResult, fit: FitSummary) -> Iterator[str]:
    """Probes in place of causes: where no mend helps, or in a store of release 1.1.0."""
    for finding in overall.findings[: len(_ORDINALS)]:
        yield sentence(finding, fit)
        if finding.model:
            yield Unbroken(f"Try: {finding.model}")
    if overall.is_diagnosed:
        yield _UNMENDED.format(
            " or record" if "conditional" in str(fit.method) else ", link or record"
        )


def _mended(mended: Mended, causes: list[Finding], call: Call | None) -> Iterator[str]:
    stated = f"overall {pvalue_text(mended.pvalue, mended.is_bound)}"
    verdict = f"shows no misfit: {stated}" if mended.pvalue > ALPHA else f"still misfits: {stated}"
    if mended.is_separated:
        verdict += ", though some of its estimates are infinite"
    changes = [cause for cause in causes[: mended.n_steps] if cause.kind != "record"]
    named = [
        _listed(c, [record.place for record in c.records])
        for c in causes[: mended.n_steps]
        if c.rows
    ]
    without = f"Without {named[0]}" if named else ""
    if changes and mended.model is not None:
        yield Unbroken(f"Try: {command(call, mended.model, mended.options)}")
    elif changes:
        yield f"In your own model, {'; then '.join(map(_by_hand, changes))}."
    if changes:
        yield f"{without}, that model {verdict}." if without else f"That model {verdict}."
    else:
        rests = "The misfit rests on that. " if mended.pvalue > ALPHA else ""
        yield f"{rests}{without}, the model {verdict}."
    if mended.rows:
        yield "Nothing was dropped. Check against the source, and correct what is wrong."
    if mended.pvalue > ALPHA:
        yield "A p-value after such a search is optimistic, and needs new data to confirm it."


def _by_hand(cause: Finding) -> str:
    """For a fitted model whose offset has no name, so that no formula can be written."""
    assert cause.mend is not None
    change = cause.mend.change
    if change is None:
        return f"use {_keyword_words(cause.mend.options)}"
    if change.adds_intercept:
        return "add an intercept"
    if change.replaces:
        return f"put {change.text} in place of {cause.terms[0]}"
    return f"add {' + '.join(map(':'.join, change.added)) or change.text}"


def _keyword_words(keywords: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in keywords.items())


def command(call: Call | None, model: str, options: Mapping[str, Any]) -> str:
    """For a file, a line for the shell; for a frame, one for Python; else the model alone."""
    if call is None:
        return f"{model}, with {_keyword_words(options)}" if options else model
    keywords = {**call.keywords, **options}
    if call.path is None:
        arguments = filter(None, ["data", repr(model), _keyword_words(keywords)])
        return f"gofdist.check({', '.join(arguments)})"
    is_flag_like = call.path.startswith("-") and call.path != "-"
    words = ["gofdist", "check", f"./{call.path}" if is_flag_like else call.path, model]
    for key, value in keywords.items():
        flag = f"--{key.replace('_', '-')}"
        for item in value if isinstance(value, list) else [value]:
            words += [flag] if item is True else [flag, "tab" if item == "\t" else str(item)]
    return " ".join(map(shell_word, words))
