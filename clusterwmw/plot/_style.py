"""What all plots share: colours, and how labels and numbers are written and ordered."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._typing import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Okabe and Ito's colours. Each has a marker of its own, so that colour is never the only cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*", "<")

GREY = "#555555"
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1, "zorder": 0}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$5 to $10" is not a formula


def axes(ax: Axes | None, height: float = 4.2, width: float = 7.5) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "clusterwmw.plot needs matplotlib. Run `pip install matplotlib`, or "
            '`pip install ".[plot]"` in a clone of clusterwmw.'
        ) from error
    created: Axes = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    created.spines[["top", "right"]].set_visible(False)
    return created


def colour(number: int) -> str:
    """Return the colour of a series."""
    return _COLOURS[number % len(_COLOURS)]


def tint(number: int, strength: float) -> Floats:
    """Return the colour of a series mixed with white. It stays pale however many points pile up."""
    from matplotlib.colors import to_rgb

    return np.asarray(1 - strength * (1 - np.array(to_rgb(colour(number)))))


def marker(number: int) -> Any:
    """Return the marker of a series."""
    return _MARKERS[number % len(_MARKERS)]


def size_axis(ax: Axes, sizes: Floats) -> None:
    """Set up the horizontal axis for cluster sizes."""
    ax.set_xlabel("Rows in the cluster")
    if sizes.max() > 50 * sizes.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def interval_text(estimate: float, low: float, high: float, decimals: int | None = None) -> str:
    """Write an estimate with its interval."""
    decimals = decimals_for([high - low]) if decimals is None else decimals
    numbers = [
        f"{x:.{decimals}f}".replace("-", "−").replace("inf", "∞") for x in (estimate, low, high)
    ]
    if math.isnan(low) and math.isnan(high):
        return numbers[0]
    return "{} ({} to {})".format(*numbers).replace("nan", "?")


def decimals_for(widths: Iterable[float]) -> int:
    """Count the decimals that show the narrowest of some intervals."""
    narrowest = min((width for width in widths if 0 < width < math.inf), default=0.1)
    return min(max(2 * (narrowest < 2), 1 - math.floor(math.log10(2 * narrowest))), 8)


def spell(label: Any) -> str:
    """Write a label, which may have several parts. A day is written without its midnight."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return ", ".join(map(spell, label)) if isinstance(label, tuple) else str(label)


def require_columns(table: Any, names: Sequence[Any], source: str) -> None:
    """Refuse a table that lacks what a plot draws."""
    columns = list(getattr(table, "columns", []))
    if absent := [name for name in names if name not in columns]:
        raise ValueError(f"`table` must come from {source}: it lacks {absent}, and has {columns}.")
    if not len(table):
        raise ValueError("`table` has no rows.")


def labelled(name: str, settings: str) -> str:
    """Write a name with its settings."""
    return f"{name} ({settings})" if name and settings else name or settings


def height_for(n_labels: int) -> float:
    """Return the height in inches of a new figure that has so many labels."""
    return min(4.2 + 0.1 * max(n_labels - 10, 0), 9)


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
