"""Variances of an effect, each a sum of cluster terms V_l, and their degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect, ics_effect
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.weights import own_cluster_sums, placement_sums
from clusterwmw._typing import Floats, Integers


class Variance(NamedTuple):
    """A variance and its degrees of freedom."""

    value: float
    df: float


def hajek_variance(ranking: Ranking) -> Variance:
    """Compute the paper's variance of p̃."""
    effect = ics_effect(ranking)
    sizes = ranking.cluster_sizes
    share = ranking.sizes[1] / sizes
    other_shares = share.sum() - share
    in_group2 = ranking.once(placement_sums, "cell", 1).sum(axis=0) / np.count_nonzero(share)
    in_others = (
        ranking.once(placement_sums, "cluster", 0)[1]
        + ranking.once(placement_sums, "cluster", 1)[1]
        - own_cluster_sums(ranking, 1)
    )
    observed = (other_shares * in_group2 - in_others) / sizes
    mean_placement = (1 - share) * effect.value + share / 2
    expected = (1 - mean_placement) * other_shares - share * (mean_placement.sum() - mean_placement)
    residuals = snap_residuals(observed - expected, other_shares + share * len(sizes))
    return sum_terms(ranking, (residuals / effect.pair_weight) ** 2)


def leverage_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Sum the squared influences, each corrected for its cluster's leverage."""
    return sum_terms(ranking, effect.adjusted_influence() ** 2)


def ckh_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Compute the variance of Cui, Konietschke and Harrar."""
    kinds, n_of_kind = ranking.once(_cluster_kinds)
    correction = n_of_kind / np.maximum(n_of_kind - 1, 1)
    return sum_terms(ranking, effect.influence**2 * correction[kinds])


def sum_terms(ranking: Ranking, terms: Floats) -> Variance:
    """Add up cluster terms, pooling each kind of cluster for the degrees of freedom."""
    kinds, n_of_kind = ranking.once(_cluster_kinds)
    return satterthwaite(np.asarray(np.bincount(kinds, terms, minlength=4), np.float64), n_of_kind)


def satterthwaite(parts: Floats, n_terms: Floats) -> Variance:
    """Combine parts of a variance, each estimated from `n_terms` independent terms."""
    total = float(parts.sum())
    if total == 0:
        return Variance(0.0, math.inf)
    return Variance(total, 1 / float(((parts / total) ** 2 / np.maximum(n_terms - 1, 1)).sum()))


def _cluster_kinds(ranking: Ranking) -> tuple[Integers, Floats]:
    """Code each cluster as 1 (group 1 only), 2 (group 2 only) or 3 (both), and count them."""
    kinds = (ranking.sizes[0] > 0) + 2 * (ranking.sizes[1] > 0)
    return kinds, np.bincount(kinds, minlength=4).astype(np.float64)
