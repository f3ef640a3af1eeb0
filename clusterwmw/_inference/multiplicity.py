"""Corrections for several tests: the largest t statistic, Bonferroni, Holm and Benjamini-Hochberg.

See "Several effects at once" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import optimize, special
from scipy.stats import false_discovery_control, qmc

from clusterwmw._inference.intervals import critical_value, pvalue
from clusterwmw._inference.rounding import snap_residuals
from clusterwmw._typing import Alternative, Array, Floats, Integers

Correction = Literal["bh", "holm"] | None

# These choose how the largest t statistic is integrated. Changing one moves some adjusted p-values
# by the error of the integration.
_MOST_EIGENVECTORS = 5000
_MOST_AXES = 1000
_FEW_PAIRS = 2000  # up to here the differences' covariance is factored, at a cubic cost
_FEW_TERMS = 50_000_000  # pairs times clusters
_RANDOM_DIRECTIONS = 8192
_BINS = 1024
_SOBOL_BITS = 30

# These bound the size of temporary arrays.
_VECTORS_AT_ONCE = 256
_CLUSTERS_AT_ONCE = 20_000


def adjust(pvalues: Floats, correction: Correction) -> Floats:
    """Apply Benjamini-Hochberg's or Holm's method. NaN stays NaN and is not counted."""
    adjusted = pvalues.copy()
    tested = np.flatnonzero(~np.isnan(pvalues))
    if correction == "bh" and len(tested):
        adjusted[tested] = false_discovery_control(pvalues[tested])
    elif correction == "holm":
        ascending = tested[np.argsort(pvalues[tested])]
        n_remaining = np.arange(len(ascending), 0, -1)
        stepped = np.maximum.accumulate(pvalues[ascending] * n_remaining)
        adjusted[ascending] = np.minimum(stepped, 1)
    return adjusted


def bonferroni_pvalue(unadjusted: float, n_tests: int) -> float:
    """Adjust one of several p-values, whatever their dependence. NaN stays NaN."""
    return min(n_tests * unadjusted, 1.0)


def bonferroni_level(confidence_level: float, n_intervals: int) -> float:
    """Return the level of each of several intervals that are to hold together."""
    if n_intervals == 1:
        return confidence_level  # the formula would round it
    return 1 - (1 - confidence_level) / n_intervals


class MaxT:
    """The distribution of the most extreme of several correlated t statistics.

    Each statistic is the projection of one spherical t vector on a unit vector of its own, which is
    its row of *loadings*. The t vector is a direction, uniform on the sphere, times a length whose
    square is a scaled F variable. The *reach* of a direction is its most extreme projection, so the
    most extreme statistic is the reach times the length.

    Averaging F's tail over one fixed set of directions gives a smooth, decreasing function, so
    adjusted p-values repeat from run to run and agree with the intervals. SciPy's multivariate t
    integrates afresh at every call, with an absolute error that swamps small p-values.
    """

    _size: int  # the number of statistics
    _df: float
    _alternative: Alternative
    _rank: int  # the dimension of the t vector
    _reach: Floats  # (bin): the mean reach of its directions
    _weights: Floats  # (bin): its share of the directions

    def __init__(
        self, covariance: Floats, df: float, alternative: Alternative, terms: Floats | None = None
    ) -> None:
        """Factor the covariance of the estimates.

        `terms` (estimate, cluster) are their variance terms, whose products are the covariance. A
        very large family is factored faster from these.
        """
        self._size = len(covariance)
        self._df = df
        self._alternative = alternative
        if terms is not None and self._size > max(_MOST_EIGENVECTORS, terms.shape[1]):
            loadings = _loadings_from_terms(terms)
        else:
            loadings = _loadings(_correlation(covariance))
        self._rank = loadings.shape[1]
        reach = _reach(loadings, _sobol_directions(self._rank), alternative)
        self._bin_directions(reach, _BINS)

    @classmethod
    def of_terms(cls, terms: Floats, df: float) -> "MaxT":
        """Serve a large two-sided family in time and memory that grow with `terms` alone.

        The products of `terms` (estimate, cluster) are the covariance, which is never formed. The
        directions differ from those of the constructor, so the two agree only within the error of
        the integration. An estimate without variance has no statistic, so it cannot be the most
        extreme.
        """
        self = cls.__new__(cls)
        self._size = len(terms)
        self._df = df
        self._alternative = "two-sided"
        std_errors = np.sqrt(np.einsum("ij,ij->i", terms, terms))
        varying = std_errors > 0
        reach: Floats
        if not varying.any():
            self._rank = 1
            reach = np.ones(1)
        elif terms.shape[1] <= _MOST_AXES:
            loadings = _loadings_from_terms(terms[varying])
            self._rank = loadings.shape[1]
            reach = _reach(loadings, _sobol_directions(self._rank), "two-sided")
        else:
            # In so many dimensions Sobol' points are no better than random ones. Those need no
            # principal axes, so the standardised terms serve as loadings.
            self._rank = terms.shape[1]
            scaled = np.zeros(terms.shape, np.float32)
            np.divide(terms, std_errors[:, np.newaxis], out=scaled, where=varying[:, np.newaxis])
            reach = np.concatenate(
                [_reach(scaled, some, "two-sided") for some in _random_directions(self._rank)]
            )
        self._bin_directions(reach, math.ceil(_BINS / 2 / reach.max()))
        return self

    def pvalue(self, statistic: float) -> float:
        """Return the chance that any of the statistics is at least this extreme; NaN for NaN."""
        unadjusted = float(pvalue(statistic, self._df, self._alternative))
        if math.isnan(unadjusted):
            return math.nan
        bounds = {"two-sided": abs(statistic), "greater": statistic, "less": -statistic}
        integrated = self._tail(bounds[self._alternative])
        # The exact value lies between one test's and Bonferroni's, which bounds the far tail.
        return min(max(integrated, unadjusted), bonferroni_pvalue(unadjusted, self._size))

    def critical_value(self, confidence_level: float) -> float:
        """Return the size of statistic at which `pvalue` is 1 − `confidence_level`."""
        alpha = 1 - confidence_level
        unadjusted = float(critical_value(confidence_level, self._df, self._alternative))
        bonferroni = float(critical_value(1 - alpha / self._size, self._df, self._alternative))
        if self._tail(unadjusted) <= alpha:
            return unadjusted
        if self._tail(bonferroni) >= alpha:
            return bonferroni
        root = optimize.brentq(lambda q: self._tail(q) - alpha, unadjusted, bonferroni, xtol=1e-12)
        return float(root)

    def _bin_directions(self, reach: Floats, bins_per_unit: int) -> None:
        """Let directions of nearly the same reach share one evaluation of the tail."""
        # A one-sided reach can be as low as −1, and bins must not be negative.
        bins = np.floor(reach * bins_per_unit).astype(np.intp) + bins_per_unit + 1
        counts = np.bincount(bins)
        occupied = counts > 0
        self._reach = np.bincount(bins, reach)[occupied] / counts[occupied]
        self._weights = counts[occupied] / len(reach)

    def _tail(self, bound: float) -> float:
        """Return the chance that the reach times the length exceeds `bound`."""
        same_sign = self._reach > 0 if bound >= 0 else self._reach < 0
        squared_length = (bound / self._reach[same_sign]) ** 2
        if math.isinf(self._df):
            longer = special.chdtrc(self._rank, squared_length)
        else:
            longer = special.fdtrc(self._rank, self._df, squared_length / self._rank)
        further_from_zero = float(self._weights[same_sign] @ longer)
        return further_from_zero if bound >= 0 else 1 - further_from_zero


def max_t_of_differences(
    terms: Floats, pairs: list[tuple[int, int]], leverage: Floats, df: float
) -> tuple[Floats, MaxT]:
    """Return the variances of differences between estimates, and their two-sided `MaxT`.

    `terms` (estimate, cluster) are the estimates' variance terms, and are overwritten. `pairs` are
    all pairs, or each estimate against the first. `leverage` (cluster) is the scale on which a
    difference of terms counts as rounding error.
    """
    n_estimates, n_clusters = terms.shape
    against_first = len(pairs) < n_estimates
    few_pairs = len(pairs) <= _FEW_PAIRS
    few_terms = len(pairs) * n_clusters <= max(_FEW_TERMS, 5 * terms.size)
    if against_first:
        pair_terms = terms[1:]  # in place, as only the first estimate's are used again
    elif few_pairs and few_terms:
        pair_terms = np.empty((len(pairs), n_clusters))
    else:
        pair_terms = None  # too many to keep

    variances = np.empty(len(pairs))
    for position, (first, second) in enumerate(pairs):
        difference = snap_residuals(terms[second] - terms[first], leverage)
        variances[position] = difference @ difference
        if pair_terms is not None:
            pair_terms[position] = difference

    if pair_terms is None:
        firsts, seconds = np.transpose(pairs)
        rotated = _in_fewer_dimensions(terms)
        varying = variances > 0
        pair_terms = (rotated[seconds] - rotated[firsts]) * varying[:, np.newaxis]
    elif few_pairs:
        return variances, MaxT(pair_terms @ pair_terms.T, df, "two-sided")
    return variances, MaxT.of_terms(pair_terms, df)


def _in_fewer_dimensions(terms: Floats) -> Floats:
    """Rotate terms (estimate, cluster) into one dimension for each estimate, keeping all distances.

    Their products would do in theory, but rounding would swamp the distance of two similar ones.
    """
    triangle: Floats = np.empty((0, len(terms)))
    for start in range(0, terms.shape[1], _CLUSTERS_AT_ONCE):
        some_clusters = terms[:, start : start + _CLUSTERS_AT_ONCE].T
        triangle = np.asarray(np.linalg.qr(np.vstack((triangle, some_clusters)), mode="r"))
    return triangle.T


def _reach(loadings: Array, directions: Array, alternative: Alternative) -> Floats:
    """Return the most extreme projection of each direction on the loadings: (direction).

    `loadings` are (statistic, axis) and `directions` are (axis, direction).
    """
    reach = np.full(directions.shape[1], -np.inf)
    for start in range(0, len(loadings), _VECTORS_AT_ONCE):
        projections = loadings[start : start + _VECTORS_AT_ONCE] @ directions
        if alternative == "two-sided":
            projections = abs(projections)
        reach = np.maximum(reach, projections.max(axis=0))
    return reach


def _correlation(covariance: Floats) -> Floats:
    """Standardise a covariance. An estimate without variance counts as independent, to be safe."""
    std_errors = np.sqrt(np.diag(covariance))
    std_errors = np.where(std_errors > 0, std_errors, 1)
    correlation: Floats = covariance / np.outer(std_errors, std_errors)
    np.fill_diagonal(correlation, 1)
    return correlation


def _loadings(correlation: Floats) -> Floats:
    """Factor a matrix by its principal axes: (statistic, axis).

    The largest axis comes first, since Sobol' points are most even in their first coordinates.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(eigenvalues > 1e-10)[::-1]
    return np.asarray(eigenvectors[:, kept] * np.sqrt(eigenvalues[kept]))


