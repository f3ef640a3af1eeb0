"""Satterthwaite's degrees of freedom for a variance that is a sum over clusters.

A cluster's *kind* says which groups it holds: group 1 only, group 2 only, or both. The clusters of
one kind are taken to share a variance, as the rows of one group are in Welch's test. See "Notation"
and "The test and its interval" in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weighted_effect import Effect
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers

_N_KINDS = 4  # 0 for a cluster without weight, 1 or 2 for that group only, and 3 for both
_LEAST_DF = 0.001  # of a kind, when a whole group is one cluster


def design_df(
    ranking: Ranking, leverage: Floats, effective_clusters: Floats, terms: Floats | None = None
) -> Floats:
    """Return degrees of freedom (sample) that follow from the layout, and not from the values.

    A kind's variance is taken as proportional to the sum of its clusters' squared `leverage`
    (sample, cluster). Given the `terms` of the variance, it is the sum of their squares instead, as
    in Welch's test. `effective_clusters` (sample) are those of the smaller group.
    """
    squared_leverages = sum_by_kind(ranking, leverage**2)
    # How many equal clusters each kind is worth.
    effective_of_kind = ratio(sum_by_kind(ranking, leverage) ** 2, squared_leverages)
    variances = squared_leverages  # up to a common factor, which cancels
    if terms is not None:
        variances = sum_by_kind(ranking, terms**2)

    # A lone cluster of its kind counts as one degree of freedom, unless it is nearly a whole group.
    least_df = np.minimum(np.maximum(effective_clusters - 1, _LEAST_DF), 1)
    df_of_kind = np.maximum(effective_of_kind - 1, least_df[:, np.newaxis])
    return np.asarray(variances.sum(axis=-1) ** 2 / (variances**2 / df_of_kind).sum(axis=-1))


def sum_by_kind(ranking: Ranking, terms: Floats) -> Floats:
    """Sum `terms` (sample, cluster) over the clusters of each kind: (sample, kind)."""
    n_samples = len(terms)
    codes = ranking.once(_kind_codes)
    if len(codes) < n_samples:  # the samples share their layout
        codes = codes + _N_KINDS * np.arange(n_samples)[:, np.newaxis]
    sums = np.bincount(codes.ravel(), terms.ravel(), _N_KINDS * n_samples)
    return np.asarray(sums, np.float64).reshape(n_samples, _N_KINDS)


def cluster_kinds(ranking: Ranking) -> tuple[Integers, Floats]:
    """Return each cluster's code (sample, cluster), and the counts of the kinds (sample, kind).

    The code is the position of the cluster's kind in the flattened counts.
    """
    codes = ranking.once(_kind_codes)
    counts = np.bincount(codes.ravel(), minlength=_N_KINDS * len(codes))
    return codes, counts.astype(np.float64).reshape(-1, _N_KINDS)


def _kind_codes(ranking: Ranking) -> Integers:
    """Give each cluster (sample, cluster) a number for its sample and its kind together."""
    codes: Integers = ranking.present[0] + 2 * ranking.present[1]
    if len(codes) > 1:
        codes += _N_KINDS * np.arange(len(codes))[:, np.newaxis]
    return codes


# The published methods take their degrees of freedom from the estimated variances.


class Variance(NamedTuple):
    """A variance and its degrees of freedom, both (sample)."""

    value: Floats
    df: Floats


def leverage_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Sum the squared influences, each corrected for its cluster's leverage."""
    return sum_terms(ranking, effect.variance_terms() ** 2)


def sum_terms(ranking: Ranking, terms: Floats) -> Variance:
    """Add up the clusters' variances `terms` (sample, cluster), with a component for each kind."""
    _, n_of_kind = ranking.once(cluster_kinds)
    return satterthwaite(sum_by_kind(ranking, terms), n_of_kind)


def satterthwaite(components: Floats, n_terms: Floats) -> Variance:
    """Add up the components of a variance, each estimated from `n_terms` independent terms.

    Both are (sample, component). A variance of 0 has infinite degrees of freedom.
    """
    total = components.sum(axis=-1)
    shares = ratio(components, total[..., np.newaxis])
    inverse_df = (shares**2 / np.maximum(n_terms - 1, 1)).sum(axis=-1)
    df = np.divide(1, inverse_df, out=np.full(total.shape, np.inf), where=inverse_df > 0)
    return Variance(total, df)
