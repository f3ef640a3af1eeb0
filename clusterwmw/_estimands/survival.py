"""Right-censored times up to a horizon: the relative effect, and the restricted means.

`SurvivalEffect.fit` takes these steps. See "Censored times" in docs/methods.md.

1. Estimate each group's chance of not yet being censored, by Kaplan-Meier (`kaplan_meier.py`).
2. Choose the horizon, or check the user's (`horizon.py`). Rows that reach it are tied.
3. Drop the rows that are censored before it, and give the others inverse probability of censoring
   weights.
4. Estimate the effect, or the means, from these rows as if their weights were known.
5. Add to each cluster's influence a term for the weights being estimated. The variance follows from
   the influences.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_groups, require_least_data
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import EFFECT, RULES, SHIFT, Rule, as_float, one_of
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.horizon import (
    HORIZON,
    as_times,
    choose_horizon,
    few_events_advice,
    heavy_censoring_advice,
    horizon_notes,
    require_followed_clusters,
    spelled_time,
)
from clusterwmw._estimands.kaplan_meier import (
    Curve,
    Restricted,
    censoring_influence,
    compared_strata,
    count_compared_rows,
    curve_table,
    describe_times,
    estimate_censoring,
    restrict_to_horizon,
    survival_curves,
)
from clusterwmw._estimands.mean_shift import mean_weights
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import left_out_advice, moderated_advice
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import ConfidenceInterval, Test
from clusterwmw._inference.moderated_variance import moderate_like, moderated_effect
from clusterwmw._inference.notes import Notes
from clusterwmw._inference.rounding import EXTRA_PRECISION, as_written, ratio, snap_residuals
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY
from clusterwmw._inference.units import as_numbers
from clusterwmw._inference.weights import (
    RowWeighting,
    group_shares,
    pair_weights,
    place,
    row_weights,
)
from clusterwmw._ranking.ranking import Ranking, sum_placements_by_value
from clusterwmw._reports.findings import COUNTING, Finding, Setting, Style, joined
from clusterwmw._reports.paper import paper_estimate
from clusterwmw._reports.plain import (
    percent_with_interval,
    plain_difference,
    plain_groups,
    plain_how,
    plain_name,
    probability_conclusion,
    qualified,
    short_groups,
)
from clusterwmw._reports.words import BETWEEN_CLUSTERS, EFFECT_FORMULA, Quantity, Words
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy, ReportedScale, Weighting

_SECONDS_IN_A_DAY = 86_400
# By `Restricted.chosen_by`.
_HOW_CHOSEN = {
    "": "which was set by the analyst",
    "median": "which was chosen from the data, as the shorter median follow-up",
    "stratum": "which was chosen from the data, as the shortest median follow-up in any stratum",
    "last": "which was chosen from the data, as the largest time",
}


# The words. A report always states the horizon, and who chose it.


def _paper_effect(finding: Finding, setting: Setting) -> str:
    first, second = plain_groups(finding.quantity)
    subject = "That" if finding.scale_asked == "probability" else "θ"
    meaning = (
        f"{subject} is the probability that a row of {second} stays free of the event for longer "
        f"than one of {first}, plus half the probability of a tie; two rows that both reach the "
        "horizon are tied."
    )
    return joined(
        paper_estimate(finding, setting, meaning), _horizon_and_events(finding, setting, "paper")
    )


def _plain_effect(finding: Finding, setting: Setting) -> str:
    quantity = finding.quantity
    first, second = plain_groups(quantity)
    effect, interval = percent_with_interval(finding)
    until = f"Up to time {quantity.horizon}"
    name = plain_name(setting.outcome_name)
    if name:
        until += f" ({name})"
    return joined(
        f"{until}, each comparison gets a score: 100% if an observation from {second} goes longer "
        f"without the event than one from {first}, 0% if it has the event sooner, and 50% if they "
        "have it at the same time or neither has it before then.",
        qualified(f"the average score is {effect}{interval}.", quantity, setting),
        probability_conclusion(finding),
        plain_how(setting),
        _horizon_and_events(finding, setting, "plain"),
    )


def _paper_means(finding: Finding, setting: Setting) -> str:
    meaning = "A restricted mean is the mean time that is spent free of the event until then."
    stated = paper_estimate(_in_days_if_long(finding, setting), setting, meaning)
    return joined(stated, _horizon_and_events(finding, setting, "paper"))


def _plain_means(finding: Finding, setting: Setting) -> str:
    outcome = f" in the time without the event, up to time {finding.quantity.horizon}"
    finding = _in_days_if_long(finding, setting)
    stated = plain_difference(finding, setting, ("shorter", "longer"), outcome)
    return joined(stated, _horizon_and_events(finding, setting, "plain"))


def _in_days_if_long(finding: Finding, setting: Setting) -> Finding:
    """Convert a difference of durations from seconds, if a restricted mean is a day or more."""
    longest = max(group["restricted_mean"] for group in setting.description.values())
    if not (finding.quantity.time_unit and longest.days):
        return finding
    return finding._replace(
        quantity=finding.quantity._replace(time_unit="days"),
        effect=finding.effect / _SECONDS_IN_A_DAY,
        low=finding.low / _SECONDS_IN_A_DAY,
        high=finding.high / _SECONDS_IN_A_DAY,
        null_value=finding.null_value / _SECONDS_IN_A_DAY,
    )


def _horizon_and_events(finding: Finding, setting: Setting, style: Style) -> str:
    """State the horizon, what is assumed of the censoring, and the events."""
    if style == "plain":
        assumed = (
            "An observation that ended without the event (censored) is assumed to have the same "
            "prospects as those of its group that went on."
        )
    else:
        where = "group and stratum" if setting.n_strata else "group"
        assumed = (
            "The estimate comes from weighted Kaplan-Meier curves, and assumes that censoring is "
            f"unrelated to the event time in each {where}."
        )
    names = short_groups(finding.quantity)
    events = [group["n_events_before"] for group in setting.description.values()]
    censored = [group["n_censored_before"] for group in setting.description.values()]
    by_group = "; ".join(
        f"{name}: {n_events:,} and {n_censored:,}"
        for name, n_events, n_censored in zip(names, events, censored, strict=True)
    )
    all_events = "was 1 event" if sum(events) == 1 else f"were {sum(events):,} events"
    all_censored = "1 censored time" if sum(censored) == 1 else f"{sum(censored):,} censored times"
    return joined(
        f"The result depends on the horizon of {finding.quantity.horizon}, "
        f"{_HOW_CHOSEN[finding.details['horizon_chosen']]}; it says nothing of later times.",
        assumed,
        f"Before the horizon there {all_events} and {all_censored} ({by_group}).",
    )


_LASTS_LONGER = "{0} lasts longer", "{1} lasts longer"
SURVIVAL_EFFECT = Words(
    name="survival effect",
    formula=EFFECT_FORMULA,
    scale=PROBABILITY,
    paper="the relative effect {formula}",
    method=BETWEEN_CLUSTERS,
    censored=True,
    axis_ends=_LASTS_LONGER,
    write_paper=_paper_effect,
    write_plain=_plain_effect,
)
RESTRICTED_MEAN_SHIFT = Words(
    name="restricted mean shift",
    formula="restricted mean shift, {1} − {0}",
    scale=DIFFERENCE,
    paper="the difference of restricted means, {1} − {0},",
    plain="up to time {horizon}, the average time{bracketed_outcome} without the event is {amount} "
    "in {1} than in {0}",
    censored=True,
    axis_ends=_LASTS_LONGER,
    write_paper=_paper_means,
    write_plain=_plain_means,
)


# The estimands. The censoring weights, times those of `weighting`, are the sample weights of
# `Restricted.ranking`. So whatever reads that ranking asks for the weighting "observation", which
# adds no weights of its own.


class _Censored(Estimand):
    """What the two estimands share: the restricted times, the curves, and the horizon's notes."""

    batched = False
    by_row = True  # a row's weight depends on the censoring before it

    def __init__(self, weighting: RowWeighting, horizon: Any) -> None:
        super().__init__(weighting)
        self.horizon = horizon

    def check_layout(self, layout: Layout) -> None:
        if layout.events is None:
            raise NotApplicableError(
                "SurvivalEffect needs `events`: true where the event happened, and false for a "
                "censored time. If no time is censored, use RelativeEffect."
            )
        if layout.strata is not None and not self.stratified:
            raise NotApplicableError('Restricted means cannot use `strata`. kind="rank" can.')
        require_groups(layout, several=False, remedy="compare two of them at a time")
        require_least_data(layout)

    def restrict(self, batch: Batch) -> Restricted:
        """Estimate the censoring, choose the horizon, and weigh and rank the rows up to it."""
        sample = as_times(batch.sample)
        follow_up = estimate_censoring(sample, self.weighting)
        horizon, chosen_by = choose_horizon(self.horizon, follow_up, sample)
        return restrict_to_horizon(sample.layout, follow_up, horizon, chosen_by)

    def quantity(self, batch: Batch) -> Quantity:
        groups = batch.layout.groups
        horizon = spelled_time(batch.once(self.restrict).horizon)
        return Quantity(self.words, tuple(groups.tolist()), groups.name, horizon=horizon)

    def review(self, result: Result, batch: Batch) -> Result:
        warnings, advice = horizon_notes(batch.once(self.restrict))
        return result._replace(warnings=warnings + result.warnings, advice=result.advice + advice)

    def setting(self, result: Result, batch: Batch) -> Setting:
        restricted = batch.once(self.restrict)
        sizes = count_compared_rows(restricted)  # (group, cluster)
        n_strata = 0
        if batch.layout.strata is not None:
            n_strata = int(np.count_nonzero(compared_strata(restricted)))
        return Setting.of(
            batch.layout,
            describe_times(restricted, batch.once(self._curves), sizes),
            n_compared=int(np.count_nonzero(sizes.any(axis=0))),
            outcome_name=batch.sample.name,
            counting=COUNTING[self.weighting],
            method=self.method(result),
            n_strata=n_strata,
            ties="many",  # all the rows that reach the horizon
        )

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {
            "curves": [curve._asdict() for curve in batch.once(self._curves)],
            "horizon_chosen": batch.once(self.restrict).chosen_by,
        }

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        horizon = batch.once(self.restrict).horizon
        if batch.sample.kind == "duration":
            horizon = pd.Timedelta(horizon)
        else:
            horizon = as_written(horizon)
        return super().attributes(result, batch) | {"horizon_": horizon}

    def _curves(self, batch: Batch) -> list[Curve]:
        return survival_curves(batch.once(self.restrict))


