"""A p-value from independent draws, with or without weights, and its Monte Carlo error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gofdist.formatting import rounded_up

CONFIDENCE = 0.99
GOAL = 0.002  # the standard error at which drawing stops
_GOAL_SHARE = 1 / 20  # or this share of the p-value, if that is less
_TINY_PVALUE = 1e-4  # a smaller one has the same goal
_FEWEST_EFFECTIVE = 50  # draws, for their spread to measure the error
_HEAVIEST_SHARE = 0.05  # of the total weight, which one draw may carry
_OUTWEIGHS_HEAVIEST = 10  # the observed table dwarfs the draws at so many times the heaviest,
_OUTWEIGHS_TOTAL = 0.01  # or at this share of their total


def sampled_pvalue(extreme: float, draws: float) -> tuple[float, float]:
    """The p-value (extreme + 1) / (draws + 1), and its standard error.

    The observed table counts as one more draw, so the value is valid and never 0.
    """
    pvalue, inner = (extreme + 1) / (draws + 1), (extreme + 1) / (draws + 2)
    return pvalue, math.sqrt(inner * (1 - inner) / draws)


def confidence_interval(extreme: float, draws: float) -> list[float]:
    """Clopper and Pearson's 99% interval for a probability, from `extreme` of `draws`."""
    from scipy.special import betaincinv

    miss = (1 - CONFIDENCE) / 2
    low = betaincinv(extreme, draws - extreme + 1, miss) if extreme > 0 else 0.0
    high = betaincinv(extreme + 1, draws - extreme, 1 - miss) if extreme < draws else 1.0
    return [float(low), float(high)]


def goal_for(pvalue: float) -> float:
    """The standard error that is small enough for a p-value of this size."""
    return min(GOAL, _GOAL_SHARE * max(pvalue, _TINY_PVALUE))


class Tail(NamedTuple):
    """An estimated tail probability, with its Monte Carlo error."""

    pvalue: float
    stderr: float
    extreme: float  # the counts of unweighted draws that would be as precise
    draws: float

    @property
    def interval(self) -> list[float]:
        low, high = confidence_interval(self.extreme, self.draws)
        return [low, max(high, self.pvalue)]


@dataclass(frozen=True)
class Weights:
    """A summary of the importance weights of some draws, from which any tail's estimate follows.

    For unweighted draws, `total` and `squares` are both their number.
    """

    total: float
    squares: float  # the sum of the squared weights
    heaviest: float = 1.0
    observed: float = 1.0  # what the observed table would weigh, had it been drawn
    may_miss_mass: bool = False  # whether that weight may stand for a likely part of the set

    @property
    def n_effective(self) -> float:
        """Kish's effective number of draws."""
        return self.total**2 / self.squares if self.squares else 0.0

    @property
    def are_equal(self) -> bool:
        return self.heaviest == self.observed == 1 and self.total == self.squares

    @property
    def unseen(self) -> float:
        """The weight of one more draw, as heavy as there is reason to fear."""
        return self.observed if self.may_miss_mass else self.heaviest

    @property
    def are_dominated(self) -> bool:
        """Whether a few weights carry so much that the spread of all says little of the error."""
        few = self.n_effective < _FEWEST_EFFECTIVE or self.unseen > _HEAVIEST_SHARE * self.total
        return few and not self.are_equal

    @property
    def miss_observed(self) -> bool:
        """Whether the observed table dwarfs the draws: they seldom go where it lies."""
        tolerated = min(_OUTWEIGHS_HEAVIEST * self.heaviest, _OUTWEIGHS_TOTAL * self.total)
        return self.observed > max(self.heaviest, tolerated)

    @property
    def added(self) -> float:
        """The weight with which the observed table counts as one more draw (Harrison 2012).

        One that dwarfs the draws would carry the estimate to 1, whatever the truth. It then counts
        as one effective draw, and the error allows for one `unseen`.
        """
        return self.squares / self.total if self.miss_observed else self.observed

    def tail(self, weight: float, squares: float) -> Tail:
        """Estimate a tail, from the sums of the weights in it and of their squares."""
        if self.are_equal:
            pvalue, stderr = sampled_pvalue(weight, self.total)
            return Tail(pvalue, stderr, extreme=weight, draws=self.total)
        whole, share = self.total + self.added, min(1.0, weight / self.total)
        pvalue = min(1.0, (weight + self.added) / whole)
        feared = self.unseen if self.miss_observed else self.observed
        spread = (squares + feared**2) * (1 - pvalue) ** 2
        spread += max(0.0, self.squares - squares) * pvalue**2
        # Never more precise than the effective draws: the tail's heavy weights may be yet to come.
        _, least = sampled_pvalue(share * self.n_effective, self.n_effective)
        stderr = max(least, math.sqrt(spread) / whole)
        draws = self.n_effective * (least / stderr) ** 2
        return Tail(pvalue, stderr, extreme=share * draws, draws=draws)

    def half_tie(self, tied: float) -> float:
        """What a mid-p value lacks of the p-value, where the ties have this weight."""
        return (tied + self.added) / 2 / (self.total + self.added)

    def only_bound(self, weight: float) -> bool:
        """Whether a tail of this weight has no estimate whose error can be stated."""
        return weight == 0 or self.are_dominated

    def upper_limit(self, weight: float) -> float:
        """An upper confidence limit for a tail of this weight, rounded up to two digits.

        With weights, it allows for one more draw in the tail, as heavy as any may be.
        """
        share, draws = min(1.0, weight / self.total), self.n_effective
        unseen = 0.0 if self.are_equal else max(self.unseen, self.added) / self.total
        return rounded_up(min(1.0, confidence_interval(share * draws, draws)[1] + unseen))
