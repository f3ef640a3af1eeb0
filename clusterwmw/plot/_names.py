"""Name the rows of a result by what tells them apart."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._estimands.estimator import Estimator
from clusterwmw._reports.words import read_direction
from clusterwmw._workflows.differences import PARAMETERS
from clusterwmw.plot._style import spell
from clusterwmw.plot._tables import (
    has_one_baseline,
    index_levels,
    is_of_cells,
    is_of_strata,
    is_screen,
    outer_levels,
    pair_levels,
)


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


def labelled(name: str, settings: str) -> str:
    """Write a name with its settings."""
    return f"{name} ({settings})" if name and settings else name or settings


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


def _our_classes(base: type[Any] = Estimator) -> dict[str, type[Any]]:
    found = {base.__name__: base}
    for subclass in base.__subclasses__():
        found |= _our_classes(subclass)
    return found
