"""Unwrap lists, NumPy, pandas, Polars, Arrow and xarray containers into plain columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._errors import warn
from clusterwmw._typing import Array, Data, Integers, Mask

_MOST_LISTED_COLUMNS = 8

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_LABELS = ("clusters", "strata")

# By the first part of a type's module: a method that only its lazy objects have, and the remedy.
_LIBRARIES = {
    "polars": (("collect", ".collect()"),),
    "narwhals": (("collect", ".collect()"),),
    "daft": (("collect", ".to_pandas()"),),
    "datafusion": (("collect", ".to_pandas()"),),
    "duckdb": (("df", ".df()"),),
    "_duckdb": (("df", ".df()"),),
    "ibis": (("execute", ".execute()"),),
    "pyspark": (("toPandas", ".toPandas()"), ("to_pandas", ".to_pandas()")),
    "pyarrow": (("read_all", ".read_all()"), ("to_table", ".to_table()")),
}


@dataclass(frozen=True)
class Column:
    """A column that is not yet interpreted."""

    data: Any  # a one-dimensional NumPy or pandas array
    masked: Mask | None = None  # entries that the container, not the data, marks as missing
    index: pd.Index | None = None
    name: Any = None
    stored_order: list[Any] | None = None  # of categories that were sorted on reading

    def take(self, rows: Integers) -> "Column":
        """Keep the rows at these positions."""
        masked, index = (None if x is None else x[rows] for x in (self.masked, self.index))
        return replace(self, data=self.data[rows], masked=masked, index=index)


def objects(data: Sequence[Any]) -> Array:
    """Make an array of Python objects, in which a tuple is one entry."""
    return np.fromiter(data, dtype=object, count=len(data))


def factorize(data: Any) -> tuple[Integers, Any]:
    """Return codes and distinct entries, as `pandas.factorize` does, with text kept exact."""
    if getattr(data.dtype, "storage", None) == "python":
        data = np.asarray(data, dtype=object)
    if not (isinstance(data, np.ndarray) and data.dtype == object):
        codes, uniques = pd.factorize(data)
        return codes, uniques
    # Given nothing but text, pandas 2 compares it only up to the first NUL character.
    codes, uniques = pd.factorize(np.append(data, [None]))
    return codes[:-1], uniques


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


def from_arrow_table(table: Any, argument: str) -> list[Column]:
    """Read every column, one that pandas stored as its index included.

    Only row labels remain an index: those without a name, and those that the argument cannot use.
    """
    metadata = table.schema.pandas_metadata or {}
    stored = [name for name in metadata.get("index_columns", []) if name in table.column_names]
    labels = [name for name in stored if _labels_rows(table, name, stored, argument)]
    index = table.select(labels).to_pandas().index if labels and labels == stored else None
    columns = []
    for name, array in zip(table.column_names, table.columns, strict=True):
        if name in labels:
            continue
        if name in stored and argument in _LABELS and _tells_all_rows_apart(table, name):
            warn(
                f"`{argument}` has the column {name!r}, once a pandas index, which differs in "
                f"every row. Leave it out unless each row is one of the {argument}."
            )
        columns += from_arrow(array, name, index)
    return columns


def from_arrow(array: Any, name: Any = None, index: pd.Index | None = None) -> list[Column]:
    """Read an array or a chunked array. A struct is several columns."""
    import pyarrow as pa

    kind = array.type
    chunks = array.chunks if hasattr(array, "chunks") else [array]
    array, spelled = pa.chunked_array(chunks, kind), str(kind)
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name != "arrow.uuid":
        if kind.extension_name.startswith("pandas."):
            return [Column(array.to_pandas().array, index=index, name=name)]
        storage = pa.chunked_array([chunk.storage for chunk in chunks], kind.storage_type)
        return from_arrow(storage, name, index)
    if pa.types.is_struct(kind):
        fields = zip(array.flatten(), kind, strict=True)
        return [column for child, f in fields for column in from_arrow(child, f.name, index)]
    if pa.types.is_dictionary(kind):
        return [_from_dictionary(chunks, kind.ordered, name, index)]
    if spelled in ("string_view", "binary_view"):
        array = array.cast(pa.large_string() if spelled == "string_view" else pa.large_binary())
    elif spelled == "halffloat":
        return [Column(array.to_numpy(), index=index, name=name)]
    elif kind.num_fields or spelled == "null" or spelled.startswith(("extension", "decimal")):
        entries = [tuple(x) if isinstance(x, list) else x for x in array.to_pylist()]
        return [Column(objects(entries), index=index, name=name)]
    return [Column(pd.arrays.ArrowExtensionArray(array), index=index, name=name)]


def _from_dictionary(chunks: list[Any], ordered: bool, name: Any, index: Any) -> Column:
    """Make a categorical. An unordered dictionary often just follows the rows, so it is sorted."""
    listed = [chunk.dictionary.to_pylist() for chunk in chunks]
    own = list(dict.fromkeys(x for labels in listed for x in labels if x is not None and x == x))
    categories = own if ordered else sorted(own)
    position = {label: code for code, label in enumerate(categories)}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk, labels in zip(chunks, listed, strict=True):
        recode = np.array([*(position.get(label, -1) for label in labels), -1])
        codes.append(recode[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    data = pd.Categorical.from_codes(np.concatenate(codes), categories, ordered=ordered)
    return Column(data, index=index, name=name, stored_order=None if own == categories else own)


def _labels_rows(table: Any, name: str, stored: list[str], argument: str) -> bool:
    if len(stored) == table.num_columns:
        return False
    if _UNNAMED_INDEX.fullmatch(name):
        return True
    if argument == "X":
        return "string" in str(table.schema.field(name).type)
    return argument not in (*_LABELS, "covariates", "factors")


def _tells_all_rows_apart(table: Any, name: str) -> bool:
    return bool(table.num_columns > 1 and len(set(table[name].to_pylist())) == table.num_rows)


def refuse_lazy(data: Data, argument: str) -> None:
    """Raise if the argument is lazy, without evaluating any of it."""
    kind = type(data)
    known = _LIBRARIES.get(kind.__module__.partition(".")[0], ())
    call = next((call for method, call in known if hasattr(kind, method)), None)
    if kind.__module__.startswith("anndata."):
        _refuse_annotated(kind, argument)
    if hasattr(kind, "__dask_graph__") and data.__dask_graph__() is not None:
        call = ".compute()"
    if call is not None:
        raise ValueError(
            f"`{argument}` is a lazy {kind.__name__}. Columns that are evaluated one by one can "
            f"each come in a different row order. Call {call} once on the whole table, and pass "
            "the columns of the result."
        )


def _refuse_annotated(kind: type, argument: str) -> None:
    if hasattr(kind, "var_names"):
        raise ValueError(
            f"`{argument}` is an AnnData or its `raw`, which only `screen` takes, as its `X`. Pass "
            "the matrix (.X), or a column of adata.obs."
        )
    if hasattr(kind, "to_memory"):
        raise ValueError(f"`{argument}` is on disk. Call .to_memory() on it, and pass the result.")


def take_arguments(arguments: Mapping[str, Data], rows: Integers) -> dict[str, Data]:
    """Cut each argument that is not None."""
    return {name: None if x is None else take_rows(x, rows) for name, x in arguments.items()}


def take_rows(data: Data, rows: Integers) -> Data:
    """Keep the rows at these positions of anything that `read_table` accepts."""
    library = type(data).__module__.partition(".")[0]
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
