"""The weights of rows and of pairs, and the placements of values under those weights.

See "The weighted effect" in docs/methods.md. A row has the weight w, which the weighting sets, and
a pair of rows from the two groups has the product of their weights. All weights follow from the
layout alone, and not from the values.

A *part* is the rows of one cluster in one stratum, and so simply a cluster if there are no strata.
A *cell* is the rows of one group in one part. In the symbols, g is a group, l a cluster and s a
stratum. Groups 1 and 2 have the positions 0 and 1 in an array.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from clusterwmw._data.layout import Parts
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.rounding import ratio
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats, Mask

# What has a total weight of one: a row, a cluster, one group's rows in a cluster, or a cluster
# whose weight is split evenly between the groups that it holds.
RowWeighting = Literal["observation", "cluster", "balanced", "split cluster"]

# Which pairs of rows are compared: those from different clusters, all, or those inside a cluster.
# "within" needs a ranking in which every part is a stratum of its own.
Pairs = Literal["between", "all", "within"]

# Up to this many groups, one pass over all values for each is quicker than sorting each one's own.
_MOST_PASSES = 24


# Rows


class Weights(NamedTuple):
    """The weight w of the rows, and its sums."""

    per_row: Floats  # (group, sample, part): before the sample weight; unused in an empty cell
    per_cell: Floats  # (group, sample, part)
    per_stratum: Floats  # (group, sample, stratum)

    def total(self, among: int | None) -> Floats:
        """Return the weight of the group `among`, or with None of all rows: (sample, stratum)."""
        if among is None:
            return np.asarray(self.per_stratum.sum(axis=0))
        return np.asarray(self.per_stratum[among])


def row_weights(ranking: Ranking, weighting: RowWeighting) -> Weights:
    """Weigh a ranking's rows, and sum their weights by cell and by stratum."""
    per_row = weights_of_rows(ranking.parts, ranking.sizes, weighting)
    per_cell = per_row * ranking.tally.totals
    return Weights(per_row, per_cell, ranking.parts.by_stratum(per_cell))


def weights_of_rows(parts: Parts, sizes: Floats, weighting: RowWeighting) -> Floats:
    """Return the weight w of a row in each cell, from the cells' sizes: (group, sample, part).

    The size of a cluster counts its rows in all strata.
    """
    if weighting == "observation":
        return np.ones(sizes.shape)
    group_sizes = parts.by_cluster(sizes)  # (group, sample, cluster)
    if weighting == "cluster":
        weights = np.empty(sizes.shape)
        weights[:] = parts.from_clusters(1 / np.maximum(group_sizes.sum(axis=0), 1))
        return weights
    if weighting == "balanced":
        return parts.from_clusters(1 / np.maximum(group_sizes, 1))
    n_groups_held = np.maximum((group_sizes > 0).sum(axis=0), 1)
    return parts.from_clusters(1 / np.maximum(group_sizes, 1) / n_groups_held)


# Pairs


class PairWeights(NamedTuple):
    """The weight of the compared pairs. See "Influence and leverage" in docs/methods.md."""

    # (sample, part): what multiplies the product of a pair's row weights; None for 1
    factor: Floats | None
    # (sample, part): of the pairs with a row in the part; a pair with both rows in it counts twice
    by_part: Floats
    by_cluster: Floats  # (sample, cluster): d_l, of the pairs that involve the cluster
    total: Floats  # (sample): D, of all pairs
    effective_clusters: Floats  # (sample): how many equal clusters the smaller group is worth

    def leverage(self) -> Floats:
        """Return the leverage h_l (sample, cluster), each cluster's share of the compared pairs."""
        return np.asarray(self.by_cluster / self.total[:, np.newaxis])


