"""A model's text, parsed into its response and its terms. It means what it means in R."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

from gofdist.data import limits
from gofdist.data.formulas.bases import BASES, Basis
from gofdist.data.formulas.dialects import syntax_advice
from gofdist.data.formulas.expression import Expression, constants_of, expression_of, parse_tree
from gofdist.data.formulas.operations import CONDITIONS
from gofdist.data.formulas.syntax import STRING, Node, brief, text_of, tree_of
from gofdist.data.formulas.terms import Expansion, Term
from gofdist.errors import InputError

_FORMS = "Write y ~ x, events/trials ~ x or cbind(events, failures) ~ x."
_FACTOR_FUNCTIONS = ("factor", "C", "as.factor")
_TILDE = re.compile(rf"`[^`]+`|{STRING}|(?P<tilde>[~\u223c\u02dc])")


@dataclass(frozen=True)
class Variable:
    """What a term multiplies: a column, a function of columns, or a factor made of either."""

    name: str
    expression: Expression
    is_factor: bool = False  # declared so; a column of labels is a factor too
    levels: tuple[Any, ...] = ()  # in the order wanted
    labels: tuple[Any, ...] = ()  # new names for the levels
    baseline: str | float | None = None
    # In relevel(), a number is a place among the levels of a factor, but not of bare numbers.
    relevels: Literal["factor", "column", None] = None
    basis: Basis | None = None  # which turns the expression's values into the term's columns
    is_offset: bool = False


@dataclass(frozen=True)
class Response:
    """The left side: y, events/trials or cbind(events, failures), with a part for each."""

    form: str  # "binary", "trials" or "failures": what follows the events
    parts: tuple[Expression, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.variables))


@dataclass(frozen=True)
class Formula:
    """A parsed model. It holds no data."""

    text: str
    right: str  # the text of the terms
    response: Response
    variables: tuple[Variable, ...]  # also those in no term: offsets, and calls that are removed
    terms: tuple[Term, ...]  # each as positions in `variables`, without the intercept
    intercept: bool
    columns: tuple[str, ...]  # the data's columns that the right side uses
    named: tuple[str, ...]  # those that it spells out, if only to remove them
    removed: tuple[str, ...]  # those that it removes from every term
    has_dot: bool
    warnings: tuple[str, ...]

    @property
    def has_bases(self) -> bool:
        """Whether a row of the design depends on the other rows."""
        return any(variable.basis for variable in self.variables)


def parse_formula(text: object, others: tuple[str, ...] = ()) -> Formula:
    """Parse a model. A dot on its right side stands for the columns `others`."""
    if not isinstance(text, str):
        raise InputError(
            f"The model must be a formula in a string, not {repr(text)[:60]}. {_FORMS}"
        )
    limits.require("characters in the model", len(text), limits.FORMULA_LENGTH)
    return _parse(text, others)


@lru_cache(maxsize=256)
def _parse(text: str, others: tuple[str, ...]) -> Formula:
    """Split a formula at its ~, and expand the right side into terms. `.` stands for `others`."""
    tildes = [match for match in _TILDE.finditer(text) if match["tilde"]]
    left, right = (text[: tildes[0].start()], text[tildes[0].end() :]) if tildes else ("", "")
    if len(tildes) != 1 or not left.strip() or not right.strip():
        raise InputError(
            f"The model {text[:200]!r} needs a response, one ~ and the terms. {_FORMS} "
            "For no covariates, write y ~ 1."
        )
    response, right = _response(left), right.strip()
    try:
        tree = tree_of(right)
    except InputError as error:
        if advice := syntax_advice(right):
            raise InputError(f"Cannot read the terms {brief(right)}. {advice}") from error
        raise
    leaves = _Leaves(right, others)
    expansion = Expansion(tree, leaves)
    terms, variables = expansion.terms, leaves.variables
    if expansion.crosses_nothing and (others or not leaves.has_dot):
        raise InputError(
            f"Cannot read the terms {brief(right)}. Each side of *, :, / and %in% needs a column. "
            "Add 0 and 1 with +, and put arithmetic inside I()."
        )
    limits.require("terms in the model", len(terms), limits.FORMULA_TERMS)
    order = max(map(len, terms), default=0)
    limits.require("variables in one interaction", order, limits.INTERACTION_ORDER)
    offsets = [at for at, variable in enumerate(variables) if variable.is_offset]
    for at in offsets:
        if [term for term in terms if at in term] != [(at,)]:
            raise InputError("An offset cannot be removed, or be in an interaction. Add it with +.")
    warnings = []
    if expansion.has_stray_plus:
        warnings.append(
            f"The terms {brief(right)} have a + with nothing before it. If a name is missing "
            "there, put the model in single quotes: within double quotes, a shell swallows a "
            "name in backticks."
        )
    used = list(dict.fromkeys(at for term in terms for at in term))
    # As in R, what is removed still costs the rows in which it is missing.
    unused = [at for at in range(len(variables)) if at not in used]
    removed = [at for at in unused if variables[at].name in variables[at].expression.variables]
    used += [at for at in unused if at not in removed]
    return Formula(
        text=text.strip(),
        right=right,
        response=response,
        variables=tuple(variables[at] for at in used),
        terms=tuple(tuple(map(used.index, term)) for term in terms if term[0] not in offsets),
        intercept=expansion.intercept,
        columns=tuple(dict.fromkeys(n for at in used for n in variables[at].expression.variables)),
        named=tuple(dict.fromkeys(leaves.named)),
        removed=tuple(variables[at].name for at in removed),
        has_dot=leaves.has_dot,
        warnings=tuple(warnings),
    )


class _Leaves:
    """Numbers the variables of a right side as they are met, and gives each as a term."""

    def __init__(self, text: str, others: tuple[str, ...]) -> None:
        self.text, self.others = text, others
        self.variables: list[Variable] = []
        self.numbers: dict[str, int] = {}
        self.named: list[str] = []
        self.has_dot = False

    def __call__(self, node: Node) -> list[Term]:
        """Return the one term of a name or a call, or a dot's term for each other column."""
        if node.kind == "dot":
            limits.require("terms in the model", len(self.others), limits.FORMULA_TERMS)
            self.has_dot = True
            return [self._term(_variable(Node("name", name))) for name in self.others]
        # (x > 1 | z > 1) is a condition, but (1 | g) is a random effect.
        is_random = node.is_infix("or") and node.operands[0].value not in CONDITIONS
        if node.is_bracketed and node.value in CONDITIONS and node.operands and not is_random:
            node = Node("call", "I", (node,))
        if node.kind not in ("name", "call"):
            advice = syntax_advice(self.text) if node.is_infix("or", "%") else None
            advice = advice or "Join them with + * or :, and put arithmetic inside I()."
            raise InputError(f"Cannot read the terms {brief(self.text)}. {advice}")
        variable = _variable(node)
        self.named += variable.expression.variables
        return [self._term(variable)]

    def _term(self, variable: Variable) -> Term:
        if variable.name not in self.numbers:
            self.numbers[variable.name] = len(self.variables)
            self.variables.append(variable)
        return (self.numbers[variable.name],)


