"""An estimate with the rule that gives both its test and its interval, so that they agree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import expit, logit

from clusterwmw._typing import Alternative, Inference

_FALLBACK = "The test and interval use a conservative score form based on the number of clusters."


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval."""

    low: float
    high: float


@dataclass(frozen=True)
class Pivot:
    """An estimate, ready for inference."""

    value: float
    variance: float
    df: float
    form: Inference = "wald"
    trials: float = math.nan  # n_e of the score form
    minimum: float = 0.0  # an effect starts at 0, a difference of effects at -1
    warning: str = ""
    effective_clusters: float = math.inf  # in the smaller group

    def statistic(self, null_value: float) -> float:
        """Return the test statistic."""
        distance = self.value - null_value
        if self.form == "score":
            return distance * math.sqrt(self.trials / (null_value * (1 - null_value)))
        if self.variance == 0:
            return 0.0 if distance == 0 else math.nan
        if self.form == "logit":
            distance = float(logit(self.value) - logit(null_value)) * self.value * (1 - self.value)
        return distance / math.sqrt(self.variance)

    def interval(self, critical_value: float, alternative: Alternative) -> ConfidenceInterval:
        """Return the null values that a test with this critical value does not reject."""
        if math.isnan(self.variance):
            return ConfidenceInterval(math.nan, math.nan)
        low = self.minimum if alternative == "less" else self._null_value_at(critical_value)
        high = 1.0 if alternative == "greater" else self._null_value_at(-critical_value)
        return ConfidenceInterval(low, high)

    def _null_value_at(self, statistic: float) -> float:
        """Invert `statistic`."""
        value, spread = self.value, self.value * (1 - self.value)
        if self.form == "wald":
            return min(max(value - statistic * math.sqrt(self.variance), self.minimum), 1.0)
        if self.form == "logit":
            return float(expit(logit(value) - statistic * math.sqrt(self.variance) / spread))
        if value == (0 if statistic > 0 else 1):
            return value
        pull = statistic**2 / self.trials
        margin = math.copysign(math.sqrt(pull * spread + pull**2 / 4), statistic)
        return min(max((value + pull / 2 - margin) / (1 + pull), 0.0), 1.0)


def effect_pivot(
    effect: float, variance: float, df: float, effective_clusters: float, form: Inference = "wald"
) -> Pivot:
    """Prepare an effect for inference, applying the rule for degenerate data."""
    if effect in (0, 1) or variance == 0:
        cause = (
            f"The groups are fully separated (effect {effect:g})."
            if effect in (0, 1)
            else "The estimated variance is zero: all values are tied, or all clusters are alike."
        )
        warning = f"{cause} {_FALLBACK}"
        return Pivot(
            effect,
            max(variance, 0.0),
            math.inf,
            "score",
            trials=effective_clusters,
            warning=warning,
        )
    if variance < 0:
        warning = (
            "The resampling variance is a difference of two terms and came out negative, so there "
            "is no p-value or interval. ICSRelativeEffect's variance is never negative."
        )
        return Pivot(effect, math.nan, df, warning=warning)
    trials = effect * (1 - effect) / variance
    return Pivot(effect, variance, df, form, trials, effective_clusters=effective_clusters)


def difference_pivot(difference: float, variance: float, df: float) -> Pivot:
    """Prepare a difference of two effects for Wald inference."""
    if variance == 0 and difference != 0:
        warning = "The estimated variance is zero, so the difference has no p-value or interval."
        return Pivot(difference, math.nan, df, minimum=-1.0, warning=warning)
    return Pivot(difference, variance, df, minimum=-1.0)
