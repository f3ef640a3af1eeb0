"""Tell an exact zero from the rounding error of the sums that produced it."""

import numpy as np

from clusterwmw._typing import Array, Floats

ROUNDING = 1e-10

_EFFECT_ERROR = 1e-13
_RESIDUAL_ERROR = 1e-10
_DIFFERENCE_ERROR = 1e-11  # the two effects round differently, over up to millions of terms


def snap_effect(effects: Floats) -> Floats:
    """Return exactly 0, ½ or 1 for each effect within rounding error of it."""
    effects = np.minimum(np.maximum(effects, 0.0), 1.0)
    nearest = np.rint(2 * effects) / 2
    return np.where(abs(effects - nearest) < _EFFECT_ERROR, nearest, effects)


def snap_residuals(
    residuals: Floats, scale: Floats | float, axis: int | tuple[int, ...] = -1
) -> Floats:
    """Zero each sample whose residuals, along `axis`, are all rounding error in terms of `scale`."""
    real = (abs(residuals) > _RESIDUAL_ERROR * scale).any(axis=axis, keepdims=True)
    return residuals if np.count_nonzero(real) == real.size else np.where(real, residuals, 0.0)


def snap_difference(differences: Floats) -> Floats:
    """Return exactly 0 for two effects that are equal within rounding error."""
    return np.where(abs(differences) < _DIFFERENCE_ERROR, 0.0, differences)


def ratio(top: Array | float, bottom: Array) -> Floats:
    """Divide, with 0 for a bottom of 0: an empty cell or stratum adds nothing."""
    if np.count_nonzero(bottom) < np.size(bottom):
        bottom = np.where(bottom == 0, np.inf, bottom)
    return np.asarray(top / bottom)
