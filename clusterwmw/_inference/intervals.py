"""Tests, each with the interval that inverts it, so that the two always agree.

See "The test and its interval" and "Their tests and intervals" in docs/methods.md.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.special import expit, logit

from clusterwmw._inference.estimate import Hypothesis
from clusterwmw._inference.notes import Notes, noted
from clusterwmw._typing import Alternative, Floats, Inference, Mask

# With a fraction of a degree of freedom the true quantile overflows; any interval is then whole.
_LARGEST_QUANTILE = 1e50


SEPARATED = "The groups are fully separated (effect {effect:g})."
_FALLBACK = "The test and interval use a conservative score form based on the number of clusters."


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval."""

    low: Any
    high: Any


NO_VARIANCE = "The estimated variance is zero: all values are tied, or all clusters are alike."


@dataclass(frozen=True)
class Test:
    """An estimate for each sample, with the rule that gives both its p-value and its interval.

    A subclass writes `statistic` and its inverse, `null_value_at`. The statistic is referred to the
    t distribution, and infinite degrees of freedom mean the normal.
    """

    value: Floats
    variance: Floats  # NaN if there is no interval
    df: Floats
    alternative: Alternative
    _: KW_ONLY
    limits: tuple[float, float] = (0.0, 1.0)  # of the values that are possible
    warnings: Notes = ()  # on samples without a variance

    @property
    def form(self) -> str:
        """What a report calls this form of inference."""
        return "Wald"

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        raise NotImplementedError

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the null value that would give this statistic."""
        raise NotImplementedError

    def pvalue(self, null_value: float) -> Floats:
        """Return the p-value."""
        return pvalue(self.statistic(null_value), self.df, self.alternative)

    def interval(self, confidence_level: float) -> ConfidenceInterval:
        """Return the null values that the test does not reject."""
        return self.interval_at(critical_value(confidence_level, self.df, self.alternative))

    def interval_at(self, critical: Floats) -> ConfidenceInterval:
        """Return the same for a given critical value, such as that of simultaneous intervals."""
        low: Floats | float = self.limits[0]
        high: Floats | float = self.limits[1]
        if self.alternative != "less":
            low = np.clip(self.null_value_at(critical), *self.limits)
        if self.alternative != "greater":
            high = np.clip(self.null_value_at(-critical), *self.limits)
        undefined = np.isnan(self.variance)
        return ConfidenceInterval(
            np.where(undefined, np.nan, low), np.where(undefined, np.nan, high)
        )


@dataclass(frozen=True)
class ScoreTest(Test):
    """The test of a probability whose variance is taken at the null value: see `variance_at`."""

    variance_at_half: Floats
    skew: Floats | float = 0.0

    @property
    def form(self) -> str:
        """What a report calls this form of inference."""
        return "score"

    def variance_at(self, true_value: float) -> Floats:
        """Return the variance that the estimate would have at a true value."""
        return variance_at(true_value, self.value, self.variance_at_half, self.skew)

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        return _standardise(self.value - null_value, self.variance_at(null_value))

    def null_value_at(self, statistic: Floats) -> Floats:
        """Solve step² = statistic² × variance_at(value + step), a quadratic in the step."""
        value = self.value
        with np.errstate(invalid="ignore"):
            curvature = 4 * self.variance_at_half * statistic**2
            linear = _skew_term(self.skew, statistic) + curvature * (1 - 2 * value)
            constant = curvature * value * (1 - value)
            return value + _root(1 + curvature, linear, constant, statistic)


@dataclass(frozen=True)
class WaldTest(Test):
    """The t test. With a `skew`, its variance grows on the side of the estimate that this shows."""

    skew: Floats | float = 0.0

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        distance = self.value - null_value
        return _standardise(distance, self.variance + skew_correction(self.skew, -distance))

    def null_value_at(self, statistic: Floats) -> Floats:
        """Solve step² = statistic² × (variance + skew correction), a quadratic in the step."""
        with np.errstate(invalid="ignore"):
            linear = _skew_term(self.skew, statistic)
            return self.value + _root(1.0, linear, statistic**2 * self.variance, statistic)


@dataclass(frozen=True)
class LogRatioTest(Test):
    """The t test of a ratio's logarithm. `value` and `variance` are those of the ratio itself."""

    skew: Floats | float = 0.0  # of the logarithm

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        return self._of_logarithm().statistic(math.log(null_value))

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the ratio that would give this statistic."""
        with np.errstate(over="ignore"):
            return np.exp(self._of_logarithm().null_value_at(statistic))

    def _of_logarithm(self) -> WaldTest:
        variance = self.variance / self.value**2
        return WaldTest(np.log(self.value), variance, self.df, self.alternative, self.skew)


@dataclass(frozen=True)
class LogitTest(Test):
    """The t test of a probability's logit, by the delta method."""

    @property
    def form(self) -> str:
        """What a report calls this form of inference."""
        return "logit"

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        with np.errstate(invalid="ignore"):
            distance = (logit(self.value) - logit(null_value)) * self.value * (1 - self.value)
        return _standardise(distance, self.variance)

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the probability that would give this statistic."""
        with np.errstate(divide="ignore", invalid="ignore"):
            step = statistic * np.sqrt(self.variance) / (self.value * (1 - self.value))
            return np.asarray(expit(logit(self.value) - step))


@dataclass(frozen=True)
class FallbackTest(Test):
    """A published test, with a score test in its place for the samples that are degenerate."""

    usual: Test
    fallback: ScoreTest
    degenerate: Mask

    @property
    def form(self) -> str:
        """What a report calls this form of inference."""
        return self.fallback.form if self.degenerate.any() else self.usual.form

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        fallback, usual = self.fallback.statistic(null_value), self.usual.statistic(null_value)
        return np.where(self.degenerate, fallback, usual)

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the null value that would give this statistic."""
        fallback = self.fallback.null_value_at(statistic)
        return np.where(self.degenerate, fallback, self.usual.null_value_at(statistic))


