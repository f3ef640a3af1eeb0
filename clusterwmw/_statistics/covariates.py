"""Adjust an effect for covariates, by regressing its influences on theirs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from clusterwmw._errors import NotApplicableError
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights, weighted_effect
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.variance import sum_by_kind
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats, Mask

_RANK_TOLERANCE = 1e-8
_MOST_OF_ROOM = 0.5  # with more taken by covariates, intervals miss too often


class Adjustment(NamedTuple):
    """What the covariates did."""

    used: Mask
    variance_removed: Floats  # by block, as a share
    imbalance: float  # dᵀ (E Eᵀ)⁻¹ d; infinite if a covariate differs by group alone
    room: float  # the degrees of freedom that the regression has to spend

    def exceeds(self, share: float) -> bool:
        """Whether the covariates take more than this share of the room."""
        return int(self.used.sum()) > _most(self.room, share)


class _Regressors(NamedTuple):
    basis: Floats  # orthonormal lines that span the covariates' influences E
    gaps: Floats  # their effects less ½, d, in that basis
    adjustment: Adjustment


def adjusted_effect(
    ranking: Ranking, unit: Unit, pairs: Pairs
) -> tuple[Moderated, Adjustment | None]:
    """Return the moderated effect, adjusted for the ranking's covariates if it has any."""
    fit = ranking.once(moderated_effect, unit, pairs)
    if ranking.covariates is None:
        return fit, None
    # Every block has the rows of the covariates, and so the same degrees of freedom.
    basis, gaps, adjustment = ranking.covariates.once(_regressors, unit, pairs, fit.df[0])
    # einsum, unlike BLAS, gives a block the same sums whatever the other blocks are.
    slopes = np.einsum("bl,cl->bc", fit.terms, basis)
    residuals = fit.terms - np.einsum("bc,cl->bl", slopes, basis)
    residuals = snap_residuals(residuals, abs(fit.terms).max(axis=-1, keepdims=True))
    terms = residuals * np.sqrt((1 + (gaps @ basis) ** 2) / (1 - (basis**2).sum(axis=0)))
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


def _regressors(covariates: Ranking, unit: Unit, pairs: Pairs, df: float) -> _Regressors:
    effects = weighted_effect(covariates, unit, pairs)
    lines, gaps, held = effects.adjusted_influence(), effects.value - 0.5, effects.leverage > 0
    free = held.sum() - np.count_nonzero(sum_by_kind(covariates, 1.0 * held))
    islands = 1 if pairs == "within" else _count_islands(covariates, unit)
    room = max(df * float(1 - (islands - 1) / max(free, 1)), 0)
    (basis, used), most = _orthonormal(lines), _most(room, _MOST_OF_ROOM)
    if len(basis) > most or (basis**2).sum(axis=0).max() > 1 - _RANK_TOLERANCE:
        raise NotApplicableError(
            f"Too many covariates: found {len(lines)} (an unordered one counts once for each "
            f"category after the first), but these {held.sum()} clusters leave {room:.1f} degrees "
            f"of freedom, which allow at most {min(most, len(basis) - 1)}. A small group, a heavy "
            "cluster and small strata each leave fewer."
        )
    scaled = np.zeros(0)
    if used.any():
        scaled = linalg.solve_triangular(lines[used] @ basis.T, gaps[used], lower=True)
    by_group = (gaps[~lines.any(axis=-1)] != 0).any()
    imbalance = np.inf if by_group else float(scaled @ scaled)
    return _Regressors(basis, scaled, Adjustment(used, np.zeros(1), imbalance, room))


def _most(room: float, share: float) -> int:
    return int(share * room + _RANK_TOLERANCE)  # a whole number of df may be rounded down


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


def _orthonormal(lines: Floats) -> tuple[Floats, Mask]:
    """Take the lines in order, and drop each that adds no rank to those before it."""
    basis, used = np.zeros(lines.shape), np.zeros(len(lines), dtype=bool)
    for number, line in enumerate(lines):
        rest, earlier = line, basis[:number]
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = rest - (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) > _RANK_TOLERANCE * np.linalg.norm(line):
            basis[number], used[number] = rest / length, True
    return basis[used], used
