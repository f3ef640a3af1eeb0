"""The row weights that tell the methods apart, and placements under them."""

from typing import Literal

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._typing import Floats

# What has total weight one: a row, a cluster, one group's part of a cluster, or a cluster that
# is split evenly between the groups it holds.
Unit = Literal["row", "cluster", "cell", "split cluster"]


def row_weights(ranking: Ranking, unit: Unit) -> Floats:
    """Weight w of a row in each cell. The weight of an empty cell is never used."""
    sizes = ranking.sizes
    if unit == "row":
        return np.ones_like(sizes)
    if unit == "cluster":
        return np.ones_like(sizes) / ranking.cluster_sizes
    per_cell: Floats = 1 / np.maximum(sizes, 1)
    return per_cell if unit == "cell" else np.asarray(per_cell / (sizes > 0).sum(axis=0))


def placement_sums(ranking: Ranking, unit: Unit, among: int | None) -> Floats:
    """Sum, over each cell's rows, of their placements among one group or (None) all rows."""
    return ranking.cell_sums(ranking.placements(ranking.once(row_weights, unit), among))


def own_cluster_sums(ranking: Ranking, group: int) -> Floats:
    """Sum of F_l(x) over the rows x of one group in each cluster l."""
    pairs = sum(ranking.within(other, group) for other in range(ranking.n_groups))
    return np.asarray(pairs / ranking.cluster_sizes)
