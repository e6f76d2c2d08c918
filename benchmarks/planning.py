"""Tests of a coefficient in studies: speed beside base R, and `[solve]` against arithmetic.

python benchmarks/planning.py [speed] [solve]
"""

import subprocess
import time

import numpy as np
import two_arms
from timing import run_parts

import gofdist

IN_R = """
one <- function() {
  treated <- rep(0:1, 250); x <- rnorm(500); z <- rnorm(500)
  y <- runif(500) < plogis(-0.5 + 0.5 * treated + 0.8 * x + 0.3 * z)
  fit <- glm(y ~ treated + x + z, binomial)
  2 * pnorm(-abs(fit$coefficients[2]) / sqrt(chol2inv(fit$R)[2, 2]))
}
invisible(replicate(20, one()))
seconds <- system.time(pvalues <- replicate(1000, one()))[["elapsed"]]
cat(seconds / 1000, mean(pvalues <= 0.05))
"""


def timed_wald(replicates):
    started = time.perf_counter()
    result = gofdist.simulate(
        "y ~ treated + x + z",
        grid={"n": 500},
        covariates={"treated": "cycle([0, 1])", "x": "normal(0, 1)", "z": "normal(0, 1)"},
        truth={"predictor": "-0.5 + 0.5*treated + 0.8*x + 0.3*z"},
        tests="wald(term='treated')",
        replicates=replicates,
        workers=1,
    )
    return (time.perf_counter() - started) / replicates, result.rows[0].rate


def speed():
    """A replicate draws its data, fits them and takes the p-value. Only ours pays to start."""
    timed_wald(1000)
    ours, theirs = [], []
    for _ in range(5):
        ours.append(timed_wald(200_000))
        theirs.append(tuple(map(float, subprocess.check_output(["Rscript", "-e", IN_R]).split())))
    for name, (seconds, rate) in (("gofdist", min(ours)), ("R's glm", min(theirs))):
        print(f"{name}: {1e6 * seconds:.1f} us a replicate; power {rate:.3f}")
    print(f"ratio: {min(theirs)[0] / min(ours)[0]:.0f} (floor 40, aim 80)")


def solve(n_seeds=100):
    designs = [
        ("wald", (0.3, 0.5), 0.8, [20, 1000]),
        ("likelihood_ratio", (0.1, 0.4), 0.9, [20, 1000]),
        ("firth", (0.05, 0.35), 0.8, [10, 300]),
        ("exact_term", (0.2, 0.7), 0.8, [10, 200]),
    ]
    for test, risks, power, ends in designs:
        true = two_arms.least_n(test, risks, power, ends[0])
        keys = {"test": f"{test}(term='treated')", "power": power, "n": ends}
        found = [
            gofdist.simulate(**two_arms.study(risks), solve=keys, seed=seed, workers=1).solutions[0]
            for seed in range(n_seeds)
        ]
        low, middle, high = np.quantile([each.n for each in found], [0.05, 0.5, 0.95])
        held = np.mean([each.ci_low <= true <= each.ci_high for each in found])
        print(
            f"{test}, risks {risks}, power {power}: the least n is {true}; found {middle:.0f} "
            f"({low:.0f} to {high:.0f} in 90%); its limits held it in {held:.0%}"
        )


if __name__ == "__main__":
    run_parts(speed, solve)
