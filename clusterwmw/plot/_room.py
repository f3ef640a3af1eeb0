"""Make room in a figure for the text around the axes. Lengths are in points."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_AXES = 2.2 * 72  # a figure grows only to keep its axes this large
_ENLARGEMENTS = 10


def size_of(ax: Axes, box: Any = None) -> Floats:
    """Return the width and height of the axes, or of a box in their figure."""
    pixels: Any = (ax.bbox if box is None else box).size
    return np.asarray(pixels * 72 / ax.figure.dpi)


def share_of_figure(ax: Axes) -> Floats:
    """Return the width and height that the axes can fill, together with their text."""
    place: Any = ax.get_subplotspec()
    whole = size_of(ax, ax.figure.bbox)
    if place is None:
        return whole
    grid = place.get_gridspec()
    spans = (grid.get_width_ratios(), place.colspan), (grid.get_height_ratios(), place.rowspan)
    return np.asarray(whole * [sum(x[i] for i in span) / sum(x) for x, span in spans])


def sharing(ax: Axes, side: str) -> list[Axes]:
    """Return the other axes that share the "x" or the "y" axis of these."""
    return [x for x in getattr(ax, f"get_shared_{side}_axes")().get_siblings(ax) if x is not ax]


def lay_out(ax: Axes, *, again: bool = False) -> bool:
    """Lay the figure out, if it has a layout or needs one. Return whether there was room."""
    from matplotlib.layout_engine import TightLayoutEngine

    engine = _own_layout(ax)
    if engine is None and _is_in_grid(ax) and (again or _is_cramped(ax)):
        engine = TightLayoutEngine()
    # Matplotlib reports a lack of room only by a warning.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if engine is not None:
            engine.execute(_figure(ax))
    return not any("layout not applied" in str(warning.message) for warning in caught)


def lay_out_alone(ax: Axes) -> bool:
    """Lay out a figure that has only these axes, and tell whether it has.

    Laying out many panels once for each would take quadratic time.
    """
    alone = len(_figure(ax).axes) == 1
    if alone:
        lay_out(ax)
    ax.apply_aspect()
    return alone


def make_room(ax: Axes, least: tuple[float, float]) -> None:
    """Bring the text inside the figure, which grows if the axes would be smaller than `least`."""
    if not _is_in_grid(ax):
        return
    figure = _figure(ax)
    for attempt in range(_ENLARGEMENTS):
        share = share_of_figure(ax)
        if lay_out(ax, again=attempt > 0):
            # The place that the layout gives, before a fixed aspect narrows it.
            missing = least - ax.get_position(original=True).size * size_of(ax, ax.figure.bbox)
            if (missing <= 0).all():
                return
        else:
            missing = least + size_of(ax, ax.get_tightbbox()) - size_of(ax) - share
            # If these axes have their share, it is their neighbours that need more.
            missing = missing if (missing > 0).any() else 0.15 * share
        growth = np.where(missing > 0, missing + 4, 0) / share
        figure.set_size_inches(figure.get_size_inches() * (1 + growth))


def _own_layout(ax: Axes) -> Any:
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    engine = _figure(ax).get_layout_engine()
    return None if isinstance(engine, PlaceHolderLayoutEngine) else engine


def _is_in_grid(ax: Axes) -> bool:
    """Tell whether a layout can move the axes. Those placed by hand stay where they are."""
    reached = ax.figure is _figure(ax) or _own_layout(ax) is not None
    return reached and ax.get_subplotspec() is not None


def _is_cramped(ax: Axes) -> bool:
    """Tell whether the text leaves the figure, or runs into neighbouring axes."""
    box: Any = ax.get_tightbbox()
    frame = ax.figure.bbox
    others = [other.bbox for other in ax.figure.axes if not other.bbox.overlaps(ax.bbox)]
    outside = (box.min < frame.min).any() or (box.max > frame.max).any()
    return bool(outside or box.count_overlaps(others))


def _figure(ax: Axes) -> Any:
    """Return the whole figure, of which that of the axes may be a part."""
    figure: Any = ax.figure
    return figure.figure
