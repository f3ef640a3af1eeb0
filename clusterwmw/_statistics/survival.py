"""The effect and the restricted means up to a horizon. docs/methods.md has the formulas.

Rows that are censored before the horizon are *lost*, and hand their weight to the later rows of
their group. The kernel then ranks the rest as it ranks any weighted rows. What is new is that the
handed weights depend on the data, which adds to each cluster's influence.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.within import count_below_by_level
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.description import as_numbers
from clusterwmw._statistics.effect import Effect, pair_weights
from clusterwmw._statistics.kaplan_meier import FollowUp, sums_after, sums_before
from clusterwmw._statistics.mean_shift import MeanShift
from clusterwmw._statistics.mean_weights import mean_weights
from clusterwmw._statistics.moderated import Moderated, moderated_effect, with_effect
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.unseen import group_shares
from clusterwmw._statistics.weights import place, row_weights
from clusterwmw._typing import Array, Floats, Integers, Mask


class Restricted(NamedTuple):
    """A sample up to a horizon."""

    layout: Layout
    follow: FollowUp
    horizon: Any
    early: Mask  # (level): whether it is before the horizon
    entries: Integers  # (row): the position of y in (group, level), flattened
    lost: Mask  # (row)
    ranking: Ranking  # of the rows under w*. Its values are the levels of `follow`.


def restrict_to(layout: Layout, follow: FollowUp, horizon: Any) -> Restricted:
    """Tie the rows that reach the horizon, and weigh those that are not lost."""
    assert layout.events is not None
    times = follow.times
    early = times.values < horizon
    reached = times.starts[:-1] + np.add.reduceat(early, times.starts[:-1], dtype=np.intp)
    levels: Array = np.minimum(np.arange(len(early)), times.spread(reached)).take(times.codes)
    entries: Array = follow.entries + (levels - times.codes)
    lost = early.take(levels) & ~layout.events.data
    weights = ratio(follow.weights * ~lost, follow.observed.take(entries))
    ranking = rank(Sample(levels, replace(layout, weights=weights)))
    return Restricted(layout, follow, horizon, early, entries, lost, ranking)


def survival_effect(sample: Restricted) -> Moderated:
    """Estimate θ, with all that its moderated test needs."""
    fit = moderated_effect(sample.ranking, "row", "between")
    if not sample.lost.any():
        return fit
    handed = _through_censoring(sample, _residuals(sample.ranking, fit.effect.value.item()))
    influence = fit.effect.influence + sample.ranking.parts.by_cluster(handed.sum(axis=0))
    influence = snap_residuals(influence, fit.effect.leverage.max())
    return with_effect(fit, replace(fit.effect, influence=influence))


def restricted_means(sample: Restricted) -> tuple[MeanShift, Effect]:
    """Estimate the difference of the restricted means, and each cluster's part in it."""
    ranking, horizon = sample.ranking, as_numbers(np.array([sample.horizon])).item()
    levels, shares = ranking.table.values, ranking.once(group_shares, "row", "between")
    times = np.where(sample.early[levels], as_numbers(sample.follow.times.values[levels]), horizon)
    times -= times[-1]  # so that rows which all reach the horizon have no deviation at all
    sums = shares.per_row * ranking.cell_sums(times)
    means = sums.sum(axis=-1, keepdims=True)
    residuals = [ranking.level_weights(shares.per_row, g) * (times - means[g, 0]) for g in (0, 1)]
    deviations = sums - shares.per_cell * means + _through_censoring(sample, np.array(residuals))
    weights, size = ranking.once(mean_weights, "row", "between"), abs(sums).max()
    terms = snap_residuals(np.diff(weights.on_deviations * deviations, axis=0)[0], size)
    shift = snap_residuals(means[1] - means[0], abs(means).sum() / 1000)[:, 0]
    weighed = ranking.once(pair_weights, "row", "between")
    influence = snap_residuals(deviations[1] - deviations[0], size)
    leverage = weighed.by_cluster / weighed.total
    by_cluster = Effect(shift, weighed.total, influence, leverage, weighed.effective_clusters)
    return MeanShift(shift, terms, weights.df, np.zeros(1)), by_cluster


def _residuals(ranking: Ranking, effect: float) -> Floats:
    """Sum r, the rows' parts in the influence, by the ranking's levels: (group, level)."""
    _, per_cell, totals = ranking.once(row_weights, "row")
    placed, lines = [place(ranking, "row", group) for group in (0, 1)], []
    for group, other, sign in ((0, 1, -1), (1, 0, 1)):
        lead = placed[group].weights * placed[other].centred
        pairs = placed[group].weights * ranking.at_levels(totals[other])
        if (per_cell[0] * per_cell[1]).any():  # a cluster's own pairs are left out
            own = ranking.level_weights(per_cell[::-1], group)
            lead -= count_below_by_level(ranking.listing(other), ranking.listing(group)) - own / 2
            pairs -= own
        lines.append(sign * lead - (effect - 0.5) * pairs)
    scale = 1 / ranking.once(pair_weights, "row", "between").total
    if ranking.parts.n_strata > 1:
        scale = ranking.at_levels(ratio(scale, totals.sum(axis=0)))
    return np.asarray(scale * np.array(lines))


def _through_censoring(sample: Restricted, residuals: Floats) -> Floats:
    """Sum r′ − r, given r (group, level), over each cell: (group, 1, part)."""
    follow, layout = sample.follow, sample.layout
    by_time = np.zeros(follow.later.shape)
    by_time[:, sample.ranking.table.values] = residuals
    handed = ratio(sums_after(by_time, follow.times), follow.later + follow.censored)  # q
    received = sums_before(ratio(handed * follow.censored, follow.later), follow.times)
    by_row = sample.lost * handed.take(sample.entries) - received.take(sample.entries)
    by_row *= follow.weights if layout.counts is None else follow.weights * layout.counts
    sums = np.bincount(layout.part_cells, by_row, layout.tally.sizes.size)
    return np.asarray(sums, np.float64).reshape(layout.tally.sizes.shape)
