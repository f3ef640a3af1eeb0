"""Legends that hide no data: inside the axes if there is room, and otherwise below."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw.plot._room import LEAST_AXES, lay_out_alone, make_room, size_of
from clusterwmw.plot._style import PLAIN
from clusterwmw.plot._text import text_width, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = 9
_HANDLE = 40  # points beside each text


def legend_in_corner(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], place: str, title: str = ""
) -> None:
    """Put a legend in a corner, if the curves leave it free. Label the axes first."""
    alone = lay_out_alone(ax)
    box = _draw(ax, handles, labels, place, 1, title).get_window_extent()
    # A legend under each of many panels would leave little of them.
    hides = alone and _hides_curves(ax, box)
    if hides or (box.size > ax.bbox.size).any():
        _move_below(ax, _draw_across(ax, handles, labels, title))


def legend_if_free(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str) -> bool:
    """Draw a legend that the plot can do without, if it hides nothing. Tell whether it is drawn."""
    for place in ("lower left", "upper right", "lower right", "center right"):
        legend = _draw(ax, handles, labels, place, 1, title)
        # Later panels may shrink the axes, so it must be clear by a margin.
        box = legend.get_window_extent().padded(6 * ax.figure.dpi / 72)
        hides = _hides_curves(ax, box) or any(x.get_window_extent().overlaps(box) for x in ax.texts)
        if not hides and (box.size < np.array(ax.bbox.shrunk(0.7, 0.5).size)).all():
            return True
        legend.remove()
    return False


def legend_on_top(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    """Raise the top of the axes, and put a legend there. Label the axes first."""
    lay_out_alone(ax)
    box = _draw_across(ax, handles, labels, title)
    free = (box.get_window_extent().y0 - ax.bbox.y0) / ax.bbox.height
    if free < 0.6:
        _move_below(ax, box)
    else:
        bottom, top = ax.get_ylim()
        ax.set_ylim(top=bottom + (top - bottom) / free)


def legend_below(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend under the axes. Label the axes first."""
    lay_out_alone(ax)
    _move_below(ax, _draw_across(ax, handles, labels, ""))


def _hides_curves(ax: Axes, box: Any) -> bool:
    curves = (x.get_path().transformed(x.get_transform()) for x in ax.lines if x.get_zorder() > 0)
    return any(curve.intersects_bbox(box, filled=False) for curve in curves)


def _draw_across(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str) -> Any:
    """Draw a legend in as many columns as the axes are wide."""
    width = max(size_of(ax)[0], 200)
    labels = [wrap(label, width - _HANDLE, _SIZE) for label in labels]
    n_columns = max(1, width // (_HANDLE + max(text_width(label, _SIZE) for label in labels)))
    n_rows = -(-len(labels) // n_columns)
    n_columns = int(-(-len(labels) // n_rows))
    return _draw(ax, handles, labels, "upper center", n_columns, wrap(title, width, _SIZE))


def _draw(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], place: Any, ncols: int, title: str
) -> Any:
    style: dict[str, Any] = {"fontsize": _SIZE, "edgecolor": "#DDDDDD", "columnspacing": 1.2}
    # The texts are set afterwards, because matplotlib drops a label that starts with "_".
    box = ax.legend(handles, ["label"] * len(labels), loc=place, ncols=ncols, **style)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
    box.set_title(title)
    box.get_title().set(size=_SIZE, **PLAIN)
    return box


def _move_below(ax: Axes, box: Any) -> None:
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure
    axis: Any = ax.xaxis.get_tightbbox()
    drop = 0 if axis is None else (axis.y0 - ax.bbox.y0) / figure.dpi  # a shared axis may be hidden
    width, height = (0.75 * size_of(ax)).clip(max=LEAST_AXES)
    box.set_bbox_to_anchor((0.5, 0), offset_copy(ax.transAxes, figure, y=drop))
    make_room(ax, (width, height))
