"""The outcome of one method on the samples of a ranking."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusterwmw._inference.distribution import critical_value, pvalue
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.sharing import Basis
from clusterwmw._typing import Alternative, Floats
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import Notes, single_text

NUMBERS = ("effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high", "null_value")
COLUMNS = (*NUMBERS, "direction", "note")


@dataclass(frozen=True)
class Result:
    """A test for each sample, with an estimate and an interval if `pivot` is set."""

    estimand: Estimand
    statistic: Floats
    pvalue: Floats
    df: Floats
    warnings: Notes = ()  # issued by `fit`, and noted in tables
    advice: Notes = ()  # only noted
    pivot: Pivot | None = None
    alternative: Alternative = "two-sided"
    null_value: float = math.nan
    confidence_level: float = math.nan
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
        """Return a line for each of `NUMBERS`, with an entry for each sample."""
        pivot, lines = self.pivot, np.empty((len(NUMBERS), len(self.pvalue)))
        estimate = (np.nan, np.nan) if pivot is None else (pivot.value, np.sqrt(pivot.variance))
        test = self.df, self.statistic, self.pvalue
        for line, x in zip(
            lines, (*estimate, *test, *self.intervals(), self.null_value), strict=True
        ):
            line[:] = x
        return lines

    def notes(self) -> Notes:
        """Return the warnings and the advice together."""
        return self.warnings + self.advice

    def row(self) -> dict[str, Any]:
        """Return a single fit under the names of `COLUMNS`."""
        entries = (
            *self.numbers()[:, 0].tolist(),
            self.estimand.direction(),
            single_text(self.notes()),
        )
        return dict(zip(COLUMNS, entries, strict=True))


def empty_row(note: str) -> dict[str, Any]:
    """Return the row of a method that gave no result."""
    return {**dict.fromkeys(NUMBERS, math.nan), "direction": "", "note": note}


def infer(
    pivot: Pivot,
    estimand: Estimand,
    alternative: Alternative,
    null_value: float,
    confidence_level: float,
    advice: Notes = (),
) -> Result:
    """Test estimates against their null value."""
    statistic = pivot.statistic(float(null_value))
    test = statistic, pvalue(statistic, pivot.df, alternative), pivot.df
    settings = alternative, float(null_value), float(confidence_level)
    return Result(estimand, *test, pivot.warnings, advice, pivot, *settings)


def estimand_of(ranking: Ranking, kind: str = "relative effect") -> Estimand:
    """Name an estimand of a ranking's groups."""
    return Estimand(kind, tuple(ranking.labels), ranking.name)
