"""By how much one group's values exceed the other's, in their own units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators import views
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._estimators.description import as_duration, describe_groups
from clusterwmw._inference.advice import (
    half_unit_advice,
    mean_shift_advice,
    median_shift_advice,
    open_end_advice,
)
from clusterwmw._inference.ceiling import ceiling_advice
from clusterwmw._inference.distribution import critical_value
from clusterwmw._inference.pivot import (
    ConfidenceInterval,
    Pivot,
    difference_pivot,
    moderated_pivot,
    why_flat,
)
from clusterwmw._inference.result import Result, estimand_of, infer
from clusterwmw._inference.shift import ShiftPivot, ShiftSearch
from clusterwmw._input.parameters import RULES, Rule, one_of
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.shifts import Shiftable
from clusterwmw._sample.differences import SHIFT, in_seconds, is_duration
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._sample.subtraction import rounding_error, subtract
from clusterwmw._statistics.description import as_numbers
from clusterwmw._statistics.mean_shift import mean_shift
from clusterwmw._statistics.moderated import moderated_effect
from clusterwmw._statistics.outline import mean_outline
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import effective_clusters, expected_events
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy, Weighting
from clusterwmw._wording.notes import Notes
from clusterwmw._wording.report import Setting

_LARGEST = 1e100  # its cube must be a float


class _Shift(NamedTuple):
    pivot: Pivot
    advice: Notes
    null_value: float
    timed: bool  # whether the numbers count seconds
    numbers: Floats  # (level,)
    terms: Floats | None  # (block, cluster): those of a mean's variance


class LocationShift(GroupEstimator):
    """By how much group 2 exceeds group 1, in the outcome's own units.

    Parameters
    ----------
    kind : {"median", "mean"}, default="median"
        "median" is Hodges and Lehmann's: the weighted median of the differences over the pairs of
        `RelativeEffect`. Its interval holds the shifts that the moderated test does not reject.
        With heavy ties it can be a single point. "mean" is the difference of the weighted means,
        with a t interval that is widened on one side if the values are skewed and the groups
        unequal. Outliers move it.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        As in `RelativeEffect`.
    null_value : number or timedelta, default=0
        The shift under the null hypothesis.
    reference, alternative, confidence_level, nan_policy
        As in `RelativeEffect`.

    Attributes
    ----------
    effect_ : float or pandas.Timedelta
        The shift. For durations and dates it is a duration, as are the ends of `conf_int`;
        `variance_` and tables then count in seconds.
    variance_ : float
        Its variance. That of the median is implied by the width of its interval.
    df_, statistic_, pvalue_, groups_, design_
        As in `RelativeEffect`.

    Notes
    -----
    A fit of the median keeps the sorted values, to find intervals at other levels.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.LocationShift().fit(pups.weight, pups.sex, pups.litter).effect_
    0.16
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"sample_weight": True}
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "kind": one_of("median", "mean"),
        "null_value": SHIFT,
    }

    effect_: Any
    variance_: float

    describe = views.describe
    report = views.report

    def __init__(
        self,
        *,
        kind: Literal["median", "mean"] = "median",
        weighting: Weighting = "cluster",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: Any = 0,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.kind = kind
        self.weighting = weighting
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
        data: Data = None,
    ) -> "LocationShift":
        """Estimate the shift.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            Finite numbers, durations or dates.
        groups, clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`.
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
        rows = {"values": values, "groups": groups, "clusters": clusters}
        return self._fit(data, **rows, counts=counts, sample_weight=sample_weight)

    def conf_int(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the confidence interval. With very few clusters the median's is unbounded.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``, in the outcome's units.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.LocationShift().fit(pups.weight, pups.sex, pups.litter).conf_int()
        ConfidenceInterval(low=-0.12, high=0.41)
        """
        interval = views.checked_interval(self._fitted(), confidence_level)
        timed = self._result_.estimand.scale == "seconds"
        return ConfidenceInterval(*map(as_duration, interval)) if timed else interval

    def _traits(self) -> Traits:
        return Traits(UNITS[self.weighting], batched=self.kind == "mean")

    def _estimate(self, ranking: Ranking, layout: Layout) -> _Shift:
        numbers, timed = _measure(ranking)
        if self.null_value and is_duration(self.null_value) != timed:
            raise NotApplicableError(
                f"`null_value` must be a {'duration' if timed else 'number'} for these "
                f"values; received {self.null_value!r}."
            )
        null = (
            in_seconds(self.null_value) if is_duration(self.null_value) else float(self.null_value)
        )
        if self.kind == "median":
            return _Shift(*self._median(ranking, numbers), null, timed, numbers, None)
        unit = UNITS[self.weighting]
        shift, terms, df, skew = mean_shift(ranking, unit, numbers)
        pivot = difference_pivot(shift, (terms**2).sum(axis=-1), df, math.inf, null)
        advice = mean_shift_advice(
            expected_events(ranking, unit, effective_clusters(ranking, unit))
        )
        return _Shift(replace(pivot, skew=skew), advice, null, timed, numbers, terms)

    def _median(self, ranking: Ranking, numbers: Floats) -> tuple[Pivot, Notes]:
        values, unit = ranking.table.values, UNITS[self.weighting]
        errors = rounding_error(values if values.dtype.kind == "f" else numbers)
        unshifted = ranking.once(moderated_effect, unit, "between")
        search = ShiftSearch(Shiftable.of(ranking, numbers, errors), unit)
        median = search.median()
        level = max(self.confidence_level, 0.75)  # a narrow interval would say little of the spread
        critical = critical_value(level, unshifted.df, self.alternative).item()
        low, high = search.end(critical), search.end(-critical)
        pivot = ShiftPivot(
            np.array([median]),
            np.array([(high - low) / (2 * critical)]) ** 2,
            unshifted.df,
            limits=(-math.inf, math.inf),
            warnings=why_flat(unshifted),
            search=search,
        )
        settings = self.alternative, 0.5, self.confidence_level
        test = infer(moderated_pivot(unshifted), estimand_of(ranking), *settings)
        ceiling = ceiling_advice(test, unshifted, ranking, Comparison(unit, "between"))
        return pivot, median_shift_advice(low, high) + ceiling

    def _infer(self, estimate: _Shift, ranking: Ranking, layout: Layout) -> Result:
        pivot, advice, null, timed, *_ = estimate
        estimand = estimand_of(ranking, f"{self.kind} shift")
        estimand = estimand._replace(scale="seconds") if timed else estimand
        result = infer(pivot, estimand, self.alternative, null, self.confidence_level)
        if self.kind == "median":
            advice += open_end_advice(result)
        if not timed:
            advice += half_unit_advice(null, ranking.n_blocks)
        return replace(result, advice=advice)

    def _store(self, estimate: _Shift, ranking: Ranking, sample: Sample) -> None:
        shift, unit = estimate.pivot.value.item(), UNITS[self.weighting]
        self.effect_ = as_duration(shift) if estimate.timed else shift
        self.variance_ = estimate.pivot.variance.item()
        self._description_ = describe_groups(ranking, sample, unit)
        self._setting_ = Setting.of(sample.layout, self.weighting, sample.name)
        if estimate.terms is not None:
            self._outline_ = mean_outline(ranking, unit, estimate.numbers, estimate.terms)


def _measure(ranking: Ranking) -> tuple[Floats, bool]:
    """Return a number for each level, and whether it counts seconds."""
    values = ranking.table.values
    try:
        if ranking.kind == "ordinal" and values.dtype.kind not in "MO":
            raise TypeError("ordered categories have no units")
        if values.dtype.kind != "f":
            # Measuring from a block's lowest value keeps large integers and dates exact.
            values = subtract(values, ranking.at_levels(values[ranking.table.starts[:-1]]))
    except TypeError as error:
        problem = f"A shift needs numbers, durations or dates ({error}). Use RelativeEffect."
        raise NotApplicableError(problem).of_values() from error
    numbers = as_numbers(values)
    if abs(numbers).max() > _LARGEST:
        problem = f"A shift needs finite values, below {_LARGEST}. RelativeEffect can rank any."
        raise NotApplicableError(problem).of_values()
    return numbers, values.dtype.kind == "m"
