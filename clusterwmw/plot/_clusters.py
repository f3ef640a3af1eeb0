"""The plot of rows with their clusters, which cell biologists call a SuperPlot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clusterwmw._data.parameters import one_of
from clusterwmw._data.sample import Sample
from clusterwmw._errors import warn
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, Integers, NanPolicy
from clusterwmw.plot._layers import draw_bars, draw_lines, draw_marks, draw_rows
from clusterwmw.plot._legend import legend_below
from clusterwmw.plot._marks import cells_of, choose_rows, joined, means, medians, scattered
from clusterwmw.plot._names import labelled
from clusterwmw.plot._order import reading_order
from clusterwmw.plot._panels import renames_ticks
from clusterwmw.plot._room import LEAST_AXES, lay_out_alone, make_room, sharing
from clusterwmw.plot._rows import cluster_name, read_rows, spell_groups
from clusterwmw.plot._style import PLAIN, axes, spell
from clusterwmw.plot._swarm import frame_values, set_aside
from clusterwmw.plot._text import name_every_tick
from clusterwmw.plot._values import is_to_scale, place_values, spread_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 30_000  # that are drawn
_MOST_NAMED = 8  # clusters, each in a colour of its own
_HEIGHT = 5  # inches


def clusters(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    data: Data = None,
    ax: Axes | None = None,
    kind: Literal["median", "mean"] | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw every row faintly, and each cluster's median or mean in each group as a mark.

    This is a SuperPlot. It shows how much of the spread lies between clusters. A line joins the
    marks of one cluster, and a bar is the median or mean of a group's marks. Up to 8 clusters are
    named and coloured. Up to 30 in a group stand side by side, each on its own rows, and more form
    a swarm. Points are moved only sideways, and never at random.

    Of more than 30,000 rows, about that many are drawn, and the legend says so. The largest
    clusters are thinned, at even steps of rank, and each group's lowest and highest value stay.
    Lines are thinned beyond 3,000. Marks and bars always come from all rows. In a PDF or SVG
    file, thousands of points become an image at the `dpi` that you save with.

    Values that span decades get a logarithmic axis, and infinities a strip of their own.

    Parameters
    ----------
    values, groups, clusters, counts, data, ax, nan_policy
        As in `cluster_sizes`.
    kind : {"median", "mean"}, optional
        What a mark is, which the legend states. By default it is the median, unless more than a
        fifth of the rows share one value: medians would then tie, so it is the mean. Ordered
        categories and values with infinities have only a median. That of an even number of rows
        lies halfway between the middle two.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    distributions : Each group's whole distribution.
    cluster_sizes : Whether large clusters have other values than small ones.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> ax = cw.plot.clusters("weight", "sex", "litter", data=pups)
    >>> ax.get_legend().get_texts()[0].get_text()
    'median of a cluster (litter)'
    """
    one_of("median", "mean").or_none().check("kind", kind)
    sample = read_rows(values, groups, clusters, counts, data, nan_policy)
    ranking = rank(sample)
    cells, chosen = cells_of(ranking), _choose_kind(kind, ranking, sample)
    if ax is not None:
        _check_shared_axes(ax, ranking, sample)
    own_figure = ax is None
    ax = axes(ax, height=_HEIGHT, width=float(np.clip(1 + 1.2 * len(ranking.labels), 6.5, 14)))
    positions = place_values(ax, "y", ranking.table.values, sample)
    if not sharing(ax, "y"):  # another panel's zeros would fall off a logarithmic axis
        spread_decades(ax, "y", positions, sample)
    edges = frame_values(ax, positions)
    ax.set_xlim(-0.55, len(ranking.labels) - 0.45)
    _name_groups(ax, ranking, sample)
    marks = (means if chosen == "mean" else medians)(cells, positions)
    if n_undefined := np.isnan(marks).sum():
        warn(f"{n_undefined} of the marks are left out: their medians lie between −∞ and ∞.")
    names, in_order = _name_clusters(sample)
    owners, levels = choose_rows(cells, _MOST_ROWS)
    pairs, heights, row_heights = joined(cells), marks.clip(*edges), positions[levels].clip(*edges)
    width = 0.62 if len(pairs) else 0.8
    aside, row_aside = set_aside(ax, cells, in_order, heights, owners, row_heights)
    points = np.column_stack((cells.groups + width * aside, heights))
    rows = np.column_stack((cells.groups[owners] + width * row_aside, row_heights))
    series = in_order[cells.clusters] if names else cells.groups
    cluster = labelled("cluster", cluster_name(sample.layout))
    mark, *named = draw_marks(ax, points, series, cells, names, f"{chosen} of a {cluster}")
    key = [
        mark,
        *draw_bars(ax, marks, cells, chosen, edges, width),
        *draw_lines(ax, points, pairs, cells, series if names else None),
        *draw_rows(ax, rows, owners, series, cells),
        *named,
    ]
    from matplotlib.lines import Line2D

    legend_below(ax, [Line2D([], [], **style) for style, _ in key], [text for _, text in key])
    if own_figure:
        make_room(ax, (LEAST_AXES, 0.7 * 72 * _HEIGHT))
    return ax