def _response(text: str) -> Response:
    """Parse the left side of a model."""
    tree, standard = parse_tree(text)
    form = "binary"
    if tree.is_call("cbind"):
        form = "failures"
    elif tree.is_infix("/"):
        form = "trials"
    elif tree.is_call(*_FACTOR_FUNCTIONS) and len(tree.operands) == 1 and not tree.keywords:
        tree = tree.operands[0]
    if tree.is_call(*_FACTOR_FUNCTIONS, "relevel") or "event" in dict(tree.keywords):
        raise InputError(
            f"Cannot use {brief(standard)} as the response. Write its column alone, and name "
            "the event with --event."
        )
    nodes = (tree,) if form == "binary" else tree.operands
    parts = tuple(
        expression_of(node, node.value if node.kind == "name" else standard) for node in nodes
    )
    is_sum = form == "binary" and tree.is_infix("+")
    if (form != "binary" and len(parts) < 2) or tree.keywords or is_sum or not parts[0].variables:
        raise InputError(f"Cannot use {standard!r} as the response. {_FORMS}")
    return Response(form, parts)


def _variable(tree: Node) -> Variable:
    """Parse a name or a call among the terms."""
    if tree.kind == "name":
        return Variable(tree.value, expression_of(tree, tree.value))
    standard = text_of(tree)
    if tree.is_call(*_FACTOR_FUNCTIONS, "relevel"):
        variable = _factor(tree, standard)
    elif tree.is_call(*BASES):
        basis, covariate = Basis.of(tree, standard)
        variable = Variable(standard, expression_of(covariate, standard), basis=basis)
    elif tree.is_call("offset") and len(tree.operands) == 1 and not tree.keywords:
        variable = Variable(standard, expression_of(tree.operands[0], standard), is_offset=True)
    else:
        variable = Variable(standard, expression_of(tree, standard))
    if not variable.expression.variables:
        raise InputError(f"The term {standard!r} uses no column.")
    return variable


def _factor(call: Node, standard: str) -> Variable:
    """Parse a call of factor, C, as.factor or relevel. `standard` is its text."""
    names = ["x", "levels", "labels", "ref"] if call.value == "factor" else ["x", "ref"]
    given = call.arguments(names) or {}
    ref = given.pop("ref", Node("constant"))
    is_contrast = call.value in ("C", "as.factor") and len(call.operands) > 1
    if "x" not in given or is_contrast or ref.kind not in ("constant", "name"):
        raise InputError(
            f"Cannot read {standard!r}. Write factor(g), factor(g, ref='b') or "
            "factor(g, levels=c('b', 'a')). Each level is compared with the first."
        )
    inner = given.pop("x")
    if inner.is_call(*_FACTOR_FUNCTIONS, "relevel", "cut") and not given:
        variable = replace(_variable(inner), name=standard, is_factor=True)
    else:
        listed = {key: constants_of(node, standard) for key, node in given.items()}
        levels, labels = listed.get("levels", ()), listed.get("labels", ())
        expression = expression_of(inner, standard)
        variable = Variable(standard, expression, is_factor=True, levels=levels, labels=labels)
    if ref.value is None:
        return variable
    if variable.baseline is not None:
        raise InputError(f"{standard} names two baselines. Give one.")
    if call.value == "relevel" and type(ref.value) in (int, float):
        variable = replace(variable, relevels="column" if inner.kind == "name" else "factor")
    return replace(variable, baseline=ref.value)
