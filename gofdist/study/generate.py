"""Draws a scenario's data sets. Any run of replicates comes out the same, alone or with others."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.arrays import Bools, Floats, Ints
from gofdist.data import limits
from gofdist.data.column import Column
from gofdist.data.formulas.design import Design, build_design, evaluate_variable
from gofdist.data.formulas.expression import parse_call, parse_expression, parse_tree
from gofdist.data.formulas.operations import FUNCTIONS, function_named
from gofdist.errors import InputError, prefixed, unknown_name
from gofdist.model.dependence import normal_cuts, risks_given
from gofdist.numerics import streams
from gofdist.numerics.logistic import logit
from gofdist.study import distributions
from gofdist.study.distributions import DISTRIBUTIONS, Source
from gofdist.study.links import LINKS
from gofdist.study.scenarios import GENERATOR, Scenario, names_defined, names_in

_LOOK_ROWS = 1000


@dataclass(frozen=True)
class Draw:
    """Some replicates' data. Every array holds their rows end to end."""

    scenario: Scenario
    n_rows: int  # of each replicate
    columns: dict[str, Column]  # the covariates, and the response's columns
    events: Floats
    trials: Floats
    true_eta: Floats | None  # the true log odds, if they were asked for and are known

    def design(self) -> Design:
        formula = self.scenario.formula
        variables = [evaluate_variable(variable, self.columns) for variable in formula.variables]
        return build_design(formula, variables, len(self.events))

    def data(self, position: int) -> dict[str, Any]:
        """Return the columns of one of these replicates, as `check` takes them."""
        rows = slice(position * self.n_rows, (position + 1) * self.n_rows)
        return {name: column.take(rows).shown() for name, column in self.columns.items()}

    def undefined(self) -> Bools:
        """Mark the replicates whose outcome could not be drawn in some row."""
        return np.isnan(self.events.reshape(-1, self.n_rows).sum(axis=1))


def replicate_seeds(scenario: Scenario, first: int, count: int) -> Ints:
    """Return each replicate's seed for the tests that draw at random."""
    source = Source((*scenario.identity, None), first, (count, 1))
    return (source.uniform()[:, 0] * 2**48).astype(np.int64)


def sample_size(scenario: Scenario) -> int:
    """Return a replicate's number of rows: the data file's, or else the grid's `n`."""
    if fixed := scenario.study.fixed:
        if "n" in scenario.values and "n" not in scenario.formula.response.columns:
            raise InputError("With data, the sample size is the file's. Leave n out of the grid.")
        return len(next(iter(fixed.values())).values)
    if "n" not in scenario.values:
        raise InputError("A study needs its sample size in the grid, as in n = [100, 200].")
    if "n" in scenario.formula.response.columns:
        raise InputError("n is the number of rows. Give the response's counts another name.")
    return validate.whole_number("n", scenario.values["n"], 2, limits.ROWS)


@contextmanager
def _reading(name: str, text: str) -> Iterator[None]:
    """Name the setting in any InputError, and let bad arithmetic give NaN without a warning."""
    with prefixed(f"In {name} = {text[:200]!r}:"), np.errstate(all="ignore"):
        yield


@cache
def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())[1:]