def pair_weights(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> PairWeights:
    """Weigh the compared pairs, or raise `NotApplicableError` if there are none.

    "Weights, strata and pairs inside clusters" in docs/methods.md gives the factors.
    """
    parts = ranking.parts
    weights = ranking.once(row_weights, weighting)
    by_part = _products_by_part(parts, weights, pairs)
    factor = None
    if pairs == "within":  # `by_part` has counted every pair twice
        factor = ratio(2 * _part_weights_within(ranking, weighting), by_part)
    elif parts.n_strata > 1:
        factor = parts.from_strata(ratio(1.0, weights.total(None)))
    if factor is not None:
        by_part = factor * by_part

    total = by_part.sum(axis=-1) / 2
    if np.count_nonzero(total) < len(total):
        raise NotApplicableError(_why_no_pairs(ranking, pairs))

    if pairs == "within":
        by_cluster = parts.by_cluster(by_part) / 2
        effective_clusters = _effective_number(by_cluster)
    else:
        by_cluster = parts.by_cluster(by_part)
        effective_clusters = _effective_number(parts.by_cluster(weights.per_cell)).min(axis=0)
    return PairWeights(factor, by_part, by_cluster, total, effective_clusters)


def _products_by_part(parts: Parts, weights: Weights, pairs: Pairs) -> Floats:
    """Sum the products of the row weights over the pairs of each part's rows: (sample, part)."""
    # A cell's rows are paired with the other group's rows in their stratum. [::-1] swaps groups.
    partners = parts.from_strata(weights.per_stratum)[::-1]
    if pairs == "between":
        partners = partners - weights.per_cell[::-1]
    by_cell = weights.per_cell * partners
    return np.asarray(by_cell[0] + by_cell[1])


def _part_weights_within(ranking: Ranking, weighting: RowWeighting) -> Floats:
    """Return each part's weight in an average of effects inside clusters: (sample, part).

    Under "observation" it is that of its rows. Otherwise a cluster has its mean sample weight,
    which is divided among its parts. A part that lacks a group has none.
    """
    parts = ranking.parts
    per_cell = ranking.once(row_weights, weighting).per_cell
    paired: Floats = per_cell.sum(axis=0) * per_cell.all(axis=0)
    if weighting == "observation":
        return paired
    mean_weight = ratio(parts.by_cluster(ranking.tally.totals.sum(axis=0)), ranking.cluster_sizes)
    rescaling = ratio(mean_weight, parts.by_cluster(paired))
    return np.asarray(paired * parts.from_clusters(rescaling))


def _effective_number(weights: Floats) -> Floats:
    """Return Kish's effective number, (Σ w)² / Σ w², of the weights along the last axis."""
    return np.asarray(weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1))


def _why_no_pairs(ranking: Ranking, pairs: Pairs) -> str:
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
    """Mark the parts of a single sample that have a row in any of the compared pairs: (part)."""
    if ranking.parts.n_strata == 1:
        return np.ones(len(ranking.parts), dtype=bool)
    return np.asarray(ranking.once(pair_weights, weighting, pairs).by_part[0] > 0)


# Shares


class Shares(NamedTuple):
    """Weights as shares of their group's weight in their stratum.

    See "Shares and pooled ranks" in docs/methods.md. A *concentration* is a sum of squared shares,
    and so one over an effective number of rows or of clusters.
    """

    inverse_total: Floats  # (group, sample, stratum): one over the group's weight
    per_row: Floats  # (group, sample, part): u, a row's share before its sample weight
    per_cell: Floats  # (group, sample, part): U_gl, the cluster's share of the group
    row_concentration: Floats  # (group, sample, stratum): R_g
    cluster_concentration: Floats  # (group, sample, stratum): C_g
    per_stratum: Floats  # (sample, stratum): π_s, the stratum's share of the pair weight
    per_cluster: Floats  # (group, sample, cluster): U_gl, pooled over the strata with π_s
    pooled_concentration: Floats  # (group, sample): C_g of those pooled shares


