"""Datta and Satten's and Dutta and Datta's rank-sum tests, and what tests of this kind share.

Such a test has a score whose mean is zero if the distributions are equal. It gives a p-value, but
no effect or interval. See "Tests of equal distributions" in docs/methods.md.
"""

import math
from typing import Any, ClassVar, NamedTuple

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

_RANK_TOLERANCE = 1e-9  # a singular value below this share of the largest counts as zero
_LEAST_FOR_NORMAL = 30  # clusters; with fewer, Dutta and Datta's test gets a note


# The words

ORDER_TEST = "A test based on the order of the data compared"
_UNEQUAL_SPREADS = "Unequal spreads alone can also give a small p-value."


def paper_test(
    finding: Finding, setting: Setting, test: str, statistic: str, sought: str = ""
) -> str:
    """Write the sentence of a test without an estimate. A one-sided test says what it `sought`."""
    outcome = "no p-value"
    if not math.isnan(finding.pvalue):
        evidence = stated_pvalue(finding)
        if finding.alternative in SIDES:
            evidence = f"one-sided {evidence} for {sought}"
        n_permutations = finding.details.get("n_permutations")
        if n_permutations:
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
    sentences = [paper_test(finding, setting, test, z_text(finding), sought)]
    if not math.isnan(finding.pvalue):
        sentences.append(f"Z is positive when {second} tends to be larger.")
    return joined(*sentences, "The test does not say how large any difference is.")


def _plain_two_groups(finding: Finding, setting: Setting) -> str:
    first, second = plain_groups(finding.quantity)
    lean = ""
    if finding.alternative in SIDES:
        side = SIDES[finding.alternative]
        verdict = one_sided_verdict(finding, f"{second} tends to lie {side} {first}")
    else:
        verdict = two_sided_verdict(finding, "no difference")
        if finding.rejected:
            higher = second if finding.statistic > 0 else first
            lean = f"The values lean higher in {higher}."
    return joined(
        f"{ORDER_TEST} {_the_values(setting)} between {first} and {second}.",
        verdict.sentence,
        lean,
        _UNEQUAL_SPREADS if finding.rejected else verdict.caveat,
        "The test does not say how large any difference is.",
        plain_how(setting),
    )


def _paper_several_groups(finding: Finding, setting: Setting) -> str:
    groups = _list_or_count(finding.quantity.spelled_groups())
    test = f"rank-sum test of equal distributions in {groups}"
    statistic = f"χ² = {finding.statistic:.2f} on {finding.df:g} degrees of freedom"
    return joined(
        paper_test(finding, setting, test, statistic),
        "The test does not say which groups differ, or by how much.",
    )


def _plain_several_groups(finding: Finding, setting: Setting) -> str:
    groups = _list_or_count(short_groups(finding.quantity))
    verdict = two_sided_verdict(finding, "no difference")
    return joined(
        f"{ORDER_TEST} {_the_values(setting)} among {groups}.",
        verdict.sentence,
        _UNEQUAL_SPREADS if finding.rejected else verdict.caveat,
        "The test does not say which groups differ, or by how much.",
        plain_how(setting),
    )


def _the_values(setting: Setting) -> str:
    name = plain_name(setting.outcome_name)
    return f"the values of {name}" if name else "the values"


def _list_or_count(groups: list[str]) -> str:
    return listed(groups) if len(groups) <= MOST_LISTED else f"{len(groups):,} groups"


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


# The estimands


