"""The t and normal reference distributions. Infinite degrees of freedom mean the normal.

`scipy.special` is called directly: `scipy.stats` would cost more than a small fit does.
"""

from typing import Any

import numpy as np
from scipy import special

from clusterwmw._typing import Alternative, Floats

# With a fraction of a degree of freedom the true quantile overflows; any interval is then whole.
_LARGEST_QUANTILE = 1e50


def pvalue(statistic: Floats | float, df: Floats | float, alternative: Alternative) -> Floats:
    """Return the probability of a statistic at least as extreme."""
    if alternative == "two-sided":
        return 2 * _t_or_normal(special.stdtr, special.ndtr, df, -np.abs(statistic))
    tail = -statistic if alternative == "greater" else statistic
    return _t_or_normal(special.stdtr, special.ndtr, df, tail)


def critical_value(confidence_level: float, df: Floats | float, alternative: Alternative) -> Floats:
    """Return the size of statistic at which the p-value is 1 − `confidence_level`."""
    tail = (1 - float(confidence_level)) / (2 if alternative == "two-sided" else 1)
    quantile = -_t_or_normal(_t_quantile, special.ndtri, df, tail)
    return np.asarray(np.clip(quantile, -_LARGEST_QUANTILE, _LARGEST_QUANTILE))


def _t_quantile(df: Floats | float, tail: float) -> Any:
    """Find the quantile once for each distinct df: it is slow, and many samples have the same."""
    if np.size(df) == 1:
        return special.stdtrit(df, tail)
    distinct, which = np.unique(df, return_inverse=True)
    return special.stdtrit(distinct, tail)[which]


def _t_or_normal(t: Any, normal: Any, df: Floats | float, x: Floats | float) -> Floats:
    infinite = np.isinf(df)
    if not infinite.any():
        return np.asarray(t(df, x))
    if infinite.all():
        return np.asarray(normal(x))
    return np.asarray(np.where(infinite, normal(x), t(np.where(infinite, 1, df), x)))
