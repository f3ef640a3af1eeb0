"""Each group's survival curve over all of its follow-up, and what can be read from it."""

from typing import NamedTuple

import numpy as np

from clusterwmw._data.layout import row_mass, weighted_rows
from clusterwmw._ranking.sorting import find_levels
from clusterwmw._statistics.description import as_numbers, compared_parts
from clusterwmw._statistics.kaplan_meier import sum_by_step
from clusterwmw._statistics.survival import Restricted
from clusterwmw._statistics.unseen import ROUNDING
from clusterwmw._typing import Array, Floats


class Curve(NamedTuple):
    """One group's rows at each of its times. The counts are of rows, whatever they weigh."""

    time: Array
    survival: Floats  # just after it; NaN once a stratum's follow-up has ended
    n_events: Floats
    n_censored: Floats


def survival_curves(sample: Restricted) -> list[Curve]:
    """Estimate both curves. With strata, each is the weighted mean of the compared strata's."""
    follow, compared, curves = sample.follow, compared_strata(sample), []
    for arm in follow.arms:
        time = follow.times.values.take(arm.steps.values)
        counts = arm.n_events, sum_by_step(row_mass(arm.counts, 1.0 * ~arm.events), arm.steps)
        columns = [arm.failed / arm.observed, arm.failed + arm.censored, *counts]
        ends = time[:0]
        if len(compared) > 1:
            own = follow.in_strata(arm, compared)
            ends, merged = time[own & (arm.later == 0) & (arm.censored > 0)], find_levels(time[own])
            time, columns = merged.values, [merged.sums(x[own]) for x in columns]
        jumps, weights, n_events, n_censored = columns
        survival = 1 - jumps.cumsum() / weights.sum()
        survival[survival < ROUNDING] = 0
        if len(ends):
            survival[time > ends.min()] = np.nan
        curves.append(Curve(time, survival, n_events, n_censored))
    return curves


def compared_strata(sample: Restricted) -> Array:
    """Mark the strata that hold a compared pair."""
    return sample.ranking.parts.by_stratum(1 * compared_parts(sample.ranking, "row", "between")) > 0


def compared_rows(sample: Restricted) -> Floats:
    """Count their rows that have any weight, censored ones too: (group, cluster)."""
    parts = sample.layout.parts
    return parts.by_cluster(
        weighted_rows(sample.layout) * parts.from_strata(compared_strata(sample))
    )


def restricted_mean(curve: Curve, n_early: int, horizon: float) -> float:
    """Return the area under a curve up to the horizon, which its first times are before."""
    edges = np.concatenate(([0], as_numbers(curve.time[:n_early]), [horizon]))
    return float(np.diff(edges) @ np.append(1, curve.survival[:n_early]))


def quartiles(curve: Curve) -> list[float]:
    """Return the times at which a curve falls to ¾, ½ and ¼, or the middle of a stretch there."""
    found = []
    for share in (0.75, 0.5, 0.25):
        falls = (curve.survival <= share + margin for margin in (ROUNDING, -ROUNDING))
        steps = [mask.argmax() for mask in falls if mask.any()]
        found.append(float(as_numbers(curve.time[steps]).mean()) if steps else np.nan)
    return found
