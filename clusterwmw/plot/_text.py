"""Measure text and break it into lines. Widths and sizes are in points."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from clusterwmw.plot._room import size_of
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
