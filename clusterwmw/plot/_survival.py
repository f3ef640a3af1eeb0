"""The plot of survival curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterwmw._estimators.survival import SurvivalEffect
from clusterwmw._typing import Floats
from clusterwmw.plot._raw_data import SECONDS, spell_compared, unit_of_time
from clusterwmw.plot._style import GREY, PLAIN, axes, colour, labelled
from clusterwmw.plot._text_layout import (
    LEAST_AXES,
    font_size,
    legend_if_free,
    limits_in_use,
    make_room,
    most_lines,
    share_of_figure,
    size_of,
    text_width,
    widen,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 4000
_MOST_MARKS = 400  # more would merge into a thick line
_LINESTYLES = "-", "--"
_MARK: dict[str, Any] = {"linestyle": "", "marker": "|", "markersize": 6, "markeredgewidth": 0.8}


def survival(fit: SurvivalEffect, *, ax: Axes | None = None) -> Axes:
    """Draw both groups' survival curves, the horizon, and the numbers at risk.

    A curve is the share of a group that has not had the event yet: the weighted Kaplan-Meier curve
    of `clusterwmw.SurvivalEffect.curves`. The horizon is the time up to which the groups are
    compared, and the time past it is shaded. A small mark shows each time at which rows were
    censored (last seen without the event), unless there are more than 400. Durations are drawn in
    days, hours, minutes or seconds.

    The table under the axis counts the rows whose time is at least that of each tick, without
    weights. It follows the ticks if you change them, as with ``ax.set_xticks([0, 12, 24])``. It
    is also a key to the lines, so the legend is left out where it would hide them. With strata a
    curve may end before its last row, and its numbers then end too.

    Parameters
    ----------
    fit : SurvivalEffect
        A fitted estimator.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure. A figure of your own is laid out again if the
        table would not fit, and enlarged if little would be left for the curves. Axes placed by
        hand stay as they are.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusterwmw.SurvivalEffect : Makes the fit.
    distributions : For values that are not censored.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> eyes = cw.datasets.fetch_retinopathy()
    >>> fit = cw.SurvivalEffect(horizon=48).fit("futime", "trt", "id", events="status", data=eyes)
    >>> cw.plot.survival(fit).texts[0].get_text()
    'horizon 48'
    """
    if not isinstance(fit, SurvivalEffect):
        raise ValueError(f"`fit` must be a SurvivalEffect; received {fit!r:.80}.")
    names, title = spell_compared(fit._fitted().estimand)
    ax = axes(ax, height=4.8)
    curves, horizon, unit = _read_curves(fit, ax)
    _set_up_axes(ax, curves, horizon, labelled(_time_name(fit), unit))
    if fit._setting_.n_strata > 1:  # the effect can then point the other way
        ax.set_ylabel(f"{ax.get_ylabel()}\n(not adjusted for the strata)")
    lines, marks = _draw_curves(ax, curves), _mark_censoring(ax, curves)
    _write_at_risk(ax, curves, names, lines, title)
    veil = _mark_horizon(ax, horizon, unit, bool(fit._setting_.horizon_chosen))
    others = {text: x for text, x in (("censored", marks), ("not counted", veil)) if x is not None}
    # The table has a key to the lines too, so the legend can give way to the curves.
    # Later panels would shrink the axes around a long one.
    alone = len(ax.figure.axes) == 1
    if not (alone and legend_if_free(ax, [*lines, *others.values()], [*names, *others], title)):
        legend_if_free(ax, lines, names, title)
    return ax


def _time_name(fit: SurvivalEffect) -> str:
    name = fit._setting_.outcome_name
    return "Time" if name is None else str(name)


def _read_curves(fit: SurvivalEffect, ax: Axes) -> tuple[list[pd.DataFrame], float, str]:
    """Return each group's curve and the horizon, as numbers, and the unit of durations."""
    table, horizon, unit = fit.curves(), fit.horizon_, ""
    if isinstance(horizon, pd.Timedelta):
        unit = unit_of_time(ax, "x", table["time"].max().total_seconds())
        one = pd.Timedelta(seconds=SECONDS[unit])
        table, horizon = table.assign(time=table["time"] / one), horizon / one
    # Each curve starts at time 0, which finds the second without comparing labels of any type.
    second = np.flatnonzero(table["time"] == 0)[-1]
    return [table.iloc[:second], table.iloc[second:]], float(horizon), unit


