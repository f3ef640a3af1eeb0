"""Turn the labels of groups, clusters and strata into consecutive integer codes.

The last part of the file looks for labels that may be mistakes, such as two spellings of one id.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column, factorize
from clusterwmw._typing import Array, Integers, Mask

_DATE_TYPES = datetime.date, np.datetime64
_FLOAT_TYPES = float, np.float64, np.float32
_MISSING_AS_TEXT = frozenset({"nan", "None", "<NA>", "NaT"})  # as astype(str) writes it


@dataclass(frozen=True)
class Labels:
    """A column of labels, as its distinct labels and each row's position among them.

    Every distinct label is in use. They stand in category order or else sorted, so that nothing
    depends on the order of the rows.
    """

    codes: Integers  # (row): the position in `uniques`, or -1 where the label is missing
    uniques: Any  # a NumPy array or a pandas Index; for several columns, a MultiIndex
    name: Any = None

    def __len__(self) -> int:
        return len(self.uniques)

    def index(self) -> pd.Index:
        """Return the distinct labels as a pandas index."""
        uniques = self.uniques
        if isinstance(uniques, pd.MultiIndex):
            return uniques
        if uniques.dtype == np.float16:  # pandas has no index for these
            uniques = uniques.astype(np.float32)
        return pd.Index(uniques, name=self.name, tupleize_cols=False)

    def tolist(self) -> list[Any]:
        """Return the distinct labels as Python objects."""
        return [x.item() if isinstance(x, np.generic) else x for x in self.uniques.tolist()]

    def find(self, label: Any) -> int | None:
        """Return a label's code, if it has one. A date matches in any type that can hold it."""
        labels = self.tolist()
        if isinstance(label, _DATE_TYPES):
            label = _as_timestamp(label)
            labels = list(map(_as_timestamp, labels))
        return labels.index(label) if label in labels else None

    def take(self, rows: Mask) -> "Labels":
        """Keep some rows, and the labels that they use."""
        return _drop_unused(self.codes[rows], self.uniques, self.name)

    def reorder(self, order: Sequence[int] | Integers) -> "Labels":
        """Put the labels in another order. One that `order` leaves out becomes missing."""
        return _recode(self.codes, self.uniques, np.asarray(order, dtype=np.intp), self.name)


def read_labels(columns: Sequence[Column], argument: str) -> Labels:
    """Encode one column of labels, or the combinations of several."""
    if not columns:
        raise ValueError(f"`{argument}` has no columns.")
    if len(columns) == 1:
        return _encode(columns[0], argument)
    return _combine([_encode(column, argument) for column in columns])


def single_group(n_rows: int) -> Labels:
    """Give all rows the same label."""
    return Labels(np.zeros(n_rows, dtype=np.intp), np.array(["all"]))


def list_labels(labels: Sequence[Any], most: int) -> str:
    """List labels for a message, with "..." in place of all but the first `most`."""
    shown = [repr(label) for label in labels[:most]]
    if len(labels) > most:
        shown.append("...")
    return ", ".join(shown)


def _encode(column: Column, argument: str) -> Labels:
    data = column.data
    if isinstance(data, pd.Categorical):
        labels = _drop_unused(data.codes.astype(np.intp), data.categories, column.name)
    else:
        labels = _encode_sorted(data, argument, column.name)
    blanks = _blank_labels(labels.uniques)
    if blanks:
        labels = labels.reorder(np.delete(np.arange(len(labels)), blanks))
    if column.masked is not None:
        codes = np.where(column.masked, -1, labels.codes)
        labels = _drop_unused(codes, labels.uniques, column.name)
    return labels


def _encode_sorted(data: Any, argument: str, name: Any) -> Labels:
    """Encode labels that have no order of their own, in their sorted order."""
    if isinstance(data, np.ndarray) and data.dtype.kind in "SUT":
        data = data.astype(object)
    elif isinstance(data, np.ndarray) and len(data) and np.can_cast(data.dtype, np.intp):
        # Integers in a narrow range are their own codes, which is far quicker than hashing.
        low, high = int(data.min()), int(data.max())
        if high - low < 2 * len(data):
            codes: Integers = data.astype(np.intp, copy=False)
            if low:
                codes = codes - low
            uniques = (np.arange(high - low + 1) + low).astype(data.dtype)
            if len(uniques) <= 2:  # the lowest and the highest are in use
                return Labels(codes, uniques, name)
            return _drop_unused(codes, uniques, name)
    try:
        codes, uniques = factorize(data)
    except TypeError as error:
        raise ValueError(f"`{argument}` must hold hashable labels ({error}).") from error
    if not isinstance(uniques, np.ndarray) or uniques.dtype.kind in "mM":
        uniques = pd.Index(uniques)
    return _recode(codes, uniques, _sorted_order(uniques), name)


def _sorted_order(uniques: Any) -> Integers:
    """Sort the labels, or if they cannot be compared, their types and printed forms."""
    if uniques.dtype != object:
        return np.asarray(uniques.argsort())
    labels = uniques.tolist()
    # Sets sort without complaint, but only partially, so the result would follow the rows.
    if frozenset not in set(map(type, labels)):
        try:
            return _argsort_list(labels)
        except TypeError:
            pass
    return _argsort_list([_type_and_text(label) for label in labels])


