"""The forest plot. Lengths are in points."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import BOOLEAN, integer
from clusterwmw._errors import warn
from clusterwmw._typing import Floats, Integers
from clusterwmw.plot._effect_axis import (
    EffectAxis,
    label_effect_axis,
    read_effect_axis,
    set_effect_scale,
    set_log_ticks,
)
from clusterwmw.plot._read_tables import (
    ByLevels,
    as_indexed_frame,
    is_screen,
    null_values,
    pair_level_names,
    read_by_levels,
    require_columns,
    row_labels,
    rows_in_reading_order,
    strongest_first,
    with_effect_column,
)
from clusterwmw.plot._style import (
    GREY,
    GUIDE_LINE,
    INCH,
    PLAIN_TEXT,
    SMALL_FONT,
    axes_or_new,
    colour,
    decimals_for,
    interval_text,
)
from clusterwmw.plot._text_layout import (
    SMALLEST_AXES,
    earlier_limits,
    extend_limits,
    font_size,
    lay_out,
    make_room,
    most_lines,
    share_of_figure,
    size_of,
    space_x_ticks,
    widest,
    would_rename_ticks,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_DRAWN_PVALUE = 1e-16
_USUAL_AXES_WIDTH = 3.5 * INCH
_NARROWEST_LABEL = 1.6 * INCH  # the range of widths at which the rows' labels are wrapped
_WIDEST_LABEL = 4.5 * INCH
_MARGINS = 24  # left and right together
_COLUMN_GAP = 12
_HOLLOW_ARROWHEAD: dict[str, Any] = {"color": colour(0), "mfc": "white", "markersize": 9}
_FILLED_ARROWHEAD: dict[str, Any] = {"color": colour(0), "mfc": colour(0), "markersize": 6}


def forest(
    table: pd.DataFrame, *, ax: Axes | None = None, max_rows: int | None = 30, sort: bool = False
) -> Axes:
    """Draw a table of results as a forest plot: each row's effect, interval and p-value.

    An interval without an end runs to the edge and has an arrowhead. An infinite effect is a hollow
    arrowhead. Strata, cells and groups that are sorted as text are drawn with their numbers in
    order, so that "week 4" comes before "week 12". A table made with `by` is drawn level by level.

    The dotted line is the null value, or each row's own if they differ. A table of positive ratios
    gets a logarithmic axis.

    Parameters
    ----------
    table : pandas.DataFrame
        From `clusterwmw.compare`, `clusterwmw.screen`, `clusterwmw.metrics.auc_table`,
        ``by_stratum()`` or any ``summary()``; several may be stacked. A table of tests alone, such
        as ``anova()``, has its p-values drawn, and one below 1e-16 is a hollow arrowhead. Among
        effects, such a row reads "test only".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure as large as the text needs. A figure of your own
        is laid out again if the text would not fit, and enlarged if the intervals would then
        have too little width, or the rows would touch. Axes placed by hand stay as they are.
    max_rows : int or None, default=30
        A longer table is cut to the rows with the smallest p-values, and the title says so.
    sort : bool, default=False
        Whether to put the largest effect first.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    volcano : For a table with hundreds of rows or more.
    clusterwmw.compare : Makes a table of several methods or subgroups.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> ax = cw.plot.forest(cw.compare(pups.weight, pups.sex, pups.litter, random_state=0))
    >>> ax.get_xlabel()
    'P(Female < Male) + ½ P(tie)'
    """
    table = with_effect_column(as_indexed_frame(table))
    require_columns(table, ["effect", "ci_low", "ci_high", "pvalue"], "compare, screen or summary")
    integer(1).or_none().check("max_rows", max_rows)
    BOOLEAN.check("sort", sort)

    positions = _choose_rows(table, max_rows, sort)
    rows = table.iloc[positions]
    # A screen's pairs are worded like the axis, which knows only the rows that are drawn.
    labels = row_labels(rows) if is_screen(table) else row_labels(table, positions)

    own_figure = ax is None
    ax = axes_or_new(ax)
    if would_rename_ticks(ax, "y", labels):
        warn(
            "`ax` shares its vertical axis with a panel of other rows, which now bear the wrong "
            "labels. Use sharey=False."
        )
    shared_limits = earlier_limits(ax, "x")
    if len(rows) < len(table):
        # The padding lifts it above the headings.
        ax.set_title(f"The {len(rows)} smallest p-values of {len(table):,}", pad=15)
    axis, columns = _draw_rows(ax, rows)
    extend_limits(ax, "x", shared_limits)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=7)
    _mark_by_levels(ax, read_by_levels(rows))

    columns_width = _write_columns(ax, columns)
    if own_figure:
        _size_own_figure(ax, labels, columns_width, axis)
    else:
        _fit_into_users_figure(ax, labels, columns_width, axis)
    _choose_ticks(ax, axis)
    return ax


def _choose_rows(table: pd.DataFrame, max_rows: int | None, sort: bool) -> list[int]:
    """Return the positions of the rows to draw, from the top down."""
    if max_rows is not None and len(table) > max_rows:
        rows = strongest_first(table)[:max_rows]
        levels = read_by_levels(table)
        if levels.title and not is_screen(table):
            rows = np.sort(rows)  # the methods have the same order in every level
        rows = rows[np.argsort(levels.codes[rows], kind="stable")]
    elif sort:
        rows = np.arange(len(table))
    else:
        rows = np.array(rows_in_reading_order(table))
    if sort:
        effects = table["effect"].to_numpy(np.float64)[rows]
        rows = rows[np.argsort(-effects, kind="stable")]
    return list(rows.tolist())


# Points and intervals


def _draw_rows(ax: Axes, table: pd.DataFrame) -> tuple[EffectAxis, dict[str, list[str]]]:
    """Draw the effects, or the p-values if there are none.

    Return the axis, and the columns of text that go to the right of it, by their headings.
    """
    if "pvalue_adjusted" in table:
        pvalues = table["pvalue_adjusted"].to_numpy(np.float64)
        pvalue_name = "adjusted p-value"
        heading = "adjusted p"
    else:
        pvalues = table["pvalue"].to_numpy(np.float64)
        pvalue_name = heading = "p-value"
    pvalue_column = {heading: list(map(_pvalue_text, pvalues))}
    if table["effect"].isna().all():
        _draw_pvalues(ax, pvalues)
        return EffectAxis(f"{pvalue_name} (the dotted line is 0.05)"), pvalue_column
    axis = read_effect_axis(table, _remark_on_intervals(table))
    _draw_intervals(ax, table, axis.logarithmic)
    return axis, {"effect (interval)": _effect_texts(table, axis.logarithmic), **pvalue_column}


def _draw_intervals(ax: Axes, table: pd.DataFrame, logarithmic: bool) -> None:
    numbers = table[["effect", "ci_low", "ci_high"]].to_numpy(np.float64)
    set_effect_scale(ax, logarithmic)
    if logarithmic:
        numbers = np.where(numbers == 0, -np.inf, numbers)
    nulls = null_values(table)
    limits = _limits_around(ax, numbers, nulls)
    rows = np.arange(len(table))
    effects = numbers[:, 0]
    ends = numbers[:, 1:]

    # If one end is unknown, the line runs from the effect to the other.
    left, right = np.where(np.isnan(ends), effects[:, np.newaxis], ends).clip(*limits).T
    ax.hlines(rows, left, right, color=colour(0), linewidth=2)
    ax.plot(np.where(np.isfinite(effects), effects, np.nan), rows, "o", color=colour(0))
    for infinity, edge, head in zip((-np.inf, np.inf), limits, "<>", strict=True):
        infinite_effect = effects == infinity
        infinite_end = (ends == infinity).any(axis=1) & ~infinite_effect
        _draw_arrowheads(ax, edge, rows[infinite_end], head, _FILLED_ARROWHEAD)
        _draw_arrowheads(ax, edge, rows[infinite_effect], head, _HOLLOW_ARROWHEAD)

    distinct_nulls = np.unique(nulls[~np.isnan(nulls)])
    if len(distinct_nulls) == 1:
        ax.axvline(distinct_nulls[0], **GUIDE_LINE)
    else:  # each row gets a short line at its own null value
        ax.vlines(nulls, rows - 0.5, rows + 0.5, **GUIDE_LINE)
    ax.set_xlim(*limits)


def _limits_around(ax: Axes, numbers: Floats, nulls: Floats) -> Floats:
    """Return limits around all that is finite, with a wide margin where a number is infinite."""
    scale = ax.xaxis.get_transform()
    shown = np.append(numbers, nulls)
    finite = scale.transform(shown[np.isfinite(shown)])
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    span = (high - low) or abs(high) or 1.0
    left_margin = span * (0.2 if (numbers == -np.inf).any() else 0.06)
    right_margin = span * (0.2 if (numbers == np.inf).any() else 0.06)
    return scale.inverted().transform(np.array([low - left_margin, high + right_margin]))


def _draw_arrowheads(ax: Axes, x: float, rows: Integers, head: str, style: dict[str, Any]) -> None:
    if len(rows):
        ax.plot(np.full(len(rows), x), rows, head, clip_on=False, **style)


def _draw_pvalues(ax: Axes, pvalues: Floats) -> None:
    rows = np.arange(len(pvalues))
    too_small = pvalues < _SMALLEST_DRAWN_PVALUE
    shown = np.maximum(pvalues, _SMALLEST_DRAWN_PVALUE)
    ax.plot(np.where(too_small, np.nan, shown), rows, "o", color=colour(0), clip_on=False)
    if too_small.any():
        ax.plot(shown[too_small], rows[too_small], "<", **_HOLLOW_ARROWHEAD)
    ax.axvline(0.05, **GUIDE_LINE)
    smallest = np.fmin.reduce(shown, initial=0.01)
    ax.set(xscale="log", xlim=(smallest / 2, 1))


def _mark_by_levels(ax: Axes, levels: ByLevels) -> None:
    """Head the labels with the name of `by`, and shade every other level if they have many rows."""
    if not levels.title:
        return
    is_in_labels = levels.names[0].startswith(f"{levels.title}=")
    if levels.column_name and not is_in_labels:
        ax.annotate(
            wrap(levels.column_name, _NARROWEST_LABEL, SMALL_FONT),
            xy=(0, 1),
            xycoords="axes fraction",
            xytext=(-7, 0),
            textcoords="offset points",
            ha="right",
            va="bottom",
            color=GREY,
            size=SMALL_FONT,
            **PLAIN_TEXT,
        )
    borders = np.flatnonzero(np.diff(levels.codes, prepend=-1, append=-1)) - 0.5
    n_levels = len(set(levels.codes))
    levels_are_unbroken = len(borders) - 1 == n_levels
    if levels_are_unbroken and n_levels < len(levels.codes):
        for top, bottom in zip(borders[1::2], borders[2::2], strict=False):
            ax.axhspan(top, bottom, color="#F0F0F0", linewidth=0, zorder=-1)


# The text


def _remark_on_intervals(table: pd.DataFrame) -> str:
    """Say, if the p-values are adjusted, whether the intervals are too."""
    if "pvalue_adjusted" not in table:
        return ""
    if is_screen(table) or "column" in table.index.names:
        return "unadjusted intervals"
    if not pair_level_names(table) and "group1" not in table:
        return ""
    has_several_fits = not table.index.is_unique or table.index.nlevels > 2
    if has_several_fits:
        return "simultaneous intervals within each fit"
    return "simultaneous intervals"


def _effect_texts(table: pd.DataFrame, logarithmic: bool) -> list[str]:
    """Write each row's effect and interval, all with the same number of decimals."""
    numbers = table[["effect", "ci_low", "ci_high", "pvalue"]].to_numpy(np.float64)
    to_resolve = [_interval_width(*row) for row in numbers[:, :3].tolist()]
    if logarithmic:  # a small ratio, or its lower end, must not be rounded to 0
        to_resolve += numbers[:, :2].ravel().tolist()
    decimals = decimals_for(to_resolve)
    texts = []
    for effect, low, high, pvalue in numbers:
        if not np.isnan(effect):
            texts.append(interval_text(effect, low, high, decimals))
        elif not np.isnan(pvalue):
            texts.append("test only")
        else:
            texts.append("no result")
    return texts


