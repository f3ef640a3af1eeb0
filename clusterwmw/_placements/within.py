"""Placements among the rows of one's own cluster."""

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


def count_below(source: Listing, target: Listing) -> Floats:
    """Sum, by cluster, the placements of `target`'s rows among `source`'s in the same cluster."""
    n, n_levels = len(source.totals), source.matrix.shape[1]
    pairs = np.zeros(n)
    # Taking many clusters at a time, but not all, keeps the temporary arrays in cache.
    step = max(1, _ENTRIES_IN_CACHE * n // max(source.matrix.nnz, 1))
    for start in range(0, n, step):
        stop = start + step
        if (source.totals[start:stop] * target.totals[start:stop]).any():
            placed = target.entries(start, stop)
            owners = placed.owners()
            below = place_inside(source.entries(start, stop), placed.levels, owners, n_levels)
            pairs[start:stop] = np.bincount(owners, below * placed.counts, len(placed.per_cluster))
    return pairs


def place_inside(source: Entries, levels: Integers, owners: Integers, n_levels: int) -> Floats:
    """Place each level among the rows that `source` has in its owner's cluster."""
    # Keys ascend by cluster and then by level, so one search serves every cluster.
    clusters = np.arange(len(source.per_cluster), dtype=np.int64)
    keys = (clusters * n_levels).repeat(source.per_cluster) + source.levels
    wanted = owners * np.int64(n_levels) + levels
    position = keys.searchsorted(wanted)
    tied = keys.take(position, mode="clip") == wanted
    running = np.concatenate(([0.0], source.counts.cumsum()))
    below = running.take(position)
    below -= running.take(source.per_cluster.cumsum() - source.per_cluster).take(owners)
    below += 0.5 * tied * source.counts.take(position, mode="clip")
    return below
