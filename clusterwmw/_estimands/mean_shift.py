"""The difference, and the ratio, of two groups' weighted means.

The symbols are those of "Shifts" and "Adjusted means" in docs/methods.md:

- δ is the mean shift. Stratum s has its own shift δ_s, the share π_s, and the *gap* δ_s − δ.
- U_gl is cluster l's share of the weight of group g, inside one stratum.
- Z_gl, the cluster's *deviation*, is U_gl times the distance of its mean from the group's.
- The variance is a sum of squared *terms*, which are made of deviations and gaps.

An argument `numbers` (value) gives each distinct value of the ranking in the outcome's units.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import effective_clusters, expected_events, left_out_advice
from clusterwmw._inference.degrees_of_freedom import design_df, sum_by_kind
from clusterwmw._inference.estimate import Batch, Contrasts, Estimate
from clusterwmw._inference.intervals import critical_value, pvalue
from clusterwmw._inference.moderated_variance import cluster_correlation, require_variance
from clusterwmw._inference.notes import Notes, first_of, noted
from clusterwmw._inference.rounding import EXTRA_PRECISION, ROUNDING, ratio, snap_residuals
from clusterwmw._inference.scales import DIFFERENCE, LOG_RATIO
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.units import amounts, measured_covariate, measured_outcome
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    Shares,
    group_shares,
    pair_weights,
    row_weights,
)
from clusterwmw._planning.forecast import Forecast, Pilot, refuse
from clusterwmw._planning.outline import mean_outline
from clusterwmw._planning.shift_forecast import shift_forecast
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import Quantity, Words
from clusterwmw._typing import Floats, Mask

# The limits of "Notes on a mean or a ratio" in docs/methods.md.
_LEAST_EVENTS = 5  # that the smaller group can expect
_MANY_DF = 30  # from here on, unequal spreads do no harm
_MOST_MISSED = 0.065  # by a 95% interval, if Welch's degrees of freedom were the right ones
_MOST_SKEW = 0.17  # of the estimate
_MOST_LOG_ERROR = 0.3  # the standard error of a log ratio; half of that with a long tail
_LEAST_TERMS = 20  # a tail is long if the variance has effectively fewer terms than this,
_DF_PER_TERM = 6  # and fewer than one for this many degrees of freedom

_BETWEEN_MEANS = "the average{of_outcome} is {amount} in {1} than in {0}"
MEAN_SHIFT = Words(
    name="mean shift",
    formula="mean shift, {1} − {0}",
    scale=DIFFERENCE,
    plain=_BETWEEN_MEANS,
)
RATIO_OF_MEANS = Words(
    name="ratio of means",
    formula="ratio of means, {1} / {0}",
    scale=LOG_RATIO,
    plain=_BETWEEN_MEANS,
)


# The estimands


def mean_contrasts(
    covariate: Ranking, n_indicators: int, weighting: RowWeighting, pairs: Pairs
) -> Iterator[Contrasts]:
    """Yield a covariate's own mean shift, or for an unordered one those of its indicators."""
    columns: Iterable[Floats]
    if n_indicators:
        columns = (1.0 * (covariate.table.values == code) for code in range(1, n_indicators + 1))
    else:
        columns = [measured_covariate(covariate)]
    shares = covariate.once(group_shares, weighting, pairs)
    for numbers in columns:
        means = _group_means(covariate, shares, covariate.cell_sums(_centred(covariate, numbers)))
        yield Contrasts(*_shift_and_terms(covariate, weighting, pairs, means))


