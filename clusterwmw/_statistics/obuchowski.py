"""Obuchowski's (1997) variance of a clustered AUC, in which every row counts equally."""

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.weights import centred_sums
from clusterwmw._typing import Floats


def group_influences(ranking: Ranking, effect: Effect) -> Floats:
    """Split each cluster's influence between its two groups' rows: (group, sample, cluster)."""
    leads = [-ranking.once(centred_sums, "row", 1)[0], ranking.once(centred_sums, "row", 0)[1]]
    pairs = ranking.sizes * ranking.sizes.sum(axis=-1, keepdims=True)[::-1]
    residuals = snap_residuals(leads - (effect.value - 0.5)[:, np.newaxis] * pairs, pairs, (0, 2))
    return np.asarray(residuals / effect.pair_weight[:, np.newaxis])


def obuchowski_variance(ranking: Ranking, influences: Floats) -> Floats:
    """Sum the squares and products of those, or of two scores' differences in them: (sample)."""
    holding, n = ranking.present.sum(axis=-1), ranking.present.any(axis=0).sum(axis=-1)
    # As a sum of squares and a remainder that is not negative, it is zero where it should be.
    whole = snap_residuals(influences.sum(axis=0), abs(influences).sum(axis=0))
    remainder = (holding / (holding - 1) - n / (n - 1)) * (influences**2).sum(axis=-1)
    return np.asarray(n / (n - 1) * (whole**2).sum(axis=-1) + remainder.sum(axis=0))
