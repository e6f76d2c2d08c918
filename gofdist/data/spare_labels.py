"""Columns that the analysis does not use, and that look like the labels of clusters."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.conventions import FEWEST_CLUSTERS
from gofdist.data.files.table import DataTable

_WIDEST = 200  # columns that are looked at
_MOST_KEPT = 6
_FIRST_ROWS = 200  # which show most columns to be measurements


def spare_labels(table: DataTable, used: Collection[str], rows: Ints) -> dict[str, Ints]:
    """By name, the ranks of their values in `rows`. Each has many values, and these repeat."""
    taken = {table.position(name) for name in used}
    table = replace(table, as_written=None)  # which would read a large file again
    found: dict[str, Ints] = {}
    for position, name in enumerate(table.names[:_WIDEST]):
        if len(found) == _MOST_KEPT:
            break
        if position in taken or not name or table.names.count(name) > 1:
            continue
        if _labels(table.first_rows(_FIRST_ROWS), name) is None:
            continue
        if (values := _labels(table, name)) is not None:
            distinct, ranks = np.unique(values[rows], return_inverse=True)
            if FEWEST_CLUSTERS <= len(distinct) <= 0.75 * len(rows):
                found[name] = ranks
    return found


def _labels(table: DataTable, name: str) -> Floats | None:
    """None unless the column holds words or whole numbers, with no gap."""
    column = table.column_if_readable(name, "labels")
    if column is None or not (column.values == np.rint(column.values)).all():
        return None
    return column.values
