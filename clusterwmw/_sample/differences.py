"""Paired differences as a sample: their absolute values, grouped by sign."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._input.columns import read_column
from clusterwmw._input.labels import Labels
from clusterwmw._input.values import DURATIONS, EXACT_INTEGERS, Kind, read_values
from clusterwmw._sample.layout import read_only
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._typing import Array, Data, NanPolicy


def is_duration(value: Any) -> bool:
    """Whether a value is a length of time."""
    return isinstance(value, DURATIONS) and not pd.isna(value)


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
    shifted = _subtract(select(values, rows), values.kind, null_value)
    zero = np.zeros((), dtype=shifted.dtype)
    signs = Labels(1 + (shifted > zero).astype(np.intp) - (shifted < zero), np.array([-1, 0, 1]))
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
    if data.dtype.kind in "biu":
        # Negating or shifting in the integers' own type could overflow.
        exact = max(-int(data.min()), int(data.max())) < EXACT_INTEGERS // 2
        data = data.astype(np.float64 if exact else object)
    if not null_value:
        return data
    if kind == "duration":
        return np.asarray(data - pd.Timedelta(null_value).to_timedelta64())
    if data.dtype != object:
        return np.asarray(data - float(null_value))
    shift = Fraction(null_value.item() if isinstance(null_value, np.generic) else null_value)
    return np.array(
        [x if x in (math.inf, -math.inf) else Fraction(x) - shift for x in data], object
    )
