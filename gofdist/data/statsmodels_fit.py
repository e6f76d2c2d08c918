"""A fitted statsmodels model in place of data and formula. statsmodels itself is not imported."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.conventions import LINK_FUNCTIONS
from gofdist.data.assemble import Rows
from gofdist.data.column import Column
from gofdist.data.files.frames import cells_of_series, read_frame
from gofdist.data.formulas.design import INTERCEPT, Block, Design, nearest_decimals, without_levels
from gofdist.data.formulas.response import weighted, whole_counts
from gofdist.data.formulas.syntax import NAME
from gofdist.data.options import DataOptions
from gofdist.data.spare_labels import spare_labels
from gofdist.errors import InputError

_ACCEPTED = (
    "gofdist takes a statsmodels Logit or Probit, or a binomial GLM or GEE with the logit, probit, "
    "cloglog or loglog link, and with no penalty."
)
_PLAIN_COVARIANCES = ("nonrobust", "eim", "fixed scale", "fixed_scale")
_BY_ROW = ("hc0", "hc1", "hc2", "hc3")


def rows_of_fitted_model(
    fitted: Any, formula: str | None, options: DataOptions, traced: bool
) -> Rows:
    """Recover the design, counts and covariates that a binary model was fitted to."""
    if formula is not None or options.weights is not None or options.event is not None:
        raise InputError(
            "A fitted model brings its own formula, weights and event. Leave them out, or give "
            "the data in its place."
        )
    model = getattr(fitted, "model", fitted)
    _refuse_other_models(model, fitted)
    if model.exog is None or model.endog is None:
        raise InputError(
            "This fitted model no longer holds its data, as after remove_data(). Give the data and "
            "a formula in its place."
        )
    exog = np.asarray(model.exog, dtype=np.float64)
    events, trials = _counts(model)
    kept = np.flatnonzero(trials > 0)
    if not len(kept) or not np.isfinite(exog).all():
        raise InputError("The fitted model has missing values or no subjects.")
    offset = None
    if np.any(getattr(model, "offset", None)):
        offset = (np.zeros(len(exog)) + np.asarray(model.offset, dtype=np.float64))[kept]
        if not np.isfinite(offset).all():
            raise InputError("The fitted model's offset has missing or infinite values.")
    names = list(map(str, model.exog_names))
    terms = _term_of_each_column(model, names)
    covariates, factors = _covariates(model, dict(zip(names, exog.T, strict=True)), terms, options)
    outcome = model.endog_names
    first = outcome if isinstance(outcome, str) else outcome[0]
    # From labels statsmodels makes two columns, and takes the first for the event.
    label = None if isinstance(outcome, str) else re.fullmatch(r".+\[(.+)\]", first)
    dropped = getattr(model.data, "missing_row_idx", None) or []
    n_rows = len(exog) + len(dropped)
    clusters = _clusters(model, fitted)
    grouped = bool(np.any(getattr(model, "n_trials", 1) * getattr(model, "var_weights", 1) > 1))
    return Rows(
        design=replace(_design(exog[kept], names, terms), offset=offset),
        events=events[kept],
        trials=trials[kept],
        covariates={name: column.take(kept) for name, column in covariates.items()},
        factors=factors,
        grouped=grouped,
        is_repeated=bool((_weights(model, "freq_weights") > 1).any()),
        model=str(getattr(model, "formula", None) or f"{first} ~ {' + '.join(names)}"),
        event=label[1] if label else None,
        warnings=_warnings(model, fitted, grouped),
        places=np.setdiff1d(np.arange(n_rows), dropped)[kept],
        row_numbers=range(1, n_rows + 1),
        link=_link_of(model),
        spare_labels=_spare_labels(model, covariates, kept) if traced else {},
        clusters=None if clusters is None else (clusters[0], clusters[1].take(kept)),
        overdispersed=grouped and _has_own_scale(fitted),
    )


def _link_of(model: Any) -> str:
    if hasattr(model, "family"):
        return type(model.family.link).__name__.lower()
    return "probit" if "Probit" in [parent.__name__ for parent in type(model).__mro__] else "logit"


def _refuse_other_models(model: Any, fitted: Any) -> None:
    """Refuse a fit that is not of the kind that gofdist tests, and say why."""
    classes = type(model).__mro__
    ancestry = [parent.__name__ for parent in classes]
    results = type(fitted).__name__
    kind = next((c.__name__ for c in classes if c.__module__.startswith("statsmodels.")), "object")
    family = getattr(model, "family", None)
    if "Mixed" in kind:
        raise InputError(
            "This is a mixed model, whose risks are those within a cluster. gofdist tests risks "
            "that are averages over the clusters. Give it the data, the fixed terms and "
            "--clustered-by; or with --strata it compares subjects within each."
        )
    if any((_weights(model, name) % 1).any() for name in ("freq_weights", "var_weights")):
        raise InputError(
            "This model has weights that are not whole numbers, as in a survey. No test here holds "
            "its level with those. Weights must count subjects."
        )
    is_robust = str(getattr(fitted, "cov_type", "")).lower() in ("cluster", *_BY_ROW)
    if is_robust and (_weights(model, "freq_weights") > 1).any():
        raise InputError(
            "This model has weights and a robust covariance, as in a survey, and no test here "
            "holds its level with those. If they count subjects, give the data and --weights."
        )
    if kind == "GEE" and (_weights(model, "weights") != 1).any():
        raise InputError(
            "This GEE has weights, as in a survey, and no test here holds its level with those. "
            "Give the data and --clustered-by, with a row for each subject or count."
        )
    problem = None
    if (
        "PenalizedMixin" in ancestry
        or results.startswith(("L1", "Regularized"))
        or getattr(fitted, "regularized", False)
        or (kind == "GEE" and fitted is not model and getattr(fitted, "cov_naive", None) is None)
    ):
        problem = "was fitted with a penalty"
    elif kind not in ("Logit", "Probit", "GLM", "GEE"):
        problem = f"is of the class {kind}"
    elif kind in ("GLM", "GEE") and type(family).__name__ != "Binomial":
        problem = f"has the {type(family).__name__} family"
    elif (link := _link_of(model)) not in LINK_FUNCTIONS:
        problem = f"has the {link} link"
    elif getattr(fitted, "constraints", None) or getattr(model, "constraint", None):
        problem = "was fitted under constraints"
    if problem:
        raise InputError(f"This model {problem}. {_ACCEPTED}")


def _weights(model: Any, name: str) -> Floats:
    weights = getattr(model, name, None)
    return np.asarray(np.round(1.0 if weights is None else weights, 9), dtype=np.float64)


def _clusters(model: Any, fitted: Any) -> tuple[str, Column] | None:
    """The groups of a GEE or of a clustered covariance, and the frame's name for them."""
    kind = str(getattr(fitted, "cov_type", "nonrobust")).lower()
    if hasattr(model, "cov_struct"):
        groups = np.asarray(model.groups)
    elif kind == "cluster":
        groups = np.squeeze(np.asarray(fitted.cov_kwds["groups"]))
    elif kind in (*_PLAIN_COVARIANCES, *_BY_ROW):
        return None
    else:
        groups = np.zeros(0)
    if groups.shape != (len(model.exog),):
        raise InputError(
            f"This model's covariance ({kind}) allows for other dependence than that within one "
            "set of clusters, which is all that gofdist can. Fit it with one set of groups."
        )
    codes, frame = np.unique(groups, return_inverse=True)[1], _used_frame(model)
    columns = [] if frame is None else frame.items()
    names = (str(name) for name, values in columns if np.array_equal(values, groups))
    return next(names, "groups"), Column(codes.astype(np.float64))


