"""Forecast the test of a rank effect: the pilot's variance changes as that of its model does.

See "Effects" under "Planning from a pilot" in docs/methods.md.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._inference.intervals import LogitTest, ScoreTest, Test, WaldTest
from clusterwmw._inference.moderated_variance import largest_variance
from clusterwmw._inference.weights import Pairs, RowWeighting
from clusterwmw._planning.forecast import (
    BACK_TO_THRESHOLD,
    BY_ADDING,
    BY_RATES,
    BY_SCALING,
    BY_SCORES,
    LEAST_DF,
    LEAST_DF_COMPOUNDED,
    LEAST_DF_TIED_OR_SKEWED,
    RANGE_QUANTILE,
    SMALL_STRATA,
    Forecast,
    Pilot,
    Review,
    Signal,
    sizes_of,
)
from clusterwmw._planning.normal_scores_model import (
    Expected,
    Model,
    Sizes,
    groups_model,
    pairs_model,
    placement_variances,
    placements,
)
from clusterwmw._planning.outline import Outline, variance_df
from clusterwmw._typing import Floats

_MOST_CHANGE_OF_UNTIED = 1.25  # as a factor in the share of untied pairs, if ties are unexplained
_COARSE = 0.1  # the share of one value above which adding a constant makes no sense
_SKEW_ERROR = 1.62  # the standard error of `_evident_skew` for normal values, times the root of n


class Calibration(NamedTuple):
    """A model that was fitted to a pilot, with what the pilot shows of its own variance."""

    model: Model
    sizes: Sizes
    variance: float  # of the pilot's estimate
    variance_df: float
    variance_kept: float = 1.0  # the share of the unadjusted variance that covariates leave
    real_share: float = 1.0  # of `variance`: less than 1 if that is conservative
    sigma: float = 0.0  # of a lognormal that is as skewed as the values
    least_df: int = LEAST_DF_TIED_OR_SKEWED


class RankForecast(Forecast):
    """Group 1 stays as in the pilot, and group 2 moves along the scores behind its values.

    A subclass writes `planned_test`, which has the same form as the pilot's `test`.
    """

    def __init__(self, calibration: Calibration, test: Test, null_value: float) -> None:
        self._calibration = calibration
        self._model = calibration.model
        self._in_pilot = calibration.model.expected
        self._test = test
        self._null_value = null_value
        self.limits = calibration.model.limits()
        self.paired = calibration.model.ties_at is not None

    def planned_test(self, expected: Expected, variance: Floats) -> Test:
        """Return the test of a study that finds what is expected, with this variance."""
        raise NotImplementedError

    def signal(self, effect: float) -> Signal:
        """Forecast the test statistic, whose standard error moves with the estimate."""
        return self._signal(self._model.at_effect(effect), effect)

    def review(self, effect: float) -> Review:
        """Try the plan with group 1 at other levels, and with other ways to the same effect."""
        planned = self._model.at_effect(effect)
        review = Review(
            self._calibration.variance_df,
            self._doubts(planned, effect),
            least_df=self._calibration.least_df,
        )
        if self.paired:
            return self._review_tied_pairs(review, planned)
        if self._calibration.sigma:
            added = self._model.at_effect_by_adding(effect, self._calibration.sigma)
            by_adding = self._signal(added, effect).pilots_needed()
            by_scaling = self._signal(planned, effect).pilots_needed()
            return replace(review, rivals={BY_SCALING: 1.0, BY_ADDING: by_adding / by_scaling})
        if planned.cost_of_rates is not None:
            factor = planned.cost_of_rates(planned.cuts) / planned.cost_of_rates(self._model.cuts)
            review = replace(review, rivals={BY_SCORES: 1.0, BY_RATES: factor})
        if planned.shares.shape[1] == 2:
            first, second = planned.shares[:, 1]
            picture = (
                f"In it the higher value has {first:.2%} of group 1 and {second:.2%} of group 2."
            )
            review = replace(review, picture=picture)
        return review

    def _signal(self, planned: Model, effect: float) -> Signal:
        """Find the statistic's spread by the delta method, from an estimate that falls short."""
        shortfall = BACK_TO_THRESHOLD * (effect - self._null_value)
        # Each group accounts for as much of the shortfall as it does of the variance.
        short = planned.at_effect_by_group1(effect - shortfall * self._group1_share(planned))
        short = short.at_effect(effect - shortfall)
        expected = planned.expected
        statistic = self._statistic(expected)
        slope = (statistic - self._statistic(short.expected)) / (effect - short.effect)
        real_variance = self._calibration.real_share * self._calibration.variance
        std_error = math.sqrt(real_variance * self._variance_ratio(expected))
        return Signal(abs(statistic), abs(slope) * std_error)

    def _statistic(self, expected: Expected) -> float:
        variance = self._test.variance * self._variance_ratio(expected)
        return float(self.planned_test(expected, variance).statistic(self._null_value).item())

    def _variance_ratio(self, expected: Expected) -> float:
        """Return this variance of the model, over its variance at the pilot's effect."""
        return float((expected.evidence.variance / self._in_pilot.evidence.variance).item())

    def _doubts(self, planned: Model, effect: float) -> tuple[float, ...]:
        """Return the factors with group 1 at the ends of its own range, which matter with ties."""
        margin = RANGE_QUANTILE * self._group1_error()
        others = [planned.moved(step, step).at_effect(effect) for step in (-margin, margin)]
        if not self.paired:
            others.append(planned.with_unseen(self._unseen_share()).at_effect(effect))
        statistic = self._statistic(planned.expected)
        return tuple(
            (statistic / self._statistic(other.expected)) ** 2
            for other in others
            if math.isclose(other.effect, effect)
        )

    def _review_tied_pairs(self, review: Review, planned: Model) -> Review:
        """Say how many pairs would tie, and object if the pilot cannot show that."""
        assert planned.ties_at is not None
        untied_before = 1 - planned.ties_at(self._model.cuts)
        untied_after = 1 - planned.ties_at(planned.cuts)
        if untied_after < 0.95:
            review = replace(
                review, picture=f"In it {1 - untied_after:.1%} of the pairs are level."
            )
        if not planned.ties_unexplained:
            return review
        if abs(math.log(untied_after / untied_before)) > math.log(_MOST_CHANGE_OF_UNTIED):
            objection = (
                f"In the pilot {1 - untied_before:.1%} of the pairs tie. This effect would change "
                "that share, and the pilot does not show by how much."
            )
            review = replace(review, objection=objection)
        return review

    def _group1_share(self, model: Model) -> float:
        """Return group 1's share of the effect's variance."""
        by_group = placement_variances(model.shares) * self._calibration.sizes.clusters
        return float(by_group[0] / by_group.sum())

    def _group1_error(self) -> float:
        """Return the standard error of group 1's scores, beyond what both groups have in common."""
        model = self._model
        step = 0.1
        slope = (model.moved(-step, 0).effect - model.moved(step, 0).effect) / (2 * step)
        if not slope:
            return 0
        return min(self._group1_share(model) * math.sqrt(self._calibration.variance) / slope, 1)

    def _unseen_share(self) -> float:
        """Return the share of group 1 that the pilot could have missed, by the rule of three."""
        sizes = self._calibration.sizes
        rho = self._in_pilot.evidence.correlation.item()
        inverse_size = (1 - rho) * sizes.rows[0] + rho * sizes.clusters[0]
        return float(-np.expm1(-3 * inverse_size))


