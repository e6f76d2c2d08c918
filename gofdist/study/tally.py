"""One scenario's counts and moments, and the rates that they give."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gofdist.arrays import Floats
from gofdist.checks import status
from gofdist.checks.fit_summary import finite
from gofdist.checks.statistics.common import flaws
from gofdist.conventions import Z_95
from gofdist.study import estimates
from gofdist.study.result import Row

OUTPUTS = ("statistic", "pvalue", "status", "caution")  # what a study has for a replicate and test
_MOST_STATUSES = 12  # a store keeps room for so many


class Tally:
    """One scenario's counts and moments so far, for each test."""

    def __init__(
        self, n_tests: int, alphas: list[float], has_cautions: bool, truths: Floats | None
    ) -> None:
        """`truths` has each test's true coefficient or NaN, if some test is of a coefficient."""
        self.alphas, self.has_cautions, self.truths = alphas, has_cautions, truths
        self.estimates = np.zeros((0 if truths is None else estimates.N_SUMS, n_tests))
        self.statuses = np.zeros((len(status.NAMES), n_tests), dtype=np.int64)
        self.rejections = np.zeros((len(alphas), n_tests), dtype=np.int64)
        self.uncautioned = np.zeros(n_tests, dtype=np.int64)
        self.uncautioned_rejections = np.zeros_like(self.rejections)
        # Of the statistics: their number, their mean, and their sum of squares about it.
        self.count, self.mean, self.squares = np.zeros((3, n_tests))

    def add(self, outputs: Mapping[str, Any]) -> None:
        """Count some replicates. Each of their OUTPUTS is replicates x tests."""
        by_test = (np.ascontiguousarray(outputs[name].T) for name in OUTPUTS)
        statistics, pvalues, statuses, cautions = by_test
        trusted = (statuses == status.OK) & (cautions == flaws.NONE)
        self.uncautioned += np.count_nonzero(trusted, axis=1)
        for code in range(statuses.max() + 1):
            self.statuses[code] += np.count_nonzero(statuses == code, axis=1)
        for place, alpha in enumerate(self.alphas):
            rejected = pvalues <= alpha
            self.rejections[place] += np.count_nonzero(rejected, axis=1)
            self.uncautioned_rejections[place] += np.count_nonzero(rejected & trusted, axis=1)
        present = ~np.isnan(statistics)
        count = np.count_nonzero(present, axis=1)
        with np.errstate(all="ignore"):  # a statistic may overflow; its moments are then null
            mean = np.where(present, statistics, 0).sum(axis=1) / np.maximum(count, 1)
            squares = (np.where(present, statistics - mean[:, None], 0) ** 2).sum(axis=1)
        self._add_moments(count, mean, squares)
        if self.truths is not None:
            self.estimates += estimates.sums_of(outputs, self.truths)

    def _add_moments(self, count: Any, mean: Floats, squares: Floats) -> None:
        """Merge in the moments of some more statistics, by the pairwise rule for variances."""
        with np.errstate(all="ignore"):
            share, shift = count / np.maximum(self.count + count, 1), mean - self.mean
            self.squares += squares + self.count * share * shift**2
            self.mean += share * shift
        self.count += count

    @staticmethod
    def height(n_levels: int, has_estimates: bool) -> int:
        """Return the number of rows in `to_array`."""
        return 4 + 2 * n_levels + _MOST_STATUSES + (estimates.N_SUMS if has_estimates else 0)

    def to_array(self) -> Floats:
        """Return the tally as a store keeps it: `height` x tests.

        The rows are the statistics' count, mean and squares; the uncautioned replicates; the
        rejections at each level; those among the uncautioned; the count of each status; and any
        sums of the estimates.
        """
        counts = self.uncautioned, self.rejections, self.uncautioned_rejections, self.statuses
        spare = np.zeros((_MOST_STATUSES - len(status.NAMES), len(self.count)))
        return np.vstack([self.count, self.mean, self.squares, *counts, spare, self.estimates])

    def add_arrays(self, arrays: Floats, levels: list[float]) -> None:
        """Add several blocks' `to_array`, which were counted at `levels`."""
        for count, mean, squares in arrays[:, :3]:
            self._add_moments(count, mean, squares)
        end = self.height(len(levels), has_estimates=False)
        for sums in arrays[:, end:]:
            self.estimates += sums
        counts = arrays[:, 3:end].sum(axis=0).astype(np.int64)
        places = [levels.index(alpha) for alpha in self.alphas]
        rejections, trusted, statuses = np.split(counts[1:], [len(levels), 2 * len(levels)])
        self.uncautioned += counts[0]
        self.rejections += rejections[places]
        self.uncautioned_rejections += trusted[places]
        self.statuses += statuses[: len(status.NAMES)]

    def rows(
        self, scenario: dict[str, Any], tests: list[str], nulls: list[bool | None]
    ) -> Iterator[Row]:
        """Yield a row for each test and level. `nulls` marks the true hypotheses."""
        for at, (test, null) in enumerate(zip(tests, nulls, strict=True)):
            figures: dict[str, Any] = {}
            if self.truths is not None:
                figures = estimates.figures_of(self.estimates[:, at], float(self.truths[at]))
            valid, *failures = self.statuses[:, at].tolist()
            count = int(self.count[at])
            for place, alpha in enumerate(self.alphas):
                yield Row(
                    scenario=scenario,
                    test=test,
                    alpha=alpha,
                    valid=valid,
                    failed=sum(failures),
                    null=null,
                    mean=finite(self.mean[at]) if count else None,
                    variance=finite(self.squares[at] / (count - 1)) if count > 1 else None,
                    failures=dict(zip(status.NAMES[1:], failures, strict=True)),
                    **_rate(int(self.rejections[place, at]), valid, alpha, bool(null)),
                    **self._without_cautions(place, at),
                    **figures,
                )

    def _without_cautions(self, place: int, at: int) -> dict[str, Any]:
        if not self.has_cautions:
            return {}
        trusted = int(self.uncautioned[at])
        rate, stderr = _share(int(self.uncautioned_rejections[place, at]), trusted)
        return {"uncautioned": trusted, "uncautioned_rate": rate, "uncautioned_stderr": stderr}


def _share(rejected: int, valid: int) -> tuple[Any, Any]:
    """Return a rate and its standard error, or None for both if no replicate is valid."""
    if not valid:
        return None, None
    rate = rejected / valid
    return rate, math.sqrt(rate * (1 - rate) / valid)


def _rate(rejected: int, valid: int, alpha: float, is_size: bool) -> dict[str, Any]:
    """Return a Row's rate, with the limits of Wilson (1927); and for a size, its likely range."""
    if not valid:
        return {}
    rate, stderr = _share(rejected, valid)
    pull = Z_95 * Z_95 / valid
    centre, reach = rate + pull / 2, Z_95 * math.sqrt(stderr**2 + pull / (4 * valid))
    figures = {"rate": rate, "stderr": stderr}
    figures["ci_low"] = (centre - reach) / (1 + pull) if rejected else 0.0
    figures["ci_high"] = (centre + reach) / (1 + pull) if rejected < valid else 1.0
    if is_size:
        reach = Z_95 * math.sqrt(alpha * (1 - alpha) / valid)
        figures |= {"likely_low": max(alpha - reach, 0.0), "likely_high": min(alpha + reach, 1.0)}
        figures["outside"] = abs(rate - alpha) > reach
    return figures
