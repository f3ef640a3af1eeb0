"""The layers of the plot of clusters. Each returns its entries for the legend.

A cell's `series` is its cluster if clusters are named, and otherwise its group.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._typing import Floats, Integers
from clusterwmw.plot._marks import Cells, scattered
from clusterwmw.plot._room import size_of
from clusterwmw.plot._style import GREY, colour, marker, tint
from clusterwmw.plot._swarm import has_lanes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
