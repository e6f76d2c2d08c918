"""A study's scenarios: the grid, crossed with each named design."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gofdist.conventions import LOGIT
from gofdist.data import limits
from gofdist.data.column import Column
from gofdist.data.formulas.expression import parse_tree
from gofdist.data.formulas.formula import Formula, parse_formula
from gofdist.data.formulas.syntax import Node
from gofdist.errors import InputError
from gofdist.study.links import LINKS

GENERATOR = "generator"  # the key of a user's own generator among the functions


def names_in(text: str) -> Iterator[str]:
    """Yield the names that an expression, or a call's arguments, may look up."""

    def walk(node: Node) -> Iterator[str]:
        if node.kind == "name":
            yield node.value
        for child in (*node.operands, *(value for _, value in node.keywords)):
            yield from walk(child)

    return walk(parse_tree(text)[0])


def names_defined(key: str) -> list[str]:
    """Split a key of [covariates], which may name several at once, as "x1, x2" does."""
    return [name.strip() for name in key.split(",")]


@dataclass(frozen=True)
class Family:
    """The scenarios that share a design."""

    name: str | None  # None where the study names no scenarios
    grid: Mapping[str, list[Any]]
    model: str
    covariates: Mapping[str, str]  # the text that defines each
    truth: Mapping[str, str]  # the texts of `predictor` and `link`, or of `prevalence`
    dependence: Mapping[str, str]  # those of `correlation`, and of `by` unless rows are clusters

    @property
    def size(self) -> int:
        return math.prod(map(len, self.grid.values()))

    @property
    def drawn_names(self) -> set[str]:
        return {name for key in self.covariates for name in names_defined(key)}

    def names(self, tests: list[str]) -> set[str]:
        """Return the names that its texts and `tests` look up, also through texts in the grid."""
        formula = parse_formula(self.model)
        names = {*formula.columns, *formula.response.columns}
        if "by" in self.dependence:
            names.add(self.dependence["by"])
        correlation = self.dependence.get("correlation", "0")
        for text in (*self.covariates.values(), *self.truth.values(), correlation):
            names.update(names_in(text))
            for value in self.grid.get(text, ()):
                if isinstance(value, str):
                    names.update(names_in(value))
        link = self.truth.get("link", "")
        names -= set(self.grid.get(link, [link])) & LINKS.keys()  # a link's name looks nothing up
        return names.union(*map(names_in, tests))


@dataclass(frozen=True)
class Scenario:
    """One point of a family's grid, with a value for each of the grid's names."""

    study: "Study"
    family: Family
    values: Mapping[str, Any]

    @property
    def label(self) -> dict[str, Any]:
        return ({} if self.family.name is None else {"name": self.family.name}) | dict(self.values)

    @property
    def formula(self) -> Formula:
        return parse_formula(self.family.model)

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """The seed and the label, which key its random streams. 1 and 1.0 are the same value."""
        label = {k: v if isinstance(v, str) else float(v) + 0.0 for k, v in self.label.items()}
        return self.study.settings["seed"], label

    def text(self, written: str) -> str:
        """Return `written`; or if that is just a name in the grid, its value here as text."""
        return str(self.values.get(written, written))

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.label.items())


@dataclass(frozen=True)
class Study:
    """The sequence of a study's scenarios, family by family. `settings` are checked already."""

    settings: Mapping[str, Any]
    fixed: Mapping[str, Column] = field(default_factory=dict)  # the columns of a data file
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    @property
    def link(self) -> str:
        """That of the model that is fitted."""
        return self.settings.get("link_function", LOGIT)

    @property
    def clustering(self) -> dict[str, Any]:
        """The options by which the verdict and Wald's test allow for dependence."""
        keys = self.settings.keys() & {"clustered_by", "overdispersed"}
        return {key: self.settings[key] for key in keys}

    @property
    def named_columns(self) -> list[str]:
        """Those that the tests need beside the model's."""
        return [*self.settings["by"], *filter(None, [self.settings.get("clustered_by")])]

    @property
    def has_generator(self) -> bool:
        return GENERATOR in self.settings.get("functions", {})

    def function(self, name: str) -> Callable[..., Any]:
        if name not in self.functions:
            raise InputError(
                f"The study uses the Python function {name}, which a store cannot keep. Call "
                "gofdist.simulate again, with the same arguments and store."
            )
        return self.functions[name]

    @cached_property
    def families(self) -> list[Family]:
        named = self.settings["scenarios"] or {None: {"values": {}, "covariates": {}, "truth": {}}}
        return [self._family(name, design) for name, design in named.items()]

    def _family(self, name: str | None, design: Mapping[str, Any]) -> Family:
        """Lay a named design over the study's common model, grid, covariates and truth."""
        settings = self.settings
        if (model := design.get("model", settings.get("model"))) is None:
            raise InputError('A study needs the model to fit and test, as in model = "y ~ x".')
        grid, truth = settings["grid"] | design["values"], settings["truth"] | design["truth"]
        if "link" in grid:
            truth.setdefault("link", "link")
        covariates = settings["covariates"] | design["covariates"]
        dependence = settings.get("dependence", {}) | design.get("dependence", {})
        return Family(name, grid, model, covariates, truth, dependence)

    def described(self) -> list[tuple[str, str]]:
        """Return labels and words for any fitted link, and for the true model of each family."""
        lines = [] if self.link == LOGIT else [("Fitted link", self.link)]
        if self.clustering:
            by = self.settings.get("clustered_by", "each row")
            lines.append(("Clusters", f"{by}; only overall and wald allow for them"))
        if self.has_generator:
            return [*lines, ("True model", "that of your own generator")]
        for family in self.families:
            if "prevalence" in family.truth:
                truth = f"risk = {family.truth['prevalence']}"
            else:
                truth = f"{family.truth.get('link', 'logit')}(risk) = {family.truth['predictor']}"
            if family.dependence:
                within = family.dependence.get("by", "each row")
                truth += f"; correlation {family.dependence['correlation']} within {within}"
            drawn = (f"{name} from {text}" for name, text in family.covariates.items())
            named = "" if family.name is None else f"{family.name}: "
            lines.append(("True model", named + "; ".join([truth, *drawn])))
        return lines

    @cached_property
    def _ends(self) -> list[int]:
        """The number of scenarios up to the end of each family."""
        ends = list(itertools.accumulate(family.size for family in self.families))
        limits.require("scenarios in the grid", ends[-1], limits.SCENARIOS, "Split the study.")
        return ends

    def __len__(self) -> int:
        return self._ends[-1]

    def __getitem__(self, index: int) -> Scenario:
        """Return a scenario by its number. The grid's last name changes fastest."""
        position = bisect.bisect_right(self._ends, index)
        family, values = self.families[position], {}
        rest = index - (self._ends[position] - family.size)
        for name, choices in reversed(list(family.grid.items())):
            rest, place = divmod(rest, len(choices))
            values[name] = choices[place]
        return Scenario(self, family, {name: values[name] for name in family.grid})

    def __iter__(self) -> Iterator[Scenario]:
        return map(self.__getitem__, range(len(self)))
