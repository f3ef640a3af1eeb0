"""Split the rows into the subgroups of `by`, and run one analysis inside each.

Messages call a subgroup a level of `by`.
"""

import re
import warnings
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

_T = TypeVar("_T")

_FEW_SUBGROUPS = 50  # up to here, fractions may be doses or times
_OPENING_WORDS = 4  # that tell one kind of warning from another


@dataclass(frozen=True)
class Subgroups:
    """The subgroup of each row. A row whose label is missing is in none."""

    labels: Labels

    def __len__(self) -> int:
        return len(self.labels)

    def labelled(self) -> Integers:
        """Return the rows that are in any subgroup."""
        return np.flatnonzero(self.labels.codes >= 0)

    def run(self, analyse: Callable[[Integers], _T]) -> list[_T | str]:
        """Analyse each subgroup's rows. One that is refused gives the reason, unless all are."""
        names = self.labels.tolist()
        results: list[_T | str] = []
        held_warnings = _SubgroupWarnings()
        for name, rows in zip(names, self._rows_of_each(), strict=True):
            try:
                with held_warnings.of(name):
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
        held_warnings.issue(len(names))
        return results

    def index(self, inner: Sequence[pd.Index], columns: Collection[Any]) -> pd.MultiIndex:
        """Put the subgroups outside the index that each has, for a table with these columns."""
        outer = self.labels.index()
        inner_names = list(inner[0].names)
        outer_names = _index_names(list(outer.names), taken={*inner_names, *columns})
        if not isinstance(outer, pd.MultiIndex):
            outer = pd.MultiIndex([outer], [np.arange(len(outer))])
        # With codes in the order of the rows, pandas selects subgroups quickly and keeps the order.
        outer = outer.repeat([len(index) for index in inner])

        by_index_level = zip(*map(index_arrays, inner), strict=True)
        within = pd.MultiIndex.from_arrays([first.append(rest) for first, *rest in by_index_level])
        return pd.MultiIndex(
            levels=[*map(_without_arrow, outer.levels), *within.levels],
            codes=[*outer.codes, *within.codes],
            names=[*outer_names, *inner_names],
        )

    def _rows_of_each(self) -> Sequence[Integers]:
        codes = self.labels.codes
        ends = np.bincount(codes + 1).cumsum()[:-1]
        _unlabelled, *rows = np.split(np.argsort(codes, kind="stable"), ends)
        return rows


def read_subgroups(by: Data, arguments: Mapping[str, Data], nan_policy: NanPolicy) -> Subgroups:
    """Read `by`, and check that it has the rows of the other arguments, which may be None."""
    columns = read_table(by, "by")
    with silence():  # the analysis reads them again
        others = {
            name: read_frame(argument, name)
            for name, argument in arguments.items()
            if argument is not None
        }
    check_alignment({**others, "by": columns})
    labels = read_labels(columns, "by")
    n_rows = len(labels.codes)
    n_missing = np.count_nonzero(labels.codes < 0)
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
    return Subgroups(labels)


def _refuse_measurements(labels: Labels, columns: Sequence[Column]) -> None:
    """Refuse ids and continuous columns at once, and not after trying thousands of subgroups."""
    if len(labels) <= _FEW_SUBGROUPS:
        return
    fractions = any(map(_has_many_fractions, columns))
    if not fractions and 2 * len(labels) <= len(labels.codes):
        return
    message = (
        f"`by` has {len(labels):,} levels in {len(labels.codes):,} rows, and looks like a "
        "measurement or an id. Bin a measurement, as with pd.qcut(column, 4)."
    )
    if fractions:
        message += " If these fractions are labels, pass them as a categorical or as text."
    raise ValueError(message)


def _has_many_fractions(column: Column) -> bool:
    if isinstance(column.data, pd.Categorical):
        return False
    return any(
        len(floats) > _FEW_SUBGROUPS and (floats != np.rint(floats)).any()
        for floats in float_labels(read_labels([column], "by"))
    )


# Whether a subgroup answers the question of the whole table


