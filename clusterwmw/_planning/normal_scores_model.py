"""The population from which a study of a rank effect is planned: values cut from normal scores.

Each row has a standard normal score, of which a share `correlation` is common to its cluster. A
group's `cuts` divide the scores among bins of values, so lowering them all moves that group up.
The model is fitted to a pilot, and then moved to the planned effect.

`cuts` are (group, cut), and `shares` are (group, bin). `conditional` shares are those in a cluster
with a given common score: (group, common score, bin).

See "Planning from a pilot" in docs/methods.md, and "Moderated inference" for the symbols.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from clusterwmw._inference.moderated_variance import Evidence
from clusterwmw._planning.outline import BIN_EDGES
from clusterwmw._typing import Floats

# The grid on which a cluster's common score is integrated out.
_COMMON_SCORES = np.linspace(-5, 5, 101)
_DENSITY = np.exp(-(_COMMON_SCORES**2) / 2)
_GRID_WEIGHTS = _DENSITY / _DENSITY.sum()
_MOST_CORRELATION = 0.98  # that this grid resolves

_UNTIED_SHARES = np.diff(BIN_EDGES, prepend=0, append=1)  # for a pilot that has no bins
_LARGEST_MOVE = 12.0  # of the scores, which empties every bin but one
_TRACE = 1e-3  # of group 1's shares, added so that group 2 can move to values that it lacked
_NO_EVENT = 0.25  # the share of group 1 from which a value at the end can stand for no event


class Sizes(NamedTuple):
    """The sums over a layout that turn covariances of rows into the variance of an effect.

    U_gl is the share of group g's weight that lies in cluster l, and h_l is the cluster's leverage.
    """

    weights: Floats  # (group): its share of all weight
    rows: Floats  # (group): R_g, the inverse of its effective number of rows
    clusters: Floats  # (group): C_g, the same for clusters
    shared: float  # Σ U_1l U_2l, which is 0 if no cluster holds both groups
    single: float = 0.0  # for pairs inside clusters: Σ h_l² / (m_1l m_2l), where m counts rows


class Expected(NamedTuple):
    """What the moderated test would find, on average, in a sample from the model."""

    evidence: Evidence
    skew: float  # b, the slope of the variance


# Cuts, shares and effects


def _cuts_of(shares: Floats) -> Floats:
    """Return the cuts that give these shares of the bins."""
    below = shares.cumsum(axis=-1)
    return np.asarray(special.ndtri(below[..., :-1] / below[..., -1:]))


def _shares_of(cuts: Floats) -> Floats:
    return np.asarray(np.diff(special.ndtr(cuts), prepend=0, append=1))


def _conditional_shares(cuts: Floats, correlation: float) -> Floats:
    common = np.sqrt(correlation) * _COMMON_SCORES[:, np.newaxis]
    return _shares_of((cuts[:, np.newaxis] - common) / np.sqrt(1 - correlation))


def placements(shares: Floats) -> Floats:
    """Return the share below each bin, plus half of its own."""
    return np.asarray(shares.cumsum(axis=-1) - shares / 2)


def placement_variances(shares: Floats) -> Floats:
    """Return the variance of each group's placements in the other."""
    return _central_moment(shares, placements(shares)[::-1], 2)


def _central_moment(shares: Floats, scores: Floats, order: int) -> Floats:
    centred = scores - (shares * scores).sum(axis=-1, keepdims=True)
    return np.asarray((shares * centred**order).sum(axis=-1))


def _effect_of_shares(shares: Floats) -> float:
    return float(shares[1] @ placements(shares[0]))


def _effect_between(cuts: Floats) -> float:
    """Return θ for pairs of rows from different clusters."""
    return _effect_of_shares(_shares_of(cuts))


def _effect_within(cuts: Floats, correlation: float) -> float:
    """Return θ for pairs inside clusters."""
    first, second = _conditional_shares(cuts, correlation)
    return float(_GRID_WEIGHTS @ (second * placements(first)).sum(axis=-1))


