"""Simultaneous effects for more than two groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_at_most, require_clusters, require_few_groups
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, check, list_pairs, one_of
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.availability import needs
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._estimators.description import describe_groups
from clusterwmw._estimators.effect_base import infer_probability
from clusterwmw._estimators.relative import RelativeEffect
from clusterwmw._estimators.reports import Style, pairwise_report
from clusterwmw._inference.advice import thin_data_advice
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.max_t import MaxT
from clusterwmw._inference.moderated import advised_pivot
from clusterwmw._inference.pivot import effect_pivot
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._inference.scales import rescale_row
from clusterwmw._progress import Progress
from clusterwmw._ranking.build import restrict
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.covariates import adjusted_effect
from clusterwmw._statistics.description import compared_parts
from clusterwmw._statistics.effect import weighted_effect
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.variance import leverage_variance
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Floats, Inference, Mask, NanPolicy, Scale, Weighting
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import everywhere, single_text

_MOST_TERMS = 2 * 10**9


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
        critical, rows = np.array(self.maximum.critical_value(confidence_level)), []
        for result in self.results:
            assert result.pivot is not None
            low, high = (end.item() for end in result.pivot.interval(critical, result.alternative))
            row = result.row() | {"ci_low": low, "ci_high": high}
            rows.append(rescale_row(row, result.estimand, scale))
        table = pd.DataFrame(rows, index=self.index())
        table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", self.adjusted_pvalues)
        return table


class _Used(NamedTuple):
    """What any of the pairs has used."""

    cells: Mask  # (group, part); marked only with strata
    covariates: Mask


class PairwiseEffects(GroupEstimator):
    """Compare three or more groups pair by pair, allowing for the number of comparisons.

    This is the rank counterpart of Tukey's and Dunnett's tests, for rows that come in clusters. A
    pair's effect is that of `RelativeEffect` on its rows: the chance that a value from the second
    group exceeds one from the first, with ties counting half. The intervals and the adjusted
    p-values hold for all the pairs together.

    The adjustment uses the distribution of the largest t statistic, at the smallest of the pairs'
    degrees of freedom. It repeats exactly from run to run.

    `describe` has a row for each group, of its rows that any pair compares. With
    ``weighting="cluster"`` it shares a cluster's weight among all of its rows, whereas a pair
    shares it among the rows of its own two groups.

    Parameters
    ----------
    contrast : {"all", "reference"}, default="all"
        Compare all pairs, or each group with the reference.
    inference : {"moderated", "score", "wald", "logit"}, default="moderated"
        How each pair's test and interval are formed. "moderated" is the test of `RelativeEffect`,
        which guards against a variance that comes out too small by chance. The other three are
        those of ``ICSRelativeEffect(variance_method="leverage")``. They can fail with few clusters
        or rare events, and take no ``sample_weight``, ``strata`` or ``covariates``.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, every row, or ("balanced") every cluster once in each
        group that it holds.
    reference : label, optional
        The group that comes first. By default, the first in category order or else sorted order.
    alternative, null_value, confidence_level, nan_policy
        As in `RelativeEffect`. The level is that of all the intervals together.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.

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

    See Also
    --------
    TrendEffect : One test of a rise or a fall, if the groups have an order.
    FactorialEffects : If the groups are combinations of factors.
    clusterwmw.plot.forest : Draws the table of ``summary()``.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.PairwiseEffects(contrast="reference", reference="Control")
    >>> fit.fit("weight", "treatment", "litter", data=pups).effect_.round(2).to_dict()
    {('Control', 'High'): 0.34, ('Control', 'Low'): 0.31}
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = dict.fromkeys(
        ("sample_weight", "strata", "covariates"), True
    )
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "inference": one_of("moderated", "score", "wald", "logit"),
    }

    effect_: pd.Series
    variance_: pd.Series
    pvalue_adjusted_: pd.Series
    covariance_: pd.DataFrame
    _family_: _Family

    def __init__(
        self,
        *,
        contrast: Literal["all", "reference"] = "all",
        inference: Literal["moderated"] | Inference = "moderated",
        weighting: Weighting = "cluster",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
        progress: bool | None = None,
    ) -> None:
        self.contrast = contrast
        self.inference = inference
        self.weighting = weighting
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.progress = progress

    fit = RelativeEffect.fit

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
            The effect θ itself, Cliff's delta 2θ − 1, or the win odds θ / (1 − θ).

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
            The columns of `RelativeEffect.summary`, and ``pvalue_adjusted``. The intervals are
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

    @needs("_setting_")
    def report(self, *, scale: Scale = "probability", style: Style = "paper") -> str:
        """Return the pairs in sentences, with simultaneous intervals and adjusted p-values.

        Parameters
        ----------
        scale, style
            As in `RelativeEffect.report`.

        Returns
        -------
        str
            Every pair if there are at most 15, and otherwise one with the smallest p-value.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.PairwiseEffects().fit(pups.weight, pups.treatment, pups.litter).report()[:41]
        'For weight, 3 pairs of groups were tested'
        """
        check(scale=scale, style=style)
        return pairwise_report(self, scale, style)

    def _method(self) -> dict[str, Any]:
        return {"method": "" if self.inference == "moderated" else "pairwise leverage"}

    def _traits(self) -> Traits:
        return Traits(UNITS[self.weighting], several_groups=True, batched=False)

    def _check_layout(self, layout: Layout) -> None:
        extra = layout.weights, layout.strata, layout.covariates
        if self.inference != "moderated" and any(given is not None for given in extra):
            raise NotApplicableError(
                f"inference={self.inference!r} cannot use `sample_weight`, `strata` or "
                '`covariates`. Use inference="moderated".'
            )
        require_few_groups(layout, all_pairs=self.contrast == "all")
        pairs, labels = list_pairs(range(len(layout.groups)), self.contrast), layout.groups.tolist()
        require_at_most(layout, len(pairs) * layout.n_clusters, _MOST_TERMS, "pairs of groups")
        super()._check_layout(layout)
        for first, second in pairs:
            require_clusters(layout.totals[[first, second]], [labels[first], labels[second]])

    def _estimate(self, ranking: Ranking, layout: Layout) -> tuple[_Family, _Used]:
        labels = ranking.labels
        pairs = list_pairs(range(len(labels)), self.contrast)
        reporter = Progress("PairwiseEffects", len(pairs), "pairs", self.progress)
        # Pairs covary through the clusters that they share.
        results, terms = [], np.zeros((len(pairs), layout.n_clusters))
        n_covariates = 0 if layout.covariates is None else len(layout.covariates.sources)
        used = _Used(np.zeros(ranking.sizes[:, 0].shape, bool), np.zeros(n_covariates, bool))
        for line, pair in zip(terms, pairs, strict=True):
            result, own_terms = self._test_pair(both := restrict(ranking, pair), used.covariates)
            if layout.strata is not None:
                held = ranking.sizes[list(pair), 0].any(axis=0)
                compared = compared_parts(both, UNITS[self.weighting], "between")
                used.cells[np.ix_(np.array(pair), np.flatnonzero(held))] |= compared
            del both  # frees it before the next is made
            line[layout.sizes[list(pair)].any(axis=0)] = own_terms[0]
            results.append(result)
            reporter.advance(1)
        reporter.announce("adjusting for all pairs together, which may be the longer step")
        df, covariance = min(result.df.item() for result in results), terms @ terms.T
        maximum = MaxT(covariance, df, self.alternative, terms)
        adjusted = [maximum.pvalue(result.statistic.item()) for result in results]
        named = [(labels[first], labels[second]) for first, second in pairs]
        return _Family(named, results, adjusted, covariance, maximum), used

    def _test_pair(self, pair: Ranking, used: Mask) -> tuple[Result, Floats]:
        """Return a pair's result and the terms of its variance, and mark the covariates `used`."""
        unit, estimand = UNITS[self.weighting], estimand_of(pair)
        if self.inference == "moderated":
            try:
                fit, adjustment = adjusted_effect(pair, unit, "between")
            except NotApplicableError as error:
                first, second = pair.labels
                raise NotApplicableError(f"{first} and {second}: {error}") from None
            if adjustment is not None:
                used |= adjustment.used
            pivot, advice = advised_pivot(fit, adjustment, pair, unit, "between")
            result = infer_probability(self, pivot, estimand, advice)
            return with_ceiling(result, fit, pair, Comparison(unit, "between")), fit.terms
        effect = weighted_effect(pair, unit, "between")
        variance, effective = leverage_variance(pair, effect), effect.effective_clusters
        pivot = effect_pivot(effect.value, *variance, effective, self.inference)
        events = expected_events(pair, unit, effective)
        advice = thin_data_advice(effect.value, effective, events, 'Use inference="moderated".')
        return infer_probability(self, pivot, estimand, advice), effect.adjusted_influence()

    def _infer(self, found: tuple[_Family, _Used], ranking: Ranking, layout: Layout) -> Result:
        estimate, _ = found
        pvalue = min(estimate.adjusted_pvalues)
        extreme = estimate.results[estimate.adjusted_pvalues.index(pvalue)]
        warnings = [
            f"{first} and {second}: {single_text(result.warnings)}"
            for (first, second), result in zip(estimate.pairs, estimate.results, strict=True)
            if result.warnings
        ]
        return Result(
            Estimand("any pair", tuple(ranking.labels), n_pairs=len(estimate.pairs)),
            extreme.statistic,
            np.array([pvalue]),
            np.array([min(result.df.item() for result in estimate.results)]),
            everywhere(1, " ".join(warnings)) + everywhere(1, layout.group_warning()),
            extreme.advice,
            confidence_level=float(self.confidence_level),
        )

    def _store(self, found: tuple[_Family, _Used], ranking: Ranking, sample: Sample) -> None:
        estimate, used = found
        self._store_used(used, ranking, sample)
        index, covariance = estimate.index(), estimate.covariance
        effects = [pair.pivot.value.item() for pair in estimate.results if pair.pivot is not None]
        self._family_ = estimate
        self.effect_ = pd.Series(effects, index, name="effect")
        self.variance_ = pd.Series(covariance.diagonal().copy(), index, name="variance")
        self.pvalue_adjusted_ = pd.Series(estimate.adjusted_pvalues, index, name="pvalue_adjusted")
        self.covariance_ = pd.DataFrame(covariance, index, index, copy=False)

    def _store_used(self, used: _Used, ranking: Ranking, sample: Sample) -> None:
        layout, parts, unit = sample.layout, ranking.parts, UNITS[self.weighting]
        setting = self._setting(ranking, sample, unit)
        if layout.covariates is not None:
            setting = setting._replace(covariates=layout.covariates.used_sources(used.covariates))
        if layout.strata is not None:
            self._description_ = describe_groups(
                ranking, sample, unit, compared=lambda _: used.cells
            )
            compared = (used.cells * ranking.tally.totals[:, 0]).sum(axis=0)
            self._n_compared_ = int(np.count_nonzero(parts.by_cluster(compared)))
            n_strata = int(np.count_nonzero(parts.by_stratum(compared)))
            setting = setting._replace(strata_name=layout.strata.name, n_strata=n_strata)
        self._setting_ = setting
