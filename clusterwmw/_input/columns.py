"""Unwrap lists, NumPy, pandas, Polars and Arrow containers into plain columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._typing import Array, Data, Mask


@dataclass(frozen=True)
class Column:
    """One column of an argument, not yet interpreted."""

    data: Any  # a one-dimensional NumPy or pandas array
    masked: Mask | None = None  # entries that the container, not the data, marks as missing
    index: pd.Index | None = None
    name: Any = None


def read_column(data: Data, argument: str) -> Column:
    """Read an argument that must be a single column."""
    columns = read_table(data, argument)
    if len(columns) != 1:
        hint = " To test many outcomes, use `screen`." if argument == "values" else ""
        raise ValueError(f"`{argument}` must be one column, but has {len(columns)}.{hint}")
    return columns[0]


def read_table(data: Data, argument: str) -> list[Column]:
    """Read an argument of one column or several."""
    if isinstance(data, np.ndarray):
        return _from_numpy(data, argument)
    if isinstance(data, pd.MultiIndex):
        return [_from_pandas(data.get_level_values(i)) for i in range(data.nlevels)]
    if isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return [_from_pandas(data)]
    if isinstance(data, pd.DataFrame):
        return [_from_pandas(column) for _, column in data.items()]
    if sparse.issparse(data) and data.shape[1:] in ((), (1,)):
        return _from_numpy(data.toarray(), argument)
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        return [c for column in data.get_columns() for c in read_table(column, argument)]
    if library == "polars" and hasattr(data, "dtype"):
        if data.dtype.is_nested():
            struct = hasattr(data.dtype, "fields")
            return read_table(data.struct.unnest() if struct else data.to_list(), argument)
        return [_from_polars(data)]
    if library == "pyarrow" and hasattr(data, "column_names"):
        return read_table(data.to_pandas(types_mapper=pd.ArrowDtype), argument)
    if library == "pyarrow" and hasattr(data, "null_count"):
        return [_from_pandas(pd.arrays.ArrowExtensionArray(data))]
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return _from_sequence(data, argument)
    if hasattr(data, "__array__") and not np.isscalar(data):
        return _from_numpy(np.asarray(data), argument)
    raise ValueError(
        f"`{argument}` must hold one entry for each row (a list, an array or a column such as "
        f"table['name']); received {type(data).__name__} {data!r:.60}."
    )


def check_alignment(arguments: Mapping[str, Sequence[Column]]) -> None:
    """Refuse arguments whose rows may not belong together."""
    named = [(name, column) for name, columns in arguments.items() for column in columns]
    if len({len(column.data) for _, column in named}) > 1:
        lengths = ", ".join(dict.fromkeys(f"{name} has {len(c.data)}" for name, c in named))
        raise ValueError(f"The arguments must have the same length, but {lengths}.")
    indexed = [(name, column.index) for name, column in named if column.index is not None]
    for name, index in indexed[1:]:
        first_name, first_index = indexed[0]
        if not index.equals(first_index):
            raise ValueError(
                f"The pandas indexes of `{first_name}` and `{name}` differ, so their rows may not "
                f"belong together. Align them with {name}.reindex({first_name}.index), or pass "
                "arrays (.to_numpy()) to match the rows by position."
            )


def _from_numpy(data: Array, argument: str) -> list[Column]:
    if data.dtype.names:
        return [c for field in data.dtype.names for c in _from_numpy(data[field], argument)]
    if data.ndim not in (1, 2):
        raise ValueError(
            f"`{argument}` must have one entry for each row; its shape is {data.shape}."
        )
    plain = np.asarray(data, dtype=None if data.dtype.isnative else data.dtype.newbyteorder("="))
    masked = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else None
    if data.ndim == 1:
        return [Column(plain, masked)]
    return [
        Column(plain[:, i], None if masked is None else masked[:, i]) for i in range(data.shape[1])
    ]


def _from_pandas(data: Any) -> Column:
    array = getattr(data, "array", data)
    if isinstance(data.dtype, np.dtype) or isinstance(
        array, pd.arrays.NumpyExtensionArray | pd.arrays.SparseArray
    ):
        array = np.asarray(array)
    elif hasattr(getattr(data.dtype, "pyarrow_dtype", None), "ordered"):
        array = array.__arrow_array__().to_pandas().array  # an Arrow dictionary is a categorical
    index = data.index if isinstance(data, pd.Series) else None
    return Column(array, index=index, name=getattr(data, "name", None))


def _from_polars(series: Any) -> Column:
    kind, name = str(series.dtype.base_type()), series.name or None
    if kind == "Enum":
        categories = series.dtype.categories.to_list()
        return Column(pd.Categorical(series.to_list(), categories, ordered=True), name=name)
    if kind == "Categorical":
        categories = sorted(series.drop_nulls().unique().to_list())
        return Column(pd.Categorical(series.to_list(), categories), name=name)
    if kind in ("Int128", "UInt128"):
        return Column(_objects(series.to_list()), name=name)
    if series.dtype.is_integer() and series.null_count():
        # Left to itself Polars would convert to floats, which merge integers past 2**53.
        return Column(series.fill_null(0).to_numpy(), series.is_null().to_numpy(), name=name)
    return Column(series.to_numpy(), name=name)


def _from_sequence(data: Sequence[Any], argument: str) -> list[Column]:
    # NumPy's own conversion would merge 1 with "1", and round large integers beside a float.
    types = set(map(type, data))
    if types == {pd.Series}:
        return [_from_pandas(column) for column in data]
    row_types = {list, np.ndarray} if argument == "groups" else {list, np.ndarray, tuple}
    if types and types <= row_types and len(set(map(len, data))) == 1:
        return [c for column in zip(*data, strict=True) for c in _from_sequence(column, argument)]
    if type(np.ma.masked) in types:
        data = [None if entry is np.ma.masked else entry for entry in data]
    if len(types) == 1 and issubclass(types.pop(), float | int | np.number | np.bool_):
        array = np.asarray(data)
        if array.dtype.kind != "f" or isinstance(data[0], float | np.floating):
            return [Column(array)]
    return [Column(_objects(data))]


def _objects(data: Sequence[Any]) -> Array:
    return np.fromiter(data, dtype=object, count=len(data))