def variance_at(
    true_value: Floats | float,
    estimate: Floats | float,
    variance_at_half: Floats | float,
    skew: Floats | float,
) -> Floats:
    """Return the variance of an estimated probability at a true value θ0.

    It is 4 θ0 (1 − θ0) times the variance at ½, as for a binomial share, plus `skew_correction`.
    """
    binomial = 4 * true_value * (1 - true_value) * variance_at_half
    return binomial + skew_correction(skew, true_value - estimate)


def skew_correction(skew: Floats | float, step: Floats | float) -> Floats:
    """Return what skewness adds to the variance, at a true value a `step` from the estimate."""
    return np.asarray(np.maximum(skew * step, 0))


def _standardise(distance: Floats, variance: Floats) -> Floats:
    """Divide by the standard error. No distance is no evidence, even without a variance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((distance == 0) & (variance == 0), 0.0, distance / np.sqrt(variance))


def _skew_term(skew: Floats | float, statistic: Floats) -> Floats:
    """Return the skew's part in the quadratic, which it has on one side of the estimate only."""
    return np.asarray(statistic**2 * skew * (skew * statistic < 0))


def _root(quadratic: Floats | float, linear: Floats, constant: Floats, statistic: Floats) -> Floats:
    """Solve quadratic × x² = linear × x + constant. A positive statistic takes the lower root."""
    discriminant = linear**2 + 4 * quadratic * constant
    return np.asarray((linear - np.copysign(np.sqrt(discriminant), statistic)) / (2 * quadratic))


def difference_test(
    difference: Floats,
    variance: Floats,
    df: Floats,
    hypothesis: Hypothesis,
    *,
    skew: Floats | float = 0.0,
    largest: float = math.inf,
) -> WaldTest:
    """Prepare the t test of a difference, whose size is at most `largest`."""
    undefined = (variance == 0) & (difference != hypothesis.null_value)
    warning = "The estimated variance is zero, so the difference has no p-value or interval."
    return WaldTest(
        difference,
        np.where(undefined, np.nan, variance),
        df,
        hypothesis.alternative,
        skew,
        limits=(-largest, largest),
        warnings=noted(undefined, warning),
    )


def published_test(
    effect: Floats,
    variance: Floats,
    df: Floats,
    effective_clusters: Floats,
    alternative: Alternative,
    form: Inference = "wald",
) -> Test:
    """Prepare the paper's test of an effect. See "Degenerate data" in docs/methods.md."""
    binomial = effect * (1 - effect)
    if (binomial * variance > 0).all():
        return _in_form(
            form, ScoreTest(effect, variance, df, alternative, variance / (4 * binomial))
        )
    separated = binomial == 0
    degenerate = separated | (variance == 0)
    negative = (variance < 0) & ~degenerate
    warnings = (
        *noted(separated, SEPARATED, effect=effect),
        *noted(degenerate & ~separated, NO_VARIANCE),
        *noted(degenerate, _FALLBACK),
        *noted(
            negative,
            "The resampling variance is a difference of two terms and came out negative, so there "
            "is no p-value or interval. RelativeEffect's variance is never negative.",
        ),
    )
    variance = np.where(negative, np.nan, np.maximum(variance, 0))
    at_half = np.where(degenerate, 1 / effective_clusters, variance / (binomial + separated)) / 4
    df = np.where(degenerate, np.inf, df)
    score = ScoreTest(effect, variance, df, alternative, at_half)
    usual = _in_form(form, score)
    return FallbackTest(
        effect, variance, df, alternative, usual, score, degenerate, warnings=warnings
    )


def _in_form(form: Inference, score: ScoreTest) -> Test:
    """Return the test of the same estimate in the form that the user chose."""
    if form == "score":
        return score
    kind = LogitTest if form == "logit" else WaldTest
    return kind(score.value, score.variance, score.df, score.alternative)


def pvalue(statistic: Floats | float, df: Floats | float, alternative: Alternative) -> Floats:
    """Return the probability of a statistic at least as extreme."""
    if alternative == "two-sided":
        return 2 * _t_or_normal(special.stdtr, special.ndtr, df, -np.abs(statistic))
    tail = -statistic if alternative == "greater" else statistic
    return _t_or_normal(special.stdtr, special.ndtr, df, tail)


def critical_value(confidence_level: float, df: Floats | float, alternative: Alternative) -> Floats:
    """Return the size of statistic at which the p-value is 1 − `confidence_level`."""
    tail = (1 - float(confidence_level)) / (2 if alternative == "two-sided" else 1)
    quantile = -_t_or_normal(_t_quantile, special.ndtri, df, tail)
    return np.asarray(np.clip(quantile, -_LARGEST_QUANTILE, _LARGEST_QUANTILE))


def _t_quantile(df: Floats | float, tail: float) -> Any:
    """Find the quantile once for each distinct df: it is slow, and many samples have the same."""
    if np.size(df) == 1:
        return special.stdtrit(df, tail)
    distinct, which = np.unique(df, return_inverse=True)
    return special.stdtrit(distinct, tail)[which]


def _t_or_normal(t: Any, normal: Any, df: Floats | float, x: Floats | float) -> Floats:
    """Call `scipy.special` directly, since `scipy.stats` would cost more than a small fit does."""
    infinite = np.isinf(df)
    if not infinite.any():
        return np.asarray(t(df, x))
    if infinite.all():
        return np.asarray(normal(x))
    return np.asarray(np.where(infinite, normal(x), t(np.where(infinite, 1, df), x)))
