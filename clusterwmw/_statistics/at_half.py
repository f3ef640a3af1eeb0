"""φ, the variance that an effect would have at ½. docs/methods.md has the formulas."""

from typing import NamedTuple

import numpy as np

from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.unseen import ROUNDING
from clusterwmw._typing import Floats

SEPARATION = 0.15  # puts separated single rows just above the exact test
FLOOR = 0.5  # the least share of the variance of independent rows


class Evidence(NamedTuple):
    """What each sample says about its variance, pooled over its strata. Arrays are (sample)."""

    within: bool  # whether the pairs lie inside clusters
    effect: Floats  # θ
    variance: Floats  # V
    scatter: Floats  # Σ (Z_2l − Z_1l)² / (1 − h_l), or inside clusters Σ h_l² (θ_l − ½)²
    spread: Floats  # s²
    second: Floats  # μ2, which is 0 if all compared values are tied
    independent: Floats  # κ, the variance if the rows were independent
    correlation: Floats  # ρ
    concentration: Floats  # (group, sample): C_g


def largest_variance(evidence: Evidence) -> Floats:
    """Return φ: the largest of three estimates, which do not collapse on the same data."""
    least, distance = sandwich_or_floor(evidence), evidence.effect - 0.5
    if evidence.within:
        at_half = np.maximum(least, ceiling_share(distance) * evidence.scatter)
    else:
        pooled = evidence.scatter * (1 + ratio(SEPARATION * distance**2, evidence.spread))
        unknown = (evidence.spread == 0) | (least + pooled == 0)
        at_half = np.maximum(least, np.where(unknown, _one_row_each(evidence), pooled))
    # Tied data leave room for a kind of cluster not yet seen, as the rule of three does.
    return np.where(evidence.second == 0, evidence.concentration.max(axis=0) ** 2, at_half)


def sandwich_or_floor(evidence: Evidence) -> Floats:
    """Return the larger of the two estimates other than V0."""
    sandwich = ratio(evidence.variance, 4 * evidence.effect * (1 - evidence.effect))
    own = 1 - evidence.correlation
    return np.maximum(sandwich, FLOOR * own * (own > ROUNDING) * evidence.independent)


def ceiling_share(distance: Floats | float) -> Floats:
    """Return the share of a sign test's variance that pairs inside clusters keep, given θ − ½."""
    return np.asarray(0.75 * (2 * distance) ** 8)


def blended_variance(evidence: Evidence) -> Floats:
    """Return the φ between clusters that a median shift in a pickle of format 2 was fitted with."""
    effect, weight = evidence.effect, evidence.concentration.max(axis=0)
    pooled = evidence.scatter * (1 + ratio((effect - 0.5) ** 2, 4 * evidence.spread))
    unknown = (evidence.spread == 0) | (evidence.variance + pooled == 0)
    pooled = np.where(unknown, _one_row_each(evidence), pooled)
    return np.asarray((evidence.variance + weight * pooled) / (4 * effect * (1 - effect) + weight))


def _one_row_each(evidence: Evidence) -> Floats:
    """Return the variance if each cluster's rows counted as one."""
    return np.asarray(evidence.second * evidence.concentration.sum(axis=0))
