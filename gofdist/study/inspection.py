"""A look at every scenario before any work: is it sound, is its model true, what does it cost?"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.battery.calls import TestCall
from gofdist.checks.battery.context import Context
from gofdist.checks.battery.engine import ReadyTest, context_of
from gofdist.checks.overall.pvalues import draw_seconds
from gofdist.checks.overall.result import Undefined
from gofdist.conventions import LOGIT
from gofdist.data.formulas.design import Design
from gofdist.data.formulas.formula import parse_formula
from gofdist.data.pooling import group_rows
from gofdist.data.prepare import prepare
from gofdist.errors import InputError, did_you_mean
from gofdist.model.fit import fit_model
from gofdist.prices import study as prices
from gofdist.prices.statistics import TEST_CALL
from gofdist.study.block import Block
from gofdist.study.generate import Draw, data_set, look_at, sample_size
from gofdist.study.other_tests import ExactTest, OverallTest, OwnTest, reading_options
from gofdist.study.scenarios import Family, Scenario, Study
from gofdist.study.settings import DESIGN_KEYS, KEYS
from gofdist.study.term_tests import EXACT_TERM, TermTest, column_of
from gofdist.study.truth import TRUE_MODEL, UNKNOWN, model_of_truth, true_coefficient

_TRIES = 5  # data sets, for a test that may fail on some


@dataclass(frozen=True)
class Inspection:
    nulls: Ints  # for each scenario: TRUE_MODEL, FALSE_MODEL or UNKNOWN
    seconds: Floats  # counted work for one of its replicates
    # If some test is of a coefficient, scenarios x tests: its true value, or NaN.
    truths: Floats | None = None


def inspect_study(study: Study) -> Inspection:
    """Judge and price every scenario. Raises InputError, naming it, for one that cannot run."""
    n_scenarios = len(study)
    check_form(study)
    if n_scenarios > 3000:
        logging.getLogger("gofdist").info("Checking %s scenarios.", f"{n_scenarios:,}")
    nulls, seconds = np.empty(n_scenarios, np.int64), np.empty(n_scenarios)
    truths = np.full((n_scenarios, len(study.settings["tests"])), np.nan)
    for index, scenario in enumerate(study):
        try:
            nulls[index], seconds[index] = _inspect(scenario, truths[index])
        except InputError as error:
            if n_scenarios == 1:
                raise
            raise InputError(f"{error} (In the scenario {scenario}.)") from error
    return Inspection(nulls, seconds, truths if Block(study[0], 0, 1).terms else None)


def check_form(study: Study) -> None:
    """Refuse a study whose parts do not fit together, without drawing anything."""
    for family in study.families:
        _check_family(study, family)
    _check_every_value_is_used(study)


def _check_family(study: Study, family: Family) -> None:
    formula, truth = parse_formula(family.model), family.truth
    response = formula.response
    if study.has_generator:
        if family.covariates or truth.keys() - {"link"} or study.fixed or family.dependence:
            raise InputError(
                "A generator makes all the data. Leave out covariates, truth, dependence and data."
            )
        return
    is_repeated = len(response.columns) < len(response.parts)
    if formula.has_dot or is_repeated or not all(part.is_name for part in response.parts):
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
    if family.dependence and ("correlation" not in family.dependence or "prevalence" in truth):
        raise InputError("dependence needs a correlation, such as 0.2, and a true predictor.")
    if response.form == "binary" and family.dependence and "by" not in family.dependence:
        raise InputError(
            'dependence needs the covariate that names the clusters, as in by = "clinic".'
        )
    if response.form == "binary" and study.settings.get("overdispersed"):
        raise InputError("overdispersed needs rows of counts. For subjects, give clustered_by.")


def _check_every_value_is_used(study: Study) -> None:
    """Refuse an unused value: it is misspelt, or a key that landed under the wrong heading."""
    if study.has_generator:
        return
    functions = study.settings.get("functions", {})
    tests = [text for text in study.settings["tests"] if text not in functions]
    used = {family.name: family.names(tests) | {"n"} for family in study.families}
    groups = [(study.settings["grid"], set().union(*used.values()), "the grid")]
    for name, design in study.settings["scenarios"].items():
        groups.append((design["values"], used[name], f"the scenario {name!r}"))
    for values, names, where in groups:
        for name in values.keys() - names:
            if name in KEYS:
                raise InputError(f"{name} is in {where}. Move it up, above the first [heading].")
            candidates = sorted(names - values.keys()) + list(DESIGN_KEYS)
            hint = did_you_mean(name, candidates)
            raise InputError(f"{name} is in {where}, but nothing uses it.{hint}")


def _inspect(scenario: Scenario, truths: Floats) -> tuple[int, float]:
    """Return whether a scenario's model is true, and the counted seconds of one replicate.

    The true values of the coefficients that are tested are written into `truths`.
    """
    block = Block(scenario, 0, 1)
    if scenario.study.has_generator:
        data = _try_generator(scenario)
        patterns = prepare(data, scenario.family.model, reading_options(scenario))
        null, seconds = UNKNOWN, prices.PYTHON_SECONDS
        size, rank = patterns.design.shape
        context, has_truth = context_of(patterns), False
        for term in block.terms.values():
            column_of(term.term, patterns.columns, patterns.terms)
    else:
        n_rows = sample_size(scenario)
        drawn = look_at(scenario)
        design = drawn.design()
        matrix = _finite_matrix(drawn, design)
        (null, coefficients), rank = model_of_truth(matrix, design.offset, drawn), matrix.shape[1]
        for at, term in block.terms.items():
            column = column_of(term.term, design.names, design.terms)
            truths[at] = true_coefficient(drawn, design.names[column], coefficients[column])
        distinct = len(group_rows(design.keys(), design.n_rows).starts)
        size = n_rows if distinct > design.n_rows / 2 else min(n_rows, distinct)
        seconds = prices.drawing_seconds(n_rows, len(drawn.columns))
        if scenario.formula.has_bases:
            seconds += prices.PYTHON_SECONDS
        context, has_truth = block.context(drawn, design), drawn.true_eta is not None
    if block.needs_truth and not has_truth:
        raise InputError(
            "estimator='known' needs a true predictor, or classes that are normal and differ "
            "only in their means."
        )
    tests_cost = sum(_cost(call, context, size, rank) for call in block.calls.values())
    seconds += prices.testing_seconds(size, rank, tests_cost)
    if scenario.study.link != LOGIT:
        seconds += prices.other_link_seconds(size)
    seconds += sum(_term_seconds(term, scenario, size, rank) for term in block.terms.values())
    for test in block.others.values():
        seconds += prices.PYTHON_SECONDS
        if isinstance(test, OverallTest):
            seconds += _try_overall(test, scenario, null)
        elif isinstance(test, ExactTest):
            seconds += _try_exact(test, scenario)
        else:
            _try_users_test(test)
    return null, seconds


def _cost(call: TestCall, context: Context, size: int, rank: int) -> float:
    """Return a test's counted nanoseconds for a replicate, or refuse it if it does not apply."""
    if (refusal := ReadyTest.of(call, context).refusal) is not None:
        raise InputError(f"{call.name} does not apply. {refusal}")
    return TEST_CALL + call.entry.cost(size, rank, context.draws)


