"""Read row frequencies and sample weights."""

import numpy as np

from clusterwmw._input.column import Column
from clusterwmw._input.values import EXACT_INTEGERS, read_values
from clusterwmw._typing import Floats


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
