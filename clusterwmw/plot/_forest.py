"""The forest plot."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import BOOLEAN, integer
from clusterwmw._errors import warn
from clusterwmw._typing import Floats
from clusterwmw.plot._effect_axis import (
    EffectAxis,
    label_effect_axis,
    read_axis,
    scale_effects,
    tick_ratios,
)
from clusterwmw.plot._read_tables import (
    Levels,
    as_frame,
    by_strength,
    is_screen,
    null_values,
    pair_levels,
    read_levels,
    row_labels,
    row_order,
    with_effect,
)
from clusterwmw.plot._style import (
    GREY,
    GUIDE,
    PLAIN,
    axes,
    colour,
    decimals_for,
    interval_text,
    require_columns,
)
from clusterwmw.plot._text_layout import (
    LEAST_AXES,
    font_size,
    lay_out,
    limits_in_use,
    make_room,
    most_lines,
    renames_ticks,
    share_of_figure,
    size_of,
    text_width,
    widen,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_DRAWN = 1e-16
# Widths, in points.
_USUAL_AXES = 3.5 * 72
_NARROWEST_LABEL, _WIDEST_LABEL, _MARGINS = 1.6 * 72, 4.5 * 72, 24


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
    table = with_effect(as_frame(table))
    require_columns(table, ["effect", "ci_low", "ci_high", "pvalue"], "compare, screen or summary")
    integer(1).or_none().check("max_rows", max_rows)
    BOOLEAN.check("sort", sort)
    n_given, rows = len(table), _choose_rows(table, max_rows, sort)
    # A screen's pairs are worded like the axis, which knows only the rows that are drawn.
    labels = row_labels(table.iloc[rows]) if is_screen(table) else row_labels(table, rows)
    table = table.iloc[rows]
    own_figure, ax = ax is None, axes(ax)
    if renames_ticks(ax, "y", labels):
        warn(
            "`ax` shares its vertical axis with a panel of other rows, which now bear the wrong "
            "labels. Use sharey=False."
        )
    needed = limits_in_use(ax, "x")
    if len(table) < n_given:
        # The padding lifts it above the headings.
        ax.set_title(f"The {len(table)} smallest p-values of {n_given:,}", pad=15)
    adjusted = "pvalue_adjusted" in table
    pvalues = table["pvalue_adjusted" if adjusted else "pvalue"].to_numpy(dtype=np.float64)
    columns = {"adjusted p" if adjusted else "p-value": list(map(_pvalue_text, pvalues))}
    if table["effect"].notna().any():
        axis = read_axis(table, _kind_of_intervals(table))
        _draw_intervals(ax, table, axis.logarithmic)
        columns = {"effect (interval)": _effect_texts(table, axis.logarithmic), **columns}
    else:
        _draw_pvalues(ax, pvalues)
        axis = EffectAxis(f"{'adjusted ' * adjusted}p-value (the dotted line is 0.05)")
    widen(ax, "x", needed)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=7)
    _mark_levels(ax, read_levels(table))
    arrange = _size_figure if own_figure else _fit_into_figure
    arrange(ax, labels, _write_columns(ax, columns), axis)
    if axis.logarithmic:
        lay_out(ax)
        tick_ratios(ax)
    elif ax.get_xscale() == "linear":
        _space_ticks(ax)
    return ax


def _choose_rows(table: pd.DataFrame, max_rows: int | None, sort: bool) -> list[int]:
    """Return the positions of the rows to draw, from the top down."""
    if max_rows is None or len(table) <= max_rows:
        rows = np.arange(len(table)) if sort else np.array(row_order(table))
    else:
        rows, levels = by_strength(table)[:max_rows], read_levels(table)
        if levels.title and not is_screen(table):
            rows = np.sort(rows)  # the methods have the same order in every level
        rows = rows[np.argsort(levels.codes[rows], kind="stable")]
    if sort:
        rows = rows[np.argsort(-table["effect"].to_numpy(np.float64)[rows], kind="stable")]
    return list(rows.tolist())


def _mark_levels(ax: Axes, levels: Levels) -> None:
    """Head the labels with the name of `by`, and shade every other level if they have many rows."""
    if not levels.title:
        return
    if levels.title != "by" and not levels.names[0].startswith(f"{levels.title}="):
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "bottom"}
        title = wrap(levels.title, _NARROWEST_LABEL, 9)
        ax.annotate(title, (0, 1), (-7, 0), "axes fraction", color=GREY, size=9, **style, **PLAIN)
    borders = np.flatnonzero(np.diff(levels.codes, prepend=-1, append=-1)) - 0.5
    if len(borders) - 1 == len(set(levels.codes)) < len(levels.codes):
        for top, bottom in zip(borders[1::2], borders[2::2], strict=False):
            ax.axhspan(top, bottom, color="#F0F0F0", linewidth=0, zorder=-1)


def _size_figure(ax: Axes, labels: list[str], beside: float, axis: EffectAxis) -> None:
    """Make our own figure as large as its text needs. `beside` is the width of the columns."""
    size = font_size("ytick.labelsize")
    labels = [wrap(label, _WIDEST_LABEL, size) for label in labels]
    ax.set_yticks(np.arange(len(labels)), labels, **PLAIN)
    longest = max(text_width(label, size) for label in labels)
    text = longest + beside + _MARGINS
    width = max(8.5 * 72, text + _USUAL_AXES)
    below = label_effect_axis(ax, axis, width - text, min(longest, beside))
    row = max(0.3 * 72, 1.25 * size * most_lines(labels) + 7)
    figure: Any = ax.figure
    figure.set_size_inches(width / 72, (max(108, 70 + below) + row * len(labels)) / 72)


def _fit_into_figure(ax: Axes, labels: list[str], beside: float, axis: EffectAxis) -> None:
    """Wrap the labels as far as the rows are high, before the user's figure is enlarged."""
    across, up = share_of_figure(ax)
    room = across - beside - _MARGINS - LEAST_AXES
    usual = font_size("ytick.labelsize")
    longest = max(text_width(label, usual) for label in labels)
    expected = min(LEAST_AXES + max(room - longest, 0), size_of(ax)[0])
    below = label_effect_axis(ax, axis, expected, min(longest, beside, _NARROWEST_LABEL / 2))
    row = (up - below - 50) / len(labels)
    widths = np.linspace(np.clip(room, _NARROWEST_LABEL, _WIDEST_LABEL), _WIDEST_LABEL, 5)
    for width, size in itertools.product(widths, (usual, min(usual, 9), min(usual, 8))):
        wrapped = [wrap(label, width, size) for label in labels]
        if (needed := 1.25 * size * most_lines(wrapped)) <= row:
            break
    ax.set_yticks(np.arange(len(labels)), wrapped, size=size, **PLAIN)
    make_room(ax, (LEAST_AXES, needed * len(labels)))


