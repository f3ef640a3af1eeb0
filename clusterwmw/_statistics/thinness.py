"""Signs that the data are too thin for a large-sample test."""

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats, Mask


def effective_clusters(ranking: Ranking, unit: Unit) -> Floats:
    """Count the clusters of equal weight that the smallest group is worth: (sample)."""
    _, per_cell, totals = ranking.once(row_weights, unit)
    return np.asarray(ratio(totals[..., 0] ** 2, (per_cell**2).sum(axis=-1)).min(axis=0))


def expected_events(
    ranking: Ranking, unit: Unit, effective: Floats, *, one_row_each: bool = False
) -> Floats:
    """Where most rows share one value, how many others the smallest group can expect; else inf.

    This is the lesser of a count of its rows and of its `effective` clusters. Unequal groups skew
    a statistic, so their count is worth down to half as much. Both arrays are (sample).
    """
    rates = ranking.once(_event_rates)
    if rates is None:
        return np.full(1, np.inf)
    per_row, _, totals = ranking.once(row_weights, unit)
    rows = ratio(totals[..., 0] ** 2, (per_row**2 * ranking.tally.squares).sum(axis=-1))
    fewest = rows.min(axis=0)
    total, n = rates.sum(axis=-1), ranking.present.any(axis=0).sum(axis=-1)
    # Clusters count by their rates, so one that holds nearly all of the events counts as one.
    clusters = effective * ratio(total**2, (rates**2).sum(axis=-1)) / n
    expected = np.minimum((effective if one_row_each else fewest) * total / n, clusters)
    return np.where(np.isnan(total), np.inf, expected / (2 - fewest / rows.max(axis=0)))


def _event_rates(ranking: Ranking) -> Floats | None:
    """Return the share of mass off the majority value (sample, cluster); NaN if there is none."""
    rows, starts = ranking.cluster_sizes.sum(axis=-1), ranking.table.starts
    if (2 * (starts[1:] - starts[:-1] - 1) > rows).all():  # too many values for a majority
        return None
    weights = ranking.tally.totals.sum(axis=0)
    half = weights.sum(axis=-1, keepdims=True) / 2
    common = ranking.level_weights(np.ones(ranking.sizes.shape)) > ranking.at_levels(half)
    if not common.any():
        return None
    rates = ratio(ranking.cell_sums(1.0 - common).sum(axis=0), weights)
    return np.where(ranking.segment_sums(1.0 * common) > 0, rates, np.nan)


def separated(ranking: Ranking) -> Mask:
    """Whether no two groups overlap: (sample)."""
    n_groups, n_samples, n_parts = ranking.shape
    matrix = ranking.by_cell
    firsts = matrix.indptr[:-1:n_parts]
    lowest, highest = (
        extreme.reduceat(matrix.indices, firsts).reshape(n_groups, n_samples)
        for extreme in (np.minimum, np.maximum)
    )
    return np.asarray((np.sort(highest, axis=0)[:-1] < np.sort(lowest, axis=0)[1:]).all(axis=0))