def _has_own_scale(fitted: Any) -> bool:
    """Whether the fit lets each row's variance differ from the binomial's."""
    scale = getattr(fitted, "cov_kwds", {}).get("scale", getattr(fitted, "scale", 1))
    return str(getattr(fitted, "cov_type", "")).lower() in _BY_ROW or scale not in (1, None)


def _warnings(model: Any, fitted: Any, has_counts: bool) -> list[str]:
    if hasattr(model, "cov_struct"):
        if (working := type(model.cov_struct).__name__) == "Independence":
            return []
        return [
            f"The GEE's model was fitted again under working independence, not {working}. Its "
            "clusters are allowed for, but the coefficients may differ a little from its own."
        ]
    if _has_own_scale(fitted) and not has_counts:
        return [
            "The fit's own scale or robust covariance was set aside: a single outcome cannot vary "
            "more than its risk allows. If subjects share clusters, give clustered_by."
        ]
    return []


def _place(row: int) -> str:
    return f"row {row + 1} of the fitted model"


def _counts(model: Any) -> tuple[Ints, Ints]:
    """Recover events and trials from the proportions and weights that statsmodels keeps."""
    proportions = np.asarray(model.endog, dtype=np.float64)
    ones = np.ones(len(proportions))
    sizes = ones * getattr(model, "n_trials", 1) * getattr(model, "var_weights", 1)
    trials = whole_counts(sizes, "the number of trials", _place)
    counts = np.where(trials > 0, proportions * trials, 0)
    whole = np.rint(counts)
    counts = np.where(np.isclose(counts, whole, rtol=1e-14, atol=0), whole, counts)
    events = whole_counts(counts, "the number of events", _place)
    if (events > trials).any():
        raise InputError("The fitted model's response exceeds 1. Fit it to 0 and 1, or to counts.")
    weights = Column(ones * getattr(model, "freq_weights", 1))
    return weighted(events, trials, weights, "freq_weights", _place)


