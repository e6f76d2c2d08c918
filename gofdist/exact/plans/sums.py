"""The partial sums that a task of an exact method returns."""

import math
from typing import NamedTuple

import numpy as np

from gofdist.arrays import Floats


class Sums(NamedTuple):
    """Totals over some of the tables, in the order of a store's columns."""

    constant: float  # the weight of them all: their part of the normalising constant
    tail: float  # the weight of those at least as extreme as the observed table
    tied: float  # the weight of those just as extreme
    n_less: float  # the number of those outside the tail


SUMS = np.dtype([(name, "f8") for name in Sums._fields])  # the same, for a kernel to add to


def column_sums(rows: Floats) -> list[float]:
    """Sum each column, correctly rounded, so that the order of the rows does not matter."""
    columns = rows.T.tolist()
    return [math.fsum(terms) if all(map(math.isfinite, terms)) else math.inf for terms in columns]
