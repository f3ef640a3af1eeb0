"""Plain descriptions of each group's values, under an estimator's weights."""

import sys

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.parts import Parts
from clusterwmw._statistics.weights import Unit, row_weights, weights_of_rows
from clusterwmw._typing import Array, Floats


def as_numbers(values: Array) -> Floats:
    """Convert numbers to floats, and durations to seconds."""
    if values.dtype.kind == "m":
        calendar = np.datetime_data(values.dtype)[0] in ("Y", "M")  # of average length
        return np.asarray((values.astype("m8[s]") if calendar else values) / np.timedelta64(1, "s"))
    if values.dtype == object:
        values = np.where(
            abs(values) > sys.float_info.max, np.where(values > 0, np.inf, -np.inf), values
        )
    with np.errstate(over="ignore"):
        return values.astype(np.float64, copy=False)


def value_sums(ranking: Ranking) -> tuple[Floats, Floats]:
    """Sum the values over each cell, and count those that are not zero. Categories have neither."""
    if ranking.kind == "ordinal":
        return np.full(ranking.shape, np.nan), np.full(ranking.shape, np.nan)
    values = as_numbers(ranking.table.values)
    return ranking.cell_sums(values), ranking.cell_sums((values != 0).astype(np.float64))


def group_averages(
    parts: Parts, unit: Unit, sizes: Floats, totals: Floats, *cell_sums: Floats
) -> Floats:
    """Turn each array of sums over cells into weighted means by group and block."""
    weights = weights_of_rows(parts, sizes, unit)
    with np.errstate(invalid="ignore"):  # an empty group, or infinities of both signs
        means = [(weights * sums).sum(axis=-1) for sums in cell_sums] / (weights * totals).sum(-1)
    return np.asarray(means)


def quartiles(ranking: Ranking, unit: Unit, group: int) -> tuple[Array, Array]:
    """Return the values of a single block at which each quartile is reached, and is passed."""
    values = ranking.table.values
    mass = ranking.level_weights(ranking.once(row_weights, unit).per_row, group)
    if ranking.parts.n_strata > 1:  # each stratum has its own run of levels
        order = values.argsort(kind="stable")
        values, mass = values[order], mass[order]
    running = mass.cumsum()
    wanted = running[-1] * np.array([0.25, 0.5, 0.75])
    reached, passed = (running.searchsorted(wanted * (1 + side * 1e-10)) for side in (-1, 1))
    return values[reached], values[passed]
