"""Unwrap lists, NumPy, pandas, Polars, Arrow and xarray containers into plain columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._input.arrow import from_arrow, from_arrow_table
from clusterwmw._input.column import Column, factorize, objects
from clusterwmw._input.lazy import refuse_lazy
from clusterwmw._typing import Array, Data

_MOST_LISTED_COLUMNS = 8


class Columns(tuple[Column, ...]):
    """An argument that has been read already."""


def by_position(data: Data, argument: str) -> Data:
    """Drop an argument's index, so that its rows match by position as they do in scikit-learn."""
    if data is None:
        return None
    return Columns(replace(column, index=None) for column in read_table(data, argument))


def as_plain(data: Data) -> Data:
    """Turn `Columns` into an array or a data frame, for the user's own code."""
    if not isinstance(data, Columns):
        return data
    return _as_array(data[0]) if len(data) == 1 else as_frame(data)


def as_frame(columns: Columns) -> pd.DataFrame:
    """Turn `Columns` into a data frame, even if there is only one."""
    names = [position if x.name is None else x.name for position, x in enumerate(columns)]
    return pd.DataFrame(dict(enumerate(map(_as_array, columns)))).set_axis(names, axis=1)


def _as_array(column: Column) -> Any:
    return column.data if column.masked is None else np.ma.array(column.data, mask=column.masked)


def read_column(data: Data, argument: str) -> Column:
    """Read an argument that must be a single column."""
    wide = isinstance(data, pd.DataFrame) and data.shape[1] > 1  # reading fills in sparse columns
    columns = [] if wide else read_table(data, argument)
    if len(columns) != 1:
        found = data.shape[1] if wide else len(columns)
        hint = " To test many outcomes, use `screen`." if argument == "values" else ""
        raise ValueError(f"`{argument}` must be one column, but has {found}.{hint}")
    return columns[0]


def read_table(data: Data, argument: str) -> list[Column]:
    """Read an argument of one column or several."""
    if isinstance(data, np.ndarray):
        return _from_numpy(data, argument)
    if isinstance(data, pd.MultiIndex):
        return [c for i in range(data.nlevels) for c in _from_pandas(data.get_level_values(i))]
    if isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(data)
    if isinstance(data, pd.DataFrame):
        return [c for _, column in data.items() for c in _from_pandas(column)]
    if isinstance(data, Columns):
        return list(data)
    refuse_lazy(data, argument)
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
        return from_arrow_table(data, argument)
    if library == "pyarrow" and hasattr(data, "null_count"):
        return from_arrow(data)
    if library == "xarray" and hasattr(data, "indexes"):
        return _from_xarray(data, argument)
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return _from_sequence(data, argument)
    if hasattr(data, "__array__") and not np.isscalar(data):
        index = getattr(data, "index", None)  # as in libraries that imitate pandas
        index = index if isinstance(index, pd.Index) else None
        return [replace(c, index=index) for c in _from_numpy(np.asarray(data), argument)]
    if isinstance(data, str):
        raise ValueError(
            f"`{argument}` is the text {data!r:.60}, but must hold one entry for each row. If that "
            "is the name of a column, pass its table too, as `data=`."
        )
    raise ValueError(
        f"`{argument}` must hold one entry for each row (a list, an array or a column such as "
        f"table['name']); received {type(data).__name__} {data!r:.60}."
    )


def check_alignment(arguments: Mapping[str, Sequence[Column]]) -> None:
    """Refuse arguments whose rows may not belong together."""
    named = [(name, column) for name, columns in arguments.items() for column in columns]
    if len({len(column.data) for _, column in named}) > 1:
        lengths = ", ".join(dict.fromkeys(f"{name} has {len(c.data)}" for name, c in named))
        hint = (
            "Each has an entry for every row: two samples are not passed side by side as in SciPy."
        )
        name, shortest = min(named, key=lambda item: len(item[1].data))
        if _may_be_names(shortest, max(len(column.data) for _, column in named)):
            hint = f"If `{name}` lists the names of columns, pass their table too, as `data=`."
        raise ValueError(f"The arguments must have the same length, but {lengths}. {hint}")
    indexed = [(name, column.index) for name, column in named if column.index is not None]
    for name, index in indexed[1:]:
        first_name, first_index = indexed[0]
        if not index.equals(first_index):
            raise ValueError(
                f"The indexes of `{first_name}` and `{name}` differ, so their rows may not belong "
                f"together. Align them with {name}.reindex({first_name}.index) (for xarray "
                "coordinates, .reindex_like), or pass arrays (.to_numpy()) to match by position."
            )


