"""The weighted Wilcoxon-Mann-Whitney effect underneath every method."""

from dataclasses import dataclass

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.rounding import snap_effect, snap_residuals
from clusterwmw._statistics.weights import Unit, placement_sums, row_weights
from clusterwmw._typing import Floats


@dataclass(frozen=True)
class Effect:
    """An effect θ, and each cluster's part in it."""

    value: float
    pair_weight: float  # D
    influence: Floats  # e_l
    leverage: Floats  # h_l
    effective_clusters: float  # n_e of the degenerate-data rule

    def adjusted_influence(self) -> Floats:
        """Influence corrected for a cluster's pull on the estimate it is measured from (ẽ_l)."""
        return np.asarray(self.influence / np.sqrt(1 - self.leverage))


def weighted_effect(ranking: Ranking, unit: Unit, between: bool) -> Effect:
    """Estimate θ over all pairs, or with `between` over pairs from different clusters."""
    weights = ranking.once(row_weights, unit)
    weight1, weight2 = weights * ranking.sizes
    total1, total2 = float(weight1.sum()), float(weight2.sum())
    # Weight of the pairs in which group 2 is larger, by the cluster of either member.
    wins1 = weight1 * total2 - weights[0] * ranking.once(placement_sums, unit, 1)[0]
    wins2 = weights[1] * ranking.once(placement_sums, unit, 0)[1]
    if between:
        own = weights[0] * weights[1] * ranking.within(0, 1)
        wins1 -= own
        wins2 -= own
        pairs = weight1 * (total2 - weight2) + weight2 * (total1 - weight1)
    else:
        pairs = weight1 * total2 + weight2 * total1
    pair_weight = float(pairs.sum()) / 2
    value = snap_effect(float(wins2.sum()) / pair_weight)
    residuals = snap_residuals(wins1 + wins2 - value * pairs, pairs)
    effective = min(total1**2 / (weight1**2).sum(), total2**2 / (weight2**2).sum())
    return Effect(
        value, pair_weight, residuals / pair_weight, pairs / pair_weight, float(effective)
    )


def ics_effect(ranking: Ranking) -> Effect:
    """Estimate Liu and Harrar's p̃: between clusters, each of which counts equally."""
    return ranking.once(weighted_effect, "cluster", True)
