"""The distribution of some terms' sufficient statistics, given those of all the others."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.compiled import kernel
from gofdist.data.patterns import Patterns
from gofdist.exact.lattice import needs_rounding, spans_constant, whole_column
from gofdist.exact.layers import Arcs, Numbering, layers_along, row_order
from gofdist.exact.limits import Allowance
from gofdist.exact.ordering import Route, choose_order
from gofdist.exact.scores import log_drops
from gofdist.exact.space import Space, informative_patterns, reference_space, require_small_sums

_PLAIN_RANGE = 600.0  # of logs, within which weights need not be added as logs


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
        names = tuple(patterns.columns[j] for j in others)
        rest = replace(patterns, design=patterns.design[:, others], columns=names, terms={})
        may_shift = patterns.strata is not None or spans_constant(rest.design)
        read = []
        for j in columns:
            if (column := whole_column(patterns.design[:, j], may_shift)) is None:
                raise needs_rounding([patterns.columns[j]])
            read.append(column)
        values = np.column_stack([column.values for column in read])
        require_small_sums(values, patterns.trials)
        units = np.array([column.unit for column in read])
        return cls(rest, values, units, patterns.events @ patterns.design[:, columns])

    @cached_property
    def space(self) -> Space:
        return reference_space(self.rest, informative_patterns(self.rest))

    @cached_property
    def route(self) -> Route:
        return choose_order(self.space, self.values[self.space.free])

    @property
    def most_values(self) -> float:
        return float(np.prod(1 + self.rest.trials.astype(float) @ np.abs(self.values)))

    def support(self, allowance: Allowance) -> Support:
        """By one pass through the network, which keeps only its newest layer."""
        space, order = self.space, self.route.order
        carried, numbering = self.values[space.free], Numbering()
        log_cells = -log_drops(space.first_cell, np.zeros(space.size))
        ranges = np.maximum.reduceat(-log_cells, space.first_cell[:-1]) if space.size else log_cells
        layers = layers_along(space, order, space.size, allowance, numbering, carried=carried)
        states, logs, cells = next(layers).states, np.zeros(1), np.exp(log_cells)
        for pattern, layer in zip(order, layers, strict=True):
            states, top = layer.states, logs.max()
            firsts = numbering.node - len(states), numbering.parent - len(layer.arcs.parent)
            if top - logs.min() + ranges[pattern] < _PLAIN_RANGE:
                logs = top + np.log(
                    _layer_sums(layer.arcs, *firsts, np.exp(logs - top), cells, False)
                )
            else:
                logs = _layer_sums(layer.arcs, *firsts, logs, log_cells, True)
        gaps = states[:, space.matrix.shape[1] :] - space.events @ carried
        by_value = row_order(gaps)
        return Support(gaps[by_value], logs[by_value])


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
