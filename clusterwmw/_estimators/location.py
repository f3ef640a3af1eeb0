"""By how much one group's values exceed the other's, in their own units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._estimators.effect_base import checked_interval
from clusterwmw._estimators.reporting import (
    ReportMixin,
    as_duration,
    counting,
    describe_groups,
    subject,
)
from clusterwmw._inference.advice import (
    half_unit_advice,
    mean_shift_advice,
    median_shift_advice,
    open_end_advice,
)
from clusterwmw._inference.ceiling import ceiling_advice
from clusterwmw._inference.distribution import critical_value
from clusterwmw._inference.notes import Notes, joined
from clusterwmw._inference.pivot import ConfidenceInterval, Pivot, difference_pivot, moderated_pivot
from clusterwmw._inference.result import Result, infer, spelled_groups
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
from clusterwmw._statistics.outline import Outline, mean_outline
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import effective_clusters, expected_events
from clusterwmw._statistics.weights import UNITS, Unit
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy, Weighting

_LARGEST = 1e100  # its cube must be a float


class LocationShift(ReportMixin, GroupEstimator):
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
    _many_blocks: ClassVar[bool] = False
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "kind": one_of("median", "mean"),
        "null_value": SHIFT,
    }

    effect_: Any
    variance_: float
    _in_seconds_: bool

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
    ) -> "LocationShift":
        """Estimate the shift.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            Finite numbers, durations or dates.
        groups, clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`.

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
        self._fit(values, groups, clusters, counts=counts, sample_weight=sample_weight)
        return self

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
        interval = checked_interval(self._fitted(), confidence_level)
        return ConfidenceInterval(*map(as_duration, interval)) if self._in_seconds_ else interval

    def _unit(self) -> Unit:
        return UNITS[self.weighting]

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        numbers, errors, timed = _measure(ranking)
        if self.null_value and is_duration(self.null_value) != timed:
            raise NotApplicableError(
                f"`null_value` must be a {'duration' if timed else 'number'} for these "
                f"values; received {self.null_value!r}."
            )
        null = (
            in_seconds(self.null_value) if is_duration(self.null_value) else float(self.null_value)
        )
        extras: dict[str, Any] = {"_in_seconds_": timed}
        if self.kind == "median":
            pivot, advice = self._median(ranking, Shiftable.of(ranking, numbers, errors))
        else:
            pivot, advice, extras["_outline_"] = self._mean(ranking, numbers, null)
        first, second = spelled_groups(ranking)
        direction = f"{self.kind} shift, {second} − {first}{', in seconds' * timed}"
        extras |= {"effect_": pivot.value, "variance_": pivot.variance}
        settings = self.alternative, null, self.confidence_level
        result = infer(pivot, direction, *settings, extras=extras)
        open_end = open_end_advice(result) if self.kind == "median" else {}
        return replace(
            result, advice=joined(advice, open_end, {} if timed else half_unit_advice(null))
        )

    def _median(self, ranking: Ranking, sample: Shiftable) -> tuple[Pivot, Notes]:
        estimate = ranking.once(moderated_effect, self._unit(), "between")
        unshifted = moderated_pivot(estimate)
        search = ShiftSearch(sample, self._unit())
        median = search.median()
        level = max(self.confidence_level, 0.75)  # a narrow interval would say little of the spread
        critical = critical_value(level, unshifted.df, self.alternative).item()
        low, high = search.end(critical), search.end(-critical)
        pivot = ShiftPivot(
            np.array([median]),
            np.array([(high - low) / (2 * critical)]) ** 2,
            unshifted.df,
            limits=(-math.inf, math.inf),
            # What a warning goes on to say is of the effect's interval, not of this one.
            warnings={i: text.partition(". ")[0] + "." for i, text in unshifted.warnings.items()},
            search=search,
        )
        test = infer(unshifted, "", self.alternative, 0.5, self.confidence_level)
        ceiling = ceiling_advice(test, estimate, ranking, Comparison(self._unit(), "between"))
        return pivot, joined(median_shift_advice(low, high), ceiling)

    def _mean(self, ranking: Ranking, numbers: Floats, null: float) -> tuple[Pivot, Notes, Outline]:
        shift, terms, df, skew = mean_shift(ranking, self._unit(), numbers)
        effective = effective_clusters(ranking, self._unit())
        advice = mean_shift_advice(expected_events(ranking, self._unit(), effective))
        pivot = difference_pivot(shift, (terms**2).sum(axis=-1), df, math.inf, null)
        return (
            replace(pivot, skew=skew),
            advice,
            mean_outline(ranking, self._unit(), numbers, terms),
        )

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        attributes = super()._attributes(result, ranking, sample)
        if attributes["_in_seconds_"]:
            attributes["effect_"] = as_duration(attributes["effect_"])
        named = result.direction.replace("median shift", "median shift (Hodges-Lehmann)", 1)
        return attributes | {
            "_description_": describe_groups(ranking, sample, self._unit()),
            "_estimand_": (subject(sample, f"{named},"), counting(self.weighting, sample.layout)),
        }


def _measure(ranking: Ranking) -> tuple[Floats, Floats, bool]:
    """Return a number for each level, its rounding error, and whether it counts seconds."""
    values = ranking.table.values
    try:
        if ranking.kind == "ordinal" and values.dtype.kind not in "MO":
            raise TypeError("ordered categories have no units")
        # Measuring from the lowest value keeps large integers and dates exact.
        values = values if values.dtype.kind == "f" else subtract(values, values[:1])
    except TypeError as error:
        problem = f"A shift needs numbers, durations or dates ({error}). Use RelativeEffect."
        raise NotApplicableError(problem).of_values() from error
    numbers = as_numbers(values)
    if abs(numbers).max() > _LARGEST:
        problem = f"A shift needs finite values, below {_LARGEST}. RelativeEffect can rank any."
        raise NotApplicableError(problem).of_values()
    errors = rounding_error(values if values.dtype.kind == "f" else numbers)
    return numbers, errors, values.dtype.kind == "m"
