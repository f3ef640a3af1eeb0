"""Size, power and coverage curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import FINITE
from clusterwmw._typing import Integers
from clusterwmw.plot._read_tables import as_indexed_frame, method_labels, require_columns
from clusterwmw.plot._style import (
    GREY,
    GUIDE_LINE,
    PLAIN_TEXT,
    SMALL_FONT,
    axes_or_new,
    codes_in_reading_order,
    colour,
    marker,
    with_remark,
)
from clusterwmw.plot._text_layout import legend_in_corner, name_x_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The labels of the axes, by column. Rates are shown in percent.
_RATE_LABELS = {
    "rejection_rate": "Rejection rate",
    "power": "Power",
    "coverage_p": "Coverage of the effect by cluster",
    "coverage_p0": "Coverage of the effect by row",
}
_AXIS_LABELS = {
    **_RATE_LABELS,
    "bias": "Bias",
    "width": "Interval width",
    "n_clusters": "Number of clusters",
    "p": "True effect by cluster",
    "p0": "True effect by row",
    "var1": "Variance of group 1",
    "var2": "Variance of group 2",
}


def curves(
    table: pd.DataFrame,
    x: str,
    y: str = "rejection_rate",
    *,
    ax: Axes | None = None,
    target: float | None = None,
) -> Axes:
    """Draw a simulation's result, such as power, against a setting, with a line per method.

    The bars show the simulation's random error, and reach two standard errors each way. Methods of
    one class that were given in a list are labelled by the parameters in which they differ.

    Parameters
    ----------
    table : pandas.DataFrame
        From `clusterwmw.simulation.simulate` or `clusterwmw.simulation.power_curve`, with one row
        for each method at each `x`.
    x : str
        The column along the axis, such as "n_clusters", "p" or "var2".
    y : str, default="rejection_rate"
        The column to draw, such as "power", "coverage_p" or "width".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    target : float, optional
        Where to draw a dotted line, such as 0.05 for the rate of false positives or 0.95 for
        coverage. A power curve is marked where it reaches the target.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusterwmw.simulation.simulate : Makes a table of error rates and coverage.
    clusterwmw.simulation.power_curve : Makes a table of power.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> design = cw.simulation.IgnorableDesign(shift=0.8)
    >>> table = cw.simulation.power_curve(design, [12, 24], n_replications=50, random_state=0)
    >>> cw.plot.curves(table, "n_clusters", "power", target=0.8).get_ylabel()
    'Power'
    """
    table = as_indexed_frame(table)
    require_columns(table, ["method", x, y], "simulate or power_curve")
    FINITE.or_none().check("target", target)
    table = table.dropna(subset=[x, y])
    if table.empty:
        raise ValueError(f"No row of `table` has both {x!r} and {y!r}.")
    line_of_row, labels = _lines_of_methods(table)
    if table.assign(_line=line_of_row).duplicated(["_line", x]).any():
        raise ValueError(
            f"Several designs share a value of {x!r}, and one line cannot show them all. Select "
            "the rows of one family of designs first, for example with table.query(...)."
        )
    ax = axes_or_new(ax)
    from matplotlib.ticker import PercentFormatter

    x_is_numeric = pd.api.types.is_numeric_dtype(table[x])
    if x_is_numeric:
        positions = table[x].to_numpy()
    else:
        positions, tick_names = codes_in_reading_order(table[x], axis=True)
    table = table.assign(_position=positions)

    handles = []
    for line in range(len(labels)):
        rows = table[line_of_row == line].sort_values("_position")
        handles.append(_draw_curve(ax, rows, y, line))
        if target is None or y != "power" or not x_is_numeric:
            continue
        reached = _where_reached(rows["_position"], rows[y], target)
        if reached is not None:
            reached = math.ceil(reached) if x == "n_clusters" else float(f"{reached:.3g}")
            ax.plot([reached] * 2, [0, target], color=colour(line), linestyle="--", linewidth=1)
            labels[line] += f": reached at about {reached:,}"

    if not x_is_numeric:
        name_x_ticks(ax, tick_names)
    if target is not None:
        _draw_target(ax, target, in_percent=y in _RATE_LABELS)
    if y == "power":
        ax.set_ylim(0, 1.02)
    if y in _RATE_LABELS:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(_AXIS_LABELS.get(x, str(x)), **PLAIN_TEXT)
    ax.set_ylabel(_AXIS_LABELS.get(y, str(y)), **PLAIN_TEXT)
    legend_in_corner(ax, handles, labels, "lower right" if y == "power" else "best")
    return ax


def _lines_of_methods(table: pd.DataFrame) -> tuple[Integers, list[str]]:
    """Return each row's line, and the lines' labels."""
    # A line is a label, not a name: in stacked studies one numbered name may stand for different
    # parameters, and the reverse.
    names, parameters = method_labels(table["method"], table)
    label_of_row = np.array(list(map(with_remark, names, parameters)))
    name_codes, _ = codes_in_reading_order(table["method"])
    in_order = label_of_row[np.argsort(name_codes, kind="stable")]
    labels = list(dict.fromkeys(in_order.tolist()))
    return pd.Index(labels).get_indexer(label_of_row), labels


def _draw_curve(ax: Axes, rows: pd.DataFrame, y: str, line: int) -> Any:
    """Draw one method's line, with bars of two standard errors if they are known. Return it."""
    errors = 2 * rows[f"{y}_se"].to_numpy() if f"{y}_se" in rows else None
    style: dict[str, Any] = {"color": colour(line), "marker": marker(line), "markersize": 5}
    return ax.errorbar(rows["_position"], rows[y], errors, elinewidth=0.6, **style)[0]


def _where_reached(x: pd.Series, y: pd.Series, target: float) -> float | None:
    """Interpolate where a curve first reaches the target; None if it starts there or never does."""
    first = int(np.argmax(y >= target))
    if first == 0:
        return None
    step = slice(first - 1, first + 1)
    return float(np.interp(target, y.iloc[step], x.iloc[step]))


def _draw_target(ax: Axes, target: float, in_percent: bool) -> None:
    ax.axhline(target, **GUIDE_LINE)
    ax.annotate(
        f"target {100 * target:g}%" if in_percent else f"target {target:g}",
        xy=(1, target),
        xycoords=ax.get_yaxis_transform(),
        xytext=(4, 0),
        textcoords="offset points",
        va="center",
        color=GREY,
        size=SMALL_FONT,
    )
