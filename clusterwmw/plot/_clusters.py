"""The plot of rows with their clusters, which cell biologists call a SuperPlot.

A *cell* is one group's rows in one cluster, and its *mark* is their median or mean. A cell's
*series*, which sets its colour, is its cluster if the clusters are named, and otherwise its group.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from scipy import ndimage

from clusterwmw._data.parameters import one_of
from clusterwmw._data.sample import Sample
from clusterwmw._errors import warn
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Data, Floats, Integers, NanPolicy
from clusterwmw.plot._raw_data import (
    cluster_column_name,
    group_names_of,
    is_to_scale,
    read_sample,
    set_up_value_axis,
    use_log_scale_if_wide,
)
from clusterwmw.plot._style import (
    GREY,
    GUIDE_LINE,
    INCH,
    PLAIN_TEXT,
    axes_or_new,
    colour,
    label_text,
    marker,
    reading_order,
    tint,
    with_remark,
)
from clusterwmw.plot._text_layout import (
    SMALLEST_AXES,
    lay_out_if_alone,
    legend_below,
    make_room,
    name_every_x_tick,
    panels_sharing,
    size_of,
    would_rename_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 5  # of a new figure, in inches
_MOST_ROWS = 30_000  # that are drawn
_MOST_LINES = 3000  # that are drawn
_MOST_NAMED = 8  # clusters, each in a colour of its own
_MOST_SIDE_BY_SIDE = 30  # clusters in a group; more form a swarm
_MOST_VECTORS = 2000  # more points or lines go into a PDF or SVG file as an image
_DENSITY_BINS = 120
_DENSITY_BANDWIDTH = 3  # in bins
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class _Cells(NamedTuple):
    """The cells that hold rows, by group and then by cluster.

    An *entry* is the rows of a cell that share one value. Values are given as indices into the
    sample's sorted distinct values.
    """

    groups: Integers  # (cell)
    clusters: Integers  # (cell)
    first_entries: Integers  # (cell + 1): each cell's first entry, then the number of entries
    values: Integers  # (entry), ascending in each cell
    rows_before: Floats  # (entry + 1): the number of rows in all earlier entries

    @property
    def sizes(self) -> Floats:
        """Number of rows (cell)."""
        return np.diff(self.rows_before[self.first_entries])

    @property
    def n_groups(self) -> int:
        """Number of groups."""
        return int(self.groups[-1]) + 1

    @property
    def stand_side_by_side(self) -> bool:
        """Whether every group has so few cells that each can have a place of its own."""
        return bool(np.bincount(self.groups).max() <= _MOST_SIDE_BY_SIDE)

    def value_at(self, cells: Integers, ranks: Floats) -> Integers:
        """Return the values of rows, which are given by their cell and their rank in it from 0."""
        rows = self.rows_before[self.first_entries[cells]] + ranks
        return self.values[self.rows_before.searchsorted(rows, side="right") - 1]


class _LegendEntry(NamedTuple):
    style: dict[str, Any]  # of a Line2D
    label: str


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
    sample = read_sample(values, groups, clusters, counts, data, nan_policy)
    ranking = rank(sample)
    cells = _read_cells(ranking)
    average = _choose_average(kind, ranking, sample)
    if ax is not None:
        _check_shared_axes(ax, ranking, sample)

    own_figure = ax is None
    n_groups = len(ranking.labels)
    ax = axes_or_new(ax, height=_HEIGHT, width=float(np.clip(1 + 1.2 * n_groups, 6.5, 14)))
    positions = set_up_value_axis(ax, "y", ranking.table.values, sample)
    if not panels_sharing(ax, "y"):  # another panel's zeros would fall off a logarithmic axis
        use_log_scale_if_wide(ax, "y", positions, sample)
    height_range = _add_strips_for_infinities(ax, positions)
    ax.set_xlim(-0.55, n_groups - 0.45)
    _name_groups(ax, ranking, sample)

    # The heights of the marks and rows.
    marks = _means(cells, positions) if average == "mean" else _medians(cells, positions)
    if n_undefined := np.isnan(marks).sum():
        warn(f"{n_undefined} of the marks are left out: their medians lie between −∞ and ∞.")
    row_cells, row_values = _choose_rows(cells)
    mark_heights = marks.clip(*height_range)
    row_heights = positions[row_values].clip(*height_range)

    # Their places from left to right.
    cluster_names, cluster_places = _name_clusters(sample)
    joined = _cells_to_join(cells)
    width = 0.62 if len(joined) else 0.8  # of a group; lines need room between the groups
    mark_offsets, row_offsets = _sideways_offsets(
        ax, cells, cluster_places, mark_heights, row_cells, row_heights
    )
    mark_points = np.column_stack((cells.groups + width * mark_offsets, mark_heights))
    row_points = np.column_stack((cells.groups[row_cells] + width * row_offsets, row_heights))

    series = cluster_places[cells.clusters] if cluster_names else cells.groups
    mark_label = f"{average} of a {with_remark('cluster', cluster_column_name(sample.layout))}"
    mark_entry, *cluster_entries = _draw_marks(
        ax, mark_points, series, cells, cluster_names, mark_label
    )
    bar_entry = _draw_bars(ax, marks, cells, average, height_range, width)
    line_entries = _draw_lines(ax, mark_points, joined, cells, series if cluster_names else None)
    row_entry = _draw_rows(ax, row_points, row_cells, series, cells)
    _add_legend(ax, [mark_entry, bar_entry, *line_entries, row_entry, *cluster_entries])
    if own_figure:
        make_room(ax, SMALLEST_AXES, 0.7 * INCH * _HEIGHT)
    return ax


# Checks, axes and names


def _has_infinity(ranking: Ranking) -> bool:
    lowest_and_highest = ranking.table.values[[0, -1]].tolist()
    return any(value in (-np.inf, np.inf) for value in lowest_and_highest)


def _choose_average(kind: str | None, ranking: Ranking, sample: Sample) -> str:
    """Return "mean" or "median": the user's `kind`, or the default for these values."""
    has_mean = is_to_scale(sample) and not _has_infinity(ranking)
    if kind == "mean" and not has_mean:
        held = "infinities" if is_to_scale(sample) else "entries that have only an order"
        raise ValueError(f'`values` holds {held}, so it has no mean. Use kind="median".')
    if kind is not None:
        return kind
    rows_by_value = ranking.weights_by_value(np.ones(ranking.shape))
    medians_would_tie = rows_by_value.max() > rows_by_value.sum() / 5
    return "mean" if has_mean and medians_would_tie else "median"


