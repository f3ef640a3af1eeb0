"""Within-cluster resampling: the estimators that draw one row from each cluster."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import ProbabilityEstimator, fit_requests
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import expected_events, recommended, thin_data_advice
from clusterwmw._inference.degrees_of_freedom import Variance
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.notes import Notes
from clusterwmw._inference.rounding import snap_effect
from clusterwmw._inference.weighted_effect import ics_effect
from clusterwmw._inference.weights import row_weights
from clusterwmw._progress import Progress
from clusterwmw._published.effects import PublishedEffect
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import BETWEEN_CLUSTERS, Method
from clusterwmw._typing import Alternative, Array, Floats, Integers, Mask, NanPolicy, Seed

CHUNK_DRAWS = 2**16  # random draws held at a time: bounds the memory, and stays in cache


class ResampleSums(NamedTuple):
    """Group sizes, and sums of each group's placements in the other, all (resample)."""

    size1: Floats
    size2: Floats
    wins: Floats  # the Mann-Whitney count U*: the sum of group 2's placements
    squares1: Floats
    squares2: Floats


def resample(
    ranking: Ranking, sample: int, n_resamples: int, rng: np.random.Generator
) -> Iterator[ResampleSums]:
    """Draw resamples of one sample of two groups, and yield their sums chunk by chunk."""
    keys, ends, all_sizes, all_first_rows, shared = ranking.once(_rows_by_cluster)
    held = all_sizes[sample] > 0
    sizes, first_rows = all_sizes[sample, held], all_first_rows[sample, held]
    step = max(1, CHUNK_DRAWS // len(sizes))
    for done in range(0, n_resamples, step):
        uniform = rng.random((min(step, n_resamples - done), len(sizes)))
        uniform *= sizes
        rows = uniform.astype(np.int64)
        rows += first_rows
        drawn = keys.take(rows if ends is None else np.searchsorted(ends, rows, side="right"))
        yield _placement_sums(drawn, bool(shared[sample]))


class _Pool(NamedTuple):
    """The rows by sample and cluster."""

    keys: Array  # (row), or (entry) where counts are large: 2 * level + group
    ends: Integers | None  # (entry): the running total of those large counts
    sizes: Floats  # (sample, cluster)
    first_rows: Integers  # (sample, cluster)
    shared_levels: Mask  # (sample): whether any level holds both groups


def _rows_by_cluster(ranking: Ranking) -> _Pool:
    first, second = ranking.cells_of(0).entries(), ranking.cells_of(1).entries()
    order = np.argsort(np.concatenate((first.parts, second.parts)), kind="stable")
    n_levels = len(ranking.table.values)
    dtype = np.int32 if n_levels < 2**30 else np.int64
    keys = np.concatenate((2 * first.codes.astype(dtype), 2 * second.codes.astype(dtype) + 1))
    counts = np.concatenate((first.mass, second.mass)).astype(np.int64)[order]
    held = np.zeros((2, n_levels), dtype=bool)
    held[0, first.codes] = held[1, second.codes] = True
    shared = np.logical_or.reduceat(held.all(axis=0), ranking.table.starts[:-1])
    sizes = np.broadcast_to(ranking.cluster_sizes, ranking.shape[1:])
    whole = sizes.astype(np.int64)
    first_rows = whole.cumsum().reshape(whole.shape) - whole
    if counts.sum() <= max(4 * len(keys), 2**22):
        return _Pool(np.repeat(keys[order], counts), None, sizes, first_rows, shared)
    return _Pool(keys[order], np.cumsum(counts), sizes, first_rows, shared)


def _placement_sums(keys: Array, shared_levels: bool) -> ResampleSums:
    """Sum over the drawn `keys` (resample, cluster), which are sorted in place."""
    keys.sort(axis=1)
    n = keys.shape[1]
    in_second = keys & 1
    seen2 = np.cumsum(in_second, axis=1, dtype=keys.dtype)
    seen1 = np.arange(1, n + 1, dtype=keys.dtype) - seen2
    size2 = seen2[:, -1].astype(np.float64)
    unit = 1.0
    if shared_levels:
        # Group 1 sorts first in a tie. Adding the count at the tie's other end doubles the
        # mid-placement.
        levels = keys >> 1
        changes = levels[:, 1:] != levels[:, :-1]
        before = np.maximum.accumulate(seen1[:, :-1] * changes, axis=1)
        ends = np.where(changes, seen2[:, :-1], seen2[:, -1:])
        seen2[:, :-1] += np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        seen2[:, -1] *= 2
        seen1[:, 1:] += before
        unit = 0.5
    placed2 = (seen1 * in_second).astype(np.float64)
    placed1 = (seen2 * (1 - in_second)).astype(np.float64)
    return ResampleSums(
        n - size2,
        size2,
        unit * np.einsum("ij->i", placed2),
        unit**2 * np.einsum("ij,ij->i", placed1, placed1),
        unit**2 * np.einsum("ij,ij->i", placed2, placed2),
    )


_SINGLE_ATTEMPTS = 10_000


class Resampled(NamedTuple):
    """An effect and a variance, which can be negative. Arrays are (sample)."""

    effect: Floats
    variance: Floats
    effective_clusters: Floats
    n_dropped: Integers


class _ResampleMoments(NamedTuple):
    """Moments over the usable resamples. The first three are for (p*, U*)."""

    mean: Floats
    spread: Floats  # variance between resamples
    mean_variance: Floats  # mean Brunner-Munzel variance within a resample
    n_dropped: Any


def single_resample(ranking: Ranking, seeds: tuple[int, ...]) -> Resampled:
    """Analyse each sample's first resample that has two rows in each group."""
    _require_four_clusters(ranking)
    drawn, n_dropped = zip(
        *(_first_usable(ranking, *pair) for pair in enumerate(seeds)), strict=True
    )
    sums = ResampleSums(*np.concatenate(drawn, axis=1))
    return Resampled(
        *_test_resamples(sums), np.minimum(sums.size1, sums.size2), np.array(n_dropped)
    )


def hoffman_mean(
    ranking: Ranking, n_resamples: int, seeds: tuple[int, ...], progress: bool | None
) -> Resampled:
    """Average p* over resamples (the paper's Ẑ)."""
    moments = ranking.once(_all_moments, n_resamples, seeds, progress)
    variance = moments.mean_variance[0] - moments.spread[0]
    effective = ics_effect(ranking).effective_clusters
    return Resampled(snap_effect(moments.mean[0]), variance, effective, moments.n_dropped)


def hoffman_ratio(
    ranking: Ranking, n_resamples: int, seeds: tuple[int, ...], progress: bool | None
) -> Resampled:
    """Give p̃ a resampling variance (the paper's Z̃_H)."""
    moments, effect = ranking.once(_all_moments, n_resamples, seeds, progress), ics_effect(ranking)
    variance = (moments.mean_variance[1] - moments.spread[1]) / effect.pair_weight**2
    # If every resample gives the same p*, U* varies with the group sizes alone.
    variance[(moments.mean_variance[1] == 0) & (moments.spread[0] == 0)] = 0.0
    return Resampled(effect.value, variance, effect.effective_clusters, moments.n_dropped)


def _first_usable(ranking: Ranking, sample: int, seed: int) -> tuple[ResampleSums, int]:
    rng = np.random.default_rng(seed)
    for n_dropped in range(_SINGLE_ATTEMPTS):
        sums = next(resample(ranking, sample, 1, rng))
        if _usable(sums)[0]:
            return sums, n_dropped
    raise _too_few_usable(0, _SINGLE_ATTEMPTS)


def _all_moments(
    ranking: Ranking, n_resamples: int, seeds: tuple[int, ...], progress: bool | None
) -> _ResampleMoments:
    _require_four_clusters(ranking)
    samples = [
        _moments(ranking, sample, n_resamples, seed, progress) for sample, seed in enumerate(seeds)
    ]
    return _ResampleMoments(*(np.array(field).T for field in zip(*samples, strict=True)))


def _moments(
    ranking: Ranking, sample: int, n_resamples: int, seed: int, progress: bool | None
) -> _ResampleMoments:
    origin: Floats = np.zeros((2, 1))
    n_used, totals = 0, np.zeros((3, 2))
    reporter = Progress("resampling", n_resamples, "resamples", progress)
    for sums in resample(ranking, sample, n_resamples, np.random.default_rng(seed)):
        reporter.advance(len(sums.wins))
        usable = _usable(sums)
        if not usable.any():
            continue
        if not usable.all():
            sums = ResampleSums(*(column[usable] for column in sums))
        effect, variance = _test_resamples(sums)
        estimates = np.array([effect, sums.wins])
        if not n_used:
            origin = estimates[:, :1]  # deviations from a typical value square without loss
        deviations = estimates - origin
        variances = [variance, variance * (sums.size1 * sums.size2) ** 2]
        totals += np.array([deviations, deviations**2, variances]).sum(axis=2)
        n_used += len(effect)
    if n_used < 2:
        raise _too_few_usable(n_used, n_resamples)
    shift, square, mean_variance = totals / n_used
    spread = (square - shift**2) * n_used / (n_used - 1)
    return _ResampleMoments(origin[:, 0] + shift, spread, mean_variance, n_resamples - n_used)


def _usable(sums: ResampleSums) -> Mask:
    return (sums.size1 >= 2) & (sums.size2 >= 2)


def _test_resamples(sums: ResampleSums) -> tuple[Floats, Floats]:
    pairs = sums.size1 * sums.size2
    scatter1 = sums.size1 * sums.squares1 - (pairs - sums.wins) ** 2
    scatter2 = sums.size2 * sums.squares2 - sums.wins**2
    variance = (scatter1 / (sums.size1 - 1) + scatter2 / (sums.size2 - 1)) / pairs**2
    return sums.wins / pairs, np.maximum(variance, 0)


def _require_four_clusters(ranking: Ranking) -> None:
    if (fewest := (ranking.cluster_sizes > 0).sum(axis=-1).min()) < 4:
        raise NotApplicableError(
            f"Too few clusters to resample: found {fewest}, but two rows in each "
            "group need at least 4. RelativeEffect needs only 3."
        )


def _too_few_usable(n_used: int, n_drawn: int) -> NotApplicableError:
    return NotApplicableError(
        f"Only {n_used} of {n_drawn} resamples had two rows in each group, too few for a "
        "variance. RelativeEffect needs no resampling."
    )


SINGLE_RESAMPLE = Method(
    "comparing one row drawn at random from each cluster",
    "Only one observation was drawn at random from each {cluster}, so another draw can give "
    "another answer.",
    "the method of Brunner and Munzel on a single resample",
)


def hoffman_method(estimate: str, n_used: int) -> Method:
    """Name a form of `HoffmanWCR` for a report."""
    if estimate == "mean":
        name = f"within-cluster resampling, as the mean of {n_used:,} resamples"
    else:
        name = (
            f"the method of Liu and Harrar with a variance from {n_used:,} within-cluster resamples"
        )
    return BETWEEN_CLUSTERS._replace(name=name)


class _Resampling(PublishedEffect):
    """An effect from resamples. See "Within-cluster resampling" in docs/methods.md."""

    def __init__(self, random_state: Seed) -> None:
        super().__init__()
        self.random_state = random_state

    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> Resampled:
        raise NotImplementedError

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        found = self.resample(batch.ranking, batch.seeds_or(self.random_state))
        variance = Variance(found.variance, np.full(1, np.inf))
        result = self.conclude(batch, hypothesis, found.effect, variance, found.effective_clusters)
        return replace(result, details={"n_dropped": found.n_dropped})

    def thin_data(self, ranking: Ranking, effect: Floats, effective_clusters: Floats) -> Notes:
        # A resample has a cluster in a group only as often as it draws that group's rows.
        drawn = ranking.once(row_weights, "cluster").per_stratum[..., 0].min(axis=0)
        effective = np.minimum(effective_clusters, drawn)
        events = expected_events(ranking, "cluster", effective, one_row_each=True)
        return thin_data_advice(effect, effective, events, recommended())

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        return super().attributes(result, batch) | {
            "n_dropped_": result.details["n_dropped"].item()
        }


class _Hoffman(_Resampling):
    def __init__(
        self, form: str, n_resamples: int, random_state: Seed, progress: bool | None
    ) -> None:
        super().__init__(random_state)
        self.form = form
        self.n_resamples = int(n_resamples)
        self.progress = progress

    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> Resampled:
        combine = hoffman_mean if self.form == "mean" else hoffman_ratio
        return combine(ranking, self.n_resamples, seeds, self.progress)

    def method(self, result: Result) -> Method:
        return hoffman_method(self.form, self.n_resamples - result.details["n_dropped"].item())


class _SingleResample(_Resampling):
    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> Resampled:
        return single_resample(ranking, seeds)

    def method(self, result: Result) -> Method:
        return SINGLE_RESAMPLE


class HoffmanWCR(ProbabilityEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests()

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

    def _estimand(self) -> Estimand:
        return _Hoffman(self.estimate, self.n_resamples, self.random_state, self.progress)


class SingleResampleWCR(ProbabilityEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests()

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

    def _estimand(self) -> Estimand:
        return _SingleResample(self.random_state)
