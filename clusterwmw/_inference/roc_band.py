"""A pointwise band for the true positive rate at each false positive rate.

At a threshold both rates are uncertain, within an ellipse. The edge of all these ellipses lies
one standard error of TPR − slope × FPR, times the quantile, from the curve: so the band allows
for the uncertain threshold without an estimate of the slope. Score intervals bend the ellipses to
stay inside the square.
"""

import numpy as np

from clusterwmw._inference.pivot import Pivot
from clusterwmw._statistics.roc import Curve
from clusterwmw._statistics.rounding import ratio
from clusterwmw._typing import Floats, Integers

_ANGLES = 32
_STEPS = 2000  # to a unit of position


def thin_curve(positions: Floats) -> Integers:
    """Given ascending positions along a curve, return the first and last point of each step."""
    moves = np.diff(np.floor(_STEPS * positions)) > 0
    return np.flatnonzero(np.r_[True, moves] | np.r_[moves, True])


def roc_band(curve: Curve, critical_value: Floats) -> tuple[Floats, Floats]:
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
    pivot = Pivot(rates, variances, np.full(1, np.inf), "score", at_half)
    fpr, (low, high) = curve.rates[0], np.tile(curve.rates[1], (2, 1))
    for angle in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False):
        steps = critical_value * np.cos([np.full(len(kept), angle), angle - turn])
        x, y = np.maximum.accumulate(pivot.interval(steps, "greater").low, axis=1)
        edge = np.interp(fpr, x, y, left=0, right=1)
        low, high = np.minimum(low, edge), np.maximum(high, edge)
    low[-1] = 1  # every curve ends there
    return low, high
