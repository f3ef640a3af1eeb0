"""Placements among the rows of one's own cluster."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._typing import Floats, Integers

_ENTRIES_IN_CACHE = 2**16


class Entries(NamedTuple):
    """Distinct (cluster, level) pairs in ascending order, with their frequencies."""

    per_cluster: Integers  # how many of the pairs belong to each cluster
    levels: Integers
    counts: Floats

    def owners(self) -> Integers:
        """Return the cluster of each pair."""
        return np.arange(len(self.per_cluster)).repeat(self.per_cluster)


class Listing(NamedTuple):
    """Consecutive rows of a table that is stored by cell."""

    matrix: Any
    offset: int
    totals: Floats  # of each row

    def entries(self, start: int = 0, stop: int | None = None) -> Entries:
        """List some of the rows, or all."""
        stop = len(self.totals) if stop is None else min(stop, len(self.totals))
        bounds = self.matrix.indptr[self.offset + start : self.offset + stop + 1]
        part = slice(bounds[0], bounds[-1])
        return Entries(bounds[1:] - bounds[:-1], self.matrix.indices[part], self.matrix.data[part])


class Pool:
    """Some clusters' rows, among which others of the same cluster can be placed."""

    def __init__(self, rows: Entries, n_levels: int) -> None:
        # Keys ascend by cluster and then by level, so one search serves every cluster.
        self._bases = np.arange(0, len(rows.per_cluster) * n_levels, n_levels, dtype=np.int64)
        self._keys = self._bases.repeat(rows.per_cluster)
        self._keys += rows.levels
        self._running = np.zeros(len(rows.counts) + 1)
        rows.counts.cumsum(out=self._running[1:])
        self._before = self._running.take(rows.per_cluster.cumsum() - rows.per_cluster)

    def place(self, rows: Entries) -> Floats:
        """Return the placement of each entry."""
        wanted = self._bases.repeat(rows.per_cluster)
        wanted += rows.levels
        position = self._keys.searchsorted(wanted)
        below = self._running.take(position)
        position += self._keys.take(position, mode="clip") == wanted
        below += self._running.take(position)
        below *= 0.5
        below -= self._before.repeat(rows.per_cluster)
        return below


def count_below(source: Listing, targets: Sequence[Listing]) -> Floats:
    """Sum, by cluster, the placements of each target's rows among `source`'s in that cluster."""
    n, pairs = len(source.totals), np.zeros((len(targets), len(source.totals)))
    # Taking many clusters at a time, but not all, keeps the temporary arrays in cache.
    step = max(1, _ENTRIES_IN_CACHE * n // max(source.matrix.nnz, 1))
    for start in range(0, n, step):
        stop = start + step
        if not len((among := source.entries(start, stop)).levels):
            continue
        pool = Pool(among, source.matrix.shape[1])
        for sums, target in zip(pairs, targets, strict=True):
            rows = target.entries(start, stop)
            placed = pool.place(rows)
            placed *= rows.counts
            held = rows.per_cluster > 0
            sums[start:stop][held] = np.add.reduceat(
                placed, (rows.per_cluster.cumsum() - rows.per_cluster)[held]
            )
    return pairs
