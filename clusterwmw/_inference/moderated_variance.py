"""The effect with a moderated variance, which does not come out too small by chance.

See "Moderated inference" in docs/methods.md, whose symbols are used here. The sandwich variance V
of an effect θ collapses when the groups barely overlap, or when the clusters happen to be alike. So
the test rests on φ, the variance at a true effect of ½, which is the largest of three estimates:

- the *sandwich*, V / (4 θ (1 − θ));
- V0, from the pooled ranks, which survives when the groups are fully separated;
- the *floor*, a share of the variance that independent rows would give.

`moderated_effect` estimates θ, gathers the `Evidence` for these three, and applies
`largest_variance` to it. `moderated_test` then prepares the test. In the symbols, g is a group and
l a cluster, whose leverage is h_l.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.intervals import NO_VARIANCE, SEPARATED, ScoreTest, variance_at
from clusterwmw._inference.notes import Notes, noted
from clusterwmw._inference.rounding import ROUNDING, ratio, snap_residuals
from clusterwmw._inference.weighted_effect import Effect, effect_of_sums, leverage_corrected
from clusterwmw._inference.weights import (
    Pairs,
    Placements,
    RowWeighting,
    Shares,
    group_shares,
    place,
    row_weights,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Alternative, Floats

# How fast V0 grows as the groups move apart. This puts the p-value of fully separated groups of
# single rows just above that of the exact test.
SEPARATION = 0.15
FLOOR = 0.5  # the floor's share of the variance of independent rows

# Inside clusters, V0 is this share of a sign test's variance at an effect of 0 or 1. Elsewhere the
# share falls with this power of 2θ − 1.
_SHARE_AT_CEILING = 0.75
_CEILING_POWER = 8

_FEWEST_CLUSTERS = 3
_FULL_LEVERAGE = 1 - 1e-12  # 1, up to rounding error


# The variance at ½. See "Three estimates of the variance" in docs/methods.md.


class Evidence(NamedTuple):
    """What the three estimates of φ are made from, pooled over the strata. Arrays are (sample)."""

    within: bool  # whether the pairs lie inside clusters
    effect: Floats  # θ
    variance: Floats  # V, the sandwich variance with the leverage correction
    # V0 is a multiple of this: see `_sum_of_squares_between` and `_sum_of_squares_within`.
    sum_of_squares: Floats
    rank_variance: Floats  # s², the variance of the pooled ranks inside a group
    second_moment: Floats  # μ2, of the ranks of all rows about ½; 0 if all compared values are tied
    independent_variance: Floats  # κ, the variance of θ if the rows were independent
    correlation: Floats  # ρ, of the ranks inside clusters
    concentration: Floats  # (group, sample): C_g, one over the group's effective clusters


def largest_variance(evidence: Evidence) -> Floats:
    """Return φ (sample): the largest of three estimates, which do not collapse on the same data."""
    other_estimates = sandwich_or_floor(evidence)
    distance = evidence.effect - 0.5
    if evidence.within:
        from_ranks = ceiling_share(distance) * evidence.sum_of_squares  # V0
    else:
        for_separation = ratio(SEPARATION * distance**2, evidence.rank_variance)
        from_ranks = evidence.sum_of_squares * (1 + for_separation)  # V0
        no_variation = (evidence.rank_variance == 0) | (other_estimates + from_ranks == 0)
        if no_variation.any():
            from_ranks = np.where(no_variation, variance_of_one_row_each(evidence), from_ranks)
    variance_at_half: Floats = np.maximum(other_estimates, from_ranks)
    if evidence.second_moment.all():
        return variance_at_half

    # If all values are tied, the next cluster may still differ. As in the rule of three, the
    # standard error is then one over the number of clusters in the smaller group.
    all_tied = evidence.second_moment == 0
    return np.where(all_tied, evidence.concentration.max(axis=0) ** 2, variance_at_half)


def sandwich_or_floor(evidence: Evidence) -> Floats:
    """Return the larger of the two estimates of φ other than V0: (sample)."""
    sandwich = ratio(evidence.variance, 4 * evidence.effect * (1 - evidence.effect))
    uncorrelated = 1 - evidence.correlation
    uncorrelated *= uncorrelated > ROUNDING
    floor = FLOOR * uncorrelated * evidence.independent_variance
    return np.maximum(sandwich, floor)


def ceiling_share(distance: Floats | float) -> Floats:
    """Return V0 as a share of a sign test's variance, for pairs inside clusters, given θ − ½."""
    return np.asarray(_SHARE_AT_CEILING * (2 * distance) ** _CEILING_POWER)


def variance_of_one_row_each(evidence: Evidence) -> Floats:
    """Return μ2 (C_1 + C_2), the variance of θ if each cluster's rows counted as one: (sample)."""
    return np.asarray(evidence.second_moment * evidence.concentration.sum(axis=0))


