"""Tests of equal distributions in clustered groups: no effect, no interval."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.advice import normal_reference_advice, recommended, thin_data_advice
from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.notes import everywhere, joined, noted
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result, effect_direction
from clusterwmw._inference.scores import chi_square_test, z_test
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.demands import require_few_for_pooling
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.datta_satten import rank_sum_scores
from clusterwmw._statistics.dutta_datta import dutta_datta
from clusterwmw._statistics.thinness import effective_clusters, expected_events, separated
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Alternative, NanPolicy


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


def score_direction(ranking: Ranking) -> str:
    """Spell out the sign of Z with the user's labels."""
    return f"statistic > 0 when {effect_direction(ranking)} > ½"


def with_cautions(result: Result, ranking: Ranking, unit: Unit, remedy: str) -> Result:
    """Add a warning if the groups do not overlap, and advice if the data are thin."""
    apart = noted(
        separated(ranking),
        "The groups are fully separated: the p-value reflects only the layout of the clusters.",
    )
    # A score takes its variance under the null, so a strong effect does it no harm.
    null, effective = np.full(ranking.n_blocks, 0.5), effective_clusters(ranking, unit)
    thin = thin_data_advice(null, effective, expected_events(ranking, unit, effective), remedy)
    return replace(
        result, warnings={**apart, **result.warnings}, advice=joined(thin, result.advice)
    )


class DattaSattenTest(_RankTest):
    """Datta and Satten's rank-sum test for two or more groups in clusters.

    Every cluster counts equally. The null hypothesis is that the distributions are equal, so
    unequal spreads alone can make it reject.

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

    _several_groups: ClassVar[bool] = True

    def _takes_groups(self, n_groups: int) -> bool:
        return n_groups == 2 or (n_groups > 2 and self.alternative == "two-sided")

    def _check_layout(self, layout: Layout) -> None:
        require_few_for_pooling(layout)
        super()._check_layout(layout)
        if not self._takes_groups(len(layout.groups)):
            raise NotApplicableError(
                f"With {len(layout.groups)} groups `alternative` must be 'two-sided'; received "
                f"{self.alternative!r}. For one-sided comparisons, use PairwiseEffects."
            )

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        scores, terms = rank_sum_scores(ranking)
        if len(scores) == 2:
            variance = (terms[1] ** 2).sum(axis=-1)
            result = z_test(scores[1], variance, score_direction(ranking), self.alternative)
            return with_cautions(result, ranking, "cluster", recommended())
        labels = ", ".join(map(str, ranking.labels))
        result = chi_square_test(scores, terms, f"any difference among {labels}")
        misspelt = everywhere(ranking.n_blocks, layout.group_warning())
        result = replace(result, warnings=joined(result.warnings, misspelt))
        return with_cautions(result, ranking, "cluster", "Use PairwiseEffects().")


class DuttaDattaTest(_RankTest):
    """Dutta and Datta's rank-sum test, for informative group sizes inside clusters.

    Every cluster counts equally, and so do the two groups within a cluster, however its rows
    divide between them. The published test needs both groups in every cluster; here a cluster
    with one group gives it all of its weight.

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

    def _unit(self) -> Unit:
        return "split cluster"

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        (effect, variance), df = dutta_datta(ranking), np.full(1, np.inf)
        pivot = effect_pivot(effect.value, variance, df, effect.effective_clusters)
        statistic, remedy = pivot.statistic(0.5), recommended("balanced")
        n_clusters = np.broadcast_to((ranking.cluster_sizes > 0).sum(axis=-1), statistic.shape)
        events = expected_events(ranking, self._unit(), effect.effective_clusters)
        advice = {
            **thin_data_advice(effect.value, effect.effective_clusters, events, remedy),
            **normal_reference_advice(n_clusters, remedy),
        }
        p = pvalue(statistic, df, self.alternative)
        return Result(statistic, p, df, score_direction(ranking), pivot.warnings, advice)
