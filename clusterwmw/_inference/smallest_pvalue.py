"""Say when a p-value is held up by the design, and not by the size of the effect.

See "The smallest p-value" in docs/methods.md. `largest_statistic` bounds the statistic that any
values could give in a layout. For that, each `_least_...` function bounds φ, the variance at ½,
from below at distances δ = |θ − ½|, as (sample, distance).
"""

import math
from typing import NamedTuple

import numpy as np

from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.estimate import Estimate, Hypothesis
from clusterwmw._inference.intervals import pvalue, variance_at
from clusterwmw._inference.moderated_variance import (
    FLOOR,
    SEPARATION,
    Evidence,
    ceiling_share,
    largest_variance,
    moderated_effect,
    sandwich_or_floor,
)
from clusterwmw._inference.notes import Notes, first_of, flagged_by, noted
from clusterwmw._inference.rounding import ROUNDING, ratio
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    group_shares,
    pair_weights,
    row_weights,
)
from clusterwmw._ranking.build import MOST_ENUMERATED_ROWS, every_order
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Alternative, Floats, Mask

_AT_THE_END = 0.05  # an effect's distance from 0 or 1
_WORTH_SHOWING = 0.001  # a report prints no smaller p-value


class Comparison(NamedTuple):
    """Which rows of a ranking are compared, and under what weights."""

    weighting: RowWeighting
    pairs: Pairs
    mirrored: bool = False  # whether group 1 is group 2 with the other sign, as for paired data


class _Tested(NamedTuple):
    """A moderated effect that has been tested. The arrays are those of its `Estimate`."""

    effect: Floats
    leverage: Floats
    variance_at_half: Floats
    skew: Floats | float
    effective_clusters: Floats
    evidence: Evidence
    df: Floats
    pvalue: Floats
    hypothesis: Hypothesis

    def pvalue_if(
        self, effect: Floats | float, variance_at_half: Floats, skew: Floats | float = 0.0
    ) -> Floats:
        """Return the p-value that the same test would give for other numbers."""
        alternative, null_value, _ = self.hypothesis
        std_error = np.sqrt(variance_at(null_value, effect, variance_at_half, skew))
        return pvalue(ratio(effect - null_value, std_error), self.df, alternative)


def smallest_pvalue_advice(
    estimate: Estimate, pvalues: Floats, hypothesis: Hypothesis, ranking: Ranking, how: Comparison
) -> Notes:
    """Note the samples whose p-value is at its floor, or whose design cannot reach the level."""
    assert estimate.leverage is not None
    assert estimate.variance_at_half is not None
    assert estimate.effective_clusters is not None
    assert estimate.evidence is not None
    tested = _Tested(
        estimate.value,
        estimate.leverage,
        estimate.variance_at_half,
        estimate.skew,
        estimate.effective_clusters,
        estimate.evidence,
        estimate.df,
        pvalues,
        hypothesis,
    )
    shift_class = "PairedShift" if how.mirrored else "LocationShift"
    mean_shift = f'mean shift ({shift_class}(kind="mean"))'
    unreachable: Notes = ()
    remedy: Notes = ()
    if ranking.covariates is None:  # covariates can make a variance as small as they like
        unreachable = _out_of_reach(tested, ranking, how)
    if unreachable:
        # With less than one degree of freedom, the mean shift is as helpless.
        helped = flagged_by(unreachable, ranking.n_samples) & (tested.df >= 1)
        remedy = noted(helped, f"The {mean_shift} still sees the size of the gap.")
    if how.pairs != "within":
        return first_of(unreachable + remedy, _held_by_scale(tested))
    held = _held_inside(tested, ranking)
    between = 'pairs="between"'
    if how.mirrored:
        between = "RelativeEffect(), given the two measurements as groups"
    others = noted(
        flagged_by(held, ranking.n_samples),
        f"Pairs between clusters ({between}) and the {mean_shift} still see the size of the gap.",
    )
    return held + unreachable + first_of(others, remedy)


def _held_by_scale(tested: _Tested) -> Notes:
    """Note groups that are apart, and each all alike: their rows then count for nothing."""
    evidence, alpha = tested.evidence, tested.hypothesis.alpha
    if evidence.spread.all():
        return ()
    separated = abs(evidence.effect - 0.5) == 0.5
    held = (evidence.spread == 0) & separated & (tested.pvalue >= alpha)
    if_rows_counted = tested.pvalue_if(evidence.effect, evidence.independent, tested.skew)
    return noted(
        held & (if_rows_counted < alpha),
        "Each group has the same value in all its rows. At this ceiling a cluster counts as one "
        "row, so the p-value stops at {pvalue:#.2g}, though a smaller effect could give less. It "
        "takes a finer scale or more clusters to see the size of the gap.",
        pvalue=tested.pvalue,
    )


