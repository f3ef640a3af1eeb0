"""The relative effect with moderated inference, which is the estimator that we recommend."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal, TypeVar

import pandas as pd

from clusterwmw._estimands.by_stratum import stratum_table
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    Estimator,
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.result import Result, with_smallest_pvalue
from clusterwmw._inference.cautions import left_out_advice, moderated_advice
from clusterwmw._inference.estimate import Batch, Estimate
from clusterwmw._inference.moderated_variance import moderated_effect
from clusterwmw._inference.notes import Notes
from clusterwmw._inference.scales import PROBABILITY
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weighted_effect import rank_contrasts
from clusterwmw._inference.weights import Pairs, RowWeighting
from clusterwmw._planning.forecast import Forecast, Pilot
from clusterwmw._planning.outline import rank_outline
from clusterwmw._planning.rank_forecast import moderated_forecast
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import when_needed
from clusterwmw._reports.words import BETWEEN_CLUSTERS, EFFECT_FORMULA, Words
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting

_Self = TypeVar("_Self", bound=Estimator)

RELATIVE_EFFECT = Words(
    name="relative effect",
    formula=EFFECT_FORMULA,
    scale=PROBABILITY,
    paper="the relative effect {formula}",
    plain="an observation from {1} {is_higher} than one from {0}",
    method=BETWEEN_CLUSTERS,
)


class RankEffect(Estimand):
    """θ = P(X1 < X2) + ½ P(tie), the chance that a row of group 2 exceeds one of group 1.

    See "The weighted effect" and "Moderated inference" in docs/methods.md.
    """

    words = RELATIVE_EFFECT
    covariate_contrast = staticmethod(rank_contrasts)
    stratified = True

    def estimate(self, batch: Batch) -> Estimate:
        """Estimate θ, with a variance that cannot collapse."""
        return batch.ranking.once(moderated_effect, self.weighting, self.pairs)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        """Note a strong effect, a cluster that dominates, and strata that are left out."""
        left_out = left_out_advice(batch.ranking, self.weighting, self.pairs)
        return moderated_advice(estimate) + left_out

    def review(self, result: Result, batch: Batch) -> Result:
        """Note when the design, and not the effect, keeps the p-value from being smaller."""
        return with_smallest_pvalue(result, batch.ranking, Comparison(self.weighting, self.pairs))

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Keep an outline of the values for planning, and the effect in each stratum."""
        details = {"outline": effect_outline(batch.ranking, self.weighting, self.pairs)}
        if batch.layout.strata is None:
            return details
        table, pvalue = stratum_table(result, batch, self.weighting, self.pairs)
        return details | {"strata": table, "heterogeneity_pvalue": pvalue}

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        """Add the test of whether the strata differ."""
        pvalue = result.details.get("heterogeneity_pvalue", math.nan)
        return super().attributes(result, batch) | {"heterogeneity_pvalue_": pvalue}

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return moderated_forecast(pilot, self.weighting, self.pairs)


