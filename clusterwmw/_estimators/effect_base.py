"""What the estimators of an effect add to a test: an interval, other scales, influence."""

from typing import Any, ClassVar

import pandas as pd

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.advice import ROBUST_SETTING, wald_advice
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot
from clusterwmw._inference.result import Result, effect_direction, infer
from clusterwmw._inference.scales import rescale, rescale_row
from clusterwmw._input.parameters import check
from clusterwmw._sample.design import SampleDesign
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.effect import Effect
from clusterwmw._typing import Alternative, Scale


def checked_interval(result: Result, confidence_level: float | None) -> ConfidenceInterval:
    """Return a result's interval at a level that comes from the user."""
    if confidence_level is not None:
        check(confidence_level=confidence_level)
    return result.interval(confidence_level)


class EffectEstimator(GroupEstimator):
    """A method that estimates P(X1 < X2) + ½ P(tie) for two groups."""

    _remedy: ClassVar[str] = ROBUST_SETTING  # what to use where the Wald form is unreliable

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
            The effect p itself, 2p − 1, or p / (1 − p).

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> [round(end, 3) for end in fit.conf_int(0.9)]
        [0.461, 0.674]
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
        >>> fit = cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.summary().direction.item()
        'P(Female < Male) + ½ P(tie)'
        """
        check(scale=scale)
        return self._table(rescale_row(self._fitted().row(), scale))

    def _infer(self, pivot: Pivot, layout: Layout, advice: str = "", **extras: Any) -> Result:
        direction = effect_direction(*layout.groups.tolist())
        extras |= {
            "effect_": pivot.value,
            "variance_": pivot.variance,
            "cliffs_delta_": rescale(pivot.value, "cliffs_delta"),
            "win_odds_": rescale(pivot.value, "win_odds"),
        }
        advice = f"{wald_advice(pivot, self._remedy)} {advice}".strip()
        settings = self.alternative, self.null_value, self.confidence_level
        return infer(pivot, direction, *settings, advice=advice, extras=extras)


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
        """Each cluster's share of the compared pairs. A pair has two ends, so they sum to 2."""
        return self._by_cluster("leverage")

    def _by_cluster(self: Any, name: str) -> pd.Series:
        self._fitted()
        index = self.design_.cluster_sizes.index
        return pd.Series(getattr(self._effect_, name), index=index, name=name, copy=True)
