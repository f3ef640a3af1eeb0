"""The variances and the joint distribution of the differences between models."""

import numpy as np

from clusterwmw._inference.multiplicity import MaxT
from clusterwmw._inference.rounding import snap_residuals
from clusterwmw._typing import Floats

_MOST_FOR_ALL_PAIRS = 100
_MOST_TERMS = 500_000_000  # models times clusters: each copy of them takes 4 GB
# Up to these the pairs' covariance is factored, whose cost is the cube of their number. Raising
# or lowering them moves the adjusted p-values in between by the error of the integration.
_FEW_PAIRS, _FEW_TERMS = 2000, 50_000_000
_CLUSTERS_AT_ONCE = 20_000


def require_comparable(contrast: str, n_models: int, n_clusters: int = 1) -> None:
    """Refuse, before any is ranked, too few models or more than can be served."""
    if n_models < 2:
        raise ValueError("`contrast` needs at least two models in `scores`.")
    if contrast == "all" and n_models > _MOST_FOR_ALL_PAIRS:
        raise ValueError(
            f"Found {n_models} models, but all pairs can be compared for at most "
            f'{_MOST_FOR_ALL_PAIRS}. Use contrast="reference".'
        )
    if n_models * n_clusters > _MOST_TERMS:
        raise ValueError(
            f"Found {n_models:,} models and {n_clusters:,} clusters, but for a `contrast` models "
            f"times clusters must be at most {_MOST_TERMS:,}. Compare fewer models."
        )


def pair_family(
    terms: Floats, pairs: list[tuple[int, int]], leverage: Floats, df: float
) -> tuple[Floats, MaxT]:
    """Return each pair's variance, and the distribution of the most extreme pair.

    `terms` has a line for each model and an entry for each cluster. It is overwritten.
    """
    n_models, n_clusters = terms.shape
    against_first = len(pairs) < n_models
    few_terms = len(pairs) * n_clusters <= max(_FEW_TERMS, 5 * terms.size)
    if against_first:
        lines = terms[1:]  # in place, as the first line is the only one that is used again
    elif len(pairs) <= _FEW_PAIRS and few_terms:
        lines = np.empty((len(pairs), n_clusters))
    else:
        lines = None
    variances = np.empty(len(pairs))
    for number, (first, second) in enumerate(pairs):
        line = snap_residuals(terms[second] - terms[first], leverage)
        variances[number] = line @ line
        if lines is not None:
            lines[number] = line
    if lines is None:
        firsts, seconds = np.transpose(pairs)
        points = _coordinates(terms)
        lines = (points[seconds] - points[firsts]) * (variances > 0)[:, np.newaxis]
    elif len(pairs) <= _FEW_PAIRS:
        return variances, MaxT(lines @ lines.T, df, "two-sided")
    return variances, MaxT.of_terms(lines, df)


def _coordinates(terms: Floats) -> Floats:
    """Rotate the models' terms into as many dimensions as there are models, keeping all distances.

    Their products would do in theory, but rounding would swamp the distance of two similar models.
    """
    triangle: Floats = np.empty((0, len(terms)))
    for start in range(0, terms.shape[1], _CLUSTERS_AT_ONCE):
        piece = terms[:, start : start + _CLUSTERS_AT_ONCE].T
        triangle = np.asarray(np.linalg.qr(np.vstack((triangle, piece)), mode="r"))
    return triangle.T
