"""The largest moderated statistic that any values could give in a layout.

Each `_least_...` function bounds φ from below at distances δ = |θ − ½|, as (sample, distance).
docs/methods.md has the argument.
"""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.build import MOST_ROWS, every_order
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.at_half import FLOOR, SEPARATION, ceiling_share
from clusterwmw._statistics.effect import Pairs, pair_weights
from clusterwmw._statistics.moderated import moderated_effect, variance_at
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.unseen import ROUNDING, group_shares
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Alternative, Floats, Mask

_DISTANCES = np.linspace(0, 0.5, 101)[1:]


class Comparison(NamedTuple):
    """How a ranking is tested."""

    unit: Unit
    pairs: Pairs
    mirrored: bool = False  # whether group 1 is group 2 with the other sign, as for paired data


class _Rows(NamedTuple):
    """The rows that have weight."""

    sizes: Floats  # (group, sample, part)
    cubes: Floats  # (group, sample, stratum): Σ u³
    mix: Floats  # (group, sample, stratum): the group's share of the stratum's weight


def without_ties(ranking: Ranking) -> Mask:
    """Whether no two rows of a stratum are tied: (sample)."""
    rows = ranking.parts.by_stratum(_sizes(ranking).sum(axis=0))
    levels = np.diff(ranking.table.starts).reshape(ranking.n_samples, -1)
    return np.asarray((levels >= rows).all(axis=-1))


def largest_statistic(
    ranking: Ranking, how: Comparison, null_value: float, alternative: Alternative, *, ties: bool
) -> Floats:
    """Bound the statistic (sample) on the side of the alternative; infinite if none is known."""
    tally, sizes = ranking.tally, _sizes(ranking)
    # Unequal weights inside a cell are not in the ranking, which holds only their sums.
    even = (tally.totals**2 >= (1 - ROUNDING) * tally.sizes * tally.squares).all(axis=(0, 2))
    apart = ~ranking.present.all(axis=0).any(axis=-1) & (ranking.parts.n_strata == 1)
    bounded = even & (apart | how.mirrored | (how.pairs == "within"))
    largest = np.full(bounded.shape, np.inf)
    if bounded.any():
        least = _least_within if how.pairs == "within" else _least_between
        distances, at_half = least(ranking, how, ties)
        effects = np.hstack((0.5 + distances, 0.5 - distances))
        bound = _largest(effects, np.tile(at_half, 2), 0.0, null_value, alternative)
        largest[bounded] = bound[bounded]
    # Elsewhere a cluster's terms can cancel, so that only trying every order tells.
    tiny, found = even & ~bounded & (sizes.sum(axis=(0, 2)) <= MOST_ROWS), {}
    for sample in np.flatnonzero(tiny).tolist():
        key = tally.sizes[:, sample].tobytes(), tally.totals[:, sample].tobytes()
        if key not in found:
            fit = moderated_effect(every_order(ranking, sample, ties), how.unit, how.pairs)
            found[key] = _largest(fit.effect.value, fit.at_half, fit.skew, null_value, alternative)
        largest[sample] = found[key]
    return largest


def _largest(
    effects: Floats, at_half: Floats, skew: Floats | float, null: float, alternative: Alternative
) -> Floats:
    statistics = ratio(effects - null, np.sqrt(variance_at(null, effects, at_half, skew)))
    sides = {"greater": statistics, "less": -statistics}
    return np.asarray(sides.get(alternative, abs(statistics)).max(axis=-1))


