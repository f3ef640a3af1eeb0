"""Rosner, Glynn and Lee's rank-sum tests of 2003 and 2006, and their signed-rank statistic."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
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
from clusterwmw._inference.notes import noted
from clusterwmw._inference.rounding import ratio, snap_residuals
from clusterwmw._inference.weights import place, placement_sums
from clusterwmw._progress import Progress
from clusterwmw._published.rank_sum_tests import RANK_SCORE, with_cautions, z_test
from clusterwmw._published.resampling import CHUNK_DRAWS
from clusterwmw._ranking.build import restrict, stratify
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import describe_groups
from clusterwmw._reports.findings import Setting
from clusterwmw._reports.words import Method
from clusterwmw._typing import Alternative, Data, Floats, Integers, Mask, NanPolicy, Seed


class Blocks(NamedTuple):
    """The clusters whose block (one size, one stratum) holds both groups. No other counts."""

    block: Integers
    in_group2: Mask
    deviations: Floats  # a cluster's rank sum less the mean of its block


def block_rank_sums(ranking: Ranking, strata: Integers) -> Blocks:
    """Centre each cluster's sum of pooled midranks within its block."""
    block = _block_codes(ranking, strata)
    in_group2 = ranking.sizes[1, 0] > 0
    # A midrank is a placement plus ½, and the halves cancel among clusters of one size.
    sums = placement_sums(ranking, "observation", None).sum(axis=0)[0]
    n_in_block, n_second = np.bincount(block), np.bincount(block, in_group2)
    deviations = sums - (np.bincount(block, sums) / n_in_block)[block]
    used = ((n_second > 0) & (n_second < n_in_block))[block]
    return Blocks(block[used], in_group2[used], snap_residuals(deviations[used], sums[used]))


def in_compared_blocks(strata: Integers, ranking: Ranking) -> Mask:
    """Mark the clusters whose block holds another cluster, and both groups."""
    block = _block_codes(ranking, strata)
    first, second = (np.bincount(block, rows) > 0 for rows in ranking.sizes[:, 0])
    return np.asarray((first & second & (np.bincount(block) > 1))[block])


def _block_codes(ranking: Ranking, strata: Integers) -> Integers:
    size_codes, distinct = pd.factorize(ranking.cluster_sizes[0])
    return np.asarray(pd.factorize(strata * len(distinct) + size_codes)[0])


def score_and_variance(blocks: Blocks) -> tuple[float, float]:
    """Return group 2's centred rank sum, and its variance over permutations within blocks."""
    n, second = np.bincount(blocks.block), np.bincount(blocks.block, blocks.in_group2)
    factor = second * (n - second) / np.maximum(n * (n - 1.0), 1)
    variance = np.sum(factor[blocks.block] * blocks.deviations**2)
    return float(blocks.deviations[blocks.in_group2].sum()), float(variance)


