"""The row weights that tell the methods apart, and placements under them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from clusterwmw._data.layout import Parts
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.rounding import ratio
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats, Mask

# What has total weight one: a row, a cluster, one group's part of a cluster, or a cluster that
# is split evenly between the groups it holds.
RowWeighting = Literal["observation", "cluster", "balanced", "split cluster"]


_MOST_PASSES = 24  # over the whole table; with more groups it is quicker to sort each one's values


class Weights(NamedTuple):
    """The weight w of the rows, and its sums."""

    per_row: Floats  # (group, sample, part): before the sample weight; unused in an empty cell
    per_cell: Floats  # (group, sample, part)
    per_stratum: Floats  # (group, sample, stratum)

    def total(self, among: int | None) -> Floats:
        """Return the weight of one group's rows or all: (sample, stratum)."""
        return np.asarray(self.per_stratum.sum(0) if among is None else self.per_stratum[among])


class Placements(NamedTuple):
    """The weight of some rows at each distinct value, and its centred placement among them."""

    weights: Floats  # (level): theirs at it
    centred: Floats  # (level): its placement among them, less half of their weight


def row_weights(ranking: Ranking, weighting: RowWeighting) -> Weights:
    """Weigh a ranking's rows."""
    per_row = weights_of_rows(ranking.parts, ranking.sizes, weighting)
    per_cell = per_row * ranking.tally.totals
    return Weights(per_row, per_cell, ranking.parts.by_stratum(per_cell))


def weights_of_rows(parts: Parts, sizes: Floats, weighting: RowWeighting) -> Floats:
    """Return w from the sizes, both (group, sample, part). A cluster counts whole across strata."""
    if weighting == "observation":
        return np.ones(sizes.shape)
    whole = parts.by_cluster(sizes)
    if weighting == "cluster":
        weights = np.empty(sizes.shape)
        weights[:] = parts.from_clusters(1 / np.maximum(whole.sum(axis=0), 1))
        return weights
    shared_by = 1 if weighting == "balanced" else np.maximum((whole > 0).sum(axis=0), 1)
    return parts.from_clusters(1 / np.maximum(whole, 1) / shared_by)


def group_distributions(ranking: Ranking, weights: Floats) -> Iterator[tuple[Array, Array]]:
    """Yield, for each group of a single sample, ascending values and its weight at each.

    `weights` are those of a row, as (group, 1, part). With few groups, all get the same values.
    """
    values = ranking.table.values
    if len(weights) > _MOST_PASSES:
        for group, of_parts in enumerate(weights[:, 0]):
            entries = ranking.cells_of(group).entries()
            distinct, codes = np.unique(values.take(entries.codes), return_inverse=True)
            yield distinct, np.bincount(codes, entries.mass * of_parts.take(entries.parts))
    elif ranking.parts.n_strata == 1:
        for group in range(len(weights)):
            yield values, ranking.weights_by_value(weights, group)
    else:
        distinct, codes = ranking.once(_across_strata)
        for group in range(len(weights)):
            yield distinct, np.bincount(codes, ranking.weights_by_value(weights, group))


def _across_strata(ranking: Ranking) -> tuple[Array, Array]:
    """Merge the strata's runs of distinct values. Also return where each value has gone."""
    distinct, codes = np.unique(ranking.table.values, return_inverse=True)
    return distinct, codes


