"""The distributions of covariates. Each draws a matrix with a row for each replicate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofdist.arrays import Floats
from gofdist.errors import InputError
from gofdist.numerics import streams
from gofdist.numerics.compiled import kernel

_MOST_COUNT = 1e15


@kernel
def _fill_uniform(key: streams.Words, first: int, out: Floats) -> None:
    for row in range(len(out)):
        state = streams.open_stream(key, first + row)
        for i in range(out.shape[1]):
            out[row, i] = streams.uniform(state)


@kernel
def _fill_gamma(key: streams.Words, first: int, shapes: Floats) -> None:
    """Replace each positive shape by a gamma draw. Row r has the stream of replicate first + r."""
    for row in range(len(shapes)):
        state = streams.open_stream(key, first + row)
        for i in range(shapes.shape[1]):
            if shapes[row, i] > 0:
                shapes[row, i] = streams.gamma(state, shapes[row, i])


@kernel
def _fill_binomial(key: streams.Words, first: int, trials: Floats, risks: Floats) -> None:
    """Replace each number of trials by a binomial draw, or by NaN if a parameter is NaN."""
    for row in range(len(trials)):
        state = streams.open_stream(key, first + row)
        for i in range(trials.shape[1]):
            valid = trials[row, i] >= 0 and risks[row, i] >= 0
            count = streams.binomial(state, trials[row, i], risks[row, i]) if valid else np.nan
            trials[row, i] = count


@kernel
def _fill_poisson(key: streams.Words, first: int, means: Floats) -> None:
    """Replace each mean by a count of Poisson arrivals. One gamma draw skips many at a time."""
    for row in range(len(means)):
        state = streams.open_stream(key, first + row)
        for i in range(means.shape[1]):
            left, count = means[row, i], 0.0 * means[row, i]  # NaN stays NaN
            while left > 0:
                arrivals = np.floor(0.875 * left) + 1
                time = streams.gamma(state, arrivals)
                if time < left:
                    count += arrivals
                else:
                    count += streams.binomial(state, arrivals - 1, left / time)
                left -= time
            means[row, i] = count


@dataclass(frozen=True)
class Source:
    """The random numbers of one column, for a run of replicates. Each replicate has its stream."""

    identity: tuple[Any, ...]  # the seed, the scenario's values and the column's name
    first: int  # the first replicate's number
    shape: tuple[int, int]  # replicates, rows

    def _fill(self, fill: Callable[..., None], *parameters: Any, part: int = 0) -> Floats:
        """Run a kernel that overwrites its first parameter, if it has one, with the draws.

        `part` tells apart the streams of a column that needs several.
        """
        out = np.empty(self.shape)
        if parameters:
            out[...] = parameters[0]
        fill(streams.key_of(*self.identity, part), self.first, out, *parameters[1:])
        return out

    def uniform(self) -> Floats:
        return self._fill(_fill_uniform)

    def normal(self, part: int = 0) -> Floats:
        return self._fill(streams.fill_normal, part=part)

    def gamma(self, shape: Any, part: int = 0) -> Floats:
        return self._fill(_fill_gamma, shape, part=part)

    def binomial(self, trials: Any, risk: Any) -> Floats:
        return self._fill(_fill_binomial, trials, np.broadcast_to(risk, self.shape) + 0.0)

    def poisson(self, mean: Any) -> Floats:
        return self._fill(_fill_poisson, mean)


def _where(valid: Any, value: Any, rule: str) -> Any:
    """Return a parameter with NaN in the rows where it breaks its rule. Refuse such a constant."""
    if np.ndim(valid) == 0 and not valid:
        raise InputError(f"{rule}, not {value:g}.")
    return value if np.all(valid) else np.where(valid, value, np.nan)


def _positive(name: str, value: Any) -> Any:
    return _where((value > 0) & (value < np.inf), value, f"{name} must be above 0")


def probability(name: str, value: Any) -> Any:
    return _where((value >= 0) & (value <= 1), value, f"{name} must lie between 0 and 1")


def count(name: str, value: Any) -> Any:
    whole = (value >= 0) & (value <= _MOST_COUNT) & (value == np.floor(value))
    return _where(whole, value, f"{name} must be a whole number that is not negative")


def _uniform(source: Source, low: Any = 0.0, high: Any = 1.0) -> Floats:
    return low + _positive("high - low", high - low) * source.uniform()


def _normal(source: Source, mean: Any = 0.0, sd: Any = 1.0) -> Floats:
    return mean + _positive("sd", sd) * source.normal()


def _logistic(source: Source, location: Any = 0.0, scale: Any = 1.0) -> Floats:
    level = source.uniform()
    return location + _positive("scale", scale) * np.log(level / (1 - level))


def _gamma(source: Source, shape: Any, scale: Any = 1.0) -> Floats:
    return _positive("scale", scale) * source.gamma(_positive("shape", shape))


def _beta(source: Source, a: Any, b: Any) -> Floats:
    first = source.gamma(_positive("a", a))
    return first / (first + source.gamma(_positive("b", b), part=1))


def _t(source: Source, df: Any) -> Floats:
    return source.normal() / np.sqrt(2 * source.gamma(_positive("df", df) / 2, part=1) / df)


def bernoulli(source: Source, p: Any = 0.5) -> Floats:
    return (source.uniform() < p) + 0 * probability("p", p)  # NaN stays NaN


def _poisson(source: Source, mean: Any) -> Floats:
    valid = (mean >= 0) & (mean <= _MOST_COUNT)
    return source.poisson(_where(valid, mean, "mean must lie between 0 and 1e15"))


def _listed(name: str, values: Any) -> Floats:
    if not isinstance(values, list) or not values or any(np.ndim(value) for value in values):
        raise InputError(f"{name} must be a list of numbers, such as [1, 2, 3].")
    return np.array(values, dtype=np.float64)


def _choice(source: Source, values: Any, p: Any = None) -> Floats:
    levels = _listed("values", values)
    shares = np.full(len(levels), 1 / len(levels)) if p is None else _listed("p", p)
    if len(shares) != len(levels) or shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
        raise InputError("p must give one probability for each value, and they must sum to 1.")
    return levels[np.searchsorted(np.cumsum(shares)[:-1], source.uniform())]


def normal_moments(
    size: int, mean: Any = 0.0, sd: Any = None, correlation: Any = None, covariance: Any = None
) -> tuple[list[Any], Floats]:
    """Return `size` normal covariates' means, and the Cholesky factor of their covariance."""
    means = mean if isinstance(mean, list) else [mean] * size
    if covariance is not None and (sd is not None or correlation is not None):
        raise InputError("Give covariance, or else sd and correlation.")
    given = correlation if covariance is None else covariance
    try:
        matrix = np.array(0.0 if given is None else given, dtype=np.float64)
        if matrix.ndim == 0 and covariance is None:
            matrix = np.where(np.eye(size), 1.0, matrix)
        scales = np.broadcast_to(np.array(1.0 if sd is None else sd, dtype=np.float64), size)
        are_means = len(means) == size and not any(isinstance(value, list) for value in means)
        is_matrix = matrix.shape == (size, size) and (matrix == matrix.T).all()
        is_scaled = is_matrix and (covariance is not None or (matrix.diagonal() == 1).all())
        if are_means and is_scaled and scales.min() > 0:
            return means, scales[:, None] * np.linalg.cholesky(matrix)
    except ValueError:  # ragged, or not positive definite
        pass
    raise InputError(
        f"For {size} covariates, mean and sd are one number or {size}; correlation is one number "
        f"or a {size} x {size} matrix, like covariance; and the matrix must be positive definite."
    )


