"""Adjust any estimate for covariates, by regressing the terms of its variance on theirs.

See "Covariates" and "Adjusted means" in docs/methods.md. There E holds the covariates' terms, with
a row for each covariate, and d holds their contrasts between the groups.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.csgraph import connected_components

from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.degrees_of_freedom import sum_by_kind
from clusterwmw._inference.estimate import Adjustment, Contrasts, Estimate
from clusterwmw._inference.notes import Notes, everywhere
from clusterwmw._inference.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._inference.weights import Pairs, RowWeighting, pair_weights
from clusterwmw._ranking.ranking import RankedCovariates, Ranking
from clusterwmw._typing import Floats, Mask

_ROUNDING = 1e-8
_MOST_OF_ROOM = 0.5  # with more taken by covariates, intervals miss too often


_SAFE_SHARE_OF_ROOM = 0.25  # with more taken, the test gets a caution
_UNBALANCED = 0.01  # the p-value below which covariates count as such

# Given a covariate's ranking and how many indicators to take of it (0 if it is ordered), this
# yields its `Contrasts`, some at a time.
CovariateContrast = Callable[[Ranking, int, RowWeighting, Pairs], Iterator[Contrasts]]


class Regressors(NamedTuple):
    """The covariates' own terms, ready for any outcome of the same rows."""

    basis: Floats  # (covariate, term): orthonormal lines that span the covariates' terms E
    gaps: Floats  # (covariate): their effects less ½ or their mean shifts, d, in that basis
    inflation: Floats  # (term): of its residual
    adjustment: Adjustment


def find_regressors(
    estimate: Estimate,
    ranking: Ranking,
    contrast: CovariateContrast,
    weighting: RowWeighting,
    pairs: Pairs,
) -> Regressors | None:
    """Prepare a ranking's covariates for adjusting its estimates; None if it has none."""
    covariates = ranking.covariates
    if covariates is None:
        return None
    df = float(estimate.df[0])  # every sample has the rows of the covariates, and so the same df
    key = contrast, weighting, pairs, df
    if key not in covariates.memo:
        n_terms = estimate.variance_terms.shape[1]
        covariates.memo[key] = _regressors(covariates, contrast, weighting, pairs, df, n_terms)
    regressors: Regressors = covariates.memo[key]
    return regressors


def adjust_for_covariates(estimate: Estimate, regressors: Regressors | None) -> Estimate:
    """Take from an estimate, and from its variance, what the covariates' imbalance explains."""
    if regressors is None:
        return estimate
    basis, gaps, inflation, adjustment = regressors
    terms, variance = estimate.variance_terms, estimate.variance

    # Least squares without an intercept. Unlike BLAS, einsum gives a sample the same sums whatever
    # the other samples are.
    slopes = np.einsum("st,ct->sc", terms, basis)
    residuals = terms - np.einsum("sc,ct->st", slopes, basis)
    residuals = snap_residuals(residuals, abs(terms).max(axis=-1, keepdims=True))
    adjusted_terms = residuals * inflation
    kept = np.where(variance > 0, ratio((adjusted_terms**2).sum(axis=-1), variance), 1.0)

    costs_df = (variance > 0) & adjustment.used.any()
    adjusted = estimate._replace(
        value=estimate.value - (slopes * gaps).sum(axis=-1),
        variance_terms=adjusted_terms,
        df=np.where(costs_df, adjustment.room - len(basis), estimate.df),
        adjustment=adjustment._replace(variance_removed=1 - kept),
    )
    if estimate.influence is not None and estimate.leverage is not None:
        adjusted = adjusted._replace(influence=residuals * np.sqrt(1 - estimate.leverage))
    if estimate.variance_at_half is None:
        return adjusted._replace(skew=estimate.skew * np.sqrt(kept))
    # A few tied values can match a covariate exactly by chance, which must not give p = 0.
    at_half = estimate.variance_at_half * np.where(kept > 0, kept, 1.0)
    return adjusted._replace(value=snap_effect(adjusted.value), variance_at_half=at_half)


def covariate_advice(estimate: Estimate) -> Notes:
    """Caution against covariates that take much of the room, or differ between the groups."""
    adjustment = estimate.adjustment
    if adjustment is None:
        return ()
    n_samples, n_used = len(estimate.value), int(adjustment.used.sum())
    notes: Notes = ()
    if n_used > _most(adjustment.room, _SAFE_SHARE_OF_ROOM):
        notes += everywhere(
            n_samples,
            "The covariates take {n} of only {room:.1f} degrees of freedom, so the test can be too "
            "optimistic. Use fewer.",
            n=n_used,
            room=adjustment.room,
        )
    if not _balanced(adjustment):
        notes += everywhere(
            n_samples,
            "The covariates are far from balanced between the groups. The adjustment is for "
            "randomised groups, and does not remove confounding; `strata` or `sample_weight` can.",
        )
    return notes


