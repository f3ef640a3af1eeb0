"""The published estimators of the relative effect, with the variances and tests of their papers.

They are Liu and Harrar's, in which every cluster counts equally; Cui, Konietschke and Harrar's and
Obuchowski's, over all pairs of rows; and Brunner and Munzel's and Fligner and Policello's, which
ignore the clusters. "The published variances" in docs/methods.md has the formulas.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from clusterwmw._data.checks import require_groups
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, one_of, require_row_weights
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.relative_effect import RELATIVE_EFFECT, effect_outline
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import expected_events, recommended, thin_data_advice
from clusterwmw._inference.degrees_of_freedom import (
    Variance,
    cluster_kinds,
    leverage_variance,
    satterthwaite,
    sum_terms,
)
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.intervals import published_test
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._inference.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._inference.scales import other_scale_advice
from clusterwmw._inference.weighted_effect import Effect, ics_effect, weighted_effect
from clusterwmw._inference.weights import RowWeighting, centred_sums, place, row_weights
from clusterwmw._planning.forecast import Forecast, Pilot
from clusterwmw._planning.rank_forecast import published_forecast
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import ALL_PAIRS, BETWEEN_CLUSTERS, Method
from clusterwmw._typing import (
    Alternative,
    Approximation,
    Data,
    Floats,
    Inference,
    NanPolicy,
    Weighting,
)

_MOST_INFLATION = 2  # the Hájek variance over the leverage variance, beyond which there is a note
_LEAST_SPREAD = 1e-20  # a smaller variance of the placements is rounding error

_INDEPENDENT_ROWS = Method(
    "comparing all pairs of rows and treating the rows as independent",
    "The observations are treated as independent, so any clusters among them are ignored.",
)
# How a report names each `variance_method`.
METHODS = {
    "hajek": BETWEEN_CLUSTERS._replace(name="the method of Liu and Harrar with the Hájek variance"),
    "leverage": BETWEEN_CLUSTERS._replace(
        name="the method of Liu and Harrar with the leverage variance"
    ),
    "ckh": ALL_PAIRS._replace(name="the method of Cui, Konietschke and Harrar"),
    "obuchowski": ALL_PAIRS._replace(name="the method of Obuchowski"),
    "brunner_munzel": _INDEPENDENT_ROWS._replace(name="the method of Brunner and Munzel"),
    "fligner_policello": _INDEPENDENT_ROWS._replace(name="the method of Fligner and Policello"),
}


class PublishedEffect(Estimand):
    """The relative effect with a published variance, and the test of Liu and Harrar's paper.

    Such a variance need not be a sum of squares, so these methods make no `Estimate`. Each writes
    `analyse`, and ends it with `conclude`. See "The published variances" in docs/methods.md.
    """

    words = RELATIVE_EFFECT

    def __init__(
        self,
        weighting: RowWeighting = "cluster",
        variance_method: str = "",
        approximation: Approximation = "normal",
        inference: Inference = "wald",
    ) -> None:
        super().__init__(weighting)
        self.variance_method = variance_method
        self.approximation = approximation
        self.inference = inference

    def conclude(
        self,
        batch: Batch,
        hypothesis: Hypothesis,
        effect: Floats,
        variance: Variance,
        effective_clusters: Floats,
        advice: Notes = (),
    ) -> Result:
        """Test the effect, and say where thin data make that mislead."""
        hypothesis = hypothesis._replace(null_value=float(hypothesis.null_value))
        df = variance.df if self.approximation == "t" else np.full(1, np.inf)
        test = published_test(
            effect, variance.value, df, effective_clusters, hypothesis.alternative, self.inference
        )
        advice = (
            *self.thin_data(batch.ranking, effect, effective_clusters),
            *advice,
            *other_scale_advice("null_value", hypothesis.null_value, effect),
        )
        return Result.of(self.quantity(batch), test, hypothesis, advice)

    def thin_data(self, ranking: Ranking, effect: Floats, effective_clusters: Floats) -> Notes:
        """Caution against few clusters, near separation or rare events."""
        events = expected_events(ranking, self.weighting, effective_clusters)
        units = "clusters" if self.clustered else "rows"
        remedy = recommended(self.weighting)
        return thin_data_advice(effect, effective_clusters, events, remedy, units=units)

    def method(self, result: Result) -> Method:
        """Name the method for a report."""
        return METHODS[self.variance_method]

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Keep an outline of the values, for planning."""
        outline = effect_outline(batch.ranking, self.weighting, self.pairs)
        return {**result.details, "outline": outline}

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return published_forecast(pilot, self.weighting)


