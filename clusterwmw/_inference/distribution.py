"""The t and normal reference distributions. Infinite degrees of freedom mean the normal.

`scipy.special` is called directly: `scipy.stats` would cost more than a small fit does.
"""

import math

from scipy import special

from clusterwmw._typing import Alternative


def pvalue(statistic: float, df: float, alternative: Alternative) -> float:
    """Return the probability of a statistic at least as extreme."""
    tail = {"two-sided": -abs(statistic), "greater": -statistic, "less": statistic}[alternative]
    probability = float(special.ndtr(tail) if math.isinf(df) else special.stdtr(df, tail))
    return 2 * probability if alternative == "two-sided" else probability


def critical_value(confidence_level: float, df: float, alternative: Alternative) -> float:
    """Return the size of statistic at which the p-value is 1 − `confidence_level`."""
    tail = (1 - float(confidence_level)) / (2 if alternative == "two-sided" else 1)
    return -float(special.ndtri(tail) if math.isinf(df) else special.stdtrit(df, tail))
