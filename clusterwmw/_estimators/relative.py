"""The recommended estimator."""

from typing import Any

from clusterwmw._estimators.effect_base import EffectEstimator, InfluenceMixin
from clusterwmw._inference.advice import moderated_advice
from clusterwmw._inference.pivot import moderated_pivot
from clusterwmw._inference.result import Result
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.moderated import moderated_effect
from clusterwmw._statistics.weights import UNITS, Unit
from clusterwmw._typing import Alternative, NanPolicy, Weighting


class RelativeEffect(InfluenceMixin, EffectEstimator):
    """The Wilcoxon-Mann-Whitney effect for clustered data: the estimator that we recommend.

    Estimates P(X1 < X2) + ½ P(tie) for rows of different clusters. Its moderated test and interval
    hold their level with few clusters, rare events, a heavy cluster or groups that barely overlap.

    Parameters
    ----------
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        Who counts equally: every cluster, every row, or every cluster in each group that it holds.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `influence_`, `leverage_`, `groups_` and `design_`.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 3), [round(end, 3) for end in fit.conf_int()]
    (0.567, [0.457, 0.671])
    """

    def __init__(
        self,
        *,
        weighting: Weighting = "cluster",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.weighting = weighting
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _unit(self) -> Unit:
        return UNITS[self.weighting]

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        fit = ranking.once(moderated_effect, self._unit(), "between")
        pivot = moderated_pivot(fit)
        advice = moderated_advice(pivot, fit.effect.effective_clusters)
        return self._infer(pivot, ranking, advice, _effect_=fit.effect)