@contextmanager
def rereading() -> Iterator[None]:
    """Read a subgroup of data that were read whole without error, so any now is a lack of data."""
    try:
        yield
    except NotApplicableError:
        raise
    except ValueError as error:
        raise NotApplicableError(f"Too little data in this level: {error}") from error


def require_same_sides(whole: Layout, subgroup: Layout, contrast: str | None = None) -> None:
    """Refuse a subgroup that would have another group 1, where the table would not show that."""
    require_groups(subgroup, several=True)
    expected = whole.groups.tolist()[0]
    found = subgroup.groups.tolist()[0]
    directed = contrast == "reference" or (contrast is None and len(subgroup.groups) == 2)
    if directed and found != expected:
        raise NotApplicableError(
            f"Group 1 is {expected!r} in the whole table, but would be {found!r} in this level, "
            f"which has {subgroup.describe_groups()}."
        )
    if contrast is None:
        warn_of_fewer_groups(whole, subgroup)


def warn_of_fewer_groups(whole: Layout, subgroup: Layout, noun: str = "groups") -> None:
    """Point out a subgroup that answers another question than those that have every group."""
    if len(subgroup.groups) < len(whole.groups):
        warn(
            f"A level lacks some of the {len(whole.groups)} {noun}, so its rows compare only "
            f"those that it has: {subgroup.describe_groups()}."
        )


# The index of the table


def index_arrays(index: pd.Index) -> list[pd.Index]:
    """Return an array for each level of a pandas index."""
    # Without its names, since pandas would take a position for a name that is a number.
    bare = index.set_names([None] * index.nlevels)
    return [bare.get_level_values(level) for level in range(index.nlevels)]


def _without_arrow(labels: pd.Index) -> pd.Index:
    """Give the labels of an Arrow column the type that they have from any other table."""
    return pd.Index(labels.tolist()) if isinstance(labels.dtype, pd.ArrowDtype) else labels


def _index_names(column_names: list[Any], taken: set[Any]) -> list[str]:
    """Name the columns of `by` so that pandas can tell them from positions and from `taken`."""
    names: list[str] = []
    for number, name in enumerate(column_names, start=1):
        if name is None:
            name = "by" if len(column_names) == 1 else f"by{number}"
        while not isinstance(name, str) or name in taken or name in names:
            name = f"by_{name}"
        names.append(name)
    return names


# Warnings


@contextmanager
def silence() -> Iterator[None]:
    """Drop the warnings of a check on data that will be read again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


class _SubgroupWarnings:
    """Gathers the subgroups' warnings, to issue one of each kind."""

    def __init__(self) -> None:
        self._first: dict[Any, warnings.WarningMessage] = {}  # by kind
        self._subgroups: dict[Any, dict[Any, None]] = {}  # by kind, as an ordered set

    @contextmanager
    def of(self, subgroup: Any) -> Iterator[None]:
        """Hold back a subgroup's warnings. If it raises, it has no result for them to concern."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
        for warning in caught:
            kind = _kind_of_warning(warning)
            self._first.setdefault(kind, warning)
            self._subgroups.setdefault(kind, {})[subgroup] = None

    def issue(self, n_subgroups: int) -> None:
        """Issue the first warning of each kind, and say where it arose."""
        for kind, first in self._first.items():
            if first.category is not UserWarning:  # it comes from the user's own method
                warnings.warn_explicit(first.message, first.category, first.filename, first.lineno)
                continue
            subgroup, *others = self._subgroups[kind]
            where = f"level {subgroup!r} of `by`"
            if others:
                where += f", and likewise in {len(others)} more of the {n_subgroups}"
            warn(f"{first.message} (This is in {where}.)")


def _kind_of_warning(warning: warnings.WarningMessage) -> tuple[Any, ...]:
    """Tell warnings apart by their opening words, since labels and numbers differ by subgroup."""
    without_labels = re.sub(r"'[^']*'", "", str(warning.message))
    words = re.findall(r"[^\W\d]+", without_labels)
    return warning.category, *words[:_OPENING_WORDS]