def _term_of_each_column(model: Any, names: list[str]) -> list[str]:
    """Without a formula, each column is a term of its own."""
    if getattr(model, "formula", None) is None:
        return names
    return [without_levels(name) for name in names]


def _design(exog: Floats, names: list[str], terms: list[str]) -> Design:
    """Make a block of each column, with the first column of ones moved to the front."""
    blocks = [
        Block(term, (name,), values=nearest_decimals(_as_written(column)))
        for term, name, column in zip(terms, names, exog.T, strict=True)
    ]
    constant = np.flatnonzero((exog == 1).all(axis=0))
    if len(constant):
        del blocks[constant[0]]
        blocks.insert(0, Block(INTERCEPT, (INTERCEPT,)))
    return Design(len(exog), tuple(blocks))


def _as_written(column: Floats) -> Floats:
    """Give a column that was in single precision its decimals back, as in a frame."""
    with np.errstate(over="ignore"):
        single = column.astype(np.float32)
    is_single = (single == column).all() and (column * 1024 % 1).any()
    cells = cells_of_series(single) if is_single else None
    return cells.values if isinstance(cells, Column) else column


def _covariates(
    model: Any, columns: Mapping[str, Floats], terms: list[str], options: DataOptions
) -> tuple[dict[str, Column], tuple[str, ...]]:
    """Read the variables that the terms, `by` and `strata` name, and list the factors."""
    extra = options.apart
    frame = _used_frame(model)
    if frame is None:
        if extra:
            raise InputError(
                "by, strata and clustered_by name columns of a frame, which this fitted model "
                "does not keep. Give the data and a formula in its place."
            )
        return {name: Column(values) for name, values in columns.items() if np.ptp(values)}, ()
    table = read_frame(frame, DataOptions(keep_case=True, missing=[""]))
    words = (word for term in terms for word in (term, *re.findall(NAME, term)))
    used = [word for word in dict.fromkeys(words) if word in table.names]
    covariates = {name: table.column(name, "outcome") for name in used}
    covariates |= {name: table.column(name, "labels") for name in extra}
    for name in extra:
        if np.isnan(covariates[name].values).any():
            raise InputError(f"{name} has missing values. Fit the model without those rows.")
    covariates = {name: c for name, c in covariates.items() if not np.isnan(c.values).any()}
    declared = re.findall(rf"\bC\(({NAME})[,)]", " ".join(terms))
    kept = (name for name in used if name in covariates)
    return covariates, tuple(name for name in kept if name in declared or covariates[name].labels)


def _spare_labels(model: Any, used: Collection[str], kept: Ints) -> dict[str, Ints]:
    if (frame := _used_frame(model)) is None:
        return {}
    table = read_frame(frame, DataOptions())
    outcomes = set(re.findall(NAME, str(model.endog_names))) & set(table.names)
    return spare_labels(table, [*used, *outcomes], kept)


def _used_frame(model: Any) -> Any:
    """Return the rows of the user's frame that the fit used, or None if that is unknown."""
    frame: Any = getattr(model.data, "frame", None)
    if not hasattr(frame, "iloc"):
        return None
    dropped = getattr(model.data, "missing_row_idx", None) or []
    frame = frame.iloc[np.setdiff1d(np.arange(len(frame)), dropped)]
    labels = model.data.row_labels
    return frame if labels is not None and frame.index.equals(labels) else None