def permuted_scores(
    blocks: Blocks, n_permutations: int, seed: int, progress: bool | None
) -> Iterator[Floats]:
    """Yield, chunk by chunk, the score after shuffling the groups within each block."""
    order = np.argsort(blocks.block, kind="stable")
    block, in_group2, deviations = (
        blocks.block[order],
        blocks.in_group2[order],
        blocks.deviations[order],
    )
    rng, step = np.random.default_rng(seed), max(1, CHUNK_DRAWS // len(block))
    reporter = Progress("permutations", n_permutations, "shuffles", progress)
    for done in range(0, n_permutations, step):
        # Random fractions added to the block numbers shuffle each block and keep it in place.
        keys = block + rng.random((min(step, n_permutations - done), len(block))) / 2
        yield deviations[np.argsort(keys, axis=1)[:, in_group2]].sum(axis=1)
        reporter.advance(len(keys))


_TIE_TOLERANCE = 1e-9


def permutation_pvalue(
    score: float, scale: float, permuted: Iterable[Floats], alternative: Alternative
) -> float:
    """Count the permutations at least as extreme. The data are one of them, so it is never zero."""
    orient: Any = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    threshold = orient(score) - _TIE_TOLERANCE * scale  # equal sums may round differently
    extreme = total = 1
    for scores in permuted:
        extreme += int(np.sum(orient(scores) >= threshold))
        total += len(scores)
    return extreme / total


def mixed_rank_sum(ranking: Ranking) -> tuple[float, float, int]:
    """Return a single block's score, its variance, and the number of clusters that count."""
    distinct, strata = np.unique(ranking.cluster_sizes[0], return_inverse=True)
    if len(distinct) > 1:
        return _several_sizes(stratify(ranking, strata), distinct)
    m, ranks = distinct[0], place(ranking, "observation", None).centred
    sums, squares = ranking.cell_sums(ranks)[:, 0], ranking.cell_sums(ranks**2)[:, 0]
    totals = sums.sum(axis=0)
    inside = snap_residuals(squares.sum(axis=0) - totals**2 / m, squares.sum(axis=0) / 1000)
    variance = _permutation_variance(ranking, distinct, np.mean(totals**2), inside.mean() / (m - 1))
    return float(sums[1].sum()), variance.item(), len(totals)


def weighted_signed_ranks(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the score and its variance, from absolute values grouped by sign, less the zeros."""
    if not ranking.sizes[[0, 2]].any():
        return np.zeros(1), np.zeros(1)
    signed = restrict(ranking, (0, 2))
    sizes = signed.cluster_sizes[0]
    midranks = place(signed, "observation", None).centred + (sizes.sum() + 1) / 2
    sums = np.diff(signed.cell_sums(midranks)[:, 0], axis=0)[0]
    rho = _anova_correlation(sums, signed.cell_sums(midranks**2).sum(), sizes)
    if len(sizes) < 3:
        raise NotApplicableError(
            f"Too few clusters: found {len(sizes)} with a difference that is not zero, but this "
            "method needs at least 3."
        )
    rho = min(1.0, rho * (1 + (1 - rho**2) / (len(sizes) - 2.5)))
    terms = sums / (1 + (sizes - 1) * rho)
    return terms.sum(keepdims=True), (terms**2).sum(keepdims=True)


def _several_sizes(ranking: Ranking, m: Floats) -> tuple[float, float, int]:
    """Pool the effects of the strata of each cluster size `m`, by their precision."""
    parts, sizes = ranking.parts, ranking.sizes[:, 0]
    if (n := len(parts)) < 5:
        raise NotApplicableError(
            f"Too few clusters: found {n}, but with groups mixed inside clusters of several sizes "
            "this test needs at least 5."
        )
    (rows1, rows2), (mass, ranks) = parts.by_stratum(sizes), place(ranking, "observation", None)
    rows = rows1 + rows2
    scores = special.ndtri(0.5 + ranks / ranking.at_values(rows[np.newaxis] + 1))
    rho = _anova_correlation(
        ranking.cell_sums(scores).sum(axis=0)[0], mass @ scores**2, sizes.sum(0)
    )
    rho = 6 / np.pi * np.arcsin(rho * (1 + (1 - rho**2) / (2 * (n - 4))) / 2)
    spread = ranking.segment_sums(mass * ranks**2)[0] / rows
    inside = spread * (1 - rho) * (1 - rho > 1e-12)
    variances = _permutation_variance(ranking, m, m * spread * (1 + (m - 1) * rho), inside)
    usable = (rows > m) & (rows1 * rows2 > 0)
    precisions = ratio((rows1 * rows2) ** 2, variances) * usable
    leads = ratio(parts.by_stratum(ranking.cell_sums(ranks)[1, 0]), rows1 * rows2)
    return float(precisions @ leads), float(precisions.sum()), int((rows / m)[usable].sum())


def _permutation_variance(ranking: Ranking, m: Floats, between: Floats, within: Floats) -> Floats:
    """Return Q(B, W) for each stratum, whose clusters all have size `m`."""
    parts, (first, second) = ranking.parts, ranking.sizes[:, 0]
    b = parts.by_stratum(np.ones(len(parts)))
    deviations = second - parts.from_strata(parts.by_stratum(second) / b)
    mix = ratio(parts.by_stratum(deviations**2), b - 1)
    return np.asarray(b * mix * between / m**2 + within * parts.by_stratum(first * second) / m)


def _anova_correlation(sums: Floats, total_square: float, sizes: Floats) -> float:
    """Estimate the correlation inside clusters from their sums, cut at 0."""
    n, rows = len(sizes), sizes.sum()
    if n < 2 or rows == n:
        return 0.0
    between = (sizes * (sums / sizes - sums.sum() / rows) ** 2).sum() / (n - 1)
    within = max(total_square - (sums**2 / sizes).sum(), 0) / (rows - n)
    typical = (rows - sizes @ sizes / rows) / (n - 1)
    return max(float(ratio(between - within, between + (typical - 1) * within)), 0.0)


_NO_BLOCK = (
    "RosnerGlynnLeeTest compares clusters of the same size and stratum, but no such block holds "
    "both groups. RelativeEffect, ICSRelativeEffect and DattaSattenTest apply to such data."
)


class _RankSum(NamedTuple):
    score: float
    variance: float
    n_used: int  # clusters
    blocks: Blocks | None  # None if a cluster holds both groups


def rank_sum_method(year: int) -> Method:
    """Name the test of 2003 or that of 2006 for a report."""
    return Method(
        "comparing rows among clusters of the same size",
        "Comparisons are made only among clusters with equally many observations.",
        f"Rosner-Glynn-Lee ({year})",
    )


class _RosnerGlynnLee(Estimand):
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
        score, variance, n_used, blocks = batch.once(self._rank_sum)
        result = z_test(np.array([score]), np.array([variance]), self.quantity(batch), hypothesis)
        if blocks is not None and self.n_permutations is not None:
            (seed,) = batch.seeds_or(self.random_state)
            permuted = permuted_scores(blocks, int(self.n_permutations), seed, self.progress)
            pvalue = permutation_pvalue(
                score, math.sqrt(variance), permuted, hypothesis.alternative
            )
            result = replace(result, pvalue=np.array([pvalue]))
        reason = "the other group has none of their size and stratum"
        if blocks is None:
            reason = "too few others have their size"
        n_clusters = batch.layout.n_clusters
        unused = noted(
            np.array([n_used < n_clusters]),
            "{n} of {total} clusters add nothing: {reason}.",
            n=n_clusters - n_used,
            total=n_clusters,
            reason=reason,
        )
        return with_cautions(result.with_advice(unused), batch.ranking, recommended())

    def _rank_sum(self, batch: Batch) -> _RankSum:
        ranking, layout = batch.ranking, batch.layout
        n_mixed = int(np.count_nonzero(ranking.sizes.all(axis=0)))
        if n_mixed:
            self._check_mixed(layout, n_mixed)
            rank_sum = _RankSum(*mixed_rank_sum(ranking), None)
            if not rank_sum.n_used:
                raise NotApplicableError(_NO_BLOCK)
            return rank_sum
        blocks = block_rank_sums(ranking, layout.cluster_strata())
        if not len(blocks.block):
            raise NotApplicableError(_NO_BLOCK)
        return _RankSum(*score_and_variance(blocks), len(blocks.block), blocks)

    def _check_mixed(self, layout: Layout, n_mixed: int) -> None:
        for name, given in {"strata": layout.strata, "n_permutations": self.n_permutations}.items():
            if given is not None:
                raise NotApplicableError(
                    f"`{name}` applies only if each cluster lies in one group, but {n_mixed} of "
                    f"{layout.n_clusters} hold both groups. Leave it out, or use RelativeEffect."
                )

    def setting(self, result: Result, batch: Batch) -> Setting:
        layout, rank_sum = batch.layout, batch.once(self._rank_sum)
        strata = layout.cluster_strata()
        compared = in_compared_blocks(strata, batch.ranking)
        all_compared = rank_sum.n_used == layout.n_clusters
        return Setting.of(
            layout,
            describe_groups(
                batch.ranking,
                batch.sample,
                "observation",
                compared=None if all_compared else compared,
            ),
            n_compared=rank_sum.n_used,
            outcome_name=batch.sample.name,
            method=rank_sum_method(2006 if rank_sum.blocks is None else 2003),
            n_strata=0 if layout.strata is None else len(np.unique(strata[compared])),
        )

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {"n_permutations": int(self.n_permutations or 0)}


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
