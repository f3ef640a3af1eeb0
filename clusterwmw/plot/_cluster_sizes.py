"""The plot of values against the sizes of their clusters."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from clusterwmw._ranking.build import rank
from clusterwmw._statistics.weights import placement_sums
from clusterwmw._typing import Data, Floats, NanPolicy
from clusterwmw.plot._raw_data import (
    cluster_name,
    read_rows,
    spell_groups,
)
from clusterwmw.plot._style import GUIDE, PLAIN, axes, colour, labelled, marker, size_axis
from clusterwmw.plot._text_layout import legend_on_top

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_TREND_BINS = 8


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
    sample = read_rows(values, groups, clusters, counts, data, nan_policy)
    ranking, ax = rank(sample), axes(ax)
    sizes, handles = ranking.cluster_sizes[0], []
    percentiles = 100 * placement_sums(ranking, "row", None)[:, 0] / sizes.sum()
    size_axis(ax, sizes)
    points = [
        np.column_stack((sizes[rows > 0], sums[rows > 0] / rows[rows > 0]))
        for rows, sums in zip(ranking.sizes[:, 0], percentiles, strict=True)
    ]
    _scatter_in_turns(ax, points)
    for group, of_group in enumerate(points):
        x, y, margin = _trend(of_group[:, 0], of_group[:, 1], ax.get_xscale() == "log")
        style: dict[str, Any] = {"color": colour(group), "marker": marker(group), "markersize": 8}
        low, high = np.clip([y - margin, y + margin], 0, 100)
        ax.fill_between(x, low, high, color=colour(group), alpha=0.2, linewidth=0)
        handles += ax.plot(x, y, linewidth=2, markeredgecolor="white", zorder=3, **style)
        ax.vlines(x, low, high, color=colour(group), linewidth=1, zorder=2.5)
    ax.axhline(50, **GUIDE)
    ax.set(yticks=range(0, 101, 20), ylim=(-2, 102))
    outcome = "its values" if sample.name is None else sample.name
    ax.set_ylabel(f"Mean percentile of {outcome}", **PLAIN)
    ax.set_xlabel(labelled(ax.get_xlabel(), cluster_name(sample.layout)), **PLAIN)
    legend_on_top(ax, handles, *spell_groups(sample.layout))
    return ax


def _scatter_in_turns(ax: Axes, points: list[Floats]) -> None:
    """Draw the groups a little apart, and a share of each at a time, so that none hides another."""
    from matplotlib.transforms import offset_copy

    n_points = sum(map(len, points))
    turns, opacity = min(20, 1 + n_points // 200), float(np.clip(6 / np.sqrt(n_points), 0.1, 0.55))
    for turn, (group, of_group) in itertools.product(range(turns), enumerate(points)):
        style: dict[str, Any] = {"color": colour(group), "marker": marker(group), "alpha": opacity}
        x, y = of_group[turn::turns].T
        drawn = ax.scatter(x, y, s=20, linewidths=0, rasterized=n_points > 5000, **style)
        aside = (group - (len(points) - 1) / 2) * min(4, 16 / len(points))
        figure: Any = ax.figure
        drawn.set_offset_transform(offset_copy(ax.transData, figure, aside, units="points"))


def _trend(x: Floats, y: Floats, logarithmic: bool) -> tuple[Floats, Floats, Floats]:
    """Return means and margins in bins of equal width, so that heavy clusters get their own."""
    n_bins = min(_TREND_BINS, max(2, len(x) // 8))
    bins = pd.DataFrame({"x": x, "y": y}).groupby(
        pd.cut(np.log(x) if logarithmic else x, n_bins, labels=False)
    )
    kept = bins.size() >= min(3, bins.size().max())
    means, margins = (
        bins.mean()[kept],
        (bins["y"].sem() * stats.t.ppf(0.975, bins.size() - 1))[kept],
    )
    return means["x"].to_numpy(), means["y"].to_numpy(), margins.to_numpy()
