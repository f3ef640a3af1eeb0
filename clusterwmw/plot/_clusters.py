"""The plot of rows with their clusters, which cell biologists call a SuperPlot."""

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
    cluster_name,
    is_to_scale,
    place_values,
    read_rows,
    spell_groups,
    spread_decades,
)
from clusterwmw.plot._style import (
    GREY,
    GUIDE,
    PLAIN,
    axes,
    colour,
    labelled,
    marker,
    reading_order,
    spell,
    tint,
)
from clusterwmw.plot._text_layout import (
    LEAST_AXES,
    lay_out_alone,
    legend_below,
    make_room,
    name_every_tick,
    renames_ticks,
    sharing,
    size_of,
)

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
    rows = ranking.level_weights(np.ones(ranking.shape))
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


_GOLDEN = (5**0.5 - 1) / 2


class Cells(NamedTuple):
    """The cells that hold rows, by group and then by cluster. An entry is a cell's tied rows."""

    groups: Integers  # (cell)
    clusters: Integers  # (cell)
    starts: Integers  # (cell + 1): each cell's first entry, then the number of entries
    levels: Integers  # (entry), ascending in each cell
    before: Floats  # (entry + 1): the number of rows in all earlier entries

    @property
    def sizes(self) -> Floats:
        """Number of rows (cell)."""
        return np.diff(self.before[self.starts])

    def level_at(self, cells: Integers, ranks: Floats) -> Integers:
        """Return the levels of rows, given by their cell and their rank in it from 0."""
        rows = self.before[self.starts[cells]] + ranks
        return self.levels[self.before.searchsorted(rows, side="right") - 1]


def cells_of(ranking: Ranking) -> Cells:
    """Read the cells from a ranking of one block."""
    table = ranking.by_cell.sorted_indices()
    held = np.flatnonzero(np.diff(table.indptr))
    groups, clusters = np.divmod(held, len(ranking.parts))
    starts = np.append(table.indptr[held], table.nnz)
    return Cells(groups, clusters, starts, table.indices, np.append(0, table.data.cumsum()))


def means(cells: Cells, positions: Floats) -> Floats:
    """Return each cell's mean, from the `positions` (level) of the values."""
    shares = np.diff(cells.before) / cells.sizes.repeat(np.diff(cells.starts))
    return np.add.reduceat(shares * positions[cells.levels], cells.starts[:-1])


