"""Relative effects of the cells of a factorial design, and each cluster's part in them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.weights import Unit, weights_of_rows
from clusterwmw._typing import Floats, Integers


class CellEffects(NamedTuple):
    """One block's effects. Arrays run by cell and cluster."""

    effects: Floats
    terms: Floats  # influences times √(k / (k − 1)), whose products sum to the covariance
    unbiased: Floats  # the same, corrected for each cluster's share of its cell instead
    shares: Any  # of its cell's weight, as a sparse matrix
    arms: Integers  # of each cluster

    def concentration(self) -> Floats:
        """Return one over each cell's effective number of clusters."""
        return np.asarray(self.shares.power(2).sum(axis=1))


def cell_effects(ranking: Ranking, unit: Unit, arms: Integers) -> CellEffects:
    """Compare each cell with the plain mean of all the cells' distributions.

    A cell's effect moves with its own rows, as they lie among all cells, and with all rows, as they
    lie in that cell. So each cell costs one pass over the rows.
    """
    n_cells, _, n = ranking.shape
    entries = ranking.table.matrix.tocoo()
    cells, clusters = np.divmod(entries.row, n)
    mass = entries.data * weights_of_rows(ranking.parts, ranking.sizes, unit).take(entries.row)
    mass /= np.bincount(cells, mass).take(cells)
    held, owners = np.unique(entries.row, return_inverse=True)
    own_shares, (own_cells, own_clusters) = np.bincount(owners, mass), np.divmod(held, n)
    correction = 1 / np.sqrt(1 - own_shares)
    shares, corrected = (
        sparse.csr_array((x, (own_cells, own_clusters)), (n_cells, n))
        for x in (own_shares, own_shares * correction)
    )

    def by_level(weights: Floats, rows: Integers, n_rows: int) -> Any:
        return sparse.csc_array((weights, (rows, entries.col)), (n_rows, entries.shape[1]))

    by_cell, (influence, unbiased) = by_level(mass, cells, n_cells), np.empty((2, n_cells, n))
    sides = (
        (influence, by_level(mass, clusters, n), shares.T),
        (unbiased, by_level(mass * correction.take(owners), clusters, n), corrected.T),
    )
    distributions = by_cell.tocsr()
    for cell in range(n_cells):
        placed = ranking.place_mass(distributions[[cell]].toarray()[0], np.ones(1)).centred
        placed /= n_cells
        means = by_cell @ placed
        for lines, rows, weights in sides:
            lines[cell] = weights @ means - rows @ placed
    # A cell's pairs with itself enter both here and above, with opposite signs.
    pooled = ranking.place_mass(np.bincount(entries.col, mass) / n_cells, np.ones(1)).centred
    sums = np.bincount(owners, mass * pooled.take(entries.col))
    means = np.bincount(own_cells, sums)
    sums -= own_shares * means.take(own_cells)
    influence[own_cells, own_clusters] += sums
    unbiased[own_cells, own_clusters] += sums * correction
    k, scale = np.bincount(arms)[arms], shares.sum(axis=0)
    for line in influence:
        line[:] = snap_residuals(line, scale)
    influence *= np.sqrt(k / (k - 1))
    return CellEffects(snap_effect(0.5 + means), influence, unbiased, shares, arms)


def cell_df(cells: CellEffects) -> Floats:
    """Return the degrees of freedom of each cell's variance."""
    dfs = np.full(len(cells.effects), np.inf)
    mean_share = cells.shares.sum(axis=0) / len(dfs)
    for cell in np.flatnonzero(cells.terms.any(axis=-1)).tolist():
        # A cell's effect rests on its own clusters, and a little on all the others.
        weights = (cells.shares[[cell]].toarray()[0] + mean_share) ** 2
        by_arm = np.bincount(cells.arms, cells.terms[cell] ** 2)
        dfs[cell] = by_arm.sum() ** 2 / (by_arm**2 / arm_df(cells.arms, weights)).sum()
    return dfs


def arm_df(arms: Integers, weights: Floats) -> Floats:
    """Return each arm's effective clusters less one, given the weights of their squared terms."""
    n_effective = ratio(np.bincount(arms, weights) ** 2, np.bincount(arms, weights**2))
    return np.asarray(np.maximum(n_effective - 1, 0.5))
