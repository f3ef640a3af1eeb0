"""The plot of a factorial design's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._estimators.factorial import FactorialEffects
from clusterwmw.plot._read_tables import index_levels
from clusterwmw.plot._style import GUIDE, PLAIN, axes, colour, in_reading_order, marker, spell
from clusterwmw.plot._text_layout import lay_out_alone, legend_on_top, name_ticks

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
    names = list(table.index.names)
    x = names[-1] if x is None else x
    if x not in names:
        raise ValueError(f"`x` must be one of the factors, {names}; received {x!r}.")
    factors = index_levels(table)
    positions, levels = in_reading_order(factors.pop(names.index(x)))
    lines, labels = np.zeros(len(table), dtype=np.intp), [""]
    for factor in factors:  # they are crossed, so every combination has a line
        codes, own = in_reading_order(factor)
        lines = lines * len(own) + codes
        labels = [f"{a}{a and ', '}{factor.name}={spell(b)}" for a in labels for b in own]
    ax, handles = axes(ax), []
    for line in range(len(labels)):
        rows = np.flatnonzero(lines == line)[np.argsort(positions[lines == line])]
        effect, low, high = table[["effect", "ci_low", "ci_high"]].to_numpy()[rows].T
        aside = (line - (len(labels) - 1) / 2) * min(0.06, 0.5 / len(labels))
        errors = np.maximum([effect - low, high - effect], 0)
        style: dict[str, Any] = {"color": colour(line), "marker": marker(line), "elinewidth": 1}
        handles.append(ax.errorbar(positions[rows] + aside, effect, errors, **style)[0])
    ax.axhline(0.5, **GUIDE)
    ax.set_xlim(-0.4, len(levels) - 0.6)
    name_ticks(ax, levels)
    ax.set_xlabel(str(x), **PLAIN)
    ax.set_ylabel("Relative effect")
    if factors:
        legend_on_top(ax, handles, labels)
    else:
        lay_out_alone(ax)
    return ax
