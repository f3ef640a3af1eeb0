"""The ROC curve, with the covariance of its two rates at every threshold."""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Pool, Ranking
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Array, Floats


class Curve(NamedTuple):
    """One sample's curve, from a threshold above all scores down to the lowest. Group 1 is first."""

    rates: Floats  # (group, threshold): the share at or above it
    variances: Floats  # (group, threshold)
    covariance: Floats  # (threshold)
    concentration: Floats  # (group, 1): C_g, one over the effective clusters


def roc(ranking: Ranking, unit: Unit) -> Curve:
    """Trace the curve. Each sum over clusters is updated as a row passes the threshold."""
    per_row, per_cell, totals = ranking.once(row_weights, unit)
    per_row, shares = per_row / totals, per_cell / totals
    n_levels, entries = len(ranking.table.values), [ranking.listing(g).entries() for g in (0, 1)]
    stretch = 1 / np.sqrt(1 - shares)

    def above(weights: Floats, group: int) -> Floats:
        return _from_the_top(ranking.level_weights(weights, group))

    rates = np.array([above(per_row, group) for group in (0, 1)])
    rates /= rates[:, -1:]

    def half_product(own: int, other: int) -> Floats:
        """With the same for `other` and `own`, Σ_l of the product of their residuals in l."""
        both = stretch[own] * stretch[other]
        clusters, levels, mass, _ = entries[own]
        higher = ranking.tally.totals[other, 0].take(clusters)
        higher -= Pool(entries[other], n_levels).place(entries[own])
        steps = (both * per_row[own] * per_row[other])[0].take(clusters) * mass * higher
        return np.asarray(
            _from_the_top(np.bincount(levels, steps, n_levels))
            - rates[other] * above(per_row * both * shares[other], own)
            + rates[own] * rates[other] * (both * shares[own] * shares[other]).sum() / 2
        )

    variances = np.maximum([2 * half_product(group, group) for group in (0, 1)], 0)
    covariance = half_product(0, 1) + half_product(1, 0)
    return Curve(rates, variances, covariance, (shares**2).sum(axis=-1))


def _from_the_top(by_level: Array) -> Floats:
    return np.append(0.0, by_level[::-1].cumsum())
