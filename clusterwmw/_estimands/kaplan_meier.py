"""Weighted Kaplan-Meier estimates in each group and stratum, and the horizon that they allow.

A *level* is a distinct time of a stratum, as in the kernel. A *step* is a level that one group has.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout, row_mass, weighted_rows
from clusterwmw._data.paired_differences import as_float, is_duration, is_shift
from clusterwmw._data.parameters import Rule
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.rounding import ROUNDING
from clusterwmw._inference.units import as_duration, as_numbers
from clusterwmw._inference.weights import (
    RowWeighting,
    compared_parts,
    weights_of_rows,
)
from clusterwmw._ranking.build import rank_coded_rows
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import DistinctValues, find_distinct, sort_into_distinct
from clusterwmw._reports.describe import Description
from clusterwmw._reports.number_format import as_given
from clusterwmw._typing import Array, Floats, Integers, Mask

_BELOW_HALF = 0.5 - ROUNDING  # a product that is ½ exactly may round to either side
_LONG_RUN = 32  # of tied rows, which are then quicker to add up as slices


class Arm(NamedTuple):
    """One group's rows that have weight, in the order of their strata and times."""

    cells: Integers  # (row)
    events: Mask  # (row)
    counts: Floats | None  # (row)
    weights: Floats  # (row): w, for one of a row's counts
    steps: DistinctValues  # whose values are levels, and whose segments are the strata that it has
    n_events: Floats  # (step)
    failed: Floats  # (step): their weight
    censored: Floats  # (step): L
    later: Floats  # (step): Y
    observed: Floats  # (step): K just before, the chance of not yet being censored
    thinned: Mask  # (step): whether K is below ½ just after


class FollowUp(NamedTuple):
    """The times of two groups."""

    times: DistinctValues  # of the sorted rows
    arms: tuple[Arm, ...]
    compared: Mask  # (stratum): whether it holds both groups

    def in_strata(self, arm: Arm, chosen: Mask) -> Mask:
        """Mark the steps that lie in the `chosen` strata."""
        if chosen.all():
            return np.ones(len(arm.later), dtype=bool)
        return np.asarray(self.times.at_values(chosen).take(arm.steps.values))


class Limit(NamedTuple):
    """The end of the follow-up that limits the horizon."""

    time: Any
    group: int
    stratum: int


def follow_up(sample: Sample, weighting: RowWeighting) -> FollowUp:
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
    order, times = sort_into_distinct(sample.values, strata)
    weights = weights_of_rows(layout.parts, layout.tally.sizes, weighting)
    cells = layout.part_cells.take(order)
    second, arms = cells >= len(layout.parts), []
    held = np.True_ if layout.weights is None else layout.weights.take(order) > 0
    for own in (np.flatnonzero(~second & held), np.flatnonzero(second & held)):
        steps = times.among(own)
        arms.append(_arm(layout, order.take(own), cells.take(own), weights, steps))
    return FollowUp(times, tuple(arms), compared)


def _arm(
    layout: Layout, rows: Integers, cells: Integers, by_cell: Floats, steps: DistinctValues
) -> Arm:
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


def sum_by_step(by_row: Array, steps: DistinctValues) -> Floats:
    """Sum an arm's (row) over each step."""
    if _LONG_RUN * len(steps.values) > len(by_row):
        return steps.sums(by_row)
    firsts = steps.codes.searchsorted(np.arange(len(steps.values)))
    return np.asarray(np.add.reduceat(by_row, firsts, dtype=np.float64))


def sums_after(terms: Floats, steps: DistinctValues) -> Floats:
    """Sum `terms` (step) over a stratum's later steps. Past the last, it is exactly 0."""
    return sums_before(terms[::-1], steps._replace(starts=len(terms) - steps.starts[::-1]))[::-1]


def sums_before(terms: Floats, steps: DistinctValues) -> Floats:
    """Sum `terms` (step) over a stratum's earlier steps."""
    return _shifted(_running(terms, steps, "cumsum"), steps, 0)


def _running(terms: Floats, steps: DistinctValues, how: str) -> Floats:
    """Accumulate afresh in each stratum, so that none feels another's rounding."""
    if len(steps.starts) == 2:
        return np.asarray(getattr(np, how)(terms))
    strata = steps.at_values(np.arange(len(steps.starts) - 1))
    return np.asarray(pd.Series(terms).groupby(strata, sort=False).transform(how))


def _shifted(running: Floats, steps: DistinctValues, first: float) -> Floats:
    before = np.append(first, running[:-1])
    before[steps.starts[:-1]] = first
    return before


