"""Tests from rank scores, which have mean zero when the distributions are equal."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.result import Result
from clusterwmw._typing import Alternative, Floats

_NO_VARIANCE = "The estimated variance is zero: all values are tied, or all clusters are alike."
_RANK_TOLERANCE = 1e-9
_TIE_TOLERANCE = 1e-9


def z_test(score: float, variance: float, direction: str, alternative: Alternative) -> Result:
    """Refer a standardised score to the normal distribution."""
    if variance > 0:
        statistic, warning = score / math.sqrt(variance), ""
    else:
        statistic, warning = (0.0 if score == 0 else math.nan), _NO_VARIANCE
    return Result(statistic, pvalue(statistic, math.inf, alternative), math.inf, direction, warning)


def chi_square_test(scores: Floats, terms: Floats, direction: str) -> Result:
    """Test K scores that sum to zero, given their cluster terms.

    Inverting on the span of all K, instead of leaving one out, treats every label alike.
    """
    df = len(scores) - 1
    basis, lengths, _ = np.linalg.svd(terms, full_matrices=False)
    rank = min(df, int(np.sum(lengths > _RANK_TOLERANCE * lengths[0])))
    if rank == 0:
        statistic, warning = (math.nan if scores.any() else 0.0), _NO_VARIANCE
    else:
        statistic, warning = float(np.sum((scores @ basis[:, :rank] / lengths[:rank]) ** 2)), ""
    if 0 < rank < df:
        warning = (
            f"The clusters vary in only {rank} of the {df} contrasts between the groups, so the "
            "test has little power against the others."
        )
    return Result(statistic, float(special.chdtrc(df, statistic)), float(df), direction, warning)


def permutation_pvalue(
    score: float, scale: float, permuted: Iterable[Floats], alternative: Alternative
) -> float:
    """Count the permutations at least as extreme. The data are one of them, so it is never zero."""
    orient: Any = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    threshold = orient(score) - _TIE_TOLERANCE * scale  # equal sums may round differently
    extreme = total = 1
    for scores in permuted:
        extreme += int(np.sum(orient(scores) >= threshold))
        total += len(scores)
    return extreme / total