# The estimate


def moderated_effect(
    ranking: Ranking,
    weighting: RowWeighting,
    pairs: Pairs,
    rule: Callable[[Evidence], Floats] = largest_variance,
) -> Estimate:
    """Estimate θ between or inside clusters, with the φ that `rule` makes of the evidence."""
    # The effect and the ranks both come from the placements among group 1 and among group 2.
    placements = place(ranking, weighting, 0), place(ranking, weighting, 1)
    sums = ranking.cell_sums(placements[0].centred), ranking.cell_sums(placements[1].centred)
    effect = effect_of_sums(ranking, weighting, pairs, sums)
    require_variance(effect.leverage, pairs)

    shares = ranking.once(group_shares, weighting, pairs)
    moments = _rank_moments(ranking, weighting, shares, placements, sums)
    variance_terms = effect.variance_terms()
    correlation: Floats
    if pairs == "within":
        correlation = np.zeros((1, 1))
        sum_of_squares = _sum_of_squares_within(effect)
    else:
        correlation = cluster_correlation(ranking, shares, moments.deviations, moments.variances)
        sum_of_squares = _sum_of_squares_between(ranking, effect, shares, moments)

    # "Weights, strata and pairs inside clusters" in docs/methods.md says how strata are pooled.
    stratum_shares = shares.per_stratum  # π_s
    sum_of_variances = moments.variances[0] + moments.variances[1]  # s_1² + s_2²
    row_concentration = shares.row_concentration[0] + shares.row_concentration[1]  # R_1 + R_2
    evidence = Evidence(
        within=pairs == "within",
        effect=effect.value,
        variance=(variance_terms**2).sum(axis=-1),
        sum_of_squares=sum_of_squares,
        rank_variance=over_strata(stratum_shares * sum_of_variances) / 2,
        second_moment=over_strata(stratum_shares * moments.second_moment),
        independent_variance=over_strata(
            stratum_shares**2 * moments.second_moment * row_concentration
        ),
        correlation=correlation[:, 0],
        concentration=shares.pooled_concentration,
    )
    effective_clusters = 1 / shares.pooled_concentration.max(axis=0)
    return Estimate(
        value=effect.value,
        variance_terms=variance_terms,
        df=design_df(ranking, effect.leverage, effective_clusters),
        influence=effect.influence,
        leverage=effect.leverage,
        skew=_variance_slope(shares, moments, correlation),
        variance_at_half=rule(evidence),
        effective_clusters=effective_clusters,
        evidence=evidence,
    )


def require_variance(leverage: Floats, pairs: Pairs) -> None:
    """Raise unless, by their leverage, three clusters are compared and none is in every pair."""
    n_compared = int((leverage > 0).sum(axis=-1).min())
    if n_compared < _FEWEST_CLUSTERS:
        role = "hold both groups" if pairs == "within" else "take part in the compared pairs"
        raise NotApplicableError(
            f"Too few clusters: found {n_compared} that {role}, but a variance needs at least "
            f"{_FEWEST_CLUSTERS}."
        )
    if leverage.max() >= _FULL_LEVERAGE:
        raise NotApplicableError(
            "One cluster takes part in every compared pair, so there is no variance. Each group "
            "needs weight in at least 2 clusters of the strata that hold both groups."
        )


# Sums of ranks. See "Shares and pooled ranks" in docs/methods.md.


class _RankMoments(NamedTuple):
    """Moments of two sorts of rank, each between 0 and 1 and taken inside a stratum.

    The *pooled rank* H of a value is the mean of the two groups' distribution functions there, so
    the groups count equally. Its rank *among all rows* counts each group by its weight.
    """

    # (group, sample, part): Z_gl, the sum over the cell of a row's share of its group, times its
    # pooled rank less the group's mean
    deviations: Floats
    variances: Floats  # (group, sample, stratum): s_g², of the pooled ranks of the group's rows
    second_moment: Floats  # (sample, stratum): μ2, of the rank among all rows, about ½
    third_moment: Floats  # (sample, stratum): μ3, likewise


def _rank_moments(
    ranking: Ranking,
    weighting: RowWeighting,
    shares: Shares,
    placements: tuple[Placements, Placements],
    sums: tuple[Floats, Floats],
) -> _RankMoments:
    """Take moments of the ranks, given the placements among each group and their sums by cell."""
    parts = ranking.parts
    # H − ½ is the sum of a value's two centred placements, each times its group's factor.
    factors = shares.inverse_total / 2  # (group, sample, stratum)
    rank_sums = sums[0] * parts.from_strata(factors[0]) + sums[1] * parts.from_strata(factors[1])
    rank_sums *= shares.per_row
    means = parts.by_stratum(rank_sums)
    deviations = rank_sums - shares.per_cell * parts.from_strata(means)
    del rank_sums  # lowers the peak of memory

    mean_squares = shares.inverse_total * _sum_squared_ranks(ranking, placements, factors)
    variances = mean_squares - means**2
    variances *= variances > ROUNDING * mean_squares

    total_weight = ranking.once(row_weights, weighting).total(None)
    second_moment, third_moment = _moments_among_all_rows(ranking, placements, total_weight)
    return _RankMoments(deviations, variances, second_moment, third_moment)


