"""The horizon up to which censored times are compared: reading it, choosing it, and its notes.

A group's *median follow-up* is the first time at which its chance of not yet being censored falls
below ½. Only a group that has one limits the horizon, because the survival curve of any other has
fallen to zero by its last time. See "Censored times" in docs/methods.md, and `kaplan_meier.py` for
the axes of the arrays.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_clusters
from clusterwmw._data.parameters import Rule, as_float, is_amount, is_duration
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.kaplan_meier import FollowUp, Restricted
from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.moderated_variance import moderated_variance
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._inference.rounding import ROUNDING, as_written, ratio
from clusterwmw._inference.weights import group_shares
from clusterwmw._reports.number_format import as_given

# The limits at which notes appear.
_MANY_TIED = 0.1  # the share of the events up to the horizon that fall exactly on it
_MOST_WIDENED = 2  # the variance that the test takes, over the sandwich variance
_LEAST_UNCENSORED = 0.25  # the chance of not yet being censored
_LEAST_CLUSTERS_WITH_EVENT = 5  # effective ones, in each of two equal groups

HORIZON = Rule(
    lambda value: is_amount(value) and as_float(_in_pandas_unit(value)) > 0,
    "a positive finite number or duration",
).or_none()


# Reading the times and the horizon on one scale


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
    values = _in_pandas_unit(values)
    negative = values < np.zeros((), values.dtype)
    if negative.any():
        raise ValueError(
            f"Times cannot be negative, but `values` is so in {negative.sum():,} of its rows, the "
            f"least being {values.min()}. They count from the start of each row's follow-up."
        )
    return replace(sample, values=values)


def _read_horizon(horizon: Any, sample: Sample) -> Any:
    """Convert the user's horizon, so that it compares exactly with the times."""
    durations = sample.kind == "duration"
    if is_duration(horizon) != durations:
        needed = "duration, such as pd.Timedelta(days=90)" if durations else "number"
        raise NotApplicableError(
            f"For these times `horizon` must be a {needed}; received {horizon!r}."
        )
    if durations:
        return pd.Timedelta(_in_pandas_unit(horizon)).to_timedelta64()
    if sample.values.dtype.kind != "f":
        fits_int64 = int(horizon) == horizon and horizon < 2**63
        return int(horizon) if fits_int64 else float(horizon)
    # A time of 0.7 that is stored in 32 bits must still equal a horizon of 0.7.
    with np.errstate(over="ignore"):
        like_the_times = sample.values.dtype.type(horizon)
    return like_the_times if np.isfinite(like_the_times) else np.float64(horizon)


def _in_pandas_unit(times: Any) -> Any:
    """Put NumPy's durations in a unit that pandas has. Months and years take their mean length."""
    if not isinstance(times, np.ndarray | np.timedelta64) or times.dtype.kind != "m":
        return times
    unit, _ = np.datetime_data(times.dtype)
    if unit not in ("ms", "us", "ns"):
        unit = "s"
    return times.astype(f"m8[{unit}]")


def spelled_time(time: Any) -> str:
    """Write a number or a duration. Whole days are written without a time of day."""
    if isinstance(time, np.timedelta64):
        return str(pd.Timedelta(time)).removesuffix(" 00:00:00")
    return as_given(as_written(time))


def _spelled_exactly(time: Any) -> str:
    """Write a time with all the digits that the user needs to give it back as a horizon."""
    text = spelled_time(time)
    if isinstance(time, np.floating) and type(time)(text) != time:
        return str(time)
    return text


# Choosing the horizon, or checking the user's


class _EndOfFollowUp(NamedTuple):
    """The last time of one group in one stratum."""

    time: Any
    group: int
    stratum: int


def choose_horizon(given: Any, follow_up: FollowUp, sample: Sample) -> tuple[Any, str]:
    """Return the horizon on the scale of the times, and the rule that chose it, if any."""
    if given is None:
        return _default_horizon(follow_up)
    horizon = _read_horizon(given, sample)
    end = _earliest_end(follow_up)
    if end is not None and horizon > end.time:
        layout = sample.layout
        where = or_strata = ""
        if layout.strata is not None:
            where = f" in stratum {layout.strata.tolist()[end.stratum]!r}"
            or_strata = ", or fewer and larger strata"
        raise NotApplicableError(
            f"The horizon {spelled_time(horizon)} is past the follow-up of group "
            f"{layout.groups.tolist()[end.group]!r}{where}, whose last time is "
            f"{_spelled_exactly(end.time)}. Choose a horizon no later than that{or_strata}."
        )
    return horizon, ""


def _default_horizon(follow_up: FollowUp) -> tuple[Any, str]:
    """Choose the shortest median follow-up of any group and stratum, or else the largest time."""
    groups = [(group, follow_up.in_shared_strata(group)) for group in follow_up.groups]
    past_median = np.concatenate(
        [group.value_codes[group.past_median & shared] for group, shared in groups]
    )
    if len(past_median):
        horizon = follow_up.times_at(past_median).min()
        chosen_by = "median" if len(follow_up.has_both_groups) == 1 else "stratum"
    else:
        last = np.concatenate(
            [group.value_codes[group.is_last & shared] for group, shared in groups]
        )
        horizon = follow_up.times_at(last).max()
        chosen_by = "last"

    if not 0 < as_float(horizon) < np.inf:
        rule = "largest time" if chosen_by == "last" else "shorter median follow-up"
        raise NotApplicableError(
            f"No horizon can be chosen, since the {rule} is {spelled_time(horizon)}. Set `horizon`."
        )
    return horizon, chosen_by


