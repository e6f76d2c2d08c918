"""The design matrix. It spans what R's does, and its columns are named as in formulaic.

A row has at most one entry in each block of columns, so the design is kept as that entry's place
and value. Rows are pooled in this form, and only the patterns are ever written out in full.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.data import limits
from gofdist.data.column import TRUTH, Column, label_of
from gofdist.data.formulas.formula import Formula, Variable
from gofdist.data.formulas.terms import coding
from gofdist.errors import InputError, prefixed, unknown_name

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Block:
    """Columns of one term, among which each row has at most one entry that is not zero."""

    term: str
    names: tuple[str, ...]
    places: Ints | None = None  # each row's column, or -1 for none; None if there is no factor
    values: Floats | None = None  # None stands for ones

    @property
    def is_intercept(self) -> bool:
        return self.places is None and self.values is None


@dataclass(frozen=True)
class Design:
    """The design as its blocks, from left to right. `matrix` writes it out."""

    n_rows: int
    blocks: tuple[Block, ...]
    offset: Floats | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in block.names)

    @property
    def owners(self) -> list[str]:
        """Each column's term."""
        return [block.term for block in self.blocks for _ in block.names]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """Each term's places among the columns."""
        return {
            term: tuple(place for place, _ in places)
            for term, places in itertools.groupby(enumerate(self.owners), lambda pair: pair[1])
        }

    def keys(self) -> list[Any]:
        """List arrays that are equal in two rows just when the design is, to pool and sort by."""
        keys: list[Any] = []
        for block in self.blocks:
            if block.places is not None and block.values is not None:
                absent = (block.places < 0) | (block.values == 0)
                keys += [np.where(absent, -1, block.places), np.where(absent, 0, block.values)]
            elif not block.is_intercept:
                keys.append(block.values if block.places is None else block.places)
        return keys if self.offset is None else [*keys, self.offset]

    def rounded(self, decimals: int) -> "Design":
        blocks = (
            block if block.values is None else replace(block, values=_round(block.values, decimals))
            for block in self.blocks
        )
        return replace(self, blocks=tuple(blocks))

    def matrix(self, rows: Ints | None = None, order: Literal["C", "F"] = "C") -> Floats:
        """Write out these rows, or all of them, as an array of rows x columns."""
        chosen = slice(None) if rows is None else rows
        shape = (self.n_rows if rows is None else len(rows), len(self.names))
        limits.require("cells in the design", shape[0] * shape[1], limits.DESIGN_CELLS)
        matrix, start = np.zeros(shape, order=order), 0
        for block in self.blocks:
            values = np.ones(1) if block.values is None else block.values[chosen]
            if block.places is None:
                np.add(values, 0.0, out=matrix[:, start])  # which leaves no negative zero
            else:
                places = block.places[chosen]
                present = np.flatnonzero(places >= 0)
                entries = values if block.values is None else values[present]
                matrix[present, start + places[present]] = entries + 0.0
            start += len(block.names)
        return matrix


@dataclass(frozen=True)
class _Multiplier:
    """One of the things that a block multiplies: a column of numbers, or a factor."""

    name: str
    column: Column
    omits_baseline: bool = False

    @property
    def levels(self) -> tuple[str, ...]:
        """The labels that get a column."""
        labels = self.column.labels or ()
        return labels[1:] if self.omits_baseline else labels


def evaluate_variable(variable: Variable, columns: Mapping[str, Column]) -> Column:
    """Compute a variable from the data's columns, before any basis or coding as a factor."""
    expression = variable.expression
    used = {name: columns[name] for name in expression.variables if name in columns}
    is_plain = expression.is_name and not (variable.basis or variable.is_offset)
    if not is_plain and not {"true", "false"} & {label.lower() for label in expression.labels}:
        used = {name: column.as_truth() for name, column in used.items()}
    if expression.is_name and used:
        return used[expression.tree.value]
    values = expression.evaluate({name: column.shown() for name, column in used.items()})
    if expression.is_condition([name for name, column in used.items() if column.is_truth]):
        return Column(values, code_names=TRUTH)
    if values.dtype.kind != "f":
        raise InputError(f"{variable.name} must give numbers. For a label, write I(g == 'a').")
    return Column(nearest_decimals(values))


def build_design(
    formula: Formula,
    variables: Sequence[Column],
    n_rows: int,
    references: Mapping[str, Floats] | None = None,
) -> Design:
    """Build the design from the values of `formula.variables`.

    `references` has, by name, the values from which a basis takes its knots, if not from these.
    """
    pairs = list(zip(formula.variables, variables, strict=True))
    columns = [_coded(variable, column, references or {}) for variable, column in pairs]
    offsets = [column.values for variable, column in pairs if variable.is_offset]
    factors = frozenset(at for at, column in enumerate(columns) if column.labels or column.is_truth)
    names = [variable.name for variable in formula.variables]
    blocks = [Block(INTERCEPT, (INTERCEPT,))] if formula.intercept else []
    width = len(blocks)
    coded = coding(formula.terms, factors, formula.intercept)
    for term, term_coding in zip(formula.terms, coded, strict=True):
        term_name = ":".join(names[position] for position in term)
        for members in term_coding:
            choices = [_multipliers(names[at], columns[at], omits) for at, omits in members]
            for chosen in itertools.product(*reversed(choices)):
                parts = chosen[::-1]
                width += math.prod(len(part.levels) for part in parts if part.column.labels)
                limits.require("columns in the design", width, limits.DESIGN_COLUMNS)
                blocks.append(_block(term_name, parts))
    return Design(n_rows, tuple(blocks), reduce(np.add, offsets) + 0.0 if offsets else None)


