"""The one parser: text becomes a tree, and a tree becomes text in a standard form.

Operators bind as they do in R. Python's spellings are read too, and the standard form uses them.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from gofdist.data import limits
from gofdist.errors import InputError

NAME = r"\.?[^\W\d][\w.]*"
STRING = "'[^']*'|\"[^\"]*\"|\u2018[^\u2019]*\u2019|\u201c[^\u201d]*\u201d"
_TOKEN = re.compile(
    # A package's name is skipped, but to R stats::offset() is no offset.
    r"(?P<space>\s+|(?:splines|rms|mgcv|stats|base)::(?!offset))"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?"
    rf"|(?P<name>{NAME}|`[^`]+`)|(?P<string>{STRING})"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||%(?:in|/)?%|[-+*/%^:.()\[\],<>=&|!\u2212])|(?P<other>.)",
    re.DOTALL,
)
_SPELLINGS = {"^": "**", "\u2212": "-", "!": "not", "not": "not"}
_SPELLINGS |= dict.fromkeys(("&", "&&", "and"), "and") | dict.fromkeys(("|", "||", "or"), "or")
_CONSTANTS: dict[str, bool | None] = {"None": None}
_CONSTANTS |= dict.fromkeys(("TRUE", "True", "true"), True)
_CONSTANTS |= dict.fromkeys(("FALSE", "False", "false"), False)

# The higher the number, the more tightly an operator binds.
_COMPARISON = 4
_SUM = 5
_POWER = 10
_PREFIX = {"not": 3, "+": 9, "-": 9}
_INFIX = {"or": 1, "and": 2, "+": _SUM, "-": _SUM, "*": 6, "/": 6, "%": 6, ":": 8, "**": _POWER}
_INFIX |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_INFIX |= dict.fromkeys(("%%", "%/%", "%in%"), 7)
_CLOSING = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Node:
    """A constant, a name, a list, a dot, a call, or an operation."""

    kind: str  # an operation's is "prefix", "infix", or "between" for a < x < b
    value: Any = None  # the constant, name or operator
    operands: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()
    is_bracketed: bool = False

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.value in names

    def is_infix(self, *operators: str) -> bool:
        return self.kind == "infix" and self.value in operators

    def arguments(self, names: list[str]) -> dict[str, "Node"] | None:
        """Match a call's arguments to `names`, or return None if they do not fit.

        As in R, those without a name take the places that the others leave.
        """
        named = {key.lower().replace(".", "_"): node for key, node in self.keywords}
        free = [name for name in names if name not in named]
        if named.keys() - names or len(self.operands) > len(free):
            return None
        return named | dict(zip(free, self.operands, strict=False))


@lru_cache(maxsize=1024)
def tree_of(text: str) -> Node:
    try:
        parser = _Parser(text)
        tree = parser.operation(least=0, depth=0)
        parser.expect("")
    except SyntaxError:
        raise InputError(
            f"Cannot read {brief(text)}. Check its brackets, commas and operators; write a "
            "product with *, and put a name that holds spaces or signs, or starts with a digit, "
            "in `backticks`."
        ) from None
    return tree


class _Parser:
    """Reads by precedence climbing, and raises SyntaxError where the text makes no sense."""

    def __init__(self, text: str) -> None:
        matches = (match for match in _TOKEN.finditer(text) if match.lastgroup != "space")
        self.tokens = [*map(_token, matches), ""][::-1]  # the next is last, and "" is the end

    def accept(self, symbol: str) -> bool:
        """Consume the next token if it is this symbol, and say whether it was."""
        if is_next := self.tokens[-1] == symbol:
            self.tokens.pop()
        return is_next

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise SyntaxError

    def operation(self, least: int, depth: int) -> Node:
        """Read an operand, and all that follows through operators that bind at least `least`."""
        left = self.operand(depth + 1)
        while isinstance(symbol := self.tokens[-1], str) and _INFIX.get(symbol, -1) >= least:
            self.tokens.pop()
            level = _INFIX[symbol]
            # Powers alone group from the right.
            right = self.operation(level if level == _POWER else level + 1, depth + 1)
            if level == _COMPARISON == _binding(left) and not left.is_bracketed:
                if left.kind == "between":
                    raise SyntaxError
                second = Node("infix", symbol, (left.operands[1], right))
                left = Node("between", "and", (left, second))
            else:
                left = Node("infix", "%" if symbol == "%%" else symbol, (left, right))
        return left

    def operand(self, depth: int) -> Node:
        """Read a constant, a name, a call, a prefix with its operand, or something in brackets."""
        token = self.tokens.pop()
        if depth > 2 * limits.NESTING:
            raise SyntaxError
        if isinstance(token, Node):
            if token.kind == "name" and self.accept("("):
                return self.items("call", token.value, ")", depth)
            return token
        if token in _PREFIX:
            inner = self.operation(_PREFIX[token], depth)
            if token == "-" and type(inner.value) in (int, float) and inner.value > 0:
                return Node("constant", -inner.value)
            return Node("prefix", token, (inner,))
        if token not in _CLOSING:
            raise SyntaxError
        return self.items("list", token, _CLOSING[token], depth)

    def items(self, kind: str, value: str, closing: str, depth: int) -> Node:
        """Read what stands between commas, up to the closing bracket."""
        operands: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(closing):
            item = self.operation(0, depth)
            can_be_key = kind == "call" and item.kind == "name" and item.value not in keywords
            if can_be_key and self.accept("="):
                keywords[item.value] = self.operation(0, depth)
            elif (kind, value) == ("list", "(") and not operands and self.accept(")"):
                return replace(item, is_bracketed=True)
            else:
                operands.append(item)
            if self.tokens[-1] != closing:
                self.expect(",")
        return Node(kind, value, tuple(operands), tuple(keywords.items()))


def _token(match: re.Match[str]) -> Node | str:
    """Make a Node of an operand, and a string in standard spelling of anything else."""
    kind, word = match.lastgroup, match["number"] or match[0]
    if kind == "other":
        problem = "is never closed" if word in "'\"`" else "is not allowed"
        raise InputError(f"Cannot read {brief(match.string)}: {word!r} {problem}.")
    if word == ".":
        return Node("dot")
    if kind == "symbol" or word in _SPELLINGS:
        return _SPELLINGS.get(word, word)
    if kind == "number":
        return Node("constant", int(word) if word.isdigit() and len(word) < 300 else float(word))
    if kind == "string":
        return Node("constant", word[1:-1])
    if word in _CONSTANTS:
        return Node("constant", _CONSTANTS[word])
    return Node("name", word.strip("`"))


def _binding(node: Node) -> int:
    """Say how tightly a node's outermost operation binds."""
    if node.kind == "infix":
        return _INFIX[node.value]
    if node.kind == "prefix":
        return _PREFIX[node.value]
    if node.kind == "between":
        return _COMPARISON
    is_negative = type(node.value) in (int, float) and node.value < 0
    return _PREFIX["-"] if is_negative else _POWER + 1


