"""Tell an exact zero from the rounding error of the sums that produced it.

Tests and warnings treat some cases apart: an effect of exactly 0, ½ or 1, and a variance of exactly
0. Weighted sums miss these by a few digits in the last place, and dividing one such error by
another would give an arbitrary p-value. So each `snap_...` function replaces a number that lies
within rounding error of such a case by the exact one, and leaves all others as they are.
"""

from typing import Any

import numpy as np

from clusterwmw._typing import Array, Floats

ROUNDING = 1e-10  # a difference below this share of its terms is taken as rounding error

# The largest errors that count as rounding.
_EFFECT_ERROR = 1e-13
_RESIDUAL_ERROR = 1e-10  # relative to the residual's scale
_DIFFERENCE_ERROR = 1e-11  # the two effects round differently, over up to millions of terms


# Divides the `scale` of `snap_residuals` for a shift or a sum of squares. A real one can be tiny
# beside the values' level, so it counts as zero only within 1e-13 of that.
EXTRA_PRECISION = 1000


def snap_effect(effects: Floats) -> Floats:
    """Cut effects to [0, 1], and return exactly 0, ½ or 1 for each within rounding error of it."""
    effects = np.minimum(np.maximum(effects, 0.0), 1.0)
    nearest = np.rint(2 * effects) / 2
    return np.where(abs(effects - nearest) < _EFFECT_ERROR, nearest, effects)


def snap_residuals(
    residuals: Floats, scale: Floats | float, axis: int | tuple[int, ...] = -1
) -> Floats:
    """Set a sample's residuals to 0 if all of them are rounding error, so that its variance is 0.

    One sample's residuals lie along `axis`. `scale` is the size of the terms that were subtracted
    to give each. A sample with any real residual keeps them all.
    """
    has_real = (abs(residuals) > _RESIDUAL_ERROR * scale).any(axis=axis, keepdims=True)
    if np.count_nonzero(has_real) == has_real.size:
        return residuals
    return np.where(has_real, residuals, 0.0)


def snap_difference(differences: Floats) -> Floats:
    """Return exactly 0 as the difference of two effects that are equal within rounding error."""
    return np.where(abs(differences) < _DIFFERENCE_ERROR, 0.0, differences)


def ratio(numerator: Array | float, denominator: Array) -> Floats:
    """Divide, but return 0 where the denominator is 0: an empty cell or stratum adds nothing."""
    if np.count_nonzero(denominator) < np.size(denominator):
        denominator = np.where(denominator == 0, np.inf, denominator)
    return np.asarray(numerator / denominator)


def as_written(number: Any) -> float:
    """Widen a number by way of its text, so that a 32-bit 0.7 gains no false digits."""
    return float(str(number))
