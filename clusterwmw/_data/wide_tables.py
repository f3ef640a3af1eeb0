"""Read a table of many outcomes, to be handed out some columns at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._data.column_names import is_text, look_up
from clusterwmw._data.containers import Column, read_table
from clusterwmw._data.outcomes import Values, read_values
from clusterwmw._typing import Data, Floats, Integers, Mask

_SLAB_ENTRIES = 2**21  # handed to a worker at a time
_BATCH_ENTRIES = 2**18  # ranked at a time, which stays in cache
# A cell's cost, in entries. Where columns may be sparse, their cells set the peak of memory.
_DENSE_CELL_COST, _CELL_COST = 2, 10
_MOST_SCANS = 32  # of a CSC matrix, which together take about as long as a screen of it

_SLAB_COLUMNS, _BATCH_SCALE = 2**16, 8


class ColumnBatch(NamedTuple):
    """Consecutive columns of one type, which become the samples of one ranking."""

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

    def batches(self, rows: Mask | None, n_cells: int, scale: int = 1) -> Iterator[ColumnBatch]:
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
                yield ColumnBatch(names, piece)
            elif isinstance(piece, list):
                yield from _alike(names, piece, rows)
            else:
                lines = np.ascontiguousarray((piece if rows is None else piece[rows]).T)
                yield ColumnBatch(names, Values(lines, lines != lines, "number"))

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


def _alike(names: pd.Index, columns: list[Column], rows: Mask | None) -> Iterator[ColumnBatch]:
    """Read each run of sparse columns that can share a matrix, and each run of other columns."""
    start = 0
    for packed, run in itertools.groupby(columns, packing):
        alike = list(run)
        own, start = names[start : start + len(alike)], start + len(alike)
        if packed is None:
            yield from _stacks(own, list(map(as_dense, alike)), rows)
        else:
            yield ColumnBatch(own, pack(alike) if rows is None else pack(alike)[rows], packed.fill)


def _stacks(names: pd.Index, columns: list[Column], rows: Mask | None) -> Iterator[ColumnBatch]:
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
        yield ColumnBatch(names[start : start + len(alike)], Values(data, missing, alike[0].kind))
        start += len(alike)


class Packing(NamedTuple):
    """What the columns of one sparse matrix have in common."""

    dtype: Any
    fill: Any  # the value of what is not stored; None if that is missing


def has_sparse_columns(data: Data) -> bool:
    """Whether this is a pandas data frame with a sparse column."""
    return isinstance(data, pd.DataFrame) and any(
        isinstance(dtype, pd.SparseDtype) for dtype in data.dtypes
    )


def read_frame(frame: Data, argument: str) -> list[Column]:
    """Read a table as `read_table` does, but leave a data frame's sparse columns as they are."""
    if not has_sparse_columns(frame):
        return read_table(frame, argument)
    columns = []
    for name, series in frame.items():
        if isinstance(series.dtype, pd.SparseDtype):
            columns.append(Column(series.array, index=frame.index, name=name))
        else:
            columns += read_table(series, argument)
    return columns


def as_dense(column: Column) -> Column:
    """Fill in a column of `read_frame`, if it is sparse."""
    if not isinstance(column.data, pd.arrays.SparseArray):
        return column
    return replace(column, data=np.asarray(column.data))


def packing(column: Column) -> Packing | None:
    """Say how a column fits into a sparse matrix; None unless it is sparse and holds numbers."""
    if not isinstance(column.data, pd.arrays.SparseArray):
        return None
    dtype, fill = column.data.dtype.subtype, column.data.fill_value
    if dtype.kind not in "biuf" or dtype == np.float16:  # SciPy has no matrix of those
        return None
    if pd.isna(fill):
        return Packing(dtype, None)
    exact = isinstance(fill, int | float | np.number | np.bool_) and _holds(dtype, fill)
    return Packing(dtype, dtype.type(fill)) if exact else None


def pack(columns: Sequence[Column]) -> Any:
    """Gather the stored entries of columns with one `packing` in a CSC matrix."""
    arrays = [column.data for column in columns]
    values = np.concatenate([array.sp_values for array in arrays])
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    pointers = np.cumsum([0, *(array.npoints for array in arrays)])
    return sparse.csc_array((values, rows, pointers), (len(arrays[0]), len(arrays)))


def _holds(dtype: Any, number: Any) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.asarray(number).astype(dtype).item() == np.asarray(number).item())


