"""Adjust any estimate for covariates, by regressing the terms of its variance on theirs.

See "Covariates" and "Adjusted means" in docs/methods.md. Each covariate is first analysed in place
of the outcome. That gives its contrast between the groups, an entry of the vector d, and the terms
of its variance, a row of the matrix E. In randomised groups the contrasts are chance. So regressing
the outcome's terms on E gives slopes β, and the estimate is corrected by β'd.

`find_regressors` does the work that depends on the covariates alone, and `adjust_for_covariates`
the rest. The *room* is the degrees of freedom that the regression can spend, one on each covariate.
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

# Shares of the room that the covariates may take.
_SAFE_SHARE = 0.25  # with more, the test gets a caution
_LARGEST_SHARE = 0.5  # with more, intervals miss too often, so the fit is refused

_IMBALANCE_LEVEL = 0.01  # the p-value up to which covariates count as unbalanced

_ROUNDING = 1e-8  # of a hat value, or of a number of degrees of freedom
_RANK_TOLERANCE = 1e-8  # a row adds rank if more than this share of its length is new
_ENTRIES_AT_ONCE = 2**18  # of E

# Given a covariate's ranking and how many indicators to take of it (0 if it is ordered), this
# yields its `Contrasts`, some at a time.
CovariateContrast = Callable[[Ranking, int, RowWeighting, Pairs], Iterator[Contrasts]]


class Regressors(NamedTuple):
    """The covariates that are used, prepared for any outcome of the same rows."""

    basis: Floats  # (covariate, term): orthonormal rows that span those of E
    gaps: Floats  # (covariate): the contrasts d between the groups, in that basis
    inflation: Floats  # (term): what a residual is multiplied by, to give the adjusted term
    adjustment: Adjustment


def adjust_for_covariates(estimate: Estimate, regressors: Regressors | None) -> Estimate:
    """Take from an estimate, and from its variance, what the covariates' imbalance explains."""
    if regressors is None:
        return estimate
    basis, gaps, inflation, adjustment = regressors
    terms = estimate.variance_terms
    variance = estimate.variance

    # Least squares without an intercept, over (s)amples, (c)ovariates and (t)erms. Unlike BLAS,
    # einsum gives a sample the same sums whatever the other samples are.
    slopes = np.einsum("st,ct->sc", terms, basis)
    residuals = terms - np.einsum("sc,ct->st", slopes, basis)
    residuals = snap_residuals(residuals, abs(terms).max(axis=-1, keepdims=True))
    adjusted_terms = residuals * inflation
    adjusted_variance = (adjusted_terms**2).sum(axis=-1)
    share_left = np.where(variance > 0, ratio(adjusted_variance, variance), 1.0)

    costs_df = (variance > 0) & adjustment.used.any()
    adjusted = estimate._replace(
        value=estimate.value - (slopes * gaps).sum(axis=-1),
        variance_terms=adjusted_terms,
        df=np.where(costs_df, adjustment.room - len(basis), estimate.df),
        adjustment=adjustment._replace(variance_removed=1 - share_left),
    )
    if estimate.influence is not None and estimate.leverage is not None:
        # An influence is a term without its correction for leverage.
        adjusted = adjusted._replace(influence=residuals * np.sqrt(1 - estimate.leverage))
    if estimate.variance_at_half is None:  # it is not a probability
        return adjusted._replace(skew=estimate.skew * np.sqrt(share_left))
    # A few tied values can match a covariate exactly by chance, which must not give p = 0.
    variance_at_half = estimate.variance_at_half * np.where(share_left > 0, share_left, 1.0)
    return adjusted._replace(value=snap_effect(adjusted.value), variance_at_half=variance_at_half)


def covariate_advice(estimate: Estimate) -> Notes:
    """Caution against covariates that take much of the room, or differ between the groups."""
    adjustment = estimate.adjustment
    if adjustment is None:
        return ()
    n_samples = len(estimate.value)
    n_used = int(adjustment.used.sum())
    notes: Notes = ()
    if n_used > _most_covariates(adjustment.room, _SAFE_SHARE):
        notes += everywhere(
            n_samples,
            "The covariates take {n} of only {room:.1f} degrees of freedom, so the test can be too "
            "optimistic. Use fewer.",
            n=n_used,
            room=adjustment.room,
        )
    if not _is_balanced(adjustment):
        notes += everywhere(
            n_samples,
            "The covariates are far from balanced between the groups. The adjustment is for "
            "randomised groups, and does not remove confounding; `strata` or `sample_weight` can.",
        )
    return notes


