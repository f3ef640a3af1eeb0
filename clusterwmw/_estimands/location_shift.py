"""`LocationShift`: by how much one group's values exceed the other's, in their units or as a ratio.

Its `kind` chooses an estimand of `median_shift.py` or `mean_shift.py`, which hold the formulas.
See "Shifts" in docs/methods.md.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from clusterwmw._data.parameters import Rule, number, one_of
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import IntervalEstimator, fit_requests
from clusterwmw._estimands.mean_shift import MeanRatio, MeanShift
from clusterwmw._estimands.median_shift import MedianShift
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting

# The rule for a ratio's `null_value`. It admits 0, the default, which stands for no difference.
_RATIO = number(lambda value: value >= 0, "a positive ratio, such as 1.02 for a lift of 2%")


class LocationShift(IntervalEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests("sample_weight", "strata", "covariates")
    _rules: ClassVar[Mapping[str, Rule]] = {
        **IntervalEstimator._rules,
        "kind": one_of("median", "mean", "ratio"),
    }

    effect_: Any
    variance_: float
    covariates_: tuple[str, ...]
    variance_removed_: float
    groups_: tuple[Any, ...]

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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.kind == "ratio":
            _RATIO.check("null_value", self.null_value)

    def _estimand(self) -> Estimand:
        by_kind = {"median": MedianShift, "mean": MeanShift, "ratio": MeanRatio}
        return by_kind[self.kind](self.weighting, self.pairs)
