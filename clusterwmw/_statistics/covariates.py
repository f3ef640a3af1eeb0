"""Adjust an estimate for covariates, by regressing its influences on theirs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import RankedCovariates, Ranking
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
    variance_removed: Floats  # (sample), as a share
    imbalance: float  # dᵀ (E Eᵀ)⁻¹ d; infinite if a covariate differs by group alone
    room: float  # the degrees of freedom that the regression has to spend

    def exceeds(self, share: float) -> bool:
        """Whether the covariates take more than this share of the room."""
        return int(self.used.sum()) > _most(self.room, share)


class Regressors(NamedTuple):
    """The covariates' own terms, ready for any outcome of the same rows."""

    basis: Floats  # (covariate, term): orthonormal lines that span the covariates' terms E
    gaps: Floats  # (covariate): their effects less ½ or their mean shifts, d, in that basis
    inflation: Floats  # (term): of its residual
    adjustment: Adjustment


class Regression(NamedTuple):
    """An outcome's terms, regressed on the covariates'."""

    correction: Floats  # (sample): βᵀd, to be taken from the estimate
    residuals: Floats  # (sample, term)
    terms: Floats  # (sample, term): of the adjusted variance
    kept: Floats  # (sample): the share of the variance
    df: Floats  # (sample)
    adjustment: Adjustment


def adjusted_effect(
    ranking: Ranking, unit: Unit, pairs: Pairs
) -> tuple[Moderated, Adjustment | None]:
    """Return the moderated effect, adjusted for the ranking's covariates if it has any."""
    fit = ranking.once(moderated_effect, unit, pairs)
    return adjust_effect(fit, rank_regressors(ranking, unit, pairs))


def rank_regressors(ranking: Ranking, unit: Unit, pairs: Pairs) -> Regressors | None:
    """Prepare a ranking's covariates, which enter by their ranks; None if it has none."""
    if (covariates := ranking.covariates) is None:
        return None
    # Every sample has the rows of the covariates, and so the same degrees of freedom.
    df = ranking.once(moderated_effect, unit, pairs).df[0]
    if (key := (unit, pairs, df)) not in covariates.memo:
        room = room_of(covariates.rankers[0](), unit, pairs, df)
        fill = partial(_fill_influences, covariates, unit, pairs)
        n_terms = ranking.parts.n_clusters
        covariates.memo[key] = regressors_of(covariates, unit, pairs, room, fill, n_terms)
    regressors: Regressors = covariates.memo[key]
    return regressors


def adjust_effect(
    fit: Moderated, regressors: Regressors | None
) -> tuple[Moderated, Adjustment | None]:
    """Adjust an effect, if there are covariates."""
    if regressors is None:
        return fit, None
    correction, residuals, terms, kept, df, adjustment = regress(fit.terms, fit.df, regressors)
    effect = replace(
        fit.effect,
        value=snap_effect(fit.effect.value - correction),
        influence=residuals * np.sqrt(1 - fit.effect.leverage),
    )
    # A few tied values can match a covariate exactly by chance, which must not give p = 0.
    at_half = fit.at_half * np.where(kept > 0, kept, 1.0)
    return fit._replace(effect=effect, terms=terms, at_half=at_half, df=df), adjustment


def regress(terms: Floats, df: Floats, regressors: Regressors) -> Regression:
    """Regress the terms (sample, term) of a variance, without an intercept."""
    basis, gaps, inflation, adjustment = regressors
    # einsum, unlike BLAS, gives a sample the same sums whatever the other samples are.
    slopes = np.einsum("bl,cl->bc", terms, basis)
    residuals = terms - np.einsum("bc,cl->bl", slopes, basis)
    residuals = snap_residuals(residuals, abs(terms).max(axis=-1, keepdims=True))
    variance, inflated = (terms**2).sum(axis=-1), residuals * inflation
    kept = np.where(variance > 0, ratio((inflated**2).sum(axis=-1), variance), 1.0)
    df = np.where((variance > 0) & adjustment.used.any(), adjustment.room - len(basis), df)
    adjustment = adjustment._replace(variance_removed=1 - kept)
    return Regression((slopes * gaps).sum(axis=-1), residuals, inflated, kept, df, adjustment)


def room_of(ranking: Ranking, unit: Unit, pairs: Pairs, df: float) -> float:
    """Return the part of a design's degrees of freedom that its strata leave to a regression."""
    held = ranking.once(pair_weights, unit, pairs).by_cluster > 0
    free = held.sum() - np.count_nonzero(sum_by_kind(ranking, 1.0 * held))
    islands = 1 if pairs == "within" else _count_islands(ranking, unit)
    return max(df * float(1 - (islands - 1) / max(free, 1)), 0)


def regressors_of(
    covariates: RankedCovariates,
    unit: Unit,
    pairs: Pairs,
    room: float,
    fill: Callable[[Floats], Floats],
    n_terms: int,
) -> Regressors:
    """Prepare the covariates. `fill` writes the first rows of E into an array, and returns d."""
    found, most = sum(max(n, 1) for n in covariates.n_indicators), _most(room, _MOST_OF_ROOM)
    weighed = covariates.rankers[0]().once(pair_weights, unit, pairs)
    n_clusters = int(np.count_nonzero(weighed.by_cluster > 0))
    # Duplicates add no rank, so more than `most` may do. If not, the first few usually show it.
    n_lines = most + 1
    while True:
        lines = np.empty((min(n_lines, found), n_terms))
        gaps = fill(lines)
        triangle, used = independent_lines(lines)
        if len(triangle) > most:
            raise _too_many(found, n_clusters, room, most)
        if n_lines >= found:
            break
        n_lines *= 2
    by_group = (gaps[~lines.any(axis=-1)] != 0).any()
    basis = orthonormalise(lines, triangle, used)
    hats = np.einsum("cl,cl->l", basis, basis)
    if hats.max() > 1 - _ROUNDING:
        raise _too_many(found, n_clusters, room, len(basis) - 1)
    scaled = np.zeros(0)
    if used.any():
        scaled = linalg.solve_triangular(triangle, gaps[used], lower=True)
    imbalance = np.inf if by_group else float(scaled @ scaled)
    inflation = np.sqrt((1 + (scaled @ basis) ** 2) / (1 - hats))
    return Regressors(basis, scaled, inflation, Adjustment(used, np.zeros(1), imbalance, room))


def _fill_influences(
    covariates: RankedCovariates, unit: Unit, pairs: Pairs, lines: Floats
) -> Floats:
    """Fill `lines` (covariate, cluster) with the first rows of E, and return effects less ½."""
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
    return effects - 0.5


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
