"""R's algebra of terms: which terms a formula has, and how the factors in each are coded."""

import itertools
from collections.abc import Callable, Iterable
from functools import lru_cache

from gofdist.data import limits
from gofdist.data.formulas.syntax import Node, brief, text_of
from gofdist.errors import InputError

Term = tuple[int, ...]  # the variables that it multiplies, by their numbers
Terms = dict[frozenset[int], Term]  # in order; the key makes a:b and b:a one term
Part = tuple[tuple[int, bool], ...]  # of a term: variables, and whether each omits its baseline

_JOINS = ("+", "-", "*", ":", "/", "%in%", "**")


class Expansion:
    """Expands a right side into `terms`. `leaf` gives the terms of a variable or of a dot."""

    def __init__(self, tree: Node, leaf: Callable[[Node], list[Term]]) -> None:
        self.leaf = leaf
        self.intercept = True
        self.has_stray_plus = False
        self.crosses_nothing = False  # as in 1*x, from which R silently loses x
        self.terms = sorted(self._terms(tree, is_removed=False).values(), key=len)

    def _terms(self, node: Node, is_removed: bool) -> Terms:
        """Expand a tree. `is_removed` says that it is subtracted, which reverses a 0 or a 1."""
        joins = []
        while node.is_infix(*_JOINS):  # a loop, since a long sum is a deep tree
            joins.append(node)
            node = node.operands[0]
        terms = self._operand(node, is_removed)
        for join in reversed(joins):
            if join.value == "**":
                terms = _power(terms, join)
                continue
            right = self._terms(join.operands[1], is_removed != (join.value == "-"))
            if join.value not in ("+", "-") and not (terms and right):
                self.crosses_nothing = True
            terms = _joined(terms, join.value, right)
        return terms

    def _operand(self, node: Node, is_removed: bool) -> Terms:
        if node.kind == "prefix" and node.value == "+":
            self.has_stray_plus = True
            return self._terms(node.operands[0], is_removed)
        if node.kind == "prefix" and node.value == "-":
            self._terms(node.operands[0], not is_removed)
            return {}
        if type(node.value) in (int, float) and node.value in (-1, 0, 1):
            # The intercept is no term: the last word on it holds, inside any brackets.
            self.intercept = (node.value == 1) != is_removed
            return {}
        return _extended({}, self.leaf(node))


def _joined(left: Terms, operator: str, right: Terms) -> Terms:
    """Apply one of R's operators on terms: +, -, *, :, / or %in%."""
    if operator == "+":
        return _extended(left, right.values())
    if operator == "-":
        return {key: term for key, term in left.items() if key not in right}
    if operator in ("/", "%in%"):  # each inner term is joined to all the outer variables at once
        outer, inner = (left, right) if operator == "/" else (right, left)
        variables = tuple(dict.fromkeys(itertools.chain(*outer.values())))
        nested = (variables + term for term in inner.values())
        return _extended(left if operator == "/" else {}, nested)
    products = (one + other for one in left.values() for other in right.values())
    return _extended({} if operator == ":" else _joined(left, "+", right), products)


def _power(terms: Terms, node: Node) -> Terms:
    """Expand (a + b + c)^k to every interaction of up to k of its terms."""
    base, power = node.operands[0], node.operands[1].value
    is_whole = type(power) in (int, float) and power >= 1 and power % 1 == 0
    if not is_whole or base.kind in ("name", "call") or (base.kind != "dot" and len(terms) == 1):
        raise InputError(
            f"Cannot read {brief(text_of(node))}. Between terms, ^ crosses a sum of them, as in "
            "(a + b + c)^2. For a square, write I(x**2)."
        )
    crossed = terms
    for _ in range(min(int(power), len(terms), limits.INTERACTION_ORDER + 1) - 1):
        crossed = _joined(terms, ":", crossed)
    return crossed


def _extended(terms: Terms, more: Iterable[Term]) -> Terms:
    """Add those of `more` that are new. A variable counts once in a term."""
    extended = dict(terms)
    for term in more:
        if (key := frozenset(term)) not in extended:
            extended[key] = tuple(dict.fromkeys(term))
        if len(extended) > 2 * limits.FORMULA_TERMS:  # some may yet be removed
            raise InputError(
                f"The model expands to too many terms: the limit is {limits.FORMULA_TERMS:,}. "
                "Cross fewer variables."
            )
    return extended


@lru_cache(maxsize=256)
def coding(terms: tuple[Term, ...], factors: frozenset[int], intercept: bool) -> list[list[Part]]:
    """Split each term into parts that together span what R's columns do, with no repeats.

    R lets a factor omit its baseline if the rest of the term lies within an earlier term. A factor
    that keeps it also spans the term without that factor. So a term spans some pieces, in each of
    which every factor omits its baseline, and it gets columns for the pieces that are new.
    """
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    earlier: list[set[int]] = [set()]
    # Without an intercept, the first term with a factor takes its place.
    first = None if intercept else next((t for t in terms if factors.intersection(t)), None)
    coded = []
    for term in terms:
        choices = []
        for at in term:
            rest = set(term) - {at}
            is_full = at in factors and (term == first or not any(map(rest.issubset, earlier)))
            choices.append([(at,), ()] if is_full else [(at,)])
        pieces = [sum(chosen, ()) for chosen in itertools.product(*choices)]
        new = [piece for piece in pieces if frozenset(piece) not in spanned]
        coded.append(_merged([tuple((at, at in factors) for at in piece) for piece in new]))
        spanned.update(map(frozenset, new))
        earlier.append(set(term))
    return coded


def _merged(parts: list[Part]) -> list[Part]:
    """Join parts that differ by one factor without its baseline, giving it all its levels."""
    merged: list[Part] = []
    for part in sorted(parts, key=len):
        for other in merged:
            extra = set(part) - set(other)
            if len(part) == len(other) + 1 and [omits for _, omits in extra] == [True]:
                whole = tuple((at, omits and (at, omits) not in extra) for at, omits in part)
                merged = _merged([*(kept for kept in merged if kept != other), whole])
                break
        else:
            merged.append(part)
    return merged
