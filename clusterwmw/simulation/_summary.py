"""Reduce replications to rates and means, with their Monte Carlo standard errors."""

import math
from typing import Any

import numpy as np

from clusterwmw._typing import Floats
from clusterwmw.simulation._replications import Outcomes


def summarise(outcomes: Outcomes, p: float, p0: float, alpha: float) -> list[dict[str, Any]]:
    """Return a row for each method. Each figure is over the replications that gave it."""
    rows = []
    for numbers, note in zip(outcomes.numbers.transpose(1, 2, 0), outcomes.failures, strict=True):
        effect, pvalue, low, high = numbers
        width = high - low
        samples = {
            "rejection_rate": np.where(np.isnan(pvalue), np.nan, pvalue < alpha),
            "coverage_p": np.where(np.isnan(width + p), np.nan, (low <= p) & (p <= high)),
            "coverage_p0": np.where(np.isnan(width + p0), np.nan, (low <= p0) & (p0 <= high)),
            "bias": effect - p,
            "width": width,
        }
        row: dict[str, Any] = {}
        for name, sample in samples.items():
            row[name], row[f"{name}_se"] = _mean_and_error(sample)
        # A method without any p-value may still be an estimator, and fail only without an effect.
        failed = np.isnan(effect if np.isnan(pvalue).all() and not note else pvalue)
        rows.append(
            {**row, "n_replications": len(effect), "n_failed": int(failed.sum()), "note": note}
        )
    return rows


def _mean_and_error(sample: Floats) -> tuple[float, float]:
    sample = sample[~np.isnan(sample)]
    if len(sample) == 0:
        return math.nan, math.nan
    error = float(sample.std()) / math.sqrt(len(sample)) if len(sample) > 1 else math.nan
    return float(sample.mean()), error
