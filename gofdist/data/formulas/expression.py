"""Arithmetic on columns, and calls. Only the listed operations are evaluated, so no text is run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gofdist.data import limits
from gofdist.data.formulas.dialects import function_advice
from gofdist.data.formulas.operations import (
    CONDITIONS,
    FUNCTIONS,
    OPERATORS,
    PREFIXES,
    apply,
    function_named,
    is_among,
)
from gofdist.data.formulas.syntax import Node, brief, text_of, tree_of
from gofdist.errors import InputError
from gofdist.validate import known_keys

_INFINITY = dict.fromkeys(("Inf", "inf", "np.inf"), np.inf)


@dataclass(frozen=True)
class Expression:
    """Arithmetic on named columns. It can be pickled, and its text is in a standard form."""

    text: str
    tree: Node
    variables: tuple[str, ...]

    @property
    def is_name(self) -> bool:
        return self.tree.kind == "name"

    @property
    def labels(self) -> set[str]:
        """The labels in quotes with which it compares something."""
        return _labels(self.tree)

    def is_condition(self, truths: Collection[str]) -> bool:
        """Tell whether R would call its values TRUE and FALSE, given the columns that are so."""
        return _is_condition(self.tree, truths)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Compute floats in the values' broadcast shape, NaN or infinite where undefined."""
        known_keys(f"name in {self.text!r}:", self.variables, values)
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


def parse_expression(text: str) -> Expression:
    tree, standard = parse_tree(text)
    return expression_of(tree, standard)


def expression_of(tree: Node, text: str) -> Expression:
    """Check that a tree holds only arithmetic and the listed functions."""
    return Expression(text, tree, tuple(dict.fromkeys(_checked_names(tree, text))))


def parse_call(
    text: str, values: Mapping[str, Any] | None = None
) -> tuple[str, tuple[Any, ...], dict[str, Any]]:
    """Parse `name` or `name(1, key='a')` into the name, arguments and keyword arguments.

    Arguments are numbers, strings, Booleans, lists, or arithmetic on `values`. A bare word that
    is not in `values` is a string.
    """
    tree, standard = parse_tree(text)
    if tree.kind not in ("name", "call"):
        raise InputError(f"Cannot read {brief(text)}: expected a name, or name(option=value).")

    def argument(node: Node) -> Any:
        if node.kind == "constant":
            return node.value
        if node.kind == "list":
            return [argument(item) for item in node.operands]
        if node.kind == "name":
            return (values or {}).get(node.value, node.value)
        value = expression_of(node, standard).evaluate(values or {})
        return value if np.ndim(value) else np.asarray(value).item()

    keywords = {key: argument(node) for key, node in tree.keywords}
    return tree.value, tuple(map(argument, tree.operands)), keywords


def parse_tree(text: str) -> tuple[Node, str]:
    """Return the tree of a text, and the text in standard form."""
    if not isinstance(text, str):
        raise InputError(f"Expected text, not {text!r}.")
    limits.require("characters in an expression", len(text), limits.FORMULA_LENGTH)
    return _parsed(text)


@lru_cache(maxsize=1024)  # a study reads its texts again for each run of replicates
def _parsed(text: str) -> tuple[Node, str]:
    tree = tree_of(text)
    return tree, text_of(tree)


def constant_of(node: Node, text: str) -> Any:
    """Evaluate an argument that uses no column: to one value, or a tuple from c() or seq().

    `text` is the whole term, for messages.
    """
    if node.kind == "constant":
        return node.value
    if node.kind == "name" and node.value in ("T", "F"):
        return node.value == "T"
    if node.kind == "list" or (node.is_call("c") and not node.keywords):
        items = [value for item in node.operands for value in constants_of(item, text)]
        return items[0] if len(items) == 1 else tuple(items)
    if node.is_call("seq") or node.is_infix(":"):
        return _sequence(node, text)
    expression = expression_of(node, text)
    if names := [name for name in expression.variables if name not in _INFINITY]:
        raise InputError(f"In {brief(text)}, give numbers or labels in quotes, not {names[0]}.")
    return float(expression.evaluate(_INFINITY))


def constants_of(node: Node, text: str) -> tuple[Any, ...]:
    """Evaluate as `constant_of` does, but always to a tuple."""
    value = constant_of(node, text)
    return value if isinstance(value, tuple) else (value,)


def _sequence(node: Node, text: str) -> tuple[float, ...]:
    """Evaluate R's 1:3 or seq(from, to, by)."""
    given = {"by": Node("constant", 1)} | (node.arguments(["from", "to", "by"]) or {})
    numbers = {key: constant_of(value, text) for key, value in given.items()}
    if len(numbers) == 3 and all(type(number) in (int, float) for number in numbers.values()):
        first, last, step = numbers["from"], numbers["to"], numbers["by"]
        if step > 0 and 0 <= (steps := (last - first) / step) < limits.LEVELS:
            return tuple(min(first + at * step, last) for at in range(int(steps + 1e-10) + 1))
    raise InputError(f"In {brief(text)}, a sequence must rise, as in 1:3 or seq(20, 80, by=10).")


def _checked_names(node: Node, text: str) -> list[str]:
    """List the columns that a tree uses, refusing whatever is not arithmetic on them."""
    operands = node.operands
    if node.kind == "name":
        return [node.value]
    if node.kind in ("list", "dot") or node.is_infix(":") or node.value is None:
        raise InputError(f"Cannot read {brief(text)}: expected one number or column here.")
    if node.is_infix("%in%"):
        constants_of(operands[1], text)
        operands = operands[:1]
    if node.kind == "call":
        if advice := function_advice(node):
            raise InputError(f"Cannot use {brief(text_of(node))}. {advice}")
        arity, _ = FUNCTIONS[function_named(node.value)]
        if node.keywords or len(operands) != arity:
            takes = "1 argument" if arity == 1 else f"{arity} arguments"
            raise InputError(f"In {brief(text)}, {node.value}() takes {takes}, without names.")
    return [name for operand in operands for name in _checked_names(operand, text)]


def _labels(node: Node) -> set[str]:
    if node.kind == "constant" and isinstance(node.value, str):
        return {node.value}
    return set().union(*map(_labels, node.operands))


def _is_condition(node: Node, truths: Collection[str]) -> bool:
    if node.kind == "name":
        return node.value in truths
    if node.kind == "constant":
        return isinstance(node.value, bool)
    if node.kind != "call":
        return node.value in CONDITIONS
    # These two functions hand their last two arguments on as they are.
    hands_on = function_named(node.value) in ("I", "where")
    return hands_on and all(_is_condition(operand, truths) for operand in node.operands[-2:])


def _evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if node.kind in ("constant", "name"):
        value = np.asarray(values[node.value] if node.kind == "name" else node.value)
        return value.astype(np.float64, copy=False) if value.dtype.kind in "biu" else value
    if node.is_infix("%in%"):
        listed = constants_of(node.operands[1], "")
        wanted = [_evaluate(Node("constant", item), {}) for item in listed]
        return is_among(_evaluate(node.operands[0], values), wanted)
    if node.kind == "call":
        _, function = FUNCTIONS[function_named(node.value)]
    else:
        function = (PREFIXES if node.kind == "prefix" else OPERATORS)[node.value]
    return apply(function, [_evaluate(operand, values) for operand in node.operands])
