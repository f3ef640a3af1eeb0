"""Read a table of many outcomes, to be handed out one column at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._input.columns import Column, read_table
from clusterwmw._typing import Data


@dataclass(frozen=True)
class Features:
    """Named columns. A sparse matrix stays sparse, except for the column in hand."""

    names: pd.Index
    _columns: Any  # a list of Column, or a CSC matrix

    def __getitem__(self, block: slice) -> "Features":
        columns = (
            self._columns[:, block] if sparse.issparse(self._columns) else self._columns[block]
        )
        return Features(self.names[block], columns)

    def __iter__(self) -> Iterator[Column]:
        if not sparse.issparse(self._columns):
            for column in self._columns:
                # A column of a row-major array is read several times, so it pays to gather it.
                strided = isinstance(column.data, np.ndarray)
                yield replace(column, data=np.ascontiguousarray(column.data)) if strided else column
            return
        matrix = self._columns
        for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
            dense = np.zeros(matrix.shape[0], dtype=matrix.dtype)
            np.add.at(dense, matrix.indices[start:stop], matrix.data[start:stop])
            yield Column(dense)


def read_features(data: Data) -> Features:
    """Read an array, a data frame or a SciPy sparse matrix with a column for each outcome."""
    if sparse.issparse(data) and data.ndim == 2:
        features = Features(pd.RangeIndex(data.shape[1]), data.tocsc())
    else:
        columns = read_table(data, "X")
        names = [column.name for column in columns]
        if isinstance(data, pd.DataFrame):
            features = Features(data.columns, columns)
        else:
            unnamed = all(name is None for name in names)
            features = Features(pd.RangeIndex(len(names)) if unnamed else pd.Index(names), columns)
    if not len(features.names):
        raise ValueError("`X` has no columns.")
    return features
