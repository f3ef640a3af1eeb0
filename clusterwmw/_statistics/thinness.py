"""Signs that the data are too thin for a large-sample test."""

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats, Mask


def effective_clusters(ranking: Ranking, unit: Unit) -> Floats:
    """Count the clusters of equal weight that the smallest group is worth."""
    _, per_cell, totals = ranking.once(row_weights, unit)
    return np.asarray(ratio(totals[..., 0] ** 2, (per_cell**2).sum(axis=-1)).min(axis=0))


def event_share(ranking: Ranking, clustered: bool = True) -> Floats:
    """Where most rows share one value, the effective share of clusters that show another; else 1.

    Clusters count by their rates, so one that holds nearly all of the events counts as one.
    """
    rows, starts = ranking.cluster_sizes.sum(axis=-1, keepdims=True), ranking.table.starts
    if (2 * (starts[1:] - starts[:-1] - 1) > rows[:, 0]).all():  # too many values for that
        return np.ones(1)
    common = 2 * ranking.level_weights(np.ones(ranking.sizes.shape)) > ranking.at_levels(rows)
    if not common.any():
        return np.ones(1)
    rates = ratio(ranking.cell_sums(1.0 - common).sum(axis=0), ranking.cluster_sizes)
    share = rates.sum(axis=-1)
    if clustered:
        share = ratio(share**2, (rates**2).sum(axis=-1) * (ranking.cluster_sizes > 0).sum(axis=-1))
    return np.where(ranking.segment_sums(1.0 * common)[:, 0] > 0, share, 1.0)


def separated(ranking: Ranking) -> Mask:
    """Whether no two groups of a block overlap."""
    n_groups, n_blocks, n_parts = ranking.shape
    matrix = ranking.by_cell
    firsts = matrix.indptr[:-1:n_parts]
    lowest, highest = (
        extreme.reduceat(matrix.indices, firsts).reshape(n_groups, n_blocks)
        for extreme in (np.minimum, np.maximum)
    )
    return np.asarray((np.sort(highest, axis=0)[:-1] < np.sort(lowest, axis=0)[1:]).all(axis=0))
