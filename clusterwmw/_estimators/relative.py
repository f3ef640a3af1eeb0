"""The recommended estimator."""

import math
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from clusterwmw._estimators.adjustable import AdjustableEstimator, moderated_fit
from clusterwmw._estimators.by_stratum import stratum_table
from clusterwmw._estimators.effect_base import EffectEstimator, InfluenceMixin
from clusterwmw._estimators.reporting import ReportMixin, counting, describe_groups, subject
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.result import Result, effect_direction
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.covariates import Adjustment
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.moderated import Moderated
from clusterwmw._statistics.reach import Comparison
from clusterwmw._typing import Alternative, NanPolicy, Weighting


class RelativeEffect(ReportMixin, InfluenceMixin, AdjustableEstimator, EffectEstimator):
    """The Wilcoxon-Mann-Whitney effect for clustered data: the estimator that we recommend.

    Estimates P(X1 < X2) + ½ P(tie). By default the effect is that of the paper's
    `ICSRelativeEffect`, which stays right when a cluster's size is related to its outcomes. Its
    moderated test holds its level with few clusters, rare events or a heavy cluster.

    When the groups barely overlap (an effect of 0.9 or more, or 0.1 or less) and clusters are few,
    the interval can miss more often than its level says. The ``note`` of `summary` says so, and
    also when the design, and not the effect, keeps the p-value up.

    Parameters
    ----------
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        Who counts equally: every cluster, every row, or every cluster in each group that it holds.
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
        The effect θ as 2θ − 1, and as θ / (1 − θ).
    influence_, leverage_ : pandas.Series
        By cluster label: its pull on the effect (e_l), and its share of the pairs (h_l).
    heterogeneity_pvalue_ : float
        Tests whether the effects of `by_stratum` differ. NaN unless two strata have an interval.
    covariates_ : tuple of str
        The covariates that were used, an unordered one as its indicators.
    variance_removed_ : float
        The share of the variance that they removed. Useless ones make it slightly negative.
    groups_ : tuple
        The group labels, reference first.
    design_ : SampleDesign
        Rows used and omitted, clusters of each kind, and cluster sizes.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    >>> round(fit.effect_, 3), [round(end, 3) for end in fit.conf_int()]
    (0.567, [0.457, 0.672])
    """

    heterogeneity_pvalue_: float
    covariates_: tuple[str, ...]
    variance_removed_: float
    _strata_: pd.DataFrame | None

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

    def by_stratum(self) -> pd.DataFrame:
        """Return each stratum's own effect, without the adjustment for covariates.

        Rows keep the weights that they have in the whole sample, so the effects average to the
        overall one.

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
        self._fitted()
        if self._strata_ is None:
            raise ValueError("This fit has no strata. Pass `strata` to `fit`.")
        return self._strata_.copy()

    def _parse_options(self) -> dict[str, Any]:
        options = super()._parse_options()
        return options | {"scope": "cluster"} if self.pairs == "within" else options

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        return with_ceiling(*self._test(ranking), ranking, Comparison(self._unit(), self.pairs))

    def _test(self, ranking: Ranking) -> tuple[Result, Moderated]:
        """Return the result without the notes on the smallest p-value, and its estimate."""
        estimate, adjustment, pivot, advice = moderated_fit(ranking, self._unit(), self.pairs)
        extras = {"_effect_": estimate.effect, "_adjustment_": adjustment}
        return self._infer(pivot, ranking, advice, **extras), estimate

    def _pairs(self) -> Pairs:
        return self.pairs

    def _direction(self, ranking: Ranking) -> str:
        return super()._direction(ranking) + ", inside clusters" * (self.pairs == "within")

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        layout, attributes = sample.layout, super()._attributes(result, ranking, sample)
        adjustment: Adjustment | None = attributes.pop("_adjustment_")
        used, sources, removed, strata, pvalue = [], [], 0.0, None, math.nan
        if adjustment is not None and layout.covariates is not None:
            used = list(compress(layout.covariates.names, adjustment.used))
            sources = list(dict.fromkeys(compress(layout.covariates.sources, adjustment.used)))
            removed = adjustment.variance_removed.item()
        where = "of the same cluster" if self.pairs == "within" else "of different clusters"
        if layout.strata is not None:
            strata, pvalue = stratum_table(result, ranking, sample, self._unit(), self.pairs)
            named = "" if layout.strata.name is None else f" of {layout.strata.name}"
            where += f" in the same one of {np.count_nonzero(strata.weight):,} strata{named}"
        qualified = f"comparing rows {where}, {counting(self.weighting, layout)}"
        if used:
            qualified += f", and adjusted for {', '.join(sources)}"
        named = subject(sample, f"relative effect {effect_direction(ranking)}")
        return attributes | {
            "heterogeneity_pvalue_": pvalue,
            "covariates_": tuple(used),
            "variance_removed_": removed,
            "_strata_": strata,
            "_description_": describe_groups(ranking, sample, self._unit(), self.pairs),
            "_estimand_": (named, qualified),
        }