class _LiuHarrar(PublishedEffect):
    """The effect between clusters, each of which counts equally."""

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        effect = ics_effect(ranking)
        advice: Notes = ()
        if self.variance_method == "hajek":
            variance = ranking.once(hajek_variance)
            by_leverage = (effect.variance_terms() ** 2).sum(axis=-1)
            advice = _hajek_advice(variance.value, by_leverage)
        else:
            variance = leverage_variance(ranking, effect)
        result = self.conclude(
            batch, hypothesis, effect.value, variance, effect.effective_clusters, advice
        )
        return result._replace(influence=effect.influence, leverage=effect.leverage)


class _CuiKonietschkeHarrar(PublishedEffect):
    """The effect over all pairs of rows, those inside a cluster too."""

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        effect = ranking.once(weighted_effect, self.weighting, "all")
        if self.variance_method == "ckh":
            variance = _ckh_variance(ranking, effect)
        else:
            influences = group_influences(ranking, effect)
            variance = Variance(obuchowski_variance(ranking, influences), df=np.full(1, np.inf))
        result = self.conclude(batch, hypothesis, effect.value, variance, effect.effective_clusters)
        return result._replace(influence=effect.influence, leverage=effect.leverage)


class _IndependentRows(PublishedEffect):
    """The effect over all pairs of rows, which are taken to be independent."""

    clustered = False

    def check_layout(self, layout: Layout) -> None:
        require_groups(layout, several=False)
        if layout.sizes.min() < 2:
            label = layout.groups.tolist()[layout.sizes.argmin()]
            raise NotApplicableError(
                f"Too few rows: found 1 in group {label!r}, but a variance needs at least 2."
            )

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        moments = ranking.once(_placement_moments)
        if self.variance_method == "brunner_munzel":
            variance = _brunner_munzel_variance(moments)
        else:
            variance = _fligner_policello_variance(moments)
        advice: Notes = ()
        if batch.layout.ignored_clusters:
            advice = everywhere(
                ranking.n_samples,
                "This method ignores the clusters, so it is too optimistic if a cluster's rows are "
                'alike. RelativeEffect(weighting="observation") allows for them.',
            )
        rows_of_smaller_group = ranking.sizes[..., 0].min(axis=0)
        return self.conclude(
            batch, hypothesis, moments.effect, variance, rows_of_smaller_group, advice
        )


# The variances for clustered rows


def hajek_variance(ranking: Ranking) -> Variance:
    """Compute Liu and Harrar's variance, from each cluster's Hájek projection.

    That is W_l − E_l in docs/methods.md. Here every distribution function is taken less ½, in both
    terms, which leaves their difference as it is. Arrays are (sample, cluster).
    """
    effect = ics_effect(ranking)
    weights = ranking.once(row_weights, "cluster")
    per_row = weights.per_row[0]  # one over the cluster's size
    share1, share2 = weights.per_cell  # each group's share of the cluster
    total1, total2 = weights.per_stratum
    elsewhere1 = total1 - share1  # each group's weight in the other clusters
    elsewhere2 = total2 - share2

    # Sum group 2's mean distribution function, G_2, over all of the cluster's rows.
    n_with_group2 = ranking.present[1].sum(axis=-1, keepdims=True)
    among_group2 = ranking.once(centred_sums, "balanced", 1).sum(axis=0) / n_with_group2
    # Sum the other clusters' distribution functions, F_j, over its rows of group 2.
    among = [ranking.once(centred_sums, "cluster", group)[1] for group in (0, 1)]
    among_own = (
        ranking.wins_inside_parts(0, 1) - ranking.sizes[0] * ranking.sizes[1] / 2
    ) * per_row
    among_others = among[0] + among[1] - among_own
    observed = (elsewhere2 * among_group2 - among_others) * per_row

    pairs = share1 * elsewhere2 + share2 * elsewhere1
    residuals = observed + (effect.value - 0.5)[:, np.newaxis] * pairs
    residuals = snap_residuals(residuals, scale=elsewhere2 + share2 * (total1 + total2))
    return sum_terms(ranking, (residuals / effect.pair_weight[:, np.newaxis]) ** 2)


