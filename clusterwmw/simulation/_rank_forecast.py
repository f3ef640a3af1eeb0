"""Forecast a test of an effect: the pilot's variance, changed as that of its model changes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._estimands.paired import PairedEffect
from clusterwmw._estimands.relative_effect import RelativeEffect
from clusterwmw._inference.intervals import ScoreTest, Test, WaldTest
from clusterwmw._inference.moderated_variance import largest_variance
from clusterwmw._inference.outline import Outline, variance_df
from clusterwmw.simulation import _normal_scores_model as latent
from clusterwmw.simulation._forecast import (
    BY_ADDING,
    BY_RATES,
    BY_SCALING,
    BY_SCORES,
    LEAST_DF,
    LEAST_DF_LAYERED,
    LEAST_DF_UNEVEN,
    QUANTILE,
    SMALL_STRATA,
    TO_THRESHOLD,
    Review,
    Signal,
    compared_strata,
    sizes_of,
)
from clusterwmw.simulation._models import Model, groups_model, pairs_model
from clusterwmw.simulation._normal_scores_model import Population, Sizes

_MOST_NEW_DIFFERENCES = 1.25
_FINE = 0.1  # the largest share of one value, if adding a constant is to make sense
_SKEW_ERROR = 1.62  # the standard error of `_evident_skew` for normal values, times the root of n


class RankForecast:
    """Group 1 stays as in the pilot, and group 2 moves along the scores behind its values."""

    def __init__(
        self,
        model: Model,
        sizes: Sizes,
        pivot: Test,
        null_value: float,
        *,
        variance: float,
        variance_df: float,
        moderated: bool = False,
        kept: float = 1.0,
        real: float = 1.0,
        skew: float = 0.0,
        least_df: int = LEAST_DF_UNEVEN,
    ) -> None:
        """Calibrate the model by the fit's `variance`.

        `kept` is the share of the unadjusted variance that covariates leave, `real` the share of
        `variance` by which the estimate does vary, and `skew` that of `Model.shifted_to`.
        """
        self._model, self._sizes, self._pivot, self._null_value = model, sizes, pivot, null_value
        self._variance, self._variance_df, self._moderated = variance, variance_df, moderated
        self._real, self._skew, self._least_df = real, skew, least_df
        self._pilot = model.population
        self._excess = variance / kept / self._pilot.evidence.variance.item()
        self.limits = model.limits()

    def signal(self, effect: float) -> Signal:
        """Forecast the test, whose standard error moves with the estimate."""
        return self._signal(self._model.at(effect), effect)

    def _signal(self, planned: Model, effect: float) -> Signal:
        step = TO_THRESHOLD * (effect - self._null_value)
        # Each group has its share in an estimate that falls short.
        short = planned.at(effect - step * self._first_share(planned), group=0).at(effect - step)
        expected, lower = planned.population, short.population
        statistic = self._statistic(expected)
        slope = (statistic - self._statistic(lower)) / (effect - short.effect)
        spread = abs(slope) * math.sqrt(self._real * self._variance * self._change(expected))
        return Signal(abs(statistic), spread)

    def review(self, effect: float) -> Review:
        """Try the plan with group 1 at the ends of its own range, which matters with ties."""
        planned = self._model.at(effect)
        statistic, step = self._statistic(planned.population), QUANTILE * self._first_error()
        others = [planned.moved(x, x).at(effect) for x in (-step, step)]
        if planned.ties_at is None:
            others.append(planned.with_unseen(self._unseen_share()).at(effect))
        doubts = tuple(
            (statistic / self._statistic(other.population)) ** 2
            for other in others
            if math.isclose(other.effect, effect)
        )
        shares, review = planned.shares, Review(self._variance_df, doubts, least_df=self._least_df)
        if planned.ties_at is not None:
            before, after = (1 - planned.ties_at(x.cuts) for x in (self._model, planned))
            picture = f"In it {1 - after:.1%} of the pairs are level." * (after < 0.95)
            review = replace(review, picture=picture)
            if planned.guessed and abs(math.log(after / before)) > math.log(_MOST_NEW_DIFFERENCES):
                objection = (
                    f"In the pilot {1 - before:.1%} of the pairs tie. This effect would change "
                    "that share, and the pilot does not show by how much."
                )
                return replace(review, objection=objection)
        elif self._skew:
            added = self._signal(self._model.shifted_to(effect, self._skew), effect)
            factor = added.need() / self._signal(planned, effect).need()
            return replace(review, rivals={BY_SCALING: 1.0, BY_ADDING: factor})
        elif cost := planned.cost_of_rates:
            factor = cost(planned.cuts) / cost(self._model.cuts)
            review = replace(review, rivals={BY_SCORES: 1.0, BY_RATES: factor})
        if planned.ties_at is None and shares.shape[1] == 2:
            picture = "In it the higher value has {:.2%} of group 1 and {:.2%} of group 2."
            return replace(review, picture=picture.format(*shares[:, 1]))
        return review

    def _change(self, population: Population) -> float:
        return float((population.evidence.variance / self._pilot.evidence.variance).item())

    def _statistic(self, population: Population) -> float:
        effect, variance = (
            population.evidence.effect,
            self._pivot.variance * self._change(population),
        )
        at_half, skew = variance / (4 * effect * (1 - effect)), 0.0
        if self._moderated:
            change = self._at_half(population) / self._at_half(self._pilot)
            assert isinstance(self._pivot, ScoreTest)
            at_half, skew = np.asarray(self._pivot.variance_at_half * change), population.skew
        elif not math.isfinite(self._pivot.limits[0]):  # the mean shift keeps two thirds of b
            skew = 2 / 3 * population.skew
        test = replace(self._pivot, value=effect, variance=variance)
        if isinstance(test, ScoreTest):
            test = replace(test, variance_at_half=at_half, skew=skew)
        elif isinstance(test, WaldTest):
            test = replace(test, skew=skew)
        return float(test.statistic(self._null_value).item())

    def _at_half(self, population: Population) -> float:
        """Return φ, for clusters that vary as much more than the model's as the pilot's do."""
        evidence = population.evidence
        varying = evidence.variance if evidence.within else evidence.scatter
        scaled = evidence._replace(
            variance=self._excess * evidence.variance,
            scatter=evidence.scatter + (self._excess - 1) * varying,
        )
        return float(largest_variance(scaled).item())

    def _first_share(self, model: Model) -> float:
        parts = latent.own_variances(model.shares) * self._sizes.clusters
        return float(parts[0] / parts.sum())

    def _unseen_share(self) -> float:
        """Return the share of group 1 that the pilot could have missed, by the rule of three."""
        rho, sizes = self._pilot.evidence.correlation.item(), self._sizes
        return float(-np.expm1(-3 * ((1 - rho) * sizes.rows[0] + rho * sizes.clusters[0])))

    def _first_error(self) -> float:
        """Return the standard error of group 1's scores, beyond what both groups have in common."""
        model, step = self._model, 0.1
        slope = (model.moved(-step, 0).effect - model.moved(step, 0).effect) / (2 * step)
        return min(self._first_share(model) * math.sqrt(self._variance) / slope, 1) if slope else 0


