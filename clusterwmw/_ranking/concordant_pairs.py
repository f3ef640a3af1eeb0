"""Count concordant less discordant pairs of columns x and y, in O(N log N) time and O(N) memory.

As in docs/methods.md ("Trend and concordance"), a pair (a, b) has x_a < x_b. Both rows lie in one
segment, and the pair weighs `lower[a] * upper[b]`. A row's *partners* are the rows that it forms a
pair with. Weights are whole numbers, so every sum is exact and the order of the rows cannot matter.
"""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import fixed_point_exponent
from clusterwmw._ranking.sorting import DistinctValues, split_distinct
from clusterwmw._typing import Array, Floats, Integers, Mask


class Roles(NamedTuple):
    """Two numbers for each row, one for each role that it can have in a pair."""

    upper: Array  # (row): as b, the row with the higher x
    lower: Array  # (row): as a, the row with the lower x


def fixed_point(weights: Floats) -> Array:
    """Return whole numbers in proportion to the weights."""
    return np.asarray(np.ldexp(weights, fixed_point_exponent(weights.sum())), np.int64)


def count_partners(x: DistinctValues, weights: Roles) -> Roles:
    """Sum the weights of each row's partners: those below it in x, and those above it."""
    below, above = _weight_below_and_above(x, weights.lower)
    if weights.upper is not weights.lower:
        above = _weight_below_and_above(x, weights.upper)[1]
    return Roles(upper=below, lower=above)


def count_agreement(x: DistinctValues, y: DistinctValues, weights: Roles, partners: Roles) -> Roles:
    """Sum the weights of each row's partners, each times the sign of y_b − y_a.

    x and y have the same segments, and `partners` is the result of `count_partners`.
    """
    # Each distinct y gets a key, whose last `n_bits` are its rank and whose others are its segment.
    n_distinct = np.diff(y.starts)
    n_bits = int(n_distinct.max() - 1).bit_length()
    segment_bits = np.arange(len(n_distinct)) << n_bits
    keys = np.arange(len(y.values)) + y.at_values(segment_bits - y.starts[:-1])
    # The distinct points (x, y), in ascending order of x and then of y.
    points = split_distinct(y._replace(values=keys), x.codes)

    def signed_sums(weight: Array, weight_at_lower_x: Array) -> tuple[Array, Array]:
        """Sum weight × sign(own y − their y) over the rows of a lower x, and of the same x."""
        at_points = _weight_at_values(points, weight)
        below, above = _weight_below_and_above(points, weight, at_points)  # in y, at the same x
        doubled = _doubled_placements_among_earlier(points.values, at_points, n_bits)
        doubled = doubled.take(points.codes)
        # Of the earlier points, those of the same x are no partners.
        return doubled - 2 * below - weight_at_lower_x, below - above

    as_upper, at_same_x = signed_sums(weights.lower, partners.upper)
    at_lower_x = as_upper
    if weights.upper is not weights.lower:
        at_lower_x, at_same_x = signed_sums(
            weights.upper, _weight_below_and_above(x, weights.upper)[0]
        )
    # The sum over all rows, less these two, is that over a higher x. There the sign is reversed.
    below, above = _weight_below_and_above(y, weights.upper)
    as_lower = at_lower_x + at_same_x - (below - above)
    return Roles(as_upper, as_lower)


def _weight_at_values(distinct: DistinctValues, weights: Array) -> Array:
    """Sum integer `weights` (row) exactly, by distinct value: (value)."""
    sums = np.zeros(len(distinct.values), dtype=np.int64)
    np.add.at(sums, distinct.codes, weights)
    return sums


def _weight_below_and_above(
    distinct: DistinctValues, weights: Array, by_value: Array | None = None
) -> tuple[Array, Array]:
    """Return the weight in a row's segment below its value, and above it: both (row).

    `by_value` is the result of `_weight_at_values`, if that is at hand.
    """
    if by_value is None:
        by_value = _weight_at_values(distinct, weights)
    running = np.append(0, by_value.cumsum())
    del by_value  # lowers the peak of memory
    at_bounds = running.take(distinct.starts)
    below = running[:-1] - distinct.at_values(at_bounds[:-1])
    above = distinct.at_values(at_bounds[1:]) - running[1:]
    return below.take(distinct.codes), above.take(distinct.codes)


def _doubled_placements_among_earlier(keys: Integers, weights: Array, n_bits: int) -> Array:
    """Give each entry twice the weight of earlier smaller keys, plus that of earlier equal keys.

    Keys compare by their last `n_bits`, among adjacent entries that agree in the other bits. This
    is a radix sort from the highest bit down. A smaller key first differs at some bit, where it has
    a 0. Each pass counts the keys that do so at one bit, and then moves those with a 0 to the
    front, which leaves the entries that agree so far side by side and in their order.
    """
    positions: Array = np.arange(len(keys))
    smaller: Array = np.zeros(len(keys), dtype=np.int64)
    if keys.max() < 2**31 and len(keys) < 2**31:  # narrow arrays move more quickly
        keys = keys.astype(np.int32)
        positions = positions.astype(np.int32)
    for bit in reversed(range(n_bits)):
        has_one = (keys & (1 << bit)) != 0
        earlier_zeros = _cumsum_in_runs(weights * ~has_one, _begins_run(keys >> (bit + 1)))
        earlier_zeros *= has_one
        smaller += earlier_zeros
        order = np.concatenate((np.flatnonzero(~has_one), np.flatnonzero(has_one)))
        keys = keys.take(order)
        positions = positions.take(order)
        weights = weights.take(order)
        smaller = smaller.take(order)
    equal = _cumsum_in_runs(weights, _begins_run(keys)) - weights
    doubled = np.empty_like(smaller)
    doubled[positions] = 2 * smaller + equal
    return doubled


def _begins_run(keys: Integers) -> Mask:
    """Mark the first of each run of equal keys."""
    return np.append(True, keys[1:] != keys[:-1])


def _cumsum_in_runs(weights: Array, begins_run: Mask) -> Array:
    """Return the cumulative sums of the weights, starting anew with each run."""
    running = weights.cumsum()
    before_run = running - weights
    before_run *= begins_run
    running -= np.maximum.accumulate(before_run, out=before_run)
    return running
