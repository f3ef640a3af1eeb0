"""The rank-sum tests of Rosner, Glynn and Lee."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import sample_seeds
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._estimators.description import describe_groups
from clusterwmw._estimators.rank_tests import with_cautions
from clusterwmw._inference.advice import recommended
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._inference.scores import permutation_pvalue, z_test
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rosner_glynn_lee import (
    Blocks,
    block_rank_sums,
    in_compared_blocks,
    permuted_scores,
    score_and_variance,
)
from clusterwmw._statistics.rosner_glynn_lee_2006 import mixed_rank_sum
from clusterwmw._typing import Alternative, Data, NanPolicy, Seed
from clusterwmw._wording.notes import noted
from clusterwmw._wording.report import Setting

_NO_BLOCK = (
    "RosnerGlynnLeeTest compares clusters of the same size and stratum, but no such block holds "
    "both groups. RelativeEffect, ICSRelativeEffect and DattaSattenTest apply to such data."
)


class _RankSum(NamedTuple):
    score: float
    variance: float
    n_used: int  # clusters
    blocks: Blocks | None  # None if a cluster holds both groups


class RosnerGlynnLeeTest(GroupEstimator):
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

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"strata": True}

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
        rows = {"values": values, "groups": groups, "clusters": clusters}
        return self._fit(data, **rows, strata=strata, counts=counts)

    def _traits(self) -> Traits:
        return Traits(scope="all", batched=False)

    def _estimate(self, ranking: Ranking, layout: Layout) -> _RankSum:
        if n_mixed := np.count_nonzero(ranking.sizes.all(axis=0)):
            self._check_mixed(layout, int(n_mixed))
            rank_sum = _RankSum(*mixed_rank_sum(ranking), None)
            if rank_sum.n_used:
                return rank_sum
        elif len((blocks := block_rank_sums(ranking, layout.cluster_strata())).block):
            return _RankSum(*score_and_variance(blocks), len(blocks.block), blocks)
        raise NotApplicableError(_NO_BLOCK)

    def _check_mixed(self, layout: Layout, n_mixed: int) -> None:
        for name, given in {"strata": layout.strata, "n_permutations": self.n_permutations}.items():
            if given is not None:
                raise NotApplicableError(
                    f"`{name}` applies only if each cluster lies in one group, but {n_mixed} of "
                    f"{layout.n_clusters} hold both groups. Leave it out, or use RelativeEffect."
                )

    def _infer(self, estimate: _RankSum, ranking: Ranking, layout: Layout) -> Result:
        (score, variance, n_used, blocks), estimand = estimate, estimand_of(ranking, "rank score")
        result = z_test(np.array([score]), np.array([variance]), estimand, self.alternative)
        if blocks is not None and self.n_permutations is not None:
            (seed,), total = sample_seeds(self.random_state, 1), int(self.n_permutations)
            permuted = permuted_scores(blocks, total, seed, self.progress)
            pvalue = permutation_pvalue(score, math.sqrt(variance), permuted, self.alternative)
            result = replace(result, pvalue=np.array([pvalue]))
        unused = noted(
            np.array([n_used < layout.n_clusters]),
            "{n} of {total} clusters add nothing: {reason}.",
            n=layout.n_clusters - n_used,
            total=layout.n_clusters,
            reason="too few others have their size"
            if blocks is None
            else "the other group has none of their size and stratum",
        )
        return with_cautions(replace(result, advice=unused), ranking, "cluster", recommended())

    def _store(self, estimate: _RankSum, ranking: Ranking, sample: Sample) -> None:
        layout, compared = sample.layout, None
        if estimate.n_used < layout.n_clusters:
            compared = partial(in_compared_blocks, layout.cluster_strata())
        self._description_ = describe_groups(ranking, sample, "row", compared=compared)
        self._n_compared_ = estimate.n_used
        self._setting_ = Setting.of(
            layout,
            "",
            sample.name,
            method=f"rosner_glynn_lee {2006 if estimate.blocks is None else 2003}",
            n_draws=int(self.n_permutations or 0),
            alternative=self.alternative,
        )
        if layout.strata is not None:
            strata = layout.cluster_strata()
            n_strata = len(np.unique(strata[in_compared_blocks(strata, ranking)]))
            self._setting_ = self._setting_._replace(
                strata_name=layout.strata.name, n_strata=n_strata
            )
