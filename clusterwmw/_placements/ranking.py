"""Weighted placements, from which every closed-form statistic is built.

The placement of x among some rows is their weight below x plus half their weight at x. Axes are
written as (group, block, part). An array that follows from the layout alone has a block axis of
length 1 if the blocks share their layout.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from clusterwmw._input.values import Kind
from clusterwmw._placements.table import Table
from clusterwmw._placements.within import Listing, count_below
from clusterwmw._sample.layout import Tally
from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Array, Floats, Mask

T = TypeVar("T")

_FIXED_POINT_BITS = 60


@dataclass(frozen=True)
class RankedCovariates:
    """The covariates of a ranking's rows. Each is sorted only once it is asked for."""

    rankers: Sequence[Callable[[], "Ranking"]]  # each returns one block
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
    """Many sorted samples, the blocks."""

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
        """Numbers of groups, blocks and parts."""
        n_groups, _, n_parts = self.sizes.shape
        return n_groups, self.table.matrix.shape[0] // (n_groups * n_parts), n_parts

    @property
    def n_blocks(self) -> int:
        """Number of blocks."""
        return self.shape[1]

    @property
    def sizes(self) -> Floats:
        """Number of rows (group, block, part)."""
        return self.tally.sizes

    @cached_property
    def cluster_sizes(self) -> Floats:
        """Number of rows (block, cluster). A block may lack some clusters."""
        return self.parts.by_cluster(self.sizes.sum(axis=0))

    @cached_property
    def present(self) -> Mask:
        """Whether there is any mass (group, block, cluster)."""
        return self.parts.by_cluster(self.tally.totals) > 0

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return `function(self, *arguments)`, computed once for all methods on this ranking."""
        key = (function, *arguments)
        if key not in self.memo:
            self.memo[key] = function(self, *arguments)
        result: T = self.memo[key]
        return result

    def level_weights(self, weights: Floats, among: int | None = None) -> Floats:
        """Sum mass times `weights` (group, block, part) over one group's cells or all: (level)."""
        chosen, by_cell = slice(None) if among is None else among, np.zeros(self.shape)
        by_cell[chosen] = weights[chosen]
        return np.asarray(self._by_level @ by_cell.ravel())

    def centred_placements(self, weights: Floats, totals: Floats) -> Floats:
        """Place each level among rows of these `weights` (level), less half their total: (level).

        `totals` (block, stratum) are the sums of the weights.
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
        step = totals / np.maximum(edges[1:] - edges[:-1], 1).reshape(self.n_blocks, -1)
        centred = running[1:].view(np.float64)  # its memory is spare, and in cache
        return np.asarray(np.multiply(doubled, self.at_levels(step / 2), out=centred))

    def cell_sums(self, by_level: Floats) -> Floats:
        """Sum mass times `by_level` (level) over each cell: (group, block, part)."""
        return np.asarray(self.table.matrix @ by_level).reshape(self.shape)

    def segment_sums(self, by_level: Array) -> Array:
        """Sum `by_level` (level) over each segment: (block, stratum)."""
        return np.add.reduceat(by_level, self.table.starts[:-1]).reshape(self.n_blocks, -1)

    def at_levels(self, by_segment: Array) -> Array:
        """Spread `by_segment` (block, stratum) to (level), or leave that to broadcasting."""
        if by_segment.size == 1:
            return by_segment.ravel()
        if by_segment.size < len(self._n_levels):
            by_segment = np.tile(by_segment, self.n_blocks)
        return by_segment.repeat(self._n_levels)

    def within(self, lower: int, upper: int) -> Floats:
        """Count a part's own pairs with `lower`'s row below `upper`'s, ties half: (block, part)."""
        totals = self.tally.totals
        if lower == upper:
            return np.asarray(totals[lower] ** 2 / 2)
        if lower > upper:
            return np.asarray(totals[lower] * totals[upper] - self.within(upper, lower))
        return self.once(count_within, lower, upper)

    def own_sums(self, group: int) -> Floats:
        """Sum the placements of one group's rows among all rows of their part: (block, part)."""
        if len(self.labels) == 2:
            return np.asarray(self.within(0, group) + self.within(1, group))
        return np.asarray(self._own_sums[group])

    def listing(self, group: int) -> Listing:
        """Return one group's rows of the table."""
        n_parts = self.n_blocks * len(self.parts)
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
        matrix, n_parts = self.table.matrix.tocsc(), self.n_blocks * len(self.parts)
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
