"""Weighted Kaplan-Meier estimates for two groups, and inverse probability of censoring weights.

Each step is taken separately in every group and stratum. See "Censored times" in docs/methods.md.

1. `estimate_censoring` finds the Kaplan-Meier estimate of the chance of not yet being censored.
2. `restrict_to_horizon` drops the rows that are censored before the horizon, divides the weights of
   the others by that chance, and ranks them.
3. `censoring_influence` is the term of the influence function that allows for these weights being
   estimated.
4. `survival_curves` gives the survival curves themselves, for tables and plots.

Arrays have one of three axes, each in ascending order of the stratum and then of the time:

- (row): one group's rows;
- (time): one group's distinct times in each stratum;
- (value): the distinct times of both groups together in each stratum.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout, row_mass, weighted_rows
from clusterwmw._data.parameters import as_float
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.rounding import ROUNDING, ratio
from clusterwmw._inference.units import as_duration, as_numbers
from clusterwmw._inference.weights import RowWeighting, compared_parts, weights_of_rows
from clusterwmw._ranking.build import rank_coded_rows
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import DistinctValues, find_distinct, sort_into_distinct
from clusterwmw._reports.describe import Description
from clusterwmw._typing import Array, Floats, Integers, Mask

_BELOW_HALF = 0.5 - ROUNDING  # a product that is ½ exactly may round to either side
_MANY_TIES = 32  # rows at each time, from which they are quicker to add up as slices
_SURVIVAL_AT_QUARTILES = 0.75, 0.5, 0.25


# The Kaplan-Meier estimate of censoring


class GroupFollowUp(NamedTuple):
    """One group's rows, without those of weight zero, and its life table in each stratum."""

    cells: Integers  # (row): its position in (group, part), flattened
    events: Mask  # (row): false if its time is censored
    counts: Floats | None  # (row): how many times it occurred
    weights: Floats  # (row): of one occurrence, before any allowance for censoring
    times: DistinctValues  # its `codes` (row) point into (time)
    n_events: Floats  # (time): not weighted
    event_weight: Floats  # (time)
    censored_weight: Floats  # (time)
    later_weight: Floats  # (time): of the rows with a later time, so 0 at a stratum's last
    chance_uncensored: Floats  # (time): the Kaplan-Meier estimate, just before the time
    past_median: Mask  # (time): whether that chance is below ½ just after it

    @property
    def value_codes(self) -> Integers:
        """Each time's position in (value): (time)."""
        return self.times.values

    @property
    def is_last(self) -> Mask:
        """Mark the last time of each stratum: (time)."""
        return np.asarray(self.later_weight == 0)


class FollowUp(NamedTuple):
    """The follow-up of both groups."""

    pooled: DistinctValues  # the times of both groups; its `values` are (value)
    groups: tuple[GroupFollowUp, ...]
    has_both_groups: Mask  # (stratum)

    def times_at(self, value_codes: Integers) -> Array:
        """Look up the times that these positions in (value) stand for."""
        return np.asarray(self.pooled.values.take(value_codes))

    def in_strata(self, group: GroupFollowUp, strata: Mask) -> Mask:
        """Mark a group's times that lie in the marked `strata` (stratum): (time)."""
        if strata.all():
            return np.ones(len(group.value_codes), dtype=bool)
        return np.asarray(self.pooled.at_values(strata).take(group.value_codes))

    def in_shared_strata(self, group: GroupFollowUp) -> Mask:
        """Mark a group's times in the strata that hold the other group too: (time)."""
        return self.in_strata(group, self.has_both_groups)