def _set_up_axes(ax: Axes, curves: list[pd.DataFrame], horizon: float, label: str) -> None:
    last = max(curve["time"][np.isfinite(curve["time"])].max() for curve in curves)
    # A horizon far past the data would squeeze the curves into a corner.
    end = float(horizon if last < horizon <= 2 * last else last) or 1.0
    needed = limits_in_use(ax, "x")
    ax.set_xlim(-0.02 * end, 1.03 * end)
    widen(ax, "x", needed)
    ax.set(yticks=np.linspace(0, 1, 6), ylabel="Share without the event")
    ax.set_xlabel(wrap(label, _text_room(ax), font_size("axes.labelsize")), **PLAIN)


def _text_room(ax: Axes) -> float:
    """Return the width, in points, that the axes can expect to have once they are laid out."""
    return float(max(min(size_of(ax)[0], share_of_figure(ax)[0] - 85), 130))


def _draw_curves(ax: Axes, curves: list[pd.DataFrame]) -> list[Any]:
    handles: list[Any] = []
    for number, curve in enumerate(curves):
        style: dict[str, Any] = {"color": colour(number), "linestyle": _LINESTYLES[number]}
        handles += ax.step(*_corners(curve, ax.get_xlim()[1]), where="post", **style)
    return handles


def _corners(curve: pd.DataFrame, edge: float) -> tuple[Floats, Floats]:
    """Return the corners of a curve from (0, 1). One with infinite times runs to the edge."""
    times, shares = np.append(0, curve["time"]), np.append(1, curve["survival"])
    if np.isinf(times[-1]):
        times[-1], shares[-1] = edge, shares[-2]
    # Steps too small to see are merged, so that millions of times draw quickly. They are measured
    # against the whole fall, since the user may zoom in on rare events.
    fallen = (1 - shares) / (1 - shares[-1] or 1)
    levels = np.ceil(fallen * _MOST_STEPS) if len(times) > _MOST_STEPS else fallen
    shown = np.diff(levels, prepend=-1) != 0
    shown[-1] = True
    return times[shown], shares[shown]


def _mark_censoring(ax: Axes, curves: list[pd.DataFrame]) -> Any:
    """Return a handle for the legend, or None if no marks are drawn."""
    from matplotlib.lines import Line2D

    censored = [x[(x["n_censored"] > 0) & np.isfinite(x["time"])] for x in curves]
    if not 0 < sum(map(len, censored)) <= _MOST_MARKS:
        return None
    for number, rows in enumerate(censored):
        ax.plot(*rows[["time", "survival"]].to_numpy(float).T, color=colour(number), **_MARK)
    return Line2D([], [], color=GREY, **_MARK)


def _write_at_risk(
    ax: Axes, curves: list[pd.DataFrame], names: list[str], lines: list[Any], title: str
) -> None:
    """Add the table, make room for it, and choose ticks between which its numbers fit."""
    from clusterwmw.plot._survival_artists import AtRiskTable, RiskSet

    groups = [
        RiskSet.of(name, line, curve)
        for name, line, curve in zip(names, lines, curves, strict=True)
    ]
    table = AtRiskTable(
        ax, groups, "Rows at risk (unweighted)" + (title and f", by {title}"), _text_room(ax)
    )
    make_room(ax, (0.75 * LEAST_AXES, 0.75 * LEAST_AXES))
    tick = text_width(f"{ax.get_xlim()[1]:,.0f}", font_size("xtick.labelsize"))
    n_bins = np.clip(size_of(ax)[0] // (8 + max(table.column_width, tick, 22)), 2, 9)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=n_bins, steps=[1, 2, 5, 10])


def _mark_horizon(ax: Axes, horizon: float, unit: str, chosen: bool) -> Any:
    """Return the veil over later times, or None if it is out of view. Lay the figure out first."""
    from clusterwmw.plot._survival_artists import HorizonLabel, veil_after

    number = f"{horizon:,.6g}" if horizon < 1e5 else f"{round(horizon):,.15g}"
    words = labelled(f"horizon {number} {unit}".strip(), "chosen from the data" * chosen)
    n_lines = most_lines([HorizonLabel(ax, horizon, words).get_text()])
    headroom = min((10 + 12 * n_lines) / size_of(ax)[1], 0.4)
    ax.set_ylim(-0.02, max([1 / (1 - headroom), *limits_in_use(ax, "y")]))
    veil = veil_after(ax, horizon)
    return veil if horizon < ax.get_xlim()[1] else None
