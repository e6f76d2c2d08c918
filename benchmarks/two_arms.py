"""Each test of a treatment in two arms, as a sum over two binomials. It uses nothing of gofdist."""

from functools import cache

import numpy as np
from scipy import stats
from scipy.special import expit, logit, xlogy


def log_likelihood(events, sizes, log_odds):
    return sum(
        xlogy(y, expit(t)) + xlogy(n - y, expit(-t))
        for y, n, t in zip(events, sizes, log_odds, strict=True)
    )


def firth_pvalue(events, sizes):
    """The penalty adds half an event and half a failure to each arm."""
    events, sizes = [y + 0.5 for y in events], [n + 1 for n in sizes]
    return ratio_pvalue(events, sizes)


def ratio_pvalue(events, sizes):
    apart = [logit(y / n) for y, n in zip(events, sizes, strict=True)]
    pooled = [logit(sum(events) / sum(sizes))] * 2
    return stats.chi2.sf(
        2 * (log_likelihood(events, sizes, apart) - log_likelihood(events, sizes, pooled)), 1
    )


def estimate(events, sizes):
    return logit(events[1] / sizes[1]) - logit(events[0] / sizes[0])


def stderr(events, sizes):
    return np.sqrt(sum(1 / y + 1 / (n - y) for y, n in zip(events, sizes, strict=True)))


def wald_pvalue(events, sizes):
    return 2 * stats.norm.sf(np.abs(estimate(events, sizes)) / stderr(events, sizes))


def exact_pvalue(events, sizes):
    """Twice the smaller hypergeometric tail."""
    law = stats.hypergeom(sum(sizes), events[0] + events[1], sizes[1])
    return np.minimum(1, 2 * np.minimum(law.cdf(events[1]), law.sf(events[1] - 1)))


PVALUES = {
    "wald": wald_pvalue,
    "likelihood_ratio": ratio_pvalue,
    "firth": firth_pvalue,
    "exact_term": exact_pvalue,
}


def tables(test, n, risks):
    """The arms' events in each table on which the test answers, their sizes, and its chance."""
    sizes = [(n + 1) // 2, n // 2]
    events = [each.ravel() for each in np.mgrid[: sizes[0] + 1, : sizes[1] + 1]]
    chances = np.prod(
        [stats.binom.pmf(*arm) for arm in zip(events, sizes, risks, strict=True)], axis=0
    )
    kept = chances > 1e-12
    if test in ("wald", "likelihood_ratio"):
        kept &= (events[0] % sizes[0] > 0) & (events[1] % sizes[1] > 0)
    return [each[kept] for each in events], sizes, chances[kept]


@cache
def power(test, n, risks):
    """Among the tables on which it answers."""
    events, sizes, chances = tables(test, n, risks)
    return chances @ (PVALUES[test](events, sizes) <= 0.05) / chances.sum()


def least_n(test, risks, wanted, low):
    """Among all the tables."""
    sizes = range(low, 10_000)
    return next(
        n for n in sizes if power(test, n, risks) * tables(test, n, risks)[2].sum() >= wanted
    )


def study(risks):
    """The arguments of `gofdist.simulate`."""
    base, effect = logit(risks[0]), logit(risks[1]) - logit(risks[0])
    return {
        "model": "y ~ treated",
        "covariates": {"treated": "cycle([0, 1])"},
        "truth": {"predictor": f"{base} + {effect}*treated"},
    }
