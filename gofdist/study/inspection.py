"""A look at every scenario before any work: is it sound, is its model true, what does it cost?"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.context import Context
from gofdist.checks.battery.engine import ReadyTest, context_of
from gofdist.checks.battery.registry import fit_cost
from gofdist.checks.overall.pvalues import draw_seconds
from gofdist.checks.overall.result import Undefined
from gofdist.data.formulas.design import Design
from gofdist.data.formulas.formula import parse_formula
from gofdist.data.pooling import group_rows
from gofdist.data.prepare import prepare
from gofdist.errors import InputError, unknown_name
from gofdist.model.fit import fit_model
from gofdist.study.block import Block
from gofdist.study.generate import Draw, data_set, draw, sample_size
from gofdist.study.other_tests import ExactTest, OverallTest, OwnTest, reading_options
from gofdist.study.scenarios import Family, Scenario, Study
from gofdist.study.settings import DESIGN_KEYS, KEYS

TRUE_MODEL, FALSE_MODEL, UNKNOWN = 1, 0, -1
_LOOK_ROWS = 1000
_PYTHON_SECONDS = 1e-3  # for each data set that takes the general route
_TRIES = 5  # of a user's own test, which may fail on some data sets


@dataclass(frozen=True)
class Inspection:
    nulls: Ints  # for each scenario
    seconds: Floats  # counted work for one of its replicates


def inspect_study(study: Study) -> Inspection:
    n_scenarios = len(study)
    check_form(study)
    if n_scenarios > 3000:
        logging.getLogger("gofdist").info("Checking %s scenarios.", f"{n_scenarios:,}")
    nulls, seconds = np.empty(n_scenarios, np.int64), np.empty(n_scenarios)
    for index, scenario in enumerate(study):
        try:
            nulls[index], seconds[index] = _inspect(scenario)
        except InputError as error:
            if n_scenarios == 1:
                raise
            raise InputError(f"{error} (In the scenario {scenario}.)") from error
    return Inspection(nulls, seconds)


def check_form(study: Study) -> None:
    for family in study.families:
        _check_family(study, family)
    _check_every_value_is_used(study)


def _check_family(study: Study, family: Family) -> None:
    formula, truth = parse_formula(family.model), family.truth
    response = formula.response
    if study.has_generator:
        if family.covariates or truth.keys() - {"link"} or study.fixed:
            raise InputError(
                "A generator makes all the data. Leave out covariates, truth and data."
            )
        return
    if (
        formula.has_dot
        or not all(p.is_name for p in response.parts)
        or len(response.columns) < len(response.parts)
    ):
        raise InputError("A study's model names its columns, as in y ~ x or events/trials ~ x.")
    if response.columns[0] in (*formula.columns, *family.grid, *family.covariates):
        raise InputError(
            f"{response.columns[0]} is the outcome, which the study draws. Use it nowhere else."
        )
    if ("predictor" in truth) == ("prevalence" in truth):
        raise InputError(
            'truth needs a predictor, as in predictor = "-1 + 0.5*x"; or else a prevalence, to '
            "draw the outcome first and the covariates class by class."
        )
    if "prevalence" in truth and ("link" in truth or response.form != "binary" or study.fixed):
        raise InputError("With a prevalence, the model is y ~ ..., and there is no link or data.")


def _check_every_value_is_used(study: Study) -> None:
    """An unused value is a misspelt one, or a key that landed under the wrong heading."""
    if study.has_generator:
        return
    functions = study.settings.get("functions", {})
    tests = [text for text in study.settings["tests"] if text not in functions]
    used = {family.name: family.names(tests) | {"n"} for family in study.families}
    groups = [(study.settings["grid"], set().union(*used.values()), "the grid")]
    for name, own in study.settings["scenarios"].items():
        groups.append((own["values"], used[name], f"the scenario {name!r}"))
    for values, names, where in groups:
        for name in values.keys() - names:
            if name in KEYS:
                raise InputError(f"{name} is in {where}. Move it up, above the first [heading].")
            candidates = sorted(names - values.keys()) + list(DESIGN_KEYS)
            hint = str(unknown_name("", name, candidates)).partition(". ")[2].partition("Choose")[0]
            raise InputError(f"{name} is in {where}, but nothing uses it. {hint}".strip())


def _inspect(scenario: Scenario) -> tuple[int, float]:
    block = Block(scenario, 0, 1)
    if scenario.study.has_generator:
        patterns = prepare(
            _try_generator(scenario), scenario.family.model, reading_options(scenario)
        )
        null, (size, rank), seconds = UNKNOWN, patterns.design.shape, _PYTHON_SECONDS
        context, has_truth = context_of(patterns), False
    else:
        n_rows = sample_size(scenario)
        drawn = draw(scenario, 0, -(-_LOOK_ROWS // n_rows), with_truth=True, most_rows=_LOOK_ROWS)
        design = drawn.design()
        matrix = _finite_matrix(drawn, design)
        null, rank = _is_model_true(matrix, design.offset, drawn.true_eta), matrix.shape[1]
        distinct = len(group_rows(design.keys(), design.n_rows).starts)
        size = n_rows if distinct > design.n_rows / 2 else min(n_rows, distinct)
        seconds = 1e-9 * n_rows * (15 + 8 * len(drawn.columns))
        seconds += _PYTHON_SECONDS * scenario.formula.has_bases
        context, has_truth = block.context(drawn, design), drawn.true_eta is not None
    if block.needs_truth and not has_truth:
        raise InputError(
            "estimator='known' needs a true predictor, or classes that are normal and differ "
            "only in their means."
        )
    seconds += 1e-9 * (
        fit_cost(size, rank)
        + sum(_cost(call, context, size, rank) for call in block.calls.values())
    )
    for test in block.others.values():
        seconds += _PYTHON_SECONDS
        if isinstance(test, OverallTest):
            seconds += _try_overall(test, scenario, null)
        else:
            seconds += _try_exact(test, scenario) if isinstance(test, ExactTest) else _try_own(test)
    return null, seconds


def _cost(call: TestCall, context: Context, size: int, rank: int) -> float:
    if (refusal := ReadyTest.of(call, context).refusal) is not None:
        raise InputError(f"{call.name} does not apply. {refusal}")
    return 300 + call.entry.cost(size, rank, context.draws)


def _finite_matrix(drawn: Draw, design: Design) -> Floats:
    matrix = design.matrix()
    columns = {name: column.values for name, column in drawn.columns.items()}
    for name, values in (columns | dict(zip(design.names, matrix.T, strict=True))).items():
        if not np.isfinite(values).all():
            what = "The true risk" if name == drawn.scenario.formula.response.columns[0] else name
            raise InputError(
                f"{what} is undefined in some rows. Look for the log or root of a negative "
                "number, or for a parameter outside its range."
            )
    return matrix


def _is_model_true(matrix: Floats, offset: Floats | None, true_eta: Floats | None) -> int:
    """Whether the true log odds are a combination of the model's columns."""
    if true_eta is None:
        return UNKNOWN
    kept = np.abs(true_eta) < 14  # beyond that, another link's log odds have lost their digits
    if kept.sum() <= matrix.shape[1]:
        return UNKNOWN
    columns, eta = matrix[kept], (true_eta if offset is None else true_eta - offset)[kept]
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    residuals = eta - columns @ np.linalg.lstsq(columns, eta)[0]
    return TRUE_MODEL if np.abs(residuals).max() < 1e-7 else FALSE_MODEL


