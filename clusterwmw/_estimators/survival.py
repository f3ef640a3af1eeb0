"""Right-censored times to an event."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.checks import require_groups, require_least_data
from clusterwmw._data.layout import Layout
from clusterwmw._data.paired_differences import SHIFT
from clusterwmw._data.parameters import EFFECT, RULES, Rule, one_of
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators import shifts, views
from clusterwmw._estimators.base import Traits
from clusterwmw._estimators.curves import curve_table, describe_times
from clusterwmw._estimators.description import as_table
from clusterwmw._estimators.horizon import settle_horizon
from clusterwmw._estimators.row_base import RowEstimator
from clusterwmw._estimators.times import HORIZON, as_times
from clusterwmw._inference.pivot import ConfidenceInterval
from clusterwmw._inference.result import Result, infer
from clusterwmw._inference.survival_tests import mean_test, rank_test
from clusterwmw._statistics.curves import compared_rows, compared_strata, survival_curves
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.kaplan_meier import follow_up
from clusterwmw._statistics.survival import Restricted, restrict_to
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Array, Data, NanPolicy, Scale, Weighting
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.report import Setting
from clusterwmw._wording.survival import spelled_time


class _Estimate(NamedTuple):
    sample: Restricted
    by_cluster: Effect
    horizon_chosen: str


class SurvivalEffect(RowEstimator):
    """Estimate which of two groups stays free of an event for longer, with rows in clusters.

    Use it when some times are *censored*: the row was last seen before it had the event. The groups
    are compared up to a time that you choose, the *horizon*. The effect, P(T1 < T2) + ½ P(tie), is
    the chance that a row of group 2 outlasts a row of group 1, with ties counting half. Two rows
    that both reach the horizon are tied, so the effect depends on it.

    The estimate comes from weighted Kaplan-Meier curves. Nothing is assumed of the hazards, but
    inside a group censoring must be unrelated to the event's time. Without censoring it is
    `RelativeEffect` on the times cut at the horizon. Its interval is conservative with few
    clusters.

    Parameters
    ----------
    horizon : number or timedelta, optional
        The time up to which the groups are compared. An event at the horizon itself ties with the
        rows that pass it. Set it before you see the results. By default it is the shorter of the
        groups' median follow-ups, or the largest time if censoring is too rare for either to have
        one. With strata (subsets given to `fit`) it is the shortest in any stratum. It may not pass
        the last time of a group that has a median follow-up.
    kind : {"rank", "mean"}, default="rank"
        "rank" is the probability above. "mean" is the difference of the restricted means: how much
        longer group 2 is free of the event on average, until the horizon. With few events its
        interval can miss more often than its level says, and the fit then has a note.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, every row, or ("balanced") every cluster once in each
        group that it holds. Censored rows count in a cluster's size.
    null_value : number or timedelta, optional
        The effect under the null hypothesis. By default no difference: 0.5, or for "mean" 0.
    reference, alternative, confidence_level, nan_policy
        As in `RelativeEffect`. "greater" means that group 2 tends to last longer.

    Attributes
    ----------
    effect_ : float or pandas.Timedelta
        The estimate. Above ½, or for "mean" above 0, group 2 tends to last longer. A difference
        of durations is a duration, as are the ends of `conf_int`; `variance_` and tables then
        count in seconds.
    horizon_ : float or pandas.Timedelta
        The horizon that was used.
    variance_, df_, statistic_, pvalue_, influence_, leverage_, groups_, design_
        As in `RelativeEffect`.
    cliffs_delta_, win_odds_ : float
        As in `RelativeEffect`, for "rank" alone.

    See Also
    --------
    RelativeEffect : When no time is censored.
    clusterwmw.plot.survival : Draws the curves of a fit.
    clusterwmw.metrics.concordance : Scores a prediction of censored times.

    Notes
    -----
    Late entry, competing risks, covariates and pairs inside clusters are not supported. A fit keeps
    its curves, which hold each distinct time.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> seats = {
    ...     "months": [2, 5, 3, 12, 4, 7, 9, 12, 12, 6, 12, 11],
    ...     "left": [1, 1, 0, 0, 1, 1, 1, 0, 0, 0, 0, 1],
    ...     "plan": ["basic"] * 6 + ["pro"] * 6,
    ...     "account": list("aabbccddeeff"),
    ... }
    >>> fit = cw.SurvivalEffect(horizon=12)
    >>> fit = fit.fit("months", "plan", "account", events="left", data=seats)
    >>> round(fit.effect_, 3), fit.horizon_
    (0.854, 12.0)
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "groups": UNUSED,
        "events": True,
        "strata": True,
    }
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "horizon": HORIZON,
        "kind": one_of("rank", "mean"),
        "null_value": SHIFT.or_none(),
    }

    effect_: Any
    horizon_: Any
    groups_: tuple[Any, ...]
    _curves_: list[dict[str, Array]]

    def __init__(
        self,
        *,
        horizon: Any = None,
        kind: Literal["rank", "mean"] = "rank",
        weighting: Weighting = "cluster",
        reference: Any = None,
        alternative: Alternative = "two-sided",
        null_value: Any = None,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.horizon = horizon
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
        events: Data,
        counts: Data = None,
        sample_weight: Data = None,
        strata: Data = None,
        data: Data = None,
    ) -> "SurvivalEffect":
        """Compare the groups' times.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            The time from the start of follow-up to the event, or to the last sight of a row without
            it. These are numbers or durations, and not negative.
        groups, clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`.
        events : array-like of shape (n_rows,)
            True, 1 or "yes" where the event happened, and False, 0 or "no" for a censored time.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            For "rank": only rows of the same stratum, a subset such as a centre, are compared, and
            each stratum has its own curves. The stratum with the shortest follow-up limits the
            horizon, so they should be large.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> times, seen = [1, 2, 4, 3, 5, 6], [True, False, True, True, True, False]
        >>> cw.SurvivalEffect().fit(times, list("aaabbb"), range(6), events=seen).horizon_
        6.0
        """
        rows = {"values": values, "groups": groups, "clusters": clusters, "events": events}
        return self._fit(data, **rows, counts=counts, sample_weight=sample_weight, strata=strata)

    def conf_int(
        self, confidence_level: float | None = None, *, scale: Scale = "probability"
    ) -> ConfidenceInterval:
        """Return the confidence interval, which is one-sided if the alternative is.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            As in `RelativeEffect.conf_int`. Restricted means stay in the units of the times.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> times, seen = [1, 2, 4, 3, 5, 6], [True, False, True, True, True, False]
        >>> fit = cw.SurvivalEffect().fit(times, list("aaabbb"), range(6), events=seen)
        >>> [round(end, 2) for end in fit.conf_int()]
        [0.06, 0.99]
        """
        if self._fitted().estimand.kind == "survival effect":
            return views.conf_int(self, confidence_level, scale=scale)
        views.check_scale(self, scale)
        return shifts.conf_int(self, confidence_level)

    summary = views.summary
    report = views.report

    def describe(self) -> pd.DataFrame:
        """Describe each group's times, under the weights of the fit but without adjustment.

        Returns
        -------
        pandas.DataFrame
            A row for each group, over the strata that were compared:

            - ``n_clusters`` and ``n_rows``, of which ``n_events`` had the event and ``n_censored``
              did not. ``n_events_before`` and ``n_censored_before`` count those before the horizon.
            - ``survival``, the estimated share without an event before the horizon, and
              ``restricted_mean``, the area under the curve until then.
            - ``q1``, ``median`` and ``q3`` of the time, from the whole curve. They are missing if
              it does not fall that far. One that it reaches exactly lies half way to its next fall.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> times, seen = [1, 2, 4, 3, 5, 6], [True, False, True, True, True, False]
        >>> fit = cw.SurvivalEffect().fit(times, list("aaabbb"), range(6), events=seen)
        >>> fit.describe()[["n_events", "n_censored", "median"]]
               n_events  n_censored  median
        group
        a             2           1     4.0
        b             2           1     5.0
        """
        self._fitted()
        return as_table(self._description_)

    def curves(self) -> pd.DataFrame:
        """Return both groups' weighted Kaplan-Meier curves, also past the horizon.

        With strata, a group's curve is the mean of its curves in the compared strata, each by its
        weight in that group. It ends where the first of them ends without having reached zero.
        The curves are not adjusted: if the groups differ in their mix of strata, they can point
        the other way than the effect.

        Returns
        -------
        pandas.DataFrame
            A row for each ``group`` and each of its distinct times, from 0 on: ``time``, and
            ``survival`` just after it. ``n_at_risk`` counts the rows that reach that time, and
            ``n_events`` and ``n_censored`` those that end at it. These counts are not weighted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> times, seen = [1, 2, 4, 3, 5, 6], [True, False, True, True, True, False]
        >>> fit = cw.SurvivalEffect().fit(times, list("aaabbb"), range(6), events=seen)
        >>> fit.curves().head(4).round(2)
          group  time  survival  n_at_risk  n_events  n_censored
        0     a   0.0      1.00          3         0           0
        1     a   1.0      0.67          3         1           0
        2     a   2.0      0.67          2         0           1
        3     a   4.0      0.00          1         1           0
        """
        self._fitted()
        return curve_table(self.groups_, self._curves_)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.kind == "rank":
            EFFECT.or_none().check("null_value", self.null_value)

    def _traits(self) -> Traits:
        return Traits(UNITS[self.weighting], batched=False, by_row=True)

    def _prepare(self, layout: Layout) -> None:
        if layout.events is None:
            raise NotApplicableError(
                "SurvivalEffect needs `events`: true where the event happened, and false for a "
                "censored time. If no time is censored, use RelativeEffect."
            )
        if layout.strata is not None and self.kind == "mean":
            raise NotApplicableError('Restricted means cannot use `strata`. kind="rank" can.')
        require_groups(layout, several=False, remedy="compare two of them at a time")
        require_least_data(layout)

    def _analyse(self, prepared: None, sample: Sample) -> tuple[_Estimate, Result]:
        sample, groups = as_times(sample), sample.layout.groups
        follow = follow_up(sample, UNITS[self.weighting])
        horizon, chosen = settle_horizon(self.horizon, follow, sample)
        restricted = restrict_to(sample.layout, follow, horizon)
        estimand = Estimand("survival effect", tuple(groups.tolist()), groups.name)
        estimand = estimand._replace(horizon=spelled_time(horizon))
        if self.kind == "rank":
            null = 0.5 if self.null_value is None else self.null_value
            tested = rank_test(restricted, null, bool(chosen))
        else:
            timed = sample.kind == "duration"
            null = shifts.read_null_value(self.null_value or 0, timed)
            tested = mean_test(restricted, null, bool(chosen))
            estimand = estimand._replace(
                kind="restricted mean shift", scale="seconds" if timed else "own"
            )
        test = self.alternative, null, self.confidence_level
        result = infer(tested.pivot, estimand, *test, tested.advice)
        return _Estimate(restricted, tested.by_cluster, chosen), result

    def _store(self, estimate: _Estimate, result: Result, sample: Sample) -> None:
        restricted, layout = estimate.sample, sample.layout
        self._store_test(result, layout)
        (views.store_probability if self.kind == "rank" else shifts.store_shift)(self)
        self.groups_, self._effect_ = tuple(layout.groups.tolist()), estimate.by_cluster
        timed, horizon = sample.kind == "duration", restricted.horizon
        self.horizon_ = pd.Timedelta(horizon) if timed else float(str(horizon))
        curves, sizes = survival_curves(restricted), compared_rows(restricted)
        self._curves_ = [curve._asdict() for curve in curves]
        self._description_ = describe_times(restricted, curves, sizes)
        self._n_compared_ = int(np.count_nonzero(sizes.any(axis=0)))
        setting = Setting.of(layout, self.weighting, sample.name, ties="many")
        if layout.strata is not None:
            n_strata = int(np.count_nonzero(compared_strata(restricted)))
            setting = setting._replace(strata_name=layout.strata.name, n_strata=n_strata)
        self._setting_ = setting._replace(horizon_chosen=estimate.horizon_chosen)
