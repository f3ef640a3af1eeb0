"""Read paired measurements, or their differences, as a sample.

`parse_pairs` serves `PairedEffect` and `PairedShift`. As docs/methods.md says ("Paired effects"),
they compare the differences d, as group 2, with −d, as group 1. We call that the *mirrored* sample.
`parse_differences` serves `SignedRankTest`, which ranks |d| and groups the rows by their sign.

The last part of the file reads a shift, such as a null value, which may be a number or a duration.
"""

from dataclasses import replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import warn_of_second_sample
from clusterwmw._data.containers import Column, read_column
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, read_only
from clusterwmw._data.outcomes import DURATIONS, TIME_POINTS, Kind, Values, read_values
from clusterwmw._data.parameters import is_duration
from clusterwmw._data.sample import Sample, complete_rows, kept_values, read_layout
from clusterwmw._data.subtraction import rounding_error, sign_of_difference, subtract
from clusterwmw._typing import Array, Data, Floats, NanPolicy


class Paired(NamedTuple):
    """Complete pairs of measurements. The two samples have two rows for each pair."""

    layout: Layout  # with one row for each pair
    mirrored: Sample  # −d as group 1 and d as group 2, where d is the second less the first
    measurements: Sample  # the first measurements as group 1, and the second as group 2
    pair: tuple[Array, Array]  # the first measurements and the second, each in its own type


def parse_pairs(
    first: Data, second: Data, clusters: Data, signs: bool, nan_policy: NanPolicy, **columns: Data
) -> Paired:
    """Validate the arguments of a paired fit. With `signs`, d is only the sign of a difference.

    `first` may be a constant. The `columns` are further arguments of `read_layout`.
    """
    second_column = read_column(second, "second")
    if _is_constant(first):
        first_column = _constant_column(first, len(second_column.data))
    else:
        first_column = read_column(first, "first")
    outcomes = {"first": [first_column], "second": [second_column]}
    layout = read_layout(outcomes, None, clusters, groups_name=None, **columns)
    before = read_values(first_column, "first")
    after = read_values(second_column, "second")
    if is_zero(first) and after.kind == "duration":
        before = Values(np.zeros_like(after.data), before.missing, "duration")
    missing = {"first": before.missing, "second": after.missing}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name=None)
    _require_one_scale(before, after)

    pair = kept_values(before, rows), kept_values(after, rows)
    differences = _differences(*pair, before, signs)
    names = _group_names(first_column, second_column, _is_constant(first))
    doubled = _doubled(layout, names)
    mirrored_layout = doubled
    if signs:  # pairs of one sign are alike, so they can share a stratum in their cluster
        codes, signs_found = pd.factorize(np.tile(differences, 2), sort=True)
        mirrored_layout = replace(doubled, strata=Labels(codes, signs_found), scope="cluster")
    mirrored = Sample(np.concatenate((-differences, differences)), mirrored_layout)
    both = Sample(np.concatenate(pair), doubled, before.kind, before.categories, zone=before.zone)
    return Paired(layout, mirrored, both, pair)


def is_zero(first: Data) -> bool:
    """Whether the first measurements are the constant 0, which leaves one sample."""
    return _is_constant(first) and not isinstance(first, TIME_POINTS) and not first


def _is_constant(first: Data) -> bool:
    return isinstance(first, (Number, *DURATIONS, *TIME_POINTS))


def _constant_column(constant: Any, n_rows: int) -> Column:
    """Repeat a constant, as a column that is named after it."""
    single = read_column([constant], "first")
    return Column(single.data.repeat(n_rows), name=constant)


def _require_one_scale(before: Values, after: Values) -> None:
    first_scale, second_scale = _scale_in_words(before), _scale_in_words(after)
    if first_scale != second_scale:
        raise ValueError(
            f"`first` and `second` must be on one scale, but hold {first_scale} and "
            f"{second_scale}. Convert them to the same type."
        )


def _scale_in_words(values: Values) -> str:
    if values.categories is not None:
        return f"the categories {values.categories.tolist()}"
    if values.kind != "ordinal":
        return f"{values.kind}s"
    if values.data.dtype == object:
        return "date objects"
    return "dates" if values.zone is None else "dates in a zone"


