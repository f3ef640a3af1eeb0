"""Sort rows and find their distinct values. This is the one place where the kernel sorts.

The result takes one of two forms. `tabulate` adds the rows up in a sparse table of mass by cell and
distinct value, which is the same whatever the order of the rows, and whether repeated rows came one
by one or with a count. `find_distinct` keeps the rows apart and tells each its value code, for the
methods that give every row a weight of its own: censored times and trends.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._data.layout import Parts, index_type
from clusterwmw._typing import Array, Floats, Integers

_PROBED_ROWS = 1024  # for the guess at whether the values are heavily tied
_MANY_ROWS = 2**13  # from here on, `_sort_by_bits` is quicker than argsort
_MOST_COUNTERS = 2**21  # that fit in cache


class Rows(NamedTuple):
    """Rows to be sorted: either a list for each sample, or one list of the rows of all samples."""

    values: Array  # (list, row)
    cells: Integers  # (list, row): the position in (group, sample, part), flattened
    mass: Floats | None  # (list, row), or that flattened; None for 1, and 0 for a missing value
    nearly_sorted: bool = False


class MassTable(NamedTuple):
    """The mass of each cell's rows at each distinct value."""

    matrix: Any  # (cell, value): a CSC or CSR matrix, whichever keeps its products in cache
    starts: Integers  # (segment + 1): each segment's first value code, then the number of codes
    values: Array  # (value)


def tabulate(rows: Rows, n_groups: int, n_samples: int, parts: Parts) -> MassTable:
    """Add up the rows by cell and distinct value. Every segment must have a row."""
    n_cells = n_groups * n_samples * len(parts)
    n_segments = n_samples * parts.n_strata
    cell_segments = None
    if n_segments > 1:
        cell_segments = _cell_segments(n_groups, n_samples, parts)

    if _heavily_tied(rows.values.ravel()):
        table = _tabulate_by_hashing(rows, n_cells, cell_segments, n_segments)
    else:
        table = _tabulate_by_sorting(rows, n_cells, cell_segments, n_segments)

    if rows.mass is None or rows.mass.all():
        return table
    matrix = table.matrix.tocsr()
    matrix.eliminate_zeros()
    return drop_unused_values(matrix, table.starts[:-1], table.values)


def _cell_segments(n_groups: int, n_samples: int, parts: Parts) -> Integers:
    """Return the segment of each cell: its position in (sample, stratum), flattened."""
    strata = np.zeros(len(parts), dtype=np.intp) if parts.strata is None else parts.strata
    of_one_group = np.arange(n_samples)[:, np.newaxis] * parts.n_strata + strata
    return np.tile(of_one_group.ravel(), n_groups)