def place(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Placements:
    """Place each level among one group's rows or (None) all rows of its segment."""
    weights = ranking.once(row_weights, weighting)
    by_level = ranking.weights_by_value(weights.per_row, among)
    return Placements(by_level, ranking.centred_placements(by_level, weights.total(among)))


def centred_sums(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Floats:
    """Sum the centred placements over each cell's rows: (group, sample, part)."""
    weights = ranking.once(row_weights, weighting)
    # Unlike `place`, this holds no weights by level, which are then freed half way.
    return ranking.cell_sums(
        ranking.centred_placements(
            ranking.weights_by_value(weights.per_row, among), weights.total(among)
        )
    )


def placement_sums(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Floats:
    """Sum the placements themselves over each cell's rows: (group, sample, part)."""
    half = ranking.parts.from_strata(ranking.once(row_weights, weighting).total(among)) / 2
    return np.asarray(ranking.once(centred_sums, weighting, among) + half * ranking.tally.totals)


# "within" needs a ranking in which every part is a stratum of its own.
Pairs = Literal["between", "all", "within"]


class PairWeights(NamedTuple):
    """The weight of the compared pairs."""

    scale: Floats | None  # (sample, part): the factor on w_a w_b; None for 1
    by_part: Floats  # (sample, part): of the pairs with an end in it, once for each such end
    by_cluster: Floats  # (sample, cluster): d_l
    total: Floats  # (sample): D
    effective_clusters: Floats  # (sample)

    def leverage(self) -> Floats:
        """Return h_l (sample, cluster), each cluster's share of the compared pairs."""
        return np.asarray(self.by_cluster / self.total[:, np.newaxis])


def pair_weights(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> PairWeights:
    """Weigh the pairs, which needs the layout alone."""
    parts, (_, per_cell, per_stratum) = ranking.parts, ranking.once(row_weights, weighting)
    partners = parts.from_strata(per_stratum)[::-1]  # the other group's weight, for each cell
    ends = per_cell * (partners - per_cell[::-1] if pairs == "between" else partners)
    by_part = ends[0] + ends[1]
    scale = None
    if pairs == "within":
        scale = ratio(2 * _part_shares(ranking, weighting), by_part)
    elif parts.n_strata > 1:
        scale = parts.from_strata(ratio(1.0, per_stratum.sum(axis=0)))
    by_part = by_part if scale is None else scale * by_part
    total = by_part.sum(axis=-1) / 2
    if np.count_nonzero(total) < len(total):
        raise NotApplicableError(_no_pairs(ranking, pairs))
    by_cluster = parts.by_cluster(by_part) / 2 if pairs == "within" else parts.by_cluster(by_part)
    held = by_cluster[np.newaxis] if pairs == "within" else parts.by_cluster(per_cell)
    effective = (held.sum(axis=-1) ** 2 / (held**2).sum(axis=-1)).min(axis=0)
    return PairWeights(scale, by_part, by_cluster, total, effective)


def unpaired_strata(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Floats:
    """Count strata (for "within", clusters) without a pair, and all with weight: (2, sample)."""
    total = ranking.parts.by_cluster if pairs == "within" else ranking.parts.by_stratum
    held = total(ranking.tally.totals.sum(axis=0)) > 0
    unpaired = held & (total(ranking.once(pair_weights, weighting, pairs).by_part) == 0)
    return np.array([unpaired.sum(axis=-1), held.sum(axis=-1)])


def _part_shares(ranking: Ranking, weighting: RowWeighting) -> Floats:
    """Weigh each cluster that holds a pair, and divide that among its parts: (sample, part)."""
    parts, per_cell = ranking.parts, ranking.once(row_weights, weighting).per_cell
    paired: Floats = per_cell.sum(axis=0) * per_cell.all(axis=0)
    if weighting == "observation":
        return paired
    mean_weight = ratio(parts.by_cluster(ranking.tally.totals.sum(axis=0)), ranking.cluster_sizes)
    return np.asarray(paired * parts.from_clusters(ratio(mean_weight, parts.by_cluster(paired))))


def _no_pairs(ranking: Ranking, pairs: Pairs) -> str:
    if pairs == "within":
        where = " in one stratum" if len(ranking.parts) > ranking.parts.n_clusters else ""
        return (
            f"No cluster holds both groups{where}, so there are no pairs inside clusters. "
            'Use pairs="between".'
        )
    if ranking.parts.n_strata == 1:
        return "There are no pairs to compare: both groups need weight, in different clusters."
    return (
        f"None of the {ranking.parts.n_strata} strata holds the two groups in different clusters, "
        'so there are no pairs to compare. To compare inside clusters, use pairs="within".'
    )


def compared_parts(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Mask:
    """Mark the parts of a single sample that have a row in any of the compared pairs."""
    if ranking.parts.n_strata == 1:
        return np.ones(len(ranking.parts), dtype=bool)
    return np.asarray(ranking.once(pair_weights, weighting, pairs).by_part[0] > 0)


class Shares(NamedTuple):
    """Weights as shares of their group in their stratum. They follow from the layout alone."""

    inverse: Floats  # (group, sample, stratum): one over the group's weight
    per_row: Floats  # (group, sample, part): u
    per_cell: Floats  # (group, sample, part): U_gl
    rows: Floats  # (group, sample, stratum): R_g, the sum of the rows' squared shares
    clusters: Floats  # (group, sample, stratum): C_g, the same of the cells
    strata: Floats  # (sample, stratum): π_s, the share of the pairs
    pooled: Floats  # (group, sample, cluster): U_gl over all strata
    pooled_clusters: Floats  # (group, sample): C_g over all strata


def group_shares(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Shares:
    """Turn the row weights into shares."""
    parts, weights = ranking.parts, ranking.once(row_weights, weighting)
    weighed = ranking.once(pair_weights, weighting, pairs)
    inverse = ratio(1.0, weights.per_stratum)
    per_row = weights.per_row * parts.from_strata(inverse)
    per_cell = per_row * ranking.tally.totals
    strata = parts.by_stratum(weighed.by_part) / (2 * weighed.total[:, np.newaxis])
    pooled = parts.by_cluster(parts.from_strata(strata) * per_cell)
    rows = parts.by_stratum(per_row**2 * ranking.tally.squares)
    clusters, concentration = parts.by_stratum(per_cell**2), (pooled**2).sum(axis=-1)
    return Shares(inverse, per_row, per_cell, rows, clusters, strata, pooled, concentration)
