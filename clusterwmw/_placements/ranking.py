"""Weighted placements, from which every closed-form statistic is built.

The placement of x among some rows is their weight below x plus half their weight at x.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from clusterwmw._placements.table import Entries, tabulate
from clusterwmw._sample.parse import Sample
from clusterwmw._typing import Floats

T = TypeVar("T")

_BLOCK = 4096


@dataclass(frozen=True)
class Ranking:
    """A sorted sample. Arrays over cells have groups on the first axis, clusters on the second."""

    groups: list[Entries]
    n_levels: int
    sizes: Floats
    _memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def n_clusters(self) -> int:
        """Number of clusters."""
        return int(self.sizes.shape[1])

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return `function(self, *arguments)`, computed once for all methods on this sample."""
        key = (function, *arguments)
        if key not in self._memo:
            self._memo[key] = function(self, *arguments)
        result: T = self._memo[key]
        return result

    def level_weights(self, group: int, weights: Floats) -> Floats:
        """Total weight of a group's rows at each level, given a row weight for each cluster."""
        clusters, levels, counts = self.groups[group]
        return _sum_by(levels, weights[clusters] * counts, self.n_levels)

    def placements(self, weights: Floats, among: Iterable[int]) -> Floats:
        """Placement of each level among the rows of some groups, given a row weight per cell."""
        first, *rest = among = list(among)
        mass = self.level_weights(first, weights[first])
        for group in rest:
            mass += self.level_weights(group, weights[group])
        running = _running_sum(mass)
        # Rescaling to the pairwise-summed total puts a value above all others at exactly that.
        total = sum(float(np.sum(weights[group] * self.sizes[group])) for group in among)
        scale = total / running[-1] if total else 0.0
        mass *= 0.5
        running -= mass
        running *= scale
        return running

    def cell_sums(self, by_level: Floats) -> Floats:
        """Sum a function of the level over the rows of each cell."""
        return np.array(
            [
                _sum_by(clusters, by_level[levels] * counts, self.n_clusters)
                for clusters, levels, counts in self.groups
            ]
        )

    def within(self, lower: int, upper: int) -> Floats:
        """Each cluster's own pairs in which `lower`'s row is below `upper`'s; ties count half."""
        if lower == upper:
            return np.asarray(self.sizes[lower] ** 2 / 2)
        if lower > upper:
            return np.asarray(self.sizes[lower] * self.sizes[upper] - self.within(upper, lower))
        return self.once(_count_within, lower, upper)

    def pair(self, first: int, second: int) -> "Ranking":
        """Restrict to two groups, and to the clusters that hold either."""
        sizes = self.sizes[[first, second]]
        held = sizes.any(axis=0)
        renumber = np.cumsum(held) - 1
        groups = [self.groups[first], self.groups[second]]
        groups = [entries._replace(clusters=renumber[entries.clusters]) for entries in groups]
        return Ranking(groups, self.n_levels, sizes[:, held])

    def all_tied(self) -> bool:
        """Whether every row has the same value."""
        level = max(entries.levels.max(initial=0) for entries in self.groups)
        return all((entries.levels == level).all() for entries in self.groups)

    def separated(self) -> bool:
        """Whether no two groups overlap."""
        spans = sorted((entries.levels.min(), entries.levels.max()) for entries in self.groups)
        return all(spans[i][1] < spans[i + 1][0] for i in range(len(spans) - 1))


def rank(sample: Sample) -> Ranking:
    """Sort a sample: O(N log N) time, O(N) memory."""
    groups, n_levels = tabulate(sample)
    return Ranking(groups, n_levels, sample.layout.sizes)


def _count_within(ranking: Ranking, lower: int, upper: int) -> Floats:
    sizes = ranking.sizes[lower]
    if not (sizes * ranking.sizes[upper]).any():
        return np.zeros(ranking.n_clusters)
    source, target = ranking.groups[lower], ranking.groups[upper]
    # Keys ascend by cluster and then by level, so one search serves every cluster.
    keys = source.clusters * ranking.n_levels + source.levels
    wanted = target.clusters * ranking.n_levels + target.levels
    position = np.searchsorted(keys, wanted)
    running = np.concatenate(([0.0], np.cumsum(source.counts)))
    below = running[position] - (np.cumsum(sizes) - sizes)[target.clusters]
    tied = keys.take(position, mode="clip") == wanted
    below += 0.5 * tied * source.counts.take(position, mode="clip")
    return _sum_by(target.clusters, below * target.counts, ranking.n_clusters)


def _sum_by(codes: Any, terms: Floats, length: int) -> Floats:
    return np.bincount(codes, terms, minlength=length).astype(np.float64, copy=False)


def _running_sum(terms: Floats) -> Floats:
    """Accumulate in blocks: one pass over 1e7 equal terms would lose six digits."""
    if len(terms) <= _BLOCK:
        return np.cumsum(terms)
    blocks = np.zeros((-(-len(terms) // _BLOCK), _BLOCK))
    blocks.ravel()[: len(terms)] = terms
    np.cumsum(blocks, axis=1, out=blocks)
    blocks[1:] += np.cumsum(blocks[:-1, -1])[:, np.newaxis]
    return blocks.ravel()[: len(terms)]