def _space_ticks(ax: Axes) -> None:
    """Keep the numbers apart. Matplotlib's own count of ticks does not look at their width."""
    lay_out(ax)
    size = font_size("xtick.labelsize")
    widest = max((text_width(x.get_text(), size) for x in ax.get_xticklabels()), default=4 * size)
    n_bins = np.clip(size_of(ax)[0] // (widest + 8), 2, 9)
    ax.locator_params(axis="x", nbins=n_bins, steps=[1, 2, 5, 10])


def _draw_intervals(ax: Axes, table: pd.DataFrame, logarithmic: bool) -> None:
    estimates = table[["effect", "ci_low", "ci_high"]].to_numpy(dtype=np.float64)
    scale_effects(ax, logarithmic)
    if logarithmic:
        estimates = np.where(estimates == 0, -np.inf, estimates)
    nulls, scale = null_values(table), ax.xaxis.get_transform()
    numbers = np.append(estimates, nulls)
    finite = scale.transform(numbers[np.isfinite(numbers)])
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    span = high - low or abs(high) or 1.0
    # What is infinite runs to the edge, well past all that is finite, and gets an arrowhead.
    infinities = -np.inf, np.inf
    margins = [span * (0.2 if (estimates == x).any() else 0.06) for x in infinities]
    edges = scale.inverted().transform(np.array([low - margins[0], high + margins[1]]))
    rows = np.arange(len(table))
    effect, (left, right) = estimates[:, 0], estimates[:, 1:].clip(*edges).T
    # An end that is unknown leaves the other half to draw.
    left, right = (np.where(np.isnan(end), effect.clip(*edges), end) for end in (left, right))
    ax.hlines(rows, left, right, color=colour(0), linewidth=2)
    ax.plot(np.where(np.isfinite(effect), effect, np.nan), rows, "o", color=colour(0))
    for infinity, edge, head in zip(infinities, edges, "<>", strict=True):
        endless = (estimates[:, 1:] == infinity).any(axis=1) & (effect != infinity)
        for marked, face, size in (endless, colour(0), 6), (effect == infinity, "white", 9):
            if marked.any():
                style: dict[str, Any] = {"color": colour(0), "mfc": face, "markersize": size}
                ax.plot(np.full(marked.sum(), edge), rows[marked], head, clip_on=False, **style)
    if len(distinct := np.unique(nulls[~np.isnan(nulls)])) == 1:
        ax.axvline(distinct[0], **GUIDE)
    else:  # a row is judged by its own null value alone
        ax.vlines(nulls, rows - 0.5, rows + 0.5, **GUIDE)
    ax.set_xlim(*edges)


def _draw_pvalues(ax: Axes, pvalues: Floats) -> None:
    shown = np.maximum(pvalues, _SMALLEST_DRAWN)
    rows, beyond = np.arange(len(shown)), pvalues < _SMALLEST_DRAWN
    ax.plot(np.where(beyond, np.nan, shown), rows, "o", color=colour(0), clip_on=False)
    if beyond.any():
        ax.plot(shown[beyond], rows[beyond], "<", color=colour(0), mfc="white", markersize=9)
    ax.axvline(0.05, **GUIDE)
    ax.set(xscale="log", xlim=(np.fmin.reduce(shown, initial=0.01) / 2, 1))


def _effect_texts(table: pd.DataFrame, of_ratios: bool) -> list[str]:
    numbers = table[["effect", "ci_low", "ci_high", "pvalue"]].to_numpy(dtype=np.float64)
    widths = [_width(*row) for row in numbers[:, :3].tolist()]
    # A small ratio must not be rounded to 0.
    decimals = decimals_for(widths + numbers[:, :2].ravel().tolist() * of_ratios)
    return [
        ("no result" if np.isnan(p) else "test only")
        if np.isnan(effect)
        else interval_text(effect, low, high, decimals)
        for effect, low, high, p in numbers
    ]


def _width(effect: float, low: float, high: float) -> float:
    """Return the width of an interval, or twice that of its finite side."""
    side = float(np.fmin(effect - low, high - effect))
    return high - low if math.isfinite(high - low) else 2 * side


def _pvalue_text(pvalue: float) -> str:
    return "" if np.isnan(pvalue) else "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _write_columns(ax: Axes, columns: dict[str, list[str]]) -> float:
    """Print columns of text to the right of the axes, and return their width in points."""
    offset = 10.0
    for heading, texts in columns.items():
        style: dict[str, Any] = {"xytext": (offset, 0), "textcoords": "offset points", "size": 9}
        ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color=GREY, **style)
        for row, text in enumerate(texts):
            ax.annotate(text, (1, row), xycoords=ax.get_yaxis_transform(), va="center", **style)
        offset += 12 + max(text_width(text, 9) for text in {heading, *texts})
    return offset - 12


def _kind_of_intervals(table: pd.DataFrame) -> str:
    """Beside adjusted p-values, the intervals of `screen` are not adjusted; the others are."""
    if "pvalue_adjusted" not in table:
        return ""
    if is_screen(table) or "column" in table.index.names:
        return "unadjusted intervals"
    stacked = not table.index.is_unique or table.index.nlevels > 2
    if not pair_levels(table) and "group1" not in table:
        return ""
    return "simultaneous intervals" + " within each fit" * stacked
