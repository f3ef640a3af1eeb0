"""Let the columns of a screen inform each other's variance, by empirical Bayes as limma does.

See "Sharing variances" in docs/methods.md. One column's φ, its variance at an effect of ½, has few
degrees of freedom. But its ratio y = φ / κ to the variance κ of independent rows is similar in
columns with similar ties. So there are three steps:

1. The columns are put into bins by how tied they are.
2. In each bin, y is fitted as a prior scale s0 times an F variable, whose degrees of freedom are
   the column's own and the prior's d0.
3. Each φ is replaced by a weighted mean of itself and the prior, and gains d0 degrees of freedom.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.weights import Pairs, RowWeighting, group_shares
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers, Mask

FEWEST_COLUMNS = 20  # in a bin that shares
_COLUMNS_PER_BIN = 200
_DECIMALS = 12  # to which the second moments of equally tied columns agree

_PRIOR_DF = 2.0 ** np.arange(-1, 8)[:, np.newaxis]  # (choice, 1): d0 is ½, 1, 2, ... or 128
_NEARLY_BEST = 1  # how far the chosen d0's log-likelihood may fall below the best

_TOLERANCE = 1e-7  # of a step of Newton's method, whose error is then about its square
_MOST_STEPS = 100


class SharingInputs(NamedTuple):
    """What sharing needs of each column's own fit. All are (column)."""

    variance_at_half: Floats  # φ
    skew: Floats  # b, the slope of the variance
    independent_variance: Floats  # κ
    second_moment: Floats  # μ2, of the ranks about ½, which falls as the ties grow
    bias: Floats  # β: see `_design_bias`


class Shared(NamedTuple):
    """The columns that share, with the φ and the degrees of freedom that sharing gives them."""

    columns: Integers
    variance_at_half: Floats
    df: Floats


def sharing_inputs(
    estimate: Estimate, ranking: Ranking, weighting: RowWeighting, pairs: Pairs
) -> SharingInputs:
    """Gather what sharing needs from the `moderated_effect` of some columns."""
    assert estimate.evidence is not None
    assert estimate.leverage is not None
    assert estimate.variance_at_half is not None
    bias = _design_bias(ranking, weighting, pairs, estimate.leverage)
    return SharingInputs(
        estimate.variance_at_half,
        np.asarray(estimate.skew),
        estimate.evidence.independent_variance,
        estimate.evidence.second_moment,
        np.broadcast_to(bias, estimate.value.shape),
    )


def _design_bias(
    ranking: Ranking, weighting: RowWeighting, pairs: Pairs, leverage: Floats
) -> Floats:
    """Return β (sample): the expectation of the estimate V0, as a share of the true variance.

    It is 1 for equal clusters of one group each, and small if one cluster dominates. A single fit
    then has few degrees of freedom, which make up for it. Sharing adds more, so it must correct it.
    """
    shares = ranking.once(group_shares, weighting, pairs)
    per_cluster = shares.per_cluster  # U_gl, the cluster's share of the group
    concentration = shares.pooled_concentration  # C_g, the sum of their squares
    # The mean square of a cluster's deviation from its group's mean, if each has a variance of 1.
    mean_squares = per_cluster**2 * (1 - 2 * per_cluster + concentration[..., np.newaxis])
    expected = (mean_squares.sum(axis=0) / (1 - leverage)).sum(axis=-1)
    return np.asarray(expected / concentration.sum(axis=0))


def varying(inputs: SharingInputs) -> Mask:
    """Mark the columns that have a result and are not constant: (column)."""
    return inputs.second_moment > 0


def share(inputs: SharingInputs, df: Floats) -> Shared:
    """Pull each column's φ / κ toward that of the columns that are tied about as much."""
    columns, bin_sizes = _bins(inputs)
    own_variance = inputs.variance_at_half[columns]
    own_df = df[columns]
    if not len(columns):
        return Shared(columns, own_variance, own_df)

    independent_variance = inputs.independent_variance[columns]
    scale_of_bin, df_of_bin = _fit_priors(own_variance / independent_variance, own_df, bin_sizes)
    prior_variance = scale_of_bin.repeat(bin_sizes) * independent_variance / inputs.bias[columns]
    prior_df = df_of_bin.repeat(bin_sizes)

    total_df = prior_df + own_df
    shared_variance = (prior_df * prior_variance + own_df * own_variance) / total_df
    return Shared(columns, shared_variance, total_df)


