"""Read a table of results: what its effects are, what made it, and how to order and name its rows.

A table may have passed through a file, Polars or Arrow, so all this is read from its index and
columns alone.
"""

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
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.factorial import CELL_EFFECT
from clusterwmw._inference.scales import LOG_RATIO, PROBABILITY
from clusterwmw._reports.words import LARGER, Quantity, read_direction
from clusterwmw._typing import Floats, Integers
from clusterwmw._workflows.methods import PARAMETERS
from clusterwmw.metrics._auc import AUC_DIFFERENCE
from clusterwmw.plot._style import codes_in_reading_order, label_text, reading_order, with_remark

# Names in the index of our tables: of a compared pair, and of what else a row can stand for.
_GROUP_PAIR = "group1", "group2"
_MODEL_PAIR = "model1", "model2"
_ROW_NAMES = "method", "model", "term", "column"
# One of these is the first column of every table of results.
_FIRST_RESULT_COLUMNS = "effect", "auc", "auc1", "pvalue"
# The summary of `compare_auc` has no column to state its direction.
_COMPARE_AUC_DIRECTION = Quantity(AUC_DIFFERENCE, ("score_b", "score_a")).direction()


# What an effect is


class EffectDescription(NamedTuple):
    """All that the plots know about an estimand. It comes from the estimand's own words."""

    label: str  # for the axis, such as "P(a < b) + ½ P(tie)"
    is_probability: bool  # if so, its null value is ½ where the table states none
    is_factorial_cell: bool  # whether it compares one cell of a factorial design with all
    unit: str = ""  # such as "seconds"; empty if it has none, or that of the user's numbers
    # The other fields are set only if it compares two sides, and those could be read.
    groups: tuple[str, ...] = ()  # the two sides, group 1 first
    logarithmic: bool = False  # whether it belongs on a logarithmic axis, as a ratio does
    ends: tuple[str, ...] = ()  # for the ends of the axis: "← a lasts longer", "b lasts longer →"
    general_ends: tuple[str, ...] = ()  # the same beside other estimands: "← a larger", …
    horizon: str = ""  # the time up to which censored times are compared
    label_without_horizon: str = ""
    covered_label: str = ""  # that of a special case, which the axis need not list beside this one


def describe_effect(
    source: str | Quantity, groups: tuple[str, ...] = (), stand_ins: tuple[str, ...] = ()
) -> EffectDescription:
    """Describe a fit's estimand, or the one that a table's ``direction`` states.

    `groups` are the two that the table's index names, which help to read the text. `stand_ins` are
    words to write in place of the two groups, such as "first" and "second".
    """
    if isinstance(source, str):
        direction = source
        quantity = read_direction(source, groups)
    else:
        direction = source.direction()
        quantity = source
    description = EffectDescription(
        label=direction,
        is_probability=direction.startswith(("P(", "AUC")),
        is_factorial_cell=direction == Quantity(CELL_EFFECT).direction(),
    )
    if quantity is not None:
        description = description._replace(unit=quantity.time_unit)
    if quantity is None or len(quantity.groups) != 2:
        return description

    if stand_ins:
        quantity = quantity._replace(groups=stand_ins)
    words, (first, second) = quantity.words, quantity.spelled_groups()

    def with_arrows(ends: tuple[str, str]) -> tuple[str, str]:
        left, right = (end.format(first, second) for end in ends)
        return f"← {left}", f"{right} →"

    own_ends = words.axis_ends or LARGER
    ends = with_arrows(own_ends)
    # To last longer is to have the larger time.
    general_ends = with_arrows(LARGER if words.censored else own_ends)
    covered_label = ""
    if words.scale is PROBABILITY and not quantity.within:
        covered_label = quantity._replace(within=True).direction()
    return description._replace(
        label=quantity.direction(),
        groups=(first, second),
        logarithmic=words.scale is LOG_RATIO,
        ends=ends,
        general_ends=general_ends,
        horizon=quantity.horizon,
        label_without_horizon=quantity._replace(horizon="").direction(),
        covered_label=covered_label,
    )


