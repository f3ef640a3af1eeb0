"""The `Ranking`, and the sums of weighted placements that every closed-form statistic uses.

The *placement* of x among some rows is their weight below x plus half their weight at x. In the
notation of docs/methods.md ("Notation", "The weighted effect") it is Σ_a w_a c(a, x).

A statistic takes three steps: `weights_by_value` gives the weight at each distinct value,
`centred_placements` accumulates that into placements, and `cell_sums` adds those up by cell.
`wins_inside_parts` counts the pairs inside clusters, so that they can be left out.

A row's *mass* is its count times its sample weight. A *segment* is one sample's distinct values in
one stratum, which are ranked by themselves.

Docstrings give an array's axes, as in (group, sample, part). An array that follows from the layout
alone has a sample axis of length 1 if the samples share their layout.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from clusterwmw._data.layout import Parts, Tally
from clusterwmw._data.outcomes import Kind
from clusterwmw._ranking.sorting import MassTable
from clusterwmw._typing import Array, Floats, Integers, Mask

_FIXED_POINT_BITS = 60  # so that twice a total still fits in 64 bits
_ENTRIES_IN_CACHE = 2**16

T = TypeVar("T")


@dataclass(frozen=True)
class Ranking:
    """A batch of sorted samples, which have the same groups."""

    table: MassTable
    tally: Tally
    parts: Parts
    labels: Sequence[Any]  # (group)
    kind: Kind = "number"
    covariates: "RankedCovariates | None" = None
    name: Any = None  # of the column of groups
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Numbers of groups, samples and parts."""
        n_groups, _, n_parts = self.sizes.shape
        n_cells = self.table.matrix.shape[0]
        return n_groups, n_cells // (n_groups * n_parts), n_parts

    @property
    def n_samples(self) -> int:
        """Number of samples."""
        return self.shape[1]

    @property
    def sizes(self) -> Floats:
        """Number of rows (group, sample, part)."""
        return self.tally.sizes

    @cached_property
    def cluster_sizes(self) -> Floats:
        """Number of rows (sample, cluster). A sample may lack some clusters."""
        return self.parts.by_cluster(self.sizes.sum(axis=0))

    @cached_property
    def present(self) -> Mask:
        """Whether there is any mass (group, sample, cluster)."""
        return self.parts.by_cluster(self.tally.totals) > 0

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return `function(self, *arguments)`, computed once for all methods on this ranking."""
        key = (function, *arguments)
        if key not in self.memo:
            self.memo[key] = function(self, *arguments)
        result: T = self.memo[key]
        return result

    def weights_by_value(self, weights: Floats, among: int | None = None) -> Floats:
        """Return the weight at each distinct value, of the group `among` or else of all: (value).

        A row weighs its mass times its cell's entry in `weights` (group, sample, part).
        """
        groups = slice(None) if among is None else among
        by_cell = np.zeros(self.shape)
        by_cell[groups] = weights[groups]
        return np.asarray(self._transposed @ by_cell.ravel())

    def centred_placements(self, weights: Floats, totals: Floats) -> Floats:
        """Return each distinct value's placement, less half the weight of its segment: (value).

        `weights` (value) is the weight at each value, and `totals` (sample, stratum) its sums.
        """
        # One running sum serves all segments. It is taken in integers, whose differences stay exact
        # even past an overflow, so that no segment's result depends on those before it.
        scale = np.ldexp(1.0, fixed_point_exponent(totals))
        running = np.empty(len(weights) + 1, dtype=np.int64)  # the weight before each value
        running[0] = 0
        np.multiply(weights, self.at_values(scale), out=running[1:], casting="unsafe")
        del weights  # lowers the peak of memory
        np.add.accumulate(running, out=running)

        at_bounds = running.take(self.table.starts)
        at_start, at_end = at_bounds[:-1], at_bounds[1:]  # (segment)
        twice_centred = running[1:] + running[:-1]
        twice_centred -= self.at_values(at_start + at_end)

        integer_totals = np.maximum(at_end - at_start, 1).reshape(self.n_samples, -1)
        weight_of_one = totals / integer_totals
        spare = running[1:].view(np.float64)  # memory that is no longer needed, and is in cache
        return np.asarray(np.multiply(twice_centred, self.at_values(weight_of_one / 2), out=spare))

    def cell_sums(self, by_value: Floats) -> Floats:
        """Sum mass times `by_value` (value) over each cell's rows: (group, sample, part)."""
        return np.asarray(self.table.matrix @ by_value).reshape(self.shape)

    def segment_sums(self, by_value: Array) -> Array:
        """Sum `by_value` (value) over each segment's distinct values: (sample, stratum)."""
        return np.add.reduceat(by_value, self.table.starts[:-1]).reshape(self.n_samples, -1)

    def at_values(self, by_segment: Array) -> Array:
        """Repeat `by_segment` (sample, stratum) for each distinct value of the segment: (value).

        A single entry stays single, since it broadcasts.
        """
        if by_segment.size == 1:
            return by_segment.ravel()
        if by_segment.size < len(self._n_distinct):  # the samples share their layout
            by_segment = np.tile(by_segment, self.n_samples)
        return by_segment.repeat(self._n_distinct)

    def wins_inside_parts(self, lower: int, upper: int) -> Floats:
        """Count the pairs inside each part in which group `upper` wins: (sample, part).

        A pair has a row of `lower` and one of `upper`. It counts with the product of their masses,
        and half of that if they tie.
        """
        totals = self.tally.totals
        if lower == upper:
            return np.asarray(totals[lower] ** 2 / 2)
        if lower > upper:
            all_pairs = totals[lower] * totals[upper]
            return np.asarray(all_pairs - self.wins_inside_parts(upper, lower))
        return self.once(count_within, lower, upper)

    def placement_sums_within(self, group: int) -> Floats:
        """Sum the placements of one group's rows among all rows of their part: (sample, part)."""
        if len(self.labels) == 2:
            return np.asarray(self.wins_inside_parts(0, group) + self.wins_inside_parts(1, group))
        return np.asarray(self._placement_sums_in_parts[group])

    def cells_of(self, group: int) -> "CellRange":
        """Return one group's cells of the table."""
        n_parts = self.n_samples * len(self.parts)
        return CellRange(self.by_cell, group * n_parts, n_parts)

    @cached_property
    def by_cell(self) -> Any:
        """The table's matrix in CSR format, in which a cell's entries are adjacent."""
        return self.table.matrix.tocsr()

    @cached_property
    def _transposed(self) -> Any:
        """The table's matrix as (value, cell)."""
        return self.table.matrix.T

    @cached_property
    def _n_distinct(self) -> Array:
        """Number of distinct values (segment)."""
        return np.diff(self.table.starts)

    @cached_property
    def _placement_sums_in_parts(self) -> Floats:
        """`placement_sums_within` of all groups, in one pass: (group, sample, part)."""
        matrix = self.table.matrix.tocsc()
        n_parts = self.n_samples * len(self.parts)
        parts = matrix.indices % n_parts
        shape = n_parts, matrix.shape[1]
        pooled = sparse.csc_array((matrix.data, parts, matrix.indptr), shape).tocsr()
        pooled.sum_duplicates()
        groups = [self.cells_of(group) for group in range(len(self.labels))]
        return _sum_placements_by_part(CellRange(pooled, 0, n_parts), groups).reshape(self.shape)