class MeanShift(Estimand):
    """Group 2's weighted mean less group 1's."""

    words = MEAN_SHIFT
    covariate_contrast = staticmethod(mean_contrasts)
    stratified = True

    def quantity(self, batch: Batch) -> Quantity:
        """Count seconds if the values are dates or durations."""
        measured = batch.ranking.once(measured_outcome)
        return super().quantity(batch)._replace(time_unit=measured.time_unit)

    def estimate(self, batch: Batch) -> Estimate:
        """Estimate the difference."""
        numbers = batch.ranking.once(measured_outcome).numbers
        return mean_shift(batch.ranking, self.weighting, self.pairs, numbers)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        """Note data in which the t interval may miss, and strata that are left out."""
        ranking = batch.ranking
        how = Comparison(self.weighting, self.pairs)
        numbers = ranking.once(measured_outcome).numbers
        advice = mean_advice(estimate, ranking, how, numbers, logged=False)
        return advice + left_out_advice(ranking, self.weighting, self.pairs)

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Keep an outline for planning, which allows neither strata nor pairs inside clusters."""
        ranking = batch.ranking
        if ranking.parts.n_strata > 1:
            return {}
        assert result.estimate is not None
        numbers = ranking.once(measured_outcome).numbers
        terms = result.estimate.variance_terms
        return {"outline": mean_outline(ranking, self.weighting, numbers, terms)}

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return shift_forecast(pilot, self.weighting, self.pairs)


class MeanRatio(Estimand):
    """Group 2's weighted mean over group 1's."""

    words = RATIO_OF_MEANS
    covariate_contrast = staticmethod(mean_contrasts)
    stratified = True

    def estimate(self, batch: Batch) -> Estimate:
        """Estimate the logarithm of the ratio."""
        return log_ratio(batch.ranking, self.weighting, self.pairs, batch.ranking.once(amounts))

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        """Note data in which the t interval may miss, and strata that are left out."""
        ranking = batch.ranking
        how = Comparison(self.weighting, self.pairs)
        advice = mean_advice(estimate, ranking, how, ranking.once(amounts), logged=True)
        return advice + left_out_advice(ranking, self.weighting, self.pairs)

    def forecast(self, pilot: Pilot) -> Forecast:
        """Refuse, and name the plan that can take its place."""
        refuse(
            'There is no plan from a pilot for a ratio. Plan for kind="mean" instead: a ratio of '
            "1.05 is a shift of 0.05 times the mean of group 1."
        )


# The estimate and the terms of its variance


class _Means(NamedTuple):
    """The groups' means, and the clusters' deviations from them."""

    by_stratum: Floats  # (group, sample, stratum)
    deviations: Floats  # (group, sample, part): Z_gl
    magnitudes: Floats  # (group, sample, part): of the sums behind Z_gl, to bound its rounding

    def divided_by(self, divisors: Floats) -> "_Means":
        return _Means(*(field / divisors for field in self))


def mean_shift(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, numbers: Floats
) -> Estimate:
    """Estimate the difference of the means.

    Its variance is Welch's for single rows, and that of the paired t test inside clusters.
    """
    centred = _centred(ranking, numbers)
    shares = ranking.once(group_shares, weighting, pairs)
    means = _group_means(ranking, shares, ranking.cell_sums(centred))
    shift, terms = _shift_and_terms(ranking, weighting, pairs, means)
    slope = _variance_slope(ranking, weighting, pairs, centred, means, divisors=np.ones(1))
    df = ranking.once(mean_weights, weighting, pairs).df
    leverage = ranking.once(pair_weights, weighting, pairs).leverage()
    return Estimate(shift, terms, df, leverage=leverage, skew=slope)


def log_ratio(ranking: Ranking, weighting: RowWeighting, pairs: Pairs, numbers: Floats) -> Estimate:
    """Estimate the logarithm of the ratio of the means, by the delta method.

    Its terms are those of the mean shift, once each group is divided by its mean.
    """
    weights = ranking.once(mean_weights, weighting, pairs)
    shares = ranking.once(group_shares, weighting, pairs)
    means = _group_means(ranking, shares, ranking.cell_sums(numbers))

    # Each group's mean over all strata: (group, sample, 1).
    overall = over_strata(weights.strata * means.by_stratum)[..., np.newaxis]
    magnitudes = over_strata(weights.strata * ranking.parts.by_stratum(means.magnitudes))
    overall = snap_residuals(overall, magnitudes[..., np.newaxis] / EXTRA_PRECISION)
    _require_positive(ranking, overall[..., 0])

    _, terms = _shift_and_terms(ranking, weighting, pairs, means.divided_by(overall))
    slope = _variance_slope(ranking, weighting, pairs, numbers, means, divisors=overall)
    logarithm = snap_residuals(np.log(overall[1] / overall[0]), 1 / EXTRA_PRECISION)
    leverage = ranking.once(pair_weights, weighting, pairs).leverage()
    return Estimate(logarithm[:, 0], terms, weights.df, leverage=leverage, skew=slope)


def _require_positive(ranking: Ranking, means: Floats) -> None:
    """Refuse a ratio unless all `means` (group, sample) are positive."""
    refused = np.flatnonzero((means <= 0).any(axis=0))
    if len(refused):
        by_group = zip(means[:, refused[0]], ranking.labels, strict=True)
        found = " and ".join(f"{mean:.4g} in {label!r}" for mean, label in by_group)
        raise NotApplicableError(
            f"A ratio needs two positive means, but they are {found}. A percent "
            'change from or to such a mean says nothing; kind="mean" gives their difference.'
        ).of_values()


def _centred(ranking: Ranking, numbers: Floats) -> Floats:
    """Subtract each stratum's middle value, so that a large common offset costs no precision."""
    starts = ranking.table.starts
    middles = (starts[:-1] + starts[1:]) // 2
    return np.asarray(numbers - ranking.at_values(numbers[middles]))


