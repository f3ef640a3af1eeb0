"""The difference of two groups' weighted means."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import pair_weights
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.unseen import Shares, cluster_correlation, group_shares
from clusterwmw._statistics.variance import design_df
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats


def mean_shift(
    ranking: Ranking, unit: Unit, numbers: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a block's shift, its cluster terms, their degrees of freedom, and the slope b.

    `numbers` has an entry for each level. The terms' squares sum to the variance, which is Welch's
    for single rows. With skewed values, a small group that missed the tail has both its mean and
    its variance too low, which the slope allows for.
    """
    shares = ranking.once(group_shares, unit, "between")
    centred = numbers - numbers[len(numbers) // 2]
    sums = shares.per_row * ranking.cell_sums(centred)
    means = sums.sum(axis=-1, keepdims=True)
    deviations = sums - shares.per_cell * means
    terms = np.diff(deviations / np.sqrt(1 - shares.per_cell), axis=0)[0]
    terms = snap_residuals(terms, (abs(sums) + shares.per_cell * abs(means)).sum(axis=0))
    shift = snap_residuals(means[1] - means[0], abs(means).sum(axis=0) / 1000)[:, 0]
    weighed = ranking.once(pair_weights, unit, "between")
    leverage = weighed.by_cluster / weighed.total[:, np.newaxis]
    df = design_df(ranking, leverage, weighed.effective_clusters)
    skew = _slope(ranking, shares, centred - means[:, 0], deviations)
    return shift, terms, df, skew


def _slope(ranking: Ranking, shares: Shares, residuals: Floats, deviations: Floats) -> Floats:
    """Return b, given each group's residuals by level, and their weighted sums by cluster."""
    mass = np.array([ranking.level_weights(shares.per_row, group) for group in (0, 1)])
    squares, rows = mass * residuals**2, 1 / shares.rows.ravel()
    spread = squares.sum(axis=-1)
    # Only skew beyond its own noise counts, so that symmetric values keep Welch's statistic.
    second, third = (x @ rows / rows.sum() for x in (spread, (squares * residuals).sum(axis=-1)))
    evident = max(1 - float(ratio(2 * np.sqrt(6 / rows.sum()) * second**1.5, abs(third))), 0)
    rho = cluster_correlation(ranking, shares, deviations, spread.reshape(2, 1, 1))
    inverse_sizes = (1 - rho) * shares.rows + rho * shares.clusters  # i_g
    scaled = deviations / inverse_sizes
    slope = ratio((scaled**3).sum(), (scaled**2).sum()) * np.diff(inverse_sizes.ravel())
    # The estimate's own skew cancels a third of the slope, as in Johnson's modified t.
    return np.asarray(2 / 3 * evident * bool(third) * slope)
