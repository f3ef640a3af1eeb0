"""The plot of cluster influence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._data.parameters import integer
from clusterwmw._estimands.estimator import Estimator
from clusterwmw.plot._read_tables import EffectDescription, describe_effect
from clusterwmw.plot._style import (
    GUIDE_LINE,
    MOST_VECTOR_POINTS,
    axes_or_new,
    colour,
    height_for_labels,
    label_text,
    set_up_size_axis,
    with_remark,
)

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
    if not (isinstance(fit, Estimator) and hasattr(type(fit), "influence_")):
        raise ValueError(
            "`fit` must be a RelativeEffect, a PairedEffect, a SurvivalEffect, a TrendEffect, an "
            f"ICSRelativeEffect or a CKHEffect; received {fit!r:.80}."
        )
    integer(0).check("n_labels", n_labels)
    by_cluster = fit.influence_
    pulls = by_cluster.to_numpy()
    sizes = fit.design_.cluster_sizes.to_numpy()
    strongest = np.argsort(-np.abs(pulls), kind="stable")[:n_labels]

    ax = axes_or_new(ax, height=height_for_labels(len(strongest)))
    rasterized = len(pulls) > MOST_VECTOR_POINTS
    ax.scatter(sizes, pulls, s=24, color=colour(0), alpha=0.6, linewidths=0, rasterized=rasterized)
    ax.scatter(sizes[strongest], pulls[strongest], s=40, color=colour(1), marker="D")
    ax.axhline(0, **GUIDE_LINE)
    ax.margins(x=0.08, y=0.12)
    set_up_size_axis(ax, sizes)
    ax.set_ylabel(with_remark("Influence: pull on the effect", _effect_of(fit).unit))
    if len(strongest):
        from clusterwmw.plot._label_placement import label_points

        clusters = by_cluster.index
        prefix = "" if clusters.name is None else f"{clusters.name} "
        texts = [prefix + label_text(clusters[i]) for i in strongest]
        label_points(ax, np.column_stack((sizes, pulls)), strongest.tolist(), texts)
    return ax


def _effect_of(fit: Estimator) -> EffectDescription:
    """Describe what a fit estimates, which it has no public attribute for."""
    return describe_effect(fit._fitted().quantity)
