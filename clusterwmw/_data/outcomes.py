"""Read outcomes, event indicators and ordered predictors as arrays that sort in their own order."""

import datetime
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column, factorize
from clusterwmw._data.label_codes import read_labels
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._typing import Array, Mask

EXACT_INTEGERS = 2**53  # a float holds every whole number up to here

_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
_DAYS = re.compile(r"-?[0-9]+ days?( [+0-9:.]+)?")  # as pandas writes a duration
MOMENTS = (datetime.date, datetime.time, np.datetime64, pd.Period)
DURATIONS = (datetime.timedelta, np.timedelta64)

Kind = Literal["number", "duration", "ordinal"]

_WORDS = {"yes": True, "true": True, "no": False, "false": False}
_REVERSED_NAMES = frozenset(["censored", "iscensored", "wascensored", "censor", "cnsr"])


@dataclass(frozen=True)
class Values:
    """Sortable outcomes. The entries under `missing` are arbitrary."""

    data: Array
    missing: Mask
    kind: Kind
    categories: pd.Index | None = None  # those that `data` holds the codes of
    zone: datetime.tzinfo | None = None  # of times that `data` holds in UTC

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
    elif data.dtype.kind in "mM":
        values = Values(data, np.isnat(data), "duration" if data.dtype.kind == "m" else "ordinal")
    else:
        objects = data.astype(object)
        if masked is not None:
            objects[masked] = None
        values = _from_objects(objects, argument)
    return values if masked is None else Values(values.data, values.missing | masked, values.kind)


def is_number(text: str | bytes) -> bool:
    """Whether text is a plain number."""
    text = text.decode("ascii", errors="replace") if isinstance(text, bytes) else text
    return bool(_DECIMAL.fullmatch(text.strip()))


def _to_numpy(data: Any) -> Array:
    dtype = getattr(data.dtype, "numpy_dtype", np.dtype(object))
    if dtype.kind in "biuf":
        return np.asarray(data.to_numpy(dtype=dtype, na_value=dtype.type(0)))
    return np.asarray(data, dtype=object)


def _from_categorical(data: pd.Categorical, argument: str) -> Values:
    if not data.ordered:
        raise ValueError(
            f"`{argument}` is an unordered categorical (categories {list(data.categories[:3])!r}), "
            "which cannot be ranked. Give the order with pd.Categorical(..., categories=[lowest, "
            "..., highest], ordered=True), or convert it to numbers."
        )
    return Values(data.codes, data.codes < 0, "ordinal", data.categories)


def _from_objects(objects: Array, argument: str) -> Values:
    try:
        codes, uniques = factorize(objects)
    except TypeError as error:
        raise ValueError(f"`{argument}` must hold one number in each row ({error}).") from error
    # np.timedelta64 counts as an integer, so durations come before numbers.
    if len(uniques) and all(isinstance(entry, DURATIONS) for entry in uniques):
        return Values(pd.to_timedelta(uniques).to_numpy()[codes], codes < 0, "duration")
    if len(uniques) and all(isinstance(entry, MOMENTS) for entry in uniques):
        _check_comparable(uniques, argument)
        return Values(uniques[codes], codes < 0, "ordinal")
    # The last entry serves the code -1, which marks a missing value.
    numbers = [_as_number(entry, argument) for entry in uniques] + [None]
    missing = np.array([number is None for number in numbers])
    exact = np.array([0 if number is None else number for number in numbers], dtype=object)
    if all(type(x) is float or (type(x) is int and abs(x) <= EXACT_INTEGERS) for x in exact):
        exact = exact.astype(np.float64)
    return Values(exact[codes], missing[codes], "number")


def _check_comparable(moments: Array, argument: str) -> None:
    try:
        sorted(moments)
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


def read_events(column: Column, argument: str) -> Values:
    """Return True for an event and False for a censored time. No other coding is guessed at."""
    labels = read_labels([column], argument)
    found = labels.tolist()
    answers = list(map(_answer, found))
    if None in answers:
        raise ValueError(_refusal(found, argument))
    if "".join(filter(str.isalpha, str(column.name).casefold())) in _REVERSED_NAMES:
        warn(
            f"`{argument}` is a column called {column.name!r}, but it must be true where the event "
            "happened, and false for a censored time. If it says the opposite, negate it. If it is "
            "right as it is, or you have negated it already, rename it to avoid this warning."
        )
    # The last entry serves the code -1, which marks a missing value.
    return Values(np.array([*answers, False]).take(labels.codes), labels.codes < 0, "number")


def _answer(label: Any) -> bool | None:
    if isinstance(label, str) and label.strip().casefold() in _WORDS:
        return _WORDS[label.strip().casefold()]
    return {0: False, 1: True}.get(_event_code(label))


def _event_code(label: Any) -> Any:
    if isinstance(label, str):
        return float(label) if is_number(label) else None
    return label if isinstance(label, Real) else None


def _refusal(found: list[Any], argument: str) -> str:
    shown = ", ".join([*map(repr, found[:5]), *["..."] * (len(found) > 5)])
    message = (
        f"`{argument}` must say yes or no in each row: True or 1 for an event, and False or 0 for "
        f"a censored time; but it holds {shown}."
    )
    if set(map(_event_code, found)) <= {1, 2}:
        return (
            f"{message} That looks like R's coding, in which 1 is censored and 2 is an event. If "
            f"so, pass {argument}=status == 2."
        )
    return (
        f"{message} Compare the column with the label of the event, as in status == 'dead', or "
        "status == 2 for R's coding by 1 and 2. Several kinds of event (competing risks) are not "
        "supported."
    )


class Predictor(NamedTuple):
    """What the rows are ordered by."""

    values: Values
    name: object = None

    def take(self, rows: Mask) -> "Predictor":
        """Keep some rows."""
        return Predictor(self.values.take(rows), self.name)


def read_predictor(column: Column) -> Predictor:
    """Read it as values are read. Labels are data that another method can serve."""
    try:
        return Predictor(read_values(column, "predictor"), column.name)
    except ValueError as error:
        raise NotApplicableError(
            f"{error} A trend needs an order. To compare groups that have none, use "
            "PairwiseEffects, or RelativeEffect for two."
        ) from None