def is_stated(direction: Any) -> bool:
    """Tell whether an entry of the column ``direction`` is neither missing nor empty."""
    return isinstance(direction, str) and direction != ""


def _effects_by_direction(table: pd.DataFrame) -> dict[str, EffectDescription]:
    """Describe each distinct direction that a table states."""
    if "direction" not in table:
        return {}
    return {text: describe_effect(text) for text in table["direction"].unique() if is_stated(text)}


# The index and the columns


def as_indexed_frame(table: Any) -> pd.DataFrame:
    """Return a data frame with the index that was lost to Polars, Arrow, a file or `reset_index`.

    Anything that is not a table gives an empty frame, which `require_columns` refuses.
    """
    if isinstance(table, pd.DataFrame):
        is_numbered = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
        return _restore_index(table, {}) if is_numbered else table
    refuse_lazy(table, "table")
    if not hasattr(table, "schema"):
        return pd.DataFrame()
    is_arrow = hasattr(table, "to_pydict")
    frame = pd.DataFrame(table.to_pydict() if is_arrow else table.to_dict(as_series=False))
    empty_columns = frame.columns[frame.isna().all()]
    frame = frame.astype(dict.fromkeys(empty_columns, np.float64))
    return _restore_index(frame, getattr(table.schema, "pandas_metadata", None) or {})


def _restore_index(frame: pd.DataFrame, arrow_metadata: dict[str, Any]) -> pd.DataFrame:
    if "pvalue" not in frame:  # the tables of simulations never had an index
        return frame
    index_columns = _former_index(frame, arrow_metadata)
    return frame.set_index(index_columns) if index_columns else frame


def _former_index(frame: pd.DataFrame, arrow_metadata: dict[str, Any]) -> list[str]:
    """Find the columns that were the index. Arrow lists them; `reset_index` puts them first."""
    listed = [name for name in arrow_metadata.get("index_columns", []) if name in list(frame)]
    if listed:
        return listed
    leading = list(itertools.takewhile(lambda name: name not in _FIRST_RESULT_COLUMNS, frame))
    if is_screen(frame) and leading:
        return leading
    known = [name for name in frame if name in (*_ROW_NAMES, *_GROUP_PAIR, *_MODEL_PAIR)]
    if not known:  # pandas, Arrow and Polars each have a name for an unnamed index
        return [name for name in ("index", "__index_level_0__", "None") if name in frame][:1]
    if set(known) <= set(leading):
        return leading[: leading.index(known[-1]) + 1]  # with the levels of `by`
    return known


def with_effect_column(table: pd.DataFrame) -> pd.DataFrame:
    """Give the tables of `metrics`, and tables of tests, the columns of a `summary`."""
    if "effect" in table or "pvalue" not in table:
        return table
    if "difference" in table:
        table = table.assign(effect=table["difference"], null_value=0.0)
        return table if "direction" in table else table.assign(direction=_COMPARE_AUC_DIRECTION)
    if "auc" in table:
        return table.assign(effect=table["auc"], null_value=0.5)
    return table.assign(effect=np.nan, ci_low=np.nan, ci_high=np.nan)


def require_columns(table: pd.DataFrame, names: Sequence[Any], source: str) -> None:
    """Refuse a table that lacks what a plot draws. `source` names the functions that make one."""
    columns = list(table.columns)
    if absent := [name for name in names if name not in columns]:
        raise ValueError(f"`table` must come from {source}: it lacks {absent}, and has {columns}.")
    if not len(table):
        raise ValueError("`table` has no rows.")


def null_values(table: pd.DataFrame) -> Floats:
    """Return each row's null value; NaN if it has none, or no effect to compare with it."""
    if "null_value" in table:
        return np.where(table["effect"].notna(), table["null_value"].to_numpy(np.float64), np.nan)
    # The user may have dropped the column. Only for probabilities is ½ assumed in its place.
    effects = table["effect"].to_numpy(np.float64)
    out_of_range = (abs(effects - 0.5) > 0.5).any()
    if out_of_range or not all(x.is_probability for x in _effects_by_direction(table).values()):
        return np.full(len(table), np.nan)
    return np.where(np.isnan(effects), np.nan, 0.5)


