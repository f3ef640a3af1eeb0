"""Forecast a test of a median or a mean shift."""

import math
from dataclasses import replace

import numpy as np

from clusterwmw._estimands.location_shift import LocationShift
from clusterwmw._estimands.median_shift import MedianTest
from clusterwmw._estimands.result import Result
from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.intervals import WaldTest, skew_correction
from clusterwmw._inference.moderated_variance import moderated_variance
from clusterwmw._inference.outline import Outline, variance_df
from clusterwmw._typing import Floats
from clusterwmw.simulation._forecast import (
    ALIKE,
    BY_ADDING,
    BY_FREQUENCY,
    BY_SCALING,
    LEAST_DF,
    LEAST_DF_LAYERED,
    QUANTILE,
    TO_THRESHOLD,
    Forecast,
    Review,
    Signal,
    sizes_of,
)
from clusterwmw.simulation._models import groups_model, solve
from clusterwmw.simulation._normal_scores_model import Sizes
from clusterwmw.simulation._rank_forecast import RankForecast

_LARGEST_JUMP = 0.25  # of the effect at a tie, as a share of its planned distance from ½
_COMMON = 0.05  # the share of the rows from which a value at the end counts as a bound
_TAIL = 1.8  # about a lognormal's excess kurtosis, over its squared skewness
_FEW_DF = 30  # of a variance, below which its tail gets a caution
_SHARES = (np.arange(200) + 0.5) / 200


def shift_forecast(fit: LocationShift, outline: Outline) -> Forecast:
    """Read the pilot of a shift."""
    result = fit._fitted()
    if isinstance(result.test, MedianTest):
        return _Median(result.test, result.hypothesis.null_value, fit.design_.n_clusters)
    sizes = sizes_of(fit, fit.weighting)
    kind = _Rate if outline["shares"].shape[1] == 2 else _Mean
    return kind(result, outline, sizes)


class _Median:
    """Group 2 is shifted as a whole, which the pilot's own rows can show."""

    limits = -math.inf, math.inf

    def __init__(self, pivot: MedianTest, null_value: float, n_clusters: int) -> None:
        self._search, self._median, self._null_value = pivot.search, pivot.value.item(), null_value
        self._n_clusters, self._centred = n_clusters, pivot.search.effect_at(self._median)
        self._narrowest = 2 * math.sqrt(pivot.variance.item())

    def signal(self, effect: float) -> Signal:
        fit, share = self._shifted(effect)
        error = math.sqrt(moderated_variance(fit, 0.5).item())
        spread = math.sqrt(fit.variance.item()) / error
        return Signal(share * self._lead(fit) / error, 1 + share * (spread - 1))

    def review(self, effect: float) -> Review:
        fit, share = self._shifted(effect)
        lead, nudge = self._lead(fit), 1e-4 * abs(effect - self._null_value)
        jump = max(self._jump(self._median - x, nudge) for x in (0, effect - self._null_value))
        if not lead or jump >= _LARGEST_JUMP * share * lead:
            objection = (
                f"In the pilot {max(jump, 0):.1%} of the pairs tie at one shift. With values this "
                "coarse, a median shift does not say how far apart the groups are. Plan for "
                'RelativeEffect or for kind="mean" instead.'
            )
            return Review(math.inf, objection=objection)
        error = (
            QUANTILE
            * float(np.linalg.norm(fit.variance_terms - self._centred.variance_terms))
            / lead
        )
        scaled, picture = 1.0, f"In it {BY_ADDING}."
        if self._null_value == 0:
            scaled = _cost_of_scaling(self._search.sample.first_quantiles(_SHARES), effect)
        if not 1 / ALIKE < scaled < ALIKE:
            picture += f" If {BY_SCALING} instead, it takes {scaled:,.1f} times the clusters."
        doubts = min(scaled, 1) * math.exp(-2 * error), max(scaled, 1) * math.exp(2 * error)
        return Review(variance_df(self._centred.variance_terms), doubts, picture=picture)

    def _shifted(self, effect: float) -> tuple[Estimate, float]:
        """Also return the effect's share of the shift, since a small pilot needs a wide one."""
        step = effect - self._null_value
        shift = math.copysign(max(abs(step), self._narrowest), step)
        return self._search.effect_at(self._median - shift), step / shift

    def _jump(self, shift: float, nudge: float) -> float:
        below, above = (self._search.effect_at(shift + x).value for x in (-nudge, nudge))
        # The effect jumps at any difference by the weight of its pair, even without ties.
        return float((below - above).item()) - 8 / self._n_clusters**2

    def _lead(self, fit: Estimate) -> float:
        return float(abs(fit.value - self._centred.value).item())


def _cost_of_scaling(quantiles: Floats, shift: float) -> float:
    """Return the factor in the clusters needed, if a median shift comes from multiplying values."""
    if quantiles[0] < 0:
        return 1.0

    def lead(values: Floats) -> float:
        below = np.interp(values, quantiles, _SHARES) - np.interp(quantiles, quantiles, _SHARES)
        return float(below.mean())

    factor = math.exp(solve(lambda x: lead(math.exp(x) * quantiles - shift), -10, 10, 1e-12))
    scaled = lead(factor * quantiles)
    return (lead(quantiles + shift) / scaled) ** 2 if scaled else 1.0


