"""Read the `X` of a screen, a table of many outcomes, and hand it out some columns at a time.

The table is divided twice, so that no step needs a copy of all of it:

1. `Features.split_for_workers` gives each worker a run of columns.
2. `Features.batches` divides such a run into batches that are ranked together and fit in cache.

What is sparse stays sparse throughout.
"""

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

_WORKER_ENTRIES = 2**21  # handed to a worker at a time
_BATCH_ENTRIES = 2**18  # ranked at a time, which stays in cache
# What a cell of the layout costs, in entries. For sparse columns the cells set the peak of memory.
_DENSE_CELL_COST = 2
_SPARSE_CELL_COST = 10
_MOST_SCANS = 32  # of a CSC matrix, which together take about as long as a screen of it
# `nonzero_shares` ranks nothing, so it takes more columns at a time.
_COUNTED_COLUMNS = 2**16
_COUNTED_BATCH_SCALE = 8


class ColumnBatch(NamedTuple):
    """Consecutive columns of one type, which become the samples of one ranking."""

    names: pd.Index
    data: Any  # `Values` (column, row), or a CSC matrix (row, column) without duplicates
    fill: Any = 0  # the value of what a matrix does not store; None if that is missing

    def column(self, position: int) -> Values:
        """Return one column, dense."""
        if isinstance(self.data, Values):
            return Values(self.data.data[position], self.data.missing[position], self.data.kind)
        matrix = self.data
        stored = slice(matrix.indptr[position], matrix.indptr[position + 1])
        rows = matrix.indices[stored]
        values = np.full(matrix.shape[0], self.fill or 0, matrix.dtype)
        values[rows] = matrix.data[stored]
        masked = np.full(len(values), self.fill is None)
        masked[rows] = False
        return read_values(Column(values, masked), "X")

    def incomplete(self) -> Mask:
        """Mark the columns that have a missing entry."""
        if isinstance(self.data, Values):
            return np.asarray(self.data.missing.any(axis=1))
        matrix = self.data
        nan_entries = np.flatnonzero(matrix.data != matrix.data)
        nan_columns = matrix.indptr.searchsorted(nan_entries, side="right") - 1
        incomplete = np.bincount(nan_columns, minlength=len(self.names)) > 0
        if self.fill is None:
            incomplete |= np.diff(matrix.indptr) < matrix.shape[0]
        return incomplete