def index_levels(table: pd.DataFrame) -> list[pd.Series]:
    """Return the levels of the index by position, even where their names are numbers."""
    names = table.index.names
    numbered = table.index.set_names(list(range(len(names))))
    return [pd.Series(numbered.get_level_values(i)).rename(name) for i, name in enumerate(names)]


# What made a table


def is_screen(table: pd.DataFrame) -> bool:
    """Tell whether a table comes from `screen`."""
    return "n_omitted" in table


def is_of_factorial_cells(table: pd.DataFrame) -> bool:
    """Tell whether the rows are the cells of a factorial design."""
    if "direction" not in table:
        return False
    return all(is_stated(x) and describe_effect(x).is_factorial_cell for x in table["direction"])


def _is_of_strata_or_cells(table: pd.DataFrame) -> bool:
    """Tell whether the rows are those of `by_stratum`, or the cells of a factorial design.

    The levels of their index bear the names of the user's columns, which may look like ours.
    """
    is_of_strata = "weight" in table and "n_rows" in table
    return is_of_strata or is_of_factorial_cells(table)


def pair_level_names(table: pd.DataFrame) -> tuple[str, ...]:
    """Name the two levels of the index that hold a compared pair, if it has them."""
    if _is_of_strata_or_cells(table):
        return ()
    for pair in _GROUP_PAIR, _MODEL_PAIR:
        if set(pair) <= set(table.index.names):
            return pair
    return ()


def has_one_baseline(table: pd.DataFrame) -> bool:
    """Tell whether a screen compares every group with the same one, or with the rest.

    Both are worded alike, so nothing depends on whether a group is called "rest".
    """
    pair = pair_level_names(table)
    return bool(pair) and is_screen(table) and table.index.get_level_values(pair[0]).nunique() == 1


class ByLevels(NamedTuple):
    """The levels of `by`, in reading order. A table made without `by` has one, with no name."""

    codes: Integers  # (row): the position of its level
    names: list[str]  # (level)
    title: str  # the name of their column; empty without `by`

    @property
    def column_name(self) -> str:
        """The title, unless `by` was an array without a name."""
        return "" if self.title == "by" else self.title


def read_by_levels(table: pd.DataFrame) -> ByLevels:
    """Find the levels of `by`. If it had several columns, a level is a combination of labels."""
    columns = _by_columns(table)
    codes = np.zeros(len(table), dtype=np.intp)
    if not columns:
        return ByLevels(codes, [""], "")
    for column in columns:
        column_codes, labels = codes_in_reading_order(column)
        combined = codes * len(labels) + column_codes
        _, first_rows, codes = np.unique(combined, return_index=True, return_inverse=True)
    texts = [_by_label_texts(column.iloc[first_rows]) for column in columns]
    names = [", ".join(parts) for parts in zip(*texts, strict=True)]
    return ByLevels(codes, names, ", ".join(str(column.name) for column in columns))


def _by_columns(table: pd.DataFrame) -> list[pd.Series]:
    """Return the outer levels of the index, which `by` has put before the table's own."""
    if _is_of_strata_or_cells(table):
        return []
    pair = pair_level_names(table)
    if not pair:
        n_own = 1  # the method, the model or the screened column
    elif is_screen(table):
        n_own = 3  # the screened column and the pair
    else:
        n_own = 2
    levels = index_levels(table)
    outer = levels[: len(levels) - n_own]
    return outer if all(level.name is not None for level in outer) else []


def _by_label_texts(column: pd.Series) -> list[str]:
    """Write the labels in a column of `by`. Numbers, False and True get the column's name."""
    return [
        f"{column.name}={label}" if isinstance(label, Number) else label_text(label)
        for label in column.tolist()
    ]


# The order of the rows


