"""Turn values into floats in their own units, for the methods that need more than their order.

A shift needs differences, and a ratio also needs a true zero. Dates and durations are measured in
seconds.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.subtraction import subtract
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats

_LARGEST = 1e100  # of a value, since its cube must not overflow
_MOST_SECONDS = 9e9  # that pandas can count in nanoseconds


class Measured(NamedTuple):
    """Values as floats. They may count from any origin, which may differ between strata."""

    numbers: Floats  # (value)
    time_unit: str  # "seconds" for dates and durations, and otherwise empty


def measured_outcome(ranking: Ranking) -> Measured:
    """Measure a ranking's distinct values for a shift, or raise `NotApplicableError`."""
    dates_or_objects = ranking.table.values.dtype.kind in "MO"
    try:
        if ranking.kind == "ordinal" and not dates_or_objects:
            raise TypeError("ordered categories have no units")
        values = _from_lowest(ranking)
    except TypeError as error:
        problem = f"A shift needs numbers, durations or dates ({error}). Use RelativeEffect."
        raise NotApplicableError(problem).of_values() from error
    return measured(values)


def measured(values: Array) -> Measured:
    """Measure numbers or durations from their own zero."""
    time_unit = "seconds" if values.dtype.kind == "m" else ""
    return Measured(_finite_numbers(values), time_unit)


def amounts(ranking: Ranking) -> Floats:
    """Measure a ranking's distinct values from a true zero, as a ratio needs: (value)."""
    if ranking.kind == "ordinal":
        raise NotApplicableError(
            "A ratio needs numbers or durations: dates and categories have no zero."
        ).of_values()
    return _finite_numbers(ranking.table.values)


def measured_covariate(ranking: Ranking) -> Floats:
    """Measure an ordered covariate's distinct values (value). Categories count by position."""
    try:
        return _finite_numbers(_from_lowest(ranking))
    except (TypeError, NotApplicableError) as error:
        raise NotApplicableError(
            "A mean is adjusted for the means of `covariates`, so each must hold categories, dates "
            f"or finite numbers below {_LARGEST}."
        ) from error


def _from_lowest(ranking: Ranking) -> Array:
    """Subtract the lowest value of each sample and stratum, unless the values are floats.

    Large integers and dates then lose no digits when they become floats.
    """
    values = ranking.table.values
    if values.dtype.kind == "f":
        return values
    lowest = values[ranking.table.starts[:-1]]
    return subtract(values, ranking.at_values(lowest))


def _finite_numbers(values: Array) -> Floats:
    """Convert numbers or durations to floats, and refuse any too large for a third moment."""
    numbers = as_numbers(values)
    if abs(numbers).max() > _LARGEST:
        problem = f"A shift needs finite values, below {_LARGEST}. RelativeEffect can rank any."
        raise NotApplicableError(problem).of_values()
    return numbers


def as_numbers(values: Array) -> Floats:
    """Convert numbers to floats, and durations to seconds. One that overflows becomes infinite."""
    if values.dtype == np.float64:
        return values
    if values.dtype.kind == "m":
        time_unit, _ = np.datetime_data(values.dtype)
        if time_unit in ("Y", "M"):  # a cast gives years and months their average length
            values = values.astype("m8[s]")
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype == object:  # Python's integers would raise an error on overflow
        too_large = abs(values) > sys.float_info.max
        values = np.where(too_large, np.where(values > 0, np.inf, -np.inf), values)
    with np.errstate(over="ignore"):
        return values.astype(np.float64)


def as_duration(seconds: float) -> Any:
    """Convert seconds to a `Timedelta`. An unbounded end of an interval becomes the longest one."""
    if math.isinf(seconds):
        return pd.Timedelta.max if seconds > 0 else pd.Timedelta.min
    if abs(seconds) > _MOST_SECONDS:
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return pd.to_timedelta(seconds, unit="s")
