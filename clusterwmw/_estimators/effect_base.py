"""What the estimators of an effect add to a test: an interval, other scales, influence."""

from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._estimators.base import GroupEstimator, RankEstimator
from clusterwmw._inference.advice import other_scale_advice, recommended, thin_data_advice
from clusterwmw._inference.notes import Notes, joined
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot, effect_pivot
from clusterwmw._inference.result import Result, effect_direction, infer
from clusterwmw._inference.scales import rescale, rescale_row
from clusterwmw._input.parameters import check
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.design import SampleDesign
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.effect import Effect, Pairs
from clusterwmw._statistics.outline import rank_outline
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.variance import Variance
from clusterwmw._statistics.weights import WEIGHTINGS
from clusterwmw._typing import Alternative, Approximation, Floats, Inference, Scale


def checked_interval(result: Result, confidence_level: float | None) -> ConfidenceInterval:
    """Return a result's interval at a level that comes from the user."""
    if confidence_level is not None:
        check(confidence_level=confidence_level)
    return result.interval(confidence_level)


class ProbabilityEstimator(RankEstimator):
    """A method whose effect is a probability."""

    alternative: Alternative
    null_value: float
    confidence_level: float
    effect_: float
    variance_: float
    cliffs_delta_: float
    win_odds_: float

    def conf_int(
        self, confidence_level: float | None = None, *, scale: Scale = "probability"
    ) -> ConfidenceInterval:
        """Return the confidence interval, which is one-sided if the alternative is.

        It excludes `null_value` exactly when the p-value is below 1 − `confidence_level`.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The effect θ itself, 2θ − 1, or θ / (1 − θ).

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> [round(end, 3) for end in fit.conf_int(0.9)]
        [0.475, 0.655]
        """
        check(scale=scale)
        low, high = checked_interval(self._fitted(), confidence_level)
        return ConfidenceInterval(rescale(low, scale), rescale(high, scale))

    def summary(self, *, scale: Scale = "probability") -> pd.DataFrame:
        """Return the result as a table.

        Parameters
        ----------
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The scale of the effect, its standard error, its interval and the null value.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns ``effect``, ``std_error``, ``df``, ``statistic``,
            ``pvalue``, ``ci_low``, ``ci_high``, ``null_value``, ``direction`` (what is measured,
            in the groups' own labels) and ``note`` (any reason for caution).

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.summary().direction.item()
        'P(Female < Male) + ½ P(tie)'
        """
        check(scale=scale)
        return self._table(rescale_row(self._fitted().row(), scale))

    def _infer(self, pivot: Pivot, ranking: Ranking, advice: Notes, **extras: Any) -> Result:
        extras |= {"effect_": pivot.value, "variance_": pivot.variance}
        settings = self.alternative, self.null_value, self.confidence_level
        advice = joined(advice, other_scale_advice("null_value", self.null_value, pivot.value))
        return infer(pivot, self._direction(ranking), *settings, advice=advice, extras=extras)

    def _direction(self, ranking: Ranking) -> str:
        return effect_direction(ranking)

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        attributes = super()._attributes(result, ranking, sample)
        scales: tuple[Scale, Scale] = "cliffs_delta", "win_odds"
        return attributes | {f"{scale}_": rescale(attributes["effect_"], scale) for scale in scales}


class EffectEstimator(ProbabilityEstimator, GroupEstimator):
    """A method that estimates P(X1 < X2) + ½ P(tie) for two groups."""

    def _pairs(self) -> Pairs:
        return "between"

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        outline = rank_outline(ranking, self._unit(), self._pairs())
        return super()._attributes(result, ranking, sample) | {"_outline_": outline}


class PublishedEffect(EffectEstimator):
    """An effect with a published variance, which keeps its numbers and says when they mislead."""

    def _published(
        self,
        ranking: Ranking,
        effect: Floats,
        variance: Variance,
        effective: Floats,
        advice: Notes | None = None,
        **extras: Any,
    ) -> Result:
        approximation: Approximation = getattr(self, "approximation", "normal")
        form: Inference = getattr(self, "inference", "wald")
        df = variance.df if approximation == "t" else np.full(1, np.inf)
        pivot = effect_pivot(effect, variance.value, df, effective, form)
        thin = self._thin_data_advice(ranking, effect, effective)
        return self._infer(pivot, ranking, joined(thin, advice or {}), **extras)

    def _thin_data_advice(self, ranking: Ranking, effect: Floats, effective: Floats) -> Notes:
        events = expected_events(ranking, self._unit(), effective)
        remedy = recommended(WEIGHTINGS[self._unit()])
        units = "clusters" if self._clustered else "rows"
        return thin_data_advice(effect, effective, events, remedy, units=units)


class InfluenceMixin:
    """Label each cluster's influence and leverage, on demand: small fits should stay cheap."""

    design_: SampleDesign
    _effect_: Effect

    @property
    def influence_(self) -> pd.Series:
        """Each cluster's pull on the effect; positive if the effect would be lower without it."""
        return self._by_cluster("influence")

    @property
    def leverage_(self) -> pd.Series:
        """Each cluster's share of the compared pairs. A pair between clusters counts for both."""
        return self._by_cluster("leverage")

    def _by_cluster(self: Any, name: str) -> pd.Series:
        self._fitted()
        index = self.design_.cluster_sizes.index
        return pd.Series(getattr(self._effect_, name)[0], index=index, name=name, copy=True)
