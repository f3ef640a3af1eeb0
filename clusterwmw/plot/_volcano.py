"""The volcano plot."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from clusterwmw._data.column_names import nearest_name
from clusterwmw._data.parameters import PROPORTION, integer
from clusterwmw._errors import warn
from clusterwmw._typing import Array, Floats, Integers, Mask
from clusterwmw.plot._effect_axis import (
    label_effect_axis,
    read_effect_axis,
    set_effect_scale,
    set_log_ticks,
)
from clusterwmw.plot._read_tables import (
    ByLevels,
    as_indexed_frame,
    index_levels,
    null_values,
    pair_level_names,
    read_by_levels,
    require_columns,
    row_labels,
    strongest_first,
    with_effect_column,
)
from clusterwmw.plot._style import (
    GUIDE_LINE,
    INCH,
    MOST_VECTOR_POINTS,
    axes_or_new,
    colour,
    height_for_labels,
    marker,
    tint,
    with_remark,
)
from clusterwmw.plot._text_layout import (
    SMALLEST_AXES,
    earlier_limits,
    extend_limits,
    lay_out,
    legend_on_top,
    make_room,
    size_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISCOVERY_COLOUR = colour(1)
_OTHERS_COLOUR = "#AAAAAA"
_OUTLINE_COLOUR = "#222222"
_RING: dict[str, Any] = {"mfc": "none", "mec": "black", "mew": 0.8, "markersize": 9}
_MOST_LEVELS = 72  # beyond this, a colour would come again with the same marker


class _Scatter(NamedTuple):
    """What the later steps need to know of the points that were drawn."""

    colours: Array  # (point)
    legend_handles: list[Any]
    legend_labels: list[str]
    legend_title: str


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
    table = with_effect_column(as_indexed_frame(table))
    require_columns(table, ["effect", "pvalue", "statistic", "df"], "screen")
    integer(0).check("n_labels", n_labels)
    PROPORTION.check("alpha", alpha)

    drawn = _drawable_rows(table)
    rows = table[drawn]
    order = strongest_first(rows)
    if labels is None:
        named = order[:n_labels].tolist()
    else:
        chosen = _rows_of_labels(table, labels, drawn)[drawn]
        named = order[chosen[order]].tolist()
    levels = read_by_levels(table)  # the legend also lists a level of which no row is drawn
    levels = levels._replace(codes=levels.codes[drawn])
    colour_by_level = bool(levels.title) and len(levels.names) <= _MOST_LEVELS
    axis = read_effect_axis(rows)

    own_figure = ax is None
    height = height_for_labels(len(named))
    ax = axes_or_new(ax, height=height + 1 if colour_by_level else height)
    shared_limits = earlier_limits(ax, "y")
    set_effect_scale(ax, axis.logarithmic)
    points = np.column_stack((rows["effect"], _minus_log10_pvalues(rows)))
    is_discovery, criterion = _discoveries(rows, alpha)
    if colour_by_level:
        scatter = _draw_by_level(ax, points, is_discovery, criterion, levels)
    else:
        scatter = _draw_in_two_colours(ax, points, is_discovery, criterion)
    for null_value in pd.Series(null_values(rows)).dropna().unique():
        ax.axvline(null_value, **GUIDE_LINE)
    ax.margins(x=0.1, y=0.02)
    highest = points[:, 1].max(initial=1)
    ax.set_ylim(-0.02 * highest, 1.08 * highest)
    _move_infinities_to_edges(ax, points, scatter.colours)
    if labels is not None:
        ax.plot(*points[named].T, "o", scalex=False, scaley=False, **_RING)

    ax.set_ylabel("−log10 p-value")
    lay_out(ax)
    if axis.logarithmic:
        set_log_ticks(ax)
    label_effect_axis(ax, axis, size_of(ax)[0])
    _add_legend(ax, scatter, drawn)
    extend_limits(ax, "y", shared_limits)
    if own_figure and colour_by_level:  # a legend of many levels goes below, and takes height
        make_room(ax, SMALLEST_AXES, 0.7 * INCH * height)
    if named:
        from clusterwmw.plot._label_placement import label_points

        label_points(ax, points, named, row_labels(rows, named), lines_on_top=labels is not None)
    return ax


def _drawable_rows(table: pd.DataFrame) -> Mask:
    """Mark the rows that have both an effect and a p-value, and refuse a table without any."""
    drawable: Mask = table[["effect", "pvalue"]].notna().all(axis=1).to_numpy()
    if not drawable.any():
        message = "No row of `table` has both an effect and a p-value."
        if table["pvalue"].notna().any():
            message += " For p-values alone, use `forest`."
        raise ValueError(message)
    return drawable


def _discoveries(table: pd.DataFrame, alpha: float) -> tuple[Mask, str]:
    """Mark the discoveries, and write the criterion for the legend."""
    if "pvalue_adjusted" in table:
        return (table["pvalue_adjusted"] <= alpha).to_numpy(), f"adjusted p-value ≤ {alpha:g}"
    return (table["pvalue"] <= alpha).to_numpy(), f"unadjusted p-value ≤ {alpha:g}"


def _minus_log10_pvalues(table: pd.DataFrame) -> Floats:
    """Return −log10 p. Where p has underflowed to 0, it comes from the statistic t and its df."""
    p, t, df = (table[name].to_numpy(np.float64) for name in ("pvalue", "statistic", "df"))
    with np.errstate(all="ignore"):
        # Far out, the tail of the t distribution is its density times (df + t²) / (df |t|).
        log_t_tail = stats.t.logpdf(t, df) + np.log((df + t**2) / (df * abs(t)))
        log_normal_tail = special.log_ndtr(-abs(t))
        log_both_tails = np.log(2) + np.where(np.isinf(df), log_normal_tail, log_t_tail)
        heights = -np.where(p > 0, np.log(p), log_both_tails) / np.log(10)
    finite = np.isfinite(heights)
    above_all = 1.05 * heights[finite].max(initial=300)
    return np.asarray(np.where(finite, heights, above_all))


# Drawing the points


def _draw_in_two_colours(ax: Axes, points: Floats, is_discovery: Mask, criterion: str) -> _Scatter:
    """Draw the discoveries in colour, over the other points in grey."""
    style: dict[str, Any] = {"linewidths": 0, "rasterized": len(points) > MOST_VECTOR_POINTS}
    x, y = points.T
    is_other = ~is_discovery
    others = ax.scatter(x[is_other], y[is_other], s=10, color=_OTHERS_COLOUR, **style)
    found = ax.scatter(x[is_discovery], y[is_discovery], s=20, color=_DISCOVERY_COLOUR, **style)
    return _Scatter(
        colours=np.where(is_discovery, _DISCOVERY_COLOUR, _OTHERS_COLOUR),
        legend_handles=[found, others],
        legend_labels=[f"{criterion} ({is_discovery.sum():,})", f"others ({is_other.sum():,})"],
        legend_title="",
    )


def _draw_by_level(
    ax: Axes, points: Floats, is_discovery: Mask, criterion: str, levels: ByLevels
) -> _Scatter:
    """Draw each level of `by` in its own colour and marker, pale except for the discoveries."""
    from matplotlib.lines import Line2D

    codes = range(len(levels.names))
    full = np.array([tint(code, 1) for code in codes])
    pale = np.array([tint(code, 0.35) for code in codes])
    colours = np.where(is_discovery[:, np.newaxis], full[levels.codes], pale[levels.codes])
    rows_by_level = [np.flatnonzero(levels.codes == code) for code in codes]

    # The levels take turns to draw a share of their points, so that the last hides no other.
    n_turns = min(5, 1 + len(points) // 500)
    for discoveries, turn, code in itertools.product((False, True), range(n_turns), codes):
        rows = rows_by_level[code]
        rows = rows[is_discovery[rows] == discoveries][turn::n_turns]
        if not len(rows):
            continue
        ax.scatter(
            points[rows, 0],
            points[rows, 1],
            s=28 if discoveries or len(points) < 200 else 12,
            color=colours[rows[0]],
            marker=marker(code),
            # A pale black is as dark as a full grey, so discoveries also have an outline.
            linewidths=0.5 if discoveries else 0.0,
            edgecolors=_OUTLINE_COLOUR,
            rasterized=len(points) > MOST_VECTOR_POINTS,
        )

    handles, labels = [], []
    outline: dict[str, Any] = {"linestyle": "", "mec": _OUTLINE_COLOUR, "mew": 0.5}
    for code, rows in enumerate(rows_by_level):
        if len(rows):
            shape = marker(code)
            count = f"{is_discovery[rows].sum():,} of {len(rows):,}"
        else:
            shape = ""
            count = "no estimate"
        handles.append(Line2D([], [], color=colour(code), marker=shape, **outline))
        labels.append(with_remark(levels.names[code], count))
    title = with_remark(levels.column_name, f"in full colour: {criterion}")
    return _Scatter(colours, handles, labels, title)


def _move_infinities_to_edges(ax: Axes, points: Floats, colours: Array) -> None:
    """Draw infinite effects, which a scatter leaves out, at the edges. This changes `points`."""
    for infinity, edge, head in zip((-np.inf, np.inf), ax.get_xlim(), "<>", strict=True):
        rows = points[:, 0] == infinity
        if rows.any():
            ax.set_autoscalex_on(False)
            points[rows, 0] = edge
            x, y = points[rows].T
            ax.scatter(x, y, s=30, c=colours[rows], marker=head, clip_on=False)


def _add_legend(ax: Axes, scatter: _Scatter, drawn: Mask) -> None:
    title = [scatter.legend_title] if scatter.legend_title else []
    if not drawn.all():
        title.append(f"not drawn: {(~drawn).sum():,} of {len(drawn):,} rows, without an estimate")
    legend_on_top(ax, scatter.legend_handles, scatter.legend_labels, "\n".join(title))


# Finding the rows that the user names in `labels`


class _CodedLevel(NamedTuple):
    """A level of the index, in which rows can be found quickly by their label."""

    name: Any
    codes: Integers  # (row)
    code_of_label: dict[Any, int]


def _rows_of_labels(table: pd.DataFrame, labels: Any, drawn: Mask) -> Mask:
    """Mark the rows that `labels` names, and warn of names that have none among the `drawn`."""
    names = list(labels) if pd.api.types.is_list_like(labels) else [labels]
    names = [name.as_py() if hasattr(name, "as_py") else name for name in names]  # from Arrow
    for name in names:
        if not pd.api.types.is_hashable(name) or isinstance(name, bool | np.bool_):
            raise ValueError(
                f"`labels` must be names of the screen's columns; received {labels!r:.80}."
            )
    levels = [_code_level(level) for level in index_levels(table)]
    pair = pair_level_names(table)
    levels_without_pair = [level for level in levels if level.name not in pair]
    if not levels_without_pair:
        raise ValueError("`labels` names columns of a screen, but the index of `table` has none.")

    chosen = np.zeros(len(table), dtype=bool)
    not_drawn = []
    for name in names:
        rows = _rows_of_name(name, levels, levels_without_pair)
        chosen |= rows
        if not (rows & drawn).any():
            not_drawn.append(name)
    if not_drawn:
        warn(f"These `labels` have no result to draw; see `note`: {not_drawn}.")
    return chosen


def _code_level(level: pd.Series) -> _CodedLevel:
    codes, distinct = pd.factorize(level, use_na_sentinel=False)
    return _CodedLevel(level.name, codes, {x: code for code, x in enumerate(distinct.tolist())})


def _rows_of_name(
    name: Any, levels: list[_CodedLevel], levels_without_pair: list[_CodedLevel]
) -> Mask:
    """Mark the rows of a screened column, a tuple that ends in one, or a whole index entry."""
    screened = levels_without_pair[-1]
    # The name of a screened column may itself be a tuple.
    has_parts = isinstance(name, tuple) and name and name not in screened.code_of_label
    parts = name if has_parts else (name,)
    if len(parts) == len(levels):
        searched = levels
    elif len(parts) <= len(levels_without_pair):
        searched = levels_without_pair[-len(parts) :]
    else:
        raise ValueError(f"`labels` holds {name!r}, but `table` has no such levels.")

    rows = np.ones(len(screened.codes), dtype=bool)
    for part, level in zip(parts, searched, strict=True):
        if part not in level.code_of_label:
            noun = "column" if level is screened else "level"
            raise ValueError(
                f"`labels` names {part!r}, which is not a {noun} of this screen. "
                f"{nearest_name(str(part), list(level.code_of_label))}"
            )
        rows &= level.codes == level.code_of_label[part]
    return rows