def _sum_squared_ranks(
    ranking: Ranking, placements: tuple[Placements, Placements], factors: Floats
) -> Floats:
    """Sum weight times (H − ½)² over each group's rows: (group, sample, stratum)."""
    squares = placements[0].centred * ranking.at_values(factors[0])  # (value)
    squares += placements[1].centred * ranking.at_values(factors[1])
    squares *= squares
    return np.array([ranking.segment_sums(group.weights * squares) for group in placements])


def _moments_among_all_rows(
    ranking: Ranking, placements: tuple[Placements, Placements], total_weight: Floats
) -> tuple[Floats, Floats]:
    """Return μ2 and μ3, given the weight of all rows. All three are (sample, stratum)."""
    centred = placements[0].centred + placements[1].centred  # (value): among all rows
    inverse_total = ratio(1.0, total_weight)  # turns a weight into a share, and so into a rank
    weighted_power = (placements[0].weights + placements[1].weights) * centred * centred
    second_moment = ranking.segment_sums(weighted_power) * inverse_total**3
    weighted_power *= centred
    third_moment = ranking.segment_sums(weighted_power) * inverse_total**4
    return second_moment, third_moment


def cluster_correlation(
    ranking: Ranking, shares: Shares, deviations: Floats, variances: Floats
) -> Floats:
    """Estimate ρ (sample, 1), the correlation of the rows of one group inside a cluster.

    It is 0 if the cells' sums vary as those of independent rows would, and 1 if they vary as if
    each cell's rows were one. `deviations` (group, sample, part) are those sums Z_gl, about the
    group's mean. `variances` (group, sample, stratum) are the variances s_g² of the rows.
    """
    parts = ranking.parts
    n_clusters = parts.by_stratum(np.sign(shares.per_cell))  # (group, sample, stratum)
    weights = shares.per_stratum**2 * (n_clusters > 1)

    # The variance of each group's mean: as its clusters show it, and if its rows were independent.
    observed = parts.by_stratum(deviations**2 * ratio(1.0, np.maximum(1 - shares.per_cell, 0)))
    if_independent = variances * shares.row_concentration
    excess = over_strata((weights * (observed - if_independent)).sum(axis=0))

    # At ρ = 1 the excess is s_g² (C_g − R_g), which is 0 for clusters of single rows.
    clustering = shares.cluster_concentration - shares.row_concentration
    clustering *= clustering > ROUNDING * shares.cluster_concentration
    full_excess = over_strata((weights * variances * clustering).sum(axis=0))

    correlation = np.divide(excess, full_excess, out=np.ones(excess.shape), where=full_excess > 0)
    return np.asarray(np.minimum(np.maximum(correlation, 0), 1))[:, np.newaxis]


def _sum_of_squares_between(
    ranking: Ranking, effect: Effect, shares: Shares, moments: _RankMoments
) -> Floats:
    """Return Σ (Z_2l − Z_1l)² / (1 − h_l), the sandwich variance of the pooled ranks: (sample)."""
    parts = ranking.parts
    differences = moments.deviations[1] - moments.deviations[0]
    differences *= parts.from_strata(shares.per_stratum)
    differences = snap_residuals(parts.by_cluster(differences), effect.leverage)
    return np.asarray((differences**2 / (1 - effect.leverage)).sum(axis=-1))


def _sum_of_squares_within(effect: Effect) -> Floats:
    """Return Σ h_l² (θ_l − ½)², a sign test's variance for the clusters' own effects: (sample)."""
    # The influence is h_l (θ_l − θ).
    about_half = effect.influence + effect.leverage * (effect.value - 0.5)[:, np.newaxis]
    return np.asarray((about_half**2).sum(axis=-1))


def _variance_slope(shares: Shares, moments: _RankMoments, correlation: Floats) -> Floats:
    """Return b (sample), the slope of the variance in the true effect that skewed ranks give.

    Ties skew the ranks, as with a rare event. The slope then adds variance on the side of events
    that a small group may have missed. See "The test and its interval" in docs/methods.md.
    """
    # i_g, one over the group's effective size
    inverse_sizes = (1 - correlation) * shares.row_concentration
    inverse_sizes += correlation * shares.cluster_concentration
    of_group1, of_group2 = inverse_sizes[0], inverse_sizes[1]

    stratum_shares = shares.per_stratum  # π_s
    third_moment = stratum_shares**2 * moments.third_moment
    second_moment = stratum_shares * moments.second_moment
    numerator = over_strata(stratum_shares * third_moment * (of_group2**2 - of_group1**2))
    denominator = over_strata(stratum_shares * second_moment * (of_group1 + of_group2))
    return ratio(numerator, denominator)


