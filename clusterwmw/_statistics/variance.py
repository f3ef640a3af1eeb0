"""Variances of an effect, each a sum of cluster terms V_l, and their degrees of freedom."""

from typing import NamedTuple

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect, ics_effect
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.weights import centred_sums, row_weights
from clusterwmw._typing import Floats, Integers


class Variance(NamedTuple):
    """A variance and its degrees of freedom, for each block."""

    value: Floats
    df: Floats


def hajek_variance(ranking: Ranking) -> Variance:
    """Compute the paper's variance of p̃. Every placement is taken less its value under ties."""
    effect, weights = ics_effect(ranking), ranking.once(row_weights, "cluster")
    (share1, share), (total1, total) = weights.per_cell, weights.per_stratum
    other_shares = total - share
    holding = ranking.present[1].sum(axis=-1, keepdims=True)
    in_group2 = ranking.once(centred_sums, "cell", 1).sum(axis=0) / holding
    own = (ranking.within(0, 1) - ranking.sizes[0] * ranking.sizes[1] / 2) * weights.per_row[0]
    in_others = (
        ranking.once(centred_sums, "cluster", 0)[1]
        + ranking.once(centred_sums, "cluster", 1)[1]
        - own
    )
    observed = (other_shares * in_group2 - in_others) * weights.per_row[0]
    pairs = share1 * other_shares + share * (total1 - share1)
    residuals = observed + (effect.value - 0.5)[:, np.newaxis] * pairs
    residuals = snap_residuals(residuals, other_shares + share * (total1 + total))
    return sum_terms(ranking, (residuals / effect.pair_weight[:, np.newaxis]) ** 2)


def leverage_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Sum the squared influences, each corrected for its cluster's leverage."""
    return sum_terms(ranking, effect.adjusted_influence() ** 2)


def ckh_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Compute the variance of Cui, Konietschke and Harrar."""
    kinds, n_of_kind = ranking.once(cluster_kinds)
    correction = n_of_kind / np.maximum(n_of_kind - 1, 1)
    return sum_terms(ranking, effect.influence**2 * correction.take(kinds))


def sum_terms(ranking: Ranking, terms: Floats) -> Variance:
    """Add up cluster terms, pooling each kind of cluster for the degrees of freedom."""
    return satterthwaite(sum_by_kind(ranking, terms), ranking.once(cluster_kinds)[1])


def satterthwaite(parts: Floats, n_terms: Floats) -> Variance:
    """Combine parts of a variance (last axis), each estimated from `n_terms` independent terms."""
    total = parts.sum(axis=-1)
    spread = (ratio(parts, total[..., np.newaxis]) ** 2 / np.maximum(n_terms - 1, 1)).sum(axis=-1)
    return Variance(total, np.divide(1, spread, out=np.full(total.shape, np.inf), where=spread > 0))


def design_df(ranking: Ranking, leverage: Floats, effective_clusters: Floats) -> Floats:
    """Count degrees of freedom from the leverages, so that they do not depend on the values.

    A lone cluster of its kind costs little, unless a whole group is nearly one cluster.
    """
    squares = sum_by_kind(ranking, leverage**2)
    n_of_kind = ratio(sum_by_kind(ranking, leverage) ** 2, squares)
    floor = np.clip(effective_clusters - 1, 0.001, 1)[:, np.newaxis]
    spread = (squares**2 / np.maximum(n_of_kind - 1, floor)).sum(axis=-1)
    return np.asarray(squares.sum(axis=-1) ** 2 / spread)


def sum_by_kind(ranking: Ranking, terms: Floats) -> Floats:
    """Sum each block's terms over each kind of cluster."""
    kinds, n_blocks = ranking.once(cluster_kinds)[0], len(terms)
    if len(kinds) < n_blocks:
        kinds = kinds + 4 * np.arange(n_blocks)[:, np.newaxis]
    sums = np.bincount(kinds.ravel(), terms.ravel(), 4 * n_blocks)
    return np.asarray(sums, np.float64).reshape(n_blocks, 4)


def cluster_kinds(ranking: Ranking) -> tuple[Integers, Floats]:
    """Code clusters as 4 × block + 0 (absent), 1, 2 (that group only) or 3 (both); count them."""
    first, second = ranking.present
    kinds = first + 2 * second
    if len(kinds) > 1:
        kinds += 4 * np.arange(len(kinds))[:, np.newaxis]
    counts = np.bincount(kinds.ravel(), minlength=4 * len(kinds))
    return kinds, counts.astype(np.float64).reshape(-1, 4)
