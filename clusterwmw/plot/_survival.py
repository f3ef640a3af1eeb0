"""The plot of survival curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._estimands.survival import SurvivalEffect
from clusterwmw._typing import Floats
from clusterwmw.plot._raw_data import SECONDS_IN, group_names, unit_of_time
from clusterwmw.plot._style import GREY, PLAIN_TEXT, axes_or_new, colour, name_or, with_remark
from clusterwmw.plot._text_layout import (
    SMALLEST_AXES,
    earlier_limits,
    extend_limits,
    font_size,
    legend_if_free,
    make_room,
    most_lines,
    share_of_figure,
    size_of,
    space_x_ticks,
    text_width,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 4000
_MOST_CENSORING_MARKS = 400  # more would merge into a thick line
_LINESTYLES = "-", "--"
_CENSORING_MARK: dict[str, Any] = {
    "linestyle": "",
    "marker": "|",
    "markersize": 6,
    "markeredgewidth": 0.8,
}


class _FitDetails(NamedTuple):
    """What the plot needs from a fit beyond its public attributes."""

    group_names: list[str]
    group_title: str
    time_name: str
    has_strata: bool
    horizon_from_data: bool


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
    details = _read_details(fit)
    ax = axes_or_new(ax, height=4.8)
    curves, horizon, time_unit = _read_curves(fit, ax)
    _set_up_time_axis(ax, curves, horizon, with_remark(details.time_name, time_unit))
    share_label = "Share without the event"
    if details.has_strata:  # the effect can then point the other way than the curves
        share_label += "\n(not adjusted for the strata)"
    ax.set(yticks=np.linspace(0, 1, 6), ylabel=share_label)

    lines = [_draw_curve(ax, curve, group) for group, curve in enumerate(curves)]
    censoring_mark = _mark_censoring(ax, curves)
    _add_at_risk_table(ax, curves, lines, details)
    shading = _mark_horizon(ax, horizon, time_unit, details.horizon_from_data)
    _add_legend(ax, lines, censoring_mark, shading, details)
    return ax


def _read_details(fit: SurvivalEffect) -> _FitDetails:
    """Read the fit's private attributes, which no other function here does."""
    result, setting = fit._fitted(), fit._setting()
    names, title = group_names(result.quantity.groups, result.quantity.column)
    return _FitDetails(
        group_names=names,
        group_title=title,
        time_name=name_or(setting.outcome_name, "Time"),
        has_strata=setting.n_strata > 1,
        horizon_from_data=bool(result.details["horizon_chosen"]),
    )


def _read_curves(fit: SurvivalEffect, ax: Axes) -> tuple[list[pd.DataFrame], float, str]:
    """Return each group's curve and the horizon, as numbers, and their unit if they had one."""
    table = fit.curves()
    horizon = fit.horizon_
    time_unit = ""
    if isinstance(horizon, pd.Timedelta):
        time_unit = unit_of_time(ax, "x", table["time"].max().total_seconds())
        one_unit = pd.Timedelta(seconds=SECONDS_IN[time_unit])
        table = table.assign(time=table["time"] / one_unit)
        horizon = horizon / one_unit
    # Each curve starts at time 0, which finds the second without comparing labels of any type.
    second_start = np.flatnonzero(table["time"] == 0)[-1]
    return [table.iloc[:second_start], table.iloc[second_start:]], float(horizon), time_unit


def _set_up_time_axis(ax: Axes, curves: list[pd.DataFrame], horizon: float, label: str) -> None:
    last_time = max(curve["time"][np.isfinite(curve["time"])].max() for curve in curves)
    # A horizon far past the data would squeeze the curves into a corner.
    reach_horizon = last_time < horizon <= 2 * last_time
    end = float(horizon if reach_horizon else last_time) or 1.0
    shared_limits = earlier_limits(ax, "x")
    ax.set_xlim(-0.02 * end, 1.03 * end)
    extend_limits(ax, "x", shared_limits)
    ax.set_xlabel(wrap(label, _expected_width(ax), font_size("axes.labelsize")), **PLAIN_TEXT)


def _expected_width(ax: Axes) -> float:
    """Return the width, in points, that the axes can expect to have once they are laid out."""
    width_beside_text = share_of_figure(ax)[0] - 85
    return float(max(min(size_of(ax)[0], width_beside_text), 130))


