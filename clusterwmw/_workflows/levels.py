"""Split the rows by the levels of `by`, and run one analysis inside each."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_groups
from clusterwmw._data.containers import Column, check_alignment, read_table
from clusterwmw._data.label_codes import Labels, describe_lookalikes, float_labels, read_labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.wide_tables import read_frame
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._typing import Data, Integers, NanPolicy
from clusterwmw._workflows.cautions import LevelWarnings, silence

T = TypeVar("T")

_FEW_LEVELS = 50  # up to here, fractions may be doses or times


@dataclass(frozen=True)
class Levels:
    """The level of each row. A row whose label is missing is in none."""

    labels: Labels

    def __len__(self) -> int:
        return len(self.labels)

    def labelled(self) -> Integers:
        """Return the rows that are in any level."""
        return np.flatnonzero(self.labels.codes >= 0)

    def run(self, analyse: Callable[[Integers], T]) -> list[T | str]:
        """Analyse each level's rows. One that is refused gives the reason, unless all are."""
        codes, names = self.labels.codes, self.labels.tolist()
        ends = np.bincount(codes + 1).cumsum()[:-1]
        _, *members = np.split(np.argsort(codes, kind="stable"), ends)
        results: list[T | str] = []
        gathered = LevelWarnings()
        for name, rows in zip(names, members, strict=True):
            try:
                with gathered.of(name):
                    results.append(analyse(rows))
            except NotApplicableError as error:
                results.append(str(error))
            except ValueError as error:
                if type(error) is not ValueError:
                    raise
                raise ValueError(f"{error} (This is in level {name!r} of `by`.)") from error
        if all(isinstance(result, str) for result in results):
            raise NotApplicableError(
                f"No level of `by` can be analysed. The first of {len(names)} is {names[0]!r}: "
                f"{results[0]}"
            )
        gathered.issue(len(names))
        return results

    def index(self, inner: Sequence[pd.Index], columns: Collection[Any]) -> pd.MultiIndex:
        """Put the levels outside the index that each has, for a table with these columns."""
        outer, titles = self.labels.index(), list(inner[0].names)
        names = [*_titles(list(outer.names), {*titles, *columns}), *titles]
        if not isinstance(outer, pd.MultiIndex):
            outer = pd.MultiIndex([outer], [np.arange(len(outer))])
        # With codes in the order of the rows, pandas selects levels quickly and keeps that order.
        outer = outer.repeat([len(index) for index in inner])
        first, *others = map(index_arrays, inner)
        arrays = [array.append([x[i] for x in others]) for i, array in enumerate(first)]
        within = pd.MultiIndex.from_arrays(arrays)
        levels = [*map(_without_arrow, outer.levels), *within.levels]
        return pd.MultiIndex(levels, [*outer.codes, *within.codes], names=names)


def read_levels(by: Data, arguments: Mapping[str, Data], nan_policy: NanPolicy) -> Levels:
    """Read `by`, and check that it has the rows of the other arguments, which may be None."""
    columns = read_table(by, "by")
    with silence():  # the analysis reads them again
        others = {name: read_frame(x, name) for name, x in arguments.items() if x is not None}
    check_alignment({**others, "by": columns})
    labels = read_labels(columns, "by")
    n_rows, n_missing = len(labels.codes), np.count_nonzero(labels.codes < 0)
    if n_missing and nan_policy != "omit":
        raise ValueError(
            f'Missing entries: {n_missing} in by. Fill them in, or set nan_policy="omit" to leave '
            f"out these {n_missing} of the {n_rows} rows."
        )
    if not len(labels):
        raise NotApplicableError(f"The input is empty: none of the {n_rows} rows has a `by`.")
    _refuse_measurements(labels, columns)
    if lookalikes := describe_lookalikes(labels):
        warn(f"Some labels in `by` {lookalikes}. They are treated as different.")
    return Levels(labels)


@contextmanager
def rereading() -> Iterator[None]:
    """Read a level of data that were read whole without error, so any now is a lack of data."""
    try:
        yield
    except NotApplicableError:
        raise
    except ValueError as error:
        raise NotApplicableError(f"Too little data in this level: {error}") from error


def require_same_sides(whole: Layout, own: Layout, contrast: str | None = None) -> None:
    """Refuse a level that would have another group 1. The index of a `contrast` names its sides."""
    require_groups(own, several=True)
    first, found = whole.groups.tolist()[0], own.groups.tolist()
    directed = contrast == "reference" or (contrast is None and len(found) == 2)
    if directed and found[0] != first:
        raise NotApplicableError(
            f"Group 1 is {first!r} in the whole table, but would be {found[0]!r} in this level, "
            f"which has {own.describe_groups()}."
        )
    if contrast is None:
        warn_of_fewer_groups(whole, own)


def warn_of_fewer_groups(whole: Layout, own: Layout, noun: str = "groups") -> None:
    """Point out a level that answers another question than those that have every group."""
    if len(own.groups) < len(whole.groups):
        warn(
            f"A level lacks some of the {len(whole.groups)} {noun}, so its rows compare only "
            f"those that it has: {own.describe_groups()}."
        )


def index_arrays(index: pd.Index) -> list[pd.Index]:
    """Return an array for each level of an index."""
    # Without its titles, since pandas would take a position for a title that is a number.
    bare = index.set_names([None] * index.nlevels)
    return [bare.get_level_values(level) for level in range(index.nlevels)]


def _without_arrow(labels: pd.Index) -> pd.Index:
    """Give the labels of an Arrow column the type that they have from any other table."""
    return pd.Index(labels.tolist()) if isinstance(labels.dtype, pd.ArrowDtype) else labels


def _titles(names: list[Any], taken: set[Any]) -> list[str]:
    """Name the levels so that pandas can tell them from positions, and from the table's names."""
    titles: list[str] = []
    for number, name in enumerate(names, start=1):
        if name is None:
            name = "by" if len(names) == 1 else f"by{number}"
        while not isinstance(name, str) or name in taken or name in titles:
            name = f"by_{name}"
        titles.append(name)
    return titles


def _refuse_measurements(labels: Labels, columns: Sequence[Column]) -> None:
    """Refuse ids and continuous columns at once, and not after trying thousands of levels."""
    if len(labels) <= _FEW_LEVELS:
        return
    free = (read_labels([x], "by") for x in columns if not isinstance(x.data, pd.Categorical))
    floats = (level for own in free for level in float_labels(own) if len(level) > _FEW_LEVELS)
    fractions = any((level != np.rint(level)).any() for level in floats)
    if fractions or 2 * len(labels) > len(labels.codes):
        raise ValueError(
            f"`by` has {len(labels):,} levels in {len(labels.codes):,} rows, and looks like a "
            "measurement or an id. Bin a measurement, as with pd.qcut(column, 4)."
            + " If these fractions are labels, pass them as a categorical or as text."
            * fractions
        )
