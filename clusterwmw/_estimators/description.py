"""The rows of `describe`, which a fit keeps in place of the user's values."""

import math
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.design import weighted_rows
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.description import (
    as_numbers,
    compared_parts,
    distributions,
    quartiles,
    summarise_numbers,
)
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.weights import Unit

Description = dict[Any, dict[str, Any]]  # by group and column
_COLUMNS = "n_clusters", "n_rows", "mean", "q1", "median", "q3", "nonzero"


def describe_groups(
    ranking: Ranking, sample: Sample, unit: Unit, pairs: Pairs = "between"
) -> Description:
    """Describe the compared rows of each group."""
    sizes = weighted_rows(sample.layout)
    if ranking.parts.strata is not None:
        sizes = ranking.parts.by_cluster(sizes * compared_parts(ranking, unit, pairs))
    values, mass = ranking.once(distributions, unit, pairs)
    numbers = None if sample.kind == "ordinal" else as_numbers(values)
    described = {}
    for label, of_clusters, of_values in zip(ranking.labels, sizes, mass, strict=True):
        if numbers is None:
            reached, _ = quartiles(of_values)
            location, nonzero = [math.nan, *sample.as_given(values[reached])], math.nan
        else:
            *location, nonzero = summarise_numbers(numbers, of_values)
        if sample.kind == "duration":
            location = list(map(as_duration, location))
        counts = np.count_nonzero(of_clusters), int(of_clusters.sum())
        described[label] = dict(zip(_COLUMNS, (*counts, *location, nonzero), strict=True))
    return described


def as_duration(seconds: float) -> Any:
    """Convert seconds. An unbounded end of an interval becomes the longest duration."""
    if math.isinf(seconds):
        return pd.Timedelta.max if seconds > 0 else pd.Timedelta.min
    if abs(seconds) > 9e9:  # more nanoseconds than pandas can count
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return pd.to_timedelta(seconds, unit="s")
