"""Covariate patterns: the one form in which every method sees the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gofdist.arrays import Floats, Ints
from gofdist.conventions import LOGIT
from gofdist.data.origin import Origin
from gofdist.errors import InputError

BINOMIAL = "binomial"
POISSON = "poisson"
MULTINOMIAL = "multinomial"
TABLE = "table"  # the Poisson model of independence, for Fisher's test
PLACE = " place"  # a covariate of its cells: the order in which the user gave them
_ARRAYS = (
    "design",
    "events",
    "trials",
    "strata",
    "offset",
    "clusters",
)  # with a row for each pattern
# Stores keep warnings as text, so this opening marks the warning's kind and must not change.
ALIASING = "Dropped as aliased"


def is_aliasing_warning(warning: str) -> bool:
    """Tell whether this is the warning that names the columns dropped as aliased."""
    return warning.startswith(ALIASING)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct rows of a design, in an order that does not depend on the file's.

    Rows of `design` repeat only where `by`, `strata`, a cluster or an offset keeps them apart.
    Every pattern has at least one trial. With `strata`, the model has an intercept per stratum that
    `design` leaves out, along with every column that those intercepts span.

    In the other families a pattern is one cell of a log-linear model: `events` is its count, and
    `trials` is 1.
    """

    design: Floats  # patterns x columns, C order, of full column rank
    events: Ints
    trials: Ints
    columns: tuple[str, ...]  # as formulaic names them; "Intercept" is first when present
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # term -> its columns
    # The data's own variables (of the formula, `by` and `strata`) that are constant within every
    # pattern: float64 for numbers, str for labels.
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    factors: tuple[str, ...] = ()  # the covariates that the model treats as categorical
    strata: Ints | None = None  # each pattern's stratum, numbered from 0; they are in order
    offset: Floats | None = None  # a known part of each pattern's log odds
    # Where rows of counts were pooled: each one's pattern, events and trials, in sorted order.
    given_rows: Ints | None = None
    is_tallied: bool = False  # whether a row of the data stood for several subjects
    family: str = BINOMIAL
    model: str = ""
    event: str | None = None  # the label counted as the event, when the response has labels
    warnings: tuple[str, ...] = ()
    by: tuple[str, ...] = ()  # the covariates that the overall test probes as omitted
    link: str = LOGIT
    # Where subjects may be dependent: each pattern's cluster, numbered from 0, and the column that
    # names them. Without a column, each row of counts is a cluster.
    clusters: Ints | None = None
    clustered_by: str | None = None
    origin: Origin | None = None  # kept only for `check`

    @property
    def n_patterns(self) -> int:
        return len(self.trials)

    @property
    def n_subjects(self) -> int:
        return int((self.trials if self.family == BINOMIAL else self.events).sum())

    @property
    def offset_or_zeros(self) -> Floats:
        return np.zeros(self.n_patterns) if self.offset is None else self.offset

    def require_exact(self, method: str) -> None:
        """Refuse a method that conditions on sufficient statistics, if there are none."""
        if self.clusters is not None:
            cure = "The verdict of `gofdist check` allows for that."
            if self.clustered_by is not None:
                cure += (
                    " To compare subjects within each cluster, drop the clustering and give "
                    f"{self.clustered_by} to --strata."
                )
            raise InputError(f"{method} needs independent subjects, and these are not. {cure}")
        if self.link != LOGIT:
            raise InputError(
                f"{method} needs the logit link: with the {self.link} link, no sufficient "
                "statistics remove the coefficients. Use the logit, or `gofdist check` with "
                "--bootstrap."
            )

    def take(self, rows: Any) -> Self:
        """Select patterns by a mask or by positions. Their design may then lack full rank."""
        rows = np.arange(self.n_patterns)[rows]
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays = {name: array.take(rows, 0) for name, array in arrays.items() if array is not None}
        for name in arrays.keys() & {"strata", "clusters"}:
            arrays[name] = (np.cumsum(np.bincount(arrays[name]) > 0) - 1)[arrays[name]]
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, covariates=covariates, given_rows=None, origin=None, **arrays)

    def with_columns(self, kept: Sequence[int]) -> Self:
        """Keep these columns of the design, in this order. No patterns are pooled."""
        places = {old: new for new, old in enumerate(kept)}
        terms = {
            term: tuple(places[j] for j in columns if j in places)
            for term, columns in self.terms.items()
        }
        return replace(
            self,
            design=np.ascontiguousarray(self.design[:, list(kept)]),
            columns=tuple(self.columns[j] for j in kept),
            terms={term: columns for term, columns in terms.items() if columns},
        )

    def to_stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Split into JSON values and numeric arrays, which `from_stored` joins again."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        arrays = {name: values.pop(name) for name in (*_ARRAYS, "given_rows")}
        arrays = {name: array for name, array in arrays.items() if array is not None}
        if self.origin is not None:
            values["origin"] = dict(vars(self.origin))
            arrays["origin"] = values["origin"].pop("rows")
        values["terms"] = [[term, list(columns)] for term, columns in self.terms.items()]
        values["covariates"] = []
        for index, (name, column) in enumerate(self.covariates.items()):
            labels = None
            if column.dtype.kind != "f":
                distinct, column = np.unique(column, return_inverse=True)
                labels = distinct.tolist()
            values["covariates"].append([name, labels])
            arrays[f"covariate_{index}"] = column
        return values, arrays

    @classmethod
    def from_stored(cls, values: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        covariates = {}
        for index, (name, labels) in enumerate(values["covariates"]):
            column = arrays[f"covariate_{index}"]
            covariates[name] = column if labels is None else np.array(labels)[column]
        origin = Origin(arrays["origin"], **values["origin"]) if "origin" in arrays else None
        return cls(
            design=arrays["design"],
            events=arrays["events"],
            trials=arrays["trials"],
            strata=arrays.get("strata"),
            offset=arrays.get("offset"),
            given_rows=arrays.get("given_rows"),
            columns=tuple(values["columns"]),
            terms={term: tuple(columns) for term, columns in values["terms"]},
            covariates=covariates,
            factors=tuple(values["factors"]),
            is_tallied=values.get("is_tallied", False),
            family=values.get("family", BINOMIAL),
            model=values["model"],
            event=values["event"],
            warnings=tuple(values["warnings"]),
            by=tuple(values.get("by", ())),  # releases before 1.2.0 probed none
            link=values.get("link", LOGIT),
            clusters=arrays.get("clusters"),
            clustered_by=values.get("clustered_by"),
            origin=origin,
        )
