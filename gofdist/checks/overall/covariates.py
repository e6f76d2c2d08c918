"""A model's covariates, each with the terms that it alone makes; and formulas with one changed."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gofdist.arrays import Floats
from gofdist.data.formulas.design import INTERCEPT
from gofdist.data.formulas.formula import Variable, parse_formula
from gofdist.data.formulas.syntax import NAME, quoted
from gofdist.data.patterns import Patterns
from gofdist.errors import InputError

Term = tuple[str, ...]  # its variables, as a formula spells them
_RESPONSE = "^(?:`[^`]*`|[^~\u223c\u02dc])*"
_CONTRASTS = re.compile(rf"\bC\(({NAME}), *[A-Z]\w*(?:\([^()]*\))?\)")  # of statsmodels
_MOST_LEVELS = 50


@dataclass(frozen=True)
class Covariate:
    """Something that the model adjusts for, with all the terms that it alone makes."""

    name: str
    texts: tuple[str, ...]  # of its terms, such as x and I(x ** 2)
    columns: tuple[int, ...]  # of the design; none if it has no term of its own there
    source: str | None  # the column of the data that those terms are made of, if it is just one
    is_factor: bool = False
    is_basis: bool = False  # a spline or a polynomial

    def matrix(self, patterns: Patterns) -> Floats:
        """Patterns x its columns."""
        if self.columns or self.source is None:
            return patterns.design[:, list(self.columns)]
        values = patterns.covariates[self.source][:, None]
        return (values == np.unique(values)[1:]).astype(float) if self.is_factor else values


@dataclass(frozen=True, kw_only=True)
class Change:
    """A change to a formula: some products to add, or a new variable in one covariate."""

    added: tuple[Term, ...] = ()
    covariate: Covariate | None = None
    argument: str = ""  # one of its terms, or the column that it is made of
    form: str = "{}"  # of the new variable, such as "log({})"
    replaces: bool = False  # the covariate's own, and in interactions too, to stay hierarchical
    adds_intercept: bool = False

    @property
    def text(self) -> str:
        return self.form.format(self.argument)


@dataclass(frozen=True)
class Model:
    """A formula taken apart, so that it can be written out again with a change."""

    response: str
    terms: list[Term]
    offsets: list[str] | None  # None if one has no name
    has_minus_one: bool
    covariates: list[Covariate]

    @classmethod
    def of(cls, patterns: Patterns) -> Self:
        """Takes apart the formula of these patterns, keeping only the terms that were fitted."""
        spelled, offsets = _spelled_terms(patterns)
        terms: list[Term] = []
        # Each term of one variable, by the data's columns that it is made of.
        members: dict[tuple[str, ...], dict[str, Variable | None]] = defaultdict(dict)
        for name in patterns.terms:
            if name == INTERCEPT:
                continue
            if (variables := spelled.get(name)) is None:
                terms.append((_unread(patterns, name),))
                if ":" not in name:
                    members[name,][name] = None
            else:
                terms.append(tuple(map(_text, variables)))
                if len(variables) == 1:
                    members[variables[0].expression.variables][name] = variables[0]
        covariates = [_covariate(patterns, sources, made) for sources, made in members.items()]
        covariates += _without_terms(patterns, spelled, set(members))
        has_minus_one = INTERCEPT not in patterns.columns and patterns.strata is None
        response = re.findall(_RESPONSE, patterns.model)[0].strip()
        response = re.sub(rf"^({NAME}) *\+ *({NAME})$", r"cbind(\1, \2)", response)
        is_whole = patterns.offset is None or bool(offsets)
        return cls(response, terms, offsets if is_whole else None, has_minus_one, covariates)

    def changed(self, change: Change) -> Self:
        """With other terms. Its `covariates` are still the earlier ones."""
        terms, added = self.terms, change.added
        if change.covariate is not None:
            old = change.covariate.texts if change.replaces else ()
            terms = [
                tuple(dict.fromkeys(change.text if part in old else part for part in term))
                for term in terms
            ]
            if terms == self.terms and not added:
                added = ((change.text,),)
        present = [set(term) for term in terms]
        terms = [*terms, *(term for term in added if set(term) not in present)]
        has_minus_one = self.has_minus_one and not change.adds_intercept
        return replace(self, terms=list(dict.fromkeys(terms)), has_minus_one=has_minus_one)

    def columns_of_terms(self, patterns: Patterns) -> list[tuple[int, ...]]:
        """Each term's places in the design that the model was taken from."""
        return [columns for name, columns in patterns.terms.items() if name != INTERCEPT]

    @property
    def text(self) -> str:
        """The formula, without any offset that has no name."""
        right = " + ".join([*map(":".join, self.terms), *(self.offsets or [])]) or "1"
        return f"{self.response} ~ {right}{' - 1' if self.has_minus_one else ''}"

    @property
    def formula(self) -> str | None:
        """The formula for a user to run. None if it cannot be written."""
        return None if self.offsets is None else _CONTRASTS.sub(r"C(\1)", self.text)


