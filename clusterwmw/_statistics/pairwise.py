"""Effects for several pairs of groups, and their joint covariance."""

from collections.abc import Sequence

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect, ics_effect
from clusterwmw._statistics.variance import Variance, leverage_variance
from clusterwmw._typing import Floats


def pairwise_effects(
    ranking: Ranking, pairs: Sequence[tuple[int, int]]
) -> tuple[list[tuple[Effect, Variance]], Floats]:
    """Fit each pair on its own rows. Pairs covary through the clusters that they share."""
    fits, influences = [], np.zeros((len(pairs), ranking.n_clusters))
    for row, (first, second) in zip(influences, pairs, strict=True):
        pair = ranking.pair(first, second)
        effect = ics_effect(pair)
        fits.append((effect, leverage_variance(pair, effect)))
        row[ranking.sizes[first] + ranking.sizes[second] > 0] = effect.adjusted_influence()
    return fits, influences @ influences.T
