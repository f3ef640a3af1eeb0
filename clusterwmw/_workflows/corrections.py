"""Adjust p-values for their number."""

from typing import Literal

import numpy as np
from scipy.stats import false_discovery_control

from clusterwmw._typing import Floats

Correction = Literal["bh", "holm"] | None


def adjust(pvalues: Floats, correction: Correction) -> Floats:
    """Apply Benjamini-Hochberg's or Holm's method. NaN stays NaN and is not counted."""
    adjusted, tested = pvalues.copy(), np.flatnonzero(~np.isnan(pvalues))
    if correction == "bh" and len(tested):
        adjusted[tested] = false_discovery_control(pvalues[tested])
    elif correction == "holm":
        order = tested[np.argsort(pvalues[tested])]
        stepped = pvalues[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(stepped), 1)
    return adjusted
