"""What the overall test looks for. A probe is the score test for some added columns."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.checks.nulls.base import NullModel
from gofdist.checks.overall import scores
from gofdist.checks.overall.covariates import Change, Covariate, Model
from gofdist.data.formulas.bases import restricted_cubes
from gofdist.data.formulas.syntax import quoted
from gofdist.data.patterns import Patterns
from gofdist.model.strata import SMALL_STRATUM

# The families of probes, which are also the kinds of finding.
CURVE = "curve"
INTERACTION = "interaction"
LINK = "link"
SCATTER = "scatter"
OMITTED = "omitted"
# Kinds of finding that have no probe.
RECORD = "record"
DISPERSION = "dispersion"

# Each family's part of the level, which its probes divide. A family that is absent gets none.
SHARES = {CURVE: 3.0, INTERACTION: 3.0, LINK: 2.0, SCATTER: 3.0, OMITTED: 3.0}
_ALL_WINDOWS = 0.5  # together, beside 1 for any other probe of the family

FEW_VALUES = 5  # up to which a covariate gets powers in place of a spline
_MORE_DF = 2  # that a curve adds
_KNOTS_APART = 0.03  # of a covariate's range, past which a formula must spell out its knots
_MOST_COLUMNS = 400  # of the curves and interactions together
_MOST_CELLS = 40_000_000  # those columns times the patterns
WIDEST_PROBE = 50  # columns
_MANY_PATTERNS = 200


@dataclass(frozen=True)
class Probe:
    """Up to `width` columns that might be added to the model, as columns x patterns."""

    kind: str
    covariates: tuple[Covariate, ...] = ()
    width: int = 0
    columns: Callable[[], Floats] | None = None  # where they do not depend on the fit
    shape: int = scores.FIXED  # or else which function of the fit they are
    change: Change | None = None  # to the formula, that adds its columns
    part: float = 1.0  # of its family's share, beside the other probes' parts
    levels: Ints | None = None  # each pattern's, for a probe that sums over them and has no columns


def room_for_columns(null: NullModel) -> int:
    return min(_MOST_COLUMNS, _MOST_CELLS // null.size)


def choose_probes(null: NullModel, model: Model, external: bool) -> tuple[list[Probe], int]:
    """The probes, and the number that were left out for their size."""
    along_risk = _along_risk(null, external)
    if external:
        return along_risk, 0
    curves = filter(None, (curve(null, covariate) for covariate in model.covariates))
    wanted = [*curves, *_interactions(null, model)]
    room = room_for_columns(null)
    chosen = [p for p in wanted if p.kind == CURVE or p.width <= WIDEST_PROBE]
    if sum(probe.width for probe in chosen) > room:
        chosen = _strongest(chosen, null, room)
    return [*chosen, *along_risk], len(wanted) - len(chosen)


def _along_risk(null: NullModel, external: bool) -> list[Probe]:
    """The probes that need no covariate: of the link, and of scatter."""
    probes = [Probe(LINK, shape=scores.STUKEL)]
    if external:
        probes.insert(0, Probe(LINK, shape=scores.LINE, part=3))
    is_grouped = null.trials.sum() >= max(2 * null.size, SMALL_STRATUM * null.n_strata)
    if is_grouped and not _is_skewed(null):
        return [*probes, Probe(SCATTER, shape=scores.PEARSON)]
    # The sum of squares sees both tails at once, and the windows see misfit in a narrow range.
    windows = range(scores.WINDOW, scores.WINDOW + scores.N_WINDOWS)
    local = [Probe(SCATTER, shape=shape, part=_ALL_WINDOWS / len(windows)) for shape in windows]
    return [*probes, Probe(SCATTER, shape=scores.SQUARES), *local]


def _is_skewed(null: NullModel) -> bool:
    """Whether, among many patterns, a few extreme risks would make up Pearson's statistic."""
    terms = 1 / np.maximum(null.weights, 1e-50)
    return (
        len(terms) > _MANY_PATTERNS and terms @ terms > 0.3 * (2 * len(terms) + terms.sum()) ** 1.5
    )


def shares_of(probes: list[Probe]) -> Floats:
    """Each probe's share of the level. They add up to 1."""
    parts: dict[str, float] = defaultdict(float)
    for probe in probes:
        parts[probe.kind] += probe.part
    shares = dict(SHARES)
    if any(probe.shape == scores.LINE for probe in probes):  # risks from elsewhere have no terms
        shares[LINK] += shares[CURVE] + shares[INTERACTION]
    total = sum(shares[kind] for kind in parts)
    return np.array([shares[p.kind] / total * p.part / parts[p.kind] for p in probes])