def fixed_point_exponent(totals: Any) -> Any:
    """Return k such that weights with these totals, times 2**k, can be summed as integers."""
    _, exponents = np.frexp(totals)
    return _FIXED_POINT_BITS - exponents


@dataclass(frozen=True)
class RankedCovariates:
    """The covariates of a ranking's rows. Each is sorted only once it is asked for."""

    rankers: Sequence[Callable[[], Ranking]]  # each returns one covariate, as a batch of one
    n_indicators: Sequence[int]  # 0 for an ordered covariate
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def regrouped(self, change: Callable[[Ranking], Ranking]) -> "RankedCovariates":
        """Return the covariates as they are after a change of the groups."""
        rankers = [partial(_rank_and_change, ranker, change) for ranker in self.rankers]
        return RankedCovariates(rankers, self.n_indicators)


def _rank_and_change(rank: Callable[[], Ranking], change: Callable[[Ranking], Ranking]) -> Ranking:
    return change(rank())


# Placements inside parts. From here on, the parts of all samples are numbered in one sequence.


class Entries(NamedTuple):
    """Stored entries of the table, in ascending order of their part and then of their value."""

    parts: Integers  # (entry)
    codes: Integers  # (entry): the value code
    mass: Floats  # (entry)
    firsts: Integers  # (part): the position of its first entry


