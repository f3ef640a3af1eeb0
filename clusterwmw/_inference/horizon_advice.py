"""When the horizon of censored times needs a remark."""

import numpy as np

from clusterwmw._statistics.moderated import Moderated
from clusterwmw._statistics.survival import Restricted
from clusterwmw._wording.notes import Notes, everywhere, noted

_MOST_WIDENED = 2  # the variance of the test, over the sandwich
_LEAST_OBSERVED = 0.25
_MANY_TIED = 0.1  # of the events up to the horizon


def thin_tail_advice(sample: Restricted, fit: Moderated) -> Notes:
    """Explain an interval that is wide because few rows stand in for many that were lost."""
    moderated = fit.variance_at(fit.effect.value.item()).item()
    if not 0 < _MOST_WIDENED * fit.variance.item() < moderated:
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


def horizon_notes(sample: Restricted, chosen: bool) -> tuple[Notes, Notes]:
    """Return a warning if no event counts, and advice if the horizon leaves many out."""
    (early, late), tied = _events(sample), _events_tied_at_horizon(sample)
    advice = noted(
        np.array([tied >= max(2, _MANY_TIED * (early + tied))]),
        "{n:,} events fall exactly on the horizon, where they tie with the rows that pass it. To "
        "count them, add a little to the horizon and to the censored times.",
        n=tied,
    )
    advice += noted(
        np.array([chosen and late - tied > early]),
        "Only {early:,} of the {n:,} events come before the chosen horizon. Set `horizon`.",
        early=early,
        n=early + late,
    )
    return () if early else everywhere(1, "No event comes before the horizon."), advice


def _events_tied_at_horizon(sample: Restricted) -> int:
    """Count the events at the horizon, unless no row outlasts them."""
    follow, n_events, outlasted = sample.follow, 0, False
    for arm, cut in zip(follow.arms, sample.cuts, strict=True):
        late = np.flatnonzero(~cut.early & follow.in_strata(arm, follow.compared))
        at = follow.times.values.take(arm.steps.values.take(late)) == sample.horizon
        n_events += int(arm.n_events[late[at]].sum())
        outlasted |= bool(not at.all() or arm.censored[late[at]].any())
    return n_events * outlasted


def _events(sample: Restricted) -> tuple[int, int]:
    """Count the events of the compared strata before the horizon, and from it on."""
    early = total = 0
    for arm, cut in zip(sample.follow.arms, sample.cuts, strict=True):
        counts = arm.n_events * sample.follow.in_strata(arm, sample.follow.compared)
        early, total = early + int(counts @ cut.early), total + int(counts.sum())
    return early, total - early
