"""Reads pandas and Polars frames, and mappings of arrays, without importing either library."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gofdist.data.column import TRUTH, Column, Repeated, label_of
from gofdist.data.files.table import Cells, DataTable
from gofdist.data.options import DataOptions
from gofdist.errors import InputError


def read_frame(data: Any, options: DataOptions) -> DataTable:
    """Wrap a frame, a mapping or a structured array. A column is converted when first used."""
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
        listed = ", ".join(f"{key} has {_length(key, data[key]):,}" for key in keys[:10])
        raise InputError(f"The columns must have one length, but {listed}.")

    @cache
    def cells(position: int) -> Cells:
        is_repeated = library == "pandas" and not data.columns.is_unique
        try:
            return cells_of_series(data.iloc[:, position] if is_repeated else data[keys[position]])
        except (TypeError, NotImplementedError) as error:  # as for lists in the cells
            raise InputError(
                f"{keys[position]} must hold one number or label in each row. Convert that column."
            ) from error

    numbers = range(1, max(lengths, default=0) + 1)
    return DataTable(tuple(map(str, keys)), cells, numbers, options, is_typed=True, is_file=False)


def cells_of_series(series: Any) -> Cells:
    """Make a Column of numbers or a declared factor; else list the cells, None if missing."""
    library, dtype = _library(series), getattr(series, "dtype", None)
    if library == "pandas" and isinstance(dtype, np.dtype):
        return _numbers(series.to_numpy()) if dtype.kind in "biuf" else _repeated(series)
    if library == "pandas" and type(dtype).__name__ == "SparseDtype":
        return cells_of_series(np.asarray(series))
    if hasattr(series, "toarray"):  # SciPy's sparse arrays
        return cells_of_series(series.toarray())
    if hasattr(series, "to_pylist"):  # Arrow's arrays
        return cells_of_series(series.to_pylist())
    if library == "pandas":
        if hasattr(dtype, "categories"):
            codes = np.asarray(series.array.codes if hasattr(series, "array") else series.codes)
            labels = tuple(label_of(_cell(level)) for level in series.dtype.categories)
            return Column(np.where(codes < 0, np.nan, codes), labels)
        if series.dtype.kind == "b":
            return Column(series.to_numpy(dtype=float, na_value=np.nan), code_names=TRUTH)
        if series.dtype.kind in "iuf":
            kind = np.float32 if series.dtype.kind == "f" and series.dtype.itemsize == 4 else float
            if series.dtype.kind == "f" or series.isna().any():
                return _numbers(series.to_numpy(dtype=kind, na_value=np.nan))
            return _numbers(series.to_numpy(dtype=f"{series.dtype.kind}8"))
        return _repeated(series)
    if library == "polars":
        if type(dtype).__name__ == "Enum":
            codes = series.to_physical().to_numpy().astype(np.float64)
            return Column(codes, tuple(series.dtype.categories))
        if type(dtype).__name__ == "Boolean":
            return Column(series.cast(float).to_numpy(), code_names=TRUTH)
        if type(dtype).__name__.endswith("Int128"):  # which NumPy lacks
            narrow = series.cast(int, strict=False)
            fits = narrow.null_count() == series.null_count()
            return cells_of_series(narrow if fits else series.cast(str))
        if type(dtype).__name__ == "Binary":
            return list(map(_cell, series))
        if not series.dtype.is_integer() and not series.dtype.is_float():
            return series.to_list()
    if isinstance(series, np.ma.MaskedArray):
        return list(map(_cell, series.tolist()))
    try:
        array = np.asarray(series)
    except ValueError:
        return list(series)
    if array.ndim == 1 and array.dtype.kind in "biuf":
        return _numbers(array)
    if array.dtype.kind == "M":
        return array.astype(str).tolist()
    # Of a list that mixes numbers and text, NumPy makes text throughout.
    is_typed = hasattr(series, "__array__") or array.dtype.kind == "m"
    return list(map(_cell, array.tolist() if is_typed else series))


def _cell(cell: Any) -> Any:
    """Decode bytes, and turn pandas's missing values into None."""
    if isinstance(cell, bytes | bytearray):  # as HDF5 and SAS files give their text
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.decode("cp1252", "backslashreplace")
    if isinstance(cell, complex):
        raise TypeError("A complex number is no covariate.")
    return None if type(cell).__name__ in ("NAType", "NaTType") else cell


def _repeated(series: Any) -> Cells:
    positions, distinct = series.factorize()
    return Repeated([None, *map(_cell, distinct.tolist())], positions + 1)


def _numbers(array: Any) -> Cells:
    if array.dtype.kind == "b":
        return Column(array.astype(np.float64), code_names=TRUTH)
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        # In single precision 0.1 is 0.10000000149; its shortest spelling is what was meant.
        distinct, positions = np.unique(array, return_inverse=True)
        return Column(distinct.astype(str).astype(np.float64)[positions])
    values = array.astype(np.float64, copy=False)
    if array.dtype.kind in "iu" and np.abs(values).max(initial=0) >= 2.0**53:
        return array.astype(str).tolist()  # codes that doubles would merge
    return Column(values)


def _library(data: Any) -> str:
    """Name the library of a frame or series, or of its base class: pandas, polars or ""."""
    modules = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((module for module in modules if module in ("pandas", "polars")), "")


def _length(key: object, values: Any) -> int:
    shape: tuple[int, ...] = getattr(values, "shape", ())
    is_single = isinstance(values, str | bytes | Mapping | set | frozenset)
    if not hasattr(values, "shape") and hasattr(values, "__len__") and not is_single:
        shape = (len(values),)
    if len(shape) != 1:
        raise InputError(f"The column {key!r} must be a list or an array of one dimension.")
    return shape[0]