def strongest_first(table: pd.DataFrame) -> Integers:
    """Order the rows by p-value, and by the size of the statistic where those underflow to 0."""
    statistic = table["statistic"] if "statistic" in table else np.zeros(len(table))
    return np.lexsort((-np.abs(np.asarray(statistic, float)), np.asarray(table["pvalue"], float)))


def rows_in_reading_order(table: pd.DataFrame) -> list[int]:
    """Order the rows, changing only those levels of the index that this package has sorted."""
    levels = index_levels(table)
    n_pair_levels = len(pair_level_names(table))
    if _is_of_strata_or_cells(table):
        ordered_by_user = [False] * len(levels)
    else:
        ordered_by_user = [level.name in (*_ROW_NAMES, *_MODEL_PAIR, None) for level in levels]
    if is_screen(table) and len(levels) > n_pair_levels:
        ordered_by_user[-1 - n_pair_levels] = True  # the screened columns, whatever their name
    labels = [level.tolist() for level in levels]

    def arrange(rows: list[int], depth: int) -> list[int]:
        """Order some rows by the level at this depth, and then by the later levels."""
        if depth == len(levels) or len(rows) == 1:
            return rows
        runs = [list(run) for _, run in itertools.groupby(rows, lambda i: str(labels[depth][i]))]
        if not ordered_by_user[depth]:
            run_labels = [labels[depth][run[0]] for run in runs]
            runs = [runs[i] for i in reading_order(run_labels, levels[depth].dtype)]
        return [row for run in runs for row in arrange(run, depth + 1)]

    return arrange(list(range(len(table))), 0)


# The labels of the rows


def row_labels(table: pd.DataFrame, positions: Sequence[int] | None = None) -> list[str]:
    """Label all the rows, or those at some positions, by what tells them apart."""
    if positions is None:
        return _label_rows(table, table)
    if is_screen(table):
        return _label_rows(table.iloc[list(positions)], table)
    labels = _label_rows(table, table)  # a row must also be told from those that are left out
    return [labels[position] for position in positions]


