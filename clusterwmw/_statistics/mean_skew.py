"""Allow for the tail of a skewed outcome, which a small group happened not to show."""

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.unseen import Shares, cluster_correlation
from clusterwmw._typing import Floats


def central_moments(
    ranking: Ranking, shares: Shares, numbers: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return the second and third moments about `means`; all are (group, sample, stratum)."""
    spread, cubes = np.empty((2, *means.shape))
    for group in (0, 1):
        residuals = numbers - ranking.at_levels(means[group])
        squares = ranking.level_weights(shares.per_row, group) * residuals**2
        spread[group] = ranking.segment_sums(squares)
        cubes[group] = ranking.segment_sums(squares * residuals)
    return spread, cubes


def mean_slope(
    ranking: Ranking,
    shares: Shares,
    strata: Floats,
    deviations: Floats,
    moments: tuple[Floats, Floats],
) -> Floats:
    """Return b (sample), given the strata's weights and the deviations (group, sample, part)."""
    parts, rho = ranking.parts, cluster_correlation(ranking, shares, deviations, moments[0])
    by_stratum = (1 - rho) * shares.rows + rho * shares.clusters
    inverse_sizes = over_strata(strata**2 * by_stratum)  # i_g
    scaled = parts.by_cluster(parts.from_strata(strata) * deviations) / inverse_sizes[..., None]
    squares = scaled**2
    second, third = (x.sum(axis=-1).sum(axis=0) for x in (squares, squares * scaled))
    slope = ratio(third, second) * (inverse_sizes[1] - inverse_sizes[0])
    # The estimate's own skew cancels a third of the slope, as in Johnson's modified t.
    return np.asarray(2 / 3 * _evident_share(shares, strata, moments) * slope)


def _evident_share(shares: Shares, strata: Floats, moments: tuple[Floats, Floats]) -> Floats:
    """Return the share of the skew that is beyond its noise (sample)."""
    rows = 1 / over_strata(strata**2 * shares.rows)
    second, third = ((over_strata(strata * x) * rows).sum(axis=0) / rows.sum(0) for x in moments)
    noise = 2 * np.sqrt(6 / rows.sum(axis=0)) * second**1.5
    # Symmetric values thus keep Welch's statistic.
    return np.asarray(np.maximum(1 - ratio(noise, abs(third)), 0) * (third != 0))
