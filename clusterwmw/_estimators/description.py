"""The rows of `describe`, which a fit keeps in place of the user's values.

They would add a tenth to a small fit, so it keeps its sorted table and makes them on demand. A
large fit makes them at once, mostly from sums that it has anyway.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.label_codes import single_group
from clusterwmw._data.layout import Layout, weighted_rows
from clusterwmw._data.sample import Sample
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.description import compared_parts
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.summaries import (
    Summary,
    summarise_groups,
    summarise_signed,
    summarising,
)
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats, Mask

Rows = dict[Any, dict[str, Any]]  # by group and column
Description = Mapping[Any, dict[str, Any]]
Compared = Callable[[Ranking], Mask]  # marks the cells that count: (group, part), or (part)

_COLUMNS = "n_clusters", "n_rows", "mean", "q1", "median", "q3", "nonzero"
_MOST_KEPT = 2**18  # entries of the table, at 24 bytes each; past it, describing adds a few percent
_NO_ROWS = np.empty(0), Layout(single_group(0), None)
_REPEATED, _FEW_VALUES = 0.25, 10  # the share of rows, and values a stratum, that make many ties


class _Deferred(Description):
    """Rows that are made when they are first read, or pickled."""

    def __init__(self, make: Callable[[Ranking], Rows], ranking: Ranking) -> None:
        self._make = make
        self._sorted = ranking.table, ranking.tally, ranking.parts, ranking.labels, ranking.kind

    @cached_property
    def _rows(self) -> Rows:
        return self._make(Ranking(*self._sorted))

    def __getitem__(self, label: Any) -> dict[str, Any]:
        return self._rows[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        return dict, (self._rows,)


def ready_to_describe(ranking: Ranking, unit: Unit) -> Ranking:
    """Return the ranking that a fit should work on, if it is to be described afterwards."""
    return ranking if _is_small(ranking) else summarising(ranking, unit)


def describe_groups(
    ranking: Ranking,
    sample: Sample,
    unit: Unit,
    pairs: Pairs = "between",
    compared: Compared | None = None,
) -> Description:
    """Describe each group's rows in the compared pairs, or else those that `compared` marks."""
    # Neither the user's values nor anything by row may stay with the fit.
    blank = Sample(*_NO_ROWS, sample.kind, sample.categories, zone=sample.zone)
    sizes, clustered = weighted_rows(sample.layout), sample.layout.clusters is not None
    make = partial(_group_rows, blank, sizes, clustered, unit, pairs, compared)
    return _Deferred(make, ranking) if _is_small(ranking) else make(ranking)


def describe_differences(
    ranking: Ranking, label: Any, unit: Unit, centre: float, *, zeros: bool
) -> Description:
    """Describe differences that are ranked by their distance from `centre`, and grouped by sign."""
    make = partial(_difference_rows, label, unit, centre, zeros)
    return _Deferred(make, ranking) if _is_small(ranking) else make(ranking)


def as_table(description: Description) -> pd.DataFrame:
    """Return a line for each group."""
    index = pd.Index(list(description), name="group", tupleize_cols=False)
    return pd.DataFrame(list(description.values()), index)


def how_tied(ranking: Ranking, n_rows: int) -> str:
    """Give the `ties` of a `Setting`, from the number of distinct values alone."""
    n_values, n_strata = len(ranking.table.values), ranking.parts.n_strata
    if n_values > (1 - _REPEATED) * n_rows:
        return "few"
    # The quartiles of all strata together cannot show a value that is common inside each.
    hidden = n_strata > 1 and 2 * n_values <= n_rows
    return "many" if hidden or n_values <= _FEW_VALUES * n_strata else "some"


def as_duration(seconds: float) -> Any:
    """Convert seconds. An unbounded end of an interval becomes the longest duration."""
    if math.isinf(seconds):
        return pd.Timedelta.max if seconds > 0 else pd.Timedelta.min
    if abs(seconds) > 9e9:  # more nanoseconds than pandas can count
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return pd.to_timedelta(seconds, unit="s")


def _is_small(ranking: Ranking) -> bool:
    return len(ranking.table.matrix.data) <= _MOST_KEPT and ranking.sizes.size <= 2 * _MOST_KEPT


def _group_rows(
    sample: Sample,
    sizes: Floats,
    clustered: bool,
    unit: Unit,
    pairs: Pairs,
    compared: Compared | None,
    ranking: Ranking,
) -> Rows:
    cells = None if compared is None else compared(ranking)
    if cells is not None or ranking.parts.strata is not None:
        counted = compared_parts(ranking, unit, pairs) if cells is None else cells
        sizes = ranking.parts.by_cluster(sizes * counted)
    summaries, rows = summarise_groups(ranking, unit, pairs, cells), {}
    for label, of_clusters, summary in zip(ranking.labels, sizes, summaries, strict=True):
        if sample.kind == "ordinal":
            summary = summary._replace(quartiles=sample.as_given(summary.quartiles))
        rows[label] = _row(of_clusters, summary, timed=sample.kind == "duration")
        if not clustered:  # all rows then share one part
            rows[label]["n_clusters"] = rows[label]["n_rows"]
    return rows


def _difference_rows(label: Any, unit: Unit, centre: float, zeros: bool, ranking: Ranking) -> Rows:
    below, at, above = ranking.sizes[:, 0]
    summary = summarise_signed(ranking, unit, centre, zeros=zeros)
    timed = ranking.table.values.dtype.kind == "m"
    return {label: _row(below + zeros * at + above, summary, timed=timed)}


def _row(sizes: Floats, summary: Summary, *, timed: bool) -> dict[str, Any]:
    location = [summary.mean, *summary.quartiles]
    location = list(map(as_duration, location)) if timed else location
    counts = np.count_nonzero(sizes), int(sizes.sum())
    return dict(zip(_COLUMNS, (*counts, *location, summary.nonzero), strict=True))
