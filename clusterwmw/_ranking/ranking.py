"""Weighted placements, from which every closed-form statistic is built.

The placement of x among some rows is their weight below x plus half their weight at x. Axes are
written as (group, sample, part). An array that follows from the layout alone has a sample axis of
length 1 if the samples share their layout.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from clusterwmw._data.layout import Parts, Tally
from clusterwmw._data.outcomes import Kind
from clusterwmw._ranking.sorting import Table
from clusterwmw._typing import Array, Floats, Integers, Mask

_ENTRIES_IN_CACHE = 2**16

T = TypeVar("T")

_FIXED_POINT_BITS = 60


class Entries(NamedTuple):
    """Entries of the table, ascending by part and then by level."""

    parts: Integers  # (entry)
    levels: Integers  # (entry)
    mass: Floats  # (entry)
    firsts: Integers  # (part): where its entries start


class Listing(NamedTuple):
    """Consecutive rows of a CSR matrix, one for each part."""

    matrix: Any
    first: int
    n_parts: int

    def entries(self, start: int = 0, stop: int | None = None) -> Entries:
        """List the entries of some parts or all, and number those parts from 0."""
        stop = self.n_parts if stop is None else stop
        bounds = self.matrix.indptr[self.first + start : self.first + stop + 1]
        parts = np.arange(stop - start).repeat(bounds[1:] - bounds[:-1])
        stored = slice(bounds[0], bounds[-1])
        levels, mass = self.matrix.indices[stored], self.matrix.data[stored]
        return Entries(parts, levels, mass, bounds[:-1] - bounds[0])


class Pool:
    """Some parts' entries, among which others of the same part can be placed."""

    def __init__(self, entries: Entries, n_levels: int) -> None:
        self._n_levels = np.int64(n_levels)
        self._keys = self._keys_of(entries)  # (entry): they ascend, so one search serves all parts
        self._running = np.zeros(len(entries.mass) + 1)  # (entry + 1): the mass before it
        entries.mass.cumsum(out=self._running[1:])
        self._before = self._running.take(entries.firsts)  # (part)

    def place(self, entries: Entries) -> Floats:
        """Return the placements (entry)."""
        keys = self._keys_of(entries)
        below = self._keys.searchsorted(keys)
        not_above = below + (self._keys.take(below, mode="clip") == keys)
        midway = (self._running.take(below) + self._running.take(not_above)) * 0.5
        return np.asarray(midway - self._before.take(entries.parts))

    def _keys_of(self, entries: Entries) -> Integers:
        return entries.parts * self._n_levels + entries.levels


