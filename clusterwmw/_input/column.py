"""One column of an argument, whatever container it came in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._typing import Array, Integers, Mask


@dataclass(frozen=True)
class Column:
    """A column that is not yet interpreted."""

    data: Any  # a one-dimensional NumPy or pandas array
    masked: Mask | None = None  # entries that the container, not the data, marks as missing
    index: pd.Index | None = None
    name: Any = None
    stored_order: list[Any] | None = None  # of categories that were sorted on reading

    def take(self, rows: Integers) -> "Column":
        """Keep the rows at these positions."""
        masked, index = (None if x is None else x[rows] for x in (self.masked, self.index))
        return replace(self, data=self.data[rows], masked=masked, index=index)


def objects(data: Sequence[Any]) -> Array:
    """Make an array of Python objects, in which a tuple is one entry."""
    return np.fromiter(data, dtype=object, count=len(data))


def factorize(data: Any) -> tuple[Integers, Any]:
    """Return codes and distinct entries, as `pandas.factorize` does, with text kept exact."""
    if getattr(data.dtype, "storage", None) == "python":
        data = np.asarray(data, dtype=object)
    if not (isinstance(data, np.ndarray) and data.dtype == object):
        codes, uniques = pd.factorize(data)
        return codes, uniques
    # Given nothing but text, pandas 2 compares it only up to the first NUL character.
    codes, uniques = pd.factorize(np.append(data, [None]))
    return codes[:-1], uniques