def _group_means(ranking: Ranking, shares: Shares, cell_sums: Floats) -> _Means:
    """Find the means and the deviations, from the sums of the values (group, sample, part)."""
    sums = shares.per_row * cell_sums
    means = ranking.parts.by_stratum(sums)
    expected = shares.per_cell * ranking.parts.from_strata(means)
    return _Means(means, deviations=sums - expected, magnitudes=abs(sums) + abs(expected))


def _shift_and_terms(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, means: _Means
) -> tuple[Floats, Floats]:
    """Return the shift δ (sample), and the terms of its variance (sample, term)."""
    parts = ranking.parts
    weights = ranking.once(mean_weights, weighting, pairs)
    stratum_shifts = means.by_stratum[1] - means.by_stratum[0]
    shift = (weights.strata * stratum_shifts).sum(axis=-1, keepdims=True)

    terms = np.diff(weights.on_deviations * means.deviations, axis=0)[0]  # group 2 less group 1
    magnitudes = means.magnitudes[0] + means.magnitudes[1]
    if weights.on_gaps is not None:
        gaps = stratum_shifts - shift
        terms = parts.by_cluster(terms + weights.on_gaps * parts.from_strata(gaps))
        magnitudes = (parts.from_strata(weights.strata) * magnitudes).max(axis=-1, keepdims=True)
        if weights.on_gaps_alone is not None:
            terms = np.hstack((terms, weights.on_gaps_alone * gaps))

    size_of_means = (weights.strata * abs(means.by_stratum).sum(axis=0)).sum(axis=-1, keepdims=True)
    shift = snap_residuals(shift, size_of_means / EXTRA_PRECISION)
    return shift[:, 0], snap_residuals(terms, magnitudes)


# The weights of the strata and of the terms. All of this follows from the layout alone.
# See "Adjusted means" in docs/methods.md.


class MeanWeights(NamedTuple):
    """The strata's shares, and the factors that turn deviations and gaps into terms."""

    strata: Floats  # (sample, stratum): π_s
    df: Floats  # (sample)
    on_deviations: Floats  # (group, sample, part): the factor on Z_gl
    on_gaps: Floats | None = None  # (sample, part): that on δ_s − δ, in the cluster's term
    on_gaps_alone: Floats | None = None  # (sample, stratum): the same, in the stratum's own term