def _hajek_advice(hajek: Floats, by_leverage: Floats) -> Notes:
    """Caution against a Hájek variance far above the leverage variance. Both are (sample)."""
    inflated = (by_leverage > 0) & (_MOST_INFLATION * by_leverage < hajek)
    if not inflated.any():
        return ()
    return noted(
        inflated,
        "The Hájek variance is {times:.1f} times the leverage variance. It is too large when a "
        f"cluster's mix of the groups is related to its values. {recommended()}",
        times=ratio(hajek, by_leverage),
    )


def _ckh_variance(ranking: Ranking, effect: Effect) -> Variance:
    """Sum the squared influences, each times n / (n − 1) for the n clusters of its kind.

    A cluster's kind is whether it holds group 1, group 2 or both.
    """
    kinds, n_of_kind = ranking.once(cluster_kinds)
    correction = n_of_kind / np.maximum(n_of_kind - 1, 1)
    return sum_terms(ranking, effect.influence**2 * correction.take(kinds))


def group_influences(ranking: Ranking, effect: Effect) -> Floats:
    """Split each cluster's influence between its two groups' rows: (group, sample, cluster)."""
    # Of the pairs that those rows take part in: all, and group 2's wins less half of them.
    pairs = ranking.sizes * ranking.sizes.sum(axis=-1, keepdims=True)[::-1]
    leads = [
        -ranking.once(centred_sums, "observation", 1)[0],
        ranking.once(centred_sums, "observation", 0)[1],
    ]
    residuals = leads - (effect.value - 0.5)[:, np.newaxis] * pairs
    residuals = snap_residuals(residuals, pairs, axis=(0, 2))
    return np.asarray(residuals / effect.pair_weight[:, np.newaxis])


def obuchowski_variance(ranking: Ranking, influences: Floats) -> Floats:
    """Compute Obuchowski's variance (sample) from `group_influences`, or a difference of two.

    The formula is rearranged into a sum of squares and a remainder that is not negative, so that
    the result is exactly zero where it should be.
    """
    n_holding = ranking.present.sum(axis=-1)  # (group, sample): the clusters that hold the group
    n_clusters = ranking.present.any(axis=0).sum(axis=-1)
    correction = n_clusters / (n_clusters - 1)
    by_cluster = snap_residuals(influences.sum(axis=0), abs(influences).sum(axis=0))
    remainder = (n_holding / (n_holding - 1) - correction) * (influences**2).sum(axis=-1)
    return np.asarray(correction * (by_cluster**2).sum(axis=-1) + remainder.sum(axis=0))


# The variances for independent rows


class _PlacementMoments(NamedTuple):
    """The mean and the variance of the rows' placements, as shares of the other group."""

    effect: Floats  # (sample): the mean for group 2
    spread: Floats  # (sample, group): the variance, whose divisor is the number of rows
    n_rows: Floats  # (sample, group)


def _placement_moments(ranking: Ranking) -> _PlacementMoments:
    n_rows = ranking.sizes[..., 0]  # (group, sample)
    placements = [place(ranking, "observation", group) for group in (0, 1)]
    means = np.empty((2, ranking.n_samples))
    spread = np.empty((2, ranking.n_samples))
    for group, other in ((0, 1), (1, 0)):
        counts = placements[group].weights  # (value)
        centred = placements[other].centred
        means[group] = ranking.segment_sums(counts * centred)[:, 0] / n_rows[group]
        deviations = centred - ranking.at_values(means[group, :, np.newaxis])
        squares = ranking.segment_sums(counts * deviations**2)[:, 0]
        spread[group] = squares / n_rows[group] / n_rows[other] ** 2
    effect = snap_effect((means[1] + n_rows[0] / 2) / n_rows[0])
    return _PlacementMoments(effect, np.where(spread > _LEAST_SPREAD, spread, 0.0).T, n_rows.T)


