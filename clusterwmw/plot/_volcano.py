"""The volcano plot."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from clusterwmw._data.column_names import nearest_name
from clusterwmw._data.parameters import PROPORTION, integer
from clusterwmw._errors import warn
from clusterwmw._typing import Array, Floats, Integers, Mask
from clusterwmw.plot._effect_axis import label_effect_axis, read_axis, scale_effects, tick_ratios
from clusterwmw.plot._read_tables import (
    Levels,
    as_frame,
    by_strength,
    index_levels,
    null_values,
    pair_levels,
    read_levels,
    row_labels,
    with_effect,
)
from clusterwmw.plot._style import (
    GUIDE,
    axes,
    colour,
    height_for,
    labelled,
    marker,
    require_columns,
    tint,
)
from clusterwmw.plot._text_layout import (
    LEAST_AXES,
    lay_out,
    legend_on_top,
    limits_in_use,
    make_room,
    size_of,
    widen,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_OTHERS = "#AAAAAA"
_MOST_LEVELS = 72  # beyond this, a colour would come again with the same marker
_MOST_VECTORS = 5000
_Legend = tuple[list[Any], list[str]]


def volcano(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    n_labels: int = 8,
    alpha: float = 0.05,
    labels: Any = None,
) -> Axes:
    """Draw each outcome's effect against its p-value, and name the strongest.

    Each point is a row of the table, such as a gene, and smaller p-values lie higher. A *discovery*
    is a row whose adjusted p-value is at most `alpha`.

    A p-value that underflows to 0 is placed by its statistic. An infinite effect is an arrowhead
    at the edge. Positive ratios get a logarithmic axis. The legend counts the rows that cannot be
    drawn, such as those of a plain function, which gives a p-value alone.

    In a table made with `by`, each level has its own colour and marker. Rows that are not
    discoveries are pale. For a panel of one level, pass ``table.loc[level]``.

    Parameters
    ----------
    table : pandas.DataFrame
        From `clusterwmw.screen`, or from `clusterwmw.compare` or `clusterwmw.metrics.auc_table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    n_labels : int, default=8
        How many rows to name. Those that find no room are left out, with a warning.
    alpha : float, default=0.05
        Rows whose adjusted p-value is at most this are coloured. A table without adjusted
        p-values is judged by its plain ones, and the legend says so.
    labels : name or list of names, optional
        The columns of the screen, such as genes, to ring and name in place of the strongest. Each
        is named in every level and contrast; ``(level, name)`` in the list picks one level,
        and a whole entry of the index one row.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    forest : For a few rows, with their intervals.
    clusterwmw.screen : Makes the table.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> table = cw.screen(cells[["votes_a", "votes_b"]], cells.truth, cells.region)
    >>> cw.plot.volcano(table).get_ylabel()
    '−log10 p-value'
    """
    table = with_effect(as_frame(table))
    require_columns(table, ["effect", "pvalue", "statistic", "df"], "screen")
    integer(0).check("n_labels", n_labels)
    PROPORTION.check("alpha", alpha)
    drawn = table[["effect", "pvalue"]].notna().all(axis=1).to_numpy()
    if not drawn.any():
        raise ValueError(
            "No row of `table` has both an effect and a p-value."
            + " For p-values alone, use `forest`." * bool(table["pvalue"].notna().any())
        )
    chosen = None if labels is None else chosen_rows(table, labels, drawn)[drawn]
    levels, table = read_levels(table), table[drawn]
    levels, order = levels._replace(codes=levels.codes[drawn]), by_strength(table)
    named = (order[:n_labels] if chosen is None else order[chosen[order]]).tolist()
    by_level = bool(levels.title) and len(levels.names) <= _MOST_LEVELS
    own_figure, axis = ax is None, read_axis(table)
    ax = axes(ax, height=height_for(len(named)) + by_level)
    needed = limits_in_use(ax, "y")
    scale_effects(ax, axis.logarithmic)
    points = np.column_stack((table["effect"], _heights(table)))
    adjusted = "pvalue_adjusted" in table
    found = (table["pvalue_adjusted" if adjusted else "pvalue"] <= alpha).to_numpy()
    shades = _shades(levels.codes, found) if by_level else np.where(found, colour(1), _OTHERS)
    threshold = f"{'adjusted' if adjusted else 'unadjusted'} p-value ≤ {alpha:g}"
    handles, entries = (
        _draw_levels(ax, points, found, shades, levels)
        if by_level
        else _draw_points(ax, points, found, threshold)
    )
    for null_value in pd.Series(null_values(table)).dropna().unique():
        ax.axvline(null_value, **GUIDE)
    ax.margins(x=0.1, y=0.02)
    highest = points[:, 1].max(initial=1)
    ax.set_ylim(-0.02 * highest, 1.08 * highest)
    _draw_infinite(ax, points, shades)
    if chosen is not None:
        ring: dict[str, Any] = {"mfc": "none", "mec": "black", "mew": 0.8, "markersize": 9}
        ax.plot(*points[named].T, "o", scalex=False, scaley=False, **ring)
    ax.set_ylabel("−log10 p-value")
    lay_out(ax)
    if axis.logarithmic:
        tick_ratios(ax)
    label_effect_axis(ax, axis, size_of(ax)[0])
    column = "" if levels.title == "by" else levels.title  # an array has no name
    title = [labelled(column, f"in full colour: {threshold}")] * by_level
    if not drawn.all():
        title.append(f"not drawn: {(~drawn).sum():,} of {len(drawn):,} rows, without an estimate")
    legend_on_top(ax, handles, entries, "\n".join(title))
    widen(ax, "y", needed)
    if own_figure and by_level:  # a legend of many levels goes below, and takes height
        make_room(ax, (LEAST_AXES, 0.7 * 72 * height_for(len(named))))
    texts = row_labels(table, named) if named else []
    from clusterwmw.plot._label_placement import label_points

    label_points(ax, points, named, texts, buried=chosen is not None)
    return ax


def _draw_points(ax: Axes, points: Floats, found: Mask, threshold: str) -> _Legend:
    style: dict[str, Any] = {"linewidths": 0, "rasterized": len(points) > _MOST_VECTORS}
    handles = [
        ax.scatter(points[rows, 0], points[rows, 1], s=size, color=shade, **style)
        for rows, size, shade in ((~found, 10, _OTHERS), (found, 20, colour(1)))
    ]
    return handles[::-1], [f"{threshold} ({found.sum():,})", f"others ({(~found).sum():,})"]


def _shades(codes: Integers, found: Mask) -> Floats:
    numbers = range(codes.max() + 1)
    full, pale = (np.array([tint(x, share) for x in numbers]) for share in (1, 0.35))
    return np.where(found[:, np.newaxis], full[codes], pale[codes])


def _draw_levels(ax: Axes, points: Floats, found: Mask, shades: Floats, levels: Levels) -> _Legend:
    """Draw a share of each level at a time, so that the last does not hide the others."""
    from matplotlib.lines import Line2D

    members = [np.flatnonzero(levels.codes == code) for code in range(len(levels.names))]
    # A pale black is as dark as a full grey, so discoveries also have an outline.
    style: dict[str, Any] = {"edgecolors": "#222222", "rasterized": len(points) > _MOST_VECTORS}
    turns = min(5, 1 + len(points) // 500)
    for strong, turn, code in itertools.product((False, True), range(turns), range(len(members))):
        if len(rows := members[code][found[members[code]] == strong][turn::turns]):
            own = {"color": shades[rows[0]], "marker": marker(code), "linewidths": 0.5 * strong}
            size = 28 if strong or len(points) < 200 else 12
            ax.scatter(points[rows, 0], points[rows, 1], s=size, **own, **style)
    outline: dict[str, Any] = {"linestyle": "", "mec": "#222222", "mew": 0.5}
    handles = [
        Line2D([], [], color=colour(code), marker=marker(code) if len(rows) else "", **outline)
        for code, rows in enumerate(members)
    ]
    counts = (f"{found[x].sum():,} of {len(x):,}" if len(x) else "no estimate" for x in members)
    return handles, list(map(labelled, levels.names, counts))


def _draw_infinite(ax: Axes, points: Floats, shades: Array) -> None:
    """Move the infinite effects, which a scatter leaves out, to the edges and draw them there."""
    for infinity, edge, head in zip((-np.inf, np.inf), ax.get_xlim(), "<>", strict=True):
        if (rows := points[:, 0] == infinity).any():
            ax.set_autoscalex_on(False)
            points[rows, 0] = edge
            ax.scatter(
                points[rows, 0], points[rows, 1], s=30, c=shades[rows], marker=head, clip_on=False
            )


def _heights(table: pd.DataFrame) -> Floats:
    p, t, df = (table[name].to_numpy(np.float64) for name in ("pvalue", "statistic", "df"))
    with np.errstate(all="ignore"):
        # Far out, the tail of t is its density times (df + t²) / (df |t|).
        far = stats.t.logpdf(t, df) + np.log((df + t**2) / (df * abs(t)))
        tail = np.log(2) + np.where(np.isinf(df), special.log_ndtr(-abs(t)), far)
        heights = -np.where(p > 0, np.log(p), tail) / np.log(10)
    finite = np.isfinite(heights)
    return np.asarray(np.where(finite, heights, 1.05 * heights[finite].max(initial=300)))


def chosen_rows(table: pd.DataFrame, labels: Any, drawn: Mask) -> Mask:
    """Mark the rows of `labels`, and warn of those that have none among the `drawn`."""
    names = list(labels) if pd.api.types.is_list_like(labels) else [labels]
    names = [name.as_py() if hasattr(name, "as_py") else name for name in names]
    if not all(map(pd.api.types.is_hashable, names)) or any(
        isinstance(x, bool | np.bool_) for x in names
    ):
        raise ValueError(
            f"`labels` must be names of the screen's columns; received {labels!r:.80}."
        )
    pair, levels = pair_levels(table), index_levels(table)
    coded = [_encode(level) for level in levels]
    of_columns = [x for x, level in zip(coded, levels, strict=True) if level.name not in pair]
    if not of_columns:
        raise ValueError("`labels` names columns of a screen, but the index of `table` has none.")
    chosen, absent = np.zeros(len(table), dtype=bool), []
    for name in names:
        several = isinstance(name, tuple) and name and name not in of_columns[-1][1]
        parts = name if several else (name,)
        # A whole entry of the index also picks the contrast.
        searched = coded if len(parts) == len(levels) else of_columns[-len(parts) :]
        if len(parts) > len(searched):
            raise ValueError(f"`labels` holds {name!r}, but `table` has no such levels.")
        rows = np.ones(len(table), dtype=bool)
        for part, (codes, known) in zip(parts, searched, strict=True):
            if part not in known:
                noun = "column" if known is of_columns[-1][1] else "level"
                raise ValueError(
                    f"`labels` names {part!r}, which is not a {noun} of this screen. "
                    f"{nearest_name(str(part), list(known))}"
                )
            rows &= codes == known[part]
        chosen |= rows
        absent += [name] * (not (rows & drawn).any())
    if absent:
        warn(f"These `labels` have no result to draw; see `note`: {absent}.")
    return chosen


def _encode(level: pd.Series) -> tuple[Any, dict[Any, int]]:
    """Return each row's code in a level of the index, and the code of each label."""
    codes, distinct = pd.factorize(level, use_na_sentinel=False)
    return codes, {name: code for code, name in enumerate(distinct.tolist())}
