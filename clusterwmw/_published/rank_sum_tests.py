"""Datta and Satten's and Dutta and Datta's tests, and what all tests without an estimate share.

See "Tests of equal distributions" in docs/methods.md.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from clusterwmw._data.checks import require_few_for_pooling
from clusterwmw._data.layout import Layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator, fit_requests
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import (
    effective_clusters,
    expected_events,
    recommended,
    thin_data_advice,
)
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.intervals import NO_VARIANCE, published_test, pvalue
from clusterwmw._inference.notes import Notes, everywhere, first_of, noted
from clusterwmw._inference.rounding import snap_residuals
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.weighted_effect import Effect, weighted_effect
from clusterwmw._inference.weights import placement_sums, row_weights
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.findings import MOST_LISTED, Finding, Setting, joined, listed
from clusterwmw._reports.paper import opening, paper_how
from clusterwmw._reports.plain import plain_groups, plain_how, plain_name, short_groups
from clusterwmw._reports.verdicts import SIDES, one_sided_verdict, stated_pvalue, two_sided_verdict
from clusterwmw._reports.words import EFFECT_FORMULA, Method, Quantity, Words
from clusterwmw._typing import Alternative, Floats, Mask, NanPolicy

_RANK_TOLERANCE = 1e-9


def z_test(score: Floats, variance: Floats, quantity: Quantity, hypothesis: Hypothesis) -> Result:
    """Refer scores, which have mean zero under the null, to the normal distribution."""
    flat, df = variance == 0, np.full(1, np.inf)
    statistic = np.where(flat & (score != 0), np.nan, score / np.sqrt(variance + flat))
    pvalues = pvalue(statistic, df, hypothesis.alternative)
    return Result(quantity, hypothesis, statistic, pvalues, df, noted(flat, NO_VARIANCE))


def chi_square_test(
    scores: Floats, terms: Floats, quantity: Quantity, hypothesis: Hypothesis
) -> Result:
    """Test K scores (first axis) that sum to zero, given their cluster terms.

    Inverting on the span of all K, instead of leaving one out, treats every label alike.
    """
    df = len(scores) - 1
    basis, lengths, _ = np.linalg.svd(terms.transpose(1, 0, 2), full_matrices=False)
    spanned = (lengths > _RANK_TOLERANCE * lengths[:, :1]) & (np.arange(lengths.shape[1]) < df)
    rank = spanned.sum(axis=1)
    along = (scores.T[:, :, np.newaxis] * basis).sum(axis=1)
    statistic = ((along / np.where(spanned, lengths, np.inf)) ** 2).sum(axis=1)
    statistic[(rank == 0) & scores.any(axis=0)] = np.nan
    warnings = noted(rank == 0, NO_VARIANCE) + noted(
        (rank > 0) & (rank < df),
        "The clusters vary in only {rank} of the {df} contrasts between the groups, so the test "
        "has little power against the others.",
        rank=rank,
        df=df,
    )
    p = special.chdtrc(df, statistic)
    return Result(quantity, hypothesis, statistic, p, np.full(1, float(df)), warnings)


def rank_sum_scores(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the centred rank sums S_k (group, sample), and terms R_kl (group, sample, cluster)."""
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1, keepdims=True)
    shares, ranks, pooled = _cluster_means(ranking)
    total_shares = shares.sum(axis=-1, keepdims=True)
    scores = (ranks - (n + 1) * shares / 2).sum(axis=-1)
    terms = present * (
        (n - 1) * pooled
        - (total_shares - shares) * pooled.sum(axis=0)
        - (n * shares - total_shares) / 2
    )
    scale = n * shares + total_shares
    return snap_residuals(scores, n[:, 0], axis=0), snap_residuals(terms, scale, axis=(0, 2))


