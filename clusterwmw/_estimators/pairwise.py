"""Simultaneous effects for more than two groups."""

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import pandas as pd

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.max_t import MaxT
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result, effect_direction, infer
from clusterwmw._inference.scales import rescale_row
from clusterwmw._input.parameters import check
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout, require_clusters
from clusterwmw._statistics.pairwise import pairwise_effects
from clusterwmw._typing import Alternative, Floats, Inference, NanPolicy, Scale


class SimultaneousIntervals(NamedTuple):
    """The ends of the intervals, each a Series by pair."""

    low: pd.Series
    high: pd.Series


@dataclass(frozen=True)
class _Family:
    pairs: list[tuple[Any, Any]]
    results: list[Result]
    adjusted_pvalues: list[float]
    covariance: Floats
    maximum: MaxT

    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.pairs, names=["group1", "group2"])

    def table(self, confidence_level: float, scale: Scale) -> pd.DataFrame:
        critical, rows = self.maximum.critical_value(confidence_level), []
        for result in self.results:
            assert result.pivot is not None
            low, high = result.pivot.interval(critical, result.alternative)
            rows.append(rescale_row(result.row() | {"ci_low": low, "ci_high": high}, scale))
        table = pd.DataFrame(rows, index=self.index())
        table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", self.adjusted_pvalues)
        return table


class PairwiseEffects(GroupEstimator):
    """Effects between several groups, with intervals and p-values that hold jointly.

    Each pair's effect is that of ``ICSRelativeEffect(variance_method="leverage")`` on the pair's
    rows. The adjustment uses the distribution of the largest t statistic, at the smallest of the
    pairs' degrees of freedom. It repeats exactly from run to run.

    Parameters
    ----------
    contrast : {"all", "reference"}, default="all"
        Compare all pairs, or each group with the reference.
    inference : {"score", "wald", "logit"}, default="score"
        How each pair's test and interval are formed.
    reference : label, optional
        The group that comes first. By default, the first in category order or else sorted order.
    alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`. The level is that of all the intervals together.

    Attributes
    ----------
    effect_, variance_, pvalue_adjusted_ : pandas.Series
        For each pair, indexed by (``group1``, ``group2``).
    covariance_ : pandas.DataFrame
        The joint covariance of the effects.
    statistic_, pvalue_ : float
        The most extreme statistic, and the global p-value: the smallest adjusted one.
    df_ : float
        The smallest of the pairs' degrees of freedom.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, and cluster sizes.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.PairwiseEffects(contrast="reference", reference="Control")
    >>> fit.fit(pups.weight, pups.treatment, pups.litter).effect_.round(2).to_dict()
    {('Control', 'High'): 0.34, ('Control', 'Low'): 0.31}
    """

    _several_groups: ClassVar[bool] = True

    effect_: pd.Series
    variance_: pd.Series
    pvalue_adjusted_: pd.Series
    covariance_: pd.DataFrame
    _family_: _Family

    def __init__(
        self,
        *,
        contrast: Literal["all", "reference"] = "all",
        inference: Inference = "score",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.contrast = contrast
        self.inference = inference
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def conf_int(
        self, confidence_level: float | None = None, *, scale: Scale = "probability"
    ) -> SimultaneousIntervals:
        """Return intervals that hold for all pairs together.

        One excludes `null_value` exactly when its adjusted p-value is below 1 − the level.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The effect p itself, 2p − 1, or p / (1 − p).

        Returns
        -------
        SimultaneousIntervals
            A named tuple ``(low, high)`` of two Series, indexed by pair.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.PairwiseEffects().fit(pups.weight, pups.treatment, pups.litter)
        >>> low, high = fit.conf_int()
        >>> ((low < 0.5) & (0.5 < high)).tolist()
        [True, True, True]
        """
        fitted_level = self._fitted().confidence_level
        level = fitted_level if confidence_level is None else confidence_level
        check(confidence_level=level, scale=scale)
        table = self._family_.table(float(level), scale)
        return SimultaneousIntervals(table["ci_low"], table["ci_high"])

    def summary(self, *, scale: Scale = "probability") -> pd.DataFrame:
        """Return a table with a row for each pair.

        Parameters
        ----------
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The scale of the effects, their standard errors and their intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of `ICSRelativeEffect.summary`, and ``pvalue_adjusted``. The intervals are
            simultaneous and go with that column; ``pvalue`` is the pair's own, unadjusted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.PairwiseEffects().fit(pups.weight, pups.treatment, pups.litter)
        >>> fit.summary().direction.iloc[-1]
        'P(High < Low) + ½ P(tie)'
        """
        check(scale=scale)
        level = self._fitted().confidence_level
        return self._family_.table(level, scale)

    def _pairs(self, layout: Layout) -> list[tuple[int, int]]:
        pairs = itertools.combinations(range(len(layout.groups)), 2)
        return [pair for pair in pairs if self.contrast == "all" or pair[0] == 0]

    def _check_layout(self, layout: Layout) -> None:
        super()._check_layout(layout)
        labels = layout.groups.tolist()
        for first, second in self._pairs(layout):
            require_clusters(layout.sizes[[first, second]], [labels[first], labels[second]])

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        pairs, labels = self._pairs(layout), layout.groups.tolist()
        named = [(labels[first], labels[second]) for first, second in pairs]
        fits, covariance = pairwise_effects(ranking, pairs)
        settings = self.alternative, self.null_value, self.confidence_level
        results = []
        for pair, (effect, variance) in zip(named, fits, strict=True):
            pivot = effect_pivot(effect.value, *variance, effect.effective_clusters, self.inference)
            results.append(infer(pivot, effect_direction(*pair), *settings))
        df = min(result.df for result in results)
        maximum = MaxT(covariance, df, self.alternative)
        adjusted = [maximum.pvalue(result.statistic) for result in results]
        warnings = [
            f"{a} and {b}: {r.warning}"
            for (a, b), r in zip(named, results, strict=True)
            if r.warning
        ]
        return Result(
            results[adjusted.index(min(adjusted))].statistic,
            min(adjusted),
            df,
            f"the most extreme of {len(pairs)} pairs among {', '.join(map(str, labels))}",
            " ".join([*warnings, layout.group_warning()]).strip(),
            confidence_level=float(self.confidence_level),
            extras={"_family_": _Family(named, results, adjusted, covariance, maximum)},
        )

    def _attributes(self, result: Result, layout: Layout) -> dict[str, Any]:
        family: _Family = result.extras["_family_"]
        index, effects = family.index(), [pair.row()["effect"] for pair in family.results]
        return super()._attributes(result, layout) | {
            "effect_": pd.Series(effects, index, name="effect"),
            "variance_": pd.Series(family.covariance.diagonal().copy(), index, name="variance"),
            "pvalue_adjusted_": pd.Series(family.adjusted_pvalues, index, name="pvalue_adjusted"),
            "covariance_": pd.DataFrame(family.covariance, index, index),
        }
