"""When the interval of a shift or a ratio needs a remark. docs/error-rates.md has the evidence."""

import numpy as np

from clusterwmw._inference.distribution import critical_value, pvalue
from clusterwmw._inference.result import Result
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.mean_doubts import (
    effective_terms,
    skew_from_rows,
    skew_of_sum,
    welch_share,
)
from clusterwmw._statistics.mean_shift import MeanShift
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import effective_clusters, expected_events
from clusterwmw._typing import Floats, Mask
from clusterwmw._wording.notes import Notes, everywhere, first_of, noted

_LEAST_EVENTS = 5
_LIKE_A_LIFT = 0.5
_MOST_MISSED = 0.065  # by a 95% interval, if Welch's degrees of freedom were the right ones
_MANY_DF = 30
_MOST_SKEW = 0.17  # of the estimate
_MOST_LOG_ERROR = 0.3  # of a ratio; half of that with a long tail
_LEAST_TERMS = 20


def median_advice(low: float, high: float) -> Notes:
    """Explain an interval that is a point, or has no end."""
    if low == high:
        return everywhere(
            1,
            "Ties make the interval of the median shift a single point, whatever the p-value. "
            'The mean shift, kind="mean", shows by how much the groups differ.',
        )
    return noted(np.isinf([high - low]), "There are too few clusters to bound the median shift.")


def open_end_advice(result: Result) -> Notes:
    """Explain a median's interval that holds the null value, though the test rejects that."""
    (low, high), null = result.interval(), result.null_value
    if not (result.pvalue.item() < 1 - result.confidence_level and low <= null <= high > low):
        return ()
    if low < null < high:
        return everywhere(
            1,
            "The interval holds {null:g} although the test rejects it, because some shifts further "
            'out are not rejected. The mean shift, kind="mean", has no such gaps.',
            null=null,
        )
    return everywhere(
        1,
        "Because of ties, the interval holds {null:g} although the test rejects it: the effect "
        "jumps at that shift, so shifts next to {null:g} are not rejected. The mean shift, "
        'kind="mean", has no such steps.',
        null=null,
    )


def half_unit_advice(null_value: float, n_samples: int) -> Notes:
    """Caution against the null value of a probability, given for a shift."""
    text = "null_value=0.5 is read as a shift of half a unit, not as a probability. No shift is 0."
    return everywhere(n_samples, text) if null_value == 0.5 else ()


def lift_advice(null_value: float, ratios: Floats) -> Notes:
    """Caution against a null value so far below 1, and below the data's, that it may be a lift."""
    return noted(
        (ratios > (null_value + 1) / 2) & (null_value <= _LIKE_A_LIFT),
        "null_value={null:g} is read as a ratio, where 1 is no difference, so it means a fall of "
        "{fall:g}%. For a lift of {lift:g}%, pass {meant:g}.",
        null=null_value,
        fall=100 * (1 - null_value),
        lift=100 * null_value,
        meant=1 + null_value,
    )


def mean_advice(
    fit: MeanShift, ranking: Ranking, how: Comparison, numbers: Floats, logged: bool
) -> Notes:
    """Caution against the t interval of a mean shift, or of a ratio if `fit` is `logged`."""
    name = "ratio" if logged else "mean" if how.mirrored else "mean shift"
    risk = f"the interval of the {name} can miss more often than its level says."
    remedy = "" if how.mirrored else " The test of RelativeEffect holds."
    advice = noted(
        _rare_events(ranking, how), f"With rare events and a group this small, {risk}{remedy}"
    )
    if how.mirrored or how.pairs == "within":
        doubt = noted(_skewed(fit, ranking, how, numbers), f"With values this skewed, {risk}")
    else:
        cause = "With so few clusters, and groups of unequal spread"
        doubt = noted(_unequal_spreads(fit, ranking, how), f"{cause}, {risk}")
    if logged:
        cause = "With means that are this uncertain for their size"
        doubt = first_of(noted(_uncertain_means(fit), f"{cause}, {risk}"), doubt)
    return first_of(advice, doubt)


def _rare_events(ranking: Ranking, how: Comparison) -> Mask:
    if ranking.parts.n_strata > 1:
        return np.zeros(ranking.n_samples, dtype=bool)
    events = expected_events(ranking, how.unit, effective_clusters(ranking, how.unit))
    return events < _LEAST_EVENTS


def _skewed(fit: MeanShift, ranking: Ranking, how: Comparison, numbers: Floats) -> Mask:
    by_chance = 2 * np.sqrt(6) / (fit.df + 1)  # two standard errors, for normal terms
    skewed = abs(skew_of_sum(fit.terms)) > np.maximum(_MOST_SKEW, by_chance)
    if how.pairs == "within":
        skewed |= abs(skew_from_rows(ranking, how.unit, numbers)) > _MOST_SKEW
    return np.asarray(skewed)


def _uncertain_means(fit: MeanShift) -> Mask:
    error = np.sqrt((fit.terms**2).sum(axis=-1))
    long_tail = effective_terms(fit.terms) < np.minimum(_LEAST_TERMS, fit.df / 6)
    return np.asarray(error > _MOST_LOG_ERROR / (1 + long_tail))


def _unequal_spreads(fit: MeanShift, ranking: Ranking, how: Comparison) -> Mask:
    if not (few := fit.df < _MANY_DF).any():
        return few
    welch = fit.df * welch_share(ranking, how.unit, fit.terms)
    if not (few := few & (welch < fit.df)).any():
        return few
    critical = critical_value(0.95, fit.df, "two-sided")
    return few & (pvalue(critical, welch, "two-sided") > _MOST_MISSED)
