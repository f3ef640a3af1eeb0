"""A number in the values' own units for each level of a ranking, which a shift needs."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.subtraction import subtract
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats

_LARGEST = 1e100  # its cube must be a float


class Measured(NamedTuple):
    """Numbers for a ranking's distinct values, whose differences inside a stratum are right."""

    numbers: Floats
    time_unit: str  # "seconds" for dates and durations, and otherwise empty


def measured_outcome(ranking: Ranking) -> Measured:
    """Measure the values of a ranking, for a shift."""
    try:
        if ranking.kind == "ordinal" and ranking.table.values.dtype.kind not in "MO":
            raise TypeError("ordered categories have no units")
        values = _from_lowest(ranking)
    except TypeError as error:
        problem = f"A shift needs numbers, durations or dates ({error}). Use RelativeEffect."
        raise NotApplicableError(problem).of_values() from error
    return measured(values)


def measured(values: Array) -> Measured:
    """Measure numbers or durations as they stand."""
    return Measured(finite_numbers(values), "seconds" if values.dtype.kind == "m" else "")


def amounts(ranking: Ranking) -> Floats:
    """Return numbers (level) that count from a true zero, as a ratio needs."""
    if ranking.kind == "ordinal":
        raise NotApplicableError(
            "A ratio needs numbers or durations: dates and categories have no zero."
        ).of_values()
    return finite_numbers(ranking.table.values)


def measured_covariate(ranking: Ranking) -> Floats:
    """Return numbers (level) for an ordered covariate. Categories count by their positions."""
    problem = (
        "A mean is adjusted for the means of `covariates`, so each must hold categories, dates or "
        f"finite numbers below {_LARGEST}."
    )
    try:
        return finite_numbers(_from_lowest(ranking))
    except (TypeError, NotApplicableError) as error:
        raise NotApplicableError(problem) from error


def finite_numbers(values: Array) -> Floats:
    """Convert numbers or durations, and refuse those that have no moments."""
    numbers = as_numbers(values)
    if abs(numbers).max() > _LARGEST:
        problem = f"A shift needs finite values, below {_LARGEST}. RelativeEffect can rank any."
        raise NotApplicableError(problem).of_values()
    return numbers


def _from_lowest(ranking: Ranking) -> Array:
    """Measure from a segment's lowest value, which keeps large integers and dates exact."""
    values = ranking.table.values
    if values.dtype.kind == "f":
        return values
    return subtract(values, ranking.at_values(values[ranking.table.starts[:-1]]))


def as_numbers(values: Array) -> Floats:
    """Convert numbers to floats, and durations to seconds."""
    if values.dtype == np.float64:
        return values
    if values.dtype.kind == "m":
        calendar = np.datetime_data(values.dtype)[0] in ("Y", "M")  # of average length
        return np.asarray((values.astype("m8[s]") if calendar else values) / np.timedelta64(1, "s"))
    if values.dtype == object:
        values = np.where(
            abs(values) > sys.float_info.max, np.where(values > 0, np.inf, -np.inf), values
        )
    with np.errstate(over="ignore"):
        return values.astype(np.float64)


def as_duration(seconds: float) -> Any:
    """Convert seconds. An unbounded end of an interval becomes the longest duration."""
    if math.isinf(seconds):
        return pd.Timedelta.max if seconds > 0 else pd.Timedelta.min
    if abs(seconds) > 9e9:  # more nanoseconds than pandas can count
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return pd.to_timedelta(seconds, unit="s")
