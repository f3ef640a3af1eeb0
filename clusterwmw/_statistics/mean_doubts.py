"""Signs that the t interval of a mean shift, or of a ratio of means, is too narrow."""

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import pair_weights
from clusterwmw._statistics.mean_skew import central_moments
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.unseen import group_shares
from clusterwmw._statistics.variance import design_df, sum_by_kind
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats


def welch_share(ranking: Ranking, unit: Unit, terms: Floats) -> Floats:
    """Return Welch's degrees of freedom as a share of the layout's (sample); NaN without terms.

    It is 1 where clusters that hold both groups prevail, since their terms mix the two spreads.
    """
    leverage = ranking.once(pair_weights, unit, "between").by_cluster
    by_kind = sum_by_kind(ranking, leverage)
    if (mixed := by_kind[:, 3] > by_kind.sum(axis=-1) / 2).all():
        return np.ones(len(terms))
    leverage = _unit_length(leverage)
    effective = 1 / ranking.once(group_shares, unit, "between").pooled_clusters.max(axis=0)
    with np.errstate(invalid="ignore"):
        welch = design_df(ranking, leverage, effective, _unit_length(terms)[:, : leverage.shape[1]])
    return np.where(mixed, 1, welch / design_df(ranking, leverage, effective))


def skew_of_sum(terms: Floats) -> Floats:
    """Return the skewness (sample) of a sum of independent terms like these."""
    scaled = _unit_length(terms)
    return np.asarray((scaled**2 * scaled).sum(axis=-1))


def effective_terms(terms: Floats) -> Floats:
    """Count the equal terms (sample) that a variance is worth: a third, if they are normal."""
    return ratio(np.ones(len(terms)), (np.square(_unit_length(terms) ** 2)).sum(axis=-1))


def skew_from_rows(ranking: Ranking, unit: Unit, numbers: Floats) -> Floats:
    """Return the skewness (sample) of a shift inside clusters, if its rows were all alike.

    It comes from the group with the fewer rows, but the tail may show only in the other.
    """
    shares = ranking.once(group_shares, unit, "within")
    strata, sums = shares.strata, shares.per_row * ranking.cell_sums(numbers)
    own = ranking.parts.by_stratum(sums)
    overall = np.broadcast_to(over_strata(strata * own)[..., np.newaxis], own.shape)
    moments = central_moments(ranking, shares, numbers, overall)
    squares, cubes = (over_strata(strata ** (k + 1) * shares.rows**k) for k in (1, 2))
    second, third = ((over_strata(strata * x) / squares).sum(axis=0) for x in moments)
    of_rows = ratio(third * np.sqrt((1 / squares).sum(axis=0)), second**1.5)
    return np.asarray(of_rows * (cubes[1] - cubes[0]) / squares.sum(axis=0) ** 1.5)


def _unit_length(terms: Floats) -> Floats:
    return ratio(terms, np.sqrt((terms**2).sum(axis=-1, keepdims=True)))
