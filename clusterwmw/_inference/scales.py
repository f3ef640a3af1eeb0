"""The three scales of an estimand, and those on which people report a probability.

A scale gives the value that means no difference, the form of the test, and the reading of the
user's `null_value`.
"""

import math
from typing import Any

import numpy as np

from clusterwmw._data.parameters import as_float, is_duration
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.estimate import Estimate, Hypothesis
from clusterwmw._inference.intervals import LogRatioTest, Test, difference_test
from clusterwmw._inference.moderated_variance import moderated_test
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._typing import Floats, ReportedScale

_EFFECT_LIKE_A_LIFT = 0.25  # a null value this low may have been meant as a distance from ½
_RATIO_LIKE_A_LIFT = 0.5  # or from 1


class Scale:
    """The scale of an estimand. There is one object of each subclass."""

    name: str  # of that object in this module
    neutral: float  # the value that means no difference

    def read_null_value(self, given: Any, time_unit: str) -> float:
        """Convert the user's null value. The estimate may count a `time_unit`."""
        return float(given or self.neutral)

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        """Prepare the test of an estimate."""
        raise NotImplementedError

    def null_value_advice(self, null_value: float, estimates: Floats, time_unit: str) -> Notes:
        """Caution against a null value that may have been meant for another scale."""
        raise NotImplementedError

    def attributes(self, effect: Any) -> dict[str, float]:
        """Return the attributes of a fit that give its effect in other forms."""
        return {}

    def __reduce__(self) -> str:
        return self.name  # so that a copy, such as a worker's, is the same object


class _Probability(Scale):
    name = "PROBABILITY"
    neutral = 0.5

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        if estimate.variance_at_half is None:
            raise ValueError("The `Estimate` of a probability needs a `variance_at_half`.")
        return moderated_test(estimate, hypothesis.alternative)

    def null_value_advice(self, null_value: float, estimates: Floats, time_unit: str) -> Notes:
        return other_scale_advice("null_value", null_value, estimates)

    def attributes(self, effect: Any) -> dict[str, float]:
        return {
            "cliffs_delta_": rescale(effect, "cliffs_delta"),
            "win_odds_": rescale(effect, "win_odds"),
        }


class _Difference(Scale):
    name = "DIFFERENCE"
    neutral = 0.0

    def read_null_value(self, given: Any, time_unit: str) -> float:
        if given and is_duration(given) != bool(time_unit):
            needed = "duration" if time_unit else "number"
            raise NotApplicableError(
                f"`null_value` must be a {needed} for these values; received {given!r}."
            )
        return as_float(given or 0)

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        return difference_test(
            estimate.value, estimate.variance, estimate.df, hypothesis, skew=estimate.skew
        )

    def null_value_advice(self, null_value: float, estimates: Floats, time_unit: str) -> Notes:
        if null_value != 0.5 or time_unit:
            return ()
        return everywhere(
            len(estimates),
            "null_value=0.5 is read as a shift of half a unit, not as a probability. "
            "No shift is 0.",
        )


class _LogRatio(Scale):
    """A ratio, whose `Estimate` is that of its logarithm."""

    name = "LOG_RATIO"
    neutral = 1.0

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        log_null = math.log(hypothesis.null_value)
        logged = DIFFERENCE.test(estimate, hypothesis._replace(null_value=log_null))
        ratio = np.exp(estimate.value)
        return LogRatioTest(
            ratio,
            logged.variance * ratio**2,  # by the delta method
            estimate.df,
            hypothesis.alternative,
            estimate.skew,
            limits=(0.0, math.inf),
            warnings=logged.warnings,
        )

    def null_value_advice(self, null_value: float, estimates: Floats, time_unit: str) -> Notes:
        return noted(
            (estimates > (null_value + 1) / 2) & (null_value <= _RATIO_LIKE_A_LIFT),
            "null_value={null:g} is read as a ratio, where 1 is no difference, so it means a fall "
            "of {fall:g}%. For a lift of {lift:g}%, pass {meant:g}.",
            null=null_value,
            fall=100 * (1 - null_value),
            lift=100 * null_value,
            meant=1 + null_value,
        )


PROBABILITY = _Probability()
DIFFERENCE = _Difference()
LOG_RATIO = _LogRatio()


def other_scale_advice(name: str, value: float, estimate: Floats) -> Notes:
    """Caution against an effect so far below ½, and below the data's, that it may be a lift."""
    if value > _EFFECT_LIKE_A_LIFT:
        return ()
    return noted(
        estimate > (value + 0.5) / 2,
        "{name}={value:g} is read on the probability scale, where 0.5 is no effect, so it means "
        "that group 2 is far lower. For an effect {value:g} above 0.5, pass {meant:g}. A lift in "
        "the outcome's units belongs to LocationShift.",
        name=name,
        value=value,
        meant=0.5 + value,
    )


def rescale(effect: float, scale: ReportedScale) -> float:
    """Convert an effect. Each scale increases with it, so interval ends convert the same way."""
    if scale == "cliffs_delta":
        return 2 * effect - 1
    if scale == "win_odds":
        return math.inf if effect == 1 else effect / (1 - effect)
    return effect
