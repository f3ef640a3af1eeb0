"""Liu and Harrar's estimator."""

from typing import Any, Literal

from clusterwmw._data.layout import Layout
from clusterwmw._estimators import views
from clusterwmw._estimators.effect_base import EffectEstimator, Estimate
from clusterwmw._inference.advice import hajek_advice
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import ics_effect
from clusterwmw._statistics.variance import hajek_variance, leverage_variance
from clusterwmw._typing import Alternative, Approximation, Inference, NanPolicy


class ICSRelativeEffect(EffectEstimator):
    """Liu and Harrar's Wilcoxon-Mann-Whitney effect, with every cluster counting equally.

    Use it to reproduce their paper; for a new analysis, prefer `RelativeEffect`. It estimates
    θ = P(X1 < X2) + ½ P(tie), the chance that a value from group 2 exceeds one from group 1,
    for rows drawn from two different, randomly chosen clusters. The paper calls the estimate p̃. It
    stays right under informative cluster size (ICS): when a cluster's number of rows is related to
    its values.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    variance_method : {"hajek", "leverage"}, default="hajek"
        "hajek" is the paper's. "leverage" corrects for each cluster's leverage, the share of the
        compared pairs that it takes part in. It is symmetric in the groups, and stays right when a
        cluster's mix of the groups is related to its values.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed. "wald", the paper's, is the estimate plus or minus a
        multiple of its standard error. "logit" does the same on the log-odds scale, and "score"
        takes the variance at the null value. All three can fail with few clusters or rare events.
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that group 2 tends to be larger.
    null_value : float, default=0.5
        The effect under the null hypothesis.
    confidence_level : float, default=0.95
        The level of the interval.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    effect_ : float
        The estimate. Above ½, group 2 tends to be larger.
    variance_ : float
        Its estimated variance.
    df_ : float
        Degrees of freedom; ``inf`` under a normal reference.
    statistic_, pvalue_ : float
        The test of `null_value`.
    cliffs_delta_, win_odds_ : float
        The effect as Cliff's delta, 2θ − 1, and as the win odds, θ / (1 − θ).
    influence_, leverage_ : pandas.Series
        By cluster label: its pull on the effect, positive if the effect would be lower without it,
        and its leverage.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, clusters of each kind, and cluster sizes, as in `RelativeEffect`.

    See Also
    --------
    RelativeEffect : The same estimate, with a test that also holds with few clusters or rare
        events.
    CKHEffect : The published effect in which every row counts equally.
    compare : Runs all the methods of the paper side by side.

    References
    ----------
    Liu, C. and Harrar, S. W. Wilcoxon-Mann-Whitney effects for clustered data: informative
    cluster size.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 3), round(fit.pvalue_, 2)
    (0.567, 0.27)
    """

    influence_ = property(views.influence)
    leverage_ = property(views.leverage)

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        variance_method: Literal["hajek", "leverage"] = "hajek",
        inference: Inference = "wald",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.approximation = approximation
        self.variance_method = variance_method
        self.inference = inference
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _method(self) -> dict[str, Any]:
        return {"method": self.variance_method}

    def _estimate(self, ranking: Ranking, layout: Layout) -> Estimate:
        effect = ics_effect(ranking)
        if self.variance_method == "hajek":
            variance = ranking.once(hajek_variance)
            advice = hajek_advice(variance.value, (effect.adjusted_influence() ** 2).sum(axis=-1))
        else:
            variance, advice = leverage_variance(ranking, effect), ()
        return Estimate(effect.value, variance, effect.effective_clusters, effect, advice)
