"""What the moderated test would see in a population whose values are cut from normal scores.

Each row has a standard normal score, of which a share `correlation` is common to its cluster. A
group's `cuts` divide the scores among bins of values, so lowering them all moves that group up.
Arrays run by group, then by the cluster's common score if they have it, then by bin.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from clusterwmw._inference.moderated_variance import Evidence
from clusterwmw._typing import Floats

_COMMON = np.linspace(-5, 5, 101)
_CHANCES = np.exp(-(_COMMON**2) / 2) / np.exp(-(_COMMON**2) / 2).sum()
MOST_CORRELATION = 0.98  # what that grid resolves


class Sizes(NamedTuple):
    """The sums over a layout that turn covariances of rows into a variance of an effect."""

    weights: Floats  # each group's share of all weight
    rows: Floats  # R_g
    clusters: Floats  # C_g
    shared: float  # Σ U_1l U_2l
    single: float = 0.0  # for pairs inside clusters: Σ h_l² / (m1_l m2_l)


class Population(NamedTuple):
    """The expected `Evidence` of a sample with these sizes, and its slope b."""

    evidence: Evidence
    skew: float


def cuts_of(shares: Floats) -> Floats:
    """Return the cuts that give these shares of the bins."""
    below = shares.cumsum(axis=-1)
    return np.asarray(special.ndtri(below[..., :-1] / below[..., -1:]))


def shares_of(cuts: Floats) -> Floats:
    """Return the shares of the bins."""
    return np.asarray(np.diff(special.ndtr(cuts), prepend=0, append=1))


def placements(shares: Floats) -> Floats:
    """Return the share below each bin, plus half of its own."""
    return np.asarray(shares.cumsum(axis=-1) - shares / 2)


def effect_of(shares: Floats) -> float:
    """Return θ, for the two groups' shares."""
    return float(shares[1] @ placements(shares[0]))


def effect_inside(cuts: Floats, correlation: float) -> float:
    """Return θ for pairs inside clusters."""
    first, second = _in_cluster(cuts, correlation)
    return float(_CHANCES @ (second * placements(first)).sum(axis=-1))


def differences(cuts: Floats, correlation: float) -> Floats:
    """Return the shares of a pair's difference in bins, from the lowest to the highest."""
    first, second = _in_cluster(cuts, abs(correlation))
    table = (first[:: 1 if correlation >= 0 else -1].T * _CHANCES) @ second
    bins = np.arange(len(table))
    gaps = bins - bins[:, np.newaxis] + bins[-1]
    return np.asarray(np.bincount(gaps.ravel(), table.ravel()), np.float64)


def own_variances(shares: Floats) -> Floats:
    """Return the variance of each group's placements in the other."""
    return _moment(shares, placements(shares)[::-1], 2)


def between(cuts: Floats, sizes: Sizes, correlation: float) -> Population:
    """Expect the effect between clusters."""
    shares = shares_of(cuts)
    placed, inside = placements(shares), _in_cluster(cuts, correlation)
    variance = _sum_variance(inside, placed[::-1], sizes)[0]
    scatter, rho = _sum_variance(inside, placed.mean(axis=0), sizes)
    pooled = sizes.weights @ shares
    second, third = (float(_moment(pooled, placements(pooled), power)) for power in (2, 3))
    spread = float(_moment(shares, placed.mean(axis=0), 2).mean())
    inverse_sizes = (1 - rho) * sizes.rows + rho * sizes.clusters
    numbers = effect_of(shares), variance, scatter, spread, second, second * sizes.rows.sum(), rho
    skew = third / second * float(np.diff(inverse_sizes)[0]) if second else 0.0
    return Population(_evidence(False, numbers, sizes), skew)


def at_rate(cuts: Floats, sizes: Sizes, correlation: float, rate: float) -> tuple[float, float]:
    """Return θ and V, if group 2 is group 1 with each cluster's rate of events multiplied.

    A value is taken as the largest of its events, so in a cluster F2 is F1 to the power `rate`.
    """
    first = _in_cluster(cuts, correlation)[0]
    inside = np.array([first, np.diff(first.cumsum(axis=-1).clip(0, 1) ** rate, prepend=0)])
    shares = _CHANCES @ inside
    return effect_of(shares), _sum_variance(inside, placements(shares)[::-1], sizes)[0]


