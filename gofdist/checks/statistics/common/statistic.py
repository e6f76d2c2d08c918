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
from gofdist.numerics.compiled import inlined, kernel
from gofdist.numerics.instructions import borrowed

# The places in `Output.numbers`. DEVIATE is what is referred to the reference distribution.
STATISTIC, DF, DEVIATE, MEAN, VARIANCE, RAW, LARGER_AIC, LARGER_EXISTS = range(8)
# What a caution rests on: the deviate's mean and variance on data like these, where a test can
# work them out more closely than its reference distribution does; and a flaw that the test found.
NEAR_MEAN, NEAR_VARIANCE, FLAW = range(8, 11)
# What two references need: the powers that GiViTI's test chose to add; and the subjects and the
# tolerated misfit of the large-sample Hosmer-Lemeshow test.
ADDED_POWERS, SUBJECTS, TOLERATED = range(11, 14)
N_NUMBERS = 14

_FEWEST_EVENTS, _MOST_CROWDING = 5, 0.2


class Output(NamedTuple):
    extremeness: Floats  # for each table; larger is more extreme
    numbers: Floats  # read only when there is one table
    groups: Ints  # each pattern's group, if the test forms groups


@inlined
def _has_few_events(sample: Sample) -> bool:
    """Too few for any expansion, and so for the nearer moments themselves."""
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
    own = test.__code__
    code = _run_batch.__code__.replace(
        co_filename=own.co_filename,
        co_firstlineno=own.co_firstlineno,
        co_name=own.co_name,
        co_qualname=own.co_qualname,
    )
    names = {**globals(), "__name__": test.__module__, "_test": inlined(test)}
    batch = FunctionType(code, names)
    batch.__doc__ = test.__doc__
    return kernel(batch)


@inlined
def report_chi_square(out: Output, df: float) -> int:
    """For a test whose extremeness is its chi-square statistic."""
    out.numbers[STATISTIC] = out.numbers[DEVIATE] = out.extremeness[0]
    out.numbers[DF] = df
    return status.OK


@inlined
def report_near_mean(out: Output, mean: float, df: float) -> None:
    """For a deviate that is nearly a multiple of a chi-square variable."""
    out.numbers[NEAR_MEAN], out.numbers[NEAR_VARIANCE] = mean, 2 * mean * mean / df
