"""Within-cluster resampling: the estimators that draw one row from each cluster.

The rows of such a *resample* are independent, so it has a Mann-Whitney count, an effect and a
Brunner-Munzel variance. `SingleResampleWCR` reports those of one resample, and `HoffmanWCR`
combines many. See "Within-cluster resampling" in docs/methods.md.
"""

from collections.abc import Iterator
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

_MOST_ATTEMPTS = 10_000  # to draw a single resample that has two rows in each group
# Rows that have counts are written out one by one, up to the larger of these two limits.
_MOST_WRITTEN_OUT = 2**22
_MOST_WRITTEN_PER_ENTRY = 4


# The words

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


# The estimands


class _Resampled(NamedTuple):
    """What resampling gives for each sample: (sample)."""

    effect: Floats
    variance: Floats  # which can be negative
    effective_clusters: Floats
    n_dropped: Integers  # the resamples that had fewer than two rows in a group


class _Resampling(PublishedEffect):
    """An effect from resamples, with a normal reference."""

    def __init__(self, random_state: Seed) -> None:
        super().__init__()
        self.random_state = random_state

    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> _Resampled:
        """Estimate the effect and its variance. Each sample has its own seed."""
        raise NotImplementedError

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        resampled = self.resample(batch.ranking, batch.seeds_or(self.random_state))
        variance = Variance(resampled.variance, df=np.full(1, np.inf))
        result = self.conclude(
            batch, hypothesis, resampled.effect, variance, resampled.effective_clusters
        )
        return result._replace(details={"n_dropped": resampled.n_dropped})

    def thin_data(self, ranking: Ranking, effect: Floats, effective_clusters: Floats) -> Notes:
        # A resample has a cluster in a group only as often as it draws that group's rows.
        expected_rows = ranking.once(row_weights, "cluster").per_stratum[..., 0].min(axis=0)
        effective = np.minimum(effective_clusters, expected_rows)
        events = expected_events(ranking, "cluster", effective, one_row_each=True)
        return thin_data_advice(effect, effective, events, recommended())

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        n_dropped = result.details["n_dropped"].item()
        return super().attributes(result, batch) | {"n_dropped_": n_dropped}


class _Hoffman(_Resampling):
    """Many resamples. The variance is the mean of those within them, less that between them."""

    def __init__(
        self, form: str, n_resamples: int, random_state: Seed, progress: bool | None
    ) -> None:
        super().__init__(random_state)
        self.form = form
        self.n_resamples = int(n_resamples)
        self.progress = progress

    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> _Resampled:
        moments = ranking.once(_all_moments, self.n_resamples, seeds, self.progress)
        exact = ics_effect(ranking)  # Liu and Harrar's effect, which needs no resampling
        if self.form == "mean":
            effect = snap_effect(moments.mean[_EFFECT])
            variance = moments.within[_EFFECT] - moments.between[_EFFECT]
        else:
            effect = exact.value
            variance = (moments.within[_COUNT] - moments.between[_COUNT]) / exact.pair_weight**2
            # If every resample gives the same effect, its count varies with the group sizes alone.
            variance[(moments.within[_COUNT] == 0) & (moments.between[_EFFECT] == 0)] = 0.0
        return _Resampled(effect, variance, exact.effective_clusters, moments.n_dropped)

    def method(self, result: Result) -> Method:
        return hoffman_method(self.form, self.n_resamples - result.details["n_dropped"].item())


class _SingleResample(_Resampling):
    """The first resample that has two rows in each group."""

    def resample(self, ranking: Ranking, seeds: tuple[int, ...]) -> _Resampled:
        _require_four_clusters(ranking)
        firsts = [_first_usable(ranking, sample, seed) for sample, seed in enumerate(seeds)]
        sums_by_sample, n_dropped = zip(*firsts, strict=True)
        sums = _ResampleSums(*np.concatenate(sums_by_sample, axis=1))
        effect, variance = sums.brunner_munzel()
        rows_of_smaller_group = np.minimum(sums.size1, sums.size2)
        return _Resampled(effect, variance, rows_of_smaller_group, np.array(n_dropped))

    def method(self, result: Result) -> Method:
        return SINGLE_RESAMPLE


# Analysing the resamples. Below, `sample` is a position in the batch.


