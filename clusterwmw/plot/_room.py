"""Make room in a figure for the text around the axes, and for legends."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from clusterwmw.plot._style import legend
from clusterwmw.plot._text import text_width, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDENINGS = 10


def settle(ax: Axes) -> None:
    """Let the figure's layout place the axes."""
    figure = _figure(ax)
    if figure.get_layout_engine() is not None:
        figure.draw_without_rendering()


def share_of_figure(ax: Axes) -> float:
    """Return the width in points that the axes can fill, together with their text."""
    place, scale = ax.get_subplotspec(), 72 / ax.figure.dpi
    if place is None:
        return float(ax.figure.bbox.width * scale)
    ratios: Any = place.get_gridspec().get_width_ratios()
    share = sum(ratios[column] for column in place.colspan) / sum(ratios)
    return float(share * ax.figure.bbox.width * scale)


def fit_given_axes(ax: Axes, least: float) -> None:
    """Bring the text of the user's axes inside the figure, and keep them `least` points wide."""
    figure = _figure(ax)
    width = figure.get_figwidth()
    for _ in range(_WIDENINGS):
        if not _lay_out(ax):
            lack = 0.25 * figure.get_figwidth()
        elif (missing := least / 72 - ax.bbox.width / figure.dpi) > 0:
            lack = (missing + 0.05) * 72 * figure.get_figwidth() / share_of_figure(ax)
        else:
            return
        figure.set_figwidth(figure.get_figwidth() + lack)
    figure.set_figwidth(width)  # width is not what it lacks


def room_for_legend(ax: Axes, highest: float) -> None:
    """Raise the top of the axes until a legend there is above the data."""
    settle(ax)
    box: Any = ax.get_legend()
    below = (box.get_window_extent().y0 - ax.bbox.y0) / ax.bbox.height - 0.04
    bottom, top = ax.get_ylim()
    ax.set_ylim(top=max(top, bottom + (highest - bottom) / max(below, 0.5)))


def legend_below(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Move a legend that would hide much of our own figure's plot to below it."""
    figure = _figure(ax)
    width = ax.bbox.width * 72 / figure.dpi
    labels = [wrap(label, width - 40, 9) for label in labels]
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


def _lay_out(ax: Axes) -> bool:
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
            elif _is_cramped(ax):
                if ax.get_subplotspec() is None or ax.figure is not figure:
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