def _check_shared_axes(ax: Axes, ranking: Ranking, sample: Sample) -> None:
    """Refuse to put labels on an axis where they would be wrong for another panel."""
    placed = sample.categories is not None or is_to_scale(sample)
    if sharing(ax, "y") and (_has_infinity(ranking) or not placed):
        raise ValueError(
            "`ax` shares its vertical axis, but infinities, and values that are neither numbers, "
            "categories nor NumPy times, need an axis of their own. Use sharey=False."
        )
    if renames_ticks(ax, "x", names := spell_groups(sample.layout)[0]):
        raise ValueError(
            f"`ax` shares its horizontal axis with a panel whose groups are not {names}. Use "
            "sharex=False."
        )


def _has_infinity(ranking: Ranking) -> bool:
    return any(x in (-np.inf, np.inf) for x in ranking.table.values[[0, -1]].tolist())


def _choose_kind(kind: str | None, ranking: Ranking, sample: Sample) -> str:
    has_mean = is_to_scale(sample) and not _has_infinity(ranking)
    if kind == "mean" and not has_mean:
        held = "infinities" if is_to_scale(sample) else "entries that have only an order"
        raise ValueError(f'`values` holds {held}, so it has no mean. Use kind="median".')
    rows = ranking.weights_by_value(np.ones(ranking.shape))
    return kind or ("mean" if has_mean and rows.max() > rows.sum() / 5 else "median")


def _name_groups(ax: Axes, ranking: Ranking, sample: Sample) -> None:
    """Write the groups with their numbers of clusters and rows."""
    names, title = spell_groups(sample.layout)
    remarks = [
        f"{_count(np.count_nonzero(sizes), 'cluster')}\n{_count(sizes.sum(), 'row')}"
        for sizes in sample.layout.sizes
    ]
    # Zeros fall on one line, which cannot show how many they are.
    if sample.kind == "number" and sample.values.dtype != bool:
        zeros = ranking.cell_sums(1.0 * (ranking.table.values == 0)).sum(axis=(1, 2))
        if (zeros > sample.layout.sizes.sum(axis=1) / 2).any():
            remarks = [f"{x}\n{_count(n, 'zero')}" for x, n in zip(remarks, zeros, strict=True)]
    ax.set_xlabel(title, **PLAIN)
    ax.tick_params(axis="x", length=0, pad=5)
    ax.set_xticks([])
    lay_out_alone(ax)
    name_every_tick(ax, names, [] if sharing(ax, "x") else remarks)


def _name_clusters(sample: Sample) -> tuple[list[str], Integers]:
    """Return the names of a few clusters, or none, and each cluster's place from left to right."""
    labels: Any = sample.layout.clusters
    if len(labels) > _MOST_NAMED:
        # In the order of their labels, unnamed clusters could show a trend along no axis.
        return [], np.argsort(np.argsort(scattered(np.arange(len(labels)))))
    given, prefix = labels.tolist(), cluster_name(sample.layout) or "cluster"
    order = reading_order(given)
    return [
        f"{prefix} " * (not isinstance(given[i], str)) + spell(given[i]) for i in order
    ], np.argsort(order)


def _count(number: Any, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (int(number) != 1)}"