def _held_inside(tested: _Tested, ranking: Ranking) -> Notes:
    """Note effects inside clusters that are held back only by V0, the pooled estimate of φ."""
    evidence, leverage, alpha = tested.evidence, tested.leverage, tested.hypothesis.alpha
    # The share of φ that would be left without V0, which rises toward effects of 0 and 1.
    relief = ratio(sandwich_or_floor(evidence), largest_variance(evidence))
    held = (relief > 0) & (relief < 1) & (tested.pvalue > min(alpha, _WORTH_SHOWING))
    if not held.any():
        return ()
    end = np.rint(evidence.effect)
    at_end = abs(evidence.effect - end) <= _AT_THE_END
    freed = tested.pvalue_if(tested.effect, relief * tested.variance_at_half, tested.skew)
    held &= (freed < alpha) & (at_end | (tested.pvalue >= alpha))
    # At the very end there is no variance, so covariates cost no degree of freedom.
    unadjusted = tested._replace(df=design_df(ranking, leverage, tested.effective_clusters))
    smallest = unadjusted.pvalue_if(end, ceiling_share(0.5) * (leverage**2).sum(axis=-1) / 4)
    return noted(
        held,
        "The clusters' own effects lie at or near {end:g}. At this ceiling the ranks inside "
        "clusters say no more than a sign test: the smallest p-value of {n} clusters that are all "
        "at {end:g} is {smallest:#.2g}.",
        end=end,
        n=(leverage > 0).sum(axis=-1),
        smallest=smallest,
    )


def _out_of_reach(tested: _Tested, ranking: Ranking, how: Comparison) -> Notes:
    """Note the samples whose design cannot reach the level of the test with any values."""
    alternative, null, _ = tested.hypothesis
    alpha = tested.hypothesis.alpha
    doubtful = tested.pvalue >= alpha
    if doubtful.any():
        # No bound on φ is above one over the effective clusters, which spares most fits the work.
        end = {"greater": 1, "less": 0}.get(alternative, float(null < 0.5))
        doubtful &= tested.pvalue_if(end, 1 / tested.effective_clusters) >= alpha
    if not doubtful.any():
        return ()
    signs = how.mirrored and how.pairs == "within"  # which are tied by nature
    untied, smallest = without_ties(ranking) & (not signs), np.zeros(len(doubtful))
    for ties, samples in ((True, doubtful & ~untied), (False, doubtful & untied)):
        if samples.any():
            largest = largest_statistic(ranking, how, null, alternative, ties=ties)
            bound = pvalue(-largest if alternative == "less" else largest, tested.df, alternative)
            smallest = np.where(samples, bound, smallest)
    bounds, which = np.unique(np.maximum(smallest, alpha), return_inverse=True)
    return noted(
        smallest >= alpha,
        "This design cannot reach the level of {alpha:.3g} with any values{untied}: its smallest "
        "p-value is at least {bound:#.2g}.",
        alpha=alpha,
        untied=np.where(untied, " without ties", ""),
        bound=np.array(list(map(_rounded_down, np.nan_to_num(bounds, nan=alpha))))[which],
    )


def _rounded_down(bound: float) -> float:
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.floor(bound / step) * step


_DISTANCES = np.linspace(0, 0.5, 101)[1:]


class _Rows(NamedTuple):
    """The rows that have weight."""

    sizes: Floats  # (group, sample, part)
    cubes: Floats  # (group, sample, stratum): Σ u³
    mix: Floats  # (group, sample, stratum): the group's share of the stratum's weight


def without_ties(ranking: Ranking) -> Mask:
    """Whether no two rows of a stratum are tied: (sample)."""
    rows = ranking.parts.by_stratum(_sizes(ranking).sum(axis=0))
    levels = np.diff(ranking.table.starts).reshape(ranking.n_samples, -1)
    return np.asarray((levels >= rows).all(axis=-1))


def largest_statistic(
    ranking: Ranking, how: Comparison, null_value: float, alternative: Alternative, *, ties: bool
) -> Floats:
    """Bound the statistic (sample) on the side of the alternative; infinite if none is known."""
    tally, sizes = ranking.tally, _sizes(ranking)
    # Unequal weights inside a cell are not in the ranking, which holds only their sums.
    even = (tally.totals**2 >= (1 - ROUNDING) * tally.sizes * tally.squares).all(axis=(0, 2))
    apart = ~ranking.present.all(axis=0).any(axis=-1) & (ranking.parts.n_strata == 1)
    bounded = even & (apart | how.mirrored | (how.pairs == "within"))
    largest = np.full(bounded.shape, np.inf)
    if bounded.any():
        least = _least_within if how.pairs == "within" else _least_between
        distances, at_half = least(ranking, how, ties)
        effects = np.hstack((0.5 + distances, 0.5 - distances))
        bound = _largest(effects, np.tile(at_half, 2), 0.0, null_value, alternative)
        largest[bounded] = bound[bounded]
    # Elsewhere a cluster's terms can cancel, so that only trying every order tells.
    tiny, found = even & ~bounded & (sizes.sum(axis=(0, 2)) <= MOST_ENUMERATED_ROWS), {}
    for sample in np.flatnonzero(tiny).tolist():
        key = tally.sizes[:, sample].tobytes(), tally.totals[:, sample].tobytes()
        if key not in found:
            fit = moderated_effect(every_order(ranking, sample, ties), how.weighting, how.pairs)
            assert fit.variance_at_half is not None
            found[key] = _largest(
                fit.value, fit.variance_at_half, fit.skew, null_value, alternative
            )
        largest[sample] = found[key]
    return largest


