"""Each row's own level, for the methods whose weights differ from row to row."""

from typing import NamedTuple

import numpy as np

from clusterwmw._placements.table import sort_rows
from clusterwmw._typing import Array, Integers


class Levels(NamedTuple):
    """The distinct values of each segment, which ascend and follow those of the one before."""

    codes: Integers  # (row)
    starts: Integers  # (segment + 1): each segment's first level, then the number of levels
    values: Array  # (level)

    def spread(self, by_segment: Array) -> Array:
        """Spread (..., segment) to (..., level), or leave that to broadcasting."""
        if len(self.starts) == 2:
            return by_segment
        return by_segment.repeat(np.diff(self.starts), axis=-1)


def find_levels(values: Array) -> Levels:
    """Find the levels of all rows, as one segment."""
    codes, distinct = _number(*sort_rows(values[np.newaxis]))
    return Levels(codes, np.array([0, len(distinct)]), distinct)


def split_levels(levels: Levels, segments: Integers) -> Levels:
    """Give each of the `segments` (row), which are numbered without gaps, its own levels."""
    n_rows, n_levels = len(segments), len(levels.values)
    n_segments, keys = int(segments.max()) + 1, segments * np.int64(n_levels) + levels.codes
    if (n_segments * n_levels) << (width := n_rows.bit_length()) < 2**63:
        packed = np.sort((keys << width) | np.arange(n_rows))  # far quicker than argsort
        codes, distinct = _number(packed & (2**width - 1), packed >> width)
    else:
        codes, distinct = _number(*sort_rows(keys[np.newaxis]))
    owners = distinct // n_levels
    starts = np.append(0, np.bincount(owners).cumsum())
    return Levels(codes, starts, levels.values.take(distinct - owners * n_levels))


def _number(order: Integers, ascending: Array) -> tuple[Integers, Array]:
    new = np.append(True, ascending[1:] != ascending[:-1])
    codes = np.empty(len(order), dtype=np.intp)
    codes[order] = np.arange(len(order)) if new.all() else new.cumsum() - 1
    return codes, ascending if new.all() else ascending[new]
