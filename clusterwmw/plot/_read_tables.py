"""Read a table of results: what kind it is, and the order and labels of its rows."""

import inspect
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.containers import refuse_lazy
from clusterwmw._estimators.base import RankEstimator
from clusterwmw._typing import Floats, Integers
from clusterwmw._wording.estimand import Estimand, read_direction
from clusterwmw._workflows.differences import PARAMETERS
from clusterwmw.plot._style import in_reading_order, labelled, reading_order, spell

_PAIRS = ("group1", "group2"), ("model1", "model2")
_FIRST_RESULTS = "effect", "auc", "auc1", "pvalue"
_OF_CELLS = Estimand("cell effect").direction()
_OF_SCORES = Estimand("AUC difference", ("score_b", "score_a")).direction()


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


# The levels of an index whose order is the user's.
_LISTED = "method", "model", "model1", "model2", "term", "column", None


def row_order(table: pd.DataFrame) -> list[int]:
    """Order the rows of a result, in those levels of its index that this library has sorted."""
    levels, pair = index_levels(table), pair_levels(table)
    all_ours = is_of_strata(table) or is_of_cells(table)
    ours = [all_ours or level.name not in _LISTED for level in levels]
    if is_screen(table) and len(levels) > len(pair):
        ours[-1 - len(pair)] = False  # the columns of X, whatever their index is called
    entries = [level.tolist() for level in levels]

    def arrange(rows: list[int], depth: int) -> list[int]:
        if depth == len(levels) or len(rows) == 1:
            return rows
        runs = [list(run) for _, run in itertools.groupby(rows, lambda i: str(entries[depth][i]))]
        labels = [entries[depth][run[0]] for run in runs]
        order = reading_order(labels, levels[depth].dtype) if ours[depth] else range(len(runs))
        return [row for i in order for row in arrange(runs[i], depth + 1)]

    return arrange(list(range(len(table))), 0)


def row_labels(table: pd.DataFrame, rows: Sequence[int] | None = None) -> list[str]:
    """Label all the rows, or those at some positions."""
    pair, baseline = pair_levels(table), has_one_baseline(table)
    of_methods = not (is_screen(table) or is_of_strata(table) or is_of_cells(table))
    if rows is not None and not is_screen(table):
        labels = row_labels(table)  # a row must also be told from those that are left out
        return [labels[row] for row in rows]
    other_groups, horizons = _levels_differ_in_groups(table), _horizons_that_differ(table)
    table = table if rows is None else table.iloc[list(rows)]
    parts, shown = [], [""] * len(table)
    levels = [level for level in index_levels(table) if level.name not in pair]
    n_outer = len(outer_levels(table))
    for number, level in enumerate(levels):
        names = spell_level(level) if number < n_outer else list(map(str, level))
        if of_methods and level is levels[-1] and level.name in ("method", None) and not pair:
            names, shown = method_labels(level, table)
            # The class says nothing when all rows share it.
            if len(table) > 1 and len(set(names)) == 1 and names[0] in _our_classes():
                continue
        parts.append(names)
    if pair:
        first, second = map(table.index.get_level_values, pair[::-1] if baseline else pair)
        parts.append([f"{a} vs {b}" for a, b in zip(first, second, strict=True)])
    names = [", ".join(row) for row in zip(*parts, strict=True)] or [""] * len(table)
    details = [shown]
    if _repeat(labels := _joined(names, details)):
        details += _settings(table, labels)
    if horizons and not other_groups:  # which brings the whole direction
        details.append(_unsaid_horizons(table, horizons, _joined(names, details)))
    if (_repeat(labels := _joined(names, details)) or other_groups) and "direction" in table:
        directions = table["direction"].fillna("")
        if other_groups or _varies(directions.where(directions != ""), labels):
            labels = _joined(names, [*details, directions.tolist()])
    return [label or f"fit {number}" for number, label in enumerate(labels, start=1)]


def spell_level(level: pd.Series) -> list[str]:
    """Write the labels of a level of `by`. Numbers, False and True get the name of their column."""
    return [f"{level.name}={x}" if isinstance(x, Number) else spell(x) for x in level.tolist()]


