"""Read which times ended in the event, and which were censored."""

from numbers import Real
from typing import Any

import numpy as np

from clusterwmw._errors import warn
from clusterwmw._input.column import Column
from clusterwmw._input.labels import read_labels
from clusterwmw._input.values import Values, is_number

_WORDS = {"yes": True, "true": True, "no": False, "false": False}
_REVERSED_NAMES = frozenset(["censored", "iscensored", "wascensored", "censor", "cnsr"])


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
    return {0: False, 1: True}.get(_as_number(label))


def _as_number(label: Any) -> Any:
    if isinstance(label, str):
        return float(label) if is_number(label) else None
    return label if isinstance(label, Real) else None


def _refusal(found: list[Any], argument: str) -> str:
    shown = ", ".join([*map(repr, found[:5]), *["..."] * (len(found) > 5)])
    message = (
        f"`{argument}` must say yes or no in each row: True or 1 for an event, and False or 0 for "
        f"a censored time; but it holds {shown}."
    )
    if set(map(_as_number, found)) <= {1, 2}:
        return (
            f"{message} That looks like R's coding, in which 1 is censored and 2 is an event. If "
            f"so, pass {argument}=status == 2."
        )
    return (
        f"{message} Compare the column with the label of the event, as in status == 'dead', or "
        "status == 2 for R's coding by 1 and 2. Several kinds of event (competing risks) are not "
        "supported."
    )