def _brunner_munzel_variance(moments: _PlacementMoments) -> Variance:
    """Add the variances of the two mean placements, as Welch's test does for two means."""
    return satterthwaite(moments.spread / (moments.n_rows - 1), moments.n_rows)


def _fligner_policello_variance(moments: _PlacementMoments) -> Variance:
    """Add to the squared influences a term for the pairs, unless the influences are all zero."""
    effect, spread, n_rows = moments
    squares = (spread / n_rows).sum(axis=-1)
    of_pairs = np.where(squares > 0, effect * (1 - effect) / n_rows.prod(axis=-1), 0.0)
    return Variance(squares + of_pairs, df=np.full(1, np.inf))


# The public classes


class ICSRelativeEffect(ProbabilityEstimator):
    """Liu and Harrar's Wilcoxon-Mann-Whitney effect, with every cluster counting equally.

    Use it to reproduce their paper; for a new analysis, prefer `RelativeEffect`. It estimates
    θ = P(X1 < X2) + ½ P(tie), the chance that a value from group 2 exceeds one from group 1,
    for rows drawn from two different, randomly chosen clusters. The paper calls the estimate p̃. It
    stays right under informative cluster size (ICS): when a cluster's number of rows is related to
    its values.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    variance_method : {"hajek", "leverage"}, default="hajek"
        "hajek" is the paper's. "leverage" corrects for each cluster's leverage, the share of the
        compared pairs that it takes part in. It is symmetric in the groups, and stays right when a
        cluster's mix of the groups is related to its values.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed. "wald", the paper's, is the estimate plus or minus a
        multiple of its standard error. "logit" does the same on the log-odds scale, and "score"
        takes the variance at the null value. All three can fail with few clusters or rare events.
    reference : label, optional
        The label of group 1. By default, the first in category order or else in sorted order.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that group 2 tends to be larger.
    null_value : float, default=0.5
        The effect under the null hypothesis.
    confidence_level : float, default=0.95
        The level of the interval.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    effect_ : float
        The estimate. Above ½, group 2 tends to be larger.
    variance_ : float
        Its estimated variance.
    df_ : float
        Degrees of freedom; ``inf`` under a normal reference.
    statistic_, pvalue_ : float
        The test of `null_value`.
    cliffs_delta_, win_odds_ : float
        The effect as Cliff's delta, 2θ − 1, and as the win odds, θ / (1 − θ).
    influence_, leverage_ : pandas.Series
        By cluster label: its pull on the effect, positive if the effect would be lower without it,
        and its leverage.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, clusters of each kind, and cluster sizes, as in `RelativeEffect`.

    See Also
    --------
    RelativeEffect : The same estimate, with a test that also holds with few clusters or rare
        events.
    CKHEffect : The published effect in which every row counts equally.
    compare : Runs all the methods of the paper side by side.

    References
    ----------
    Liu, C. and Harrar, S. W. Wilcoxon-Mann-Whitney effects for clustered data: informative
    cluster size.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 3), round(fit.pvalue_, 2)
    (0.567, 0.27)
    """

    __metadata_request__fit: ClassVar = fit_requests()

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        variance_method: Literal["hajek", "leverage"] = "hajek",
        inference: Inference = "wald",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.approximation = approximation
        self.variance_method = variance_method
        self.inference = inference
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def _estimand(self) -> Estimand:
        return _LiuHarrar("cluster", self.variance_method, self.approximation, self.inference)


