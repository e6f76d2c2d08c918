"""A statistic's conditional distribution, made when a plot asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats
from gofdist.exact.draws.rankings import Statistic, rankings_of, values_of
from gofdist.exact.draws.source import Source
from gofdist.exact.tables.budget import DEFAULT_MEMORY, TooLarge
from gofdist.exact.tables.problem import Problem
from gofdist.prices import draws as prices

_MOST_LISTED = 200_000
_MOST_DRAWS = 50_000
_FEWEST_DRAWS = 300


@dataclass(frozen=True, eq=False)
class Distribution:
    """A statistic's value for each of some tables, and those tables' probabilities."""

    values: Floats
    probabilities: Floats
    observed: float
    df: int | None  # of the chi-square curve that approximates it
    exact: bool  # listed, rather than drawn
    label: str


def distribution_of(
    problem: Problem, test: str, functions: Mapping[str, Statistic] | None = None
) -> Distribution | None:
    """List or draw the tables and score them. None if that takes over a few seconds."""
    (ranking,) = rankings_of(problem, [test], functions or {})
    try:
        source = Source.best(problem, _MOST_DRAWS, DEFAULT_MEMORY, prices.PLOT_CHOOSING_SECONDS)
    except TooLarge:
        return None
    affordable = int(prices.PLOT_SECONDS / (source.seconds + ranking.seconds))
    listed = source.n_tables is not None and source.n_tables <= min(_MOST_LISTED, affordable)
    if ranking.values is None or (not listed and affordable < _FEWEST_DRAWS):
        return None
    if listed:
        source, count = source.as_list(), int(source.n_tables or 0)
    else:
        count = min(_MOST_DRAWS, affordable)
    values: list[Any] = []
    weights = []
    for batch in source.tables("plot").batches(0, count):
        values += values_of([ranking], problem.space, problem.patterns.events, batch.cells)
        weights.append(batch.weights)
    chances = np.concatenate(weights)
    label = "probability, on the chi-square scale" if test == "probability" else test
    if ranking.observed != ranking.statistic:
        label = f"|z| of {test}"
    return Distribution(
        values=np.concatenate(values),
        probabilities=chances / chances.sum(),
        observed=ranking.observed,
        df=ranking.df,
        exact=listed,
        label=label,
    )
