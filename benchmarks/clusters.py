"""Made-up data whose subjects are dependent. The risks follow the model on average, as in GEE."""

import numpy as np
from planted import RISKS, Planted
from scipy.special import ndtri


def by_normals(correlation):
    """Normal variables with one correlation, cut at the risks: the bootstrap's own law."""

    def draw(rng, risk, cluster, data):
        shared = rng.normal(size=cluster.max() + 1)[cluster]
        latent = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=len(risk))
        return latent < ndtri(risk)

    return draw


def by_copying(share):
    """That share of the subjects use their cluster's own uniform number."""

    def draw(rng, risk, cluster, data):
        shared = rng.random(cluster.max() + 1)[cluster]
        return np.where(rng.random(len(risk)) < share, shared, rng.random(len(risk))) < risk

    return draw


def by_slopes(spread):
    """Each cluster has its own intercept, and its own effects of x and of treatment."""

    def draw(rng, risk, cluster, data):
        loads = np.array([np.full(len(risk), 0.3), spread * data["x"], spread * data["treated"]])
        shared = (loads * rng.normal(size=(3, cluster.max() + 1))[:, cluster]).sum(axis=0)
        latent = (shared + rng.normal(size=len(risk))) / np.sqrt(1 + (loads**2).sum(axis=0))
        return latent < ndtri(risk)

    return draw


def by_arm(rng, risk, cluster, data):
    """Each arm of each cluster has a shared normal of its own."""
    return by_normals(0.2)(rng, risk, 2 * cluster + data["treated"], data)


def by_extremes(rng, risk, cluster, data):
    """Only the clusters with an extreme covariate are dependent, and those strongly."""
    alike = by_normals(0.6)(rng, risk, cluster, data)
    return np.where(np.abs(data["level"]) > 1, alike, rng.random(len(risk)) < risk)


def by_time(correlation):
    """Visits that are less alike the further apart they are."""

    def draw(rng, risk, cluster, data):
        latent = rng.normal(size=len(risk))
        for i in np.flatnonzero(np.diff(cluster) == 0) + 1:
            latent[i] = correlation * latent[i - 1] + (1 - correlation**2) ** 0.5 * latent[i]
        return latent < ndtri(risk)

    return draw


def by_outbreak(rng, risk, cluster, data):
    """One cluster in seven has risks far above the others'."""
    raised = (
        np.minimum(risk, 1 - risk)
        * np.where(rng.random(cluster.max() + 1) < 1 / 7, 1, -1 / 6)[cluster]
    )
    return rng.random(len(risk)) < risk + raised


def by_rivalry(rng, risk, cluster, data):
    """Pairs, of whom one gains as the other loses."""
    shared = rng.normal(size=cluster.max() + 1)[cluster] * (-1) ** np.arange(len(risk))
    return 0.6 * shared + 0.8 * rng.normal(size=len(risk)) < ndtri(risk)


def clinics(sizes, draw, misfit=lambda data: 0, base=-0.5, link="logit", causes=()):
    """A covariate of the clinic, one of the subject, and a treatment."""

    def make(rng):
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        data = {
            "clinic": cluster,
            "level": rng.normal(size=len(sizes))[cluster],
            "x": rng.normal(size=len(cluster)),
            "treated": rng.integers(2, size=len(cluster)),
        }
        eta = base + 0.4 * data["level"] + 0.6 * data["x"] + 0.5 * data["treated"] + misfit(data)
        risk = RISKS[link](eta if link == "logit" else 0.6 * eta)
        data["y"] = draw(rng, risk, cluster, data).astype(int)
        options = {"clustered_by": "clinic", "link_function": link}
        return Planted(data, "y ~ level + x + treated", list(causes), options)

    return make


def litters(count=32, correlation=0.2, doses=(0, 1, 2, 4), bend=0.0, mean_size=12, rises=False):
    """Rows of counts whose risks follow a beta law. Without `doses`, each has its own."""

    def make(rng):
        dose = np.resize(doses, count) if doses else rng.uniform(0, 4, count)
        n, risk = (
            2 + rng.poisson(mean_size - 2, count),
            RISKS["logit"](0.5 * dose - 1.5 + bend * (dose - 2) ** 2),
        )
        if correlation:
            weight = 1 / (correlation * (0.1 + dose / 2 if rises else 1)) - 1
            risk = rng.beta(risk * weight, (1 - risk) * weight)
        data = {"dose": dose, "n": n, "y": rng.binomial(n, risk)}
        return Planted(data, "y/n ~ dose", [("dispersion",)], {"overdispersed": True})

    return make


