"""The horizontal axis of forest and volcano plots: its label, its ends, and its scale."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw.plot._read_tables import (
    EffectDescription,
    describe_effect,
    has_one_baseline,
    is_of_factorial_cells,
    is_stated,
    pair_level_names,
)
from clusterwmw.plot._style import GREY, PLAIN_TEXT, SMALL_FONT
from clusterwmw.plot._text_layout import (
    ROUND_STEPS,
    earlier_panels,
    font_size,
    most_lines,
    size_of,
    text_width,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 3  # of different estimands, listed on one axis


class EffectAxis(NamedTuple):
    """The axis that the effects of a table share."""

    label: str
    ends: tuple[str, ...] = ()  # the words under its left and right ends, or none
    logarithmic: bool = False


def read_effect_axis(table: pd.DataFrame, remark: str = "") -> EffectAxis:
    """Choose the words and the scale for a table's effects. A `remark` goes under the label."""
    rows = table.loc[table["effect"].notna()]
    directions = rows.get("direction", [""] * len(rows))
    pairs = [map(str, rows.index.get_level_values(name)) for name in pair_level_names(table)]
    # A comparison is a direction, followed by the two groups if the index names them.
    comparisons = dict.fromkeys(zip(directions, *pairs, strict=True))
    stated = [comparison for comparison in comparisons if is_stated(comparison[0])]

    effects = _describe_comparisons(stated, table)
    labels = _effect_labels(effects) if effects else [comparison[0] for comparison in stated]
    labels = list(dict.fromkeys(labels))
    if len(labels) > _MOST_LABELS:
        labels = [*labels[:_MOST_LABELS], "others"]
    label = "\nor ".join(labels) or "Effect"

    logarithmic = len(stated) == len(comparisons) and _suits_log_scale(rows, effects)
    remarks = ["log scale"] if logarithmic else []
    if remark:
        remarks.append(remark)
    if remarks:
        label += f"\n({'; '.join(remarks)})"
    return EffectAxis(label, _common_ends(effects), logarithmic)


def _describe_comparisons(
    comparisons: list[tuple[str, ...]], table: pd.DataFrame
) -> list[EffectDescription]:
    """Describe every comparison, or none unless each is of two groups that can be read."""
    effects = [describe_effect(text, tuple(groups)) for text, *groups in comparisons]
    if not all(effect.groups for effect in effects) or is_of_factorial_cells(table):
        return []
    if pair_level_names(table) and len({effect.groups for effect in effects}) > 1:
        stand_ins = _stand_ins(effects, has_one_baseline(table))
        return [describe_effect(text, tuple(groups), stand_ins) for text, *groups in comparisons]
    return effects


def _stand_ins(effects: list[EffectDescription], one_baseline: bool) -> tuple[str, str]:
    """Choose words for the two sides of all pairs, which are not the name of any group."""
    taken = {group.casefold() for effect in effects for group in effect.groups}
    if one_baseline:
        baseline = effects[0].groups[0]
        return baseline, "the group named" if "group" in taken else "group"
    if taken & {"first", "second"}:
        return "first of the pair", "second of the pair"
    return "first", "second"


def _effect_labels(effects: list[EffectDescription]) -> list[str]:
    """List the labels that the axis needs. Horizons that differ are left to the rows' labels."""
    covered = {effect.covered_label for effect in effects}
    horizons_differ = len({effect.horizon for effect in effects if effect.horizon}) > 1
    labels = []
    for effect in effects:
        if effect.label in covered:
            continue
        if horizons_differ and effect.horizon:
            labels.append(f"{effect.label_without_horizon}, up to each row's horizon")
        else:
            labels.append(effect.label)
    return labels


def _common_ends(effects: list[EffectDescription]) -> tuple[str, ...]:
    """Return words for the ends of the axis that are true of every effect, or none."""
    if len({effect.ends for effect in effects}) == 1:
        return effects[0].ends
    if len({effect.general_ends for effect in effects}) == 1:
        return effects[0].general_ends
    return ()


