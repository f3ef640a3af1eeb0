"""Draw correlated clusters without forming their covariance matrices.

A cluster's matrix has σ_g² on its diagonal, ρ_g σ_g² inside group g and ρ12 σ1 σ2 across groups.
Deviations from a group's mean have the eigenvalue σ_g² (1 − ρ_g). What remains is a 2 × 2 matrix
for the two means, each scaled by √m_g, and only its eigenvalues can be negative.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from clusterwmw._typing import Floats, Integers

Distribution = Literal["normal", "cauchy", "discrete"]
_Pair = tuple[float, float]


def covariance_of_means(sizes: Integers, variances: _Pair, within: _Pair, across: float) -> Floats:
    """Return each cluster's 2 × 2 matrix, given its two group sizes."""
    scaled = sizes * np.array(variances)
    matrices = np.empty((len(sizes), 2, 2))
    matrices[:, [0, 1], [0, 1]] = (sizes > 0) * (np.array(variances) * (1 - np.array(within)))
    matrices[:, [0, 1], [0, 1]] += scaled * within
    matrices[:, 0, 1] = matrices[:, 1, 0] = across * np.sqrt(scaled.prod(axis=1))
    return matrices


class Noise(NamedTuple):
    """The random numbers behind some clusters' values."""

    of_cells: Floats
    of_rows: Floats
    of_clusters: Floats  # for the Cauchy alone


def draw_noise(rng: np.random.Generator, distribution: Distribution, sizes: Integers) -> Noise:
    """Draw all that one sample needs, given its sizes by cluster and group."""
    lengths = sizes.shape, sizes.sum(), len(sizes) if distribution == "cauchy" else 0
    return Noise(*map(rng.standard_normal, lengths))


def matrix_roots(covariance: Floats) -> Floats:
    """Return the symmetric roots, which do not depend on the signs that LAPACK gives."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    scaled = vectors * np.sqrt(np.abs(eigenvalues))[:, np.newaxis]
    return np.asarray(scaled @ vectors.transpose(0, 2, 1))


def make_values(
    noise: Noise,
    distribution: Distribution,
    cells: Integers,
    sizes: Integers,
    roots: Floats,
    spreads: Floats,
    locations: Floats,
) -> Floats:
    """Make a value for each row, whose cell is 2 * cluster + group."""
    rows = np.maximum(sizes, 1).ravel()
    means = np.einsum("ijk,ik->ij", roots, noise.of_cells).ravel() / np.sqrt(rows)
    own = noise.of_rows - (np.bincount(cells, noise.of_rows, minlength=len(rows)) / rows)[cells]
    values: Floats = means[cells] + spreads[cells & 1] * own
    if distribution == "cauchy":
        values /= np.abs(noise.of_clusters)[cells >> 1]
    values += locations.ravel()[cells]
    return np.round(values) if distribution == "discrete" else values


def true_effect(distribution: Distribution, locations: _Pair, variances: _Pair) -> float:
    """Return P(X1 < X2) + ½ P(tie) for independent rows."""
    distance, scales = locations[1] - locations[0], np.sqrt(variances)
    if distribution == "normal":
        return float(ndtr(distance / math.sqrt(sum(variances))))
    if distribution == "cauchy":
        return 0.5 + math.atan(distance / scales.sum()) / math.pi
    # The rounding intervals that hold all but 1e-18 of group 2.
    reach = math.ceil(9 * scales[1]) + 1
    edges = round(locations[1]) + np.arange(-reach, reach) + 0.5
    first, second = (ndtr((edges - locations[g]) / scales[g]) for g in range(2))
    return float(np.sum(np.diff(second) * (first[1:] + first[:-1]) / 2))