def _largest(
    effects: Floats, at_half: Floats, skew: Floats | float, null: float, alternative: Alternative
) -> Floats:
    statistics = ratio(effects - null, np.sqrt(variance_at(null, effects, at_half, skew)))
    sides = {"greater": statistics, "less": -statistics}
    return np.asarray(sides.get(alternative, abs(statistics)).max(axis=-1))


def _least_between(ranking: Ranking, how: Comparison, ties: bool) -> tuple[Floats, Floats]:
    """Bound φ for clusters of one group each, or mirrored ones, in a single stratum."""
    shares, rows = ranking.once(group_shares, how.weighting, how.pairs), _rows(ranking, how)
    single = rows.sizes.max(axis=(0, 2))[:, np.newaxis] <= 1
    lightest, lift = _least_held(shares.per_cell), SEPARATION * _DISTANCES**2
    # Unless ρ = 0, the scatter is at least Σ a_g s_g².
    copies = 2 if how.mirrored else 1
    slopes = copies * np.where(single, ratio(lightest, 1 - copies * lightest), shares.rows)
    slope = slopes.min(axis=0)
    if ties:
        least_spread = single * (lightest * (1 - lightest)).min(axis=0) / 32
        all_alike = rows.mix.prod(axis=0) * _DISTANCES**2 * shares.clusters.sum(axis=0)
        at_half = np.minimum(2 * slope * (least_spread + lift), all_alike)
    else:
        least_spreads = (1 - rows.cubes) / 48
        extra = ((slopes - slope) * least_spreads).sum(axis=0)
        most = (1 - rows.cubes.sum(axis=0) / 8) / 12 - _DISTANCES**2 / 4
        best = np.sqrt(ratio(lift * extra, 2 * slope))
        spread = np.maximum(np.minimum(best, most), least_spreads.mean(axis=0))
        at_half = (extra + 2 * slope * spread) * (1 + ratio(lift, spread))
    floor = _least_floor(ranking, how, rows, _DISTANCES, ties)
    return _DISTANCES, np.where(single, at_half, np.minimum(at_half, floor))


def _least_within(ranking: Ranking, how: Comparison, ties: bool) -> tuple[Floats, Floats]:
    """Bound φ for pairs inside clusters."""
    weighed, rows = ranking.once(pair_weights, how.weighting, how.pairs), _rows(ranking, how)
    shares = weighed.by_cluster / weighed.total[:, np.newaxis]
    n_pairs = ranking.parts.by_cluster(rows.sizes.prod(axis=0))
    lightest, single = _least_held(shares), (n_pairs <= 1).all(axis=-1, keepdims=True)
    # With one pair a cluster, each θ_l is 0, ½ or 1: the effect is at its end, or a step away.
    inside = single & (_DISTANCES < 0.5)
    distances = np.where(inside, np.minimum(_DISTANCES, (1 - lightest) / 2), _DISTANCES)
    sandwich = inside * lightest / (1 - lightest) * distances / (2 + 4 * distances)
    n_clusters = (shares > 0).sum(axis=-1, keepdims=True)
    scatter = np.maximum(distances**2 / n_clusters, single * lightest * distances / 2)
    floor = _least_floor(ranking, how, rows, distances, ties)
    return distances, np.maximum(np.maximum(sandwich, floor), ceiling_share(distances) * scatter)


def _least_floor(
    ranking: Ranking, how: Comparison, rows: _Rows, distances: Floats, ties: bool
) -> Floats:
    """Bound the floor at ρ = 0. Without ties μ2 is fixed; with them, two values make it least."""
    shares = ranking.once(group_shares, how.weighting, how.pairs)
    weights = FLOOR * shares.strata * shares.rows.sum(axis=0)
    if ties:
        return _least_held(weights * rows.mix.prod(axis=0)) * distances / 2
    second = (1 - (rows.mix**3 * rows.cubes).sum(axis=0)) / 12
    return np.asarray((weights * shares.strata * second).sum(axis=-1, keepdims=True))


def _rows(ranking: Ranking, how: Comparison) -> _Rows:
    sizes, per_cell = _sizes(ranking), ranking.once(group_shares, how.weighting, how.pairs).per_cell
    totals = ranking.once(row_weights, how.weighting).per_stratum
    cubes = ranking.parts.by_stratum(ratio(per_cell**3, sizes**2))
    return _Rows(sizes, cubes, ratio(totals, totals.sum(axis=0)))


def _sizes(ranking: Ranking) -> Floats:
    return ranking.sizes * (ranking.tally.totals > 0)


def _least_held(shares: Floats) -> Floats:
    return np.asarray(shares.min(axis=-1, keepdims=True, initial=1, where=shares > 0))
