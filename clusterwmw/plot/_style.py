"""What the plots share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._typing import Floats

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
