"""Read the outcome, the predictor of a trend, and the indicator of events.

Each becomes an array that NumPy sorts in the order that the user means: numbers and times stay as
they are, and an ordered categorical becomes its codes.
"""

import datetime
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column, factorize
from clusterwmw._data.label_codes import list_labels, read_labels
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._typing import Array, Mask

# Ordinal values have an order but no mean: ordered categories, and dates and times.
Kind = Literal["number", "duration", "ordinal"]

EXACT_INTEGERS = 2**53  # a float holds every whole number up to here
TIME_POINTS = (datetime.date, datetime.time, np.datetime64, pd.Period)
DURATIONS = (datetime.timedelta, np.timedelta64)

_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
_DAYS = re.compile(r"-?[0-9]+ days?( [+0-9:.]+)?")  # as pandas writes a duration

_EVENT_WORDS = {"yes": True, "true": True, "no": False, "false": False}
_CENSORING_NAMES = frozenset(["censored", "iscensored", "wascensored", "censor", "cnsr"])


@dataclass(frozen=True)
class Values:
    """A column that can be sorted, and its missing entries. `data` is arbitrary at those."""

    data: Array
    missing: Mask
    kind: Kind
    categories: pd.Index | None = None  # of an ordered categorical, whose codes `data` then holds
    zone: datetime.tzinfo | None = None  # the time zone of times, which `data` then holds in UTC

    def take(self, rows: Mask) -> "Values":
        """Keep some rows."""
        return replace(self, data=self.data[rows], missing=self.missing[rows])


def read_values(column: Column, argument: str) -> Values:
    """Interpret a column as outcomes, refusing whatever has no order of its own."""
    data, masked = column.data, column.masked
    if isinstance(data, pd.Categorical):
        return _from_categorical(data, argument)
    if isinstance(data.dtype, pd.DatetimeTZDtype):
        in_utc = np.asarray(data.tz_convert(None))
        return Values(in_utc, np.isnat(in_utc), "ordinal", zone=data.dtype.tz)
    if not isinstance(data, np.ndarray):
        masked = np.asarray(data.isna())
        data = _to_numpy(data)

    if data.dtype.kind in "biu":
        values = Values(data, np.zeros(len(data), dtype=bool), "number")
    elif data.dtype.kind == "f":
        values = Values(data, np.isnan(data), "number")
    elif data.dtype.kind == "m":
        values = Values(data, np.isnat(data), "duration")
    elif data.dtype.kind == "M":
        values = Values(data, np.isnat(data), "ordinal")
    else:
        objects = data.astype(object)
        if masked is not None:
            objects[masked] = None
        values = _from_objects(objects, argument)
    if masked is None:
        return values
    return replace(values, missing=values.missing | masked)


def _from_categorical(data: pd.Categorical, argument: str) -> Values:
    if not data.ordered:
        raise ValueError(
            f"`{argument}` is an unordered categorical (categories {list(data.categories[:3])!r}), "
            "which cannot be ranked. Give the order with pd.Categorical(..., categories=[lowest, "
            "..., highest], ordered=True), or convert it to numbers."
        )
    return Values(data.codes, data.codes < 0, "ordinal", data.categories)


def _to_numpy(data: Any) -> Array:
    """Convert a pandas array: nullable numbers with 0 where they are missing, or else objects."""
    dtype = getattr(data.dtype, "numpy_dtype", np.dtype(object))
    if dtype.kind in "biuf":
        return np.asarray(data.to_numpy(dtype=dtype, na_value=dtype.type(0)))
    return np.asarray(data, dtype=object)


def _from_objects(objects: Array, argument: str) -> Values:
    """Read Python objects or text, converting each distinct entry once."""
    try:
        codes, uniques = factorize(objects)  # the code -1 marks a missing value
    except TypeError as error:
        raise ValueError(f"`{argument}` must hold one number in each row ({error}).") from error
    # np.timedelta64 counts as an integer, so durations come before numbers.
    if len(uniques) and all(isinstance(entry, DURATIONS) for entry in uniques):
        return Values(pd.to_timedelta(uniques).to_numpy()[codes], codes < 0, "duration")
    if len(uniques) and all(isinstance(entry, TIME_POINTS) for entry in uniques):
        _require_comparable(uniques, argument)
        return Values(uniques[codes], codes < 0, "ordinal")

    converted = [_as_number(entry, argument) for entry in uniques]
    converted.append(None)  # for the code -1
    missing = np.array([number is None for number in converted])
    numbers = np.array([0 if number is None else number for number in converted], dtype=object)
    if all(map(_is_exact_as_float, numbers)):
        numbers = numbers.astype(np.float64)
    return Values(numbers[codes], missing[codes], "number")


