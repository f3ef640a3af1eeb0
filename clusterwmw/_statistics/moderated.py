"""An effect with a variance that cannot collapse. docs/methods.md has the formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.at_half import Evidence, largest_variance, sandwich_or_floor
from clusterwmw._statistics.effect import Effect, Pairs, effect_of_sums
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.unseen import (
    ROUNDING,
    Moments,
    Shares,
    cluster_correlation,
    group_shares,
    unseen_variance,
    variance_slope,
)
from clusterwmw._statistics.variance import design_df
from clusterwmw._statistics.weights import Placed, Unit, place, row_weights
from clusterwmw._typing import Floats


class Moderated(NamedTuple):
    """An effect, and all that its test and interval need."""

    effect: Effect
    terms: Floats  # (sample, cluster): ẽ_l, whose squares sum to the variance
    at_half: Floats  # (sample): φ, the variance if the effect were ½
    skew: Floats  # (sample): b, its slope on the side of unseen events
    df: Floats  # (sample)
    evidence: Evidence | None = None  # behind φ, before any covariates; None for a mean of effects

    @property
    def variance(self) -> Floats:
        """The leverage variance V (sample)."""
        return np.asarray((self.terms**2).sum(axis=-1))

    def variance_at(self, effect: float) -> Floats:
        """Return the moderated variance at a true effect: (sample)."""
        return variance_at(effect, self.effect.value, self.at_half, self.skew)


def variance_at(
    effect: Floats | float, estimate: Floats | float, at_half: Floats | float, skew: Floats | float
) -> Floats:
    """Return the variance that an estimate would have if the true effect were `effect`."""
    return 4 * effect * (1 - effect) * at_half + unseen_variance(skew, effect - estimate)


def moderated_effect(
    ranking: Ranking,
    unit: Unit,
    pairs: Pairs,
    rule: Callable[[Evidence], Floats] = largest_variance,
) -> Moderated:
    """Estimate θ between or inside clusters, with the φ that `rule` makes of the evidence."""
    placed = place(ranking, unit, 0), place(ranking, unit, 1)
    sums = ranking.cell_sums(placed[0].centred), ranking.cell_sums(placed[1].centred)
    effect = effect_of_sums(ranking, unit, pairs, sums)
    shares = ranking.once(group_shares, unit, pairs)
    require_variance(effect.leverage, pairs)
    moments, terms = _moments(ranking, unit, shares, placed, sums), effect.adjusted_influence()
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
    effect = replace(effect, effective_clusters=1 / shares.pooled_clusters.max(axis=0))
    df = design_df(ranking, effect.leverage, effect.effective_clusters)
    skew = variance_slope(shares, moments, correlation)
    return Moderated(effect, terms, at_half, skew, df, evidence)


def with_effect(fit: Moderated, effect: Effect, scale: float = 1.0) -> Moderated:
    """Test another estimate, whose distance from ½ is about `scale` times that of `fit`."""
    assert fit.evidence is not None
    require_variance(effect.leverage, "between")
    terms = effect.adjusted_influence()
    variance = (terms**2).sum(axis=-1) / scale**2
    evidence = fit.evidence._replace(effect=effect.value, variance=variance)
    # The estimate can vary although the rows of `fit` are all tied.
    at_half = scale**2 * np.maximum(largest_variance(evidence), sandwich_or_floor(evidence))
    effect = replace(effect, effective_clusters=fit.effect.effective_clusters)
    return Moderated(effect, terms, at_half, scale * fit.skew, fit.df, evidence)


def mean_of_effects(fits: Sequence[Moderated]) -> Moderated:
    """Average single-sample effects on the same clusters, such as each class against the rest."""
    if len(fits) == 1:
        return fits[0]
    terms = np.concatenate([fit.terms for fit in fits])
    at_half = np.concatenate([fit.at_half for fit in fits])
    # Each keeps its moderated variance; their correlations are those of their influences.
    variances = (terms**2).sum(axis=-1)
    moderated = (terms * np.sqrt(ratio(at_half, variances))[:, np.newaxis]).mean(axis=0)
    alone = at_half[variances == 0].sum() / len(fits) ** 2
    *averaged, effective = zip(*(vars(fit.effect).values() for fit in fits), strict=True)
    value, pair_weight, influence, leverage = (np.mean(field, axis=0) for field in averaged)
    effect = Effect(value, pair_weight, influence, leverage, np.min(effective, axis=0))
    return Moderated(
        effect,
        terms.mean(axis=0, keepdims=True),
        np.array([moderated @ moderated + alone]),
        np.mean([fit.skew for fit in fits], axis=0) / len(fits),
        np.min([fit.df for fit in fits], axis=0),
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
    unit: Unit,
    shares: Shares,
    placed: tuple[Placed, Placed],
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
    second, third = _pooled_moments(ranking, placed, ranking.once(row_weights, unit).total(None))
    return Moments(deviations, spread * (spread > ROUNDING * squares), second, third)


def _rank_squares(ranking: Ranking, placed: tuple[Placed, Placed], half: Floats) -> Floats:
    """Sum (H − ½)² by weight, given half of one over that weight; both (group, sample, stratum)."""
    squares = (
        placed[0].centred * ranking.at_levels(half[0])
        + placed[1].centred * ranking.at_levels(half[1])
    ) ** 2
    return np.array([ranking.segment_sums(group.weights * squares) for group in placed])


def _pooled_moments(
    ranking: Ranking, placed: tuple[Placed, Placed], totals: Floats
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
