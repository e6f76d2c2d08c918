"""The operators and functions that formulas and study expressions may use."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from gofdist.data.column import NO_LABEL
from gofdist.errors import InputError, unknown_name
from gofdist.numerics.logistic import expit


def _logical(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a test so that it gives 1 or 0, which can be added and multiplied, or NaN for NaN."""

    def on_floats(*operands: Any) -> Any:
        undefined = reduce(np.logical_or, map(np.isnan, operands))
        return np.where(undefined, np.nan, function(*operands))

    return on_floats


PREFIXES: dict[str, Callable[..., Any]] = {
    "-": np.negative,
    "+": np.positive,
    "not": _logical(np.logical_not),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "%/%": np.floor_divide,
    "**": np.power,
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _logical(np.equal),
    "!=": _logical(np.not_equal),
    # One side can settle these, although the other is missing.
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, _logical(np.logical_and)(a, b)),
    "or": lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1.0, _logical(np.logical_or)(a, b)),
}
CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "%in%")

# Name -> the number of arguments, and the function. Each works row by row, so that the layout of
# the data cannot change a value.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "I": (1, np.positive),
    "as.numeric": (1, np.positive),
    "as.integer": (1, np.trunc),
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log2": (1, np.log2),
    "log10": (1, np.log10),
    "log1p": (1, np.log1p),
    "logit": (1, lambda p: np.log(p / (1 - p))),
    "expit": (1, expit),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tanh": (1, np.tanh),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "round": (1, np.rint),
    "minimum": (2, np.minimum),
    "maximum": (2, np.maximum),
    "where": (3, lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no))),
}
_R_NAMES = {"pmin": "minimum", "pmax": "maximum", "ifelse": "where", "ceiling": "ceil"}
_R_NAMES |= {"qlogis": "logit", "plogis": "expit"}


def function_named(name: str) -> str:
    """Find the key in FUNCTIONS of a function that may be spelled as in R or NumPy."""
    key = _R_NAMES.get(name, name.removeprefix("np."))
    if key not in FUNCTIONS:
        raise unknown_name("function", name, FUNCTIONS)
    return key


def apply(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """Apply an operation to arrays of numbers. Labels allow only == and !=."""
    if all(operand.dtype.kind == "f" for operand in operands):
        return np.asarray(function(*operands))
    is_equality = function in (OPERATORS["=="], OPERATORS["!="])
    if not is_equality or any(operand.dtype.kind != "U" for operand in operands):
        raise InputError(
            "Labels can only be compared with labels, as in I(group == 'treated'); "
            "arithmetic needs numbers. For a factor of two groups, write the condition alone."
        )
    labels, wanted = sorted(operands, key=np.ndim, reverse=True)
    same = labels == wanted
    if labels.ndim > wanted.ndim and not same.any():
        same = np.char.lower(labels) == str(wanted).lower()
        if not same.any():
            raise unknown_name("label", str(wanted), np.setdiff1d(labels, NO_LABEL).tolist())
    is_missing = (labels == NO_LABEL) | (wanted == NO_LABEL)
    return np.where(is_missing, np.nan, same if function is OPERATORS["=="] else ~same)


def is_among(values: Any, wanted: Sequence[Any]) -> Any:
    """Compute R's %in% as 1 or 0. A missing value gives 0."""
    matches = (apply(OPERATORS["=="], [values, item]) == 1 for item in wanted)
    return reduce(np.logical_or, matches, np.zeros(values.shape, dtype=bool)).astype(np.float64)
