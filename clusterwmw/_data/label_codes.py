"""Turn group and cluster labels into consecutive integer codes."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column, factorize
from clusterwmw._typing import Array, Integers, Mask

# What astype(str) makes of a missing value.
_MISSING_AS_TEXT = frozenset({"nan", "None", "<NA>", "NaT"})
_MOMENTS = datetime.date, np.datetime64
_FLOATS = float, np.float64, np.float32


@dataclass(frozen=True)
class Labels:
    """Each row's position among `uniques`, or -1 where its label is missing.

    `uniques` are all in use, and stand in category order or else sorted, so that nothing
    depends on the order of the rows.
    """

    codes: Integers
    uniques: Any  # a NumPy array or a pandas Index
    name: Any = None

    def __len__(self) -> int:
        return len(self.uniques)

    def index(self) -> pd.Index:
        """Return the labels as a pandas index."""
        if isinstance(self.uniques, pd.MultiIndex):
            return self.uniques
        half = self.uniques.dtype == np.float16  # pandas has no index for these
        return pd.Index(
            self.uniques.astype(np.float32) if half else self.uniques,
            name=self.name,
            tupleize_cols=False,
        )

    def tolist(self) -> list[Any]:
        """Return the labels as Python objects."""
        return [x.item() if isinstance(x, np.generic) else x for x in self.uniques.tolist()]

    def find(self, label: Any) -> int | None:
        """Return a label's position. A day or a moment matches in any type that can hold it."""
        labels = self.tolist()
        if isinstance(label, _MOMENTS):
            label, labels = _moment(label), list(map(_moment, labels))
        return labels.index(label) if label in labels else None

    def take(self, rows: Mask) -> "Labels":
        """Keep some rows, and the labels that they use."""
        return _drop_unused(self.codes[rows], self.uniques, self.name)

    def reorder(self, order: Sequence[int] | Integers) -> "Labels":
        """Put the labels in another order."""
        order = np.asarray(order, dtype=np.intp)
        return _select(self.codes, self.uniques, order, self.name)


def read_labels(columns: Sequence[Column], argument: str) -> Labels:
    """Encode one column of labels, or the combinations of several."""
    if not columns:
        raise ValueError(f"`{argument}` has no columns.")
    parts = [_encode(column, argument) for column in columns]
    return parts[0] if len(parts) == 1 else _combine(parts)


def single_group(n_rows: int) -> Labels:
    """Label every row alike."""
    return Labels(np.zeros(n_rows, dtype=np.intp), np.array(["all"]))


def describe_lookalikes(labels: Labels) -> str:
    """Name the labels that differ only by case, spaces or type; empty if there are none."""
    found: list[list[Any]] = []
    for level in _text_levels(labels):
        keys = _plain_spellings(level)
        if len(set(keys)) < len(keys):
            spellings: dict[str, list[Any]] = {}
            for key, label in zip(keys, level, strict=True):
                spellings.setdefault(key, []).append(label)
            found += [same for same in spellings.values() if len(same) > 1]
    if not found:
        return ""
    shown = "; ".join(" and ".join(map(repr, same[:4])) for same in found[:5])
    more = f" (and {len(found) - 5} more)" if len(found) > 5 else ""
    return f"differ only by case, spaces or type: {shown}{more}"


def missing_as_text(labels: Labels) -> list[str]:
    """Return the labels that look like a missing value converted to text."""
    return sorted(
        {x for level in _text_levels(labels) for x in _MISSING_AS_TEXT.intersection(level)}
    )


def float_levels(labels: Labels) -> list[Array]:
    """Return the labels that are floats, in their own type, for each column that has any."""
    found = []
    for level in _levels(labels):
        if level.dtype.kind == "f":
            found.append(np.asarray(level, dtype=getattr(level.dtype, "numpy_dtype", level.dtype)))
        elif level.dtype == object and not set(map(type, level)).isdisjoint(_FLOATS):
            found.append(np.array([x for x in level if type(x) in _FLOATS]))
    return found


def _moment(label: Any) -> Any:
    try:
        return pd.Timestamp(label) if isinstance(label, _MOMENTS) else label
    except ValueError:  # beyond the years that pandas can hold
        return label


def _levels(labels: Labels) -> list[Any]:
    uniques = labels.uniques
    return list(uniques.remove_unused_levels().levels) if hasattr(uniques, "levels") else [uniques]


def _text_levels(labels: Labels) -> list[list[Any]]:
    return [level.tolist() for level in _levels(labels) if level.dtype.kind not in "biufmM"]


