"""The plot of each group's cumulative distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._inference.weights import RowWeighting, row_weights
from clusterwmw._ranking.build import rank
from clusterwmw._typing import Data, Floats, NanPolicy
from clusterwmw.plot._raw_data import (
    group_names_of,
    read_sample,
    set_up_value_axis,
    use_log_scale_if_wide,
)
from clusterwmw.plot._style import COLOURS, GREY, axes_or_new, colour, marker
from clusterwmw.plot._text_layout import legend_in_corner

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 2000
# By weighting.
_LINESTYLES: dict[RowWeighting, Any] = {"cluster": "-", "observation": "--"}
_LEGEND_LABELS = {"cluster": "each cluster equal", "observation": "each row equal"}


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
    sample = read_sample(values, groups, clusters, counts, data, nan_policy)
    ranking = rank(sample)
    ax = axes_or_new(ax)
    positions = set_up_value_axis(ax, "x", ranking.table.values, sample)

    handles = []
    shares_at_lowest = []
    for group in range(len(ranking.labels)):
        style: dict[str, Any] = {"color": colour(group), "marker": "", "markevery": 0.1}
        if group >= len(COLOURS):  # the colours repeat, so markers tell the groups apart
            style["marker"] = marker(group)
        for weighting, linestyle in _LINESTYLES.items():
            weights = ranking.weights_by_value(row_weights(ranking, weighting).per_row, group)
            x, y = _corners(positions, weights)
            (line,) = ax.step(x, y, where="post", linestyle=linestyle, **style)
            shares_at_lowest.append(weights[0] / weights.sum())
            if weighting == "cluster":
                handles.append(line)
    ax.set(ylabel="Share at or below", ylim=_share_limits(min(shares_at_lowest)))
    use_log_scale_if_wide(ax, "x", positions, sample)

    from matplotlib.lines import Line2D

    labels, title = group_names_of(sample.layout)
    for weighting, linestyle in _LINESTYLES.items():
        handles.append(Line2D([], [], color=GREY, linestyle=linestyle))
        labels.append(_LEGEND_LABELS[weighting])
    legend_in_corner(ax, handles, labels, "lower right", title)
    return ax


def _corners(positions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the corners of a distribution function, from the weight at each distinct value.

    Infinite values count, but are not drawn.
    """
    share_below = np.append(0, np.cumsum(weights)) / weights.sum()  # (distinct value + 1)
    finite = np.flatnonzero(np.isfinite(positions))
    # Steps too small to see are merged, so that millions of values draw quickly.
    visible = np.diff(np.floor(share_below * _MOST_STEPS))[finite] > 0
    shown = np.concatenate((finite[:1], finite[visible], finite[-1:]))
    x = np.append(positions[shown[:1]], positions[shown])
    y = np.append(share_below[shown[:1]], share_below[shown + 1])
    return x, y


def _share_limits(share_at_lowest: float) -> tuple[float, float]:
    """Return the limits of the shares, given the least that any line has at the lowest value."""
    if not 0.5 < share_at_lowest < 1:
        return -0.02, 1.02
    # Where most values are the lowest one, the groups can differ only above it.
    span = 1 - share_at_lowest
    return share_at_lowest - 0.15 * span, 1 + 0.02 * span
