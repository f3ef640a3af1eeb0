"""The weighted Wilcoxon-Mann-Whitney effect, with each cluster's influence and leverage.

See "The weighted effect" and "Influence and leverage" in docs/methods.md. A pair has a row of each
group. It scores 1 if group 2's value is the larger, ½ for a tie, and otherwise 0. The effect θ is
the weighted mean of the scores.

The *excess* of some pairs is the weighted sum of their scores less ½, so it is 0 if neither group
tends to be larger.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._inference.estimate import Contrasts
from clusterwmw._inference.rounding import snap_difference, snap_effect, snap_residuals
from clusterwmw._inference.weights import (
    Pairs,
    PairWeights,
    RowWeighting,
    Weights,
    centred_sums,
    pair_weights,
    row_weights,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers

_ENTRIES_AT_ONCE = 2**19  # of an array (indicator, cluster) or (indicator, stratum)


@dataclass(frozen=True)
class Effect:
    """An effect, and how each cluster l bears on it."""

    value: Floats  # (sample): θ
    pair_weight: Floats  # (sample): D, the weight of all compared pairs
    influence: Floats  # (sample, cluster): e_l, the cluster's pull on θ
    leverage: Floats  # (sample, cluster): h_l, the share of the pairs that involve the cluster
    effective_clusters: Floats  # (sample): how many equal clusters the smaller group is worth

    def variance_terms(self) -> Floats:
        """Return the terms (sample, cluster) whose squares sum to the leverage variance V."""
        return leverage_corrected(self.influence, self.leverage)


def leverage_corrected(influence: Floats, leverage: Floats) -> Floats:
    """Apply the HC2 correction, since a heavy cluster pulls the estimate toward itself."""
    return np.asarray(influence / np.sqrt(1 - leverage))


def weighted_effect(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Effect:
    """Estimate θ over all pairs, those from different clusters, or those inside a cluster."""
    among_group1 = ranking.once(centred_sums, weighting, 0)
    among_group2 = ranking.once(centred_sums, weighting, 1)
    return effect_of_sums(ranking, weighting, pairs, (among_group1, among_group2))


def effect_of_sums(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, sums: tuple[Floats, Floats]
) -> Effect:
    """Estimate θ from the `centred_sums` (group, sample, part) among group 1 and among group 2."""
    weights = ranking.once(row_weights, weighting)
    pair_weight = ranking.once(pair_weights, weighting, pairs)
    among_group1, among_group2 = sums

    # The excess (sample, part) of the pairs whose row of group 1 lies in the part, and of those
    # whose row of group 2 does. A row's centred placement among the other group sums its pairs.
    excess1 = -weights.per_row[0] * among_group2[0]
    excess2 = weights.per_row[1] * among_group1[1]
    if pairs == "between":
        inside = _excess_inside_parts(ranking, weights)
        excess1 -= inside
        excess2 -= inside
    if pair_weight.factor is not None:
        excess1 *= pair_weight.factor
        excess2 *= pair_weight.factor

    if pairs == "within":  # both hold the same pairs
        by_cluster = ranking.parts.by_cluster(excess2)
    else:
        by_cluster = ranking.parts.by_cluster(excess1 + excess2)
    return effect_of_excess(pair_weight, excess2.sum(axis=-1), by_cluster)


def _excess_inside_parts(ranking: Ranking, weights: Weights) -> Floats:
    """Return the excess of the pairs that have both rows in one part: (sample, part)."""
    scores = weights.per_row[0] * weights.per_row[1] * ranking.wins_inside_parts(0, 1)
    return np.asarray(scores - weights.per_cell[0] * weights.per_cell[1] / 2)


def effect_of_excess(pair_weight: PairWeights, excess: Floats, by_cluster: Floats) -> Effect:
    """Estimate θ from the excess of all pairs (sample), and of each cluster's (sample, cluster)."""
    total = pair_weight.total
    value = snap_effect((excess + total / 2) / total)
    # A cluster's residual is the excess of its pairs, less what they would have if each scored θ.
    residuals = by_cluster - (value - 0.5)[:, np.newaxis] * pair_weight.by_cluster
    influence = snap_residuals(residuals, pair_weight.by_cluster) / total[:, np.newaxis]
    return Effect(value, total, influence, pair_weight.leverage(), pair_weight.effective_clusters)


def ics_effect(ranking: Ranking) -> Effect:
    """Estimate Liu and Harrar's p̃: between clusters, each of which counts equally."""
    return ranking.once(weighted_effect, "cluster", "between")


