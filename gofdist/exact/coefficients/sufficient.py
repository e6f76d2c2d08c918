"""The distribution of some terms' sufficient statistics, given those of all the others."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data.patterns import Patterns
from gofdist.data.pooling import group_rows
from gofdist.errors import InputError
from gofdist.exact.network.layers import Arcs, Numbering, layers_along, matched_rows, row_order
from gofdist.exact.network.route import Route, choose_carrying_route, layer_widths
from gofdist.exact.tables.budget import Allowance
from gofdist.exact.tables.lattice import needs_rounding, spans_constant, whole_column, whole_design
from gofdist.exact.tables.scores import log_drops
from gofdist.exact.tables.space import (
    Space,
    reference_space,
    require_small_sums,
)
from gofdist.model.fit import fit_arrays
from gofdist.model.strata import fit_strata, informative_patterns
from gofdist.numerics.compiled import kernel

_PLAIN_RANGE = 600.0  # of logs, within which weights need not be added as logs
_MOST_IN_BOX = 10_000_000  # values, for the halves to be paired into a dense array
_MOST_SEARCHED, _INFEASIBLE = 200, 2  # patterns; and SciPy's status

Half = tuple[Ints, Floats]  # states, and the logs of their weights


@dataclass(frozen=True, eq=False)
class Support:
    """The values that the statistics take, in whole units from the observed ones, in order."""

    gaps: Ints  # values x statistics
    log_weights: Floats  # where the terms' coefficients are zero

    @cached_property
    def probabilities(self) -> Floats:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Target:
    """The columns that are tested, and the model that is left without them."""

    rest: Patterns
    values: Ints  # patterns x tested columns, in whole units
    units: Floats
    observed: Floats  # the sufficient statistics, in the data's units

    @classmethod
    def of(cls, patterns: Patterns, columns: list[int]) -> Self:
        others = [j for j in range(len(patterns.columns)) if j not in columns]
        rest = patterns.with_columns(others)
        may_shift = patterns.strata is not None or spans_constant(rest.design)
        read = []
        for j in columns:
            if (column := whole_column(patterns.design[:, j], may_shift)) is None:
                raise needs_rounding([patterns.columns[j]])
            read.append(column)
        values = np.column_stack([column.values for column in read])
        require_small_sums(values, patterns.trials)
        rest, values = _pairs_pooled(rest, values)
        units = np.array([column.unit for column in read])
        return cls(rest, values, units, patterns.events @ patterns.design[:, columns])

    def tilted(self, coefficient: float) -> Patterns:
        """The rest of the model, where the one tested column has this coefficient."""
        return replace(
            self.rest, offset=self.rest.offset_or_zeros + coefficient * self.values[:, 0]
        )

    def cumulant(self, coefficient: float) -> float:
        """Of the one statistic, but for a constant, by the saddlepoint. NaN if that fails."""
        patterns = self.tilted(coefficient)
        try:
            if patterns.strata is not None:
                return fit_strata(patterns, conditional=True).minus_twice_log_likelihood / 2
            counts = patterns.events, patterns.trials, patterns.offset
            return fit_arrays(patterns.design, *counts).minus_twice_log_likelihood / 2
        except InputError:
            return math.nan

    def is_separated_towards(self, side: int) -> bool:
        """Whether the likelihood never falls as the coefficient goes to that side.

        Then no table has a statistic beyond the observed one. It holds just when one more subject,
        who differs only in this column and has that outcome, would be separated.
        """
        rest = self.rest
        design = np.vstack(
            [np.hstack([rest.design, self.values]), np.zeros((2, rest.design.shape[1] + 1))]
        )
        design[-1, -1] = side
        events, trials = np.append(rest.events, [0, 1]), np.append(rest.trials, [1, 1])
        if rest.strata is None:
            return bool(fit_arrays(design, events, trials).separated_patterns[-1])
        strata = np.append(rest.strata, [rest.strata[-1] + 1] * 2)
        probed = Patterns(design, events, trials, ("",) * design.shape[1], strata=strata)
        return bool(fit_strata(probed, conditional=True).separated_patterns[-1])

    def has_no_table_beyond(self, side: int) -> bool:
        """Whether a short search in whole numbers proves that, where separation does not."""
        from scipy.optimize import LinearConstraint, milp

        space = self.space
        blocks = space.blocks == np.arange(len(space.block_starts) * space.blocked)[:, None]
        kept, own = np.vstack([space.matrix.T, blocks]), side * self._carried[:, 0]
        if space.size > _MOST_SEARCHED or max(np.abs(kept).max(initial=0), np.abs(own).max()) > 1e4:
            return False
        constraints = [
            LinearConstraint(kept, kept @ space.events, kept @ space.events),
            LinearConstraint(own, own @ space.events + 0.5),
        ]
        options = {"integrality": 1, "bounds": (0, space.trials), "options": {"node_limit": 2000}}
        return bool(milp(0 * own, constraints=constraints, **options).status == _INFEASIBLE)

    @cached_property
    def space(self) -> Space:
        return reference_space(self.rest, informative_patterns(self.rest))

    @cached_property
    def route(self) -> Route:
        return choose_carrying_route(self.space, self._carried, self.most_values > _MOST_IN_BOX)

    @cached_property
    def _carried(self) -> Ints:
        return self.values[self.space.free]

    @cached_property
    def _spans(self) -> Ints:
        return 1 + self.space.trials @ np.abs(self._carried)

    @property
    def most_values(self) -> float:
        return float(np.prod(self._spans, dtype=float))

    def support(self, allowance: Allowance) -> Support:
        """By one pass from each end of the network, which keeps only its newest layer."""
        space, order, cut = self.space, self.route.order, self.route.cut
        allowance.foresee(self.route.nodes)
        if allowance.seconds < math.inf:  # so there is another method to fall back on
            allowance.coming = layer_widths(space, self._carried, self.route)
        states, logs = self._half(order, cut, allowance)
        if cut == space.size:
            by_value = row_order(sums := states[:, space.matrix.shape[1] :].copy())
            sums, logs = sums[by_value], logs[by_value]
        else:
            right = self._half(order[::-1], space.size - cut, allowance)
            sums, logs = self._paired((states, logs), right, allowance)
        return Support(sums - space.events @ self._carried, logs)

    def _half(self, order: Ints, depth: int, allowance: Allowance) -> Half:
        space, numbering = self.space, Numbering()
        log_cells = -log_drops(space, self.rest.offset_or_zeros[space.free])
        deepest = np.minimum.reduceat(log_cells, space.first_cell[:-1]) if space.size else log_cells
        layers = layers_along(space, order, depth, allowance, numbering, carried=self._carried)
        states, logs, cells = next(layers).states, np.zeros(1), np.exp(log_cells)
        for pattern, layer in zip(order, layers, strict=False):
            states, top = layer.states, logs.max()
            firsts = numbering.node - len(states), numbering.parent - len(layer.arcs.parent)
            if top - logs.min() - deepest[pattern] < _PLAIN_RANGE:
                sums = _layer_sums(layer.arcs, *firsts, np.exp(logs - top), cells, False)
                logs = top + np.log(sums)
            else:
                logs = _layer_sums(layer.arcs, *firsts, logs, log_cells, True)
        return states, logs

    def _paired(self, left: Half, right: Half, allowance: Allowance) -> Half:
        """Add the two halves' carried sums, over all the pairs that complete each other."""
        width, n_left = self.space.matrix.shape[1], len(left[1])
        allowance.spend(n_left + len(right[1]), 0, left[0].shape[1])
        order, groups = matched_rows(left[0][:, :width], self.space.target - right[0][:, :width])
        middles = groups[:-1] + np.add.reduceat(order < n_left, groups[:-1], dtype=np.int64)
        allowance.spend(0, int((middles - groups[:-1]) @ (groups[1:] - middles)) // 3, 0)
        least = self.space.trials @ np.minimum(self._carried, 0)
        strides = np.append(np.cumprod(self._spans[:0:-1])[::-1], 1)
        places = np.concatenate(
            [(left[0][:, width:] - least) @ strides, right[0][:, width:] @ strides]
        )
        logs = np.concatenate([left[1] - left[1].max(), right[1] - right[1].max()])[order]
        plain = np.ptp(left[1]) + np.ptp(right[1]) < _PLAIN_RANGE
        box = np.full(int(self.most_values), 0.0 if plain else -np.inf)
        _pair_sums(groups, middles, places[order], np.exp(logs) if plain else logs, box, not plain)
        found = np.flatnonzero(box > (0 if plain else -np.inf))
        sums = least + np.column_stack(np.unravel_index(found, self._spans))
        return sums, np.log(box[found]) if plain else box[found]


def _pairs_pooled(rest: Patterns, values: Ints) -> tuple[Patterns, Ints]:
    """Matched pairs are a model without strata for the differences within them, which pool.

    Thousands of pairs with a few exposures then make a few patterns.
    """
    if rest.strata is None:
        return rest, values
    free = np.flatnonzero(informative_patterns(rest))
    if (
        not len(free)
        or len(free) != 2 * len(np.unique(rest.strata[free]))
        or rest.trials[free].max() > 1
    ):
        return rest, values
    others = whole_design(rest.design, rest.columns, constant=True)[:, 1:]
    whole, first, second = np.hstack([others, values]), free[::2], free[1::2]
    differences = whole[first] - whole[second]
    offsets = rest.offset_or_zeros[first] - rest.offset_or_zeros[second]
    groups = group_rows([*differences.T, offsets], len(first))
    rows, width = differences[groups.first_rows], others.shape[1]
    counts = groups.sums(rest.events[first]), groups.sums(rest.trials[first])
    pooled = Patterns(
        rows[:, :width].astype(float), *counts, ("",) * width, offset=offsets[groups.first_rows]
    )
    return pooled, rows[:, width:]


@kernel
def _pair_sums(
    groups: Ints, middles: Ints, places: Ints, weights: Floats, box: Floats, as_logs: bool
) -> None:
    for group in range(len(middles)):
        for i in range(groups[group], middles[group]):
            for j in range(np.uint64(middles[group]), np.uint64(groups[group + 1])):
                place = np.uint64(places[i] + places[j])
                if as_logs:
                    old, new = box[place], weights[i] + weights[j]
                    gap = abs(old - new)
                    box[place] = max(old, new) + (math.log1p(math.exp(-gap)) if gap < 45 else 0.0)
                else:
                    box[place] += weights[i] * weights[j]


@kernel
def _layer_sums(
    arcs: Arcs, first_node: int, first_arc: int, before: Floats, cells: Floats, as_logs: bool
) -> Floats:
    begin, end, parent, origin = arcs
    sums, first_parent = np.empty(len(begin)), first_node - len(before)
    for i in range(len(begin)):
        node, total, top = first_node + i, 0.0, -np.inf
        start, stop = np.uint32(begin[i] - first_arc), np.uint32(end[i] - first_arc)
        if as_logs:
            for k in range(start, stop):
                top = max(top, before[parent[k] - first_parent] + cells[node - origin[k]])
            for k in range(start, stop):
                total += math.exp(before[parent[k] - first_parent] + cells[node - origin[k]] - top)
            sums[i] = top + math.log(total)
        else:
            for k in range(start, stop):
                total += (
                    before[np.uint32(parent[k] - first_parent)] * cells[np.uint32(node - origin[k])]
                )
            sums[i] = total
    return sums