def _draw_curve(ax: Axes, curve: pd.DataFrame, group: int) -> Any:
    """Draw a group's curve, and return its line."""
    times, shares = _corners(curve, right_edge=ax.get_xlim()[1])
    style: dict[str, Any] = {"color": colour(group), "linestyle": _LINESTYLES[group]}
    (line,) = ax.step(times, shares, where="post", **style)
    return line


def _corners(curve: pd.DataFrame, right_edge: float) -> tuple[Floats, Floats]:
    """Return the corners of a curve from (0, 1). One with infinite times runs to the edge."""
    times = np.append(0, curve["time"])
    shares = np.append(1, curve["survival"])
    if np.isinf(times[-1]):
        times[-1] = right_edge
        shares[-1] = shares[-2]
    # Steps too small to see are merged, so that millions of times draw quickly. They are measured
    # against the whole fall, since the user may zoom in on rare events.
    whole_fall = (1 - shares[-1]) or 1
    fallen = (1 - shares) / whole_fall
    if len(times) > _MOST_STEPS:
        fallen = np.ceil(fallen * _MOST_STEPS)
    shown = np.diff(fallen, prepend=-1) != 0
    shown[-1] = True
    return times[shown], shares[shown]


def _mark_censoring(ax: Axes, curves: list[pd.DataFrame]) -> Any:
    """Mark the times of censored rows. Return a handle for the legend, or None without marks."""
    from matplotlib.lines import Line2D

    censored = [curve[(curve["n_censored"] > 0) & np.isfinite(curve["time"])] for curve in curves]
    if not 0 < sum(map(len, censored)) <= _MOST_CENSORING_MARKS:
        return None
    for group, rows in enumerate(censored):
        times, shares = rows[["time", "survival"]].to_numpy(float).T
        ax.plot(times, shares, color=colour(group), **_CENSORING_MARK)
    return Line2D([], [], color=GREY, **_CENSORING_MARK)


def _add_at_risk_table(
    ax: Axes, curves: list[pd.DataFrame], lines: list[Any], details: _FitDetails
) -> None:
    """Add the table, make room for it, and choose ticks between which its numbers fit."""
    from clusterwmw.plot._survival_artists import AtRiskTable, RiskSet

    groups = list(map(RiskSet.of, details.group_names, lines, curves))
    heading = "Rows at risk (unweighted)"
    if details.group_title:
        heading += f", by {details.group_title}"
    table = AtRiskTable(ax, groups, heading, _expected_width(ax))
    make_room(ax, 0.75 * SMALLEST_AXES, 0.75 * SMALLEST_AXES)
    if ax.get_xscale() == "linear":
        tick_width = text_width(f"{ax.get_xlim()[1]:,.0f}", font_size("xtick.labelsize"))
        space_x_ticks(ax, max(table.column_width, tick_width, 22))


def _mark_horizon(ax: Axes, horizon: float, time_unit: str, from_data: bool) -> Any:
    """Label the horizon and shade the later times. Lay the figure out first.

    Return the shading, or None if it is out of view.
    """
    from clusterwmw.plot._survival_artists import HorizonLabel, shade_after

    number = f"{horizon:,.6g}" if horizon < 1e5 else f"{round(horizon):,.15g}"
    words = f"horizon {number} {time_unit}".strip()
    if from_data:
        words += " (chosen from the data)"
    label = HorizonLabel(ax, horizon, words)
    # The label goes above the curves, which end at 1.
    label_height = 10 + 12 * most_lines([label.get_text()])
    share_for_label = min(label_height / size_of(ax)[1], 0.4)
    ax.set_ylim(-0.02, max([1 / (1 - share_for_label), *earlier_limits(ax, "y")]))
    shading = shade_after(ax, horizon)
    return shading if horizon < ax.get_xlim()[1] else None


def _add_legend(
    ax: Axes, lines: list[Any], censoring_mark: Any, shading: Any, details: _FitDetails
) -> None:
    """Draw a full legend, one of the lines alone, or none: the first that hides nothing.

    The table of numbers at risk has a key to the lines too.
    """
    handles = list(lines)
    labels = list(details.group_names)
    for handle, label in (censoring_mark, "censored"), (shading, "not counted"):
        if handle is not None:
            handles.append(handle)
            labels.append(label)
    # Among several panels, later ones would shrink the axes around a long legend.
    is_only_panel = len(ax.figure.axes) == 1
    if is_only_panel and legend_if_free(ax, handles, labels, details.group_title):
        return
    legend_if_free(ax, lines, details.group_names, details.group_title)
