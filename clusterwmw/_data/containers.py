"""Unwrap lists, NumPy, pandas, Polars, Arrow and xarray containers into plain columns.

`read_table` and `read_column` return `Column`s, which other modules then read as values or labels.
Every function that can refuse takes the name of the user's `argument`, for its message.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._errors import warn
from clusterwmw._typing import Array, Data, Integers, Mask

_PANDAS_COLUMNS = pd.Series, pd.Index, pd.api.extensions.ExtensionArray
_MOST_LISTED_COLUMNS = 8  # a longer list is taken for rows, and not searched for lazy columns
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # as pandas stores it in an Arrow table
_ID_ARGUMENTS = ("clusters", "strata")

# By library: a method that only its lazy objects have, and the call that evaluates those.
_LAZY_METHODS = {
    "polars": {"collect": ".collect()"},
    "narwhals": {"collect": ".collect()"},
    "daft": {"collect": ".to_pandas()"},
    "datafusion": {"collect": ".to_pandas()"},
    "duckdb": {"df": ".df()"},
    "_duckdb": {"df": ".df()"},
    "ibis": {"execute": ".execute()"},
    "pyspark": {"toPandas": ".toPandas()", "to_pandas": ".to_pandas()"},
    "pyarrow": {"read_all": ".read_all()", "to_table": ".to_table()"},
}


@dataclass(frozen=True)
class Column:
    """One column of the user's, not yet read as values or as labels."""

    data: Any  # a one-dimensional NumPy or pandas array
    masked: Mask | None = None  # entries that the container, not the data, marks as missing
    index: pd.Index | None = None
    name: Any = None
    stored_order: list[Any] | None = None  # of categories that were sorted on reading

    def take(self, rows: Integers) -> "Column":
        """Keep the rows at these positions."""
        masked = None if self.masked is None else self.masked[rows]
        index = None if self.index is None else self.index[rows]
        return replace(self, data=self.data[rows], masked=masked, index=index)


class Columns(tuple[Column, ...]):
    """An argument that has been unwrapped already, and can be passed on in place of the user's."""


def read_column(data: Data, argument: str) -> Column:
    """Read an argument that must be a single column."""
    if isinstance(data, pd.DataFrame) and data.shape[1] > 1:
        n_columns = data.shape[1]  # reading it would fill in its sparse columns
    else:
        columns = read_table(data, argument)
        n_columns = len(columns)
        if n_columns == 1:
            return columns[0]
    hint = " To test many outcomes, use `screen`." if argument == "values" else ""
    raise ValueError(f"`{argument}` must be one column, but has {n_columns}.{hint}")


def read_table(data: Data, argument: str) -> list[Column]:
    """Read an argument of one column or several."""
    if isinstance(data, np.ndarray):
        return _from_numpy(data, argument)
    if isinstance(data, pd.MultiIndex):
        return [c for i in range(data.nlevels) for c in _from_pandas(data.get_level_values(i))]
    if isinstance(data, _PANDAS_COLUMNS):
        return _from_pandas(data)
    if isinstance(data, pd.DataFrame):
        return [c for _, column in data.items() for c in _from_pandas(column)]
    if isinstance(data, Columns):
        return list(data)
    refuse_lazy(data, argument)
    if sparse.issparse(data) and data.shape[1:] in ((), (1,)):
        return _from_numpy(data.toarray(), argument)
    library = _library_of(data)
    if library == "polars" and hasattr(data, "get_columns"):
        return [c for column in data.get_columns() for c in read_table(column, argument)]
    if library == "polars" and hasattr(data, "dtype"):
        return _from_polars(data, argument)
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _from_arrow_table(data, argument)
    if library == "pyarrow" and hasattr(data, "null_count"):
        return _from_arrow(data)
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


def _library_of(data: Data) -> str:
    """Name the package that defines an object's type, without importing it."""
    return type(data).__module__.partition(".")[0]


