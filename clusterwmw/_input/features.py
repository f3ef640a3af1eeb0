"""Read a table of many outcomes, to be handed out some columns at a time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._input.column import Column
from clusterwmw._input.columns import read_table
from clusterwmw._input.sparse_columns import as_dense, pack, packing, read_frame
from clusterwmw._input.values import Values, read_values
from clusterwmw._typing import Data, Integers, Mask

_SLAB_ENTRIES = 2**21  # handed to a worker at a time
_BATCH_ENTRIES = 2**18  # ranked at a time, which stays in cache
# A cell's cost, in entries. Where columns may be sparse, their cells set the peak of memory.
_DENSE_CELL_COST, _CELL_COST = 2, 10
_MOST_SCANS = 32  # of a CSC matrix, which together take about as long as a screen of it


class Batch(NamedTuple):
    """Consecutive columns of one type, which become the blocks of one ranking."""

    names: pd.Index
    data: Any  # `Values` (column, row), or a CSC matrix (row, column) without duplicates
    fill: Any = 0  # what a matrix does not store; None if that is missing

    def column(self, position: int) -> Values:
        """Return one column, dense."""
        if isinstance(self.data, Values):
            return Values(self.data.data[position], self.data.missing[position], self.data.kind)
        stored = slice(*self.data.indptr[position : position + 2])
        values = np.full(self.data.shape[0], self.fill or 0, self.data.dtype)
        masked = np.full(len(values), self.fill is None)
        rows = self.data.indices[stored]
        values[rows], masked[rows] = self.data.data[stored], False
        return read_values(Column(values, masked), "X")

    def incomplete(self) -> Mask:
        """Mark the columns that have a missing entry."""
        if isinstance(self.data, Values):
            return np.asarray(self.data.missing.any(axis=1))
        entries = np.flatnonzero(self.data.data != self.data.data)
        columns = self.data.indptr.searchsorted(entries, side="right") - 1
        gaps = (np.diff(self.data.indptr) < self.data.shape[0]) & (self.fill is None)
        return np.asarray(gaps | (np.bincount(columns, minlength=len(self.names)) > 0))


@dataclass(frozen=True)
class Features:
    """Named columns. A sparse matrix or column stays sparse."""

    names: pd.Index
    _source: Any  # a list of `Column`, an array or data frame of numbers, or a CSC or CSR matrix
    _index: pd.Index | None = None

    def rows(self) -> Column:
        """Return a stand-in for a column, with the table's length and index."""
        if isinstance(self._source, list):
            first: Column = self._source[0]
            return first
        return Column(range(self._source.shape[0]), index=self._index)

    def take(self, rows: Integers) -> "Features":
        """Copy the rows at these positions, without their index. What is sparse stays so."""
        source = self._source
        if isinstance(source, list):
            return Features(self.names, [replace(x, index=None).take(rows) for x in source])
        kept = source.iloc[rows] if isinstance(source, pd.DataFrame) else source[rows]
        return Features(self.names, kept)

    def for_taking(self, n_times: int) -> "Features":
        """Store a CSC matrix by row, if that is cheaper than to read it all for each `take`."""
        if n_times <= _MOST_SCANS or not sparse.issparse(self._source):
            return self
        return replace(self, _source=self._source.tocsr())

    def slabs(self, most_columns: int) -> Iterator["Features"]:
        """Cut the table into slabs: runs of columns of bounded size, for a worker each."""
        source, n_rows = self._source, len(self.rows().data)
        entries = np.maximum(self._entries(), _SLAB_ENTRIES // most_columns)
        # Each slab of a CSR matrix visits every row, so it must hold a few entries for each.
        by_row = sparse.issparse(source) and source.format == "csr"
        spans = _spans(entries, max(_SLAB_ENTRIES, 4 * n_rows * by_row))
        pieces = _cut_by_row(source, spans) if by_row else (_cut(source, span) for span in spans)
        for span, piece in zip(spans, pieces, strict=True):
            yield Features(self.names[span], piece)

    def batches(self, rows: Mask | None, n_cells: int, scale: int = 1) -> Iterator[Batch]:
        """Read the chosen rows of a slab, in batches whose size allows for `n_cells` a column."""
        source = self._source
        if sparse.issparse(source):
            source = source if rows is None else source[rows]
            if not source.has_canonical_format:
                source = source.copy()
                source.sum_duplicates()
        elif isinstance(source, pd.DataFrame):
            source = source.to_numpy()
        cell_cost = _DENSE_CELL_COST if isinstance(source, np.ndarray) else _CELL_COST
        for span in _spans(self._entries() + cell_cost * n_cells, scale * _BATCH_ENTRIES):
            names, piece = self.names[span], _cut(source, span)
            if sparse.issparse(piece):
                yield Batch(names, piece)
            elif isinstance(piece, list):
                yield from _alike(names, piece, rows)
            else:
                lines = np.ascontiguousarray((piece if rows is None else piece[rows]).T)
                yield Batch(names, Values(lines, lines != lines, "number"))

    def columns(self) -> Iterator[Column]:
        """Yield a slab's columns as they are, for an estimator that reads its own input."""
        if isinstance(self._source, list):
            yield from map(as_dense, self._source)
            return
        for batch in self.batches(None, 0):
            yield from (Column(batch.column(i).data) for i in range(len(batch.names)))

    def positive_entries(self) -> Integers | None:
        """Count each row's entries, if the table is stored by row and holds only positive ones."""
        source = self._source
        by_row = sparse.issparse(source) and source.format == "csr" and source.has_canonical_format
        return np.diff(source.indptr) if by_row and source.data.min(initial=1) > 0 else None

    def _entries(self) -> Integers:
        source, n_columns = self._source, len(self.names)
        if isinstance(source, list):
            return np.array([x.data.npoints if packing(x) else len(x.data) for x in source])
        if not sparse.issparse(source):
            return np.full(n_columns, len(self.rows().data))
        if source.format == "csc":
            return np.asarray(np.diff(source.indptr), np.int64)
        entries = np.zeros(n_columns, dtype=np.int64)
        for start in range(0, source.nnz, _SLAB_ENTRIES):  # bincount would copy all the indices
            stop = min(start + _SLAB_ENTRIES, source.nnz)
            entries += np.bincount(source.indices[start:stop], minlength=n_columns)
        return entries


def read_features(data: Data, names: pd.Index | None = None, index: Any = None) -> Features:
    """Read an array, a data frame or a SciPy sparse matrix with a column for each outcome."""
    if isinstance(data, pd.DataFrame):
        names, index, types = data.columns, data.index, set(data.dtypes)
        source = data if len(types) == 1 and _plain(types.pop()) else read_frame(data, "X")
        if isinstance(source, list) and len(source) != len(names):  # a struct is several columns
            names = pd.Index([column.name for column in source])
    elif sparse.issparse(data) and data.ndim == 2:
        if not _plain(data.dtype):
            raise ValueError(f"`X` holds {data.dtype} numbers, which cannot be ranked.")
        source = data if data.format == "csr" and data.has_sorted_indices else data.tocsc()
    elif type(data) in (np.ndarray, np.memmap) and data.ndim == 2 and _plain(data.dtype):
        source = data
    else:
        source = read_table(data, "X")
        if any(column.name is not None for column in source):
            names = pd.Index([column.name for column in source])
    if names is None:
        names = pd.RangeIndex(len(source) if isinstance(source, list) else source.shape[1])
    if not len(names):
        raise ValueError("`X` has no columns.")
    return Features(names, source, index)


def _plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.isnative


def _spans(costs: Integers, budget: int) -> list[slice]:
    """Divide consecutive columns into runs that each cost about the budget, or are one column."""
    runs = (costs.cumsum() - costs) // budget
    edges = np.append(np.flatnonzero(np.diff(runs, prepend=-1)), len(costs)).tolist()
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _cut(source: Any, span: slice) -> Any:
    if isinstance(source, list):
        return source[span]
    if not sparse.issparse(source):
        return source.iloc[:, span] if isinstance(source, pd.DataFrame) else source[:, span]
    pointers = source.indptr[span.start : span.stop + 1]
    stored = slice(pointers[0], pointers[-1])
    arrays = source.data[stored], source.indices[stored], pointers - pointers[0]
    return sparse.csc_array(arrays, (source.shape[0], len(pointers) - 1))


def _cut_by_row(matrix: Any, spans: list[slice]) -> Iterator[Any]:
    """Cut a CSR matrix into CSC slabs. SciPy's slicing would read all of it for each."""
    starts, ends = matrix.indptr[:-1].astype(np.int64), matrix.indptr[1:].astype(np.int64)
    for span in spans:
        # Search all rows at once for their first entry beyond the span.
        stops, last = starts.copy(), ends - 1
        for bit in reversed(range(int((ends - starts).max(initial=0)).bit_length())):
            probe = stops + ((1 << bit) - 1)
            inside = (matrix.indices.take(probe, mode="clip") < span.stop) & (probe <= last)
            stops += inside * (1 << bit)
        pointers = np.append(0, (stops - starts).cumsum())
        stored = (starts - pointers[:-1]).repeat(stops - starts)
        stored += np.arange(len(stored))
        columns = matrix.indices.take(stored) - span.start
        arrays = matrix.data.take(stored), columns, pointers.astype(matrix.indptr.dtype)
        yield sparse.csr_array(arrays, (matrix.shape[0], span.stop - span.start)).tocsc()
        starts = stops


def _alike(names: pd.Index, columns: list[Column], rows: Mask | None) -> Iterator[Batch]:
    """Read each run of sparse columns that can share a matrix, and each run of other columns."""
    start = 0
    for packed, run in itertools.groupby(columns, packing):
        alike = list(run)
        own, start = names[start : start + len(alike)], start + len(alike)
        if packed is None:
            yield from _stacks(own, list(map(as_dense, alike)), rows)
        else:
            yield Batch(own, pack(alike) if rows is None else pack(alike)[rows], packed.fill)


def _stacks(names: pd.Index, columns: list[Column], rows: Mask | None) -> Iterator[Batch]:
    read = [
        read_values(column, f"X[{name!r}]") for name, column in zip(names, columns, strict=True)
    ]
    kept, start = slice(None) if rows is None else rows, 0
    # Objects of different columns need not be comparable, so each such column goes alone.
    for _, run in itertools.groupby(
        read, lambda x: (x.kind, x.data.dtype.hasobject and id(x), x.data.dtype.str)
    ):
        alike = list(run)
        data, missing = (
            np.array([x.data[kept] for x in alike]),
            np.array([x.missing[kept] for x in alike]),
        )
        yield Batch(names[start : start + len(alike)], Values(data, missing, alike[0].kind))
        start += len(alike)
