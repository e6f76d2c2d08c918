"""Simulates what the words of `gofdist check` claim: sizes, a power, and a coverage.

python benchmarks/claims.py [PART ...] [--replicates 400]

The parts are by, small_sets, missed, sides, cautions and c_statistic. Rates are per cents.
"""

import argparse
import logging
import re

import numpy as np
from scipy import optimize, special, stats

import gofdist
from gofdist.model.fit import fit_arrays

DRAWS = 199


def outcomes(rng, eta):
    return (rng.random(len(eta)) < special.expit(eta)).astype(int)


def overall(data, model, seed, **options):
    return gofdist.check(data, model, test="overall", draws=DRAWS, seed=seed, **options).overall


def rejections(pvalues):
    """The per cent rejected, among the data sets that have a verdict; and how many have none."""
    given = np.array([pvalue for pvalue in pvalues if pvalue is not None])
    rate = 100 * np.mean(given <= 0.05) if len(given) else np.nan
    return {"rejected": rate, "no verdict": len(pvalues) - len(given)}


# Subjects, levels of g, the intercept, and what else is special.
BY = {
    "3 levels": (200, 3, 0, None),
    "40 levels": (600, 40, -0.5, None),
    "300 levels of 2": (600, 300, 0, None),
    "rare events, 12 levels": (800, 12, -4, None),
    "rare events, 200 levels": (800, 200, -3.5, None),
    "tiny levels beside large": (300, 30, -2, "uneven"),
    "a measurement": (200, 200, -1, "measured"),
    "a factor of the model": (200, 4, 0, "in the model"),
    "grouped, a level for each row": (25, 25, -2, "grouped"),
    "strata of 4, crossed by 5 levels": (1200, 5, 0, "strata"),
    "strata of 4, crossed by 150 levels": (1200, 150, 0, "strata"),
    "external, 5 levels": (200, 5, -1, "external"),
    "external, rare events, 100 levels": (500, 100, -4, "external"),
    "15,000 subjects, rare events, 1,500 levels": (15_000, 1500, -4.5, None),
}


