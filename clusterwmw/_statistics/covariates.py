"""Adjust an effect for covariates, by regressing its influences on theirs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from clusterwmw._errors import NotApplicableError
from clusterwmw._placements.ranking import RankedCovariates, Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights, weighted_effect
from clusterwmw._statistics.indicators import indicator_effects
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.orthogonal import independent_lines, orthonormalise
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.variance import sum_by_kind
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats, Mask

_ROUNDING = 1e-8
_MOST_OF_ROOM = 0.5  # with more taken by covariates, intervals miss too often


class Adjustment(NamedTuple):
    """What the covariates did."""

    used: Mask  # (covariate)
    variance_removed: Floats  # (block), as a share
    imbalance: float  # dᵀ (E Eᵀ)⁻¹ d; infinite if a covariate differs by group alone
    room: float  # the degrees of freedom that the regression has to spend

    def exceeds(self, share: float) -> bool:
        """Whether the covariates take more than this share of the room."""
        return int(self.used.sum()) > _most(self.room, share)


class _Regressors(NamedTuple):
    basis: Floats  # (covariate, cluster): orthonormal lines that span the covariates' influences E
    gaps: Floats  # (covariate): their effects less ½, d, in that basis
    inflation: Floats  # (cluster): of its residual
    adjustment: Adjustment


def adjusted_effect(
    ranking: Ranking, unit: Unit, pairs: Pairs
) -> tuple[Moderated, Adjustment | None]:
    """Return the moderated effect, adjusted for the ranking's covariates if it has any."""
    fit = ranking.once(moderated_effect, unit, pairs)
    if ranking.covariates is None:
        return fit, None
    # Every block has the rows of the covariates, and so the same degrees of freedom.
    memo, key = ranking.covariates.memo, (unit, pairs, fit.df[0])
    if key not in memo:
        memo[key] = _regressors(ranking.covariates, *key)
    basis, gaps, inflation, adjustment = memo[key]
    # einsum, unlike BLAS, gives a block the same sums whatever the other blocks are.
    slopes = np.einsum("bl,cl->bc", fit.terms, basis)
    residuals = fit.terms - np.einsum("bc,cl->bl", slopes, basis)
    residuals = snap_residuals(residuals, abs(fit.terms).max(axis=-1, keepdims=True))
    terms = residuals * inflation
    varies = fit.variance > 0
    kept = np.where(varies, ratio((terms**2).sum(axis=-1), fit.variance), 1.0)
    effect = replace(
        fit.effect,
        value=snap_effect(fit.effect.value - (slopes * gaps).sum(axis=-1)),
        influence=residuals * np.sqrt(1 - fit.effect.leverage),
    )
    df = np.where(varies & adjustment.used.any(), adjustment.room - len(basis), fit.df)
    # A few tied values can match a covariate exactly by chance, which must not give p = 0.
    at_half = fit.at_half * np.where(kept > 0, kept, 1.0)
    adjusted = fit._replace(effect=effect, terms=terms, at_half=at_half, df=df)
    return adjusted, adjustment._replace(variance_removed=1 - kept)


def _regressors(covariates: RankedCovariates, unit: Unit, pairs: Pairs, df: float) -> _Regressors:
    ranking, found = covariates.rankers[0](), sum(max(n, 1) for n in covariates.n_indicators)
    held = ranking.once(pair_weights, unit, pairs).by_cluster > 0
    free = held.sum() - np.count_nonzero(sum_by_kind(ranking, 1.0 * held))
    islands = 1 if pairs == "within" else _count_islands(ranking, unit)
    room = max(df * float(1 - (islands - 1) / max(free, 1)), 0)
    most = _most(room, _MOST_OF_ROOM)
    # Duplicates add no rank, so more than `most` may do. If not, the first few usually show it.
    n_lines = most + 1
    while True:
        lines = np.empty((min(n_lines, found), held.size))
        gaps = _fill_influences(covariates, unit, pairs, lines) - 0.5
        triangle, used = independent_lines(lines)
        if len(triangle) > most:
            raise _too_many(found, int(held.sum()), room, most)
        if n_lines >= found:
            break
        n_lines *= 2
    by_group = (gaps[~lines.any(axis=-1)] != 0).any()
    basis = orthonormalise(lines, triangle, used)
    hats = np.einsum("cl,cl->l", basis, basis)
    if hats.max() > 1 - _ROUNDING:
        raise _too_many(found, int(held.sum()), room, len(basis) - 1)
    scaled = np.zeros(0)
    if used.any():
        scaled = linalg.solve_triangular(triangle, gaps[used], lower=True)
    imbalance = np.inf if by_group else float(scaled @ scaled)
    inflation = np.sqrt((1 + (scaled @ basis) ** 2) / (1 - hats))
    return _Regressors(basis, scaled, inflation, Adjustment(used, np.zeros(1), imbalance, room))


def _fill_influences(
    covariates: RankedCovariates, unit: Unit, pairs: Pairs, lines: Floats
) -> Floats:
    """Fill `lines` (covariate, cluster) with the first rows of E, and return their effects."""
    effects, start = np.empty(len(lines)), 0
    for ranker, n_indicators in zip(covariates.rankers, covariates.n_indicators, strict=True):
        if start >= len(lines):
            break
        own, ranking = slice(start, start + max(n_indicators, 1)), ranker()
        ranking = replace(ranking, memo=dict(ranking.memo))  # its sums need not outlive this step
        if n_indicators:
            effects[own] = indicator_effects(ranking, unit, pairs, lines[own])
        else:
            effect = weighted_effect(ranking, unit, pairs)
            effects[own], lines[own] = effect.value, effect.adjusted_influence()
        start = own.stop
    return effects


def _too_many(found: int, n_clusters: int, room: float, most: int) -> NotApplicableError:
    return NotApplicableError(
        f"Too many covariates: found {found} (an unordered one counts once for each "
        f"category after the first), but these {n_clusters} clusters leave {room:.1f} degrees "
        f"of freedom, which allow at most {most}. A small group, a heavy "
        "cluster and small strata each leave fewer."
    )


def _most(room: float, share: float) -> int:
    return int(share * room + _ROUNDING)  # a whole number of df may be rounded down


def _count_islands(ranking: Ranking, unit: Unit) -> int:
    """Count the sets of strata that share no cluster. The influences sum to zero in each."""
    parts = ranking.parts
    if parts.strata is None or parts.clusters is None:
        return 1
    paired = ranking.once(pair_weights, unit, "between").by_part[0] > 0
    strata, clusters = parts.strata[paired], parts.n_strata + parts.clusters[paired]
    n_nodes = parts.n_strata + parts.n_clusters
    links = sparse.coo_matrix((np.ones(len(strata)), (strata, clusters)), (n_nodes, n_nodes))
    return len(np.unique(connected_components(links, directed=False)[1][strata]))
