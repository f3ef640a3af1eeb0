"""Warn once for a whole table, however many of its rows or levels give cause."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._errors import warn
from clusterwmw._typing import Array

_OPENING_WORDS = 4


def warn_of_rows(cautions: Sequence[str] | Array, index: pd.Index, noun: str = "rows") -> None:
    """Count the rows that have a caution, and quote the first."""
    if len(flagged := np.flatnonzero(np.asarray(cautions, dtype=object) != "")):
        warn(
            f"{len(flagged)} of {len(index)} {noun} need care: see `note`. "
            f"The first is {index[flagged[:1]].tolist()[0]!r}: {cautions[flagged[0]]}"
        )


@contextmanager
def silence() -> Iterator[None]:
    """Drop the warnings of a check on data that will be read again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


class LevelWarnings:
    """The warnings of the levels of `by`, by their kind."""

    def __init__(self) -> None:
        self._kinds: dict[Any, tuple[warnings.WarningMessage, dict[Any, None]]] = {}

    @contextmanager
    def of(self, level: Any) -> Iterator[None]:
        """Hold back a level's warnings. If it raises, it has no result that they could concern."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
        for warning in caught:
            self._kinds.setdefault(_kind(warning), (warning, {}))[1][level] = None

    def issue(self, n_levels: int) -> None:
        """Issue the first warning of each kind, and say where it arose."""
        for first, levels in self._kinds.values():
            if first.category is not UserWarning:  # it comes from the user's own method
                warnings.warn_explicit(first.message, first.category, first.filename, first.lineno)
                continue
            others = len(levels) - 1
            more = f", and likewise in {others} more of the {n_levels}" * (others > 0)
            warn(f"{first.message} (This is in level {next(iter(levels))!r} of `by`{more}.)")


def _kind(warning: warnings.WarningMessage) -> tuple[Any, ...]:
    """Tell warnings apart by their opening words, since labels and numbers differ by level."""
    words = re.findall(r"[^\W\d]+", re.sub(r"'[^']*'", "", str(warning.message)))
    return warning.category, *words[:_OPENING_WORDS]
