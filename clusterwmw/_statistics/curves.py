"""Each group's survival curve over all of its follow-up, and what can be read from it."""

from typing import NamedTuple

import numpy as np

from clusterwmw._placements.levels import find_levels
from clusterwmw._sample.design import weighted_rows
from clusterwmw._statistics.description import as_numbers, compared_parts
from clusterwmw._statistics.kaplan_meier import by_status, last_times
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.survival import Restricted
from clusterwmw._typing import Array, Floats

_ROUNDING = 1e-10


class Curve(NamedTuple):
    """One group's rows at each of its times. The counts are of rows, whatever they weigh."""

    time: Array
    survival: Floats  # just after it; NaN once a stratum's follow-up has ended
    n_events: Floats
    n_censored: Floats


def survival_curves(sample: Restricted) -> list[Curve]:
    """Estimate both curves. With strata, each is the weighted mean of the compared strata's."""
    follow, layout, curves = sample.follow, sample.layout, []
    times, jumps = follow.times.values, ratio(follow.failed, follow.observed)
    totals, ended = follow.failed + follow.censored, last_times(follow) & (follow.censored > 0)
    counts = by_status(layout, follow.entries, len(times), 1.0 * (follow.weights > 0))
    compared = follow.times.spread(compared_strata(sample))
    for group in (0, 1):
        own = np.flatnonzero((totals[group] > 0) & compared)
        time, columns = times.take(own), [x[group].take(own) for x in (jumps, *counts)]
        if layout.parts.n_strata > 1:
            codes, _, time = find_levels(time)
            columns = [np.bincount(codes, x) for x in columns]
        survival = 1 - columns[0].cumsum() / totals[group].take(own).sum()
        survival *= survival > _ROUNDING
        if len(ends := times[ended[group] & compared]):
            survival[time > ends.min()] = np.nan
        curves.append(Curve(time, survival, *columns[1:]))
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
        falls = (curve.survival <= share + margin for margin in (_ROUNDING, -_ROUNDING))
        steps = [mask.argmax() for mask in falls if mask.any()]
        found.append(float(as_numbers(curve.time[steps]).mean()) if steps else np.nan)
    return found