class _ResampleSums(NamedTuple):
    """The group sizes, and sums of each group's placements among the other: (resample)."""

    size1: Floats
    size2: Floats
    wins: Floats  # the Mann-Whitney count, which is the sum of group 2's placements
    squares1: Floats  # the sum of group 1's squared placements
    squares2: Floats

    def usable(self) -> Mask:
        """Mark the resamples that have the two rows in each group that a variance needs."""
        return (self.size1 >= 2) & (self.size2 >= 2)

    def brunner_munzel(self) -> tuple[Floats, Floats]:
        """Return each resample's effect, and its Brunner-Munzel variance."""
        n_pairs = self.size1 * self.size2
        # A group's size times the sum of its placements' squared deviations from their mean.
        scatter1 = self.size1 * self.squares1 - (n_pairs - self.wins) ** 2
        scatter2 = self.size2 * self.squares2 - self.wins**2
        variance = (scatter1 / (self.size1 - 1) + scatter2 / (self.size2 - 1)) / n_pairs**2
        return self.wins / n_pairs, np.maximum(variance, 0)


class _Moments(NamedTuple):
    """Moments over the usable resamples, of two statistics: the effect, and the Mann-Whitney count.

    The first three are (statistic). For a whole batch, every field gains a last axis (sample).
    """

    mean: Floats
    between: Floats  # the variance between the resamples
    within: Floats  # the mean of their Brunner-Munzel variances
    n_dropped: Any


_EFFECT, _COUNT = 0, 1  # positions in (statistic)


def _all_moments(
    ranking: Ranking, n_resamples: int, seeds: tuple[int, ...], progress: bool | None
) -> _Moments:
    """Resample every sample of a batch. Both forms of `HoffmanWCR` can use the result."""
    _require_four_clusters(ranking)
    by_sample = [
        _moments(ranking, sample, n_resamples, seed, progress) for sample, seed in enumerate(seeds)
    ]
    return _Moments(*(np.array(field).T for field in zip(*by_sample, strict=True)))


def _moments(
    ranking: Ranking, sample: int, n_resamples: int, seed: int, progress: bool | None
) -> _Moments:
    """Resample one sample, keeping only running totals."""
    n_used = 0
    origin: Floats = np.zeros((2, 1))
    totals = np.zeros((3, 2))  # of each statistic's deviations, their squares, and its variances
    reporter = Progress("resampling", n_resamples, "resamples", progress)
    for sums in _draw_resamples(ranking, sample, n_resamples, np.random.default_rng(seed)):
        reporter.advance(len(sums.wins))
        usable = sums.usable()
        if not usable.any():
            continue
        if not usable.all():
            sums = _ResampleSums(*(column[usable] for column in sums))
        effect, variance = sums.brunner_munzel()
        statistics = np.array([effect, sums.wins])  # (statistic, resample)
        variances = [variance, variance * (sums.size1 * sums.size2) ** 2]
        if not n_used:
            origin = statistics[
                :, :1
            ]  # deviations from a typical value lose no digits when squared
        deviations = statistics - origin
        totals += np.array([deviations, deviations**2, variances]).sum(axis=2)
        n_used += len(effect)
    if n_used < 2:
        raise _too_few_usable(n_used, n_resamples)

    mean_deviation, mean_square, within = totals / n_used
    between = (mean_square - mean_deviation**2) * n_used / (n_used - 1)
    return _Moments(origin[:, 0] + mean_deviation, between, within, n_resamples - n_used)


def _first_usable(ranking: Ranking, sample: int, seed: int) -> tuple[_ResampleSums, int]:
    """Draw until a resample is usable. Return it, and the number of those before it."""
    rng = np.random.default_rng(seed)
    for n_dropped in range(_MOST_ATTEMPTS):
        sums = next(_draw_resamples(ranking, sample, 1, rng))
        if sums.usable()[0]:
            return sums, n_dropped
    raise _too_few_usable(0, _MOST_ATTEMPTS)


def _require_four_clusters(ranking: Ranking) -> None:
    fewest = (ranking.cluster_sizes > 0).sum(axis=-1).min()
    if fewest < 4:
        raise NotApplicableError(
            f"Too few clusters to resample: found {fewest}, but two rows in each "
            "group need at least 4. RelativeEffect needs only 3."
        )


def _too_few_usable(n_used: int, n_drawn: int) -> NotApplicableError:
    return NotApplicableError(
        f"Only {n_used} of {n_drawn} resamples had two rows in each group, too few for a "
        "variance. RelativeEffect needs no resampling."
    )


# Drawing the resamples. A row is held as one integer, its *key*: twice its value code, plus 1 in
# group 2. Keys thus sort by value, and in a tie group 1 comes first.


