"""Datta and Satten's rank-sum (2005) and signed-rank (2008) statistics."""

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.weights import placement_sums, row_weights
from clusterwmw._typing import Floats


def rank_sum_scores(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the centred rank sums S_k (group, sample), and terms R_kl (group, sample, cluster)."""
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1, keepdims=True)
    shares, ranks, pooled = _cluster_means(ranking)
    total_shares = shares.sum(axis=-1, keepdims=True)
    scores = (ranks - (n + 1) * shares / 2).sum(axis=-1)
    terms = present * (
        (n - 1) * pooled
        - (total_shares - shares) * pooled.sum(axis=0)
        - (n * shares - total_shares) / 2
    )
    scale = n * shares + total_shares
    return snap_residuals(scores, n[:, 0], axis=0), snap_residuals(terms, scale, axis=(0, 2))


def signed_rank_score(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return T and its variance (sample), from absolute values grouped by sign: −, 0 and +."""
    n = (ranking.cluster_sizes > 0).sum(axis=-1, keepdims=True)
    shares, ranks, pooled = _cluster_means(ranking)
    terms = shares[2] - shares[0] + (n - 1) * (pooled[2] - pooled[0])
    score = snap_residuals((ranks[2] - ranks[0]).sum(axis=-1, keepdims=True), n)
    return score[:, 0], (snap_residuals(terms, n) ** 2).sum(axis=-1)


def _cluster_means(ranking: Ranking) -> tuple[Floats, Floats, Floats]:
    """Sum 1, 1 + Σ_{j≠i} F_j(x) and F(x), over the cluster's size: (group, sample, cluster)."""
    per_row, shares, _ = ranking.once(row_weights, "cluster")
    ranks = ranking.sizes + placement_sums(ranking, "cluster", None)
    for group, of_group in enumerate(ranks):
        of_group -= ranking.own_sums(group) * per_row[group]
    pooled = placement_sums(ranking, "row", None) / ranking.cluster_sizes.sum(-1, keepdims=True)
    return shares, ranks * per_row, pooled * per_row
