"""Settle the horizon of a fit: choose one, or refuse one that the follow-up does not reach."""

from typing import Any

import numpy as np

from clusterwmw._data.paired_differences import as_float
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.times import read_horizon
from clusterwmw._statistics.kaplan_meier import FollowUp, default_horizon, horizon_limit
from clusterwmw._wording.survival import spelled_time


def settle_horizon(given: Any, follow: FollowUp, sample: Sample) -> tuple[Any, str]:
    """Return the horizon on the scale of the times, and the `horizon_chosen` of a `Setting`."""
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
