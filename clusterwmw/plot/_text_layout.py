"""Fit text, ticks and legends into a figure, and keep panels that share an axis consistent.

Lengths and font sizes are in points, unless they are said to be in pixels. A `side` is "x" or "y".
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clusterwmw._typing import Floats
from clusterwmw.plot._style import INCH, PLAIN_TEXT, SMALL_FONT, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Side = Literal["x", "y"]

SMALLEST_AXES = 2.2 * INCH  # a figure grows only to keep its axes this large
ROUND_STEPS = (1, 2, 5, 10)  # between ticks, times a power of ten

# Where to break a line, from the best place to the worst.
_LINE_BREAKS = r"(?<=, )|(?<= )(?=\(|vs |< )", r"(?<= )", r"(?<=[_/=.:-])", r"(?<=.)"
_HINTING = 1.04  # letters that are fitted to pixels can run this much wider
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_LINE_PITCH = 1.6  # the length of axis that a slanted or stacked line needs, in font sizes
_MOST_ENLARGEMENTS = 10
_LEGEND_HANDLE = 40  # the width that an entry of a legend needs beside its text


# Measuring and wrapping text


def font_size(setting: Any) -> float:
    """Return the size that one of matplotlib's settings, such as "xtick.labelsize", asks for."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size=rcParams[setting]).get_size_in_points())