def method_labels(methods: Iterable[Any], table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return each row's method, and the parameters that take the place of the number in its name.

    A name that the user chose stays, and so does a number that the parameters cannot replace.
    """
    given = list(zip(map(str, methods), _parameters(table), strict=True))
    found, owners = {}, defaultdict(set)
    for name, text in set(given):
        numbered = re.fullmatch(r"(\w+)-\d+", name)
        found[name, text] = (numbered[1], text) if numbered and text else (name, "")
        owners[found[name, text]].add(name)
    chosen = [
        found[row] if len(owners[found[row]]) == 1 else (row[0], found[row][1]) for row in given
    ]
    return [name for name, _ in chosen], [text for _, text in chosen]


def _levels_differ_in_groups(table: pd.DataFrame) -> bool:
    """Tell whether levels of `by` compare different groups, which the index does not name."""
    if pair_levels(table) or not outer_levels(table) or "direction" not in table:
        return False
    estimands = map(read_direction, table["direction"].dropna().unique())
    return len({found.groups for found in estimands if found}) > 1


def _horizons_that_differ(table: pd.DataFrame) -> dict[str, str]:
    """Return the horizon of each direction, unless one holds for all and the axis can state it."""
    texts = table["direction"].dropna().unique() if "direction" in table else []
    horizons = {text: found.horizon for text in texts if (found := read_direction(text))}
    return horizons if len(set(horizons.values())) > 1 else {}


def _unsaid_horizons(table: pd.DataFrame, horizons: dict[str, str], labels: list[str]) -> list[str]:
    """Write each row's horizon, unless its label has it as a parameter."""
    own = (horizons.get(text) for text in table["direction"])
    return [
        f"up to {horizon}" if horizon and not re.search(r"\bhorizon=(?!None)", label) else ""
        for horizon, label in zip(own, labels, strict=True)
    ]


def _joined(names: list[str], details: list[list[str]]) -> list[str]:
    settings = (", ".join(filter(None, row)) for row in zip(*details, strict=True))
    return list(map(labelled, names, settings))


def _repeat(labels: list[str]) -> bool:
    return len(set(labels)) < len(labels)


def _parameters(table: pd.DataFrame) -> list[str]:
    texts = table[PARAMETERS] if PARAMETERS in table else [""] * len(table)
    return [text if isinstance(text, str) else "" for text in texts]


def _settings(table: pd.DataFrame, labels: list[str]) -> list[list[str]]:
    """Write, by column, what else is known of rows whose labels repeat, as those of a grid do."""
    leading = table.columns.get_loc("effect") if table.index.names[-1] == "method" else 0
    # Stacked under a table without a grid, the parameters come last.
    ours = {key for kind in _our_classes().values() for key in inspect.signature(kind).parameters}
    columns = [
        [_setting(name, value) for value in table[name]]
        for position, name in enumerate(table.columns)
        if position < leading or (name in ours and name != "null_value")
    ]
    if "null_value" in table and _varies(table["null_value"], labels):
        columns.append([_setting("null_value", value) for value in table["null_value"]])
    return columns


def _varies(column: pd.Series, labels: list[str]) -> bool:
    return bool(column.groupby(np.array(labels)).nunique().max() > 1)


def _setting(name: Any, value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    # Beside the NaN of a method that lacks the parameter, integers have become floats.
    return f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"


def _our_classes(base: type[Any] = RankEstimator) -> dict[str, type[Any]]:
    found = {base.__name__: base}
    for subclass in base.__subclasses__():
        found |= _our_classes(subclass)
    return found


class Levels(NamedTuple):
    """Each row's position among the levels, their names, and the name of their column."""

    codes: Integers
    names: list[str]
    title: str


def read_levels(table: pd.DataFrame) -> Levels:
    """Find the levels, in reading order. A table without any has one, with no name."""
    outer, codes = outer_levels(table), np.zeros(len(table), dtype=np.intp)
    firsts = np.zeros(1, dtype=np.intp)
    for level in outer:
        own, labels = in_reading_order(level)
        _, firsts, codes = np.unique(
            codes * len(labels) + own, return_index=True, return_inverse=True
        )
    parts = [spell_level(level.iloc[firsts]) for level in outer]
    names = [", ".join(row) for row in zip(*parts, strict=True)] or [""]
    return Levels(codes, names, ", ".join(str(level.name) for level in outer))
