"""The test and interval of a median shift, a mean shift or a ratio of means."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from clusterwmw._inference import shift_advice
from clusterwmw._inference.ceiling import ceiling_advice
from clusterwmw._inference.distribution import critical_value
from clusterwmw._inference.moderated import design_advice
from clusterwmw._inference.pivot import Pivot, difference_pivot, moderated_pivot, why_flat
from clusterwmw._inference.result import Result, estimand_of, infer
from clusterwmw._inference.shift import ShiftPivot, ShiftSearch
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.covariates import Adjustment, adjust_effect, rank_regressors
from clusterwmw._statistics.mean_shift import MeanShift, log_ratio, mean_shift
from clusterwmw._statistics.moderated import moderated_effect
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.shifts import Shiftable
from clusterwmw._typing import Alternative, Floats
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import Notes


class Shift(NamedTuple):
    """An estimate for each sample, ready for its test."""

    pivot: Pivot
    null_value: float
    advice: Notes
    adjustment: Adjustment | None
    numbers: Floats  # (level)
    terms: Floats  # (sample, term): of the variance; for a median, of its effect
    timed: bool = False  # whether the estimate counts seconds


@dataclass(frozen=True)
class RatioPivot(Pivot):
    """A ratio and its variance. Its test, its interval and `skew` are those of its logarithm."""

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        return self._logged().statistic(math.log(null_value))

    def _end(self, statistic: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._logged()._end(statistic))

    def _logged(self) -> Pivot:
        value, variance = np.log(self.value), self.variance / self.value**2
        return Pivot(value, variance, self.df, skew=self.skew, limits=(-math.inf, math.inf))


def mean_estimate(ranking: Ranking, how: Comparison, numbers: Floats, null_value: float) -> Shift:
    """Estimate a mean shift, given a number for each level."""
    fit = mean_shift(ranking, how.unit, how.pairs, numbers)
    advice = _mean_advice(fit, ranking, how, numbers, logged=False)
    return Shift(_wald(fit, null_value), null_value, advice, fit.adjustment, numbers, fit.terms)


def ratio_estimate(ranking: Ranking, how: Comparison, numbers: Floats, null_value: float) -> Shift:
    """Estimate a ratio of means, given a number for each level."""
    fit = log_ratio(ranking, how.unit, how.pairs, numbers)
    logged, value = _wald(fit, math.log(null_value)), np.exp(fit.value)
    pivot = RatioPivot(
        value,
        logged.variance * value**2,
        fit.df,
        skew=fit.skew,
        limits=(0.0, math.inf),
        warnings=logged.warnings,
    )
    advice = _mean_advice(fit, ranking, how, numbers, logged=True)
    advice += shift_advice.lift_advice(null_value, value)
    return Shift(pivot, null_value, advice, fit.adjustment, numbers, fit.terms)


def median_estimate(
    ranking: Ranking,
    how: Comparison,
    numbers: Floats,
    errors: Floats,
    alternative: Alternative,
    null_value: float,
    confidence_level: float,
) -> Shift:
    """Find one sample's median shift, given a number and its rounding error for each level."""
    unit, pairs = how.unit, how.pairs
    regressors = rank_regressors(ranking, unit, pairs)
    unshifted, adjustment = adjust_effect(ranking.once(moderated_effect, unit, pairs), regressors)
    search = ShiftSearch(Shiftable.of(ranking, numbers, errors), unit, pairs, regressors)
    median, df = search.median(), unshifted.df
    if adjustment is not None and adjustment.used.any():
        # The groups as they stand may be too far apart for covariates to explain anything.
        centred = search.unadjusted_at(median)
        adjustment = adjust_effect(centred, regressors)[1]
        assert adjustment is not None
        df = np.full(1, adjustment.room - adjustment.used.sum())
    level = max(confidence_level, 0.75)  # a narrow interval would say little of the spread
    critical = critical_value(level, df, alternative).item()
    low, high = search.end(critical), search.end(-critical)
    # Values of one sign are nothing unusual, though their mirror images are then fully apart.
    one_sign = how.mirrored and unshifted.effect.value.item() in (0, 1)
    pivot = ShiftPivot(
        np.array([median]),
        np.array([(high - low) / (2 * critical)]) ** 2,
        df,
        limits=(-math.inf, math.inf),
        warnings=() if one_sign else why_flat(unshifted),
        search=search,
    )
    test = infer(
        moderated_pivot(unshifted), estimand_of(ranking), alternative, 0.5, confidence_level
    )
    advice = shift_advice.median_advice(low, high) + ceiling_advice(test, unshifted, ranking, how)
    advice += design_advice(adjustment, ranking, unit, pairs)
    return Shift(pivot, null_value, advice, adjustment, numbers, unshifted.terms)


def shift_result(
    shift: Shift, estimand: Estimand, alternative: Alternative, confidence_level: float
) -> Result:
    """Test an estimate against its null value."""
    pivot, advice = shift.pivot, shift.advice
    estimand = estimand._replace(scale="seconds") if shift.timed else estimand
    result = infer(pivot, estimand, alternative, shift.null_value, confidence_level)
    if isinstance(pivot, ShiftPivot):
        advice += shift_advice.open_end_advice(result)
    if not (shift.timed or isinstance(pivot, RatioPivot)):
        advice += shift_advice.half_unit_advice(shift.null_value, len(pivot.value))
    return replace(result, advice=advice)


def _wald(fit: MeanShift, null_value: float) -> Pivot:
    variance = (fit.terms**2).sum(axis=-1)
    return replace(
        difference_pivot(fit.value, variance, fit.df, math.inf, null_value), skew=fit.skew
    )


def _mean_advice(
    fit: MeanShift, ranking: Ranking, how: Comparison, numbers: Floats, logged: bool
) -> Notes:
    advice = shift_advice.mean_advice(fit, ranking, how, numbers, logged)
    return advice + design_advice(fit.adjustment, ranking, how.unit, how.pairs)