def _heavily_tied(values: Array) -> bool:
    """Guess from evenly spaced rows whether hashing pays. A wrong guess costs only time."""
    if len(values) < 4 * _PROBED_ROWS:
        return False
    if values.dtype.kind not in "biumM" and values.dtype not in (np.float32, np.float64):
        return False
    probe = np.sort(values[:: max(32, len(values) // _PROBED_ROWS)])
    n_repeats = np.count_nonzero(probe[1:] == probe[:-1])
    return bool(n_repeats > len(probe) / 4)


def _tabulate_by_sorting(
    rows: Rows, n_cells: int, cell_segments: Integers | None, n_segments: int
) -> MassTable:
    """Sort all rows. In that order they are the entries of a CSC matrix."""
    n_lists, n_rows = rows.values.shape
    if cell_segments is None or n_segments <= n_lists:  # each list is one segment
        row_segments = None
        first_rows = np.arange(n_lists + 1) * n_rows
    else:
        row_segments = cell_segments.astype(np.min_scalar_type(n_segments)).take(rows.cells)
        first_rows = np.append(0, np.bincount(row_segments.ravel()).cumsum())

    order, values = _sort_rows(rows.values, row_segments, nearly_sorted=rows.nearly_sorted)
    cells = rows.cells.take(order)
    mass = np.ones(len(order)) if rows.mass is None else rows.mass.take(order)
    del order  # lowers the peak of memory

    # A column of the matrix begins where the value or the segment changes, and one ends at the end.
    begins_column = np.empty(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=begins_column[1:-1])
    begins_column[first_rows] = True
    if np.count_nonzero(begins_column) == len(begins_column):  # no ties
        pointers = np.arange(len(begins_column), dtype=cells.dtype)
        matrix = sparse.csc_array((mass, cells, pointers), (n_cells, len(values)))
        return MassTable(matrix, first_rows, values)

    pointers = begins_column.nonzero()[0]
    starts = pointers.searchsorted(first_rows)
    values = values.take(pointers[:-1])
    pointers = pointers.astype(cells.dtype, copy=False)
    matrix = sparse.csc_array((mass, cells, pointers), (n_cells, len(values)))
    matrix.sum_duplicates()  # this overwrites its three arrays
    return MassTable(matrix, starts, values)


def _tabulate_by_hashing(
    rows: Rows, n_cells: int, cell_segments: Integers | None, n_segments: int
) -> MassTable:
    """Sort only the distinct values, and add up the rows in a CSR matrix."""
    cells = rows.cells.ravel()
    mass = None if rows.mass is None else rows.mass.ravel()
    # Bits hash more quickly than floats, but tell -0.0 from 0.0, which `unique` joins again.
    given = rows.values.ravel()
    found, distinct_bits = pd.factorize(given.view(f"i{given.itemsize}"), size_hint=_PROBED_ROWS)
    values, ranks = np.unique(distinct_bits.view(given.dtype), return_inverse=True)
    n_values = len(values)
    codes = ranks.astype(cells.dtype).take(found)
    matrix = add_up_rows(cells, codes, mass, (n_cells, n_values))
    if cell_segments is None:
        return MassTable(matrix, np.array([0, n_values]), values)

    # Give each segment its own copy of all the values, and then keep those that it uses.
    offsets = (cell_segments * n_values).repeat(np.diff(matrix.indptr))
    firsts = np.arange(n_segments) * n_values
    codes, kept, starts = _close_gaps(matrix.indices + offsets, firsts, n_segments * n_values)
    matrix = sparse.csr_array((matrix.data, codes, matrix.indptr), (n_cells, len(kept)))
    return MassTable(matrix, starts, values[kept % n_values])


def add_up_rows(cells: Array, codes: Array, mass: Floats | None, shape: tuple[int, int]) -> Any:
    """Return the CSR matrix (cell, value) of rows whose value `codes` are known."""
    n_cells, n_values = shape
    if n_cells * n_values > min(8 * len(codes), _MOST_COUNTERS):
        if mass is None:
            mass = np.ones(len(codes))
        return sparse.coo_array((mass, (cells, codes)), shape=shape).tocsr()

    # A counter for every cell and value is quicker, while they fit in cache.
    counters = np.bincount(cells * n_values + codes, mass, n_cells * n_values)
    filled = (counters > 0).nonzero()[0]
    filled_cells = filled // n_values
    filled_codes = (filled - filled_cells * n_values).astype(np.int32)
    pointers = np.zeros(n_cells + 1, dtype=np.int32)
    np.bincount(filled_cells, minlength=n_cells).cumsum(out=pointers[1:])
    sums = counters.take(filled).astype(np.float64)
    return sparse.csr_array((sums, filled_codes, pointers), shape)


def drop_unused_values(matrix: Any, firsts: Integers, values: Array) -> MassTable:
    """Make a table of the values that a CSR matrix uses, given each segment's first value code."""
    codes, kept, starts = _close_gaps(matrix.indices, firsts, len(values))
    shape = matrix.shape[0], len(kept)
    return MassTable(
        sparse.csr_array((matrix.data, codes, matrix.indptr), shape), starts, values[kept]
    )


def _close_gaps(
    codes: Integers, firsts: Integers, n_possible: int
) -> tuple[Integers, Integers, Integers]:
    """Renumber value `codes` (entry) without gaps. A segment that uses none keeps its first.

    Returns the new codes (entry), the old code of each new one, and the new `MassTable.starts`.
    """
    mostly_unused = 16 * len(codes) < n_possible  # so an array of all possible codes would not pay
    if mostly_unused:
        kept = np.unique(codes)
    else:
        used = np.zeros(n_possible, dtype=bool)
        used[codes] = True
        kept = np.flatnonzero(used)

    empty_segments = np.diff(kept.searchsorted(firsts), append=len(kept)) == 0
    if empty_segments.any():
        kept = np.union1d(kept, firsts[empty_segments])
    starts = np.append(kept.searchsorted(firsts), len(kept))

    if mostly_unused:
        return kept.searchsorted(codes), kept, starts
    new_codes = np.empty(n_possible, dtype=index_type(len(kept)))
    new_codes[kept] = np.arange(len(kept))
    return new_codes.take(codes), kept, starts


# The sort itself


def _sort_rows(
    values: Array, segments: Integers | None = None, *, nearly_sorted: bool = False
) -> tuple[Integers, Array]:
    """Sort by `segments` (None: by list) and then by `values`, both (list, row).

    Returns the order, as positions in the flattened values, and the values in that order.
    """
    plain_numbers = values.dtype.kind in "biuf" and values.itemsize <= 8
    if plain_numbers and values.size >= _MANY_ROWS and not nearly_sorted:
        return _sort_by_bits(values, segments)

    order = values.argsort(kind="stable" if nearly_sorted else None)
    if len(values) > 1:
        list_starts = np.arange(0, values.size, values.shape[1])
        order += list_starts[:, np.newaxis]
    order = order.ravel()
    if segments is not None:
        order = order.take(segments.take(order).argsort(kind="stable"))
    return order, values.take(order)


def _sort_by_bits(values: Array, segments: Integers | None) -> tuple[Integers, Array]:
    """Do as `_sort_rows` does without argsort, since NumPy's plain sort is much quicker.

    Each row becomes a 64-bit key: its segment, the leading bits of its value, and its position.
    """
    keys = _ascending_bits(values)
    if segments is not None:
        n_segment_bits = int(segments.max()).bit_length()
        keys >>= np.uint64(n_segment_bits)
        keys |= segments.astype(np.uint64) << np.uint64(64 - n_segment_bits)
    position_bits = np.uint64(2 ** values.size.bit_length() - 1)
    keys &= ~position_bits
    keys |= np.arange(values.size, dtype=np.uint64).reshape(values.shape)
    keys.sort()

    # Whether a key differs from the one before it in the position alone.
    like_previous: Array = np.zeros(values.shape, dtype=bool)
    np.less_equal(keys[:, 1:] ^ keys[:, :-1], position_bits, out=like_previous[:, 1:])
    like_previous = like_previous.ravel()
    order = np.bitwise_and(keys, position_bits, out=keys).view(np.int64).ravel()
    ordered = values.take(order)

    # Such rows may differ in the bits that were cut off. If that shows, sort each run of them.
    if (like_previous[1:] & (ordered[1:] < ordered[:-1])).any():
        in_runs = np.flatnonzero(like_previous | np.roll(like_previous, -1))
        runs = (~like_previous[in_runs]).cumsum()
        resorted = in_runs[np.lexsort((ordered[in_runs], runs))]
        order[in_runs] = order[resorted]
        ordered[in_runs] = ordered[resorted]
    return order, ordered


def _ascending_bits(values: Array) -> Array:
    """Return new unsigned integers that have the order that the values have as doubles."""
    signed = np.ascontiguousarray(values, dtype=np.float64).view(np.int64)
    # Flip the sign bit, and for a negative number all other bits too.
    bits = signed >> 63
    bits |= np.iinfo(np.int64).min
    bits ^= signed
    return np.asarray(bits.view(np.uint64))


# Value codes by row


class DistinctValues(NamedTuple):
    """The distinct values of each segment, and which of them each row has."""

    codes: Integers  # (row): the value code
    starts: Integers  # (segment + 1): each segment's first value code, then the number of codes
    values: Array  # (value)

    def at_values(self, by_segment: Array) -> Array:
        """Repeat `by_segment` (segment) for each distinct value of the segment: (value).

        A single entry stays single, since it broadcasts.
        """
        if len(self.starts) == 2:
            return by_segment
        return by_segment.repeat(np.diff(self.starts))

    def sums(self, by_row: Array) -> Floats:
        """Sum `by_row` (row) over the rows of each distinct value: (value)."""
        return np.asarray(np.bincount(self.codes, by_row, len(self.values)), np.float64)

    def among(self, rows: Integers) -> "DistinctValues":
        """Keep some rows, in ascending order of their values, and the segments that they are in.

        The `values` of the result are the value codes that the rows have here.
        """
        codes, kept = _encode_ascending(self.codes.take(rows))
        starts = np.unique(kept.searchsorted(self.starts))
        return DistinctValues(codes, starts, kept)


def find_distinct(values: Array) -> DistinctValues:
    """Find the distinct values of all rows, as one segment."""
    order, distinct = sort_into_distinct(values)
    return _in_given_order(distinct, order)


def sort_into_distinct(
    values: Array, segments: Integers | None = None
) -> tuple[Integers, DistinctValues]:
    """Return the order that sorts the rows, and their distinct values with codes in that order."""
    order, ascending = _sort_rows(values[np.newaxis])
    codes, unique = _encode_ascending(ascending)
    distinct = DistinctValues(codes, np.array([0, len(unique)]), unique)
    if segments is None:
        return order, distinct
    keys, n_possible = _segment_keys(distinct, segments.take(order))
    by_segment, distinct = _sort_by_keys(keys, n_possible, unique)
    return order.take(by_segment), distinct


def split_distinct(given: DistinctValues, segments: Integers) -> DistinctValues:
    """Find the distinct values inside each of `segments` (row), which are numbered without gaps."""
    keys, n_possible = _segment_keys(given, segments)
    if n_possible > 2 * len(keys):
        order, distinct = _sort_by_keys(keys, n_possible, given.values)
        return _in_given_order(distinct, order)
    # So few possible keys need no sort.
    used = np.zeros(n_possible, dtype=bool)
    used[keys] = True
    codes = (used.cumsum() - 1).take(keys)
    return _decode_keys(codes, np.flatnonzero(used), given.values)


def _segment_keys(distinct: DistinctValues, segments: Integers) -> tuple[Integers, int]:
    """Return keys (row) that ascend by segment and then by value, and how many there could be."""
    n_values = len(distinct.values)
    n_segments = int(segments.max()) + 1
    return segments * np.int64(n_values) + distinct.codes, n_segments * n_values


def _sort_by_keys(
    keys: Integers, n_possible: int, values: Array
) -> tuple[Integers, DistinctValues]:
    """Do as `sort_into_distinct` does, given the rows' `_segment_keys` into these `values`."""
    n_position_bits = len(keys).bit_length()
    if n_possible << n_position_bits < 2**63:
        # Sorting keys that end in their position is far quicker than argsort.
        packed = np.sort((keys << n_position_bits) | np.arange(len(keys)))
        order = packed & (2**n_position_bits - 1)
        ascending = packed >> n_position_bits
    else:
        order, ascending = _sort_rows(keys[np.newaxis])
    codes, distinct_keys = _encode_ascending(ascending)
    return order, _decode_keys(codes, distinct_keys, values)


def _decode_keys(codes: Integers, distinct_keys: Integers, values: Array) -> DistinctValues:
    """Take the distinct `_segment_keys` apart again, into segments and values."""
    segments = distinct_keys // len(values)
    starts = np.append(0, np.bincount(segments).cumsum())
    return DistinctValues(codes, starts, values.take(distinct_keys - segments * len(values)))


def _encode_ascending(ascending: Array) -> tuple[Integers, Array]:
    """Return each entry's position among the distinct entries, and those entries."""
    changes = np.flatnonzero(ascending[1:] != ascending[:-1]) + 1
    if len(changes) + 1 == len(ascending):  # no ties
        return np.arange(len(ascending)), ascending
    firsts = np.append(0, changes)
    codes = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(ascending)))
    return codes, ascending.take(firsts)


def _in_given_order(distinct: DistinctValues, order: Integers) -> DistinctValues:
    """Move the codes of rows that were sorted by `order` back to where the rows were."""
    codes = np.empty(len(order), dtype=np.intp)
    codes[order] = distinct.codes
    return distinct._replace(codes=codes)
