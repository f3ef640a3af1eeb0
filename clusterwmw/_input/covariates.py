"""Read covariates, which enter by their ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._input.column import Column
from clusterwmw._input.labels import Labels, read_labels
from clusterwmw._input.values import is_number, read_values
from clusterwmw._typing import Integers, Mask

_MOST_CATEGORIES = 500


@dataclass(frozen=True)
class Covariates:
    """A line of ascending codes for each covariate or indicator, with -1 where it is missing."""

    codes: Integers
    names: tuple[str, ...]
    sources: tuple[str, ...]  # the user's column behind each name

    def missing(self) -> Mask:
        """Mark the rows that lack any covariate."""
        return np.asarray(self.codes.min(axis=0) < 0)

    def take(self, rows: Mask) -> "Covariates":
        """Keep some rows."""
        return replace(self, codes=self.codes[:, rows])


def read_covariates(columns: Sequence[Column]) -> Covariates:
    """Encode ordered covariates by their order, and the others as indicators."""
    if not columns:
        raise ValueError("`covariates` has no columns.")
    lines: list[Any] = []
    names, sources = [], []
    for position, column in enumerate(columns):
        name = str(position if column.name is None else column.name)
        argument = f"covariates[{name!r}]"
        labels = _unordered(column, argument)
        if labels is None:
            values = read_values(column, argument)
            codes = np.full(len(values.data), -1)
            codes[~values.missing] = np.unique(values.data[~values.missing], return_inverse=True)[1]
            lines.append(codes)
            names.append(name)
            sources.append(name)
            continue
        if len(labels) > _MOST_CATEGORIES:
            raise ValueError(
                f"`{argument}` has {len(labels):,} unordered categories, but at most "
                f"{_MOST_CATEGORIES} can be adjusted for. Pass it as `strata`, or as numbers."
            )
        # The first category is implied by the others.
        for code, label in list(enumerate(labels.tolist()))[1:] or [(0, "one value")]:
            lines.append(np.where(labels.codes < 0, -1, labels.codes == code).astype(np.int8))
            names.append(f"{name}={label}")
            sources.append(name)
    return Covariates(np.array(lines, dtype=np.int32), tuple(names), tuple(sources))


def _unordered(column: Column, argument: str) -> Labels | None:
    """Read an unordered categorical, or text without numbers, as labels."""
    data = column.data
    if isinstance(data, pd.Categorical):
        return None if data.ordered else read_labels([column], argument)
    if data.dtype.kind not in "OSUT":
        return None
    labels = read_labels([column], argument)
    words = [isinstance(label, str | bytes) and not is_number(label) for label in labels.tolist()]
    return labels if words and all(words) else None
