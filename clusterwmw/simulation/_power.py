"""From a forecast to power, to the clusters or the effect that have it, and to their range."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from clusterwmw._inference.intervals import critical_value
from clusterwmw._typing import Alternative
from clusterwmw.simulation._forecast import RANGE, Forecast, Review, Signal

FEWEST, MOST = 4, 10**12
_MOST_DOUBLINGS = 40
_LEAST_SPREAD = 0.01  # groups that are fully apart have none
_FAR_SHIFT = 30  # beyond which SciPy's series for the noncentral t may not converge


@dataclass(frozen=True)
class PlannedTest:
    """The pilot's test, and the level and power that are wanted of it in a larger study."""

    n_clusters: int
    df: float
    smaller: float  # the share of the clusters that hold the rarer group
    n_covariates: int
    spent: float  # clusters that a rank test loses by estimating its variance
    std_error: float
    null_value: float
    alternative: Alternative
    alpha: float
    power: float

    @property
    def side(self) -> int:
        """The direction in which a detectable effect is sought."""
        return -1 if self.alternative == "less" else 1

    def df_at(self, n_clusters: float) -> float:
        """Return the degrees of freedom of a study of this size."""
        room = (self.df + self.n_covariates) * max(n_clusters - 2, 1) / max(self.n_clusters - 2, 1)
        return min(max(room - self.n_covariates, min(room, 1)), 1e6)

    def room_at(self, n_clusters: int) -> float:
        """Return the degrees of freedom that the design has, even if its test assumes more."""
        return min(self.df_at(n_clusters), n_clusters - 2, 2 * self.smaller * n_clusters)

    def overfits(self, n_clusters: int) -> bool:
        """Whether the covariates would take more than a quarter of the room."""
        return 3 * self.n_covariates > self.df_at(n_clusters)

    def power_at(self, signal: Signal, n_clusters: float, factor: float = 1.0) -> float:
        """Return the power, if the true variance is `factor` times the forecast one."""
        df = self.df_at(n_clusters)
        # Estimating the covariates' slopes costs more in a smaller study.
        factor *= (1 + self.n_covariates / df) / (1 + self.n_covariates / self.df)
        growth = max(n_clusters - self.spent, 1) / (self.n_clusters - max(self.spent - 2, 0))
        spread = max(signal.spread, _LEAST_SPREAD)
        shift = signal.size * math.sqrt(growth / factor) / spread
        critical = critical_value(1 - self.alpha, df, self.alternative) / spread
        if shift > _FAR_SHIFT:
            return float(special.ndtr((shift - critical) / np.sqrt(1 + critical**2 / (2 * df))))
        return float(np.nan_to_num(stats.nct.sf(critical, df, shift), nan=float(shift > critical)))

    def clusters_for(self, signal: Signal, factor: float = 1.0) -> float:
        """Return the fewest clusters that have the power; infinite if none have."""

        def shortfall(log_clusters: float) -> float:
            return self.power - self.power_at(signal, math.exp(log_clusters), factor)

        ends = math.log(FEWEST), math.log(MOST)
        if shortfall(ends[1]) > 0:
            return math.inf
        if shortfall(ends[0]) <= 0:
            return FEWEST
        return math.ceil(math.exp(optimize.brentq(shortfall, *ends, xtol=1e-10)))

    def effect_for(self, forecast: Forecast, n_clusters: int, factor: float = 1.0) -> float:
        """Return the nearest effect that has the power; NaN if none has."""

        def shortfall(distance: float) -> float:
            signal = forecast.signal(self.null_value + self.side * distance)
            return self.power - self.power_at(signal, n_clusters, factor)

        nearest, farthest = sorted(self.side * (x - self.null_value) for x in forecast.limits)
        error = self.std_error * math.sqrt(factor * self.n_clusters / n_clusters)
        near = min(max(nearest, 0) + error / 100, farthest * 0.999)
        if near <= 0 or shortfall(near) <= 0:
            return math.nan if near <= 0 else self.null_value + self.side * near
        # Under a ceiling, power peaks before the largest effect, so the search goes outward.
        for _ in range(_MOST_DOUBLINGS):
            far = min(max(1.5 * near, near + error), (near + farthest) / 2)
            if shortfall(far) <= 0:
                distance = optimize.brentq(shortfall, near, far, xtol=1e-6 * far)
                # A median's power rises in steps, and the root may lie at the foot of one.
                distance += 2e-6 * far * (shortfall(distance) > 0)
                return self.null_value + self.side * float(distance)
            if far > 0.999 * farthest:
                break
            near = far
        return math.nan


def range_factors(review: Review, test: PlannedTest) -> tuple[float, float]:
    """Return how far below and above the forecast the true variance may lie."""
    df = min(review.variance_df, test.df, test.n_clusters - 1) * np.array([1, review.tail_share])
    of_variance = np.log(df / special.chdtri(df, np.array([1 - RANGE, 1 + RANGE]) / 2))
    of_others, of_rivals = (np.log([1, *x]) for x in (review.doubts, review.rivals.values()))
    # Errors of estimation are taken as independent, while a rival account moves them all.
    low = of_rivals.min() - math.hypot(of_variance[0], of_others.min())
    high = of_rivals.max() + math.hypot(of_variance[1], of_others.max())
    return math.exp(low), math.exp(high)
