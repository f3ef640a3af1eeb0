"""Dutta and Datta's (2016) statistic."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect, weighted_effect
from clusterwmw._statistics.rounding import snap_residuals


def dutta_datta(ranking: Ranking) -> tuple[Effect, float]:
    """Return the effect with each cluster split evenly between its groups, and its variance."""
    effect, n = weighted_effect(ranking, "split cluster", True), ranking.n_clusters
    terms = effect.influence + (effect.value - 0.5) * effect.leverage
    deviations = snap_residuals(terms - terms.mean(), effect.leverage)
    return effect, float(np.sum(deviations**2)) * (n / (n - 1)) ** 2
