"""The effect with a variance that cannot collapse. See "Moderated inference" in docs/methods.md."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.intervals import (
    NO_VARIANCE,
    SEPARATED,
    ScoreTest,
    variance_at,
)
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

SEPARATION = 0.15  # puts separated single rows just above the exact test
FLOOR = 0.5  # the least share of the variance of independent rows


class Evidence(NamedTuple):
    """What each sample says about its variance, pooled over its strata. Arrays are (sample)."""

    within: bool  # whether the pairs lie inside clusters
    effect: Floats  # θ
    variance: Floats  # V
    scatter: Floats  # Σ (Z_2l − Z_1l)² / (1 − h_l), or inside clusters Σ h_l² (θ_l − ½)²
    spread: Floats  # s²
    second: Floats  # μ2, which is 0 if all compared values are tied
    independent: Floats  # κ, the variance if the rows were independent
    correlation: Floats  # ρ
    concentration: Floats  # (group, sample): C_g


def largest_variance(evidence: Evidence) -> Floats:
    """Return φ: the largest of three estimates, which do not collapse on the same data."""
    least, distance = sandwich_or_floor(evidence), evidence.effect - 0.5
    if evidence.within:
        at_half = np.maximum(least, ceiling_share(distance) * evidence.scatter)
    else:
        pooled = evidence.scatter * (1 + ratio(SEPARATION * distance**2, evidence.spread))
        unknown = (evidence.spread == 0) | (least + pooled == 0)
        at_half = np.maximum(least, np.where(unknown, _one_row_each(evidence), pooled))
    # Tied data leave room for a kind of cluster not yet seen, as the rule of three does.
    return np.where(evidence.second == 0, evidence.concentration.max(axis=0) ** 2, at_half)


def sandwich_or_floor(evidence: Evidence) -> Floats:
    """Return the larger of the two estimates other than V0."""
    sandwich = ratio(evidence.variance, 4 * evidence.effect * (1 - evidence.effect))
    own = 1 - evidence.correlation
    return np.maximum(sandwich, FLOOR * own * (own > ROUNDING) * evidence.independent)


def ceiling_share(distance: Floats | float) -> Floats:
    """Return the share of a sign test's variance that pairs inside clusters keep, given θ − ½."""
    return np.asarray(0.75 * (2 * distance) ** 8)


def blended_variance(evidence: Evidence) -> Floats:
    """Return the φ between clusters that a median shift in a pickle of format 2 was fitted with."""
    effect, weight = evidence.effect, evidence.concentration.max(axis=0)
    pooled = evidence.scatter * (1 + ratio((effect - 0.5) ** 2, 4 * evidence.spread))
    unknown = (evidence.spread == 0) | (evidence.variance + pooled == 0)
    pooled = np.where(unknown, _one_row_each(evidence), pooled)
    return np.asarray((evidence.variance + weight * pooled) / (4 * effect * (1 - effect) + weight))


def _one_row_each(evidence: Evidence) -> Floats:
    """Return the variance if each cluster's rows counted as one."""
    return np.asarray(evidence.second * evidence.concentration.sum(axis=0))


class Moments(NamedTuple):
    """Moments of the ranks."""

    deviations: Floats  # (group, sample, part): Z_gl, the cell's sum about its group's mean
    spread: Floats  # (group, sample, stratum): s_g²
    second: Floats  # (sample, stratum): μ2
    third: Floats  # (sample, stratum): μ3


def cluster_correlation(
    ranking: Ranking, shares: Shares, deviations: Floats, spread: Floats
) -> Floats:
    """Return ρ (sample, 1), the correlation inside clusters, from these two fields of `Moments`."""
    parts, rest = ranking.parts, 1 - shares.per_cell
    weight = shares.strata**2 * (parts.by_stratum(np.sign(shares.per_cell)) > 1)
    seen = parts.by_stratum(deviations**2 * (1 / np.where(rest > 0, rest, np.inf)))
    room = shares.clusters - shares.rows
    room *= room > ROUNDING * shares.clusters
    excess = over_strata((weight * (seen - spread * shares.rows)).sum(axis=0))
    most = over_strata((weight * spread * room).sum(axis=0))
    share = np.divide(excess, most, out=np.ones(excess.shape), where=most > 0)
    return np.asarray(np.minimum(np.maximum(share, 0), 1))[:, np.newaxis]