class _SurvivalRankEffect(_Censored):
    """The chance that a row of group 2 outlasts one of group 1, with ties counting half."""

    words = SURVIVAL_EFFECT
    stratified = True

    def estimate(self, batch: Batch) -> Estimate:
        restricted = batch.once(self.restrict)
        require_followed_clusters(restricted)
        ranking = restricted.ranking
        estimate = moderated_effect(ranking, "observation", "between")  # as if weights were known
        if not any(group.censored_early.any() for group in restricted.groups):
            return estimate

        assert estimate.influence is not None
        assert estimate.leverage is not None
        influence_by_value = _effect_influence_by_value(ranking, estimate.value.item())
        of_censoring = censoring_influence(restricted, influence_by_value).sum(axis=0)
        influence = estimate.influence + ranking.parts.by_cluster(of_censoring)
        influence = snap_residuals(influence, estimate.leverage.max())
        return moderate_like(estimate, estimate.value, influence, estimate.leverage)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        restricted = batch.once(self.restrict)
        return (
            *moderated_advice(estimate),
            *left_out_advice(restricted.ranking, "observation", "between"),
            *heavy_censoring_advice(restricted, estimate),
        )


def _effect_influence_by_value(ranking: Ranking, effect: float) -> Floats:
    """Sum the rows' influences on the effect at each distinct time: (group, value).

    A row's influence, r in docs/methods.md, is the weighted sum over its pairs of their score less
    the effect, over the weight of all pairs. A pair scores 1 if its row of group 2 lasts longer, ½
    for a tie, and otherwise 0.
    """
    weights = ranking.once(row_weights, "observation")
    placements = [place(ranking, "observation", group) for group in (0, 1)]
    any_mixed_cluster = (weights.per_cell[0] * weights.per_cell[1]).any()
    by_group = []
    for group, other, sign in ((0, 1, -1), (1, 0, 1)):
        # The weight of the rows' pairs, and that of the pairs they win less half of it.
        pairs = placements[group].weights * ranking.at_values(weights.per_stratum[other])
        excess_wins = placements[group].weights * placements[other].centred
        if any_mixed_cluster:  # the pairs inside a cluster are left out
            pairs_inside = ranking.weights_by_value(weights.per_cell[::-1], group)
            pairs -= pairs_inside
            excess_wins -= (
                sum_placements_by_value(ranking.cells_of(other), ranking.cells_of(group))
                - pairs_inside / 2
            )
        by_group.append(sign * excess_wins - (effect - 0.5) * pairs)

    scale = 1 / ranking.once(pair_weights, "observation", "between").total
    if ranking.parts.n_strata > 1:  # a pair's weight is divided by that of its stratum
        scale = ranking.at_values(ratio(scale, weights.per_stratum.sum(axis=0)))
    return np.asarray(scale * np.array(by_group))


