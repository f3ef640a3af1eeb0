"""Cui, Konietschke and Harrar's estimator."""

import math
from typing import Any, ClassVar, Literal

from clusterwmw._estimators.effect_base import EffectEstimator, InfluenceMixin
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.effect import weighted_effect
from clusterwmw._statistics.variance import ckh_variance
from clusterwmw._typing import Alternative, Approximation, Inference, NanPolicy


class CKHEffect(InfluenceMixin, EffectEstimator):
    """The Wilcoxon-Mann-Whitney effect over all pairs of rows, with a clustered variance.

    By default every row counts equally, so large clusters count more. The target is then p0,
    which differs from the p of `ICSRelativeEffect` when cluster size is informative.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The reference distribution.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed.
    weighting : {"observation", "cluster"}, default="observation"
        With "cluster", each cluster counts once in every group that it holds. Use it to compare
        groups that share clusters.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `influence_`, `leverage_`, `groups_` and `design_`.

    References
    ----------
    Cui, Y., Konietschke, F. and Harrar, S. W. (2021). The nonparametric Behrens-Fisher problem
    in partially complete clustered data. Biometrical Journal 63, 148-167.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.CKHEffect(weighting="cluster").fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.pvalue_, 3)
    0.005
    """

    _remedy: ClassVar[str] = 'inference="score"'

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        inference: Inference = "wald",
        weighting: Literal["observation", "cluster"] = "observation",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.approximation = approximation
        self.inference = inference
        self.weighting = weighting
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        unit = "row" if self.weighting == "observation" else "cell"
        effect = ranking.once(weighted_effect, unit, False)
        variance, df = ckh_variance(ranking, effect)
        df = df if self.approximation == "t" else math.inf
        pivot = effect_pivot(effect.value, variance, df, effect.effective_clusters, self.inference)
        return self._infer(pivot, layout, _effect_=effect)
