"""Rosner, Glynn and Lee's rank-sum tests, which compare only clusters of the same size.

The test of 2003 is for clusters that each lie in one group. It permutes whole clusters inside
*blocks*, which are the clusters of one size and stratum. The test of 2006 is for clusters that hold
both groups. See "Tests of equal distributions" in docs/methods.md.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._data.layout import Layout, Scope
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator, fit_requests
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import recommended
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.notes import Notes, everywhere
from clusterwmw._inference.rounding import EXTRA_PRECISION, ratio, snap_residuals
from clusterwmw._inference.weights import place, placement_sums
from clusterwmw._progress import Progress
from clusterwmw._published.rank_sum_tests import RANK_SCORE, with_cautions, z_test
from clusterwmw._published.resampling import CHUNK_DRAWS
from clusterwmw._ranking.build import stratify
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import describe_groups
from clusterwmw._reports.findings import Setting
from clusterwmw._reports.words import Method
from clusterwmw._typing import Alternative, Data, Floats, Integers, Mask, NanPolicy, Seed

_TIE_TOLERANCE = 1e-9  # in standard errors: equal rank sums may round differently
_NEARLY_ONE = 1e-12  # a correlation that is this close to 1 is taken to be 1
_NO_BLOCK = (
    "RosnerGlynnLeeTest compares clusters of the same size and stratum, but no such block holds "
    "both groups. RelativeEffect, ICSRelativeEffect and DattaSattenTest apply to such data."
)


def rank_sum_method(year: int) -> Method:
    """Name the test of 2003 or that of 2006 for a report."""
    return Method(
        "comparing rows among clusters of the same size",
        "Comparisons are made only among clusters with equally many observations.",
        f"Rosner-Glynn-Lee ({year})",
    )


class _Blocks(NamedTuple):
    """The clusters whose block holds both groups. No other cluster adds to the test."""

    codes: Integers  # (cluster): its block
    in_group2: Mask  # (cluster)
    deviations: Floats  # (cluster): its rank sum less the mean of its block


class _RankSum(NamedTuple):
    """A score whose mean under the null is zero, and which is positive if group 2 ranks higher."""

    score: float
    variance: float
    n_used: int  # the clusters that add to it
    blocks: _Blocks | None = None  # only for the test of 2003


# The estimand


class _RosnerGlynnLee(Estimand):
    """The test of 2003, or if any cluster holds both groups that of 2006."""

    words = RANK_SCORE
    batched = False

    def __init__(
        self, n_permutations: int | None, random_state: Seed, progress: bool | None
    ) -> None:
        super().__init__()
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.progress = progress

    @property
    def scope(self) -> Scope:
        return "all"  # the strata form blocks, but the ranks are those of the whole sample

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        rank_sum = batch.once(self._rank_sum)
        score = np.array([rank_sum.score])
        variance = np.array([rank_sum.variance])
        result = z_test(score, variance, self.quantity(batch), hypothesis)
        if rank_sum.blocks is not None and self.n_permutations is not None:
            (seed,) = batch.seeds_or(self.random_state)
            permuted = _permuted_scores(
                rank_sum.blocks, int(self.n_permutations), seed, self.progress
            )
            pvalue = _permutation_pvalue(rank_sum, permuted, hypothesis.alternative)
            result = result._replace(pvalue=np.array([pvalue]))
        result = result.with_advice(_unused_clusters_advice(rank_sum, batch.layout.n_clusters))
        return with_cautions(result, batch.ranking, recommended())

    def _rank_sum(self, batch: Batch) -> _RankSum:
        ranking = batch.ranking
        n_mixed = int(np.count_nonzero(ranking.sizes.all(axis=0)))
        if n_mixed:
            self._check_mixed(batch.layout, n_mixed)
            rank_sum = _mixed_rank_sum(ranking)
        else:
            rank_sum = _block_rank_sum(ranking, batch.layout.cluster_strata())
        if not rank_sum.n_used:
            raise NotApplicableError(_NO_BLOCK)
        return rank_sum

    def _check_mixed(self, layout: Layout, n_mixed: int) -> None:
        """Refuse the arguments that the test of 2006 does not take."""
        for name, given in {"strata": layout.strata, "n_permutations": self.n_permutations}.items():
            if given is not None:
                raise NotApplicableError(
                    f"`{name}` applies only if each cluster lies in one group, but {n_mixed} of "
                    f"{layout.n_clusters} hold both groups. Leave it out, or use RelativeEffect."
                )

    def setting(self, result: Result, batch: Batch) -> Setting:
        layout = batch.layout
        rank_sum = batch.once(self._rank_sum)
        strata = layout.cluster_strata()
        compared = _in_compared_blocks(batch.ranking, strata)
        described = None if rank_sum.n_used == layout.n_clusters else compared
        return Setting.of(
            layout,
            describe_groups(batch.ranking, batch.sample, "observation", compared=described),
            n_compared=rank_sum.n_used,
            outcome_name=batch.sample.name,
            method=rank_sum_method(2006 if rank_sum.blocks is None else 2003),
            n_strata=0 if layout.strata is None else len(np.unique(strata[compared])),
        )

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {"n_permutations": int(self.n_permutations or 0)}


def _unused_clusters_advice(rank_sum: _RankSum, n_clusters: int) -> Notes:
    """Say how many clusters add nothing to the test, and why."""
    if rank_sum.n_used >= n_clusters:
        return ()
    if rank_sum.blocks is None:
        reason = "too few others have their size"
    else:
        reason = "the other group has none of their size and stratum"
    text = "{n} of {total} clusters add nothing: {reason}."
    return everywhere(1, text, n=n_clusters - rank_sum.n_used, total=n_clusters, reason=reason)


# The test of 2003: each cluster lies in one group. `strata` is (cluster).


def _block_codes(ranking: Ranking, strata: Integers) -> Integers:
    """Return the number of each cluster's block: (cluster)."""
    size_codes, distinct_sizes = pd.factorize(ranking.cluster_sizes[0])
    codes, _ = pd.factorize(strata * len(distinct_sizes) + size_codes)
    return np.asarray(codes)