def signed_rank_score(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return T and its variance (sample), from absolute values grouped by sign: −, 0 and +."""
    n = (ranking.cluster_sizes > 0).sum(axis=-1, keepdims=True)
    shares, ranks, pooled = _cluster_means(ranking)
    terms = shares[2] - shares[0] + (n - 1) * (pooled[2] - pooled[0])
    score = snap_residuals((ranks[2] - ranks[0]).sum(axis=-1, keepdims=True), n)
    return score[:, 0], (snap_residuals(terms, n) ** 2).sum(axis=-1)


def _cluster_means(ranking: Ranking) -> tuple[Floats, Floats, Floats]:
    """Sum 1, 1 + Σ_{j≠i} F_j(x) and F(x), over the cluster's size: (group, sample, cluster)."""
    per_row, shares, _ = ranking.once(row_weights, "cluster")
    ranks = ranking.sizes + placement_sums(ranking, "cluster", None)
    for group, of_group in enumerate(ranks):
        of_group -= ranking.placement_sums_within(group) * per_row[group]
    pooled = placement_sums(ranking, "observation", None) / ranking.cluster_sizes.sum(
        -1, keepdims=True
    )
    return shares, ranks * per_row, pooled * per_row


def dutta_datta(ranking: Ranking) -> tuple[Effect, Floats]:
    """Return the effect with clusters split evenly between groups, and its variance (sample)."""
    effect = weighted_effect(ranking, "split cluster", "between")
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1)
    terms = effect.influence + (effect.value - 0.5)[:, None] * effect.leverage
    deviations = present * (terms - (terms.sum(axis=-1) / n)[:, None])
    squares = snap_residuals(deviations, effect.leverage) ** 2
    return effect, squares.sum(axis=-1) * (n / (n - 1)) ** 2


_LEAST_FOR_NORMAL = 30


def normal_reference_advice(n_clusters: Floats, remedy: str) -> Notes:
    """Caution against a test's normal reference when clusters are few."""
    text = "With only {n} clusters this test tends to reject too often. {remedy}"
    return noted(n_clusters < _LEAST_FOR_NORMAL, text, n=n_clusters, remedy=remedy)


def separated(ranking: Ranking) -> Mask:
    """Whether no two groups overlap: (sample)."""
    n_groups, n_samples, n_parts = ranking.shape
    matrix = ranking.by_cell
    firsts = matrix.indptr[:-1:n_parts]
    lowest, highest = (
        extreme.reduceat(matrix.indices, firsts).reshape(n_groups, n_samples)
        for extreme in (np.minimum, np.maximum)
    )
    return np.asarray((np.sort(highest, axis=0)[:-1] < np.sort(lowest, axis=0)[1:]).all(axis=0))


def paper_test(
    finding: Finding, setting: Setting, test: str, statistic: str, sought: str = ""
) -> str:
    """Write the sentence of a test without an estimate. A one-sided test says what it `sought`."""
    outcome = "no p-value"
    if not math.isnan(finding.pvalue):
        evidence = stated_pvalue(finding)
        if finding.alternative in SIDES:
            evidence = f"one-sided {evidence} for {sought}"
        if n_permutations := finding.details.get("n_permutations"):
            evidence += f", from {n_permutations:,} permutations"
        outcome = f"{statistic} ({evidence})"
    titled = f"the {setting.method.name} {test}"
    return f"{opening(setting, titled)} gave {outcome}{paper_how(setting)}."


def z_text(finding: Finding) -> str:
    """Write a normal statistic."""
    return f"Z = {finding.statistic + 0.0:.2f}"  # adding zero drops the sign of −0


def _paper_two_groups(finding: Finding, setting: Setting) -> str:
    first, second = finding.quantity.spelled_groups()
    test = f"rank-sum test of equal distributions in {first} and {second}"
    sought = f"{second} {SIDES.get(finding.alternative)} {first}"
    return joined(
        paper_test(finding, setting, test, z_text(finding), sought),
        "" if math.isnan(finding.pvalue) else f"Z is positive when {second} tends to be larger.",
        "The test does not say how large any difference is.",
    )


def _plain_two_groups(finding: Finding, setting: Setting) -> str:
    first, second = plain_groups(finding.quantity)
    lean = ""
    if finding.alternative in SIDES:
        side = SIDES[finding.alternative]
        verdict = one_sided_verdict(finding, f"{second} tends to lie {side} {first}")
    else:
        verdict = two_sided_verdict(finding, "no difference")
        if finding.rejected:
            lean = f"The values lean higher in {second if finding.statistic > 0 else first}."
    return joined(
        f"{ORDER_TEST} {_the_values(setting)} between {first} and {second}.",
        verdict.sentence,
        lean,
        _UNEQUAL_SPREADS if finding.rejected else verdict.caveat,
        "The test does not say how large any difference is.",
        plain_how(setting),
    )


def _paper_several_groups(finding: Finding, setting: Setting) -> str:
    test = f"rank-sum test of equal distributions in {_several(finding.quantity.spelled_groups())}"
    statistic = f"χ² = {finding.statistic:.2f} on {finding.df:g} degrees of freedom"
    return joined(
        paper_test(finding, setting, test, statistic),
        "The test does not say which groups differ, or by how much.",
    )


