"""Relative effects of the cells of a factorial design, and each cluster's part in them."""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.weights import Unit, weights_of_rows
from clusterwmw._typing import Floats, Integers


class Shares(NamedTuple):
    """Each cluster's share of each cell that it has rows in, listed cell by cell."""

    values: Floats  # (entry)
    cells: Integers  # (entry)
    clusters: Integers  # (entry)

    def by_cluster(self, power: int = 1) -> Floats:
        """Sum a power of each cluster's shares."""
        return np.asarray(np.bincount(self.clusters, self.values**power), np.float64)

    def concentration(self) -> Floats:
        """Return one over each cell's effective number of clusters."""
        return np.asarray(np.bincount(self.cells, self.values**2), np.float64)

    def of_cell(self, cell: int) -> slice:
        """Find one cell's run of the list."""
        return slice(*self.cells.searchsorted([cell, cell + 1]))


class CellEffects(NamedTuple):
    """The effects. A cell is here one of the design's, which is a group of the ranking."""

    effects: Floats  # (cell)
    terms: Floats  # (cell, cluster): influences times √(k / (k − 1)), for the covariance
    unbiased: Floats  # (cell, cluster): the same, corrected for the cluster's share instead
    shares: Shares
    arms: Integers  # (cluster)


def cell_effects(ranking: Ranking, unit: Unit, arms: Integers) -> CellEffects:
    """Compare each cell with the plain mean of all the cells' distributions.

    Most clusters lack most cells of a large design, so each cell's pass visits only those held.
    """
    n_cells, _, n = ranking.shape
    held, matrix = np.flatnonzero(ranking.tally.totals), ranking.table.matrix
    matrix = matrix if len(held) == n_cells * n else matrix[held]
    cells, clusters = np.divmod(held, n)
    totals = ranking.tally.totals.take(held)
    per_row = weights_of_rows(ranking.parts, ranking.sizes, unit).take(held)
    per_row /= np.bincount(cells, per_row * totals).take(cells)
    shares = Shares(per_row * totals, cells, clusters)
    firsts, correction = cells.searchsorted(np.arange(n_cells)), 1 / np.sqrt(1 - shares.values)
    effects, (influence, unbiased) = np.full(n_cells, 0.5), np.empty((2, n_cells, n))
    by_level, of_own_rows = matrix.T, np.zeros(len(held))
    for cell in range(n_cells):
        own, weights = shares.of_cell(cell), np.zeros(len(held))
        weights[own] = per_row[own]
        placed = ranking.centred_placements(by_level @ weights, np.ones(1))
        # How each cell's rows lie in this one, by cluster. Its own rows cancel.
        sums = matrix @ placed * per_row / n_cells
        sums[own] = 0
        means = np.add.reduceat(sums, firsts)
        effects += means
        sums -= shares.values * means.take(cells)
        of_own_rows += sums
        influence[cell] = -np.bincount(clusters, sums)
        unbiased[cell] = -np.bincount(clusters, sums * correction)
    influence[cells, clusters] += of_own_rows
    unbiased[cells, clusters] += of_own_rows * correction
    k, scale = np.bincount(arms)[arms], shares.by_cluster()
    for line in influence:
        line[:] = snap_residuals(line, scale)
    influence *= np.sqrt(k / (k - 1))
    return CellEffects(snap_effect(effects), influence, unbiased, shares, arms)


def cell_df(cells: CellEffects) -> Floats:
    """Return the degrees of freedom of each cell's variance."""
    dfs, shares = np.full(len(cells.effects), np.inf), cells.shares
    mean_share = shares.by_cluster() / len(dfs)
    for cell in np.flatnonzero(cells.terms.any(axis=-1)).tolist():
        # A cell's effect rests on its own clusters, and a little on all the others.
        own, weights = shares.of_cell(cell), mean_share.copy()
        weights[shares.clusters[own]] += shares.values[own]
        by_arm = np.bincount(cells.arms, cells.terms[cell] ** 2)
        dfs[cell] = by_arm.sum() ** 2 / (by_arm**2 / arm_df(cells.arms, weights**2)).sum()
    return dfs


def arm_df(arms: Integers, weights: Floats) -> Floats:
    """Return each arm's effective clusters less one, given the weights of their squared terms."""
    n_effective = ratio(np.bincount(arms, weights) ** 2, np.bincount(arms, weights**2))
    return np.asarray(np.maximum(n_effective - 1, 0.5))
