"""Sort once, into a sparse table of mass by cell and level. docs/architecture.md has the terms.

The table is the same whatever the order of the rows, and whether repeated rows came one by one or
with a count.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._data.layout import Parts
from clusterwmw._typing import Array, Floats, Integers

_PROBE = 1024
_MANY_ROWS = 2**13
_MOST_COUNTERS = 2**21


class Table(NamedTuple):
    """The table, stored along whichever axis keeps its products in cache, and its levels."""

    matrix: Any  # (cell, level), with the cells (group, sample, part) flattened
    starts: Integers  # (segment + 1): each segment's first level, then the number of levels
    values: Array  # (level)


class Rows(NamedTuple):
    """Rows to be sorted, in one line for each sample or in one line for all."""

    values: Array  # (line, row)
    cells: Integers  # (line, row)
    mass: Floats | None  # (line, row), or that flattened; None for 1, and 0 for a missing value
    nearly_sorted: bool = False


def tabulate(rows: Rows, n_groups: int, n_samples: int, parts: Parts) -> Table:
    """Return the table. Every segment must have a row."""
    n_cells, n_segments = n_groups * n_samples * len(parts), n_samples * parts.n_strata
    segments = None  # (cell)
    if n_segments > 1:
        strata = np.zeros(len(parts), dtype=np.intp) if parts.strata is None else parts.strata
        in_group = np.arange(n_samples)[:, np.newaxis] * parts.n_strata + strata
        segments = np.tile(in_group.ravel(), n_groups)
    build = _by_hashing if _heavily_tied(rows.values.ravel()) else _by_sorting
    table = build(rows, n_cells, segments, n_segments)
    if rows.mass is not None and not rows.mass.all():
        matrix = table.matrix.tocsr()
        matrix.eliminate_zeros()
        return drop_empty_levels(matrix, table.starts[:-1], table.values)
    return table


def drop_empty_levels(matrix: Any, firsts: Integers, values: Array) -> Table:
    """Keep the levels that a CSR matrix uses, and `firsts` (segment) where it uses none."""
    levels, kept, starts = _renumber(matrix.indices, firsts, len(values))
    shape = matrix.shape[0], len(kept)
    return Table(
        sparse.csr_array((matrix.data, levels, matrix.indptr), shape), starts, values[kept]
    )


def _renumber(
    levels: Integers, firsts: Integers, n_possible: int
) -> tuple[Integers, Integers, Integers]:
    """Return the new `levels` (entry), their old numbers (level), and the starts (segment + 1)."""
    few = 16 * len(levels) < n_possible
    if few:
        kept = np.unique(levels)
    else:
        used = np.zeros(n_possible, dtype=bool)
        used[levels] = True
        kept = np.flatnonzero(used)
    empty = np.diff(kept.searchsorted(firsts), append=len(kept)) == 0
    if empty.any():
        kept = np.union1d(kept, firsts[empty])
    starts = np.append(kept.searchsorted(firsts), len(kept))
    if few:
        return kept.searchsorted(levels), kept, starts
    numbers: Array = np.empty(n_possible, dtype=np.int32 if len(kept) < 2**31 else np.int64)
    numbers[kept] = np.arange(len(kept))
    return numbers.take(levels), kept, starts


def _by_sorting(rows: Rows, n_cells: int, segments: Integers | None, n_segments: int) -> Table:
    """Sort all rows, into a table that is stored by level."""
    n_lines, n_rows = rows.values.shape
    row_segments, edges = None, np.arange(n_lines + 1) * n_rows  # of the segments, in sorted rows
    if segments is not None and n_segments > n_lines:
        row_segments = segments.astype(np.min_scalar_type(n_segments)).take(rows.cells)
        edges = np.append(0, np.bincount(row_segments.ravel()).cumsum())
    order, values = sort_rows(rows.values, row_segments, nearly_sorted=rows.nearly_sorted)
    cells = rows.cells.take(order)
    mass = np.ones(len(order)) if rows.mass is None else rows.mass.take(order)
    del order  # lowers the peak of memory
    new_level = np.empty(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=new_level[1:-1])
    new_level[edges] = True
    if np.count_nonzero(new_level) == len(new_level):
        pointers = np.arange(len(new_level), dtype=cells.dtype)
        return Table(sparse.csc_array((mass, cells, pointers), (n_cells, len(mass))), edges, values)
    pointers = new_level.nonzero()[0]
    starts, values = pointers.searchsorted(edges), values.take(pointers[:-1])
    pointers = pointers.astype(cells.dtype, copy=False)
    matrix = sparse.csc_array((mass, cells, pointers), (n_cells, len(values)))
    matrix.sum_duplicates()  # this overwrites its three arrays
    return Table(matrix, starts, values)


def sort_rows(
    values: Array, segments: Integers | None = None, *, nearly_sorted: bool = False
) -> tuple[Integers, Array]:
    """Sort by `segments` (None: by line) and `values`, both (line, row), into flat arrays."""
    numbers = values.dtype.kind in "biuf" and values.itemsize <= 8
    if numbers and values.size >= _MANY_ROWS and not nearly_sorted:
        return _sort_by_bits(values, segments)
    return _sort(values, segments, "stable" if nearly_sorted else None)


def _sort(values: Array, segments: Integers | None, kind: Any) -> tuple[Integers, Array]:
    order = values.argsort(kind=kind)
    if len(values) > 1:
        order += np.arange(0, values.size, values.shape[1])[:, np.newaxis]
    if segments is not None:
        order = order.take(segments.take(order.ravel()).argsort(kind="stable"))
    order = order.ravel()
    return order, values.take(order)


def _sort_by_bits(values: Array, segments: Integers | None) -> tuple[Integers, Array]:
    """Do as `_sort` does, but more quickly, since NumPy's sort beats its argsort.

    A key holds a row's segment, the leading bits of its value, and its position.
    """
    keys, position_bits = _ascending_bits(values), np.uint64(2 ** values.size.bit_length() - 1)
    if segments is not None:
        width = int(segments.max()).bit_length()
        keys >>= np.uint64(width)
        keys |= segments.astype(np.uint64) << np.uint64(64 - width)
    keys &= ~position_bits
    keys |= np.arange(values.size, dtype=np.uint64).reshape(values.shape)
    keys.sort()
    like_last = np.zeros(values.shape, dtype=bool)  # in the segment and the leading bits
    np.less_equal(keys[:, 1:] ^ keys[:, :-1], position_bits, out=like_last[:, 1:])
    order = np.bitwise_and(keys, position_bits, out=keys).view(np.int64).ravel()
    ordered, alike = values.take(order), like_last.ravel()
    if (alike[1:] & (ordered[1:] < ordered[:-1])).any():  # the bits that were cut off matter
        unsure = np.flatnonzero(alike | np.roll(alike, -1))
        exact = unsure[np.lexsort((ordered[unsure], (~alike[unsure]).cumsum()))]
        order[unsure], ordered[unsure] = order[exact], ordered[exact]
    return order, ordered


def _ascending_bits(values: Array) -> Array:
    """Return new unsigned integers in the order that the values have as doubles."""
    signed = np.ascontiguousarray(values, dtype=np.float64).view(np.int64)
    bits = signed >> 63  # the sign bit turns over, and for a negative number all others too
    bits |= np.iinfo(np.int64).min
    bits ^= signed
    return np.asarray(bits.view(np.uint64))


def _by_hashing(rows: Rows, n_cells: int, segments: Integers | None, n_segments: int) -> Table:
    """Sort only the distinct values, into a table that is stored by cell."""
    cells, mass = rows.cells.ravel(), None if rows.mass is None else rows.mass.ravel()
    # Bits hash more quickly than floats, but tell -0.0 from 0.0, which `unique` joins again.
    given = rows.values.ravel()
    codes, distinct = pd.factorize(given.view(f"i{given.itemsize}"), size_hint=_PROBE)
    values, ranks = np.unique(distinct.view(given.dtype), return_inverse=True)
    levels = ranks.astype(cells.dtype).take(codes)
    matrix = add_up_rows(cells, levels, mass, (n_cells, len(values)))
    if segments is None:
        return Table(matrix, np.array([0, len(values)]), values)
    offsets = (segments * len(values)).repeat(np.diff(matrix.indptr))
    firsts = np.arange(n_segments) * len(values)
    levels, kept, starts = _renumber(matrix.indices + offsets, firsts, n_segments * len(values))
    matrix = sparse.csr_array((matrix.data, levels, matrix.indptr), (n_cells, len(kept)))
    return Table(matrix, starts, values[kept % len(values)])


def add_up_rows(cells: Array, levels: Array, mass: Floats | None, shape: tuple[int, int]) -> Any:
    """Return the CSR matrix of rows whose levels are known."""
    if shape[0] * shape[1] <= min(8 * len(levels), _MOST_COUNTERS):
        return _by_counting(cells, levels, mass, shape)
    mass = np.ones(len(levels)) if mass is None else mass
    return sparse.coo_array((mass, (cells, levels)), shape=shape).tocsr()


def _by_counting(cells: Array, levels: Array, mass: Floats | None, shape: tuple[int, int]) -> Any:
    """Add up rows in a counter for every (cell, level), which is quick while they fit in cache."""
    counters = np.bincount(cells * shape[1] + levels, mass, shape[0] * shape[1])
    filled = (counters > 0).nonzero()[0]
    owners = filled // shape[1]
    pointers = np.zeros(shape[0] + 1, dtype=np.int32)
    np.bincount(owners, minlength=shape[0]).cumsum(out=pointers[1:])
    columns = (filled - owners * shape[1]).astype(np.int32)
    return sparse.csr_array((counters.take(filled).astype(np.float64), columns, pointers), shape)


def _heavily_tied(values: Array) -> bool:
    """Guess from evenly spaced rows. A wrong guess costs only time."""
    if len(values) < 4 * _PROBE:
        return False
    if values.dtype.kind not in "biumM" and values.dtype not in (np.float32, np.float64):
        return False
    probe = np.sort(values[:: max(32, len(values) // _PROBE)])
    return bool(np.count_nonzero(probe[1:] == probe[:-1]) > len(probe) / 4)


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
