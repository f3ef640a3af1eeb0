"""Dutta and Datta's (2016) statistic."""

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Effect, weighted_effect
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._typing import Floats


def dutta_datta(ranking: Ranking) -> tuple[Effect, Floats]:
    """Return the effect with clusters split evenly between groups, and its variance (sample)."""
    effect = weighted_effect(ranking, "split cluster", "between")
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1)
    terms = effect.influence + (effect.value - 0.5)[:, None] * effect.leverage
    deviations = present * (terms - (terms.sum(axis=-1) / n)[:, None])
    squares = snap_residuals(deviations, effect.leverage) ** 2
    return effect, squares.sum(axis=-1) * (n / (n - 1)) ** 2
