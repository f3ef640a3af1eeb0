"""An estimate once it has been tested: the rows of its table, and its report."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._inference.cautions import moderated_advice
from clusterwmw._inference.estimate import Estimate, Hypothesis
from clusterwmw._inference.intervals import ConfidenceInterval, Test, pvalue
from clusterwmw._inference.moderated_variance import moderated_test
from clusterwmw._inference.notes import Notes, single_text
from clusterwmw._inference.scales import rescale
from clusterwmw._inference.smallest_pvalue import Comparison, smallest_pvalue_advice
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.findings import Finding, Setting, Style, cautions, count_sentences, joined
from clusterwmw._reports.paper import write_paper
from clusterwmw._reports.plain import write_plain
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Floats, ReportedScale

NUMBERS = ("effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high", "null_value")
COLUMNS = (*NUMBERS, "direction", "note")


class Result(NamedTuple):
    """A p-value for each sample of a batch, with an estimate and an interval if there is a `test`.

    It is all that a fitted estimator keeps besides its public attributes.
    """

    quantity: Quantity
    hypothesis: Hypothesis
    statistic: Floats
    pvalue: Floats
    df: Floats
    warnings: Notes = ()  # issued by `fit`, and noted in tables
    advice: Notes = ()  # only noted
    test: Test | None = None
    estimate: Estimate | None = None  # for the steps that follow; a fitted estimator drops it
    influence: Floats | None = None  # (sample, cluster)
    leverage: Floats | None = None  # (sample, cluster)
    setting: Setting | None = None  # of a single fit, for its report
    details: Mapping[str, Any] = {}  # what its estimand keeps besides

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        test: Test,
        hypothesis: Hypothesis,
        advice: Notes = (),
        estimate: Estimate | None = None,
    ) -> "Result":
        """Apply a test to the null value."""
        statistic = test.statistic(hypothesis.null_value)
        return cls(
            quantity,
            hypothesis,
            statistic,
            pvalue(statistic, test.df, test.alternative),
            test.df,
            test.warnings,
            advice,
            test,
            estimate,
            influence=None if estimate is None else estimate.influence,
            leverage=None if estimate is None else estimate.leverage,
        )

    def with_advice(self, advice: Notes) -> "Result":
        """Add notes after those that it has."""
        return self._replace(advice=self.advice + advice) if advice else self

    def notes(self) -> Notes:
        """Return the warnings and the advice together."""
        return self.warnings + self.advice

    def intervals(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the samples' intervals, by default at the level of the fit."""
        if self.test is None:
            return ConfidenceInterval(*np.full((2, len(self.pvalue)), np.nan))
        if confidence_level is None:
            confidence_level = self.hypothesis.confidence_level
        return self.test.interval(confidence_level)

    def interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the interval of a single fit."""
        low, high = self.intervals(confidence_level)
        return ConfidenceInterval(low.item(), high.item())

    def numbers(self) -> Floats:
        """Return an array with a row for each of `NUMBERS`, and a column for each sample."""
        found: dict[str, Any] = {"df": self.df, "statistic": self.statistic, "pvalue": self.pvalue}
        if self.test is not None:
            found["effect"] = self.test.value
            found["std_error"] = np.sqrt(self.test.variance)
            found["ci_low"], found["ci_high"] = self.intervals()
            found["null_value"] = self.hypothesis.null_value
        numbers = np.empty((len(NUMBERS), len(self.pvalue)))
        for row, name in zip(numbers, NUMBERS, strict=True):
            row[:] = found.get(name, np.nan)
        return numbers

    def row(self) -> dict[str, Any]:
        """Return a single fit under the names of `COLUMNS`."""
        numbers = dict(zip(NUMBERS, self.numbers()[:, 0].tolist(), strict=True))
        return numbers | {"direction": self.quantity.direction(), "note": single_text(self.notes())}

    def finding(self, row: Mapping[str, Any], scale: ReportedScale = "probability") -> Finding:
        """Prepare one of its rows for a report, which the user asks for on this scale."""
        return Finding(
            self.quantity,
            effect=float(row["effect"]),
            low=float(row["ci_low"]),
            high=float(row["ci_high"]),
            statistic=float(row["statistic"]),
            df=float(row["df"]),
            pvalue=float(row["pvalue"]),
            null_value=float(row["null_value"]),
            alternative=self.hypothesis.alternative,
            level=self.hypothesis.confidence_level,
            note=row["note"],
            form="" if self.test is None else self.test.form,
            details=self.details,
            scale_asked=scale,
        )

    def report(self, style: Style, scale: ReportedScale = "probability") -> str:
        """Write a single fit in sentences: what was found, the counts, and any caution."""
        assert self.setting is not None
        finding = self.finding(self.row(), scale)
        write = write_plain if style == "plain" else write_paper
        return joined(
            write(finding, self.setting),
            count_sentences(self.setting, style),
            cautions([("", finding.note)]),
        )


def moderated_result(quantity: Quantity, estimate: Estimate, hypothesis: Hypothesis) -> Result:
    """Test a moderated effect that is a part of some other result, such as one stratum's."""
    test = moderated_test(estimate, hypothesis.alternative)
    return Result.of(quantity, test, hypothesis, moderated_advice(estimate), estimate)


def with_smallest_pvalue(result: Result, ranking: Ranking, how: Comparison) -> Result:
    """Add to a moderated effect the notes on the smallest p-value that its design allows."""
    assert result.estimate is not None
    notes = smallest_pvalue_advice(result.estimate, result.pvalue, result.hypothesis, ranking, how)
    return result.with_advice(notes)


def empty_row(note: str) -> dict[str, Any]:
    """Return the row of a method that gave no result."""
    return {**dict.fromkeys(NUMBERS, math.nan), "direction": "", "note": note}


def rescale_row(row: Mapping[str, Any], quantity: Quantity, scale: ReportedScale) -> dict[str, Any]:
    """Convert the row of a probability. Its standard error follows by the delta method."""
    converted = dict(row)
    if scale == "probability":
        return converted
    for name in ("effect", "ci_low", "ci_high", "null_value"):
        converted[name] = rescale(row[name], scale)
    slope = 2 if scale == "cliffs_delta" else (1 + converted["effect"]) ** 2
    converted["std_error"] = slope * row["std_error"]
    converted["direction"] = quantity._replace(reported_scale=scale).direction()
    return converted
