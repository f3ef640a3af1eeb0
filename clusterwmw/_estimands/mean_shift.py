"""The difference, and the ratio, of two groups' weighted means.

See "Shifts", "Adjusted means" and "Notes on a mean or a ratio" in docs/methods.md.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import effective_clusters, expected_events, unpaired_advice
from clusterwmw._inference.degrees_of_freedom import design_df, sum_by_kind
from clusterwmw._inference.estimate import Batch, Contrasts, Estimate
from clusterwmw._inference.intervals import critical_value, pvalue
from clusterwmw._inference.moderated_variance import cluster_correlation, require_variance
from clusterwmw._inference.notes import Notes, first_of, noted
from clusterwmw._inference.rounding import ROUNDING, ratio, snap_residuals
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

_BETWEEN_MEANS = "the average{of_outcome} is {amount} in {1} than in {0}"
MEAN_SHIFT = Words("mean shift", "mean shift, {1} − {0}", DIFFERENCE, plain=_BETWEEN_MEANS)
RATIO_OF_MEANS = Words(
    "ratio of means", "ratio of means, {1} / {0}", LOG_RATIO, plain=_BETWEEN_MEANS
)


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
        means = _means(covariate, shares, covariate.cell_sums(_centred(covariate, numbers)))
        yield Contrasts(*_shift_and_terms(covariate, weighting, pairs, means))


class MeanShift(Estimand):
    """Group 2's weighted mean less group 1's."""

    words = MEAN_SHIFT
    covariate_contrast = staticmethod(mean_contrasts)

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
        ranking, how = batch.ranking, Comparison(self.weighting, self.pairs)
        numbers = ranking.once(measured_outcome).numbers
        advice = mean_advice(estimate, ranking, how, numbers, logged=False)
        return advice + unpaired_advice(ranking, self.weighting, self.pairs)

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Keep an outline of the values for planning, which takes neither strata nor inner pairs."""
        ranking = batch.ranking
        if ranking.parts.n_strata > 1:
            return {}
        assert result.estimate is not None
        numbers, terms = ranking.once(measured_outcome).numbers, result.estimate.variance_terms
        return {"outline": mean_outline(ranking, self.weighting, numbers, terms)}

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return shift_forecast(pilot, self.weighting, self.pairs)


class MeanRatio(Estimand):
    """Group 2's weighted mean over group 1's."""

    words = RATIO_OF_MEANS
    covariate_contrast = staticmethod(mean_contrasts)

    def estimate(self, batch: Batch) -> Estimate:
        """Estimate the logarithm of the ratio."""
        return log_ratio(batch.ranking, self.weighting, self.pairs, batch.ranking.once(amounts))

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        """Note data in which the t interval may miss, and strata that are left out."""
        ranking, how = batch.ranking, Comparison(self.weighting, self.pairs)
        advice = mean_advice(estimate, ranking, how, ranking.once(amounts), logged=True)
        return advice + unpaired_advice(ranking, self.weighting, self.pairs)

    def forecast(self, pilot: Pilot) -> Forecast:
        """Refuse, and name the plan that can take its place."""
        refuse(
            'There is no plan from a pilot for a ratio. Plan for kind="mean" instead: a ratio of '
            "1.05 is a shift of 0.05 times the mean of group 1."
        )


class _Means(NamedTuple):
    by_stratum: Floats  # (group, sample, stratum)
    deviations: Floats  # (group, sample, part): Z_gl
    sizes: Floats  # (group, sample, part): of the sums behind those, which bound their rounding

    def over(self, divisors: Floats) -> "_Means":
        return _Means(*(field / divisors for field in self))


def mean_shift(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, numbers: Floats
) -> Estimate:
    """Estimate the difference of the means, given a number for each level.

    Its variance is Welch's for single rows, and that of the paired t test inside clusters.
    """
    centred = _centred(ranking, numbers)
    means = _means(
        ranking, ranking.once(group_shares, weighting, pairs), ranking.cell_sums(centred)
    )
    shift, terms = _shift_and_terms(ranking, weighting, pairs, means)
    skew = _skew(ranking, weighting, pairs, centred, means, np.ones(1))
    df = ranking.once(mean_weights, weighting, pairs).df
    leverage = ranking.once(pair_weights, weighting, pairs).leverage()
    return Estimate(shift, terms, df, leverage=leverage, skew=skew)


