"""Forecast the test of a median shift or a mean shift.

See "Shifts" and "The range" under "Planning from a pilot" in docs/methods.md.
"""

import math
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.intervals import Test, WaldTest, skew_correction
from clusterwmw._inference.moderated_variance import moderated_variance
from clusterwmw._inference.weights import Pairs, RowWeighting
from clusterwmw._planning.forecast import (
    BACK_TO_THRESHOLD,
    BY_ADDING,
    BY_FREQUENCY,
    BY_SCALING,
    LEAST_DF,
    LEAST_DF_COMPOUNDED,
    RANGE_QUANTILE,
    Forecast,
    Pilot,
    Review,
    Signal,
    is_negligible,
    refuse,
    sizes_of,
)
from clusterwmw._planning.normal_scores_model import Expected, Sizes, groups_model, solve
from clusterwmw._planning.outline import Outline, variance_df
from clusterwmw._planning.rank_forecast import Calibration, RankForecast
from clusterwmw._reports.describe import as_table
from clusterwmw._typing import Floats

_LARGEST_JUMP = 0.25  # of the effect at a tie, as a share of its planned distance from ½
_QUANTILE_LEVELS = (np.arange(200) + 0.5) / 200
_AT_A_BOUND = 0.05  # the share of the rows from which a value at the end counts as a bound
_KURTOSIS_PER_SKEW = 1.8  # about a lognormal's excess kurtosis, over its squared skewness
_FEW_DF = 30  # of a variance, below which its tail gets a caution


def shift_forecast(pilot: Pilot, weighting: RowWeighting, pairs: Pairs) -> Forecast:
    """Forecast the test of a median or a mean shift between clusters."""
    stratified = pilot.setting is not None and pilot.setting.n_strata
    if stratified or pilot.n_covariates or pairs == "within":
        refuse(
            'There is no plan from a pilot for a shift with strata, covariates or pairs="within", '
            "though there is for RelativeEffect with them."
        )
    pilot.require_variance()
    # The pilot's own test decides, since the estimator's `kind` may have been set after the fit.
    test = pilot.test
    if isinstance(test, _SearchingTest):
        return _MedianForecast(pilot, test.search)
    outline = pilot.outline()
    sizes = sizes_of(pilot.design, weighting)
    assert isinstance(test, WaldTest)
    if outline["shares"].shape[1] == 2:
        return _TwoValuesForecast(test, pilot.null_value, outline, sizes)
    return _MeanForecast(pilot, test, outline, sizes)


# A median shift


class _Values(Protocol):
    def first_quantiles(self, shares: Floats, /) -> Floats:
        """Return quantiles of group 1's rows."""


class _Search(Protocol):
    @property
    def sample(self) -> _Values:
        """The pilot's values."""

    def effect_at(self, shift: float, /) -> Estimate:
        """Estimate the rank effect with this shift taken from group 2."""


@runtime_checkable
class _SearchingTest(Protocol):
    """The test of a median shift, which keeps the pilot's values for its search."""

    @property
    def search(self) -> _Search: ...


class _MedianForecast(Forecast):
    """Group 2 is shifted as a whole, which is tried on the pilot's own rows."""

    def __init__(self, pilot: Pilot, search: _Search) -> None:
        self._search = search
        self._median = pilot.test.value.item()
        self._null_value = pilot.null_value
        self._n_clusters = pilot.design.n_clusters
        self._aligned = search.effect_at(self._median)  # with the groups moved together
        self._least_shift = 2 * math.sqrt(pilot.test.variance.item())

    def signal(self, effect: float) -> Signal:
        shifted, share = self._shifted(effect)
        null_error = math.sqrt(moderated_variance(shifted, 0.5).item())
        spread = math.sqrt(shifted.variance.item()) / null_error
        return Signal(share * self._distance(shifted) / null_error, 1 + share * (spread - 1))

    def review(self, effect: float) -> Review:
        shifted, share = self._shifted(effect)
        distance = self._distance(shifted)
        step = effect - self._null_value
        nudge = 1e-4 * abs(step)
        jump = max(self._jump(self._median, nudge), self._jump(self._median - step, nudge))
        if not distance or jump >= _LARGEST_JUMP * share * distance:
            objection = (
                f"In the pilot {max(jump, 0):.1%} of the pairs tie at one shift. With values this "
                "coarse, a median shift does not say how far apart the groups are. Plan for "
                'RelativeEffect or for kind="mean" instead.'
            )
            return Review(math.inf, objection=objection)

        scaling = 1.0
        if self._null_value == 0:
            scaling = _cost_of_scaling(
                self._search.sample.first_quantiles(_QUANTILE_LEVELS), effect
            )
        picture = f"In it {BY_ADDING}."
        if not is_negligible(scaling):
            picture += f" If {BY_SCALING} instead, it takes {scaling:,.1f} times the clusters."

        # The clusters needed go as the inverse square of the distance, which is itself uncertain.
        std_error = float(np.linalg.norm(shifted.variance_terms - self._aligned.variance_terms))
        margin = RANGE_QUANTILE * std_error / distance
        doubts = min(scaling, 1) * math.exp(-2 * margin), max(scaling, 1) * math.exp(2 * margin)
        return Review(variance_df(self._aligned.variance_terms), doubts, picture=picture)

    def _shifted(self, effect: float) -> tuple[Estimate, float]:
        """Return the rank effect at a trial shift, and the planned shift as a share of that one.

        A shift below two standard errors passes too few of the pilot's pairs, so a wider one is
        tried and the result is scaled back.
        """
        step = effect - self._null_value
        trial = math.copysign(max(abs(step), self._least_shift), step)
        return self._search.effect_at(self._median - trial), step / trial

    def _distance(self, shifted: Estimate) -> float:
        """Return how far a shift has moved the rank effect."""
        return float(abs(shifted.value - self._aligned.value).item())

    def _jump(self, shift: float, nudge: float) -> float:
        """Return the share of the pairs that tie at this shift."""
        before = self._search.effect_at(shift - nudge).value
        after = self._search.effect_at(shift + nudge).value
        # The effect jumps at any difference by the weight of its pair, even without ties.
        return float((before - after).item()) - 8 / self._n_clusters**2


