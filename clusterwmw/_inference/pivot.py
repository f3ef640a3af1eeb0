"""Estimates with the rule that gives both their test and their interval, so that these agree."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from clusterwmw._statistics.moderated import Moderated, variance_at
from clusterwmw._statistics.unseen import unseen_variance
from clusterwmw._typing import Alternative, Floats, Inference, Mask
from clusterwmw._wording.notes import Notes, noted

_SEPARATED = "The groups are fully separated (effect {effect:g})."
_FALLBACK = "The test and interval use a conservative score form based on the number of clusters."
NO_VARIANCE = "The estimated variance is zero: all values are tied, or all clusters are alike."


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval."""

    low: Any
    high: Any


@dataclass(frozen=True)
class Pivot:
    """An estimate for each sample, ready for inference.

    The score form takes the variance at a null value θ0 to be 4 φ θ0 (1 − θ0). In it and in the
    Wald form, the variance also grows on the side of the estimate to which `skew` points.
    """

    value: Floats
    variance: Floats
    df: Floats
    form: Inference = "wald"
    at_half: Floats | float = math.nan  # φ
    skew: Floats | float = 0.0
    degenerate: Mask | None = None  # samples that take the score form, whatever `form` is
    limits: tuple[float, float] = (0.0, 1.0)
    warnings: Notes = ()

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._by_form(self._statistic, null_value)

    def interval(self, critical_value: Floats, alternative: Alternative) -> ConfidenceInterval:
        """Return the null values that a test with this critical value does not reject."""
        low = self.limits[0] if alternative == "less" else self._end(critical_value)
        high = self.limits[1] if alternative == "greater" else self._end(-critical_value)
        undefined = np.isnan(self.variance)
        return ConfidenceInterval(*(np.where(undefined, np.nan, end) for end in (low, high)))

    def _end(self, statistic: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(self._by_form(self._null_value_at, statistic), *self.limits)

    def _by_form(self, function: Any, argument: Any) -> Floats:
        result: Floats = function(self.form, argument)
        if self.degenerate is None:
            return result
        return np.where(self.degenerate, function("score", argument), result)

    def _statistic(self, form: Inference, null_value: float) -> Floats:
        distance, variance = self.value - null_value, self.variance
        if form == "score":
            variance = variance_at(null_value, self.value, self.at_half, self.skew)
        elif form == "logit":
            distance = (logit(self.value) - logit(null_value)) * self.value * (1 - self.value)
        else:
            variance = variance + unseen_variance(self.skew, -distance)
        return np.where((distance == 0) & (variance == 0), 0.0, distance / np.sqrt(variance))

    def _null_value_at(self, form: Inference, statistic: Floats) -> Floats:
        """Invert `statistic`."""
        value = self.value
        if form == "logit":
            step = statistic * np.sqrt(self.variance) / (value * (1 - value))
            return np.asarray(expit(logit(value) - step))
        # The step from the estimate to the null value is a root of a quadratic.
        squared = statistic**2
        slope = squared * self.skew * (self.skew * statistic < 0)
        pull: Any = 0.0
        reach = squared * self.variance
        if form == "score":
            pull = 4 * self.at_half * squared
            slope, reach = slope + pull * (1 - 2 * value), pull * value * (1 - value)
        root = np.copysign(np.sqrt(slope**2 + 4 * (1 + pull) * reach), statistic)
        return np.asarray(value + (slope - root) / (2 * (1 + pull)))


def effect_pivot(
    effect: Floats,
    variance: Floats,
    df: Floats,
    effective_clusters: Floats,
    form: Inference = "wald",
) -> Pivot:
    """Prepare effects for the paper's inference, applying the rule for degenerate data."""
    spread = effect * (1 - effect)
    if (spread * variance > 0).all():
        return Pivot(effect, variance, df, form, variance / (4 * spread))
    apart = spread == 0
    degenerate = apart | (variance == 0)
    negative = (variance < 0) & ~degenerate
    warnings = (
        *noted(apart, _SEPARATED, effect=effect),
        *noted(degenerate & ~apart, NO_VARIANCE),
        *noted(degenerate, _FALLBACK),
        *noted(
            negative,
            "The resampling variance is a difference of two terms and came out negative, so there "
            "is no p-value or interval. RelativeEffect's variance is never negative.",
        ),
    )
    variance = np.where(negative, np.nan, np.maximum(variance, 0))
    at_half = np.where(degenerate, 1 / effective_clusters, variance / (spread + apart)) / 4
    df = np.where(degenerate, np.inf, df)
    return Pivot(effect, variance, df, form, at_half, degenerate=degenerate, warnings=warnings)


def moderated_pivot(fit: Moderated) -> Pivot:
    """Prepare effects for moderated inference, which needs no rule for degenerate data."""
    variance, warnings = fit.variance, why_flat(fit)
    if not variance.all():
        flat = (fit.evidence or fit).variance == 0  # before any covariates
        warnings += noted(
            flat, "The test and interval rest on the number of clusters and the pooled ranks."
        ) + noted(
            ~flat & (variance == 0),
            "The covariates explain all of the variance, as they can by chance if values are few "
            "or tied. The test and interval keep the variance from before the adjustment.",
        )
    return Pivot(
        fit.effect.value, variance, fit.df, "score", fit.at_half, fit.skew, warnings=warnings
    )


def why_flat(fit: Moderated) -> Notes:
    """Say why an effect has no variance before any covariates, where it has none."""
    effect, flat = fit.effect.value, (fit.evidence or fit).variance == 0
    if not flat.any():
        return ()
    apart = (effect == 0) | (effect == 1)
    return noted(flat & apart, _SEPARATED, effect=effect) + noted(flat & ~apart, NO_VARIANCE)


def difference_pivot(
    difference: Floats, variance: Floats, df: Floats, limit: float = 1.0, null_value: float = 0.0
) -> Pivot:
    """Prepare differences, of two effects or of two means, for Wald inference."""
    undefined = (variance == 0) & (difference != null_value)
    warning = "The estimated variance is zero, so the difference has no p-value or interval."
    variance = np.where(undefined, np.nan, variance)
    return Pivot(
        difference, variance, df, limits=(-limit, limit), warnings=noted(undefined, warning)
    )
