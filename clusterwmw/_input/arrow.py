"""Unwrap Arrow arrays and tables. pyarrow is imported only once the user has brought one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._errors import warn
from clusterwmw._input.column import Column, objects

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_LABELS = ("clusters", "strata")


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
