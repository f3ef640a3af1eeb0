"""Tell an exact zero from the rounding error of the sums that produced it."""

import numpy as np

from clusterwmw._typing import Floats

_EFFECT_ERROR = 1e-13
_RESIDUAL_ERROR = 1e-10
_DIFFERENCE_ERROR = 1e-11  # the two effects round differently, over up to millions of terms


def snap_effect(effect: float) -> float:
    """Return exactly 0, ½ or 1 for an effect within rounding error of it."""
    nearest = round(2 * effect) / 2
    return nearest if abs(effect - nearest) < _EFFECT_ERROR else min(max(effect, 0.0), 1.0)


def snap_residuals(residuals: Floats, scale: Floats | float) -> Floats:
    """Return zeros if every residual is rounding error in terms of size `scale`."""
    if (np.abs(residuals) <= _RESIDUAL_ERROR * scale).all():
        return np.zeros_like(residuals)
    return residuals


def snap_difference(difference: float) -> float:
    """Return exactly 0 for two effects that are equal within rounding error."""
    return 0.0 if abs(difference) < _DIFFERENCE_ERROR else difference
