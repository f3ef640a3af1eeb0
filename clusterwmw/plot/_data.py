"""Plots of the data themselves."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from clusterwmw._inference.weights import RowWeighting, placement_sums, row_weights
from clusterwmw._ranking.build import rank
from clusterwmw._typing import Array, Data, Floats, NanPolicy
from clusterwmw.plot._legend import legend_in_corner, legend_on_top
from clusterwmw.plot._names import labelled
from clusterwmw.plot._rows import cluster_name, read_rows, spell_groups
from clusterwmw.plot._style import GREY, GUIDE, PLAIN, axes, colour, marker, size_axis
from clusterwmw.plot._values import place_values, spread_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TREND_BINS = 8
_MOST_STEPS = 2000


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
    percentiles = 100 * placement_sums(ranking, "observation", None)[:, 0] / sizes.sum()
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


def distributions(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    data: Data = None,
    ax: Axes | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw each group's cumulative distribution, counting clusters equally and rows equally.

    A line gives the share of a group at or below each value, so the group further to the right
    tends to be larger. In the solid line every cluster counts equally, and in the dashed line every
    row. Where the two part, large clusters differ from small ones.

    Values that span decades get a logarithmic axis, and if most are zero the shares start near that
    step. Times are shown in their own zone.

    Parameters
    ----------
    values, groups, clusters, counts, data, ax, nan_policy
        As in `cluster_sizes`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusters : The rows and clusters themselves.
    cluster_sizes : How the values change with a cluster's size.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.plot.distributions("weight", "sex", "litter", data=pups).get_xlabel()
    'weight'
    """
    sample = read_rows(values, groups, clusters, counts, data, nan_policy)
    ranking, ax = rank(sample), axes(ax)
    x = place_values(ax, "x", ranking.table.values, sample)
    linestyles: dict[RowWeighting, Any] = {"cluster": "-", "observation": "--"}
    handles, first_steps = [], []
    for group in range(len(ranking.labels)):
        # Where colours repeat, markers tell the groups apart.
        marked = colour(group) in map(colour, range(group))
        style = {"color": colour(group), "marker": marker(group) * marked, "markevery": 0.1}
        for unit, linestyle in linestyles.items():
            mass = ranking.weights_by_value(row_weights(ranking, unit).per_row, group)
            (line,) = ax.step(*_steps(x, mass), where="post", linestyle=linestyle, **style)
            handles += [line] * (unit == "cluster")
            first_steps.append(mass[0] / mass.sum())
    # Where most values are the lowest one, the groups can differ only above it.
    floor = min(first_steps) if 0.5 < min(first_steps) < 1 else 0
    ax.set(
        ylabel="Share at or below",
        ylim=(floor - (0.15 if floor else 0.02) * (1 - floor), 1 + 0.02 * (1 - floor)),
    )
    spread_decades(ax, "x", x, sample)
    from matplotlib.lines import Line2D

    handles += [Line2D([], [], color=GREY, linestyle=x) for x in linestyles.values()]
    labels, title = spell_groups(sample.layout)
    labels += ["each cluster equal", "each row equal"]
    legend_in_corner(ax, handles, labels, "lower right", title)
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


def _steps(x: Array, mass: Floats) -> tuple[Array, Floats]:
    """Return the corners of a distribution function. Infinite values count, but are not drawn."""
    share = np.append(0, np.cumsum(mass)) / mass.sum()
    finite = np.flatnonzero(np.isfinite(x))
    # Steps too small to see are merged, so that millions of values draw quickly.
    visible = np.diff(np.floor(share * _MOST_STEPS))[finite] > 0
    shown = np.concatenate((finite[:1], finite[visible], finite[-1:]))
    return np.append(x[shown[:1]], x[shown]), np.append(share[shown[:1]], share[shown + 1])
