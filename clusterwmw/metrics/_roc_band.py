"""The ROC curve, with the covariance of its two rates at every threshold."""

from typing import NamedTuple

import numpy as np

from clusterwmw._inference.intervals import ScoreTest
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weights import RowWeighting, row_weights
from clusterwmw._ranking.ranking import CumulativeMass, Ranking
from clusterwmw._typing import Array, Floats, Integers


class RocCurve(NamedTuple):
    """One sample's curve, from a threshold above all scores down to the lowest. Group 1 is first."""

    rates: Floats  # (group, threshold): the share at or above it
    variances: Floats  # (group, threshold)
    covariance: Floats  # (threshold)
    concentration: Floats  # (group, 1): C_g, one over the effective clusters


def roc(ranking: Ranking, weighting: RowWeighting) -> RocCurve:
    """Trace the curve. Each sum over clusters is updated as a row passes the threshold."""
    per_row, per_cell, totals = ranking.once(row_weights, weighting)
    per_row, shares = per_row / totals, per_cell / totals
    n_levels, entries = len(ranking.table.values), [ranking.cells_of(g).entries() for g in (0, 1)]
    stretch = 1 / np.sqrt(1 - shares)

    def above(weights: Floats, group: int) -> Floats:
        return _from_the_top(ranking.weights_by_value(weights, group))

    rates = np.array([above(per_row, group) for group in (0, 1)])
    rates /= rates[:, -1:]

    def half_product(own: int, other: int) -> Floats:
        """With the same for `other` and `own`, Σ_l of the product of their residuals in l."""
        both = stretch[own] * stretch[other]
        clusters, levels, mass, _ = entries[own]
        higher = ranking.tally.totals[other, 0].take(clusters)
        higher -= CumulativeMass(entries[other], n_levels).place(entries[own])
        steps = (both * per_row[own] * per_row[other])[0].take(clusters) * mass * higher
        return np.asarray(
            _from_the_top(np.bincount(levels, steps, n_levels))
            - rates[other] * above(per_row * both * shares[other], own)
            + rates[own] * rates[other] * (both * shares[own] * shares[other]).sum() / 2
        )

    variances = np.maximum([2 * half_product(group, group) for group in (0, 1)], 0)
    covariance = half_product(0, 1) + half_product(1, 0)
    return RocCurve(rates, variances, covariance, (shares**2).sum(axis=-1))


def _from_the_top(by_level: Array) -> Floats:
    return np.append(0.0, by_level[::-1].cumsum())


_ANGLES = 32
_STEPS = 2000  # to a unit of position


def thin_curve(positions: Floats) -> Integers:
    """Given ascending positions along a curve, return the first and last point of each step."""
    moves = np.diff(np.floor(_STEPS * positions)) > 0
    return np.flatnonzero(np.r_[True, moves] | np.r_[moves, True])


def roc_band(curve: RocCurve, critical_value: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper edge at each point of the curve."""
    # A long curve is thinned evenly on the scale on which a rate's error is constant.
    kept = thin_curve(np.arcsin(np.sqrt(curve.rates.clip(0, 1))).sum(axis=0))
    rates, variances, shrinkage = (
        curve.rates[:, kept],
        curve.variances[:, kept],
        curve.concentration,
    )
    # The variance shrinks toward that of clusters that act as one row, so that it cannot vanish.
    at_half = (variances + shrinkage**2 / 4) / (4 * rates * (1 - rates) + shrinkage)
    moderated = np.sqrt((4 * rates * (1 - rates) * at_half).prod(axis=0))
    turn = np.arccos(ratio(curve.covariance[kept], moderated).clip(-1, 1))
    pivot = ScoreTest(rates, variances, np.full(1, np.inf), "greater", at_half)
    fpr, (low, high) = curve.rates[0], np.tile(curve.rates[1], (2, 1))
    for angle in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False):
        steps = critical_value * np.cos([np.full(len(kept), angle), angle - turn])
        x, y = np.maximum.accumulate(pivot.interval_at(steps).low, axis=1)
        edge = np.interp(fpr, x, y, left=0, right=1)
        low, high = np.minimum(low, edge), np.maximum(high, edge)
    low[-1] = 1  # every curve ends there
    return low, high
