"""Comparisons of several pairs, with p-values and intervals that hold for all of them together.

See "Several effects at once" in docs/methods.md.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_at_most, require_clusters, require_few_groups
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, check, list_pairs, one_of
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator, fit_requests, needs_setting
from clusterwmw._estimands.relative_effect import RELATIVE_EFFECT, RankEffect, RelativeEffect
from clusterwmw._estimands.result import Result, rescale_row
from clusterwmw._inference.cautions import expected_events, thin_data_advice
from clusterwmw._inference.degrees_of_freedom import leverage_variance
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import Test, published_test
from clusterwmw._inference.multiplicity import MaxT, bonferroni_level, bonferroni_pvalue
from clusterwmw._inference.notes import Notes, everywhere, single_text
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.weighted_effect import weighted_effect
from clusterwmw._inference.weights import RowWeighting, compared_parts
from clusterwmw._progress import Progress
from clusterwmw._ranking.build import restrict
from clusterwmw._reports.describe import describe_groups, how_tied
from clusterwmw._reports.findings import (
    COUNTING,
    MOST_LISTED,
    Finding,
    Setting,
    Style,
    capitalised,
    cautions,
    count_sentences,
    joined,
)
from clusterwmw._reports.paper import (
    method_sentence,
    opening,
    paper_how,
    paper_name,
    paper_verdict,
    with_evidence,
)
from clusterwmw._reports.plain import (
    is_higher,
    on_scale_asked,
    percent_with_interval,
    plain_how,
    probability_verdict,
    qualified,
    scale_meaning,
    scoring,
    short_groups,
)
from clusterwmw._reports.words import BETWEEN_CLUSTERS, Quantity, Words
from clusterwmw._typing import (
    Alternative,
    Floats,
    Inference,
    NanPolicy,
    ReportedScale,
    Weighting,
)

_MOST_TERMS = 2 * 10**9  # pairs times clusters


class SimultaneousIntervals(NamedTuple):
    """The ends of the intervals, each a Series by pair."""

    low: pd.Series
    high: pd.Series


@dataclass(frozen=True)
class PairFamily:
    """Comparisons that are adjusted together, of pairs of groups or of models."""

    pairs: list[tuple[Any, Any]]  # their labels
    results: list[Result]  # each pair's own, unadjusted
    adjusted_pvalues: list[float]
    covariance: Floats | None  # (pair, pair), if it is to be shown
    maximum: MaxT  # the distribution of the most extreme of their statistics

    @classmethod
    def of(
        cls, results: list[Result], maximum: MaxT, covariance: Floats | None = None
    ) -> "PairFamily":
        """Adjust the pairs' p-values."""
        pairs = [result.quantity.groups for result in results]
        adjusted_pvalues = [maximum.pvalue(result.statistic.item()) for result in results]
        return cls(pairs, results, adjusted_pvalues, covariance, maximum)

    def rows(
        self, confidence_level: float, scale: ReportedScale = "probability", n_families: int = 1
    ) -> Iterator[dict[str, Any]]:
        """Yield each pair's row, with its simultaneous interval and "pvalue_adjusted".

        These hold over `n_families` families together. Families may share clusters, so each gets an
        equal part of the error rate.
        """
        own_level = bonferroni_level(confidence_level, n_families)
        critical = np.array(self.maximum.critical_value(own_level))
        for result, adjusted in zip(self.results, self.adjusted_pvalues, strict=True):
            assert result.test is not None
            low, high = result.test.interval_at(critical)
            row = result.row() | {
                "ci_low": low.item(),
                "ci_high": high.item(),
                "pvalue_adjusted": bonferroni_pvalue(adjusted, n_families),
            }
            yield rescale_row(row, result.quantity, scale)

    def index(self) -> pd.MultiIndex:
        """Label the pairs of groups."""
        return pd.MultiIndex.from_tuples(self.pairs, names=["group1", "group2"])

    def table(self, confidence_level: float, scale: ReportedScale) -> pd.DataFrame:
        """Return the table of `PairwiseEffects.summary`."""
        table = pd.DataFrame(self.rows(confidence_level, scale), index=self.index())
        adjusted = table.pop("pvalue_adjusted")
        table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted.to_numpy())
        return table


