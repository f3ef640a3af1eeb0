"""Sort once, into a sparse frequency table of cell by level.

A block is one sample among many: a column, or a replication. A cell is one group's rows in one
cluster (and stratum) of one block. A segment is one stratum of one block, and is ranked by itself:
its levels are its distinct values, and follow those of the segment before. The table is the same
whatever the order of the rows, and whether repeated rows came one by one or with a count.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Array, Floats, Integers

_PROBE = 1024
_LONG = 2**16
_MOST_COUNTERS = 2**20


class Table(NamedTuple):
    """The table, stored along whichever axis keeps its products in cache, and its levels."""

    matrix: Any
    starts: Integers  # each segment's first level, then the number of levels
    values: Array  # of each level


class Rows(NamedTuple):
    """Rows to be sorted, in one line for each block or in one line for all."""

    values: Array
    cells: Integers  # positions in a flattened array by group, block and part
    mass: Floats | None  # count times sample weight; None for 1, and 0 for a missing value
    nearly_sorted: bool = False


def tabulate(rows: Rows, n_groups: int, n_blocks: int, parts: Parts) -> Table:
    """Return the table. Every segment must have a row."""
    n_cells, n_segments = n_groups * n_blocks * len(parts), n_blocks * parts.n_strata
    segments = None  # of each cell
    if n_segments > 1:
        strata = np.zeros(len(parts), dtype=np.intp) if parts.strata is None else parts.strata
        in_group = np.arange(n_blocks)[:, np.newaxis] * parts.n_strata + strata
        segments = np.tile(in_group.ravel(), n_groups)
    build = _by_hashing if _heavily_tied(rows.values.ravel()) else _by_sorting
    table = build(rows, n_cells, segments, n_segments)
    if rows.mass is not None and not rows.mass.all():
        matrix = table.matrix.tocsr()
        matrix.eliminate_zeros()
        return drop_empty_levels(matrix, table.starts[:-1], table.values)
    return table


def drop_empty_levels(matrix: Any, firsts: Integers, values: Array) -> Table:
    """Keep the levels that a table by cell uses, and one for each segment that has none."""
    levels, kept, starts = _renumber(matrix.indices, firsts, len(values))
    shape = matrix.shape[0], len(kept)
    return Table(
        sparse.csr_array((matrix.data, levels, matrix.indptr), shape), starts, values[kept]
    )


def _renumber(
    levels: Integers, firsts: Integers, n_possible: int
) -> tuple[Integers, Integers, Integers]:
    """Return the levels' new numbers, the old number of each, and the segments' new starts."""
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
    numbers = np.empty(n_possible, dtype=np.intp)
    numbers[kept] = np.arange(len(kept))
    return numbers.take(levels), kept, starts


def _by_sorting(rows: Rows, n_cells: int, segments: Integers | None, n_segments: int) -> Table:
    n_lines, n_rows = rows.values.shape
    order = rows.values.argsort(kind="stable") if rows.nearly_sorted else _argsort(rows.values)
    firsts = np.zeros(1, dtype=np.intp)  # of the segments, among the sorted rows
    if segments is not None and n_segments > n_lines:
        of_row = segments.astype(np.min_scalar_type(n_segments)).take(rows.cells[0])
        order = _along(order, _argsort(of_row.take(order), "stable"))
        firsts = np.append(0, np.bincount(of_row).cumsum()[:-1])
    if n_lines > 1:
        offsets = np.arange(n_lines)[:, np.newaxis] * n_rows
        order += offsets
        firsts = (offsets + firsts).ravel()
    order = order.ravel()
    values, cells = rows.values.take(order), rows.cells.take(order)
    mass = np.ones(len(order)) if rows.mass is None else rows.mass.take(order)
    bounds = np.ones(len(order) + 1, dtype=bool)
    del order  # lowers the peak of memory
    np.not_equal(values[1:], values[:-1], out=bounds[1:-1])
    bounds[firsts] = True
    tied = not bounds.all()
    pointers = np.flatnonzero(bounds) if tied else np.arange(len(bounds), dtype=cells.dtype)
    starts = np.append(pointers.searchsorted(firsts) if tied else firsts, len(pointers) - 1)
    matrix = sparse.csc_array(
        (mass, cells, pointers.astype(cells.dtype, copy=False)), (n_cells, len(pointers) - 1)
    )
    if tied:
        matrix.sum_duplicates()
        values = values.take(pointers[:-1])
    return Table(matrix, starts, values)


def _argsort(values: Array, kind: Any = None) -> Array:
    """Sort each line. Long lines of numbers are sorted by their bits, which is quicker."""
    n_lines, n_rows = values.shape
    if values.dtype == np.float64 and n_lines == 1 and n_rows >= _LONG:
        return _argsort_doubles(values[0])[np.newaxis]
    if values.dtype.kind not in "fiu" or values.itemsize != 4 or n_rows < _PROBE:
        return values.argsort(kind="stable" if values.itemsize <= 2 else kind)
    # NumPy has a radix sort for 16 bits, which is stable, so two passes sort 32.
    bits = _ascending_bits(values)
    order = bits.astype(np.uint16).argsort(kind="stable")
    return _along(order, _along((bits >> 16).astype(np.uint16), order).argsort(kind="stable"))


def _argsort_doubles(values: Array) -> Array:
    """Write each row's number over its value's last bits, since a sort beats an argsort."""
    keys, last_bits = _ascending_bits(values), np.uint64(2 ** (len(values) - 1).bit_length() - 1)
    keys &= ~last_bits
    keys |= np.arange(len(values), dtype=np.uint64)
    keys.sort()
    alike = (keys[1:] ^ keys[:-1]) <= last_bits
    keys &= last_bits
    # Values that differ in those bits alone may be out of order.
    order, unsure = keys.view(np.int64), np.flatnonzero(np.r_[alike, False] | np.r_[False, alike])
    order[unsure] = order[unsure][values[order[unsure]].argsort(kind="stable")]
    return order


def _ascending_bits(values: Array) -> Array:
    """Return unsigned integers in the order of the values; a copy, unless they are such already."""
    if values.dtype.kind == "u":
        return values
    width, signed = values.itemsize, values.view(f"i{values.itemsize}")
    # The sign bit turns over, and for a negative float all others too.
    flips = signed >> (8 * width - 1) if values.dtype.kind == "f" else np.zeros_like(signed)
    flips |= np.iinfo(signed.dtype).min
    flips ^= signed
    return np.asarray(flips.view(f"u{width}"))


def _along(lines: Array, order: Array) -> Array:
    return lines.take(order) if len(lines) == 1 else np.take_along_axis(lines, order, axis=1)


def _by_hashing(rows: Rows, n_cells: int, segments: Integers | None, n_segments: int) -> Table:
    """Sort only the distinct values."""
    cells, mass = rows.cells.ravel(), None if rows.mass is None else rows.mass.ravel()
    codes, distinct = pd.factorize(rows.values.ravel(), size_hint=_PROBE)
    order = np.argsort(distinct)
    levels, values = np.argsort(order).astype(cells.dtype).take(codes), distinct[order]
    shape = n_cells, len(values)
    if shape[0] * shape[1] <= min(8 * len(levels), _MOST_COUNTERS):
        matrix = _by_counting(cells, levels, mass, shape)
    else:
        mass = np.ones(len(levels)) if mass is None else mass
        matrix = sparse.coo_array((mass, (cells, levels)), shape=shape).tocsr()
    if segments is None:
        return Table(matrix, np.array([0, len(values)]), values)
    offsets = (segments * len(values)).repeat(np.diff(matrix.indptr))
    firsts = np.arange(n_segments) * len(values)
    levels, kept, starts = _renumber(matrix.indices + offsets, firsts, n_segments * len(values))
    matrix = sparse.csr_array((matrix.data, levels, matrix.indptr), (n_cells, len(kept)))
    return Table(matrix, starts, values[kept % len(values)])


def _by_counting(cells: Array, levels: Array, mass: Floats | None, shape: tuple[int, int]) -> Any:
    """Keep a counter for every cell and level, which spares all sorting while they fit in cache."""
    dense = np.bincount(cells * shape[1] + levels, mass, shape[0] * shape[1])
    filled = np.flatnonzero(dense > 0)
    owners = filled // shape[1]
    starts = np.concatenate(([0], np.bincount(owners, minlength=shape[0]).cumsum()))
    counts = dense.take(filled).astype(np.float64)
    return sparse.csr_array((counts, filled - owners * shape[1], starts), shape=shape)


def _heavily_tied(values: Array) -> bool:
    """Guess from evenly spaced rows. A wrong guess costs only time."""
    if len(values) < 4 * _PROBE:
        return False
    if values.dtype.kind not in "biumM" and values.dtype not in (np.float32, np.float64):
        return False
    probe = np.sort(values[:: max(32, len(values) // _PROBE)])
    return bool(np.count_nonzero(probe[1:] == probe[:-1]) > len(probe) / 4)
