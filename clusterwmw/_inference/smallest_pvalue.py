"""Say when the design, and not the size of the effect, keeps a p-value from being smaller.

See "The smallest p-value" in docs/methods.md. There are three cases, each with its note:

- the ceiling of a scale: all rows of one group have one value, and all of the other group another;
- the ceiling inside clusters: every cluster's own effect is near 0, or every one's near 1;
- a design so small that no values at all could reach the level of the test.

The symbols are those of "Moderated inference". θ is the effect, and φ its variance at ½. That is
the largest of the sandwich, the floor, and the estimate V0 from the pooled ranks.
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
    Shares,
    group_shares,
    pair_weights,
    row_weights,
)
from clusterwmw._ranking.build import MOST_ENUMERATED_ROWS, every_order
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Mask

_NEAR_THE_END = 0.05  # an effect's distance from 0 or 1
_SMALLEST_PRINTED = 0.001  # a report prints no smaller p-value
_DISTANCES = np.linspace(0, 0.5, 101)[1:]  # the values of δ = |θ − ½| at which φ is bounded


class Comparison(NamedTuple):
    """Which rows of a ranking are compared, and under what weights."""

    weighting: RowWeighting
    pairs: Pairs
    mirrored: bool = False  # whether group 1 is group 2 with the other sign, as for paired data


def smallest_pvalue_advice(
    estimate: Estimate, pvalues: Floats, hypothesis: Hypothesis, ranking: Ranking, how: Comparison
) -> Notes:
    """Note the samples of a moderated effect that are in any of the three cases, with a remedy."""
    shift_class = "PairedShift" if how.mirrored else "LocationShift"
    mean_shift = f'mean shift ({shift_class}(kind="mean"))'
    too_small: Notes = ()
    remedy: Notes = ()
    if ranking.covariates is None:  # covariates can make a variance arbitrarily small
        too_small = _design_too_small(estimate, pvalues, hypothesis, ranking, how)
    if too_small:
        # With less than one degree of freedom, the mean shift has no power either.
        helped = flagged_by(too_small, ranking.n_samples) & (estimate.df >= 1)
        remedy = noted(helped, f"The {mean_shift} still sees the size of the gap.")
    if how.pairs != "within":
        return first_of(too_small + remedy, _ceiling_of_scale(estimate, pvalues, hypothesis))

    at_ceiling = _ceiling_inside_clusters(estimate, pvalues, hypothesis, ranking)
    if how.mirrored:
        between = "RelativeEffect(), given the two measurements as groups"
    else:
        between = 'pairs="between"'
    remedy_at_ceiling = noted(
        flagged_by(at_ceiling, ranking.n_samples),
        f"Pairs between clusters ({between}) and the {mean_shift} still see the size of the gap.",
    )
    return at_ceiling + too_small + first_of(remedy_at_ceiling, remedy)


def _ceiling_of_scale(estimate: Estimate, pvalues: Floats, hypothesis: Hypothesis) -> Notes:
    """Note separated groups of one value each, if only counting clusters prevents a rejection."""
    evidence = estimate.evidence
    assert evidence is not None
    if evidence.rank_variance.all():
        return ()
    separated = abs(evidence.effect - 0.5) == 0.5
    at_ceiling = separated & (evidence.rank_variance == 0)
    if_rows_counted = _pvalue_if(
        hypothesis, estimate.df, evidence.effect, evidence.independent_variance, estimate.skew
    )
    return noted(
        at_ceiling & (pvalues >= hypothesis.alpha) & (if_rows_counted < hypothesis.alpha),
        "Each group has the same value in all its rows. At this ceiling a cluster counts as one "
        "row, so the p-value stops at {pvalue:#.2g}, though a smaller effect could give less. It "
        "takes a finer scale or more clusters to see the size of the gap.",
        pvalue=pvalues,
    )


def _ceiling_inside_clusters(
    estimate: Estimate, pvalues: Floats, hypothesis: Hypothesis, ranking: Ranking
) -> Notes:
    """Note effects inside clusters whose p-value is kept up by V0, which grows toward 0 and 1."""
    evidence = estimate.evidence
    assert evidence is not None
    alpha = hypothesis.alpha
    share_without_v0 = ratio(sandwich_or_floor(evidence), largest_variance(evidence))  # of φ
    v0_decides = (share_without_v0 > 0) & (share_without_v0 < 1)
    flagged = v0_decides & (pvalues > min(alpha, _SMALLEST_PRINTED))
    if not flagged.any():
        return ()

    assert estimate.variance_at_half is not None
    smaller_variance = share_without_v0 * estimate.variance_at_half
    without_v0 = _pvalue_if(
        hypothesis, estimate.df, estimate.value, smaller_variance, estimate.skew
    )
    end = np.rint(evidence.effect)
    near_end = abs(evidence.effect - end) <= _NEAR_THE_END
    flagged &= (without_v0 < alpha) & (near_end | (pvalues >= alpha))

    # The p-value if every cluster's own effect were at the end. The sandwich variance is then 0, so
    # covariates cost no degree of freedom.
    leverage = estimate.leverage
    assert leverage is not None
    assert estimate.effective_clusters is not None
    df_at_end = design_df(ranking, leverage, estimate.effective_clusters)
    variance_at_end = ceiling_share(0.5) * (leverage**2).sum(axis=-1) / 4
    return noted(
        flagged,
        "The clusters' own effects lie at or near {end:g}. At this ceiling the ranks inside "
        "clusters say no more than a sign test: the smallest p-value of {n} clusters that are all "
        "at {end:g} is {smallest:#.2g}.",
        end=end,
        n=(leverage > 0).sum(axis=-1),
        smallest=_pvalue_if(hypothesis, df_at_end, end, variance_at_end),
    )


def _design_too_small(
    estimate: Estimate, pvalues: Floats, hypothesis: Hypothesis, ranking: Ranking, how: Comparison
) -> Notes:
    """Note the samples whose design cannot reach the level of the test with any values."""
    alternative = hypothesis.alternative
    alpha = hypothesis.alpha
    in_doubt = pvalues >= alpha
    if not in_doubt.any():
        return ()
    # No bound on φ is above one over the effective clusters. If the most extreme effect would be
    # significant even with that, the bounds are not needed, which spares most fits the work.
    assert estimate.effective_clusters is not None
    extreme = _most_extreme_effect(hypothesis)
    at_extreme = _pvalue_if(hypothesis, estimate.df, extreme, 1 / estimate.effective_clusters)
    in_doubt &= at_extreme >= alpha
    if not in_doubt.any():
        return ()

    # Ties can give a smaller p-value, so data without any get the bound for values without ties.
    untied = _without_ties(ranking)
    if how.mirrored and how.pairs == "within":  # these compare signs, which are tied by nature
        untied[:] = False
    smallest = np.zeros(len(in_doubt))
    for ties, samples in ((True, in_doubt & ~untied), (False, in_doubt & untied)):
        if samples.any():
            largest = _bound_statistic(ranking, how, hypothesis, ties=ties)
            statistic = -largest if alternative == "less" else largest
            smallest = np.where(samples, pvalue(statistic, estimate.df, alternative), smallest)

    bounds, codes = np.unique(np.maximum(smallest, alpha), return_inverse=True)
    rounded = np.array([_rounded_down(bound) for bound in np.nan_to_num(bounds, nan=alpha)])
    return noted(
        smallest >= alpha,
        "This design cannot reach the level of {alpha:.3g} with any values{untied}: its smallest "
        "p-value is at least {bound:#.2g}.",
        alpha=alpha,
        untied=np.where(untied, " without ties", ""),
        bound=rounded[codes],
    )


def _pvalue_if(
    hypothesis: Hypothesis,
    df: Floats,
    effect: Floats | float,
    variance_at_half: Floats,
    skew: Floats | float = 0.0,
) -> Floats:
    """Return the p-value (sample) that the moderated test would give for these numbers."""
    statistic = _statistic(hypothesis.null_value, effect, variance_at_half, skew)
    return pvalue(statistic, df, hypothesis.alternative)


def _statistic(
    null_value: float, effect: Floats | float, variance_at_half: Floats, skew: Floats | float
) -> Floats:
    std_error = np.sqrt(variance_at(null_value, effect, variance_at_half, skew))
    return ratio(effect - null_value, std_error)


def _most_extreme_effect(hypothesis: Hypothesis) -> float:
    """Return the effect, 0 or 1, that speaks most for the alternative."""
    if hypothesis.alternative == "greater":
        return 1.0
    if hypothesis.alternative == "less":
        return 0.0
    return 1.0 if hypothesis.null_value < 0.5 else 0.0


def _without_ties(ranking: Ranking) -> Mask:
    """Whether no two rows of a stratum are tied: (sample)."""
    n_rows = ranking.parts.by_stratum(_sizes_with_weight(ranking).sum(axis=0))
    n_distinct = np.diff(ranking.table.starts).reshape(ranking.n_samples, -1)
    return np.asarray((n_distinct >= n_rows).all(axis=-1))


def _sizes_with_weight(ranking: Ranking) -> Floats:
    """Count the rows of each cell that has any weight: (group, sample, part)."""
    return ranking.sizes * (ranking.tally.totals > 0)


def _rounded_down(bound: float) -> float:
    """Round down to two significant digits, so that the printed number is still a lower bound."""
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.floor(bound / step) * step


# The largest statistic that any values could give in a layout


def _bound_statistic(
    ranking: Ranking, how: Comparison, hypothesis: Hypothesis, *, ties: bool
) -> Floats:
    """Bound the statistic (sample) on the side of the alternative; infinite if none is known."""
    tally = ranking.tally
    # Unequal weights inside a cell are not in the ranking, which holds only their sums.
    even_cells = tally.totals**2 >= (1 - ROUNDING) * tally.sizes * tally.squares
    even_weights = even_cells.all(axis=(0, 2))
    any_holds_both = ranking.present.all(axis=0).any(axis=-1)
    one_group_each = ~any_holds_both & (ranking.parts.n_strata == 1)
    has_formula = even_weights & (one_group_each | how.mirrored | (how.pairs == "within"))

    largest = np.full(has_formula.shape, np.inf)
    if has_formula.any():
        if how.pairs == "within":
            distances, least_variance = _least_variance_within(ranking, how, ties)
        else:
            distances = _DISTANCES
            least_variance = _least_variance_between(ranking, how, ties)
        effects = np.hstack((0.5 + distances, 0.5 - distances))
        bound = _largest_statistic(hypothesis, effects, np.tile(least_variance, 2), 0.0)
        largest[has_formula] = bound[has_formula]

    # Elsewhere a cluster's terms can cancel, so a bound takes trying every order of the rows.
    few_rows = _sizes_with_weight(ranking).sum(axis=(0, 2)) <= MOST_ENUMERATED_ROWS
    by_layout = {}
    for sample in np.flatnonzero(even_weights & ~has_formula & few_rows).tolist():
        layout = tally.sizes[:, sample].tobytes(), tally.totals[:, sample].tobytes()
        if layout not in by_layout:
            estimate = moderated_effect(
                every_order(ranking, sample, ties), how.weighting, how.pairs
            )
            assert estimate.variance_at_half is not None
            by_layout[layout] = _largest_statistic(
                hypothesis, estimate.value, estimate.variance_at_half, estimate.skew
            )
        largest[sample] = by_layout[layout]
    return largest


def _largest_statistic(
    hypothesis: Hypothesis, effects: Floats, variance_at_half: Floats, skew: Floats | float
) -> Floats:
    """Return the largest statistic along the last axis, on the side of the alternative."""
    statistics = _statistic(hypothesis.null_value, effects, variance_at_half, skew)
    if hypothesis.alternative == "less":
        statistics = -statistics
    elif hypothesis.alternative == "two-sided":
        statistics = abs(statistics)
    return np.asarray(statistics.max(axis=-1))


# Lower bounds on φ, as (sample, distance), for values with `ties` or without


class _Design(NamedTuple):
    """What the bounds need of a layout."""

    shares: Shares
    sizes: Floats  # (group, sample, part): the rows of each cell that has weight
    cubed_shares: Floats  # (group, sample, stratum): Σ u³, of the rows' shares u of their group
    allocation: Floats  # (group, sample, stratum): the group's share of the stratum's weight

    @classmethod
    def of(cls, ranking: Ranking, how: Comparison) -> "_Design":
        """Describe a layout in which the rows of each cell have equal weights."""
        shares = ranking.once(group_shares, how.weighting, how.pairs)
        sizes = _sizes_with_weight(ranking)
        cubed_shares = ranking.parts.by_stratum(ratio(shares.per_cell**3, sizes**2))
        group_weights = ranking.once(row_weights, how.weighting).per_stratum
        return cls(shares, sizes, cubed_shares, ratio(group_weights, group_weights.sum(axis=0)))


def _least_variance_between(ranking: Ranking, how: Comparison, ties: bool) -> Floats:
    """Bound φ at `_DISTANCES`, for clusters of one group each, or mirrored ones, in one stratum.

    V0 is a sum of squares times 1 + c / s². Here s² is the mean of the groups' variances s_g² of
    the pooled ranks, and c grows with the distance. Unless the correlation ρ inside clusters is 0,
    the sum of squares is at least Σ a_g s_g², with coefficients a_g that follow from the layout.
    """
    design = _Design.of(ranking, how)
    shares = design.shares
    single_rows = design.sizes.max(axis=(0, 2))[:, np.newaxis] <= 1  # in every cell
    lightest = _least_positive(shares.per_cell)  # (group, sample, 1): a cluster's share
    separation = SEPARATION * _DISTANCES**2  # c

    n_copies = 2 if how.mirrored else 1  # a mirrored cluster has each row in both groups
    of_single_rows = ratio(lightest, 1 - n_copies * lightest)
    coefficients = n_copies * np.where(single_rows, of_single_rows, shares.row_concentration)  # a_g
    coefficient = coefficients.min(axis=0)

    if ties:
        # A positive s² is least if the lightest row alone differs from the rest of its group. Their
        # pooled ranks are then at least ¼ apart, so s_g² has a factor of 1/16, and s² half of that.
        least_rank_variance = single_rows * (lightest * (1 - lightest)).min(axis=0) / 32
        if_varying = 2 * coefficient * (least_rank_variance + separation)
        # With s² = 0 each cluster counts as one row, and V0 is μ2 (C_1 + C_2).
        second_moment = design.allocation.prod(axis=0) * _DISTANCES**2
        if_constant = second_moment * shares.cluster_concentration.sum(axis=0)
        least_v0 = np.minimum(if_varying, if_constant)
    else:
        # The sum of squares is at least a line in s², which lies between two limits.
        least_by_group = (1 - design.cubed_shares) / 48  # of s_g²
        intercept = ((coefficients - coefficient) * least_by_group).sum(axis=0)
        slope = 2 * coefficient
        lower_limit = least_by_group.mean(axis=0)
        upper_limit = (1 - design.cubed_shares.sum(axis=0) / 8) / 12 - _DISTANCES**2 / 4
        minimiser = np.sqrt(ratio(separation * intercept, slope))  # the s² of the least V0
        rank_variance = np.maximum(np.minimum(minimiser, upper_limit), lower_limit)
        least_v0 = (intercept + slope * rank_variance) * (1 + ratio(separation, rank_variance))

    # If ρ = 0, φ is at least the floor instead. Single rows always have ρ = 1.
    floor = _least_floor(design, _DISTANCES, ties)
    return np.asarray(np.where(single_rows, least_v0, np.minimum(least_v0, floor)))


def _least_variance_within(ranking: Ranking, how: Comparison, ties: bool) -> tuple[Floats, Floats]:
    """Return distances that the effect inside clusters can have, and a bound on φ at each."""
    design = _Design.of(ranking, how)
    leverage = ranking.once(pair_weights, how.weighting, how.pairs).leverage()
    lightest = _least_positive(leverage)
    n_clusters = (leverage > 0).sum(axis=-1, keepdims=True)
    n_pairs = ranking.parts.by_cluster(design.sizes.prod(axis=0))
    single_pairs = (n_pairs <= 1).all(axis=-1, keepdims=True)

    # With one pair in each cluster, its own effect is 0, ½ or 1. Unless all are at the same end,
    # the effect is at least half of the least leverage from there, and the sandwich is positive.
    short_of_end = single_pairs & (_DISTANCES < 0.5)
    distances = np.where(short_of_end, np.minimum(_DISTANCES, (1 - lightest) / 2), _DISTANCES)
    sandwich = short_of_end * lightest / (1 - lightest) * distances / (2 + 4 * distances)

    # V0's sum of squares is least if all clusters add the same. Single pairs have a second bound.
    sum_of_squares = np.maximum(distances**2 / n_clusters, single_pairs * lightest * distances / 2)
    least_v0 = ceiling_share(distances) * sum_of_squares
    floor = _least_floor(design, distances, ties)
    return distances, np.maximum(np.maximum(sandwich, floor), least_v0)


def _least_floor(design: _Design, distances: Floats, ties: bool) -> Floats:
    """Bound the floor at ρ = 0, through the second moment μ2 of each stratum's ranks."""
    stratum_shares = design.shares.per_stratum  # π_s
    factors = FLOOR * stratum_shares * design.shares.row_concentration.sum(axis=0)  # on π_s μ2
    if ties:
        # Two distinct values make μ2 least: the allocations' product, times half the distance.
        return _least_positive(factors * design.allocation.prod(axis=0)) * distances / 2
    second_moment = (1 - (design.allocation**3 * design.cubed_shares).sum(axis=0)) / 12
    return np.asarray((factors * stratum_shares * second_moment).sum(axis=-1, keepdims=True))


def _least_positive(shares: Floats) -> Floats:
    """Return the least positive share along the last axis, which is kept; 1 if there is none."""
    return np.asarray(shares.min(axis=-1, keepdims=True, initial=1, where=shares > 0))