ANY_PAIR = Words(
    "any pair",
    "the most extreme of {n_pairs} pairs among {listed}",
    DIFFERENCE,
    method=BETWEEN_CLUSTERS,
)
LEVERAGE_VARIANCE = BETWEEN_CLUSTERS._replace(name="the leverage variance")


class _UnmoderatedEffect(Estimand):
    """The effect of one pair with the leverage variance, tested as the paper tests it."""

    words = RELATIVE_EFFECT

    def __init__(self, weighting: RowWeighting, inference: Inference) -> None:
        super().__init__(weighting)
        self.inference = inference

    def estimate(self, batch: Batch) -> Estimate:
        effect = weighted_effect(batch.ranking, self.weighting, self.pairs)
        df = leverage_variance(batch.ranking, effect).df
        return Estimate(
            effect.value, effect.variance_terms(), df, effective_clusters=effect.effective_clusters
        )

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        effective = estimate.effective_clusters
        assert effective is not None
        return published_test(
            estimate.value,
            estimate.variance,
            estimate.df,
            effective,
            hypothesis.alternative,
            self.inference,
        )

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        effective = estimate.effective_clusters
        assert effective is not None
        events = expected_events(batch.ranking, self.weighting, effective)
        return thin_data_advice(estimate.value, effective, events, 'Use inference="moderated".')