def variance_slope(shares: Shares, moments: Moments, correlation: Floats) -> Floats:
    """Return b (sample), the slope that ties give the variance, for events that a group missed."""
    inverse_sizes = (1 - correlation) * shares.rows + correlation * shares.clusters
    of_group1, of_group2 = inverse_sizes[0], inverse_sizes[1]
    third, second = shares.strata**2 * moments.third, shares.strata * moments.second
    top = over_strata(shares.strata * third * (of_group2**2 - of_group1**2))
    return ratio(top, over_strata(shares.strata * second * (of_group1 + of_group2)))


def moderated_effect(
    ranking: Ranking,
    weighting: RowWeighting,
    pairs: Pairs,
    rule: Callable[[Evidence], Floats] = largest_variance,
) -> Estimate:
    """Estimate θ between or inside clusters, with the φ that `rule` makes of the evidence."""
    placed = place(ranking, weighting, 0), place(ranking, weighting, 1)
    sums = ranking.cell_sums(placed[0].centred), ranking.cell_sums(placed[1].centred)
    effect = effect_of_sums(ranking, weighting, pairs, sums)
    shares = ranking.once(group_shares, weighting, pairs)
    require_variance(effect.leverage, pairs)
    moments, terms = _moments(ranking, weighting, shares, placed, sums), effect.variance_terms()
    correlation: Floats = np.zeros((1, 1))
    if pairs != "within":
        correlation = cluster_correlation(ranking, shares, moments.deviations, moments.spread)
    evidence = Evidence(
        within=pairs == "within",
        effect=effect.value,
        variance=(terms**2).sum(axis=-1),
        scatter=_scatter(ranking, effect, shares, moments, pairs),
        spread=over_strata(shares.strata * (moments.spread[0] + moments.spread[1])) / 2,
        second=over_strata(shares.strata * moments.second),
        independent=over_strata(shares.strata**2 * moments.second * shares.rows.sum(axis=0)),
        correlation=correlation[:, 0],
        concentration=shares.pooled_clusters,
    )
    at_half = rule(evidence)
    effective_clusters = 1 / shares.pooled_clusters.max(axis=0)
    return Estimate(
        effect.value,
        terms,
        design_df(ranking, effect.leverage, effective_clusters),
        effect.influence,
        effect.leverage,
        skew=variance_slope(shares, moments, correlation),
        variance_at_half=at_half,
        effective_clusters=effective_clusters,
        evidence=evidence,
    )


def moderate_like(
    model: Estimate, value: Floats, influence: Floats, leverage: Floats, scale: float = 1.0
) -> Estimate:
    """Moderate another effect's variance by the ranks behind `model`, a `moderated_effect`.

    That effect's distance from ½ must be about `scale` times the model's.
    """
    assert model.evidence is not None
    require_variance(leverage, "between")
    terms = leverage_corrected(influence, leverage)
    variance = (terms**2).sum(axis=-1) / scale**2
    evidence = model.evidence._replace(effect=value, variance=variance)
    # The estimate can vary although the rows of the model are all tied.
    at_half = scale**2 * np.maximum(largest_variance(evidence), sandwich_or_floor(evidence))
    return model._replace(
        value=value,
        variance_terms=terms,
        influence=influence,
        leverage=leverage,
        skew=scale * model.skew,
        variance_at_half=at_half,
        evidence=evidence,
    )