def _least_between(ranking: Ranking, how: Comparison, ties: bool) -> tuple[Floats, Floats]:
    """Bound φ for clusters of one group each, or mirrored ones, in a single stratum."""
    shares, rows = ranking.once(group_shares, how.unit, how.pairs), _rows(ranking, how)
    single = rows.sizes.max(axis=(0, 2))[:, np.newaxis] <= 1
    lightest, lift = _least_held(shares.per_cell), SEPARATION * _DISTANCES**2
    # Unless ρ = 0, the scatter is at least Σ a_g s_g².
    copies = 2 if how.mirrored else 1
    slopes = copies * np.where(single, ratio(lightest, 1 - copies * lightest), shares.rows)
    slope = slopes.min(axis=0)
    if ties:
        least_spread = single * (lightest * (1 - lightest)).min(axis=0) / 32
        all_alike = rows.mix.prod(axis=0) * _DISTANCES**2 * shares.clusters.sum(axis=0)
        at_half = np.minimum(2 * slope * (least_spread + lift), all_alike)
    else:
        least_spreads = (1 - rows.cubes) / 48
        extra = ((slopes - slope) * least_spreads).sum(axis=0)
        most = (1 - rows.cubes.sum(axis=0) / 8) / 12 - _DISTANCES**2 / 4
        best = np.sqrt(ratio(lift * extra, 2 * slope))
        spread = np.maximum(np.minimum(best, most), least_spreads.mean(axis=0))
        at_half = (extra + 2 * slope * spread) * (1 + ratio(lift, spread))
    floor = _least_floor(ranking, how, rows, _DISTANCES, ties)
    return _DISTANCES, np.where(single, at_half, np.minimum(at_half, floor))


def _least_within(ranking: Ranking, how: Comparison, ties: bool) -> tuple[Floats, Floats]:
    """Bound φ for pairs inside clusters."""
    weighed, rows = ranking.once(pair_weights, how.unit, how.pairs), _rows(ranking, how)
    shares = weighed.by_cluster / weighed.total[:, np.newaxis]
    n_pairs = ranking.parts.by_cluster(rows.sizes.prod(axis=0))
    lightest, single = _least_held(shares), (n_pairs <= 1).all(axis=-1, keepdims=True)
    # With one pair a cluster, each θ_l is 0, ½ or 1: the effect is at its end, or a step away.
    inside = single & (_DISTANCES < 0.5)
    distances = np.where(inside, np.minimum(_DISTANCES, (1 - lightest) / 2), _DISTANCES)
    sandwich = inside * lightest / (1 - lightest) * distances / (2 + 4 * distances)
    n_clusters = (shares > 0).sum(axis=-1, keepdims=True)
    scatter = np.maximum(distances**2 / n_clusters, single * lightest * distances / 2)
    floor = _least_floor(ranking, how, rows, distances, ties)
    return distances, np.maximum(np.maximum(sandwich, floor), ceiling_share(distances) * scatter)


def _least_floor(
    ranking: Ranking, how: Comparison, rows: _Rows, distances: Floats, ties: bool
) -> Floats:
    """Bound the floor at ρ = 0. Without ties μ2 is fixed; with them, two values make it least."""
    shares = ranking.once(group_shares, how.unit, how.pairs)
    weights = FLOOR * shares.strata * shares.rows.sum(axis=0)
    if ties:
        return _least_held(weights * rows.mix.prod(axis=0)) * distances / 2
    second = (1 - (rows.mix**3 * rows.cubes).sum(axis=0)) / 12
    return np.asarray((weights * shares.strata * second).sum(axis=-1, keepdims=True))


def _rows(ranking: Ranking, how: Comparison) -> _Rows:
    sizes, per_cell = _sizes(ranking), ranking.once(group_shares, how.unit, how.pairs).per_cell
    totals = ranking.once(row_weights, how.unit).per_stratum
    cubes = ranking.parts.by_stratum(ratio(per_cell**3, sizes**2))
    return _Rows(sizes, cubes, ratio(totals, totals.sum(axis=0)))


def _sizes(ranking: Ranking) -> Floats:
    return ranking.sizes * (ranking.tally.totals > 0)


def _least_held(shares: Floats) -> Floats:
    return np.asarray(shares.min(axis=-1, keepdims=True, initial=1, where=shares > 0))