def _is_balanced(adjustment: Adjustment) -> bool:
    """Whether the contrasts pass Hotelling's T² test, which is referred to an F distribution."""
    if not np.isfinite(adjustment.imbalance):
        return False
    n_used = int(adjustment.used.sum())
    if not n_used:
        return True
    denominator_df = adjustment.room - n_used + 1
    statistic = adjustment.imbalance * denominator_df / (n_used * adjustment.room)
    return bool(special.fdtrc(n_used, denominator_df, statistic) > _IMBALANCE_LEVEL)


# Preparing the covariates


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


def _regressors(
    covariates: RankedCovariates,
    contrast: CovariateContrast,
    weighting: RowWeighting,
    pairs: Pairs,
    df: float,
    n_terms: int,
) -> Regressors:
    """Prepare covariates for an estimate with this `df` and this many terms in its variance."""
    ranking = covariates.rankers[0]()  # any covariate's ranking has the layout of the rows
    n_clusters = int(np.count_nonzero(ranking.once(pair_weights, weighting, pairs).by_cluster > 0))
    if n_terms > ranking.parts.n_clusters:  # the strata have terms too, which `df` allows for
        room = df
    else:
        room = _room(ranking, weighting, pairs, df)
    n_allowed = _most_covariates(room, _LARGEST_SHARE)
    n_given = sum(max(n_indicators, 1) for n_indicators in covariates.n_indicators)

    # Duplicates add no rank, so more than `n_allowed` may be given. If there really are too many,
    # the first few usually show it, and the others need not be analysed.
    n_tried = n_allowed + 1
    while True:
        shape = min(n_tried, n_given), n_terms
        contrasts, terms = _first_contrasts(covariates, contrast, weighting, pairs, shape)
        triangle, used = _independent_rows(terms)
        if len(triangle) > n_allowed:
            raise _too_many(n_given, n_clusters, room, n_allowed)
        if n_tried >= n_given:
            break
        n_tried *= 2

    # A covariate that differs between the groups, but has no variance, follows from the group.
    without_variance = ~terms.any(axis=-1)
    follows_group = (contrasts[without_variance] != 0).any()

    basis = _orthonormalise(terms, triangle, used)
    hat_values = np.einsum("ct,ct->t", basis, basis)  # k_l
    if hat_values.max() > 1 - _ROUNDING:  # some cluster would be fitted exactly
        raise _too_many(n_given, n_clusters, room, len(basis) - 1)

    gaps = np.zeros(0)  # d in the basis, whose squared length is Hotelling's T²
    if used.any():
        gaps = linalg.solve_triangular(triangle, contrasts[used], lower=True)
    imbalance = np.inf if follows_group else float(gaps @ gaps)
    # Each residual is corrected for its hat value, and for the error that it passes on to β'd.
    pull_on_correction = gaps @ basis  # v_l
    inflation = np.sqrt((1 + pull_on_correction**2) / (1 - hat_values))
    adjustment = Adjustment(used, variance_removed=np.zeros(1), imbalance=imbalance, room=room)
    return Regressors(basis, gaps, inflation, adjustment)


def _first_contrasts(
    covariates: RankedCovariates,
    contrast: CovariateContrast,
    weighting: RowWeighting,
    pairs: Pairs,
    shape: tuple[int, int],
) -> Contrasts:
    """Return d and E for as many of the first covariates and indicators as E's `shape` holds."""
    contrasts = np.empty(shape[0])
    terms = np.empty(shape)
    n_filled = 0
    for ranker, n_indicators in zip(covariates.rankers, covariates.n_indicators, strict=True):
        n_wanted = len(contrasts) - n_filled
        if not n_wanted:
            break
        ranking = ranker()
        ranking = replace(ranking, memo=dict(ranking.memo))  # its sums need not outlive this step
        for found in contrast(ranking, min(n_indicators, n_wanted), weighting, pairs):
            rows = slice(n_filled, n_filled + len(found.value))
            contrasts[rows] = found.value
            terms[rows] = found.variance_terms
            n_filled = rows.stop
    return Contrasts(contrasts, terms)


