"""Conditional inference by listing every table, in whole numbers. Shares no code with gofdist."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np


@dataclass
class Case:
    """Rows are kept apart by `row`, so they are the patterns."""

    covariates: np.ndarray  # whole numbers
    events: np.ndarray
    trials: np.ndarray
    intercept: bool = True
    strata: np.ndarray | None = None
    unit: float = 1  # the data hold covariates / unit

    @property
    def names(self):
        return [f"x{j}" for j in range(self.covariates.shape[1])]

    @property
    def design(self):
        if self.strata is not None:
            return np.hstack([self.strata[:, None] == np.unique(self.strata), self.covariates])
        return np.hstack([np.ones((len(self.trials), int(self.intercept)), int), self.covariates])

    def call(self, function, **options):
        data = dict(zip(self.names, self.covariates.T / self.unit, strict=True))
        data |= {"y": self.events, "n": self.trials, "row": np.arange(len(self.trials))}
        if self.strata is not None:
            data["s"], options["strata"] = self.strata, "s"
        model = "y/n ~ " + " + ".join([str(int(self.intercept)), *self.names])
        return function(data, model, by="row", **options)

    def tables(self, design=None):
        design = self.design if design is None else design
        every = np.array(list(itertools.product(*(range(n + 1) for n in self.trials))))
        return every[(every @ design == self.events @ design).all(axis=1)]

    def weight(self, table):
        return math.prod(map(math.comb, self.trials.tolist(), table.tolist()))

    def fitted(self):
        design, eta = self.design.astype(float), np.zeros(len(self.trials))
        for _ in range(60):
            risk = 1 / (1 + np.exp(-eta))
            root = np.sqrt(self.trials * np.maximum(risk * (1 - risk), 1e-12))
            response = (self.events - self.trials * risk) / root
            step = design @ np.linalg.lstsq(design * root[:, None], response, rcond=None)[0]
            eta = np.clip(eta + step / max(1, np.abs(step).max() / 3), -300, 300)
        return 1 / (1 + np.exp(-eta))

    def extremeness(self, test, tables):
        if test == "probability":
            return [-self.weight(table) for table in tables]
        if test == "deviance":  # the rest of the deviance is the same for every table
            counts = np.hstack([tables, self.trials - tables]).tolist()
            return [math.prod(count**count for count in row) for row in counts]
        risk = self.fitted()
        varying = np.ptp(tables, axis=0) > 0
        variance = (self.trials * risk * (1 - risk))[varying]
        return ((tables - self.trials * risk)[:, varying] ** 2 / variance).sum(axis=1).tolist()

    def exact(self, test):
        tables = self.tables()
        return tally(self, tables, self.extremeness(test, tables))


def tally(case, tables, values):
    """Whole numbers tie only when they are equal."""
    observed = values[(tables == case.events).all(axis=1).argmax()]
    margin = 0 if isinstance(observed, int) else 1e-8 * max(1, abs(observed))
    weights = [case.weight(table) for table in tables]
    tail = [w for w, value in zip(weights, values, strict=True) if value >= observed - margin]
    tied = [w for w, value in zip(weights, values, strict=True) if abs(value - observed) <= margin]
    return {
        "pvalue": float(Fraction(sum(tail), sum(weights))),
        "mid_pvalue": float(Fraction(2 * sum(tail) - sum(tied), 2 * sum(weights))),
        "n_tables": len(tables),
        "n_less_extreme": len(tables) - len(tail),
        "status": "no_information" if len(tied) == len(tables) else "ok",
    }


def random_case(seed):
    """Small, with ties, zero cells, separation, negative covariates, or no intercept."""
    rng = np.random.default_rng(seed)
    while True:
        size = rng.integers(4, 9)
        trials = rng.integers(1, rng.choice([2, 4, 7]), size, endpoint=True)
        trials[:] = trials[0] if rng.random() < 0.3 else trials
        covariates = rng.integers(-rng.integers(3), 3, (size, rng.integers(0, 3)))
        intercept = not covariates.size or rng.random() < 0.75
        slopes = rng.normal(0, rng.choice([0.3, 0.3, 3]), covariates.shape[1])
        risk = 1 / (1 + np.exp(-covariates @ slopes - rng.normal(0, 0.7, size)))
        strata = np.arange(size) // 3 if intercept and rng.random() < 0.15 else None
        unit = rng.choice([1, 10, 4, 1e-3])
        case = Case(covariates, rng.binomial(trials, risk), trials, intercept, strata, unit)
        full_rank = np.linalg.matrix_rank(case.design) == case.design.shape[1] < size
        if full_rank and np.prod(trials + 1.0) <= 30_000:
            return case


def many_strata_case(seed):
    """Twelve small strata: enough to be kept as blocks, not columns."""
    rng = np.random.default_rng(seed)
    sizes = np.array([2] * 10 + [3] * 2)
    strata = np.repeat(np.arange(12), rng.permutation(sizes))
    events = np.concatenate([rng.permutation(n) == 0 for n in np.bincount(strata)]).astype(int)
    covariates = rng.integers(-1, 3, (len(strata), 2))
    return StrataCase(covariates, events, np.ones(len(strata), int), True, strata)


class StrataCase(Case):
    def tables(self, design=None):
        design = self.design if design is None else design
        each = [np.eye(n, dtype=int) for n in np.bincount(self.strata)]
        every = np.array([np.concatenate(rows) for rows in itertools.product(*each)])
        return every[(every @ design == self.events @ design).all(axis=1)]