class _DattaSatten(Estimand):
    """The rank-sum test in which every cluster counts equally, for two or more groups."""

    words = RANK_SCORE
    several_groups = True

    def __init__(self, alternative: Alternative) -> None:
        super().__init__()
        self.alternative = alternative

    def check_layout(self, layout: Layout) -> None:
        require_few_for_pooling(layout)
        super().check_layout(layout)
        self._check_alternative(len(layout.groups))

    def _check_alternative(self, n_groups: int) -> None:
        if n_groups > 2 and self.alternative != "two-sided":
            raise NotApplicableError(
                f"With {n_groups} groups `alternative` must be 'two-sided'; received "
                f"{self.alternative!r}. For one-sided comparisons, use PairwiseEffects."
            )

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        quantity = self.quantity(batch)
        n_groups = len(ranking.labels)
        self._check_alternative(n_groups)  # a simulation's samples have had no `check_layout`
        scores, terms = _datta_satten_scores(ranking)
        if n_groups == 2:
            variance = (terms[1] ** 2).sum(axis=-1)
            result = z_test(scores[1], variance, quantity, hypothesis)
            return with_cautions(result, ranking, recommended())
        result = _chi_square_test(scores, terms, quantity._replace(words=ANY_GROUP), hypothesis)
        misspelt_labels = everywhere(ranking.n_samples, batch.layout.group_warning())
        result = result._replace(warnings=result.warnings + misspelt_labels)
        return with_cautions(result, ranking, "Use PairwiseEffects().")

    def method(self, result: Result) -> Method:
        return DATTA_SATTEN


class _DuttaDatta(Estimand):
    """The rank-sum test in which a cluster's weight is split evenly between its groups."""

    words = RANK_SCORE

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        effect = weighted_effect(ranking, self.weighting, "between")
        variance = _dutta_datta_variance(ranking, effect)
        effective = effect.effective_clusters
        df = np.full(1, np.inf)
        test = published_test(effect.value, variance, df, effective, hypothesis.alternative)

        remedy = recommended("balanced")
        n_clusters = np.broadcast_to((ranking.cluster_sizes > 0).sum(axis=-1), effect.value.shape)
        events = expected_events(ranking, self.weighting, effective)
        advice = first_of(
            _normal_reference_advice(n_clusters, remedy),
            thin_data_advice(effect.value, effective, events, remedy),
        )
        # The published test has no interval, so the result keeps only the statistic.
        result = Result.of(self.quantity(batch), test, hypothesis._replace(null_value=0.5), advice)
        return result._replace(test=None, df=df)

    def method(self, result: Result) -> Method:
        return DUTTA_DATTA


# The scores and their variances


class ClusterRanks(NamedTuple):
    """Sums over a group's rows in a cluster, divided by its size: (group, sample, cluster)."""

    shares: Floats  # of 1, which gives the group's share of the cluster
    # Of the row's expected rank, if one row is drawn from every other cluster: 1 + Σ_{j≠i} F_j(x).
    ranks: Floats
    pooled: Floats  # of the distribution function of all rows, F(x)


def cluster_ranks(ranking: Ranking) -> ClusterRanks:
    """Compute the sums from which Datta and Satten's rank-sum and signed-rank tests are made."""
    weights = ranking.once(row_weights, "cluster")
    per_row = weights.per_row  # one over the cluster's size
    ranks = ranking.sizes + placement_sums(ranking, "cluster", None)
    for group in range(len(ranks)):  # leave out the row's own cluster
        ranks[group] -= ranking.placement_sums_within(group) * per_row[group]
    n_rows = ranking.cluster_sizes.sum(axis=-1, keepdims=True)
    pooled = placement_sums(ranking, "observation", None) / n_rows
    return ClusterRanks(weights.per_cell, ranks * per_row, pooled * per_row)