def _cost_of_scaling(quantiles: Floats, shift: float) -> float:
    """Return the factor in the clusters needed, if a median shift comes from multiplying values."""
    if quantiles[0] < 0:
        return 1.0
    own_placements = np.interp(quantiles, quantiles, _QUANTILE_LEVELS)

    def distance(values: Floats) -> float:
        """Return the rank effect of these values against group 1, less ½."""
        return float((np.interp(values, quantiles, _QUANTILE_LEVELS) - own_placements).mean())

    log_factor = solve(lambda x: distance(math.exp(x) * quantiles - shift), -10, 10, 1e-12)
    by_scaling = distance(math.exp(log_factor) * quantiles)
    if not by_scaling:
        return 1.0
    return (distance(quantiles + shift) / by_scaling) ** 2


# A mean shift


class _TwoValuesForecast(RankForecast):
    """With two values, the mean shift is the rank effect on another scale."""

    rank_test = False

    def __init__(self, test: WaldTest, null_value: float, outline: Outline, sizes: Sizes) -> None:
        self._scale = 2 * outline["width"]  # the shift for each unit of the rank effect
        rescaled = replace(test, variance=test.variance / self._scale**2)
        effect = self._as_rank_effect(test.value.item())
        variance = rescaled.variance.item()
        model = groups_model(outline["shares"], sizes, effect, variance, within=False)
        calibration = Calibration(model, sizes, variance, outline["variance_df"])
        super().__init__(calibration, rescaled, self._as_rank_effect(null_value))
        low, high = self.limits
        self.limits = (low - 0.5) * self._scale, (high - 0.5) * self._scale

    def planned_test(self, expected: Expected, variance: Floats) -> Test:
        skew = 2 / 3 * expected.skew  # the test of a mean keeps two thirds of the slope
        effect, pilot = expected.evidence.effect, self._test
        return WaldTest(effect, variance, pilot.df, pilot.alternative, skew)

    def signal(self, effect: float) -> Signal:
        return super().signal(self._as_rank_effect(effect))

    def review(self, effect: float) -> Review:
        return super().review(self._as_rank_effect(effect))

    def _as_rank_effect(self, shift: float) -> float:
        return 0.5 + shift / self._scale