def _suits_log_scale(rows: pd.DataFrame, effects: list[EffectDescription]) -> bool:
    """Tell whether all effects ask for a logarithmic axis, and all their numbers are positive."""
    if not effects or not all(effect.logarithmic for effect in effects):
        return False
    numbers = rows.reindex(columns=["effect", "null_value", "ci_high"]).to_numpy(float)
    # A lower end of 0 or −∞ is that of an open interval, which runs to the edge.
    lower_ends = rows.reindex(columns=["ci_low"]).to_numpy(float)
    return not ((numbers <= 0).any() or (lower_ends[np.isfinite(lower_ends)] < 0).any())


def set_effect_scale(ax: Axes, logarithmic: bool) -> None:
    """Make the axis logarithmic if asked, and refuse to share it with a panel of another scale."""
    if earlier_panels(ax, "x") and logarithmic != (ax.get_xscale() == "log"):
        raise ValueError(
            "`ax` shares its horizontal axis, but ratios need a logarithmic one and other effects "
            "a linear one. Use sharex=False."
        )
    if logarithmic:
        ax.set_xscale("log")


def label_effect_axis(ax: Axes, axis: EffectAxis, width: float, overhang: float = 18) -> float:
    """Write the label and the ends under axes of this width, and return the height that they take.

    The label may reach past each end by `overhang`. Lengths are in points.
    """
    size = font_size("axes.labelsize")
    label = wrap(axis.label, width + 2 * overhang, size)
    ax.set_xlabel(label, **PLAIN_TEXT)
    label_height = 1.25 * size * most_lines([label])
    if not axis.ends:
        return label_height

    # Each end has half of the width, and the longer may also take what the shorter leaves.
    shorter = min(text_width(end, SMALL_FONT) for end in axis.ends)
    room = width - 10 - min(width / 2 - 5, shorter)
    left, right = (wrap(end, room, SMALL_FONT) for end in axis.ends)
    below_ticks: dict[str, Any] = {
        "xytext": (0, -11 - font_size("xtick.labelsize")),
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "va": "top",
        "color": GREY,
        "size": SMALL_FONT,
    }
    ax.annotate(left, (0, 0), ha="left", **below_ticks, **PLAIN_TEXT)
    ax.annotate(right, (1, 0), ha="right", **below_ticks, **PLAIN_TEXT)
    ax.xaxis.get_offset_text().set(x=1.02, ha="left")  # a factor such as 1e6 would cover an end
    ax.xaxis.labelpad = 6 + 12 * most_lines([left, right])
    return label_height + ax.xaxis.labelpad


def set_log_ticks(ax: Axes) -> None:
    """Write round numbers on a logarithmic axis, as many as fit. Lay the figure out first."""
    from matplotlib.ticker import NullLocator

    low, high = ax.get_xlim()
    size = font_size("xtick.labelsize")
    points_per_log_unit = size_of(ax)[0] / (np.log(high) - np.log(low))
    for candidates in _log_tick_choices(low, high):
        ticks = [x for x in candidates if low <= x <= high]
        texts = [f"{x:,.8g}" for x in ticks]
        gaps = np.diff(np.log(ticks)) * points_per_log_unit
        half_widths = np.array([text_width(text, size) / 2 + 5 for text in texts])
        if (gaps >= half_widths[1:] + half_widths[:-1]).all():
            break
    ax.set_xticks(ticks, texts)
    ax.xaxis.set_minor_locator(NullLocator())


def _log_tick_choices(low: float, high: float) -> Iterator[Any]:
    """Yield sets of round numbers for an axis with these limits, from dense to sparse."""
    from matplotlib.ticker import MaxNLocator

    if high < 5 * low:  # over so short a range, even steps look even
        for n_bins in range(8, 0, -1):
            yield MaxNLocator(n_bins, steps=ROUND_STEPS).tick_values(low, high)
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for multiples in [1, 2, 5], [1, 3]:
        yield np.outer(10**powers, multiples).ravel()
    for step in 1, 2, 5, 10, 20, 50, 100:
        yield 10 ** powers[powers % step == 0]