class _ModeratedForecast(RankForecast):
    """The variance at ½, φ, also changes as the model's does."""

    _test: ScoreTest

    def planned_test(self, expected: Expected, variance: Floats) -> Test:
        change = self._variance_at_half(expected) / self._variance_at_half(self._in_pilot)
        return replace(
            self._test,
            value=expected.evidence.effect,
            variance=variance,
            variance_at_half=np.asarray(self._test.variance_at_half * change),
            skew=expected.skew,
        )

    def _variance_at_half(self, expected: Expected) -> float:
        """Return φ, for clusters that vary as much more than the model's as the pilot's do."""
        unadjusted = self._calibration.variance / self._calibration.variance_kept
        excess = unadjusted / self._in_pilot.evidence.variance.item()
        evidence = expected.evidence
        # Inside clusters, the rest of the scatter is the effect's distance from ½.
        varying = evidence.variance if evidence.within else evidence.sum_of_squares
        scaled = evidence._replace(
            variance=excess * evidence.variance,
            sum_of_squares=evidence.sum_of_squares + (excess - 1) * varying,
        )
        return float(largest_variance(scaled).item())


class _PublishedForecast(RankForecast):
    """The test is the paper's, in the form that the pilot had."""

    def planned_test(self, expected: Expected, variance: Floats) -> Test:
        effect, pilot = expected.evidence.effect, self._test
        if pilot.form == "score":
            variance_at_half = variance / (4 * effect * (1 - effect))
            return ScoreTest(effect, variance, pilot.df, pilot.alternative, variance_at_half)
        kind = LogitTest if pilot.form == "logit" else WaldTest
        return kind(effect, variance, pilot.df, pilot.alternative)