def _interval_width(effect: float, low: float, high: float) -> float:
    """Return the width of an interval, or twice that of its finite side."""
    if math.isfinite(high - low):
        return high - low
    return 2 * float(np.fmin(effect - low, high - effect))


def _pvalue_text(pvalue: float) -> str:
    if np.isnan(pvalue):
        return ""
    return "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _write_columns(ax: Axes, columns: dict[str, list[str]]) -> float:
    """Print columns of text to the right of the axes, and return their width."""
    offset = 10.0
    for heading, texts in columns.items():
        style: dict[str, Any] = {
            "xytext": (offset, 0),
            "textcoords": "offset points",
            "size": SMALL_FONT,
        }
        ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color=GREY, **style)
        for row, text in enumerate(texts):
            ax.annotate(text, (1, row), xycoords=ax.get_yaxis_transform(), va="center", **style)
        offset += _COLUMN_GAP + widest(list({heading, *texts}), SMALL_FONT)
    return offset - _COLUMN_GAP


# The layout


def _size_own_figure(ax: Axes, labels: list[str], columns_width: float, axis: EffectAxis) -> None:
    """Write the labels, and make a figure that we created as large as its text needs."""
    size = font_size("ytick.labelsize")
    labels = [wrap(label, _WIDEST_LABEL, size) for label in labels]
    ax.set_yticks(np.arange(len(labels)), labels, **PLAIN_TEXT)
    labels_width = widest(labels, size)
    width_of_text = labels_width + columns_width + _MARGINS
    width = max(8.5 * INCH, width_of_text + _USUAL_AXES_WIDTH)

    overhang = min(labels_width, columns_width)
    axis_label_height = label_effect_axis(ax, axis, width - width_of_text, overhang)
    row_height = max(0.3 * INCH, 1.25 * size * most_lines(labels) + 7)
    height = max(108, 70 + axis_label_height) + row_height * len(labels)
    figure: Any = ax.figure
    figure.set_size_inches(width / INCH, height / INCH)


