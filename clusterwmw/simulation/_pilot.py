"""Plan a study from the variance of a pilot, without simulation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from clusterwmw._estimators.effect_base import InfluenceMixin, ProbabilityEstimator
from clusterwmw._estimators.location import LocationShift
from clusterwmw._estimators.reporting import as_duration
from clusterwmw._inference.distribution import critical_value
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot
from clusterwmw._input.parameters import PROPORTION, integer
from clusterwmw._sample.differences import SHIFT, in_seconds, is_duration
from clusterwmw._statistics.at_half import ceiling_share
from clusterwmw._statistics.moderated import variance_at
from clusterwmw._typing import Alternative

_FEWEST, _MOST = 4, 10**12
_RANGE = 0.95
_NORMAL_QUANTILES = special.ndtri((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True)
class PilotPlan:
    """The answer of `plan_from_pilot`."""

    n_clusters: int
    effect: Any
    power: float
    interval: ConfidenceInterval
    note: str


@dataclass(frozen=True)
class _Pilot:
    """A variance that falls as one over the clusters."""

    pivot: Pivot
    n_clusters: int
    null_value: float
    alternative: Alternative
    alpha: float
    concentration: float  # Σ h_l² of pairs inside clusters, which sets their ceiling; else 0
    inflation: float = 1.0  # how far the true variance lies above the pilot's

    def power(self, effect: float, n_clusters: float) -> float:
        pivot, null = self.pivot, self.null_value
        variance = at_null = pivot.variance.item()
        if math.isfinite(pivot.limits[0]):  # a probability varies less toward 0 and 1
            change = max(1 + float(np.sum(pivot.growth * (effect - pivot.value))), 0.1)
            variance, at_null = (
                variance_at(x, effect, change * pivot.at_half, pivot.skew).item()
                for x in (effect, null)
            )
            at_null = at_null if pivot.form == "score" else variance
        spread = math.sqrt(variance * self.inflation * self.n_clusters / n_clusters)
        shift = abs(effect - null) / spread
        df = min(pivot.df.item() * max(n_clusters - 2, 1) / max(self.n_clusters - 2, 1), 1e6)
        quantile = critical_value(1 - self.alpha, df, self.alternative)
        critical = quantile * math.sqrt(at_null / variance)
        power = float(np.nan_to_num(stats.nct.sf(critical, df, shift), nan=float(shift > critical)))
        if not self.concentration:
            return power
        # An estimate too near 0 or 1 is held back by V0, however small its own variance is.
        estimates = np.clip(effect + spread * _NORMAL_QUANTILES, 0, 1)
        scatter = (estimates - 0.5) ** 2 * self.concentration * self.n_clusters / n_clusters
        ceiling = variance_at(null, estimates, ceiling_share(estimates - 0.5) * scatter, 0.0)
        return min(power, float(np.mean((estimates - null) ** 2 >= quantile**2 * ceiling)))

    def clusters_for(self, effect: float, power: float) -> float:
        def shortfall(n: float) -> float:
            return power - self.power(effect, n)

        if shortfall(_MOST) > 0:
            return math.inf
        return (
            _FEWEST
            if shortfall(_FEWEST) <= 0
            else math.ceil(optimize.brentq(shortfall, _FEWEST, _MOST, xtol=1e-6, maxiter=500))
        )

    def effect_for(self, n_clusters: int, power: float) -> float:
        """Return the nearest effect that has this power; NaN if none has."""
        side = -1 if self.alternative == "less" else 1
        reach = abs(self.pivot.limits[side > 0] - self.null_value) * (1 - 1e-9)
        reach = reach if math.isfinite(reach) else 1e6 * math.sqrt(self.pivot.variance.item())

        def shortfall(distance: float) -> float:
            return power - self.power(self.null_value + side * distance, n_clusters)

        # Under a ceiling, power peaks before the largest effect.
        tried = np.linspace(0, reach, 101 if self.concentration else 2)[1:].tolist()
        if math.isnan(reach := next((x for x in tried if shortfall(x) <= 0), math.nan)):
            return math.nan
        return self.null_value + side * float(
            optimize.brentq(shortfall, 0, reach, xtol=1e-16 * reach, maxiter=500)
        )


def plan_from_pilot(
    fit: Any,
    *,
    effect: Any = None,
    power: float = 0.8,
    alpha: float = 0.05,
    n_clusters: int | None = None,
) -> PilotPlan:
    """Find the clusters needed to detect an effect, or the smallest effect that some can detect.

    The study is taken to resemble the pilot: the same mix of groups, cluster sizes, correlation
    and covariates, and the same `alternative` and `null_value`. Give `effect` or `n_clusters`.

    Parameters
    ----------
    fit : estimator
        The pilot: a fitted `RelativeEffect`, `PairedEffect`, `LocationShift` or other estimator
        of one effect.
    effect : float or timedelta, optional
        The effect to detect, on the scale of ``fit.effect_``. Choose the smallest that matters:
        a pilot's own estimate is too uncertain to plan on.
    power : float, default=0.8
        The target.
    alpha : float, default=0.05
        The level of the planned test.
    n_clusters : int, optional
        The clusters available, in both groups together.

    Returns
    -------
    PilotPlan
        With ``n_clusters``, ``effect`` and the ``power`` that they give; ``interval``, a 95% range
        for whichever of the two was found, given how uncertain the pilot's variance is; and
        ``note``, which says so in words. A detectable effect lies above the null value, unless
        the alternative is "less".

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
    pilot, df = _read_pilot(fit, alpha)
    seconds = bool(getattr(fit, "_in_seconds_", False))
    tails = (1 - _RANGE) / 2, (1 + _RANGE) / 2
    pilots = [pilot, *(replace(pilot, inflation=df / special.chdtri(df, tail)) for tail in tails)]
    if n_clusters is None:
        target = _read_effect(effect, pilot, seconds)
        found, *ends = (x.clusters_for(target, power) for x in pilots)
        if math.isinf(found):
            raise ValueError(
                f"No number of clusters up to {_MOST:,} can detect the effect {effect}."
            )
        n_clusters, said = (
            int(found),
            f"the clusters needed may lie from {ends[0]:,} to {ends[1]:,}",
        )
    else:
        integer(_FEWEST).check("n_clusters", n_clusters)
        target, *ends = (x.effect_for(n_clusters, power) for x in pilots)
        if math.isnan(target):
            raise ValueError(f"{n_clusters} clusters cannot reach power {power} at any effect.")
        farthest = pilot.pivot.limits[pilot.alternative != "less"]
        ends = sorted(farthest if math.isnan(end) else end for end in ends)
        effect, ends = (
            (as_duration(target), list(map(as_duration, ends))) if seconds else (target, ends)
        )
        said = "the detectable effect may lie from {} to {}".format(
            *(x if seconds else f"{x:.4g}" for x in ends)
        )
    note = f"A pilot of {pilot.n_clusters:,} clusters leaves the variance uncertain: {said}."
    own = fit.summary().note.item()
    note += own and f" The pilot's own note: {own}"
    return PilotPlan(
        int(n_clusters), effect, pilot.power(target, n_clusters), ConfidenceInterval(*ends), note
    )


