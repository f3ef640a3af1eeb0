"""Look up the arguments that name columns of a table, given as `data`.

With `data`, an argument may be a name, a list of names, or still the column itself.
"""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Columns, read_table, refuse_lazy
from clusterwmw._data.label_codes import list_labels
from clusterwmw._typing import Data

_MOST_LISTED = 12


def look_up(data: Data, arguments: dict[str, Data], table: str = "`data`") -> dict[str, Data]:
    """Replace each name, or list of names, by those columns. Other arguments stay as they are.

    `table` is what errors call the table.
    """
    if data is None:
        return arguments
    known = _column_names(data)
    for argument, given in arguments.items():
        _refuse_number(given, known, argument, table)
    found = dict(arguments)
    for argument, given in arguments.items():
        if _holds_names(given, known, data):
            names = given if isinstance(given, str) else np.array(given, dtype=object).tolist()
            _require_columns(names, known, argument, table)
            found[argument] = _select(data, names, argument)
    return found


def _column_names(data: Data) -> list[Any]:
    """List a table's columns, and the named levels of a pandas index."""
    refuse_lazy(data, "data")
    if isinstance(data, pd.DataFrame):
        columns = list(data.columns)
        return columns + [x for x in data.index.names if x is not None and x not in columns]
    if isinstance(data, Mapping):
        return list(data)
    fields = getattr(getattr(data, "dtype", None), "names", None)
    for names in (getattr(data, "column_names", None), getattr(data, "columns", None), fields):
        if names is not None:
            return list(names)
    raise ValueError(
        "`data` must be a table with named columns: a pandas or Polars data frame, an Arrow table "
        f"or a dict of columns; received {type(data).__name__}."
    )


def _refuse_number(given: Data, known: list[Any], argument: str, table: str) -> None:
    """Refuse a column called 2020 or 0, which a paired method would take for that constant."""
    if isinstance(given, Real) and any(isinstance(x, Real) and x == given for x in known):
        raise ValueError(
            f"`{argument}` is the number {given}, which is also a column of {table}, but only text "
            f"names a column. Pass the column itself, as in table[{given}], or an array of that "
            "number."
        )


def _holds_names(given: Data, known: list[Any], data: Data) -> bool:
    """Whether an argument names columns, and is not itself a column of text."""
    if isinstance(given, str):
        return True
    # A choice among `table.columns` is not a list.
    if isinstance(given, pd.Index | np.ndarray) and given.ndim == 1 and len(given) <= len(known):
        given = given.tolist()
    if not is_text(given):
        return False
    if len(given) != _n_rows(data):
        return True
    # With a text for each row, it is labels, unless these are all different columns.
    distinct = set(given)
    return len(distinct) == len(given) and distinct <= set(known)


def is_text(given: Data) -> bool:
    """Whether an argument is a text or a list of texts, and so may name columns."""
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(entry, str) for entry in given)
    return isinstance(given, str)


def _n_rows(data: Data) -> int:
    if not isinstance(data, Mapping):
        return len(data)
    return max((len(column) for column in data.values() if hasattr(column, "__len__")), default=0)


def _require_columns(wanted: str | list[str], known: list[Any], argument: str, table: str) -> None:
    """Demand that each name means exactly one column."""
    counts = pd.Index(known, dtype=object, tupleize_cols=False).value_counts().to_dict()
    names = [wanted] if isinstance(wanted, str) else wanted
    for name in names:
        if name not in counts:
            raise ValueError(
                f"`{argument}` names {name!r}, which is not a column of {table}. "
                f"{nearest_name(name, known)}"
            )
        if counts[name] > 1:
            raise ValueError(
                f"`{argument}` names {name!r}, but {table} has {counts[name]} columns of that name."
            )


def nearest_name(name: str, known: Sequence[Any]) -> str:
    """Suggest the name that was probably meant, or else list the first ones."""
    if not known:
        return "There are none."
    by_plain_spelling = {str(x).strip().casefold(): x for x in reversed(known)}
    if close := difflib.get_close_matches(name.strip().casefold(), by_plain_spelling, n=1):
        return f"Did you mean {by_plain_spelling[close[0]]!r}?"
    return f"There are {list_labels(known, _MOST_LISTED)}."


def _select(data: Data, wanted: str | list[str], argument: str) -> Data:
    """Take the named columns from a table, in a form that keeps their names."""
    names = [wanted] if isinstance(wanted, str) else wanted
    if isinstance(data, pd.DataFrame):
        if in_index := {name for name in names if name not in data.columns}:
            data = data.assign(**{name: data.index.get_level_values(name) for name in in_index})
        return data[wanted]
    if type(data).__module__.startswith("polars.") and len(set(names)) == len(names):
        return data[wanted]
    # The columns of other tables do not know their own names.
    selected = []
    for name in names:
        columns = read_table(data[name], argument)
        if len(columns) == 1:
            columns = [replace(columns[0], name=name)]
        selected += columns
    return Columns(selected)