def multinormal(source: Source, size: int, **parameters: Any) -> list[Floats]:
    means, factor = normal_moments(size, **parameters)
    normals = [source.normal(part) for part in range(size)]
    return [sum((factor[j, h] * normals[h] for h in range(j + 1)), means[j]) for j in range(size)]


DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "uniform": _uniform,
    "normal": _normal,
    "halfnormal": lambda source, sd=1.0: np.abs(_normal(source, 0.0, sd)),
    "lognormal": lambda source, mean=0.0, sd=1.0: np.exp(_normal(source, mean, sd)),
    "logistic": _logistic,
    "chisquare": lambda source, df: 2 * source.gamma(_positive("df", df) / 2),
    "gamma": _gamma,
    "exponential": lambda source, mean=1.0: -_positive("mean", mean) * np.log(source.uniform()),
    "beta": _beta,
    "t": _t,
    "bernoulli": bernoulli,
    "binomial": lambda source, n, p: source.binomial(count("n", n), probability("p", p)),
    "poisson": _poisson,
    "choice": _choice,
    "cycle": lambda source, values: np.resize(_listed("values", values), source.shape[1]),
    "blocks": lambda source, size: np.floor(np.arange(source.shape[1]) / _positive("size", size)),
    "multinormal": normal_moments,  # for its parameters; `multinormal` draws it
}
