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
    """Return each block's shift, its cluster terms, their degrees of freedom, and the slope b.

    `numbers` has an entry for each level. The terms' squares sum to the variance, which is Welch's
    for single rows. With skewed values, a small group that missed the tail has both its mean and
    its variance too low, which the slope allows for.
    """
    shares = ranking.once(group_shares, unit, "between")
    starts = ranking.table.starts
    centred = numbers - ranking.at_levels(numbers[(starts[:-1] + starts[1:]) // 2])
    sums = shares.per_row * ranking.cell_sums(centred)
    means = sums.sum(axis=-1, keepdims=True)
    deviations = sums - shares.per_cell * means
    terms = np.diff(deviations / np.sqrt(1 - shares.per_cell), axis=0)[0]
    terms = snap_residuals(terms, (abs(sums) + shares.per_cell * abs(means)).sum(axis=0))
    shift = snap_residuals(means[1] - means[0], abs(means).sum(axis=0) / 1000)[:, 0]
    weighed = ranking.once(pair_weights, unit, "between")
    leverage = weighed.by_cluster / weighed.total[:, np.newaxis]
    df = design_df(ranking, leverage, weighed.effective_clusters)
    evident = _evident_skew(ranking, shares, centred, means)
    return shift, terms, df, _slope(ranking, shares, deviations, *evident)


def _evident_skew(
    ranking: Ranking, shares: Shares, centred: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return the share of the skew that is beyond its noise (block,), and s² (group, block, 1)."""
    spread, cubes = np.empty((2, *means.shape))
    for group in (0, 1):
        residuals = centred - ranking.at_levels(means[group])
        squares = ranking.level_weights(shares.per_row, group) * residuals**2
        spread[group] = ranking.segment_sums(squares)
        cubes[group] = ranking.segment_sums(squares * residuals)
    rows = 1 / shares.rows
    second, third = ((x * rows).sum(axis=0) / rows.sum(axis=0) for x in (spread, cubes))
    noise = 2 * np.sqrt(6 / rows.sum(axis=0)) * second**1.5
    # Symmetric values thus keep Welch's statistic.
    return (np.maximum(1 - ratio(noise, abs(third)), 0) * (third != 0))[:, 0], spread


def _slope(
    ranking: Ranking, shares: Shares, deviations: Floats, evident: Floats, spread: Floats
) -> Floats:
    """Return b (block,), given the weighted sums of the residuals (group, block, cluster)."""
    rho = cluster_correlation(ranking, shares, deviations, spread)
    inverse_sizes = (1 - rho) * shares.rows + rho * shares.clusters  # i_g
    scaled = deviations / inverse_sizes
    squares = scaled**2
    second, third = (x.sum(axis=-1).sum(axis=0) for x in (squares, squares * scaled))
    slope = ratio(third, second) * (inverse_sizes[1] - inverse_sizes[0])[:, 0]
    # The estimate's own skew cancels a third of the slope, as in Johnson's modified t.
    return np.asarray(2 / 3 * evident * slope)
