"""The data and settings of one `check`, with what is worked out from them more than once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gofdist.checks.battery.bootstrap import Bootstrap
from gofdist.checks.battery.calls import TestCall, parse_test
from gofdist.checks.battery.context import DEFAULT_DRAWS
from gofdist.checks.diagnosis.trial import Trial
from gofdist.checks.nulls.too_few import FEWEST_DRAWS
from gofdist.checks.overall import OVERALL
from gofdist.checks.overall.between_rows import FEWEST_BESIDE, BetweenRows
from gofdist.checks.overall.findings import Candidate, candidates
from gofdist.checks.overall.probed import Probed
from gofdist.data.patterns import Patterns
from gofdist.model.fit import Fit
from gofdist.model.strata import StrataFit


@dataclass(frozen=True, eq=False)
class Subject:
    """Nothing is computed until it is asked for, so that a finished store opens at once."""

    patterns: Patterns
    settings: Mapping[str, Any]

    @property
    def external(self) -> bool:
        return self.settings["external"]

    @property
    def conditional(self) -> bool:
        return self.settings["conditional"]

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    @property
    def wants_verdict(self) -> bool:
        return OVERALL in self.settings["test"]

    @property
    def wants_bootstrap(self) -> bool:
        return self.settings.get("bootstrap", False)

    @property
    def n_draws(self) -> int:
        """For all that refits. With --conditional, --draws is for the tables."""
        if self.conditional or self.settings["draws"] is None:
            return DEFAULT_DRAWS
        return max(self.settings["draws"], FEWEST_DRAWS)

    @property
    def n_verdict_draws(self) -> int:
        return max(self.n_draws, FEWEST_BESIDE) if self.between_rows else self.n_draws

    @cached_property
    def between_rows(self) -> BetweenRows | None:
        return None if self.external else BetweenRows.of(self.patterns, self.seed)

    @cached_property
    def calls(self) -> list[TestCall]:
        """The tests other than the verdict."""
        return [parse_test(text) for text in self.settings["test"] if text != OVERALL]

    @cached_property
    def trial(self) -> Trial:
        return Trial(self.patterns, self.external)

    @property
    def fit(self) -> Fit | StrataFit:
        return self.trial.fit

    @property
    def probed(self) -> Probed:
        """Raises `Undefined` if the data have no verdict."""
        return self.trial.probed

    @cached_property
    def candidates(self) -> list[Candidate]:
        return candidates(self.probed)

    @cached_property
    def bootstrap(self) -> Bootstrap | None:
        return Bootstrap.of(self.patterns, self.calls, self.external)
