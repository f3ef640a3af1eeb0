"""ANOVA-type statistics for the terms of a factorial design.

A term's T centres the factors in it and averages the others. In a basis that gives each factor
its mean and then its contrasts, every T just picks some coordinates. So one change of basis serves
all the terms.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from clusterwmw._estimators.factors import list_terms
from clusterwmw._statistics.factorial import CellEffects, arm_df
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._typing import Floats, Integers

_AT_ONCE = 2**19  # cells times clusters


class AnovaType(NamedTuple):
    """F for the hypothesis that a term's contrasts are zero. Without variance, `df2` is inf."""

    statistic: float
    df1: float
    df2: float


class _Contrasts(NamedTuple):
    """Orthonormal contrasts of the cells, on the first axis."""

    effects: Floats
    terms: Floats  # by cluster, with those of an arm together and small arms first
    unbiased: Floats  # the sum of those terms' squares


def anova_types(cells: CellEffects, shape: Sequence[int]) -> tuple[list[AnovaType], AnovaType]:
    """Test each term of `list_terms`, and then all of them together."""
    sizes = np.bincount(cells.arms)
    clusters, arms = np.lexsort((cells.arms, sizes[cells.arms])), sizes.argsort(kind="stable")
    arms = arms[sizes[arms] > 0]
    # Every T has a constant diagonal, so the clusters weigh the same in each.
    dfs = arm_df(cells.arms, cells.shares.by_cluster(power=2))[arms]
    shares = cells.shares.by_cluster()[clusters]
    positions = np.arange(len(cells.effects)).reshape(shape)
    picked = [
        positions[tuple(slice(1, None) if i in term else 0 for i in range(len(shape)))].ravel()
        for term in list_terms(len(shape))
    ]
    contrasts = _contrasts(cells, shape, np.concatenate(picked), clusters)

    def test(rows: slice) -> AnovaType:
        own = _Contrasts(*(x[rows] for x in contrasts))
        return _anova_type(own, sizes[arms], dfs, shares)

    edges = np.cumsum([0, *map(len, picked)]).tolist()
    by_term = [test(slice(*pair)) for pair in itertools.pairwise(edges)]
    return by_term, by_term[0] if len(by_term) == 1 else test(slice(None))


def _contrasts(
    cells: CellEffects, shape: Sequence[int], rows: Integers, clusters: Integers
) -> _Contrasts:
    """Change the basis, and put the chosen contrasts and the clusters in order."""
    terms, unbiased = np.empty((len(rows), len(clusters))), np.zeros(len(rows))
    bases, step = [linalg.helmert(n, full=True) for n in shape], _AT_ONCE // len(rows)
    for start in range(0, len(clusters), step):
        some = slice(start, start + step)
        terms[:, some] = _rotate(cells.terms.take(clusters[some], axis=1), bases)[rows]
        unbiased += (_rotate(cells.unbiased[:, some], bases) ** 2).sum(axis=-1)[rows]
    return _Contrasts(_rotate(cells.effects[:, np.newaxis] - 0.5, bases)[rows, 0], terms, unbiased)


def _rotate(lines: Floats, bases: Sequence[Floats]) -> Floats:
    """Multiply by the Kronecker product of the bases, one factor at a time."""
    rotated, slower = lines, 1
    for basis in bases:
        rotated = basis @ rotated.reshape(slower, len(basis), -1)
        slower *= len(basis)
    return rotated.reshape(lines.shape)


def _anova_type(contrasts: _Contrasts, sizes: Integers, dfs: Floats, shares: Floats) -> AnovaType:
    deviations, terms = snap_residuals(contrasts.effects, 1e-2), contrasts.terms
    if not snap_residuals(np.maximum(terms.max(axis=0), -terms.min(axis=0)), shares).any():
        return AnovaType(np.nan if deviations.any() else 0.0, len(terms), np.inf)
    trace = float(np.vdot(terms, terms))
    df1 = trace**2 / float(_gram_squares(terms))
    # Clusters that miss cells, or weigh unequally, leave the trace too small. The lost margin at
    # the 5% point is made up in degrees of freedom, as the published statistic must stay.
    shortfall = max(float(contrasts.unbiased.sum()) / trace - 1, 0)
    margin = 2 * shortfall / (special.chdtri(df1, 0.05) - df1 + 2)
    # Satterthwaite's rule counts an arm's clusters once for each direction in which they vary.
    squares = np.concatenate([_gram_squares(stack) for stack in _by_arm(terms, sizes)])
    df2 = 1 / ((squares / dfs).sum() / trace**2 + margin)
    return AnovaType(float(deviations @ deviations) / trace, df1, float(df2))


def _by_arm(terms: Floats, sizes: Integers) -> Iterator[Floats]:
    """Yield views of the arms' terms, with the arms of one size in a stack."""
    start = 0
    for size, n_arms in zip(*np.unique(sizes, return_counts=True), strict=True):
        stop = start + size * n_arms
        yield terms[:, start:stop].reshape(len(terms), n_arms, size).swapaxes(0, 1)
        start = stop


def _gram_squares(lines: Floats) -> Floats:
    """Sum the squared entries of the Gram matrix of the last two axes."""
    columns = lines.swapaxes(-1, -2)
    gram = lines @ columns if lines.shape[-2] < lines.shape[-1] else columns @ lines
    return np.asarray(np.einsum("...ij,...ij->...", gram, gram))
