"""Read counts, sample weights and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column
from clusterwmw._data.label_codes import Labels, read_labels
from clusterwmw._data.outcomes import EXACT_INTEGERS, is_number, read_values
from clusterwmw._data.wide_tables import as_dense, packing
from clusterwmw._typing import Array, Floats, Mask

_MOST_CATEGORIES = 500


def read_counts(column: Column) -> Floats:
    """Return the counts as floats, whose sums are exact and whose products cannot overflow."""
    counts = _read_numbers(column, "counts", "whole numbers")
    bad = ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))
    if bad.any():
        raise ValueError(
            f"`counts` must be whole numbers, zero or more, but holds {counts[bad][0]}. A count "
            "says how many times a row occurred; counts are not survey weights, which go in "
            "`sample_weight`."
        )
    if counts.sum() >= EXACT_INTEGERS:
        raise ValueError(f"`counts` sum to {counts.sum():.3g}; the total must be below 2**53.")
    return counts


def read_sample_weight(column: Column) -> Floats:
    """Return the weights, scaled by a power of two so that their products cannot overflow."""
    weights = _read_numbers(column, "sample_weight", "numbers")
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any():
        raise ValueError(
            f"`sample_weight` must be finite and not negative, but holds {weights[bad][0]}."
        )
    if len(weights) and not weights.any():
        raise ValueError("`sample_weight` is zero in every row.")
    return np.asarray(np.ldexp(weights, -np.frexp(weights.max(initial=0))[1]))


def _read_numbers(column: Column, argument: str, allowed: str) -> Floats:
    values = read_values(column, argument)
    if values.kind != "number":
        raise ValueError(f"`{argument}` must be {allowed}, not dates, durations or categories.")
    if values.missing.any():
        raise ValueError(f"`{argument}` is missing in {values.missing.sum()} rows; each needs one.")
    return values.data.astype(np.float64)


class Covariate(NamedTuple):
    """One of the user's columns."""

    values: Any  # which sort in their own order, or else the codes of the categories
    n_indicators: int = 0  # one for each code from 1 up, if it is unordered

    def dense(self) -> Array:
        """Return the values, filling them in if the user's column was sparse."""
        if isinstance(self.values, np.ndarray):
            return self.values
        return read_values(as_dense(Column(self.values)), "covariates").data


@dataclass(frozen=True)
class Covariates:
    """The user's columns. An unordered one has a name for each of its indicators."""

    columns: tuple[Covariate, ...]
    incomplete: Mask
    names: tuple[str, ...]
    sources: tuple[str, ...]  # the user's column behind each name

    def missing(self) -> Mask:
        """Mark the rows that lack any covariate."""
        return self.incomplete

    def used_sources(self, used: Mask) -> tuple[str, ...]:
        """Name the user's columns behind the marked names, each once."""
        return tuple(dict.fromkeys(compress(self.sources, used)))

    def take(self, rows: Mask) -> "Covariates":
        """Keep some rows."""
        columns = tuple(column._replace(values=column.values[rows]) for column in self.columns)
        return replace(self, columns=columns, incomplete=self.incomplete[rows])


def read_covariates(columns: Sequence[Column]) -> Covariates:
    """Read ordered covariates as outcomes are read, and the others as categories."""
    if not columns:
        raise ValueError("`covariates` has no columns.")
    read, names, sources = [], [], []
    incomplete = np.zeros(len(columns[0].data), dtype=bool)
    for position, given in enumerate(columns):
        column = as_dense(given)
        name = str(position if column.name is None else column.name)
        argument = f"covariates[{name!r}]"
        labels = _unordered(column, argument)
        if labels is None:
            values = read_values(column, argument)
            read.append(Covariate(given.data if packing(given) else values.data))
            incomplete |= values.missing
            names.append(name)
            sources.append(name)
            continue
        if len(labels) > _MOST_CATEGORIES:
            raise ValueError(
                f"`{argument}` has {len(labels):,} unordered categories, but at most "
                f"{_MOST_CATEGORIES} can be adjusted for. Pass it as `strata`, or as numbers."
            )
        # The first category is implied by the others.
        indicated = labels.tolist()[1:] or ["one value"]
        read.append(Covariate(labels.codes.astype(np.int16), len(indicated)))
        incomplete |= labels.codes < 0
        names += [f"{name}={label}" for label in indicated]
        sources += [name] * len(indicated)
    return Covariates(tuple(read), incomplete, tuple(names), tuple(sources))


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
