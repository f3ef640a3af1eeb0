"""Allow for what a small group happened not to show, from the skew of the pooled sample."""

from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats

ROUNDING = 1e-10


class Shares(NamedTuple):
    """Weights as shares of their group in their stratum. They follow from the layout alone."""

    inverse: Floats  # (group, sample, stratum): one over the group's weight
    per_row: Floats  # (group, sample, part): u
    per_cell: Floats  # (group, sample, part): U_gl
    rows: Floats  # (group, sample, stratum): R_g, the sum of the rows' squared shares
    clusters: Floats  # (group, sample, stratum): C_g, the same of the cells
    strata: Floats  # (sample, stratum): π_s, the share of the pairs
    pooled: Floats  # (group, sample, cluster): U_gl over all strata
    pooled_clusters: Floats  # (group, sample): C_g over all strata


class Moments(NamedTuple):
    """Moments of the ranks."""

    deviations: Floats  # (group, sample, part): Z_gl, the cell's sum about its group's mean
    spread: Floats  # (group, sample, stratum): s_g²
    second: Floats  # (sample, stratum): μ2
    third: Floats  # (sample, stratum): μ3


def group_shares(ranking: Ranking, unit: Unit, pairs: Pairs) -> Shares:
    """Turn the row weights into shares."""
    parts, weights = ranking.parts, ranking.once(row_weights, unit)
    weighed = ranking.once(pair_weights, unit, pairs)
    inverse = ratio(1.0, weights.per_stratum)
    per_row = weights.per_row * parts.from_strata(inverse)
    per_cell = per_row * ranking.tally.totals
    strata = parts.by_stratum(weighed.by_part) / (2 * weighed.total[:, np.newaxis])
    pooled = parts.by_cluster(parts.from_strata(strata) * per_cell)
    rows = parts.by_stratum(per_row**2 * ranking.tally.squares)
    clusters, concentration = parts.by_stratum(per_cell**2), (pooled**2).sum(axis=-1)
    return Shares(inverse, per_row, per_cell, rows, clusters, strata, pooled, concentration)


def cluster_correlation(
    ranking: Ranking, shares: Shares, deviations: Floats, spread: Floats
) -> Floats:
    """Return ρ (sample, 1), the correlation inside clusters, from these two fields of `Moments`."""
    parts, rest = ranking.parts, 1 - shares.per_cell
    weight = shares.strata**2 * (parts.by_stratum(np.sign(shares.per_cell)) > 1)
    seen = parts.by_stratum(deviations**2 * (1 / np.where(rest > 0, rest, np.inf)))
    room = shares.clusters - shares.rows
    room *= room > ROUNDING * shares.clusters
    excess = over_strata((weight * (seen - spread * shares.rows)).sum(axis=0))
    most = over_strata((weight * spread * room).sum(axis=0))
    share = np.divide(excess, most, out=np.ones(excess.shape), where=most > 0)
    return np.asarray(np.minimum(np.maximum(share, 0), 1))[:, np.newaxis]


def unseen_variance(skew: Floats | float, step: Floats | float) -> Floats:
    """Return what unseen events add to the variance, a `step` away from the estimate."""
    return np.asarray(np.maximum(skew * step, 0))


def variance_slope(shares: Shares, moments: Moments, correlation: Floats) -> Floats:
    """Return b (sample), the slope that ties give the variance, for events that a group missed."""
    inverse_sizes = (1 - correlation) * shares.rows + correlation * shares.clusters
    of_group1, of_group2 = inverse_sizes[0], inverse_sizes[1]
    third, second = shares.strata**2 * moments.third, shares.strata * moments.second
    top = over_strata(shares.strata * third * (of_group2**2 - of_group1**2))
    return ratio(top, over_strata(shares.strata * second * (of_group1 + of_group2)))