def within(cuts: Floats, sizes: Sizes, correlation: float) -> Population:
    """Expect the effect inside clusters."""
    inside = _in_cluster(cuts, correlation)
    effects = (inside[1] * placements(inside[0])).sum(axis=-1)
    by_row = own_variances(inside) @ _CHANCES
    by_pair = (effects * (1 - effects) - inside.prod(axis=0).sum(axis=-1) / 4) @ _CHANCES
    variance = (
        sizes.shared * _moment(_CHANCES, effects, 2)
        + sizes.rows @ by_row
        + sizes.single * (by_pair - by_row.sum())
    )
    pooled = np.tensordot(sizes.weights, inside, 1)
    second, third = (_moment(pooled, placements(pooled), power) @ _CHANCES for power in (2, 3))
    effect = effects @ _CHANCES
    scatter = variance + sizes.shared * (effect - 0.5) ** 2
    numbers = effect, variance, scatter, second, second, second * sizes.rows.sum(), 0.0
    skew = third / second * float(np.diff(sizes.rows)[0]) if second else 0.0
    return Population(_evidence(True, numbers, sizes), skew)


def paired_effect(gaps: Floats, signs: bool) -> float:
    """Return the sign or the rank effect, for the shares of `differences`."""
    return float(gaps @ _wins(gaps, signs))


def paired(gaps: Floats, sizes: Sizes, correlation: float, signs: bool) -> Population:
    """Expect the sign or the rank effect. The `correlation` is that of a cluster's pairs."""
    inside, effect = _in_cluster(cuts_of(gaps[np.newaxis]), correlation), paired_effect(gaps, signs)
    one = Sizes(sizes.weights[:1], sizes.rows[:1], sizes.clusters[:1], 0.0)
    variance = _sum_variance(inside, _wins(gaps, signs) * (1 if signs else 2), one)[0]
    pooled = (gaps + gaps[::-1]) / 2
    if signs:
        second = (1 - gaps[len(gaps) // 2]) / 16
        scatter, spread, rho = variance + sizes.shared * (effect - 0.5) ** 2, second, 0.0
    else:
        level = placements(pooled)
        second, spread = float(_moment(pooled, level, 2)), float(_moment(gaps, level, 2))
        scatter, rho = _sum_variance(inside, 2 * level, one)
    numbers = effect, variance, scatter, spread, second, second * sizes.rows.sum(), rho
    return Population(_evidence(signs, numbers, sizes), 0.0)


def _wins(gaps: Floats, signs: bool) -> Floats:
    """Score each difference against zero, or against the negative of another."""
    if signs:
        return np.asarray((np.sign(np.arange(len(gaps)) - len(gaps) // 2) + 1) / 2)
    return placements(gaps[::-1])


def _in_cluster(cuts: Floats, correlation: float) -> Floats:
    common = np.sqrt(correlation) * _COMMON[:, np.newaxis]
    return shares_of((cuts[:, np.newaxis] - common) / np.sqrt(1 - correlation))


def _moment(shares: Floats, scores: Floats, power: int) -> Floats:
    centred = scores - (shares * scores).sum(axis=-1, keepdims=True)
    return np.asarray((shares * centred**power).sum(axis=-1))


def _sum_variance(inside: Floats, scores: Floats, sizes: Sizes) -> tuple[float, float]:
    """Return the variance of the last group's mean score less the first's, and the scores' ρ."""
    by_row = _moment(_CHANCES @ inside, scores, 2)
    means = (inside * scores[..., np.newaxis, :]).sum(axis=-1)
    means -= means @ _CHANCES[:, np.newaxis]
    by_cluster, room = means**2 @ _CHANCES, (sizes.clusters - sizes.rows).clip(min=0)
    crossed = 2 * sizes.shared * (means[0] * means[-1]) @ _CHANCES
    several = room @ by_row > 1e-10 * (sizes.rows @ by_row)
    rho = room @ by_cluster / (room @ by_row) if several else 1.0
    return float(sizes.rows @ by_row + room @ by_cluster - crossed), float(rho)


def _evidence(inside: bool, numbers: tuple[float, ...], sizes: Sizes) -> Evidence:
    effect, variance, scatter, spread, second, independent, rho = np.array(numbers)[:, np.newaxis]
    concentration = sizes.clusters[:, np.newaxis]
    return Evidence(
        inside, effect, variance, scatter, spread, second, independent, rho, concentration
    )