def estimate_censoring(sample: Sample, weighting: RowWeighting) -> FollowUp:
    """Sort the rows by stratum and time, and make each group's life table."""
    layout = sample.layout
    has_both_groups = _strata_with_both_groups(layout)
    strata = None if layout.strata is None else layout.strata.codes
    order, pooled = sort_into_distinct(sample.values, strata)

    weights_by_cell = weights_of_rows(layout.parts, layout.tally.sizes, weighting)
    cells = layout.part_cells.take(order)
    in_group2 = cells >= len(layout.parts)
    has_weight = np.True_ if layout.weights is None else layout.weights.take(order) > 0
    groups = []
    for own in (np.flatnonzero(~in_group2 & has_weight), np.flatnonzero(in_group2 & has_weight)):
        times = pooled.among(own)
        groups.append(_life_table(layout, order.take(own), cells.take(own), weights_by_cell, times))
    return FollowUp(pooled, tuple(groups), has_both_groups)


def _strata_with_both_groups(layout: Layout) -> Mask:
    """Mark those strata, and raise unless one of them has the groups in different clusters."""
    holds = 1.0 * (layout.tally.totals[:, 0] > 0)  # (group, part)
    holds_both = holds.prod(axis=0)
    n_first, n_second, n_both = layout.parts.by_stratum(np.vstack((holds, holds_both)))
    n_pairs = n_first * n_second  # of clusters, of which `n_both` pair a cluster with itself
    if not (n_pairs > n_both).any():
        raise NotApplicableError(
            f"None of the {len(n_pairs)} strata holds the two groups in different clusters, so no "
            "pair can be compared. Matched pairs and litters belong in `clusters` alone."
        )
    return np.asarray(n_pairs > 0)


def _life_table(
    layout: Layout, rows: Integers, cells: Integers, weights_by_cell: Floats, times: DistinctValues
) -> GroupFollowUp:
    """Tabulate one group, whose sorted `rows` are given by their positions in the layout."""
    assert layout.events is not None
    events = layout.events.data.take(rows)
    weights = weights_by_cell.take(cells)
    if layout.weights is not None:
        weights = weights * layout.weights.take(rows)
    counts = None if layout.counts is None else layout.counts.take(rows)

    mass = row_mass(counts, weights)
    event_weight = _sum_by_time(mass * events, times)
    censored_weight = _sum_by_time(mass * ~events, times)  # L(t) in docs/methods.md
    n_events = _sum_by_time(row_mass(counts, 1.0 * events), times)
    later_weight = _sum_over_later(event_weight + censored_weight, times)  # Y(t)

    # At any one time the events come first, so they are not in the risk set for censoring.
    risk_set = later_weight + censored_weight
    staying = np.divide(
        later_weight, risk_set, out=np.ones(len(risk_set)), where=censored_weight > 0
    )
    del risk_set  # lowers the peak of memory
    uncensored_after = _accumulate(staying, times, "cumprod")  # K(t)
    return GroupFollowUp(
        cells,
        events,
        counts,
        weights,
        times,
        n_events,
        event_weight,
        censored_weight,
        later_weight,
        chance_uncensored=_lagged(uncensored_after, times, at_start=1),
        past_median=uncensored_after < _BELOW_HALF,
    )


# Inverse probability of censoring weights


class RestrictedGroup(NamedTuple):
    """One group's restricted times, min(time, horizon).

    All times of a stratum from the horizon on are tied, and the first of them stands for the rest.
    """

    before_horizon: Mask  # (time)
    value_codes: Integers  # (time): the restricted time's position in (value)
    time_codes: Integers  # (row): the restricted time's position in (time)
    censored_early: Mask  # (row): whether it is censored before the horizon


class Restricted(NamedTuple):
    """A sample whose times are restricted to a horizon."""

    layout: Layout
    follow_up: FollowUp
    horizon: Any  # on the scale of the times
    chosen_by: str  # the rule that chose it: "median", "stratum" or "last"; empty if the user did
    before_horizon: Mask  # (value)
    groups: tuple[RestrictedGroup, ...]
    # The rows whose restricted time is known, under inverse probability of censoring weights. The
    # values in its table are positions in (value).
    ranking: Ranking

    def by_group(self) -> list[tuple[GroupFollowUp, RestrictedGroup]]:
        """List each group's follow-up with its restricted times."""
        return list(zip(self.follow_up.groups, self.groups, strict=True))