def _argsort_list(keys: list[Any]) -> Integers:
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _type_and_text(label: Any) -> tuple[str, str]:
    shown = sorted(map(repr, label)) if isinstance(label, frozenset) else label
    return type(label).__name__, repr(shown)


def _blank_labels(uniques: Any) -> list[int]:
    """Return the codes of the labels that count as missing, although pandas does not say so.

    Those are blank text, and the NaN that nullable floats keep apart from their own null.
    """
    kind = uniques.dtype.kind
    if kind in "biumM":
        return []
    if kind == "f":
        return list(np.flatnonzero(np.isnan(np.asarray(uniques, dtype=np.float64))))
    labels = enumerate(uniques.tolist())
    return [code for code, x in labels if isinstance(x, (str, bytes)) and not x.strip()]


def _recode(codes: Integers, uniques: Any, chosen: Integers, name: Any) -> Labels:
    """Keep the labels that have the `chosen` codes, in that order."""
    new_codes = np.full(len(uniques) + 1, -1, dtype=np.intp)  # the last entry serves the code -1
    new_codes[chosen] = np.arange(len(chosen))
    return Labels(new_codes.take(codes), uniques[chosen], name)


def _drop_unused(codes: Integers, uniques: Any, name: Any) -> Labels:
    used = np.zeros(len(uniques) + 1, dtype=bool)  # the last entry serves the code -1
    used[codes] = True
    if np.count_nonzero(used[:-1]) == len(uniques):
        return Labels(codes, uniques, name)
    return _recode(codes, uniques, np.flatnonzero(used[:-1]), name)


def _combine(columns: Sequence[Labels]) -> Labels:
    """Encode the combinations that occur. A row that lacks any label has a missing one."""
    complete = np.logical_and.reduce([column.codes >= 0 for column in columns])
    combined = columns[0].codes[complete]
    for column in columns[1:]:
        # Encoding again after each column keeps the product far from overflow.
        combined, distinct = pd.factorize(
            combined * len(column) + column.codes[complete], sort=True
        )
    example_rows = np.empty(len(distinct), dtype=np.intp)  # a row of each combination
    example_rows[combined] = np.flatnonzero(complete)
    codes = np.full(len(complete), -1, dtype=np.intp)
    codes[complete] = combined
    uniques = pd.MultiIndex(
        levels=[column.index() for column in columns],
        codes=[column.codes[example_rows] for column in columns],
        names=[column.name for column in columns],
    )
    return Labels(codes, uniques)


def _as_timestamp(label: Any) -> Any:
    """Convert a date, and leave any other label as it is."""
    try:
        return pd.Timestamp(label) if isinstance(label, _DATE_TYPES) else label
    except ValueError:  # beyond the years that pandas can hold
        return label


# Labels that may be mistakes


def describe_lookalikes(labels: Labels) -> str:
    """Name the labels that differ only by case, spaces or type; empty if there are none."""
    return describe_spellings(text_labels(labels))


def text_labels(labels: Labels) -> list[list[Any]]:
    """Return the distinct labels of each column that may hold text."""
    return [x.tolist() for x in _uniques_by_column(labels) if x.dtype.kind not in "biufmM"]


def float_labels(labels: Labels) -> list[Array]:
    """Return the distinct labels that are floats, in their own type, for each column with any."""
    found = []
    for uniques in _uniques_by_column(labels):
        dtype = uniques.dtype
        if dtype.kind == "f":
            found.append(np.asarray(uniques, dtype=getattr(dtype, "numpy_dtype", dtype)))
        elif uniques.dtype == object and not set(map(type, uniques)).isdisjoint(_FLOAT_TYPES):
            found.append(np.array([label for label in uniques if type(label) in _FLOAT_TYPES]))
    return found


def _uniques_by_column(labels: Labels) -> list[Any]:
    if isinstance(labels.uniques, pd.MultiIndex):
        return list(labels.uniques.remove_unused_levels().levels)
    return [labels.uniques]


def describe_spellings(columns: list[list[Any]]) -> str:
    """Do as `describe_lookalikes` does, given the `text_labels`."""
    found = [spellings for labels in columns for spellings in _lookalikes(labels)]
    if not found:
        return ""
    shown = "; ".join(" and ".join(map(repr, spellings[:4])) for spellings in found[:5])
    if len(found) > 5:
        shown += f" (and {len(found) - 5} more)"
    return f"differ only by case, spaces or type: {shown}"


def _lookalikes(labels: list[Any]) -> list[list[Any]]:
    """Return each set of labels that are the same text, apart from case and spaces."""
    texts = (label if type(label) is str else _as_text(label) for label in labels)
    keys = ["".join(text.casefold().split()) for text in texts]
    if len(set(keys)) == len(keys):
        return []
    by_key: dict[str, list[Any]] = {}
    for key, label in zip(keys, labels, strict=True):
        by_key.setdefault(key, []).append(label)
    return [spellings for spellings in by_key.values() if len(spellings) > 1]


def _as_text(label: Any) -> str:
    if isinstance(label, tuple):
        return "\0".join(map(_as_text, label))
    if isinstance(label, bytes):
        return label.decode("latin-1") if label.isascii() else label.hex()
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def missing_as_text(columns: list[list[Any]]) -> list[str]:
    """Return those of the `text_labels` that look like a missing value converted to text."""
    return sorted({text for labels in columns for text in _MISSING_AS_TEXT.intersection(labels)})
