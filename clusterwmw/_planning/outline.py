"""The summary of its values that a fit keeps, so that a study can be planned from it.

See "Planning from a pilot" in docs/methods.md.
"""

from typing import TypedDict

import numpy as np
from scipy import special

from clusterwmw._data.sample import Sample
from clusterwmw._data.subtraction import sign_of_difference
from clusterwmw._inference.units import as_numbers
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    compared_distributions,
    weights_of_rows,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats

# The quantiles at which bins end. Equal steps on the normal scale resolve the tails too.
BIN_EDGES = special.ndtr(np.arange(-32, 33) / 8)
_DECILES = np.array([0.1, 0.5, 0.9])
_HARDLY_TIED = 0.9  # distinct values for each row
_VALUES_FOR_DECILES = 2000  # about how many are sorted, if they are hardly tied


class Outline(TypedDict, total=False):
    """Plain data, since it is pickled. Each estimand fills in what its forecast needs."""

    shares: Floats  # (group, bin of values); no bins if there are hardly any ties
    # For a rank effect
    deciles: Floats  # the first, fifth and ninth of both groups together; NaN if not numbers
    signs: Floats  # the shares of pairs that fall, tie and rise
    # For a mean
    means: Floats  # (group): its distance above the lowest value
    width: float  # from the lowest value to the highest
    counted: bool  # whether the values fill a grid, as counts and ratings do
    second: float  # the second moment about the groups' own means
    third: float  # and the third
    variance_df: float  # the degrees of freedom of the estimate's variance


def blank_outline() -> Outline:
    """Return the outline of values that have neither ties nor skew."""
    return Outline(
        shares=np.empty((2, 0)),
        deciles=np.full(3, np.nan),
        signs=np.array([0.5, 0, 0.5]),
        means=np.ones(2),
        width=2.0,
        counted=True,
        second=1.0,
        third=0.0,
        variance_df=np.inf,
    )


def rank_outline(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Outline:
    """Outline the values behind a rank effect."""
    shares = _binned_shares(ranking, weighting, pairs)
    if shares.size:
        values, weights = ranking.once(compared_distributions, weighting, pairs)
        running_weight = (weights[0] + weights[1]).cumsum()
    else:
        stride = 1 + len(ranking.table.values) // _VALUES_FOR_DECILES
        values = np.sort(ranking.table.values[::stride])
        running_weight = np.arange(1.0, len(values) + 1)
    return Outline(shares=shares, deciles=_deciles(values, running_weight))


def _deciles(values: Array, running_weight: Floats) -> Floats:
    if values.dtype.kind not in "iufm":  # neither numbers nor durations
        return np.full(3, np.nan)
    positions = running_weight.searchsorted(running_weight[-1] * _DECILES)
    return as_numbers(values[positions])


def _binned_shares(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Floats:
    """Return the shares (group, bin) of at most 131 bins. A common value has a bin to itself."""
    if len(ranking.table.values) >= _HARDLY_TIED * ranking.sizes.sum():
        return np.empty((2, 0))
    weights = np.array(ranking.once(compared_distributions, weighting, pairs)[1])
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    shares = shares[:, shares.any(axis=0)]
    n_values = shares.shape[1]
    if n_values <= len(BIN_EDGES):
        return shares
    # A bin starts at each value that crosses an edge, and another just after it.
    crossing = shares.mean(axis=0).cumsum().searchsorted(BIN_EDGES)
    starts = np.unique(np.r_[0, crossing, crossing + 1])
    return np.add.reduceat(shares, starts[starts < n_values], axis=1)


def sign_shares(mirrored: Sample, weighting: RowWeighting) -> Floats:
    """Return the shares of paired differences, which are group 2, below, at and above zero."""
    layout = mirrored.layout
    weights = weights_of_rows(layout.parts, layout.tally.sizes, weighting).take(layout.part_cells)
    # Group 1 holds the mirror images, and its code of 0 leaves them out.
    weights *= layout.groups.codes * (1.0 if layout.mass is None else layout.mass)
    signs = sign_of_difference(mirrored.values, np.zeros((), dtype=mirrored.values.dtype))
    return np.asarray(np.bincount(1 + signs, weights, minlength=3) / weights.sum())


def mean_outline(
    ranking: Ranking, weighting: RowWeighting, numbers: Floats, variance_terms: Floats
) -> Outline:
    """Outline the values behind a mean shift, given a number for each distinct value."""
    weights = np.array(
        ranking.once(compared_distributions, weighting, "between")[1]
    )  # (group, value)
    totals = weights.sum(axis=1)
    above_lowest = numbers - numbers[0]
    means = weights @ above_lowest / totals
    residuals = above_lowest - means[:, np.newaxis]
    squares = weights * residuals**2 / totals.sum()
    width = above_lowest[-1]
    smallest_step = np.diff(above_lowest).min(initial=np.inf)
    return Outline(
        shares=_binned_shares(ranking, weighting, "between"),
        means=means,
        width=float(width),
        counted=bool(width <= 3 * len(numbers) * smallest_step),  # a third of the grid is filled
        second=float(squares.sum()),
        third=float((squares * residuals).sum()),
        variance_df=variance_df(variance_terms),
    )


def variance_df(terms: Floats) -> float:
    """Count the degrees of freedom of a sum of squares: few, if a few terms make most of it."""
    squares = (terms / (abs(terms).max() or 1)) ** 2
    scatter = squares.size * float(squares.var())
    return 2 * float(squares.sum()) ** 2 / scatter if scatter else np.inf