def effect_difference(first: Effect, second: Effect) -> tuple[Floats, Floats]:
    """Return `first` minus `second` (sample), and the terms of its variance (sample, cluster)."""
    terms: Floats = first.variance_terms() - second.variance_terms()
    terms = snap_residuals(terms, first.leverage + second.leverage)
    return snap_difference(first.value - second.value), terms


# The effects of covariates. See "Covariates" in docs/methods.md.


def rank_contrasts(
    covariate: Ranking, n_indicators: int, weighting: RowWeighting, pairs: Pairs
) -> Iterator[Contrasts]:
    """Yield a covariate's own effect less ½, or for an unordered one those of its indicators."""
    effects: Iterable[Effect]
    if n_indicators:
        effects = _indicator_effects(covariate, n_indicators, weighting, pairs)
    else:
        effects = [weighted_effect(covariate, weighting, pairs)]
    for effect in effects:
        yield Contrasts(effect.value - 0.5, effect.variance_terms())


def _indicator_effects(
    ranking: Ranking, n_indicators: int, weighting: RowWeighting, pairs: Pairs
) -> Iterator[Effect]:
    """Yield the effects of the indicators of the categories 1, 2, ..., some at a time as a batch.

    The ranking has one sample, whose values are the categories' codes. For an indicator x, a pair
    of rows a and b scores ½ + (x_b − x_a)/2. So its effect and its influences follow from the
    weight that each cell has in the category, and no indicator is written out row by row.
    """
    parts = ranking.parts
    pair_weight = ranking.once(pair_weights, weighting, pairs)
    weights = ranking.once(row_weights, weighting)
    per_cell = weights.per_cell[:, 0]  # (group, part)
    in_group1, in_group2 = _category_weights(ranking, weighting, n_indicators)

    # The factor (part) on a pair's x_b − x_a. A part without pairs must add exactly nothing, and
    # not the rounding error of a difference.
    factor = (pair_weight.by_part[0] > 0) * 0.5
    if pair_weight.factor is not None:
        factor *= pair_weight.factor[0]

    each_part = np.arange(len(parts))
    clusters = each_part if parts.clusters is None else parts.clusters
    strata = np.zeros_like(clusters) if parts.strata is None else parts.strata

    # A cluster's excess has two terms. The first is from the x of its own rows, each of which is
    # paired with the other group's weight in its stratum.
    partners = parts.from_strata(weights.per_stratum[:, 0])
    if pairs == "between":  # each of the two terms would count the pairs inside a part
        partners = partners - 2 * per_cell
    of_own_rows = (  # (indicator, cluster)
        in_group2 @ _sparse_matrix(factor * partners[0], each_part, clusters)
        - in_group1 @ _sparse_matrix(factor * partners[1], each_part, clusters)
    )

    # The second is from the x of their partners. It is dense, so it is kept as products of an
    # (indicator, stratum) and a (cluster, stratum). For "within", the first term is all.
    of_partners = []
    if pairs != "within":
        to_strata = _sparse_matrix(np.ones(len(parts)), each_part, strata)
        of_partners = [
            (in_group2 @ to_strata, _sparse_matrix(factor * per_cell[0], clusters, strata)),
            (in_group1 @ to_strata, _sparse_matrix(-factor * per_cell[1], clusters, strata)),
        ]

    step = max(_ENTRIES_AT_ONCE // max(parts.n_clusters, parts.n_strata), 1)
    for start in range(0, n_indicators, step):
        indicators = slice(start, start + step)
        by_cluster = of_own_rows[indicators].toarray()
        for in_category, cluster_weights in of_partners:
            by_cluster += (cluster_weights @ in_category[indicators].toarray().T).T
        excess = by_cluster.sum(axis=-1)
        if pairs != "within":  # each pair has been counted for both of its rows
            excess /= 2
        yield effect_of_excess(pair_weight, excess, by_cluster)


def _category_weights(ranking: Ranking, weighting: RowWeighting, n_indicators: int) -> list[Any]:
    """Return each group's weight in each category and part, as a sparse (indicator, part)."""
    n_parts = len(ranking.parts)
    entries = ranking.table.matrix.tocoo()  # the mass of each (cell, value)
    codes = ranking.table.values.take(entries.col)
    weights = entries.data * ranking.once(row_weights, weighting).per_row.take(entries.row)
    groups, parts = np.divmod(entries.row, n_parts)
    has_indicator = (codes > 0) & (codes <= n_indicators)

    by_group = []
    for group in (0, 1):
        kept = has_indicator & (groups == group)
        position = codes[kept] - 1, parts[kept]
        by_group.append(sparse.csr_array((weights[kept], position), (n_indicators, n_parts)))
    return by_group


def _sparse_matrix(entries: Floats, rows: Integers, columns: Integers) -> Any:
    return sparse.csr_array((entries, (rows, columns)))
