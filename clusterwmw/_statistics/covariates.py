"""Adjust an effect for covariates, by regressing its influences on theirs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from clusterwmw._errors import NotApplicableError
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, weighted_effect
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._statistics.variance import sum_by_kind
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats, Mask

_RANK_TOLERANCE = 1e-8


class Adjustment(NamedTuple):
    """What the covariates did."""

    used: Mask
    variance_removed: Floats  # by block, as a share
    imbalance: float  # dᵀ (E Eᵀ)⁻¹ d; infinite if a covariate differs by group alone
    room: int  # clusters less their kinds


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
    basis, gaps, adjustment = ranking.covariates.once(_regressors, unit, pairs)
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
    df = fit.df * (1 - varies * len(basis) / max(adjustment.room, 1))
    adjusted = fit._replace(effect=effect, terms=terms, at_half=fit.at_half * kept, df=df)
    return adjusted, adjustment._replace(variance_removed=1 - kept)


def _regressors(covariates: Ranking, unit: Unit, pairs: Pairs) -> _Regressors:
    effects = weighted_effect(covariates, unit, pairs)
    lines, gaps, held = effects.adjusted_influence(), effects.value - 0.5, effects.leverage > 0
    room = int(held.sum() - np.count_nonzero(sum_by_kind(covariates, 1.0 * held)))
    basis, used = _orthonormal(lines)
    # With more than half of the room taken, intervals miss too often.
    if 2 * len(basis) > room or (basis**2).sum(axis=0).max() > 1 - _RANK_TOLERANCE:
        raise NotApplicableError(
            f"Too many covariates: found {len(lines)} (an unordered one counts once for each "
            f"category after the first), but these {held.sum()} clusters allow at most "
            f"{min(room // 2, len(basis) - 1)}."
        )
    scaled = np.zeros(0)
    if used.any():
        scaled = linalg.solve_triangular(lines[used] @ basis.T, gaps[used], lower=True)
    by_group = (gaps[~lines.any(axis=-1)] != 0).any()
    imbalance = np.inf if by_group else float(scaled @ scaled)
    return _Regressors(basis, scaled, Adjustment(used, np.zeros(1), imbalance, room))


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
