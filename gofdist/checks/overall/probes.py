"""What the overall test looks for. A probe is the score test for some added columns."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Covariate, Model
from gofdist.checks.overall.fitted_data import FittedData
from gofdist.data.formulas.bases import restricted_cubes
from gofdist.data.formulas.expression import quoted
from gofdist.model.strata import SMALL_STRATUM

CURVE, INTERACTION, LINK, SCATTER, OMITTED = "curve", "interaction", "link", "scatter", "omitted"
# Each family's part of the level, which its probes divide. A family that is absent gets none.
SHARES = {CURVE: 3.0, INTERACTION: 3.0, LINK: 2.0, SCATTER: 3.0, OMITTED: 3.0}
_ALL_WINDOWS = 0.5  # together, beside 1 for any other probe of the family

FEW_VALUES = 5  # up to which a covariate gets powers in place of a spline
_KNOTS_APART = 0.03  # of a covariate's range, past which a formula must spell out its knots
_MOST_COLUMNS, _MOST_CELLS = 400, 40_000_000  # of the curves and interactions; times the patterns
WIDEST_PROBE = 50  # columns
_MANY_PATTERNS = 200


@dataclass(frozen=True)
class Probe:
    kind: str
    covariates: tuple[Covariate, ...] = ()
    width: int = 0
    columns: Callable[[], Floats] | None = None  # where they do not depend on the fit
    shape: int = scores.FIXED  # or else which function of the fit they are
    model: str | None = None  # with its columns added
    part: float = 1.0  # of its family's share, beside the other probes' parts
    levels: Ints | None = None  # each pattern's, for a probe that sums over them and has no columns


def room_for_columns(data: FittedData) -> int:
    return min(_MOST_COLUMNS, _MOST_CELLS // len(data.trials))


def choose_probes(data: FittedData, model: Model, external: bool) -> tuple[list[Probe], int]:
    """The probes, and the number that were left out for their size."""
    along_risk = [Probe(LINK, shape=scores.LINE, part=3)] * external + [
        Probe(LINK, shape=scores.STUKEL)
    ]
    subjects = data.trials.sum()
    if subjects >= max(2 * len(data.trials), SMALL_STRATUM * data.n_strata) and not _is_skewed(
        data
    ):
        along_risk.append(Probe(SCATTER, shape=scores.PEARSON))
    else:
        along_risk += scatter_along_risk()
    if external:
        return along_risk, 0
    curves = [probe for each in model.covariates if (probe := curve(data, model, each))]
    wanted = [*curves, *_interactions(data, model)]
    room = room_for_columns(data)
    chosen = [p for p in wanted if p.kind == CURVE or p.width <= WIDEST_PROBE]
    if sum(probe.width for probe in chosen) > room:
        chosen = _strongest(chosen, data, room)
    return [*chosen, *along_risk], len(wanted) - len(chosen)


def _is_skewed(data: FittedData) -> bool:
    """Whether, among many patterns, a few extreme risks would make up Pearson's statistic."""
    terms = 1 / np.maximum(data.observed.weights[0], 1e-50)
    return (
        len(terms) > _MANY_PATTERNS and terms @ terms > 0.3 * (2 * len(terms) + terms.sum()) ** 1.5
    )


def scatter_along_risk() -> list[Probe]:
    """The sum of squares sees both tails at once, and the windows see misfit in a narrow range."""
    windows = range(scores.WINDOW, scores.WINDOW + scores.N_WINDOWS)
    local = [Probe(SCATTER, shape=shape, part=_ALL_WINDOWS / len(windows)) for shape in windows]
    return [Probe(SCATTER, shape=scores.SQUARES), *local]


def shares_of(probes: list[Probe]) -> Floats:
    parts: dict[str, float] = defaultdict(float)
    for probe in probes:
        parts[probe.kind] += probe.part
    shares = dict(SHARES)
    if any(probe.shape == scores.LINE for probe in probes):  # risks from elsewhere have no terms
        shares[LINK] += shares[CURVE] + shares[INTERACTION]
    total = sum(shares[kind] for kind in parts)
    return np.array([shares[p.kind] / total * p.part / parts[p.kind] for p in probes])


def values_of(data: FittedData, covariate: Covariate) -> tuple[Floats, str] | None:
    """The numbers along which a covariate could be curved, and how a formula spells them."""
    if covariate.is_factor:
        return None
    if len(covariate.columns) == 1 and not covariate.is_basis:
        return data.patterns.design[:, covariate.columns[0]], covariate.texts[0]
    if (
        covariate.source is not None
        and (values := data.patterns.covariates[covariate.source]).dtype.kind == "f"
    ):
        return values, quoted(covariate.source)
    return None


