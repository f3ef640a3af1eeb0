"""Read the tables that the plots draw."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.containers import refuse_lazy
from clusterwmw._estimands.factorial import CELL_EFFECT
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Floats, Integers
from clusterwmw.metrics._auc import AUC_DIFFERENCE

_PAIRS = ("group1", "group2"), ("model1", "model2")
_FIRST_RESULTS = "effect", "auc", "auc1", "pvalue"
_OF_CELLS = Quantity(CELL_EFFECT).direction()
_OF_SCORES = Quantity(AUC_DIFFERENCE, ("score_b", "score_a")).direction()


def as_frame(table: Any) -> pd.DataFrame:
    """Give a table back the index that it lost to Polars, Arrow, a file or `reset_index`."""
    if isinstance(table, pd.DataFrame):
        numbered = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
        named = _former_index(table, {}) if numbered and "pvalue" in table else []
        return table.set_index(named) if named else table
    refuse_lazy(table, "table")
    if not hasattr(table, "schema"):
        return pd.DataFrame()
    columns = table.to_pydict() if hasattr(table, "to_pydict") else table.to_dict(as_series=False)
    frame = pd.DataFrame(columns)
    frame = frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], np.float64))
    named = _former_index(frame, getattr(table.schema, "pandas_metadata", None) or {})
    return frame.set_index(named) if named and "pvalue" in frame else frame


def _former_index(frame: pd.DataFrame, metadata: dict[str, Any]) -> list[str]:
    """Find the columns that were the index. Arrow lists them; `reset_index` puts them first."""
    if listed := [name for name in metadata.get("index_columns", []) if name in list(frame)]:
        return listed
    known = "method", "model", "term", "column", *_PAIRS[0], *_PAIRS[1]
    named = [name for name in frame if name in known]
    leading = list(itertools.takewhile(lambda name: name not in _FIRST_RESULTS, frame))
    if is_screen(frame) and leading:
        return leading
    if named and set(named) <= set(leading):
        return leading[: leading.index(named[-1]) + 1]  # with the levels of `by`
    return named or [name for name in ("index", "__index_level_0__", "None") if name in frame][:1]


def with_effect(table: pd.DataFrame) -> pd.DataFrame:
    """Give the tables of `metrics`, and tables of tests, the columns of a `summary`."""
    if "effect" in table or "pvalue" not in table:
        return table
    if "difference" in table:
        table = table.assign(effect=table["difference"], null_value=0.0)
        return table if "direction" in table else table.assign(direction=_OF_SCORES)
    if "auc" in table:
        return table.assign(effect=table["auc"], null_value=0.5)
    return table.assign(effect=np.nan, ci_low=np.nan, ci_high=np.nan)


def by_strength(table: pd.DataFrame) -> Integers:
    """Order the rows by p-value, and by the size of the statistic where those underflow to 0."""
    statistic = table["statistic"] if "statistic" in table else np.zeros(len(table))
    return np.lexsort((-np.abs(np.asarray(statistic, float)), np.asarray(table["pvalue"], float)))


def null_values(table: pd.DataFrame) -> Floats:
    """Return each row's null value; NaN if it has none, or no effect to compare with it."""
    if "null_value" in table:
        return np.where(table["effect"].notna(), table["null_value"].to_numpy(np.float64), np.nan)
    # The user may have dropped the column, and ½ is the null value of a probability alone.
    texts = table["direction"].tolist() if "direction" in table else []
    others = any(not x.startswith(("P(", "AUC")) for x in texts if isinstance(x, str) and x)
    effects = table["effect"].to_numpy(np.float64)
    others = others or bool((abs(effects - 0.5) > 0.5).any())
    return np.where(np.isnan(effects) | others, np.nan, 0.5)


def index_levels(table: pd.DataFrame) -> list[pd.Series]:
    """Return the levels of the index by position, even where their names are numbers."""
    names = table.index.names
    numbered = table.index.set_names(list(range(len(names))))
    return [pd.Series(numbered.get_level_values(i)).rename(name) for i, name in enumerate(names)]


def is_screen(table: pd.DataFrame) -> bool:
    """Tell whether a table comes from `screen`."""
    return "n_omitted" in table


def is_of_strata(table: pd.DataFrame) -> bool:
    """Tell whether a table comes from `by_stratum`."""
    return "weight" in table and "n_rows" in table


def is_of_cells(table: pd.DataFrame) -> bool:
    """Tell whether the rows are the cells of a factorial design."""
    return "direction" in table and bool(table["direction"].isin([_OF_CELLS]).all())


def pair_levels(table: pd.DataFrame) -> tuple[str, ...]:
    """Name the two levels of the index that hold a compared pair, if it has them."""
    if is_of_strata(table) or is_of_cells(table):
        return ()  # their levels bear the names of the user's columns
    return next((pair for pair in _PAIRS if set(pair) <= set(table.index.names)), ())


def outer_levels(table: pd.DataFrame) -> list[pd.Series]:
    """Return the levels of the index that `by` has put outside a table's own."""
    levels, pair = index_levels(table), pair_levels(table)
    if is_of_strata(table) or is_of_cells(table):
        return []
    outer = levels[: len(levels) - len(pair) - (is_screen(table) or not pair)]
    return outer if all(level.name is not None for level in outer) else []


def has_one_baseline(table: pd.DataFrame) -> bool:
    """Tell whether a screen compares every group with the same one, or with the rest.

    The two read alike, so nothing depends on whether a group is called "rest".
    """
    pair = pair_levels(table)
    return bool(pair) and is_screen(table) and table.index.get_level_values(pair[0]).nunique() == 1
