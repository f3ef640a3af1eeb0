"""The outcome of one method on the blocks of a ranking."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clusterwmw._inference.distribution import critical_value, pvalue
from clusterwmw._inference.notes import Notes, joined
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.sharing import Basis
from clusterwmw._typing import Alternative, Floats

NUMBERS = ("effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high", "null_value")
COLUMNS = (*NUMBERS, "direction", "note")


@dataclass(frozen=True)
class Result:
    """A test for each block, with an estimate and an interval if `pivot` is set."""

    statistic: Floats
    pvalue: Floats
    df: Floats
    direction: str
    warnings: Notes = field(default_factory=dict)  # issued by `fit`, and noted in tables
    advice: Notes = field(default_factory=dict)  # only noted
    pivot: Pivot | None = None
    alternative: Alternative = "two-sided"
    null_value: float = math.nan
    confidence_level: float = math.nan
    extras: Mapping[str, Any] = field(default_factory=dict)  # further fitted attributes
    basis: Basis | None = None  # for a screen that shares variances

    def intervals(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the intervals, by default at the level of the fit."""
        if self.pivot is None:
            return ConfidenceInterval(*np.full((2, len(self.pvalue)), np.nan))
        level = self.confidence_level if confidence_level is None else confidence_level
        return self.pivot.interval(
            critical_value(level, self.df, self.alternative), self.alternative
        )

    def interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the interval of a single fit."""
        return ConfidenceInterval(*(end.item() for end in self.intervals(confidence_level)))

    def numbers(self) -> Floats:
        """Return a line for each of `NUMBERS`, with an entry for each block."""
        pivot, lines = self.pivot, np.empty((len(NUMBERS), len(self.pvalue)))
        estimate = (np.nan, np.nan) if pivot is None else (pivot.value, np.sqrt(pivot.variance))
        test = self.df, self.statistic, self.pvalue
        for line, x in zip(
            lines, (*estimate, *test, *self.intervals(), self.null_value), strict=True
        ):
            line[:] = x
        return lines

    def notes(self) -> Notes:
        """Return each block's warning and advice together."""
        return joined(self.warnings, self.advice)

    def row(self) -> dict[str, Any]:
        """Return a single fit under the names of `COLUMNS`."""
        entries = *self.numbers()[:, 0].tolist(), self.direction, self.notes().get(0, "")
        return dict(zip(COLUMNS, entries, strict=True))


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
    advice: Notes | None = None,
    extras: Mapping[str, Any] | None = None,
) -> Result:
    """Test estimates against their null value."""
    statistic = pivot.statistic(float(null_value))
    return Result(
        statistic,
        pvalue(statistic, pivot.df, alternative),
        pivot.df,
        direction,
        pivot.warnings,
        advice or {},
        pivot,
        alternative,
        float(null_value),
        float(confidence_level),
        extras or {},
    )


def spelled_groups(ranking: Ranking) -> list[str]:
    """Write the groups' labels. False and True say nothing without the name of their column."""
    named = ranking.name is not None and all(isinstance(x, bool) for x in ranking.labels)
    return [f"{ranking.name}={label}" if named else str(label) for label in ranking.labels]


def effect_direction(ranking: Ranking) -> str:
    """Spell out the effect with the user's labels."""
    return "P({} < {}) + ½ P(tie)".format(*spelled_groups(ranking))