def _may_be_names(column: Column, n_rows: int) -> bool:
    entries = column.data
    listed = (
        isinstance(entries, np.ndarray) and column.index is None and 0 < 2 * len(entries) < n_rows
    )
    return listed and all(isinstance(x, str) for x in entries) and len(set(entries)) == len(entries)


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


def _from_pandas(data: Any) -> list[Column]:
    array, name = getattr(data, "array", data), getattr(data, "name", None)
    index = data.index if isinstance(data, pd.Series) else None
    if isinstance(data.dtype, np.dtype) or isinstance(
        array, pd.arrays.NumpyExtensionArray | pd.arrays.SparseArray
    ):
        array = np.asarray(array)
    elif isinstance(data.dtype, pd.ArrowDtype):
        return from_arrow(array.__arrow_array__(), name, index)
    return [Column(array, index=index, name=name)]


def _from_xarray(data: Any, argument: str) -> list[Column]:
    """Read a Dataset or a DataArray. The coordinate of the rows is their index."""
    if hasattr(data, "data_vars"):
        return [c for array in data.data_vars.values() for c in _from_xarray(array, argument)]
    columns = _from_numpy(np.asarray(data), argument)
    names = [data.name] if data.ndim == 1 else data.indexes.get(data.dims[1], [None] * len(columns))
    index = data.indexes.get(data.dims[0])
    return [replace(c, index=index, name=name) for c, name in zip(columns, names, strict=True)]


def _from_polars(series: Any) -> Column:
    kind, name = str(series.dtype.base_type()), series.name or None
    if kind in ("Enum", "Categorical"):
        codes, seen = factorize(objects(series.to_list()))
        categories = series.dtype.categories.to_list() if kind == "Enum" else sorted(seen)
        position = {label: code for code, label in enumerate(categories)}
        codes = np.array([*(position[label] for label in seen), -1])[codes]
        return Column(pd.Categorical.from_codes(codes, categories, kind == "Enum"), name=name)
    if zone := getattr(series.dtype, "time_zone", None):
        return Column(
            pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(zone).array, name=name
        )
    if kind in ("Int128", "UInt128"):
        return Column(objects(series.to_list()), name=name)
    if series.dtype.is_integer() and series.null_count():
        # Left to itself Polars would convert to floats, which merge integers past 2**53.
        return Column(series.fill_null(0).to_numpy(), series.is_null().to_numpy(), name=name)
    return Column(series.to_numpy(), name=name)


def _from_sequence(data: Sequence[Any], argument: str) -> list[Column]:
    # NumPy's own conversion would merge 1 with "1", and round large integers beside a float.
    types = set(map(type, data))
    if types == {pd.Series}:
        return [c for column in data for c in _from_pandas(column)]
    if 0 < len(data) <= _MOST_LISTED_COLUMNS:
        for entry in data:
            refuse_lazy(entry, argument)
    row_types = {list, np.ndarray} if argument == "groups" else {list, np.ndarray, tuple}
    if types and types <= row_types and len(set(map(len, data))) == 1:
        return [c for column in zip(*data, strict=True) for c in _from_sequence(column, argument)]
    if type(np.ma.masked) in types:
        data = [None if entry is np.ma.masked else entry for entry in data]
    if len(types) == 1 and issubclass(types.pop(), float | int | np.number | np.bool_):
        array = np.asarray(data)
        if array.dtype.kind != "f" or isinstance(data[0], float | np.floating):
            return [Column(array)]
    return [Column(objects(data))]
