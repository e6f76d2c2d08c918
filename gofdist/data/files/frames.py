"""pandas and Polars frames, and mappings of arrays."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gofdist.data.column import Column, Repeated, number_label
from gofdist.data.files.table import Cells, DataTable
from gofdist.data.options import DataOptions
from gofdist.errors import InputError


def read_frame(data: Any, options: DataOptions) -> DataTable:
    library = _library(data)
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library in ("pandas", "polars") and hasattr(data, "columns"):
        names = data.columns  # pandas lists them far sooner than it goes through them
        keys, lengths = names.tolist() if hasattr(names, "tolist") else list(names), {len(data)}
    elif isinstance(data, Mapping):
        keys = list(data)
        lengths = {_length(key, data[key]) for key in keys}
    elif isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        keys, lengths = list(data.dtype.names), {len(data)}
    else:
        raise InputError(
            "The data must be a path, a pandas or Polars frame, a mapping from names to arrays or "
            f"a fitted statsmodels model, not {type(data).__name__}."
        )
    if len(lengths) > 1:
        listed = ", ".join(f"{key} has {len(data[key]):,}" for key in keys[:10])
        raise InputError(f"The columns must have one length, but {listed}.")

    @cache
    def cells(position: int) -> Cells:
        if library == "pandas" and not data.columns.is_unique:
            return cells_of_series(data.iloc[:, position])
        return cells_of_series(data[keys[position]])

    numbers = range(1, max(lengths, default=0) + 1)
    return DataTable(tuple(map(str, keys)), cells, numbers, options, is_typed=True, is_file=False)


def cells_of_series(series: Any) -> Cells:
    """Numbers and declared factors as a Column; anything else as a list, with None for missing."""
    library, dtype = _library(series), getattr(series, "dtype", None)
    if library == "pandas" and isinstance(dtype, np.dtype):
        return _numbers(series.to_numpy()) if dtype.kind in "biuf" else _repeated(series)
    if library == "pandas" and type(dtype).__name__ == "SparseDtype":
        return cells_of_series(
            series.sparse.to_dense() if hasattr(series, "sparse") else series.to_dense()
        )
    if library == "pandas":
        if hasattr(dtype, "categories"):
            codes = np.asarray(series.array.codes if hasattr(series, "array") else series.codes)
            labels = tuple(map(_category_label, series.dtype.categories))
            return Column(np.where(codes < 0, np.nan, codes), labels)
        if series.dtype.kind in "biuf":
            kind = np.float32 if series.dtype.kind == "f" and series.dtype.itemsize == 4 else float
            if series.dtype.kind in "bf" or series.isna().any():
                return _numbers(series.to_numpy(dtype=kind, na_value=np.nan))
            return _numbers(series.to_numpy(dtype=np.int64))
        return _repeated(series)
    if library == "polars":
        if type(dtype).__name__ == "Enum":
            codes = series.to_physical().to_numpy().astype(np.float64)
            return Column(codes, tuple(series.dtype.categories))
        if type(dtype).__name__ == "Boolean":
            return _numbers(series.cast(int).to_numpy())
        if type(dtype).__name__.endswith("Int128"):  # which NumPy lacks
            narrow = series.cast(int, strict=False)
            return cells_of_series(
                narrow if narrow.null_count() == series.null_count() else series.cast(str)
            )
        if not series.dtype.is_integer() and not series.dtype.is_float():
            return series.to_list()
    if isinstance(series, np.ma.MaskedArray):
        return series.tolist()
    try:
        array = np.asarray(series)
    except ValueError:
        return list(series)
    if array.ndim == 1 and array.dtype.kind in "biuf":
        return _numbers(array)
    if array.dtype.kind in "SM":
        return array.astype(str).tolist()
    cells = array.tolist() if isinstance(series, np.ndarray) else list(series)
    return [None if type(cell).__name__ in ("NAType", "NaTType") else cell for cell in cells]


def _repeated(series: Any) -> Cells:
    try:
        positions, distinct = series.factorize()
    except TypeError:  # such as lists in the cells, which the reader refuses by name
        return list(series)
    return Repeated([None, *distinct.tolist()], positions + 1)


def _numbers(array: Any) -> Cells:
    if array.dtype.kind == "b":
        return Column(array.astype(np.float64), code_names={0.0: "False", 1.0: "True"})
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        # In single precision 0.1 is 0.10000000149; its shortest spelling is what was meant.
        distinct, positions = np.unique(array, return_inverse=True)
        return Column(distinct.astype(str).astype(np.float64)[positions])
    values = array.astype(np.float64, copy=False)
    if array.dtype.kind in "iu" and np.abs(values).max(initial=0) >= 2.0**53:
        return array.astype(str).tolist()  # codes that doubles would merge
    return Column(values)


def _category_label(category: Any) -> str:
    return number_label(category) if isinstance(category, float) else str(category)


def _library(data: Any) -> str:
    modules = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((module for module in modules if module in ("pandas", "polars")), "")


def _length(key: object, values: Any) -> int:
    is_sequence = hasattr(values, "__len__") and not isinstance(values, str | bytes | Mapping | set)
    if not is_sequence or getattr(values, "ndim", 1) != 1:
        raise InputError(f"The column {key!r} must be a list or an array of one dimension.")
    return len(values)