def quasi_binomial(bend=0.0):
    """Forty rows of very unequal sizes, each with five times the binomial variance."""

    def make(rng):
        x, n = rng.normal(size=40), 10 + np.round(rng.lognormal(4, 1, 40)).astype(int)
        risk, weight = RISKS["logit"](0.5 * x - 0.5 + bend * x**2), (n - 1) / 4 - 1
        data = {"x": x, "n": n, "y": rng.binomial(n, rng.beta(risk * weight, (1 - risk) * weight))}
        return Planted(data, "y/n ~ x", [], {"overdispersed": True})

    return make


UNEQUAL = np.round(np.geomspace(2, 150, 30)).astype(int)
TRUE = {
    "8 clusters of 50": clinics([50] * 8, by_normals(0.2)),
    "12 of 40": clinics([40] * 12, by_normals(0.2)),
    "20 of 40": clinics([40] * 20, by_normals(0.25)),
    "40 of 15": clinics([15] * 40, by_normals(0.2)),
    "30 of sizes from 2 to 150": clinics(UNEQUAL, by_normals(0.2)),
    "One of 1,000 and 25 of 20": clinics([1000] + [20] * 25, by_normals(0.1)),
    "40 of 25, rare events": clinics([25] * 40, by_normals(0.2), base=-3.4),
    "150 of 4, strongly alike": clinics([4] * 150, by_normals(0.7)),
    "150 pairs": clinics([2] * 150, by_normals(0.6)),
    "150 pairs, negatively correlated": clinics([2] * 150, by_rivalry),
    "30 of 20, no dependence": clinics([20] * 30, by_normals(0)),
    "25 of 30, slopes that vary": clinics([30] * 25, by_slopes(0.5)),
    "12 of 100, slopes that vary": clinics([100] * 12, by_slopes(0.4)),
    "12 of 100, whose arms differ": clinics([100] * 12, by_arm),
    "30 of 25, only the extreme ones alike": clinics([25] * 30, by_extremes),
    "7 of 130 and 200 single subjects": clinics([130] * 7 + [1] * 200, by_normals(0.2)),
    "40 unequal rows with one dispersion": quasi_binomial(),
    "32 of 10, who copy each other": clinics([10] * 32, by_copying(0.5)),
    "35 of 20, with outbreaks": clinics([20] * 35, by_outbreak),
    "60 with 8 visits, alike in time": clinics([8] * 60, by_time(0.7)),
    "20 of 25, probit": clinics([25] * 20, by_normals(0.2), link="probit"),
    "20 of 25, cloglog": clinics([25] * 20, by_normals(0.2), link="cloglog"),
    "20 of 25, loglog": clinics([25] * 20, by_normals(0.2), link="loglog"),
    "32 litters at 4 doses": litters(),
    "32 litters, more alike at high doses": litters(rises=True),
    "30 litters at their own doses, likewise": litters(30, doses=None, rises=True),
    "12 litters, each at its own dose": litters(12, doses=None),
    "40 rows of 200, mildly overdispersed": litters(40, 0.02, doses=None, mean_size=200),
}
FALSE = {
    "A curve in a subject's covariate": clinics(
        [20] * 30, by_normals(0.2), lambda d: 0.3 * d["x"] ** 2
    ),
    "An interaction": clinics([20] * 30, by_normals(0.2), lambda d: 0.7 * d["x"] * d["treated"]),
    "A curve in a cluster's covariate": clinics(
        [20] * 30, by_normals(0.2), lambda d: 0.5 * d["level"] ** 2
    ),
}
FALSE["A curve in unequal rows with one dispersion"] = quasi_binomial(0.25)
LARGE = {
    "12 of 2,000": clinics([2000] * 12, by_normals(0.1)),
    "20 of 1,200, slopes that vary": clinics([1200] * 20, by_slopes(0.3)),
    "30 of 800, rare events": clinics([800] * 30, by_normals(0.2), base=-4.5),
    "10,000 pairs": clinics([2] * 10_000, by_normals(0.5)),
    "One of 10,000 and 120 of 100": clinics([10_000] + [100] * 120, by_normals(0.1)),
}
# Too large to refit, so that the scores are drawn.
LARGEST = {
    "12 of 3,000": clinics([3000] * 12, by_normals(0.1)),
    "20 of 1,800, slopes that vary": clinics([1800] * 20, by_slopes(0.3)),
    "30 of 1,200, rare events": clinics([1200] * 30, by_normals(0.2), base=-4.5),
    "18,000 pairs": clinics([2] * 18_000, by_normals(0.5)),
}
