"""What the estimators of P(X1 < X2) + ½ P(tie) add to a comparison of two groups."""

from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import Sample
from clusterwmw._estimators import views
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.advice import other_scale_advice, recommended, thin_data_advice
from clusterwmw._inference.pivot import Pivot, effect_pivot
from clusterwmw._inference.result import Result, estimand_of, infer
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.outline import Outline, rank_outline
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.variance import Variance
from clusterwmw._statistics.weights import WEIGHTINGS
from clusterwmw._typing import Alternative, Floats, Inference
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import Notes


class Estimate(NamedTuple):
    """An effect for each sample, with its variance."""

    value: Floats
    variance: Variance
    effective_clusters: Floats  # of the smaller group
    by_cluster: Effect | None = None  # for `influence_` and `leverage_`
    advice: Notes = ()


class EffectEstimator(GroupEstimator):
    """A method of the effect. If its `_estimate` returns an `Estimate`, it needs nothing else."""

    alternative: Alternative
    null_value: float
    confidence_level: float
    effect_: float
    variance_: float
    cliffs_delta_: float
    win_odds_: float
    _effect_: Effect
    _outline_: Outline

    conf_int = views.conf_int
    summary = views.summary
    report = views.report

    def _infer(self, estimate: Any, ranking: Ranking, layout: Layout) -> Result:
        """Apply the paper's inference, and say where thin data make it mislead."""
        value, variance, effective, _, advice = estimate
        traits = self._traits()
        df = variance.df if getattr(self, "approximation", "t") == "t" else np.full(1, np.inf)
        form: Inference = getattr(self, "inference", "wald")
        pivot = effect_pivot(value, variance.value, df, effective, form)
        events = expected_events(ranking, traits.unit, effective)
        remedy = recommended(WEIGHTINGS[traits.unit])
        units = "clusters" if traits.clustered else "rows"
        thin = thin_data_advice(value, effective, events, remedy, units=units)
        return infer_probability(self, pivot, estimand_of(ranking), thin + advice)

    def _store(self, estimate: Any, ranking: Ranking, sample: Sample) -> None:
        self._store_effect(ranking)
        if estimate.by_cluster is not None:
            self._effect_ = estimate.by_cluster

    def _store_effect(self, ranking: Ranking) -> None:
        traits = self._traits()
        views.store_probability(self)
        self._outline_ = rank_outline(ranking, traits.unit, traits.pairs)


def infer_probability(estimator: Any, pivot: Pivot, estimand: Estimand, advice: Notes) -> Result:
    """Test an effect under an estimator's `alternative`, `null_value` and `confidence_level`."""
    advice += other_scale_advice("null_value", estimator.null_value, pivot.value)
    settings = estimator.alternative, estimator.null_value, estimator.confidence_level
    return infer(pivot, estimand, *settings, advice)