def as_factor(patterns: Patterns, name: str) -> Covariate:
    """A column of the data that the model lacks, with a level for each value."""
    values = patterns.covariates[name]
    is_code = values.dtype.kind == "f" and len(np.unique(values)) > 2
    text = f"factor({quoted(name)})" if is_code else quoted(name)
    return Covariate(name, texts=(text,), columns=(), source=name, is_factor=True)


def term_names(model: Model, patterns: Patterns) -> list[str]:
    """What a design would call each of the model's terms."""
    spelled, _ = _spelled_terms(replace(patterns, model=model.text))
    names = {frozenset(map(_text, variables)): name for name, variables in spelled.items()}
    return [names.get(frozenset(map(_standard, term)), ":".join(term)) for term in model.terms]


def _standard(text: str) -> str:
    """A variable as `_text` would spell it, if it can be read."""
    try:
        return _text(parse_formula(f"y ~ {text}").variables[0])
    except InputError:
        return text


def _without_terms(
    patterns: Patterns, spelled: dict[str, list[Variable]], taken: set[tuple[str, ...]]
) -> list[Covariate]:
    """The covariates that are only in an interaction, as in g/x, or that strata were matched on."""
    covariates = {}
    for name, variables in spelled.items():
        if name not in patterns.terms and patterns.strata is None:
            continue
        for variable in variables:
            if not variable.expression.is_name or variable.basis:
                continue
            source = variable.expression.variables[0]
            if source in patterns.covariates and variable.expression.variables not in taken:
                covariates[source] = Covariate(
                    name=variable.name,
                    texts=(_text(variable),),
                    columns=(),
                    source=source,
                    is_factor=source in patterns.factors,
                )
    return [
        covariate
        for source, covariate in covariates.items()
        if not covariate.is_factor or len(np.unique(patterns.covariates[source])) <= _MOST_LEVELS
    ]


def _covariate(
    patterns: Patterns, sources: tuple[str, ...], terms: dict[str, Variable | None]
) -> Covariate:
    source = sources[0] if len(sources) == 1 and sources[0] in patterns.covariates else None
    bases = [variable.basis for variable in terms.values() if variable and variable.basis]
    is_basis = any(basis.name != "cut" for basis in bases)
    # A factor's columns are named for its levels.
    is_factor = not is_basis and any(
        patterns.columns[patterns.terms[name][0]] != name for name in terms
    )
    return Covariate(
        name=source if source and (len(terms) > 1 or is_basis) else next(iter(terms)),
        texts=tuple(
            _text(variable) if variable else _unread(patterns, name)
            for name, variable in terms.items()
        ),
        columns=tuple(j for name in terms for j in patterns.terms[name]),
        source=source,
        is_factor=is_factor,
        is_basis=is_basis,
    )


def _unread(patterns: Patterns, name: str) -> str:
    """A term of a fitted model that is in no formula, as one would spell it."""
    return quoted(name) if name in patterns.covariates else name


def _text(variable: Variable) -> str:
    """The variable as a formula must spell it."""
    is_column = variable.expression.is_name and variable.name == variable.expression.tree.value
    return quoted(variable.name) if is_column else variable.name


def _spelled_terms(patterns: Patterns) -> tuple[dict[str, list[Variable]], list[str]]:
    """Each term's variables, and the offsets. A fitted model's may be in another dialect."""
    right = re.sub(_RESPONSE, "", patterns.model, count=1)
    try:
        formula = parse_formula(f"y {right}", tuple(patterns.covariates))
    except InputError:
        return {}, []
    terms = ([formula.variables[at] for at in term] for term in formula.terms)
    offsets = [variable.name for variable in formula.variables if variable.is_offset]
    return {":".join(variable.name for variable in term): term for term in terms}, offsets
