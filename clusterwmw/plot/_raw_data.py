"""Read the rows that the plots of raw data draw, and set up an axis for their values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_column
from clusterwmw._data.layout import ANY, Layout
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample, parse
from clusterwmw._typing import Array, Data, Floats, NanPolicy
from clusterwmw._wording.estimand import Estimand
from clusterwmw.plot._style import PLAIN, labelled, reading_order
from clusterwmw.plot._text_layout import earlier_panels, name_heights, name_ticks, size_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_GROUPS = 20


def read_rows(
    values: Data, groups: Data, clusters: Data, counts: Data, data: Data, nan_policy: NanPolicy
) -> Sample:
    """Validate the rows, and put the groups in the order in which they are drawn."""
    check(nan_policy=nan_policy)
    rows = look_up(
        data, {"values": values, "groups": groups, "clusters": clusters, "counts": counts}
    )
    # No group is a reference here, so the order of a dictionary needs no warning.
    sample = parse(**rows, nan_policy=nan_policy, reference=ANY)
    if len(sample.layout.groups) > _MOST_GROUPS:
        raise ValueError(
            f"Found {len(sample.layout.groups)} groups, but at most {_MOST_GROUPS} can be drawn. "
            "The order is values, groups, clusters."
        )
    labels, dtype = sample.layout.groups, read_column(rows["groups"], "groups").data.dtype
    ordered = labels.reorder(reading_order(labels.tolist(), dtype))
    return replace(sample, layout=replace(sample.layout, groups=ordered))


def spell_groups(layout: Layout) -> tuple[list[str], str]:
    """Do what `spell_compared` does, for all the groups of some rows."""
    return spell_compared(Estimand("any group", tuple(layout.groups.tolist()), layout.groups.name))


def spell_compared(estimand: Estimand) -> tuple[list[str], str]:
    """Write the groups, and the name of their column unless the groups already hold it."""
    spelled = estimand.spelled_groups()
    return spelled, _text(estimand.column) if spelled == list(map(str, estimand.groups)) else ""


def cluster_name(layout: Layout) -> str:
    """Write the names of the columns of clusters; empty if they have none."""
    names = [] if layout.clusters is None else layout.clusters.index().names
    return ", ".join(filter(None, map(_text, names)))


def _text(name: Any) -> str:
    return "" if name is None else str(name)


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
