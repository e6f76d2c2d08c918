"""A statistic's conditional distribution, made when a plot asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gofdist.arrays import Floats
from gofdist.exact.draws.rankings import Statistic, rankings_of, values_of
from gofdist.exact.draws.source import Source
from gofdist.exact.tables.budget import DEFAULT_MEMORY, TooLarge
from gofdist.exact.tables.problem import Problem

_SECONDS = 3.0
_MOST_LISTED, _MOST_DRAWS, _FEWEST_DRAWS = 200_000, 50_000, 300


@dataclass(frozen=True, eq=False)
class Distribution:
    """A statistic's conditional distribution, for plots."""

    values: Floats
    probabilities: Floats
    observed: float
    df: int | None  # of the chi-square curve that approximates it
    exact: bool  # listed, rather than drawn
    label: str


def distribution_of(
    problem: Problem, test: str, functions: Mapping[str, Statistic] | None = None
) -> Distribution | None:
    """None if it cannot be had in a few seconds."""
    (ranking,) = rankings_of(problem, [test], functions or {})
    try:
        source = Source.best(problem, _MOST_DRAWS, DEFAULT_MEMORY, 1.0)
    except TooLarge:
        return None
    affordable = int(_SECONDS / (source.seconds + ranking.seconds))
    listed = source.n_tables is not None and source.n_tables <= min(_MOST_LISTED, affordable)
    if ranking.values is None or (not listed and affordable < _FEWEST_DRAWS):
        return None
    tables = (source.as_list() if listed else source).tables("plot")
    count = int(source.n_tables or 0) if listed else min(_MOST_DRAWS, affordable)
    parts = [
        (*values_of([ranking], problem.space, problem.patterns.events, batch.cells), batch.weights)
        for batch in tables.batches(0, count)
    ]
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    label = "probability, on the chi-square scale" if test == "probability" else test
    if ranking.observed != ranking.statistic:
        label = f"|z| of {test}"
    return Distribution(
        values, weights / weights.sum(), ranking.observed, ranking.df, listed, label
    )