def text_width(text: str, size: float) -> float:
    """Return the width of the longest line, without drawing anything."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextToPath

    measure = TextToPath().get_text_width_height_descent
    font = FontProperties(size=size)
    widths = (measure(line, font, False)[0] for line in text.split("\n") if line)
    return _HINTING * float(max(widths, default=0))


def widest(texts: Sequence[str], size: float) -> float:
    """Return the width of the widest text."""
    return max(text_width(text, size) for text in texts)


def most_lines(texts: Sequence[str]) -> int:
    """Count the lines of the text that has the most."""
    return 1 + max(text.count("\n") for text in texts)


def wrap(text: str, width: float, size: float) -> str:
    """Break the lines that are wider than `width`. No character but a space is lost."""

    def split_to_fit(part: str, breaks: Sequence[str]) -> list[str]:
        if not breaks or text_width(part.rstrip(), size) <= width:
            return [part]
        return [x for piece in re.split(breaks[0], part) for x in split_to_fit(piece, breaks[1:])]

    lines = []
    for paragraph in text.split("\n"):
        line, *later_pieces = split_to_fit(paragraph, _LINE_BREAKS)
        for piece in later_pieces:
            if line and text_width((line + piece).rstrip(), size) > width:
                lines.append(line.rstrip())
                line = ""
            line += piece
        lines.append(line)
    return "\n".join(lines)


# Ticks


def name_x_ticks(ax: Axes, labels: Any) -> None:
    """Name the positions 0, 1, … on the x axis. Names that would touch are slanted, or skipped."""
    size = font_size("xtick.labelsize")
    spacing = size_of(ax)[0] / len(labels)
    step = math.ceil(_LINE_PITCH * size / spacing)
    room = step * spacing - 4
    ticks = range(0, len(labels), step)
    texts = [wrap(label_text(label), max(room, 110), size) for label in labels[::step]]
    if widest(texts, size) > room:
        skip = math.ceil(_LINE_PITCH * size * most_lines(texts) / (step * spacing))
        ax.set_xticks(ticks[::skip], texts[::skip], **PLAIN_TEXT, **_SLANTED)
    else:
        ax.set_xticks(ticks, texts, **PLAIN_TEXT)


def name_y_ticks(ax: Axes, labels: Any) -> None:
    """Name the positions 0, 1, … on the y axis. Names that would touch are skipped."""
    size = font_size("ytick.labelsize")
    width, height = size_of(ax)
    step = math.ceil(_LINE_PITCH * size * len(labels) / height)
    texts = [wrap(label_text(label), max(width / 3, 110), size) for label in labels[::step]]
    skip = math.ceil(_LINE_PITCH * size * most_lines(texts) * len(texts) / height)
    ax.set_yticks(range(0, len(labels), step * skip), texts[::skip], **PLAIN_TEXT)
    ax.set_ylim(-0.4, len(labels) - 0.6)


def name_every_x_tick(ax: Axes, names: list[str], remarks: list[str]) -> None:
    """Name all the positions 0, 1, … on the x axis, each over its remark if there is room."""
    size = font_size("xtick.labelsize")
    spacing = size_of(ax)[0] / len(names)
    room = spacing - 6
    ticks = range(len(names))
    if all(text_width(word, size) < room for name in names for word in name.split()):
        if remarks and widest(remarks, size) < room:
            names = [f"{name}\n{remark}" for name, remark in zip(names, remarks, strict=True)]
        ax.set_xticks(ticks, [wrap(name, room, size) for name in names], **PLAIN_TEXT)
        return
    # Slanted names are wrapped as narrowly as they can be without touching their neighbours.
    for width in (110, 160, 220, math.inf):
        texts = [wrap(name, width, size) for name in names]
        if 1.2 * _LINE_PITCH * size * most_lines(texts) <= spacing:
            break
    ax.set_xticks(ticks, texts, **PLAIN_TEXT, **_SLANTED)


def space_x_ticks(ax: Axes, number_width: float) -> None:
    """Keep numbers of this width apart, which matplotlib's own choice of ticks does not ensure."""
    n_bins = np.clip(size_of(ax)[0] // (number_width + 8), 2, 9)
    ax.locator_params(axis="x", nbins=n_bins, steps=ROUND_STEPS)


# Making room in the figure


def size_of(ax: Axes, box: Any = None) -> Floats:
    """Return the width and height of the axes, or of a box in their figure."""
    pixels: Any = (ax.bbox if box is None else box).size
    return np.asarray(pixels * INCH / ax.figure.dpi)


def share_of_figure(ax: Axes) -> Floats:
    """Return the width and height that the axes can fill, together with their text."""
    place: Any = ax.get_subplotspec()
    figure_size = size_of(ax, ax.figure.bbox)
    if place is None:
        return figure_size
    widths = place.get_gridspec().get_width_ratios()
    heights = place.get_gridspec().get_height_ratios()
    share_of_width = sum(widths[column] for column in place.colspan) / sum(widths)
    share_of_height = sum(heights[row] for row in place.rowspan) / sum(heights)
    return np.asarray(figure_size * [share_of_width, share_of_height])


def lay_out(ax: Axes, *, force: bool = False) -> bool:
    """Apply the figure's layout, and return whether there was room for it.

    A figure without a layout gets a tight one if its text does not fit, or with `force`.
    """
    from matplotlib.layout_engine import TightLayoutEngine

    engine = _layout_engine(ax)
    if engine is None and _layout_can_move(ax) and (force or _is_cramped(ax)):
        engine = TightLayoutEngine()
    if engine is None:
        return True
    # Matplotlib reports a lack of room only by a warning.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        engine.execute(_whole_figure(ax))
    return not any("layout not applied" in str(warning.message) for warning in caught)


def lay_out_if_alone(ax: Axes) -> bool:
    """Lay the figure out if it has no other axes, and return whether that is so.

    Laying out many panels once for each would take quadratic time.
    """
    alone = len(_whole_figure(ax).axes) == 1
    if alone:
        lay_out(ax)
    ax.apply_aspect()
    return alone


def make_room(ax: Axes, least_width: float, least_height: float) -> None:
    """Bring the text inside the figure, which grows if the axes would become smaller than given."""
    if not _layout_can_move(ax):
        return
    figure = _whole_figure(ax)
    least = np.array([least_width, least_height])
    for attempt in range(_MOST_ENLARGEMENTS):
        share = share_of_figure(ax)
        if lay_out(ax, force=attempt > 0):
            # The size that the layout gives, before a fixed aspect narrows it.
            given = ax.get_position(original=True).size * size_of(ax, ax.figure.bbox)
            missing = least - given
            if (missing <= 0).all():
                return
        else:
            size_with_text = size_of(ax, ax.get_tightbbox())
            missing = least + size_with_text - size_of(ax) - share
            if not (missing > 0).any():  # then it is the neighbouring axes that lack room
                missing = 0.15 * share
        growth = np.where(missing > 0, missing + 4, 0) / share
        figure.set_size_inches(figure.get_size_inches() * (1 + growth))


def _whole_figure(ax: Axes) -> Any:
    """Return the top figure, since that of the axes may be a subfigure."""
    figure: Any = ax.figure
    return figure.figure


def _layout_engine(ax: Axes) -> Any:
    """Return the figure's layout engine, or None if it has no active one."""
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    engine = _whole_figure(ax).get_layout_engine()
    return None if isinstance(engine, PlaceHolderLayoutEngine) else engine


def _layout_can_move(ax: Axes) -> bool:
    """Tell whether a layout can move the axes."""
    if ax.get_subplotspec() is None:  # they were placed by hand
        return False
    # The tight layout that `lay_out` would supply does not reach into subfigures.
    return ax.figure is _whole_figure(ax) or _layout_engine(ax) is not None


def _is_cramped(ax: Axes) -> bool:
    """Tell whether the text leaves the figure, or runs into neighbouring axes."""
    box: Any = ax.get_tightbbox()
    frame = ax.figure.bbox
    leaves_figure = (box.min < frame.min).any() or (box.max > frame.max).any()
    neighbours = [other.bbox for other in ax.figure.axes if not other.bbox.overlaps(ax.bbox)]
    return bool(leaves_figure or box.count_overlaps(neighbours))


# Legends that hide no data. The axes must be labelled first, since that changes their size.


def legend_in_corner(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], corner: str, title: str = ""
) -> None:
    """Put a legend in a corner, or under the axes if it would hide a curve or is too large."""
    alone = lay_out_if_alone(ax)
    box = _draw_legend(ax, handles, labels, corner, title).get_window_extent()
    # Among several panels it may hide curves, since a legend under each would leave little room.
    hides_curves = alone and _hides_curves(ax, box)
    if hides_curves or (box.size > ax.bbox.size).any():
        _move_below(ax, _draw_wide_legend(ax, handles, labels, title))


