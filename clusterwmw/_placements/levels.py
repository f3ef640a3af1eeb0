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
    again, levels = _sort_keys(levels, *_keys(levels, segments.take(order)))
    return order.take(again), levels


def find_levels(values: Array) -> Levels:
    """Find the levels of all rows, as one segment."""
    return _unsorted(*sort_into_levels(values))


def split_levels(levels: Levels, segments: Integers) -> Levels:
    """Give each of the `segments` (row), which are numbered without gaps, its own levels."""
    keys, n_possible = _keys(levels, segments)
    if n_possible > 2 * len(keys):
        return _unsorted(*_sort_keys(levels, keys, n_possible))
    used = np.zeros(n_possible, dtype=bool)  # so few keys need no sort
    used[keys] = True
    return _of_keys(levels, (used.cumsum() - 1).take(keys), np.flatnonzero(used))


def _keys(levels: Levels, segments: Integers) -> tuple[Integers, int]:
    """Return numbers (row) that ascend by segment and level, and how many there could be."""
    n_levels = len(levels.values)
    return segments * np.int64(n_levels) + levels.codes, (int(segments.max()) + 1) * n_levels


def _sort_keys(levels: Levels, keys: Integers, n_possible: int) -> tuple[Integers, Levels]:
    if n_possible << (width := len(keys).bit_length()) < 2**63:
        packed = np.sort((keys << width) | np.arange(len(keys)))  # far quicker than argsort
        order, ascending = packed & (2**width - 1), packed >> width
    else:
        order, ascending = sort_rows(keys[np.newaxis])
    return order, _of_keys(levels, *_number(ascending))


def _of_keys(levels: Levels, codes: Integers, distinct: Integers) -> Levels:
    owners = distinct // len(levels.values)
    starts = np.append(0, np.bincount(owners).cumsum())
    return Levels(codes, starts, levels.values.take(distinct - owners * len(levels.values)))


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
