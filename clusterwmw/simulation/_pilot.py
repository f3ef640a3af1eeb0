"""Plan a study from a pilot, without simulation.

The pilot's estimand forecasts the test statistic under a planned effect. Here that forecast becomes
power, the clusters or the effect that have it, and their range. See "Planning from a pilot" in
docs/methods.md.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from clusterwmw._data.parameters import EFFECT, PROPORTION, SHIFT, as_float, integer, is_duration
from clusterwmw._errors import warn
from clusterwmw._estimands.estimator import IntervalEstimator, ProbabilityEstimator
from clusterwmw._inference.intervals import ConfidenceInterval, critical_value
from clusterwmw._inference.notes import single_text
from clusterwmw._inference.scales import PROBABILITY, other_scale_advice
from clusterwmw._planning.forecast import (
    LEAST_DF,
    RANGE_LEVEL,
    SMALL_STRATA,
    Forecast,
    Pilot,
    Review,
    Signal,
    is_negligible,
    refuse,
)
from clusterwmw._published.informative_size import InformativeSizeTest
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Alternative

_FEWEST_CLUSTERS = 4
_MOST_CLUSTERS = 10**12
_MOST_STEPS = 40  # outward, in the search for a detectable effect
_LEAST_SPREAD = 0.01  # of a test statistic; groups that are fully apart have none
_MOST_NONCENTRALITY = 30  # beyond which SciPy's series for the noncentral t may not converge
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
    pilot, forecast = _read_pilot(fit)
    test = _PlannedTest.of(pilot, forecast, alpha, power)
    if n_clusters is None:
        return _plan_clusters(fit, forecast, test, effect)
    integer(_FEWEST_CLUSTERS).check("n_clusters", n_clusters)
    return _plan_effect(fit, forecast, test, int(n_clusters))


def _read_pilot(fit: Any) -> tuple[Pilot, Forecast]:
    """Check the user's `fit`, and ask its estimand for a forecast."""
    has_interval = isinstance(fit, ProbabilityEstimator | IntervalEstimator)
    # The interval of the test of informative size is for a difference of two effects.
    if not has_interval or isinstance(fit, InformativeSizeTest):
        raise ValueError(
            f"`fit` must estimate one effect, as RelativeEffect does; received {fit!r:.80}."
        )
    estimand = fit._estimand()
    if estimand.forecast is None:
        raise ValueError(f"There is no plan from a pilot for {type(fit).__name__}.")
    result = fit._fitted()
    pilot = Pilot(
        effect=fit.effect_,
        variance=fit.variance_,
        test=result.test,
        null_value=result.hypothesis.null_value,
        warnings=result.warnings,
        advice=result.advice,
        design=fit.design_,
        setting=result.setting,
        details=result.details,
        influence=result.influence,
        leverage=result.leverage,
    )
    if estimand.covariate_contrast is not None:
        pilot = pilot._replace(
            n_covariates=len(fit.covariates_), variance_removed=fit.variance_removed_
        )
    return pilot, estimand.forecast(pilot)


# From a forecast to power


