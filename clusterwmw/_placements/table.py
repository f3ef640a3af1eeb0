"""Sort a sample once, into a sparse frequency table of cell by level.

A cell is one group's part of one cluster. A level is the position of a value among the distinct
values. The table is the same whatever the order of the rows, and whether repeated rows came one
by one or with a count.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._typing import Array

_PROBE = 1024
_MOST_COUNTERS = 2**20


def tabulate(sample: Sample) -> Any:
    """Return the table, stored along whichever axis keeps its products in cache."""
    build = _by_hashing if _heavily_tied(sample.values) else _by_sorting
    return build(sample.values, sample.layout)


def _by_sorting(values: Array, layout: Layout) -> Any:
    order = np.argsort(values)
    ordered = values.take(order)
    bounds = np.ones(len(order) + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=bounds[1:-1])
    del ordered  # lowers the peak of memory
    cells = layout.cells.take(order)
    counts = np.ones(len(order)) if layout.counts is None else layout.counts.take(order)
    starts = np.arange(len(bounds), dtype=cells.dtype)[bounds]
    table = sparse.csc_array((counts, cells, starts), shape=(layout.sizes.size, len(starts) - 1))
    if len(starts) < len(bounds):
        table.sum_duplicates()
    return table


def _by_hashing(values: Array, layout: Layout) -> Any:
    """Sort only the distinct values."""
    codes, distinct = pd.factorize(values, size_hint=_PROBE)
    levels = np.argsort(np.argsort(distinct)).astype(layout.cells.dtype).take(codes)
    shape = layout.sizes.size, len(distinct)
    if shape[0] * shape[1] <= min(4 * len(levels), _MOST_COUNTERS):
        return _by_counting(levels, layout, shape)
    counts = np.ones(len(levels)) if layout.counts is None else layout.counts
    return sparse.coo_array((counts, (layout.cells, levels)), shape=shape).tocsr()


def _by_counting(levels: Array, layout: Layout, shape: tuple[int, int]) -> Any:
    """Keep a counter for every cell and level, which spares all sorting while they fit in cache."""
    dense = np.bincount(layout.cells * shape[1] + levels, layout.counts, shape[0] * shape[1])
    filled = np.flatnonzero(dense > 0)
    cells = filled // shape[1]
    starts = np.concatenate(([0], np.bincount(cells, minlength=shape[0]).cumsum()))
    counts = dense.take(filled).astype(np.float64)
    return sparse.csr_array((counts, filled - cells * shape[1], starts), shape=shape)


def _heavily_tied(values: Array) -> bool:
    """Guess from evenly spaced rows. A wrong guess costs only time."""
    hashable = values.dtype.kind in "biumM" or values.dtype in (np.float32, np.float64)
    if not hashable or len(values) < 4 * _PROBE:
        return False
    probe = np.sort(values[:: max(32, len(values) // _PROBE)])
    return bool(np.count_nonzero(probe[1:] == probe[:-1]) > len(probe) / 4)
