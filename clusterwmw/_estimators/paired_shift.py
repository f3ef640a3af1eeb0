"""By how much paired measurements in clusters differ, in their own units."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.checks import require_three_clusters
from clusterwmw._data.column_names import look_up
from clusterwmw._data.paired_differences import (
    SHIFT,
    Paired,
    difference_errors,
    is_zero,
    parse_pairs,
)
from clusterwmw._data.parameters import RULES, Rule, one_of
from clusterwmw._data.subtraction import rounding_error
from clusterwmw._estimators import shifts
from clusterwmw._estimators.base import RankEstimator, fresh_fit
from clusterwmw._estimators.description import describe_groups
from clusterwmw._inference.shift_tests import Shift, mean_estimate, median_estimate, shift_result
from clusterwmw._ranking.build import rank
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.units import finite_numbers
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.report import Setting


class PairedShift(RankEstimator):
    """Estimate by how much the second of two paired measurements exceeds the first.

    Use it in place of a paired t test when the pairs come in clusters, such as the teeth of a
    patient. With 0 as the first measurement it estimates the centre of one sample, in place of a
    one-sample t test.

    Parameters
    ----------
    kind : {"median", "mean"}, default="median"
        With d = second − first, "median" is the pseudo-median: the weighted median of (d + d′) / 2,
        with d′ from another cluster. Its interval holds the shifts that
        ``PairedEffect(kind="rank")`` does not reject. It is the median of d only if d is symmetric,
        and with heavy ties its interval can be a single point. "mean" is the weighted mean of d. If
        every cluster counts equally, its test is the t test of the clusters' means.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        Whether every cluster or every pair counts equally. "balanced" is the same as "cluster".
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that the shift exceeds `null_value`.
    null_value : number or timedelta, default=0
        The shift under the null hypothesis.
    confidence_level, nan_policy
        As in `PairedEffect`.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_
        As in `LocationShift`.
    groups_, design_
        As in `PairedEffect`.

    See Also
    --------
    PairedEffect : How often the second is the larger. It also takes ordered categories.
    LocationShift : For two groups whose rows are not paired.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> fit = cw.PairedShift(kind="mean").fit("votes_a", "votes_b", "region", data=cells)
    >>> fit.summary().direction.item()
    'mean shift, votes_b − votes_a, inside pairs'
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("first", "second", "data"), UNUSED),
        **dict.fromkeys(("clusters", "counts", "sample_weight"), True),
    }
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "kind": one_of("median", "mean"),
        "null_value": SHIFT,
    }

    effect_: Any
    variance_: float

    conf_int = shifts.conf_int

    def __init__(
        self,
        *,
        kind: Literal["median", "mean"] = "median",
        weighting: Weighting = "cluster",
        alternative: Alternative = "two-sided",
        null_value: Any = 0,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.kind = kind
        self.weighting = weighting
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def fit(
        self,
        first: Data,
        second: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
        data: Data = None,
    ) -> "PairedShift":
        """Estimate `second` − `first`.

        Parameters
        ----------
        first, second : array-like of shape (n_pairs,)
            The two values of each pair: finite numbers, durations or dates. `first` may be one
            value for all pairs, such as 0.
        clusters, counts, sample_weight, data
            As in `PairedEffect.fit`.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> round(cw.PairedShift(kind="mean").fit(0, pups.weight, pups.litter).effect_, 2)
        6.21
        """
        with fresh_fit(self):
            self._check_parameters()
            rows = {"first": first, "second": second, "clusters": clusters, "counts": counts}
            rows = look_up(data, rows | {"sample_weight": sample_weight})
            paired = parse_pairs(**rows, signs=False, nan_policy=self.nan_policy)
            require_three_clusters(paired.mirrored.layout)
            self.groups_ = tuple(paired.mirrored.layout.groups.tolist())[is_zero(first) :]
            kind = f"one-sample {self.kind}" if is_zero(first) else f"paired {self.kind} shift"
            test = Estimand(kind, self.groups_), self.alternative, self.confidence_level
            self._store_test(shift_result(self._estimate(paired), *test), paired.layout)
            self._store(paired)
        return self

    def _estimate(self, paired: Paired) -> Shift:
        ranking, how = rank(paired.mirrored), Comparison(UNITS[self.weighting], "between", True)
        values = ranking.table.values
        # From −d/2 to d′/2 is the average of the two differences.
        halves, timed = finite_numbers(values) / 2, values.dtype.kind == "m"
        null = shifts.read_null_value(self.null_value, timed)
        if self.kind == "mean":
            return mean_estimate(ranking, how, halves, null)._replace(timed=timed)
        errors = np.maximum(difference_errors(paired, values), rounding_error(2 * halves)) / 2
        test = self.alternative, null, self.confidence_level
        return median_estimate(ranking, how, halves, errors, *test)._replace(timed=timed)

    def _store(self, paired: Paired) -> None:
        weighting = "cluster" if self.weighting == "balanced" else self.weighting
        shifts.store_shift(self)
        both = describe_groups(rank(paired.measurements), paired.measurements, UNITS[weighting])
        self._description_ = {name: both[name] for name in self.groups_}
        self._n_compared_ = paired.layout.n_clusters
        row = "pair" if len(self.groups_) == 2 else "row"
        self._setting_ = Setting.of(paired.layout, weighting, None, row=row)
