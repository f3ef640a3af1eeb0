"""The volcano plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats

from clusterwmw._input.parameters import PROPORTION, integer
from clusterwmw._typing import Floats
from clusterwmw.plot._labels import label_points
from clusterwmw.plot._style import GUIDE, axes, colour, legend, require_columns
from clusterwmw.plot._tables import (
    as_frame,
    by_strength,
    label_effect_axis,
    null_values,
    row_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def volcano(
    table: pd.DataFrame, *, ax: Axes | None = None, n_labels: int = 8, alpha: float = 0.05
) -> Axes:
    """Draw each row's effect against its p-value, and name the strongest.

    A p-value that underflows to 0 is placed by its statistic.

    Parameters
    ----------
    table : pandas.DataFrame
        From `screen`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    n_labels : int, default=8
        How many rows to name.
    alpha : float, default=0.05
        Rows whose adjusted p-value is at most this are coloured.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> table = cw.screen(cells[["votes_a", "votes_b"]], cells.truth, cells.region)
    >>> cw.plot.volcano(table).get_ylabel()
    '−log10 p-value'
    """
    table = as_frame(table)
    require_columns(table, ["effect", "pvalue", "pvalue_adjusted", "statistic", "df"], "screen")
    integer(0).check("n_labels", n_labels)
    PROPORTION.check("alpha", alpha)
    table = table.dropna(subset=["effect", "pvalue"])
    if table.empty:
        raise ValueError("No row of `table` has both an effect and a p-value.")
    ax, points = axes(ax), np.column_stack((table["effect"], _heights(table)))
    found = (table["pvalue_adjusted"] <= alpha).to_numpy()
    handles = [
        ax.scatter(
            points[rows, 0],
            points[rows, 1],
            s=size,
            color=shade,
            linewidths=0,
            rasterized=len(points) > 5000,
        )
        for rows, size, shade in ((~found, 10, "#AAAAAA"), (found, 20, colour(1)))
    ]
    for null_value in null_values(table):
        ax.axvline(null_value, **GUIDE)
    ax.margins(x=0.1, y=0.02)
    ax.set_ylim(top=1.25 * points[:, 1].max(initial=1))  # room for the legend
    ax.set_ylabel("−log10 p-value")
    label_effect_axis(ax, table)
    labels = [f"adjusted p-value ≤ {alpha:g} ({found.sum():,})", f"others ({(~found).sum():,})"]
    legend(ax, handles[::-1], labels, "upper center")
    named = by_strength(table)[:n_labels].tolist()
    label_points(ax, points, named, row_labels(table.iloc[named]) if named else [])
    return ax


def _heights(table: pd.DataFrame) -> Floats:
    p, t, df = (table[name].to_numpy(np.float64) for name in ("pvalue", "statistic", "df"))
    with np.errstate(all="ignore"):
        # Far out, the tail of t is its density times (df + t²) / (df |t|).
        far = stats.t.logpdf(t, df) + np.log((df + t**2) / (df * abs(t)))
        tail = np.log(2) + np.where(np.isinf(df), special.log_ndtr(-abs(t)), far)
        heights = -np.where(p > 0, np.log(p), tail) / np.log(10)
    finite = np.isfinite(heights)
    return np.asarray(np.where(finite, heights, 1.05 * heights[finite].max(initial=300)))