def _check_shared_axes(ax: Axes, ranking: Ranking, sample: Sample) -> None:
    """Refuse to put labels on an axis where they would be wrong for another panel."""
    same_in_every_panel = sample.categories is not None or is_to_scale(sample)
    if panels_sharing(ax, "y") and (_has_infinity(ranking) or not same_in_every_panel):
        raise ValueError(
            "`ax` shares its vertical axis, but infinities, and values that are neither numbers, "
            "categories nor NumPy times, need an axis of their own. Use sharey=False."
        )
    names, _ = group_names_of(sample.layout)
    if would_rename_ticks(ax, "x", names):
        raise ValueError(
            f"`ax` shares its horizontal axis with a panel whose groups are not {names}. Use "
            "sharex=False."
        )


def _add_strips_for_infinities(ax: Axes, positions: Floats) -> Floats:
    """Give each infinity that occurs a strip of its own, past a dotted line and without numbers.

    Return the heights at which −∞ and ∞ are drawn.
    """
    from matplotlib.ticker import FixedLocator

    occurs = positions[[0, -1]] == [-np.inf, np.inf]  # like all pairs here: at the bottom, the top
    if not occurs.any():
        return np.array([-np.inf, np.inf])
    scale: Any = ax.yaxis.get_transform()
    finite = positions[np.isfinite(positions)]
    ends = scale.transform(finite[[0, -1]] if len(finite) else np.zeros(2))
    span = (ends[1] - ends[0]) or abs(ends[0]) or 1
    margins = np.array([-0.05, 0.05]) * span
    unscale = scale.inverted().transform
    borders = unscale(ends + margins)
    heights = unscale(ends + margins * 2)
    ax.set_ylim(*unscale(ends + margins * np.where(occurs, 3, 1)))

    def ticks_between_borders(minor: bool) -> FixedLocator:
        ticks = ax.get_yticks(minor=minor).tolist() if len(finite) else []
        return FixedLocator([tick for tick in ticks if borders[0] <= tick <= borders[1]])

    ax.yaxis.set_major_locator(ticks_between_borders(minor=False))
    ax.yaxis.set_minor_locator(ticks_between_borders(minor=True))
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
    for end in np.flatnonzero(occurs):
        ax.axhline(borders[end], **GUIDE_LINE)
        text = ("−∞", "∞")[end]
        ax.annotate(text, (0, heights[end]), (-7, 0), ax.get_yaxis_transform(), size=12, **style)
    return np.asarray(heights)


