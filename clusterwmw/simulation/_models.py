"""Fit a population of normal scores to a pilot, and move its groups to other effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from clusterwmw._inference.outline import EDGES
from clusterwmw._typing import Floats
from clusterwmw.simulation import _normal_scores_model as latent
from clusterwmw.simulation._normal_scores_model import MOST_CORRELATION, Population, Sizes

_FAR = 12.0  # a move that empties every bin but one
_NORMAL = np.diff(EDGES, prepend=0, append=1)
_TRACE = 1e-3  # of the other group's values, so that a group can move to those that it lacked
_NO_EVENT = 0.25  # the share of group 1 from which a value at the end can stand for none


@dataclass(frozen=True)
class Model:
    """Two groups' cuts, and the design that compares them."""

    cuts: Floats
    effect_at: Callable[[Floats], float]
    population_at: Callable[[Floats], Population]
    ties_at: Callable[[Floats], float] | None = None  # the share of pairs that tie, if paired
    guessed: bool = False  # whether the pilot does not show what makes pairs tie
    cost_of_rates: Callable[[Floats], float] | None = None  # for an effect between clusters

    @property
    def effect(self) -> float:
        """The true effect."""
        return self.effect_at(self.cuts)

    @property
    def population(self) -> Population:
        """What the test would see."""
        return self.population_at(self.cuts)

    @property
    def shares(self) -> Floats:
        """Each group's distribution."""
        return latent.shares_of(self.cuts)

    def limits(self) -> tuple[float, float]:
        """Return the effects with all of group 2 at the lowest value, and at the highest."""
        return self.moved(0, -_FAR).effect, self.moved(0, _FAR).effect

    def moved(self, first: float, second: float) -> "Model":
        """Raise each group's scores."""
        return replace(self, cuts=self.cuts - np.array([[first], [second]]))

    def at(self, effect: float, group: int = 1) -> "Model":
        """Move one group until the effect is this, or as near as it gets."""

        def by(step: float) -> Model:
            return self.moved(0, step) if group else self.moved(step, 0)

        return by(solve(lambda step: by(step).effect - effect, -_FAR, _FAR, 1e-11))

    def near(self, effect: float) -> "Model":
        """Move group 2 to a pilot's effect, but not to a limit, from which it could not return."""
        low, high = (self.effect + 0.99 * (limit - self.effect) for limit in self.limits())
        return self.at(min(max(effect, low), high))

    def with_unseen(self, share: float) -> "Model":
        """Give this share of group 1 other values than its commonest, as both groups have them."""
        first, second = self.shares
        rare = np.where(first < first.max(), first + second, 0)
        first = (1 - share) * first + share * rare / (rare.sum() or 1)
        return replace(self, cuts=_cuts(np.array([first, second])))

    def shifted_to(self, effect: float, skew: float) -> "Model":
        """Let group 2 be group 1 plus a constant, for values that are lognormal with this σ."""
        values = np.exp(skew * self.cuts[0])

        def by(step: float) -> Model:
            below = np.log(np.maximum(values - skew * step, np.finfo(float).tiny)) / skew
            return replace(self, cuts=np.array([self.cuts[0], below]))

        return by(solve(lambda step: by(step).effect - effect, -_FAR, _FAR, 1e-11))


def groups_model(
    shares: Floats, sizes: Sizes, inside: bool, effect: float, variance: float
) -> Model:
    """Model two groups, with the correlation in clusters that gives the pilot's variance."""
    cuts = _cuts(shares if shares.size else np.array([_NORMAL, _NORMAL]))

    def model(correlation: float) -> Model:
        expect = latent.within if inside else latent.between
        population = partial(expect, sizes=sizes, correlation=correlation)
        if inside:
            return Model(cuts, partial(latent.effect_inside, correlation=correlation), population)
        cost = partial(_cost_of_rates, sizes=sizes, correlation=correlation)
        return Model(cuts, _effect_between, population, cost_of_rates=cost)

    # Without ties, what a cluster's rows have in common does not touch their order.
    if inside and not shares.size:
        return model(0).near(effect)
    return _with_variance(lambda correlation: model(correlation).near(effect), variance)


def pairs_model(
    shares: Floats, signs: Floats, sizes: Sizes, by_sign: bool, effect: float, variance: float
) -> Model:
    """Model two measurements if their values explain the ties, or else just their differences."""

    def ties(cuts: Floats, in_pair: float) -> float:
        return float(latent.differences(cuts, in_pair)[cuts.shape[1]])

    cuts, in_pair, guessed = _change_cuts(signs), 0.0, True
    if shares.size and shares.max(axis=1).max() < 1:
        own, ends = _cuts(shares), (-MOST_CORRELATION, MOST_CORRELATION)
        if ties(own, -0.5) < signs[1] < ties(own, MOST_CORRELATION):
            cuts, guessed = own, False
            in_pair = solve(lambda x: ties(own, x) - signs[1], *ends, 1e-4)

    def population(cuts: Floats, correlation: float) -> Population:
        return latent.paired(latent.differences(cuts, in_pair), sizes, correlation, by_sign)

    model = Model(
        cuts,
        lambda x: latent.paired_effect(latent.differences(x, in_pair), by_sign),
        partial(population, correlation=0),
        partial(ties, in_pair=in_pair),
        guessed,
    ).near(effect)
    return _with_variance(
        lambda x: replace(model, population_at=partial(population, correlation=x)), variance
    )


def _effect_between(cuts: Floats) -> float:
    return latent.effect_of(latent.shares_of(cuts))


def _cost_of_rates(cuts: Floats, sizes: Sizes, correlation: float) -> float:
    """Return the factor in the variance, if the same effect comes from multiplying rates."""
    lowest, highest = latent.shares_of(cuts)[0, [0, -1]]
    if not _NO_EVENT < max(lowest, highest) < 1:
        return 1.0
    cuts = cuts if lowest >= highest else -cuts[:, ::-1]
    at, effect = partial(latent.at_rate, cuts, sizes, correlation), _effect_between(cuts)
    reached, variance = at(np.exp(solve(lambda x: at(np.exp(x))[0] - effect, -_FAR, _FAR, 1e-9)))
    own = latent.between(cuts, sizes, correlation).evidence.variance.item()
    return float(variance / own) if np.isclose(reached, effect) and variance * own > 0 else 1.0


def _cuts(shares: Floats) -> Floats:
    return latent.cuts_of(np.array([shares[0], shares[1] + _TRACE * shares[0]]))


def _change_cuts(signs: Floats) -> Floats:
    """Put group 1 at zero, and spread the falls and rises of group 2 on either side of it."""
    side = 2 * _NORMAL[len(_NORMAL) // 2 :]
    fall, tie, rise = signs + _TRACE * (1 - signs[1]) * np.array([1, 0, 1])
    changes = np.r_[fall * side[::-1], tie, rise * side]
    return latent.cuts_of(np.array([np.arange(len(changes)) == len(side), changes]))


def _with_variance(model: Callable[[float], Model], variance: float) -> Model:
    def excess(correlation: float) -> float:
        return float(np.log(model(correlation).population.evidence.variance.item() / variance))

    return model(solve(excess, 0, MOST_CORRELATION, 1e-3))


def solve(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """Return a root between the ends, or else the end that comes nearer."""
    at_low, at_high = function(low), function(high)
    if at_low * at_high >= 0:
        return high if abs(at_high) < abs(at_low) * (1 - 1e-6) else low
    return float(optimize.brentq(function, low, high, xtol=precision))
