"""The axis of effects, in forest and volcano plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._wording.estimand import Estimand, read_direction
from clusterwmw.plot._read_tables import has_one_baseline, is_of_cells, pair_levels
from clusterwmw.plot._style import GREY, PLAIN
from clusterwmw.plot._text_layout import (
    earlier_panels,
    font_size,
    size_of,
    text_width,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectAxis(NamedTuple):
    """The label of an axis, and what to write under its left and right ends."""

    label: str
    ends: tuple[str, ...] = ()
    logarithmic: bool = False


def read_axis(table: pd.DataFrame, remark: str = "") -> EffectAxis:
    """Word the axis of a table's effects."""
    pair, baseline = pair_levels(table), has_one_baseline(table)
    rows = table.loc[table["effect"].notna()]
    levels = [map(str, rows.index.get_level_values(name)) for name in pair]
    given = dict.fromkeys(zip(rows.get("direction", [""] * len(rows)), *levels, strict=True))
    known = [row for row in given if isinstance(row[0], str) and row[0]]
    estimands = [found for row in known if (found := read_direction(row[0], row[1:]))]
    if len(estimands) < len(known) or is_of_cells(table):
        estimands = []
    if pair and len({found.groups for found in estimands}) > 1:
        sides = _stand_ins(estimands, baseline)
        estimands = [found._replace(groups=sides) for found in estimands]
    # The plain formula covers the same one inside clusters.
    plain = {
        x._replace(kind="effect inside clusters") for x in estimands if x.kind == "relative effect"
    }
    several = len({found.horizon for found in estimands} - {""}) > 1
    spelled = [_spell(found, several) for found in estimands if found not in plain]
    shown = list(dict.fromkeys(spelled or [row[0] for row in known]))
    label = "\nor ".join(shown[:3]) + "\nor others" * (len(shown) > 3)
    all_known = all(row in known for row in given)
    logarithmic = all_known and _are_positive_ratios(rows, estimands)
    remark = "; ".join(filter(None, ["log scale" * logarithmic, remark]))
    label = (label or "Effect") + (remark and f"\n({remark})")
    return EffectAxis(label, _ends(estimands), logarithmic)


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
    ax.xaxis.get_offset_text().set(x=1.02, ha="left")  # a factor such as 1e6 would cover an end
    ax.xaxis.labelpad = 18 + 12 * max(end.count("\n") for end in ends)
    return height + ax.xaxis.labelpad


def _spell(estimand: Estimand, several_horizons: bool) -> str:
    """Write a direction. Horizons that differ are left to the labels of the rows."""
    if several_horizons and estimand.horizon:
        return estimand._replace(horizon="").direction() + ", up to each row's horizon"
    return estimand.direction()


def _ends(estimands: list[Estimand]) -> tuple[str, ...]:
    """Say what each side of the axis means, if it means the same for every row."""
    meanings = {(*x.groups, x.kind == "AUC difference", x.kind == "trend") for x in estimands}
    if len(meanings) != 1:
        return ()
    left, right, of_scores, of_trend = meanings.pop()
    if of_trend:
        return f"← falls with {left}", f"rises with {right} →"
    of_times = all(found.horizon for found in estimands)
    words = "better" if of_scores else "lasts longer" if of_times else "larger"
    return f"← {left} {words}", f"{right} {words} →"


def _are_positive_ratios(rows: pd.DataFrame, estimands: list[Estimand]) -> bool:
    """Tell whether all is a positive ratio. An interval may be open towards 0."""
    if not estimands or not all(found.is_ratio for found in estimands):
        return False
    numbers = rows.reindex(columns=["effect", "null_value", "ci_high", "ci_low"]).to_numpy(float)
    lows = numbers[:, -1]
    return not ((numbers[:, :-1] <= 0).any() or (lows[np.isfinite(lows)] < 0).any())


def _stand_ins(estimands: list[Estimand], baseline: bool) -> tuple[str, str]:
    """Choose words for the two sides of every pair, which none of the groups is called."""
    taken = {side.casefold() for found in estimands for side in found.groups}
    if baseline:
        return estimands[0].groups[0], "the group named" if "group" in taken else "group"
    if taken & {"first", "second"}:
        return "first of the pair", "second of the pair"
    return "first", "second"


def scale_effects(ax: Axes, logarithmic: bool) -> None:
    """Give ratios a logarithmic axis, which a panel of other effects cannot share."""
    if earlier_panels(ax, "x") and logarithmic != (ax.get_xscale() == "log"):
        raise ValueError(
            "`ax` shares its horizontal axis, but ratios need a logarithmic one and other effects "
            "a linear one. Use sharex=False."
        )
    if logarithmic:
        ax.set_xscale("log")


def tick_ratios(ax: Axes) -> None:
    """Write plain round numbers along the axis, as many as stay apart. Lay the figure out first."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    low, high = ax.get_xlim()
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    even = [MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values(low, high) for n in range(8, 0, -1)]
    choices = [
        *(even if high < 5 * low else []),
        *(np.outer(10**powers, steps).ravel() for steps in ([1, 2, 5], [1, 3])),
        *(10 ** powers[powers % step == 0] for step in (1, 2, 5, 10, 20, 50, 100)),
    ]
    size, per_unit = font_size("xtick.labelsize"), size_of(ax)[0] / (np.log(high) - np.log(low))
    for choice in choices:
        ticks = [x for x in choice if low <= x <= high]
        texts = [f"{x:,.8g}" for x in ticks]
        halves = np.array([text_width(text, size) / 2 + 5 for text in texts])
        if (np.diff(np.log(ticks)) * per_unit >= halves[1:] + halves[:-1]).all():
            break
    ax.set_xticks(ticks, texts)
    ax.xaxis.set_minor_locator(NullLocator())