def _earliest_end(follow_up: FollowUp) -> _EndOfFollowUp | None:
    """Find the earliest last time among the groups and strata that have a median follow-up."""
    pooled = follow_up.pooled
    ends = []
    for position, group in enumerate(follow_up.groups):
        limiting = group.is_last & group.past_median & follow_up.in_shared_strata(group)
        value_codes = group.value_codes[limiting]
        if len(value_codes):
            earliest = value_codes[follow_up.times_at(value_codes).argmin()]
            stratum = int(pooled.starts.searchsorted(earliest, "right")) - 1
            ends.append(_EndOfFollowUp(pooled.values[earliest], position, stratum))
    return min(ends, default=None)


def require_followed_clusters(restricted: Restricted) -> None:
    """Raise unless enough clusters have a row that is not censored before the horizon."""
    ranking = restricted.ranking
    try:
        require_clusters(1.0 * ranking.present[:, 0], ranking.labels)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"{error} Here only rows that have the event or reach the horizon count, so an earlier "
            "`horizon` may help."
        ) from None


# Notes on a horizon that is early or late for the data


def horizon_notes(restricted: Restricted) -> tuple[Notes, Notes]:
    """Return a warning if no event counts, and advice if the horizon leaves many events out."""
    n_early, n_events = _count_events(restricted)
    n_tied = _count_events_tied_at_horizon(restricted)
    n_later = n_events - n_early - n_tied

    warnings: Notes = ()
    advice: Notes = ()
    if not n_early:
        warnings = everywhere(1, "No event comes before the horizon.")
    if n_tied >= max(2, _MANY_TIED * (n_early + n_tied)):
        advice += everywhere(
            1,
            "{n:,} events fall exactly on the horizon, where they tie with the rows that pass it. "
            "To count them, add a little to the horizon and to the censored times.",
            n=n_tied,
        )
    if restricted.chosen_by and n_later > n_early:
        advice += everywhere(
            1,
            "Only {early:,} of the {n:,} events come before the chosen horizon. Set `horizon`.",
            early=n_early,
            n=n_events,
        )
    return warnings, advice


def _count_events(restricted: Restricted) -> tuple[int, int]:
    """Count the events before the horizon, and all events, in the strata that hold both groups."""
    n_early = n_events = 0
    for group, restriction in restricted.by_group():
        by_time = group.n_events * restricted.follow_up.in_shared_strata(group)
        n_early += int(by_time @ restriction.before_horizon)
        n_events += int(by_time.sum())
    return n_early, n_events


def _count_events_tied_at_horizon(restricted: Restricted) -> int:
    """Count the events exactly at the horizon, or return 0 if no row outlasts them."""
    follow_up = restricted.follow_up
    n_events = 0
    outlasted = False
    for group, restriction in restricted.by_group():
        late = np.flatnonzero(~restriction.before_horizon & follow_up.in_shared_strata(group))
        at_horizon = late[follow_up.times_at(group.value_codes.take(late)) == restricted.horizon]
        n_events += int(group.n_events[at_horizon].sum())
        if len(at_horizon) < len(late) or group.censored_weight[at_horizon].any():
            outlasted = True
    return n_events if outlasted else 0


def heavy_censoring_advice(restricted: Restricted, estimate: Estimate) -> Notes:
    """Explain an effect's interval that is wide because a few rows have large censoring weights."""
    variance_of_test = moderated_variance(estimate, estimate.value.item()).item()
    if not 0 < _MOST_WIDENED * estimate.variance.item() < variance_of_test:
        return ()
    least_uncensored = []
    for group, restriction in restricted.by_group():
        compared_rows = restricted.follow_up.in_shared_strata(group).take(restriction.time_codes)
        least_uncensored.append(
            group.chance_uncensored[restriction.time_codes[compared_rows]].min()
        )
    if min(least_uncensored) >= _LEAST_UNCENSORED:
        return ()
    return everywhere(
        1,
        "Few rows are followed as far as this horizon, and they carry the weight of those that "
        "were censored. The interval is therefore wider than the standard error suggests.",
    )


def few_events_advice(restricted: Restricted) -> Notes:
    """Caution against restricted means if either group's events lie in few effective clusters.

    Rows that reach the horizon are tied, so a group that happens to show few events also shows too
    little variance.
    """
    ranking = restricted.ranking
    shares = ranking.once(group_shares, "observation", "between")
    is_event = 1.0 * restricted.before_horizon[ranking.table.values]
    events = shares.per_row * ranking.cell_sums(is_event)  # (group, 1, cluster)
    effective_clusters = ratio(events.sum(axis=-1) ** 2, (events**2).sum(axis=-1)).min(axis=0)

    # Unequal groups skew the difference, so their clusters are worth down to half as much.
    balance = shares.pooled_concentration.min(axis=0) / shares.pooled_concentration.max(axis=0)
    worth = effective_clusters / (2 - balance)
    return noted(
        worth < _LEAST_CLUSTERS_WITH_EVENT - ROUNDING,
        "With so few clusters of a group that have an event before the horizon, the interval "
        "of the restricted means can miss more often than its level says. The test of "
        'kind="rank" holds.',
    )