def _arguments(text: str, function: Callable[..., Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """Evaluate the call `text`, and return its arguments by the names of `function`'s.

    The function's first parameter is not among them. They are numbers or arrays of them; or lists,
    where the function takes those.
    """
    name, unnamed, named = parse_call(text, known)
    parameters = _parameters(function)
    names = [parameter.name for parameter in parameters]
    for key in named:
        validate.one_of(f"argument of {name}:", key, names)
    bound = dict(zip(names, unnamed, strict=False)) | named
    missing = any(p.default is p.empty and p.name not in bound for p in parameters)
    if missing or len(bound) < len(unnamed) + len(named):
        raise InputError(f"Write {name}({', '.join(names)}).")

    def number(value: Any, depth: int) -> Any:
        if isinstance(value, str):
            raise unknown_name("name", value, known)
        if isinstance(value, list) and depth < 2 and name in ("choice", "cycle", "multinormal"):
            return [number(item, depth + 1) for item in value]
        if isinstance(value, list) or np.asarray(value).dtype.kind not in "fiub":
            raise InputError(f"The arguments of {name} must be numbers.")
        return value if np.ndim(value) else np.float64(value)

    return {key: number(value, 0) for key, value in bound.items()}


def _distribution_named(text: str) -> str | None:
    """Return the distribution that a text calls, or None if it is plain arithmetic."""
    tree = parse_tree(text)[0]
    if tree.kind != "call":
        return None
    if tree.value in DISTRIBUTIONS:
        return tree.value
    try:
        function_named(tree.value)
    except InputError:
        raise unknown_name("distribution", tree.value, [*DISTRIBUTIONS, *FUNCTIONS]) from None
    return None


def is_drawn(text: str) -> bool:
    """Whether a covariate's text calls a distribution, and is no arithmetic on other covariates."""
    return _distribution_named(text) is not None


_expression = lru_cache(maxsize=1024)(parse_expression)


def _arithmetic(text: str, known: Mapping[str, Any]) -> Any:
    value = np.asarray(_expression(text).evaluate(known))
    if value.dtype.kind != "f":
        raise InputError("This must give numbers. For labels, write (group == 'treated').")
    return value


def _covariates(key: str, text: str, source: Source, known: Mapping[str, Any]) -> dict[str, Any]:
    """Draw or compute the covariates of one key, from the values and columns `known` so far."""
    names, kind = names_defined(key), _distribution_named(text)
    if len(set(names) - set(known)) < len(names):
        raise InputError("That name is already in use. Give the covariate another.")
    if kind == "multinormal":
        parameters = _arguments(text, DISTRIBUTIONS[kind], known)
        columns = distributions.multinormal(source, len(names), **parameters)
        return dict(zip(names, columns, strict=True))
    if len(names) > 1:
        raise InputError("Several covariates at once need multinormal(mean, sd, correlation).")
    if kind is None:
        return {key: _arithmetic(text, known)}
    return {key: DISTRIBUTIONS[kind](source, **_arguments(text, DISTRIBUTIONS[kind], known))}


def _risk(scenario: Scenario, known: Mapping[str, Any], with_truth: bool) -> tuple[Any, Any]:
    """Return the true risks; and their log odds, or None unless `with_truth`."""
    predictor = scenario.text(scenario.family.truth["predictor"])
    link = scenario.text(scenario.family.truth.get("link", "logit"))
    with _reading("predictor", predictor):
        eta = _arithmetic(predictor, known)
    with _reading("link", link):
        name = validate.one_of("link", parse_tree(link)[0].value, LINKS)
        risk = LINKS[name](eta, **_arguments(link, LINKS[name], scenario.values))
        if not with_truth:
            return risk, None
        return risk, eta if name == "logit" else logit(risk)


def _within_clusters(
    scenario: Scenario, risk: Any, known: Mapping[str, Any], source: Source
) -> Floats:
    """Return each row's risk, given its cluster's shared normal. On average it is unchanged."""
    dependence = scenario.family.dependence
    with _reading("correlation", text := scenario.text(dependence["correlation"])):
        correlation = float(_arithmetic(text, scenario.values))
        if not 0 <= correlation < 1:
            raise InputError(f"It must be at least 0 and under 1, not {correlation:g}.")
    shared = source.normal()
    if (name := dependence.get("by")) is not None:
        if name not in known:
            raise unknown_name("covariate in dependence:", name, known)
        for normals, labels in zip(shared, np.broadcast_to(known[name], source.shape), strict=True):
            _, firsts, clusters = np.unique(labels, return_index=True, return_inverse=True)
            normals[:] = normals[firsts[clusters]]
    with np.errstate(all="ignore"):
        return risks_given(normal_cuts(logit(risk)), shared, correlation)


def draw(
    scenario: Scenario,
    first: int,
    count: int,
    with_truth: bool = False,
    most_rows: int = limits.ROWS,
) -> Draw:
    """Draw `count` replicates, from the one numbered `first`.

    `with_truth` asks for the true log odds too. `most_rows` shortens the replicates, for a quick
    look at a large design, unless they have a file's rows.
    """
    family, fixed, response = scenario.family, scenario.study.fixed, scenario.formula.response
    n_rows = sample_size(scenario) if fixed else min(sample_size(scenario), most_rows)
    shape, outcome = (count, n_rows), response.columns[0]

    def source(name: str) -> Source:
        return Source((*scenario.identity, name), first, shape)

    def flat(values: Any) -> Floats:
        if np.shape(values) != shape:
            values = np.broadcast_to(values, shape).astype(np.float64, order="C")
        return values.reshape(-1)

    overridden = family.drawn_names | scenario.values.keys()
    given = {name: column for name, column in fixed.items() if name not in overridden}
    known = {name: column.shown() for name, column in given.items()} | dict(scenario.values)
    if "prevalence" in family.truth:
        with _reading("prevalence", text := scenario.text(family.truth["prevalence"])):
            rate = distributions.probability("prevalence", _arithmetic(text, scenario.values))
            known[outcome] = distributions.bernoulli(source(outcome), rate)
    for key, written in family.covariates.items():
        with _reading(key, text := scenario.text(written)):
            known |= _covariates(key, text, source(key), known)

    trials, true_eta = _trials(scenario, known), None
    if "prevalence" in family.truth:
        events = known[outcome]
        if with_truth and (classes := normal_classes(scenario)) is not None:
            terms = (slope * known[name] for name, slope in classes.slopes.items())
            true_eta = sum(terms, classes.intercept)
    else:
        risk, true_eta = _risk(scenario, known, with_truth)
        if family.dependence:
            risk = _within_clusters(scenario, risk, known, source("[dependence]"))
        if response.form == "binary":
            events = (source(outcome).uniform() < risk) + 0 * risk  # NaN stays NaN
        else:
            events = source(outcome).binomial(trials, risk)

    columns = {}
    used = [*scenario.formula.columns, *scenario.study.named_columns]
    for name in dict.fromkeys([*used, *(name for name in known if name not in scenario.values)]):
        if name not in known:
            raise unknown_name("covariate", name, known)
        if name in given:
            columns[name] = Column(flat(given[name].values), given[name].labels)
        else:
            with _reading(name, str(scenario.values.get(name, ""))):
                columns[name] = Column(flat(_numbers(known[name])))
    columns[outcome] = Column(flat(events))
    if response.form != "binary":
        second = trials if response.form == "trials" else trials - events
        columns[response.columns[1]] = Column(flat(second))
    true_eta = None if true_eta is None else flat(true_eta)
    return Draw(
        scenario, n_rows, columns, events=flat(events), trials=flat(trials), true_eta=true_eta
    )


def look_at(scenario: Scenario) -> Draw:
    """About a thousand rows with their true log odds, by which to judge a scenario."""
    count = -(-_LOOK_ROWS // sample_size(scenario))
    return draw(scenario, 0, count, with_truth=True, most_rows=_LOOK_ROWS)


def _numbers(values: Any) -> Any:
    if np.asarray(values).dtype.kind not in "fiu":
        raise InputError("This must be a number.")
    return values


def _trials(scenario: Scenario, known: Mapping[str, Any]) -> Any:
    """Return each row's number of trials, or one number for them all."""
    response = scenario.formula.response
    if response.form == "binary":
        return 1.0
    counted = response.columns if response.form == "failures" else response.columns[1:]
    for name in counted:
        if name not in known:
            raise InputError(
                f"The study does not say how many trials a row has. Write the model as "
                f"events/trials ~ ..., and give {response.columns[1]} in the grid, the covariates "
                "or the data."
            )
    with _reading("model", scenario.family.model):
        return sum(distributions.count(name, _numbers(known[name])) for name in counted)


@dataclass(frozen=True)
class NormalClasses:
    """The logistic model that holds when both classes are normal with one covariance."""

    intercept: float
    slopes: dict[str, float]
    moments: tuple[float, float, float, float]  # as `Context.classes`


def normal_classes(scenario: Scenario) -> NormalClasses | None:
    """Return the true logistic model of a scenario whose classes are normal, or else None.

    The outcome must be drawn first, and move only the means of normal covariates. With class means
    m0 and m1 and covariance S, the slopes are b = S^-1 (m1 - m0).
    """
    family, outcome = scenario.family, scenario.formula.response.columns[0]
    if "prevalence" not in family.truth:
        return None
    rate = float(_arithmetic(scenario.text(family.truth["prevalence"]), scenario.values))
    slopes: dict[str, float] = {}
    centre = distance = 0.0  # b'(m0 + m1) / 2, and Mahalanobis's squared distance b'(m1 - m0)
    for key, written in family.covariates.items():
        text, names = scenario.text(written), names_defined(key)
        kind = _distribution_named(text)
        other_names = set(names_in(text)) - {outcome, *scenario.values}
        if kind not in ("normal", "multinormal") or other_names:
            return None
        (low, factor), (high, other) = (
            distributions.normal_moments(len(names), **_arguments(text, DISTRIBUTIONS[kind], known))
            for known in ({**scenario.values, outcome: 0.0}, {**scenario.values, outcome: 1.0})
        )
        if not (np.array_equal(factor, other) and 0 < rate < 1):
            return None
        solved = np.linalg.solve(factor @ factor.T, np.subtract(high, low))
        slopes |= dict(zip(names, solved.tolist(), strict=True))
        centre += float(solved @ np.add(high, low)) / 2
        distance += float(solved @ np.subtract(high, low))
    prior = float(np.log(rate / (1 - rate)))
    moments = (rate, prior - distance / 2, prior + distance / 2, distance)
    return NormalClasses(intercept=prior - centre, slopes=slopes, moments=moments)


def data_set(scenario: Scenario, replicate: int) -> Any:
    """Draw one replicate, as a mapping of columns or as whatever a user's generator returns."""
    if not scenario.study.has_generator:
        return draw(scenario, replicate, 1).data(0)
    state = streams.open_stream(streams.key_of(*scenario.identity, GENERATOR), replicate)
    rng = np.random.Generator(np.random.PCG64(state.tolist()))
    return scenario.study.function(GENERATOR)(rng, **scenario.values)
