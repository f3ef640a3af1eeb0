"""The forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clusterwmw._input.parameters import integer
from clusterwmw.plot._style import GREY, GUIDE, PLAIN, axes, colour, require_columns, spell
from clusterwmw.plot._tables import as_frame, by_strength

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest(table: pd.DataFrame, *, ax: Axes | None = None, max_rows: int | None = 30) -> Axes:
    """Draw each row's effect and interval, with its p-value.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`, `screen` or any ``summary()``, that of `PairwiseEffects` included.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    max_rows : int or None, default=30
        A longer table is cut to the rows with the smallest p-values, and the title says so.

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
    table = as_frame(table)
    require_columns(table, ["effect", "ci_low", "ci_high", "pvalue"], "compare, screen or summary")
    integer(1).or_none().check("max_rows", max_rows)
    n_given = len(table)
    if max_rows is not None and n_given > max_rows:
        table = table.iloc[by_strength(table)[:max_rows]]
    ax = axes(ax, height=1.2 + 0.32 * len(table))
    if len(table) < n_given:
        ax.set_title(f"The {len(table)} smallest p-values of {n_given:,}")
    rows = np.arange(len(table))
    _draw_intervals(ax, table)
    for row in rows[table["effect"].isna()]:
        reason = "no result" if np.isnan(table["pvalue"].iloc[row]) else "test only"
        ax.text(
            0.02,
            row,
            reason,
            transform=ax.get_yaxis_transform(),
            color=GREY,
            va="center",
            backgroundcolor="white",
        )
    _write_pvalues(ax, table)
    ax.set_yticks(rows, _row_labels(table), **PLAIN)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    label = _axis_label(table)
    if "pvalue_adjusted" in table:
        label += "\n(simultaneous intervals)" if _is_pairwise(table) else "\n(unadjusted intervals)"
    ax.set_xlabel(label, **PLAIN)
    return ax


def _draw_intervals(ax: Axes, table: pd.DataFrame) -> None:
    estimates = table[["effect", "ci_low", "ci_high"]].to_numpy(dtype=np.float64)
    nulls = table["null_value"].dropna().unique() if "null_value" in table else np.array([0.5])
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


def _write_pvalues(ax: Axes, table: pd.DataFrame) -> None:
    adjusted = "pvalue_adjusted" in table
    pvalues = table["pvalue_adjusted" if adjusted else "pvalue"]
    ax.text(
        1.03,
        1,
        "adjusted p" if adjusted else "p-value",
        transform=ax.transAxes,
        va="bottom",
        color=GREY,
    )
    for row, pvalue in enumerate(pvalues):
        if not np.isnan(pvalue):
            text = "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"
            ax.text(1.03, row, text, transform=ax.get_yaxis_transform(), va="center")


def _is_pairwise(table: pd.DataFrame) -> bool:
    return list(table.index.names) == ["group1", "group2"]


def _row_labels(table: pd.DataFrame) -> list[str]:
    labels = [spell(label, " vs " if _is_pairwise(table) else ", ") for label in table.index]
    if table.index.is_unique:
        return labels
    # A grid repeats a method's name, and puts the parameters that tell the rows apart first.
    varied = table.iloc[:, : table.columns.get_loc("effect")]
    if "null_value" in table and table["null_value"].groupby(level=0).nunique().max() > 1:
        varied = varied.assign(null_value=table["null_value"].to_numpy())
    settings = (
        ", ".join(f"{k}={v}" for k, v in row.dropna().items()) for _, row in varied.iterrows()
    )
    return [
        f"{label} ({text})" if text else label for label, text in zip(labels, settings, strict=True)
    ]


def _axis_label(table: pd.DataFrame) -> str:
    estimated = table[table["effect"].notna()]
    directions = [text for text in dict.fromkeys(estimated.get("direction", [])) if text]
    if len(directions) > 1 and _is_pairwise(table):
        return f"{directions[0].partition('P(')[0]}P(first < second) + ½ P(tie)"
    return "\nor ".join(directions) or "Effect"
