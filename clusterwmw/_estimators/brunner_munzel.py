"""The baseline that ignores clusters."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from clusterwmw._data.checks import require_groups
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, one_of
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import Traits
from clusterwmw._estimators.effect_base import EffectEstimator, Estimate
from clusterwmw._inference.advice import IGNORED_CLUSTERS
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.brunner_munzel import brunner_munzel, fligner_policello
from clusterwmw._typing import Alternative, Approximation, Data, Inference, NanPolicy
from clusterwmw._wording.notes import everywhere


class BrunnerMunzel(EffectEstimator):
    """The Brunner-Munzel test, which treats all rows as independent.

    It is the rank counterpart of Welch's t test. Its effect is the chance that a value from group 2
    exceeds one from group 1, with ties counting half. It accepts and ignores `clusters`, to show
    what ignoring them costs.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed, as in `ICSRelativeEffect`.
    variance_method : {"brunner_munzel", "fligner_policello"}, default="brunner_munzel"
        "fligner_policello" gives the robust rank test of Fligner and Policello (1981), whose
        reference is always the normal.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `groups_` and `design_`.

    See Also
    --------
    RelativeEffect : Use it whenever rows come in clusters.

    References
    ----------
    Brunner, E. and Munzel, U. (2000). The nonparametric Behrens-Fisher problem: asymptotic theory
    and a small-sample approximation. Biometrical Journal 42, 17-25.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> round(cw.BrunnerMunzel().fit(pups.weight, pups.sex).effect_, 3)
    0.612
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "variance_method": one_of("brunner_munzel", "fligner_policello"),
    }

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        inference: Inference = "wald",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
        variance_method: Literal["brunner_munzel", "fligner_policello"] = "brunner_munzel",
    ) -> None:
        self.approximation = approximation
        self.inference = inference
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.variance_method = variance_method

    def fit(
        self,
        values: Data,
        groups: Data,
        clusters: Data = None,
        *,
        counts: Data = None,
        data: Data = None,
    ) -> "BrunnerMunzel":
        """Compare the groups.

        Parameters
        ----------
        values, groups, counts : array-like of shape (n_rows,)
            As in `ICSRelativeEffect.fit`.
        clusters : optional
            Ignored.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.BrunnerMunzel().fit([1, 3, 2, 4], ["a", "a", "b", "b"]).effect_
        0.75
        """
        return self._fit(data, values=values, groups=groups, clusters=clusters, counts=counts)

    def _traits(self) -> Traits:
        return Traits("row", clustered=False)

    def _method(self) -> dict[str, Any]:
        return {"method": self.variance_method}

    def _check_layout(self, layout: Layout) -> None:
        require_groups(layout, several=False)
        if layout.sizes.min() < 2:
            label = layout.groups.tolist()[layout.sizes.argmin()]
            raise NotApplicableError(
                f"Too few rows: found 1 in group {label!r}, but a variance needs at least 2."
            )

    def _estimate(self, ranking: Ranking, layout: Layout) -> Estimate:
        advice = everywhere(ranking.n_samples, IGNORED_CLUSTERS * layout.ignored_clusters)
        smaller = ranking.sizes[..., 0].min(axis=0)
        method = brunner_munzel if self.variance_method == "brunner_munzel" else fligner_policello
        return Estimate(*method(ranking), smaller, advice=advice)
