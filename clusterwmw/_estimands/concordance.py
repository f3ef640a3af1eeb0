"""The concordance of values with a predictor, which `TrendEffect` and `metrics.concordance` share.

A pair of rows is compared if the predictor orders it. Its *lower* row has the lower predictor, and
its *upper* row the higher one. A row's *partners* are the rows that it forms such a pair with. This
module weighs the pairs, and `_ranking/concordant_pairs.py` counts them. See "Trend and concordance"
in docs/methods.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clusterwmw._data.checks import enough_clusters
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.weighted_effect import Effect, effect_of_excess
from clusterwmw._inference.weights import PairWeights, RowWeighting
from clusterwmw._ranking.concordant_pairs import Roles, count_agreement, count_partners, fixed_point
from clusterwmw._ranking.sorting import DistinctValues, find_distinct, split_distinct
from clusterwmw._typing import Floats, Integers, Mask

_LEAST_LEAN = 1e-9  # a row that leans less than this is on neither side of the predictor
_FEWER_VALUES = 4  # how many times fewer distinct values make a column the quicker one to count by


class Sides(NamedTuple):
    """The low and the high side of the predictor, as two groups that stand in for the trend."""

    layout: Layout  # of the rows that are on either side, with weights for how far they lean
    rows: Mask  # (row): which those are
    # γ: without an effect, the concordance less ½ is about γ times the sides' effect less ½.
    scale: float


@dataclass(frozen=True)
class Pairing:
    """The pairs that the predictor orders. They follow from the layout, whatever the values.

    Sums over pairs are taken among all rows, and then again inside each cluster, so that those can
    be subtracted. The lists here have an entry for each, or only the first if no pair is left out.
    """

    layout: Layout
    predictor: DistinctValues
    weights: Floats  # (row): of one occurrence, if the row has a count
    inside: bool  # whether the pairs inside clusters count too

    @property
    def clusters(self) -> Integers:
        """Each row's cluster: (row)."""
        assert self.layout.clusters is not None
        return self.layout.clusters.codes

    def overall_and_inside(self, distinct: DistinctValues) -> list[DistinctValues]:
        """List a column's distinct values among all rows, and if needed inside each cluster."""
        one_row_each = self.layout.n_clusters == len(self.clusters)
        if self.inside or one_row_each:
            return [distinct]
        return [distinct, split_distinct(distinct, self.clusters)]

    @cached_property
    def orders(self) -> list[DistinctValues]:
        """The predictor's order. A censored row comes after the events of its own time."""
        order = self.predictor
        if self.layout.events is not None:
            censored = ~self.layout.events.data
            order = find_distinct(2 * order.codes + censored)
        return self.overall_and_inside(order)

    @cached_property
    def integer_weights(self) -> Roles:
        """Each row's weight in either role. A censored row is never known to be the lower."""
        weights = fixed_point(row_mass(self.layout.counts, self.weights))
        if self.layout.events is None:
            return Roles(upper=weights, lower=weights)
        return Roles(upper=weights, lower=weights * self.layout.events.data)

    @cached_property
    def partners(self) -> list[Roles]:
        """The weight of each row's partners, for each of `orders`."""
        return [count_partners(order, self.integer_weights) for order in self.orders]

    @cached_property
    def pairs_by_cluster(self) -> Floats:
        """The weight of the compared pairs that each cluster takes part in: (1, cluster)."""
        return self.sum_by_cluster(self.partners)

    def sum_by_cluster(self, over_partners: list[Roles]) -> Floats:
        """Turn the rows' sums over their partners into weighted sums over pairs: (1, cluster)."""
        as_upper, as_lower = over_partners[0]
        if len(over_partners) > 1:
            as_upper = as_upper - over_partners[1].upper
            as_lower = as_lower - over_partners[1].lower
        weights = self.integer_weights  # their products need floats, or they would overflow
        by_row = 1.0 * weights.upper * as_upper + 1.0 * weights.lower * as_lower
        return np.asarray(np.bincount(self.clusters, by_row), np.float64)[np.newaxis]

    @cached_property
    def sides(self) -> Sides:
        """Two groups: the rows that are more often the lower of a pair, and the upper."""
        weights = self.integer_weights.upper
        below, above = self.partners[0]  # the weight of a row's partners on either side of it
        if self.layout.events is not None:
            above = above * self.layout.events.data
        all_pairs = float(1.0 * weights @ below)

        # A row's lean, times its weight, is v of docs/methods.md: the share of all pairs in which
        # it is the upper row, less the share in which it is the lower.
        lean = (below - above) / all_pairs
        on_a_side = abs(lean) * float(weights.sum()) >= _LEAST_LEAN
        is_high = lean > 0
        strength = abs(lean) * on_a_side
        scale = float(strength @ weights) / 2
        side_totals = np.bincount(is_high, 1.0 * weights * on_a_side, 2)
        new_weights = self.weights * strength * side_totals.take(is_high) / scale

        groups = Labels(is_high.astype(np.intp), np.array(["low", "high"]))
        layout = replace(
            self.layout, groups=groups, weights=new_weights, predictor=None, events=None
        )
        if not on_a_side.all():
            layout = layout.take(on_a_side)
        return Sides(layout, on_a_side, scale)