def _loadings_from_terms(terms: Floats) -> Floats:
    """Find the same loadings from a matrix of clusters by clusters, which may be the smaller."""
    std_errors = np.linalg.norm(terms, axis=1)
    # An estimate without variance gets an axis of its own, which makes it independent.
    constant = np.flatnonzero(std_errors == 0)
    own_axes = np.zeros((len(terms), len(constant)))
    own_axes[constant, np.arange(len(constant))] = 1
    std_errors[constant] = 1
    standardised = np.hstack((terms / std_errors[:, np.newaxis], own_axes))
    axes = _loadings(standardised.T @ standardised)
    return np.asarray(standardised @ (axes / np.linalg.norm(axes, axis=0)))


@lru_cache(maxsize=4)
def _sobol_directions(dimension: int) -> Floats:
    """Spread unit vectors evenly over the sphere: (axis, direction)."""
    n_digits = 15 if dimension <= 256 else 13  # fewer directions, to bound the memory
    points = _scrambled_sobol(dimension, n_digits)
    normal = special.ndtri((points + 0.5) / 2**_SOBOL_BITS)  # half a step keeps 0 and ½ out
    return np.asarray(normal / np.linalg.norm(normal, axis=0))


def _random_directions(dimension: int) -> Iterator[Array]:
    """Yield the same random unit vectors at every call, some at a time: (axis, direction)."""
    rng = np.random.default_rng(0)
    for _ in range(_RANDOM_DIRECTIONS // _VECTORS_AT_ONCE):
        normal = rng.standard_normal((_VECTORS_AT_ONCE, dimension), dtype=np.float32)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        yield normal.T


def _scrambled_sobol(dimension: int, n_digits: int) -> Integers:
    """Return 2**n_digits Sobol' points as integers of `_SOBOL_BITS` bits: (axis, point).

    They have Matoušek's linear scramble and a digital shift. SciPy's own scramble changes with the
    way it is seeded, which would move adjusted p-values.
    """
    sequence = qmc.Sobol(dimension, scramble=False)
    unscrambled = (sequence.random_base2(n_digits).T * 2**n_digits).astype(np.int32)

    rng = np.random.default_rng(0)
    place_values = 2 ** np.arange(_SOBOL_BITS)
    shift = rng.integers(2, size=(dimension, _SOBOL_BITS), dtype=np.uint32) @ place_values
    # Each axis multiplies its binary digits, modulo 2, by a random unit lower triangular matrix.
    matrices = rng.integers(2, size=(dimension, _SOBOL_BITS, _SOBOL_BITS), dtype=np.uint32)
    matrices = np.tril(matrices, -1) + np.eye(_SOBOL_BITS, dtype=np.uint32)
    columns = (place_values[::-1] @ matrices).astype(np.int32)  # (axis, digit), each as an integer

    points = np.repeat(shift.astype(np.int32)[:, np.newaxis], unscrambled.shape[1], axis=1)
    for digit in range(n_digits):
        bits_after = n_digits - 1 - digit
        points ^= ((unscrambled >> bits_after) & 1) * columns[:, [digit]]
    return points