def quantiles(ordered: Floats, trials: Floats, shares: Floats) -> Floats:
    """As R gives them for one row per subject. `trials` belong to the sorted values."""
    reached = np.cumsum(trials)
    places = shares * (reached[-1] - 1)
    low, high = (
        ordered[np.searchsorted(reached, end(places) + 0.5)] for end in (np.floor, np.ceil)
    )
    return low + (places - np.floor(places)) * (high - low)


def curve(data: FittedData, model: Model, covariate: Covariate, more: int = 2) -> Probe | None:
    """A natural spline with `more` df than the covariate has; with few values, further powers."""
    if (found := values_of(data, covariate)) is None:
        return None
    (x, text), held = found, max(1, len(covariate.columns))
    order = np.argsort(x)
    distinct = (ordered := x[order])[np.diff(ordered, prepend=-np.inf) > 0]
    if len(distinct) <= held + 1:
        return None
    low, span, df = distinct[0], distinct[-1] - distinct[0], min(held + more, len(distinct) - 1)
    scaled = (x - low) / span
    if len(distinct) <= max(FEW_VALUES, held + more):
        mended = model.with_replaced(covariate, f"poly({text}, {df})")
        if covariate.texts == (text,) and df == 2:
            mended = model.with_terms([(f"I({text}**2)",)])
        powers = np.arange(2, df + 1)[:, None]
        return Probe(CURVE, (covariate,), df - 1, lambda: scaled**powers, model=mended)
    shares = np.linspace(0, 1, df + 1)
    knots = usual = quantiles(scaled[order], data.trials[order], shares)
    if data.patterns.is_tallied:  # a formula's knots, as in R, are quantiles of the rows
        usual = np.quantile(scaled, shares)
    if is_tied := np.diff(knots).min() < 1e-9:
        knots = np.quantile((distinct - low) / span, shares)
    spelled = str(df)
    if is_tied or np.abs(knots - usual).max() > _KNOTS_APART:
        places = 2 - math.floor(math.log10(np.diff(knots).min() * span))
        inner = (f"{round(low + knot * span, places):.15g}" for knot in knots[1:-1].tolist())
        spelled = f"knots=c({', '.join(inner)})"
    mended = model.with_replaced(covariate, f"ns({text}, {spelled})")
    return Probe(
        CURVE, (covariate,), df - 1, lambda: restricted_cubes(scaled, knots).T, model=mended
    )


def _interactions(data: FittedData, model: Model) -> Iterator[Probe]:
    widths = {
        own: len(own.columns) or own.matrix(data.patterns).shape[1] for own in model.covariates
    }
    present = [set(term) for term in model.terms]
    for first, second in itertools.combinations(model.covariates, 2):
        terms = list(itertools.product(first.texts, second.texts))
        if not all(set(term) in present for term in terms):
            width = widths[first] * widths[second]
            columns = partial(_products, data, first, second)
            yield Probe(INTERACTION, (first, second), width, columns, model=model.with_terms(terms))


def _products(data: FittedData, first: Covariate, second: Covariate) -> Floats:
    one, other = (each.matrix(data.patterns).T for each in (first, second))
    if data.n_strata or "Intercept" in data.patterns.columns:  # so that no digit is lost
        one, other = one - one[:, :1], other - other[:, :1]
    return (one[:, None] * other[None]).reshape(-1, one.shape[1])


def _strongest(probes: list[Probe], data: FittedData, room: int) -> list[Probe]:
    """Curves first and then interactions, each by how much their covariates move the log odds."""
    design, weights = data.patterns.design, data.observed.weights[0]
    design = design - weights @ design / weights.sum()
    estimated = data.eta - data.patterns.offset_or_zeros
    information = (design.T * weights) @ design
    lengths = np.sqrt(information.diagonal()) + 1e-300
    scaled = information / np.outer(lengths, lengths)
    effects = np.linalg.lstsq(scaled, (estimated * weights) @ design / lengths, rcond=1e-12)[0]

    def priority(probe: Probe) -> tuple[bool, float]:
        parts = (list(covariate.columns) for covariate in probe.covariates)
        sizes = [effects[part] @ scaled[np.ix_(part, part)] @ effects[part] for part in parts]
        return probe.kind != CURVE, -float(np.prod(sizes))

    ranked = sorted(range(len(probes)), key=lambda at: priority(probes[at]))
    fitting = np.cumsum([probes[at].width for at in ranked]) <= room
    return [probes[at] for at in sorted(itertools.compress(ranked, fitting))]
