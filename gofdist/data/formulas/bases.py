"""Terms whose columns depend on all of a covariate's values: splines, `poly`, `scale` and `cut`.

Each spans what R's function of the same name does, and takes its options under R's names. It is
evaluated at `x`, and returns a row for each value. `every` holds all the covariate's values in
sorted order, and fixes the knots, the breaks or the scale.
"""

import inspect
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofdist import validate
from gofdist.arrays import Floats
from gofdist.data.column import Column
from gofdist.data.formulas.expression import constant_of
from gofdist.data.formulas.syntax import Node
from gofdist.errors import InputError, prefixed

_MOST_DF = 100


def _numbers(name: str, value: Any) -> Floats:
    """Check that an option is a short list of numbers, and sort it."""
    numbers = np.atleast_1d(value)
    if numbers.dtype.kind not in "fi" or not 0 < len(numbers) <= _MOST_DF or numbers.ndim > 1:
        raise InputError(f"{name} must be 1 to {_MOST_DF} numbers, as in c(20, 30, 40).")
    return np.sort(numbers.astype(float))


def _knots(
    every: Floats, count: int, knots: Any, boundary_knots: Any
) -> tuple[Floats, float, float]:
    """Return the inner knots, by default `count` quantiles, and the two outer ones."""
    ends = (every[0], every[-1]) if boundary_knots is None else boundary_knots
    ends = _numbers("Boundary.knots", ends)
    low, high = ends[0], ends[-1]
    if len(ends) != 2 or not -np.inf < low < high < np.inf:
        raise InputError("It needs a covariate that varies, and two different boundary knots.")
    if knots is not None:
        inner = _numbers("knots", knots)
        if not low < inner[0] <= inner[-1] < high:
            raise InputError(f"Its knots must lie strictly between {low:g} and {high:g}.")
        return inner, low, high
    within = every[(every >= low) & (every <= high)]
    if not len(within):
        raise InputError("No value lies between its boundary knots.")
    inner = np.quantile(within, np.linspace(0, 1, count + 2)[1:-1])
    # Each end, with the knots that are not on it, nearest first.
    for end, rest in ((low, inner[inner > low]), (high, inner[inner < high][::-1])):
        if (inner == end).any():  # ties put a knot on the boundary, so it moves a little inside
            if not len(rest):
                raise InputError(
                    "Most values are tied at one end. Give knots=c(...), or use poly()."
                )
            inner = np.where(inner == end, end + (rest[0] - end) / 8, inner)
    return inner, low, high


def _b_splines(inner: Floats, low: float, high: float, degree: int) -> Any:
    """Make a function that evaluates every B-spline on these knots but the first."""
    from scipy.interpolate import BSpline

    knots = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    return BSpline(knots, np.eye(len(inner) + degree + 1)[:, 1:], degree)


def ns(
    x: Floats, every: Floats, df: Any = 1, knots: Any = None, boundary_knots: Any = None
) -> Floats:
    """Make a natural spline: cubic between the knots, and straight beyond the outer ones."""
    count = validate.whole_number("df", df, 1, _MOST_DF) - 1
    inner, low, high = _knots(every, count, knots, boundary_knots)
    splines, nearest = _b_splines(inner, low, high, 3), np.clip(x, low, high)
    rotation, _ = np.linalg.qr(splines([low, high], 2).T, mode="complete")
    straight = rotation[:, 2:]  # the combinations with no second derivative at either end
    return (splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1)) @ straight


def bs(
    x: Floats,
    every: Floats,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    boundary_knots: Any = None,
) -> Floats:
    """Make B-splines, without the one that an intercept would repeat."""
    degree = validate.whole_number("degree", degree, 1, 10)
    count = 0 if df is None else validate.whole_number("df", df, degree, _MOST_DF) - degree
    return _b_splines(*_knots(every, count, knots, boundary_knots), degree)(x)


def rcs(x: Floats, every: Floats, knots: Any = 5) -> Floats:
    """Make Harrell's restricted cubic spline: x, and a cube for each knot but the last two."""
    if np.ndim(knots) == 0:
        knots = _harrell_knots(every, validate.whole_number("The number of knots", knots, 3, 20))
    knots = np.unique(_numbers("knots", knots))
    if len(knots) < 3 or not np.isfinite(knots).all():
        raise InputError("It needs three different knots. Give them as c(...), or use poly().")
    return np.column_stack([x, restricted_cubes(x, knots)])


def restricted_cubes(x: Floats, knots: Floats) -> Floats:
    """Make the len(knots) - 2 columns that, with 1 and x, span the natural cubic splines."""
    cubes = np.maximum(x - knots[:, None], 0)  # a row for each knot, since long rows are quicker
    cubes *= cubes * cubes
    share = (knots[-1] - knots[:-2, None]) / (knots[-1] - knots[-2])
    straightened = cubes[:-2] - cubes[-2] * share + cubes[-1] * (share - 1)
    return straightened.T / (knots[-1] - knots[0]) ** 2