# How many covariates a design allows


def _room(ranking: Ranking, weighting: RowWeighting, pairs: Pairs, df: float) -> float:
    """Return the part of a design's degrees of freedom that its strata leave to a regression."""
    compared = ranking.once(pair_weights, weighting, pairs).by_cluster > 0
    n_kinds = np.count_nonzero(sum_by_kind(ranking, 1.0 * compared))
    n_free = max(compared.sum() - n_kinds, 1)
    n_islands = 1 if pairs == "within" else _count_islands(ranking, weighting)
    share_left = float(1 - (n_islands - 1) / n_free)
    return max(df * share_left, 0)


def _count_islands(ranking: Ranking, weighting: RowWeighting) -> int:
    """Count the *islands*: sets of strata that share no cluster with any other stratum.

    The influences sum to zero in each, so each after the first costs a degree of freedom.
    """
    parts = ranking.parts
    if parts.strata is None or parts.clusters is None:
        return 1
    # The graph has a node for each stratum and each cluster, and an edge for each compared part.
    compared = ranking.once(pair_weights, weighting, "between").by_part[0] > 0
    stratum_nodes = parts.strata[compared]
    cluster_nodes = parts.n_strata + parts.clusters[compared]
    n_nodes = parts.n_strata + parts.n_clusters
    edges = np.ones(len(stratum_nodes)), (stratum_nodes, cluster_nodes)
    graph = sparse.coo_matrix(edges, (n_nodes, n_nodes))
    _, island_of_node = connected_components(graph, directed=False)
    return len(np.unique(island_of_node[stratum_nodes]))


def _most_covariates(room: float, share: float) -> int:
    return int(share * room + _ROUNDING)  # a whole number of df may have been rounded down


def _too_many(n_given: int, n_clusters: int, room: float, n_allowed: int) -> NotApplicableError:
    return NotApplicableError(
        f"Too many covariates: found {n_given} (an unordered one counts once for each "
        f"category after the first), but these {n_clusters} clusters leave {room:.1f} degrees "
        f"of freedom, which allow at most {n_allowed}. A small group, a heavy "
        "cluster and small strata each leave fewer."
    )


# An orthonormal basis for the rows of E. It is found some columns at a time, and E is never copied.


def _independent_rows(matrix: Floats) -> tuple[Floats, Mask]:
    """Return a lower triangle L, and mark each row that adds rank to the rows before it.

    The marked rows equal L times an orthonormal basis.
    """
    # The R of a QR decomposition is small, and its transpose has rows with the same inner products.
    # A Gram matrix would hold them too, but with a loss of digits.
    reduced = np.empty((len(matrix), 0))
    for columns in _column_slices(matrix):
        reduced = np.transpose(np.linalg.qr(np.hstack((reduced, matrix[:, columns])).T, mode="r"))

    # Gram-Schmidt
    basis = np.zeros(reduced.shape)
    used = np.zeros(len(reduced), dtype=bool)
    rank = 0
    for position, row in enumerate(reduced):
        earlier = basis[:rank]
        residual = row
        for _ in range(2):  # the second pass removes the rounding error of the first
            residual = residual - (earlier @ residual) @ earlier
        length = np.linalg.norm(residual)
        if length > _RANK_TOLERANCE * np.linalg.norm(row):
            basis[rank] = residual / length
            used[position] = True
            rank += 1
    return np.tril(reduced[used] @ basis[:rank].T), used


def _orthonormalise(matrix: Floats, triangle: Floats, used: Mask) -> Floats:
    """Overwrite the first rows with the basis that `_independent_rows` found, and return it."""
    basis = matrix[: len(triangle)]
    if len(basis):
        for columns in _column_slices(matrix):
            basis[:, columns] = linalg.solve_triangular(triangle, matrix[used, columns], lower=True)
    return basis


def _column_slices(matrix: Floats) -> list[slice]:
    n_rows, n_columns = matrix.shape
    # Every slice is decomposed together with the triangle, so it should be much wider than that.
    step = max(_ENTRIES_AT_ONCE // n_rows, 8 * n_rows)
    return [slice(start, start + step) for start in range(0, n_columns, step)]