def _fit_into_users_figure(
    ax: Axes, labels: list[str], columns_width: float, axis: EffectAxis
) -> None:
    """Write the labels as narrowly as the rows' height allows, and enlarge the figure if needed."""
    width, height = share_of_figure(ax)
    usual_size = font_size("ytick.labelsize")
    labels_width = widest(labels, usual_size)
    room_for_labels = width - columns_width - _MARGINS - SMALLEST_AXES
    spare_width = max(room_for_labels - labels_width, 0)
    axes_width = min(SMALLEST_AXES + spare_width, size_of(ax)[0])

    overhang = min(labels_width, columns_width, _NARROWEST_LABEL / 2)
    axis_label_height = label_effect_axis(ax, axis, axes_width, overhang)
    row_height = (height - axis_label_height - 50) / len(labels)

    # Smaller letters are tried before wider labels. If nothing fits, the last try stays.
    narrowest = np.clip(room_for_labels, _NARROWEST_LABEL, _WIDEST_LABEL)
    label_widths = np.linspace(narrowest, _WIDEST_LABEL, 5)
    sizes = usual_size, min(usual_size, 9), min(usual_size, 8)
    for label_width, size in itertools.product(label_widths, sizes):
        wrapped = [wrap(label, label_width, size) for label in labels]
        label_height = 1.25 * size * most_lines(wrapped)
        if label_height <= row_height:
            break
    ax.set_yticks(np.arange(len(labels)), wrapped, size=size, **PLAIN_TEXT)
    make_room(ax, SMALLEST_AXES, label_height * len(labels))


def _choose_ticks(ax: Axes, axis: EffectAxis) -> None:
    """Keep the numbers under the effects apart. An axis of p-values keeps matplotlib's ticks."""
    if axis.logarithmic:
        lay_out(ax)
        set_log_ticks(ax)
    elif ax.get_xscale() == "linear":
        lay_out(ax)
        size = font_size("xtick.labelsize")
        numbers = [label.get_text() for label in ax.get_xticklabels()]
        space_x_ticks(ax, widest(numbers, size) if numbers else 4 * size)