class _Pairwise(Estimand):
    """The relative effects of several pairs of groups, each estimated from that pair's rows."""

    words = ANY_PAIR
    several_groups = True
    batched = False

    def __init__(
        self,
        weighting: RowWeighting,
        contrast: str,
        inference: Literal["moderated"] | Inference,
        progress: bool | None,
    ) -> None:
        super().__init__(weighting)
        self.contrast = contrast
        self.inference = inference
        self.progress = progress

    def check_layout(self, layout: Layout) -> None:
        moderated_only = layout.weights, layout.strata, layout.covariates
        if self.inference != "moderated" and any(given is not None for given in moderated_only):
            raise NotApplicableError(
                f"inference={self.inference!r} cannot use `sample_weight`, `strata` or "
                '`covariates`. Use inference="moderated".'
            )
        require_few_groups(layout, all_pairs=self.contrast == "all")
        labels = layout.groups.tolist()
        pairs = list_pairs(range(len(labels)), self.contrast)
        require_at_most(layout, len(pairs) * layout.n_clusters, _MOST_TERMS, "pairs of groups")
        super().check_layout(layout)
        for first, second in pairs:
            require_clusters(layout.totals[[first, second]], [labels[first], labels[second]])

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        """Test each pair, and return the most extreme one's test with all of them in `details`."""
        layout, ranking = batch.layout, batch.ranking
        pairs = list_pairs(range(len(ranking.labels)), self.contrast)
        progress = Progress("PairwiseEffects", len(pairs), "pairs", self.progress)
        results = []
        # (pair, cluster): the variance terms. Pairs covary through the clusters that they share.
        terms = np.zeros((len(pairs), layout.n_clusters))
        # (group, part): whether any pair compares its rows. It is filled in only with strata.
        compared = np.zeros(ranking.sizes[:, 0].shape, bool)
        used_covariates = []
        for position, pair in enumerate(pairs):
            groups = list(pair)
            pair_ranking = restrict(ranking, pair)
            result = self._analyse_pair(Batch(layout, ranking=pair_ranking), hypothesis)
            estimate = result.estimate
            assert estimate is not None
            pair_clusters = layout.sizes[groups].any(axis=0)
            terms[position][pair_clusters] = estimate.variance_terms[0]
            if estimate.adjustment is not None:
                used_covariates.append(estimate.adjustment.used)
            if layout.strata is not None:
                pair_parts = np.flatnonzero(ranking.sizes[groups, 0].any(axis=0))
                pair_cells = np.ix_(np.array(pair), pair_parts)
                compared[pair_cells] |= compared_parts(pair_ranking, self.weighting, self.pairs)
            results.append(result._replace(estimate=None, influence=None, leverage=None))
            del pair_ranking, result, estimate  # frees them before the next are made
            progress.advance(1)

        progress.announce("adjusting for all pairs together, which may be the longer step")
        df = min(result.df.item() for result in results)
        covariance = terms @ terms.T
        maximum = MaxT(covariance, df, hypothesis.alternative, terms)
        family = PairFamily.of(results, maximum, covariance)
        smallest_pvalue = min(family.adjusted_pvalues)
        most_extreme = results[family.adjusted_pvalues.index(smallest_pvalue)]
        warnings = everywhere(1, _named_warnings(results)) + everywhere(1, layout.group_warning())
        return Result(
            Quantity(self.words, tuple(ranking.labels), n_pairs=len(pairs)),
            hypothesis,
            statistic=most_extreme.statistic,
            pvalue=np.array([smallest_pvalue]),
            df=np.array([df]),
            warnings=warnings,
            advice=most_extreme.advice,
            details={"family": family, "compared": compared, "used_covariates": used_covariates},
        )

    def _analyse_pair(self, pair: Batch, hypothesis: Hypothesis) -> Result:
        if self.inference != "moderated":
            return _UnmoderatedEffect(self.weighting, self.inference).analyse(pair, hypothesis)
        try:
            return RankEffect(self.weighting).analyse(pair, hypothesis)
        except NotApplicableError as error:
            first, second = pair.ranking.labels
            raise NotApplicableError(f"{first} and {second}: {error}") from None

    def setting(self, result: Result, batch: Batch) -> Setting:
        layout, ranking = batch.layout, batch.ranking
        compared = None if layout.strata is None else result.details["compared"]
        setting = Setting.of(
            layout,
            describe_groups(ranking, batch.sample, self.weighting, compared=compared),
            outcome_name=batch.sample.name,
            counting=COUNTING[self.weighting],
            method=self.words.method if self.inference == "moderated" else LEVERAGE_VARIANCE,
        )
        if layout.covariates is not None:
            used = np.any(result.details["used_covariates"], axis=0)
            setting = setting._replace(covariates=layout.covariates.used_sources(used))
        if compared is not None:
            compared_weight = (compared * ranking.tally.totals[:, 0]).sum(axis=0)  # (part)
            setting = setting._replace(
                n_compared=int(np.count_nonzero(ranking.parts.by_cluster(compared_weight))),
                n_strata=int(np.count_nonzero(ranking.parts.by_stratum(compared_weight))),
            )
        return setting._replace(ties=how_tied(ranking, setting.design.n_rows))

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {"family": result.details["family"]}

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        family: PairFamily = result.details["family"]
        covariance = family.covariance
        assert covariance is not None
        index = family.index()
        effects = [pair.test.value.item() for pair in family.results if pair.test is not None]
        return {
            "groups_": result.quantity.groups,
            "effect_": pd.Series(effects, index, name="effect"),
            "variance_": pd.Series(covariance.diagonal().copy(), index, name="variance"),
            "pvalue_adjusted_": pd.Series(family.adjusted_pvalues, index, name="pvalue_adjusted"),
            "covariance_": pd.DataFrame(covariance, index, index, copy=False),
        }


def _named_warnings(results: list[Result]) -> str:
    """Join the pairs' warnings, each after the labels of its pair."""
    warnings = []
    for result in results:
        if result.warnings:
            first, second = result.quantity.groups
            warnings.append(f"{first} and {second}: {single_text(result.warnings)}")
    return " ".join(warnings)


