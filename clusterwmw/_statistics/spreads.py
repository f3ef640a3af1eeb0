"""How one group's weight lies along ascending values, found with as few passes as can be.

A running sum over a million levels takes far longer than a plain sum. So weights are first summed
in runs, and only the runs that hold a quartile are looked into.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.description import as_numbers
from clusterwmw._typing import Array, Floats, Integers

_RUN = 1024
_MOST_PASSES = 24  # over the whole table; with more groups it is quicker to sort each one


class Spread(NamedTuple):
    """One group's weights. Categories and dates have no `nonzero` or `moment`."""

    total: float
    nonzero: float  # the weight at values other than zero
    moment: float  # the weighted sum of the values
    reach: Callable[[Floats], Array]  # gives the first values at which weights are reached


def spread_of(values: Array, mass: Floats, ordinal: bool) -> Spread:
    """Take the weight at each of some ascending values."""
    if short := len(mass) <= 16 * _RUN:
        running = mass.cumsum()
    else:
        running = np.add.reduceat(mass, np.arange(0, len(mass), _RUN)).cumsum()

    def reach(targets: Floats) -> Array:
        if short:
            return np.asarray(values.take(running.searchsorted(np.minimum(targets, running[-1]))))
        return values.take(_positions(running, mass.__getitem__, targets))

    total = nonzero = float(running[-1])
    if ordinal:
        return Spread(total, math.nan, math.nan, reach)
    numbers = as_numbers(values)
    first, last = numbers.searchsorted(0.0), numbers.searchsorted(0.0, "right")
    if short or first < last:
        nonzero = float(mass[:first].sum() + mass[last:].sum())
        total = nonzero + float(mass[first:last].sum())
    if math.isinf(numbers[0]) or math.isinf(numbers[-1]):  # they may be another group's
        numbers = np.where(mass > 0, numbers, 0)
    # Unlike a matrix product, einsum is silent about infinities, and the same on any threads.
    return Spread(total, nonzero, float(np.einsum("l,l", mass, numbers)), reach)


def group_spreads(ranking: Ranking, weights: Floats) -> Iterator[Spread]:
    """Yield each group's spread in a single sample, given its rows' `weights` (group, part)."""
    values, ordinal = ranking.table.values, ranking.kind == "ordinal"
    ascending = ranking.parts.n_strata == 1 and len(weights) <= _MOST_PASSES
    if ascending and ranking.table.matrix.format == "csc":
        yield from _from_levels(ranking, weights)
        return
    matrix, n_parts = ranking.by_cell, len(ranking.parts)
    for group, of_parts in enumerate(weights):
        bounds = matrix.indptr[group * n_parts : (group + 1) * n_parts + 1]
        mass, levels = (x[bounds[0] : bounds[-1]] for x in (matrix.data, matrix.indices))
        held = values
        if not ascending:
            held, levels = np.unique(values.take(levels), return_inverse=True)
        own = sparse.csc_array((mass, levels, bounds - bounds[0]), (len(held), n_parts))
        yield spread_of(held, own @ of_parts, ordinal)


def _from_levels(ranking: Ranking, weights: Floats) -> Iterator[Spread]:
    """Read a table that is stored by level, without making anything of its length."""
    matrix, _, values = ranking.table
    edges = np.append(np.arange(0, matrix.nnz, _RUN), matrix.nnz).astype(matrix.indptr.dtype)
    runs = sparse.csr_array((matrix.data, matrix.indices, edges), (len(edges) - 1, weights.size))
    zeros, moments = slice(0, 0), np.full(len(weights), np.nan)
    if ranking.kind != "ordinal":
        numbers = as_numbers(values)
        zeros = slice(*matrix.indptr[[numbers.searchsorted(0.0, x) for x in ("left", "right")]])
        sums = ranking.cell_sums(numbers)[:, 0]
        if math.isinf(numbers[0]) or math.isinf(numbers[-1]):  # they may be in rows left out
            sums = np.where(weights > 0, sums, 0)
        moments = np.einsum("gp,gp->g", weights, sums)

    def mass(by_cell: Floats, entries: slice) -> Floats:
        return np.asarray(matrix.data[entries] * by_cell.take(matrix.indices[entries]))

    def reach(running: Floats, by_cell: Floats, targets: Floats) -> Array:
        entries = _positions(running, partial(mass, by_cell), targets).astype(edges.dtype)
        return np.asarray(values.take(matrix.indptr.searchsorted(entries, "right") - 1))

    for group, moment in enumerate(moments.tolist()):
        by_cell = np.zeros(weights.shape)
        by_cell[group] = weights[group]
        by_run = runs @ by_cell.ravel()
        total = nonzero = float((running := by_run.cumsum())[-1])
        if zeros.start < zeros.stop:
            # A subtraction from the total would leave rounding error where all values are zero.
            before, after = zeros.start // _RUN, -(-zeros.stop // _RUN)
            ends = slice(before * _RUN, zeros.start), slice(zeros.stop, after * _RUN)
            others = by_run[:before], by_run[after:], *(mass(by_cell, x) for x in ends)
            nonzero = min(total, float(sum(x.sum() for x in others)))
            nonzero = nonzero if total - nonzero > 1e-13 * total else total
        nonzero = math.nan if ranking.kind == "ordinal" else nonzero
        yield Spread(total, nonzero, moment, partial(reach, running, by_cell))


def _positions(running: Floats, mass: Callable[[slice], Floats], targets: Floats) -> Integers:
    """Find where weights are reached, given the running sum by run and the `mass` inside one."""
    positions, inside = running.searchsorted(np.minimum(targets, running[-1])), {}
    for at, run in enumerate(positions.tolist()):
        if run not in inside:
            inside[run] = mass(slice(run * _RUN, (run + 1) * _RUN)).cumsum()
        rest = targets[at] - (running[run - 1] if run else 0)
        positions[at] = run * _RUN + inside[run].searchsorted(min(rest, inside[run][-1]))
    return np.asarray(positions)