class _RestrictedMeanShift(_Censored):
    """The difference of the mean times without the event, up to the horizon."""

    words = RESTRICTED_MEAN_SHIFT

    def quantity(self, batch: Batch) -> Quantity:
        time_unit = "seconds" if batch.sample.kind == "duration" else ""
        return super().quantity(batch)._replace(time_unit=time_unit)

    def estimate(self, batch: Batch) -> Estimate:
        restricted = batch.once(self.restrict)
        require_followed_clusters(restricted)
        ranking = restricted.ranking
        value_codes = ranking.table.values
        times = as_numbers(restricted.follow_up.times_at(value_codes))
        times = np.where(
            restricted.before_horizon[value_codes], times, as_float(restricted.horizon)
        )
        times -= times[-1]  # so that rows which all reach the horizon have no deviation at all

        # A share is a weight over the total of its group. See "Shifts" in docs/methods.md.
        shares = ranking.once(group_shares, "observation", "between")
        sums = shares.per_row * ranking.cell_sums(times)  # (group, 1, cluster)
        means = sums.sum(axis=-1, keepdims=True)
        shift = snap_residuals(means[1] - means[0], abs(means).sum() / EXTRA_PRECISION)[:, 0]

        # A row's influence on its group's mean is its share times its deviation from that mean.
        influence_by_value = [
            ranking.weights_by_value(shares.per_row, group) * (times - means[group, 0])
            for group in (0, 1)
        ]
        of_censoring = censoring_influence(restricted, np.array(influence_by_value))
        on_means = sums - shares.per_cell * means + of_censoring  # (group, 1, cluster)

        weights = ranking.once(mean_weights, "observation", "between")
        corrected = weights.on_deviations * on_means  # for leverage, as in HC2
        largest_sum = abs(sums).max()
        return Estimate(
            value=shift,
            variance_terms=snap_residuals(corrected[1] - corrected[0], largest_sum),
            df=weights.df,
            influence=snap_residuals(on_means[1] - on_means[0], largest_sum),
            leverage=ranking.once(pair_weights, "observation", "between").leverage(),
        )

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        # Without a variance there is no interval, even if the difference equals the null value.
        # NaN equals no difference, so `difference_test` leaves every such sample undefined.
        return super().test(estimate, hypothesis._replace(null_value=math.nan))

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        if not estimate.variance_terms.any():  # there is no interval
            return ()
        return few_events_advice(batch.once(self.restrict))