def _name_groups(ax: Axes, ranking: Ranking, sample: Sample) -> None:
    """Write the groups with their numbers of clusters and rows."""
    names, title = group_names_of(sample.layout)
    sizes = sample.layout.sizes  # (group, cluster)
    remarks = [
        f"{_count_text(np.count_nonzero(of_group), 'cluster')}\n"
        f"{_count_text(of_group.sum(), 'row')}"
        for of_group in sizes
    ]
    # Zeros fall on one line, which cannot show how many they are.
    if sample.kind == "number" and sample.values.dtype != bool:
        n_zeros = ranking.cell_sums(1.0 * (ranking.table.values == 0)).sum(axis=(1, 2))
        if (n_zeros > sizes.sum(axis=1) / 2).any():
            for group, n in enumerate(n_zeros):
                remarks[group] += f"\n{_count_text(n, 'zero')}"
    if panels_sharing(ax, "x"):  # the counts would be wrong for the other panels
        remarks = []
    ax.set_xlabel(title, **PLAIN_TEXT)
    ax.tick_params(axis="x", length=0, pad=5)
    ax.set_xticks([])
    lay_out_if_alone(ax)
    name_every_x_tick(ax, names, remarks)


def _count_text(number: Any, noun: str) -> str:
    plural = "" if int(number) == 1 else "s"
    return f"{number:,.0f} {noun}{plural}"


def _name_clusters(sample: Sample) -> tuple[list[str], Integers]:
    """Return the clusters' names from left to right, or none if they are many, and their places."""
    cluster_labels: Any = sample.layout.clusters
    if len(cluster_labels) > _MOST_NAMED:
        # In the order of their labels, unnamed clusters could seem to show a trend.
        shuffled = np.argsort(_evenly_scattered(np.arange(len(cluster_labels))))
        return [], np.argsort(shuffled)
    labels = cluster_labels.tolist()
    prefix = cluster_column_name(sample.layout) or "cluster"
    names = [label_text(x) if isinstance(x, str) else f"{prefix} {label_text(x)}" for x in labels]
    order = reading_order(labels)
    return [names[i] for i in order], np.argsort(order)


# What is shown of each cell


def _read_cells(ranking: Ranking) -> _Cells:
    """Read the cells from the ranking of one sample."""
    counts = ranking.by_cell.sorted_indices()  # sparse (cell, distinct value), with empty cells
    occupied = np.flatnonzero(np.diff(counts.indptr))
    groups, clusters = np.divmod(occupied, len(ranking.parts))
    return _Cells(
        groups=groups,
        clusters=clusters,
        first_entries=np.append(counts.indptr[occupied], counts.nnz),
        values=counts.indices,
        rows_before=np.append(0, counts.data.cumsum()),
    )


def _means(cells: _Cells, positions: Floats) -> Floats:
    """Return each cell's mean, from the `positions` of the distinct values."""
    n_entries = np.diff(cells.first_entries)
    share_of_cell = np.diff(cells.rows_before) / cells.sizes.repeat(n_entries)
    return np.add.reduceat(share_of_cell * positions[cells.values], cells.first_entries[:-1])


