"""Variances of an effect, each a sum of cluster terms V_l, and their degrees of freedom."""

from typing import NamedTuple

import numpy as np

from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weighted_effect import Effect
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers


class Variance(NamedTuple):
    """A variance and its degrees of freedom, both (sample)."""

    value: Floats
    df: Floats


def leverage_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Sum the squared influences, each corrected for its cluster's leverage."""
    return sum_terms(ranking, effect.variance_terms() ** 2)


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
