"""Plan a study from a pilot, without simulation."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from clusterwmw._data.paired_differences import SHIFT, as_float, is_duration
from clusterwmw._data.parameters import EFFECT, PROPORTION, integer
from clusterwmw._errors import warn
from clusterwmw._estimands.estimator import ProbabilityEstimator
from clusterwmw._estimands.location_shift import LocationShift
from clusterwmw._estimands.paired import PairedEffect, PairedShift
from clusterwmw._estimands.survival import SurvivalEffect
from clusterwmw._estimands.trend import TrendEffect
from clusterwmw._inference.intervals import ConfidenceInterval
from clusterwmw._inference.notes import single_text
from clusterwmw._inference.outline import Outline
from clusterwmw._inference.scales import other_scale_advice
from clusterwmw._inference.units import as_duration
from clusterwmw.simulation._forecast import (
    ALIKE,
    LEAST_DF,
    SMALL_STRATA,
    Forecast,
    Review,
    Signal,
    compared_strata,
)
from clusterwmw.simulation._power import FEWEST, MOST, PlannedTest, range_factors
from clusterwmw.simulation._rank_forecast import rank_forecast
from clusterwmw.simulation._shift_forecast import shift_forecast

_HEAVY_TAILS = (
    "It says little about the tail of its values, so larger ones than it has seen can put the "
    "answer above this range. To try a longer tail, use required_clusters."
)


@dataclass(frozen=True)
class PilotPlan:
    """The answer of `plan_from_pilot`."""

    n_clusters: int
    effect: Any
    power: float
    interval: ConfidenceInterval
    note: str


def plan_from_pilot(
    fit: Any,
    *,
    effect: Any = None,
    power: float = 0.8,
    alpha: float = 0.05,
    n_clusters: int | None = None,
) -> PilotPlan:
    """Find how many clusters a study needs, or what effect it can detect, from a pilot's fit.

    Give `effect` to find the number of clusters, or `n_clusters` to find the smallest effect that
    they can detect. The study is taken to resemble the pilot: the same group 1, mix of groups,
    cluster sizes, correlation and covariates, analysed with the same estimator. Only group 2 moves,
    to the planned effect.

    Parameters
    ----------
    fit : estimator
        The pilot: a fitted `clusterwmw.RelativeEffect`, `clusterwmw.PairedEffect` or
        `clusterwmw.LocationShift`, or a published method that estimates an effect. A shift must be
        a median or a mean between clusters, without strata or covariates. There is no plan for a
        ratio, nor for ``PairedShift``, ``SurvivalEffect`` or ``TrendEffect``.
    effect : float or timedelta, optional
        The effect to detect, on the scale of ``fit.effect_``: a probability such as 0.55, or a
        shift in the outcome's units. Choose the smallest that matters: a pilot's own estimate is
        too uncertain to plan on.
    power : float, default=0.8
        The target.
    alpha : float, default=0.05
        The level of the planned test.
    n_clusters : int, optional
        The clusters available, in both groups together.

    Returns
    -------
    PilotPlan
        With ``n_clusters``, ``effect`` and the ``power`` that they give; ``interval``, a range for
        whichever of the two was found, which aims at 95% given what the pilot leaves uncertain;
        and ``note``, which says so in words. A detectable effect lies above the null value,
        unless the alternative is "less".

    Raises
    ------
    ValueError
        If the outcome cannot reach the effect, or if only `required_clusters` can tell: the study
        would have few clusters, or the pilot does not show how its ties or skewed
        values would change.

    See Also
    --------
    required_clusters : Finds the number by simulation, if you have no pilot.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> pilot = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> plan = cw.simulation.plan_from_pilot(pilot, effect=0.6)
    >>> plan.interval.low < plan.n_clusters < plan.interval.high
    True
    """
    PROPORTION.check("power", power)
    PROPORTION.check("alpha", alpha)
    if (effect is None) == (n_clusters is None):
        raise ValueError("Give either `effect`, to find the clusters, or `n_clusters`, not both.")
    if power <= alpha:
        raise ValueError(f"`power` must exceed `alpha`, {alpha}; received {power}.")
    forecast, test = _read_pilot(fit, alpha, power)
    if n_clusters is None:
        return _plan_clusters(fit, forecast, test, effect)
    integer(FEWEST).check("n_clusters", n_clusters)
    return _plan_effect(fit, forecast, test, int(n_clusters))


def _plan_clusters(fit: Any, forecast: Forecast, test: PlannedTest, effect: Any) -> PilotPlan:
    target = _read_effect(fit, effect, test)
    caution = ""
    if isinstance(fit, ProbabilityEstimator):
        caution = single_text(other_scale_advice("effect", target, np.array([fit.effect_])))
    if not forecast.limits[0] < target < forecast.limits[1]:
        lowest, highest = (_shown(fit, limit) for limit in forecast.limits)
        raise ValueError(
            f"The outcome cannot reach the effect {effect}. With group 1 as in the pilot, its "
            f"values allow effects between {lowest} and {highest}. {caution}".strip()
        )
    signal, review = forecast.signal(target), forecast.review(target)
    if review.objection:
        _refuse(f"{caution} {review.objection}")
    if math.isinf(found := test.clusters_for(signal)):
        raise ValueError(f"No number of clusters up to {MOST:,} can detect the effect {effect}.")
    if doubt := _too_rough(test, signal, review, int(found)):
        _refuse(f"{caution} {doubt}")
    if caution:
        warn(caution)
    low, high = (test.clusters_for(signal, factor) for factor in range_factors(review, test))
    note = _note(fit, target, review, f"the clusters needed may lie from {low:,} to {high:,}")
    power, interval = test.power_at(signal, found), ConfidenceInterval(low, high)
    return PilotPlan(int(found), effect, power, interval, f"{caution} {note}".strip())


def _plan_effect(fit: Any, forecast: Forecast, test: PlannedTest, n_clusters: int) -> PilotPlan:
    if math.isnan(target := test.effect_for(forecast, n_clusters)):
        _refuse(f"{n_clusters} clusters cannot reach power {test.power} at any effect.")
    signal, review = forecast.signal(target), forecast.review(target)
    if doubt := review.objection or _too_rough(test, signal, review, n_clusters):
        _refuse(doubt)
    ends = [test.effect_for(forecast, n_clusters, x) for x in range_factors(review, test)]
    ends = sorted(forecast.limits[test.side > 0] if math.isnan(end) else end for end in ends)
    said = "the detectable effect may lie from {} to {}".format(*(_shown(fit, x) for x in ends))
    effect, *ends = (as_duration(x) if _in_seconds(fit) else x for x in (target, *ends))
    power, note = test.power_at(signal, n_clusters), _note(fit, target, review, said)
    return PilotPlan(n_clusters, effect, power, ConfidenceInterval(*ends), note)


def _too_rough(test: PlannedTest, signal: Signal, review: Review, n_clusters: int) -> str:
    """Say why the forecast cannot be trusted for a study of this size; empty if it can."""
    if test.overfits(n_clusters):
        return f"A study of about {n_clusters} clusters is too small for its covariates."
    if (df := test.room_at(n_clusters)) < review.least_df:
        values = "tied or skewed values" if review.least_df > LEAST_DF else "a pilot"
        return (
            f"A study of about {n_clusters} clusters is too small to plan from {values}: it has "
            f"{math.floor(df)} degrees of freedom, and at least {review.least_df} are needed."
        )
    if not all(1 / ALIKE < factor < ALIKE for factor in review.rivals.values()):
        needs = (f"{test.clusters_for(signal, x):,} if {way}" for way, x in review.rivals.items())
        return (
            "The values are skewed or tied, so their variance depends on how the effect comes "
            f"about. It takes about {', but '.join(needs)}."
        )
    return ""


def _refuse(reason: str) -> NoReturn:
    raise ValueError(f"{reason.strip()} To simulate the study instead, use required_clusters.")


def _note(fit: Any, effect: float, review: Review, said: str) -> str:
    picture = review.picture
    if isinstance(fit, LocationShift) and fit.kind == "mean" and not picture:
        mean = fit.describe()["mean"].iloc[0]
        if isinstance(mean, float) and math.isfinite(mean):
            picture = f"In it group 1 has a mean of {mean:.4g}, and group 2 of {mean + effect:.4g}."
    own = fit.summary().note.item()
    sentences = (
        f"The plan is for {type(fit).__name__}.",
        picture,
        f"A pilot of {fit.design_.n_clusters:,} clusters leaves the variance uncertain: {said}.",
        _HEAVY_TAILS if review.long_tail else "",
        own and f"The pilot's own note: {own}",
    )
    return " ".join(filter(None, sentences))


def _unplanned_shift(fit: LocationShift | PairedShift) -> str:
    """Say why the forecasts of shifts do not cover this one; empty if they do."""
    setting = fit._fitted().setting
    if isinstance(fit, PairedShift):
        return "There is no plan from a pilot for PairedShift, though there is for PairedEffect."
    if fit.kind == "ratio":
        return (
            'There is no plan from a pilot for a ratio. Plan for kind="mean" instead: a ratio of '
            "1.05 is a shift of 0.05 times the mean of group 1."
        )
    stratified = setting is not None and setting.n_strata
    if stratified or fit.covariates_ or fit.pairs == "within":
        return (
            'There is no plan from a pilot for a shift with strata, covariates or pairs="within", '
            "though there is for RelativeEffect with them."
        )
    return ""


def _read_pilot(fit: Any, alpha: float, power: float) -> tuple[Forecast, PlannedTest]:
    if isinstance(fit, LocationShift | PairedShift) and (reason := _unplanned_shift(fit)):
        _refuse(reason)
    if isinstance(fit, SurvivalEffect | TrendEffect):
        raise ValueError(f"There is no plan from a pilot for {type(fit).__name__}.")
    if not isinstance(fit, ProbabilityEstimator | LocationShift):
        raise ValueError(
            f"`fit` must estimate one effect, as RelativeEffect does; received {fit!r:.80}."
        )
    result = fit._fitted()
    assert result.test is not None
    if not 0 < (variance := result.test.variance.item()) < math.inf or result.warnings:
        _refuse(f"This pilot has no variance to plan on. {single_text(result.notes())}")
    outline = result.details.get("outline") or _blank_outline(fit)
    read = shift_forecast if isinstance(fit, LocationShift) else rank_forecast
    design = fit.design_
    rarer = min(design.n_group1_only, design.n_group2_only) + design.n_both
    test = PlannedTest(
        design.n_clusters,
        result.df.item(),
        1.0 if isinstance(fit, PairedEffect) else rarer / design.n_clusters,
        len(getattr(fit, "covariates_", ())),
        _clusters_spent(fit),
        math.sqrt(variance),
        result.hypothesis.null_value,
        result.hypothesis.alternative,
        alpha,
        power,
    )
    return read(fit, outline), test


def _clusters_spent(fit: Any) -> float:
    """Count a cluster for each mean that is estimated: two a stratum, or one of differences."""
    if getattr(fit, "kind", None) == "mean":  # the t distribution allows for them exactly
        return 0.0
    design, n_strata = fit.design_, 1.0
    if (strata := compared_strata(fit)) is not None:
        in_each = strata.n_clusters.mean()
        n_strata = design.n_clusters / in_each if in_each >= SMALL_STRATA else 1.0
    both = 1 if isinstance(fit, PairedEffect) else design.n_both / design.n_clusters
    return float(n_strata * (2 - both))


def _blank_outline(fit: Any) -> Outline:
    """Stand in for the outline, which a median shift does not need and older pickles lack."""
    if getattr(fit, "kind", None) != "median":
        warn(
            "This pilot was stored by an earlier release, which kept nothing of its ties or skew. "
            "The plan assumes that it has neither, and can be far off if it has. Fit it again."
        )
    return Outline(
        shares=np.empty((2, 0)),
        deciles=np.full(3, np.nan),
        signs=np.array([0.5, 0, 0.5]),
        means=np.ones(2),
        width=2.0,
        counted=True,
        second=1.0,
        third=0.0,
        variance_df=math.inf,
    )


def _read_effect(fit: Any, effect: Any, test: PlannedTest) -> float:
    (SHIFT if isinstance(fit, LocationShift) else EFFECT).check("effect", effect)
    if is_duration(effect) != _in_seconds(fit):
        raise ValueError(
            f"`effect` must be a {'duration' if _in_seconds(fit) else 'number'}; received "
            f"{effect!r}."
        )
    target = as_float(effect)
    wanted = {"greater": "above", "less": "below"}.get(test.alternative, "apart from")
    lies = "above" if target > test.null_value else "below"
    if target == test.null_value or wanted not in (lies, "apart from"):
        raise ValueError(
            f"`effect` must lie {wanted} the null value {test.null_value:g}, on the scale of "
            f"`effect_`; received {effect!r}."
        )
    return target


def _in_seconds(fit: Any) -> bool:
    return bool(fit._fitted().quantity.time_unit)


def _shown(fit: Any, effect: float) -> str:
    return str(as_duration(effect)) if _in_seconds(fit) else f"{effect:.4g}"
