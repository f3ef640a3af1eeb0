"""The sparse columns of a pandas data frame, which must not all be made dense at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._input.column import Column
from clusterwmw._input.columns import read_table
from clusterwmw._typing import Data


class Packing(NamedTuple):
    """What the columns of one sparse matrix have in common."""

    dtype: Any
    fill: Any  # the value of what is not stored; None if that is missing


def has_sparse_columns(data: Data) -> bool:
    """Whether this is a pandas data frame with a sparse column."""
    return isinstance(data, pd.DataFrame) and any(
        isinstance(dtype, pd.SparseDtype) for dtype in data.dtypes
    )


def read_frame(frame: Data, argument: str) -> list[Column]:
    """Read a table as `read_table` does, but leave a data frame's sparse columns as they are."""
    if not has_sparse_columns(frame):
        return read_table(frame, argument)
    columns = []
    for name, series in frame.items():
        if isinstance(series.dtype, pd.SparseDtype):
            columns.append(Column(series.array, index=frame.index, name=name))
        else:
            columns += read_table(series, argument)
    return columns


def as_dense(column: Column) -> Column:
    """Fill in a column of `read_frame`, if it is sparse."""
    if not isinstance(column.data, pd.arrays.SparseArray):
        return column
    return replace(column, data=np.asarray(column.data))


def packing(column: Column) -> Packing | None:
    """Say how a column fits into a sparse matrix; None unless it is sparse and holds numbers."""
    if not isinstance(column.data, pd.arrays.SparseArray):
        return None
    dtype, fill = column.data.dtype.subtype, column.data.fill_value
    if dtype.kind not in "biuf" or dtype == np.float16:  # SciPy has no matrix of those
        return None
    if pd.isna(fill):
        return Packing(dtype, None)
    exact = isinstance(fill, int | float | np.number | np.bool_) and _holds(dtype, fill)
    return Packing(dtype, dtype.type(fill)) if exact else None


def pack(columns: Sequence[Column]) -> Any:
    """Gather the stored entries of columns with one `packing` in a CSC matrix."""
    arrays = [column.data for column in columns]
    values = np.concatenate([array.sp_values for array in arrays])
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    pointers = np.cumsum([0, *(array.npoints for array in arrays)])
    return sparse.csc_array((values, rows, pointers), (len(arrays[0]), len(arrays)))


def _holds(dtype: Any, number: Any) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.asarray(number).astype(dtype).item() == np.asarray(number).item())