def moderated_test(estimate: Estimate, alternative: Alternative) -> ScoreTest:
    """Prepare the score test of an effect, which needs no rule for degenerate data."""
    assert estimate.variance_at_half is not None
    variance = estimate.variance
    warnings = why_no_variance(estimate)
    if not variance.all():
        flat = _unadjusted_variance(estimate) == 0
        warnings += noted(
            flat, "The test and interval rest on the number of clusters and the pooled ranks."
        )
        warnings += noted(
            ~flat & (variance == 0),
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
    """Say why an effect has no variance before any covariates, where it has none."""
    flat = _unadjusted_variance(estimate) == 0
    if not flat.any():
        return ()
    effect = estimate.value
    separated = (effect == 0) | (effect == 1)
    return noted(flat & separated, SEPARATED, effect=effect) + noted(flat & ~separated, NO_VARIANCE)


def _unadjusted_variance(estimate: Estimate) -> Floats:
    return estimate.variance if estimate.evidence is None else estimate.evidence.variance


def mean_of_effects(estimates: Sequence[Estimate]) -> Estimate:
    """Average single-sample effects on the same clusters, such as each class against the rest."""
    if len(estimates) == 1:
        return estimates[0]

    def stacked(field: str) -> Floats:
        return np.array([getattr(estimate, field) for estimate in estimates])

    n_effects = len(estimates)
    terms = stacked("variance_terms")[:, 0]  # (effect, cluster)
    at_half = stacked("variance_at_half")[:, 0]
    # Each keeps its moderated variance; their correlations are those of their influences.
    variances = (terms**2).sum(axis=-1)
    moderated = (terms * np.sqrt(ratio(at_half, variances))[:, np.newaxis]).mean(axis=0)
    without_terms = at_half[variances == 0].sum() / n_effects**2
    return Estimate(
        stacked("value").mean(axis=0),
        terms.mean(axis=0, keepdims=True),
        stacked("df").min(axis=0),
        stacked("influence").mean(axis=0),
        stacked("leverage").mean(axis=0),
        skew=stacked("skew").mean(axis=0) / n_effects,
        variance_at_half=np.array([moderated @ moderated + without_terms]),
        effective_clusters=stacked("effective_clusters").min(axis=0),
    )


def require_variance(leverage: Floats, pairs: Pairs) -> None:
    """Demand that the compared pairs, by their shares (sample, cluster), allow a variance."""
    fewest = int((leverage > 0).sum(axis=-1).min())
    if fewest < 3:
        held = "hold both groups" if pairs == "within" else "take part in the compared pairs"
        raise NotApplicableError(
            f"Too few clusters: found {fewest} that {held}, but a variance needs at least 3."
        )
    if leverage.max() >= 1 - 1e-12:
        raise NotApplicableError(
            "One cluster takes part in every compared pair, so there is no variance. Each group "
            "needs weight in at least 2 clusters of the strata that hold both groups."
        )


def _moments(
    ranking: Ranking,
    weighting: RowWeighting,
    shares: Shares,
    placed: tuple[Placements, Placements],
    sums: tuple[Floats, Floats],
) -> Moments:
    """Take moments of the ranks, given the placements among each group and their cell sums."""
    parts, half = ranking.parts, shares.inverse / 2
    rank_sums = sums[0] * parts.from_strata(half[0]) + sums[1] * parts.from_strata(half[1])
    rank_sums *= shares.per_row
    means = parts.by_stratum(rank_sums)
    deviations = rank_sums - shares.per_cell * parts.from_strata(means)
    del rank_sums  # lowers the peak of memory
    squares = shares.inverse * _rank_squares(ranking, placed, half)
    spread = squares - means**2
    second, third = _pooled_moments(
        ranking, placed, ranking.once(row_weights, weighting).total(None)
    )
    return Moments(deviations, spread * (spread > ROUNDING * squares), second, third)


def _rank_squares(ranking: Ranking, placed: tuple[Placements, Placements], half: Floats) -> Floats:
    """Sum (H − ½)² by weight, given half of one over that weight; both (group, sample, stratum)."""
    squares = (
        placed[0].centred * ranking.at_values(half[0])
        + placed[1].centred * ranking.at_values(half[1])
    ) ** 2
    return np.array([ranking.segment_sums(group.weights * squares) for group in placed])


def _pooled_moments(
    ranking: Ranking, placed: tuple[Placements, Placements], totals: Floats
) -> tuple[Floats, Floats]:
    """Return μ2 and μ3 of G, the rank among both groups, given their weight: (sample, stratum)."""
    centred, inverse = placed[0].centred + placed[1].centred, ratio(1.0, totals)
    weighted_power = (placed[0].weights + placed[1].weights) * centred * centred
    second = ranking.segment_sums(weighted_power) * inverse**3
    weighted_power *= centred
    return second, ranking.segment_sums(weighted_power) * inverse**4


def _scatter(
    ranking: Ranking, effect: Effect, shares: Shares, moments: Moments, pairs: Pairs
) -> Floats:
    """Return the sum of squares behind V0, which separation leaves intact: (sample)."""
    if pairs == "within":
        distances = effect.influence + effect.leverage * (effect.value - 0.5)[:, np.newaxis]
        return np.asarray((distances**2).sum(axis=-1))
    parts, deviations = ranking.parts, moments.deviations
    gaps = parts.by_cluster((deviations[1] - deviations[0]) * parts.from_strata(shares.strata))
    gaps = snap_residuals(gaps, effect.leverage)
    return np.asarray((gaps**2 / (1 - effect.leverage)).sum(axis=-1))
