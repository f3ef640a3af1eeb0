"""A test of whether cluster size matters to the relative effect.

It compares the effect in which every cluster counts equally with that in which every row does. The
variance of their difference comes from the differences of each cluster's two influences.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import IntervalEstimator, fit_requests
from clusterwmw._estimands.relative_effect import RELATIVE_EFFECT
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import expected_events, thin_data_advice
from clusterwmw._inference.degrees_of_freedom import sum_terms
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.intervals import difference_test
from clusterwmw._inference.notes import Notes, first_of, noted
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.weighted_effect import (
    Effect,
    effect_difference,
    ics_effect,
    weighted_effect,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.findings import COUNTING, Finding, Setting, joined
from clusterwmw._reports.number_format import in_order, percentages
from clusterwmw._reports.paper import opening, paper_counting, paper_name, with_evidence
from clusterwmw._reports.plain import amounts_in_words, how_often, plain_cluster, plain_how
from clusterwmw._reports.verdicts import SIDES, one_sided_verdict, two_sided_verdict
from clusterwmw._reports.words import BETWEEN_CLUSTERS, EFFECT_FORMULA, Words
from clusterwmw._typing import Alternative, Mask, NanPolicy

_REMEDY = 'Read the intervals of RelativeEffect() and RelativeEffect(weighting="observation").'


# The words


def _paper_report(finding: Finding, setting: Setting) -> str:
    """State the effects by cluster and by row, and the test of their difference."""
    by_cluster, by_row = in_order(finding.details["effects"], (0, 0.5, 1), 3)
    rows_equally = setting._replace(counting=COUNTING["observation"])
    return (
        f"{opening(setting, paper_name(finding.quantity))} was {by_cluster} "
        f"{paper_counting(setting)} and {by_row} {paper_counting(rows_equally)}, comparing rows of "
        "different clusters. The first minus the second, which tests whether cluster size is "
        f"informative for the effect, was {with_evidence(finding)}."
    )


def _plain_report(finding: Finding, setting: Setting) -> str:
    """Give the effects by cluster and by row, and say whether they differ."""
    by_cluster, by_row = percentages(finding.details["effects"])
    cluster = plain_cluster(setting)
    conditions = f" if every {cluster} counts equally, and {by_row} if every observation does"
    points = in_order([100 * number for number in finding.numbers], (0,))
    amount, interval = amounts_in_words(finding, points, " percentage points")
    if amount:
        difference = f"The first figure is {amount} than the second{interval}."
    else:
        difference = f"The estimated difference between the two figures is 0{interval}."
    if finding.alternative in SIDES:
        claim = f"the first figure is truly {SIDES[finding.alternative]} the second"
        verdict = one_sided_verdict(finding, claim)
    else:
        verdict = two_sided_verdict(finding, "no difference between the two ways of counting")
    return joined(
        how_often(finding.quantity, setting, by_cluster, conditions),
        difference,
        *verdict,
        "This tests whether the sizes of the clusters matter to the comparison, not whether the "
        "groups differ.",
        plain_how(setting._replace(counting="")),
    )


SIZE_DIFFERENCE = Words(
    name="size difference",
    formula=f"{EFFECT_FORMULA}: by cluster minus by row",
    scale=DIFFERENCE,
    paper=f"the relative effect {EFFECT_FORMULA}",
    plain=RELATIVE_EFFECT.plain,
    method=BETWEEN_CLUSTERS,
    axis_ends=None,
    write_paper=_paper_report,
    write_plain=_plain_report,
)


# The estimand


class _SizeDifference(Estimand):
    """The effect with every cluster counting equally, less that with every row counting equally."""

    words = SIZE_DIFFERENCE

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        by_cluster, by_row = _both_effects(ranking)
        difference, variance_terms = effect_difference(by_cluster, by_row)
        variance, df = sum_terms(ranking, variance_terms**2)
        hypothesis = hypothesis._replace(null_value=0.0)
        test = difference_test(difference, variance, df, hypothesis, largest=1.0)

        varies = (by_cluster.influence != 0).any(axis=-1) | (by_row.influence != 0).any(axis=-1)
        no_variance = noted(
            ~varies, "All values are tied or the groups are fully separated: size cannot show."
        )
        test = replace(test, warnings=first_of(test.warnings, no_variance))
        return Result.of(self.quantity(batch), test, hypothesis, _advice(ranking, varies))

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {"effects": tuple(effect.value.item() for effect in _both_effects(batch.ranking))}

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        attributes = super().attributes(result, batch)
        attributes["difference_"] = attributes.pop("effect_")
        by_cluster, by_row = result.details["effects"]
        return attributes | {"cluster_effect_": by_cluster, "observation_effect_": by_row}


def _both_effects(ranking: Ranking) -> tuple[Effect, Effect]:
    """Estimate the effect between clusters with every cluster, and every row, counting equally."""
    return ics_effect(ranking), ranking.once(weighted_effect, "observation", "between")


def _advice(ranking: Ranking, varies: Mask) -> Notes:
    """Note equal sizes, or else thin data. `varies` (sample) is whether either effect varies."""
    sizes = ranking.cluster_sizes  # 0 for a cluster that a sample lacks
    equal_sizes = ((sizes == 0) | (sizes == sizes.max(axis=-1, keepdims=True))).all(axis=-1)
    by_cluster, by_row = _both_effects(ranking)
    effective_clusters = np.minimum(by_cluster.effective_clusters, by_row.effective_clusters)
    events = expected_events(ranking, "cluster", effective_clusters)
    return first_of(
        noted(
            equal_sizes & varies, "All clusters have the same size, so the effects are the same."
        ),
        thin_data_advice(by_row.value, effective_clusters, events, _REMEDY),
    )


class InformativeSizeTest(IntervalEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests()

    difference_: float
    cluster_effect_: float
    observation_effect_: float
    variance_: float
    groups_: tuple[Any, ...]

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

    def _estimand(self) -> Estimand:
        return _SizeDifference()