def mean_weights(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> MeanWeights:
    """Weigh the strata and the terms. For pairs inside clusters, each part is a stratum."""
    parts = ranking.parts
    of_pairs = ranking.once(pair_weights, weighting, pairs)
    shares = ranking.once(group_shares, weighting, pairs)
    leverage = of_pairs.leverage()
    if parts.strata is not None:
        require_variance(leverage, pairs)
    df = design_df(ranking, leverage, 1 / shares.pooled_concentration.max(axis=0))

    # Dividing a term by √(1 − its share) is the HC2 correction of a sandwich variance.
    if pairs == "within":
        on_gaps: Floats = shares.per_stratum / parts.from_clusters(np.sqrt(1 - leverage))
        return MeanWeights(
            shares.per_stratum, df, on_deviations=np.zeros((2, 1, 1)), on_gaps=on_gaps
        )
    if parts.n_strata == 1:
        return MeanWeights(shares.per_stratum, df, on_deviations=1 / np.sqrt(1 - shares.per_cell))

    # π_s ∝ A_s B_s / W_s, where A_s and B_s are the groups' weights in the stratum, W_s their sum.
    totals = ranking.once(row_weights, weighting).per_stratum
    fractions = ratio(totals, totals.sum(axis=0))  # A_s / W_s and B_s / W_s
    strata = totals[0] * fractions[1] * (shares.per_stratum > 0)
    strata /= strata.sum(axis=-1, keepdims=True)
    fractions = parts.from_strata(fractions)  # (group, sample, part)

    most_strata = parts.by_cluster(1 * (of_pairs.by_part > 0)).max(axis=-1, keepdims=True)
    spanning = np.asarray(most_strata > 1)  # (sample, 1): whether some cluster spans strata
    if spanning.all():
        return MeanWeights(strata, df, *_jackknife_factors(ranking, shares, strata, fractions))
    nested = _nested_weights(ranking, shares, strata, fractions, df)
    if not spanning.any():
        return nested

    # Missing values have left some samples without a cluster that spans strata.
    on_deviations, on_gaps = _jackknife_factors(ranking, shares, strata, fractions)
    assert nested.on_gaps is not None
    assert nested.on_gaps_alone is not None
    return MeanWeights(
        strata,
        df=np.where(spanning[:, 0], df, nested.df),
        on_deviations=np.where(spanning, on_deviations, nested.on_deviations),
        on_gaps=np.where(spanning, on_gaps, nested.on_gaps),
        on_gaps_alone=nested.on_gaps_alone * ~spanning,
    )


def _jackknife_factors(
    ranking: Ranking, shares: Shares, strata: Floats, fractions: Floats
) -> tuple[Floats, Floats]:
    """Return the factors on deviations and on gaps, for strata that share clusters.

    A cluster's term is the change in δ from leaving it out, times √(1 − max_g U_gl), with U pooled
    over the strata.
    """
    parts = ranking.parts
    stratum_share = parts.from_strata(strata)  # π_s

    # Without the part, these shares are left of each group's weight and of the stratum's, W_s.
    group_left = _snap_to_zero(1 - shares.per_cell)
    stratum_left = (group_left * fractions).sum(axis=0)
    lost = stratum_share * (1 - ratio(group_left[0] * group_left[1], stratum_left))  # of π_s

    largest_share = parts.by_cluster(stratum_share * shares.per_cell).max(axis=0)
    scale = parts.from_clusters(np.sqrt(1 - largest_share) / (1 - parts.by_cluster(lost)))
    on_deviations = scale * stratum_share * ratio(group_left[::-1], stratum_left)
    return on_deviations, scale * lost


def _nested_weights(
    ranking: Ranking, shares: Shares, strata: Floats, fractions: Floats, most_df: Floats
) -> MeanWeights:
    """Weigh the terms when each cluster lies in one stratum.

    A group's deviations show the share β of its variance: all of it if its clusters are equal, and
    none if it has a single cluster. Their squares are raised by 2 − β, and the stratum's gap stands
    in for the (1 − β)² that is left. So a large stratum's gap, which may be real, adds nothing.
    """
    parts = ranking.parts
    cell_shares = shares.per_cell  # U_gl
    rest_of_group = _snap_to_zero(1 - cell_shares)
    other_strata = _snap_to_zero(1 - strata)

    # β_g = Σ_l U_gl² (1 − 2 U_gl + C_g) / (1 − U_gl) / C_g, where C_g = Σ_l U_gl².
    shown = ratio(
        cell_shares**2 * (1 - 2 * cell_shares + parts.from_strata(shares.cluster_concentration)),
        rest_of_group,
    )
    missed = _snap_to_zero(
        1 - ratio(parts.by_stratum(shown), shares.cluster_concentration)
    )  # 1 − β_g
    from_gap = missed.max(axis=0) ** 2  # η, the share of the variance that the gap must supply
    from_clusters = 1 - from_gap

    # k_l, a cluster's pull on its stratum's share, puts the gap in the cluster's term. The gap then
    # carries some of the stratum's noise a second time, so the deviations are shrunk.
    pulls = cell_shares[0] * fractions[1] + cell_shares[1] * fractions[0]
    shrinkage = np.sqrt(_snap_to_zero(1 - other_strata * parts.by_stratum(pulls**2)))

    # Satterthwaite's degrees of freedom, for clusters of equal variance.
    variances = strata**2 * parts.by_stratum(cell_shares.sum(axis=0) ** 2)  # (sample, stratum)
    denominators = _df_denominators(ranking, cell_shares) * (strata**2 * from_clusters) ** 2
    denominators += ratio((from_gap * variances) ** 2, other_strata)
    df = variances.sum(axis=-1) ** 2 / denominators.sum(axis=-1)

    inflation = strata * shrinkage * np.sqrt(1 + missed)
    return MeanWeights(
        strata,
        df=np.minimum(df, most_df),
        on_deviations=ratio(parts.from_strata(inflation), np.sqrt(rest_of_group)),
        on_gaps=pulls * parts.from_strata(strata * np.sqrt(from_clusters)),
        on_gaps_alone=strata * np.sqrt(ratio(from_gap, other_strata)),
    )


def _df_denominators(ranking: Ranking, cell_shares: Floats) -> Floats:
    """Return the denominator of `design_df` inside each stratum: (sample, stratum)."""
    kinds = (cell_shares[0] > 0) + 2 * (cell_shares[1] > 0)  # 1 or 2: that group only; 3: both
    leverage = cell_shares.sum(axis=0)
    by_kind = leverage * (kinds == np.arange(1, 4).reshape(3, 1, 1))  # (kind, sample, part)
    sums = ranking.parts.by_stratum(by_kind)
    squares = ranking.parts.by_stratum(by_kind**2)
    df_of_kind = np.maximum(ratio(sums**2, squares) - 1, 1)  # its effective clusters, less one
    return np.asarray((squares**2 / df_of_kind).sum(axis=0))


def _snap_to_zero(remainder: Floats) -> Floats:
    """Return exactly 0 where 1 less a share is only rounding error."""
    return np.asarray(remainder * (remainder > ROUNDING))


# The skewness correction to the null variance. See "Shifts" in docs/methods.md.


class _Moments(NamedTuple):
    """Weighted central moments of the rows, both (group, sample, stratum)."""

    second: Floats
    third: Floats


def _variance_slope(
    ranking: Ranking,
    weighting: RowWeighting,
    pairs: Pairs,
    numbers: Floats,
    means: _Means,
    divisors: Floats,
) -> Floats:
    """Return the slope b (sample) of the variance, once each group is divided by its divisor.

    A small group that misses the tail of a skewed outcome has both its mean and its variance too
    low. The test therefore adds variance on that side.
    """
    if pairs == "within":  # which keeps the paired t test
        return np.zeros(ranking.n_samples)
    parts = ranking.parts
    shares = ranking.once(group_shares, weighting, pairs)
    strata = ranking.once(mean_weights, weighting, pairs).strata
    unscaled = _central_moments(ranking, shares, numbers, means.by_stratum)
    moments = _Moments(unscaled.second / divisors**2, unscaled.third / divisors**3)
    deviations = means.deviations / divisors

    # i_g is one over a group's effective size, which lies between its effective rows and clusters.
    correlation = cluster_correlation(ranking, shares, deviations, moments.second)
    by_stratum = (
        1 - correlation
    ) * shares.row_concentration + correlation * shares.cluster_concentration
    inverse_sizes = over_strata(strata**2 * by_stratum)  # (group, sample)

    # t_gl = Z_gl / i_g: (group, sample, cluster).
    scaled = parts.by_cluster(parts.from_strata(strata) * deviations) / inverse_sizes[..., None]
    squares = scaled**2
    sum_of_squares = squares.sum(axis=-1).sum(axis=0)
    sum_of_cubes = (squares * scaled).sum(axis=-1).sum(axis=0)
    slope = ratio(sum_of_cubes, sum_of_squares) * (inverse_sizes[1] - inverse_sizes[0])
    # The estimate's own skew cancels a third of the slope, as in Johnson's modified t.
    return np.asarray(2 / 3 * _skew_beyond_chance(shares, strata, moments) * slope)


def _central_moments(ranking: Ranking, shares: Shares, numbers: Floats, means: Floats) -> _Moments:
    """Return each group's moments about `means` (group, sample, stratum)."""
    second, third = np.empty((2, *means.shape))
    for group in (0, 1):
        residuals = numbers - ranking.at_values(means[group])
        squares = ranking.weights_by_value(shares.per_row, group) * residuals**2
        second[group] = ranking.segment_sums(squares)
        third[group] = ranking.segment_sums(squares * residuals)
    return _Moments(second, third)


def _skew_beyond_chance(shares: Shares, strata: Floats, moments: _Moments) -> Floats:
    """Return the share (sample) of the rows' skewness that two standard errors cannot explain.

    It is usually 0 for symmetric values, which thus keep Welch's statistic.
    """
    effective_rows = 1 / over_strata(strata**2 * shares.row_concentration)  # (group, sample)
    n_rows = effective_rows.sum(axis=0)
    second = (over_strata(strata * moments.second) * effective_rows).sum(axis=0) / n_rows
    third = (over_strata(strata * moments.third) * effective_rows).sum(axis=0) / n_rows
    by_chance = 2 * np.sqrt(6 / n_rows) * second**1.5  # a normal sample's skewness has variance 6/n
    return np.asarray(np.maximum(1 - ratio(by_chance, abs(third)), 0) * (third != 0))


# Cautions, each with a flag for every sample. See "Notes on a mean or a ratio" in docs/methods.md.


def mean_advice(
    estimate: Estimate, ranking: Ranking, how: Comparison, numbers: Floats, logged: bool
) -> Notes:
    """Caution against the t interval of a mean shift, or of a ratio if the estimate is `logged`."""
    if logged:
        name = "ratio"
    elif how.mirrored:
        name = "mean"
    else:
        name = "mean shift"
    risk = f"the interval of the {name} can miss more often than its level says."

    text = f"With rare events and a group this small, {risk}"
    if not how.mirrored:
        text += " The test of RelativeEffect holds."
    rare_events = noted(_has_rare_events(ranking, how), text)

    if how.mirrored or how.pairs == "within":
        text = f"With values this skewed, {risk}"
        others = noted(_is_skewed(estimate, ranking, how, numbers), text)
    else:
        text = f"With so few clusters, and groups of unequal spread, {risk}"
        others = noted(_has_unequal_spreads(estimate, ranking, how), text)
    if logged:
        text = f"With means that are this uncertain for their size, {risk}"
        others = first_of(noted(_has_uncertain_means(estimate), text), others)
    return first_of(rare_events, others)


def _has_rare_events(ranking: Ranking, how: Comparison) -> Mask:
    if ranking.parts.n_strata > 1:
        return np.zeros(ranking.n_samples, dtype=bool)
    events = expected_events(ranking, how.weighting, effective_clusters(ranking, how.weighting))
    return events < _LEAST_EVENTS


def _is_skewed(estimate: Estimate, ranking: Ranking, how: Comparison, numbers: Floats) -> Mask:
    by_chance = 2 * np.sqrt(6) / (estimate.df + 1)  # two standard errors, for normal terms
    skewed = abs(_skew_from_terms(estimate.variance_terms)) > np.maximum(_MOST_SKEW, by_chance)
    if how.pairs == "within":
        skewed |= abs(skew_from_rows(ranking, how.weighting, numbers)) > _MOST_SKEW
    return np.asarray(skewed)


def _skew_from_terms(terms: Floats) -> Floats:
    """Return the skewness (sample) of a sum of independent terms like these."""
    scaled = _unit_length(terms)
    return np.asarray((scaled**2 * scaled).sum(axis=-1))


def skew_from_rows(ranking: Ranking, weighting: RowWeighting, numbers: Floats) -> Floats:
    """Return the skewness (sample) of a shift inside clusters, if all rows had one distribution.

    It comes from the group with the fewer rows, but the tail may show only in the other.
    """
    shares = ranking.once(group_shares, weighting, "within")
    strata = shares.per_stratum  # here the clusters' shares
    cluster_means = ranking.parts.by_stratum(shares.per_row * ranking.cell_sums(numbers))
    overall = over_strata(strata * cluster_means)[..., np.newaxis]
    overall = np.broadcast_to(overall, cluster_means.shape)
    moments = _central_moments(ranking, shares, numbers, overall)

    # The sums of the squares and of the cubes of the rows' weights: (group, sample).
    squares = over_strata(strata**2 * shares.row_concentration)
    cubes = over_strata(strata**3 * shares.row_concentration**2)
    # The skewness of one row, from both groups in proportion to their effective rows.
    second = (over_strata(strata * moments.second) / squares).sum(axis=0)
    third = (over_strata(strata * moments.third) / squares).sum(axis=0)
    row_skewness = ratio(third * np.sqrt((1 / squares).sum(axis=0)), second**1.5)
    return np.asarray(row_skewness * (cubes[1] - cubes[0]) / squares.sum(axis=0) ** 1.5)


def _has_unequal_spreads(estimate: Estimate, ranking: Ranking, how: Comparison) -> Mask:
    at_risk = estimate.df < _MANY_DF
    if not at_risk.any():
        return at_risk
    welch_df = estimate.df * _welch_share(ranking, how.weighting, estimate.variance_terms)
    at_risk = at_risk & (welch_df < estimate.df)
    if not at_risk.any():
        return at_risk
    critical = critical_value(0.95, estimate.df, "two-sided")
    miss_rate = pvalue(critical, welch_df, "two-sided")
    return at_risk & (miss_rate > _MOST_MISSED)


def _welch_share(ranking: Ranking, weighting: RowWeighting, terms: Floats) -> Floats:
    """Return Welch's degrees of freedom as a share of the layout's (sample); NaN without variance.

    It is 1 where clusters that hold both groups prevail, since their terms mix the two spreads.
    """
    leverage = ranking.once(pair_weights, weighting, "between").by_cluster
    by_kind = sum_by_kind(ranking, leverage)
    mostly_both = by_kind[:, 3] > by_kind.sum(axis=-1) / 2  # kind 3 holds both groups
    if mostly_both.all():
        return np.ones(len(terms))
    leverage = _unit_length(leverage)
    effective = 1 / ranking.once(group_shares, weighting, "between").pooled_concentration.max(
        axis=0
    )
    with np.errstate(invalid="ignore"):
        cluster_terms = _unit_length(terms)[:, : leverage.shape[1]]
        welch_df = design_df(ranking, leverage, effective, cluster_terms)
    return np.where(mostly_both, 1, welch_df / design_df(ranking, leverage, effective))


def _has_uncertain_means(estimate: Estimate) -> Mask:
    terms = estimate.variance_terms
    # (Σ e²)² / Σ e⁴ over the terms e, which for normal terms is a third of their number.
    effective_terms = ratio(np.ones(len(terms)), np.square(_unit_length(terms) ** 2).sum(axis=-1))
    long_tail = effective_terms < np.minimum(_LEAST_TERMS, estimate.df / _DF_PER_TERM)
    most_error = np.where(long_tail, _MOST_LOG_ERROR / 2, _MOST_LOG_ERROR)
    return np.asarray(np.sqrt(estimate.variance) > most_error)


def _unit_length(terms: Floats) -> Floats:
    """Scale each sample's terms so that their squares sum to 1."""
    return ratio(terms, np.sqrt((terms**2).sum(axis=-1, keepdims=True)))
