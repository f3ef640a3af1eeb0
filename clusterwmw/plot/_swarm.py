"""Place the points of the plot of clusters. Only their sideways positions are free."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from clusterwmw._typing import Floats, Integers
from clusterwmw.plot._marks import Cells, scattered
from clusterwmw.plot._style import GUIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