def _require_comparable(times: Array, argument: str) -> None:
    try:
        sorted(times)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`{argument}` mixes dates or times that have no common order ({error}). "
            "Convert them with pd.to_datetime(..., utc=True)."
        ) from error


def _as_number(entry: Any, argument: str) -> Any:
    """Return the entry as a Python number, which compares exactly, or None if it is blank."""
    if isinstance(entry, bytes):
        entry = entry.decode("ascii", errors="replace")
    if isinstance(entry, str):
        text = entry.strip()
        if not text:
            return None
        if _INTEGER.fullmatch(text):
            return int(text)
        if _DECIMAL.fullmatch(text):
            return float(text)
        if _DAYS.fullmatch(text):
            raise ValueError(
                f"`{argument}` holds durations as text, such as {str(entry)!r}. Convert it with "
                "pd.to_timedelta."
            )
        raise ValueError(
            f"`{argument}` holds text that is not a plain number, such as {str(entry)!r}. Convert "
            "it to numbers (pd.read_csv has decimal=, thousands= and na_values=), or give its "
            "order with pd.Categorical(..., categories=[lowest, ..., highest], ordered=True)."
        )
    if isinstance(entry, Real | Decimal | np.bool_) and not isinstance(entry, np.timedelta64):
        return entry.item() if isinstance(entry, np.generic) else entry
    raise ValueError(
        f"`{argument}` holds {entry!r} ({type(entry).__name__}), which cannot be ranked here. "
        "Convert the column to real numbers, or to dates or durations throughout."
    )


def _is_exact_as_float(number: Any) -> bool:
    return type(number) is float or (type(number) is int and abs(number) <= EXACT_INTEGERS)


def is_number(text: str | bytes) -> bool:
    """Whether text is a plain number."""
    if isinstance(text, bytes):
        text = text.decode("ascii", errors="replace")
    return bool(_DECIMAL.fullmatch(text.strip()))


class Predictor(NamedTuple):
    """The predictor of a trend, such as a dose, and the name of its column."""

    values: Values
    name: object = None

    def take(self, rows: Mask) -> "Predictor":
        """Keep some rows."""
        return Predictor(self.values.take(rows), self.name)


def read_predictor(column: Column) -> Predictor:
    """Read a predictor as an outcome is read. If it has no order, point to other methods."""
    try:
        return Predictor(read_values(column, "predictor"), column.name)
    except ValueError as error:
        raise NotApplicableError(
            f"{error} A trend needs an order. To compare groups that have none, use "
            "PairwiseEffects, or RelativeEffect for two."
        ) from None


def read_events(column: Column, argument: str) -> Values:
    """Return True for an event and False for a censored time. No other coding is guessed at."""
    labels = read_labels([column], argument)
    found = labels.tolist()
    is_event = list(map(_means_event, found))
    if None in is_event:
        raise _unknown_coding(found, argument)
    letters_of_name = "".join(filter(str.isalpha, str(column.name).casefold()))
    if letters_of_name in _CENSORING_NAMES:
        warn(
            f"`{argument}` is a column called {column.name!r}, but it must be true where the event "
            "happened, and false for a censored time. If it says the opposite, negate it. If it is "
            "right as it is, or you have negated it already, rename it to avoid this warning."
        )
    is_event.append(False)  # for the code -1, which marks a missing value
    return Values(np.array(is_event).take(labels.codes), labels.codes < 0, "number")


def _means_event(label: Any) -> bool | None:
    """Whether a label says that the event happened; None if it says neither yes nor no."""
    if isinstance(label, str) and (word := label.strip().casefold()) in _EVENT_WORDS:
        return _EVENT_WORDS[word]
    return {0: False, 1: True}.get(_numeric_code(label))


def _numeric_code(label: Any) -> Any:
    """Return the number that a label is or spells, or else None."""
    if isinstance(label, str):
        return float(label) if is_number(label) else None
    return label if isinstance(label, Real) else None


def _unknown_coding(found: list[Any], argument: str) -> ValueError:
    if set(map(_numeric_code, found)) <= {1, 2}:
        advice = (
            "That looks like R's coding, in which 1 is censored and 2 is an event. If "
            f"so, pass {argument}=status == 2."
        )
    else:
        advice = (
            "Compare the column with the label of the event, as in status == 'dead', or "
            "status == 2 for R's coding by 1 and 2. Several kinds of event (competing risks) are "
            "not supported."
        )
    return ValueError(
        f"`{argument}` must say yes or no in each row: True or 1 for an event, and False or 0 for "
        f"a censored time; but it holds {list_labels(found, 5)}. {advice}"
    )