class _Rate:
    """With two values, the mean shift is the effect on another scale."""

    def __init__(self, result: Result, outline: Outline, sizes: Sizes) -> None:
        assert isinstance(result.test, WaldTest)
        self._unit = 2 * outline["width"]
        pivot = replace(result.test, variance=result.test.variance / self._unit**2)
        effect, variance = self._as_effect(pivot.value.item()), pivot.variance.item()
        self._ranks = RankForecast(
            groups_model(outline["shares"], sizes, False, effect, variance),
            sizes,
            pivot,
            self._as_effect(result.hypothesis.null_value),
            variance=variance,
            variance_df=outline["variance_df"],
        )
        low, high = ((limit - 0.5) * self._unit for limit in self._ranks.limits)
        self.limits = low, high

    def signal(self, effect: float) -> Signal:
        return self._ranks.signal(self._as_effect(effect))

    def review(self, effect: float) -> Review:
        return self._ranks.review(self._as_effect(effect))

    def _as_effect(self, shift: float) -> float:
        return 0.5 + shift / self._unit


class _Mean:
    """A group's variance is a power of its mean's distance from the bound that skews its values."""

    def __init__(self, result: Result, outline: Outline, sizes: Sizes) -> None:
        assert isinstance(result.test, WaldTest)
        self._pivot, self._null_value = result.test, result.hypothesis.null_value
        self._shares = sizes.clusters / sizes.clusters.sum()
        second, third, means = outline["second"], outline["third"], outline["means"]
        self._side = 1 if third >= 0 else -1
        self._distances = means if third >= 0 else outline["width"] - means
        # Below 1, clusters that hold both groups cancel some of the variance.
        design_effect = self._pivot.variance.item() / (second * sizes.rows.sum())
        self._correlation = max(1 - design_effect, 0) if sizes.shared else 0
        noise = 2 * math.sqrt(6 / (1 / sizes.rows).sum()) * second**1.5
        # Skew shows sooner than the long tail that comes with it.
        independent = 4 / (sizes.rows.sum() * max(design_effect, 1))
        by_skew = 2 * independent / (2 + _TAIL * ((abs(third) + noise / 2) / second**1.5) ** 2)
        self._variance_df = min(outline["variance_df"], float(by_skew))
        mean = float(sizes.weights @ self._distances)
        evident = max(abs(third) - noise, 0) * mean / second**2
        ends = np.zeros(2) if not outline["shares"].size else sizes.weights @ outline["shares"]
        ends, bound = ends[[0, -1]], int(third < 0)  # `bound` is the end opposite the tail
        bounded = ends > _COMMON
        most = min(evident * max(design_effect, 1), 2)
        self._powers = 0.0, most
        if bounded[bound]:  # then amounts, unlike counts, can also be multiplied
            self._powers = min(most, 1), most if outline["counted"] else 2
        # Lognormal amounts have a kurtosis of about (1 + CV²)⁴, far more than a sample shows.
        amounts = 1 - ends[bound]
        kurtosis = (amounts * (1 + second / mean**2)) ** 4 if most else 0
        self._dispersed = bool(2 * independent * amounts < _FEW_DF * kurtosis)
        self._least_df = LEAST_DF_LAYERED if most or bounded.any() else LEAST_DF
        bounded[bound] |= most > 0
        self.limits = (
            -float(means[0]) if bounded[0] else -math.inf,
            float(outline["width"] - means[0]) if bounded[1] else math.inf,
        )

    def signal(self, effect: float) -> Signal:
        step, first = TO_THRESHOLD * (effect - self._null_value), self._distances[0]
        statistic, variance = self._statistic(first, effect)
        # Each group has its share in an estimate that falls short.
        raised = max(first + self._side * step * self._shares[0], 0)
        slope = (statistic - self._statistic(raised, effect - step)[0]) / step
        return Signal(abs(statistic), abs(slope) * math.sqrt(variance))

    def review(self, effect: float) -> Review:
        first, power = self._distances[0], sum(self._powers) / 2
        if first <= 0:
            return Review(math.inf, objection="In the pilot all values of group 1 are tied.")
        own = self._spread(first, effect, power)
        error = QUANTILE * self._shares[0] * math.sqrt(self._pivot.variance.item())
        others = first * np.exp(np.array([-error, error]) / max(first, error))
        doubts = [self._spread(x, effect, power) / own for x in others]

        def rival(other: float) -> float:
            return self._spread(first, effect, other) / self._spread(first, 0, other)

        rivals = {
            BY_FREQUENCY if self._powers[0] else BY_ADDING: rival(self._powers[0]) / rival(power)
        }
        if self._powers[1] > self._powers[0]:
            rivals[BY_SCALING] = rival(self._powers[1]) / rival(power)
        # A sample understates heavy tails, and so how little it knows of their variance.
        df = self._variance_df
        tail_share = max(math.sqrt(min(df / self._pivot.df.item(), 1)), 0.5)
        long_tail = self._dispersed or (tail_share < 0.75 and df < _FEW_DF)
        return Review(df, tuple(doubts), rivals, self._least_df, tail_share, long_tail)

    def _statistic(self, first: float, effect: float) -> tuple[float, float]:
        """Return the statistic and the variance, given group 1's distance from the bound."""
        power, step = sum(self._powers) / 2, effect - self._null_value
        pilot = self._spread(self._distances[0], self._pivot.value.item(), power)
        variance = self._pivot.variance.item() * self._spread(first, effect, power) / pilot
        unseen = float(np.sum(skew_correction(self._pivot.skew, -step)))
        return step / math.sqrt(variance + unseen), variance

    def _spread(self, first: float, effect: float, power: float) -> float:
        """Return a multiple of the shift's variance."""
        distances = np.maximum([first, first + self._side * effect], 0) / self._distances.max()
        parts = self._shares * distances**power
        return float(parts.sum() - 2 * self._correlation * math.sqrt(parts.prod()))
