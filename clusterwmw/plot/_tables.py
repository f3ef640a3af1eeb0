"""Read the tables that the plots draw."""

from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._input.lazy import refuse_lazy
from clusterwmw._typing import Integers


def as_frame(table: Any) -> pd.DataFrame:
    """Accept a Polars or Arrow table in place of the data frame that it was made from."""
    if isinstance(table, pd.DataFrame):
        return table
    refuse_lazy(table, "table")
    if not hasattr(table, "schema"):
        return pd.DataFrame()
    columns = table.to_pydict() if hasattr(table, "to_pydict") else table.to_dict(as_series=False)
    frame = pd.DataFrame(columns)
    frame = frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], np.float64))
    # What was the index has become ordinary columns.
    named = [name for name in ("method", "model", "column", "group1", "group2") if name in frame]
    named = named or [name for name in ("index", "__index_level_0__", "None") if name in frame][:1]
    return frame.set_index(named) if named and "effect" in frame else frame


def by_strength(table: pd.DataFrame) -> Integers:
    """Order the rows by p-value, and by the size of the statistic where those underflow to 0."""
    statistic = table["statistic"] if "statistic" in table else np.zeros(len(table))
    return np.lexsort((-np.abs(np.asarray(statistic, float)), np.asarray(table["pvalue"], float)))
