"""Cui, Konietschke and Harrar's estimator."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, one_of, require_row_weights
from clusterwmw._estimators import views
from clusterwmw._estimators.base import Traits
from clusterwmw._estimators.effect_base import EffectEstimator, Estimate
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import weighted_effect
from clusterwmw._statistics.obuchowski import group_influences, obuchowski_variance
from clusterwmw._statistics.variance import Variance, ckh_variance
from clusterwmw._typing import Alternative, Approximation, Inference, NanPolicy, Weighting


class CKHEffect(EffectEstimator):
    """Cui, Konietschke and Harrar's (CKH) effect over all pairs of rows, allowing for clusters.

    The effect is the chance that a value from group 2 exceeds one from group 1, with ties counting
    half. By default every row counts equally, so large clusters count more. If a cluster's size is
    related to its values, this can be another quantity than the one that `ICSRelativeEffect`
    estimates. Unlike that class, it also compares rows of the same cluster.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed, as in `ICSRelativeEffect`.
    weighting : {"observation", "balanced"}, default="observation"
        With "balanced", each cluster counts once in every group that it holds. In this class
        alone, "cluster" is another name for it.
    variance_method : {"ckh", "obuchowski"}, default="ckh"
        "obuchowski" is the variance of Obuchowski (1997) for a clustered AUC. It needs
        ``weighting="observation"``, and its reference is always the normal.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `influence_`, `leverage_`, `groups_` and `design_`.

    See Also
    --------
    RelativeEffect : Prefer it for a new analysis. With ``weighting="observation"`` it also counts
        rows equally, but leaves out the pairs inside a cluster.
    ICSRelativeEffect : The published effect in which every cluster counts equally.

    References
    ----------
    Cui, Y., Konietschke, F. and Harrar, S. W. (2021). The nonparametric Behrens-Fisher problem
    in partially complete clustered data. Biometrical Journal 63, 148-167.

    Obuchowski, N. A. (1997). Nonparametric analysis of clustered ROC curve data. Biometrics 53,
    567-578.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.CKHEffect(weighting="balanced").fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.pvalue_, 3)
    0.005
    """

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "variance_method": one_of("ckh", "obuchowski")}

    influence_ = property(views.influence)
    leverage_ = property(views.leverage)

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        inference: Inference = "wald",
        weighting: Weighting = "observation",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
        variance_method: Literal["ckh", "obuchowski"] = "ckh",
    ) -> None:
        self.approximation = approximation
        self.inference = inference
        self.weighting = weighting
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.variance_method = variance_method

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_row_weights(self.variance_method, self.weighting)

    def _traits(self) -> Traits:
        return Traits("row" if self.weighting == "observation" else "cell")

    def _method(self) -> dict[str, Any]:
        return {"method": self.variance_method}

    def _estimate(self, ranking: Ranking, layout: Layout) -> Estimate:
        effect = ranking.once(weighted_effect, self._traits().unit, "all")
        if self.variance_method == "ckh":
            variance = ckh_variance(ranking, effect)
        else:
            parts = group_influences(ranking, effect)
            variance = Variance(obuchowski_variance(ranking, parts), np.full(1, np.inf))
        return Estimate(effect.value, variance, effect.effective_clusters, effect)