def group_shares(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Shares:
    """Turn the weights of the rows into shares of their group."""
    parts = ranking.parts
    weights = ranking.once(row_weights, weighting)
    pair_weight = ranking.once(pair_weights, weighting, pairs)

    inverse_total = ratio(1.0, weights.per_stratum)
    per_row = weights.per_row * parts.from_strata(inverse_total)
    per_cell = per_row * ranking.tally.totals
    per_stratum = parts.by_stratum(pair_weight.by_part) / (2 * pair_weight.total[:, np.newaxis])
    per_cluster = parts.by_cluster(parts.from_strata(per_stratum) * per_cell)
    return Shares(
        inverse_total,
        per_row,
        per_cell,
        row_concentration=parts.by_stratum(per_row**2 * ranking.tally.squares),
        cluster_concentration=parts.by_stratum(per_cell**2),
        per_stratum=per_stratum,
        per_cluster=per_cluster,
        pooled_concentration=(per_cluster**2).sum(axis=-1),
    )


# Placements. That of a value among some rows is their weight below it, plus half of their weight at
# it. A *centred* placement is that less half of their total weight. Only rows of the value's own
# sample and stratum count. `among` is the group of those rows, or None for the rows of all groups.


class Placements(NamedTuple):
    """The weight of some rows at each distinct value, and its centred placement among them."""

    weights: Floats  # (value)
    centred: Floats  # (value)


def place(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Placements:
    """Find the placement of each distinct value among one group's rows, or among all."""
    weights = ranking.once(row_weights, weighting)
    by_value = ranking.weights_by_value(weights.per_row, among)
    return Placements(by_value, ranking.centred_placements(by_value, weights.total(among)))


def centred_sums(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Floats:
    """Sum the centred placements over each cell's rows: (group, sample, part)."""
    weights = ranking.once(row_weights, weighting)
    # Unlike in `place`, the weights by value have no name here, so they are freed half way.
    centred = ranking.centred_placements(
        ranking.weights_by_value(weights.per_row, among), weights.total(among)
    )
    return ranking.cell_sums(centred)


def placement_sums(ranking: Ranking, weighting: RowWeighting, among: int | None) -> Floats:
    """Sum the placements, without centring, over each cell's rows: (group, sample, part)."""
    total = ranking.once(row_weights, weighting).total(among)
    centre = ranking.parts.from_strata(total) / 2
    return np.asarray(ranking.once(centred_sums, weighting, among) + centre * ranking.tally.totals)


# Distributions


def group_distributions(ranking: Ranking, weights: Floats) -> Iterator[tuple[Array, Array]]:
    """Yield, for each group of a single sample, ascending values and the group's weight at each.

    `weights` (group, 1, part) are those of a row. With few groups, all get the same values.
    """
    values = ranking.table.values
    n_groups = len(weights)
    if n_groups > _MOST_PASSES:
        for group, by_part in enumerate(weights[:, 0]):
            entries = ranking.cells_of(group).entries()
            distinct, codes = np.unique(values.take(entries.codes), return_inverse=True)
            yield distinct, np.bincount(codes, entries.mass * by_part.take(entries.parts))
    elif ranking.parts.n_strata == 1:
        for group in range(n_groups):
            yield values, ranking.weights_by_value(weights, group)
    else:
        distinct, codes = ranking.once(_values_across_strata)
        for group in range(n_groups):
            yield distinct, np.bincount(codes, ranking.weights_by_value(weights, group))


def compared_distributions(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs
) -> tuple[Array, list[Floats]]:
    """Return a single sample's distinct values, and both groups' compared weight at them."""
    weights = ranking.once(row_weights, weighting).per_row
    if ranking.parts.n_strata > 1:
        weights = weights * compared_parts(ranking, weighting, pairs)
    (values, first), (_, second) = group_distributions(ranking, weights)
    return values, [first, second]


def _values_across_strata(ranking: Ranking) -> tuple[Array, Array]:
    """Merge the strata's distinct values. Also return the position of each in the merged list."""
    distinct, codes = np.unique(ranking.table.values, return_inverse=True)
    return distinct, codes