def _try_generator(scenario: Scenario) -> Any:
    try:
        return data_set(scenario, 0)
    except Exception as error:
        call = ", ".join(["rng", *(f"{name}={value!r}" for name, value in scenario.values.items())])
        raise InputError(f"generator({call}) failed. {type(error).__name__}: {error}") from error


def _try_overall(test: OverallTest, scenario: Scenario, null: int) -> float:
    for replicate in range(_TRIES):
        with suppress(InputError, Undefined):
            each = draw_seconds(test.probed(data_set(scenario, replicate)))
            return each * test.draws * (0.2 if null == TRUE_MODEL else 0.7)  # it may stop early
    return 0.0


def _try_exact(test: ExactTest, scenario: Scenario) -> float:
    errors = []
    for replicate in range(_TRIES):
        try:
            return float(test.plan(data_set(scenario, replicate)).costs.sum())
        except InputError as error:
            errors.append(error)
    raise InputError(f"The exact test cannot run on this design. {errors[0]}")


def _has_fit(scenario: Scenario, data: Any) -> bool:
    try:
        fit = fit_model(prepare(data, scenario.family.model, reading_options(scenario)))
    except InputError:
        return False
    return not fit.separated and len(fit.eta) > fit.rank


def _try_own(test: OwnTest) -> float:
    function, errors = test.scenario.study.function(test.name), []
    for replicate in range(_TRIES):
        try:
            data = data_set(test.scenario, replicate)
            if not _has_fit(test.scenario, data):
                # One that needs a fit fails here, and is tried below on the fit's limits.
                with suppress(Exception):
                    test.verdict(function, data, has_fit=False)
                    return 0.0
            test.verdict(function, data, has_fit=True)
        except Exception as error:
            errors.append(error)
        else:
            return 0.0
    raise InputError(
        f"The test {test.name}(data, fitted) failed on each of the first {_TRIES} data sets. "
        f"{type(errors[0]).__name__}: {errors[0]}"
    ) from errors[0]