def count_below(source: Listing, targets: Sequence[Listing]) -> Floats:
    """Sum the placements of each target's rows among `source`'s of their part: (target, part)."""
    sums = np.zeros((len(targets), source.n_parts))
    # Taking many parts at a time, but not all, keeps the temporary arrays in cache.
    step = max(1, _ENTRIES_IN_CACHE * source.n_parts // max(source.matrix.nnz, 1))
    for start in range(0, source.n_parts, step):
        stop = min(start + step, source.n_parts)
        if not len((among := source.entries(start, stop)).levels):
            continue
        pool = Pool(among, source.matrix.shape[1])
        for line, target in zip(sums, targets, strict=True):
            own = target.entries(start, stop)
            line[start:stop] = np.bincount(own.parts, pool.place(own) * own.mass, stop - start)
    return sums


def count_below_by_level(source: Listing, target: Listing) -> Floats:
    """Sum the same placements of one target's rows by their level: (level)."""
    n_levels, own = source.matrix.shape[1], target.entries()
    placements = Pool(source.entries(), n_levels).place(own)
    return np.asarray(np.bincount(own.levels, placements * own.mass, n_levels), np.float64)


@dataclass(frozen=True)
class RankedCovariates:
    """The covariates of a ranking's rows. Each is sorted only once it is asked for."""

    rankers: Sequence[Callable[[], "Ranking"]]  # each returns one sample
    n_indicators: Sequence[int]  # 0 for an ordered covariate
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def regrouped(self, change: Callable[["Ranking"], "Ranking"]) -> "RankedCovariates":
        """Return the covariates as they are after a change of the groups."""
        rankers = [partial(_changed, change, ranker) for ranker in self.rankers]
        return RankedCovariates(rankers, self.n_indicators)


def _changed(change: Callable[["Ranking"], "Ranking"], rank: Callable[[], "Ranking"]) -> "Ranking":
    return change(rank())


@dataclass(frozen=True)
class Ranking:
    """Many sorted samples, the samples."""

    table: Table
    tally: Tally
    parts: Parts
    labels: Sequence[Any]  # (group)
    kind: Kind = "number"
    covariates: RankedCovariates | None = None
    name: Any = None  # of the column of groups
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Numbers of groups, samples and parts."""
        n_groups, _, n_parts = self.sizes.shape
        return n_groups, self.table.matrix.shape[0] // (n_groups * n_parts), n_parts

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

    def level_weights(self, weights: Floats, among: int | None = None) -> Floats:
        """Sum mass times `weights` (group, sample, part) over one group's cells or all: (level)."""
        chosen, by_cell = slice(None) if among is None else among, np.zeros(self.shape)
        by_cell[chosen] = weights[chosen]
        return np.asarray(self._by_level @ by_cell.ravel())

    def centred_placements(self, weights: Floats, totals: Floats) -> Floats:
        """Place each level among rows of these `weights` (level), less half their total: (level).

        `totals` (sample, stratum) are the sums of the weights.
        """
        # In fixed point the running sum is exact, even past an overflow, so no segment feels
        # those before it.
        scale = np.ldexp(1.0, _FIXED_POINT_BITS - np.frexp(totals)[1])
        running = np.empty(len(weights) + 1, dtype=np.int64)
        running[0] = 0
        np.multiply(weights, self.at_levels(scale), out=running[1:], casting="unsafe")
        del weights  # lowers the peak of memory
        np.add.accumulate(running, out=running)
        edges, doubled = running.take(self.table.starts), running[1:] + running[:-1]
        doubled -= self.at_levels(edges[1:] + edges[:-1])
        step = totals / np.maximum(edges[1:] - edges[:-1], 1).reshape(self.n_samples, -1)
        centred = running[1:].view(np.float64)  # its memory is spare, and in cache
        return np.asarray(np.multiply(doubled, self.at_levels(step / 2), out=centred))

    def cell_sums(self, by_level: Floats) -> Floats:
        """Sum mass times `by_level` (level) over each cell: (group, sample, part)."""
        return np.asarray(self.table.matrix @ by_level).reshape(self.shape)

    def segment_sums(self, by_level: Array) -> Array:
        """Sum `by_level` (level) over each segment: (sample, stratum)."""
        return np.add.reduceat(by_level, self.table.starts[:-1]).reshape(self.n_samples, -1)

    def at_levels(self, by_segment: Array) -> Array:
        """Spread `by_segment` (sample, stratum) to (level), or leave that to broadcasting."""
        if by_segment.size == 1:
            return by_segment.ravel()
        if by_segment.size < len(self._n_levels):
            by_segment = np.tile(by_segment, self.n_samples)
        return by_segment.repeat(self._n_levels)

    def within(self, lower: int, upper: int) -> Floats:
        """Count a part's own pairs with `lower`'s row below `upper`'s, ties half: (sample, part)."""
        totals = self.tally.totals
        if lower == upper:
            return np.asarray(totals[lower] ** 2 / 2)
        if lower > upper:
            return np.asarray(totals[lower] * totals[upper] - self.within(upper, lower))
        return self.once(count_within, lower, upper)

    def own_sums(self, group: int) -> Floats:
        """Sum the placements of one group's rows among all rows of their part: (sample, part)."""
        if len(self.labels) == 2:
            return np.asarray(self.within(0, group) + self.within(1, group))
        return np.asarray(self._own_sums[group])

    def listing(self, group: int) -> Listing:
        """Return one group's rows of the table."""
        n_parts = self.n_samples * len(self.parts)
        return Listing(self.by_cell, group * n_parts, n_parts)

    @cached_property
    def by_cell(self) -> Any:
        """The table, stored by cell."""
        return self.table.matrix.tocsr()

    @cached_property
    def _n_levels(self) -> Array:
        return np.diff(self.table.starts)

    @cached_property
    def _by_level(self) -> Any:
        return self.table.matrix.T

    @cached_property
    def _own_sums(self) -> Floats:
        matrix, n_parts = self.table.matrix.tocsc(), self.n_samples * len(self.parts)
        arrays = matrix.data, matrix.indices % n_parts, matrix.indptr
        pooled = sparse.csc_array(arrays, (n_parts, matrix.shape[1])).tocsr()
        pooled.sum_duplicates()
        targets = [self.listing(group) for group in range(len(self.labels))]
        return count_below(Listing(pooled, 0, n_parts), targets).reshape(self.shape)


def count_within(ranking: Ranking, lower: int, upper: int) -> Floats:
    """Compute what `Ranking.within` remembers."""
    totals = ranking.tally.totals
    if not np.count_nonzero(totals[lower] * totals[upper]):
        return np.zeros(totals.shape[1:])
    return count_below(ranking.listing(lower), [ranking.listing(upper)]).reshape(ranking.shape[1:])
