"""The distribution of the largest of several correlated t statistics.

Such a vector is a direction, uniform on the sphere, times a length whose square is a scaled F
variable. Averaging F's tail over one fixed set of directions gives a smooth, decreasing function,
so adjusted p-values repeat from run to run and agree with the intervals. SciPy's multivariate t
integrates afresh at every call, with an absolute error that swamps small p-values.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from clusterwmw._inference.distribution import critical_value, pvalue
from clusterwmw._typing import Alternative, Floats

_BINS = 1024


class MaxT:
    """The most extreme of several statistics, given their estimates' covariance."""

    def __init__(self, covariance: Floats, df: float, alternative: Alternative) -> None:
        self._size, self._df, self._alternative = len(covariance), df, alternative
        axes = _principal_axes(_correlation(covariance))
        self._rank = axes.shape[1]
        projections = axes @ _directions(self._rank)
        reach = (np.abs(projections) if alternative == "two-sided" else projections).max(axis=0)
        # Directions of nearly the same reach share one evaluation of the tail.
        bins = np.floor(reach * _BINS).astype(np.intp) + _BINS + 1
        counts = np.bincount(bins)
        self._reach = np.bincount(bins, reach)[counts > 0] / counts[counts > 0]
        self._weights = counts[counts > 0] / len(reach)

    def pvalue(self, statistic: float) -> float:
        """Return the chance that any of the statistics is at least this extreme."""
        single = float(pvalue(statistic, self._df, self._alternative))
        bound = {"two-sided": abs(statistic), "greater": statistic, "less": -statistic}
        # The exact value lies between one test's and Bonferroni's, which holds the far tail.
        return min(max(self._tail(bound[self._alternative]), single), self._size * single, 1.0)

    def critical_value(self, confidence_level: float) -> float:
        """Return the size of statistic at which `pvalue` is 1 − `confidence_level`."""
        alpha = 1 - confidence_level
        low = float(critical_value(confidence_level, self._df, self._alternative))
        high = float(critical_value(1 - alpha / self._size, self._df, self._alternative))
        if self._tail(low) <= alpha:
            return low
        if self._tail(high) >= alpha:
            return high
        return float(optimize.brentq(lambda q: self._tail(q) - alpha, low, high, xtol=1e-12))

    def _tail(self, bound: float) -> float:
        same_side = self._reach > 0 if bound >= 0 else self._reach < 0
        squared_length = (bound / self._reach[same_side]) ** 2
        if math.isinf(self._df):
            beyond = special.chdtrc(self._rank, squared_length)
        else:
            beyond = special.fdtrc(self._rank, self._df, squared_length / self._rank)
        probability = float(self._weights[same_side] @ beyond)
        return probability if bound >= 0 else 1 - probability


def _correlation(covariance: Floats) -> Floats:
    """Standardise. An estimate without variance counts as independent, which is cautious."""
    scales = np.sqrt(np.diag(covariance))
    scales = np.where(scales > 0, scales, 1)
    correlation: Floats = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1)
    return correlation


def _principal_axes(correlation: Floats) -> Floats:
    """Factor the matrix, largest axis first: Sobol' points are most even in their first axes."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(eigenvalues > 1e-10)[::-1]
    return np.asarray(vectors[:, kept] * np.sqrt(eigenvalues[kept]))


@lru_cache(maxsize=4)
def _directions(dimension: int) -> Floats:
    """Spread unit vectors, as columns, evenly over the sphere; fewer if memory calls for it."""
    points = qmc.Sobol(dimension, seed=0, bits=30).random_base2(15 if dimension <= 256 else 13)
    normal = special.ndtri(points.T + 0.5**31)  # half a step keeps 0 and ½ out
    return np.asarray(normal / np.linalg.norm(normal, axis=0))