def restrict_to_horizon(
    layout: Layout, follow_up: FollowUp, horizon: Any, chosen_by: str
) -> Restricted:
    """Tie the rows that reach the horizon, and rank all rows that are not censored before it.

    Each row's weight is divided by its chance of not being censored before its restricted time.
    This gives w* of docs/methods.md, whose sums are the jumps of the Kaplan-Meier curve.
    """
    before_horizon = follow_up.pooled.values < horizon
    tied_value_codes = _tie_at_horizon(follow_up.pooled, before_horizon)

    groups, value_codes, cells, counts, weights = [], [], [], [], []
    for group in follow_up.groups:
        restriction = _restrict_group(group, before_horizon, tied_value_codes)
        groups.append(restriction)

        known = np.flatnonzero(~restriction.censored_early)
        time_codes = restriction.time_codes.take(known)
        weights.append(group.weights.take(known) / group.chance_uncensored.take(time_codes))
        value_codes.append(restriction.value_codes.take(time_codes))
        cells.append(group.cells.take(known))
        if group.counts is not None:
            counts.append(group.counts.take(known))

    ranking = rank_coded_rows(
        follow_up.pooled._replace(codes=np.concatenate(value_codes)),
        np.concatenate(cells),
        np.concatenate(counts) if counts else None,
        np.concatenate(weights),
        layout,
    )
    return Restricted(layout, follow_up, horizon, chosen_by, before_horizon, tuple(groups), ranking)


def _restrict_group(
    group: GroupFollowUp, before_horizon: Mask, tied_value_codes: Integers
) -> RestrictedGroup:
    """Restrict one group's times. Both arrays are (value)."""
    early = before_horizon.take(group.value_codes)
    time_codes = _tie_at_horizon(group.times, early).take(group.times.codes)
    censored_early = early.take(time_codes) & ~group.events
    return RestrictedGroup(
        early, tied_value_codes.take(group.value_codes), time_codes, censored_early
    )


def _tie_at_horizon(times: DistinctValues, before_horizon: Mask) -> Integers:
    """Return each time's position; from the horizon on, that of the stratum's first such time."""
    firsts = times.starts[:-1]  # (stratum)
    first_late = firsts + np.add.reduceat(before_horizon, firsts, dtype=np.intp)
    codes = np.minimum(np.arange(len(before_horizon)), times.at_values(first_late))
    return np.asarray(codes, np.intp)


def censoring_influence(restricted: Restricted, influence_by_value: Floats) -> Floats:
    """Return what estimating the censoring adds to the influence function: (group, 1, part).

    `influence_by_value` (group, value of the ranking) sums the rows' influences as they would be if
    the weights were known. In docs/methods.md those are r, and the result sums r′ − r.

    A row that is censored early has no influence of its own, but its weight goes to the later rows
    of its group. So it is credited with their mean influence. Every row is also charged what such a
    credit comes to in expectation, over the times at which it was at risk of being censored.
    """
    ranking = restricted.ranking
    by_cell = np.zeros(ranking.sizes.size)
    by_value = np.zeros(len(restricted.before_horizon))
    for (group, restriction), own in zip(restricted.by_group(), influence_by_value, strict=True):
        by_value[ranking.table.values] = own
        by_time = by_value.take(restriction.value_codes)
        # The times that are tied at the horizon have all taken the same sum, which must count once.
        by_time[1:] *= restriction.value_codes[1:] != restriction.value_codes[:-1]

        # q(t): the influence of the later rows, over the weight of the risk set for censoring.
        credit = ratio(
            _sum_over_later(by_time, group.times), group.later_weight + group.censored_weight
        )
        charge = _sum_over_earlier(
            ratio(credit * group.censored_weight, group.later_weight), group.times
        )
        time_codes = restriction.time_codes
        by_row = restriction.censored_early * credit.take(time_codes) - charge.take(time_codes)
        by_row *= row_mass(group.counts, group.weights)
        by_cell += np.bincount(group.cells, by_row, len(by_cell))
    return by_cell.reshape(ranking.sizes.shape)