def _harrell_knots(every: Floats, count: int) -> Floats:
    """Place `count` knots as R's Hmisc::rcspline.eval does."""
    distinct, counts = np.unique(every, return_counts=True)
    if len(distinct) - 2 <= count:
        return distinct[1:-1] if len(distinct) > 2 else distinct
    outer = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05}.get(count, 0.025)  # the first knot's quantile
    # A heap of ties at an end, and nowhere else, gets a knot on the next value.
    heaps = counts >= 0.05 * len(every)
    first, last = heaps[[0, -1]] & ~heaps[1:-1].any()
    fixed = distinct[[1, -2]][[first, last]]
    rest = every[((every > distinct[1]) | ~first) & ((every < distinct[-2]) | ~last)]
    count -= len(fixed)
    if count == 1:
        return np.append(fixed, np.median(rest))
    knots = np.quantile(rest, np.linspace(0.5 if count == 2 else outer, 1 - outer, count))
    if len(np.unique(knots)) < min(count, 3):
        knots = np.quantile(rest, np.linspace(outer, 1 - outer, 2 * count))
    if 5 <= len(rest) < 100:  # the outer knots go to the fifth value from each end
        if not first:
            knots[0] = rest[4]
        if not last:
            knots[count - 1] = rest[-5]
    return np.append(fixed, knots)


def poly(x: Floats, every: Floats, degree: Any = 1, raw: Any = False) -> Floats:
    """Make polynomials that are orthonormal over the data, or with `raw` the plain powers."""
    degree = validate.whole_number("degree", degree, 1, 20)
    if validate.true_or_false("raw", raw):
        return x[:, None] ** np.arange(1, degree + 1)
    if len(np.unique(every)) <= degree:
        raise InputError("The degree must be less than the number of distinct values.")
    # The three-term recurrence, on the wanted values and the data's at once.
    both, data = np.concatenate([x, every]) - every.mean(), slice(len(x), None)
    columns = [np.zeros(len(both)), np.full(len(both), len(every) ** -0.5)]
    for _ in range(degree):
        column = both * columns[-1]
        for earlier in columns[-2:]:
            column -= (column[data] * earlier[data]).sum() * earlier
        columns.append(column / np.sqrt((column[data] ** 2).sum()))
    return np.column_stack(columns[2:])[: len(x)]


def scale(x: Floats, every: Floats, center: Any = True, scale: Any = True) -> Floats:
    """Centre and divide. Each option is true (mean, root mean square), false, or a number."""
    if not all(isinstance(given, int | float) and np.isfinite(given) for given in (center, scale)):
        raise InputError("center and scale must each be TRUE, FALSE or one number.")
    origin = every.mean() if center is True else center
    spread = np.sqrt(((every - origin) ** 2).sum() / max(1, len(every) - 1))
    return (x - origin) / ((spread if scale is True else scale) or 1.0)


def cut(
    x: Floats,
    every: Floats,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
) -> Column:
    """Make a factor of intervals, missing outside the breaks. labels=FALSE numbers them."""
    if np.ndim(breaks) == 0:
        count = validate.whole_number("The number of intervals", breaks, 2, _MOST_DF)
        breaks = np.linspace(every[0], every[-1], count + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (every[-1] - every[0]) / 1000
    breaks = _numbers("breaks", breaks)
    if len(breaks) < 2 or not (breaks[1:] > breaks[:-1]).all():
        raise InputError("Its breaks must differ, and the covariate must vary.")
    right = validate.true_or_false("right", right)
    codes: Any = np.searchsorted(breaks, x, side="left" if right else "right") - 1.0
    for digits in range(3, 18):  # the fewest that tell the breaks apart
        shown = [f"{edge:.{digits}g}" for edge in breaks]
        if len(set(shown)) == len(breaks):
            break
    spans = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(shown)]
    if validate.true_or_false("include.lowest", include_lowest):
        end = 0 if right else -1
        codes[x == breaks[end]] = end % len(spans)
        spans[end] = f"[{spans[end][1:-1]}]"
    codes[(codes < 0) | (codes >= len(spans))] = np.nan
    if labels is False:
        return Column(codes + 1)
    factor = Column(codes, tuple(spans))
    return factor if labels is None else factor.relabelled(np.atleast_1d(labels).tolist())


BASES: dict[str, Callable[..., Any]] = {f.__name__: f for f in (ns, bs, rcs, poly, scale, cut)}


@dataclass(frozen=True)
class Basis:
    """One of `BASES`, with the arguments that follow its covariate."""

    text: str
    name: str
    arguments: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, call: Node, text: str) -> tuple["Basis", Node]:
        """Parse a call such as ns(age, 3) into the basis and the tree of its covariate."""
        names = ["x", *list(inspect.signature(BASES[call.value]).parameters)[2:]]
        keywords = tuple(("knots" if key == "parms" else key, node) for key, node in call.keywords)
        given = replace(call, keywords=keywords).arguments(names) or {}
        if "x" not in given or (call.value == "cut" and "breaks" not in given):
            raise InputError(f"Cannot read {text!r}. Write {call.value}({', '.join(names)}).")
        covariate = given.pop("x")
        arguments = tuple((key, constant_of(node, text)) for key, node in given.items())
        return cls(text, call.value, arguments), covariate

    def __call__(self, values: Floats, every: Floats) -> Column:
        """Evaluate the columns at `values`, with the knots and the scale that `every` gives.

        Both are sorted first, so that the order of the rows changes no digit.
        """
        distinct, places = np.unique(values, return_inverse=True)
        with prefixed(f"Cannot make {self.text}."):
            made = BASES[self.name](distinct, np.sort(every), **dict(self.arguments))
        return (made if isinstance(made, Column) else Column(made)).take(places)