def method_labels(methods: Iterable[Any], table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the name of each row's method, and the parameters to write after it.

    Listed methods of one class have names such as "RelativeEffect-1". Their parameters replace the
    number, unless two methods would then look alike. A name that the user chose stays.
    """
    parameters = table[PARAMETERS] if PARAMETERS in table else [""] * len(table)
    rows = [
        (str(method), text if isinstance(text, str) else "")
        for method, text in zip(methods, parameters, strict=True)
    ]
    proposed = {}
    methods_with_label = defaultdict(set)
    for name, text in set(rows):
        numbered = re.fullmatch(r"(\w+)-\d+", name)
        label = (numbered[1], text) if numbered and text else (name, "")
        proposed[name, text] = label
        methods_with_label[label].add(name)
    names, remarks = [], []
    for name, text in rows:
        short_name, remark = proposed[name, text]
        is_unique = len(methods_with_label[short_name, remark]) == 1
        names.append(short_name if is_unique else name)
        remarks.append(remark)
    return names, remarks


def _label_rows(rows: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """Label some `rows` of a `table`: by the index, and by remarks where that is too little."""
    names, parameters = _names_from_index(rows, table)
    remarks = [parameters]  # each is a column, with a text for each row
    labels = _join(names, remarks)
    if _has_duplicates(labels):
        remarks += _setting_remarks(rows, labels)
        labels = _join(names, remarks)

    effects = {text: x for text, x in _effects_by_direction(table).items() if x.groups}
    groups_differ = len({effect.groups for effect in effects.values()}) > 1
    if groups_differ and _by_columns(table) and not pair_level_names(table):
        # The levels of `by` compare different groups, which the index does not name.
        labels = _join(names, [*remarks, rows["direction"].fillna("").tolist()])
    else:
        if len({effect.horizon for effect in effects.values()}) > 1:  # or the axis states it
            remarks.append(_horizon_remarks(rows, effects, labels))
            labels = _join(names, remarks)
        if _has_duplicates(labels) and "direction" in rows:
            directions = rows["direction"].fillna("")
            if _tells_apart(directions.where(directions != ""), labels):
                labels = _join(names, [*remarks, directions.tolist()])
    return [label or f"fit {number}" for number, label in enumerate(labels, start=1)]


def _names_from_index(rows: pd.DataFrame, table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Write each row's entry of the index. Also return the parameters of its method, if any."""
    pair = pair_level_names(table)
    levels = [level for level in index_levels(rows) if level.name not in pair]
    n_by_columns = len(_by_columns(rows))
    columns = [_by_label_texts(level) for level in levels[:n_by_columns]]
    columns += [list(map(str, level)) for level in levels[n_by_columns:]]

    parameters = [""] * len(rows)
    may_be_methods = not (pair or is_screen(table) or _is_of_strata_or_cells(table))
    if may_be_methods and levels[-1].name in ("method", None):
        methods, parameters = method_labels(levels[-1], rows)
        columns[-1] = methods
        # The class says nothing when all rows share it.
        if len(rows) > 1 and len(set(methods)) == 1 and methods[0] in _estimator_classes():
            del columns[-1]

    if pair:
        first, second = map(rows.index.get_level_values, pair)
        if has_one_baseline(table):
            first, second = second, first  # as in "treated vs control"
        columns.append([f"{a} vs {b}" for a, b in zip(first, second, strict=True)])
    if not columns:
        return [""] * len(rows), parameters
    return [", ".join(parts) for parts in zip(*columns, strict=True)], parameters


def _setting_remarks(rows: pd.DataFrame, labels: list[str]) -> list[list[str]]:
    """Write "name=value" for each row, from each column that holds a parameter of a grid."""
    # `compare` puts a grid's columns before the results. If its table was stacked under one without
    # a grid they come last, and are known by their names.
    n_leading = rows.columns.get_loc("effect") if rows.index.names[-1] == "method" else 0
    parameter_names = {
        name
        for estimator in _estimator_classes().values()
        for name in inspect.signature(estimator).parameters
    }
    parameter_names.discard("null_value")  # it is a column of results too
    settings = [
        name
        for position, name in enumerate(rows.columns)
        if position < n_leading or name in parameter_names
    ]
    if "null_value" in rows and _tells_apart(rows["null_value"], labels):
        settings.append("null_value")
    return [[_setting_text(name, value) for value in rows[name]] for name in settings]


def _setting_text(name: Any, value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):  # beside the NaN of other methods, integers have become floats
        return f"{name}={value:.12g}"
    return f"{name}={value}"


def _horizon_remarks(
    rows: pd.DataFrame, effects: dict[str, EffectDescription], labels: list[str]
) -> list[str]:
    """Write each row's horizon, unless its label already has it as a parameter."""
    remarks = []
    for direction, label in zip(rows["direction"], labels, strict=True):
        horizon = effects[direction].horizon if direction in effects else ""
        is_in_label = re.search(r"\bhorizon=(?!None)", label)
        remarks.append(f"up to {horizon}" if horizon and not is_in_label else "")
    return remarks


def _join(names: list[str], remarks: list[list[str]]) -> list[str]:
    """Write "name (remark, remark)" for each row, from columns of remarks that may be empty."""
    joined = (", ".join(filter(None, of_row)) for of_row in zip(*remarks, strict=True))
    return list(map(with_remark, names, joined))


def _has_duplicates(labels: list[str]) -> bool:
    return len(set(labels)) < len(labels)


def _tells_apart(column: pd.Series, labels: list[str]) -> bool:
    """Tell whether a column differs between any two rows that have the same label."""
    return bool(column.groupby(np.array(labels)).nunique().max() > 1)


def _estimator_classes(base: type[Any] = Estimator) -> dict[str, type[Any]]:
    """Return a class and all its subclasses, by name."""
    found = {base.__name__: base}
    for subclass in base.__subclasses__():
        found |= _estimator_classes(subclass)
    return found