class PairwiseEffects(Estimator):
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

    __metadata_request__fit: ClassVar = fit_requests("sample_weight", "strata", "covariates")
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "inference": one_of("moderated", "score", "wald", "logit"),
    }

    effect_: pd.Series
    variance_: pd.Series
    pvalue_adjusted_: pd.Series
    covariance_: pd.DataFrame
    groups_: tuple[Any, ...]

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
        self, confidence_level: float | None = None, *, scale: ReportedScale = "probability"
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
        result = self._fitted()
        if confidence_level is None:
            confidence_level = result.hypothesis.confidence_level
        check(confidence_level=confidence_level, scale=scale)
        table = result.details["family"].table(float(confidence_level), scale)
        return SimultaneousIntervals(table["ci_low"], table["ci_high"])

    def summary(self, *, scale: ReportedScale = "probability") -> pd.DataFrame:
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
        result = self._fitted()
        return result.details["family"].table(result.hypothesis.confidence_level, scale)

    @needs_setting
    def report(self, *, scale: ReportedScale = "probability", style: Style = "paper") -> str:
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
        table = self.summary()
        setting = self._setting()
        family: PairFamily = self._result_.details["family"]
        rows = table.assign(pvalue=table.pvalue_adjusted).to_dict("records")
        findings = [
            result.finding(row, scale)._replace(adjusted=True)
            for result, row in zip(family.results, rows, strict=True)
        ]
        write = _plain_pairs if style == "plain" else _paper_pairs
        return joined(
            write(findings, setting),
            count_sentences(setting, style),
            cautions((_pair_name(finding), finding.note) for finding in findings),
        )

    def _estimand(self) -> Estimand:
        return _Pairwise(self.weighting, self.contrast, self.inference, self.progress)


def _paper_pairs(findings: Sequence[Finding], setting: Setting) -> str:
    """State how the pairs were compared, and then each one."""
    if len(findings) == 1:
        compared = "one pair of groups was"
    else:
        compared = f"{len(findings):,} pairs of groups were"
    with_fewest_df = min(findings, key=lambda finding: finding.df)
    sentences = [
        f"{opening(setting, compared)} tested{paper_how(setting)}.",
        "The intervals hold for all pairs together, and the p-values are adjusted to match, by "
        "the distribution of the largest t statistic.",
        method_sentence(with_fewest_df, setting),
        _omission_sentences(findings),
    ]
    for finding in _listed(findings):
        asked = finding.as_asked()
        name = capitalised(paper_name(asked.quantity))
        sentences += [f"{name} was {with_evidence(asked)}.", paper_verdict(asked)]
    return joined(*sentences)


def _plain_pairs(findings: Sequence[Finding], setting: Setting) -> str:
    """Explain the figures once, give each pair's, and end with the caveats that they share."""
    event = (
        f"an observation from the group named first {is_higher(setting)} than one from the other"
    )
    if setting.many_ties:
        meaning = f"{scoring(event)} Each figure below is an average score."
    else:
        meaning = f"Each figure below says how often {event}, counting any tie as half."
    sentences = [meaning, _omission_sentences(findings)]
    caveats = []
    for finding in _listed(findings):
        effect, interval = percent_with_interval(finding)
        verdict, caveat = probability_verdict(finding)
        stated = f"for {_pair_name(finding)}, it is {effect}{interval}."
        sentences += [
            qualified(stated, finding.quantity, setting),
            verdict,
            on_scale_asked(finding),
        ]
        caveats.append(caveat)
    distinct_caveats = dict.fromkeys(caveats)
    sentences += [*distinct_caveats, scale_meaning(findings[0])]
    if len(findings) > 1:
        sentences.append(
            f"The intervals hold for all {len(findings):,} pairs of groups together, and the "
            "p-values are adjusted for testing that many."
        )
    return joined(*sentences, plain_how(setting))


def _pair_name(finding: Finding) -> str:
    """Name a pair, group 2 first."""
    first, second = short_groups(finding.quantity)
    return f"{second} against {first}"


def _listed(findings: Sequence[Finding]) -> Sequence[Finding]:
    """Return the pairs to report: all, or of very many the one with the smallest p-value."""
    if len(findings) <= MOST_LISTED:
        return findings
    return [min(findings, key=lambda finding: finding.pvalue)]


def _omission_sentences(findings: Sequence[Finding]) -> str:
    """Sum up the pairs if there are too many to list."""
    if len(findings) <= MOST_LISTED:
        return ""
    n_rejected = sum(finding.rejected for finding in findings)
    return (
        f"The adjusted p-value is below {findings[0].alpha:g} for {n_rejected:,} of the "
        f"{len(findings):,} pairs. Only a pair with the smallest p-value is given here; summary() "
        "lists them all."
    )
