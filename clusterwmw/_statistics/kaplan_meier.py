"""Weighted Kaplan-Meier estimates in each group and stratum, and the horizon that they allow."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._errors import NotApplicableError
from clusterwmw._placements.levels import Levels, find_levels, split_levels
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.weights import Unit, weights_of_rows
from clusterwmw._typing import Floats, Integers, Mask

_BELOW_HALF = 0.5 - 1e-10  # a product that is ½ exactly may round to either side


class FollowUp(NamedTuple):
    """The times of two groups. Each stratum has its own levels."""

    times: Levels
    weights: Floats  # (row): w, for one of a row's counts
    entries: Integers  # (row): its position in (group, level), flattened
    failed: Floats  # (group, level): the weight of the events
    censored: Floats  # (group, level): L
    later: Floats  # (group, level): Y
    observed: Floats  # (group, level): K just before, the chance of not yet being censored
    thinned: Mask  # (group, level): whether K is below ½ just after
    compared: Mask  # (stratum): whether it holds both groups


class Limit(NamedTuple):
    """The end of the follow-up that limits the horizon."""

    time: Any
    group: int
    stratum: int


def follow_up(sample: Sample, unit: Unit) -> FollowUp:
    """Estimate the censoring. At one time, events come before it."""
    layout = sample.layout
    assert layout.events is not None
    times = find_levels(sample.values)
    if layout.strata is not None:
        times = split_levels(times, layout.strata.codes)
    weights = weights_of_rows(layout.parts, layout.tally.sizes, unit).take(layout.part_cells)
    weights = weights if layout.weights is None else weights * layout.weights
    entries = layout.groups.codes * len(times.values) + times.codes
    failed, censored = by_status(layout, entries, len(times.values), weights)
    later = sums_after(failed + censored, times)
    observed = _running(np.where(censored > 0, ratio(later, later + censored), 1), times, "cumprod")
    held = np.add.reduceat(failed + censored, times.starts[:-1], axis=-1) > 0
    if not (compared := held[0] & held[1]).any():
        raise NotApplicableError(
            f"None of the {len(compared)} strata holds both groups, so no pair can be compared."
        )
    thinned = (observed < _BELOW_HALF) & times.spread(compared)
    before = np.roll(observed, 1, axis=-1)
    before[:, times.starts[:-1]] = 1
    return FollowUp(times, weights, entries, failed, censored, later, before, thinned, compared)


def by_status(layout: Layout, entries: Integers, n_levels: int, weights: Floats) -> Floats:
    """Sum counts times `weights` (row) over events, and over censored rows: (2, group, level)."""
    assert layout.events is not None
    mass = weights if layout.counts is None else weights * layout.counts
    sums = np.bincount(entries + ~layout.events.data * (2 * n_levels), mass, 4 * n_levels)
    return np.asarray(sums, np.float64).reshape(2, 2, n_levels)


def default_horizon(follow: FollowUp) -> tuple[Any, bool]:
    """Return the shorter median follow-up and True, or else the largest time and False."""
    if (thinned := follow.thinned.any(axis=0)).any():
        return follow.times.values[thinned].min(), True
    return follow.times.values[_held(follow).any(axis=0)].max(), False


def horizon_limit(follow: FollowUp) -> Limit | None:
    """Find the earliest last time of a group that is mostly censored by then."""
    groups, levels = np.nonzero(follow.thinned & last_times(follow))
    if not len(levels):
        return None
    first = follow.times.values[levels].argmin()
    stratum = int(follow.times.starts.searchsorted(levels[first], "right")) - 1
    return Limit(follow.times.values[levels[first]], int(groups[first]), stratum)


def last_times(follow: FollowUp) -> Mask:
    """Mark each group's last time in each compared stratum: (group, level)."""
    return np.asarray(_held(follow) & (follow.later == 0))


def sums_after(terms: Floats, times: Levels) -> Floats:
    """Sum `terms` (group, level) over a stratum's later levels. Past the last, it is exactly 0."""
    backward = times._replace(starts=len(times.values) - times.starts[::-1])
    return sums_before(terms[:, ::-1], backward)[:, ::-1]


def sums_before(terms: Floats, times: Levels) -> Floats:
    """Sum `terms` (group, level) over a stratum's earlier levels."""
    sums = np.roll(_running(terms, times, "cumsum"), 1, axis=-1)
    sums[:, times.starts[:-1]] = 0
    return sums


def _running(terms: Floats, times: Levels, how: str) -> Floats:
    """Accumulate (group, level) afresh in each stratum, so that none feels another's rounding."""
    if len(times.starts) == 2:
        return np.asarray(getattr(np, how)(terms, axis=-1))
    strata = times.spread(np.arange(len(times.starts) - 1))
    return np.asarray(pd.DataFrame(terms.T).groupby(strata, sort=False).transform(how)).T


def _held(follow: FollowUp) -> Mask:
    return np.asarray((follow.failed + follow.censored > 0) & follow.times.spread(follow.compared))