# The test. See "The test and its interval" in docs/methods.md.


def moderated_test(estimate: Estimate, alternative: Alternative) -> ScoreTest:
    """Prepare the score test of an effect. If the sandwich variance is 0, it has a warning."""
    assert estimate.variance_at_half is not None
    variance = estimate.variance
    warnings = why_no_variance(estimate)
    if not variance.all():
        none_before = _variance_before_covariates(estimate) == 0
        warnings += noted(
            none_before,
            "The test and interval rest on the number of clusters and the pooled ranks.",
        )
        warnings += noted(
            ~none_before & (variance == 0),
            "The covariates explain all of the variance, as they can by chance if values are few "
            "or tied. The test and interval keep the variance from before the adjustment.",
        )
    return ScoreTest(
        estimate.value,
        variance,
        estimate.df,
        alternative,
        estimate.variance_at_half,
        estimate.skew,
        warnings=warnings,
    )


def moderated_variance(estimate: Estimate, true_value: float) -> Floats:
    """Return the variance (sample) that the test of an effect takes at a true value."""
    assert estimate.variance_at_half is not None
    return variance_at(true_value, estimate.value, estimate.variance_at_half, estimate.skew)


def why_no_variance(estimate: Estimate) -> Notes:
    """Note the samples whose sandwich variance is 0 before any covariates, and say why."""
    variance = _variance_before_covariates(estimate)
    if variance.all():
        return ()
    no_variance = variance == 0
    separated = (estimate.value == 0) | (estimate.value == 1)
    return (
        *noted(no_variance & separated, SEPARATED, effect=estimate.value),
        *noted(no_variance & ~separated, NO_VARIANCE),
    )


def _variance_before_covariates(estimate: Estimate) -> Floats:
    return estimate.variance if estimate.evidence is None else estimate.evidence.variance


# Other effects that take the same test


def moderate_like(
    model: Estimate, value: Floats, influence: Floats, leverage: Floats, scale: float = 1.0
) -> Estimate:
    """Moderate the variance of another effect on the same clusters, such as a concordance.

    The sandwich comes from that effect's own `value` (sample), `influence` and `leverage` (sample,
    cluster). V0, the floor and the degrees of freedom come from `model`, a `moderated_effect`. That
    effect's distance from ½ must be about `scale` times the model's.
    """
    assert model.evidence is not None
    require_variance(leverage, "between")
    variance_terms = leverage_corrected(influence, leverage)
    on_model_scale = (variance_terms**2).sum(axis=-1) / scale**2
    evidence = model.evidence._replace(effect=value, variance=on_model_scale)
    # If the model's rows are all tied, `largest_variance` ignores the sandwich. But this other
    # effect can still vary.
    largest = np.maximum(largest_variance(evidence), sandwich_or_floor(evidence))
    return model._replace(
        value=value,
        variance_terms=variance_terms,
        influence=influence,
        leverage=leverage,
        skew=scale * model.skew,
        variance_at_half=scale**2 * largest,
        evidence=evidence,
    )


def mean_of_effects(estimates: Sequence[Estimate]) -> Estimate:
    """Average single-sample effects on the same clusters, such as each class against the rest.

    Each effect keeps its own φ, and their correlations are those of their variance terms.
    """
    n_effects = len(estimates)
    if n_effects == 1:
        return estimates[0]

    def stacked(field: str) -> Floats:
        return np.array([getattr(estimate, field) for estimate in estimates])

    terms = stacked("variance_terms")[:, 0]  # (effect, cluster)
    variances = (terms**2).sum(axis=-1)
    variances_at_half = stacked("variance_at_half")[:, 0]
    inflation = np.sqrt(ratio(variances_at_half, variances))
    moderated_terms = (terms * inflation[:, np.newaxis]).mean(axis=0)
    # An effect whose terms are all 0 is taken as independent of the others.
    without_terms = variances_at_half[variances == 0].sum() / n_effects**2
    return Estimate(
        value=stacked("value").mean(axis=0),
        variance_terms=terms.mean(axis=0, keepdims=True),
        df=stacked("df").min(axis=0),
        influence=stacked("influence").mean(axis=0),
        leverage=stacked("leverage").mean(axis=0),
        skew=stacked("skew").mean(axis=0) / n_effects,
        variance_at_half=np.array([moderated_terms @ moderated_terms + without_terms]),
        effective_clusters=stacked("effective_clusters").min(axis=0),
    )
