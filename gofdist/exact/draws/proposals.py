"""Draw many patterns' counts at a time, from alias tables of their joint outcomes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.exact.tables.space import Space
from gofdist.numerics.compiled import kernel
from gofdist.numerics.streams import Words

_MOST_OUTCOMES = 1024  # so that the tables stay in the cache
_MOST_IN_STRATUM = 20_000  # outcomes, for a stratum to be listed whole

# One slot of an alias table. It gives its outcome if 53 random bits are under `threshold`, and else
# that of slot `alias`. Most proposals need only the hash of an outcome's sums, so both are at hand.
SLOT = np.dtype([("threshold", "u8"), ("hash", "u8"), ("alias_hash", "u8"), ("alias", "i8")])
# A group of patterns has 2^bits slots, and `width` cells in each of its outcomes.
GROUP = np.dtype([("first_slot", "u8"), ("bits", "u8"), ("first_cell", "i8"), ("width", "i8")])


class Outcomes(NamedTuple):
    """The joint outcomes of some patterns."""

    cells: Ints  # outcomes x patterns
    chances: Floats  # each outcome's weight


class Proposals(NamedTuple):
    """An alias table for each group of the patterns that no network holds."""

    groups: NDArray[Any]  # of GROUP
    slots: NDArray[Any]  # of SLOT
    cells: Ints  # of every outcome, end to end
    mass: float  # the weight of all that can be proposed


def proposals_of(space: Space, free: Ints, weights: Floats, hashes: Words) -> Proposals:
    """Make the alias tables of the `free` patterns. `weights` and `hashes` are by cell."""
    groups, slots, cells = [], [np.empty(0, SLOT)], [np.empty(0, np.int64)]
    n_slots, n_cells, mass = 0, 0, 1.0
    for outcomes, chances in _grouped(_units(space, free, weights)):
        bits = max(1, (len(chances) - 1).bit_length())
        padded = np.zeros(2**bits)
        padded[: len(chances)] = chances * (2**bits / chances.sum())
        table = np.zeros(2**bits, SLOT)
        table["alias"] = _alias(padded)
        table["threshold"] = np.clip(padded, 0, 1) * 2.0**53
        table["hash"][: len(chances)] = hashes[outcomes].sum(axis=1)
        table["alias_hash"] = table["hash"][table["alias"]]
        groups.append((n_slots, bits, n_cells, outcomes.shape[1]))
        mass *= float(chances.sum())
        slots.append(table)
        cells.append(outcomes.ravel())
        n_slots, n_cells = n_slots + len(table), n_cells + outcomes.size
    return Proposals(np.array(groups, GROUP), np.concatenate(slots), np.concatenate(cells), mass)


def _units(space: Space, free: Ints, weights: Floats) -> Iterator[Outcomes]:
    """Yield each pattern's outcomes; or a whole stratum's, where those can be listed."""
    if not len(free):
        return
    edges = np.flatnonzero(np.diff(space.blocks[free])) + 1 if space.blocked else len(free)
    for members in np.split(free, edges):
        alone = []
        for pattern in members:
            cells = np.arange(space.first_cell[pattern], space.first_cell[pattern + 1])
            alone.append(Outcomes(cells[:, None], weights[cells]))
        whole = _with_total(space, members, alone) if space.blocked else None
        yield from alone if whole is None else [whole]


def _with_total(space: Space, members: Ints, alone: list[Outcomes]) -> Outcomes | None:
    """List a stratum's joint outcomes that keep its total. None if there are too many."""
    total, to_come = space.events[members].sum(), space.trials[members].sum()
    cells, chances = np.zeros((1, 0), np.int64), np.ones(1)
    for pattern, outcomes in zip(members, alone, strict=True):
        if len(chances) * (space.trials[pattern] + 1) > _MOST_IN_STRATUM:
            return None
        joint = _product(Outcomes(cells, chances), outcomes)
        to_come -= space.trials[pattern]
        lacking = total - space.cell_count[joint.cells].sum(axis=1)
        possible = (lacking >= 0) & (lacking <= to_come)
        cells, chances = joint.cells[possible], joint.chances[possible]
    return Outcomes(cells, chances)


def _grouped(units: Iterator[Outcomes]) -> list[Outcomes]:
    """Join neighbouring units for as long as their joint outcomes are few."""
    groups: list[Outcomes] = []
    for unit in units:
        if groups and len(groups[-1].chances) * len(unit.chances) <= _MOST_OUTCOMES:
            groups[-1] = _product(groups[-1], unit)
        else:
            groups.append(unit)
    return groups


def _product(first: Outcomes, second: Outcomes) -> Outcomes:
    """Pair every outcome of `first` with every one of `second`."""
    i, j = np.divmod(np.arange(len(first.chances) * len(second.chances)), len(second.chances))
    cells = np.hstack([first.cells[i], second.cells[j]])
    return Outcomes(cells, first.chances[i] * second.chances[j])


@kernel
def _alias(shares: Floats) -> Ints:
    """Return Walker's aliases for shares that average 1. Each share becomes its threshold."""
    size = len(shares)
    alias, queue = np.empty(size, np.int64), np.empty(size, np.int64)
    n_small, first_large, greatest = 0, size, 0
    for i in range(size):
        greatest = i if shares[i] > shares[greatest] else greatest
        if shares[i] < 1:
            queue[n_small], n_small = i, n_small + 1
        else:
            first_large -= 1
            queue[first_large] = i
    for i in range(size):
        alias[i] = greatest  # for what rounding leaves over
    for turn in range(size):
        if turn < first_large < size:
            small, large = queue[turn], queue[first_large]
            alias[small] = large
            shares[large] -= 1 - shares[small]
            first_large += shares[large] < 1
    return alias
