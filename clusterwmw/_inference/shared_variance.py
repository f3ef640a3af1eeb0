"""Share φ across the columns of a screen, as limma shares variances. See docs/methods.md."""

from typing import NamedTuple

import numpy as np
from scipy import special

from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.weights import Pairs, RowWeighting, group_shares
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers, Mask

FEWEST_COLUMNS = 20
_BIN_COLUMNS = 200
_PRIOR_DF = 2.0 ** np.arange(-1, 8)[:, np.newaxis]  # the choices of d0
_TOLERANCE = 1e-7  # of a step of Newton's method, whose error is then about its square
_MOST_STEPS = 100


class Basis(NamedTuple):
    """What sharing needs of each column's own fit, all (column)."""

    at_half: Floats  # φ
    skew: Floats  # b
    independent: Floats  # κ
    second: Floats  # μ2
    bias: Floats  # β


class Shared(NamedTuple):
    """The columns that share, and what they then have."""

    columns: Integers
    at_half: Floats
    df: Floats


def sharing_basis(fit: Estimate, ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Basis:
    """Gather what sharing needs. β is the design's bias in V0, which a column's small df hid."""
    evidence, shares = fit.evidence, ranking.once(group_shares, weighting, pairs)
    assert evidence is not None
    pooled, concentration = shares.pooled, shares.pooled_clusters
    expected = pooled**2 * (1 - 2 * pooled + concentration[..., np.newaxis])
    assert fit.leverage is not None
    assert fit.variance_at_half is not None
    bias = (expected.sum(axis=0) / (1 - fit.leverage)).sum(axis=-1)
    bias = np.broadcast_to(bias / concentration.sum(axis=0), fit.value.shape)
    skew = np.asarray(fit.skew)
    return Basis(fit.variance_at_half, skew, evidence.independent, evidence.second, bias)


def varying(basis: Basis) -> Mask:
    """Mark the columns that have a result and are not constant."""
    return basis.second > 0


def share(basis: Basis, df: Floats) -> Shared:
    """Pull each column's φ/κ toward that of the columns that are tied about as much."""
    columns, sizes = _bins(basis)
    at_half, independent, df = basis.at_half[columns], basis.independent[columns], df[columns]
    if not len(columns):
        return Shared(columns, at_half, df)
    scale, prior_df = (x.repeat(sizes) for x in _priors(at_half / independent, df, sizes))
    prior = scale * independent / basis.bias[columns]
    return Shared(columns, (prior_df * prior + df * at_half) / (prior_df + df), df + prior_df)


def _bins(basis: Basis) -> tuple[Integers, Integers]:
    """List the columns that share, bin after bin, and the size of each bin."""
    columns = np.flatnonzero(varying(basis))
    _, level, tied = np.unique(
        basis.second[columns].round(12), return_inverse=True, return_counts=True
    )
    # Twice the midrank less one is a whole number, so no rounding decides a bin.
    doubled, n_bins = 2 * tied.cumsum() - tied, max(len(columns) // _BIN_COLUMNS, 1)
    bins = (doubled * n_bins // max(2 * len(columns), 1))[level]
    sizes, order = np.bincount(bins), bins.argsort(kind="stable")
    enough = sizes >= FEWEST_COLUMNS
    return columns[order][enough.repeat(sizes)], sizes[enough]


def _priors(ratios: Floats, df: Floats, sizes: Integers) -> tuple[Floats, Floats]:
    """Fit y ~ s0 F(df, d0) in each bin, with the smallest d0 that fits nearly as well as any."""
    firsts, squares = sizes.cumsum() - sizes, df * ratios
    scales = _scales(squares, df, sizes)
    distinct, which = np.unique(df, return_inverse=True)
    prior = _PRIOR_DF * scales
    # The log-likelihood, less its terms that are the same for every d0.
    terms = np.log(prior.repeat(sizes, axis=1) + squares)
    terms *= (df + _PRIOR_DF) / 2
    terms += special.betaln(distinct / 2, _PRIOR_DF / 2).take(which, axis=1)
    fits = sizes * _PRIOR_DF / 2 * np.log(prior) - np.add.reduceat(terms, firsts, axis=1)
    chosen = (fits >= fits.max(axis=0) - 1).argmax(axis=0)
    return scales[chosen, np.arange(len(sizes))], _PRIOR_DF[chosen, 0]


def _scales(squares: Floats, df: Floats, sizes: Integers) -> Floats:
    """Return the most likely s0 by d0 and bin, given df y.

    Its equation is Σ (df + d0) df y / (df y + d0 s0) = Σ df. One over the left side is concave and
    nearly straight in s0, so Newton's method for it rises from 0 to the root in a few steps.
    """
    firsts = sizes.cumsum() - sizes
    target, tops = np.add.reduceat(df, firsts), (df + _PRIOR_DF) * squares
    priors = np.zeros((len(_PRIOR_DF), len(sizes)))  # d0 s0
    for _ in range(_MOST_STEPS):
        bottoms = priors.repeat(sizes, axis=1)
        bottoms += squares
        terms = tops / bottoms
        total = np.add.reduceat(terms, firsts, axis=1)
        terms /= bottoms
        steps = total * (total / target - 1) / np.add.reduceat(terms, firsts, axis=1)
        priors += steps
        if (steps <= _TOLERANCE * priors).all():
            break
    return np.asarray(priors / _PRIOR_DF)
