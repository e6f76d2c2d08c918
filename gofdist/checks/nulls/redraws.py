"""Outcomes drawn from a fit, and fitted again: the draws of the parametric bootstrap."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.data.patterns import Patterns
from gofdist.model import newton
from gofdist.model.within_strata import State, Stratified, climb_within
from gofdist.numerics import streams
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.vectors import copy_into, filled

SCORE_ACCURACY = 1e-5  # the last step; what remains is about its square
FEWEST_DRAWS = 19  # with fewer, no p-value could reach 5%
ENOUGH_DRAWS = 100  # for a p-value, however many others had to be passed over
_MANY_LEVELS = 5


def are_too_few(n_usable: int, n_wanted: int) -> bool:
    """A draw that is separated is of no use, and with many small levels nearly every one is."""
    return n_usable < max(FEWEST_DRAWS, min(ENOUGH_DRAWS, n_wanted // 2))


def widest_term(patterns: Patterns) -> tuple[str, int]:
    """And its number of columns."""
    widths = {term: len(columns) for term, columns in patterns.terms.items()}
    return max(widths.items(), key=lambda pair: pair[1], default=("", 0))


def cure_for_too_few(patterns: Patterns) -> str:
    widest, width = widest_term(patterns)
    if width < _MANY_LEVELS:
        return (
            "The model has too many terms for these data: drop some, use --conditional, or give "
            "matched sets to --strata."
        )
    return (
        f"If {widest} stands for matched sets or other small groups, take it out of the formula "
        "and give its column to --strata."
    )


@inlined
def _count(state: streams.Words, trials: float, risk: float) -> float:
    if trials == 1:
        return 1.0 if np.int64(streams.next_word(state) >> np.uint64(11)) < risk * 2.0**53 else 0.0
    return streams.binomial(state, trials, risk)


@kernel
def draw_outcomes(
    trials: Floats, risk: Floats, key: streams.Words, first: int, events: Floats
) -> None:
    """Each row is one draw, from the stream of its own number."""
    for row in range(len(events)):
        state = streams.open_stream(key, first + row)
        for i in range(len(trials)):
            events[row, i] = _count(state, trials[i], risk[i])


@kernel
def refit(
    basis: Floats, trials: Floats, events: Floats, etas: Floats, statuses: Ints, accuracy: float
) -> None:
    """Each row of `etas` starts at the fit that was drawn from."""
    for row in range(len(events)):
        outcome = newton.maximise(basis, events[row], trials, etas[row], accuracy)
        statuses[row] = status.OK if outcome == newton.CONVERGED else status.SEPARATED


@kernel
def draw_within_strata(
    data: Stratified, observed: Floats, risk: Floats, key: streams.Words, first: int, events: Floats
) -> None:
    """A stratum is drawn again until it has its observed total, which is its likeliest."""
    trials, starts = data.trials, data.starts
    for row in range(len(events)):
        state = streams.open_stream(key, first + row)
        for s in range(len(starts) - 1):
            gap = 1.0
            while gap != 0:
                gap = 0.0
                for i in range(starts[s], starts[s + 1]):
                    events[row, i] = _count(state, trials[i], risk[i])
                    gap += events[row, i] - observed[i]


@kernel
def refit_within_strata(
    data: Stratified, events: Floats, etas: Floats, means: Floats, statuses: Ints
) -> None:
    width = len(data.columns)
    state = State(
        np.empty(etas.shape[1]),
        np.empty(etas.shape[1]),
        filled(width, 0.0),
        np.empty((width, width)),
    )
    for row in range(len(events)):
        copy_into(state.eta, etas[row])
        loss = climb_within(data, events[row], state, SCORE_ACCURACY, 0.0)
        statuses[row] = status.SEPARATED if np.isnan(loss) else status.OK
        copy_into(etas[row], state.eta)
        copy_into(means[row], state.means)
