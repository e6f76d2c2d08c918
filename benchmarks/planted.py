"""Made-up data sets, each with a known cause of misfit or with none."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, ndtr

RISKS = {
    "logit": expit,
    "probit": ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
}


@dataclass
class Planted:
    data: dict
    model: str
    causes: list  # each a kind, and the covariates in it
    options: dict = field(default_factory=dict)


def outcomes(rng, eta, link="logit", trials=1):
    return rng.binomial(trials, RISKS[link](eta))


def cohort(rng, n, n_others=0, correlation=0.0):
    """Age, a skewed marker, sex, and some standard normals. Also their part of the log odds."""
    shared = np.sqrt(correlation) * rng.normal(size=n)
    z = shared + np.sqrt(1 - correlation) * rng.normal(size=(2 + n_others, n))
    data = {"age": np.round(55 + 11 * z[0]), "marker": np.round(np.exp(1 + 0.8 * z[1]), 2) + 0.01}
    data["male"] = rng.integers(2, size=n)
    data |= {f"x{j}": z[2 + j].round(2) for j in range(n_others)}
    eta = 0.05 * (data["age"] - 55) + 0.5 * data["male"] + 0.25 * z[2:].sum(axis=0)
    return data, "y ~ " + " + ".join(data), eta


def with_effect(effect, causes, n=600, base=-0.7, **design):
    """A cohort whose log odds also hold `effect(data)`."""

    def make(rng):
        data, model, eta = cohort(rng, n, **design)
        return Planted(data | {"y": outcomes(rng, base + eta + effect(data))}, model, causes)

    return make


def log_of_marker(size):
    return lambda data: size * (np.log(data["marker"]) - 1)


def u_in_age(size):
    return lambda data: size * (((data["age"] - 55) / 11) ** 2 - 1)


def age_by_sex(size):
    return lambda data: size * (data["age"] - 55) / 11 * (data["male"] - 0.5)


def product(size, one, other):
    return lambda data: size * data[one] * data[other]


def both(one, other):
    return lambda data: one(data) + other(data)


def threshold(data):
    return 0.22 * np.maximum(data["age"] - 58, 0) - 0.05 * (data["age"] - 55)


def other_link(link, n):
    def make(rng):
        data, model, eta = cohort(rng, n, n_others=2)
        eta = 1.5 * eta + 0.1 * data["marker"] + (-1.2 if link == "cloglog" else -0.3)
        return Planted(data | {"y": outcomes(rng, eta, link)}, model, [("link",)])

    return make


def mistyped(count, n=400, n_others=0):
    """Ages that gained a zero, in subjects who had no event."""

    def make(rng):
        data, model, eta = cohort(rng, n, n_others)
        data["y"] = outcomes(rng, eta - 0.5)
        data["age"][rng.choice(np.flatnonzero(data["y"] == 0), count, replace=False)] *= 10
        return Planted(data, model, [("record",)])

    return make


def mistyped_and_curved(rng):
    data, model, eta = cohort(rng, 800)
    data["y"] = outcomes(rng, eta - 0.7 + log_of_marker(1.6)(data))
    data["age"][rng.choice(np.flatnonzero(data["y"] == 0))] *= 10
    return Planted(data, model, [("record",), ("curve", "marker")])


def site_left_out(rng):
    data, model, eta = cohort(rng, 600)
    site = rng.integers(5, size=600)
    data |= {"site": np.array(list("ABCDE"))[site]}
    data["y"] = outcomes(rng, eta - 0.7 + np.array([-0.8, -0.3, 0, 0.3, 0.8])[site])
    return Planted(data, model, [("omitted", "site")], {"by": "site"})


def doses(rng, eta_of, causes, link="logit", trials=150):
    """Eight doses in each of three strains, as rows of counts."""
    dose, strain = np.tile(np.arange(1.0, 9), 3), np.repeat(np.arange(3), 8)
    data = {"dose": dose, "strain": np.array(list("PQR"))[strain], "n": np.full(24, trials)}
    data["y"] = outcomes(rng, eta_of(dose, strain), link, trials)
    return Planted(data, "y/n ~ dose + strain", causes)


def grouped_link(rng):
    return doses(rng, lambda dose, strain: 0.6 * dose + 0.4 * strain - 3.6, [("link",)], "cloglog")


def grouped_slopes(rng):
    cause = ("interaction", "dose", "strain")
    return doses(rng, lambda dose, strain: (0.3 + 0.15 * strain) * (dose - 4.5), [cause])


def grouped_log(rng):
    cause = ("curve", "dose")
    return doses(rng, lambda dose, strain: 1.5 * np.log(dose) + 0.4 * strain - 2.4, [cause])


def grouped_swap(rng):
    """One row gives those who were spared in place of those who were not."""
    planted = doses(rng, lambda dose, strain: 0.4 * dose + 0.3 * strain - 2.2, [("record",)])
    row = rng.choice([0, 1, 7, 8, 14, 15, 22, 23])
    planted.data["y"][row] = 150 - planted.data["y"][row]
    return planted


def matched(effect, causes):
    def make(rng):
        x, z = rng.normal(size=(2, 250, 4))
        case = (0.5 * x + 0.4 * z + effect(x, z) + rng.gumbel(size=x.shape)).argmax(axis=1)
        data = {"x": x.ravel(), "z": z.ravel(), "y": np.eye(4)[case].ravel()}
        data["set"] = np.repeat(range(250), 4)
        return Planted(data, "y ~ x + z", causes, {"strata": "set"})

    return make


def external(surprises):
    def make(rng):
        risk = expit(rng.normal(-1, 1, 400))
        y = rng.binomial(1, risk)
        if surprises:
            risk[np.flatnonzero(y)[0]] = 1e-5
        causes = [("record",)] if surprises else []
        return Planted({"risk": risk, "y": y}, "y ~ risk", causes, {"external": True})

    return make


IN_MARKER, IN_AGE = ("curve", "marker"), ("curve", "age")
BY_SEX, X0_X1, X0_X2 = (
    ("interaction", *pair) for pair in (("age", "male"), ("x0", "x1"), ("x0", "x2"))
)
STRONG = {
    "A log": with_effect(log_of_marker(1.6), [IN_MARKER], n=1500),
    "A U shape": with_effect(u_in_age(0.5), [IN_AGE]),
    "A threshold": with_effect(threshold, [IN_AGE], n=1000),
    "An interaction": with_effect(age_by_sex(1.1), [BY_SEX]),
    "The cloglog link": other_link("cloglog", 4000),
    "The loglog link": other_link("loglog", 4000),
    "A mistyped age": mistyped(1),
    "Two mistyped ages": mistyped(2),
    "A site, given to `--by`": site_left_out,
    "Two interactions": with_effect(
        both(product(0.5, "x0", "x1"), product(0.5, "x0", "x2")), [X0_X1, X0_X2], 800, n_others=3
    ),
    "A U shape and an interaction": with_effect(
        both(u_in_age(0.4), product(0.5, "x0", "x1")), [IN_AGE, X0_X1], 800, n_others=2
    ),
    "A log and a mistyped age": mistyped_and_curved,
    "A U shape; covariates correlated 0.7": with_effect(
        u_in_age(0.5), [IN_AGE], 1000, n_others=2, correlation=0.7
    ),
    "An interaction; correlated 0.7": with_effect(
        product(0.5, "x0", "x1"), [X0_X1], 1000, n_others=2, correlation=0.7
    ),
    "A U shape; ten covariates": with_effect(u_in_age(0.5), [IN_AGE], 800, n_others=7),
    "An interaction; ten covariates": with_effect(
        product(0.55, "x0", "x1"), [X0_X1], 800, n_others=7
    ),
    "A mistyped age; ten covariates": mistyped(1, 600, n_others=7),
    "Grouped: a log": grouped_log,
    "Grouped: slopes that differ": grouped_slopes,
    "Grouped: the cloglog link": grouped_link,
    "Grouped: one row reversed": grouped_swap,
    "Rare events: a log": with_effect(log_of_marker(1.5), [IN_MARKER], 4000, base=-4.5),
    "Rare events: an interaction": with_effect(age_by_sex(1.1), [BY_SEX], 4000, base=-4),
    "Matched sets: a U shape": matched(lambda x, z: 0.35 * x**2, [("curve", "x")]),
    "Matched sets: an interaction": matched(lambda x, z: 0.5 * x * z, [("interaction", "x", "z")]),
    "External risks: one surprise": external(surprises=True),
}
WEAK = {
    "A log": with_effect(log_of_marker(1.0), [IN_MARKER], n=400),
    "A U shape": with_effect(u_in_age(0.25), [IN_AGE], n=400),
    "An interaction": with_effect(age_by_sex(0.55), [BY_SEX], n=400),
    "The cloglog link": other_link("cloglog", 800),
    "The probit link": other_link("probit", 8000),
    "An interaction; correlated 0.7": with_effect(
        product(0.22, "x0", "x1"), [X0_X1], 600, n_others=2, correlation=0.7
    ),
    "An interaction; ten covariates": with_effect(
        product(0.3, "x0", "x1"), [X0_X1], 600, n_others=7
    ),
}
TRUE = {
    "A cohort": with_effect(lambda data: 0, [], 300),
    "Ten covariates": with_effect(lambda data: 0, [], 400, n_others=7),
    "Rare events": with_effect(lambda data: 0, [], 1000, base=-3.8),
    "Grouped": lambda rng: doses(rng, lambda dose, strain: 0.4 * dose + 0.3 * strain - 2.2, []),
    "External risks": external(surprises=False),
}
