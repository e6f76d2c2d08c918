"""One scale for every kind of mend: twice the log of a rough Bayes factor, less a charge.

The charge is for the search among its kind. A mend *pays* if that is positive.
Only the order of the causes rests on it, and no p-value.
"""

import math
from dataclasses import dataclass

from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.overall.result import Mend

CLOSE = 4.0  # odds of about 7 to 1, under which two causes are not told apart


@dataclass(frozen=True, eq=False)
class Tried:
    """A mend that was fitted."""

    mend: Mend
    after: Trial | None  # None where the evidence is that of a score
    gain: float  # the fall in deviance
    df: float  # that it adds
    charge: float
    evidence: float
    is_plausible: bool  # whether it would be significant, had it been the only one tried
    inflation: float = 1.0  # by dependence, which the gain has been divided by

    @property
    def is_saturating(self) -> bool:
        is_term = self.mend.change is not None
        return is_term and self.after is not None and self.after.freedom <= 0

    @property
    def offered(self) -> Trial | None:
        """The mended model. A saturated one fits anything, and so is no mend."""
        return self.after if self.after is not None and not self.is_saturating else None


def support(gain: float, df: float) -> float:
    """What a fall in deviance says for added coefficients, if their prior is the most favourable.

    A mend that adds none, such as another link, has its whole gain.
    """
    if df <= 0:
        return gain
    return gain - df - df * math.log(gain / df) if gain > df else 0.0


def search_charge(n_alike: float) -> float:
    """For having picked the best of so many."""
    return 2 * math.log(n_alike)