def effect_outline(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Mapping[str, Any]:
    """Return the `Outline` from which a study of an effect is planned."""
    return when_needed(partial(rank_outline, weighting=weighting, pairs=pairs), ranking)


class RelativeEffect(ProbabilityEstimator):
    """Estimate how often one group's values exceed the other's, when rows come in clusters.

    This is the estimator that we recommend: a Wilcoxon-Mann-Whitney test with an effect size and an
    interval. The *groups* are what you compare, such as treatment and control. A *cluster* is the
    independent unit that a row comes from, such as its patient. The effect,
    θ = P(X1 < X2) + ½ P(tie), is the chance that a value from group 2 exceeds one from group
    1, with ties counting half. At ½ neither group tends to be larger.

    By default every cluster counts equally, so large clusters do not take over, even when a
    cluster's size is related to its values. The test is *moderated*: it guards against a variance
    that comes out too small by chance. It therefore holds its level with few clusters, rare events
    or one very large cluster.

    When the groups barely overlap (an effect of 0.9 or more, or 0.1 or less), the interval can miss
    more often than its level says, even with 40 clusters. The ``note`` of `summary` usually says
    so. It also says when the design, and not the effect, keeps the p-value up.

    Parameters
    ----------
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, or every row ("observation"). With "balanced", a cluster
        counts once in each group that it holds, however its rows divide between them.
    pairs : {"between", "within"}, default="between"
        Compare rows of different clusters, or rows inside one cluster. "within" averages the
        effects of the clusters that hold both groups, and leaves out the others.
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
        Its estimated variance, before moderation.
    df_, statistic_, pvalue_ : float
        The t test of `null_value`.
    cliffs_delta_, win_odds_ : float
        The effect as Cliff's delta, 2θ − 1, and as the win odds, θ / (1 − θ).
    influence_, leverage_ : pandas.Series
        By cluster label. Influence is a cluster's pull on the effect, positive if the effect would
        be lower without it. Leverage is the share of the compared pairs that it takes part in.
    heterogeneity_pvalue_ : float
        Tests whether the effect differs between the strata given to `fit`, as listed by
        `by_stratum`. NaN unless two strata have an interval.
    covariates_ : tuple of str
        The covariates that were used, an unordered one as its indicators.
    variance_removed_ : float
        The share of the variance that they removed. Useless ones make it slightly negative.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        The counts ``n_rows``, ``n_omitted`` and ``n_clusters``; the clusters by the groups that
        they hold, ``n_group1_only``, ``n_group2_only`` and ``n_both``; and the rows of each
        cluster, in all (``cluster_sizes``) and by group (``group_sizes``).

    See Also
    --------
    LocationShift : The difference in the outcome's own units, or as a ratio.
    PairedEffect : For two measurements of each item.
    PairwiseEffects : For three or more groups.
    SurvivalEffect : For times to an event that some rows have not had yet.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.RelativeEffect().fit("weight", "sex", "litter", data=pups)
    >>> round(fit.effect_, 3), [round(end, 3) for end in fit.conf_int()]
    (0.567, [0.457, 0.672])
    """

    __metadata_request__fit: ClassVar = fit_requests("sample_weight", "strata", "covariates")

    heterogeneity_pvalue_: float
    covariates_: tuple[str, ...]
    variance_removed_: float

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

    def __init__(
        self,
        *,
        weighting: Weighting = "cluster",
        pairs: Literal["between", "within"] = "between",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.weighting = weighting
        self.pairs = pairs
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def fit(
        self: _Self,
        values: Data,
        groups: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
        strata: Data = None,
        covariates: Data = None,
        data: Data = None,
    ) -> _Self:
        """Compare the groups.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            The outcome: numbers, dates, durations or an ordered categorical. For censored times,
            where some events have not happened yet, use `SurvivalEffect`.
        groups : array-like of shape (n_rows,)
            The labels being compared. In a pipeline they are scikit-learn's ``y``.
        clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
            The independent unit that each row comes from: its patient, litter or user. With
            several columns, their combination is the cluster.
        counts : array-like of shape (n_rows,), optional
            How many times each row occurred.
        sample_weight : array-like of shape (n_rows,), optional
            Known weights, finite and not negative, such as inverse propensities. They multiply
            those of `weighting`. A row of weight zero still counts in its cluster's size.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            A stratum is a subset of the rows, such as a centre. Only rows of the same stratum are
            compared. A cluster may span strata.
        covariates : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Numbers or categories, fixed before treatment, that explain some of the variance. The
            adjustment is for randomised groups: it does not remove confounding. Constant and
            duplicate ones are dropped. Each costs a degree of freedom. If they take more than a
            quarter of the degrees of freedom, the fit has a note; if more than half, it is refused.
        data : table, optional
            A pandas or Polars data frame, an Arrow table or a dict of columns. Any other argument
            may then be the name of one of its columns, or a list of names.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit("weight", "sex", "litter", data=pups, strata="treatment")
        >>> round(fit.effect_, 3)
        0.541
        """
        return self._fit(
            data,
            values=values,
            groups=groups,
            clusters=clusters,
            counts=counts,
            sample_weight=sample_weight,
            strata=strata,
            covariates=covariates,
        )

    def by_stratum(self) -> pd.DataFrame:
        """Return the effect inside each stratum, without the adjustment for covariates.

        The strata are the subsets given to `fit` as ``strata``. Rows keep the weights that they
        have in the whole sample, so the mean of the effects, weighted by ``weight``, is the overall
        effect before any adjustment.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum: the columns of `summary`, the stratum's ``weight`` in the
            average, ``n_rows`` and ``n_clusters``. One with too few clusters has no interval, and
            one with a single group no effect; ``note`` says which. The counts are of the compared
            rows, or for a stratum that is left out, of its rows that have weight.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter, strata=pups.treatment)
        >>> fit.by_stratum().effect.round(2).to_dict()
        {'Control': 0.62, 'High': 0.48, 'Low': 0.51}
        """
        details = self._fitted().details
        if "strata" not in details:
            raise ValueError("This fit has no strata. Pass `strata` to `fit`.")
        return details["strata"].copy()

    def _estimand(self) -> Estimand:
        return RankEffect(self.weighting, self.pairs)
