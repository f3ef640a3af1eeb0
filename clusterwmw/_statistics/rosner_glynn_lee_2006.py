"""Rosner, Glynn and Lee's two tests of 2006: for groups mixed inside clusters, and signed ranks."""

import numpy as np
from scipy import special

from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.build import restrict, stratify
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import ratio, snap_residuals
from clusterwmw._statistics.weights import place
from clusterwmw._typing import Floats


def mixed_rank_sum(ranking: Ranking) -> tuple[float, float, int]:
    """Return a single block's score, its variance, and the number of clusters that count."""
    distinct, strata = np.unique(ranking.cluster_sizes[0], return_inverse=True)
    if len(distinct) > 1:
        return _several_sizes(stratify(ranking, strata), distinct)
    m, ranks = distinct[0], place(ranking, "row", None).centred
    sums, squares = ranking.cell_sums(ranks)[:, 0], ranking.cell_sums(ranks**2)[:, 0]
    totals = sums.sum(axis=0)
    inside = snap_residuals(squares.sum(axis=0) - totals**2 / m, squares.sum(axis=0) / 1000)
    variance = _permutation_variance(ranking, distinct, np.mean(totals**2), inside.mean() / (m - 1))
    return float(sums[1].sum()), variance.item(), len(totals)


def weighted_signed_ranks(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the score and its variance, from absolute values grouped by sign, less the zeros."""
    if not ranking.sizes[[0, 2]].any():
        return np.zeros(1), np.zeros(1)
    signed = restrict(ranking, (0, 2))
    sizes = signed.cluster_sizes[0]
    midranks = place(signed, "row", None).centred + (sizes.sum() + 1) / 2
    sums = np.diff(signed.cell_sums(midranks)[:, 0], axis=0)[0]
    rho = _anova_correlation(sums, signed.cell_sums(midranks**2).sum(), sizes)
    if len(sizes) < 3:
        raise NotApplicableError(
            f"Too few clusters: found {len(sizes)} with a difference that is not zero, but this "
            "method needs at least 3."
        )
    rho = min(1.0, rho * (1 + (1 - rho**2) / (len(sizes) - 2.5)))
    terms = sums / (1 + (sizes - 1) * rho)
    return terms.sum(keepdims=True), (terms**2).sum(keepdims=True)


def _several_sizes(ranking: Ranking, m: Floats) -> tuple[float, float, int]:
    """Pool the effects of the strata of each cluster size `m`, by their precision."""
    parts, sizes = ranking.parts, ranking.sizes[:, 0]
    if (n := len(parts)) < 5:
        raise NotApplicableError(
            f"Too few clusters: found {n}, but with groups mixed inside clusters of several sizes "
            "this test needs at least 5."
        )
    (rows1, rows2), (mass, ranks) = parts.by_stratum(sizes), place(ranking, "row", None)
    rows = rows1 + rows2
    scores = special.ndtri(0.5 + ranks / ranking.at_levels(rows[np.newaxis] + 1))
    rho = _anova_correlation(
        ranking.cell_sums(scores).sum(axis=0)[0], mass @ scores**2, sizes.sum(0)
    )
    rho = 6 / np.pi * np.arcsin(rho * (1 + (1 - rho**2) / (2 * (n - 4))) / 2)
    spread = ranking.segment_sums(mass * ranks**2)[0] / rows
    inside = spread * (1 - rho) * (1 - rho > 1e-12)
    variances = _permutation_variance(ranking, m, m * spread * (1 + (m - 1) * rho), inside)
    usable = (rows > m) & (rows1 * rows2 > 0)
    precisions = ratio((rows1 * rows2) ** 2, variances) * usable
    leads = ratio(parts.by_stratum(ranking.cell_sums(ranks)[1, 0]), rows1 * rows2)
    return float(precisions @ leads), float(precisions.sum()), int((rows / m)[usable].sum())


def _permutation_variance(ranking: Ranking, m: Floats, between: Floats, within: Floats) -> Floats:
    """Return Q(B, W) for each stratum, whose clusters all have size `m`."""
    parts, (first, second) = ranking.parts, ranking.sizes[:, 0]
    b = parts.by_stratum(np.ones(len(parts)))
    deviations = second - parts.from_strata(parts.by_stratum(second) / b)
    mix = ratio(parts.by_stratum(deviations**2), b - 1)
    return np.asarray(b * mix * between / m**2 + within * parts.by_stratum(first * second) / m)


def _anova_correlation(sums: Floats, total_square: float, sizes: Floats) -> float:
    """Estimate the correlation inside clusters from their sums, cut at 0."""
    n, rows = len(sizes), sizes.sum()
    if n < 2 or rows == n:
        return 0.0
    between = (sizes * (sums / sizes - sums.sum() / rows) ** 2).sum() / (n - 1)
    within = max(total_square - (sums**2 / sizes).sum(), 0) / (rows - n)
    typical = (rows - sizes @ sizes / rows) / (n - 1)
    return max(float(ratio(between - within, between + (typical - 1) * within)), 0.0)
