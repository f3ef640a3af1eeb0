"""The plot of each group's cumulative distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._ranking.build import rank
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Array, Data, Floats, NanPolicy
from clusterwmw.plot._raw_data import (
    place_values,
    read_rows,
    spell_groups,
    spread_decades,
)
from clusterwmw.plot._style import GREY, axes, colour, marker
from clusterwmw.plot._text_layout import legend_in_corner

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 2000


def distributions(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    data: Data = None,
    ax: Axes | None = None,
    counts: Data = None,
    nan_policy: NanPolicy = "raise",
) -> Axes:
    """Draw each group's cumulative distribution, counting clusters equally and rows equally.

    A line gives the share of a group at or below each value, so the group further to the right
    tends to be larger. In the solid line every cluster counts equally, and in the dashed line every
    row. Where the two part, large clusters differ from small ones.

    Values that span decades get a logarithmic axis, and if most are zero the shares start near that
    step. Times are shown in their own zone.

    Parameters
    ----------
    values, groups, clusters, counts, data, ax, nan_policy
        As in `cluster_sizes`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusters : The rows and clusters themselves.
    cluster_sizes : How the values change with a cluster's size.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.plot.distributions("weight", "sex", "litter", data=pups).get_xlabel()
    'weight'
    """
    sample = read_rows(values, groups, clusters, counts, data, nan_policy)
    ranking, ax = rank(sample), axes(ax)
    x = place_values(ax, "x", ranking.table.values, sample)
    linestyles: dict[Unit, Any] = {"cluster": "-", "row": "--"}
    handles, first_steps = [], []
    for group in range(len(ranking.labels)):
        # Where colours repeat, markers tell the groups apart.
        marked = colour(group) in map(colour, range(group))
        style = {"color": colour(group), "marker": marker(group) * marked, "markevery": 0.1}
        for unit, linestyle in linestyles.items():
            mass = ranking.level_weights(row_weights(ranking, unit).per_row, group)
            (line,) = ax.step(*_steps(x, mass), where="post", linestyle=linestyle, **style)
            handles += [line] * (unit == "cluster")
            first_steps.append(mass[0] / mass.sum())
    # Where most values are the lowest one, the groups can differ only above it.
    floor = min(first_steps) if 0.5 < min(first_steps) < 1 else 0
    ax.set(
        ylabel="Share at or below",
        ylim=(floor - (0.15 if floor else 0.02) * (1 - floor), 1 + 0.02 * (1 - floor)),
    )
    spread_decades(ax, "x", x, sample)
    from matplotlib.lines import Line2D

    handles += [Line2D([], [], color=GREY, linestyle=x) for x in linestyles.values()]
    labels, title = spell_groups(sample.layout)
    labels += [f"each {unit} equal" for unit in linestyles]
    legend_in_corner(ax, handles, labels, "lower right", title)
    return ax


def _steps(x: Array, mass: Floats) -> tuple[Array, Floats]:
    """Return the corners of a distribution function. Infinite values count, but are not drawn."""
    share = np.append(0, np.cumsum(mass)) / mass.sum()
    finite = np.flatnonzero(np.isfinite(x))
    # Steps too small to see are merged, so that millions of values draw quickly.
    visible = np.diff(np.floor(share * _MOST_STEPS))[finite] > 0
    shown = np.concatenate((finite[:1], finite[visible], finite[-1:]))
    return np.append(x[shown[:1]], x[shown]), np.append(share[shown[:1]], share[shown + 1])