class CKHEffect(ProbabilityEstimator):
    """Cui, Konietschke and Harrar's (CKH) effect over all pairs of rows, allowing for clusters.

    The effect is the chance that a value from group 2 exceeds one from group 1, with ties counting
    half. By default every row counts equally, so large clusters count more. If a cluster's size is
    related to its values, this can be another quantity than the one that `ICSRelativeEffect`
    estimates. Unlike that class, it also compares rows of the same cluster.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed, as in `ICSRelativeEffect`.
    weighting : {"observation", "balanced"}, default="observation"
        With "balanced", each cluster counts once in every group that it holds. In this class
        alone, "cluster" is another name for it.
    variance_method : {"ckh", "obuchowski"}, default="ckh"
        "obuchowski" is the variance of Obuchowski (1997) for a clustered AUC. It needs
        ``weighting="observation"``, and its reference is always the normal.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `influence_`, `leverage_`, `groups_` and `design_`.

    See Also
    --------
    RelativeEffect : Prefer it for a new analysis. With ``weighting="observation"`` it also counts
        rows equally, but leaves out the pairs inside a cluster.
    ICSRelativeEffect : The published effect in which every cluster counts equally.

    References
    ----------
    Cui, Y., Konietschke, F. and Harrar, S. W. (2021). The nonparametric Behrens-Fisher problem
    in partially complete clustered data. Biometrical Journal 63, 148-167.

    Obuchowski, N. A. (1997). Nonparametric analysis of clustered ROC curve data. Biometrics 53,
    567-578.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.CKHEffect(weighting="balanced").fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.pvalue_, 3)
    0.005
    """

    __metadata_request__fit: ClassVar = fit_requests()

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "variance_method": one_of("ckh", "obuchowski")}

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        inference: Inference = "wald",
        weighting: Weighting = "observation",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
        variance_method: Literal["ckh", "obuchowski"] = "ckh",
    ) -> None:
        self.approximation = approximation
        self.inference = inference
        self.weighting = weighting
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.variance_method = variance_method

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_row_weights(self.variance_method, self.weighting)

    def _estimand(self) -> Estimand:
        # Their weights by cluster count a cluster once in each group that it holds.
        weighting: RowWeighting = "observation" if self.weighting == "observation" else "balanced"
        return _CuiKonietschkeHarrar(
            weighting, self.variance_method, self.approximation, self.inference
        )


class BrunnerMunzel(ProbabilityEstimator):
    """The Brunner-Munzel test, which treats all rows as independent.

    It is the rank counterpart of Welch's t test. Its effect is the chance that a value from group 2
    exceeds one from group 1, with ties counting half. It accepts and ignores `clusters`, to show
    what ignoring them costs.

    Parameters
    ----------
    approximation : {"t", "normal"}, default="t"
        The distribution from which the p-value and the interval come.
    inference : {"wald", "score", "logit"}, default="wald"
        How the test and interval are formed, as in `ICSRelativeEffect`.
    variance_method : {"brunner_munzel", "fligner_policello"}, default="brunner_munzel"
        "fligner_policello" gives the robust rank test of Fligner and Policello (1981), whose
        reference is always the normal.
    reference, alternative, null_value, confidence_level, nan_policy
        As in `ICSRelativeEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `ICSRelativeEffect`, as are `groups_` and `design_`.

    See Also
    --------
    RelativeEffect : Use it whenever rows come in clusters.

    References
    ----------
    Brunner, E. and Munzel, U. (2000). The nonparametric Behrens-Fisher problem: asymptotic theory
    and a small-sample approximation. Biometrical Journal 42, 17-25.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> round(cw.BrunnerMunzel().fit(pups.weight, pups.sex).effect_, 3)
    0.612
    """

    __metadata_request__fit: ClassVar = fit_requests()

    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "variance_method": one_of("brunner_munzel", "fligner_policello"),
    }

    def __init__(
        self,
        *,
        approximation: Approximation = "t",
        inference: Inference = "wald",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
        variance_method: Literal["brunner_munzel", "fligner_policello"] = "brunner_munzel",
    ) -> None:
        self.approximation = approximation
        self.inference = inference
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy
        self.variance_method = variance_method

    def fit(
        self,
        values: Data,
        groups: Data,
        clusters: Data = None,
        *,
        counts: Data = None,
        data: Data = None,
    ) -> "BrunnerMunzel":
        """Compare the groups.

        Parameters
        ----------
        values, groups, counts : array-like of shape (n_rows,)
            As in `ICSRelativeEffect.fit`.
        clusters : optional
            Ignored.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.BrunnerMunzel().fit([1, 3, 2, 4], ["a", "a", "b", "b"]).effect_
        0.75
        """
        return self._fit(data, values=values, groups=groups, clusters=clusters, counts=counts)

    def _estimand(self) -> Estimand:
        return _IndependentRows(
            "observation", self.variance_method, self.approximation, self.inference
        )