def check_alignment(arguments: Mapping[str, Sequence[Column]]) -> None:
    """Refuse arguments whose rows may not belong together, by their lengths or their indexes."""
    named = [(name, column) for name, columns in arguments.items() for column in columns]
    lengths = {len(column.data) for _, column in named}
    if len(lengths) > 1:
        found = ", ".join(dict.fromkeys(f"{name} has {len(c.data)}" for name, c in named))
        hint = (
            "Each has an entry for every row: two samples are not passed side by side as in SciPy."
        )
        name, shortest = min(named, key=lambda item: len(item[1].data))
        if _may_be_names(shortest, max(lengths)):
            hint = f"If `{name}` lists the names of columns, pass their table too, as `data=`."
        raise ValueError(f"The arguments must have the same length, but {found}. {hint}")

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
    """Whether a column is a short list of distinct texts."""
    entries = column.data
    if not isinstance(entries, np.ndarray) or column.index is not None:
        return False
    if not 0 < 2 * len(entries) < n_rows:
        return False
    return all(isinstance(entry, str) for entry in entries) and len(set(entries)) == len(entries)


def refuse_lazy(data: Data, argument: str) -> None:
    """Raise if the argument is lazy, without evaluating any of it."""
    kind = type(data)
    lazy_methods = _LAZY_METHODS.get(_library_of(data), {})
    call = next((call for method, call in lazy_methods.items() if hasattr(kind, method)), None)
    if kind.__module__.startswith("anndata."):
        _refuse_anndata(kind, argument)
    if hasattr(kind, "__dask_graph__") and data.__dask_graph__() is not None:
        call = ".compute()"
    if call is not None:
        raise ValueError(
            f"`{argument}` is a lazy {kind.__name__}. Columns that are evaluated one by one can "
            f"each come in a different row order. Call {call} once on the whole table, and pass "
            "the columns of the result."
        )


def _refuse_anndata(kind: type, argument: str) -> None:
    if hasattr(kind, "var_names"):
        raise ValueError(
            f"`{argument}` is an AnnData or its `raw`, which only `screen` takes, as its `X`. Pass "
            "the matrix (.X), or a column of adata.obs."
        )
    if hasattr(kind, "to_memory"):
        raise ValueError(f"`{argument}` is on disk. Call .to_memory() on it, and pass the result.")


# A reader for each kind of container


def _from_numpy(data: Array, argument: str) -> list[Column]:
    if data.dtype.names:
        return [c for field in data.dtype.names for c in _from_numpy(data[field], argument)]
    if data.ndim not in (1, 2):
        raise ValueError(
            f"`{argument}` must have one entry for each row; its shape is {data.shape}."
        )
    plain = np.asarray(data)
    if not plain.dtype.isnative:
        plain = plain.astype(plain.dtype.newbyteorder("="))
    masked = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else None
    if data.ndim == 1:
        return [Column(plain, masked)]
    return [
        Column(plain[:, i], None if masked is None else masked[:, i]) for i in range(data.shape[1])
    ]


def _from_pandas(data: Any) -> list[Column]:
    """Read a Series, an Index or an extension array."""
    array = getattr(data, "array", data)
    name = getattr(data, "name", None)
    index = data.index if isinstance(data, pd.Series) else None
    dtype = data.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow(array.__arrow_array__(), name, index)
    if isinstance(dtype, np.dtype) or isinstance(
        array, (pd.arrays.NumpyExtensionArray, pd.arrays.SparseArray)
    ):
        array = np.asarray(array)
    return [Column(array, index=index, name=name)]


def _from_sequence(data: Sequence[Any], argument: str) -> list[Column]:
    """Read a list or a tuple, whose entries may be single values, rows, or pandas columns."""
    types = set(map(type, data))
    if types == {pd.Series}:
        return [c for column in data for c in _from_pandas(column)]
    if 0 < len(data) <= _MOST_LISTED_COLUMNS:
        for entry in data:
            refuse_lazy(entry, argument)

    row_types: set[type] = {list, np.ndarray}
    if argument != "groups":  # where a tuple is one label
        row_types.add(tuple)
    if types and types <= row_types and len(set(map(len, data))) == 1:
        return [c for column in zip(*data, strict=True) for c in _from_sequence(column, argument)]

    if type(np.ma.masked) in types:
        data = [None if entry is np.ma.masked else entry for entry in data]
    # NumPy converts only numbers of one type, since it would merge 1 with "1", and round large
    # integers beside a float.
    if len(types) == 1 and issubclass(types.pop(), float | int | np.number | np.bool_):
        array = np.asarray(data)
        rounded = array.dtype.kind == "f" and not isinstance(data[0], float | np.floating)
        if not rounded:
            return [Column(array)]
    return [Column(object_array(data))]