class CellRange(NamedTuple):
    """Consecutive cells of the table, one for each part, such as those of one group."""

    matrix: Any  # (cell, value), in CSR format
    first: int  # the first of these cells
    n_parts: int

    def entries(self, start: int = 0, stop: int | None = None) -> Entries:
        """List the entries of the parts from `start` to `stop`, and number those parts from 0."""
        if stop is None:
            stop = self.n_parts
        matrix = self.matrix
        bounds = matrix.indptr[self.first + start : self.first + stop + 1]
        parts = np.arange(stop - start).repeat(bounds[1:] - bounds[:-1])
        stored = slice(bounds[0], bounds[-1])
        return Entries(parts, matrix.indices[stored], matrix.data[stored], bounds[:-1] - bounds[0])


class CumulativeMass:
    """The cumulative mass of some entries in each part, which gives placements among them."""

    def __init__(self, entries: Entries, n_values: int) -> None:
        self._n_values = np.int64(n_values)
        self._keys = self._sort_keys(entries)  # (entry)
        self._mass_before = np.zeros(len(entries.mass) + 1)  # (entry + 1)
        entries.mass.cumsum(out=self._mass_before[1:])
        self._mass_before_part = self._mass_before.take(entries.firsts)  # (part)

    def place(self, entries: Entries) -> Floats:
        """Return the placement of each of these other entries inside its own part: (entry)."""
        keys = self._sort_keys(entries)
        n_below = self._keys.searchsorted(keys)
        n_not_above = n_below + (self._keys.take(n_below, mode="clip") == keys)
        midway = (self._mass_before.take(n_below) + self._mass_before.take(n_not_above)) * 0.5
        return np.asarray(midway - self._mass_before_part.take(entries.parts))

    def _sort_keys(self, entries: Entries) -> Integers:
        """Return keys that ascend by part and then by value, so one search serves all parts."""
        return entries.parts * self._n_values + entries.codes


def count_within(ranking: Ranking, lower: int, upper: int) -> Floats:
    """Compute `Ranking.within`, which keeps the result."""
    totals = ranking.tally.totals
    if not np.count_nonzero(totals[lower] * totals[upper]):  # no part holds both groups
        return np.zeros(totals.shape[1:])
    wins = _sum_placements_by_part(ranking.cells_of(lower), [ranking.cells_of(upper)])
    return wins.reshape(ranking.shape[1:])


def _sum_placements_by_part(source: CellRange, targets: Sequence[CellRange]) -> Floats:
    """Place each target's rows among `source`'s rows of the same part, and sum: (target, part)."""
    n_values = source.matrix.shape[1]
    sums = np.zeros((len(targets), source.n_parts))
    # Taking many parts at a time, but not all, keeps the temporary arrays in cache.
    step = max(1, _ENTRIES_IN_CACHE * source.n_parts // max(source.matrix.nnz, 1))
    for start in range(0, source.n_parts, step):
        stop = min(start + step, source.n_parts)
        among = source.entries(start, stop)
        if not len(among.mass):
            continue
        cumulative = CumulativeMass(among, n_values)
        for position, target in enumerate(targets):
            placed = target.entries(start, stop)
            weighted = cumulative.place(placed) * placed.mass
            sums[position, start:stop] = np.bincount(placed.parts, weighted, stop - start)
    return sums


def sum_placements_by_value(source: CellRange, target: CellRange) -> Floats:
    """Place `target`'s rows among `source`'s rows of the same part, and sum by value: (value)."""
    n_values = source.matrix.shape[1]
    placed = target.entries()
    placements = CumulativeMass(source.entries(), n_values).place(placed)
    return np.asarray(np.bincount(placed.codes, placements * placed.mass, n_values), np.float64)