def _finite_matrix(drawn: Draw, design: Design) -> Floats:
    """Return the design matrix, after refusing any column that is undefined in some row."""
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


def _term_seconds(test: TermTest, scenario: Scenario, size: int, rank: int) -> float:
    if test.name == EXACT_TERM:
        answers = (test(data_set(scenario, replicate), 0) for replicate in range(_TRIES))
        if all(answer.status in (status.NOT_APPLICABLE, status.TOO_LARGE) for answer in answers):
            raise InputError(
                f"exact_term cannot test {test.term} on this design. It needs covariates with few "
                "values, as from round(x) or its option decimals; firth takes any."
            )
    return prices.term_seconds(test.name, test.is_compiled, size, rank)


def _try_generator(scenario: Scenario) -> Any:
    try:
        return data_set(scenario, 0)
    except Exception as error:
        call = ", ".join(["rng", *(f"{name}={value!r}" for name, value in scenario.values.items())])
        raise InputError(f"generator({call}) failed. {type(error).__name__}: {error}") from error


def _try_overall(test: OverallTest, scenario: Scenario, null: int) -> float:
    """Return the overall test's counted seconds, on the first data set where it is defined."""
    share = prices.DRAWN_IF_TRUE if null == TRUE_MODEL else prices.DRAWN_OTHERWISE
    for replicate in range(_TRIES):
        with suppress(InputError, Undefined):
            return draw_seconds(test.probed(data_set(scenario, replicate))) * test.draws * share
    return 0.0


def _try_exact(test: ExactTest, scenario: Scenario) -> float:
    """Return the exact test's counted seconds, on the first data set for which it has a plan."""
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


def _try_users_test(test: OwnTest) -> None:
    """Refuse a user's test that raises an error on each of the first few data sets."""
    function, errors = test.scenario.study.function(test.name), []
    for replicate in range(_TRIES):
        try:
            data = data_set(test.scenario, replicate)
            if not _has_fit(test.scenario, data):
                # One that needs a fit fails here, and is tried below on the fit's limits.
                with suppress(Exception):
                    test.verdict(function, data, has_fit=False)
                    return
            test.verdict(function, data, has_fit=True)
            return
        except Exception as error:
            errors.append(error)
    raise InputError(
        f"The test {test.name}(data, fitted) failed on each of the first {_TRIES} data sets. "
        f"{type(errors[0]).__name__}: {errors[0]}"
    ) from errors[0]
