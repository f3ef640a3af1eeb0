"""Say what an effect is, and which side of its axis favours which group."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from clusterwmw.plot._style import GREY, PLAIN
from clusterwmw.plot._tables import has_one_baseline, is_of_cells, pair_levels
from clusterwmw.plot._text import font_size, text_width, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Form(NamedTuple):
    """A kind of `direction`, in which two labels stand around a separator."""

    pattern: str
    separator: str
    step: int  # -1 if the label that is favoured on the right is written first
    adjective: str


_FORMS = (
    _Form(r"^AUC of (.*)$", " − AUC of ", -1, "better"),
    _Form(r"^(?:\w+ shift, |.*?′ = 0\), where d = )(.*?)(?:, in seconds)?$", " − ", -1, "larger"),
    _Form(r"(?:^|, of θ = )P\((.*)\) \+ ½ P\(tie\)(?!: by cluster minus)", " < ", 1, "larger"),
)


class _Reading(NamedTuple):
    """A `direction` taken apart."""

    before: str
    sides: tuple[str, ...]  # who is favoured on the left, and on the right
    after: str
    form: _Form

    def text(self) -> str:
        return self.before + self.form.separator.join(self.sides[:: self.form.step]) + self.after


class EffectAxis(NamedTuple):
    """The label of an axis, and what to write under its left and right ends."""

    label: str
    ends: tuple[str, ...] = ()


def read_axis(table: pd.DataFrame, remark: str = "") -> EffectAxis:
    """Word the axis of a table's effects."""
    pair, baseline = pair_levels(table), has_one_baseline(table)
    rows = table.loc[table["effect"].notna()]
    levels = [map(str, rows.index.get_level_values(name)) for name in pair]
    given = dict.fromkeys(zip(rows.get("direction", [""] * len(rows)), *levels, strict=True))
    known = [row for row in given if isinstance(row[0], str) and row[0]]
    directions = [row[0] for row in known]
    readings = [found for row in known if (found := _read(row[0], row[1:]))]
    if len(readings) < len(known) or is_of_cells(table):
        readings = []
    if pair and len({found.sides for found in readings}) > 1:
        sides = _stand_ins(readings, baseline)
        readings = [found._replace(sides=sides) for found in readings]
        directions = [found.text() for found in readings]
    distinct = dict.fromkeys(directions)
    shown = [
        x for x in distinct if x.removesuffix(", inside clusters") not in distinct.keys() - {x}
    ]
    label = "\nor ".join(shown[:3]) + "\nor others" * (len(shown) > 3)
    label = (label or "Effect") + (remark and f"\n({remark})")
    if len(favoured := {(*found.sides, found.form.adjective) for found in readings}) != 1:
        return EffectAxis(label)
    left, right, adjective = favoured.pop()
    return EffectAxis(label, (f"← {left} {adjective}", f"{right} {adjective} →"))


def label_effect_axis(ax: Axes, axis: EffectAxis, width: float, overhang: float = 18) -> float:
    """Write under axes of a width, and return the height that it takes, in points.

    The label may reach past each end by `overhang`.
    """
    size = font_size("axes.labelsize")
    label = wrap(axis.label, width + 2 * overhang, size)
    ax.set_xlabel(label, **PLAIN)
    height = 1.25 * size * (1 + label.count("\n"))
    if not axis.ends:
        return height
    # An end may take the room that the other leaves.
    room = width - 10 - min(width / 2 - 5, *(text_width(end, 9) for end in axis.ends))
    ends = [wrap(end, room, 9) for end in axis.ends]
    style: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", **PLAIN}
    below_ticks = -11 - font_size("xtick.labelsize")
    style |= {"xytext": (0, below_ticks), "va": "top", "color": GREY, "size": 9}
    ax.annotate(ends[0], (0, 0), ha="left", **style)
    ax.annotate(ends[1], (1, 0), ha="right", **style)
    ax.xaxis.labelpad = 18 + 12 * max(end.count("\n") for end in ends)
    return height + ax.xaxis.labelpad


def _read(direction: str, pair: tuple[str, ...]) -> _Reading | None:
    """Find the two labels. If one holds the separator, only the row's `pair` can say which."""
    for form in _FORMS:
        if match := re.search(form.pattern, direction, re.DOTALL):
            both = match[1]
            cuts = [x.start() for x in re.finditer(f"(?={re.escape(form.separator)})", both)]
            splits = [(both[:i], both[i + len(form.separator) :])[:: form.step] for i in cuts]
            if pair not in splits and len(splits) != 1:
                return None
            sides = pair if pair in splits else splits[0]
            return _Reading(direction[: match.start(1)], sides, direction[match.end(1) :], form)
    return None


def _stand_ins(readings: list[_Reading], baseline: bool) -> tuple[str, str]:
    """Choose words for the two sides of every pair, which none of the groups is called."""
    taken = {side.casefold() for found in readings for side in found.sides}
    if baseline:
        return readings[0].sides[0], "the group named" if "group" in taken else "group"
    if taken & {"first", "second"}:
        return "first of the pair", "second of the pair"
    return "first", "second"