def difference_shares(cuts: Floats, correlation: float) -> Floats:
    """Return the distribution of a pair's second bin less its first. The middle entry is a tie.

    The `correlation` is that of the pair's two scores, and may be negative.
    """
    first, second = _conditional_shares(cuts, abs(correlation))
    if correlation < 0:
        first = first[::-1]
    joint = (first.T * _GRID_WEIGHTS) @ second  # (first bin, second bin)
    bins = np.arange(len(joint))
    positions = bins - bins[:, np.newaxis] + bins[-1]
    return np.asarray(np.bincount(positions.ravel(), joint.ravel()), np.float64)


def _wins(differences: Floats, by_sign: bool) -> Floats:
    """Score each difference against zero, or else against the negative of another difference."""
    if by_sign:
        signs = np.sign(np.arange(len(differences)) - len(differences) // 2)
        return np.asarray((signs + 1) / 2)
    return placements(differences[::-1])


def _paired_effect(differences: Floats, by_sign: bool) -> float:
    """Return the sign effect or the rank effect, given the `difference_shares`."""
    return float(differences @ _wins(differences, by_sign))


# What a sample from the model would show


def expected_between(cuts: Floats, sizes: Sizes, correlation: float) -> Expected:
    """Return the expected evidence on the effect between clusters."""
    shares = _shares_of(cuts)
    conditional = _conditional_shares(cuts, correlation)
    placed = placements(shares)
    pooled_ranks = placed.mean(axis=0)  # H
    variance, _ = _variance_of_contrast(conditional, placed[::-1], sizes)
    scatter, rho = _variance_of_contrast(conditional, pooled_ranks, sizes)
    spread = float(_central_moment(shares, pooled_ranks, 2).mean())

    all_rows = sizes.weights @ shares
    second = float(_central_moment(all_rows, placements(all_rows), 2))
    third = float(_central_moment(all_rows, placements(all_rows), 3))
    inverse_sizes = (1 - rho) * sizes.rows + rho * sizes.clusters

    effect = _effect_of_shares(shares)
    evidence = _evidence(sizes, effect, variance, scatter, spread, second, rho, within=False)
    return Expected(evidence, _variance_slope(second, third, inverse_sizes))


def expected_within(cuts: Floats, sizes: Sizes, correlation: float) -> Expected:
    """Return the expected evidence on the effect inside clusters."""
    conditional = _conditional_shares(cuts, correlation)
    cluster_effects = (conditional[1] * placements(conditional[0])).sum(axis=-1)
    effect = cluster_effects @ _GRID_WEIGHTS

    # The variance has parts from the clusters' own effects, from rows, and from single pairs.
    of_clusters = _central_moment(_GRID_WEIGHTS, cluster_effects, 2)
    of_rows = placement_variances(conditional) @ _GRID_WEIGHTS
    ties = conditional.prod(axis=0).sum(axis=-1)
    of_pairs = (cluster_effects * (1 - cluster_effects) - ties / 4) @ _GRID_WEIGHTS
    variance = (
        sizes.shared * of_clusters
        + sizes.rows @ of_rows
        + sizes.single * (of_pairs - of_rows.sum())
    )
    scatter = variance + sizes.shared * (effect - 0.5) ** 2

    all_rows = np.tensordot(sizes.weights, conditional, 1)
    second = _central_moment(all_rows, placements(all_rows), 2) @ _GRID_WEIGHTS
    third = _central_moment(all_rows, placements(all_rows), 3) @ _GRID_WEIGHTS

    evidence = _evidence(sizes, effect, variance, scatter, second, second, rho=0.0, within=True)
    return Expected(evidence, _variance_slope(second, third, sizes.rows))


def expected_paired(
    differences: Floats, sizes: Sizes, correlation: float, by_sign: bool
) -> Expected:
    """Return the expected evidence on the sign effect or the rank effect of paired values.

    `differences` are from `difference_shares`. The `correlation` is that of a cluster's pairs.
    """
    conditional = _conditional_shares(_cuts_of(differences[np.newaxis]), correlation)
    one_group = Sizes(sizes.weights[:1], sizes.rows[:1], sizes.clusters[:1], shared=0.0)
    effect = _paired_effect(differences, by_sign)
    wins = _wins(differences, by_sign)
    if by_sign:
        variance, _ = _variance_of_contrast(conditional, wins, one_group)
        scatter = variance + sizes.shared * (effect - 0.5) ** 2
        tied = differences[len(differences) // 2]
        second = spread = (1 - tied) / 16
        rho = 0.0
    else:
        # A difference counts twice, since it is in both groups: as itself, and as its mirror image.
        variance, _ = _variance_of_contrast(conditional, 2 * wins, one_group)
        all_rows = (differences + differences[::-1]) / 2
        pooled_ranks = placements(all_rows)
        second = float(_central_moment(all_rows, pooled_ranks, 2))
        spread = float(_central_moment(differences, pooled_ranks, 2))
        scatter, rho = _variance_of_contrast(conditional, 2 * pooled_ranks, one_group)
    evidence = _evidence(sizes, effect, variance, scatter, spread, second, rho, within=by_sign)
    return Expected(evidence, skew=0.0)


def _variance_of_contrast(conditional: Floats, scores: Floats, sizes: Sizes) -> tuple[float, float]:
    """Return the variance of group 2's mean score less group 1's, or of a single group's mean.

    Also return ρ, the correlation of those scores inside clusters. Each bin has a score.
    """
    of_rows = _central_moment(_GRID_WEIGHTS @ conditional, scores, 2)
    cluster_means = (conditional * scores[..., np.newaxis, :]).sum(axis=-1)  # (group, common score)
    cluster_means -= cluster_means @ _GRID_WEIGHTS[:, np.newaxis]
    of_clusters = cluster_means**2 @ _GRID_WEIGHTS
    # C_g − R_g is the weight of the pairs of different rows that share a cluster.
    same_cluster = (sizes.clusters - sizes.rows).clip(min=0)

    independent = sizes.rows @ of_rows
    from_clustering = same_cluster @ of_clusters
    between_groups = 2 * sizes.shared * (cluster_means[0] * cluster_means[-1]) @ _GRID_WEIGHTS
    most_from_clustering = same_cluster @ of_rows
    if most_from_clustering > 1e-10 * independent:
        rho = from_clustering / most_from_clustering
    else:  # every cluster has a single row
        rho = 1.0
    return float(independent + from_clustering - between_groups), float(rho)


def _variance_slope(second: float, third: float, inverse_sizes: Floats) -> float:
    """Return b, given the moments μ2 and μ3 and the inverse of each group's effective size."""
    if not second:
        return 0.0
    return third / second * float(inverse_sizes[1] - inverse_sizes[0])


def _evidence(
    sizes: Sizes,
    effect: float,
    variance: float,
    scatter: float,
    spread: float,
    second: float,
    rho: float,
    *,
    within: bool,
) -> Evidence:
    """Return these numbers as the evidence of a batch of one sample."""
    return Evidence(
        within,
        effect=np.array([effect]),
        variance=np.array([variance]),
        sum_of_squares=np.array([scatter]),
        rank_variance=np.array([spread]),
        second_moment=np.array([second]),
        independent_variance=np.array([second * sizes.rows.sum()]),
        correlation=np.array([rho]),
        concentration=sizes.clusters[:, np.newaxis],
    )


# Another way to the same effect: each cluster's rate of events is multiplied


def with_multiplied_rate(
    cuts: Floats, sizes: Sizes, correlation: float, factor: float
) -> tuple[float, float]:
    """Return θ and its variance, if group 2 is group 1 with each cluster's rate multiplied.

    A value is taken as the largest of its events, so in a cluster F2 is F1 to the power `factor`.
    """
    first = _conditional_shares(cuts, correlation)[0]
    second = np.diff(first.cumsum(axis=-1).clip(0, 1) ** factor, prepend=0)
    conditional = np.array([first, second])
    shares = _GRID_WEIGHTS @ conditional
    variance, _ = _variance_of_contrast(conditional, placements(shares)[::-1], sizes)
    return _effect_of_shares(shares), variance


def _cost_of_rates(cuts: Floats, sizes: Sizes, correlation: float) -> float:
    """Return the factor in the variance, if the same effect comes from multiplying rates."""
    at_lowest, at_highest = _shares_of(cuts)[0, [0, -1]]
    if not _NO_EVENT < max(at_lowest, at_highest) < 1:
        return 1.0
    if at_lowest < at_highest:  # events are counted from the commoner end
        cuts = -cuts[:, ::-1]
    effect = _effect_between(cuts)

    def excess(log_factor: float) -> float:
        return with_multiplied_rate(cuts, sizes, correlation, np.exp(log_factor))[0] - effect

    factor = np.exp(solve(excess, -_LARGEST_MOVE, _LARGEST_MOVE, 1e-9))
    reached, variance = with_multiplied_rate(cuts, sizes, correlation, factor)
    usual_variance = expected_between(cuts, sizes, correlation).evidence.variance.item()
    if np.isclose(reached, effect) and variance * usual_variance > 0:
        return float(variance / usual_variance)
    return 1.0


# The model of a pilot


@dataclass(frozen=True)
class Model:
    """Two groups' cuts, with the functions of any cuts that say how the groups are compared."""

    cuts: Floats
    effect_at: Callable[[Floats], float]
    expected_at: Callable[[Floats], Expected]
    ties_at: Callable[[Floats], float] | None = None  # the share of pairs that tie, if paired
    ties_unexplained: bool = False  # whether the pilot does not show what makes pairs tie
    cost_of_rates: Callable[[Floats], float] | None = None  # for an effect between clusters

    @property
    def effect(self) -> float:
        """The true effect."""
        return self.effect_at(self.cuts)

    @property
    def expected(self) -> Expected:
        """What the test would find."""
        return self.expected_at(self.cuts)

    @property
    def shares(self) -> Floats:
        """Each group's distribution: (group, bin)."""
        return _shares_of(self.cuts)

    def limits(self) -> tuple[float, float]:
        """Return the effects with all of group 2 at the lowest value, and at the highest."""
        return self.moved(0, -_LARGEST_MOVE).effect, self.moved(0, _LARGEST_MOVE).effect

    def moved(self, first: float, second: float) -> "Model":
        """Raise each group's scores by this much."""
        return replace(self, cuts=self.cuts - np.array([[first], [second]]))

    def at_effect(self, effect: float) -> "Model":
        """Move group 2 until the effect is this, or as near as it gets."""
        return _with_effect(lambda step: self.moved(0, step), effect)

    def at_effect_by_group1(self, effect: float) -> "Model":
        """Move group 1 instead."""
        return _with_effect(lambda step: self.moved(step, 0), effect)

    def near_effect(self, effect: float) -> "Model":
        """Move group 2 to a pilot's effect, but not to a limit, from which it could not return."""
        low, high = (self.effect + 0.99 * (limit - self.effect) for limit in self.limits())
        return self.at_effect(min(max(effect, low), high))

    def at_effect_by_adding(self, effect: float, sigma: float) -> "Model":
        """Let group 2 be group 1 plus a constant, for values that are lognormal with this σ."""
        values_at_cuts = np.exp(sigma * self.cuts[0])

        def added(step: float) -> Model:
            before_adding = np.maximum(values_at_cuts - sigma * step, np.finfo(float).tiny)
            return replace(self, cuts=np.array([self.cuts[0], np.log(before_adding) / sigma]))

        return _with_effect(added, effect)

    def with_unseen(self, share: float) -> "Model":
        """Give this share of group 1 other values than its commonest, as both groups have them."""
        first, second = self.shares
        rare = np.where(first < first.max(), first + second, 0)
        first = (1 - share) * first + share * rare / (rare.sum() or 1)
        return replace(self, cuts=_movable_cuts(np.array([first, second])))


def groups_model(
    shares: Floats, sizes: Sizes, effect: float, variance: float, *, within: bool
) -> Model:
    """Model two groups, with the correlation in clusters that gives the pilot's variance."""
    if shares.size:
        cuts = _movable_cuts(shares)
    else:
        cuts = _movable_cuts(np.array([_UNTIED_SHARES, _UNTIED_SHARES]))

    def model_at(correlation: float) -> Model:
        if within:
            model = Model(
                cuts,
                partial(_effect_within, correlation=correlation),
                partial(expected_within, sizes=sizes, correlation=correlation),
            )
        else:
            model = Model(
                cuts,
                _effect_between,
                partial(expected_between, sizes=sizes, correlation=correlation),
                cost_of_rates=partial(_cost_of_rates, sizes=sizes, correlation=correlation),
            )
        return model.near_effect(effect)

    # Without ties, what a cluster's rows have in common does not touch their order.
    if within and not shares.size:
        return model_at(0)
    return _with_variance(model_at, variance)


def pairs_model(
    shares: Floats, signs: Floats, sizes: Sizes, effect: float, variance: float, *, by_sign: bool
) -> Model:
    """Model two measurements if their values explain the ties, or else just their differences.

    `signs` are the shares of the pairs that fall, tie and rise.
    """
    explaining = _correlation_for_ties(shares, signs[1])
    if explaining is None:
        cuts = _cuts_of_changes(signs)
        in_pair = 0.0
    else:
        cuts = _movable_cuts(shares)
        in_pair = explaining

    def effect_at(cuts: Floats) -> float:
        return _paired_effect(difference_shares(cuts, in_pair), by_sign)

    def expected_at(cuts: Floats, correlation: float) -> Expected:
        return expected_paired(difference_shares(cuts, in_pair), sizes, correlation, by_sign)

    unclustered = Model(
        cuts,
        effect_at,
        partial(expected_at, correlation=0),
        ties_at=partial(_tied_pairs, in_pair=in_pair),
        ties_unexplained=explaining is None,
    ).near_effect(effect)

    def model_at(correlation: float) -> Model:
        return replace(unclustered, expected_at=partial(expected_at, correlation=correlation))

    return _with_variance(model_at, variance)


def _tied_pairs(cuts: Floats, in_pair: float) -> float:
    """Return the share of pairs that tie, given the correlation of a pair's two scores."""
    return float(difference_shares(cuts, in_pair)[cuts.shape[1]])


def _correlation_for_ties(shares: Floats, tied: float) -> float | None:
    """Return the correlation inside a pair at which this share of pairs tie; None if none does."""
    if not (shares.size and shares.max() < 1):  # there are no bins, or a measurement is constant
        return None
    cuts = _movable_cuts(shares)
    if not _tied_pairs(cuts, -0.5) < tied < _tied_pairs(cuts, _MOST_CORRELATION):
        return None
    return solve(lambda x: _tied_pairs(cuts, x) - tied, -_MOST_CORRELATION, _MOST_CORRELATION, 1e-4)


def _movable_cuts(shares: Floats) -> Floats:
    """Return the cuts of these shares, with a trace of group 1's values added to group 2."""
    return _cuts_of(np.array([shares[0], shares[1] + _TRACE * shares[0]]))


def _cuts_of_changes(signs: Floats) -> Floats:
    """Put group 1 at zero, and spread the falls and rises of group 2 on either side of it."""
    half_normal = 2 * _UNTIED_SHARES[len(_UNTIED_SHARES) // 2 :]
    fall, tie, rise = signs + _TRACE * (1 - signs[1]) * np.array([1, 0, 1])
    changes = np.r_[fall * half_normal[::-1], tie, rise * half_normal]
    at_zero = np.arange(len(changes)) == len(half_normal)
    return _cuts_of(np.array([at_zero, changes]))


def _with_effect(model_at: Callable[[float], Model], effect: float) -> Model:
    """Return the model at the size of move that gives this effect."""
    step = solve(lambda x: model_at(x).effect - effect, -_LARGEST_MOVE, _LARGEST_MOVE, 1e-11)
    return model_at(step)


def _with_variance(model_at: Callable[[float], Model], variance: float) -> Model:
    """Return the model at the correlation in clusters that gives this variance."""

    def log_ratio(correlation: float) -> float:
        return float(np.log(model_at(correlation).expected.evidence.variance.item() / variance))

    return model_at(solve(log_ratio, 0, _MOST_CORRELATION, 1e-3))


def solve(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """Return a root between the ends, or else the end that comes nearer."""
    at_low, at_high = function(low), function(high)
    if at_low * at_high >= 0:
        return high if abs(at_high) < abs(at_low) * (1 - 1e-6) else low
    return float(optimize.brentq(function, low, high, xtol=precision))