def with_levels(design, seed, spread=0.0):
    """The arguments of `check`. The model is true unless the levels' log odds have a spread."""
    n, n_levels, intercept, special_case = BY[design]
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.permutation(n) % n_levels
    if special_case == "uneven":
        g = np.minimum(rng.geometric(0.25, n), n_levels) - 1
    eta = intercept + 0.7 * x + spread * rng.normal(size=n_levels)[g]
    data, model, options = {"x": x, "g": g, "y": outcomes(rng, eta)}, "y ~ x", {"by": "g"}
    if special_case == "measured":
        data["g"] = rng.lognormal(size=n)
    elif special_case == "in the model":
        model = "y ~ x + factor(g)"
    elif special_case == "grouped":
        data["y"], model = rng.binomial(12, special.expit(eta)), "y/12 ~ x"
    elif special_case == "strata":
        case = (eta + rng.gumbel(size=n)).reshape(-1, 4).argmax(axis=1)
        data |= {"y": np.eye(4)[case].ravel(), "set": np.arange(n) // 4}
        options["strata"] = "set"
    elif special_case == "external":
        model, options["external"] = f"y ~ expit({intercept} + 0.7*x)", True
    return data, model, options


def by(design, replicates, spread=0.0):
    pvalues = []
    for seed in range(replicates):
        data, model, options = with_levels(design, seed, spread)
        pvalues.append(overall(data, model, seed, **options).pvalue)
    return rejections(pvalues)


SMALL_SETS = {
    f"{count} sets of {size}": (count, size)
    for count, size in ((11, 3), (12, 4), (20, 6), (30, 10))
}


def small_sets(design, replicates):
    """A true model, with a coefficient for each set."""
    count, size = SMALL_SETS[design]
    pvalues = []
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(count, size))
        ranks = np.argsort(np.argsort(-0.7 * x + rng.logistic(size=x.shape), axis=1), axis=1)
        sets = np.repeat(np.arange(count), size)
        data = {"x": x.ravel(), "set": sets, "y": (ranks < size // 2).ravel()}
        pvalues.append(overall(data, "y ~ x + factor(set)", seed).pvalue)
    return rejections(pvalues)


# Subjects, the intercept, the model, and the misfit.
MISSED = {
    "a square": (300, 0, "x", "square"),
    "a square, beside a factor": (600, -1, "x + z + factor(g)", "square"),
    "two slopes' product": (600, -1, "x + z + factor(g)", "product"),
    "a slope by a factor": (600, -1, "x + z + factor(g)", "slopes"),
    "a slope by a factor, 100 subjects": (100, 0, "x + factor(g)", "slopes"),
    "a slope by a factor, 200 subjects": (200, -0.5, "x + factor(g)", "slopes"),
    "one level's slope": (2000, -1, "x + factor(g)", "one slope"),
    "two factors": (800, -0.5, "x + factor(g) + factor(h)", "cells"),
    "a slope by a factor, rare events": (3000, -3.3, "x + factor(g)", "slopes"),
    "a square, rare events": (3000, -3.3, "x + factor(g)", "square"),
    "external, a shift": (300, -1, None, "shift"),
    "external, a slope": (300, -1, None, "slope"),
}


def missed(design, replicates):
    """The power against misfit of just the size that is said to be often missed."""
    n, intercept, terms, misfit = MISSED[design]
    rng = np.random.default_rng(0)
    x, z, g, h = (
        rng.normal(size=n),
        rng.normal(size=n),
        rng.integers(5, size=n),
        rng.integers(3, size=n),
    )
    data, eta = {"x": x, "z": z, "g": g, "h": h}, intercept + 0.6 * x
    model = f"y ~ {terms}" if terms else f"y ~ expit({intercept} + 0.6*x)"
    direction = {
        "square": x * x - 1,
        "product": x * z,
        "slopes": x * (g - 2),
        "one slope": x * (g == 1),
        "cells": (g % 2 - 0.4) * (h - 1),
        "shift": np.ones(n),
        "slope": -x,
    }[misfit]
    columns = {"x": x, "z": z, "factor(g)": np.eye(5)[g, 1:], "factor(h)": np.eye(3)[h, 1:]}

    def verdict(eta, seed):
        y = outcomes(np.random.default_rng(seed), eta)
        return overall(data | {"y": y}, model, seed, external=not terms)

    def change(size):
        """From the risks of the model that fits best."""
        risks, nearest = special.expit(eta + size * direction), special.expit(eta)
        if terms:
            matrix = np.column_stack([np.ones(n), *(columns[term] for term in terms.split(" + "))])
            nearest = fit_arrays(matrix, np.round(1e6 * risks), np.full(n, 1e6)).probabilities
        return np.sqrt(np.mean((risks - nearest) ** 2))

    stated = np.median([verdict(eta, seed).detectable for seed in range(1, 10)])
    size = optimize.brentq(lambda size: change(size) - stated, 0, 5)
    pvalues = [verdict(eta + size * direction, seed).pvalue for seed in range(1, replicates + 1)]
    return {"stated, in points": 100 * stated, **rejections(pvalues)}


# Subjects, and the mean and the standard deviation of their log odds.
RISKS = {
    "2 expected events": (150, -4.8, 1),
    "4 expected events": (200, -4.3, 0.9),
    "12 expected events": (300, -3.6, 1),
    "60 expected events": (200, -1, 1.2),
    "wide risks": (300, -2, 2.5),
}


def calibrated(design, seed):
    n, mean, spread = RISKS[design]
    rng = np.random.default_rng(seed)
    eta = rng.normal(mean, spread, n)
    return {"y": outcomes(rng, eta), "risk": special.expit(eta)}


def sides(design, replicates):
    """How often calibrated risks are called too high or too low, or drawn so."""
    said = drawn = 0
    for seed in range(replicates):
        data = calibrated(design, seed)
        result = gofdist.check(data, "y ~ risk", external=True, test="overall", seed=seed)
        said += bool(re.search(r"too\s+(low|high)|the\s+truth", str(result)))
        if (belt := result.calibration.belt()) is not None:
            low, high = belt.limits[0.8 if result.overall.pvalue <= 0.05 else 0.95]
            drawn += bool(((low > belt.risks) | (high < belt.risks)).any())
    return {"in words": 100 * said / replicates, "by a belt": 100 * drawn / replicates}


# Subjects, covariates, the intercept, and every slope. With no covariates to draw, four doses.
FITTED = {
    "one strong covariate": (60, 1, -0.5, 2),
    "five strong": (300, 5, -1, 0.9),
    "fifteen": (200, 15, 0, 0.3),
    "four doses": (80, 0, -2, 1.1),
}
TESTS = [
    *("pearson", "deviance", "osius_rojek", "pearson_mccullagh", "sum_of_squares", "farrington"),
    *("hosmer_lemeshow_c", "hosmer_lemeshow_h", "stukel_score", "stukel_lr", "brown_score"),
    *("tsiatis", "partition_overall", "information_matrix", "giviti"),
]


def fitted(design, seed):
    n, width, intercept, slope = FITTED[design]
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(width, n)) if width else np.arange(n)[None] % 4
    y = outcomes(rng, intercept + slope * x.sum(axis=0))
    return {f"x{at}": column for at, column in enumerate(x)} | {"y": y}


def cautions(design, replicates):
    """The greatest rate of rejection among p-values with no caution, at each of two levels.

    A test counts if it has no caution in a tenth of the data sets.
    """
    pvalues = np.full((replicates, len(TESTS)), np.nan)
    for seed in range(replicates):
        data = calibrated(design, seed) if design in RISKS else fitted(design, seed)
        result = gofdist.check(data, "y ~ .", test=TESTS, external=design in RISKS, seed=seed)
        pvalues[seed] = [np.nan if test.caution else test.pvalue for test in result.tests]
    trusted = np.sum(~np.isnan(pvalues), axis=0)
    found = {"tests": int(np.sum(trusted >= replicates / 10))}
    for level in (0.05, 0.01):
        rates = np.sum(pvalues <= level, axis=0) / np.maximum(trusted, 1)
        found[f"at {level:.0%}"] = 100 * np.max(rates * (trusted >= replicates / 10))
    return found


# Events, non-events, and the mean and the standard deviation of the events' scores.
CONCORDANCE = {
    "10 and 90, c = 0.70": (10, 90, 0.75, 1),
    "10 and 1,000, c = 0.80": (10, 1000, 1.2, 1),
    "10 and 200, c = 0.92": (10, 200, 2, 1),
    "10 and 200, spread unequally": (10, 200, 1.5, 1.6),
    "10 and 10, c = 0.86": (10, 10, 1.5, 1),
    "100 and 400, c = 0.80": (100, 400, 1.2, 1),
}


def c_statistic(design, replicates):
    m, n, shift, spread = CONCORDANCE[design]
    truth, covered = stats.norm.cdf(shift / np.hypot(1, spread)), 0
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        scores = np.append(rng.normal(shift, spread, m), rng.normal(size=n))
        data = {"y": np.arange(m + n) < m, "risk": special.expit(scores - 3)}
        result = gofdist.check(data, "y ~ risk", external=True, test="deviance")
        limits = result.calibration.c_statistic
        covered += limits.ci_low is not None and limits.ci_low <= truth <= limits.ci_high
    return {"covered": 100 * covered / replicates}


# Each part's designs, and its replicates as a multiple of those that are asked for.
PARTS = {
    "by": (by, BY, 1),
    "small_sets": (small_sets, SMALL_SETS, 0.5),
    "missed": (missed, MISSED, 0.5),
    "sides": (sides, list(RISKS)[2:4], 1),
    "cautions": (cautions, [*RISKS, *FITTED], 2.5),
    "c_statistic": (c_statistic, CONCORDANCE, 2.5),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=400)
    arguments = parser.parse_args()
    logging.getLogger("gofdist").setLevel(logging.ERROR)
    for part in arguments.parts:
        function, designs, multiple = PARTS[part]
        replicates = round(multiple * arguments.replicates)
        print(f"{part}, with {replicates:,} replicates")
        for design in designs:
            figures = function(design, replicates).items()
            print(f"  {design:44}", *(f"{key}: {value:.3g} " for key, value in figures), flush=True)


if __name__ == "__main__":
    main()