def _plain_several_groups(finding: Finding, setting: Setting) -> str:
    verdict = two_sided_verdict(finding, "no difference")
    return joined(
        f"{ORDER_TEST} {_the_values(setting)} among {_several(short_groups(finding.quantity))}.",
        verdict.sentence,
        _UNEQUAL_SPREADS if finding.rejected else verdict.caveat,
        "The test does not say which groups differ, or by how much.",
        plain_how(setting),
    )


def _the_values(setting: Setting) -> str:
    name = plain_name(setting.outcome_name)
    return f"the values of {name}" if name else "the values"


def _several(groups: list[str]) -> str:
    return listed(groups) if len(groups) <= MOST_LISTED else f"{len(groups):,} groups"


ORDER_TEST = "A test based on the order of the data compared"
_UNEQUAL_SPREADS = "Unequal spreads alone can also give a small p-value."
RANK_SCORE = Words(
    name="rank score",
    formula=f"statistic > 0 when {EFFECT_FORMULA} > ½",
    scale=DIFFERENCE,
    axis_ends=None,
    write_paper=_paper_two_groups,
    write_plain=_plain_two_groups,
)
ANY_GROUP = Words(
    name="any group",
    formula="any difference among {listed}",
    scale=DIFFERENCE,
    write_paper=_paper_several_groups,
    write_plain=_plain_several_groups,
)
DATTA_SATTEN = Method(name="Datta-Satten")
DUTTA_DATTA = Method(name="Dutta-Datta")


def with_cautions(result: Result, ranking: Ranking, remedy: str) -> Result:
    """Add a warning if the groups do not overlap, and advice if the data are thin."""
    apart = noted(
        separated(ranking),
        "The groups are fully separated: the p-value reflects only the layout of the clusters.",
    )
    effective = effective_clusters(ranking, "cluster")
    events = expected_events(ranking, "cluster", effective)
    # A score takes its variance under the null, so a strong effect does it no harm.
    thin = thin_data_advice(np.full(ranking.n_samples, 0.5), effective, events, remedy)
    return replace(result, warnings=first_of(result.warnings, apart), advice=thin + result.advice)


class _DattaSatten(Estimand):
    words = RANK_SCORE
    several_groups = True

    def __init__(self, alternative: Alternative) -> None:
        super().__init__()
        self.alternative = alternative

    def check_layout(self, layout: Layout) -> None:
        require_few_for_pooling(layout)
        super().check_layout(layout)
        self._check_sides(len(layout.groups))

    def _check_sides(self, n_groups: int) -> None:
        if n_groups > 2 and self.alternative != "two-sided":
            raise NotApplicableError(
                f"With {n_groups} groups `alternative` must be 'two-sided'; received "
                f"{self.alternative!r}. For one-sided comparisons, use PairwiseEffects."
            )

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking, quantity = batch.ranking, self.quantity(batch)
        self._check_sides(len(ranking.labels))  # a study's replications have had no `check_layout`
        scores, terms = rank_sum_scores(ranking)
        if len(scores) == 2:
            result = z_test(scores[1], (terms[1] ** 2).sum(axis=-1), quantity, hypothesis)
            return with_cautions(result, ranking, recommended())
        result = chi_square_test(scores, terms, quantity._replace(words=ANY_GROUP), hypothesis)
        misspelt = everywhere(ranking.n_samples, batch.layout.group_warning())
        result = replace(result, warnings=result.warnings + misspelt)
        return with_cautions(result, ranking, "Use PairwiseEffects().")

    def method(self, result: Result) -> Method:
        return DATTA_SATTEN


class _DuttaDatta(Estimand):
    words = RANK_SCORE

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        effect, variance = dutta_datta(ranking)
        effective, df = effect.effective_clusters, np.full(1, np.inf)
        test = published_test(effect.value, variance, df, effective, hypothesis.alternative)

        remedy = recommended("balanced")
        n_clusters = np.broadcast_to((ranking.cluster_sizes > 0).sum(axis=-1), effect.value.shape)
        events = expected_events(ranking, self.weighting, effective)
        advice = first_of(
            normal_reference_advice(n_clusters, remedy),
            thin_data_advice(effect.value, effective, events, remedy),
        )
        # The published test has no interval, so the result keeps only the statistic.
        result = Result.of(self.quantity(batch), test, hypothesis._replace(null_value=0.5), advice)
        return replace(result, test=None, df=df)

    def method(self, result: Result) -> Method:
        return DUTTA_DATTA


class _RankTest(Estimator):
    __metadata_request__fit: ClassVar = fit_requests()

    groups_: tuple[Any, ...]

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

    def _estimand(self) -> Estimand:
        return _DattaSatten(self.alternative)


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

    def _estimand(self) -> Estimand:
        return _DuttaDatta("split cluster")