@dataclass(frozen=True)
class Features:
    """The named columns of a table of outcomes."""

    names: pd.Index
    _source: Any  # a list of `Column`, an array or data frame of numbers, or a CSC or CSR matrix
    _index: pd.Index | None = None

    def rows(self) -> Column:
        """Return a column with the table's length and index, to check other arguments against."""
        if isinstance(self._source, list):
            first: Column = self._source[0]
            return first
        return Column(range(self._source.shape[0]), index=self._index)

    def take(self, rows: Integers) -> "Features":
        """Copy the rows at these positions, without their index."""
        source = self._source
        if isinstance(source, list):
            return Features(self.names, [replace(x, index=None).take(rows) for x in source])
        kept = source.iloc[rows] if isinstance(source, pd.DataFrame) else source[rows]
        return Features(self.names, kept)

    def for_taking(self, n_times: int) -> "Features":
        """Prepare for `n_times` calls of `take`, each of which would read all of a CSC matrix."""
        if n_times <= _MOST_SCANS or not sparse.issparse(self._source):
            return self
        return replace(self, _source=self._source.tocsr())

    def split_for_workers(self, most_columns: int) -> Iterator["Features"]:
        """Divide the table into runs of columns of bounded size, each a task for one worker."""
        source = self._source
        costs = np.maximum(self._entries_by_column(), _WORKER_ENTRIES // most_columns)
        if _is_csr(source):
            # Each cut visits every row, so a run must hold a few entries for each.
            spans = _spans(costs, max(_WORKER_ENTRIES, 4 * source.shape[0]))
            pieces = _cut_csr(source, spans)
        else:
            spans = _spans(costs, _WORKER_ENTRIES)
            pieces = (_cut(source, span) for span in spans)
        for span, piece in zip(spans, pieces, strict=True):
            yield Features(self.names[span], piece)

    def batches(self, rows: Mask | None, n_cells: int, scale: int = 1) -> Iterator[ColumnBatch]:
        """Read some `rows`, or all, of one worker's columns in batches.

        A column costs its entries and its `n_cells` cells. `scale` multiplies a batch's size.
        """
        source = self._source
        if sparse.issparse(source):
            if rows is not None:
                source = source[rows]
            if not source.has_canonical_format:
                source = source.copy()
                source.sum_duplicates()
        elif isinstance(source, pd.DataFrame):
            source = source.to_numpy()
        cell_cost = _DENSE_CELL_COST if isinstance(source, np.ndarray) else _SPARSE_CELL_COST
        costs = self._entries_by_column() + cell_cost * n_cells
        for span in _spans(costs, scale * _BATCH_ENTRIES):
            names, piece = self.names[span], _cut(source, span)
            if sparse.issparse(piece):
                yield ColumnBatch(names, piece)
            elif isinstance(piece, list):
                yield from _batches_of_list(names, piece, rows)
            else:
                values = np.ascontiguousarray((piece if rows is None else piece[rows]).T)
                yield ColumnBatch(names, Values(values, values != values, "number"))

    def columns(self) -> Iterator[Column]:
        """Yield one worker's columns, dense, for an estimator that reads its own input."""
        if isinstance(self._source, list):
            yield from map(as_dense, self._source)
            return
        for batch in self.batches(None, 0):
            yield from (Column(batch.column(i).data) for i in range(len(batch.names)))

    def positive_entries(self) -> Integers | None:
        """Count each row's entries, if the table is a CSR matrix that stores only positive ones."""
        source = self._source
        if _is_csr(source) and source.has_canonical_format and source.data.min(initial=1) > 0:
            return np.asarray(np.diff(source.indptr))
        return None

    def _entries_by_column(self) -> Integers:
        """Count the entries that each column stores."""
        source, n_columns = self._source, len(self.names)
        if isinstance(source, list):
            return np.array([x.data.npoints if sparse_format(x) else len(x.data) for x in source])
        if not sparse.issparse(source):
            return np.full(n_columns, source.shape[0])
        if source.format == "csc":
            return np.asarray(np.diff(source.indptr), np.int64)
        entries = np.zeros(n_columns, dtype=np.int64)
        for start in range(0, source.nnz, _WORKER_ENTRIES):  # bincount would copy all the indices
            stop = min(start + _WORKER_ENTRIES, source.nnz)
            entries += np.bincount(source.indices[start:stop], minlength=n_columns)
        return entries


# Reading the table


def read_features(data: Data, names: pd.Index | None = None, index: Any = None) -> Features:
    """Read an array, a data frame or a SciPy sparse matrix with a column for each outcome."""
    if isinstance(data, pd.DataFrame):
        names, index = data.columns, data.index
        dtypes = set(data.dtypes)
        if len(dtypes) == 1 and _is_numeric(dtypes.pop()):
            source = data
        else:
            source = read_frame(data, "X")
            if len(source) != len(names):  # a struct is several columns
                names = pd.Index([column.name for column in source])
    elif sparse.issparse(data) and data.ndim == 2:
        if not _is_numeric(data.dtype):
            raise ValueError(f"`X` holds {data.dtype} numbers, which cannot be ranked.")
        source = data if data.format == "csr" and data.has_sorted_indices else data.tocsc()
    elif type(data) in (np.ndarray, np.memmap) and data.ndim == 2 and _is_numeric(data.dtype):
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


def _is_numeric(dtype: Any) -> bool:
    """Whether this is a NumPy type of real numbers that can be ranked without conversion."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.isnative


def _is_csr(source: Any) -> bool:
    return bool(sparse.issparse(source) and source.format == "csr")


def read_annotated(
    data: Data, layer: str | None, use_raw: bool, columns: dict[str, Data]
) -> tuple[Features, dict[str, Data]]:
    """Read `X`, which may be an AnnData or its `raw`.

    Also return the other arguments, `columns`. For an AnnData, names among them are looked up in
    its `obs`.
    """
    _check_layer_and_raw(data, layer, use_raw)
    if _is_anndata(data):
        source = data.raw if use_raw else data
        matrix = source.X if use_raw else _choose_matrix(data, layer)
        features = _read_loaded(matrix, source.var_names, data.obs.index, "adata.to_memory()")
        obs = data.obs
    elif _is_raw(data):
        features = _read_loaded(data.X, data.var_names, data.obs_names, "adata.to_memory().raw")
        if not any(map(is_text, columns.values())):
            return features, columns
        obs = _obs_of_raw(data)
    else:
        return read_features(data), columns
    if isinstance(name := columns.get("covariates"), str):
        columns = columns | {"covariates": [name]}  # the user's own estimator gets a table
    return features, look_up(obs, columns, "obs")


def _is_anndata(data: Data) -> bool:
    return all(hasattr(data, name) for name in ("obs", "var_names", "layers"))


def _is_raw(data: Data) -> bool:
    """Whether this is the `raw` of an AnnData."""
    return all(hasattr(type(data), name) for name in ("to_adata", "var_names", "obs_names"))


def _check_layer_and_raw(data: Data, layer: str | None, use_raw: bool) -> None:
    """Refuse a `layer` or `use_raw` that `data` has no matrix for."""
    is_anndata, is_raw = _is_anndata(data), _is_raw(data)
    kind = "the `raw` of one, which has no layers" if is_raw else f"a {type(data).__name__}"
    if layer is not None and use_raw:
        raise ValueError("Give `layer` or use_raw=True, not both: the `raw` has no layers.")
    if layer is not None and not is_anndata:
        raise ValueError(f"`layer` needs `X` to be an AnnData; it is {kind}.")
    if use_raw and not (is_anndata or is_raw):
        raise ValueError(f"use_raw=True needs `X` to be an AnnData; it is {kind}.")
    if use_raw and is_anndata and getattr(data, "raw", None) is None:
        raise ValueError("use_raw=True, but this AnnData has no `raw`. Use its X or a `layer`.")


def _choose_matrix(data: Any, layer: str | None) -> Any:
    layers = [name for name in data.layers if name is not None]
    if layer is not None and layer not in layers:
        raise ValueError(f"`layer` must be None or one of {layers}; received {layer!r}.")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"The AnnData has no X; choose a `layer` among {layers}.")
    return matrix


def _read_loaded(matrix: Any, names: pd.Index, index: pd.Index, remedy: str) -> Features:
    """Read an AnnData's matrix, which must be in memory."""
    loaded = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    # Some genes of a `raw` on disk come with the matrix of all, which would get the wrong names.
    if not loaded or matrix.shape[1] != len(names):
        raise ValueError(f"The AnnData's matrix is lazy or on disk. Pass {remedy} instead.")
    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    return read_features(matrix, names, index)


def _obs_of_raw(raw: Any) -> Any:
    """Reach `obs` through a new AnnData, which without columns copies no matrix."""
    try:
        return raw[:, :0].to_adata().obs
    except ValueError:  # a view of a file cannot be cut again
        return raw.to_adata().obs


# Dividing the columns


def _spans(costs: Integers, budget: int) -> list[slice]:
    """Divide consecutive columns into runs that each cost about the budget, or are one column."""
    cost_before = costs.cumsum() - costs
    runs = cost_before // budget
    firsts = np.flatnonzero(np.diff(runs, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise([*firsts, len(costs)])]


def _cut(source: Any, span: slice) -> Any:
    """Return a run of columns of anything but a CSR matrix, without copying their entries."""
    if isinstance(source, list):
        return source[span]
    if isinstance(source, pd.DataFrame):
        return source.iloc[:, span]
    if not sparse.issparse(source):
        return source[:, span]
    pointers = source.indptr[span.start : span.stop + 1]
    stored = slice(pointers[0], pointers[-1])
    arrays = source.data[stored], source.indices[stored], pointers - pointers[0]
    return sparse.csc_array(arrays, (source.shape[0], len(pointers) - 1))


def _cut_csr(matrix: Any, spans: list[slice]) -> Iterator[Any]:
    """Cut a CSR matrix into CSC matrices. SciPy's slicing would read all of it for each."""
    # Positions among the stored entries, for each row: its first in the span, and its end.
    starts = matrix.indptr[:-1].astype(np.int64)
    ends = matrix.indptr[1:].astype(np.int64)
    for span in spans:
        stops = _first_beyond(matrix.indices, starts, ends, span.stop)
        pointers = np.append(0, (stops - starts).cumsum())
        stored = (starts - pointers[:-1]).repeat(stops - starts)
        stored += np.arange(len(stored))
        columns = matrix.indices.take(stored) - span.start
        arrays = matrix.data.take(stored), columns, pointers.astype(matrix.indptr.dtype)
        yield sparse.csr_array(arrays, (matrix.shape[0], span.stop - span.start)).tocsc()
        starts = stops


def _first_beyond(columns: Integers, starts: Integers, ends: Integers, limit: int) -> Integers:
    """Find each row's first entry in a column of `limit` or more, by bisecting all rows at once."""
    found = starts.copy()
    longest = int((ends - starts).max(initial=0))
    for bit in reversed(range(longest.bit_length())):
        step = 1 << bit
        probe = found + (step - 1)
        before_limit = (columns.take(probe, mode="clip") < limit) & (probe < ends)
        found += before_limit * step
    return found


def _batches_of_list(
    names: pd.Index, columns: list[Column], rows: Mask | None
) -> Iterator[ColumnBatch]:
    """Read each run of sparse columns that can share a matrix, and each run of other columns."""
    start = 0
    for shared_format, group in itertools.groupby(columns, sparse_format):
        run = list(group)
        run_names = names[start : start + len(run)]
        start += len(run)
        if shared_format is None:
            yield from _dense_batches(run_names, list(map(as_dense, run)), rows)
        else:
            matrix = _as_csc(run) if rows is None else _as_csc(run)[rows]
            yield ColumnBatch(run_names, matrix, shared_format.fill)


def _dense_batches(
    names: pd.Index, columns: list[Column], rows: Mask | None
) -> Iterator[ColumnBatch]:
    """Read dense columns, and make a batch of each run that has one type."""
    outcomes = [
        read_values(column, f"X[{name!r}]") for name, column in zip(names, columns, strict=True)
    ]
    kept = slice(None) if rows is None else rows
    start = 0
    for _, group in itertools.groupby(outcomes, _batch_key):
        run = list(group)
        data = np.array([values.data[kept] for values in run])
        missing = np.array([values.missing[kept] for values in run])
        yield ColumnBatch(names[start : start + len(run)], Values(data, missing, run[0].kind))
        start += len(run)


def _batch_key(values: Values) -> Any:
    """Return what columns must have in common to be ranked together."""
    if values.data.dtype.hasobject:  # objects of different columns need not be comparable
        return id(values)
    return values.kind, values.data.dtype.str


# The sparse columns of pandas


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


class SparseFormat(NamedTuple):
    """What sparse columns must have in common to share a matrix."""

    dtype: Any
    fill: Any  # the value of what is not stored; None if that is missing


def sparse_format(column: Column) -> SparseFormat | None:
    """Say how a column fits into a sparse matrix; None unless it is sparse and holds numbers."""
    if not isinstance(column.data, pd.arrays.SparseArray):
        return None
    dtype, fill = column.data.dtype.subtype, column.data.fill_value
    if dtype.kind not in "biuf" or dtype == np.float16:  # SciPy has no matrix of those
        return None
    if pd.isna(fill):
        return SparseFormat(dtype, None)
    if isinstance(fill, int | float | np.number | np.bool_) and _holds_exactly(dtype, fill):
        return SparseFormat(dtype, dtype.type(fill))
    return None


def _holds_exactly(dtype: Any, number: Any) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.asarray(number).astype(dtype).item() == np.asarray(number).item())


def _as_csc(columns: Sequence[Column]) -> Any:
    """Gather the stored entries of columns with one `sparse_format` in a CSC matrix."""
    arrays = [column.data for column in columns]
    values = np.concatenate([array.sp_values for array in arrays])
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    pointers = np.cumsum([0, *(array.npoints for array in arrays)])
    return sparse.csc_array((values, rows, pointers), (len(arrays[0]), len(arrays)))


# The depth of the rows


def nonzero_shares(features: Features) -> Floats | None:
    """Return the share of each row's known entries that are not zero: docs/methods.md, "Depth".

    It is NaN for a row without any. The result is None unless the table is like one of sparse
    counts: numbers from zero up, of which at least half are zero.
    """
    n_rows, n_columns = len(features.rows().data), len(features.names)
    if (stored := features.positive_entries()) is not None:
        return stored / n_columns if 2 * stored.sum() <= n_rows * n_columns else None
    n_nonzero = np.zeros(n_rows)
    n_known = np.full(n_rows, n_columns)
    try:
        for run in features.split_for_workers(_COUNTED_COLUMNS):
            for batch in run.batches(None, 0, _COUNTED_BATCH_SCALE):
                counts = _count_nonzero_and_missing(batch)
                if counts is None:
                    return None
                n_nonzero += counts[0]
                n_known -= counts[1]
                if 2 * n_nonzero.sum() > n_known.sum():
                    return None
    except ValueError:  # only the user's own estimator can read the table
        return None
    return np.asarray(n_nonzero / np.where(n_known > 0, n_known, np.nan))


def _count_nonzero_and_missing(batch: ColumnBatch) -> tuple[Integers, Integers] | None:
    """Count each row's entries of either kind; None unless all are numbers from zero up."""
    if isinstance(batch.data, Values):
        values, missing = batch.data.data, batch.data.missing
        if batch.data.kind != "number" or ((values < 0) & ~missing).any():
            return None
        return ((values != 0) & ~missing).sum(axis=0), missing.sum(axis=0)

    values, rows = batch.data.data, batch.data.indices
    n_rows, n_columns = batch.data.shape
    if (values < 0).any():
        return None
    n_nonzero = np.bincount(rows[values > 0], minlength=n_rows)
    n_missing = np.bincount(rows[values != values], minlength=n_rows)
    if batch.fill != 0:
        n_unstored = n_columns - np.bincount(rows, minlength=n_rows)
        if batch.fill is None:
            n_missing += n_unstored
        elif batch.fill < 0 and n_unstored.any():
            return None
        else:
            n_nonzero += n_unstored
    return n_nonzero, n_missing