def rank_forecast(fit: Any, outline: Outline) -> RankForecast:
    """Read the pilot of a probability."""
    result, paired = fit._fitted(), isinstance(fit, PairedEffect)
    inside = fit.kind == "sign" if paired else getattr(fit, "pairs", None) == "within"
    sizes = sizes_of(fit, fit._estimand().weighting, inside)
    moderated, variance = isinstance(fit, RelativeEffect | PairedEffect), fit.variance_
    if hasattr(fit, "influence_"):
        df = variance_df(fit.influence_.to_numpy())
        if not moderated and fit.leverage_.max() < 1:  # a published variance may be too large
            variance = float((fit.influence_**2 / (1 - fit.leverage_)).sum()) or variance
    else:
        df = _df_of_rows(outline["shares"], sizes)
    kept = 1 - getattr(fit, "variance_removed_", 0.0)
    settings = sizes, inside, fit.effect_, variance / kept
    if paired:
        model = pairs_model(outline["shares"], outline["signs"], *settings)
    else:
        model = groups_model(outline["shares"], *settings)
    n_clusters, strata = fit.design_.n_clusters, compared_strata(fit)
    skew, real, matched = _evident_skew(outline, n_clusters), 1.0, False
    if not inside and strata is not None and strata.n_clusters.sum() <= n_clusters:
        # The terms of a stratum's clusters mirror each other, so one of them tells nothing new.
        df = min(df, n_clusters) * (1 - (strata.n_clusters > 1).sum() / n_clusters)
        if matched := strata.n_clusters.mean() < SMALL_STRATA <= len(strata):
            real = _real_share(strata, variance / kept)
    # A sign is as coarse as a yes or no, if it is all that its cluster has.
    signs = paired and inside and np.allclose(sizes.rows, sizes.clusters)
    coarse = signs or outline["shares"].max(initial=0) > _FINE
    least_df = LEAST_DF_UNEVEN if skew or coarse else LEAST_DF
    if (skew and (paired or inside or kept < 1 or strata is not None)) or (coarse and matched):
        least_df = LEAST_DF_LAYERED
    return RankForecast(
        model,
        sizes,
        result.test,
        result.hypothesis.null_value,
        variance=variance,
        variance_df=df,
        moderated=moderated,
        kept=kept,
        real=real,
        skew=skew,
        least_df=least_df,
    )


def _real_share(strata: pd.DataFrame, variance: float) -> float:
    """In many small strata the variance is too large, and their effects' scatter shows how much."""
    weights, effects = strata.weight, strata.effect
    scatter = (weights**2 * (effects - weights @ effects) ** 2 / (1 - weights)).sum()
    return min(float(scatter / variance), 1.0) or 1.0


def _evident_skew(outline: Outline, n_clusters: int) -> float:
    """Return σ of a lognormal with the pilot's deciles, less what chance could explain."""
    low, middle, high = outline["deciles"]
    if not -math.inf < low < middle < high < math.inf or outline["shares"].max(initial=0) > _FINE:
        return 0.0
    skew = math.log((high - middle) / (middle - low)) / special.ndtri(0.9)
    return math.copysign(max(abs(skew) - 2 * _SKEW_ERROR / math.sqrt(n_clusters), 0), skew)


def _df_of_rows(shares: Any, sizes: Sizes) -> float:
    """Count a variance's degrees of freedom as if each cluster were one row."""
    if not shares.size:
        return math.inf
    pooled = sizes.weights @ shares
    squares = (latent.placements(pooled) - 0.5) ** 2
    kurtosis = float(pooled @ squares**2 / (pooled @ squares) ** 2)
    n_clusters = sizes.clusters.sum() ** 2 / (sizes.clusters**3).sum()
    return float(2 * n_clusters / max(kurtosis - 1, 1e-9))
