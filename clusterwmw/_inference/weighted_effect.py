"""The weighted Wilcoxon-Mann-Whitney effect underneath every method."""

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
    centred_sums,
    pair_weights,
    row_weights,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers


@dataclass(frozen=True)
class Effect:
    """An effect, and each cluster's part in it."""

    value: Floats  # (sample): θ
    pair_weight: Floats  # (sample): D
    influence: Floats  # (sample, cluster): e_l
    leverage: Floats  # (sample, cluster): h_l
    effective_clusters: Floats  # (sample): n_e of the degenerate-data rule

    def variance_terms(self) -> Floats:
        """Return ẽ_l (sample, cluster), whose squares sum to the leverage variance."""
        return leverage_corrected(self.influence, self.leverage)


def leverage_corrected(influence: Floats, leverage: Floats) -> Floats:
    """Apply the HC2 correction, since a heavy cluster pulls the estimate toward itself."""
    return np.asarray(influence / np.sqrt(1 - leverage))


def weighted_effect(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Effect:
    """Estimate θ over all pairs, those from different clusters, or those inside a cluster."""
    sums = ranking.once(centred_sums, weighting, 0), ranking.once(centred_sums, weighting, 1)
    return effect_of_sums(ranking, weighting, pairs, sums)


def effect_of_sums(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, sums: tuple[Floats, Floats]
) -> Effect:
    """Estimate θ from the `centred_sums` (group, sample, part) among group 1 and among group 2."""
    per_row, per_cell, _ = ranking.once(row_weights, weighting)
    weighed = ranking.once(pair_weights, weighting, pairs)
    # Group 2's wins less half of the pairs (sample, part), by the part of either member.
    lead1, lead2 = -per_row[0] * sums[1][0], per_row[1] * sums[0][1]
    if pairs == "between":
        own = per_row[0] * per_row[1] * ranking.within(0, 1) - per_cell[0] * per_cell[1] / 2
        lead1 -= own
        lead2 -= own
    if weighed.scale is not None:
        lead1, lead2 = weighed.scale * lead1, weighed.scale * lead2
    leads = ranking.parts.by_cluster(lead2 if pairs == "within" else lead1 + lead2)
    return effect_of_leads(weighed, lead2.sum(axis=-1), leads)


def effect_of_leads(weighed: PairWeights, lead: Floats, leads: Floats) -> Effect:
    """Estimate θ from group 2's wins less half of the pairs: (sample), and (sample, cluster)."""
    value = snap_effect((lead + weighed.total / 2) / weighed.total)
    residuals = leads - (value - 0.5)[:, np.newaxis] * weighed.by_cluster
    total = weighed.total[:, np.newaxis]
    influence = snap_residuals(residuals, weighed.by_cluster) / total
    leverage = weighed.by_cluster / total
    return Effect(value, weighed.total, influence, leverage, weighed.effective_clusters)


def ics_effect(ranking: Ranking) -> Effect:
    """Estimate Liu and Harrar's p̃: between clusters, each of which counts equally."""
    return ranking.once(weighted_effect, "cluster", "between")


def effect_difference(first: Effect, second: Effect) -> tuple[Floats, Floats]:
    """Return `first` minus `second` (sample), and the terms of its variance (sample, cluster)."""
    terms: Floats = first.variance_terms() - second.variance_terms()
    terms = snap_residuals(terms, first.leverage + second.leverage)
    return snap_difference(first.value - second.value), terms


_ENTRIES_AT_ONCE = 2**19  # categories times clusters, or times strata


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
    """Yield the effects of the indicators of the codes 1, 2, ..., some at a time as samples.

    The ranking has one sample, whose values are the codes. For an indicator x, a pair of rows a and
    b scores ½ + (x_b − x_a)/2. So its effect and its influences follow from the weight that each
    cell has in the category, and no indicator needs to be written out row by row.
    """
    parts, weighed = ranking.parts, ranking.once(pair_weights, weighting, pairs)
    _, per_cell, per_stratum = (x[:, 0] for x in ranking.once(row_weights, weighting))
    # A part without pairs must add exactly nothing, not the rounding error of a difference.
    scale = (weighed.by_part[0] > 0) * (0.5 if weighed.scale is None else weighed.scale[0] / 2)
    first, second = _category_weights(ranking, weighting, n_indicators)
    clusters = np.arange(len(parts)) if parts.clusters is None else parts.clusters
    strata = np.zeros_like(clusters) if parts.strata is None else parts.strata

    def to_clusters(factors: Floats) -> Any:
        return _links(scale * factors, np.arange(len(parts)), clusters)

    # A cluster leads by what its own rows in the category add, and by what all those of its strata
    # add. Between clusters, each of the two has counted the pairs inside a part.
    partners = parts.from_strata(per_stratum) - 2 * per_cell * (pairs == "between")
    own = second @ to_clusters(partners[0]) - first @ to_clusters(partners[1])
    crossed = []
    if pairs != "within":
        to_strata = _links(np.ones(len(parts)), np.arange(len(parts)), strata)
        crossed = [
            (second @ to_strata, _links(scale * per_cell[0], clusters, strata)),
            (first @ to_strata, _links(-scale * per_cell[1], clusters, strata)),
        ]
    step = max(_ENTRIES_AT_ONCE // max(parts.n_clusters, parts.n_strata), 1)
    for start in range(0, n_indicators, step):
        some = slice(start, start + step)
        leads = own[some].toarray()
        for by_stratum, held in crossed:
            leads += (held @ by_stratum[some].toarray().T).T
        total = leads.sum(axis=-1) / (1 if pairs == "within" else 2)
        yield effect_of_leads(weighed, total, leads)


def _category_weights(ranking: Ranking, weighting: RowWeighting, n_indicators: int) -> list[Any]:
    """Return each group's weight, as a sparse (indicator, part)."""
    entries, n_parts = ranking.table.matrix.tocoo(), len(ranking.parts)
    codes = ranking.table.values.take(entries.col)
    weights = entries.data * ranking.once(row_weights, weighting).per_row.take(entries.row)
    wanted = (codes > 0) & (codes <= n_indicators)
    groups, parts = np.divmod(entries.row, n_parts)
    return [
        sparse.csr_array((weights[own], (codes[own] - 1, parts[own])), (n_indicators, n_parts))
        for own in ((groups == group) & wanted for group in (0, 1))
    ]


def _links(weights: Floats, rows: Integers, columns: Integers) -> Any:
    return sparse.csr_array((weights, (rows, columns)))