def _from_xarray(data: Any, argument: str) -> list[Column]:
    """Read a Dataset or a DataArray. The coordinate of the rows is their index."""
    if hasattr(data, "data_vars"):
        return [c for array in data.data_vars.values() for c in _from_xarray(array, argument)]
    columns = _from_numpy(np.asarray(data), argument)
    names = [data.name]
    if data.ndim == 2:
        names = data.indexes.get(data.dims[1], [None] * len(columns))
    index = data.indexes.get(data.dims[0])
    return [replace(c, index=index, name=name) for c, name in zip(columns, names, strict=True)]


def _from_polars(series: Any, argument: str) -> list[Column]:
    """Read a Series. One of structs or of lists is several columns."""
    dtype = series.dtype
    if dtype.is_nested():
        is_struct = hasattr(dtype, "fields")
        return read_table(series.struct.unnest() if is_struct else series.to_list(), argument)
    kind = str(dtype.base_type())
    masked = None
    if kind in ("Enum", "Categorical"):
        codes, seen = factorize(object_array(series.to_list()))
        categories = dtype.categories.to_list() if kind == "Enum" else sorted(seen)
        position = {label: code for code, label in enumerate(categories)}
        codes = _category_codes(seen, position)[codes]
        data = pd.Categorical.from_codes(codes, categories, ordered=kind == "Enum")
    elif zone := getattr(dtype, "time_zone", None):
        data = pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(zone).array
    elif kind in ("Int128", "UInt128"):
        data = object_array(series.to_list())
    elif dtype.is_integer() and series.null_count():
        # Left to itself Polars would convert to floats, which merge integers past 2**53.
        data = series.fill_null(0).to_numpy()
        masked = series.is_null().to_numpy()
    else:
        data = series.to_numpy()
    return [Column(data, masked, name=series.name or None)]


def _from_arrow_table(table: Any, argument: str) -> list[Column]:
    """Read every column, those that pandas stored as its index included.

    Only row labels remain an index: those without a name, and those that the argument cannot use.
    """
    metadata = table.schema.pandas_metadata or {}
    indexes = [name for name in metadata.get("index_columns", []) if name in table.column_names]
    row_labels = [name for name in indexes if _is_row_label(table, name, indexes, argument)]
    index = None
    if row_labels and row_labels == indexes:
        index = table.select(row_labels).to_pandas().index
    columns = []
    for name, array in zip(table.column_names, table.columns, strict=True):
        if name in row_labels:
            continue
        if name in indexes and argument in _ID_ARGUMENTS and _tells_all_rows_apart(table, name):
            warn(
                f"`{argument}` has the column {name!r}, once a pandas index, which differs in "
                f"every row. Leave it out unless each row is one of the {argument}."
            )
        columns += _from_arrow(array, name, index)
    return columns


def _is_row_label(table: Any, name: str, indexes: list[str], argument: str) -> bool:
    """Whether one of a table's pandas `indexes` only labels the rows, and so is not data."""
    if len(indexes) == table.num_columns:
        return False
    if _UNNAMED_INDEX.fullmatch(name):
        return True
    if argument == "X":
        return "string" in str(table.schema.field(name).type)
    return argument not in (*_ID_ARGUMENTS, "covariates", "factors")


def _tells_all_rows_apart(table: Any, name: str) -> bool:
    return bool(table.num_columns > 1 and len(set(table[name].to_pylist())) == table.num_rows)