def _medians(cells: _Cells, positions: Floats) -> Floats:
    """Return each cell's median. Halfway between the two infinities it is NaN."""
    all_cells = np.arange(len(cells.groups))
    sizes = cells.sizes
    lower_middle = positions[cells.value_at(all_cells, (sizes - 1) // 2)]
    upper_middle = positions[cells.value_at(all_cells, sizes // 2)]
    with np.errstate(invalid="ignore"):
        return lower_middle / 2 + upper_middle / 2


def _choose_rows(cells: _Cells) -> tuple[Integers, Integers]:
    """Return the cells and values of all rows, or of about `_MOST_ROWS` if there are more.

    The largest cells are cut to one size, so that they do not crowd out the others. Their rows are
    taken at even steps of rank. Each group's lowest and highest value always stay.
    """
    sizes = cells.sizes
    all_cells = np.arange(len(sizes))
    # Cells differ in how they round and where they start, or a row or two of each would all be
    # from its middle. The two must be unrelated, or those that round up would start high.
    rounding = _evenly_scattered(all_cells)
    start = all_cells * 2**0.5 % 1
    n_taken = np.minimum(sizes, np.floor(_size_limit(sizes) + rounding)).astype(np.intp)

    row_cells = all_cells.repeat(n_taken)
    number_in_cell = np.arange(len(row_cells)) - _run_starts(n_taken)[row_cells]
    step = sizes[row_cells] / n_taken[row_cells]
    ranks = np.floor((number_in_cell + start[row_cells]) * step)
    row_values = cells.value_at(row_cells, np.minimum(ranks, sizes[row_cells] - 1))

    lowest = cells.values[cells.first_entries[:-1]]
    highest = cells.values[cells.first_entries[1:] - 1]
    for group in range(cells.n_groups):
        of_group = np.flatnonzero(cells.groups == group)
        for extremes, find_extreme in (lowest, np.argmin), (highest, np.argmax):
            cell = of_group[find_extreme(extremes[of_group])]
            if extremes[cell] not in row_values[cells.groups[row_cells] == group]:
                row_cells = np.append(row_cells, cell)
                row_values = np.append(row_values, extremes[cell])
    return row_cells, row_values


def _size_limit(sizes: Floats) -> float:
    """Return the size to which cells must be cut for `_MOST_ROWS` rows to remain."""
    if sizes.sum() <= _MOST_ROWS:
        return np.inf
    # If a cell is the smallest to be cut, it and the larger ones share what the smaller ones leave.
    ascending = np.sort(sizes)
    rows_left = _MOST_ROWS - ascending.cumsum() + ascending
    limits = rows_left / np.arange(len(sizes), 0, -1)
    return float(limits[np.argmax(limits < ascending)])


def _cells_to_join(cells: _Cells) -> Integers:
    """Pair each cell with its cluster's cell in the next group that has one: (line, 2)."""
    order = np.argsort(cells.clusters, kind="stable")
    neighbours = np.column_stack((order[:-1], order[1:]))
    return np.asarray(neighbours[np.diff(cells.clusters[order]) == 0])


def _evenly_scattered(numbers: Array) -> Floats:
    """Turn 0, 1, 2, … into fractions that start at ½, and of which any run is spread evenly."""
    return np.asarray((0.5 + numbers * _GOLDEN_RATIO) % 1)


def _run_starts(lengths: Integers) -> Integers:
    """Return where each run starts, if runs of these lengths follow each other from 0."""
    return np.asarray(lengths.cumsum() - lengths)


# Moving points sideways, so that they do not hide each other


def _sideways_offsets(
    ax: Axes,
    cells: _Cells,
    cluster_places: Integers,
    mark_heights: Floats,
    row_cells: Integers,
    row_heights: Floats,
) -> tuple[Floats, Floats]:
    """Return the offsets of the marks and of the rows from their group's middle, from −½ to ½."""
    if cells.stand_side_by_side:
        marks, cell_width = _side_by_side(cells, cluster_places)
        return marks, marks[row_cells] + 0.85 * cell_width * _swarm(ax, row_heights, row_cells)
    marks = 0.7 * _swarm(ax, mark_heights, cells.groups)
    rows = _swarm(ax, row_heights, cells.groups[row_cells])
    # A cell's only row goes under its mark, or it would seem to be a second one.
    is_only_row = cells.sizes[row_cells] == 1
    return marks, np.where(is_only_row, marks[row_cells], rows)


def _side_by_side(cells: _Cells, cluster_places: Integers) -> tuple[Floats, float]:
    """Return offsets that set each group's cells side by side, and the width that a cell has."""
    n_cells = np.bincount(cells.groups)
    cell_width = 1 / max(n_cells.max(), 2)
    order = np.lexsort((cluster_places[cells.clusters], cells.groups))
    place_in_group = np.argsort(order) - _run_starts(n_cells)[cells.groups]
    middle_of_group = (n_cells[cells.groups] - 1) / 2
    return (place_in_group - middle_of_group) * cell_width, cell_width


def _swarm(ax: Axes, heights: Floats, swarms: Integers) -> Floats:
    """Spread points sideways from −½ to ½, furthest where their swarm is densest.

    `swarms` holds the number of each point's swarm, which is its cell or its group.
    """
    scale: Any = ax.yaxis.get_transform()
    scaled = np.nan_to_num(scale.transform(heights))
    n_points = np.bincount(swarms)
    order = np.lexsort((scaled, swarms))
    place_in_order = np.argsort(order)

    # A large tie, such as zero, is wide by itself and does not widen the values beside it.
    starts_new_tie = (np.diff(scaled[order]) != 0) | (np.diff(swarms[order]) != 0)
    ties = np.append(0, starts_new_tie).cumsum()
    n_tied = np.bincount(ties)[ties[place_in_order]]
    in_large_tie = n_tied > np.maximum(n_points[swarms] / 20, 3)

    # The other points count by a Gaussian kernel whose peak is 1.
    share_of_range = (scaled - scaled.min()) / (np.ptp(scaled) or 1)
    bins = (share_of_range * (_DENSITY_BINS - 1)).astype(np.intp)
    histograms = np.bincount(
        swarms * _DENSITY_BINS + bins, ~in_large_tie, len(n_points) * _DENSITY_BINS
    ).reshape(-1, _DENSITY_BINS)
    smoothed = ndimage.gaussian_filter1d(histograms, _DENSITY_BANDWIDTH)
    smoothed = smoothed * _DENSITY_BANDWIDTH * np.sqrt(2 * np.pi)
    density = smoothed[swarms, bins] + in_large_tie * n_tied
    highest_density = np.zeros(len(n_points))
    np.maximum.at(highest_density, swarms, density)

    # The square root leaves some width to the sparse parts.
    spread = np.sqrt(density / highest_density[swarms])
    rank_in_swarm = place_in_order - _run_starts(n_points)[swarms]
    return np.asarray((_evenly_scattered(rank_in_swarm) - 0.5) * spread)


# The layers. Each returns its entries for the legend.


def _draw_marks(
    ax: Axes,
    points: Floats,
    series: Integers,
    cells: _Cells,
    cluster_names: list[str],
    label: str,
) -> list[_LegendEntry]:
    """Draw the cells' marks. The first entry says what a mark is, and the others name clusters."""
    most_in_group = np.bincount(cells.groups).max()
    size = float(np.clip(_room_per_group(ax, cells) / 11 / most_in_group**0.28, 2, 10))
    common: dict[str, Any] = {
        "linestyle": "",
        "markersize": size,
        "markeredgewidth": size / 10,
        "markeredgecolor": "#222222",
        "alpha": float(np.clip(20 / most_in_group**0.5, 0.25, 1)),
    }
    hollow = {"marker": "o", "markersize": 7, "color": "white", "alpha": 1, "markeredgewidth": 0.8}
    entries = [_LegendEntry(common | hollow, label)]
    rasterized = len(points) > _MOST_VECTORS
    for number in range(series.max() + 1):
        shape = marker(number if cluster_names else 0)
        style: dict[str, Any] = common | {"color": colour(number), "marker": shape}
        x, y = points[series == number].T
        ax.plot(x, y, zorder=3, gid=f"marks {number}", rasterized=rasterized, **style)
        if cluster_names:
            entries.append(_LegendEntry(style | {"markersize": 7}, cluster_names[number]))
    return entries


def _draw_bars(
    ax: Axes, marks: Floats, cells: _Cells, average: str, height_range: Floats, width: float
) -> _LegendEntry:
    """Draw a bar across each group, at the median or mean of its marks."""
    groups = np.unique(cells.groups)
    summarise = np.mean if average == "mean" else np.median
    defined = [marks[(cells.groups == group) & ~np.isnan(marks)] for group in groups]
    with np.errstate(invalid="ignore"):
        centres = [summarise(of_group) if len(of_group) else np.nan for of_group in defined]
        heights = np.clip(centres, *height_range)
    style: dict[str, Any] = {"color": "black", "linewidth": 1.5}
    # Over a swarm, but under marks that can be told apart.
    zorder = 2.5 if cells.stand_side_by_side else 4
    half = 0.55 * width
    ax.hlines(heights, groups - half, groups + half, zorder=zorder, gid="bars", **style)
    return _LegendEntry(style, f"{average} of the marks")


def _draw_lines(
    ax: Axes, points: Floats, joined: Integers, cells: _Cells, series: Integers | None
) -> list[_LegendEntry]:
    """Draw a line between each `joined` pair of marks, in grey if there are no `series`."""
    from matplotlib.collections import LineCollection

    if not len(joined):
        return []
    # All the lines of a cluster stay or go together.
    priority = np.argsort(_evenly_scattered(cells.clusters[joined[:, 0]]), kind="stable")
    drawn = joined[np.sort(priority[:_MOST_LINES])]
    most_from_group = np.bincount(cells.groups[drawn[:, 0]]).max()
    style: dict[str, Any] = {
        "linewidth": float(np.clip(2.5 / most_from_group**0.33, 0.4, 1.3)),
        "alpha": float(np.clip(3 / most_from_group**0.5, 0.03, 0.9)),
        "zorder": 2,
        "rasterized": len(drawn) > _MOST_VECTORS,
    }
    skips_group = cells.groups[drawn[:, 1]] - cells.groups[drawn[:, 0]] > 1
    entries: list[_LegendEntry] = []
    for pairs, linestyle, label in (
        (drawn[~skips_group], "-", "same cluster"),
        (drawn[skips_group], "--", "same cluster, past a group that it lacks"),
    ):
        if not len(pairs):
            continue
        colours = GREY if series is None else list(map(colour, series[pairs[:, 0]]))
        lines = LineCollection(list(points[pairs]), colors=colours, linestyles=linestyle)
        lines.set(gid=f"lines {len(entries)}", **style)
        ax.add_collection(lines, autolim=False)
        if len(drawn) < len(joined) and not entries:
            label += f" ({len(drawn):,} of {len(joined):,} lines drawn)"
        entries.append(_LegendEntry({"color": GREY, "linestyle": linestyle, "linewidth": 1}, label))
    return entries


def _draw_rows(
    ax: Axes, points: Floats, row_cells: Integers, series: Integers, cells: _Cells
) -> _LegendEntry:
    """Draw the chosen rows faintly."""
    # One huge cluster must not make the rows of the others too small to see.
    typical_total = float(np.median(cells.sizes)) * len(cells.groups)
    n_counted = min(len(points), 2 * typical_total)
    rows_per_group = n_counted / cells.n_groups
    size = float(np.clip(_room_per_group(ax, cells) / 20 / rows_per_group**0.2, 1.5, 4.5))
    style: dict[str, Any] = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
    for number in range(series.max() + 1):
        x, y = points[series[row_cells] == number].T
        (dots,) = ax.plot(x, y, color=tint(number, 0.55), markersize=size, **style)
        dots.set(alpha=0.55, zorder=1, gid=f"rows {number}", rasterized=len(points) > _MOST_VECTORS)
    label = "row"
    n_rows = cells.sizes.sum()
    if len(points) < n_rows:
        label += f" ({len(points):,} of {n_rows:,.0f} drawn,\n"
        label += "thinning large clusters; marks use all)"
    return _LegendEntry(style | {"color": "#AAAAAA", "markersize": 4}, label)


def _room_per_group(ax: Axes, cells: _Cells) -> float:
    """Return the side, in points, of a square as large as one group's part of the axes."""
    return float(np.sqrt(size_of(ax).prod() / cells.n_groups))


def _add_legend(ax: Axes, entries: list[_LegendEntry]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **entry.style) for entry in entries]
    legend_below(ax, handles, [entry.label for entry in entries])
