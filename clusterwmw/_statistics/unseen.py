"""Allow for what a small group happened not to show, from the skew of the pooled sample."""

from typing import NamedTuple

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats

ROUNDING = 1e-10


class Shares(NamedTuple):
    """What follows from the layout alone."""

    inverse: Floats  # by stratum: one over each group's weight
    per_row: Floats  # u
    per_cell: Floats  # U_gl
    rows: Floats  # R_g, by stratum
    clusters: Floats  # C_g, by stratum
    strata: Floats  # π_s
    pooled: Floats  # U_gl over all strata, by cluster
    pooled_clusters: Floats  # C_g over all strata


class Moments(NamedTuple):
    """Moments of the pooled ranks, by stratum."""

    cell_sums: Floats  # Z_gl, by part
    spread: Floats  # s_g²
    second: Floats  # μ2
    third: Floats  # μ3


def group_shares(ranking: Ranking, unit: Unit, pairs: Pairs) -> Shares:
    parts, weights = ranking.parts, ranking.once(row_weights, unit)
    weighed = ranking.once(pair_weights, unit, pairs)
    inverse = ratio(1.0, weights.per_stratum)
    per_row = weights.per_row * parts.from_strata(inverse)
    per_cell = per_row * ranking.tally.totals
    strata = parts.by_stratum(weighed.by_part) / (2 * weighed.total[:, np.newaxis])
    pooled = parts.by_cluster(parts.from_strata(strata) * per_cell)
    rows, clusters = (
        parts.by_stratum(x) for x in (per_row**2 * ranking.tally.squares, per_cell**2)
    )
    concentration = (pooled**2).sum(axis=-1)
    return Shares(inverse, per_row, per_cell, rows, clusters, strata, pooled, concentration)


def cluster_correlation(
    ranking: Ranking, shares: Shares, cell_sums: Floats, spread: Floats
) -> Floats:
    """Return ρ, the correlation inside clusters, from Z_gl and s_g²."""
    parts, rest = ranking.parts, 1 - shares.per_cell
    weight = shares.strata**2 * (parts.by_stratum(1.0 * (shares.per_cell > 0)) > 1)
    seen = parts.by_stratum(cell_sums**2 * ratio(1.0, rest * (rest > 0)))
    room = shares.clusters - shares.rows
    room *= room > ROUNDING * shares.clusters
    top = (weight * (seen - spread * shares.rows)).sum(axis=0).sum(axis=-1)
    bottom = (weight * spread * room).sum(axis=0).sum(axis=-1)
    return np.where(bottom > 0, np.clip(ratio(top, bottom), 0, 1), 1.0)[:, np.newaxis]


def unseen_variance(skew: Floats | float, step: Floats | float) -> Floats:
    """Return what unseen events add to the variance, a `step` away from the estimate."""
    return np.asarray(np.maximum(skew * step, 0))


def variance_slope(shares: Shares, moments: Moments, correlation: Floats) -> Floats:
    """Return b, the slope that ties give the variance, for events that a small group missed."""
    first, second = (1 - correlation) * shares.rows + correlation * shares.clusters
    third, spread = shares.strata**2 * moments.third, shares.strata * moments.second
    top = (shares.strata * third * (second**2 - first**2)).sum(axis=-1)
    return ratio(top, (shares.strata * spread * (first + second)).sum(axis=-1))
