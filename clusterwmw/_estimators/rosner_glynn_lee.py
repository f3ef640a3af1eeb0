"""The rank-sum test for clusters that each lie in one group."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._estimators.rank_tests import score_direction, with_cautions
from clusterwmw._inference.advice import recommended
from clusterwmw._inference.result import Result
from clusterwmw._inference.scores import permutation_pvalue, z_test
from clusterwmw._input.parameters import block_seeds
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.rosner_glynn_lee import (
    block_rank_sums,
    permuted_scores,
    score_and_variance,
)
from clusterwmw._typing import Alternative, Data, NanPolicy, Seed

_OTHERS = (
    "RelativeEffect, ICSRelativeEffect, DattaSattenTest and DuttaDattaTest apply to such data."
)


class RosnerGlynnLeeTest(GroupEstimator):
    """Rosner, Glynn and Lee's rank-sum test, for clusters that each lie in one group.

    Clusters are compared only within blocks: those of the same size and stratum. A block that
    holds one group adds nothing, and ``note`` in `summary` counts such clusters.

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

    References
    ----------
    Rosner, B., Glynn, R. J. and Lee, M.-L. T. (2003). Incorporation of clustering effects for the
    Wilcoxon rank sum test: a large-sample approach. Biometrics 59, 1089-1098.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> data = cw.datasets.make_ignorable_clusters(nc=0, shift=2, random_state=0)
    >>> cw.RosnerGlynnLeeTest(n_permutations=999, random_state=0).fit(*data).pvalue_ < 0.01
    True
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"strata": True}
    _many_blocks: ClassVar[bool] = False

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
    ) -> "RosnerGlynnLeeTest":
        """Compare the groups.

        Parameters
        ----------
        values, groups, clusters, counts : array-like
            As in `ICSRelativeEffect.fit`.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Labels within which clusters are compared. A cluster lies in one stratum.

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
        self._fit(values, groups, clusters, strata=strata, counts=counts)
        return self

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        if mixed := np.count_nonzero(ranking.sizes.all(axis=0)):
            raise NotApplicableError(
                f"RosnerGlynnLeeTest needs each cluster to lie in one group, but {mixed} of "
                f"{layout.n_clusters} hold both groups. {_OTHERS}"
            )
        blocks = block_rank_sums(ranking, layout.cluster_strata())
        if not len(blocks.block):
            raise NotApplicableError(
                "RosnerGlynnLeeTest compares clusters of the same size and stratum, but no such "
                f"block holds both groups. {_OTHERS}"
            )
        score, variance = score_and_variance(blocks)
        result = z_test(
            np.array([score]), np.array([variance]), score_direction(ranking), self.alternative
        )
        if self.n_permutations is not None:
            (seed,), total = block_seeds(self.random_state, 1), int(self.n_permutations)
            permuted = permuted_scores(blocks, total, seed, self.progress)
            pvalue = permutation_pvalue(score, math.sqrt(variance), permuted, self.alternative)
            result = replace(result, pvalue=np.array([pvalue]))
        if unused := layout.n_clusters - len(blocks.block):
            advice = (
                f"{unused} of {layout.n_clusters} clusters add nothing: the other group has none "
                "of their size and stratum."
            )
            result = replace(result, advice={0: advice})
        return with_cautions(result, ranking, "cluster", recommended())
