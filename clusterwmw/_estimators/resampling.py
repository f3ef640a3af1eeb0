"""The estimators that draw one row from each cluster."""

import math
from typing import Any, Literal

from clusterwmw._estimators.effect_base import EffectEstimator
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result
from clusterwmw._input.parameters import as_seed
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.resampling import (
    Resampled,
    hoffman_mean,
    hoffman_ratio,
    single_resample,
)
from clusterwmw._typing import Alternative, NanPolicy, Seed


class _ResamplingEstimator(EffectEstimator):
    n_dropped_: int

    def _report(self, resampled: Resampled, layout: Layout) -> Result:
        effect, variance, effective_clusters, n_dropped = resampled
        pivot = effect_pivot(effect, variance, math.inf, effective_clusters)
        return self._infer(pivot, layout, n_dropped_=n_dropped)


class HoffmanWCR(_ResamplingEstimator):
    """The Wilcoxon-Mann-Whitney effect by within-cluster resampling (WCR).

    Draws one row from each cluster, many times, and combines the Brunner-Munzel analyses as
    Hoffman, Sen and Weinberg (2001) do. The variance is a difference and can be negative: then
    the effect stands, the variance, p-value and interval are NaN, and `fit` warns.

    Parameters
    ----------
    estimate : {"mean", "ratio"}, default="mean"
        The mean of the resamples' effects (the paper's Ẑ), or p̃ with a resampling variance
        (its Z̃_H).
    n_resamples : int, default=10_000
        The number of resamples. Memory does not grow with it.
    random_state : int, Generator or RandomState, optional
        Makes the result repeatable.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `groups_` and `design_`. The reference is the normal.
    n_dropped_ : int
        Resamples left out because a group had fewer than two rows.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.HoffmanWCR(random_state=0).fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 2)
    0.57
    """

    def __init__(
        self,
        *,
        estimate: Literal["mean", "ratio"] = "mean",
        n_resamples: int = 10_000,
        random_state: Seed = None,
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.estimate = estimate
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        method = hoffman_mean if self.estimate == "mean" else hoffman_ratio
        return self._report(
            method(ranking, int(self.n_resamples), as_seed(self.random_state)), layout
        )


class SingleResampleWCR(_ResamplingEstimator):
    """The Brunner-Munzel analysis of one random row from each cluster (the paper's Ẑ*).

    It is valid but wasteful, and its answer depends on the draw. It serves as a baseline.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        Makes the result repeatable.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `groups_` and `design_`. The reference is the normal.
    n_dropped_ : int
        Draws discarded before one had two rows in each group.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.SingleResampleWCR(random_state=0).fit(pups.weight, pups.sex, pups.litter)
    >>> fit.n_dropped_, fit.df_
    (0, inf)
    """

    def __init__(
        self,
        *,
        random_state: Seed = None,
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.random_state = random_state
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        return self._report(single_resample(ranking, as_seed(self.random_state)), layout)