@dataclass(frozen=True)
class _PlannedTest:
    """The pilot's test, and the level and power that are wanted of it in a larger study.

    In its methods, a `factor` says that the true variance is so many times the forecast one.
    """

    pilot_clusters: int
    pilot_df: float
    pilot_std_error: float
    rarer_share: float  # of the clusters, that hold the rarer group
    n_covariates: int
    clusters_lost: float  # by a rank test, to estimating its variance
    null_value: float
    alternative: Alternative
    alpha: float
    power: float

    @classmethod
    def of(cls, pilot: Pilot, forecast: Forecast, alpha: float, power: float) -> "_PlannedTest":
        design = pilot.design
        n_rarer = min(design.n_group1_only, design.n_group2_only) + design.n_both
        return cls(
            pilot_clusters=design.n_clusters,
            pilot_df=pilot.test.df.item(),
            pilot_std_error=math.sqrt(pilot.test.variance.item()),
            rarer_share=1.0 if forecast.paired else n_rarer / design.n_clusters,
            n_covariates=pilot.n_covariates,
            clusters_lost=_clusters_lost(pilot, forecast.paired) if forecast.rank_test else 0.0,
            null_value=pilot.null_value,
            alternative=pilot.test.alternative,
            alpha=alpha,
            power=power,
        )

    @property
    def side(self) -> int:
        """The direction in which a detectable effect is sought."""
        return -1 if self.alternative == "less" else 1

    def df_at(self, n_clusters: float) -> float:
        """Return the degrees of freedom of a study of this size."""
        in_pilot = self.pilot_df + self.n_covariates
        before_covariates = in_pilot * max(n_clusters - 2, 1) / max(self.pilot_clusters - 2, 1)
        df = max(before_covariates - self.n_covariates, min(before_covariates, 1))
        return min(df, 1e6)

    def design_df_at(self, n_clusters: int) -> float:
        """Return the degrees of freedom that the design has, even if its test assumes more."""
        return min(self.df_at(n_clusters), n_clusters - 2, 2 * self.rarer_share * n_clusters)

    def overfits(self, n_clusters: int) -> bool:
        """Whether the covariates would take more than a quarter of the degrees of freedom."""
        return 3 * self.n_covariates > self.df_at(n_clusters)

    def power_at(self, signal: Signal, n_clusters: float, factor: float = 1.0) -> float:
        """Return the power of a study of this size, from the noncentral t distribution."""
        df = self.df_at(n_clusters)
        # Estimating the covariates' slopes costs more in a smaller study.
        factor *= (1 + self.n_covariates / df) / (1 + self.n_covariates / self.pilot_df)
        useful_in_pilot = self.pilot_clusters - max(self.clusters_lost - 2, 0)
        growth = max(n_clusters - self.clusters_lost, 1) / useful_in_pilot
        spread = max(signal.spread, _LEAST_SPREAD)
        noncentrality = signal.size * math.sqrt(growth / factor) / spread
        critical = critical_value(1 - self.alpha, df, self.alternative) / spread
        if noncentrality > _MOST_NONCENTRALITY:  # the normal approximation
            deviation = np.sqrt(1 + critical**2 / (2 * df))
            return float(special.ndtr((noncentrality - critical) / deviation))
        power = stats.nct.sf(critical, df, noncentrality)
        return float(np.nan_to_num(power, nan=float(noncentrality > critical)))

    def clusters_for(self, signal: Signal, factor: float = 1.0) -> float:
        """Return the fewest clusters that have the power; infinite if none have."""

        def shortfall(log_clusters: float) -> float:
            return self.power - self.power_at(signal, math.exp(log_clusters), factor)

        low, high = math.log(_FEWEST_CLUSTERS), math.log(_MOST_CLUSTERS)
        if shortfall(high) > 0:
            return math.inf
        if shortfall(low) <= 0:
            return _FEWEST_CLUSTERS
        return math.ceil(math.exp(optimize.brentq(shortfall, low, high, xtol=1e-10)))

    def effect_for(self, forecast: Forecast, n_clusters: int, factor: float = 1.0) -> float:
        """Return the effect nearest to the null value that has the power; NaN if none has."""

        def effect_at(distance: float) -> float:
            return self.null_value + self.side * distance

        def shortfall(distance: float) -> float:
            signal = forecast.signal(effect_at(distance))
            return self.power - self.power_at(signal, n_clusters, factor)

        nearest, farthest = sorted(self.side * (x - self.null_value) for x in forecast.limits)
        std_error = self.pilot_std_error * math.sqrt(factor * self.pilot_clusters / n_clusters)
        near = min(max(nearest, 0) + std_error / 100, farthest * 0.999)
        if near <= 0:
            return math.nan
        if shortfall(near) <= 0:
            return effect_at(near)
        # Under a ceiling, power peaks before the largest effect, so the search goes outward.
        for _ in range(_MOST_STEPS):
            far = min(max(1.5 * near, near + std_error), (near + farthest) / 2)
            if shortfall(far) <= 0:
                distance = optimize.brentq(shortfall, near, far, xtol=1e-6 * far)
                # A median's power rises in steps, and the root may lie at the foot of one.
                if shortfall(distance) > 0:
                    distance += 2e-6 * far
                return effect_at(float(distance))
            if far > 0.999 * farthest:
                break
            near = far
        return math.nan

    def range_factors(self, review: Review) -> tuple[float, float]:
        """Return how far below and above the forecast the true variance may lie."""
        df = min(review.variance_df, self.pilot_df, self.pilot_clusters - 1)
        df_at_ends = df * np.array([1, review.tail_share])
        chi_square = special.chdtri(df_at_ends, np.array([1 - RANGE_LEVEL, 1 + RANGE_LEVEL]) / 2)
        # These are logarithms of factors.
        of_variance = np.log(df_at_ends / chi_square)
        of_doubts = np.log([1, *review.doubts])
        of_rivals = np.log([1, *review.rivals.values()])
        # Errors of estimation are taken as independent, while a rival account moves them all.
        low = of_rivals.min() - math.hypot(of_variance[0], of_doubts.min())
        high = of_rivals.max() + math.hypot(of_variance[1], of_doubts.max())
        return math.exp(low), math.exp(high)


def _clusters_lost(pilot: Pilot, paired: bool) -> float:
    """Count a cluster for each mean that is estimated: two a stratum, or one of differences."""
    design = pilot.design
    n_strata = 1.0
    strata = pilot.compared_strata()
    if strata is not None and strata.n_clusters.mean() >= SMALL_STRATA:
        n_strata = design.n_clusters / strata.n_clusters.mean()
    holding_both = 1 if paired else design.n_both / design.n_clusters
    return float(n_strata * (2 - holding_both))


# The two questions