def _plain_spellings(labels: Iterable[Any]) -> list[str]:
    texts = (x if type(x) is str else _as_text(x) for x in labels)
    return ["".join(text.casefold().split()) for text in texts]


def _as_text(label: Any) -> str:
    if isinstance(label, tuple):
        return "\0".join(map(_as_text, label))
    if isinstance(label, bytes):
        return label.decode("latin-1") if label.isascii() else label.hex()
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def _encode(column: Column, argument: str) -> Labels:
    data = column.data
    if isinstance(data, pd.Categorical):
        labels = _drop_unused(data.codes.astype(np.intp), data.categories, column.name)
    else:
        labels = _factorize(data, argument, column.name)
    absent = _absent(labels.uniques)
    if np.count_nonzero(absent):
        labels = labels.reorder(np.flatnonzero(~absent))
    if column.masked is not None:
        labels = _drop_unused(
            np.where(column.masked, -1, labels.codes), labels.uniques, column.name
        )
    return labels


def _factorize(data: Any, argument: str, name: Any) -> Labels:
    if isinstance(data, np.ndarray) and data.dtype.kind in "SUT":
        data = data.astype(object)
    elif isinstance(data, np.ndarray) and len(data) and np.can_cast(data.dtype, np.intp):
        # Integers in a narrow range are their own codes, which is far quicker than hashing.
        low, high = int(data.min()), int(data.max())
        if high - low < 2 * len(data):
            codes = data.astype(np.intp, copy=False)
            uniques = (np.arange(high - low + 1) + low).astype(data.dtype)
            labels = Labels(codes - low if low else codes, uniques, name)
            return labels if high - low < 2 else _drop_unused(labels.codes, uniques, name)
    try:
        found, uniques = factorize(data)
    except TypeError as error:
        raise ValueError(f"`{argument}` must hold hashable labels ({error}).") from error
    if not isinstance(uniques, np.ndarray) or uniques.dtype.kind in "mM":
        uniques = pd.Index(uniques)
    return _select(found, uniques, _sorted_order(uniques), name)


def _sorted_order(uniques: Any) -> Integers:
    if uniques.dtype != object:
        return np.asarray(uniques.argsort())
    labels = uniques.tolist()
    # Sets sort without complaint, but only partially, so the result would follow the rows.
    if frozenset not in set(map(type, labels)):
        try:
            return np.array(sorted(range(len(labels)), key=labels.__getitem__), dtype=np.intp)
        except TypeError:
            pass
    keys = [
        (type(x).__name__, repr(sorted(map(repr, x)) if isinstance(x, frozenset) else x))
        for x in labels
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _absent(uniques: Any) -> Mask:
    """Mark blank text, and the NaN that nullable floats keep apart from their own null."""
    if uniques.dtype.kind == "f":
        return np.asarray(np.isnan(np.asarray(uniques, dtype=np.float64)))
    if uniques.dtype.kind in "biumM":
        return np.zeros(len(uniques), dtype=bool)
    return np.array([isinstance(x, str | bytes) and not x.strip() for x in uniques.tolist()], bool)


def _select(codes: Integers, uniques: Any, chosen: Integers, name: Any) -> Labels:
    # The spare last entry keeps the code -1 as it is.
    recode = np.full(len(uniques) + 1, -1, dtype=np.intp)
    recode[chosen] = np.arange(len(chosen))
    return Labels(recode.take(codes), uniques[chosen], name)


def _drop_unused(codes: Integers, uniques: Any, name: Any) -> Labels:
    used = np.zeros(len(uniques) + 1, dtype=bool)
    used[codes] = True
    if np.count_nonzero(used[:-1]) == len(uniques):
        return Labels(codes, uniques, name)
    return _select(codes, uniques, np.flatnonzero(used[:-1]), name)


def _combine(parts: Sequence[Labels]) -> Labels:
    complete = np.logical_and.reduce([part.codes >= 0 for part in parts])
    combined = parts[0].codes[complete]
    for part in parts[1:]:
        # Encoding again after each column keeps the product far from overflow.
        combined, distinct = pd.factorize(combined * len(part) + part.codes[complete], sort=True)
    example_rows = np.empty(len(distinct), dtype=np.intp)
    example_rows[combined] = np.flatnonzero(complete)
    codes = np.full(len(complete), -1, dtype=np.intp)
    codes[complete] = combined
    uniques = pd.MultiIndex(
        levels=[part.index() for part in parts],
        codes=[part.codes[example_rows] for part in parts],
        names=[part.name for part in parts],
    )
    return Labels(codes, uniques)
