"""The volcano plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats

from clusterwmw._input.parameters import PROPORTION, integer
from clusterwmw._typing import Floats, Mask
from clusterwmw.plot._directions import label_effect_axis, read_axis
from clusterwmw.plot._labels import height_for, label_points
from clusterwmw.plot._legend import legend_on_top
from clusterwmw.plot._names import row_labels
from clusterwmw.plot._room import lay_out, size_of
from clusterwmw.plot._style import GUIDE, axes, colour, require_columns
from clusterwmw.plot._tables import as_frame, by_strength, null_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHERS = "#AAAAAA"


def volcano(
    table: pd.DataFrame, *, ax: Axes | None = None, n_labels: int = 8, alpha: float = 0.05
) -> Axes:
    """Draw each row's effect against its p-value, and name the strongest.

    A p-value that underflows to 0 is placed by its statistic. An infinite effect is an arrowhead
    at the edge.

    Parameters
    ----------
    table : pandas.DataFrame
        From `screen`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    n_labels : int, default=8
        How many rows to name. Those that find no room are left out, with a warning.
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
    named = by_strength(table)[:n_labels].tolist()
    ax = axes(ax, height=height_for(len(named)))
    points = np.column_stack((table["effect"], _heights(table)))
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
        for rows, size, shade in ((~found, 10, _OTHERS), (found, 20, colour(1)))
    ]
    for null_value in null_values(table):
        ax.axvline(null_value, **GUIDE)
    ax.margins(x=0.1, y=0.02)
    highest = points[:, 1].max(initial=1)
    ax.set_ylim(-0.02 * highest, 1.08 * highest)
    _draw_infinite(ax, points, found)
    ax.set_ylabel("−log10 p-value")
    labels = [f"adjusted p-value ≤ {alpha:g} ({found.sum():,})", f"others ({(~found).sum():,})"]
    lay_out(ax)
    label_effect_axis(ax, read_axis(table), size_of(ax)[0])
    legend_on_top(ax, handles[::-1], labels)
    label_points(ax, points, named, row_labels(table, named) if named else [])
    return ax


def _draw_infinite(ax: Axes, points: Floats, found: Mask) -> None:
    """Move the infinite effects, which a scatter leaves out, to the edges and draw them there."""
    for infinity, edge, head in zip((-np.inf, np.inf), ax.get_xlim(), "<>", strict=True):
        if (rows := points[:, 0] == infinity).any():
            ax.set_autoscalex_on(False)
            points[rows, 0] = edge
            shades = np.where(found[rows], colour(1), _OTHERS)
            ax.scatter(points[rows, 0], points[rows, 1], s=30, c=shades, marker=head, clip_on=False)


def _heights(table: pd.DataFrame) -> Floats:
    p, t, df = (table[name].to_numpy(np.float64) for name in ("pvalue", "statistic", "df"))
    with np.errstate(all="ignore"):
        # Far out, the tail of t is its density times (df + t²) / (df |t|).
        far = stats.t.logpdf(t, df) + np.log((df + t**2) / (df * abs(t)))
        tail = np.log(2) + np.where(np.isinf(df), special.log_ndtr(-abs(t)), far)
        heights = -np.where(p > 0, np.log(p), tail) / np.log(10)
    finite = np.isfinite(heights)
    return np.asarray(np.where(finite, heights, 1.05 * heights[finite].max(initial=300)))
