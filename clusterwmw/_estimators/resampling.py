"""The estimators that draw one row from each cluster."""

from typing import Any, Literal

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import sample_seeds
from clusterwmw._data.sample import Sample
from clusterwmw._estimators.effect_base import EffectEstimator, infer_probability
from clusterwmw._inference.advice import recommended, thin_data_advice
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.resampling import (
    Resampled,
    hoffman_mean,
    hoffman_ratio,
    single_resample,
)
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.weights import row_weights
from clusterwmw._typing import Alternative, NanPolicy, Seed


def _infer_resampled(self: Any, estimate: Resampled, ranking: Ranking, layout: Layout) -> Result:
    effect, variance, effective, _ = estimate
    pivot = effect_pivot(effect, variance, np.full(1, np.inf), effective)
    # A resample has a cluster in a group only as often as it draws that group's rows.
    drawn = ranking.once(row_weights, "cluster").per_stratum[..., 0].min(axis=0)
    effective = np.minimum(effective, drawn)
    events = expected_events(ranking, "cluster", effective, one_row_each=True)
    thin = thin_data_advice(effect, effective, events, recommended())
    return infer_probability(self, pivot, estimand_of(ranking), thin)


def _store_resampled(self: Any, estimate: Resampled, ranking: Ranking, sample: Sample) -> None:
    self._store_effect(ranking)
    self.n_dropped_ = estimate.n_dropped.item()


class HoffmanWCR(EffectEstimator):
    """The Wilcoxon-Mann-Whitney effect by within-cluster resampling (WCR).

    The effect is the chance that a value from group 2 exceeds one from group 1, with ties counting
    half. This method draws one row from each cluster, which makes the rows independent, and
    analyses them with `BrunnerMunzel`. It repeats that many times, and combines the results as
    Hoffman, Sen and Weinberg (2001) do. The variance is a difference and can be negative: then the
    effect stands, the variance, p-value and interval are NaN, and `fit` warns.

    Parameters
    ----------
    estimate : {"mean", "ratio"}, default="mean"
        The mean of the resamples' effects (Ẑ in Liu and Harrar's paper), or the effect of
        `ICSRelativeEffect` with a resampling variance (their Z̃_H).
    n_resamples : int, default=10_000
        The number of resamples. Memory does not grow with it.
    random_state : int, Generator or RandomState, optional
        Makes the result repeatable.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `groups_` and `design_`. The reference is the normal.
    n_dropped_ : int
        Resamples left out because a group had fewer than two rows.

    See Also
    --------
    RelativeEffect : Prefer it for a new analysis. It counts clusters equally without random draws.
    SingleResampleWCR : The analysis of a single draw.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.HoffmanWCR(random_state=0).fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 2)
    0.57
    """

    n_dropped_: int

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
        progress: bool | None = None,
    ) -> None:
        self.estimate = estimate
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.progress = progress

    def _method(self) -> dict[str, Any]:
        n_used = int(self.n_resamples) - self.n_dropped_
        return {"method": f"hoffman {self.estimate}", "n_draws": n_used}

    def _estimate(self, ranking: Ranking, layout: Layout) -> Resampled:
        method = hoffman_mean if self.estimate == "mean" else hoffman_ratio
        seeds = sample_seeds(self.random_state, ranking.n_samples)
        return method(ranking, int(self.n_resamples), seeds, self.progress)

    _infer = _infer_resampled
    _store = _store_resampled


class SingleResampleWCR(EffectEstimator):
    """The Brunner-Munzel test on one random row from each cluster.

    Keeping one row of each cluster makes the rows independent. That is valid but wasteful, and the
    answer depends on the draw. It serves as a baseline, called Ẑ* in Liu and Harrar's paper. WCR
    stands for within-cluster resampling.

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

    See Also
    --------
    RelativeEffect : Prefer it for a new analysis. It uses every row.
    HoffmanWCR : Combines many such draws.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.SingleResampleWCR(random_state=0).fit(pups.weight, pups.sex, pups.litter)
    >>> fit.n_dropped_, fit.df_
    (0, inf)
    """

    n_dropped_: int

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

    def _method(self) -> dict[str, Any]:
        return {"method": "single resample"}

    def _estimate(self, ranking: Ranking, layout: Layout) -> Resampled:
        return single_resample(ranking, sample_seeds(self.random_state, ranking.n_samples))

    _infer = _infer_resampled
    _store = _store_resampled