def _datta_satten_scores(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the centred rank sums (group, sample), and their terms (group, sample, cluster).

    These are S_k and R_kl in docs/methods.md. The terms' squares sum to a score's variance.
    """
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1, keepdims=True)  # of clusters
    shares, ranks, pooled = cluster_ranks(ranking)
    total_shares = shares.sum(axis=-1, keepdims=True)
    scores = (ranks - (n + 1) * shares / 2).sum(axis=-1)
    terms = present * (
        (n - 1) * pooled
        - (total_shares - shares) * pooled.sum(axis=0)
        - (n * shares - total_shares) / 2
    )
    scale = n * shares + total_shares
    return snap_residuals(scores, n[:, 0], axis=0), snap_residuals(terms, scale, axis=(0, 2))


def _dutta_datta_variance(ranking: Ranking, effect: Effect) -> Floats:
    """Compute the effect's variance (sample) from the clusters' influences about ½."""
    present = ranking.cluster_sizes > 0
    n = present.sum(axis=-1)  # of clusters
    terms = effect.influence + (effect.value - 0.5)[:, np.newaxis] * effect.leverage
    mean_term = terms.sum(axis=-1) / n
    deviations = present * (terms - mean_term[:, np.newaxis])
    squares = snap_residuals(deviations, effect.leverage) ** 2
    return np.asarray(squares.sum(axis=-1) * (n / (n - 1)) ** 2)


# From scores to p-values


def z_test(score: Floats, variance: Floats, quantity: Quantity, hypothesis: Hypothesis) -> Result:
    """Refer a score (sample), whose mean under the null is zero, to the normal distribution.

    Without a variance, the statistic is 0 if the score is, and otherwise NaN.
    """
    no_variance = variance == 0
    std_error = np.sqrt(np.where(no_variance, 1.0, variance))
    statistic = np.where(no_variance & (score != 0), np.nan, score / std_error)
    df = np.full(1, np.inf)
    pvalues = pvalue(statistic, df, hypothesis.alternative)
    return Result(quantity, hypothesis, statistic, pvalues, df, noted(no_variance, NO_VARIANCE))


def _chi_square_test(
    scores: Floats, terms: Floats, quantity: Quantity, hypothesis: Hypothesis
) -> Result:
    """Test scores (group, sample) that sum to zero, given their terms (group, sample, cluster).

    Their covariance matrix is singular. Its generalised inverse, from the singular values of the
    terms, treats every label alike, which leaving one group out would not.
    """
    df = len(scores) - 1
    directions, singular_values, _ = np.linalg.svd(terms.transpose(1, 0, 2), full_matrices=False)
    nonzero = singular_values > _RANK_TOLERANCE * singular_values[:, :1]  # (sample, direction)
    nonzero[:, df:] = False
    rank = nonzero.sum(axis=1)
    projections = (scores.T[:, :, np.newaxis] * directions).sum(axis=1)
    standardised = projections / np.where(nonzero, singular_values, np.inf)
    statistic = (standardised**2).sum(axis=1)
    statistic[(rank == 0) & scores.any(axis=0)] = np.nan

    warnings = noted(rank == 0, NO_VARIANCE) + noted(
        (rank > 0) & (rank < df),
        "The clusters vary in only {rank} of the {df} contrasts between the groups, so the test "
        "has little power against the others.",
        rank=rank,
        df=df,
    )
    pvalues = special.chdtrc(df, statistic)
    return Result(quantity, hypothesis, statistic, pvalues, np.full(1, float(df)), warnings)


# The cautions


def with_cautions(result: Result, ranking: Ranking, remedy: str) -> Result:
    """Add a warning if the groups do not overlap, and advice if the data are thin."""
    separated = noted(
        _are_separated(ranking),
        "The groups are fully separated: the p-value reflects only the layout of the clusters.",
    )
    effective = effective_clusters(ranking, "cluster")
    events = expected_events(ranking, "cluster", effective)
    # A score takes its variance under the null, so a strong effect does it no harm.
    no_effect = np.full(ranking.n_samples, 0.5)
    thin_data = thin_data_advice(no_effect, effective, events, remedy)
    return result._replace(
        warnings=first_of(result.warnings, separated), advice=thin_data + result.advice
    )


def _are_separated(ranking: Ranking) -> Mask:
    """Whether no two groups overlap: (sample)."""
    n_groups, n_samples, n_parts = ranking.shape
    # The matrix lists the value codes cell by cell, so those of one group and sample are adjacent.
    value_codes = ranking.by_cell.indices
    firsts = ranking.by_cell.indptr[:-1:n_parts]
    lowest = np.minimum.reduceat(value_codes, firsts).reshape(n_groups, n_samples)
    highest = np.maximum.reduceat(value_codes, firsts).reshape(n_groups, n_samples)
    ends_before_next = np.sort(highest, axis=0)[:-1] < np.sort(lowest, axis=0)[1:]
    return np.asarray(ends_before_next.all(axis=0))


def _normal_reference_advice(n_clusters: Floats, remedy: str) -> Notes:
    """Caution against a test's normal reference when clusters are few."""
    text = "With only {n} clusters this test tends to reject too often. {remedy}"
    return noted(n_clusters < _LEAST_FOR_NORMAL, text, n=n_clusters, remedy=remedy)


# The public classes


class _RankTest(Estimator):
    # The parameters that both tests take.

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