# The survival curves


class Curve(NamedTuple):
    """One group's Kaplan-Meier curve, at each of its times. A fit stores these fields by name."""

    time: Array
    survival: Floats  # just after the time; NaN once a stratum's follow-up has ended
    n_events: Floats  # not weighted
    n_censored: Floats  # not weighted


def survival_curves(restricted: Restricted) -> list[Curve]:
    """Estimate both curves. With strata, each is the weighted mean of the compared strata's."""
    follow_up = restricted.follow_up
    compared = compared_strata(restricted)
    return [_survival_curve(follow_up, group, compared) for group in follow_up.groups]


def _survival_curve(follow_up: FollowUp, group: GroupFollowUp, compared: Mask) -> Curve:
    time = follow_up.times_at(group.value_codes)
    n_events = group.n_events
    n_censored = _sum_by_time(row_mass(group.counts, 1.0 * ~group.events), group.times)
    jumps: Floats = group.event_weight / group.chance_uncensored
    weights: Floats = group.event_weight + group.censored_weight

    censored_ends = time[:0]  # the last times of the strata whose curves stop short of zero
    if len(compared) > 1:
        kept = follow_up.in_strata(group, compared)
        censored_ends = time[kept & group.is_last & (group.censored_weight > 0)]
        across_strata = find_distinct(time[kept])
        time = across_strata.values
        jumps, weights, n_events, n_censored = (
            across_strata.sums(column[kept]) for column in (jumps, weights, n_events, n_censored)
        )

    survival = 1 - jumps.cumsum() / weights.sum()
    survival[survival < ROUNDING] = 0
    if len(censored_ends):
        survival[time > censored_ends.min()] = np.nan
    return Curve(time, survival, n_events, n_censored)


def compared_strata(restricted: Restricted) -> Mask:
    """Mark the strata that hold a compared pair: (stratum)."""
    ranking = restricted.ranking
    compared = compared_parts(ranking, "observation", "between")
    return np.asarray(ranking.parts.by_stratum(1 * compared) > 0)


def count_compared_rows(restricted: Restricted) -> Floats:
    """Count the rows of those strata that have any weight, censored ones too: (group, cluster)."""
    parts = restricted.layout.parts
    compared = parts.from_strata(compared_strata(restricted))
    return parts.by_cluster(weighted_rows(restricted.layout) * compared)


def describe_times(restricted: Restricted, curves: Sequence[Curve], sizes: Floats) -> Description:
    """Make the rows of `SurvivalEffect.describe`. `sizes` comes from `count_compared_rows`."""
    labels = restricted.layout.groups.tolist()
    description = {}
    for label, cluster_sizes, curve in zip(labels, sizes, curves, strict=True):
        n_early = int(np.count_nonzero(curve.time < restricted.horizon))
        mean = _restricted_mean(curve, n_early, as_float(restricted.horizon))
        times = [mean, *_quartiles(curve)]
        if curve.time.dtype.kind == "m":
            times = [as_duration(time) for time in times]
        description[label] = {
            "n_clusters": int(np.count_nonzero(cluster_sizes)),
            "n_rows": int(cluster_sizes.sum()),
            "n_events": int(curve.n_events.sum()),
            "n_censored": int(curve.n_censored.sum()),
            "n_events_before": int(curve.n_events[:n_early].sum()),
            "n_censored_before": int(curve.n_censored[:n_early].sum()),
            "survival": float(curve.survival[n_early - 1]) if n_early else 1.0,
            **dict(zip(("restricted_mean", "q1", "median", "q3"), times, strict=True)),
        }
    return description


def _restricted_mean(curve: Curve, n_early: int, horizon: float) -> float:
    """Return the area under a curve up to the horizon, before which it has `n_early` times."""
    edges = np.concatenate(([0], as_numbers(curve.time[:n_early]), [horizon]))
    heights = np.append(1, curve.survival[:n_early])
    return float(np.diff(edges) @ heights)


