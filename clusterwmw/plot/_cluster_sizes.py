"""The plot of values against the sizes of their clusters."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from clusterwmw._inference.weights import placement_sums
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, Floats, NanPolicy
from clusterwmw.plot._raw_data import cluster_column_name, group_names_of, read_sample
from clusterwmw.plot._style import (
    GUIDE_LINE,
    MOST_VECTOR_POINTS,
    PLAIN_TEXT,
    axes_or_new,
    colour,
    marker,
    name_or,
    set_up_size_axis,
    with_remark,
)
from clusterwmw.plot._text_layout import legend_on_top

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 8


def cluster_sizes(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    data: Data = None,
    ax: Axes | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw how high each cluster's values are against its number of rows, by group.

    A point is one group's part of one cluster, at the mean percentile of its rows among all rows.
    The lines join the means of clusters of similar size, with 95% intervals.

    A slope means that size is *informative*: related to the values. It need not change the
    comparison of the groups, since size may act on both alike.

    Parameters
    ----------
    values, groups, clusters, counts : array-like
        As in `clusterwmw.RelativeEffect.fit`. There may be more than two groups. The legend has
        them in category order, or else sorted with numbers in text read as numbers.
    data : table, optional
        A pandas or Polars data frame, an Arrow table or a dict of columns. The arguments above
        may then be the names of its columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusterwmw.InformativeSizeTest : Tests whether counting clusters or rows equally changes the
        effect.
    distributions : Each group under both ways of counting.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.plot.cluster_sizes("weight", "sex", "litter", data=pups).get_xlabel()
    'Rows in the cluster (litter)'
    """
    sample = read_sample(values, groups, clusters, counts, data, nan_policy)
    ranking = rank(sample)
    ax = axes_or_new(ax)
    set_up_size_axis(ax, ranking.cluster_sizes[0])
    points_by_group = _sizes_and_percentiles(ranking)
    _scatter_in_turns(ax, points_by_group)
    handles = [_draw_trend(ax, group, points) for group, points in enumerate(points_by_group)]
    ax.axhline(50, **GUIDE_LINE)
    ax.set(yticks=range(0, 101, 20), ylim=(-2, 102))
    ax.set_ylabel(f"Mean percentile of {name_or(sample.name, 'its values')}", **PLAIN_TEXT)
    ax.set_xlabel(with_remark(ax.get_xlabel(), cluster_column_name(sample.layout)), **PLAIN_TEXT)
    names, title = group_names_of(sample.layout)
    legend_on_top(ax, handles, names, title)
    return ax


def _sizes_and_percentiles(ranking: Ranking) -> list[Floats]:
    """Return each group's points (cluster, 2): the cluster's size, and the mean percentile."""
    sizes = ranking.cluster_sizes[0]
    placements = placement_sums(ranking, "observation", None)[:, 0]  # among all rows
    percentile_sums = 100 * placements / sizes.sum()  # (group, cluster)
    points_by_group = []
    for n_rows, sums in zip(ranking.sizes[:, 0], percentile_sums, strict=True):
        present = n_rows > 0
        points_by_group.append(np.column_stack((sizes[present], sums[present] / n_rows[present])))
    return points_by_group


def _scatter_in_turns(ax: Axes, points_by_group: list[Floats]) -> None:
    """Draw the groups a little apart, and a share of each at a time, so that none hides another."""
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure
    n_groups = len(points_by_group)
    n_points = sum(map(len, points_by_group))
    n_turns = min(20, 1 + n_points // 200)
    opacity = float(np.clip(6 / np.sqrt(n_points), 0.1, 0.55))
    for turn, group in itertools.product(range(n_turns), range(n_groups)):
        x, y = points_by_group[group][turn::n_turns].T
        scatter = ax.scatter(
            x,
            y,
            s=20,
            color=colour(group),
            marker=marker(group),
            alpha=opacity,
            linewidths=0,
            rasterized=n_points > MOST_VECTOR_POINTS,
        )
        offset = (group - (n_groups - 1) / 2) * min(4, 16 / n_groups)
        scatter.set_offset_transform(offset_copy(ax.transData, figure, offset, units="points"))


def _draw_trend(ax: Axes, group: int, points: Floats) -> Any:
    """Join the means of clusters of similar size, with their intervals. Return the line."""
    x, y, margin = _binned_means(points[:, 0], points[:, 1], ax.get_xscale() == "log")
    low, high = np.clip([y - margin, y + margin], 0, 100)
    ax.fill_between(x, low, high, color=colour(group), alpha=0.2, linewidth=0)
    style: dict[str, Any] = {"color": colour(group), "marker": marker(group), "markersize": 8}
    (line,) = ax.plot(x, y, linewidth=2, markeredgecolor="white", zorder=3, **style)
    ax.vlines(x, low, high, color=colour(group), linewidth=1, zorder=2.5)
    return line


def _binned_means(x: Floats, y: Floats, logarithmic: bool) -> tuple[Floats, Floats, Floats]:
    """Return the means of x and y in bins of x, and the half-width of a 95% t interval for y.

    The bins have equal widths, not equal counts, so that a few large clusters get their own.
    """
    n_bins = min(_MOST_BINS, max(2, len(x) // 8))
    bin_of_point = pd.cut(np.log(x) if logarithmic else x, n_bins, labels=False)
    bins = pd.DataFrame({"x": x, "y": y}).groupby(bin_of_point)
    counts = bins.size()
    kept = counts >= min(3, counts.max())
    means = bins.mean()[kept]
    margins = (bins["y"].sem() * stats.t.ppf(0.975, counts - 1))[kept]
    return means["x"].to_numpy(), means["y"].to_numpy(), margins.to_numpy()
