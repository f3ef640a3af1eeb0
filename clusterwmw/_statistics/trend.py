"""The concordance of values with an ordered predictor. docs/methods.md has the formulas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusterwmw._data.checks import enough_clusters
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.concordant_pairs import Roles, count_agreement, count_partners, fixed_point
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import Levels, find_levels, split_levels
from clusterwmw._statistics.effect import Effect, PairWeights, effect_of_leads
from clusterwmw._statistics.moderated import Moderated, moderated_effect, with_effect
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Array, Floats, Integers, Mask

_CENTRAL = 1e-9  # a row with no more lean than this is on neither side


@dataclass(frozen=True)
class Pairing:
    """The pairs that the predictor orders. All of this follows from the layout alone."""

    layout: Layout
    predictor: Levels
    weights: Floats  # (row): w, for one of a row's counts
    inside: bool  # whether the pairs inside clusters count too

    @property
    def clusters(self) -> Integers:
        """Each row's cluster."""
        assert self.layout.clusters is not None
        return self.layout.clusters.codes

    @cached_property
    def orders(self) -> list[Levels]:
        """The predictor's order among all rows, and then inside each cluster."""
        order, events = self.predictor, self.layout.events
        if events is not None:  # a censored row outlasts the events of its own time
            order = find_levels(2 * order.codes + ~events.data)
        return self.with_clusters(order)

    def with_clusters(self, levels: Levels) -> list[Levels]:
        """List some levels, and unless no pair is left out, those inside each cluster."""
        if self.inside or self.layout.n_clusters == len(self.clusters):
            return [levels]
        return [levels, split_levels(levels, self.clusters)]

    @cached_property
    def roles(self) -> Roles:
        """Each row's weight in whole numbers. A censored row is never known to be the lower."""
        whole, events = fixed_point(row_mass(self.layout.counts, self.weights)), self.layout.events
        return Roles(whole, whole if events is None else whole * events.data)

    @cached_property
    def partners(self) -> list[Roles]:
        """The weight of each row's partners, for each of `orders`."""
        return [count_partners(order, self.roles) for order in self.orders]

    @cached_property
    def by_cluster(self) -> Floats:
        """The weight of the compared pairs that each cluster takes part in: d_l (1, cluster)."""
        return self.add_up(self.partners)

    def add_up(self, sums: list[Roles]) -> Floats:
        """Weigh sums over partners, less those inside a cluster, and add them: (1, cluster)."""
        (upper, lower), *own = sums
        if own:
            upper, lower = upper - own[0].upper, lower - own[0].lower
        by_row = 1.0 * self.roles.upper * upper + 1.0 * self.roles.lower * lower
        return np.asarray(np.bincount(self.clusters, by_row), np.float64)[np.newaxis]

    @cached_property
    def sides(self) -> tuple[Layout, Mask, float]:
        """The low and high sides of the predictor as two groups; the rows in them; and γ."""
        (upper, lower), weights = self.partners[0], self.roles
        if self.layout.events is not None:
            lower = lower * self.layout.events.data
        lean = (upper - lower) / float(1.0 * weights.upper @ upper)  # v, for a weight of one
        rows = abs(lean) * float(weights.upper.sum()) >= _CENTRAL
        high, pull = lean > 0, abs(lean) * rows
        scale = float(pull @ weights.upper) / 2
        totals = np.bincount(high, 1.0 * weights.upper * rows, 2)
        leaning = self.weights * pull * totals.take(high) / scale
        groups = Labels(high.astype(np.intp), np.array(["low", "high"]))
        layout = replace(self.layout, groups=groups, weights=leaning, predictor=None, events=None)
        return layout if rows.all() else layout.take(rows), rows, scale


def pair_rows(layout: Layout, unit: Unit, *, inside: bool = False) -> Pairing:
    """Weigh the rows of a layout that has a predictor. With `inside`, no pair is left out."""
    assert layout.predictor is not None
    assert layout.clusters is not None
    predictor, clusters = find_levels(layout.predictor.values.data), layout.clusters.codes
    weights: Floats = np.ones(len(clusters))
    if unit != "row":
        units = clusters if unit == "cluster" else split_levels(predictor, clusters).codes
        weights = (1 / np.bincount(units, layout.counts)).take(units)
    return Pairing(layout, predictor, row_mass(layout.weights, weights), inside)


def require_pairs(pairing: Pairing, name: str = "predictor") -> None:
    """Demand a pair to compare. Errors call the predictor `name`."""
    if pairing.by_cluster.any():
        return
    censored = pairing.layout.events is not None
    if not censored and np.ptp(pairing.predictor.codes[pairing.weights > 0]) == 0:
        raise NotApplicableError(f"`{name}` has the same value in all rows, so it orders no pair.")
    need = "an event and a later time" if censored else f"two values of `{name}`"
    where = "" if pairing.inside else ", in different clusters"
    raise NotApplicableError(f"There are no pairs to compare: it takes {need}{where}.")


def require_sides(pairing: Pairing) -> None:
    """Demand the least data for a variance, which rests on the two sides of the predictor."""
    if not enough_clusters(present := pairing.sides[0].totals > 0):
        low, high = present.sum(axis=-1)
        raise NotApplicableError(
            f"Too few clusters: found {low} with low values of the predictor and {high} with high "
            f"ones, {present.any(axis=0).sum()} in all. A variance needs at least 2 on each side "
            "of its middle, and 3 in all."
        )


def concordance_effect(pairing: Pairing, values: Levels) -> Effect:
    """Estimate θ, with each cluster's influence and leverage."""
    by_cluster, roles, sums = pairing.by_cluster, pairing.roles, []
    counted = zip(pairing.orders, pairing.with_clusters(values), pairing.partners, strict=True)
    # The work grows with the bits of y. Without censoring, x can take its place: a row's two
    # roles then weigh alike, and their sum is the same either way.
    swap = pairing.layout.events is None and 4 * len(pairing.predictor.values) < len(values.values)
    for x, y, partners in counted:
        arguments = (y, x, roles, count_partners(y, roles)) if swap else (x, y, roles, partners)
        sums.append(count_agreement(*arguments))
    leads = pairing.add_up(sums) / 2
    weighed = PairWeights(None, by_cluster, by_cluster, by_cluster.sum(axis=-1) / 2, np.empty(0))
    return effect_of_leads(weighed, leads.sum(axis=-1) / 2, leads)


def moderated_trend(pairing: Pairing, values: Array) -> tuple[Moderated, Ranking]:
    """Estimate θ, and take what its test needs from the two sides, whose ranking is returned."""
    levels, (layout, rows, scale) = find_levels(values), pairing.sides
    effect = concordance_effect(pairing, levels)
    ranking = rank(Sample(levels.codes[rows], layout))
    return with_effect(moderated_effect(ranking, "row", "between"), effect, scale), ranking
