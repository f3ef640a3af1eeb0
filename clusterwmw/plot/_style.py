"""What all plots share: new axes, colours, and how labels and numbers are written and ordered."""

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
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*", "<")
GREY = "#555555"
GUIDE_LINE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1, "zorder": 0}
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$5 to $10" is no formula

INCH = 72  # in points
SMALL_FONT = 9  # in points: of legends, headings and remarks
MOST_VECTOR_POINTS = 5000  # a larger scatter goes into a PDF or SVG file as an image


# Axes and colours


def axes_or_new(ax: Axes | None, height: float = 4.2, width: float = 7.5) -> Axes:
    """Return the user's axes, or those of a new figure whose size is given in inches."""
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


def height_for_labels(n_labels: int) -> float:
    """Return the height, in inches, of a new figure in which this many points are named."""
    return min(4.2 + 0.1 * max(n_labels - 10, 0), 9)


def set_up_size_axis(ax: Axes, sizes: Floats) -> None:
    """Set up the horizontal axis for cluster sizes."""
    ax.set_xlabel("Rows in the cluster")
    if sizes.max() > 50 * sizes.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def colour(series: int) -> str:
    """Return the colour of a series, such as a group or a method, counted from 0."""
    return COLOURS[series % len(COLOURS)]


def tint(series: int, strength: float) -> Floats:
    """Return the colour of a series mixed with white. It stays pale however many points overlap."""
    from matplotlib.colors import to_rgb

    return np.asarray(1 - strength * (1 - np.array(to_rgb(colour(series)))))


def marker(series: int) -> Any:
    """Return the marker of a series."""
    return _MARKERS[series % len(_MARKERS)]


# Labels and numbers as text


def label_text(label: Any) -> str:
    """Write a label, which may be a tuple. A time at midnight is written as its date alone."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    return str(label)


def name_or(name: Any, default: str) -> str:
    """Write the name of a column, or `default` if it has none."""
    return default if name is None else str(name)


def with_remark(name: str, remark: str) -> str:
    """Write "name (remark)", or only the one that is not empty."""
    if name and remark:
        return f"{name} ({remark})"
    return name or remark


def interval_text(estimate: float, low: float, high: float, decimals: int | None = None) -> str:
    """Write an estimate with its interval. An end that is unknown is a question mark."""
    if decimals is None:
        decimals = decimals_for([high - low])
    numbers = [
        f"{x:.{decimals}f}".replace("-", "−").replace("inf", "∞") for x in (estimate, low, high)
    ]
    if math.isnan(low) and math.isnan(high):
        return numbers[0]
    return "{} ({} to {})".format(*numbers).replace("nan", "?")


def decimals_for(widths: Iterable[float]) -> int:
    """Count the decimals, at most 8, that are needed to show the narrowest of some intervals."""
    narrowest = min((width for width in widths if 0 < width < math.inf), default=0.1)
    needed = 1 - math.floor(math.log10(2 * narrowest))
    fewest = 2 if narrowest < 2 else 0
    return min(max(fewest, needed), 8)


# The order in which people read labels: "week 4" before "week 12"

# A dash after a letter or digit is a hyphen ("week-4", "10-19"), and elsewhere a minus.
_SIGN = r"(?:(?<![^\W_])[-+]|−)?"
_DIGITS = r"(?:\d+(?:\.\d+)?|(?<![\w.])\.\d+)(?:[eE][-+]\d+)?"
_NUMBER = re.compile(f"({_SIGN}{_DIGITS})")
_NUMBER_WITH_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}(?:,\d{3})+(?!\d)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")

# For times, masses and concentrations: the spellings of each unit, and its size.
_DAY = 86_400.0
_MEASURING_UNITS = (
    {
        "s sec second": 1.0,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d day": _DAY,
        "w wk week": 7 * _DAY,
        "mo month": 30.4375 * _DAY,
        "y yr year": 365.25 * _DAY,
    },
    {"ng": 1.0, "ug µg μg mcg": 1e3, "mg": 1e6, "g": 1e9, "kg": 1e12},
    {"pM": 1.0, "nM": 1e3, "uM µM μM": 1e6, "mM": 1e9, "M": 1e12},
)


def reading_order(labels: Sequence[Any], dtype: Any = None, *, axis: bool = False) -> list[int]:
    """Return the order in which to draw distinct labels.

    Text is reordered only if it comes in plain sorted order: any other order, and that of an
    ordered categorical, was chosen by the user. Along an `axis`, labels that differ only in their
    numbers are always put in order.
    """
    order = list(range(len(labels)))
    if getattr(dtype, "ordered", False) or not all(isinstance(x, str) for x in labels):
        return order
    keys = _sort_keys(labels)
    differ_only_in_numbers = len({tuple(key[::2]) for key in keys}) == 1
    if list(labels) == sorted(labels) or (axis and differ_only_in_numbers):
        order.sort(key=keys.__getitem__)
    return order


def codes_in_reading_order(column: pd.Series, *, axis: bool = False) -> tuple[Integers, list[Any]]:
    """Return each entry's position among the distinct labels, and those labels."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = pd.factorize(column, sort=categorical, use_na_sentinel=False)
    labels = list(distinct)
    order = reading_order(labels, column.dtype, axis=axis and not categorical)
    return np.argsort(order)[codes], [labels[i] for i in order]


def _sort_keys(labels: Sequence[str]) -> list[list[Any]]:
    """Split each label into text and numbers by turns: "week 4" becomes ["week ", 4.0, ""]."""
    keys: list[list[Any]] = [_NUMBER.split(_without_commas(label)) for label in labels]
    keys_with_numbers = [key for key in keys if len(key) > 1]
    prefixes = {key[0].removesuffix("+") for key in keys_with_numbers}
    for key in keys_with_numbers:
        key[1::2] = [float(number.replace("−", "-")) for number in key[1::2]]
        prefix, number = key[:2]
        if prefix.endswith("-") and prefix[:-1] in prefixes:  # "D-7" beside "D0" is negative
            prefix = prefix[:-1]
            number = -number
        prefix = prefix.removesuffix("+")
        if bound := re.search(r"([<≤>≥])=? ?$", prefix):  # "<5" comes just before "5-9"
            prefix = prefix[: bound.start()]
            number = np.nextafter(number, -np.inf if bound[1] in "<≤" else np.inf)
        key[:2] = prefix, number
    _convert_to_one_unit([key for key in keys if len(key) == 3])
    return keys


def _without_commas(label: str) -> str:
    """Read "1,000" as a thousand and "0,5" as a half, except in an interval such as "(0,5]"."""
    if label.startswith(("(", "[")):
        return label
    label = _NUMBER_WITH_THOUSANDS.sub(lambda number: number[0].replace(",", ""), label)
    return _DECIMAL_COMMA.sub(".", label)


def _convert_to_one_unit(keys: list[list[Any]]) -> None:
    """Change keys of one number in place, so that "48 h" comes before "7 d".

    Nothing changes unless all the words that follow the numbers are units of the same quantity.
    """
    measurements = []
    for key in keys:
        if after_number := re.match(r" ?([^\W\d]+)(.*)", key[2], re.DOTALL):
            unit, rest = after_number.groups()
            measurements.append((key, unit, rest))
    for units in _MEASURING_UNITS:
        sizes = {
            spelling + plural: size
            for spellings, size in units.items()
            for spelling in spellings.split()
            for plural in ("", "s")
        }
        if all(unit in sizes for _, unit, _ in measurements):
            for key, unit, rest in measurements:
                key[1] *= sizes[unit]
                key[2] = rest
            return
