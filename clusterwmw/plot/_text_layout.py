"""Fit text, legends and panels into a figure. Lengths are in points."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._typing import Floats
from clusterwmw.plot._style import PLAIN, spell

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Where to break a line, from the best place to the worst.
_BREAKS = r"(?<=, )|(?<= )(?=\(|vs |< )", r"(?<= )", r"(?<=[_/=.:-])", r"(?<=.)"
_ASLANT = 1.6  # the width that a slanting line takes, in sizes of its letters
_HINTING = 1.04  # letters that are fitted to pixels can run a little wider


def font_size(setting: Any) -> float:
    """Return the size that one of matplotlib's settings asks for."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size=rcParams[setting]).get_size_in_points())


def text_width(text: str, size: float) -> float:
    """Return the width of the longest line, without drawing anything."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextToPath

    measure, font = TextToPath().get_text_width_height_descent, FontProperties(size=size)
    widths = (measure(line, font, False)[0] for line in text.split("\n") if line)
    return _HINTING * float(max(widths, default=0))


def wrap(text: str, width: float, size: float) -> str:
    """Break the lines that are wider than `width`. No character but a space is lost."""

    def pieces(part: str, level: int) -> list[str]:
        if level == len(_BREAKS) or text_width(part.rstrip(), size) <= width:
            return [part]
        return [x for piece in re.split(_BREAKS[level], part) for x in pieces(piece, level + 1)]

    lines = []
    for paragraph in text.split("\n"):
        line, *others = pieces(paragraph, 0)
        for piece in others:
            if line and text_width((line + piece).rstrip(), size) > width:
                lines.append(line.rstrip())
                line = ""
            line += piece
        lines.append(line)
    return "\n".join(lines)


def name_ticks(ax: Axes, labels: Any) -> None:
    """Name the positions 0, 1, … along the axis: aslant, and then fewer, if names would touch."""
    size, gap = font_size("xtick.labelsize"), size_of(ax)[0] / len(labels)
    step = math.ceil(_ASLANT * size / gap)
    texts = [wrap(spell(label), max(step * gap - 4, 110), size) for label in labels[::step]]
    ticks, style = range(0, len(labels), step), dict(PLAIN)
    if max(text_width(text, size) for text in texts) > step * gap - 4:
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        step = math.ceil(_ASLANT * size * most_lines(texts) / (step * gap))
        ticks, texts = ticks[::step], texts[::step]
    ax.set_xticks(ticks, texts, **style)


def name_heights(ax: Axes, labels: Any) -> None:
    """Name the positions 0, 1, … up the axis, and fewer if names would touch."""
    size, (width, height) = font_size("ytick.labelsize"), size_of(ax)
    step = math.ceil(_ASLANT * size * len(labels) / height)
    texts = [wrap(spell(label), max(width / 3, 110), size) for label in labels[::step]]
    skip = math.ceil(_ASLANT * size * most_lines(texts) * len(texts) / height)
    ax.set_yticks(range(0, len(labels), step * skip), texts[::skip], **PLAIN)
    ax.set_ylim(-0.4, len(labels) - 0.6)


def name_every_tick(ax: Axes, names: list[str], remarks: list[str]) -> None:
    """Name all the positions 0, 1, … along the axis, each with its remark if there is room."""
    size, gap = font_size("xtick.labelsize"), size_of(ax)[0] / len(names)
    style = dict(PLAIN)
    if all(text_width(word, size) < gap - 6 for name in names for word in name.split()):
        if remarks and all(text_width(remark, size) < gap - 6 for remark in remarks):
            names = [f"{name}\n{remark}" for name, remark in zip(names, remarks, strict=True)]
        texts = [wrap(name, gap - 6, size) for name in names]
    else:
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        for width in (110, 160, 220, math.inf):
            texts = [wrap(name, width, size) for name in names]
            if 1.2 * _ASLANT * size * most_lines(texts) <= gap:
                break
    ax.set_xticks(range(len(names)), texts, **style)


def most_lines(texts: list[str]) -> int:
    """Count the lines of the highest text."""
    return 1 + max(text.count("\n") for text in texts)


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


def earlier_panels(ax: Axes, side: str) -> list[Axes]:
    """Return the axes that share the "x" or the "y" axis of these, and are drawn on."""
    return [other for other in sharing(ax, side) if other.has_data()]


def limits_in_use(ax: Axes, side: str) -> list[float]:
    """Return the limits that earlier panels need on an axis; none if there are no such panels."""
    return list(getattr(ax, f"get_{side}lim")()) if earlier_panels(ax, side) else []


def widen(ax: Axes, side: str, needed: list[float]) -> None:
    """Extend an axis over the limits that were in use before this panel set its own."""
    if needed:
        ends = [*needed, *getattr(ax, f"get_{side}lim")()]
        getattr(ax, f"set_{side}lim")(min(ends), max(ends))


def renames_ticks(ax: Axes, side: str, names: list[str]) -> bool:
    """Tell whether naming the ticks would change the names that earlier panels have."""
    if not earlier_panels(ax, side):
        return False
    axis = getattr(ax, f"{side}axis")
    ticks = axis.get_major_formatter().format_ticks(list(axis.get_ticklocs()))
    # Wrapping changes only the white space.
    return ["".join(x.split()) for x in ticks] != ["".join(x.split()) for x in names]
