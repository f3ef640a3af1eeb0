"""The row weights that tell the methods apart, and placements under them."""

from typing import Literal, NamedTuple

import numpy as np

from clusterwmw._data.layout import Parts
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats

# What has total weight one: a row, a cluster, one group's part of a cluster, or a cluster that
# is split evenly between the groups it holds.
Unit = Literal["row", "cluster", "cell", "split cluster"]
UNITS: dict[str, Unit] = {"observation": "row", "cluster": "cluster", "balanced": "cell"}
WEIGHTINGS = {unit: weighting for weighting, unit in UNITS.items()}


class Weights(NamedTuple):
    """The weight w of the rows, and its sums."""

    per_row: Floats  # (group, sample, part): before the sample weight; unused in an empty cell
    per_cell: Floats  # (group, sample, part)
    per_stratum: Floats  # (group, sample, stratum)

    def total(self, among: int | None) -> Floats:
        """Return the weight of one group's rows or all: (sample, stratum)."""
        return np.asarray(self.per_stratum.sum(0) if among is None else self.per_stratum[among])


class Placed(NamedTuple):
    """Some rows, as each level sees them."""

    weights: Floats  # (level): theirs at it
    centred: Floats  # (level): its placement among them, less half of their weight


def row_weights(ranking: Ranking, unit: Unit) -> Weights:
    """Weigh a ranking's rows."""
    per_row = weights_of_rows(ranking.parts, ranking.sizes, unit)
    per_cell = per_row * ranking.tally.totals
    return Weights(per_row, per_cell, ranking.parts.by_stratum(per_cell))


def weights_of_rows(parts: Parts, sizes: Floats, unit: Unit) -> Floats:
    """Return w from the sizes, both (group, sample, part). A cluster counts whole across strata."""
    if unit == "row":
        return np.ones(sizes.shape)
    whole = parts.by_cluster(sizes)
    if unit == "cluster":
        weights = np.empty(sizes.shape)
        weights[:] = parts.from_clusters(1 / np.maximum(whole.sum(axis=0), 1))
        return weights
    shared_by = 1 if unit == "cell" else np.maximum((whole > 0).sum(axis=0), 1)
    return parts.from_clusters(1 / np.maximum(whole, 1) / shared_by)


def place(ranking: Ranking, unit: Unit, among: int | None) -> Placed:
    """Place each level among one group's rows or (None) all rows of its segment."""
    weights = ranking.once(row_weights, unit)
    by_level = ranking.level_weights(weights.per_row, among)
    return Placed(by_level, ranking.centred_placements(by_level, weights.total(among)))


def centred_sums(ranking: Ranking, unit: Unit, among: int | None) -> Floats:
    """Sum the centred placements over each cell's rows: (group, sample, part)."""
    weights = ranking.once(row_weights, unit)
    # Unlike `place`, this holds no weights by level, which are then freed half way.
    return ranking.cell_sums(
        ranking.centred_placements(
            ranking.level_weights(weights.per_row, among), weights.total(among)
        )
    )


def placement_sums(ranking: Ranking, unit: Unit, among: int | None) -> Floats:
    """Sum the placements themselves over each cell's rows: (group, sample, part)."""
    half = ranking.parts.from_strata(ranking.once(row_weights, unit).total(among)) / 2
    return np.asarray(ranking.once(centred_sums, unit, among) + half * ranking.tally.totals)