def _quartiles(curve: Curve) -> list[float]:
    """Return the times at which a curve falls to ¾, ½ and ¼; NaN if it does not fall that far.

    If it stays at such a height for a while, the quartile is the middle of that stretch.
    """
    quartiles = []
    for height in _SURVIVAL_AT_QUARTILES:
        reached = curve.survival <= height + ROUNDING
        passed = curve.survival <= height - ROUNDING
        positions = [mask.argmax() for mask in (reached, passed) if mask.any()]
        if positions:
            quartiles.append(float(as_numbers(curve.time[positions]).mean()))
        else:
            quartiles.append(np.nan)
    return quartiles


def curve_table(labels: Sequence[Any], curves: Sequence[dict[str, Array]]) -> pd.DataFrame:
    """Make the table of `SurvivalEffect.curves` from the fields of each group's `Curve`."""
    tables = [_group_table(Curve(**fields)) for fields in curves]
    table = pd.concat(tables, ignore_index=True)
    groups = pd.Index(list(labels), tupleize_cols=False).repeat([len(own) for own in tables])
    table.insert(0, "group", groups)
    return table


def _group_table(curve: Curve) -> pd.DataFrame:
    """Lay out one curve, from time 0 to its end."""
    time = curve.time if curve.time.dtype.kind == "m" else _as_doubles(curve.time)
    n_events = curve.n_events.astype(np.int64)
    n_censored = curve.n_censored.astype(np.int64)
    n_at_risk = (n_events + n_censored)[::-1].cumsum()[::-1]
    columns = {
        "time": time,
        "survival": curve.survival,
        "n_at_risk": n_at_risk,
        "n_events": n_events,
        "n_censored": n_censored,
    }
    zero = np.zeros((), time.dtype)
    if time[0] > zero:
        start: dict[str, Any] = {"time": zero, "survival": 1, "n_at_risk": n_at_risk[0]}
        columns = {name: np.append(start.get(name, 0), column) for name, column in columns.items()}
    return pd.DataFrame(columns).dropna()


def _as_doubles(times: Array) -> Array:
    """Widen numbers so that a 32-bit 0.7 stays 0.7, as the horizon does."""
    if times.dtype.kind == "f" and times.itemsize < 8:
        times = times.astype(str)
    return times.astype(np.float64)


# Sums over the times of one group, which start anew in each stratum


def _sum_by_time(by_row: Array, times: DistinctValues) -> Floats:
    """Sum `by_row` (row) over the rows at each time: (time)."""
    if _MANY_TIES * len(times.values) > len(by_row):
        return times.sums(by_row)
    first_rows = times.codes.searchsorted(np.arange(len(times.values)))
    return np.asarray(np.add.reduceat(by_row, first_rows, dtype=np.float64))


def _sum_over_earlier(terms: Floats, times: DistinctValues) -> Floats:
    """Sum `terms` (time) over the stratum's earlier times: (time)."""
    return _lagged(_accumulate(terms, times, "cumsum"), times, at_start=0)


def _sum_over_later(terms: Floats, times: DistinctValues) -> Floats:
    """Sum `terms` (time) over the stratum's later times: (time). At its last, this is exactly 0."""
    backwards = times._replace(starts=len(terms) - times.starts[::-1])
    return _sum_over_earlier(terms[::-1], backwards)[::-1]


def _accumulate(terms: Floats, times: DistinctValues, how: Literal["cumsum", "cumprod"]) -> Floats:
    """Accumulate `terms` (time) stratum by stratum, so that none takes on another's rounding."""
    n_strata = len(times.starts) - 1
    if n_strata == 1:
        return np.asarray(getattr(np, how)(terms))
    strata = times.at_values(np.arange(n_strata))
    return np.asarray(pd.Series(terms).groupby(strata, sort=False).transform(how))


def _lagged(by_time: Floats, times: DistinctValues, at_start: float) -> Floats:
    """Give each time the entry of the time before it, and a stratum's first time `at_start`."""
    lagged = np.append(at_start, by_time[:-1])
    lagged[times.starts[:-1]] = at_start
    return lagged
