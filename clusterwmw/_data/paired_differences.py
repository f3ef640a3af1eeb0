"""Read paired measurements, or their differences, as a sample."""

from dataclasses import replace
from decimal import Decimal
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import warn_of_second_sample
from clusterwmw._data.containers import Column, read_column
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, read_only
from clusterwmw._data.outcomes import DURATIONS, MOMENTS, Kind, Values, read_values
from clusterwmw._data.parameters import FINITE, Rule
from clusterwmw._data.sample import Sample, complete_rows, read_layout, select
from clusterwmw._data.subtraction import compare, rounding_error, subtract
from clusterwmw._typing import Array, Data, Floats, NanPolicy


class Paired(NamedTuple):
    """Validated pairs."""

    layout: Layout  # with a row for each pair
    mirrored: Sample  # what the effect compares
    measurements: Sample  # the first ones, then the second
    pair: tuple[Array, Array]  # the same, each in its own type


def parse_pairs(
    first: Data, second: Data, clusters: Data, signs: bool, nan_policy: NanPolicy, **columns: Data
) -> Paired:
    """Validate the arguments of a paired fit. With `signs`, only the order inside a pair counts."""
    column, constant = read_column(second, "second"), _is_constant(first)
    given = {"first": _repeated(first, column) if constant else read_column(first, "first")}
    given["second"] = column
    outcomes = {name: [column] for name, column in given.items()}
    layout = read_layout(outcomes, None, clusters, groups_name=None, **columns)
    before, after = (read_values(column, name) for name, column in given.items())
    if is_zero(first) and after.kind == "duration":
        before = Values(np.zeros_like(after.data), before.missing, "duration")
    missing = {"first": before.missing, "second": after.missing}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name=None)
    _require_one_scale(before, after)
    pair = select(before, rows), select(after, rows)
    differences = _differences(*pair, before, signs)
    names = [str(column.name) for column in given.values() if column.name is not None]
    names += ["values"] * (constant and len(names) == 1)
    doubled = _doubled(layout, names if len(set(names)) == 2 else list(given))
    mirrored = doubled
    if signs:  # pairs of one sign are alike, so they can share a stratum in their cluster
        codes, used = pd.factorize(np.tile(differences, 2), sort=True)
        mirrored = replace(doubled, strata=Labels(codes, used), scope="cluster")
    return Paired(
        layout,
        Sample(np.concatenate((-differences, differences)), mirrored),
        Sample(np.concatenate(pair), doubled, before.kind, before.categories, zone=before.zone),
        pair,
    )


def difference_errors(paired: Paired, differences: Array) -> Floats:
    """Bound the rounding of the mirrored sample's distinct values, which ascend.

    A small difference of two large numbers has the error of those.
    """
    errors, rows = np.zeros(len(differences)), paired.mirrored.values
    if differences.dtype.kind == "f":
        levels = differences.searchsorted(rows).clip(max=len(differences) - 1)
        of_pairs = rounding_error(paired.pair[0]) + rounding_error(paired.pair[1])
        held = differences[levels] == rows  # a pair without weight has no level
        np.maximum.at(errors, levels[held], np.tile(of_pairs, 2)[held])
    return errors


def is_zero(first: Data) -> bool:
    """Whether the first measurements are the constant 0, which leaves one sample."""
    return _is_constant(first) and not isinstance(first, MOMENTS) and not first


def _is_constant(first: Data) -> bool:
    return isinstance(first, (Number, *DURATIONS, *MOMENTS))


def _repeated(constant: Any, like: Column) -> Column:
    single = read_column([constant], "first")
    return Column(single.data.repeat(len(like.data)), name=constant)


def _require_one_scale(before: Values, after: Values) -> None:
    def scale(values: Values) -> str:
        if values.categories is not None:
            return f"the categories {values.categories.tolist()}"
        if values.kind != "ordinal":
            return f"{values.kind}s"
        zoned = values.zone is not None
        return "date objects" if values.data.dtype == object else "dates" + " in a zone" * zoned

    if (one := scale(before)) != (other := scale(after)):
        raise ValueError(
            f"`first` and `second` must be on one scale, but hold {one} and {other}. Convert them "
            "to the same type."
        )


def _differences(first: Array, second: Array, values: Values, signs: bool) -> Array:
    try:
        if values.kind == "ordinal" and signs:
            return compare(second, first)
        if values.categories is not None:
            raise TypeError("categories have no differences")
        differences = subtract(second, first)
    except TypeError as error:
        raise ValueError(
            f"`second` and `first` cannot be subtracted ({error}). Give numbers, durations or "
            'dates; PairedEffect(kind="sign") also takes ordered categories.'
        ) from error
    if not signs:
        return differences
    return compare(differences, np.zeros((), dtype=differences.dtype))


def _doubled(layout: Layout, names: list[str]) -> Layout:
    assert layout.clusters is not None
    return Layout(
        Labels(np.arange(2).repeat(len(layout.groups.codes)), np.array(names)),
        replace(layout.clusters, codes=np.tile(layout.clusters.codes, 2)),
        counts=None if layout.counts is None else np.tile(layout.counts, 2),
        weights=None if layout.weights is None else np.tile(layout.weights, 2),
    )


def is_shift(value: Any) -> bool:
    """Whether a value is a finite number or a length of time."""
    if isinstance(value, Decimal):
        return value.is_finite()
    return is_duration(value) or (not isinstance(value, np.timedelta64) and FINITE.accepts(value))


SHIFT = Rule(is_shift, "a finite number or a duration")


def is_duration(value: Any) -> bool:
    """Whether a value is a length of time."""
    return isinstance(value, DURATIONS) and not pd.isna(value)


def in_seconds(duration: Any) -> float:
    """Convert a length of time."""
    return float(pd.Timedelta(duration).to_timedelta64() / np.timedelta64(1, "s"))


def as_float(shift: Any) -> float:
    """Convert a number, or a length of time to its seconds."""
    return in_seconds(shift) if is_duration(shift) else float(shift)


def parse_differences(
    differences: Data, clusters: Data, counts: Data, null_value: Any, nan_policy: NanPolicy
) -> Sample:
    """Validate the arguments of a signed-rank test. The groups are -1, 0 and 1, even if empty."""
    column = read_column(differences, "differences")
    layout = read_layout({"differences": [column]}, None, clusters, counts=counts, groups_name=None)
    values = read_values(column, "differences")
    layout, rows = complete_rows(
        layout, {"differences": values.missing}, nan_policy, groups_name=None
    )
    data = select(values, rows)
    assert layout.clusters is not None
    warn_of_second_sample(data, layout.clusters)
    shifted = _subtract(data, values.kind, null_value)
    zero = np.zeros((), dtype=shifted.dtype)
    signs = Labels(1 + compare(shifted, zero).astype(np.intp), np.array([-1, 0, 1]))
    return Sample(read_only(np.abs(shifted)), replace(layout, groups=signs))


def _subtract(data: Array, kind: Kind, null_value: Any) -> Array:
    if kind == "ordinal":
        raise ValueError(
            "`differences` must be numbers or durations: dates and categories have no sign. "
            "Subtract one measurement from the other first."
        )
    if (kind == "duration") != is_duration(null_value) and null_value:
        raise ValueError(
            f"`null_value` must be a {kind}, as the differences are; received {null_value!r}."
        )
    if null_value:
        return subtract(
            data, pd.Timedelta(null_value).to_timedelta64() if kind == "duration" else null_value
        )
    # The user's own differences stay as they are, but negating a narrow integer could overflow.
    return subtract(data, 0) if data.dtype.kind in "biu" else data
