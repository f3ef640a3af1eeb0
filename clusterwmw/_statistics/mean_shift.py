"""The difference of two groups' weighted means."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import pair_weights
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.variance import Variance, design_df
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats


def mean_shift(ranking: Ranking, unit: Unit, numbers: Floats) -> tuple[Floats, Variance, Floats]:
    """Return the shift, its variance (Welch's for single rows), and the skewness of the estimate.

    `numbers` has an entry for each level.
    """
    per_row, per_cell, totals = ranking.once(row_weights, unit)
    centred, shares = numbers - numbers[len(numbers) // 2], per_cell / totals
    sums = per_row / totals * ranking.cell_sums(centred)
    means = sums.sum(axis=-1, keepdims=True)
    terms = (sums - shares * means) / np.sqrt(1 - shares)
    scale = (abs(sums) + shares * abs(means)).sum(axis=0)
    terms = snap_residuals(terms[1] - terms[0], scale)
    shift = snap_residuals(means[1] - means[0], abs(means).sum(axis=0) / 1000)[:, 0]
    weighed = ranking.once(pair_weights, unit, "between")
    leverage = weighed.by_cluster / weighed.total[:, np.newaxis]
    df = design_df(ranking, leverage, weighed.effective_clusters)
    variance = (terms**2).sum(axis=-1)
    skewness = ((terms / np.sqrt(variance + (variance == 0))[:, np.newaxis]) ** 3).sum(axis=-1)
    return shift, Variance(variance, df), skewness
