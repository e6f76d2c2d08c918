"""An answer within a second or two, to show while a long exact run goes on."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from gofdist.errors import InputError
from gofdist.exact.fit_test.bracket import BracketPlan, Scope
from gofdist.exact.fit_test.survey import Survey
from gofdist.exact.plans.base import interval_words
from gofdist.exact.plans.options import ExactOptions
from gofdist.exact.plans.tallying import tally_plan
from gofdist.exact.tables.plan_facts import Facts
from gofdist.exact.tables.problem import Problem
from gofdist.prices import enumeration as prices
from gofdist.runtime.inline import run_inline

_DRAWS = 20_000
_USEFUL_WIDTH = 0.02  # of a bracket; a wider one gives way to draws


@dataclass
class FirstLook:
    """Logs a bracket or an estimate if it is wanted, and keeps them for the plan's facts."""

    problem: Problem
    options: ExactOptions
    is_wanted: bool
    interval: list[float] | None = None
    estimate: str | None = None

    def before_building(self, nodes: float) -> None:
        """A network that is far too large is given up at once, and so needs no first look."""
        is_long = nodes * prices.NODE_SECONDS > prices.LONG_RUN_SECONDS
        if self.is_wanted and is_long and nodes < self.options.memory:
            self._draw()

    def before_searching(self, survey: Survey, seconds: float) -> None:
        """If the search will take long, show a bracket, or draws if that is wide."""
        if not (self.is_wanted and seconds > prices.LONG_RUN_SECONDS):
            return
        with suppress(InputError):
            scope = Scope(None, self.options.memory, seconds=prices.LOOK_SECONDS, tasks=1)
            self.interval = run_inline(BracketPlan.make(survey, scope)).interval
        if self.interval is not None and self.interval[1] - self.interval[0] <= _USEFUL_WIDTH:
            _show(interval_words(self.interval, is_certain=True))
        elif self.estimate is None:
            self._draw(survey)

    def keep_in(self, facts: Facts) -> None:
        facts.first_interval, facts.first_estimate = self.interval, self.estimate

    def _draw(self, survey: Survey | None = None) -> None:
        options = ExactOptions(budget=2 * prices.LOOK_SECONDS, draws=_DRAWS, seed=self.options.seed)
        with suppress(InputError):
            source, tests = survey.walking() if survey else None, [self.problem.test or ""]
            plan = tally_plan(self.problem, tests, options, {}, source, whole_network=False)
            (drawn,) = run_inline(plan)
            if drawn.interval is not None:
                self.estimate = interval_words(drawn.interval, is_certain=False)
                _show(self.estimate)


def _show(words: str) -> None:
    logging.getLogger("gofdist").info("At a first look, %s.", words)
