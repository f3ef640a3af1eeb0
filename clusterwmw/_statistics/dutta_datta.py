"""Dutta and Datta's (2016) statistic."""

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect, weighted_effect
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._typing import Floats


def dutta_datta(ranking: Ranking) -> tuple[Effect, Floats]:
    """Return the effect with each cluster split evenly between its groups, and its variance."""
    effect, present = (
        weighted_effect(ranking, "split cluster", "between"),
        ranking.cluster_sizes > 0,
    )
    n = present.sum(axis=-1)
    terms = effect.influence + (effect.value - 0.5)[:, None] * effect.leverage
    deviations = present * (terms - (terms.sum(axis=-1) / n)[:, None])
    squares = snap_residuals(deviations, effect.leverage) ** 2
    return effect, squares.sum(axis=-1) * (n / (n - 1)) ** 2