def _read_pilot(fit: Any, alpha: float) -> tuple[_Pilot, float]:
    """Also return the degrees of freedom that say how well its variance is known."""
    if not isinstance(fit, ProbabilityEstimator | LocationShift):
        raise ValueError(
            f"`fit` must estimate one effect, as RelativeEffect does; received {fit!r:.80}."
        )
    result, n_clusters = fit._fitted(), fit.design_.n_clusters
    assert result.pivot is not None
    if not 0 < result.pivot.variance.item() < math.inf or result.warnings:
        raise ValueError(
            f"This pilot has no variance to plan on. {result.notes().get(0, '')}".strip()
        )
    df, concentration = min(result.df.item(), n_clusters - 1), 0.0
    if isinstance(fit, InfluenceMixin):
        # If a few clusters make most of the variance, as with rare events, it is known less well.
        squares = fit.influence_.to_numpy() ** 2
        df = min(df, 2 * squares.sum() ** 2 / max(len(squares) * squares.var(), 1e-300))
        if getattr(fit, "pairs", None) == "within" or getattr(fit, "kind", None) == "sign":
            concentration = float((fit.leverage_**2).sum())
    settings = result.null_value, result.alternative, alpha
    return _Pilot(result.pivot, n_clusters, *settings, concentration), df


def _read_effect(effect: Any, pilot: _Pilot, seconds: bool) -> float:
    (PROPORTION if math.isfinite(pilot.pivot.limits[0]) else SHIFT).check("effect", effect)
    if is_duration(effect) != seconds:
        raise ValueError(
            f"`effect` must be a {'duration' if seconds else 'number'}; received {effect!r}."
        )
    target = in_seconds(effect) if seconds else float(effect)
    wanted = {"greater": "above", "less": "below"}.get(pilot.alternative, "apart from")
    lies = "above" if target > pilot.null_value else "below"
    if target == pilot.null_value or wanted not in (lies, "apart from"):
        raise ValueError(
            f"`effect` must lie {wanted} the null value {pilot.null_value:g}; received {effect!r}."
        )
    return target
