"""Columns that the analysis does not use, and that look like the labels of clusters."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.conventions import FEWEST_CLUSTERS
from gofdist.data.files.table import DataTable

_LABEL_WORD = re.compile(
    "(?i)id$|cent|clinic|cluster|family|herd|hosp|litter|patient|site|subj|ward"
)
_WIDEST = 200  # columns that are looked at
_MOST_CELLS = 1_000_000  # that are kept, though never of fewer columns than this:
_ALWAYS_KEPT = 4
_MOST_MISSING = 0.1
_FIRST_ROWS = 200  # which show most columns to be measurements


def spare_labels(table: DataTable, used: Collection[str], rows: Ints) -> dict[str, Ints]:
    """By name, the ranks of their values in `rows`. Each has many values, and these repeat."""
    taken = {table.position(name) for name in used}
    table = replace(table, as_written=None)  # which would read a large file again
    found: dict[str, Ints] = {}
    # Labels are more often named so, which matters where not all can be kept.
    for position, name in sorted(
        enumerate(table.names[:_WIDEST]), key=lambda pair: not _LABEL_WORD.search(pair[1])
    ):
        if len(found) >= max(_ALWAYS_KEPT, _MOST_CELLS // len(rows)):
            break
        if position in taken or not name or table.names.count(name) > 1:
            continue
        if _labels(table.first_rows(_FIRST_ROWS), name) is None:
            continue
        if (values := _labels(table, name)) is not None:
            distinct, ranks = np.unique(values[rows], return_inverse=True)  # gaps count as one
            if FEWEST_CLUSTERS <= len(distinct) <= 0.75 * len(rows):
                found[name] = ranks
    return found


def _labels(table: DataTable, name: str) -> Floats | None:
    """None unless the column holds words or whole numbers, with few gaps."""
    column = table.column_if_readable(name, "labels")
    if column is None:
        return None
    values = column.values[~np.isnan(column.values)]
    is_full = len(values) >= (1 - _MOST_MISSING) * table.n_rows
    return column.values if is_full and (values == np.rint(values)).all() else None