def values_of(patterns: Patterns, covariate: Covariate) -> tuple[Floats, str] | None:
    """The numbers along which a covariate could be curved, and how a formula spells them."""
    if covariate.is_factor:
        return None
    if len(covariate.columns) == 1 and not covariate.is_basis:
        return patterns.design[:, covariate.columns[0]], covariate.texts[0]
    if covariate.source is not None:
        values = patterns.covariates[covariate.source]
        if values.dtype.kind == "f":
            return values, quoted(covariate.source)
    return None


def quantiles(ordered: Floats, trials: Floats, shares: Floats) -> Floats:
    """Quantiles of sorted values that each stand for `trials` subjects, as R gives them."""
    reached = np.cumsum(trials)
    places = shares * (reached[-1] - 1)
    low, high = (
        ordered[np.searchsorted(reached, end(places) + 0.5)] for end in (np.floor, np.ceil)
    )
    return low + (places - np.floor(places)) * (high - low)


def curve(null: NullModel, covariate: Covariate) -> Probe | None:
    """A natural spline with 2 more df than the covariate has; with few values, further powers."""
    if (numbers := values_of(null.patterns, covariate)) is None:
        return None
    x, text = numbers
    held_df = max(1, len(covariate.columns))
    order = np.argsort(x)
    ordered = x[order]
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    if len(distinct) <= held_df + 1:
        return None
    df = min(held_df + _MORE_DF, len(distinct) - 1)
    low, span = distinct[0], distinct[-1] - distinct[0]
    scaled = (x - low) / span
    probe = Probe(CURVE, (covariate,), width=df - 1)
    change = Change(covariate=covariate, argument=text, form=f"poly({{}}, {df})", replaces=True)
    if len(distinct) <= max(FEW_VALUES, held_df + _MORE_DF):
        if covariate.texts == (text,) and df == 2:
            change = replace(change, form="I({}**2)", replaces=False)
        powers = np.arange(2, df + 1)[:, None]
        return replace(probe, columns=lambda: scaled**powers, change=change)
    shares = np.linspace(0, 1, df + 1)
    knots = usual = quantiles(scaled[order], null.trials[order], shares)
    if null.patterns.is_tallied:  # a formula's knots, as in R, are quantiles of the rows
        usual = np.quantile(scaled, shares)
    if is_tied := np.diff(knots).min() < 1e-9:
        knots = np.quantile((distinct - low) / span, shares)
    spelled = str(df)
    if is_tied or np.abs(knots - usual).max() > _KNOTS_APART:
        places = 2 - math.floor(math.log10(np.diff(knots).min() * span))
        inner = (f"{round(low + knot * span, places):.15g}" for knot in knots[1:-1].tolist())
        spelled = f"knots=c({', '.join(inner)})"
    change = replace(change, form=f"ns({{}}, {spelled})")
    return replace(probe, columns=lambda: restricted_cubes(scaled, knots).T, change=change)


def _interactions(null: NullModel, model: Model) -> Iterator[Probe]:
    """A probe for each pair of covariates whose product the model lacks."""
    rows = {
        covariate: _shifted(null, covariate.matrix(null.patterns).T)
        for covariate in model.covariates
    }
    present = [set(term) for term in model.terms]
    for first, second in itertools.combinations(model.covariates, 2):
        terms = tuple(itertools.product(first.texts, second.texts))
        if not all(set(term) in present for term in terms):
            width = len(rows[first]) * len(rows[second])
            columns = partial(_products, rows[first], rows[second])
            yield Probe(INTERACTION, (first, second), width, columns, change=Change(added=terms))


def _shifted(null: NullModel, columns: Floats) -> Floats:
    """Less their first values, where the model allows, so that a product loses no digit."""
    has_constant = null.n_strata or "Intercept" in null.patterns.columns
    return columns - columns[:, :1] if has_constant else columns


def _products(one: Floats, other: Floats) -> Floats:
    """Each column of one covariate times each of the other."""
    return (one[:, None] * other[None]).reshape(-1, one.shape[1])


def _strongest(probes: list[Probe], null: NullModel, room: int) -> list[Probe]:
    """The probes that fit in `room` columns.

    Curves come first and then interactions, each by how much their covariates move the log odds.
    """
    design, weights = null.patterns.design, null.weights
    design = design - weights @ design / weights.sum()
    estimated = null.eta - null.patterns.offset_or_zeros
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
