"""Read counts, sample weights and covariates.

docs/methods.md says how they are used: "Weights, strata and pairs inside clusters", "Covariates".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.containers import Column
from clusterwmw._data.label_codes import Labels, read_labels
from clusterwmw._data.outcomes import EXACT_INTEGERS, is_number, read_values
from clusterwmw._data.wide_tables import as_dense, sparse_format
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
    _, exponent = np.frexp(weights.max(initial=0))
    return np.asarray(np.ldexp(weights, -exponent))


def _read_numbers(column: Column, argument: str, allowed: str) -> Floats:
    values = read_values(column, argument)
    if values.kind != "number":
        raise ValueError(f"`{argument}` must be {allowed}, not dates, durations or categories.")
    if values.missing.any():
        raise ValueError(f"`{argument}` is missing in {values.missing.sum()} rows; each needs one.")
    return values.data.astype(np.float64)


class Covariate(NamedTuple):
    """One column of `covariates`."""

    values: Any  # (row): sortable values, a pandas sparse array, or codes of unordered categories
    n_indicators: int = 0  # for unordered categories: one for each code from 1 up

    def dense(self) -> Array:
        """Return the values, filling them in if the user's column was sparse."""
        if isinstance(self.values, np.ndarray):
            return self.values
        return read_values(as_dense(Column(self.values)), "covariates").data


@dataclass(frozen=True)
class Covariates:
    """All columns of `covariates`, and the names of the regressors that they give."""

    columns: tuple[Covariate, ...]
    incomplete: Mask  # (row): whether any covariate is missing
    names: tuple[str, ...]  # (regressor): an unordered column has one for each of its indicators
    sources: tuple[str, ...]  # (regressor): the name of the user's column

    def used_sources(self, used: Mask) -> tuple[str, ...]:
        """Name the user's columns behind the regressors that are `used`, each once."""
        return tuple(dict.fromkeys(compress(self.sources, used)))

    def take(self, rows: Mask) -> "Covariates":
        """Keep some rows."""
        columns = tuple(column._replace(values=column.values[rows]) for column in self.columns)
        return replace(self, columns=columns, incomplete=self.incomplete[rows])


def read_covariates(columns: Sequence[Column]) -> Covariates:
    """Read ordered covariates as outcomes are read, and the others as categories."""
    if not columns:
        raise ValueError("`covariates` has no columns.")
    covariates, names, sources = [], [], []
    incomplete = np.zeros(len(columns[0].data), dtype=bool)
    for position, column in enumerate(columns):
        source = str(position if column.name is None else column.name)
        covariate, missing, regressors = _read_covariate(column, source)
        covariates.append(covariate)
        incomplete |= missing
        names += regressors
        sources += [source] * len(regressors)
    return Covariates(tuple(covariates), incomplete, tuple(names), tuple(sources))


def _read_covariate(column: Column, name: str) -> tuple[Covariate, Mask, list[str]]:
    """Return a covariate, its missing entries, and the names of its regressors."""
    argument = f"covariates[{name!r}]"
    dense = as_dense(column)
    labels = _unordered_labels(dense, argument)
    if labels is None:
        values = read_values(dense, argument)
        kept = column.data if sparse_format(column) else values.data  # what is sparse stays so
        return Covariate(kept), values.missing, [name]
    if len(labels) > _MOST_CATEGORIES:
        raise ValueError(
            f"`{argument}` has {len(labels):,} unordered categories, but at most "
            f"{_MOST_CATEGORIES} can be adjusted for. Pass it as `strata`, or as numbers."
        )
    indicated = labels.tolist()[1:] or ["one value"]  # the others imply the first category
    covariate = Covariate(labels.codes.astype(np.int16), len(indicated))
    return covariate, labels.codes < 0, [f"{name}={label}" for label in indicated]


def _unordered_labels(column: Column, argument: str) -> Labels | None:
    """Read an unordered categorical, or text without numbers, as labels. Else return None."""
    data = column.data
    if isinstance(data, pd.Categorical):
        return None if data.ordered else read_labels([column], argument)
    if data.dtype.kind not in "OSUT":
        return None
    labels = read_labels([column], argument)
    is_word = [isinstance(label, str | bytes) and not is_number(label) for label in labels.tolist()]
    return labels if is_word and all(is_word) else None
