"""The sum of the squares of a sparse matrix's Gram matrix, without forming that matrix."""

from typing import Any

import numpy as np

from clusterwmw._typing import Integers

_AT_ONCE = 2**20  # entries of the Gram matrix
_DENSE_SHARE = 0.1  # of filled entries, from which a dense product is quicker


def gram_squares(matrix: Any) -> float:
    """Return the sum of the squared entries of A Aᵀ, which is also that of Aᵀ A.

    A long column adds a product for every pair of its rows, but taken as a row of Aᵀ it meets each
    row only once. So the longest lines go first, on whichever side they are, and each entry then
    costs about the shorter of its row and its column.
    """
    total, rows = 0.0, matrix.tocsr()
    while rows.nnz:
        columns = rows[np.flatnonzero(_lengths(rows))].T.tocsr()
        columns = columns[np.flatnonzero(_lengths(columns))]
        if columns.nnz >= _DENSE_SHARE * columns.shape[0] * columns.shape[1]:
            dense = columns.toarray()
            gram = dense @ dense.T if len(dense) < dense.shape[1] else dense.T @ dense
            return total + float(np.vdot(gram, gram))
        rows = max(columns, columns.T.tocsr(), key=lambda lines: _lengths(lines).max())
        long = 2 * _lengths(rows) > _lengths(rows).max()
        taken, rows = rows[np.flatnonzero(long)], rows[np.flatnonzero(~long)]
        total += _product_squares(taken, taken) + 2 * _product_squares(taken, rows)
    return total


def _product_squares(left: Any, right: Any) -> float:
    """Sum the squared entries of left @ rightᵀ, some rows at a time."""
    total, columns = 0.0, right.T.tocsr()
    products = np.add.reduceat(_lengths(columns).take(left.indices), left.indptr[:-1])
    entries = np.minimum(products, right.shape[0])
    # Each product also sets up a counter for every row of `right`, which a piece must repay.
    pieces = (entries.cumsum() - entries) // max(_AT_ONCE, right.shape[0])
    starts = np.flatnonzero(np.diff(pieces, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(pieces)], strict=True):
        found = (left[start:stop] @ columns).data
        total += float(found @ found)
    return total


def _lengths(lines: Any) -> Integers:
    return np.asarray(np.diff(lines.indptr), np.int64)
