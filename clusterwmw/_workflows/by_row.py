"""Run an estimator of ours that takes one sample's rows at a time."""

from typing import Any

from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import Sample
from clusterwmw._inference.result import Result
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._workflows.native import Native


class ByRow(Native):
    """A `Method` for a `RowEstimator`. Columns that share a layout share the work on it."""

    _last: tuple[Layout, Any] | None = None

    def check(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless the layout will do."""
        self._prepared(layout)

    def compute_alone(self, sample: Sample, ranking: Ranking | None = None) -> Result:
        """Estimate and infer."""
        result: Result = self.estimator._analyse(self._prepared(sample.layout), sample)[1]
        return result

    def _prepared(self, layout: Layout) -> Any:
        last = self._last  # another thread may replace it
        if last is None or last[0] is not layout:
            last = self._last = layout, self.estimator._prepare(layout)
        return last[1]
