"""The distribution of some terms' sufficient statistics, given those of all the others."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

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
from gofdist.exact.tables.space import Space, reference_space, require_small_sums
from gofdist.model.fit import fit_arrays
from gofdist.model.strata import fit_strata, informative_patterns
from gofdist.numerics.compiled import kernel

_PLAIN_RANGE = 600.0  # of logs, within which weights need not be added as logs
_MOST_IN_BOX = 10_000_000  # values, for the halves to be paired into a dense array
_MOST_SEARCHED = 200  # patterns, for a search in whole numbers
_INFEASIBLE = 2  # the status of SciPy's `milp`


class Half(NamedTuple):
    """The last layer of one side of the network."""

    states: Ints  # nodes x sums: those of the space's columns, and then the tested ones
    logs: Floats  # of the nodes' weights


@dataclass(frozen=True, eq=False)
class Support:
    """The values that the statistics take, in whole units from the observed ones, in order."""

    gaps: Ints  # values x statistics
    log_weights: Floats  # where the terms' coefficients are zero

    @cached_property
    def probabilities(self) -> Floats:
        return self.tilted(0.0)

    def tilted(self, coefficient: float) -> Floats:
        """Return the values' probabilities where the first term has this coefficient."""
        logs = self.log_weights + coefficient * self.gaps[:, 0]
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Target:
    """The columns that are tested, and the model that is left without them."""

    rest: Patterns
    values: Ints  # patterns x tested columns, in whole units
    units: Floats  # by tested column: one whole unit, in the data's
    observed: Floats  # the sufficient statistics, in the data's units

    @classmethod
    def of(cls, patterns: Patterns, columns: list[int]) -> Self:
        """Read the tested `columns` in whole units. Refuses one that would need rounding."""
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
        """Return the rest of the model, with the one tested column as an offset of this slope."""
        offset = self.rest.offset_or_zeros + coefficient * self.values[:, 0]
        return replace(self.rest, offset=offset)

    def cell_gaps(self, space: Space) -> Ints:
        """Return cells x statistics: what each cell of `space` adds to a table's gaps."""
        extra_events = space.cell_count - space.events[space.cell_pattern]
        return self.values[space.free][space.cell_pattern] * extra_events[:, None]

    def cumulant(self, coefficient: float) -> float:
        """Approximate the cumulant generating function of the one gap, up to a constant.

        It is the saddlepoint's: minus the profile log likelihood. NaN if that fit fails.
        """
        patterns = self.tilted(coefficient)
        try:
            if patterns.strata is not None:
                return fit_strata(patterns, conditional=True).minus_twice_log_likelihood / 2
            fit = fit_arrays(patterns.design, patterns.events, patterns.trials, patterns.offset)
            return fit.minus_twice_log_likelihood / 2
        except InputError:
            return math.nan

    def is_separated_towards(self, side: int) -> bool:
        """Whether the likelihood never falls as the coefficient goes to that side.

        Then no table has a statistic beyond the observed one. It holds just when one more subject,
        who differs only in this column and has that outcome, would be separated.
        """
        rest = self.rest
        design = np.hstack([rest.design, self.values])
        design = np.vstack([design, np.zeros((2, design.shape[1]))])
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
        kept, tested = space.matrix.T, side * self._carried[:, 0]
        if space.size > _MOST_SEARCHED or max(abs(kept).max(initial=0), abs(tested).max()) > 1e4:
            return False
        if space.blocked:
            kept = np.vstack([kept, space.blocks == np.arange(len(space.block_starts))[:, None]])
        constraints = [
            LinearConstraint(kept, kept @ space.events, kept @ space.events),
            LinearConstraint(tested, tested @ space.events + 0.5),
        ]
        options = {"integrality": 1, "bounds": (0, space.trials), "options": {"node_limit": 2000}}
        return bool(milp(0 * tested, constraints=constraints, **options).status == _INFEASIBLE)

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
        """How many whole values each statistic could take, at most."""
        return 1 + self.space.trials @ np.abs(self._carried)

    @property
    def most_values(self) -> float:
        """An upper limit on the number of the statistics' joint values."""
        return float(np.prod(self._spans, dtype=float))

    def support(self, allowance: Allowance) -> Support:
        """Work out the exact null distribution, by one pass from each end of the network.

        Each node also carries the tested sums, and only the newest layer is kept.
        """
        space, order, cut = self.space, self.route.order, self.route.cut
        allowance.foresee(self.route.nodes)
        if allowance.seconds < math.inf:  # so there is another method to fall back on
            allowance.coming = layer_widths(space, self._carried, self.route)
        left = self._half(order, cut, allowance)
        if cut == space.size:
            sums = left.states[:, space.matrix.shape[1] :].copy()
            by_value = row_order(sums)
            sums, logs = sums[by_value], left.logs[by_value]
        else:
            right = self._half(order[::-1], space.size - cut, allowance)
            sums, logs = self._paired(left, right, allowance)
        return Support(sums - space.events @ self._carried, logs)

    def _half(self, order: Ints, depth: int, allowance: Allowance) -> Half:
        """Pass through the first `depth` patterns of `order`."""
        space, numbering = self.space, Numbering()
        log_cells = -log_drops(space, self.rest.offset_or_zeros[space.free])
        deepest = np.minimum.reduceat(log_cells, space.first_cell[:-1]) if space.size else log_cells
        layers = layers_along(space, order, depth, allowance, numbering, carried=self._carried)
        states, logs, cells = next(layers).states, np.zeros(1), np.exp(log_cells)
        for pattern, layer in zip(order, layers, strict=False):
            states, top = layer.states, logs.max()
            node, arc = numbering.node - len(states), numbering.parent - len(layer.arcs.parent)
            if top - logs.min() - deepest[pattern] < _PLAIN_RANGE:
                sums = _layer_sums(layer.arcs, node, arc, np.exp(logs - top), cells, False)
                logs = top + np.log(sums)
            else:
                logs = _layer_sums(layer.arcs, node, arc, logs, log_cells, True)
        return Half(states, logs)

    def _paired(self, left: Half, right: Half, allowance: Allowance) -> tuple[Ints, Floats]:
        """Add the two halves' carried sums, over all the pairs that complete each other.

        Returns the distinct totals, in order, and the logs of their weights.
        """
        width, n_left = self.space.matrix.shape[1], len(left.logs)
        allowance.spend(n_left + len(right.logs), 0, left.states.shape[1])
        lacking = self.space.target - right.states[:, :width]
        order, groups = matched_rows(left.states[:, :width], lacking)
        middles = groups[:-1] + np.add.reduceat(order < n_left, groups[:-1], dtype=np.int64)
        allowance.spend(0, int((middles - groups[:-1]) @ (groups[1:] - middles)) // 3, 0)
        least = self.space.trials @ np.minimum(self._carried, 0)
        strides = np.append(np.cumprod(self._spans[:0:-1])[::-1], 1)
        places = np.concatenate(
            [(left.states[:, width:] - least) @ strides, right.states[:, width:] @ strides]
        )
        logs = np.concatenate([left.logs - left.logs.max(), right.logs - right.logs.max()])[order]
        plain = np.ptp(left.logs) + np.ptp(right.logs) < _PLAIN_RANGE
        box = np.full(int(self.most_values), 0.0 if plain else -np.inf)
        _pair_sums(groups, middles, places[order], np.exp(logs) if plain else logs, box, not plain)
        reached = np.flatnonzero(box > (0 if plain else -np.inf))
        sums = least + np.column_stack(np.unravel_index(reached, self._spans))
        return sums, np.log(box[reached]) if plain else box[reached]


def _pairs_pooled(rest: Patterns, values: Ints) -> tuple[Patterns, Ints]:
    """Turn matched pairs into a model without strata for their differences, which pool.

    Thousands of pairs with a few exposures then make a few patterns. Other data are left as they
    are.
    """
    if rest.strata is None:
        return rest, values
    free = np.flatnonzero(informative_patterns(rest))
    n_strata = len(np.unique(rest.strata[free]))
    if not n_strata or len(free) != 2 * n_strata or rest.trials[free].max() > 1:
        return rest, values
    others = whole_design(rest.design, rest.columns, constant=True)[:, 1:]
    whole, first, second = np.hstack([others, values]), free[::2], free[1::2]
    differences = whole[first] - whole[second]
    offsets = rest.offset_or_zeros[first] - rest.offset_or_zeros[second]
    groups = group_rows([*differences.T, offsets], len(first))
    rows, width = differences[groups.first_rows], others.shape[1]
    events, trials = groups.sums(rest.events[first]), groups.sums(rest.trials[first])
    design = rows[:, :width].astype(float)
    pooled = Patterns(design, events, trials, ("",) * width, offset=offsets[groups.first_rows])
    return pooled, rows[:, width:]


@kernel
def _pair_sums(
    groups: Ints, middles: Ints, places: Ints, weights: Floats, box: Floats, as_logs: bool
) -> None:
    """For each left and right node of a group, add their weights' product to `box`.

    A group's left nodes end at its middle. A pair's place in the box is the sum of their `places`.
    """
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
    """Return the weights of a layer's nodes, from those of the layer `before` and of the cells."""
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