def text_of(node: Node, least: int = 0, depth: int = 0) -> str:
    """Write a tree in standard form, in brackets if it binds less tightly than `least`.

    Coefficients are named by this text, in results and in stores, so it must not change.
    """
    limits.require("operations inside one another", depth, limits.NESTING)
    level, operands = _binding(node), node.operands

    def inner(operand: Node, least: int = 0) -> str:
        return text_of(operand, least, depth + 1)

    if node.kind in ("call", "list"):
        items = [*map(inner, operands), *(f"{quoted(k)}={inner(v)}" for k, v in node.keywords)]
        opening = f"{quoted(node.value)}(" if node.kind == "call" else node.value
        text = opening + ", ".join(items) + _CLOSING[opening[-1]]
    elif node.kind == "prefix":
        text = ("not " if node.value == "not" else node.value) + inner(operands[0], level)
    elif node.kind == "between":
        text = f"{inner(operands[0])} {operands[1].value} {inner(operands[1].operands[1], _SUM)}"
    elif node.is_infix("and", "or"):
        while operands[0].is_infix(node.value) and not operands[0].is_bracketed:
            operands = (*operands[0].operands, *operands[1:])
        limits.require("operations inside one another", len(operands), limits.NESTING)
        # As Python prints them, each further condition is bracketed a little sooner.
        parts = (inner(part, min(level + at, _SUM)) for at, part in enumerate(operands, 1))
        text = f" {node.value} ".join(parts)
    elif node.kind == "infix":
        left = inner(operands[0], level + 1 if level in (_COMPARISON, _POWER) else level)
        right = inner(operands[1], level if level == _POWER else level + 1)
        text = f"{left}:{right}" if node.value == ":" else f"{left} {node.value} {right}"
    elif node.kind == "constant":
        text = repr(node.value)
    else:
        text = quoted(node.value) if node.kind == "name" else "."
    return f"({text})" if level < least else text


def quoted(name: str) -> str:
    """Spell a column's name as a formula must: in backticks, unless it is plain."""
    is_plain = re.fullmatch(NAME, name) and name not in _CONSTANTS and name not in _SPELLINGS
    return name if is_plain else f"`{name}`"


def brief(text: str) -> str:
    """Quote a text for a message, cut short if it is long."""
    return repr(text if len(text) <= 120 else text[:117] + "...")
