"""Datta and Satten's rank-sum (2005) and signed-rank (2008) statistics."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.weights import own_cluster_sums, placement_sums
from clusterwmw._typing import Floats


def rank_sum_scores(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return each group's centred rank sum S_k, and its cluster terms R_kl."""
    n = ranking.n_clusters
    shares, ranks, pooled = _cluster_means(ranking)
    total_shares = shares.sum(axis=1, keepdims=True)
    scores = (ranks - (n + 1) * shares / 2).sum(axis=1)
    terms = (
        (n - 1) * pooled
        - (total_shares - shares) * pooled.sum(axis=0)
        - (n * shares - total_shares) / 2
    )
    return snap_residuals(scores, n), snap_residuals(terms, n * shares + total_shares)


def signed_rank_score(ranking: Ranking) -> tuple[float, float]:
    """Return T and its variance, from absolute values grouped as negative, zero and positive."""
    n = ranking.n_clusters
    shares, ranks, pooled = _cluster_means(ranking)
    terms = shares[2] - shares[0] + (n - 1) * (pooled[2] - pooled[0])
    score = snap_residuals(np.sum(ranks[2] - ranks[0], keepdims=True), n)
    return float(score[0]), float(np.sum(snap_residuals(terms, n) ** 2))


def _cluster_means(ranking: Ranking) -> tuple[Floats, Floats, Floats]:
    """Sum 1, 1 + Σ_{j≠i} F_j(x) and F(x) over each cell, and divide by the cluster's size."""
    sizes = ranking.cluster_sizes
    own = np.array([own_cluster_sums(ranking, group) for group in range(ranking.n_groups)])
    ranks = ranking.sizes + placement_sums(ranking, "cluster", None) - own
    pooled = placement_sums(ranking, "row", None) / sizes.sum()
    return ranking.sizes / sizes, ranks / sizes, pooled / sizes
