"""Brunner and Munzel's variance, and Fligner and Policello's, for independent rows."""

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import snap_effect
from clusterwmw._statistics.variance import Variance, satterthwaite
from clusterwmw._statistics.weights import place
from clusterwmw._typing import Floats

_ROUNDING = 1e-20


def placement_scatter(ranking: Ranking) -> tuple[Floats, Floats, Floats]:
    """Return the effect (sample), and the rows and their placements' mean square (sample, group)."""
    rows, placed = ranking.sizes[..., 0], (place(ranking, "row", 0), place(ranking, "row", 1))
    means, scatter = np.empty((2, 2, ranking.n_samples))
    for group, other in ((0, 1), (1, 0)):
        mass, centred = placed[group].weights, placed[other].centred
        means[group] = ranking.segment_sums(mass * centred)[:, 0] / rows[group]
        deviations = centred - ranking.at_levels(means[group, :, np.newaxis])
        squares = ranking.segment_sums(mass * deviations**2)[:, 0]
        scatter[group] = squares / rows[group] / rows[other] ** 2
    effect = snap_effect((means[1] + rows[0] / 2) / rows[0])
    return effect, rows.T, np.where(scatter > _ROUNDING, scatter, 0.0).T


def brunner_munzel(ranking: Ranking) -> tuple[Floats, Variance]:
    """Estimate the effect (sample) from each group's placements in the other."""
    effect, rows, scatter = ranking.once(placement_scatter)
    return effect, satterthwaite(scatter / (rows - 1), rows)


def fligner_policello(ranking: Ranking) -> tuple[Floats, Variance]:
    """Estimate the same effect. Values that are all tied have no variance."""
    effect, rows, scatter = ranking.once(placement_scatter)
    squares = (scatter / rows).sum(axis=-1)
    variance = squares + (squares > 0) * effect * (1 - effect) / rows.prod(axis=-1)
    return effect, Variance(variance, np.full(1, np.inf))
