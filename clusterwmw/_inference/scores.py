"""Tests from rank scores, which have mean zero when the distributions are equal."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.pivot import NO_VARIANCE
from clusterwmw._inference.result import Result
from clusterwmw._typing import Alternative, Floats
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import noted

_RANK_TOLERANCE = 1e-9
_TIE_TOLERANCE = 1e-9


def z_test(score: Floats, variance: Floats, estimand: Estimand, alternative: Alternative) -> Result:
    """Refer standardised scores to the normal distribution."""
    flat, df = variance == 0, np.full(1, np.inf)
    statistic = np.where(flat & (score != 0), np.nan, score / np.sqrt(variance + flat))
    p = pvalue(statistic, df, alternative)
    return Result(estimand, statistic, p, df, noted(flat, NO_VARIANCE))


def chi_square_test(scores: Floats, terms: Floats, estimand: Estimand) -> Result:
    """Test K scores (first axis) that sum to zero, given their cluster terms.

    Inverting on the span of all K, instead of leaving one out, treats every label alike.
    """
    df = len(scores) - 1
    basis, lengths, _ = np.linalg.svd(terms.transpose(1, 0, 2), full_matrices=False)
    spanned = (lengths > _RANK_TOLERANCE * lengths[:, :1]) & (np.arange(lengths.shape[1]) < df)
    rank = spanned.sum(axis=1)
    along = (scores.T[:, :, np.newaxis] * basis).sum(axis=1)
    statistic = ((along / np.where(spanned, lengths, np.inf)) ** 2).sum(axis=1)
    statistic[(rank == 0) & scores.any(axis=0)] = np.nan
    warnings = noted(rank == 0, NO_VARIANCE) + noted(
        (rank > 0) & (rank < df),
        "The clusters vary in only {rank} of the {df} contrasts between the groups, so the test "
        "has little power against the others.",
        rank=rank,
        df=df,
    )
    p = special.chdtrc(df, statistic)
    return Result(estimand, statistic, p, np.full(1, float(df)), warnings)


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