def legend_if_free(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str) -> bool:
    """Draw a legend only if it is small and hides nothing, and return whether it was drawn."""
    for place in ("lower left", "upper right", "lower right", "center right"):
        legend = _draw_legend(ax, handles, labels, place, title)
        # Later panels may shrink the axes, so it must be clear by a margin.
        box = legend.get_window_extent().padded(6 * ax.figure.dpi / INCH)
        is_small = (box.size < np.array(ax.bbox.shrunk(0.7, 0.5).size)).all()
        if is_small and not _hides_curves(ax, box) and not _hides_texts(ax, box):
            return True
        legend.remove()
    return False


def legend_on_top(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    """Raise the upper limit of the axes and put a legend there, or under them if it is tall."""
    lay_out_if_alone(ax)
    legend = _draw_wide_legend(ax, handles, labels, title)
    free_share = (legend.get_window_extent().y0 - ax.bbox.y0) / ax.bbox.height
    if free_share < 0.6:
        _move_below(ax, legend)
    else:
        bottom, top = ax.get_ylim()
        ax.set_ylim(top=bottom + (top - bottom) / free_share)


def legend_below(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend under the axes."""
    lay_out_if_alone(ax)
    _move_below(ax, _draw_wide_legend(ax, handles, labels, ""))


def _hides_curves(ax: Axes, box: Any) -> bool:
    curves = [line for line in ax.lines if line.get_zorder() > 0]  # all but the guide lines
    paths = (curve.get_path().transformed(curve.get_transform()) for curve in curves)
    return any(path.intersects_bbox(box, filled=False) for path in paths)


def _hides_texts(ax: Axes, box: Any) -> bool:
    return any(text.get_window_extent().overlaps(box) for text in ax.texts)


def _draw_wide_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str) -> Any:
    """Draw a legend at the top, in as few rows as the width of the axes allows."""
    width = max(size_of(ax)[0], 200)
    labels = [wrap(label, width - _LEGEND_HANDLE, SMALL_FONT) for label in labels]
    most_columns = max(1, width // (_LEGEND_HANDLE + widest(labels, SMALL_FONT)))
    n_rows = math.ceil(len(labels) / most_columns)
    n_columns = math.ceil(len(labels) / n_rows)
    title = wrap(title, width, SMALL_FONT)
    return _draw_legend(ax, handles, labels, "upper center", title, n_columns)


def _draw_legend(
    ax: Axes,
    handles: Sequence[Any],
    labels: Sequence[str],
    place: Any,
    title: str,
    n_columns: int = 1,
) -> Any:
    style: dict[str, Any] = {"fontsize": SMALL_FONT, "edgecolor": "#DDDDDD", "columnspacing": 1.2}
    # The texts are set afterwards, because matplotlib drops a label that starts with "_".
    legend = ax.legend(handles, ["label"] * len(labels), loc=place, ncols=n_columns, **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)
    legend.set_title(title)
    legend.get_title().set(size=SMALL_FONT, **PLAIN_TEXT)
    return legend


def _move_below(ax: Axes, legend: Any) -> None:
    """Move a legend under the text of the x axis, and make room for it."""
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure
    axis_box: Any = ax.xaxis.get_tightbbox()  # None if the axis is hidden
    inches_up = 0 if axis_box is None else (axis_box.y0 - ax.bbox.y0) / figure.dpi
    least_width, least_height = (0.75 * size_of(ax)).clip(max=SMALLEST_AXES)
    legend.set_bbox_to_anchor((0.5, 0), offset_copy(ax.transAxes, figure, y=inches_up))
    make_room(ax, least_width, least_height)


# Panels that share an axis


def panels_sharing(ax: Axes, side: Side) -> list[Axes]:
    """Return the other axes that share an axis with these."""
    siblings = getattr(ax, f"get_shared_{side}_axes")().get_siblings(ax)
    return [other for other in siblings if other is not ax]


def earlier_panels(ax: Axes, side: Side) -> list[Axes]:
    """Return the other axes that share an axis with these, and have been drawn on."""
    return [other for other in panels_sharing(ax, side) if other.has_data()]


def earlier_limits(ax: Axes, side: Side) -> list[float]:
    """Return the limits that earlier panels have set on a shared axis; none if there are none."""
    if not earlier_panels(ax, side):
        return []
    return list(getattr(ax, f"get_{side}lim")())


def extend_limits(ax: Axes, side: Side, limits: list[float]) -> None:
    """Extend an axis over `limits`, which `earlier_limits` gave before this panel set its own."""
    if limits:
        ends = [*limits, *getattr(ax, f"get_{side}lim")()]
        getattr(ax, f"set_{side}lim")(min(ends), max(ends))


def would_rename_ticks(ax: Axes, side: Side, names: list[str]) -> bool:
    """Tell whether giving the ticks these names would change those that earlier panels have."""
    if not earlier_panels(ax, side):
        return False
    axis = getattr(ax, f"{side}axis")
    present = axis.get_major_formatter().format_ticks(list(axis.get_ticklocs()))
    # White space is ignored, since the present names may have been wrapped.
    return ["".join(x.split()) for x in present] != ["".join(x.split()) for x in names]