def _regressors(
    covariates: RankedCovariates,
    contrast: CovariateContrast,
    weighting: RowWeighting,
    pairs: Pairs,
    df: float,
    n_terms: int,
) -> Regressors:
    design = covariates.rankers[0]()  # any covariate's ranking has the layout of the rows
    n_clusters = int(np.count_nonzero(design.once(pair_weights, weighting, pairs).by_cluster > 0))
    strata_have_terms = n_terms > design.parts.n_clusters  # the df then allows for them already
    room = df if strata_have_terms else _room(design, weighting, pairs, df)
    n_columns = sum(max(n_indicators, 1) for n_indicators in covariates.n_indicators)
    most = _most(room, _MOST_OF_ROOM)

    # Duplicates add no rank, so more than `most` may do. If not, the first few usually show it.
    n_tried = most + 1
    while True:
        shape = min(n_tried, n_columns), n_terms
        gaps, terms = _first_contrasts(covariates, contrast, weighting, pairs, shape)
        triangle, used = independent_lines(terms)
        if len(triangle) > most:
            raise _too_many(n_columns, n_clusters, room, most)
        if n_tried >= n_columns:
            break
        n_tried *= 2

    decided_by_group = (gaps[~terms.any(axis=-1)] != 0).any()
    basis = orthonormalise(terms, triangle, used)
    hat_values = np.einsum("ct,ct->t", basis, basis)
    if hat_values.max() > 1 - _ROUNDING:
        raise _too_many(n_columns, n_clusters, room, len(basis) - 1)
    standardised = np.zeros(0)
    if used.any():
        standardised = linalg.solve_triangular(triangle, gaps[used], lower=True)
    imbalance = np.inf if decided_by_group else float(standardised @ standardised)
    inflation = np.sqrt((1 + (standardised @ basis) ** 2) / (1 - hat_values))
    return Regressors(
        basis, standardised, inflation, Adjustment(used, np.zeros(1), imbalance, room)
    )


def _first_contrasts(
    covariates: RankedCovariates,
    contrast: CovariateContrast,
    weighting: RowWeighting,
    pairs: Pairs,
    shape: tuple[int, int],
) -> Contrasts:
    """Return d and E, of this `shape`, for the first covariates and indicators."""
    gaps, terms = np.empty(shape[0]), np.empty(shape)
    n_filled = 0
    for ranker, n_indicators in zip(covariates.rankers, covariates.n_indicators, strict=True):
        n_wanted = len(gaps) - n_filled
        if not n_wanted:
            break
        ranking = ranker()
        ranking = replace(ranking, memo=dict(ranking.memo))  # its sums need not outlive this step
        for found in contrast(ranking, min(n_indicators, n_wanted), weighting, pairs):
            rows = slice(n_filled, n_filled + len(found.value))
            gaps[rows], terms[rows] = found
            n_filled = rows.stop
    return Contrasts(gaps, terms)


def _room(ranking: Ranking, weighting: RowWeighting, pairs: Pairs, df: float) -> float:
    """Return the part of a design's degrees of freedom that its strata leave to a regression."""
    held = ranking.once(pair_weights, weighting, pairs).by_cluster > 0
    free = held.sum() - np.count_nonzero(sum_by_kind(ranking, 1.0 * held))
    islands = 1 if pairs == "within" else _count_islands(ranking, weighting)
    return max(df * float(1 - (islands - 1) / max(free, 1)), 0)


def _too_many(found: int, n_clusters: int, room: float, most: int) -> NotApplicableError:
    return NotApplicableError(
        f"Too many covariates: found {found} (an unordered one counts once for each "
        f"category after the first), but these {n_clusters} clusters leave {room:.1f} degrees "
        f"of freedom, which allow at most {most}. A small group, a heavy "
        "cluster and small strata each leave fewer."
    )


def _most(room: float, share: float) -> int:
    return int(share * room + _ROUNDING)  # a whole number of df may be rounded down


def _count_islands(ranking: Ranking, weighting: RowWeighting) -> int:
    """Count the sets of strata that share no cluster. The influences sum to zero in each."""
    parts = ranking.parts
    if parts.strata is None or parts.clusters is None:
        return 1
    paired = ranking.once(pair_weights, weighting, "between").by_part[0] > 0
    strata, clusters = parts.strata[paired], parts.n_strata + parts.clusters[paired]
    n_nodes = parts.n_strata + parts.n_clusters
    links = sparse.coo_matrix((np.ones(len(strata)), (strata, clusters)), (n_nodes, n_nodes))
    return len(np.unique(connected_components(links, directed=False)[1][strata]))


_RANK_TOLERANCE = 1e-8
_ENTRIES_AT_ONCE = 2**18  # entries


def independent_lines(lines: Floats) -> tuple[Floats, Mask]:
    """Take the lines in order, and mark each that adds rank to those before it.

    Also return the lower triangle that makes the marked lines of an orthonormal basis.
    """
    # R has the lines' inner products, without the loss of digits that a Gram matrix brings.
    short = np.empty((len(lines), 0))
    for piece in _pieces(lines):
        short = np.transpose(np.linalg.qr(np.hstack((short, lines[:, piece])).T, mode="r"))
    basis, used, rank = np.zeros(short.shape), np.zeros(len(short), dtype=bool), 0
    for number, line in enumerate(short):
        rest, earlier = line, basis[:rank]
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = rest - (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) > _RANK_TOLERANCE * np.linalg.norm(line):
            basis[rank], used[number], rank = rest / length, True, rank + 1
    return np.tril(short[used] @ basis[:rank].T), used


def orthonormalise(lines: Floats, triangle: Floats, used: Mask) -> Floats:
    """Overwrite the first lines with the basis that `independent_lines` found, and return it."""
    basis = lines[: len(triangle)]
    if len(basis):
        for piece in _pieces(lines):
            basis[:, piece] = linalg.solve_triangular(triangle, lines[used, piece], lower=True)
    return basis


def _pieces(lines: Floats) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // len(lines), 8 * len(lines))  # each must outweigh the triangle
    return [slice(start, start + step) for start in range(0, lines.shape[1], step)]


def _balanced(adjustment: Adjustment) -> bool:
    """Apply Hotelling's T², as an F statistic."""
    rank, room, imbalance = int(adjustment.used.sum()), adjustment.room, adjustment.imbalance
    if not (rank and np.isfinite(imbalance)):
        return bool(np.isfinite(imbalance))
    spare = room - rank + 1
    return bool(special.fdtrc(rank, spare, imbalance * spare / (rank * room)) > _UNBALANCED)
