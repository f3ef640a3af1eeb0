"""Effects and variances from within-cluster resampling."""

from typing import NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.resamples import ResampleSums, resample
from clusterwmw._statistics.effect import ics_effect
from clusterwmw._statistics.rounding import snap_effect
from clusterwmw._typing import Floats, Mask

_SINGLE_ATTEMPTS = 10_000


class Resampled(NamedTuple):
    """An effect and a variance, which can be negative."""

    effect: float
    variance: float
    effective_clusters: float
    n_dropped: int


class _Moments(NamedTuple):
    """Moments over the usable resamples. Each array is for (p*, U*)."""

    mean: Floats
    spread: Floats  # variance between resamples
    mean_variance: Floats  # mean Brunner-Munzel variance within a resample
    n_dropped: int


def single_resample(ranking: Ranking, seed: int) -> Resampled:
    """Analyse the first resample that has two rows in each group."""
    _require_four_clusters(ranking)
    rng = np.random.default_rng(seed)
    for n_dropped in range(_SINGLE_ATTEMPTS):
        sums = next(resample(ranking, 1, rng))
        if _usable(sums)[0]:
            effect, variance = _brunner_munzel(sums)
            smaller = min(sums.size1[0], sums.size2[0])
            return Resampled(float(effect[0]), float(variance[0]), float(smaller), n_dropped)
    raise _too_few_usable(0, _SINGLE_ATTEMPTS)


def hoffman_mean(ranking: Ranking, n_resamples: int, seed: int) -> Resampled:
    """Average p* over resamples (the paper's Ẑ)."""
    moments = ranking.once(_moments, n_resamples, seed)
    variance = float(moments.mean_variance[0] - moments.spread[0])
    effective = ics_effect(ranking).effective_clusters
    return Resampled(snap_effect(float(moments.mean[0])), variance, effective, moments.n_dropped)


def hoffman_ratio(ranking: Ranking, n_resamples: int, seed: int) -> Resampled:
    """Give p̃ a resampling variance (the paper's Z̃_H)."""
    moments, effect = ranking.once(_moments, n_resamples, seed), ics_effect(ranking)
    variance = float(moments.mean_variance[1] - moments.spread[1]) / effect.pair_weight**2
    if not moments.mean_variance[1] and not moments.spread[0]:
        variance = 0.0  # every resample gives the same p*; U* varies with the group sizes alone
    return Resampled(effect.value, variance, effect.effective_clusters, moments.n_dropped)


def _moments(ranking: Ranking, n_resamples: int, seed: int) -> _Moments:
    _require_four_clusters(ranking)
    n_used, origin, totals = 0, np.zeros((2, 1)), np.zeros((3, 2))
    for sums in resample(ranking, n_resamples, np.random.default_rng(seed)):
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
    if ranking.n_clusters < 4:
        raise NotApplicableError(
            f"Too few clusters to resample: found {ranking.n_clusters}, but two rows in each "
            "group need at least 4. ICSRelativeEffect needs only 3."
        )


def _too_few_usable(n_used: int, n_drawn: int) -> NotApplicableError:
    return NotApplicableError(
        f"Only {n_used} of {n_drawn} resamples had two rows in each group, too few for a "
        "variance. ICSRelativeEffect needs no resampling."
    )