def _plan_clusters(fit: Any, forecast: Forecast, test: _PlannedTest, effect: Any) -> PilotPlan:
    """Find the clusters that can detect this effect."""
    quantity = fit._fitted().quantity
    target = _read_effect(effect, quantity, test)
    caution = ""
    if quantity.words.scale is PROBABILITY:
        caution = single_text(other_scale_advice("effect", target, np.array([fit.effect_])))
    lowest, highest = forecast.limits
    if not lowest < target < highest:
        raise ValueError(
            f"The outcome cannot reach the effect {effect}. With group 1 as in the pilot, its "
            f"values allow effects between {_shown(lowest, quantity)} and "
            f"{_shown(highest, quantity)}. {caution}".strip()
        )

    signal = forecast.signal(target)
    review = forecast.review(target)
    if review.objection:
        refuse(f"{caution} {review.objection}")
    needed = test.clusters_for(signal)
    if math.isinf(needed):
        raise ValueError(
            f"No number of clusters up to {_MOST_CLUSTERS:,} can detect the effect {effect}."
        )
    if reason := _why_unreliable(test, signal, review, int(needed)):
        refuse(f"{caution} {reason}")
    if caution:
        warn(caution)

    low, high = (test.clusters_for(signal, factor) for factor in test.range_factors(review))
    note = _note(fit, review, f"the clusters needed may lie from {low:,} to {high:,}")
    return PilotPlan(
        n_clusters=int(needed),
        effect=effect,
        power=test.power_at(signal, needed),
        interval=ConfidenceInterval(low, high),
        note=f"{caution} {note}".strip(),
    )


def _plan_effect(fit: Any, forecast: Forecast, test: _PlannedTest, n_clusters: int) -> PilotPlan:
    """Find the effect that these clusters can detect."""
    quantity = fit._fitted().quantity
    detectable = test.effect_for(forecast, n_clusters)
    if math.isnan(detectable):
        refuse(f"{n_clusters} clusters cannot reach power {test.power} at any effect.")
    signal = forecast.signal(detectable)
    review = forecast.review(detectable)
    if reason := review.objection or _why_unreliable(test, signal, review, n_clusters):
        refuse(reason)

    ends = [test.effect_for(forecast, n_clusters, factor) for factor in test.range_factors(review)]
    limit = forecast.limits[1] if test.side > 0 else forecast.limits[0]
    low, high = sorted(limit if math.isnan(end) else end for end in ends)
    shown = f"from {_shown(low, quantity)} to {_shown(high, quantity)}"
    return PilotPlan(
        n_clusters=n_clusters,
        effect=quantity.in_units(detectable),
        power=test.power_at(signal, n_clusters),
        interval=ConfidenceInterval(quantity.in_units(low), quantity.in_units(high)),
        note=_note(fit, review, f"the detectable effect may lie {shown}"),
    )


def _read_effect(effect: Any, quantity: Quantity, test: _PlannedTest) -> float:
    """Check the user's `effect`, and return it as a number."""
    rule = EFFECT if quantity.words.scale is PROBABILITY else SHIFT
    rule.check("effect", effect)
    if is_duration(effect) != bool(quantity.time_unit):
        needed = "duration" if quantity.time_unit else "number"
        raise ValueError(f"`effect` must be a {needed}; received {effect!r}.")
    target = as_float(effect)
    wanted = {"greater": "above", "less": "below", "two-sided": "apart from"}[test.alternative]
    lies = "above" if target > test.null_value else "below"
    if target == test.null_value or wanted not in (lies, "apart from"):
        raise ValueError(
            f"`effect` must lie {wanted} the null value {test.null_value:g}, on the scale of "
            f"`effect_`; received {effect!r}."
        )
    return target


def _why_unreliable(test: _PlannedTest, signal: Signal, review: Review, n_clusters: int) -> str:
    """Say why the forecast cannot be trusted for a study of this size; empty if it can."""
    if test.overfits(n_clusters):
        return f"A study of about {n_clusters} clusters is too small for its covariates."
    df = test.design_df_at(n_clusters)
    if df < review.least_df:
        source = "tied or skewed values" if review.least_df > LEAST_DF else "a pilot"
        return (
            f"A study of about {n_clusters} clusters is too small to plan from {source}: it has "
            f"{math.floor(df)} degrees of freedom, and at least {review.least_df} are needed."
        )
    if not all(map(is_negligible, review.rivals.values())):
        needs = [
            f"{test.clusters_for(signal, factor):,} if {way}"
            for way, factor in review.rivals.items()
        ]
        return (
            "The values are skewed or tied, so their variance depends on how the effect comes "
            f"about. It takes about {', but '.join(needs)}."
        )
    return ""


def _note(fit: Any, review: Review, range_clause: str) -> str:
    sentences = [f"The plan is for {type(fit).__name__}."]
    if review.picture:
        sentences.append(review.picture)
    sentences.append(
        f"A pilot of {fit.design_.n_clusters:,} clusters leaves the variance uncertain: "
        f"{range_clause}."
    )
    if review.long_tail:
        sentences.append(_HEAVY_TAILS)
    if own_note := fit.summary().note.item():
        sentences.append(f"The pilot's own note: {own_note}")
    return " ".join(sentences)


def _shown(effect: float, quantity: Quantity) -> str:
    """Write an effect for a message."""
    if quantity.time_unit:
        return str(quantity.in_units(effect))
    return f"{effect:.4g}"
