"""By how much one group's values exceed the other's, in their own units."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from clusterwmw._data.layout import Layout, Scope
from clusterwmw._data.paired_differences import SHIFT
from clusterwmw._data.parameters import RULES, Rule, number, one_of
from clusterwmw._data.sample import Sample
from clusterwmw._data.subtraction import rounding_error
from clusterwmw._estimators import shifts
from clusterwmw._estimators.adjusted import store_covariates
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._estimators.description import describe_groups
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._inference.shift_tests import (
    Shift,
    mean_estimate,
    median_estimate,
    ratio_estimate,
    shift_result,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import pair_weights
from clusterwmw._statistics.outline import mean_outline
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.units import amounts, measured_outcome
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting
from clusterwmw._wording.report import Setting

_RATIO = number(lambda value: value >= 0, "a positive ratio, such as 1.02 for a lift of 2%")
_NAMES = {"median": "median shift", "mean": "mean shift", "ratio": "ratio of means"}


class LocationShift(GroupEstimator):
    """Estimate by how much group 2 exceeds group 1, in the outcome's units or as a ratio.

    Use it in place of a two-sample t test when rows come in clusters, such as the sessions of a
    user. It answers "by how much?", where `RelativeEffect` answers "how often?".

    Parameters
    ----------
    kind : {"median", "mean", "ratio"}, default="median"
        "median" is Hodges and Lehmann's: the weighted median of the differences between a row of
        group 2 and a row of group 1, which is not the difference of the two medians. Its interval
        holds the shifts that the test of `RelativeEffect` does not reject. With heavy ties it can
        be a single point. "mean" is the difference of the weighted means, with a t interval that is
        widened on one side if the values are skewed and the groups unequal. Outliers move it.
        "ratio" is group 2's mean over group 1's, so 1.05 is a lift of 5%. Both means must be
        positive, and its interval is made on the log scale.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, every row, or ("balanced") every cluster once in each
        group that it holds.
    pairs : {"between", "within"}, default="between"
        "within" compares rows inside the clusters that hold both groups, and leaves out the others.
        Unless `weighting` is "observation", the mean shift then has the paired t test of the
        clusters' means.
    null_value : number or timedelta, default=0
        The shift or the ratio under the null hypothesis. The default stands for no difference,
        which for a ratio is 1.
    reference, alternative, confidence_level, nan_policy
        As in `RelativeEffect`.

    Attributes
    ----------
    effect_ : float or pandas.Timedelta
        The shift, or the ratio. A shift of durations or dates is a duration, as are the ends of
        `conf_int`; `variance_` and tables then count in seconds.
    variance_ : float
        Its variance. That of the median is implied by the width of its interval.
    df_, statistic_, pvalue_, covariates_, variance_removed_, groups_, design_
        As in `RelativeEffect`.

    See Also
    --------
    RelativeEffect : How often one group is larger. It also takes ordered categories.
    PairedShift : For two measurements of each item, or for one sample.
    SurvivalEffect : With ``kind="mean"``, for times to an event that some rows have not had yet.

    Notes
    -----
    A fit of the median keeps the sorted values, to find intervals at other levels.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.LocationShift().fit("weight", "sex", "litter", data=pups).effect_
    0.16
    >>> fit = cw.LocationShift(kind="ratio", pairs="within")
    >>> round(fit.fit("weight", "sex", "litter", data=pups).effect_, 3)
    1.065
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = dict.fromkeys(
        ("sample_weight", "strata", "covariates"), True
    )
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "kind": one_of(*_NAMES),
        "null_value": SHIFT,
    }

    effect_: Any
    variance_: float
    covariates_: tuple[str, ...]
    variance_removed_: float

    conf_int = shifts.conf_int

    def __init__(
        self,
        *,
        kind: Literal["median", "mean", "ratio"] = "median",
        weighting: Weighting = "cluster",
        pairs: Literal["between", "within"] = "between",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: Any = 0,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.kind = kind
        self.weighting = weighting
        self.pairs = pairs
        self.reference = reference
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def fit(
        self,
        values: Data,
        groups: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
        strata: Data = None,
        covariates: Data = None,
        data: Data = None,
    ) -> "LocationShift":
        """Estimate the shift.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            Finite numbers, durations or dates. For censored times, use `SurvivalEffect`.
        groups, clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Only rows of the same stratum, a subset such as a centre, are compared. The mean shift
            is an average of the strata's, and the ratio divides the same averages of the two
            groups' means.
        covariates : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            As in `RelativeEffect.fit`, for randomised groups. The median uses their ranks. The mean
            and the ratio use their means, as CUPED does, and number ordered categories in order.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> round(cw.LocationShift(kind="mean").fit(pups.weight, pups.sex, pups.litter).effect_, 2)
        0.19
        """
        rows = {"values": values, "groups": groups, "clusters": clusters, "counts": counts}
        columns = {"sample_weight": sample_weight, "strata": strata, "covariates": covariates}
        return self._fit(data, **rows, **columns)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.kind == "ratio":
            _RATIO.check("null_value", self.null_value)

    def _traits(self) -> Traits:
        scope: Scope = "cluster" if self.pairs == "within" else "stratum"
        return Traits(UNITS[self.weighting], scope, batched=self.kind != "median")

    def _estimate(self, ranking: Ranking, layout: Layout) -> Shift:
        how = Comparison(UNITS[self.weighting], self.pairs)
        if self.kind == "ratio":
            return ratio_estimate(ranking, how, amounts(ranking), float(self.null_value or 1))
        numbers, timed = measured_outcome(ranking)
        null = shifts.read_null_value(self.null_value, timed)
        if self.kind == "mean":
            return mean_estimate(ranking, how, numbers, null)._replace(timed=timed)
        values = ranking.table.values
        errors = rounding_error(values if values.dtype.kind == "f" else numbers)
        test = self.alternative, null, self.confidence_level
        return median_estimate(ranking, how, numbers, errors, *test)._replace(timed=timed)

    def _infer(self, estimate: Shift, ranking: Ranking, layout: Layout) -> Result:
        kind = _NAMES[self.kind] + " inside clusters" * (self.pairs == "within")
        return shift_result(
            estimate, estimand_of(ranking, kind), self.alternative, self.confidence_level
        )

    def _store(self, estimate: Shift, ranking: Ranking, sample: Sample) -> None:
        layout, unit = sample.layout, UNITS[self.weighting]
        shifts.store_shift(self)
        self._description_ = describe_groups(ranking, sample, unit, self.pairs)
        weighed = ranking.once(pair_weights, unit, self.pairs)
        self._n_compared_ = int(np.count_nonzero(weighed.by_cluster))
        sources = store_covariates(self, layout, estimate.adjustment)
        setting = Setting.of(layout, self.weighting, sample.name, covariates=sources)
        if layout.strata is not None:
            compared = layout.strata.codes[weighed.by_part[0, layout.part_codes] > 0]
            n_strata = int(np.count_nonzero(np.bincount(compared)))
            setting = setting._replace(strata_name=layout.strata.name, n_strata=n_strata)
        self._setting_ = setting
        if self.kind == "mean" and ranking.parts.n_strata == 1:
            self._outline_ = mean_outline(ranking, unit, estimate.numbers, estimate.terms)


def estimates_ratio(method: Any) -> bool:
    """Whether a method of any sort estimates a ratio of means."""
    return isinstance(method, LocationShift) and method.kind == "ratio"