class SurvivalEffect(ProbabilityEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests("events", "sample_weight", "strata")
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "horizon": HORIZON,
        "kind": one_of("rank", "mean"),
        "null_value": SHIFT.or_none(),
    }

    horizon_: Any

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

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

    def fit(  # type: ignore[override]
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
        return self._fit(
            data,
            values=values,
            groups=groups,
            clusters=clusters,
            events=events,
            counts=counts,
            sample_weight=sample_weight,
            strata=strata,
        )

    def conf_int(
        self, confidence_level: float | None = None, *, scale: ReportedScale = "probability"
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
        self._fitted()  # that it is not fitted is reported before any fault in the arguments
        return super().conf_int(confidence_level, scale=scale)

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
        return super().describe()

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
        curves = self._fitted().details["curves"]
        return curve_table(self.groups_, curves)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.kind == "rank":
            EFFECT.or_none().check("null_value", self.null_value)

    def _check_scale(self, scale: ReportedScale) -> None:
        super()._check_scale(scale)
        if scale != "probability" and self._fitted().quantity.words is RESTRICTED_MEAN_SHIFT:
            raise ValueError(
                f"Restricted means are in the units of the times; scale={scale!r} needs "
                'kind="rank".'
            )

    def _estimand(self) -> Estimand:
        if self.kind == "rank":
            return _SurvivalRankEffect(self.weighting, self.horizon)
        return _RestrictedMeanShift(self.weighting, self.horizon)
