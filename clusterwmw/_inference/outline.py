"""The little that a fit keeps of its values, so that a study can be planned from it."""

from typing import TypedDict

import numpy as np
from scipy import special

from clusterwmw._data.sample import Sample
from clusterwmw._data.subtraction import sign_of_difference
from clusterwmw._inference.units import as_numbers
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    compared_parts,
    group_distributions,
    row_weights,
    weights_of_rows,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats

EDGES = special.ndtr(np.arange(-32, 33) / 8)  # quantiles that resolve the tails too
_DECILES = np.array([0.1, 0.5, 0.9])
_HARDLY_TIED = 0.9  # distinct values for each row
_SAMPLED = 2000  # values from which to take deciles


class Outline(TypedDict, total=False):
    """Plain data, since it is pickled. Each estimator fills in what its plans need."""

    shares: Floats  # by group and bin of values; no bins if there are hardly any ties
    deciles: Floats  # the first, fifth and ninth of both groups together; NaN if not numbers
    signs: Floats  # the shares of pairs that fall, tie and rise
    means: Floats  # by group, above the lowest value
    width: float  # from the lowest value to the highest
    counted: bool  # whether the values fill a grid, as counts and ratings do
    second: float  # moments about the groups' own means
    third: float
    variance_df: float  # how well the variance is known


def rank_outline(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Outline:
    """Outline the values behind an effect."""
    shares, values = binned_shares(ranking, weighting, pairs), ranking.table.values
    if shares.size:
        values, mass = ranking.once(distributions, weighting, pairs)
        return Outline(shares=shares, deciles=_deciles(values, (mass[0] + mass[1]).cumsum()))
    values = np.sort(values[:: 1 + len(values) // _SAMPLED])
    return Outline(shares=shares, deciles=_deciles(values, np.arange(1.0, len(values) + 1)))


def _deciles(values: Array, running: Floats) -> Floats:
    if values.dtype.kind not in "iufm":
        return np.full(3, np.nan)
    return as_numbers(values[running.searchsorted(running[-1] * _DECILES)])


def binned_shares(ranking: Ranking, weighting: RowWeighting, pairs: Pairs = "between") -> Floats:
    """Return each group's distribution over at most 131 bins, a common value having its own."""
    if len(ranking.table.values) >= _HARDLY_TIED * ranking.sizes.sum():
        return np.empty((2, 0))
    mass = np.array(ranking.once(distributions, weighting, pairs)[1])
    shares: Floats = mass / mass.sum(axis=1, keepdims=True)
    shares = shares[:, shares.any(axis=0)]
    if shares.shape[1] <= len(EDGES):
        return shares
    crossing = shares.mean(axis=0).cumsum().searchsorted(EDGES)
    starts = np.unique(np.r_[0, crossing, crossing + 1])
    return np.add.reduceat(shares, starts[starts < shares.shape[1]], axis=1)


def sign_shares(mirrored: Sample, weighting: RowWeighting) -> Floats:
    """Return the shares of paired differences, which are group 2, below, at and above zero."""
    layout, zero = mirrored.layout, np.zeros((), dtype=mirrored.values.dtype)
    weights = weights_of_rows(layout.parts, layout.tally.sizes, weighting).take(layout.part_cells)
    weights *= layout.groups.codes * (1.0 if layout.mass is None else layout.mass)
    return np.asarray(
        np.bincount(1 + sign_of_difference(mirrored.values, zero), weights, 3) / weights.sum()
    )


def mean_outline(
    ranking: Ranking, weighting: RowWeighting, numbers: Floats, terms: Floats
) -> Outline:
    """Outline the values behind a mean shift, given a number for each level and its terms."""
    mass = np.array(ranking.once(distributions, weighting, "between")[1])
    totals, numbers = mass.sum(axis=1), numbers - numbers[0]
    means = mass @ numbers / totals
    residuals = numbers - means[:, np.newaxis]
    squares = mass * residuals**2 / totals.sum()
    return Outline(
        shares=binned_shares(ranking, weighting),
        means=means,
        width=float(numbers[-1]),
        counted=bool(numbers[-1] <= 3 * len(numbers) * np.diff(numbers).min(initial=np.inf)),
        second=float(squares.sum()),
        third=float((squares * residuals).sum()),
        variance_df=variance_df(terms),
    )


def variance_df(terms: Floats) -> float:
    """Count the degrees of freedom of a sum of squares: few, if a few terms make most of it."""
    squares = (terms / (abs(terms).max() or 1)) ** 2
    scatter = squares.size * float(squares.var())
    return 2 * float(squares.sum()) ** 2 / scatter if scatter else np.inf


def distributions(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs
) -> tuple[Array, list[Floats]]:
    """Return a single sample's distinct values, and each group's weight at them in compared rows."""
    weights = ranking.once(row_weights, weighting).per_row * compared_parts(
        ranking, weighting, pairs
    )
    (values, first), (_, second) = group_distributions(ranking, weights)
    return values, [first, second]
