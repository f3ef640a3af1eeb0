"""Effects and variances from within-cluster resampling."""

from typing import Any, NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._progress import Progress
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import ics_effect
from clusterwmw._statistics.resamples import ResampleSums, resample
from clusterwmw._statistics.rounding import snap_effect
from clusterwmw._typing import Floats, Integers, Mask

_SINGLE_ATTEMPTS = 10_000


class Resampled(NamedTuple):
    """An effect and a variance, which can be negative. Arrays are (sample)."""

    effect: Floats
    variance: Floats
    effective_clusters: Floats
    n_dropped: Integers


class _Moments(NamedTuple):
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
        *_brunner_munzel(sums), np.minimum(sums.size1, sums.size2), np.array(n_dropped)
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
) -> _Moments:
    _require_four_clusters(ranking)
    samples = [
        _moments(ranking, sample, n_resamples, seed, progress) for sample, seed in enumerate(seeds)
    ]
    return _Moments(*(np.array(field).T for field in zip(*samples, strict=True)))


def _moments(
    ranking: Ranking, sample: int, n_resamples: int, seed: int, progress: bool | None
) -> _Moments:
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
        effect, variance = _brunner_munzel(sums)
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
    return _Moments(origin[:, 0] + shift, spread, mean_variance, n_resamples - n_used)


def _usable(sums: ResampleSums) -> Mask:
    return (sums.size1 >= 2) & (sums.size2 >= 2)


def _brunner_munzel(sums: ResampleSums) -> tuple[Floats, Floats]:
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
