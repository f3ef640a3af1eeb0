"""Count the pairs that two columns order alike, in O(N log N) time and O(N) memory.

A pair (a, b) has x_a < x_b and lies in one segment. It weighs `lower[a] * upper[b]`. Weights are
whole numbers, so every sum is exact and the order of the rows cannot matter.
"""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.sorting import Levels, split_levels
from clusterwmw._typing import Array, Floats, Integers, Mask

_FIXED_POINT_BITS = 60


class Roles(NamedTuple):
    """A number for each row as a pair's b, and as its a."""

    upper: Array  # (row)
    lower: Array  # (row)


def fixed_point(weights: Floats) -> Array:
    """Return whole numbers in proportion to the weights."""
    return np.asarray(np.ldexp(weights, _FIXED_POINT_BITS - np.frexp(weights.sum())[1]), np.int64)


def count_partners(x: Levels, weights: Roles) -> Roles:
    """Sum the weights of each row's partners."""
    below, above = _around(x, weights.lower)
    if weights.upper is not weights.lower:
        above = _around(x, weights.upper)[1]
    return Roles(below, above)


def count_agreement(x: Levels, y: Levels, weights: Roles, partners: Roles) -> Roles:
    """Sum them with the sign of y_b − y_a, given `count_partners`. x and y share their segments."""
    n_levels = np.diff(y.starts)
    n_bits = int(n_levels.max() - 1).bit_length()
    # A key holds a segment, and y's rank inside that.
    keys = np.arange(len(y.values)) + y.spread((np.arange(len(n_levels)) << n_bits) - y.starts[:-1])
    points = split_levels(y._replace(values=keys), x.codes)

    def among_lower_x(weight: Array, total: Array) -> tuple[Array, Array]:
        """Sum weight × sign(y − their y) over the rows of a lower x, and of the same x."""
        at = _level_sums(points, weight)
        below, above = _around(points, weight, at)
        doubled = _doubled_placements_ahead(points.values, at, n_bits).take(points.codes)
        return doubled - 2 * below - total, below - above

    as_upper, same_x = among_lower_x(weights.lower, partners.upper)
    lower_x = as_upper
    if weights.upper is not weights.lower:
        lower_x, same_x = among_lower_x(weights.upper, _around(x, weights.upper)[0])
    below, above = _around(y, weights.upper)
    return Roles(as_upper, lower_x + same_x - (below - above))  # what is left has a higher x


def _doubled_placements_ahead(keys: Integers, weights: Array, n_bits: int) -> Array:
    """Give each entry twice the weight ahead of it with a smaller key, plus that with its own.

    Keys compare by their last `n_bits`, among adjacent entries that agree in the others. A smaller
    key first differs at some bit. Each pass counts the keys that do so at one bit, and then moves
    them to the front, which leaves the entries that agree so far side by side and in their order.
    """
    position: Array = np.arange(len(keys))
    smaller: Array = np.zeros(len(keys), dtype=np.int64)
    if keys.max() < 2**31 and len(keys) < 2**31:  # narrow arrays move more quickly
        keys, position = keys.astype(np.int32), position.astype(np.int32)
    for bit in reversed(range(n_bits)):
        high = (keys & (1 << bit)) != 0
        gain = _ahead(weights * ~high, _firsts(keys >> (bit + 1)))
        gain *= high
        smaller += gain
        order = np.concatenate((np.flatnonzero(~high), np.flatnonzero(high)))
        keys, position, weights, smaller = (
            a.take(order) for a in (keys, position, weights, smaller)
        )
    doubled = np.empty_like(smaller)
    doubled[position] = 2 * smaller + _ahead(weights, _firsts(keys)) - weights
    return doubled


def _firsts(keys: Integers) -> Mask:
    return np.append(True, keys[1:] != keys[:-1])


def _ahead(weights: Array, firsts: Mask) -> Array:
    """Sum the weights up to each entry, from the last of the `firsts` on."""
    running = weights.cumsum()
    before = running - weights
    before *= firsts
    running -= np.maximum.accumulate(before, out=before)
    return running


def _level_sums(levels: Levels, weights: Array) -> Array:
    sums = np.zeros(len(levels.values), dtype=np.int64)
    np.add.at(sums, levels.codes, weights)
    return sums


def _around(levels: Levels, weights: Array, at: Array | None = None) -> tuple[Array, Array]:
    """Return the weight of a row's segment below its level, and above it: both (row)."""
    running = np.append(0, (_level_sums(levels, weights) if at is None else at).cumsum())
    edges = running.take(levels.starts)
    below, above = running[:-1] - levels.spread(edges[:-1]), levels.spread(edges[1:]) - running[1:]
    return below.take(levels.codes), above.take(levels.codes)
