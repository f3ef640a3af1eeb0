"""Check that values are times to an event, and put a horizon on their scale."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.paired_differences import as_float, is_duration, is_shift
from clusterwmw._data.parameters import Rule
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError

HORIZON = Rule(
    lambda value: is_shift(value) and as_float(_fixed(value)) > 0,
    "a positive finite number or duration",
).or_none()


def as_times(sample: Sample) -> Sample:
    """Return the sample with values that are floats, integers or durations, and not negative."""
    values = sample.values
    if sample.kind == "ordinal":
        raise ValueError(
            "`values` must be times since the start of follow-up, as numbers or durations, but "
            "holds dates or categories. From dates, subtract each row's start."
        )
    if values.dtype == bool:
        raise ValueError(
            "`values` must be times, but holds True and False. Whether the event happened goes in "
            "`events`."
        )
    if values.dtype == object:
        values = values.astype(np.float64)
    values = _fixed(values)
    if (negative := values < np.zeros((), values.dtype)).any():
        raise ValueError(
            f"Times cannot be negative, but `values` is so in {negative.sum():,} of its rows, the "
            f"least being {values.min()}. They count from the start of each row's follow-up."
        )
    return replace(sample, values=values)


def read_horizon(horizon: Any, sample: Sample) -> Any:
    """Return a horizon that compares exactly with the times."""
    if is_duration(horizon) != (sample.kind == "duration"):
        needed = (
            "duration, such as pd.Timedelta(days=90)" if sample.kind == "duration" else "number"
        )
        raise NotApplicableError(
            f"For these times `horizon` must be a {needed}; received {horizon!r}."
        )
    if is_duration(horizon):
        return pd.Timedelta(_fixed(horizon)).to_timedelta64()
    if sample.values.dtype.kind != "f":
        return int(horizon) if int(horizon) == horizon and horizon < 2**63 else float(horizon)
    # A time of 0.7 that is stored as a narrow float still equals a horizon of 0.7.
    with np.errstate(over="ignore"):
        narrow = sample.values.dtype.type(horizon)
    return narrow if np.isfinite(narrow) else np.float64(horizon)


def _fixed(times: Any) -> Any:
    """Put NumPy's durations in a unit that pandas has. Months and years take their mean length."""
    if not isinstance(times, np.ndarray | np.timedelta64) or times.dtype.kind != "m":
        return times
    unit = np.datetime_data(times.dtype)[0]
    return times.astype(f"m8[{unit if unit in ('ms', 'us', 'ns') else 's'}]")