def _in_compared_blocks(ranking: Ranking, strata: Integers) -> Mask:
    """Mark the clusters whose block holds another cluster, and both groups: (cluster)."""
    codes = _block_codes(ranking, strata)
    has_group1, has_group2 = (np.bincount(codes, sizes) > 0 for sizes in ranking.sizes[:, 0])
    compared = has_group1 & has_group2 & (np.bincount(codes) > 1)
    return np.asarray(compared[codes])


def _block_rank_sum(ranking: Ranking, strata: Integers) -> _RankSum:
    """Sum group 2's ranks less their blocks' means, with the variance over all permutations."""
    codes = _block_codes(ranking, strata)
    in_group2 = ranking.sizes[1, 0] > 0
    n_clusters = np.bincount(codes)  # (block)
    n_group2 = np.bincount(codes, in_group2)
    used = ((n_group2 > 0) & (n_group2 < n_clusters))[codes]

    # A midrank is a placement plus ½, and the halves cancel among clusters of one size.
    sums = placement_sums(ranking, "observation", None).sum(axis=0)[0]
    deviations = sums - (np.bincount(codes, sums) / n_clusters)[codes]
    blocks = _Blocks(codes[used], in_group2[used], snap_residuals(deviations[used], sums[used]))

    # Group 2's clusters are a sample without replacement from their block.
    sampling = n_group2 * (n_clusters - n_group2) / np.maximum(n_clusters * (n_clusters - 1.0), 1)
    variance = np.sum(sampling[blocks.codes] * blocks.deviations**2)
    score = blocks.deviations[blocks.in_group2].sum()
    return _RankSum(float(score), float(variance), len(blocks.codes), blocks)