HORIZON = Rule(
    lambda value: is_shift(value) and as_float(_fixed(value)) > 0,
    "a positive finite number or duration",
).or_none()


def as_times(sample: Sample) -> Sample:
    """Return the sample with values that are floats, integers or durations, and not negative."""
    values = sample.values
    if sample.kind == "ordinal":
        raise ValueError(
            "`values` must be times since the start of follow-up, as numbers or durations, but "
            "holds dates or categories. From dates, subtract each row's start."
        )
    if values.dtype == bool:
        raise ValueError(
            "`values` must be times, but holds True and False. Whether the event happened goes in "
            "`events`."
        )
    if values.dtype == object:
        values = values.astype(np.float64)
    values = _fixed(values)
    if (negative := values < np.zeros((), values.dtype)).any():
        raise ValueError(
            f"Times cannot be negative, but `values` is so in {negative.sum():,} of its rows, the "
            f"least being {values.min()}. They count from the start of each row's follow-up."
        )
    return replace(sample, values=values)


def read_horizon(horizon: Any, sample: Sample) -> Any:
    """Return a horizon that compares exactly with the times."""
    if is_duration(horizon) != (sample.kind == "duration"):
        needed = (
            "duration, such as pd.Timedelta(days=90)" if sample.kind == "duration" else "number"
        )
        raise NotApplicableError(
            f"For these times `horizon` must be a {needed}; received {horizon!r}."
        )
    if is_duration(horizon):
        return pd.Timedelta(_fixed(horizon)).to_timedelta64()
    if sample.values.dtype.kind != "f":
        return int(horizon) if int(horizon) == horizon and horizon < 2**63 else float(horizon)
    # A time of 0.7 that is stored as a narrow float still equals a horizon of 0.7.
    with np.errstate(over="ignore"):
        narrow = sample.values.dtype.type(horizon)
    return narrow if np.isfinite(narrow) else np.float64(horizon)


def _fixed(times: Any) -> Any:
    """Put NumPy's durations in a unit that pandas has. Months and years take their mean length."""
    if not isinstance(times, np.ndarray | np.timedelta64) or times.dtype.kind != "m":
        return times
    unit = np.datetime_data(times.dtype)[0]
    return times.astype(f"m8[{unit if unit in ('ms', 'us', 'ns') else 's'}]")


def spelled_time(time: Any) -> str:
    """Write a number, or a duration without a time of day of zero."""
    if isinstance(time, np.timedelta64):
        return str(pd.Timedelta(time)).removesuffix(" 00:00:00")
    return as_given(float(str(time)))  # the text of a narrow float has no false digits


def settle_horizon(given: Any, follow: FollowUp, sample: Sample) -> tuple[Any, str]:
    """Return the horizon on the scale of the times, and the rule that chose it, if any."""
    if given is None:
        horizon, by_median = default_horizon(follow)
        if not 0 < as_float(horizon) < np.inf:
            rule = "shorter median follow-up" if by_median else "largest time"
            raise NotApplicableError(
                f"No horizon can be chosen, since the {rule} is {spelled_time(horizon)}. Set "
                "`horizon`."
            )
        median = "median" if len(follow.compared) == 1 else "stratum"
        return horizon, median if by_median else "last"
    horizon, limit, layout = read_horizon(given, sample), horizon_limit(follow), sample.layout
    if limit is not None and horizon > limit.time:
        where = ""
        if layout.strata is not None:
            where = f" in stratum {layout.strata.tolist()[limit.stratum]!r}"
        raise NotApplicableError(
            f"The horizon {spelled_time(horizon)} is past the follow-up of group "
            f"{layout.groups.tolist()[limit.group]!r}{where}, whose last time is "
            f"{_exactly(limit.time)}. Choose a horizon no later than that"
            f"{', or fewer and larger strata' * bool(where)}."
        )
    return horizon, ""


def _exactly(time: Any) -> str:
    """Write a time so that the user can give it back as a horizon."""
    text = spelled_time(time)
    return str(time) if isinstance(time, np.floating) and type(time)(text) != time else text


class Cut(NamedTuple):
    """One group's rows up to the horizon."""

    early: Mask  # (step): whether it is before the horizon
    levels: Integers  # (step): that of y, so the later ones of a stratum share theirs
    steps: Integers  # (row): the first at its y
    lost: Mask  # (row)


class Restricted(NamedTuple):
    """A sample up to a horizon."""

    layout: Layout
    follow: FollowUp
    horizon: Any
    early: Mask  # (level): whether it is before the horizon
    cuts: tuple[Cut, ...]  # (group)
    ranking: Ranking  # of the rows that are not lost, under w*. Its values are the levels of y.

    chosen: str  # the rule that chose the horizon: "median", "stratum" or "last"; empty if given


