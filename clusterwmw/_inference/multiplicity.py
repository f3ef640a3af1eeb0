"""The distribution of the largest of several correlated t statistics.

Such a vector is a direction, uniform on the sphere, times a length whose square is a scaled F
variable. Averaging F's tail over one fixed set of directions gives a smooth, decreasing function,
so adjusted p-values repeat from run to run and agree with the intervals. SciPy's multivariate t
integrates afresh at every call, with an absolute error that swamps small p-values.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import optimize, special
from scipy.stats import false_discovery_control, qmc

from clusterwmw._inference.intervals import critical_value, pvalue
from clusterwmw._typing import Alternative, Array, Floats, Integers

_BINS = 1024
_MOST_EIGENVECTORS = 5000
_MOST_AXES = 1000
_RANDOM_DIRECTIONS = 8192
_AT_ONCE = 256
_BITS = 30


class MaxT:
    """The most extreme of several statistics, given their estimates' covariance."""

    def __init__(
        self, covariance: Floats, df: float, alternative: Alternative, terms: Floats | None = None
    ) -> None:
        """`terms`, whose products are the covariance, spare a huge family its eigenvectors."""
        self._size, self._df, self._alternative = len(covariance), df, alternative
        if terms is not None and self._size > max(_MOST_EIGENVECTORS, terms.shape[1]):
            axes = _axes_of_terms(terms)
        else:
            axes = _principal_axes(_correlation(covariance))
        self._rank = axes.shape[1]
        self._bin(_reach(axes, _directions(self._rank), alternative), _BINS)

    @classmethod
    def of_terms(cls, terms: Floats, df: float) -> "MaxT":
        """Serve a large two-sided family in time and memory that grow with `terms` alone.

        Their products are the covariance, which is never formed. The directions differ from those
        of the constructor, so the two agree only within the error of the integration. An estimate
        without variance has no statistic, so it cannot be the most extreme.
        """
        self = cls.__new__(cls)
        self._size, self._df, self._alternative = len(terms), df, "two-sided"
        lengths = np.sqrt(np.einsum("ij,ij->i", terms, terms))
        varying = lengths > 0
        reach: Floats
        if not varying.any():
            self._rank, reach = 1, np.ones(1)
        elif terms.shape[1] <= _MOST_AXES:
            axes = _axes_of_terms(terms[varying])
            self._rank = axes.shape[1]
            reach = _reach(axes, _directions(self._rank), "two-sided")
        else:
            # In so many dimensions even points are no better than random ones, which need no axes.
            self._rank, unit = terms.shape[1], np.zeros(terms.shape, np.float32)
            np.divide(terms, lengths[:, np.newaxis], out=unit, where=varying[:, np.newaxis])
            batches = _random_directions(self._rank)
            reach = np.concatenate([_reach(unit, batch, "two-sided") for batch in batches])
        self._bin(reach, math.ceil(_BINS / 2 / reach.max()))
        return self

    def _bin(self, reach: Floats, per_unit: int) -> None:
        """Let directions of nearly the same reach share one evaluation of the tail."""
        bins = np.floor(reach * per_unit).astype(np.intp) + per_unit + 1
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


def _reach(axes: Array, directions: Array, alternative: Alternative) -> Floats:
    """Return the most extreme projection of any of the statistics on each direction."""
    reach = np.full(directions.shape[1], -np.inf)
    for start in range(0, len(axes), _AT_ONCE):
        projections = axes[start : start + _AT_ONCE] @ directions
        reach = np.maximum(
            reach, (abs(projections) if alternative == "two-sided" else projections).max(axis=0)
        )
    return reach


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


def _axes_of_terms(terms: Floats) -> Floats:
    """Find the same axes from the side of the clusters, if those are fewer."""
    lengths = np.linalg.norm(terms, axis=1)
    flat = np.flatnonzero(lengths == 0)
    own = np.zeros((len(terms), len(flat)))
    own[flat, np.arange(len(flat))] = 1
    unit = np.hstack((terms / (lengths + (lengths == 0))[:, np.newaxis], own))
    axes = _principal_axes(unit.T @ unit)
    return np.asarray(unit @ (axes / np.linalg.norm(axes, axis=0)))


@lru_cache(maxsize=4)
def _directions(dimension: int) -> Floats:
    """Spread unit vectors, as columns, evenly over the sphere; fewer if memory calls for it."""
    points = _scrambled_sobol(dimension, 15 if dimension <= 256 else 13)
    normal = special.ndtri((points + 0.5) / 2**_BITS)  # half a step keeps 0 and ½ out
    return np.asarray(normal / np.linalg.norm(normal, axis=0))


def _random_directions(dimension: int) -> Iterator[Array]:
    """Yield the same random unit vectors at every call, as columns, some at a time."""
    rng = np.random.default_rng(0)
    for _ in range(_RANDOM_DIRECTIONS // _AT_ONCE):
        normal = rng.standard_normal((_AT_ONCE, dimension), dtype=np.float32)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        yield normal.T


def _scrambled_sobol(dimension: int, digits: int) -> Integers:
    """Return 2**digits points as integers, under Matoušek's linear scramble and a digital shift.

    SciPy's own scramble changes with the way it is seeded, which would move adjusted p-values.
    """
    plain = (qmc.Sobol(dimension, scramble=False).random_base2(digits).T * 2**digits).astype(
        np.int32
    )
    rng, places = np.random.default_rng(0), 2 ** np.arange(_BITS)
    shift = rng.integers(2, size=(dimension, _BITS), dtype=np.uint32) @ places
    mixing = np.tril(rng.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32), -1)
    images = (places[::-1] @ (mixing + np.eye(_BITS, dtype=np.uint32))).astype(np.int32)
    points = np.repeat(shift.astype(np.int32)[:, np.newaxis], plain.shape[1], axis=1)
    for digit in range(digits):
        points ^= (plain >> (digits - 1 - digit) & 1) * images[:, [digit]]
    return points


Correction = Literal["bh", "holm"] | None


def adjust(pvalues: Floats, correction: Correction) -> Floats:
    """Apply Benjamini-Hochberg's or Holm's method. NaN stays NaN and is not counted."""
    adjusted, tested = pvalues.copy(), np.flatnonzero(~np.isnan(pvalues))
    if correction == "bh" and len(tested):
        adjusted[tested] = false_discovery_control(pvalues[tested])
    elif correction == "holm":
        order = tested[np.argsort(pvalues[tested])]
        stepped = pvalues[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(stepped), 1)
    return adjusted
