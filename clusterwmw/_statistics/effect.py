"""The weighted Wilcoxon-Mann-Whitney effect underneath every method."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.weights import Unit, centred_sums, row_weights
from clusterwmw._typing import Floats

# "within" needs a ranking in which every part is a stratum of its own.
Pairs = Literal["between", "all", "within"]


@dataclass(frozen=True)
class Effect:
    """An effect, and each cluster's part in it."""

    value: Floats  # (sample): θ
    pair_weight: Floats  # (sample): D
    influence: Floats  # (sample, cluster): e_l
    leverage: Floats  # (sample, cluster): h_l
    effective_clusters: Floats  # (sample): n_e of the degenerate-data rule

    def adjusted_influence(self) -> Floats:
        """Correct the influence for a cluster's pull on the estimate: ẽ_l (sample, cluster)."""
        return np.asarray(self.influence / np.sqrt(1 - self.leverage))


class PairWeights(NamedTuple):
    """The weight of the compared pairs."""

    scale: Floats | None  # (sample, part): the factor on w_a w_b; None for 1
    by_part: Floats  # (sample, part): of the pairs with an end in it, once for each such end
    by_cluster: Floats  # (sample, cluster): d_l
    total: Floats  # (sample): D
    effective_clusters: Floats  # (sample)


def pair_weights(ranking: Ranking, unit: Unit, pairs: Pairs) -> PairWeights:
    """Weigh the pairs, which needs the layout alone."""
    parts, (_, per_cell, per_stratum) = ranking.parts, ranking.once(row_weights, unit)
    partners = parts.from_strata(per_stratum)[::-1]  # the other group's weight, for each cell
    ends = per_cell * (partners - per_cell[::-1] if pairs == "between" else partners)
    by_part = ends[0] + ends[1]
    scale = None
    if pairs == "within":
        scale = ratio(2 * _part_shares(ranking, unit), by_part)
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


def weighted_effect(ranking: Ranking, unit: Unit, pairs: Pairs) -> Effect:
    """Estimate θ over all pairs, those from different clusters, or those inside a cluster."""
    sums = ranking.once(centred_sums, unit, 0), ranking.once(centred_sums, unit, 1)
    return effect_of_sums(ranking, unit, pairs, sums)


def effect_of_sums(
    ranking: Ranking, unit: Unit, pairs: Pairs, sums: tuple[Floats, Floats]
) -> Effect:
    """Estimate θ from the `centred_sums` (group, sample, part) among group 1 and among group 2."""
    per_row, per_cell, _ = ranking.once(row_weights, unit)
    weighed = ranking.once(pair_weights, unit, pairs)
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


def unpaired_strata(ranking: Ranking, unit: Unit, pairs: Pairs) -> Floats:
    """Count strata (for "within", clusters) without a pair, and all with weight: (2, sample)."""
    total = ranking.parts.by_cluster if pairs == "within" else ranking.parts.by_stratum
    held = total(ranking.tally.totals.sum(axis=0)) > 0
    unpaired = held & (total(ranking.once(pair_weights, unit, pairs).by_part) == 0)
    return np.array([unpaired.sum(axis=-1), held.sum(axis=-1)])


def _part_shares(ranking: Ranking, unit: Unit) -> Floats:
    """Weigh each cluster that holds a pair, and divide that among its parts: (sample, part)."""
    parts, per_cell = ranking.parts, ranking.once(row_weights, unit).per_cell
    paired: Floats = per_cell.sum(axis=0) * per_cell.all(axis=0)
    if unit == "row":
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