def log_ratio(ranking: Ranking, weighting: RowWeighting, pairs: Pairs, numbers: Floats) -> Estimate:
    """Estimate the logarithm of the ratio of the means, by the delta method.

    Its terms are those of the mean shift, once each group is divided by its mean.
    """
    weights = ranking.once(mean_weights, weighting, pairs)
    means = _means(
        ranking, ranking.once(group_shares, weighting, pairs), ranking.cell_sums(numbers)
    )
    overall = over_strata(weights.strata * means.by_stratum)[..., np.newaxis]
    sizes = over_strata(weights.strata * ranking.parts.by_stratum(means.sizes))[..., np.newaxis]
    overall = snap_residuals(overall, sizes / 1000)
    _require_positive(ranking, overall[..., 0])
    _, terms = _shift_and_terms(ranking, weighting, pairs, means.over(overall))
    skew = _skew(ranking, weighting, pairs, numbers, means, overall)
    value = snap_residuals(np.log(overall[1] / overall[0]), 1e-3)[:, 0]
    leverage = ranking.once(pair_weights, weighting, pairs).leverage()
    return Estimate(value, terms, weights.df, leverage=leverage, skew=skew)


def _require_positive(ranking: Ranking, means: Floats) -> None:
    if len(refused := np.flatnonzero((means <= 0).any(axis=0))):
        found = (
            f"{x:.4g} in {y!r}" for x, y in zip(means[:, refused[0]], ranking.labels, strict=True)
        )
        raise NotApplicableError(
            f"A ratio needs two positive means, but they are {' and '.join(found)}. A percent "
            'change from or to such a mean says nothing; kind="mean" gives their difference.'
        ).of_values()


