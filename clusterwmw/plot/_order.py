"""Put text labels in the order in which people read them: "week 4" before "week 12"."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._typing import Integers
from clusterwmw.plot._tables import index_levels, is_of_cells, is_of_strata, is_screen, pair_levels

# A dash after a letter or digit is a hyphen ("week-4", "10-19"), and elsewhere a minus.
_SIGN = r"(?:(?<![^\W_])[-+]|−)?"
_DIGITS = r"(?:\d+(?:\.\d+)?|(?<![\w.])\.\d+)(?:[eE][-+]\d+)?"
_NUMBER = re.compile(f"({_SIGN}{_DIGITS})")
_DAY = 86_400.0
_UNITS = (
    {"s sec second": 1.0, "min minute": 60.0, "h hr hour": 3600.0, "d day": _DAY}
    | {"w wk week": 7 * _DAY, "mo month": 30.4375 * _DAY, "y yr year": 365.25 * _DAY},
    {"ng": 1.0, "ug µg μg mcg": 1e3, "mg": 1e6, "g": 1e9, "kg": 1e12},
    {"pM": 1.0, "nM": 1e3, "uM µM μM": 1e6, "mM": 1e9, "M": 1e12},
)
# The levels of an index whose order is the user's.
_LISTED = "method", "model", "model1", "model2", "term", "column", None


def reading_order(labels: Sequence[Any], dtype: Any = None, *, axis: bool = False) -> list[int]:
    """Return the order in which to draw distinct labels.

    Only plain sorted order is mended: any other, and that of an ordered categorical, was chosen by
    the user. Along an `axis`, labels that differ only in their numbers are always put in order.
    """
    order = list(range(len(labels)))
    if getattr(dtype, "ordered", False) or not all(isinstance(x, str) for x in labels):
        return order
    keys = _keys(labels)
    numbered = axis and len({tuple(key[::2]) for key in keys}) == 1
    if list(labels) == sorted(labels) or numbered:
        order.sort(key=keys.__getitem__)
    return order


def in_reading_order(column: pd.Series, *, axis: bool = False) -> tuple[Integers, list[Any]]:
    """Return each entry's position among the distinct labels, and those labels."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = pd.factorize(column, sort=categorical, use_na_sentinel=False)
    labels = list(distinct)
    order = reading_order(labels, column.dtype, axis=axis and not categorical)
    return np.argsort(order)[codes], [labels[i] for i in order]


def row_order(table: pd.DataFrame) -> list[int]:
    """Order the rows of a result, in those levels of its index that this library has sorted."""
    levels, pair = index_levels(table), pair_levels(table)
    all_ours = is_of_strata(table) or is_of_cells(table)
    ours = [all_ours or level.name not in _LISTED for level in levels]
    if is_screen(table) and len(levels) > len(pair):
        ours[-1 - len(pair)] = False  # the columns of X, whatever their index is called
    entries = [level.tolist() for level in levels]

    def arrange(rows: list[int], depth: int) -> list[int]:
        if depth == len(levels) or len(rows) == 1:
            return rows
        runs = [list(run) for _, run in itertools.groupby(rows, lambda i: str(entries[depth][i]))]
        labels = [entries[depth][run[0]] for run in runs]
        order = reading_order(labels, levels[depth].dtype) if ours[depth] else range(len(runs))
        return [row for i in order for row in arrange(runs[i], depth + 1)]

    return arrange(list(range(len(table))), 0)


def _keys(labels: Sequence[str]) -> list[list[Any]]:
    """Split each label into text and numbers, in turns."""
    keys: list[list[Any]] = [_NUMBER.split(_plain_numbers(label)) for label in labels]
    stems = {key[0].removesuffix("+") for key in keys if len(key) > 1}
    for key in keys:
        key[1::2] = [float(number.replace("−", "-")) for number in key[1::2]]
        if len(key) == 1:
            continue
        if key[0].endswith("-") and key[0][:-1] in stems:  # "D-7" beside "D0"
            key[:2] = key[0][:-1], -key[1]
        key[0] = key[0].removesuffix("+")
        if bound := re.search(r"([<≤>≥])=? ?$", key[0]):  # "<5" comes just before "5-9"
            side = -np.inf if bound[1] in "<≤" else np.inf
            key[:2] = key[0][: bound.start()], np.nextafter(key[1], side)
    _convert_units([key for key in keys if len(key) == 3])
    return keys


def _plain_numbers(label: str) -> str:
    """Read "1,000" as a thousand and "0,5" as a half, unless the comma parts an interval's ends."""
    if label.startswith(("(", "[")):
        return label
    label = re.sub(
        r"(?<![\d.])[1-9]\d{0,2}(?:,\d{3})+(?!\d)", lambda x: x[0].replace(",", ""), label
    )
    return re.sub(r"(?<=\d),(?=\d)", ".", label)


def _convert_units(keys: list[list[Any]]) -> None:
    """Bring times or doses to one unit, so that "48 h" stays before "7 d"."""
    words = [re.match(r" ?([^\W\d]*)(.*)", key[2], re.DOTALL) for key in keys]
    measured = [(key, word) for key, word in zip(keys, words, strict=True) if word and word[1]]
    for units in _UNITS:
        sizes = {
            name + ending: size
            for names, size in units.items()
            for name in names.split()
            for ending in ("", "s")
        }
        if all(word[1] in sizes for _, word in measured):
            for key, word in measured:
                key[1:] = key[1] * sizes[word[1]], word[2]
            return
