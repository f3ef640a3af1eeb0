"""Each row's own level, for the methods whose weights differ from row to row."""

from typing import NamedTuple

import numpy as np

from clusterwmw._placements.table import sort_rows
from clusterwmw._typing import Array, Floats, Integers


class Levels(NamedTuple):
    """The distinct values of each segment, which ascend and follow those of the one before."""

    codes: Integers  # (row)
    starts: Integers  # (segment + 1): each segment's first level, then the number of levels
    values: Array  # (level)

    def spread(self, by_segment: Array) -> Array:
        """Spread (segment) to (level), or leave that to broadcasting."""
        return by_segment if len(self.starts) == 2 else by_segment.repeat(np.diff(self.starts))

    def sums(self, by_row: Array) -> Floats:
        """Sum (row) over each level."""
        return np.asarray(np.bincount(self.codes, by_row, len(self.values)), np.float64)

    def among(self, rows: Integers) -> "Levels":
        """Keep the levels and segments of some sorted rows. The values are their old numbers."""
        codes, kept = _number(self.codes.take(rows))
        return Levels(codes, np.unique(kept.searchsorted(self.starts)), kept)


def sort_into_levels(values: Array, segments: Integers | None = None) -> tuple[Integers, Levels]:
    """Return the order that sorts the rows, and the levels of the rows in that order."""
    order, ascending = sort_rows(values[np.newaxis])
    codes, distinct = _number(ascending)
    levels = Levels(codes, np.array([0, len(distinct)]), distinct)
    if segments is None:
        return order, levels
    again, levels = _sort_by_segment(levels, segments.take(order))
    return order.take(again), levels


def find_levels(values: Array) -> Levels:
    """Find the levels of all rows, as one segment."""
    return _unsorted(*sort_into_levels(values))


def split_levels(levels: Levels, segments: Integers) -> Levels:
    """Give each of the `segments` (row), which are numbered without gaps, its own levels."""
    return _unsorted(*_sort_by_segment(levels, segments))


def _sort_by_segment(levels: Levels, segments: Integers) -> tuple[Integers, Levels]:
    n_rows, n_levels = len(segments), len(levels.values)
    n_segments, keys = int(segments.max()) + 1, segments * np.int64(n_levels) + levels.codes
    if (n_segments * n_levels) << (width := n_rows.bit_length()) < 2**63:
        packed = np.sort((keys << width) | np.arange(n_rows))  # far quicker than argsort
        order, ascending = packed & (2**width - 1), packed >> width
    else:
        order, ascending = sort_rows(keys[np.newaxis])
    codes, distinct = _number(ascending)
    owners = distinct // n_levels
    starts = np.append(0, np.bincount(owners).cumsum())
    return order, Levels(codes, starts, levels.values.take(distinct - owners * n_levels))


def _number(ascending: Array) -> tuple[Integers, Array]:
    """Return each entry's position among the distinct ones, and those."""
    changes = np.flatnonzero(ascending[1:] != ascending[:-1]) + 1
    if len(changes) + 1 == len(ascending):
        return np.arange(len(ascending)), ascending
    firsts = np.append(0, changes)
    codes = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(ascending)))
    return codes, ascending.take(firsts)


def _unsorted(order: Integers, levels: Levels) -> Levels:
    codes = np.empty(len(order), dtype=np.intp)
    codes[order] = levels.codes
    return levels._replace(codes=codes)
