"""The Brunner-Munzel effect and variance, for independent rows."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import snap_effect, snap_residuals
from clusterwmw._statistics.variance import Variance, satterthwaite
from clusterwmw._statistics.weights import row_weights


def brunner_munzel(ranking: Ranking) -> tuple[float, Variance]:
    """Estimate the effect from each group's placements in the other."""
    weights, totals = row_weights(ranking, "row"), ranking.sizes.sum(axis=1)
    means, parts = np.empty(2), np.empty(2)
    for group in range(2):
        _, levels, counts = ranking.entries(group)
        placed = ranking.placements(weights, 1 - group).take(levels) / totals[1 - group]
        means[group] = np.sum(counts * placed) / totals[group]
        deviations = snap_residuals(placed - means[group], 1.0)
        parts[group] = np.sum(counts * deviations**2) / (totals[group] - 1) / totals[group]
    return snap_effect(float(means[1])), satterthwaite(parts, totals)
