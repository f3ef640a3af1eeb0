"""The row weights that tell the methods apart, and placements under them."""

from typing import Literal, NamedTuple

import numpy as np

from clusterwmw._placements.ranking import Placed, Ranking
from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Floats

# What has total weight one: a row, a cluster, one group's part of a cluster, or a cluster that
# is split evenly between the groups it holds.
Unit = Literal["row", "cluster", "cell", "split cluster"]
UNITS: dict[str, Unit] = {"observation": "row", "cluster": "cluster", "balanced": "cell"}
WEIGHTINGS = {unit: weighting for weighting, unit in UNITS.items()}


class Weights(NamedTuple):
    """The weight w of the rows, by group, block, and part or stratum."""

    per_row: Floats  # before its sample weight; that of an empty cell is never used
    per_cell: Floats
    per_stratum: Floats


def row_weights(ranking: Ranking, unit: Unit) -> Weights:
    """Weigh a ranking's rows."""
    per_row = weights_of_rows(ranking.parts, ranking.sizes, unit)
    per_cell = per_row * ranking.tally.totals
    return Weights(per_row, per_cell, ranking.parts.by_stratum(per_cell))


def weights_of_rows(parts: Parts, sizes: Floats, unit: Unit) -> Floats:
    """Return w for each cell, given their sizes. A cluster that spans strata counts as a whole."""
    if unit == "row":
        return np.ones(sizes.shape)
    whole = parts.by_cluster(sizes)
    if unit == "cluster":
        weights = np.empty(sizes.shape)
        weights[:] = parts.from_clusters(1 / np.maximum(whole.sum(axis=0), 1))
        return weights
    shared_by = 1 if unit == "cell" else np.maximum((whole > 0).sum(axis=0), 1)
    return parts.from_clusters(1 / np.maximum(whole, 1) / shared_by)


def place(ranking: Ranking, unit: Unit, among: int | None, *, keep_mass: bool = True) -> Placed:
    """Place each level among one group's rows or (None) all rows of its block and stratum."""
    weights = ranking.once(row_weights, unit)
    return ranking.placements(weights.per_row, _total(weights, among), among, keep_mass=keep_mass)


def centred_sums(ranking: Ranking, unit: Unit, among: int | None) -> Floats:
    """Sum the centred placements over each cell's rows."""
    return ranking.cell_sums(place(ranking, unit, among, keep_mass=False).centred)


def placement_sums(ranking: Ranking, unit: Unit, among: int | None) -> Floats:
    """Sum the placements themselves over each cell's rows."""
    half = ranking.parts.from_strata(_total(ranking.once(row_weights, unit), among)) / 2
    return np.asarray(ranking.once(centred_sums, unit, among) + half * ranking.tally.totals)


def _total(weights: Weights, among: int | None) -> Floats:
    return np.asarray(weights.per_stratum.sum(0) if among is None else weights.per_stratum[among])
