"""Tell an exact zero from the rounding error of the sums that produced it."""

import numpy as np

from clusterwmw._typing import Floats

_EFFECT_ERROR = 1e-13
_RESIDUAL_ERROR = 1e-10


def snap_effect(effect: float) -> float:
    """Return exactly 0, ½ or 1 for an effect within rounding error of it."""
    nearest = round(2 * effect) / 2
    return nearest if abs(effect - nearest) < _EFFECT_ERROR else min(max(effect, 0.0), 1.0)


def snap_residuals(residuals: Floats, scale: Floats | float) -> Floats:
    """Return zeros if every residual is rounding error in terms of size `scale`."""
    if (np.abs(residuals) <= _RESIDUAL_ERROR * scale).all():
        return np.zeros_like(residuals)
    return residuals
