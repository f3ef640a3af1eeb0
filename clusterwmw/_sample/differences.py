"""Paired differences as a sample: their absolute values, grouped by sign."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._input.columns import read_column
from clusterwmw._input.labels import Labels
from clusterwmw._input.parameters import FINITE, Rule
from clusterwmw._input.values import DURATIONS, Kind, read_values
from clusterwmw._sample.layout import read_only
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._sample.subtraction import compare, subtract
from clusterwmw._sample.suspicion import warn_of_second_sample
from clusterwmw._typing import Array, Data, NanPolicy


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
