"""Plain descriptions of each group's values, under an estimator's weights."""

import sys

import numpy as np

from clusterwmw._data.layout import Parts
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights
from clusterwmw._statistics.weights import Unit, row_weights, weights_of_rows
from clusterwmw._typing import Array, Floats, Mask


def as_numbers(values: Array) -> Floats:
    """Convert numbers to floats, and durations to seconds."""
    if values.dtype == np.float64:
        return values
    if values.dtype.kind == "m":
        calendar = np.datetime_data(values.dtype)[0] in ("Y", "M")  # of average length
        return np.asarray((values.astype("m8[s]") if calendar else values) / np.timedelta64(1, "s"))
    if values.dtype == object:
        values = np.where(
            abs(values) > sys.float_info.max, np.where(values > 0, np.inf, -np.inf), values
        )
    with np.errstate(over="ignore"):
        return values.astype(np.float64)


def value_sums(ranking: Ranking) -> tuple[Floats, Floats]:
    """Sum the values over each cell, and count those that are not zero. Categories have neither."""
    if ranking.kind == "ordinal":
        return np.full(ranking.shape, np.nan), np.full(ranking.shape, np.nan)
    values = as_numbers(ranking.table.values)
    return ranking.cell_sums(values), ranking.cell_sums((values != 0).astype(np.float64))


def group_averages(
    parts: Parts, unit: Unit, sizes: Floats, totals: Floats, *cell_sums: Floats
) -> Floats:
    """Turn each array of sums over cells into weighted means by group and sample."""
    weights = weights_of_rows(parts, sizes, unit)
    with np.errstate(invalid="ignore"):  # an empty group, or infinities of both signs
        means = [(weights * sums).sum(axis=-1) for sums in cell_sums] / (weights * totals).sum(-1)
    return np.asarray(means)


def compared_parts(ranking: Ranking, unit: Unit, pairs: Pairs) -> Mask:
    """Mark the parts of a single sample that have a row in any of the compared pairs."""
    if ranking.parts.n_strata == 1:
        return np.ones(len(ranking.parts), dtype=bool)
    return np.asarray(ranking.once(pair_weights, unit, pairs).by_part[0] > 0)


def distributions(ranking: Ranking, unit: Unit, pairs: Pairs) -> tuple[Array, list[Array]]:
    """Return a single sample's distinct values, and each group's weight at them in compared rows."""
    values = ranking.table.values
    weights = ranking.once(row_weights, unit).per_row
    if ranking.parts.n_strata == 1:
        return values, [ranking.level_weights(weights, group) for group in (0, 1)]
    # Each stratum has its own run of levels.
    weights = weights * compared_parts(ranking, unit, pairs)
    values, of_level = np.unique(values, return_inverse=True)
    return values, [
        np.bincount(of_level, ranking.level_weights(weights, group)) for group in (0, 1)
    ]
