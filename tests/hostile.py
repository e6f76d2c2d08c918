"""Seeded data on which something is badly wrong, and the ways in which answers must agree.

`disagreements(seed)` runs every conditional command on one design, exactly where that is quick and
by draws. The tests run a few designs, and benchmarks/sweep.py runs thousands.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import special

import gofdist

ERRORS = 5  # standard errors, which chance alone passes about once in a million
BUDGET = 0.5  # seconds for each answer, so that the draws are few and strained
OVERWHELMING = 1e-10


@dataclass
class Design:
    data: dict
    model: str
    options: dict = field(default_factory=dict)


def grouped(rng, trials, columns, log_odds):
    events = rng.binomial(trials, special.expit(log_odds))
    return Design({"y": events, "n": trials, **columns}, "y/n ~ " + " + ".join(columns))


def covariates(rng, size, most=3):
    columns = {"x": rng.integers(0, rng.choice([6, 12, 40]), size)}
    for name in "abc"[: rng.integers(0, most + 1)]:
        columns[name] = rng.integers(0, rng.choice([2, 4, 10]), size)
    return columns


def standard(values):
    return (values - values.mean()) / max(values.std(), 1e-9)


def rare_events(rng):
    size = rng.integers(10, 50)
    columns, outbreaks = covariates(rng, size), rng.random(size) < rng.choice([0, 0.05, 0.15])
    log_odds = -4.5 + rng.normal(0, 0.7) * standard(columns["x"]) + rng.uniform(2, 5) * outbreaks
    return grouped(rng, rng.integers(5, 60, size), columns, log_odds)


def gross_misfit(rng):
    size = rng.integers(7, 22)
    columns = covariates(rng, size, most=2)
    x = standard(columns["x"])
    log_odds = rng.choice([0.3, 1, 2]) * (x**2 - 1) + rng.normal(0, rng.choice([0, 0.5, 2]), size)
    return grouped(rng, rng.integers(2, rng.choice([8, 40]), size), columns, log_odds + x)


def near_separation(rng):
    size = rng.integers(15, 70)
    columns = covariates(rng, size, most=2)
    design = grouped(rng, rng.integers(1, 4, size), columns, 6 * standard(columns["x"]))
    for stray in rng.choice(size, rng.integers(0, 3), replace=False):
        design.data["y"][stray] = design.data["n"][stray] - design.data["y"][stray]
    return design


def wild_covariates(rng):
    size = rng.integers(12, 60)
    columns = covariates(rng, size, most=2)
    columns["x"] = np.ceil(rng.lognormal(1.3, 1.2, size)).astype(int)
    columns["x"][0] *= rng.choice([1, 30])
    log_odds = -2.5 + rng.choice([0, 0.8, 1.6]) * np.log(columns["x"])
    return grouped(rng, rng.integers(1, rng.choice([2, 25]), size), columns, log_odds)


def tiny_strata(rng):
    sets = np.repeat(np.arange(rng.integers(8, 60)), rng.integers(2, 5))
    columns = covariates(rng, len(sets), most=1)
    x = standard(columns["x"])
    log_odds = rng.normal(size=len(sets))[sets] + rng.choice([0, 1, 4]) * x
    design = grouped(rng, np.ones(len(sets), int), columns, log_odds + rng.choice([0, 2]) * x**2)
    return Design(design.data | {"set": sets}, design.model, {"strata": "set"})


def one_huge_group(rng):
    size = rng.integers(6, 16)
    columns, trials = covariates(rng, size, most=1), rng.integers(2, 15, size)
    trials[0] = rng.choice([300, 4000, 50_000])
    log_odds = rng.normal(-1, 1) + rng.choice([0, 1]) * standard(columns["x"])
    log_odds[0] += rng.choice([0, 1, 4])
    return grouped(rng, trials, columns, log_odds)


def strong_agreement(rng):
    """A cross-table of two raters."""
    levels = rng.integers(2, 8)
    shares = rng.dirichlet(np.full(levels, rng.choice([1, 10])))
    means = np.outer(shares, shares) + rng.choice([0.1, 0.5, 5]) * np.diag(shares)
    return rng.poisson(means / means.sum() * rng.choice([20, 60, 400]))


KINDS = [
    rare_events,
    gross_misfit,
    strong_agreement,
    near_separation,
    wild_covariates,
    tiny_strata,
    one_huge_group,
]


class Audit:
    """What was compared, and what disagreed."""

    def __init__(self):
        self.compared, self.faults = Counter(), []

    def require(self, rule, holds, *figures):
        self.compared[rule] += 1
        if not holds:
            self.faults.append((rule, *figures))

    def drawn_against(self, what, drawn, low, high):
        """The truth is known to lie from `low` to `high`."""
        if drawn.pvalue is None:
            return
        if drawn.is_bound:
            self.require(f"{what}: a bound holds", low <= drawn.pvalue, low, drawn.pvalue)
            return
        reach = ERRORS * (drawn.stderr or 0) + 1e-9
        holds = low - reach <= drawn.pvalue <= high + reach
        self.require(f"{what}: within its error", holds, low, high, drawn.pvalue, drawn.stderr)

    def against_large_sample(self, what, result, large_sample):
        """An answer that says "cannot tell" is counted, and is no fault."""
        if large_sample >= OVERWHELMING:
            return
        is_seen = result.pvalue is not None and result.pvalue <= 0.05
        if not is_seen and (result.status != "ok" or result.is_bound):
            self.compared[f"{what}: cannot tell of overwhelming evidence"] += 1
        else:
            self.require(f"{what}: overwhelming evidence is seen", is_seen, result.pvalue)

    def enough_draws(self, what, result):
        if result.n_effective is not None and result.n_effective < 50:
            holds = result.pvalue is None or result.is_bound
            self.require(f"{what}: few draws give no estimate", holds, result.n_effective)


def answers(function, *arguments, **options):
    """By `auto`, and by each way of drawing that takes these data."""
    found = []
    for method in ("auto", "weighted", "sample"):
        with suppress(gofdist.InputError):
            found.append(function(*arguments, method=method, budget=BUDGET, **options))
    return found


def audit_test(audit, what, results, large_sample):
    for result in results:
        audit.against_large_sample(what, result, large_sample)
        audit.enough_draws(what, result)
    known = [result for result in results if result.n_draws is None and result.pvalue is not None]
    for truth in known[:1]:
        for drawn in results[1:]:
            audit.drawn_against(what, drawn, *(truth.interval or [truth.pvalue] * 2))


def audit_table(audit, table, test, seed):
    results = answers(gofdist.fisher_test, table, test=test, seed=seed)[:2]
    is_trusted = results and min(cell.expected for cell in results[0].cells) >= 5
    audit_test(audit, "fisher", results, results[0].chi_square.pvalue if is_trusted else 1)


def audit_fit(audit, design, test, seed):
    arguments, options = (design.data, design.model), design.options | {"seed": seed}
    trusted = {}
    with suppress(gofdist.InputError):
        checked = gofdist.check(*arguments, **options)
        trusted = {t.test: t.pvalue for t in checked.tests if t.status == "ok" and not t.caution}
        least = min(trusted.get(name, 1) for name in ("stukel_score", "pearson"))
        conditional = gofdist.check(
            *arguments, test=["overall"], conditional=True, budget=BUDGET, **options
        )
        for overall in (checked.overall, conditional.overall):
            audit.against_large_sample("check", overall, least)
            if overall.pvalue is not None and overall.n_draws is not None:
                audit.require("check: a verdict has draws", overall.n_draws >= 50, overall.n_draws)
    results = answers(gofdist.exact_test, *arguments, test=test, **options)
    audit_test(audit, "exact", results, trusted.get(test, 1))


def audit_term(audit, design, seed):
    options = design.options | {"term": "x", "seed": seed}
    results = answers(gofdist.exact_coefficients, design.data, design.model, **options)
    terms = [result["x"] for result in results]
    for term in terms:
        shown = term.leading
        if None not in (shown.pvalue, shown.ci_low, shown.ci_high):
            holds = (shown.ci_low > 0 or shown.ci_high < 0) == (shown.pvalue <= 0.05)
            holds |= 0 in (shown.ci_low, shown.ci_high) and abs(shown.pvalue - 0.05) < 1e-12
            audit.require("term: limits agree", holds, shown.pvalue, shown.ci_low, shown.ci_high)
        if term.status == "ok":
            audit.enough_draws("term", term)
            if shown is term and not term.blindness:  # which says why it cannot tell
                audit.against_large_sample("term", term, term.approximate.pvalue or 1)
    if terms and terms[0].method == "network" and (exact := terms[0]).status == "ok":
        for drawn in terms[1:]:
            low = 0 if exact.is_bound else exact.pvalue
            audit.drawn_against("term", drawn, low, exact.pvalue)
            for key in {"estimate", "ci_low", "ci_high"} & set(drawn.stderrs):
                gap, error = abs(getattr(drawn, key) - getattr(exact, key)), drawn.stderrs[key]
                audit.require(
                    "term: a limit is within its error", gap <= ERRORS * error, gap, error
                )


def audit_residuals(audit, design, seed):
    options = design.options | {"seed": seed}
    results = answers(gofdist.exact_residuals, design.data, design.model, **options)
    for result in results:
        rows = [row for row in result.patterns if 5 <= row.fitted <= row.trials - 5]
        least = min((row.pvalue_normal or 1 for row in rows), default=1)
        audit.against_large_sample("outlier", result.outlier, least * len(result.patterns))
    if results and (exact := results[0]).method == "network":
        for drawn in results[1:]:
            pairs = zip(exact.patterns, drawn.patterns, strict=True)
            for what, truth, estimate in [
                ("outlier", exact.outlier, drawn.outlier),
                *(("pattern", *pair) for pair in pairs),
            ]:
                audit.drawn_against(
                    what, estimate, 0 if truth.is_bound else truth.pvalue, truth.pvalue
                )


def disagreements(seed):
    rng, audit = np.random.default_rng(seed), Audit()
    kind = KINDS[seed % len(KINDS)]
    design = kind(rng)
    if kind is strong_agreement:
        audit_table(audit, design, rng.choice(["probability", "deviance", "pearson"]).item(), seed)
        return audit
    test = rng.choice(["probability", "deviance", "pearson", "stukel_score"]).item()
    audit_fit(audit, design, test, seed)
    audit_term(audit, design, seed)
    audit_residuals(audit, design, seed)
    return audit
