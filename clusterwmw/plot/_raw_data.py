"""What the plots of raw data share: reading the rows, and an axis for their values.

The values may be numbers, ordered categories, times or durations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_column
from clusterwmw._data.layout import ANY_REFERENCE, Layout
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample, parse
from clusterwmw._published.rank_sum_tests import ANY_GROUP
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Array, Data, Floats, NanPolicy
from clusterwmw.plot._style import PLAIN_TEXT, name_or, reading_order, with_remark
from clusterwmw.plot._text_layout import Side, earlier_panels, name_x_ticks, name_y_ticks, size_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_MOST_GROUPS = 20


# The rows


def read_sample(
    values: Data, groups: Data, clusters: Data, counts: Data, data: Data, nan_policy: NanPolicy
) -> Sample:
    """Validate the rows, and put the groups in the order in which they are drawn."""
    check(nan_policy=nan_policy)
    columns = look_up(
        data, {"values": values, "groups": groups, "clusters": clusters, "counts": counts}
    )
    # No group is a reference here, so the order of a dictionary needs no warning.
    sample = parse(**columns, nan_policy=nan_policy, reference=ANY_REFERENCE)
    labels = sample.layout.groups
    if len(labels) > _MOST_GROUPS:
        raise ValueError(
            f"Found {len(labels)} groups, but at most {_MOST_GROUPS} can be drawn. "
            "The order is values, groups, clusters."
        )
    dtype = read_column(columns["groups"], "groups").data.dtype
    ordered = labels.reorder(reading_order(labels.tolist(), dtype))
    return replace(sample, layout=replace(sample.layout, groups=ordered))


def group_names(labels: Sequence[Any], column: Any) -> tuple[list[str], str]:
    """Write the labels of groups as a table's ``direction`` does, and a title for them.

    The title is the name of their column. It is empty if the names hold it, as "male=True" does.
    """
    names = Quantity(ANY_GROUP, tuple(labels), column).spelled_groups()
    if names != list(map(str, labels)):
        return names, ""
    return names, name_or(column, "")


def group_names_of(layout: Layout) -> tuple[list[str], str]:
    """Return the `group_names` of a sample's layout."""
    return group_names(layout.groups.tolist(), layout.groups.name)


def cluster_column_name(layout: Layout) -> str:
    """Write the names of the columns of clusters; empty if they have none."""
    if layout.clusters is None:
        return ""
    names = [name_or(name, "") for name in layout.clusters.index().names]
    return ", ".join(filter(None, names))


# The axis of values


def is_to_scale(sample: Sample) -> bool:
    """Tell whether the values are drawn at their distances, and not just in their order."""
    return sample.kind != "ordinal" or sample.values.dtype.kind == "M"


def set_up_value_axis(ax: Axes, side: Side, distinct: Array, sample: Sample) -> Floats:
    """Label an axis, and return the positions on it of the sample's sorted `distinct` values."""
    remark = ""
    if not is_to_scale(sample):
        positions = _set_up_categories(ax, side, distinct, sample)
    elif distinct.dtype.kind == "m":  # durations
        seconds = distinct / np.timedelta64(1, "s")
        remark = unit_of_time(ax, side, abs(seconds).max())
        positions = seconds / SECONDS_IN[remark]
    elif distinct.dtype.kind == "M":  # times
        remark = name_or(sample.zone, "")
        positions = _set_up_times(ax, side, distinct, sample.zone)
    else:
        positions = _as_floats(distinct)
    label = with_remark(name_or(sample.name, "Value"), remark)
    getattr(ax, f"set_{side}label")(label, **PLAIN_TEXT)
    return positions


def use_log_scale_if_wide(ax: Axes, side: Side, positions: Floats, sample: Sample) -> None:
    """Use a logarithmic axis, linear around zero, for values that span several powers of ten."""
    magnitudes = abs(positions[np.isfinite(positions) & (positions != 0)])
    if sample.kind == "ordinal" or len(magnitudes) < 5:
        return
    if magnitudes.max() < 30 * np.median(magnitudes):
        return
    set_scale = getattr(ax, f"set_{side}scale")
    lowest = positions[0]
    if lowest > 0:
        set_scale("log")
    else:
        linear_up_to = 10 ** np.floor(np.log10(np.quantile(magnitudes, 0.05)))
        set_scale("symlog", linthresh=linear_up_to, linscale=0.5)
        if side == "x":
            ax.set_xlim(left=-linear_up_to / 5 if lowest == 0 else None)
    if side == "x":
        ax.xaxis.set_major_formatter("{x:,g}")
    else:  # there is room for more digits
        ax.yaxis.set_major_formatter("{x:,.12g}")


def unit_of_time(ax: Axes, side: Side, longest: float) -> str:
    """Choose the unit for durations of up to `longest` seconds, or that of a shared axis."""
    earlier_labels = [getattr(other, f"get_{side}label")() for other in earlier_panels(ax, side)]
    for unit in SECONDS_IN:
        if any(label.endswith(f"({unit})") for label in earlier_labels):
            return unit
    for unit, seconds in SECONDS_IN.items():
        if longest >= 3 * seconds:
            return unit
    return "seconds"


def _set_up_categories(ax: Axes, side: Side, distinct: Array, sample: Sample) -> Floats:
    """Name the ticks for values that have only an order, and return their positions."""
    name_ticks = name_x_ticks if side == "x" else name_y_ticks
    if sample.categories is None:
        name_ticks(ax, distinct)
        return np.arange(len(distinct), dtype=np.float64)
    # The values are codes. Unused categories keep their places, so that panels can share the axis.
    name_ticks(ax, sample.categories)
    return distinct.astype(np.float64)


def _set_up_times(ax: Axes, side: Side, times: Array, zone: Any) -> Floats:
    """Write short dates and times in a zone, and return the positions of `times`, which are UTC."""
    import matplotlib.dates

    dates: Any = matplotlib.dates
    axis = getattr(ax, f"{side}axis")
    axis.axis_date(zone)
    width, height = size_of(ax)
    length = width if side == "x" else height
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=max(7, length // 50))
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    return np.asarray(dates.date2num(times))


def _as_floats(numbers: Array) -> Floats:
    if numbers.dtype == object:  # Python's integers can be too large for a float
        largest = float(np.finfo(np.float64).max)
        numbers = np.where(numbers > largest, np.inf, numbers)
        numbers = np.where(numbers < -largest, -np.inf, numbers)
    return numbers.astype(np.float64)
