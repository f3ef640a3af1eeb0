"""The plot of a factorial design's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._estimands.factorial import FactorialEffects
from clusterwmw._typing import Integers
from clusterwmw.plot._read_tables import index_levels
from clusterwmw.plot._style import (
    GUIDE_LINE,
    PLAIN_TEXT,
    axes_or_new,
    codes_in_reading_order,
    colour,
    label_text,
    marker,
)
from clusterwmw.plot._text_layout import lay_out_if_alone, legend_on_top, name_x_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def interaction(fit: FactorialEffects, x: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the effects of crossed factors: one along the axis, and the others as lines.

    A point is one combination of the factors' levels, at its relative effect and with its interval.
    That effect is the chance that its value exceeds one from a combination chosen at random. Lines
    that are not parallel suggest an interaction, which ``fit.anova()`` tests. Levels that are
    sorted as text are drawn with their numbers in order, so that "week 4" comes before "week 12".

    Parameters
    ----------
    fit : FactorialEffects
        A fitted estimator.
    x : str, optional
        The factor along the axis. By default, the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusterwmw.FactorialEffects : Makes the fit.
    forest : Draws ``fit.summary()`` with the numbers printed.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
    >>> cw.plot.interaction(fit, "treatment").get_xlabel()
    'treatment'
    """
    if not isinstance(fit, FactorialEffects):
        raise ValueError(f"`fit` must be a FactorialEffects; received {fit!r:.80}.")
    table = fit.summary()
    factor_names = list(table.index.names)
    if x is None:
        x = factor_names[-1]
    if x not in factor_names:
        raise ValueError(f"`x` must be one of the factors, {factor_names}; received {x!r}.")
    other_factors = index_levels(table)
    x_factor = other_factors.pop(factor_names.index(x))
    positions, x_levels = codes_in_reading_order(x_factor)
    line_of_row, line_labels = _lines_of_factors(other_factors, len(table))
    n_lines = len(line_labels)

    ax = axes_or_new(ax)
    numbers = table[["effect", "ci_low", "ci_high"]].to_numpy()
    handles = []
    for line in range(n_lines):
        rows = np.flatnonzero(line_of_row == line)
        rows = rows[np.argsort(positions[rows])]
        effect, low, high = numbers[rows].T
        errors = np.maximum([effect - low, high - effect], 0)
        offset = (line - (n_lines - 1) / 2) * min(0.06, 0.5 / n_lines)  # keeps the bars apart
        style: dict[str, Any] = {"color": colour(line), "marker": marker(line), "elinewidth": 1}
        handles.append(ax.errorbar(positions[rows] + offset, effect, errors, **style)[0])
    ax.axhline(0.5, **GUIDE_LINE)
    ax.set_xlim(-0.4, len(x_levels) - 0.6)
    name_x_ticks(ax, x_levels)
    ax.set_xlabel(str(x), **PLAIN_TEXT)
    ax.set_ylabel("Relative effect")
    if other_factors:
        legend_on_top(ax, handles, line_labels)
    else:
        lay_out_if_alone(ax)
    return ax


def _lines_of_factors(factors: list[pd.Series], n_rows: int) -> tuple[Integers, list[str]]:
    """Return each row's line, and the lines' labels: one for each combination of the levels."""
    line_of_row = np.zeros(n_rows, dtype=np.intp)
    combinations: list[list[str]] = [[]]
    for factor in factors:
        codes, levels = codes_in_reading_order(factor)
        line_of_row = line_of_row * len(levels) + codes
        texts = [f"{factor.name}={label_text(level)}" for level in levels]
        combinations = [[*earlier, text] for earlier in combinations for text in texts]
    return line_of_row, [", ".join(combination) for combination in combinations]