def _centred(ranking: Ranking, numbers: Floats) -> Floats:
    starts = ranking.table.starts
    return np.asarray(numbers - ranking.at_values(numbers[(starts[:-1] + starts[1:]) // 2]))


def _means(ranking: Ranking, shares: Shares, cell_sums: Floats) -> _Means:
    sums = shares.per_row * cell_sums
    means = ranking.parts.by_stratum(sums)
    expected = shares.per_cell * ranking.parts.from_strata(means)
    return _Means(means, sums - expected, abs(sums) + abs(expected))


def _shift_and_terms(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, means: _Means
) -> tuple[Floats, Floats]:
    parts, weights = ranking.parts, ranking.once(mean_weights, weighting, pairs)
    shifts = means.by_stratum[1] - means.by_stratum[0]
    shift = (weights.strata * shifts).sum(axis=-1, keepdims=True)
    terms = np.diff(weights.on_deviations * means.deviations, axis=0)[0]
    sizes = means.sizes[0] + means.sizes[1]
    if weights.on_gaps is not None:
        gaps = shifts - shift
        terms = parts.by_cluster(terms + weights.on_gaps * parts.from_strata(gaps))
        sizes = (parts.from_strata(weights.strata) * sizes).max(axis=-1, keepdims=True)
        if weights.alone is not None:
            terms = np.hstack((terms, weights.alone * gaps))
    level = (weights.strata * abs(means.by_stratum).sum(axis=0)).sum(axis=-1, keepdims=True)
    return snap_residuals(shift, level / 1000)[:, 0], snap_residuals(terms, sizes)


def _skew(
    ranking: Ranking,
    weighting: RowWeighting,
    pairs: Pairs,
    numbers: Floats,
    means: _Means,
    divisors: Floats,
) -> Floats:
    if pairs == "within":  # which keeps the paired t test
        return np.zeros(ranking.n_samples)
    shares = ranking.once(group_shares, weighting, pairs)
    spread, cubes = central_moments(ranking, shares, numbers, means.by_stratum)
    strata = ranking.once(mean_weights, weighting, pairs).strata
    moments = spread / divisors**2, cubes / divisors**3
    return mean_slope(ranking, shares, strata, means.deviations / divisors, moments)


class MeanWeights(NamedTuple):
    """The factors that turn deviations Z_gl, and the strata's gaps δ_s − δ, into terms."""

    strata: Floats  # (sample, stratum): π_s
    df: Floats  # (sample)
    on_deviations: Floats  # (group, sample, part)
    on_gaps: Floats | None = None  # (sample, part): in the term of the part's cluster
    alone: Floats | None = None  # (sample, stratum): on the gap, as a term of the stratum's own


def mean_weights(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> MeanWeights:
    """Weigh the strata, which for pairs inside clusters are the clusters' parts."""
    parts, weighed = ranking.parts, ranking.once(pair_weights, weighting, pairs)
    shares = ranking.once(group_shares, weighting, pairs)
    leverage = weighed.leverage()
    if parts.strata is not None:
        require_variance(leverage, pairs)
    df = design_df(ranking, leverage, 1 / shares.pooled_clusters.max(axis=0))
    if pairs == "within":
        on_gaps: Floats = shares.strata / parts.from_clusters(np.sqrt(1 - leverage))
        return MeanWeights(shares.strata, df, np.zeros((2, 1, 1)), on_gaps)
    if parts.n_strata == 1:
        return MeanWeights(shares.strata, df, 1 / np.sqrt(1 - shares.per_cell))
    totals = ranking.once(row_weights, weighting).per_stratum
    mix = ratio(totals, totals.sum(axis=0))
    strata = totals[0] * mix[1] * (shares.strata > 0)
    strata /= strata.sum(axis=-1, keepdims=True)
    mix = parts.from_strata(mix)
    most_strata = parts.by_cluster(1 * (weighed.by_part > 0)).max(axis=-1, keepdims=True)
    spanning = np.asarray(most_strata > 1)
    if spanning.all():
        return MeanWeights(strata, df, *_jackknife(ranking, shares, strata, mix))
    nested = _nested(ranking, shares, strata, mix, df)
    if not spanning.any():
        return nested
    # Missing values have left some samples without a cluster that spans strata.
    on_deviations, on_gaps = _jackknife(ranking, shares, strata, mix)
    assert nested.on_gaps is not None
    assert nested.alone is not None
    return MeanWeights(
        strata,
        np.where(spanning[:, 0], df, nested.df),
        np.where(spanning, on_deviations, nested.on_deviations),
        np.where(spanning, on_gaps, nested.on_gaps),
        nested.alone * ~spanning,
    )


def _nested(
    ranking: Ranking, shares: Shares, strata: Floats, mix: Floats, most_df: Floats
) -> MeanWeights:
    """Weigh strata that share no cluster. `mix` (group, sample, part) divides a stratum's weight.

    A group's deviations show the share β of its variance: all of it if its clusters are equal,
    and none if it has a single cluster. They are raised by 2 − β, and the stratum's gap stands in
    for the (1 − β)² that is left. So the gap of a large stratum, which may be real, adds nothing.
    """
    parts, cells = ranking.parts, shares.per_cell
    rest, others = _or_zero(1 - cells), _or_zero(1 - strata)
    visible = ratio(cells**2 * (1 - 2 * cells + parts.from_strata(shares.clusters)), rest)
    missed = _or_zero(1 - ratio(parts.by_stratum(visible), shares.clusters))  # 1 − β
    hidden = missed.max(axis=0) ** 2
    seen = 1 - hidden
    pulls = cells[0] * mix[1] + cells[1] * mix[0]  # on the stratum's weight
    # The gap in the clusters' terms carries some of the stratum's noise a second time.
    once = np.sqrt(_or_zero(1 - others * parts.by_stratum(pulls**2)))
    noise = strata**2 * parts.by_stratum(cells.sum(axis=0) ** 2)
    spread = _spread_by_kind(ranking, cells) * (strata**2 * seen) ** 2
    spread += ratio((hidden * noise) ** 2, others)
    return MeanWeights(
        strata,
        np.minimum(noise.sum(axis=-1) ** 2 / spread.sum(axis=-1), most_df),
        ratio(parts.from_strata(strata * once * np.sqrt(1 + missed)), np.sqrt(rest)),
        pulls * parts.from_strata(strata * np.sqrt(seen)),
        strata * np.sqrt(ratio(hidden, others)),
    )


def _spread_by_kind(ranking: Ranking, cells: Floats) -> Floats:
    """Return the bottom of `design_df` inside each stratum, for clusters of leverage U_1 + U_2."""
    kinds, leverage = (cells[0] > 0) + 2 * (cells[1] > 0), cells.sum(axis=0)
    of_kind = leverage * (kinds == np.arange(1, 4).reshape(3, 1, 1))
    sums, squares = ranking.parts.by_stratum(of_kind), ranking.parts.by_stratum(of_kind**2)
    return np.asarray((squares**2 / np.maximum(ratio(sums**2, squares) - 1, 1)).sum(axis=0))


def _jackknife(
    ranking: Ranking, shares: Shares, strata: Floats, mix: Floats
) -> tuple[Floats, Floats]:
    """Weigh strata that share clusters: a term is what leaving its cluster out would change."""
    parts, cells = ranking.parts, shares.per_cell
    rest, share = _or_zero(1 - cells), parts.from_strata(strata)
    left = (rest * mix).sum(axis=0)  # of the stratum's rows
    lost = share * (1 - ratio(rest[0] * rest[1], left))  # of all strata's weight
    largest = parts.by_cluster(share * cells).max(axis=0)
    scale = parts.from_clusters(np.sqrt(1 - largest) / (1 - parts.by_cluster(lost)))
    return scale * share * ratio(rest[::-1], left), scale * lost


def _or_zero(rest: Floats) -> Floats:
    """Zero what rounding has left of one less a whole share."""
    return np.asarray(rest * (rest > ROUNDING))


def central_moments(
    ranking: Ranking, shares: Shares, numbers: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return the second and third moments about `means`; all are (group, sample, stratum)."""
    spread, cubes = np.empty((2, *means.shape))
    for group in (0, 1):
        residuals = numbers - ranking.at_values(means[group])
        squares = ranking.weights_by_value(shares.per_row, group) * residuals**2
        spread[group] = ranking.segment_sums(squares)
        cubes[group] = ranking.segment_sums(squares * residuals)
    return spread, cubes


def mean_slope(
    ranking: Ranking,
    shares: Shares,
    strata: Floats,
    deviations: Floats,
    moments: tuple[Floats, Floats],
) -> Floats:
    """Return b (sample), given the strata's weights and the deviations (group, sample, part)."""
    parts, rho = ranking.parts, cluster_correlation(ranking, shares, deviations, moments[0])
    by_stratum = (1 - rho) * shares.rows + rho * shares.clusters
    inverse_sizes = over_strata(strata**2 * by_stratum)  # i_g
    scaled = parts.by_cluster(parts.from_strata(strata) * deviations) / inverse_sizes[..., None]
    squares = scaled**2
    second, third = (x.sum(axis=-1).sum(axis=0) for x in (squares, squares * scaled))
    slope = ratio(third, second) * (inverse_sizes[1] - inverse_sizes[0])
    # The estimate's own skew cancels a third of the slope, as in Johnson's modified t.
    return np.asarray(2 / 3 * _evident_share(shares, strata, moments) * slope)


def _evident_share(shares: Shares, strata: Floats, moments: tuple[Floats, Floats]) -> Floats:
    """Return the share of the skew that is beyond its noise (sample)."""
    rows = 1 / over_strata(strata**2 * shares.rows)
    second, third = ((over_strata(strata * x) * rows).sum(axis=0) / rows.sum(0) for x in moments)
    noise = 2 * np.sqrt(6 / rows.sum(axis=0)) * second**1.5
    # Symmetric values thus keep Welch's statistic.
    return np.asarray(np.maximum(1 - ratio(noise, abs(third)), 0) * (third != 0))


def welch_share(ranking: Ranking, weighting: RowWeighting, terms: Floats) -> Floats:
    """Return Welch's degrees of freedom as a share of the layout's (sample); NaN without terms.

    It is 1 where clusters that hold both groups prevail, since their terms mix the two spreads.
    """
    leverage = ranking.once(pair_weights, weighting, "between").by_cluster
    by_kind = sum_by_kind(ranking, leverage)
    if (mixed := by_kind[:, 3] > by_kind.sum(axis=-1) / 2).all():
        return np.ones(len(terms))
    leverage = _unit_length(leverage)
    effective = 1 / ranking.once(group_shares, weighting, "between").pooled_clusters.max(axis=0)
    with np.errstate(invalid="ignore"):
        welch = design_df(ranking, leverage, effective, _unit_length(terms)[:, : leverage.shape[1]])
    return np.where(mixed, 1, welch / design_df(ranking, leverage, effective))


def skew_of_sum(terms: Floats) -> Floats:
    """Return the skewness (sample) of a sum of independent terms like these."""
    scaled = _unit_length(terms)
    return np.asarray((scaled**2 * scaled).sum(axis=-1))


def effective_terms(terms: Floats) -> Floats:
    """Count the equal terms (sample) that a variance is worth: a third, if they are normal."""
    return ratio(np.ones(len(terms)), (np.square(_unit_length(terms) ** 2)).sum(axis=-1))


def skew_from_rows(ranking: Ranking, weighting: RowWeighting, numbers: Floats) -> Floats:
    """Return the skewness (sample) of a shift inside clusters, if its rows were all alike.

    It comes from the group with the fewer rows, but the tail may show only in the other.
    """
    shares = ranking.once(group_shares, weighting, "within")
    strata, sums = shares.strata, shares.per_row * ranking.cell_sums(numbers)
    own = ranking.parts.by_stratum(sums)
    overall = np.broadcast_to(over_strata(strata * own)[..., np.newaxis], own.shape)
    moments = central_moments(ranking, shares, numbers, overall)
    squares, cubes = (over_strata(strata ** (k + 1) * shares.rows**k) for k in (1, 2))
    second, third = ((over_strata(strata * x) / squares).sum(axis=0) for x in moments)
    of_rows = ratio(third * np.sqrt((1 / squares).sum(axis=0)), second**1.5)
    return np.asarray(of_rows * (cubes[1] - cubes[0]) / squares.sum(axis=0) ** 1.5)


def _unit_length(terms: Floats) -> Floats:
    return ratio(terms, np.sqrt((terms**2).sum(axis=-1, keepdims=True)))


_LEAST_EVENTS = 5
_MOST_MISSED = 0.065  # by a 95% interval, if Welch's degrees of freedom were the right ones
_MANY_DF = 30
_MOST_SKEW = 0.17  # of the estimate
_MOST_LOG_ERROR = 0.3  # of a ratio; half of that with a long tail
_LEAST_TERMS = 20


def mean_advice(
    fit: Estimate, ranking: Ranking, how: Comparison, numbers: Floats, logged: bool
) -> Notes:
    """Caution against the t interval of a mean shift, or of a ratio if `fit` is `logged`."""
    name = "ratio" if logged else "mean" if how.mirrored else "mean shift"
    risk = f"the interval of the {name} can miss more often than its level says."
    remedy = "" if how.mirrored else " The test of RelativeEffect holds."
    advice = noted(
        _rare_events(ranking, how), f"With rare events and a group this small, {risk}{remedy}"
    )
    if how.mirrored or how.pairs == "within":
        doubt = noted(_skewed(fit, ranking, how, numbers), f"With values this skewed, {risk}")
    else:
        cause = "With so few clusters, and groups of unequal spread"
        doubt = noted(_unequal_spreads(fit, ranking, how), f"{cause}, {risk}")
    if logged:
        cause = "With means that are this uncertain for their size"
        doubt = first_of(noted(_uncertain_means(fit), f"{cause}, {risk}"), doubt)
    return first_of(advice, doubt)


def _rare_events(ranking: Ranking, how: Comparison) -> Mask:
    if ranking.parts.n_strata > 1:
        return np.zeros(ranking.n_samples, dtype=bool)
    events = expected_events(ranking, how.weighting, effective_clusters(ranking, how.weighting))
    return events < _LEAST_EVENTS


def _skewed(fit: Estimate, ranking: Ranking, how: Comparison, numbers: Floats) -> Mask:
    by_chance = 2 * np.sqrt(6) / (fit.df + 1)  # two standard errors, for normal terms
    skewed = abs(skew_of_sum(fit.variance_terms)) > np.maximum(_MOST_SKEW, by_chance)
    if how.pairs == "within":
        skewed |= abs(skew_from_rows(ranking, how.weighting, numbers)) > _MOST_SKEW
    return np.asarray(skewed)


def _uncertain_means(fit: Estimate) -> Mask:
    error = np.sqrt((fit.variance_terms**2).sum(axis=-1))
    long_tail = effective_terms(fit.variance_terms) < np.minimum(_LEAST_TERMS, fit.df / 6)
    return np.asarray(error > _MOST_LOG_ERROR / (1 + long_tail))


def _unequal_spreads(fit: Estimate, ranking: Ranking, how: Comparison) -> Mask:
    if not (few := fit.df < _MANY_DF).any():
        return few
    welch = fit.df * welch_share(ranking, how.weighting, fit.variance_terms)
    if not (few := few & (welch < fit.df)).any():
        return few
    critical = critical_value(0.95, fit.df, "two-sided")
    return few & (pvalue(critical, welch, "two-sided") > _MOST_MISSED)
