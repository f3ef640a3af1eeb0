"""Weighted Kaplan-Meier estimates in each group and stratum, and the horizon that they allow.

A *level* is a distinct time of a stratum, as in the kernel. A *step* is a level that one group has.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.sorting import Levels, sort_into_levels
from clusterwmw._statistics.unseen import ROUNDING
from clusterwmw._statistics.weights import Unit, weights_of_rows
from clusterwmw._typing import Array, Floats, Integers, Mask

_BELOW_HALF = 0.5 - ROUNDING  # a product that is ½ exactly may round to either side
_LONG_RUN = 32  # of tied rows, which are then quicker to add up as slices


class Arm(NamedTuple):
    """One group's rows that have weight, in the order of their strata and times."""

    cells: Integers  # (row)
    events: Mask  # (row)
    counts: Floats | None  # (row)
    weights: Floats  # (row): w, for one of a row's counts
    steps: Levels  # whose values are levels, and whose segments are the strata that it has
    n_events: Floats  # (step)
    failed: Floats  # (step): their weight
    censored: Floats  # (step): L
    later: Floats  # (step): Y
    observed: Floats  # (step): K just before, the chance of not yet being censored
    thinned: Mask  # (step): whether K is below ½ just after


class FollowUp(NamedTuple):
    """The times of two groups."""

    times: Levels  # of the sorted rows
    arms: tuple[Arm, ...]
    compared: Mask  # (stratum): whether it holds both groups

    def in_strata(self, arm: Arm, chosen: Mask) -> Mask:
        """Mark the steps that lie in the `chosen` strata."""
        if chosen.all():
            return np.ones(len(arm.later), dtype=bool)
        return np.asarray(self.times.spread(chosen).take(arm.steps.values))


class Limit(NamedTuple):
    """The end of the follow-up that limits the horizon."""

    time: Any
    group: int
    stratum: int


def follow_up(sample: Sample, unit: Unit) -> FollowUp:
    """Estimate the censoring. At one time, events come before it."""
    layout = sample.layout
    present = 1.0 * (layout.tally.totals[:, 0] > 0)
    n_first, n_second, n_both = layout.parts.by_stratum(np.vstack((present, present.prod(axis=0))))
    compared = n_first * n_second > 0
    if not (n_first * n_second > n_both).any():
        raise NotApplicableError(
            f"None of the {len(compared)} strata holds the two groups in different clusters, so no "
            "pair can be compared. Matched pairs and litters belong in `clusters` alone."
        )
    strata = None if layout.strata is None else layout.strata.codes
    order, times = sort_into_levels(sample.values, strata)
    weights = weights_of_rows(layout.parts, layout.tally.sizes, unit)
    cells = layout.part_cells.take(order)
    second, arms = cells >= len(layout.parts), []
    held = np.True_ if layout.weights is None else layout.weights.take(order) > 0
    for own in (np.flatnonzero(~second & held), np.flatnonzero(second & held)):
        steps = times.among(own)
        arms.append(_arm(layout, order.take(own), cells.take(own), weights, steps))
    return FollowUp(times, tuple(arms), compared)


def _arm(layout: Layout, rows: Integers, cells: Integers, by_cell: Floats, steps: Levels) -> Arm:
    assert layout.events is not None
    events, weights = layout.events.data.take(rows), by_cell.take(cells)
    weights = weights if layout.weights is None else weights * layout.weights.take(rows)
    counts = None if layout.counts is None else layout.counts.take(rows)
    mass = row_mass(counts, weights)
    failed, censored = sum_by_step(mass * events, steps), sum_by_step(mass * ~events, steps)
    n_events = sum_by_step(row_mass(counts, 1.0 * events), steps)
    later = sums_after(failed + censored, steps)
    stayed = np.divide(later, later + censored, out=np.ones(len(later)), where=censored > 0)
    after = _running(stayed, steps, "cumprod")
    observed = _shifted(after, steps, 1)
    return Arm(
        cells,
        events,
        counts,
        weights,
        steps,
        n_events,
        failed,
        censored,
        later,
        observed,
        after < _BELOW_HALF,
    )


def default_horizon(follow: FollowUp) -> tuple[Any, bool]:
    """Return the shorter median follow-up and True, or else the largest time and False."""
    compared = [(arm, follow.in_strata(arm, follow.compared)) for arm in follow.arms]
    thinned = np.concatenate([arm.steps.values[arm.thinned & own] for arm, own in compared])
    if len(thinned):
        return follow.times.values.take(thinned).min(), True
    last = np.concatenate([arm.steps.values[(arm.later == 0) & own] for arm, own in compared])
    return follow.times.values.take(last).max(), False


def horizon_limit(follow: FollowUp) -> Limit | None:
    """Find the earliest last time of a group that is mostly censored by then."""
    limits = []
    for group, arm in enumerate(follow.arms):
        last = (arm.later == 0) & arm.thinned & follow.in_strata(arm, follow.compared)
        if len(levels := arm.steps.values[last]):
            level = levels[follow.times.values[levels].argmin()]
            stratum = int(follow.times.starts.searchsorted(level, "right")) - 1
            limits.append(Limit(follow.times.values[level], group, stratum))
    return min(limits, default=None)


def sum_by_step(by_row: Array, steps: Levels) -> Floats:
    """Sum an arm's (row) over each step."""
    if _LONG_RUN * len(steps.values) > len(by_row):
        return steps.sums(by_row)
    firsts = steps.codes.searchsorted(np.arange(len(steps.values)))
    return np.asarray(np.add.reduceat(by_row, firsts, dtype=np.float64))


def sums_after(terms: Floats, steps: Levels) -> Floats:
    """Sum `terms` (step) over a stratum's later steps. Past the last, it is exactly 0."""
    return sums_before(terms[::-1], steps._replace(starts=len(terms) - steps.starts[::-1]))[::-1]


def sums_before(terms: Floats, steps: Levels) -> Floats:
    """Sum `terms` (step) over a stratum's earlier steps."""
    return _shifted(_running(terms, steps, "cumsum"), steps, 0)


def _running(terms: Floats, steps: Levels, how: str) -> Floats:
    """Accumulate afresh in each stratum, so that none feels another's rounding."""
    if len(steps.starts) == 2:
        return np.asarray(getattr(np, how)(terms))
    strata = steps.spread(np.arange(len(steps.starts) - 1))
    return np.asarray(pd.Series(terms).groupby(strata, sort=False).transform(how))


def _shifted(running: Floats, steps: Levels, first: float) -> Floats:
    before = np.append(first, running[:-1])
    before[steps.starts[:-1]] = first
    return before