def _differences(first: Array, second: Array, scale: Values, signs: bool) -> Array:
    """Return `second` − `first`, or its sign. Both have the kind and the categories of `scale`."""
    try:
        if scale.kind == "ordinal" and signs:
            return sign_of_difference(second, first)
        if scale.categories is not None:
            raise TypeError("categories have no differences")
        differences = subtract(second, first)
    except TypeError as error:
        raise ValueError(
            f"`second` and `first` cannot be subtracted ({error}). Give numbers, durations or "
            'dates; PairedEffect(kind="sign") also takes ordered categories.'
        ) from error
    return _signs(differences) if signs else differences


def _signs(differences: Array) -> Array:
    return sign_of_difference(differences, np.zeros((), dtype=differences.dtype))


def _group_names(first: Column, second: Column, first_is_constant: bool) -> list[str]:
    """Name the two measurements after their columns, if that tells them apart."""
    names = [str(column.name) for column in (first, second) if column.name is not None]
    if first_is_constant and len(names) == 1:
        names.append("values")
    return names if len(set(names)) == 2 else ["first", "second"]


def _doubled(layout: Layout, names: list[str]) -> Layout:
    """Repeat all rows, once as group 1 and once as group 2."""
    assert layout.clusters is not None
    n_rows = len(layout.groups.codes)
    return Layout(
        groups=Labels(np.arange(2).repeat(n_rows), np.array(names)),
        clusters=replace(layout.clusters, codes=np.tile(layout.clusters.codes, 2)),
        counts=None if layout.counts is None else np.tile(layout.counts, 2),
        weights=None if layout.weights is None else np.tile(layout.weights, 2),
    )


def difference_errors(paired: Paired, differences: Array) -> Floats:
    """Bound the rounding error of the mirrored sample's distinct values, which ascend.

    A small difference of two large numbers has the error of those. A distinct value takes the
    largest error of its rows.
    """
    errors = np.zeros(len(differences))
    if differences.dtype.kind != "f":
        return errors
    row_values = paired.mirrored.values
    codes = differences.searchsorted(row_values).clip(max=len(differences) - 1)
    pair_errors = rounding_error(paired.pair[0]) + rounding_error(paired.pair[1])
    # The difference of a pair without weight need not be among the distinct values.
    listed = differences[codes] == row_values
    np.maximum.at(errors, codes[listed], np.tile(pair_errors, 2)[listed])
    return errors


# Differences that the user has taken


def parse_differences(
    differences: Data, clusters: Data, counts: Data, null_value: Any, nan_policy: NanPolicy
) -> Sample:
    """Validate the arguments of a signed-rank test.

    The sample's values are the distances from `null_value`. Its groups are the signs -1, 0 and 1,
    even if one of them does not occur.
    """
    column = read_column(differences, "differences")
    layout = read_layout({"differences": [column]}, None, clusters, counts=counts, groups_name=None)
    values = read_values(column, "differences")
    missing = {"differences": values.missing}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name=None)
    kept = kept_values(values, rows)
    assert layout.clusters is not None
    warn_of_second_sample(kept, layout.clusters)
    shifted = _subtract_null_value(kept, values.kind, null_value)
    signs = Labels(1 + _signs(shifted).astype(np.intp), np.array([-1, 0, 1]))
    return Sample(read_only(np.abs(shifted)), replace(layout, groups=signs))


def _subtract_null_value(differences: Array, kind: Kind, null_value: Any) -> Array:
    if kind == "ordinal":
        raise ValueError(
            "`differences` must be numbers or durations: dates and categories have no sign. "
            "Subtract one measurement from the other first."
        )
    if not null_value:
        # The user's own differences stay as they are, but negating a narrow integer could overflow.
        return subtract(differences, 0) if differences.dtype.kind in "biu" else differences
    if (kind == "duration") != is_duration(null_value):
        raise ValueError(
            f"`null_value` must be a {kind}, as the differences are; received {null_value!r}."
        )
    if kind == "duration":
        null_value = pd.Timedelta(null_value).to_timedelta64()
    return subtract(differences, null_value)
