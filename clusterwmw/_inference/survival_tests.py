"""The tests of censored times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clusterwmw._data.checks import require_clusters
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.advice import other_scale_advice
from clusterwmw._inference.horizon_advice import horizon_notes, thin_tail_advice
from clusterwmw._inference.moderated import advised_pivot
from clusterwmw._inference.pivot import Pivot, difference_pivot
from clusterwmw._inference.restricted_advice import restricted_advice
from clusterwmw._inference.shift_advice import half_unit_advice
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.survival import Restricted, restricted_means, survival_effect
from clusterwmw._wording.notes import Notes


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
    advice += thin_tail_advice(sample, fit)
    advice += other_scale_advice("null_value", null_value, pivot.value)
    return _with_horizon_notes(Tested(pivot, fit.effect, advice), sample, chosen)


def mean_test(sample: Restricted, null_value: float, chosen: bool) -> Tested:
    """Prepare the difference of the restricted means for Wald inference."""
    _require_followed(sample)
    fit, by_cluster = restricted_means(sample)
    # Without a variance there is no interval, even if the difference equals the null value.
    pivot = difference_pivot(fit.value, (fit.terms**2).sum(axis=-1), fit.df, np.inf, np.nan)
    advice = restricted_advice(sample, fit) + half_unit_advice(null_value, 1)
    return _with_horizon_notes(Tested(pivot, by_cluster, advice), sample, chosen)


def _with_horizon_notes(tested: Tested, sample: Restricted, chosen: bool) -> Tested:
    warnings, advice = horizon_notes(sample, chosen)
    pivot = replace(tested.pivot, warnings=warnings + tested.pivot.warnings)
    return Tested(pivot, tested.by_cluster, tested.advice + advice)


def _require_followed(sample: Restricted) -> None:
    try:
        require_clusters(1.0 * sample.ranking.present[:, 0], sample.ranking.labels)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"{error} Here only rows that have the event or reach the horizon count, so an earlier "
            "`horizon` may help."
        ) from None
