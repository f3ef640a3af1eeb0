"""The tests of censored times, and their remarks. docs/error-rates.md has the evidence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.advice import other_scale_advice
from clusterwmw._inference.moderated import advised_pivot
from clusterwmw._inference.pivot import Pivot, difference_pivot
from clusterwmw._inference.restricted_advice import restricted_advice
from clusterwmw._inference.shift_advice import half_unit_advice
from clusterwmw._sample.demands import require_clusters
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.moderated import Moderated
from clusterwmw._statistics.survival import Restricted, restricted_means, survival_effect
from clusterwmw._wording.notes import Notes, everywhere, noted

_MOST_WIDENED = 2  # the variance of the test, over the sandwich
_LEAST_OBSERVED = 0.25
_MANY_TIED = 0.1  # of the events up to the horizon
_NO_EVENT = "No event comes before the horizon."


class Tested(NamedTuple):
    """An estimate that is ready for its test."""

    pivot: Pivot
    by_cluster: Effect
    advice: Notes


def rank_test(sample: Restricted, null_value: float, chosen: bool) -> Tested:
    """Prepare the effect for moderated inference. `chosen` says that the horizon is ours."""
    _require_followed(sample)
    fit = survival_effect(sample)
    pivot, advice = advised_pivot(fit, None, sample.ranking, "row", "between")
    early, late = _events(sample)
    if not early:
        pivot = replace(pivot, warnings=everywhere(1, _NO_EVENT) + pivot.warnings)
    advice += _thin_tail_advice(sample, fit)
    advice += other_scale_advice("null_value", null_value, pivot.value)
    return Tested(pivot, fit.effect, advice + _horizon_advice(sample, early, late, chosen))


def mean_test(sample: Restricted, null_value: float, chosen: bool) -> Tested:
    """Prepare the difference of the restricted means for Wald inference."""
    _require_followed(sample)
    fit, by_cluster = restricted_means(sample)
    # Without a variance there is no interval, even if the difference equals the null value.
    pivot = difference_pivot(fit.value, (fit.terms**2).sum(axis=-1), fit.df, np.inf, np.nan)
    early, late = _events(sample)
    if not early:
        pivot = replace(pivot, warnings=everywhere(1, _NO_EVENT) + pivot.warnings)
    advice = restricted_advice(sample, fit) + half_unit_advice(null_value, 1)
    return Tested(pivot, by_cluster, advice + _horizon_advice(sample, early, late, chosen))


def _require_followed(sample: Restricted) -> None:
    try:
        require_clusters(1.0 * sample.ranking.present[:, 0], sample.ranking.labels)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"{error} Here only rows that have the event or reach the horizon count, so an earlier "
            "`horizon` may help."
        ) from None


def _events(sample: Restricted) -> tuple[int, int]:
    """Count the events of the compared strata before the horizon, and from it on."""
    early = total = 0
    for arm, cut in zip(sample.follow.arms, sample.cuts, strict=True):
        counts = arm.n_events * sample.follow.in_strata(arm, sample.follow.compared)
        early, total = early + int(counts @ cut.early), total + int(counts.sum())
    return early, total - early


def _thin_tail_advice(sample: Restricted, fit: Moderated) -> Notes:
    """Explain an interval that is wide because few rows stand in for many that were lost."""
    if (
        not 0
        < _MOST_WIDENED * fit.variance.item()
        < fit.variance_at(fit.effect.value.item()).item()
    ):
        return ()
    follow = sample.follow
    observed = (
        arm.observed[cut.steps[follow.in_strata(arm, follow.compared).take(cut.steps)]].min()
        for arm, cut in zip(follow.arms, sample.cuts, strict=True)
    )
    if min(observed) >= _LEAST_OBSERVED:
        return ()
    return everywhere(
        1,
        "Few rows are followed as far as this horizon, and they carry the weight of those that "
        "were censored. The interval is therefore wider than the standard error suggests.",
    )


def _horizon_advice(sample: Restricted, early: int, late: int, chosen: bool) -> Notes:
    """Remark on many events that the horizon leaves out."""
    tied = _events_tied_at_horizon(sample)
    advice = noted(
        np.array([tied >= max(2, _MANY_TIED * (early + tied))]),
        "{n:,} events fall exactly on the horizon, where they tie with the rows that pass it. To "
        "count them, add a little to the horizon and to the censored times.",
        n=tied,
    )
    return advice + noted(
        np.array([chosen and late - tied > early]),
        "Only {early:,} of the {n:,} events come before the chosen horizon. Set `horizon`.",
        early=early,
        n=early + late,
    )


def _events_tied_at_horizon(sample: Restricted) -> int:
    """Count the events at the horizon, unless no row outlasts them."""
    follow, n_events, outlasted = sample.follow, 0, False
    for arm, cut in zip(follow.arms, sample.cuts, strict=True):
        late = np.flatnonzero(~cut.early & follow.in_strata(arm, follow.compared))
        at = follow.times.values.take(arm.steps.values.take(late)) == sample.horizon
        n_events += int(arm.n_events[late[at]].sum())
        outlasted |= bool(not at.all() or arm.censored[late[at]].any())
    return n_events * outlasted
