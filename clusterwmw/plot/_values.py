"""Set up an axis for the user's values: numbers, ordered categories, times or durations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clusterwmw._data.sample import Sample
from clusterwmw._typing import Array, Floats
from clusterwmw.plot._names import labelled
from clusterwmw.plot._panels import earlier_panels
from clusterwmw.plot._room import size_of
from clusterwmw.plot._style import PLAIN
from clusterwmw.plot._text import name_heights, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Side = Literal["x", "y"]
SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def is_to_scale(sample: Sample) -> bool:
    """Tell whether the values are drawn at their distances, and not just in their order."""
    return sample.kind != "ordinal" or sample.values.dtype.kind == "M"


def place_values(ax: Axes, side: Side, distinct: Array, sample: Sample) -> Floats:
    """Label an axis, and return the positions of the distinct values on it."""
    measure = ""
    positions: Floats
    if not is_to_scale(sample):
        # Unused categories keep their places, so that panels can share the axis.
        coded = sample.categories is not None
        (name_ticks if side == "x" else name_heights)(ax, sample.categories if coded else distinct)
        positions = (distinct if coded else np.arange(len(distinct))).astype(np.float64)
    elif distinct.dtype.kind == "m":
        seconds = distinct / np.timedelta64(1, "s")
        measure = unit_of_time(ax, side, abs(seconds).max())
        positions = seconds / SECONDS[measure]
    elif distinct.dtype.kind == "M":
        measure = "" if sample.zone is None else str(sample.zone)
        positions = _place_times(ax, side, distinct, sample.zone)
    else:
        positions = _as_floats(distinct)
    name = "Value" if sample.name is None else str(sample.name)
    getattr(ax, f"set_{side}label")(labelled(name, measure), **PLAIN)
    return positions


def spread_decades(ax: Axes, side: Side, distinct: Floats, sample: Sample) -> None:
    """Use a logarithmic axis, linear around zero, for values that span several powers of ten."""
    sizes = abs(distinct[np.isfinite(distinct) & (distinct != 0)])
    if sample.kind == "ordinal" or len(sizes) < 5 or sizes.max() < 30 * np.median(sizes):
        return
    set_scale = getattr(ax, f"set_{side}scale")
    if distinct[0] > 0:
        set_scale("log")
    else:
        linear = 10 ** np.floor(np.log10(np.quantile(sizes, 0.05)))
        set_scale("symlog", linthresh=linear, linscale=0.5)
        if side == "x":
            ax.set_xlim(left=-linear / 5 if distinct[0] == 0 else None)
    getattr(ax, f"{side}axis").set_major_formatter("{x:,g}" if side == "x" else "{x:,.12g}")


def unit_of_time(ax: Axes, side: Side, longest: float) -> str:
    """Choose the unit of durations. Panels that share an axis must share its unit."""
    labels = tuple(getattr(other, f"get_{side}label")() for other in earlier_panels(ax, side))
    in_use = [x for x in SECONDS if any(label.endswith(f"({x})") for label in labels)]
    return [*in_use, *(x for x in SECONDS if longest >= 3 * SECONDS[x]), "seconds"][0]


def _as_floats(numbers: Array) -> Floats:
    if numbers.dtype == object:  # Python's integers can be too large for a float
        largest = float(np.finfo(np.float64).max)
        numbers = np.where(
            numbers > largest, np.inf, np.where(numbers < -largest, -np.inf, numbers)
        )
    return numbers.astype(np.float64)


def _place_times(ax: Axes, side: Side, times: Array, zone: Any) -> Floats:
    """Write short dates and times, in a zone. The `times` themselves are in UTC."""
    import matplotlib.dates

    dates: Any = matplotlib.dates
    axis = getattr(ax, f"{side}axis")
    axis.axis_date(zone)
    most = max(7, size_of(ax)["xy".index(side)] // 50)
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    return np.asarray(dates.date2num(times))
