"""What a compiled test looks like, and the loop that runs one over a batch.

A test is one function, `test(sample, settings, tables, out) -> status`. It sets up whatever
depends on the fit, and then scores each row of `tables`, which are event counts with the
sample's own fit. `check` and studies pass the observed counts alone; a conditional p-value passes
many. `settings` is the tuple that the test's registry entry makes from its options.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from gofdist.arrays import Floats, Ints
from gofdist.checks import status
from gofdist.checks.statistics.common import flaws
from gofdist.checks.statistics.common.sample import Sample, Samples, sample_at
from gofdist.checks.statistics.common.slots import (
    DEVIATE,
    DF,
    FLAW,
    NEAR_MEAN,
    NEAR_VARIANCE,
    STATISTIC,
)
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.instructions import borrowed

_FEWEST_EVENTS = 5  # or non-events
_MOST_CROWDING = 0.2  # see `Sample.crowding`


class Output(NamedTuple):
    """The arrays into which a test writes its answer for one data set."""

    extremeness: Floats  # for each table; larger is more extreme
    numbers: Floats  # by `slots`; read only when there is one table
    groups: Ints  # each pattern's group, if the test forms groups


@inlined
def _has_few_events(sample: Sample) -> bool:
    """Whether the sample is too small for any expansion, and so for the nearer moments."""
    rarer = min(sample.n_events, sample.subjects - sample.n_events)
    return rarer < _FEWEST_EVENTS or sample.crowding > _MOST_CROWDING


_test: Any = None  # each copy of `_run_batch` has its own


def _run_batch(
    samples: Samples,
    settings: Any,
    tables: Floats,
    extremeness: Floats,
    numbers: Floats,
    groups: Ints,
    statuses: Ints,
) -> None:
    """Run `_test` on each data set whose status is OK, and put its status in that one's place.

    `tables` is tables x patterns; if it is empty, each data set's observed events are scored.
    `numbers` is data sets x N_NUMBERS. `extremeness` and `groups` end as the last one set them.
    """
    samples = Samples(borrowed(samples.values), *samples[1:])
    tables, extremeness = borrowed(tables), borrowed(extremeness)
    numbers, groups = borrowed(numbers), borrowed(groups)
    for index in range(len(statuses)):
        if statuses[index] == status.OK:
            sample = sample_at(samples, index)
            size = len(sample.events)
            scored = tables if len(tables) else sample.events.reshape(1, size)
            out = Output(extremeness, numbers[index], groups[:size])
            out.numbers[FLAW] = flaws.FEW_EVENTS if _has_few_events(sample) else flaws.NONE
            statuses[index] = _test(sample, settings, scored, out)


def statistic(test: Callable[..., int]) -> Callable[..., None]:
    """Turn a test of one sample into a kernel for a batch, compiled when it is first used.

    numba caches neither closures nor functions passed as arguments. So each test gets a copy of
    the loop that bears the test's name and place, under which it is cached.
    """
    source = test.__code__
    code = _run_batch.__code__.replace(
        co_filename=source.co_filename,
        co_firstlineno=source.co_firstlineno,
        co_name=source.co_name,
        co_qualname=source.co_qualname,
    )
    names = {**globals(), "__name__": test.__module__, "_test": inlined(test)}
    batch = FunctionType(code, names)
    batch.__doc__ = test.__doc__
    return kernel(batch)


@inlined
def report_chi_square(out: Output, df: float) -> int:
    """Report the first table's extremeness as a chi-square statistic, and return OK."""
    out.numbers[STATISTIC] = out.numbers[DEVIATE] = out.extremeness[0]
    out.numbers[DF] = df
    return status.OK


@inlined
def report_near_mean(out: Output, mean: float, df: float) -> None:
    """Report the nearer moments of a deviate that is about mean / df times a chi-square on df."""
    out.numbers[NEAR_MEAN], out.numbers[NEAR_VARIANCE] = mean, 2 * mean * mean / df
