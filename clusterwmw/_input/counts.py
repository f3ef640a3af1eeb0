"""Read row frequencies."""

import numpy as np

from clusterwmw._input.columns import Column
from clusterwmw._input.values import EXACT_INTEGERS, read_values
from clusterwmw._typing import Floats


def read_counts(column: Column) -> Floats:
    """Return the counts as floats, whose sums are exact and whose products cannot overflow."""
    values = read_values(column, "counts")
    if values.kind != "number":
        raise ValueError("`counts` must be whole numbers, not dates, durations or categories.")
    if values.missing.any():
        raise ValueError(f"`counts` is missing in {values.missing.sum()} rows; each needs a count.")
    counts = values.data.astype(np.float64)
    bad = ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))
    if bad.any():
        raise ValueError(
            f"`counts` must be whole numbers, zero or more, but holds {counts[bad][0]}. A count "
            "says how many times a row occurred; counts are not survey weights."
        )
    if counts.sum() >= EXACT_INTEGERS:
        raise ValueError(f"`counts` sum to {counts.sum():.3g}; the total must be below 2**53.")
    return counts
