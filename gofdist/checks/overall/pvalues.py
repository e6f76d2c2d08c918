"""P-values for the probes, from the greatest strength in outcomes that are drawn from the model.

That is Westfall and Young's single step: each p-value allows for all the probes.
"""

from dataclasses import dataclass

from gofdist.arrays import Floats
from gofdist.checks.nulls.calibrate import Counts, Draws, Simulator, Statistics, calibrate
from gofdist.checks.nulls.too_few import FEWEST_DRAWS, are_too_few, cure_for_too_few, widest_term
from gofdist.checks.overall.cluster_law import ClusterLaw
from gofdist.checks.overall.clustered import ClusteredProbed
from gofdist.checks.overall.normal_law import MOST_DRAWN_PATTERNS, NormalLaw
from gofdist.checks.overall.probed import Probed
from gofdist.checks.overall.result import Undefined
from gofdist.model.strata import SMALL_STRATUM
from gofdist.numerics.monte_carlo import sampled_pvalue
from gofdist.prices import checks as prices


@dataclass(frozen=True, kw_only=True)
class Pvalues:
    method: str  # "bootstrap", "normal" or "conditional"
    n_draws: int | None  # None where every table was listed
    values: list[float]  # for each strength that was asked about; the first is the greatest
    stderr: float | None  # of the first
    is_bound: bool  # no draw was as extreme, so the first is only an upper limit


def needs_refits(probed: Probed) -> bool:
    """Whether the bootstrap is affordable. If not, there are many patterns for each coefficient."""
    if not probed.null.has_normal_law:
        return True
    allowed = prices.REFITTING_SECONDS
    if len(probed.null.basis) ** 2 > 4 * probed.null.weights.sum():
        allowed *= prices.CROWDED_ALLOWANCE
    return probed.refit_seconds * prices.REFITS_NEAR_LEVEL <= allowed


def draw_seconds(probed: Probed) -> float:
    """Counted work for each of the verdict's draws."""
    if needs_refits(probed):
        return probed.refit_seconds
    n_drawn = min(probed.null.size, MOST_DRAWN_PATTERNS)
    return prices.verdict_normal(n_drawn_patterns=n_drawn, n_columns=probed.n_columns)


def verdict_draws(probed: Probed, n_draws: int, seed: int) -> Draws:
    """Refitted draws are sequential, since each is costly. Those from the normal law are not."""
    refits, patterns = needs_refits(probed), probed.null.patterns
    _, most_levels = widest_term(patterns)
    # Small levels bias the fit, which only draws that are fitted again allow for.
    if not refits and patterns.n_subjects < SMALL_STRATUM * most_levels:
        cause = "The model has too many coefficients to fit it again to drawn outcomes."
        raise Undefined("too_large", f"{cause} {cure_for_too_few(patterns)}")
    return Draws("overall", seed, max(n_draws, FEWEST_DRAWS), is_sequential=refits)


def simulation(probed: Probed, strengths: Floats, draws: Draws) -> tuple[Simulator, Statistics]:
    """What `calibrate` needs in order to compare each draw's greatest strength with `strengths`."""
    if draws.is_sequential:
        return probed.null, Statistics(strengths, probed.greatest_of_fits)
    statistics = Statistics(strengths, probed.greatest_strength)
    if isinstance(probed, ClusteredProbed):
        return ClusterLaw.of(probed), statistics
    return NormalLaw.of(probed, draws.seed), statistics


def pvalues_of(probed: Probed, draws: Draws, counts: Counts) -> Pvalues:
    """The data count as one more draw, unless the draws stopped early (Besag and Clifford)."""
    n_usable, n_extreme = int(counts.n_usable[0]), counts.n_extreme
    if draws.stop_early(counts):
        values = n_extreme / n_usable
    elif are_too_few(n_usable, draws.wanted):
        cause = "Nearly all outcomes drawn from this fit are separated, which leaves too few."
        raise Undefined("separated", f"{cause} {cure_for_too_few(probed.null.patterns)}")
    else:
        values = (n_extreme + 1) / (n_usable + 1)
    _, stderr = sampled_pvalue(n_extreme[0], n_usable)
    return Pvalues(
        method="bootstrap" if draws.is_sequential else "normal",
        n_draws=n_usable,
        values=values.tolist(),
        stderr=stderr,
        is_bound=not n_extreme[0],
    )


def drawn_pvalues(probed: Probed, strengths: Floats, n_draws: int, seed: int) -> Pvalues:
    """All of the above in one step, for a caller that does not spread the draws over tasks."""
    draws = verdict_draws(probed, n_draws, seed)
    null, statistics = simulation(probed, strengths, draws)
    return pvalues_of(probed, draws, calibrate(null, statistics, draws))