def nonzero_shares(features: Features) -> Floats | None:
    """Return the share of each row's known entries that are not zero.

    It is NaN for a row without any. The result is None unless the table is like one of sparse
    counts: numbers from zero up, of which at least half are zero.
    """
    n_rows, n_columns = len(features.rows().data), len(features.names)
    if (stored := features.positive_entries()) is not None:
        return stored / n_columns if 2 * stored.sum() <= n_rows * n_columns else None
    nonzero, known = np.zeros(n_rows), np.full(n_rows, n_columns)
    batches = (
        batch
        for slab in features.slabs(_SLAB_COLUMNS)
        for batch in slab.batches(None, 0, _BATCH_SCALE)
    )
    try:
        for names, data, fill in batches:
            if sparse.issparse(data):
                if (data.data < 0).any():
                    return None
                nonzero += np.bincount(data.indices[data.data > 0], minlength=n_rows)
                known -= np.bincount(data.indices[data.data != data.data], minlength=n_rows)
                if fill != 0:
                    unstored = len(names) - np.bincount(data.indices, minlength=n_rows)
                    if fill is None:
                        known -= unstored
                    elif fill < 0 and unstored.any():
                        return None
                    else:
                        nonzero += unstored
            elif _not_negative(data):
                nonzero += ((data.data != 0) & ~data.missing).sum(axis=0)
                known -= data.missing.sum(axis=0)
            else:
                return None
            if 2 * nonzero.sum() > known.sum():
                return None
    except ValueError:  # only the user's own estimator can read it
        return None
    return np.asarray(nonzero / np.where(known > 0, known, np.nan))


def _not_negative(values: Values) -> bool:
    return values.kind == "number" and not ((values.data < 0) & ~values.missing).any()


def read_annotated(
    data: Data, layer: str | None, use_raw: bool, columns: dict[str, Data]
) -> tuple[Features, dict[str, Data]]:
    """Read `X`. If it is an AnnData, look up in its `obs` the arguments that are names."""
    whole = _is_whole(data)
    _check_choice(data, layer, use_raw)
    if not (whole or _is_raw(data)):
        return read_features(data), columns
    source = data.raw if whole and use_raw else data
    matrix = _choose_matrix(data, layer) if whole and not use_raw else source.X
    loaded = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    # Some genes of a `raw` on disk come with the matrix of all, which would get the wrong names.
    if not loaded or matrix.shape[1] != len(source.var_names):
        call = "adata.to_memory()" + ".raw" * (not whole)
        raise ValueError(f"The AnnData's matrix is lazy or on disk. Pass {call} instead.")
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    index = data.obs.index if whole else data.obs_names
    features = read_features(matrix, source.var_names, index)
    if not (whole or any(map(is_text, columns.values()))):
        return features, columns
    if isinstance(name := columns.get("covariates"), str):
        columns = columns | {"covariates": [name]}  # the user's own estimator gets a table
    return features, look_up(data.obs if whole else _obs_of_raw(data), columns, "obs")


def _check_choice(data: Data, layer: str | None, use_raw: bool) -> None:
    """Refuse a `layer` or `use_raw` that `data` has no matrix for."""
    whole, raw = _is_whole(data), _is_raw(data)
    kind = "the `raw` of one, which has no layers" if raw else f"a {type(data).__name__}"
    if layer is not None and use_raw:
        raise ValueError("Give `layer` or use_raw=True, not both: the `raw` has no layers.")
    if layer is not None and not whole:
        raise ValueError(f"`layer` needs `X` to be an AnnData; it is {kind}.")
    if use_raw and not (whole or raw):
        raise ValueError(f"use_raw=True needs `X` to be an AnnData; it is {kind}.")
    if use_raw and whole and getattr(data, "raw", None) is None:
        raise ValueError("use_raw=True, but this AnnData has no `raw`. Use its X or a `layer`.")


def _is_whole(data: Data) -> bool:
    return all(hasattr(data, name) for name in ("obs", "var_names", "layers"))


def _is_raw(data: Data) -> bool:
    return all(hasattr(type(data), name) for name in ("to_adata", "var_names", "obs_names"))


def _obs_of_raw(raw: Any) -> Any:
    """Reach `obs` through a new AnnData, which without columns copies no matrix."""
    try:
        return raw[:, :0].to_adata().obs
    except ValueError:  # a view of a file cannot be cut again
        return raw.to_adata().obs


def _choose_matrix(data: Any, layer: str | None) -> Any:
    layers = [name for name in data.layers if name is not None]
    if layer is not None and layer not in layers:
        raise ValueError(f"`layer` must be None or one of {layers}; received {layer!r}.")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"The AnnData has no X; choose a `layer` among {layers}.")
    return matrix
