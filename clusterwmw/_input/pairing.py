"""Which groups or models a `contrast` compares."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

_T = TypeVar("_T")


def list_pairs(items: Sequence[_T], contrast: str) -> list[tuple[_T, _T]]:
    """Return every pair for "all"; for "reference", the first item with each of the others."""
    if contrast == "all":
        return list(itertools.combinations(items, 2))
    return [(items[0], item) for item in items[1:]]