def _from_arrow(array: Any, name: Any = None, index: pd.Index | None = None) -> list[Column]:
    """Read an array or a chunked array. A struct is several columns."""
    import pyarrow as pa

    kind = array.type
    chunks = array.chunks if hasattr(array, "chunks") else [array]
    array = pa.chunked_array(chunks, kind)
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name != "arrow.uuid":
        if kind.extension_name.startswith("pandas."):
            return [Column(array.to_pandas().array, index=index, name=name)]
        storage = pa.chunked_array([chunk.storage for chunk in chunks], kind.storage_type)
        return _from_arrow(storage, name, index)
    if pa.types.is_struct(kind):
        fields = zip(array.flatten(), kind, strict=True)
        return [c for child, field in fields for c in _from_arrow(child, field.name, index)]
    if pa.types.is_dictionary(kind):
        return [_from_arrow_dictionary(chunks, kind.ordered, name, index)]

    # Convert the types that pandas cannot work on as they are.
    type_name = str(kind)
    if type_name == "string_view":
        data = pd.arrays.ArrowExtensionArray(array.cast(pa.large_string()))
    elif type_name == "binary_view":
        data = pd.arrays.ArrowExtensionArray(array.cast(pa.large_binary()))
    elif type_name == "halffloat":
        data = array.to_numpy()
    elif kind.num_fields or type_name == "null" or type_name.startswith(("extension", "decimal")):
        data = object_array([tuple(x) if isinstance(x, list) else x for x in array.to_pylist()])
    else:
        data = pd.arrays.ArrowExtensionArray(array)
    return [Column(data, index=index, name=name)]


def _from_arrow_dictionary(chunks: list[Any], ordered: bool, name: Any, index: Any) -> Column:
    """Make a categorical. An unordered dictionary often just follows the rows, so it is sorted."""
    dictionaries = [chunk.dictionary.to_pylist() for chunk in chunks]
    not_missing = (x for labels in dictionaries for x in labels if x is not None and x == x)
    stored = list(dict.fromkeys(not_missing))
    categories = stored if ordered else sorted(stored)
    position = {label: code for code, label in enumerate(categories)}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk, labels in zip(chunks, dictionaries, strict=True):
        in_dictionary = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(_category_codes(labels, position)[in_dictionary])
    data = pd.Categorical.from_codes(np.concatenate(codes), categories, ordered=ordered)
    stored_order = None if stored == categories else stored
    return Column(data, index=index, name=name, stored_order=stored_order)


def _category_codes(labels: Sequence[Any], position: Mapping[Any, int]) -> Array:
    """Return each label's position or -1, and a last entry that keeps the code -1 as it is."""
    return np.array([*(position.get(label, -1) for label in labels), -1])


def object_array(data: Sequence[Any]) -> Array:
    """Make an array of Python objects, in which a tuple is one entry."""
    return np.fromiter(data, dtype=object, count=len(data))


def factorize(data: Any) -> tuple[Integers, Any]:
    """Return codes and distinct entries, as `pandas.factorize` does, with text kept exact."""
    if getattr(data.dtype, "storage", None) == "python":
        data = np.asarray(data, dtype=object)
    if isinstance(data, np.ndarray) and data.dtype == object:
        # Given nothing but text, pandas 2 compares it only up to the first NUL character.
        codes, uniques = pd.factorize(np.append(data, [None]))
        return codes[:-1], uniques
    codes, uniques = pd.factorize(data)
    return codes, uniques


# Passing arguments on, whole or in part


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


def take_arguments(arguments: Mapping[str, Data], rows: Integers) -> dict[str, Data]:
    """Keep the rows at these positions of each argument that is not None."""
    return {name: None if x is None else _take_rows(x, rows) for name, x in arguments.items()}


def _take_rows(data: Data, rows: Integers) -> Data:
    """Keep the rows at these positions of anything that `read_table` accepts."""
    library = _library_of(data)
    if isinstance(data, Columns):
        return Columns(column.take(rows) for column in data)
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if isinstance(data, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return data[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows].asformat(data.format)
    if library == "polars":
        return data[rows]
    if library == "pyarrow":
        return data.take(rows)
    if library == "xarray":
        first = next(iter(data.data_vars.values())) if hasattr(data, "data_vars") else data
        return data.isel({first.dims[0]: rows})
    if not isinstance(data, Sequence):
        return np.asarray(data)[rows]
    if all(type(entry) is pd.Series for entry in data):  # these are columns, not rows
        kept = [column.iloc[rows] for column in data]
    else:
        kept = [data[row] for row in rows.tolist()]
    return tuple(kept) if isinstance(data, tuple) else kept
