"""Placements among the rows of one's own part. Here "part" runs over the parts of all blocks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._typing import Floats, Integers

_ENTRIES_IN_CACHE = 2**16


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
