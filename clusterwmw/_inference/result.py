"""The outcome of one method on one sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from clusterwmw._inference.distribution import critical_value, pvalue
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot
from clusterwmw._typing import Alternative

NUMBERS = ("effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high", "null_value")
COLUMNS = (*NUMBERS, "direction", "note")


@dataclass(frozen=True)
class Result:
    """A test, with an estimate and an interval if `pivot` is set."""

    statistic: float
    pvalue: float
    df: float
    direction: str
    warning: str = ""  # issued by `fit`, and noted in tables
    advice: str = ""  # only noted
    pivot: Pivot | None = None
    alternative: Alternative = "two-sided"
    null_value: float = math.nan
    confidence_level: float = math.nan
    extras: Mapping[str, Any] = field(default_factory=dict)  # further fitted attributes

    def interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the interval, by default at the level of the fit."""
        if self.pivot is None:
            return ConfidenceInterval(math.nan, math.nan)
        level = self.confidence_level if confidence_level is None else confidence_level
        return self.pivot.interval(
            critical_value(level, self.df, self.alternative), self.alternative
        )

    def row(self) -> dict[str, Any]:
        """Return the result under the names of `COLUMNS`."""
        pivot = self.pivot or Pivot(math.nan, math.nan, self.df)
        estimate = pivot.value, math.sqrt(pivot.variance)
        numbers = (
            *estimate,
            self.df,
            self.statistic,
            self.pvalue,
            *self.interval(),
            self.null_value,
        )
        note = f"{self.warning} {self.advice}".strip()
        return dict(zip(COLUMNS, (*numbers, self.direction, note), strict=True))


def empty_row(note: str) -> dict[str, Any]:
    """Return the row of a method that gave no result."""
    return {**dict.fromkeys(NUMBERS, math.nan), "direction": "", "note": note}


def infer(
    pivot: Pivot,
    direction: str,
    alternative: Alternative,
    null_value: float,
    confidence_level: float,
    *,
    advice: str = "",
    extras: Mapping[str, Any] | None = None,
) -> Result:
    """Test an estimate against its null value."""
    statistic = pivot.statistic(float(null_value))
    return Result(
        statistic,
        pvalue(statistic, pivot.df, alternative),
        pivot.df,
        direction,
        pivot.warning,
        advice,
        pivot,
        alternative,
        float(null_value),
        float(confidence_level),
        extras or {},
    )


def effect_direction(first: Any, second: Any) -> str:
    """Spell out the effect with the user's labels."""
    return f"P({first} < {second}) + ½ P(tie)"