def pair_rows(layout: Layout, weighting: RowWeighting, *, inside: bool = False) -> Pairing:
    """Weigh the rows of a layout that has a predictor. With `inside`, no pair is left out."""
    assert layout.predictor is not None
    assert layout.clusters is not None
    predictor = find_distinct(layout.predictor.values.data)
    clusters = layout.clusters.codes
    weights: Floats = np.ones(len(clusters))
    if weighting != "observation":
        # The rows that share a weight of one: a cluster's, or those at one value of its predictor.
        sets = clusters if weighting == "cluster" else split_distinct(predictor, clusters).codes
        weights = (1 / np.bincount(sets, layout.counts)).take(sets)
    return Pairing(layout, predictor, row_mass(layout.weights, weights), inside)


def concordance_effect(pairing: Pairing, values: DistinctValues) -> Effect:
    """Estimate the concordance, with each cluster's influence and leverage."""
    pairs = pairing.pairs_by_cluster
    weights = pairing.integer_weights
    # The work grows with the logarithm of the number of distinct values in the second column.
    # Without censoring the columns can change places: a row's two roles then weigh alike, and their
    # sum is the same either way.
    short_predictor = _FEWER_VALUES * len(pairing.predictor.values) < len(values.values)
    swap = short_predictor and pairing.layout.events is None

    agreement = []  # each row's concordant partners less its discordant ones
    value_orders = pairing.overall_and_inside(values)
    for x, y, partners in zip(pairing.orders, value_orders, pairing.partners, strict=True):
        if swap:
            agreement.append(count_agreement(y, x, weights, count_partners(y, weights)))
        else:
            agreement.append(count_agreement(x, y, weights, partners))

    # A cluster's lead is its concordant pairs, with ties counting half, less half of all its pairs.
    # A sum over the clusters counts every pair twice.
    leads = pairing.sum_by_cluster(agreement) / 2
    pair_weights = PairWeights(
        factor=None,
        by_part=pairs,
        by_cluster=pairs,
        total=pairs.sum(axis=-1) / 2,
        effective_clusters=np.empty(0),  # a trend takes them from its `sides`
    )
    return effect_of_excess(pair_weights, leads.sum(axis=-1) / 2, leads)


def require_pairs(pairing: Pairing, name: str = "predictor") -> None:
    """Raise unless there is a pair to compare. The message calls the predictor `name`."""
    if pairing.pairs_by_cluster.any():
        return
    censored = pairing.layout.events is not None
    if not censored and np.ptp(pairing.predictor.codes[pairing.weights > 0]) == 0:
        raise NotApplicableError(f"`{name}` has the same value in all rows, so it orders no pair.")
    need = "an event and a later time" if censored else f"two values of `{name}`"
    where = "" if pairing.inside else ", in different clusters"
    raise NotApplicableError(f"There are no pairs to compare: it takes {need}{where}.")


def require_sides(pairing: Pairing) -> None:
    """Raise unless the two sides of the predictor have enough clusters for a variance."""
    present = pairing.sides.layout.totals > 0  # (side, cluster)
    if not enough_clusters(present):
        n_low, n_high = present.sum(axis=-1)
        raise NotApplicableError(
            f"Too few clusters: found {n_low} with low values of the predictor and {n_high} with "
            f"high ones, {present.any(axis=0).sum()} in all. A variance needs at least 2 on each "
            "side of its middle, and 3 in all."
        )
