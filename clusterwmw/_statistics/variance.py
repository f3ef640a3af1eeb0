"""Variances of an effect, each a sum of cluster terms V_l, and their degrees of freedom."""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Effect, ics_effect
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.weights import centred_sums, row_weights
from clusterwmw._typing import Floats, Integers


class Variance(NamedTuple):
    """A variance and its degrees of freedom, both (sample)."""

    value: Floats
    df: Floats


def hajek_variance(ranking: Ranking) -> Variance:
    """Compute the paper's variance of p̃. Every placement is taken less its value under ties."""
    effect, weights = ics_effect(ranking), ranking.once(row_weights, "cluster")
    per_row, shares, totals = weights.per_row[0], weights.per_cell, weights.per_stratum
    # These are (sample, cluster). `elsewhere` is group 2's weight in the other clusters.
    elsewhere, holding = totals[1] - shares[1], ranking.present[1].sum(axis=-1, keepdims=True)
    in_group2 = ranking.once(centred_sums, "cell", 1).sum(axis=0) / holding
    own = (ranking.within(0, 1) - ranking.sizes[0] * ranking.sizes[1] / 2) * per_row
    among = [ranking.once(centred_sums, "cluster", group)[1] for group in (0, 1)]
    observed = (elsewhere * in_group2 - (among[0] + among[1] - own)) * per_row
    pairs = shares[0] * elsewhere + shares[1] * (totals[0] - shares[0])
    residuals = observed + (effect.value - 0.5)[:, np.newaxis] * pairs
    residuals = snap_residuals(residuals, elsewhere + shares[1] * (totals[0] + totals[1]))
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
    """Add up `terms` (sample, cluster), pooling each kind of cluster for the degrees of freedom."""
    return satterthwaite(sum_by_kind(ranking, terms), ranking.once(cluster_kinds)[1])


def satterthwaite(pieces: Floats, n_terms: Floats) -> Variance:
    """Add up a variance's `pieces`, each from `n_terms` independent terms; both (sample, piece)."""
    total = pieces.sum(axis=-1)
    spread = (ratio(pieces, total[..., np.newaxis]) ** 2 / np.maximum(n_terms - 1, 1)).sum(axis=-1)
    return Variance(total, np.divide(1, spread, out=np.full(total.shape, np.inf), where=spread > 0))


def design_df(
    ranking: Ranking, leverage: Floats, effective_clusters: Floats, terms: Floats | None = None
) -> Floats:
    """Count degrees of freedom (sample) from `leverage` (sample, cluster), and not from the values.

    A lone cluster of its kind costs little, unless a whole group is nearly one cluster. Given the
    clusters' `terms`, the kinds count by their variances instead, as in Welch's test.
    """
    squares = sum_by_kind(ranking, leverage**2)
    n_of_kind = ratio(sum_by_kind(ranking, leverage) ** 2, squares)
    floor = np.minimum(np.maximum(effective_clusters - 1, 0.001), 1)[:, np.newaxis]
    if terms is not None:
        squares = sum_by_kind(ranking, terms**2)
    spread = (squares**2 / np.maximum(n_of_kind - 1, floor)).sum(axis=-1)
    return np.asarray(squares.sum(axis=-1) ** 2 / spread)


def sum_by_kind(ranking: Ranking, terms: Floats) -> Floats:
    """Sum `terms` (sample, cluster) over each kind of cluster: (sample, kind)."""
    kinds, n_samples = ranking.once(cluster_kinds)[0], len(terms)
    if len(kinds) < n_samples:
        kinds = kinds + 4 * np.arange(n_samples)[:, np.newaxis]
    sums = np.bincount(kinds.ravel(), terms.ravel(), 4 * n_samples)
    return np.asarray(sums, np.float64).reshape(n_samples, 4)


def cluster_kinds(ranking: Ranking) -> tuple[Integers, Floats]:
    """Return each cluster's kind plus 4 × sample (sample, cluster), and their counts (sample, kind).

    The kinds are 0 (absent), 1 or 2 (that group only), and 3 (both).
    """
    kinds = ranking.present[0] + 2 * ranking.present[1]
    if len(kinds) > 1:
        kinds += 4 * np.arange(len(kinds))[:, np.newaxis]
    counts = np.bincount(kinds.ravel(), minlength=4 * len(kinds))
    return kinds, counts.astype(np.float64).reshape(-1, 4)
