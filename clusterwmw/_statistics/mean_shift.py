"""The difference, or the ratio, of two groups' weighted means."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import over_strata
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import RankedCovariates, Ranking
from clusterwmw._statistics.covariates import Adjustment, regress, regressors_of, room_of
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.mean_skew import central_moments, mean_slope
from clusterwmw._statistics.mean_weights import mean_weights
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.units import measured_covariate
from clusterwmw._statistics.unseen import Shares, group_shares
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats


class MeanShift(NamedTuple):
    """A difference of means, or the logarithm of their ratio."""

    value: Floats  # (sample)
    terms: Floats  # (sample, term): whose squares sum to the variance; the clusters' come first
    df: Floats  # (sample)
    skew: Floats  # (sample): b, the slope of the variance on the side of an unseen tail
    adjustment: Adjustment | None = None


class _Means(NamedTuple):
    by_stratum: Floats  # (group, sample, stratum)
    deviations: Floats  # (group, sample, part): Z_gl
    sizes: Floats  # (group, sample, part): of the sums behind those, which bound their rounding

    def over(self, divisors: Floats) -> "_Means":
        return _Means(*(field / divisors for field in self))


def mean_shift(ranking: Ranking, unit: Unit, pairs: Pairs, numbers: Floats) -> MeanShift:
    """Estimate the difference of the means, given a number for each level.

    Its variance is Welch's for single rows, and that of the paired t test inside clusters.
    """
    centred = _centred(ranking, numbers)
    means = _means(ranking, ranking.once(group_shares, unit, pairs), ranking.cell_sums(centred))
    shift, terms = _shift_and_terms(ranking, unit, pairs, means)
    skew = _skew(ranking, unit, pairs, centred, means, np.ones(1))
    df = ranking.once(mean_weights, unit, pairs).df
    return _adjusted(ranking, unit, pairs, MeanShift(shift, terms, df, skew))


def log_ratio(ranking: Ranking, unit: Unit, pairs: Pairs, numbers: Floats) -> MeanShift:
    """Estimate the logarithm of the ratio of the means, by the delta method.

    Its terms are those of the mean shift, once each group is divided by its mean.
    """
    weights = ranking.once(mean_weights, unit, pairs)
    means = _means(ranking, ranking.once(group_shares, unit, pairs), ranking.cell_sums(numbers))
    overall = over_strata(weights.strata * means.by_stratum)[..., np.newaxis]
    sizes = over_strata(weights.strata * ranking.parts.by_stratum(means.sizes))[..., np.newaxis]
    overall = snap_residuals(overall, sizes / 1000)
    _require_positive(ranking, overall[..., 0])
    _, terms = _shift_and_terms(ranking, unit, pairs, means.over(overall))
    skew = _skew(ranking, unit, pairs, numbers, means, overall)
    value = snap_residuals(np.log(overall[1] / overall[0]), 1e-3)[:, 0]
    return _adjusted(ranking, unit, pairs, MeanShift(value, terms, weights.df, skew))


def _require_positive(ranking: Ranking, means: Floats) -> None:
    if len(refused := np.flatnonzero((means <= 0).any(axis=0))):
        found = (
            f"{x:.4g} in {y!r}" for x, y in zip(means[:, refused[0]], ranking.labels, strict=True)
        )
        raise NotApplicableError(
            f"A ratio needs two positive means, but they are {' and '.join(found)}. A percent "
            'change from or to such a mean says nothing; kind="mean" gives their difference.'
        ).of_values()


def _centred(ranking: Ranking, numbers: Floats) -> Floats:
    starts = ranking.table.starts
    return np.asarray(numbers - ranking.at_levels(numbers[(starts[:-1] + starts[1:]) // 2]))


def _means(ranking: Ranking, shares: Shares, cell_sums: Floats) -> _Means:
    sums = shares.per_row * cell_sums
    means = ranking.parts.by_stratum(sums)
    expected = shares.per_cell * ranking.parts.from_strata(means)
    return _Means(means, sums - expected, abs(sums) + abs(expected))


def _shift_and_terms(
    ranking: Ranking, unit: Unit, pairs: Pairs, means: _Means
) -> tuple[Floats, Floats]:
    parts, weights = ranking.parts, ranking.once(mean_weights, unit, pairs)
    shifts = means.by_stratum[1] - means.by_stratum[0]
    shift = (weights.strata * shifts).sum(axis=-1, keepdims=True)
    terms = np.diff(weights.on_deviations * means.deviations, axis=0)[0]
    sizes = means.sizes[0] + means.sizes[1]
    if weights.on_gaps is not None:
        gaps = shifts - shift
        terms = parts.by_cluster(terms + weights.on_gaps * parts.from_strata(gaps))
        sizes = (parts.from_strata(weights.strata) * sizes).max(axis=-1, keepdims=True)
        if weights.alone is not None:
            terms = np.hstack((terms, weights.alone * gaps))
    level = (weights.strata * abs(means.by_stratum).sum(axis=0)).sum(axis=-1, keepdims=True)
    return snap_residuals(shift, level / 1000)[:, 0], snap_residuals(terms, sizes)


def _skew(
    ranking: Ranking, unit: Unit, pairs: Pairs, numbers: Floats, means: _Means, divisors: Floats
) -> Floats:
    if pairs == "within":  # which keeps the paired t test
        return np.zeros(ranking.n_samples)
    shares = ranking.once(group_shares, unit, pairs)
    spread, cubes = central_moments(ranking, shares, numbers, means.by_stratum)
    strata = ranking.once(mean_weights, unit, pairs).strata
    moments = spread / divisors**2, cubes / divisors**3
    return mean_slope(ranking, shares, strata, means.deviations / divisors, moments)


def _adjusted(ranking: Ranking, unit: Unit, pairs: Pairs, fit: MeanShift) -> MeanShift:
    """Regress the terms on those of the covariates' own mean shifts."""
    if (covariates := ranking.covariates) is None:
        return fit
    if (key := ("means", unit, pairs)) not in covariates.memo:
        room = float(fit.df[0])
        if ranking.once(mean_weights, unit, pairs).alone is None:  # else it allows for the strata
            room = room_of(covariates.rankers[0](), unit, pairs, room)
        fill = partial(_fill_terms, covariates, unit, pairs)
        covariates.memo[key] = regressors_of(
            covariates, unit, pairs, room, fill, fit.terms.shape[1]
        )
    found = regress(fit.terms, fit.df, covariates.memo[key])
    skew = fit.skew * np.sqrt(1 - found.adjustment.variance_removed)
    return MeanShift(fit.value - found.correction, found.terms, found.df, skew, found.adjustment)


def _fill_terms(covariates: RankedCovariates, unit: Unit, pairs: Pairs, lines: Floats) -> Floats:
    """Fill `lines` (covariate, term) with the first covariates' terms, and return their shifts."""
    layout, shifts = covariates.rankers[0](), np.empty(len(lines))
    shares = layout.once(group_shares, unit, pairs)
    for number, sums in zip(range(len(lines)), _covariate_sums(covariates), strict=False):
        shift, terms = _shift_and_terms(layout, unit, pairs, _means(layout, shares, sums))
        shifts[number], lines[number] = shift.item(), terms
    return shifts


def _covariate_sums(covariates: RankedCovariates) -> Iterator[Floats]:
    for ranker, n_indicators in zip(covariates.rankers, covariates.n_indicators, strict=True):
        ranking = ranker()
        if not n_indicators:
            yield ranking.cell_sums(_centred(ranking, measured_covariate(ranking)))
        for code in range(1, n_indicators + 1):
            yield ranking.cell_sums(_centred(ranking, 1.0 * (ranking.table.values == code)))