def restrict_to(layout: Layout, follow: FollowUp, horizon: Any, chosen: str) -> Restricted:
    """Tie the rows that reach the horizon, and weigh those that are not lost."""
    early = follow.times.values < horizon
    tied, cuts, rows = _tie_late(follow.times, early), [], []
    for arm in follow.arms:
        own = early.take(arm.steps.values)
        steps = _tie_late(arm.steps, own).take(arm.steps.codes)
        cut = Cut(own, tied.take(arm.steps.values), steps, own.take(steps) & ~arm.events)
        kept = np.flatnonzero(~cut.lost)
        steps, counts = (
            steps.take(kept),
            np.ones(0) if arm.counts is None else arm.counts.take(kept),
        )
        weights = arm.weights.take(kept) / arm.observed.take(steps)
        rows.append((cut.levels.take(steps), arm.cells.take(kept), counts, weights))
        cuts.append(cut)
    levels, cells, counts, weights = map(np.concatenate, zip(*rows, strict=True))
    given = None if layout.counts is None else counts
    ranking = rank_coded_rows(follow.times._replace(codes=levels), cells, given, weights, layout)
    return Restricted(layout, follow, horizon, early, tuple(cuts), ranking, chosen)


def _tie_late(levels: DistinctValues, early: Mask) -> Integers:
    """Send each level that is not early to the first such of its segment."""
    firsts = levels.starts[:-1]
    first_late = firsts + np.add.reduceat(early, firsts, dtype=np.intp)
    return np.asarray(np.minimum(np.arange(len(early)), levels.at_values(first_late)), np.intp)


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
            ends, merged = (
                time[own & (arm.later == 0) & (arm.censored > 0)],
                find_distinct(time[own]),
            )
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
    return (
        sample.ranking.parts.by_stratum(
            1 * compared_parts(sample.ranking, "observation", "between")
        )
        > 0
    )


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


def describe_times(sample: Restricted, curves: Sequence[Curve], sizes: Floats) -> Description:
    """Describe each group's rows in the compared strata, given `compared_rows`."""
    horizon, rows = as_float(sample.horizon), {}
    for label, own, curve in zip(sample.layout.groups.tolist(), sizes, curves, strict=True):
        n_early = int(np.count_nonzero(curve.time < sample.horizon))
        times = [restricted_mean(curve, n_early, horizon), *quartiles(curve)]
        times = list(map(as_duration, times)) if curve.time.dtype.kind == "m" else times
        rows[label] = {
            "n_clusters": int(np.count_nonzero(own)),
            "n_rows": int(own.sum()),
            "n_events": int(curve.n_events.sum()),
            "n_censored": int(curve.n_censored.sum()),
            "n_events_before": int(curve.n_events[:n_early].sum()),
            "n_censored_before": int(curve.n_censored[:n_early].sum()),
            "survival": float(curve.survival[n_early - 1]) if n_early else 1.0,
            **dict(zip(("restricted_mean", "q1", "median", "q3"), times, strict=True)),
        }
    return rows


def curve_table(labels: Sequence[Any], curves: Sequence[dict[str, Array]]) -> pd.DataFrame:
    """Lay out the fields of each group's `Curve`, from time 0 to the end of its curve."""
    tables = []
    for curve in (Curve(**fields) for fields in curves):
        time = curve.time if curve.time.dtype.kind == "m" else _as_written(curve.time)
        n_events, n_censored = curve.n_events.astype(np.int64), curve.n_censored.astype(np.int64)
        columns = {"time": time, "survival": curve.survival}
        columns |= {"n_at_risk": (n_events + n_censored)[::-1].cumsum()[::-1]}
        columns |= {"n_events": n_events, "n_censored": n_censored}
        if time[0] > (zero := np.zeros((), time.dtype)):
            start: tuple[Any, ...] = zero, 1, columns["n_at_risk"][0], 0, 0
            columns = {
                name: np.append(x, columns[name]) for name, x in zip(columns, start, strict=True)
            }
        tables.append(pd.DataFrame(columns).dropna())
    table = pd.concat(tables, ignore_index=True)
    groups = pd.Index(list(labels), tupleize_cols=False).repeat(list(map(len, tables)))
    table.insert(0, "group", groups)
    return table


def _as_written(times: Array) -> Array:
    """Widen numbers to doubles, so that a narrow 0.7 stays 0.7, as the horizon does."""
    narrow = times.dtype.kind == "f" and times.itemsize < 8
    return (times.astype(str) if narrow else times).astype(np.float64)
