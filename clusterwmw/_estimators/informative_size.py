"""A test of whether cluster size matters to the effect."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import Sample
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._estimators.views import checked_interval
from clusterwmw._inference.advice import thin_data_advice
from clusterwmw._inference.pivot import ConfidenceInterval, difference_pivot
from clusterwmw._inference.result import Result, estimand_of, infer
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.difference import effect_difference
from clusterwmw._statistics.effect import Effect, ics_effect, weighted_effect
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.variance import sum_terms
from clusterwmw._typing import Alternative, NanPolicy
from clusterwmw._wording.notes import first_of, noted

_REMEDY = 'Read the intervals of RelativeEffect() and RelativeEffect(weighting="observation").'


class InformativeSizeTest(GroupEstimator):
    """Test whether counting clusters equally and counting rows equally give different effects.

    The effect is that of `RelativeEffect`: the chance that a value from group 2 exceeds one from
    group 1, with ties counting half. The two ways of counting estimate different things only if
    cluster size is *informative*, which means related to the values.

    This is not a test of that relation. Size can be strongly related to the values and yet leave
    the effect as it is, so a large p-value does not show that size is uninformative. Choose the
    `weighting` of `RelativeEffect` by your question, not by this p-value. `describe` counts every
    cluster equally.

    Parameters
    ----------
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that the effect by cluster exceeds that by row.
    confidence_level : float, default=0.95
        The level of the interval.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    difference_ : float
        `cluster_effect_` minus `observation_effect_`. In `summary` it is the ``effect`` column.
    cluster_effect_, observation_effect_ : float
        The effects by cluster and by row, both over pairs of rows from different clusters.
    variance_, df_, statistic_, pvalue_ : float
        The variance of the difference, and its t test.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, clusters of each kind, and cluster sizes.

    See Also
    --------
    clusterwmw.plot.cluster_sizes : Shows whether size is related to the values.
    RelativeEffect : Either effect with its own interval, chosen by ``weighting``.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> litters = pups.groupby("litter").weight.agg(["size", "mean"])
    >>> round(float(litters["size"].corr(litters["mean"])), 2)  # large litters have lighter pups
    -0.67
    >>> test = cw.InformativeSizeTest().fit("weight", "sex", "litter", data=pups)
    >>> round(test.difference_, 2), round(test.pvalue_, 2)  # yet no clear change in the effect
    (-0.04, 0.38)
    >>> data = cw.datasets.make_informative_clusters(c1=2, c2=6, random_state=0)
    >>> test = cw.InformativeSizeTest().fit(*data)
    >>> test.difference_ > 0, test.pvalue_ < 0.01
    (True, True)
    """

    difference_: float
    cluster_effect_: float
    observation_effect_: float
    variance_: float

    def __init__(
        self,
        *,
        reference: Any = None,
        alternative: Alternative = "two-sided",
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.reference = reference
        self.alternative = alternative
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def conf_int(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the confidence interval for the difference.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> data = cw.datasets.make_informative_clusters(c1=2, c2=6, random_state=0)
        >>> cw.InformativeSizeTest().fit(*data).conf_int().low > 0
        True
        """
        return checked_interval(self._fitted(), confidence_level)

    def _method(self) -> dict[str, Any]:
        return {"method": ""}

    def _estimate(self, ranking: Ranking, layout: Layout) -> tuple[Effect, Effect]:
        return ics_effect(ranking), ranking.once(weighted_effect, "row", "between")

    def _infer(self, estimate: tuple[Effect, Effect], ranking: Ranking, layout: Layout) -> Result:
        by_cluster, by_row = estimate
        difference, terms = effect_difference(by_cluster, by_row)
        pivot = difference_pivot(difference, *sum_terms(ranking, terms**2))
        varies = (by_cluster.influence != 0).any(axis=-1) | (by_row.influence != 0).any(axis=-1)
        warning = "All values are tied or the groups are fully separated: size cannot show."
        pivot = replace(pivot, warnings=first_of(pivot.warnings, noted(~varies, warning)))
        sizes = ranking.cluster_sizes
        equal = ((sizes == 0) | (sizes == sizes.max(axis=-1, keepdims=True))).all(axis=-1)
        effective = np.minimum(by_cluster.effective_clusters, by_row.effective_clusters)
        events = expected_events(ranking, "cluster", effective)
        advice = first_of(
            noted(equal & varies, "All clusters have the same size, so the effects are the same."),
            thin_data_advice(by_row.value, effective, events, _REMEDY),
        )
        estimand = estimand_of(ranking, "size difference")
        return infer(pivot, estimand, self.alternative, 0.0, self.confidence_level, advice)

    def _store(self, estimate: tuple[Effect, Effect], ranking: Ranking, sample: Sample) -> None:
        pivot = self._result_.pivot
        assert pivot is not None
        self.difference_, self.variance_ = pivot.value.item(), pivot.variance.item()
        self.cluster_effect_, self.observation_effect_ = (x.value.item() for x in estimate)