def medians(cells: Cells, positions: Floats) -> Floats:
    """Return each cell's median. Halfway between the two infinities it is NaN."""
    each, sizes = np.arange(len(cells.groups)), cells.sizes
    low, high = (positions[cells.level_at(each, x // 2)] for x in (sizes - 1, sizes))
    with np.errstate(invalid="ignore"):
        return low / 2 + high / 2


def choose_rows(cells: Cells, most: int) -> tuple[Integers, Integers]:
    """Return the cells and levels of all rows, or of about `most` if there are more.

    The largest cells are cut to one size, so that they do not crowd out the others. Their rows are
    taken at even steps of rank. Each group's lowest and highest value always stay.
    """
    sizes = cells.sizes
    # Cells differ in how they round and where they start, or a row or two of each would all be
    # from its middle. The two must be unrelated, or those that round up would start high.
    each = np.arange(len(sizes))
    rounding, phases = scattered(each), each * 2**0.5 % 1
    taken = np.minimum(sizes, np.floor(_ceiling(sizes, most) + rounding)).astype(np.intp)
    owners = each.repeat(taken)
    steps = np.arange(len(owners)) - (taken.cumsum() - taken)[owners]
    ranks = np.floor((steps + phases[owners]) * (sizes[owners] / taken[owners]))
    levels = cells.level_at(owners, np.minimum(ranks, sizes[owners] - 1))
    lowest, highest = cells.levels[cells.starts[:-1]], cells.levels[cells.starts[1:] - 1]
    for group in range(cells.groups[-1] + 1):
        own = np.flatnonzero(cells.groups == group)
        for ends, extreme in (lowest, np.argmin), (highest, np.argmax):
            cell = own[extreme(ends[own])]
            if ends[cell] not in levels[cells.groups[owners] == group]:
                owners, levels = np.append(owners, cell), np.append(levels, ends[cell])
    return owners, levels


def joined(cells: Cells) -> Integers:
    """Pair each cell with its cluster's cell in the next group that has one: (line, 2)."""
    order = np.argsort(cells.clusters, kind="stable")
    pairs = np.column_stack((order[:-1], order[1:]))
    return np.asarray(pairs[np.diff(cells.clusters[order]) == 0])


def scattered(numbers: Array) -> Floats:
    """Turn 0, 1, 2, … into fractions that start at ½, and of which any run is spread evenly."""
    return np.asarray((0.5 + numbers * _GOLDEN) % 1)


def _ceiling(sizes: Floats, most: int) -> float:
    """Return the size to which cells must be cut for `most` rows to remain."""
    if sizes.sum() <= most:
        return np.inf
    ascending = np.sort(sizes)
    ceilings = (most - ascending.cumsum() + ascending) / np.arange(len(sizes), 0, -1)
    return float(ceilings[np.argmax(ceilings < ascending)])


_MOST_LANES = 30
_BINS, _BLUR = 120, 3


def frame_values(ax: Axes, positions: Floats) -> Floats:
    """Return the heights at which −∞ and ∞ are drawn, a little past all finite values.

    An infinity that occurs gets a strip of its own, past a dotted line and without numbers.
    """
    from matplotlib.ticker import FixedLocator

    infinite = positions[[0, -1]] == [-np.inf, np.inf]
    if not infinite.any():
        return np.array([-np.inf, np.inf])
    scale: Any = ax.yaxis.get_transform()
    finite = positions[np.isfinite(positions)]
    ends = scale.transform(finite[[0, -1]] if len(finite) else np.zeros(2))
    margins = np.array([-0.05, 0.05]) * (ends[1] - ends[0] or abs(ends[0]) or 1)
    borders, heights, limits = (
        scale.inverted().transform(ends + margins * n) for n in (1, 2, 1 + 2 * infinite)
    )
    ax.set_ylim(*limits)
    for minor, locate in (False, ax.yaxis.set_major_locator), (True, ax.yaxis.set_minor_locator):
        ticks = ax.get_yticks(minor=minor).tolist() if len(finite) else []
        locate(FixedLocator([x for x in ticks if borders[0] <= x <= borders[1]]))
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
    for end in np.flatnonzero(infinite):
        ax.axhline(borders[end], **GUIDE)
        text = ("−∞", "∞")[end]
        ax.annotate(text, (0, heights[end]), (-7, 0), ax.get_yaxis_transform(), size=12, **style)
    return np.asarray(heights)


def has_lanes(cells: Cells) -> bool:
    """Tell whether a group's clusters are few enough to stand side by side."""
    return bool(np.bincount(cells.groups).max() <= _MOST_LANES)


def set_aside(
    ax: Axes, cells: Cells, in_order: Integers, marks: Floats, owners: Integers, rows: Floats
) -> tuple[Floats, Floats]:
    """Place marks and rows of given heights sideways in their group, from −½ to ½.

    `in_order` (cluster) holds the clusters' places from left to right, and `owners` (row) cells.
    """
    if has_lanes(cells):
        aside, width = _lanes(cells, in_order)
        return aside, aside[owners] + 0.85 * width * _swarm(ax, rows, owners)
    aside = 0.7 * _swarm(ax, marks, cells.groups)
    # A lone row goes under its mark, or it would seem to be a second one.
    lone = cells.sizes[owners] == 1
    return aside, np.where(lone, aside[owners], _swarm(ax, rows, cells.groups[owners]))


def _lanes(cells: Cells, in_order: Integers) -> tuple[Floats, float]:
    """Set each group's cells side by side. Also return the width that each has."""
    n_cells = np.bincount(cells.groups)
    width = 1 / max(n_cells.max(), 2)
    order = np.lexsort((in_order[cells.clusters], cells.groups))
    places = np.argsort(order) - (n_cells.cumsum() - n_cells)[cells.groups]
    return (places - (n_cells[cells.groups] - 1) / 2) * width, width


def _swarm(ax: Axes, heights: Floats, crowds: Integers) -> Floats:
    """Spread each crowd of points sideways from −½ to ½, furthest where it is densest."""
    scale: Any = ax.yaxis.get_transform()
    scaled = np.nan_to_num(scale.transform(heights))
    bins = ((scaled - scaled.min()) / (np.ptp(scaled) or 1) * (_BINS - 1)).astype(np.intp)
    order, n_points = np.lexsort((scaled, crowds)), np.bincount(crowds)
    places = np.argsort(order)
    ties = np.append(0, (np.diff(scaled[order]) != 0) | (np.diff(crowds[order]) != 0)).cumsum()
    n_tied = np.bincount(ties)[ties[places]]
    # A large tie, such as zero, is wide by itself and does not widen the values beside it.
    large = n_tied > np.maximum(n_points[crowds] / 20, 3)
    counts = np.bincount(crowds * _BINS + bins, ~large, len(n_points) * _BINS).reshape(-1, _BINS)
    smooth = ndimage.gaussian_filter1d(counts, _BLUR) * _BLUR * np.sqrt(2 * np.pi)
    density, densest = smooth[crowds, bins] + large * n_tied, np.zeros(len(n_points))
    np.maximum.at(densest, crowds, density)
    ranks = places - (n_points.cumsum() - n_points)[crowds]
    # The root leaves some width to the rest.
    return np.asarray((scattered(ranks) - 0.5) * np.sqrt(density / densest[crowds]))


_MOST_LINES = 3000
_MOST_VECTORS = 2000  # more points or lines go into a PDF or SVG file as an image
Key = list[tuple[dict[str, Any], str]]  # each entry's style and meaning


def draw_marks(
    ax: Axes, points: Floats, series: Integers, cells: Cells, names: list[str], meaning: str
) -> Key:
    """Draw the cells' marks. The first entry says what a mark is, and the others name clusters."""
    crowd = np.bincount(cells.groups).max()
    size = float(np.clip(_room(ax, cells) / 11 / crowd**0.28, 2, 10))
    style: dict[str, Any] = {"linestyle": "", "markersize": size, "markeredgewidth": size / 10}
    style |= {"markeredgecolor": "#222222", "alpha": float(np.clip(20 / crowd**0.5, 0.25, 1))}
    hollow = {"marker": "o", "markersize": 7, "color": "white", "alpha": 1, "markeredgewidth": 0.8}
    key: Key = [(style | hollow, meaning)]
    for number in range(series.max() + 1):
        own = {**style, "color": colour(number), "marker": marker(number if names else 0)}
        many = len(points) > _MOST_VECTORS
        ax.plot(
            *points[series == number].T, zorder=3, gid=f"marks {number}", rasterized=many, **own
        )
        key += [({**own, "markersize": 7}, name) for name in names[number : number + 1]]
    return key


def draw_bars(ax: Axes, marks: Floats, cells: Cells, kind: str, edges: Floats, width: float) -> Key:
    """Draw a bar across each group, at the median or mean of its marks."""
    groups, average = np.unique(cells.groups), np.mean if kind == "mean" else np.median
    defined = [marks[(cells.groups == group) & ~np.isnan(marks)] for group in groups]
    with np.errstate(invalid="ignore"):
        heights = np.clip([average(own) if len(own) else np.nan for own in defined], *edges)
    style: dict[str, Any] = {"color": "black", "linewidth": 1.5}
    # Over a swarm, but under marks that can be told apart.
    zorder = 2.5 if has_lanes(cells) else 4
    ends = groups - 0.55 * width, groups + 0.55 * width
    ax.hlines(heights, *ends, zorder=zorder, gid="bars", **style)
    return [(style, f"{kind} of the marks")]


def draw_lines(
    ax: Axes, points: Floats, pairs: Integers, cells: Cells, series: Integers | None
) -> Key:
    """Join `pairs` (line, 2) of marks, in grey if there are no `series`."""
    from matplotlib.collections import LineCollection

    if not (n_lines := len(pairs)):
        return []
    # All the lines of a cluster stay or go together.
    priority = np.argsort(scattered(cells.clusters[pairs[:, 0]]), kind="stable")
    pairs = pairs[np.sort(priority[:_MOST_LINES])]
    crowd = np.bincount(cells.groups[pairs[:, 0]]).max()
    style: dict[str, Any] = {"linewidth": float(np.clip(2.5 / crowd**0.33, 0.4, 1.3)), "zorder": 2}
    style |= {"alpha": float(np.clip(3 / crowd**0.5, 0.03, 0.9))}
    key: Key = []
    passes = np.diff(cells.groups[pairs])[:, 0] > 1
    for chosen, dashes, text in (~passes, "-", ""), (passes, "--", ", past a group that it lacks"):
        if chosen.any():
            shades = GREY if series is None else list(map(colour, series[pairs[chosen, 0]]))
            lines = LineCollection(list(points[pairs[chosen]]), colors=shades, linestyles=dashes)
            lines.set(gid=f"lines {len(key)}", rasterized=len(pairs) > _MOST_VECTORS, **style)
            ax.add_collection(lines, autolim=False)
            text += f" ({len(pairs):,} of {n_lines:,} lines drawn)" * (
                len(pairs) < n_lines and not key
            )
            key.append(
                ({"color": GREY, "linestyle": dashes, "linewidth": 1}, f"same cluster{text}")
            )
    return key


def draw_rows(ax: Axes, rows: Floats, owners: Integers, series: Integers, cells: Cells) -> Key:
    """Draw the chosen rows, which belong to the cells `owners`."""
    # One huge cluster must not make the rows of the others too small to see.
    crowd = min(len(rows), 2 * np.median(cells.sizes) * len(cells.groups)) / (cells.groups[-1] + 1)
    size = float(np.clip(_room(ax, cells) / 20 / crowd**0.2, 1.5, 4.5))
    style: dict[str, Any] = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
    for number in range(series.max() + 1):
        own = rows[series[owners] == number]
        (drawn,) = ax.plot(*own.T, color=tint(number, 0.55), markersize=size, **style)
        drawn.set(alpha=0.55, zorder=1, gid=f"rows {number}", rasterized=len(rows) > _MOST_VECTORS)
    text, n_rows = "row", cells.sizes.sum()
    if len(rows) < n_rows:
        text += f" ({len(rows):,} of {n_rows:,.0f} drawn,\nthinning large clusters; marks use all)"
    return [({**style, "color": "#AAAAAA", "markersize": 4}, text)]


def _room(ax: Axes, cells: Cells) -> float:
    """Return the side, in points, of a square as large as one group's part of the axes."""
    return float(np.sqrt(size_of(ax).prod() / (cells.groups[-1] + 1)))