def _coded(variable: Variable, column: Column, references: Mapping[str, Floats]) -> Column:
    """Apply a variable's basis, and make it a factor if it is declared one or has labels."""
    if column.labels and (variable.basis or variable.is_offset):
        raise InputError(f"{variable.name} needs numbers, and that column holds labels.")
    if variable.basis is not None:
        if not np.isfinite(column.values).all():
            raise InputError(f"The covariate of {variable.name} is undefined in some rows.")
        column = variable.basis(column.values, references.get(variable.name, column.values))
        if np.isnan(column.values).any():
            raise InputError(f"Some values lie outside the breaks of {variable.name}.")
    return _as_factor(variable, column) if variable.is_factor or column.labels else column


def _multipliers(name: str, column: Column, omits_baseline: bool) -> list[_Multiplier]:
    """Split a variable into single columns, for each column of a basis gets its own blocks."""
    if column.is_truth and not omits_baseline:  # without its baseline, it is the plain 0 or 1
        column = Column(column.values, tuple(TRUTH.values()))
    if column.values.ndim == 1:
        return [_Multiplier(name, column, omits_baseline)]
    return [_Multiplier(f"{name}[{j}]", Column(part)) for j, part in enumerate(column.values.T, 1)]


def _as_factor(variable: Variable, column: Column) -> Column:
    """Make a factor with the order, the labels and the baseline that the formula asks for."""
    factor = column.as_factor()
    labels = factor.labels or ()
    limits.require(
        f"levels in {variable.name}",
        len(labels),
        limits.LEVELS,
        "For an intercept per matched set or subject, use --strata.",
    )
    if not (variable.levels or variable.labels) and variable.baseline is None:
        return factor
    if column.labels and (variable.basis or variable.relevels == "column"):
        factor = column  # whose places count the levels that do not occur, too
    if variable.levels:
        ordered = factor.relabelled(factor.labels or (), _listed_levels(variable, factor))
        factor = replace(ordered, code_names=factor.code_names)
    if variable.labels:
        with prefixed(f"Cannot make {variable.name}."):
            factor = factor.relabelled(variable.labels)
    if variable.baseline is not None:
        takes_place = variable.relevels == "factor" or bool(variable.relevels and column.labels)
        factor = factor.relabelled(factor.labels or (), [_baseline(variable, factor, takes_place)])
    return factor.as_factor()


def _listed_levels(variable: Variable, factor: Column) -> list[str]:
    """Spell the levels that the formula lists as the data do, refusing an incomplete list."""
    labels, listed = factor.labels or (), []
    for level in map(label_of, variable.levels):
        place = factor.level(level)
        listed.append(level if place is None else labels[place])
    if left_out := [label for label in labels if label not in listed]:
        raise InputError(
            f"The levels of {variable.name} leave out {left_out[0]!r}, which the data hold. "
            "List it too, or name it with --missing."
        )
    return listed


def _baseline(variable: Variable, factor: Column, takes_place: bool) -> str:
    """Find the baseline's label. With `takes_place`, a number is a position, from 1."""
    labels, wanted = factor.labels or (), label_of(variable.baseline)
    if takes_place and wanted.isdigit() and 1 <= int(wanted) <= len(labels):
        return labels[int(wanted) - 1]
    place = factor.level(wanted)
    if place is None:
        raise unknown_name(f"level in {variable.name}:", variable.baseline, labels)
    return labels[place]


def _block(term: str, parts: Sequence[_Multiplier]) -> Block:
    """Multiply the numbers together, and give each combination of the factors' levels a column."""
    places: Any = None
    pieces, numbers, stride = [], [], 1
    for part in parts:
        if part.column.labels is None:
            pieces.append([part.name])
            numbers.append(part.column.values)
            continue
        prefix, first_level = ("T.", 1) if part.omits_baseline else ("", 0)
        pieces.append([f"{part.name}[{prefix}{label}]" for label in part.levels])
        codes = part.column.values.astype(np.int64) - first_level
        if places is not None:
            codes = np.where((places < 0) | (codes < 0), -1, places + stride * codes)
        places, stride = codes, stride * len(pieces[-1])
    values = numbers[0] if numbers else None
    if len(numbers) > 1:
        with np.errstate(over="ignore", invalid="ignore"):
            values = nearest_decimals(reduce(np.multiply, numbers))
        if np.isinf(values).any():
            raise InputError(f"The term {term} overflows. Rescale its columns.")
    # The first variable's levels change fastest.
    names = tuple(":".join(reversed(chosen)) for chosen in itertools.product(*reversed(pieces)))
    return Block(term, names, places, values)


def without_levels(column: str) -> str:
    """A column's name as that of its term, such as 'C(race):age' for 'C(race)[T.2]:age'."""
    return re.sub(r"\[.*?\](?=:|$)", "", column)


def nearest_decimals(values: Floats) -> Floats:
    """Undo the rounding error of arithmetic on decimals, so that 0.1 + 0.2 pools with 0.3."""
    largest = float(np.abs(values).max(initial=0))
    if not 1e-10 < largest < 1e11:
        return values
    decimals = 11 - math.ceil(math.log10(largest))
    for sample in (values[:16], values):  # most columns that are not decimals show it at once
        rounded = np.round(sample, decimals)
        if np.any(np.abs(rounded - sample) > np.minimum(1e-13 * largest, 1e-9 * np.abs(sample))):
            return values
    return rounded


def _round(values: Floats, decimals: int) -> Floats:
    """Round halves away from zero, as on paper, even where the double falls just short."""
    with np.errstate(over="ignore"):
        scaled = np.abs(values) * 10.0**decimals
        whole = np.floor(scaled + np.minimum(scaled * 4e-16, 0.01) + 0.5)
        rounded = whole / 10.0**decimals if decimals >= 0 else whole * 10.0**-decimals
    return np.where(scaled < 2.0**52, np.copysign(rounded, values), values)
