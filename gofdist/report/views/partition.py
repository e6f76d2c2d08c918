"""The page of `partition`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gofdist.checks.partition.result import Comparison, GroupedModel, PartitionResult
from gofdist.formatting import count, number
from gofdist.report.page import Page, Table
from gofdist.report.views.check import coefficient_row, criteria, fit_facts, tests_table

_MOST_ROWS = 60
_TITLE = "Partition model"


def page(result: PartitionResult) -> Page:
    options = ", ".join(f"{key} = {value}" for key, value in result.options.items())
    facts = [*fit_facts(result.fit), ("Groups", options)]
    tables = [tests_table([replace(test, label=test.test) for test in result.tests])]
    if (model := result.partition) is None:
        reason = result.tests[0].details["reason"]
        return Page(_TITLE, f"There is no partition model. {reason}", facts, tables)
    facts.append(("Partition", criteria(model.minus_2_log_likelihood, model.aic, model.bic)))
    model = with_group_names(model, result)
    tables += [_groups(model), _coefficients("Coefficients by group", model)]
    parts = _comparisons("Which part misfits: each against the plain model", result.parts)
    along = result.options.get("on", "the plain risk")
    meaning = f"By {along}, lower is below the first cutpoint, and upper is above the last."
    if result.has_one_cut:
        meaning = f"By {along}, lower and upper are the outer quarters, and middle is the rest."
    tables.append(replace(parts, notes=[meaning]))
    notes = [
        f"The {part} part has no test: tied values leave it empty, or it adds no parameter."
        for part in ("lower", "middle", "upper")
        if all(tested.part != part for tested in result.parts)
    ]
    if result.stepwise is None:
        notes.append(f"Stepwise building takes no step at the level {result.alpha:g}.")
    else:
        steps = _comparisons("Stepwise building: each step against the one before", result.steps)
        caveat = "Each step is the best of several, so its p-value overstates the evidence."
        tables.append(replace(steps, notes=[caveat]))
        tables.append(_coefficients("Coefficients of the stepwise model", result.stepwise))
    if 0 < len(result.patterns) <= _MOST_ROWS:
        tables.append(_fitted_counts(result))
    elif result.patterns:
        notes.append(f"--json lists the fitted counts of the {len(result.patterns):,} patterns.")
    return Page(_TITLE, _answer(result), facts, tables, notes)


def with_group_names(model: GroupedModel, result: PartitionResult) -> GroupedModel:
    """Where there is one cut, call the groups "below the cut" and "above the cut".

    "Lower" and "upper" then stand for the parts alone, which are the outer quarters.
    """
    if not result.has_one_cut:
        return model

    def named(label: str) -> str:
        stratum, comma, side = label.rpartition(", ")
        return f"{stratum}{comma}{'below' if 'lower' in side else 'above'} the cut"

    groups = [replace(group, label=named(group.label)) for group in model.groups]
    return replace(model, groups=groups)


def _answer(result: PartitionResult) -> str:
    overall = result.tests[0]
    rejects = overall.pvalue is not None and overall.pvalue <= result.alpha
    if overall.caution:
        return (
            "Cannot tell whether the partition model improves on the plain one: "
            f"p = {number(overall.pvalue)} carries a caution."
        )
    verdict = "improves on" if rejects else "is not shown to improve on"
    answer = f"The partition model {verdict} the plain one (p = {number(overall.pvalue)})"
    if rejects and result.steps:
        answer += f"; stepwise building points first to the {result.steps[0].part} part"
    return f"{answer}."


def _groups(model: GroupedModel) -> Table:
    rows = [
        [
            f"{group.group}: {group.label}",
            f"{group.lowest_risk:.3f} to {group.highest_risk:.3f}",
            count(group.n_subjects),
            count(group.n_events),
        ]
        for group in model.groups
    ]
    return Table("Groups", ("Group", "Plain risk", "Subjects", "Events"), rows, text_columns=(0, 1))


def _coefficients(title: str, model: GroupedModel) -> Table:
    rows = [
        ["" if place else group.label, *coefficient_row(term)]
        for group in model.groups
        for place, term in enumerate(group.coefficients)
    ]
    return Table(title, ("Group", "Term", "Estimate", "Std. error"), rows, text_columns=(0, 1))


def _comparisons(title: str, comparisons: Sequence[Comparison]) -> Table:
    rows = [
        [
            f"{step.part}, with squares" if step.squares else step.part,
            number(step.statistic),
            str(step.df),
            number(step.pvalue),
            number(step.aic, 3),
            "finite" if step.mle_exists else "separated",
        ]
        for step in comparisons
    ]
    headers = ("Part", "Statistic", "df", "p-value", "AIC", "Estimate")
    return Table(title, headers, rows, text_columns=(0, 5))


def _fitted_counts(result: PartitionResult) -> Table:
    def fitted(pattern: dict[str, Any], prefix: str) -> str:
        centre, low, high = (pattern[prefix + key] for key in ("fitted", "ci_low", "ci_high"))
        return f"{centre:.2f} ({low:.2f}, {high:.2f})" if low <= high else f"{centre:.2f}"

    names = list(result.patterns[0]["covariates"])
    rows = [
        [
            *(v if isinstance(v, str) else f"{v:g}" for v in pattern["covariates"].values()),
            str(pattern["group"]),
            f"{pattern['events']}/{pattern['trials']}",
            fitted(pattern, "plain_"),
            fitted(pattern, ""),
        ]
        for pattern in result.patterns
    ]
    headers = (*names, "Group", "Observed", "Plain model", "Partition model")
    title = f"Fitted events, with {100 * result.level:g}% confidence limits"
    return Table(title, headers, rows, text_columns=())
