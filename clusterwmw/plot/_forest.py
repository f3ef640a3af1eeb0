"""The forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._input.parameters import BOOLEAN, integer
from clusterwmw._typing import Floats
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
from clusterwmw.plot._tables import (
    as_frame,
    by_strength,
    label_effect_axis,
    null_values,
    pair_levels,
    row_labels,
    with_effect,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_DRAWN = 1e-16


def forest(
    table: pd.DataFrame, *, ax: Axes | None = None, max_rows: int | None = 30, sort: bool = False
) -> Axes:
    """Draw and print each row's effect and interval, with its p-value.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`, `screen`, `auc_table`, ``by_stratum()`` or any ``summary()``; several may be
        stacked. A table of tests alone, such as ``anova()``, has its p-values drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    max_rows : int or None, default=30
        A longer table is cut to the rows with the smallest p-values, and the title says so.
    sort : bool, default=False
        Whether to put the largest effect first.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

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
    n_given = len(table)
    if max_rows is not None and n_given > max_rows:
        table = table.iloc[by_strength(table)[:max_rows]]
    if sort:
        table = table.sort_values("effect", ascending=False, kind="stable")
    ax = axes(ax, height=1.5 + 0.3 * len(table), width=8.5)
    if len(table) < n_given:
        ax.set_title(f"The {len(table)} smallest p-values of {n_given:,}")
    adjusted = "pvalue_adjusted" in table
    pvalues = table["pvalue_adjusted" if adjusted else "pvalue"].to_numpy(dtype=np.float64)
    columns = {"adjusted p" if adjusted else "p-value": list(map(_pvalue_text, pvalues))}
    if table["effect"].notna().any():
        _draw_intervals(ax, table)
        label_effect_axis(ax, table, _kind_of_intervals(table))
        columns = {"effect (interval)": _effect_texts(table), **columns}
    else:
        _draw_pvalues(ax, pvalues, "adjusted p-value" if adjusted else "p-value")
    _write_columns(ax, columns)
    ax.set_yticks(np.arange(len(table)), row_labels(table), **PLAIN)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return ax


def _draw_intervals(ax: Axes, table: pd.DataFrame) -> None:
    estimates = table[["effect", "ci_low", "ci_high"]].to_numpy(dtype=np.float64)
    nulls = null_values(table)
    finite = np.append(estimates[np.isfinite(estimates)], nulls)
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    margin = 0.06 * (high - low) or 0.05
    # Win odds can be infinite: such an end runs to the edge, and gets an arrowhead.
    edge, rows = high + margin, np.arange(len(table))
    effect, left, right = np.minimum(estimates, edge).T
    ax.hlines(rows, left, right, color=colour(0), linewidth=2)
    ax.plot(np.where(effect < edge, effect, np.nan), rows, "o", color=colour(0))
    if (right == edge).any():
        ax.plot(right[right == edge], rows[right == edge], ">", color=colour(0), clip_on=False)
    for null_value in nulls:
        ax.axvline(null_value, **GUIDE)
    ax.set_xlim(low - margin, edge)
    ax.locator_params(axis="x", nbins=6)


def _draw_pvalues(ax: Axes, pvalues: Floats, name: str) -> None:
    shown = np.maximum(pvalues, _SMALLEST_DRAWN)
    ax.plot(shown, np.arange(len(shown)), "o", color=colour(0), clip_on=False)
    ax.axvline(0.05, **GUIDE)
    ax.set(xscale="log", xlim=(np.fmin.reduce(shown, initial=0.01) / 2, 1))
    ax.set_xlabel(f"{name} (the dotted line is 0.05)")


def _effect_texts(table: pd.DataFrame) -> list[str]:
    numbers = table[["effect", "ci_low", "ci_high", "pvalue"]].to_numpy(dtype=np.float64)
    decimals = decimals_for(high - low for _, low, high, _ in numbers.tolist())
    return [
        ("no result" if np.isnan(p) else "test only")
        if np.isnan(effect)
        else interval_text(effect, low, high, decimals)
        for effect, low, high, p in numbers
    ]


def _pvalue_text(pvalue: float) -> str:
    return "" if np.isnan(pvalue) else "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _write_columns(ax: Axes, columns: dict[str, list[str]]) -> None:
    """Print columns of text to the right of the axes."""
    offset = 10.0
    for heading, texts in columns.items():
        style: dict[str, Any] = {"xytext": (offset, 0), "textcoords": "offset points", "size": 9}
        ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color=GREY, **style)
        for row, text in enumerate(texts):
            ax.annotate(text, (1, row), xycoords=ax.get_yaxis_transform(), va="center", **style)
        offset += 12 + 5.1 * max(map(len, [heading, *texts]))


def _kind_of_intervals(table: pd.DataFrame) -> str:
    """Beside adjusted p-values, the intervals of `screen` are not adjusted; the others are."""
    if "pvalue_adjusted" not in table:
        return ""
    if "n_omitted" in table or "column" in table.index.names:
        return "unadjusted intervals"
    stacked = not table.index.is_unique or table.index.nlevels > 2
    if not pair_levels(table) and "group1" not in table:
        return ""
    return "simultaneous intervals" + " within each fit" * stacked