class _RowsByCluster(NamedTuple):
    """The rows of a batch, in the order of their samples and clusters."""

    keys: Array  # (row), or where counts are large (entry), which stands for a run of equal rows
    entry_ends: Integers | None  # (entry): the number of rows up to its end; None for (row)
    sizes: Floats  # (sample, cluster)
    first_rows: Integers  # (sample, cluster)
    groups_tie: Mask  # (sample): whether any value occurs in both groups


def _rows_by_cluster(ranking: Ranking) -> _RowsByCluster:
    first, second = (ranking.cells_of(group).entries() for group in (0, 1))
    order = np.argsort(np.concatenate((first.parts, second.parts)), kind="stable")
    n_values = len(ranking.table.values)
    dtype = np.int32 if 2 * n_values < 2**31 else np.int64  # narrow keys sort more quickly
    keys = np.concatenate((2 * first.codes.astype(dtype), 2 * second.codes.astype(dtype) + 1))
    counts = np.concatenate((first.mass, second.mass)).astype(np.int64)[order]

    occurs = np.zeros((2, n_values), dtype=bool)  # (group, value)
    occurs[0, first.codes] = True
    occurs[1, second.codes] = True
    groups_tie = np.logical_or.reduceat(occurs.all(axis=0), ranking.table.starts[:-1])

    sizes = np.broadcast_to(ranking.cluster_sizes, ranking.shape[1:])
    whole_sizes = sizes.astype(np.int64)
    first_rows = whole_sizes.cumsum().reshape(sizes.shape) - whole_sizes
    if counts.sum() <= max(_MOST_WRITTEN_PER_ENTRY * len(keys), _MOST_WRITTEN_OUT):
        return _RowsByCluster(np.repeat(keys[order], counts), None, sizes, first_rows, groups_tie)
    return _RowsByCluster(keys[order], np.cumsum(counts), sizes, first_rows, groups_tie)


def _draw_resamples(
    ranking: Ranking, sample: int, n_resamples: int, rng: np.random.Generator
) -> Iterator[_ResampleSums]:
    """Draw resamples of one sample, and yield their sums chunk by chunk."""
    rows = ranking.once(_rows_by_cluster)
    present = rows.sizes[sample] > 0
    sizes = rows.sizes[sample, present]
    first_rows = rows.first_rows[sample, present]
    chunk_size = max(1, CHUNK_DRAWS // len(sizes))
    for n_done in range(0, n_resamples, chunk_size):
        n_now = min(chunk_size, n_resamples - n_done)
        uniform = rng.random((n_now, len(sizes)))  # (resample, cluster)
        uniform *= sizes
        drawn = uniform.astype(np.int64)
        drawn += first_rows
        if rows.entry_ends is not None:
            drawn = np.searchsorted(rows.entry_ends, drawn, side="right")
        yield _sum_placements(rows.keys.take(drawn), bool(rows.groups_tie[sample]))


def _sum_placements(keys: Array, groups_tie: bool) -> _ResampleSums:
    """Sum the placements of the drawn `keys` (resample, cluster), which are sorted in place."""
    keys.sort(axis=1)
    n_rows = keys.shape[1]
    in_group2 = keys & 1
    # Without ties, a row's placement is the number of the other group's rows so far.
    so_far2 = np.cumsum(in_group2, axis=1, dtype=keys.dtype)
    so_far1 = np.arange(1, n_rows + 1, dtype=keys.dtype) - so_far2
    size2 = so_far2[:, -1].astype(np.float64)

    scale = 1.0
    if groups_tie:
        # A tie counts half, so twice a placement is the number below plus the number not above.
        # Group 1 sorts first, so its rows have seen the former, and those of group 2 the latter.
        value_codes = keys >> 1
        ends_tie = value_codes[:, 1:] != value_codes[:, :-1]
        below1 = np.maximum.accumulate(so_far1[:, :-1] * ends_tie, axis=1)
        at_ends2 = np.where(ends_tie, so_far2[:, :-1], so_far2[:, -1:])
        so_far2[:, :-1] += np.minimum.accumulate(at_ends2[:, ::-1], axis=1)[:, ::-1]
        so_far2[:, -1] *= 2
        so_far1[:, 1:] += below1
        scale = 0.5

    placements2 = (so_far1 * in_group2).astype(np.float64)
    placements1 = (so_far2 * (1 - in_group2)).astype(np.float64)
    return _ResampleSums(
        size1=n_rows - size2,
        size2=size2,
        wins=scale * np.einsum("ij->i", placements2),
        squares1=scale**2 * np.einsum("ij,ij->i", placements1, placements1),
        squares2=scale**2 * np.einsum("ij,ij->i", placements2, placements2),
    )


# The public classes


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
