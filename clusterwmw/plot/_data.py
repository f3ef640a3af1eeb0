"""Plots of the data themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._input.columns import read_column
from clusterwmw._input.parameters import check
from clusterwmw._placements.build import rank
from clusterwmw._sample.layout import ANY
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._statistics.weights import Unit, placement_sums, row_weights
from clusterwmw._typing import Array, Data, Floats, NanPolicy
from clusterwmw.plot._style import GUIDE, PLAIN, axes, colour, legend, marker, size_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TREND_BINS = 8
_MOST_STEPS = 2000


def cluster_sizes(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    ax: Axes | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw each cluster's level against its size, by group: a slope means size is informative.

    A point is one group's part of one cluster, at the mean percentile of its rows among all
    rows. The lines join the means of clusters of similar size.

    Parameters
    ----------
    values, groups, clusters, counts : array-like
        As in `ICSRelativeEffect.fit`. There may be more than two groups.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.plot.cluster_sizes(pups.weight, pups.sex, pups.litter).get_xlabel()
    'Rows in the cluster'
    """
    sample = _parse(values, groups, clusters, counts, nan_policy)
    ranking, ax = rank(sample), axes(ax)
    sizes, handles = ranking.cluster_sizes[0], []
    percentiles = 100 * placement_sums(ranking, "row", None)[:, 0] / sizes.sum()
    opacity = float(np.clip(6 / np.sqrt(len(sizes)), 0.08, 0.55))
    size_axis(ax, sizes)
    for group, (rows, sums) in enumerate(zip(ranking.sizes[:, 0], percentiles, strict=True)):
        x, y = sizes[rows > 0], sums[rows > 0] / rows[rows > 0]
        style: dict[str, Any] = {"color": colour(group), "marker": marker(group)}
        ax.scatter(x, y, s=22, alpha=opacity, linewidths=0, rasterized=len(x) > 5000, **style)
        handles += ax.plot(
            *_trend(x, y, ax.get_xscale() == "log"),
            linewidth=2,
            markeredgecolor="white",
            markersize=8,
            **style,
        )
    ax.axhline(50, **GUIDE)
    ax.set(ylabel="Mean percentile of its values", ylim=(-2, 102))
    legend(ax, handles, sample.layout.groups.tolist())
    return ax


def distributions(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    ax: Axes | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw each group's distribution function, weighted by cluster and by row.

    The group further to the right tends to be larger. Where a solid and a dashed line part,
    large clusters differ from small ones.

    Parameters
    ----------
    values, groups, clusters, counts, ax, nan_policy
        As in `cluster_sizes`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.plot.distributions(pups.weight, pups.sex, pups.litter).get_xlabel()
    'weight'
    """
    sample = _parse(values, groups, clusters, counts, nan_policy)
    ranking, ax, column = rank(sample), axes(ax), read_column(values, "values")
    ax.set_xlabel("Value" if column.name is None else str(column.name), **PLAIN)
    x = _positions(ax, np.unique(sample.values), getattr(column.data, "categories", None))
    linestyles: dict[Unit, str] = {"cluster": "-", "row": "--"}
    handles, labels = [], []
    for group, label in enumerate(sample.layout.groups.tolist()):
        for unit, linestyle in linestyles.items():
            steps = _steps(x, ranking.level_weights(row_weights(ranking, unit).per_row, group))
            handles += ax.step(*steps, where="post", color=colour(group), linestyle=linestyle)
            labels.append(f"{label}, each {unit} equal")
    ax.set(ylabel="Share at or below", ylim=(-0.02, 1.02))
    legend(ax, handles, labels)
    return ax


def _parse(
    values: Data, groups: Data, clusters: Data, counts: Data, nan_policy: NanPolicy
) -> Sample:
    check(nan_policy=nan_policy)
    # No group is a reference here, so the order of a dictionary needs no warning.
    sample = parse(values, groups, clusters, counts=counts, nan_policy=nan_policy, reference=ANY)
    if len(sample.layout.groups) > 20:
        raise ValueError(
            f"Found {len(sample.layout.groups)} groups, but at most 20 can be drawn. The order is "
            "values, groups, clusters."
        )
    return sample


def _trend(x: Floats, y: Floats, logarithmic: bool) -> tuple[Floats, Floats]:
    """Average within bins of equal width, so that a few heavy clusters get a bin of their own."""
    n_bins = min(_TREND_BINS, max(2, len(x) // 8))
    bins = pd.DataFrame({"x": x, "y": y}).groupby(
        pd.cut(np.log(x) if logarithmic else x, n_bins, labels=False)
    )
    means = bins.mean()[bins.size() >= min(3, bins.size().max())]
    return means["x"].to_numpy(), means["y"].to_numpy()


def _positions(ax: Axes, distinct: Array, categories: pd.Index | None) -> Array:
    """Place the distinct values on the axis: as they are, or evenly if they are not numbers."""
    if categories is None and distinct.dtype.kind in "biufM":
        return distinct if distinct.dtype.kind == "M" else distinct.astype(np.float64)
    labels = pd.Index(distinct) if categories is None else categories[distinct]
    ticks = np.unique(np.linspace(0, len(labels) - 1, 8).round().astype(int))
    ax.set_xticks(ticks, [str(labels[i]) for i in ticks], rotation=30, ha="right", **PLAIN)
    return np.arange(len(labels), dtype=np.float64)


def _steps(x: Array, mass: Floats) -> tuple[Array, Floats]:
    """Return the corners of a distribution function. Infinite values count, but are not drawn."""
    share = np.append(0, np.cumsum(mass)) / mass.sum()
    finite = np.flatnonzero(np.isfinite(x))
    # Steps too small to see are merged, so that millions of values draw quickly.
    visible = np.diff(np.floor(share * _MOST_STEPS))[finite] > 0
    shown = np.concatenate((finite[:1], finite[visible], finite[-1:]))
    return np.append(x[shown[:1]], x[shown]), np.append(share[shown[:1]], share[shown + 1])