class _MeanForecast(Forecast):
    """A group's variance is a power of its mean's distance from the bound of the values.

    The bound is the end of the values opposite their tail. The exponent is 0 if all values move
    alike, 1 if events become more frequent, and 2 if values are multiplied.
    """

    rank_test = False

    def __init__(self, pilot: Pilot, test: WaldTest, outline: Outline, sizes: Sizes) -> None:
        self._test = test
        self._null_value = pilot.null_value
        self._setting = pilot.setting
        self._group_shares = sizes.clusters / sizes.clusters.sum()  # of the variance
        second, third, means = outline["second"], outline["third"], outline["means"]

        # `_side` is the direction of the tail, and `bound` is 0 for the lowest value or 1.
        if third >= 0:
            bound = 0
            self._side = 1
            self._distances = means
        else:
            bound = 1
            self._side = -1
            self._distances = outline["width"] - means
        mean_distance = float(sizes.weights @ self._distances)

        # Below 1, clusters that hold both groups cancel some of the variance.
        design_effect = test.variance.item() / (second * sizes.rows.sum())
        self._correlation = max(1 - design_effect, 0) if sizes.shared else 0
        independent_rows = 4 / (sizes.rows.sum() * max(design_effect, 1))

        # Skew shows sooner than the long tail that comes with it, so it limits the df too.
        by_chance = 2 * math.sqrt(6 / (1 / sizes.rows).sum()) * second**1.5  # of the third moment
        skewness = (abs(third) + by_chance / 2) / second**1.5
        df_by_skew = 2 * independent_rows / (2 + _KURTOSIS_PER_SKEW * skewness**2)
        self._variance_df = min(outline["variance_df"], float(df_by_skew))

        at_ends = np.zeros(2)  # the shares of the rows at the lowest value and at the highest
        if outline["shares"].size:
            at_ends = (sizes.weights @ outline["shares"])[[0, -1]]
        bounded = at_ends > _AT_A_BOUND

        # The exponent that the skew implies, and the least and the most that are plausible.
        of_rows = max(abs(third) - by_chance, 0) * mean_distance / second**2
        exponent = min(of_rows * max(design_effect, 1), 2)
        if not bounded[bound]:
            self._exponents = 0.0, exponent
        elif outline["counted"]:
            self._exponents = min(exponent, 1), exponent
        else:  # amounts, unlike counts, can also be multiplied
            self._exponents = min(exponent, 1), 2
        self._middle_exponent = sum(self._exponents) / 2

        # Lognormal amounts have a kurtosis of about (1 + CV²)⁴, far more than a sample shows.
        off_bound = 1 - at_ends[bound]
        kurtosis = (off_bound * (1 + second / mean_distance**2)) ** 4 if exponent else 0
        self._very_dispersed = bool(2 * independent_rows * off_bound < _FEW_DF * kurtosis)
        self._least_df = LEAST_DF_COMPOUNDED if exponent or bounded.any() else LEAST_DF

        bounded[bound] |= exponent > 0  # skew implies a bound, even if few rows lie at it
        self.limits = (
            -float(means[0]) if bounded[0] else -math.inf,
            float(outline["width"] - means[0]) if bounded[1] else math.inf,
        )

    def signal(self, effect: float) -> Signal:
        """Find the statistic's spread by the delta method, from an estimate that falls short."""
        distance = self._distances[0]
        shortfall = BACK_TO_THRESHOLD * (effect - self._null_value)
        # Each group accounts for as much of the shortfall as it does of the variance.
        moved = max(distance + self._side * shortfall * self._group_shares[0], 0)
        statistic = self._statistic(distance, effect)
        slope = (statistic - self._statistic(moved, effect - shortfall)) / shortfall
        return Signal(abs(statistic), abs(slope) * math.sqrt(self._variance(distance, effect)))

    def review(self, effect: float) -> Review:
        if self._distances[0] <= 0:
            return Review(math.inf, objection="In the pilot all values of group 1 are tied.")
        # A sample understates heavy tails, and so how little it knows of their variance.
        df = self._variance_df
        tail_share = max(math.sqrt(min(df / self._test.df.item(), 1)), 0.5)
        return Review(
            df,
            self._doubts(effect),
            self._rivals(effect),
            self._least_df,
            tail_share,
            long_tail=self._very_dispersed or (tail_share < 0.75 and df < _FEW_DF),
            picture=self._picture(effect),
        )

    def _doubts(self, effect: float) -> tuple[float, ...]:
        """Return the factors with group 1's mean at the ends of its own range."""
        distance = self._distances[0]
        margin = RANGE_QUANTILE * self._group_shares[0] * math.sqrt(self._test.variance.item())
        # On the log scale the range stays clear of the bound.
        ends = distance * np.exp(np.array([-margin, margin]) / max(distance, margin))
        planned = self._relative_variance(distance, effect, self._middle_exponent)
        return tuple(
            self._relative_variance(end, effect, self._middle_exponent) / planned for end in ends
        )

    def _rivals(self, effect: float) -> dict[str, float]:
        """Return the factors at the least and at the most plausible exponent."""
        distance = self._distances[0]

        def growth(exponent: float) -> float:
            at_effect = self._relative_variance(distance, effect, exponent)
            return at_effect / self._relative_variance(distance, 0, exponent)

        least, most = self._exponents
        way = BY_FREQUENCY if least else BY_ADDING
        rivals = {way: growth(least) / growth(self._middle_exponent)}
        if most > least:
            rivals[BY_SCALING] = growth(most) / growth(self._middle_exponent)
        return rivals

    def _picture(self, effect: float) -> str:
        """State the two means of the planned study, if they are plain numbers."""
        assert self._setting is not None
        mean = as_table(self._setting.description)["mean"].iloc[0]
        if not (isinstance(mean, float) and math.isfinite(mean)):
            return ""
        return f"In it group 1 has a mean of {mean:.4g}, and group 2 of {mean + effect:.4g}."

    # Below, `distance` is that of group 1's mean from the bound.

    def _statistic(self, distance: float, effect: float) -> float:
        step = effect - self._null_value
        correction = float(np.sum(skew_correction(self._test.skew, -step)))
        return step / math.sqrt(self._variance(distance, effect) + correction)

    def _variance(self, distance: float, effect: float) -> float:
        """Return the variance of the shift in a study as large as the pilot."""
        exponent = self._middle_exponent
        in_pilot = self._relative_variance(self._distances[0], self._test.value.item(), exponent)
        planned = self._relative_variance(distance, effect, exponent)
        return float(self._test.variance.item() * planned / in_pilot)

    def _relative_variance(self, distance: float, effect: float, exponent: float) -> float:
        """Return the variance of the shift, up to a constant factor."""
        distances = np.maximum([distance, distance + self._side * effect], 0)
        by_group = self._group_shares * (distances / self._distances.max()) ** exponent
        return float(by_group.sum() - 2 * self._correlation * math.sqrt(by_group.prod()))
