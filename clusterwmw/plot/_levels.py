"""The levels of a table that was made with `by`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._typing import Integers
from clusterwmw.plot._names import spell_level
from clusterwmw.plot._order import in_reading_order
from clusterwmw.plot._tables import outer_levels


class Levels(NamedTuple):
    """Each row's position among the levels, their names, and the name of their column."""

    codes: Integers
    names: list[str]
    title: str


def read_levels(table: pd.DataFrame) -> Levels:
    """Find the levels, in reading order. A table without any has one, with no name."""
    outer, codes = outer_levels(table), np.zeros(len(table), dtype=np.intp)
    firsts = np.zeros(1, dtype=np.intp)
    for level in outer:
        own, labels = in_reading_order(level)
        _, firsts, codes = np.unique(
            codes * len(labels) + own, return_index=True, return_inverse=True
        )
    parts = [spell_level(level.iloc[firsts]) for level in outer]
    names = [", ".join(row) for row in zip(*parts, strict=True)] or [""]
    return Levels(codes, names, ", ".join(str(level.name) for level in outer))