def _permuted_scores(
    blocks: _Blocks, n_permutations: int, seed: int, progress: bool | None
) -> Iterator[Floats]:
    """Yield, chunk by chunk, the scores after shuffling the groups within each block."""
    order = np.argsort(blocks.codes, kind="stable")
    codes = blocks.codes[order]
    in_group2 = blocks.in_group2[order]
    deviations = blocks.deviations[order]
    rng = np.random.default_rng(seed)
    chunk_size = max(1, CHUNK_DRAWS // len(codes))
    reporter = Progress("permutations", n_permutations, "shuffles", progress)
    for n_done in range(0, n_permutations, chunk_size):
        n_now = min(chunk_size, n_permutations - n_done)
        # Random fractions added to the block numbers shuffle each block and keep it in place.
        keys = codes + rng.random((n_now, len(codes))) / 2
        yield deviations[np.argsort(keys, axis=1)[:, in_group2]].sum(axis=1)
        reporter.advance(n_now)


def _permutation_pvalue(
    rank_sum: _RankSum, permuted: Iterable[Floats], alternative: Alternative
) -> float:
    """Return the share of permutations that are at least as extreme as the data."""
    extremity: Any = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    threshold = extremity(rank_sum.score) - _TIE_TOLERANCE * math.sqrt(rank_sum.variance)
    n_extreme = n_total = 1  # the data are one permutation, so the p-value is never zero
    for scores in permuted:
        n_extreme += int(np.sum(extremity(scores) >= threshold))
        n_total += len(scores)
    return n_extreme / n_total


# The test of 2006: the groups are mixed inside clusters


def _mixed_rank_sum(ranking: Ranking) -> _RankSum:
    """Sum group 2's centred ranks if all clusters have one size, and otherwise pool the sizes."""
    distinct_sizes, size_codes = np.unique(ranking.cluster_sizes[0], return_inverse=True)
    if len(distinct_sizes) > 1:
        return _pool_sizes(stratify(ranking, size_codes), distinct_sizes)

    size = distinct_sizes[0]
    ranks = place(ranking, "observation", None).centred
    sums_by_group = ranking.cell_sums(ranks)[:, 0]  # (group, cluster)
    sums = sums_by_group.sum(axis=0)
    squares = ranking.cell_sums(ranks**2)[:, 0].sum(axis=0)
    squares_within = snap_residuals(squares - sums**2 / size, squares / EXTRA_PRECISION)
    variance = _permutation_variance(
        ranking, distinct_sizes, between=np.mean(sums**2), within=squares_within.mean() / (size - 1)
    )
    return _RankSum(float(sums_by_group[1].sum()), variance.item(), len(sums))


def _pool_sizes(ranking: Ranking, size: Floats) -> _RankSum:
    """Pool the effects of the cluster sizes by their precision.

    The ranking has a stratum for each size, and `size` is (stratum).
    """
    parts = ranking.parts
    n_clusters = len(parts)
    if n_clusters < 5:
        raise NotApplicableError(
            f"Too few clusters: found {n_clusters}, but with groups mixed inside clusters of "
            "several sizes this test needs at least 5."
        )
    n_group1, n_group2 = parts.by_stratum(ranking.sizes[:, 0])
    n_rows = n_group1 + n_group2
    n_pairs = n_group1 * n_group2
    counts, ranks = place(ranking, "observation", None)  # (value); the ranks are centred

    # All sizes share one correlation inside clusters. It is estimated from the normal scores,
    # corrected for bias, and converted to that of the ranks as for a bivariate normal.
    normal_scores = special.ndtri(0.5 + ranks / ranking.at_values(n_rows[np.newaxis] + 1))
    of_scores = anova_correlation(
        ranking.cell_sums(normal_scores).sum(axis=0)[0],
        counts @ normal_scores**2,
        ranking.sizes[:, 0].sum(axis=0),
    )
    bias_correction = 1 + (1 - of_scores**2) / (2 * (n_clusters - 4))
    correlation = 6 / np.pi * np.arcsin(of_scores * bias_correction / 2)

    rank_variance = ranking.segment_sums(counts * ranks**2)[0] / n_rows
    share_within = 1 - correlation if 1 - correlation > _NEARLY_ONE else 0.0
    variances = _permutation_variance(
        ranking,
        size,
        between=size * rank_variance * (1 + (size - 1) * correlation),
        within=rank_variance * share_within,
    )
    usable = (n_rows > size) & (n_pairs > 0)  # the size has two clusters, and both groups
    precisions = ratio(n_pairs**2, variances) * usable
    effects_less_half = ratio(parts.by_stratum(ranking.cell_sums(ranks)[1, 0]), n_pairs)
    n_used = int((n_rows / size)[usable].sum())
    return _RankSum(float(precisions @ effects_less_half), float(precisions.sum()), n_used)


def _permutation_variance(
    ranking: Ranking, size: Floats, between: Floats, within: Floats
) -> Floats:
    """Return the variance of group 2's rank sum among the clusters of each `size`: (stratum).

    This is Q in docs/methods.md. `between` is the mean square of the clusters' sums of centred
    ranks, and `within` is the mean variance of the ranks inside a cluster.
    """
    parts = ranking.parts
    n_group1, n_group2 = ranking.sizes[:, 0]  # (cluster)
    n_clusters = parts.by_stratum(np.ones(len(parts)))
    deviations = n_group2 - parts.from_strata(parts.by_stratum(n_group2) / n_clusters)
    variance_of_mix = ratio(parts.by_stratum(deviations**2), n_clusters - 1)
    from_between = n_clusters * variance_of_mix * between / size**2
    from_within = within * parts.by_stratum(n_group1 * n_group2) / size
    return np.asarray(from_between + from_within)


def anova_correlation(sums: Floats, sum_of_squares: float, sizes: Floats) -> float:
    """Estimate the intraclass correlation by one-way ANOVA, or return 0 if that is negative.

    `sums` and `sizes` are (cluster), and `sum_of_squares` is over all rows.
    """
    n_clusters = len(sizes)
    n_rows = sizes.sum()
    if n_clusters < 2 or n_rows == n_clusters:
        return 0.0
    # The two mean squares.
    between = (sizes * (sums / sizes - sums.sum() / n_rows) ** 2).sum() / (n_clusters - 1)
    within = max(sum_of_squares - (sums**2 / sizes).sum(), 0) / (n_rows - n_clusters)
    typical_size = (n_rows - sizes @ sizes / n_rows) / (n_clusters - 1)
    return max(float(ratio(between - within, between + (typical_size - 1) * within)), 0.0)


# The public class


class RosnerGlynnLeeTest(Estimator):
    """Rosner, Glynn and Lee's rank-sum test for clustered data.

    It gives a p-value for two groups, but no effect or interval. Clusters are compared only within
    blocks: those of the same size and the same stratum (a subset given to `fit`, such as a centre).
    A block that holds one group adds nothing, and ``note`` in `summary` counts such clusters.
    `describe` leaves them out, and counts the rows of the others equally.

    If each cluster lies in one group, this is their test of 2003. If any holds both, it is that of
    2006, which takes neither strata nor permutations.

    Parameters
    ----------
    n_permutations : int, optional
        If given, the p-value comes from this many shuffles of the groups within blocks instead
        of the normal distribution. Use it with few clusters. It is never zero.
    random_state : int, Generator or RandomState, optional
        Makes the permutations repeatable.
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that group 2 tends to be larger.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.
    progress : bool, optional
        Whether the permutations report progress on standard error. By default, after ten seconds.

    Attributes
    ----------
    statistic_, pvalue_ : float
        Z, positive when group 2 tends to be larger, and its p-value.
    df_, groups_, design_
        As in `DattaSattenTest`.

    See Also
    --------
    RelativeEffect : Compares clusters of all sizes, and gives an effect and an interval.
    DattaSattenTest : A published test that compares clusters of all sizes.

    References
    ----------
    Rosner, B., Glynn, R. J. and Lee, M.-L. T. (2003). Incorporation of clustering effects for the
    Wilcoxon rank sum test: a large-sample approach. Biometrics 59, 1089-1098.

    Rosner, B., Glynn, R. J. and Lee, M.-L. T. (2006). Extension of the rank sum test for clustered
    data: two-group comparisons with group membership defined at the subunit level. Biometrics 62,
    1251-1259.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> data = cw.datasets.make_ignorable_clusters(nc=0, shift=2, random_state=0)
    >>> cw.RosnerGlynnLeeTest(n_permutations=999, random_state=0).fit(*data).pvalue_ < 0.01
    True
    """

    __metadata_request__fit: ClassVar = fit_requests("strata")

    groups_: tuple[Any, ...]

    def __init__(
        self,
        *,
        n_permutations: int | None = None,
        random_state: Seed = None,
        reference: Any = None,
        alternative: Alternative = "two-sided",
        nan_policy: NanPolicy = "raise",
        progress: bool | None = None,
    ) -> None:
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.reference = reference
        self.alternative = alternative
        self.nan_policy = nan_policy
        self.progress = progress

    def fit(
        self,
        values: Data,
        groups: Data,
        clusters: Data,
        *,
        strata: Data = None,
        counts: Data = None,
        data: Data = None,
    ) -> "RosnerGlynnLeeTest":
        """Compare the groups.

        Parameters
        ----------
        values, groups, clusters, counts : array-like
            As in `ICSRelativeEffect.fit`.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Labels within which clusters are compared. A cluster lies in one stratum.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted test.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> data = cw.datasets.make_ignorable_clusters(nc=0, shift=2, random_state=0)
        >>> cw.RosnerGlynnLeeTest().fit(*data, strata=data.clusters % 2).statistic_ > 0
        True
        """
        return self._fit(
            data, values=values, groups=groups, clusters=clusters, strata=strata, counts=counts
        )

    def _estimand(self) -> Estimand:
        return _RosnerGlynnLee(self.n_permutations, self.random_state, self.progress)
