"""Make room in a figure for the text around the axes, and for legends."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._typing import Floats
from clusterwmw.plot._style import legend
from clusterwmw.plot._text import text_width, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENLARGEMENTS = 10


def settle(ax: Axes) -> None:
    """Let the figure's layout place the axes."""
    figure = _figure(ax)
    if figure.get_layout_engine() is not None:
        figure.draw_without_rendering()


def share_of_figure(ax: Axes) -> Floats:
    """Return the width and height in points that the axes can fill, together with their text."""
    place = ax.get_subplotspec()
    whole: Floats = np.array(ax.figure.bbox.size) * 72 / ax.figure.dpi
    if place is None:
        return whole
    grid: Any = place.get_gridspec()
    spans = (grid.get_width_ratios(), place.colspan), (grid.get_height_ratios(), place.rowspan)
    return np.asarray(whole * [sum(x[i] for i in span) / sum(x) for x, span in spans])


def fit_given_axes(ax: Axes, least: tuple[float, float]) -> None:
    """Bring the text of the user's axes inside the figure, and keep them `least` points large."""
    figure = _figure(ax)
    if ax.get_subplotspec() is None and not _is_cramped(ax):
        return  # placed by hand, like an inset, and as large as the user wants it
    for attempt in range(_ENLARGEMENTS):
        size, share = figure.get_size_inches(), share_of_figure(ax)
        if lay_out(ax, again=attempt > 0):
            missing = least - np.array(ax.bbox.size) * 72 / figure.dpi
            if (missing <= 0).all():
                return
        else:
            box: Any = ax.get_tightbbox()
            missing = least + (np.array(box.size) - ax.bbox.size) * 72 / figure.dpi - share
            # If these axes have their share, it is their neighbours that need more.
            missing = missing if (missing > 0).any() else 0.15 * share
        figure.set_size_inches(size * (1 + np.where(missing > 0, missing + 4, 0) / share))


def room_for_legend(ax: Axes, highest: float) -> None:
    """Raise the top of the axes until a legend there is above the data."""
    lay_out(ax)
    box: Any = ax.get_legend()
    below = (box.get_window_extent().y0 - ax.bbox.y0) / ax.bbox.height - 0.04
    bottom, top = ax.get_ylim()
    ax.set_ylim(top=max(top, bottom + (highest - bottom) / max(below, 0.5)))


def legend_below(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Move a legend that would hide much of our own figure's plot to below it."""
    settle(ax)
    figure = _figure(ax)
    width = ax.bbox.width * 72 / figure.dpi
    labels = [wrap(label, width, 9) for label in labels]
    entry = 40 + max(text_width(label, 9) for label in labels)
    if entry < 0.7 * width and entry * len(labels) < 3 * width:
        return
    from matplotlib.transforms import offset_copy

    legend(ax, handles, labels, "upper center", -(-len(labels) // max(1, int(width // entry))))
    box: Any = ax.get_legend()
    axis: Any = ax.xaxis.get_tightbbox()
    under = offset_copy(ax.transAxes, figure, y=(axis.y0 - ax.bbox.y0) / figure.dpi)
    box.set_bbox_to_anchor((0.5, 0), under)
    figure.set_figheight(figure.get_figheight() + box.get_window_extent().height / figure.dpi)


def lay_out(ax: Axes, *, again: bool = False) -> bool:
    """Lay the figure out, if it has a layout or needs one. Return whether that was possible."""
    from matplotlib.layout_engine import PlaceHolderLayoutEngine, TightLayoutEngine

    figure = _figure(ax)
    engine = figure.get_layout_engine()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*layout not applied", UserWarning)
        warnings.filterwarnings("ignore", ".*not compatible with tight_layout", UserWarning)
        try:
            if engine is not None and not isinstance(engine, PlaceHolderLayoutEngine):
                figure.draw_without_rendering()
            elif again or _is_cramped(ax):
                if ax.get_subplotspec() is None or ax.figure != figure:
                    return _shrink(ax)
                TightLayoutEngine().execute(figure)
        except UserWarning as warning:
            if "layout not applied" not in str(warning):
                raise
            return False
    return True


def _is_cramped(ax: Axes) -> bool:
    """Tell whether the text leaves the figure, or runs into neighbouring axes."""
    box: Any = ax.get_tightbbox()
    frame = ax.figure.bbox
    others = [other.bbox for other in ax.figure.axes if not other.bbox.overlaps(ax.bbox)]
    outside = (box.min < frame.min).any() or (box.max > frame.max).any()
    return bool(outside or box.count_overlaps(others))


def _shrink(ax: Axes) -> bool:
    """Draw in the sides of axes that were placed by hand, as far as their text sticks out."""
    from matplotlib.transforms import Bbox

    box: Any = ax.get_tightbbox()
    frame = ax.figure.bbox.padded(-4)
    low = ax.bbox.min + (frame.min - box.min).clip(min=0)
    high = ax.bbox.max - (box.max - frame.max).clip(min=0)
    if (low >= high).any():
        return False
    ax.set_position(Bbox([low, high]).transformed(ax.figure.transSubfigure.inverted()))
    return True


def _figure(ax: Axes) -> Any:
    """Return the whole figure, of which that of the axes may be a part."""
    figure: Any = ax.figure
    return figure.figure