def moderated_forecast(
    pilot: Pilot, weighting: RowWeighting, pairs: Pairs, *, paired: bool = False
) -> Forecast:
    """Forecast the moderated test of two groups, or of `paired` measurements."""
    pilot.require_variance()
    within = pairs == "within"
    calibration = _calibrate(pilot, pilot.variance, weighting, within=within, paired=paired)
    return _ModeratedForecast(calibration, pilot.test, pilot.null_value)


def published_forecast(pilot: Pilot, weighting: RowWeighting) -> Forecast:
    """Forecast the test of an effect with a published variance."""
    pilot.require_variance()
    variance = pilot.variance
    if pilot.influence is not None and pilot.leverage is not None and pilot.leverage.max() < 1:
        # A published variance may be too large. The leverage variance shows the true spread.
        variance = float((pilot.influence[0] ** 2 / (1 - pilot.leverage[0])).sum()) or variance
    calibration = _calibrate(pilot, variance, weighting, within=False, paired=False)
    return _PublishedForecast(calibration, pilot.test, pilot.null_value)


def _calibrate(
    pilot: Pilot, variance: float, weighting: RowWeighting, *, within: bool, paired: bool
) -> Calibration:
    """Fit the model to a pilot. For paired measurements, `within` means the sign effect."""
    outline = pilot.outline()
    shares = outline["shares"]
    sizes = sizes_of(pilot.design, weighting, pilot.leverage if within else None)
    variance_kept = 1 - pilot.variance_removed
    unadjusted = variance / variance_kept
    if paired:
        signs = outline["signs"]
        model = pairs_model(shares, signs, sizes, pilot.effect, unadjusted, by_sign=within)
    else:
        model = groups_model(shares, sizes, pilot.effect, unadjusted, within=within)

    if pilot.influence is None:
        df = _variance_df_of_single_rows(shares, sizes)
    else:
        df = variance_df(pilot.influence[0])
    n_clusters = pilot.design.n_clusters
    strata = pilot.compared_strata()
    matched = False  # whether the clusters lie in many small strata
    real_share = 1.0
    if not within and strata is not None and strata.n_clusters.sum() <= n_clusters:
        # The terms of a stratum's clusters mirror each other, so one of them tells nothing new.
        df = min(df, n_clusters) * (1 - (strata.n_clusters > 1).sum() / n_clusters)
        matched = strata.n_clusters.mean() < SMALL_STRATA <= len(strata)
        if matched:
            real_share = _real_share(strata, unadjusted)

    sigma = _evident_skew(outline, n_clusters)
    # A sign is as coarse as a yes or no, if it is all that its cluster has.
    single_signs = paired and within and np.allclose(sizes.rows, sizes.clusters)
    coarse = single_signs or _has_common_value(shares)
    matched_or_adjusted = paired or within or variance_kept < 1 or strata is not None
    if (sigma and matched_or_adjusted) or (coarse and matched):
        least_df = LEAST_DF_COMPOUNDED
    elif sigma or coarse:
        least_df = LEAST_DF_TIED_OR_SKEWED
    else:
        least_df = LEAST_DF
    return Calibration(model, sizes, variance, df, variance_kept, real_share, sigma, least_df)


def _has_common_value(shares: Floats) -> bool:
    return bool(shares.max(initial=0) > _COARSE)


def _real_share(strata: pd.DataFrame, variance: float) -> float:
    """Return the share of a conservative variance by which the strata's effects do scatter."""
    weights, effects = strata.weight, strata.effect
    deviations = effects - weights @ effects
    scatter = (weights**2 * deviations**2 / (1 - weights)).sum()
    return min(float(scatter / variance), 1.0) or 1.0


def _evident_skew(outline: Outline, n_clusters: int) -> float:
    """Return σ of a lognormal with the pilot's deciles, less what chance could explain."""
    low, middle, high = outline["deciles"]
    if not -math.inf < low < middle < high < math.inf or _has_common_value(outline["shares"]):
        return 0.0
    sigma = math.log((high - middle) / (middle - low)) / special.ndtri(0.9)
    by_chance = 2 * _SKEW_ERROR / math.sqrt(n_clusters)
    return math.copysign(max(abs(sigma) - by_chance, 0), sigma)


def _variance_df_of_single_rows(shares: Floats, sizes: Sizes) -> float:
    """Count a variance's degrees of freedom as if each cluster were one row."""
    if not shares.size:
        return math.inf
    all_rows = sizes.weights @ shares
    squares = (placements(all_rows) - 0.5) ** 2
    kurtosis = float(all_rows @ squares**2 / (all_rows @ squares) ** 2)
    effective_clusters = sizes.clusters.sum() ** 2 / (sizes.clusters**3).sum()
    return float(2 * effective_clusters / max(kurtosis - 1, 1e-9))
