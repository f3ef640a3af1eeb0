"""Cut an argument to some of its rows, and leave it in the container that it came in."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from clusterwmw._input.columns import Columns
from clusterwmw._typing import Data, Integers


def take_arguments(arguments: Mapping[str, Data], rows: Integers) -> dict[str, Data]:
    """Cut each argument that is not None."""
    return {name: None if x is None else take_rows(x, rows) for name, x in arguments.items()}


def take_rows(data: Data, rows: Integers) -> Data:
    """Keep the rows at these positions of anything that `read_table` accepts."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, Columns):
        return Columns(column.take(rows) for column in data)
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if isinstance(data, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return data[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows].asformat(data.format)
    if library == "polars":
        return data[rows]
    if library == "pyarrow":
        return data.take(rows)
    if library == "xarray":
        first = next(iter(data.data_vars.values())) if hasattr(data, "data_vars") else data
        return data.isel({first.dims[0]: rows})
    if not isinstance(data, Sequence):
        return np.asarray(data)[rows]
    if all(type(entry) is pd.Series for entry in data):  # these are columns, not rows
        kept = [column.iloc[rows] for column in data]
    else:
        kept = [data[row] for row in rows.tolist()]
    return tuple(kept) if isinstance(data, tuple) else kept
