"""Size, power and coverage curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import FINITE
from clusterwmw._typing import Integers
from clusterwmw.plot._read_tables import as_frame, method_labels
from clusterwmw.plot._style import (
    GREY,
    GUIDE,
    PLAIN,
    axes,
    colour,
    in_reading_order,
    labelled,
    marker,
    require_columns,
)
from clusterwmw.plot._text_layout import legend_in_corner, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES = {
    "rejection_rate": "Rejection rate",
    "power": "Power",
    "coverage_p": "Coverage of the effect by cluster",
    "coverage_p0": "Coverage of the effect by row",
}
_TITLES = {
    **_RATES,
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
    table = as_frame(table)
    require_columns(table, ["method", x, y], "simulate or power_curve")
    FINITE.or_none().check("target", target)
    table = table.dropna(subset=[x, y])
    if table.empty:
        raise ValueError(f"No row of `table` has both {x!r} and {y!r}.")
    lines, methods = _lines(table)
    if table.assign(_line=lines).duplicated(["_line", x]).any():
        raise ValueError(
            f"Several designs share a value of {x!r}, and one line cannot show them all. Select "
            "the rows of one family of designs first, for example with table.query(...)."
        )
    ax, handles, labels = axes(ax), [], []
    from matplotlib.ticker import PercentFormatter

    numeric = pd.api.types.is_numeric_dtype(table[x])
    positions, names = (
        (table[x].to_numpy(), None) if numeric else in_reading_order(table[x], axis=True)
    )
    for number, method in enumerate(methods):
        rows = table.assign(_at=positions)[lines == number].sort_values("_at")
        errors = 2 * rows[f"{y}_se"].to_numpy() if f"{y}_se" in rows else None
        line = ax.errorbar(
            rows["_at"],
            rows[y],
            errors,
            color=colour(number),
            marker=marker(number),
            markersize=5,
            elinewidth=0.6,
        )
        handles.append(line[0])
        reached = _reaching(rows["_at"], rows[y], target) if y == "power" and numeric else None
        if reached is not None and target is not None:
            reached = math.ceil(reached) if x == "n_clusters" else float(f"{reached:.3g}")
            ax.plot([reached] * 2, [0, target], color=colour(number), linestyle="--", linewidth=1)
        labels.append(method if reached is None else f"{method}: reached at about {reached:,}")
    if names is not None:
        name_ticks(ax, names)
    if target is not None:
        ax.axhline(target, **GUIDE)
        text = f"target {100 * target:g}%" if y in _RATES else f"target {target:g}"
        place: dict[str, Any] = {
            "xycoords": ax.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        ax.annotate(text, (1, target), (4, 0), va="center", color=GREY, size=9, **place)
    if y == "power":
        ax.set_ylim(0, 1.02)
    if y in _RATES:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(_TITLES.get(x, str(x)), **PLAIN)
    ax.set_ylabel(_TITLES.get(y, str(y)), **PLAIN)
    legend_in_corner(ax, handles, labels, "lower right" if y == "power" else "best")
    return ax


def _lines(table: pd.DataFrame) -> tuple[Integers, list[str]]:
    """Return each row's line, and the lines' labels."""
    by_name = in_reading_order(table["method"])[0]
    # In stacked studies one numbered name may stand for different parameters, and the reverse.
    spelled = np.array(
        [labelled(*row) for row in zip(*method_labels(table["method"], table), strict=True)]
    )
    labels = list(dict.fromkeys(spelled[np.argsort(by_name, kind="stable")].tolist()))
    return pd.Index(labels).get_indexer(spelled), labels


def _reaching(x: pd.Series, y: pd.Series, target: float | None) -> float | None:
    """Interpolate where a rising curve first reaches the target."""
    first = 0 if target is None else int(np.argmax(y >= target))
    if target is None or first == 0:
        return None
    step = slice(first - 1, first + 1)
    return float(np.interp(target, y.iloc[step], x.iloc[step]))
