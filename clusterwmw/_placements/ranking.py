"""Weighted placements, from which every closed-form statistic is built.

The placement of x among some rows is their weight below x plus half their weight at x.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from clusterwmw._placements.table import tabulate
from clusterwmw._sample.parse import Sample
from clusterwmw._typing import Floats, Integers

T = TypeVar("T")

_BLOCK = 2**14


class Entries(NamedTuple):
    """One group's distinct (cluster, level) pairs in ascending order, with their frequencies."""

    per_cluster: Integers  # how many of the pairs belong to each cluster
    levels: Integers
    counts: Floats


@dataclass(frozen=True)
class Ranking:
    """A sorted sample. Arrays over cells have groups on the first axis, clusters on the second."""

    table: Any  # sparse: the rows in each cell (first axis) at each level (second)
    sizes: Floats  # the rows in each cell
    _memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def n_groups(self) -> int:
        """Number of groups."""
        return int(self.sizes.shape[0])

    @property
    def n_clusters(self) -> int:
        """Number of clusters."""
        return int(self.sizes.shape[1])

    @property
    def n_levels(self) -> int:
        """Number of distinct values."""
        return int(self.table.shape[1])

    @cached_property
    def cluster_sizes(self) -> Floats:
        """Rows in each cluster."""
        return np.asarray(self.sizes.sum(axis=0))

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return `function(self, *arguments)`, computed once for all methods on this sample."""
        key = (function, *arguments)
        if key not in self._memo:
            self._memo[key] = function(self, *arguments)
        result: T = self._memo[key]
        return result

    def level_weights(self, weights: Floats, among: int | None = None) -> Floats:
        """Weight at each level of one group's rows or all, given a row weight per cell."""
        if among is not None:
            weights, chosen = np.zeros(self.sizes.shape), weights[among]
            weights[among] = chosen
        return np.asarray(self._by_level @ weights.ravel())

    def placements(self, weights: Floats, among: int | None = None) -> Floats:
        """Placement of each level among one group's rows or all, given a row weight per cell."""
        mass, groups = self.level_weights(weights, among), slice(None) if among is None else among
        # Rescaling to the pairwise-summed total puts a value above all others at exactly that.
        mass *= (weights[groups] * self.sizes[groups]).sum() / _accumulate_to_midpoints(mass)
        return mass

    def cell_sums(self, by_level: Floats) -> Floats:
        """Sum a function of the level over the rows of each cell."""
        return np.asarray(self.table @ by_level).reshape(self.sizes.shape)

    def within(self, lower: int, upper: int) -> Floats:
        """Each cluster's own pairs in which `lower`'s row is below `upper`'s; ties count half."""
        if lower == upper:
            return np.asarray(self.sizes[lower] ** 2 / 2)
        if lower > upper:
            return np.asarray(self.sizes[lower] * self.sizes[upper] - self.within(upper, lower))
        return self.once(_count_within, lower, upper)

    def entries(self, group: int, clusters: slice = slice(None)) -> Entries:
        """List one group's part of the table, cluster by cluster."""
        table, offset = self._by_cell, group * self.n_clusters
        start, stop, _ = clusters.indices(self.n_clusters)
        bounds = table.indptr[offset + start : offset + stop + 1]
        part = slice(bounds[0], bounds[-1])
        return Entries(bounds[1:] - bounds[:-1], table.indices[part], table.data[part])

    def pair(self, first: int, second: int) -> "Ranking":
        """Restrict to two groups, and to the clusters that hold either."""
        held = np.flatnonzero(self.sizes[first] + self.sizes[second])
        cells = np.concatenate((first * self.n_clusters + held, second * self.n_clusters + held))
        return Ranking(self._by_cell[cells], self.sizes.take(cells).reshape(2, -1))

    def separated(self) -> bool:
        """Whether no two groups overlap."""
        levels = (self.entries(group).levels for group in range(self.n_groups))
        spans = sorted((held.min(), held.max()) for held in levels)
        return all(spans[i][1] < spans[i + 1][0] for i in range(len(spans) - 1))

    @cached_property
    def _by_level(self) -> Any:
        return self.table.T

    @cached_property
    def _by_cell(self) -> Any:
        return self.table.tocsr()


def rank(sample: Sample) -> Ranking:
    """Sort a sample: O(N log N) time, O(N) memory."""
    return Ranking(tabulate(sample), sample.layout.sizes)


def _count_within(ranking: Ranking, lower: int, upper: int) -> Floats:
    n, pairs = ranking.n_clusters, np.zeros(ranking.n_clusters)
    # Taking many clusters at a time, but not all, keeps the temporary arrays in cache.
    step = max(1, 4 * _BLOCK * n // ranking.table.nnz)
    for start in range(0, n, step):
        block = slice(start, start + step)
        sizes = ranking.sizes[lower, block]
        if (sizes * ranking.sizes[upper, block]).any():
            source, target = ranking.entries(lower, block), ranking.entries(upper, block)
            pairs[block] = _count_below(source, target, sizes, ranking.n_levels)
    return pairs


def _count_below(source: Entries, target: Entries, source_sizes: Floats, n_levels: int) -> Floats:
    """Sum, by cluster, the placements of `target`'s rows among `source`'s in the same cluster."""
    # Keys ascend by cluster and then by level, so one search serves every cluster.
    clusters = np.arange(len(source_sizes), dtype=np.int64)
    keys = (clusters * n_levels).repeat(source.per_cluster) + source.levels
    owners = clusters.repeat(target.per_cluster)
    wanted = owners * n_levels + target.levels
    position = keys.searchsorted(wanted)
    tied = keys.take(position, mode="clip") == wanted
    below = np.concatenate(([0.0], source.counts.cumsum())).take(position)
    below -= (source_sizes.cumsum() - source_sizes).take(owners)
    below += 0.5 * tied * source.counts.take(position, mode="clip")
    return np.asarray(np.bincount(owners, below * target.counts, len(clusters)), np.float64)


def _accumulate_to_midpoints(mass: Floats) -> float:
    """Replace each term by the sum before it plus half of itself, and return the total.

    Working in blocks stays in cache, and one pass over 1e7 equal terms would lose six digits.
    """
    total = 0.0
    for start in range(0, len(mass), _BLOCK):
        block = mass[start : start + _BLOCK]
        running = block.cumsum()
        running += total
        block *= -0.5
        block += running
        total = running[-1]
    return total
