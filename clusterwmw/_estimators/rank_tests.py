"""Tests of equal distributions in clustered groups: no effect, no interval."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterwmw._data.checks import require_few_for_pooling
from clusterwmw._data.layout import Layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._inference.advice import normal_reference_advice, recommended, thin_data_advice
from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._inference.scores import chi_square_test, z_test
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.datta_satten import rank_sum_scores
from clusterwmw._statistics.dutta_datta import dutta_datta
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.thinness import effective_clusters, expected_events, separated
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Alternative, Floats, NanPolicy
from clusterwmw._wording.notes import everywhere, first_of, noted


class _RankTest(GroupEstimator):
    def __init__(
        self,
        *,
        reference: Any = None,
        alternative: Alternative = "two-sided",
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.reference = reference
        self.alternative = alternative
        self.nan_policy = nan_policy


def with_cautions(result: Result, ranking: Ranking, unit: Unit, remedy: str) -> Result:
    """Add a warning if the groups do not overlap, and advice if the data are thin."""
    apart = noted(
        separated(ranking),
        "The groups are fully separated: the p-value reflects only the layout of the clusters.",
    )
    # A score takes its variance under the null, so a strong effect does it no harm.
    null, effective = np.full(ranking.n_samples, 0.5), effective_clusters(ranking, unit)
    thin = thin_data_advice(null, effective, expected_events(ranking, unit, effective), remedy)
    return replace(result, warnings=first_of(result.warnings, apart), advice=thin + result.advice)


class DattaSattenTest(_RankTest):
    """Datta and Satten's rank-sum test for two or more groups in clusters.

    It gives a p-value, but no effect or interval. Every cluster counts equally, however many rows
    it has. The null hypothesis is that the distributions are equal, so unequal spreads alone can
    make it reject.

    Parameters
    ----------
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that group 2 tends to be larger.
        Three or more groups allow only "two-sided".
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    statistic_ : float
        For two groups Z, positive when group 2 tends to be larger. For more, a chi-square value.
    pvalue_ : float
        The p-value.
    df_ : float
        ``inf`` for two groups; otherwise the number of groups less one.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, clusters of each kind, and cluster sizes.

    See Also
    --------
    RelativeEffect : For two groups, with an effect and an interval.
    PairwiseEffects : For three or more groups, to see which of them differ.
    DuttaDattaTest : The published test for when a cluster's mix of the groups is related to its
        values.

    References
    ----------
    Datta, S. and Satten, G. A. (2005). Rank-sum tests for clustered data. Journal of the American
    Statistical Association 100, 908-915.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> test = cw.DattaSattenTest().fit(pups.weight, pups.treatment, pups.litter)
    >>> round(test.statistic_, 2), test.df_, round(test.pvalue_, 2)
    (3.09, 2.0, 0.21)
    """

    def _traits(self) -> Traits:
        return Traits(several_groups=True)

    def _method(self) -> dict[str, Any]:
        return {"method": "datta_satten"}

    def _check_layout(self, layout: Layout) -> None:
        require_few_for_pooling(layout)
        super()._check_layout(layout)
        self._check_sides(len(layout.groups))

    def _check_sides(self, n_groups: int) -> None:
        if n_groups > 2 and self.alternative != "two-sided":
            raise NotApplicableError(
                f"With {n_groups} groups `alternative` must be 'two-sided'; received "
                f"{self.alternative!r}. For one-sided comparisons, use PairwiseEffects."
            )

    def _estimate(self, ranking: Ranking, layout: Layout) -> tuple[Floats, Floats]:
        self._check_sides(len(ranking.labels))
        return rank_sum_scores(ranking)

    def _infer(self, estimate: tuple[Floats, Floats], ranking: Ranking, layout: Layout) -> Result:
        scores, terms = estimate
        if len(scores) == 2:
            variance, estimand = (terms[1] ** 2).sum(axis=-1), estimand_of(ranking, "rank score")
            result = z_test(scores[1], variance, estimand, self.alternative)
            return with_cautions(result, ranking, "cluster", recommended())
        result = chi_square_test(scores, terms, estimand_of(ranking, "any group"))
        misspelt = everywhere(ranking.n_samples, layout.group_warning())
        result = replace(result, warnings=result.warnings + misspelt)
        return with_cautions(result, ranking, "cluster", "Use PairwiseEffects().")


class DuttaDattaTest(_RankTest):
    """Dutta and Datta's rank-sum test for two groups that share clusters.

    It is meant for data in which a group's number of rows in a cluster is related to the values.
    Every cluster counts equally, and so do the two groups within a cluster, however its rows divide
    between them. It gives a p-value, but no effect or interval. The published test needs both
    groups in every cluster; here a cluster with one group gives it all of its weight.

    Parameters
    ----------
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that group 2 tends to be larger.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    statistic_, pvalue_ : float
        Z, positive when group 2 tends to be larger, and its p-value.
    df_, groups_, design_
        As in `DattaSattenTest`.

    See Also
    --------
    RelativeEffect : With ``weighting="balanced"``, a similar comparison with an effect and an
        interval.
    DattaSattenTest : The published test in which the rows of a cluster count equally, whatever
        their group.

    References
    ----------
    Dutta, S. and Datta, S. (2016). A rank-sum test for clustered data when the number of subjects
    in a group within a cluster is informative. Biometrics 72, 432-440.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups().query("litter != 12")
    >>> round(cw.DuttaDattaTest().fit(pups.weight, pups.sex, pups.litter).statistic_, 2)
    6.6
    """

    def _traits(self) -> Traits:
        return Traits("split cluster")

    def _method(self) -> dict[str, Any]:
        return {"method": "dutta_datta"}

    def _estimate(self, ranking: Ranking, layout: Layout) -> tuple[Effect, Floats]:
        return dutta_datta(ranking)

    def _infer(self, estimate: tuple[Effect, Floats], ranking: Ranking, layout: Layout) -> Result:
        (effect, variance), df = estimate, np.full(1, np.inf)
        pivot = effect_pivot(effect.value, variance, df, effect.effective_clusters)
        statistic, remedy = pivot.statistic(0.5), recommended("balanced")
        n_clusters = np.broadcast_to((ranking.cluster_sizes > 0).sum(axis=-1), statistic.shape)
        events = expected_events(ranking, self._traits().unit, effect.effective_clusters)
        thin = thin_data_advice(effect.value, effect.effective_clusters, events, remedy)
        advice = first_of(normal_reference_advice(n_clusters, remedy), thin)
        test = statistic, pvalue(statistic, df, self.alternative), df
        return Result(estimand_of(ranking, "rank score"), *test, pivot.warnings, advice)
