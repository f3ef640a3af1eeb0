"""Relative effects of the cells of a factorial design, and ANOVA-type statistics."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.weights import Unit, centred_sums, row_weights
from clusterwmw._typing import Floats, Integers


class CellEffects(NamedTuple):
    """One block's effects. Arrays run by cell and cluster."""

    effects: Floats
    terms: Floats  # influences times √(k / (k − 1)), whose products sum to the covariance
    unbiased: Floats  # the same, corrected for each cluster's share of its cell instead
    shares: Floats  # of its cell's weight
    arms: Integers  # of each cluster


def cell_effects(ranking: Ranking, unit: Unit, arms: Integers) -> CellEffects:
    """Compare each cell with the plain mean of all the cells' distributions."""
    per_row, per_cell, totals = (x[:, 0] for x in ranking.once(row_weights, unit))
    shares, n_cells = per_cell / totals, len(totals)
    effects, (influence, unbiased) = np.full(n_cells, 0.5), np.zeros((2, *shares.shape))
    for cell in range(n_cells):
        # How each cell's rows lie in this one, by cluster. Its own rows cancel.
        sums = per_row / totals * centred_sums(ranking, unit, cell)[:, 0] / totals[cell] / n_cells
        sums[cell] = 0
        means = sums.sum(axis=-1)
        effects += means
        sums -= shares * means[:, np.newaxis]
        for total, part in ((influence, sums), (unbiased, sums / np.sqrt(1 - shares))):
            total += part
            total[cell] -= part.sum(axis=0)
    influence = snap_residuals(influence, shares.sum(axis=0), axis=(0, 1))
    k = np.bincount(arms)[arms]
    return CellEffects(
        snap_effect(effects), influence * np.sqrt(k / (k - 1)), unbiased, shares, arms
    )


def projection(shape: Sequence[int], term: Sequence[int]) -> Floats:
    """Return T: centring for the factors of the term, and averaging for the others."""
    parts = [
        np.eye(n) - 1 / n if i in term else np.full((n, n), 1 / n) for i, n in enumerate(shape)
    ]
    return functools.reduce(np.kron, parts)


def anova_type(cells: CellEffects, contrast: Floats) -> tuple[float, float, float]:
    """Return F for the hypothesis that the projected effects are zero, with df1 and df2."""
    deviations = snap_residuals(contrast @ cells.effects, 1e-2)
    terms = snap_residuals(contrast @ cells.terms, cells.shares.sum(axis=0), axis=(0, 1))
    trace = float((terms**2).sum())
    if trace == 0:
        return (np.nan if deviations.any() else 0.0), max(round(np.trace(contrast)), 1), np.inf
    df1 = trace**2 / float(((terms @ terms.T) ** 2).sum())
    # Clusters that miss cells, or weigh unequally, leave the trace too small. The lost margin at
    # the 5% point is made up in degrees of freedom, as the published statistic must stay.
    shortfall = max(float(((contrast @ cells.unbiased) ** 2).sum()) / trace - 1, 0)
    margin = 2 * shortfall / (special.chdtri(df1, 0.05) - df1 + 2)
    df2 = 1 / (_spread(cells, terms, np.diag(contrast) @ cells.shares**2) + margin)
    return float(deviations @ deviations) / trace, df1, float(df2)


def cell_df(cells: CellEffects) -> Floats:
    """Return the degrees of freedom of each cell's variance."""
    dfs = []
    for terms, shares in zip(cells.terms, cells.shares, strict=True):
        # A cell's effect rests on its own clusters, and a little on all the others.
        weights = (shares + cells.shares.mean(axis=0)) ** 2
        dfs.append(1 / _spread(cells, terms[np.newaxis], weights) if terms.any() else np.inf)
    return np.array(dfs)


def _spread(cells: CellEffects, terms: Floats, weights: Floats) -> float:
    """Return one over Satterthwaite's degrees of freedom for the sum of the terms' squares.

    Each arm counts its effective clusters, given the `weights` that the layout gives to their
    squares, once for each direction in which they vary.
    """
    n_effective = ratio(np.bincount(cells.arms, weights) ** 2, np.bincount(cells.arms, weights**2))
    order = cells.arms.argsort(kind="stable")
    by_arm = np.split(terms[:, order], np.bincount(cells.arms).cumsum()[:-1], axis=1)
    squares = [((x @ x.T if len(x) < x.shape[1] else x.T @ x) ** 2).sum() for x in by_arm]
    return float((squares / np.maximum(n_effective - 1, 0.5)).sum() / (terms**2).sum() ** 2)