def _bins(inputs: SharingInputs) -> tuple[Integers, Integers]:
    """Bin the columns by their midrank in μ2. Return those that share, by bin, and bin sizes."""
    columns = np.flatnonzero(varying(inputs))
    moments = inputs.second_moment[columns].round(_DECIMALS)
    _, codes, counts = np.unique(moments, return_inverse=True, return_counts=True)
    n_bins = max(len(columns) // _COLUMNS_PER_BIN, 1)
    # Twice the midrank less one is a whole number, so no rounding decides a bin.
    doubled_midranks = 2 * counts.cumsum() - counts
    bin_of_code = doubled_midranks * n_bins // max(2 * len(columns), 1)
    bins = bin_of_code[codes]

    bin_sizes = np.bincount(bins)
    large_enough = bin_sizes >= FEWEST_COLUMNS
    in_order = columns[bins.argsort(kind="stable")]
    return in_order[large_enough.repeat(bin_sizes)], bin_sizes[large_enough]


def _fit_priors(ratios: Floats, df: Floats, bin_sizes: Integers) -> tuple[Floats, Floats]:
    """Fit y ~ s0 F(df, d0) in each bin, with the smallest d0 that fits nearly as well as any.

    The `ratios` y and their `df` are (column), by bin. Return s0 and d0, both (bin).
    """
    bin_starts = bin_sizes.cumsum() - bin_sizes
    squares = df * ratios  # df y, which plays the part of a sum of squares
    scales = _most_likely_scales(squares, df, bin_sizes)  # (choice, bin)
    prior_squares = _PRIOR_DF * scales  # d0 s0

    # The log-likelihood (choice, bin), less its terms that are the same for every d0.
    distinct_df, df_codes = np.unique(df, return_inverse=True)
    by_column = np.log(prior_squares.repeat(bin_sizes, axis=1) + squares)
    by_column *= (df + _PRIOR_DF) / 2
    by_column += special.betaln(distinct_df / 2, _PRIOR_DF / 2).take(df_codes, axis=1)
    of_prior = bin_sizes * _PRIOR_DF / 2 * np.log(prior_squares)
    log_likelihood = of_prior - np.add.reduceat(by_column, bin_starts, axis=1)

    nearly_best = log_likelihood >= log_likelihood.max(axis=0) - _NEARLY_BEST
    chosen = nearly_best.argmax(axis=0)  # the first, and so the smallest
    return scales[chosen, np.arange(len(bin_sizes))], _PRIOR_DF[chosen, 0]


def _most_likely_scales(squares: Floats, df: Floats, bin_sizes: Integers) -> Floats:
    """Return the most likely s0 for each choice of d0 (choice, bin), given the `squares` df y.

    Its equation is Σ (df + d0) df y / (df y + d0 s0) = Σ df. One over the left side is concave and
    nearly straight in s0, so Newton's method for it rises from 0 to the root in a few steps.
    """
    bin_starts = bin_sizes.cumsum() - bin_sizes
    right_side = np.add.reduceat(df, bin_starts)
    numerators = (df + _PRIOR_DF) * squares
    prior_squares = np.zeros((len(_PRIOR_DF), len(bin_sizes)))  # d0 s0, the unknown
    for _ in range(_MOST_STEPS):
        denominators = prior_squares.repeat(bin_sizes, axis=1)
        denominators += squares
        terms = numerators / denominators
        left_side = np.add.reduceat(terms, bin_starts, axis=1)
        terms /= denominators
        negative_slope = np.add.reduceat(terms, bin_starts, axis=1)  # of the left side
        steps = left_side * (left_side / right_side - 1) / negative_slope
        prior_squares += steps
        if (steps <= _TOLERANCE * prior_squares).all():
            break
    return np.asarray(prior_squares / _PRIOR_DF)
