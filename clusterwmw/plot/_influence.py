"""The plot of cluster influence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._data.parameters import integer
from clusterwmw._estimators.base import RankEstimator
from clusterwmw.plot._style import GUIDE, axes, colour, height_for, size_axis, spell

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def influence(fit: Any, *, ax: Axes | None = None, n_labels: int = 3) -> Axes:
    """Draw each cluster's pull on the effect against its size, and name the strongest.

    Use it to see whether a result rests on a few clusters. The pull is the fit's ``influence_``. A
    cluster above zero pulls the effect up: it would be lower without that cluster. For a difference
    of restricted means the pull is in the units of the times, or in seconds.

    Parameters
    ----------
    fit : RelativeEffect, PairedEffect, SurvivalEffect, TrendEffect, ICSRelativeEffect or CKHEffect
        A fitted estimator.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    n_labels : int, default=3
        How many clusters to name. Those that find no room are left out, with a warning.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusters : The values of each cluster.
    clusterwmw.RelativeEffect : Has the numbers, as ``influence_``.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> cw.plot.influence(fit).texts[0].get_text()
    'litter 12'
    """
    if not (isinstance(fit, RankEstimator) and hasattr(type(fit), "influence_")):
        raise ValueError(
            "`fit` must be a RelativeEffect, a PairedEffect, a SurvivalEffect, a TrendEffect, an "
            f"ICSRelativeEffect or a CKHEffect; received {fit!r:.80}."
        )
    integer(0).check("n_labels", n_labels)
    pull = fit.influence_
    heights, sizes = pull.to_numpy(), fit.design_.cluster_sizes.to_numpy()
    named = np.argsort(-np.abs(heights), kind="stable")[:n_labels]
    ax = axes(ax, height=height_for(len(named)))
    ax.scatter(
        sizes, heights, s=24, color=colour(0), alpha=0.6, linewidths=0, rasterized=len(pull) > 5000
    )
    ax.scatter(sizes[named], heights[named], s=40, color=colour(1), marker="D")
    ax.axhline(0, **GUIDE)
    ax.margins(x=0.08, y=0.12)
    size_axis(ax, sizes)
    in_seconds = fit._fitted().estimand.scale == "seconds"
    ax.set_ylabel("Influence: pull on the effect" + " (seconds)" * in_seconds)
    prefix = "" if pull.index.name is None else f"{pull.index.name} "
    texts = [prefix + spell(pull.index[i]) for i in named]
    from clusterwmw.plot._label_placement import label_points

    label_points(ax, np.column_stack((sizes, heights)), named.tolist(), texts)
    return ax
