"""Read the tables that the plots draw, and name their rows and their axis."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._estimators.base import RankEstimator
from clusterwmw._input.lazy import refuse_lazy
from clusterwmw._typing import Floats, Integers
from clusterwmw.plot._style import GREY, PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAIRS = ("group1", "group2"), ("model1", "model2")
# From a `direction`: who is favoured on the left, on the right, and how.
_DIRECTIONS = {
    r"P\((?P<left>.*) < (?P<right>.*)\) \+ ½ P\(tie\)": "larger",
    r"(?:shift, |where d = )(?P<right>.*) − (?P<left>.*?)(?:, in seconds)?$": "larger",
    r"^AUC of (?P<right>.*) − AUC of (?P<left>.*)$": "better",
}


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
    known = "method", "model", "term", "column", *_PAIRS[0], *_PAIRS[1]
    named = [name for name in known if name in frame]
    named = named or [name for name in ("index", "__index_level_0__", "None") if name in frame][:1]
    return frame.set_index(named) if named and "pvalue" in frame else frame


def with_effect(table: pd.DataFrame) -> pd.DataFrame:
    """Give the tables of `metrics`, and tables of tests, the columns of a `summary`."""
    if "effect" in table or "pvalue" not in table:
        return table
    if "difference" in table:
        table = table.assign(effect=table["difference"], null_value=0.0)
        return (
            table
            if "direction" in table
            else table.assign(direction="AUC of score_a − AUC of score_b")
        )
    if "auc" in table:
        return table.assign(effect=table["auc"], null_value=0.5)
    return table.assign(effect=np.nan, ci_low=np.nan, ci_high=np.nan)


def by_strength(table: pd.DataFrame) -> Integers:
    """Order the rows by p-value, and by the size of the statistic where those underflow to 0."""
    statistic = table["statistic"] if "statistic" in table else np.zeros(len(table))
    return np.lexsort((-np.abs(np.asarray(statistic, float)), np.asarray(table["pvalue"], float)))


def null_values(table: pd.DataFrame) -> Floats:
    """Return the distinct null values."""
    return np.asarray(table["null_value"].dropna().unique() if "null_value" in table else [0.5])


def pair_levels(table: pd.DataFrame) -> tuple[str, ...]:
    """Name the two levels of the index that hold a compared pair, if it has them."""
    return next((pair for pair in _PAIRS if set(pair) <= set(table.index.names)), ())


def row_labels(table: pd.DataFrame) -> list[str]:
    """Label the rows by what tells them apart."""
    index, pair = table.index, pair_levels(table)
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    parts = [list(map(str, level)) for level in levels if level.name not in pair]
    parts = [x for x in parts if len(set(x)) > 1 or x[0] not in _estimator_names(RankEstimator)]
    if pair:
        first, second = map(index.get_level_values, pair)
        parts.append(
            [
                f"{b} vs rest" if _is_rest(a) else f"{a} vs {b}"
                for a, b in zip(first, second, strict=True)
            ]
        )
    labels = [", ".join(row) for row in zip(*parts, strict=True)] or [""] * len(table)
    if len(set(labels)) == len(labels):
        return labels
    # A grid repeats a method's name, and puts the parameters that tell the rows apart first.
    varied = table.iloc[:, : table.columns.get_loc("effect") if table.index.name == "method" else 0]
    for name in ("null_value", "direction"):
        if (
            name in table
            and table[name].replace("", None).groupby(np.array(labels)).nunique().max() > 1
        ):
            varied = varied.assign(**{name: table[name].to_numpy()})
    settings = [
        ", ".join(v if k == "direction" else f"{k}={v}" for k, v in row.dropna().items())
        for _, row in varied.iterrows()
    ]
    labels = [f"{a} ({b})" if a and b else a or b for a, b in zip(labels, settings, strict=True)]
    return [label or f"fit {number}" for number, label in enumerate(labels, start=1)]


class _Sides(NamedTuple):
    """Who is favoured on each side of the null value, and in what way."""

    left: str
    right: str
    adjective: str


def label_effect_axis(ax: Axes, table: pd.DataFrame, remark: str = "") -> None:
    """Say what the effect is, and which side favours which group."""
    given = table.loc[table["effect"].notna()].get("direction", [])
    matches = {text: _match(text) for text in dict.fromkeys(given) if text}
    directions, sides = list(matches), {_sides(match) for match in matches.values()}
    if len(sides) > 1 and pair_levels(table) and None not in sides:
        rest = all(_is_rest(found.left) for found in sides if found)
        names = {"left": "rest", "right": "group"} if rest else {"left": "first", "right": "second"}
        directions = list(dict.fromkeys(_renamed(match, names) for match in matches.values()))
        sides = {found._replace(**names) for found in sides if found}
    directions = [
        x for x in directions if x.removesuffix(", inside clusters") not in {*directions} - {x}
    ]
    label = "\nor ".join(directions[:3]) + "\nor others" * (len(directions) > 3)
    ax.set_xlabel((label or "Effect") + (remark and f"\n({remark})"), **PLAIN)
    if len(sides) == 1 and (found := sides.pop()):
        below: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            **PLAIN,
        }
        below |= {"xytext": (0, -21), "va": "top", "color": GREY, "size": 9}
        ax.annotate(f"← {found.left} {found.adjective}", (0, 0), ha="left", **below)
        ax.annotate(f"{found.right} {found.adjective} →", (1, 0), ha="right", **below)
        ax.xaxis.labelpad = 18


def _match(direction: str) -> re.Match[str] | None:
    """Find the two labels, unless one holds the separator or the effect is not of one pair."""
    match = next(filter(None, (re.search(pattern, direction) for pattern in _DIRECTIONS)), None)
    if match is None or re.search(" [<−] ", f"{match['left']}|{match['right']}"):
        return None
    return None if "a random cell" in direction or "minus by row" in direction else match


def _sides(match: re.Match[str] | None) -> _Sides | None:
    return match and _Sides(match["left"], match["right"], _DIRECTIONS[match.re.pattern])


def _renamed(match: Any, names: dict[str, str]) -> str:
    text: str = match.string
    for side in sorted(names, key=match.start, reverse=True):
        text = text[: match.start(side)] + names[side] + text[match.end(side) :]
    return text


def _is_rest(label: Any) -> bool:
    return isinstance(label, str) and label == "rest"


def _estimator_names(base: type) -> set[str]:
    return {base.__name__}.union(*map(_estimator_names, base.__subclasses__()))
