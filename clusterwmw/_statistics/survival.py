"""The effect and the restricted means up to a horizon. docs/methods.md has the formulas.

Rows that are censored before the horizon are *lost*, and hand their weight to the later rows of
their group. The kernel then ranks the rest as it ranks any weighted rows. What is new is that the
handed weights depend on the data, which adds to each cluster's influence.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.paired_differences import as_float
from clusterwmw._ranking.build import rank_levels
from clusterwmw._ranking.ranking import Ranking, count_below_by_level
from clusterwmw._ranking.sorting import Levels
from clusterwmw._statistics.description import as_numbers
from clusterwmw._statistics.effect import Effect, pair_weights
from clusterwmw._statistics.kaplan_meier import FollowUp, sums_after, sums_before
from clusterwmw._statistics.mean_shift import MeanShift
from clusterwmw._statistics.mean_weights import mean_weights
from clusterwmw._statistics.moderated import Moderated, moderated_effect, with_effect
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.unseen import group_shares
from clusterwmw._statistics.weights import place, row_weights
from clusterwmw._typing import Floats, Integers, Mask


class Cut(NamedTuple):
    """One group's rows up to the horizon."""

    early: Mask  # (step): whether it is before the horizon
    levels: Integers  # (step): that of y, so the later ones of a stratum share theirs
    steps: Integers  # (row): the first at its y
    lost: Mask  # (row)


class Restricted(NamedTuple):
    """A sample up to a horizon."""

    layout: Layout
    follow: FollowUp
    horizon: Any
    early: Mask  # (level): whether it is before the horizon
    cuts: tuple[Cut, ...]  # (group)
    ranking: Ranking  # of the rows that are not lost, under w*. Its values are the levels of y.


def restrict_to(layout: Layout, follow: FollowUp, horizon: Any) -> Restricted:
    """Tie the rows that reach the horizon, and weigh those that are not lost."""
    early = follow.times.values < horizon
    tied, cuts, rows = _tie_late(follow.times, early), [], []
    for arm in follow.arms:
        own = early.take(arm.steps.values)
        steps = _tie_late(arm.steps, own).take(arm.steps.codes)
        cut = Cut(own, tied.take(arm.steps.values), steps, own.take(steps) & ~arm.events)
        kept = np.flatnonzero(~cut.lost)
        steps, counts = (
            steps.take(kept),
            np.ones(0) if arm.counts is None else arm.counts.take(kept),
        )
        weights = arm.weights.take(kept) / arm.observed.take(steps)
        rows.append((cut.levels.take(steps), arm.cells.take(kept), counts, weights))
        cuts.append(cut)
    levels, cells, counts, weights = map(np.concatenate, zip(*rows, strict=True))
    given = None if layout.counts is None else counts
    ranking = rank_levels(follow.times._replace(codes=levels), cells, given, weights, layout)
    return Restricted(layout, follow, horizon, early, tuple(cuts), ranking)


def _tie_late(levels: Levels, early: Mask) -> Integers:
    """Send each level that is not early to the first such of its segment."""
    firsts = levels.starts[:-1]
    first_late = firsts + np.add.reduceat(early, firsts, dtype=np.intp)
    return np.asarray(np.minimum(np.arange(len(early)), levels.spread(first_late)), np.intp)


def survival_effect(sample: Restricted) -> Moderated:
    """Estimate θ, with all that its moderated test needs."""
    fit = moderated_effect(sample.ranking, "row", "between")
    if not any(cut.lost.any() for cut in sample.cuts):
        return fit
    handed = _through_censoring(sample, _residuals(sample.ranking, fit.effect.value.item()))
    influence = fit.effect.influence + sample.ranking.parts.by_cluster(handed.sum(axis=0))
    influence = snap_residuals(influence, fit.effect.leverage.max())
    return with_effect(fit, replace(fit.effect, influence=influence))


def restricted_means(sample: Restricted) -> tuple[MeanShift, Effect]:
    """Estimate the difference of the restricted means, and each cluster's part in it."""
    ranking, horizon = sample.ranking, as_float(sample.horizon)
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
    sums, by_level = np.zeros(sample.ranking.sizes.size), np.zeros(len(sample.early))
    for arm, cut, own in zip(sample.follow.arms, sample.cuts, residuals, strict=True):
        by_level[sample.ranking.table.values] = own
        by_step = by_level.take(cut.levels)
        by_step[1:] *= cut.levels[1:] != cut.levels[:-1]  # the tied steps count once
        handed = ratio(sums_after(by_step, arm.steps), arm.later + arm.censored)  # q
        received = sums_before(ratio(handed * arm.censored, arm.later), arm.steps)
        by_row = cut.lost * handed.take(cut.steps) - received.take(cut.steps)
        sums += np.bincount(arm.cells, by_row * row_mass(arm.counts, arm.weights), len(sums))
    return sums.reshape(sample.ranking.sizes.shape)
