"""Right-censored times: the effect, and the restricted means, up to a horizon.

See "Censored times" in docs/methods.md. Rows that are censored before the horizon are *lost*, and
hand their weight to the later rows of their group, as `kaplan_meier.py` works out. The rest are then
ranked as any weighted rows are. What is new is that the handed weights depend on the data, which
adds to each cluster's influence.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_clusters, require_groups, require_least_data
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.paired_differences import SHIFT, as_float
from clusterwmw._data.parameters import EFFECT, RULES, Rule, one_of
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.kaplan_meier import (
    HORIZON,
    Curve,
    Restricted,
    as_times,
    compared_rows,
    compared_strata,
    curve_table,
    describe_times,
    follow_up,
    restrict_to,
    settle_horizon,
    spelled_time,
    sums_after,
    sums_before,
    survival_curves,
)
from clusterwmw._estimands.mean_shift import mean_weights
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import moderated_advice, unpaired_advice
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import ConfidenceInterval, Test
from clusterwmw._inference.moderated_variance import (
    moderate_like,
    moderated_effect,
    moderated_variance,
)
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._inference.rounding import ROUNDING, ratio, snap_residuals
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
from clusterwmw._typing import (
    Alternative,
    Data,
    Floats,
    Mask,
    NanPolicy,
    ReportedScale,
    Weighting,
)

_MOST_WIDENED = 2  # the variance of the test, over the sandwich
_LEAST_OBSERVED = 0.25  # the chance of not yet being censored
_MANY_TIED = 0.1  # of the events up to the horizon
_LEAST_CLUSTERS_WITH_EVENT = 5  # effective ones, in each of two equal groups
_DAY = 86_400  # seconds
_CHOSEN = {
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
    return joined(paper_estimate(finding, setting, meaning), _ending(finding, setting, "paper"))


def _plain_effect(finding: Finding, setting: Setting) -> str:
    quantity = finding.quantity
    first, second = plain_groups(quantity)
    effect, interval = percent_with_interval(finding)
    until = f"Up to time {quantity.horizon}"
    if name := plain_name(setting.outcome_name):
        until += f" ({name})"
    return joined(
        f"{until}, each comparison gets a score: 100% if an observation from {second} goes longer "
        f"without the event than one from {first}, 0% if it has the event sooner, and 50% if they "
        "have it at the same time or neither has it before then.",
        qualified(f"the average score is {effect}{interval}.", quantity, setting),
        probability_conclusion(finding),
        plain_how(setting),
        _ending(finding, setting, "plain"),
    )


def _paper_means(finding: Finding, setting: Setting) -> str:
    meaning = "A restricted mean is the mean time that is spent free of the event until then."
    stated = paper_estimate(_in_days_if_long(finding, setting), setting, meaning)
    return joined(stated, _ending(finding, setting, "paper"))


def _plain_means(finding: Finding, setting: Setting) -> str:
    outcome = f" in the time without the event, up to time {finding.quantity.horizon}"
    finding = _in_days_if_long(finding, setting)
    stated = plain_difference(finding, setting, ("shorter", "longer"), outcome)
    return joined(stated, _ending(finding, setting, "plain"))


def _in_days_if_long(finding: Finding, setting: Setting) -> Finding:
    """Convert a difference of durations from seconds, if a restricted mean is a day or more."""
    longest = max(group["restricted_mean"] for group in setting.description.values())
    if not (finding.quantity.time_unit and longest.days):
        return finding
    return finding._replace(
        quantity=finding.quantity._replace(time_unit="days"),
        effect=finding.effect / _DAY,
        low=finding.low / _DAY,
        high=finding.high / _DAY,
        null_value=finding.null_value / _DAY,
    )


def _ending(finding: Finding, setting: Setting, style: Style) -> str:
    """State the horizon, what is assumed of the censoring, and the events."""
    if style == "plain":
        assumed = (
            "An observation that ended without the event (censored) is assumed to have the same "
            "prospects as those of its group that went on."
        )
    else:
        assumed = (
            "The estimate comes from weighted Kaplan-Meier curves, and assumes that censoring is "
            f"unrelated to the event time in each {'group and stratum' if setting.n_strata else 'group'}."
        )
    events = [group["n_events_before"] for group in setting.description.values()]
    lost = [group["n_censored_before"] for group in setting.description.values()]
    by_group = "; ".join(
        f"{name}: {n_events:,} and {n_lost:,}"
        for name, n_events, n_lost in zip(short_groups(finding.quantity), events, lost, strict=True)
    )
    all_events = "was 1 event" if sum(events) == 1 else f"were {sum(events):,} events"
    all_lost = "1 censored time" if sum(lost) == 1 else f"{sum(lost):,} censored times"
    return joined(
        f"The result depends on the horizon of {finding.quantity.horizon}, "
        f"{_CHOSEN[finding.details['horizon_chosen']]}; it says nothing of later times.",
        assumed,
        f"Before the horizon there {all_events} and {all_lost} ({by_group}).",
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


class _Censored(Estimand):
    """What the two estimands of censored times share: the horizon, and all that is said of it."""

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
        if layout.strata is not None and self.words is RESTRICTED_MEAN_SHIFT:
            raise NotApplicableError('Restricted means cannot use `strata`. kind="rank" can.')
        require_groups(layout, several=False, remedy="compare two of them at a time")
        require_least_data(layout)

    def up_to_horizon(self, batch: Batch) -> Restricted:
        """Estimate the censoring, settle the horizon, and weigh the rows that are not lost."""
        times = as_times(batch.sample)
        follow = follow_up(times, self.weighting)
        horizon, chosen = settle_horizon(self.horizon, follow, times)
        return restrict_to(times.layout, follow, horizon, chosen)

    def quantity(self, batch: Batch) -> Quantity:
        groups, horizon = batch.layout.groups, batch.once(self.up_to_horizon).horizon
        return Quantity(
            self.words, tuple(groups.tolist()), groups.name, horizon=spelled_time(horizon)
        )

    def review(self, result: Result, batch: Batch) -> Result:
        warnings, advice = horizon_notes(batch.once(self.up_to_horizon))
        return replace(result, warnings=warnings + result.warnings, advice=result.advice + advice)

    def setting(self, result: Result, batch: Batch) -> Setting:
        restricted = batch.once(self.up_to_horizon)
        sizes = compared_rows(restricted)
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
            "horizon_chosen": batch.once(self.up_to_horizon).chosen,
        }

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        horizon = batch.once(self.up_to_horizon).horizon
        if batch.sample.kind == "duration":
            horizon = pd.Timedelta(horizon)
        else:
            horizon = float(str(horizon))  # the text of a narrow float has no false digits
        return super().attributes(result, batch) | {"horizon_": horizon}

    def _curves(self, batch: Batch) -> list[Curve]:
        return survival_curves(batch.once(self.up_to_horizon))


class _SurvivalRankEffect(_Censored):
    """The chance that a row of group 2 outlasts one of group 1, with ties counting half."""

    words = SURVIVAL_EFFECT

    def estimate(self, batch: Batch) -> Estimate:
        restricted = batch.once(self.up_to_horizon)
        _require_followed(restricted)
        # The Kaplan-Meier weights are in the ranking, so it counts each of its rows as given.
        known_weights = moderated_effect(restricted.ranking, "observation", "between")
        if not any(cut.lost.any() for cut in restricted.cuts):
            return known_weights
        assert known_weights.influence is not None
        assert known_weights.leverage is not None
        residuals = _residuals(restricted.ranking, known_weights.value.item())
        handed = _through_censoring(restricted, residuals).sum(axis=0)
        influence = known_weights.influence + restricted.ranking.parts.by_cluster(handed)
        influence = snap_residuals(influence, known_weights.leverage.max())
        return moderate_like(known_weights, known_weights.value, influence, known_weights.leverage)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        restricted = batch.once(self.up_to_horizon)
        return (
            *moderated_advice(estimate),
            *unpaired_advice(restricted.ranking, "observation", "between"),
            *thin_tail_advice(restricted, estimate),
        )


class _RestrictedMeanShift(_Censored):
    """The difference of the mean times without the event, up to the horizon."""

    words = RESTRICTED_MEAN_SHIFT

    def quantity(self, batch: Batch) -> Quantity:
        time_unit = "seconds" if batch.sample.kind == "duration" else ""
        return super().quantity(batch)._replace(time_unit=time_unit)

    def estimate(self, batch: Batch) -> Estimate:
        restricted = batch.once(self.up_to_horizon)
        _require_followed(restricted)
        ranking = restricted.ranking
        codes = ranking.table.values  # of the distinct times
        times = as_numbers(restricted.follow.times.values[codes])
        times = np.where(restricted.early[codes], times, as_float(restricted.horizon))
        times -= times[-1]  # so that rows which all reach the horizon have no deviation at all

        shares = ranking.once(group_shares, "observation", "between")
        sums = shares.per_row * ranking.cell_sums(times)  # (group, 1, cluster)
        means = sums.sum(axis=-1, keepdims=True)
        residuals = [
            ranking.weights_by_value(shares.per_row, group) * (times - means[group, 0])
            for group in (0, 1)
        ]
        handed = _through_censoring(restricted, np.array(residuals))
        deviations = sums - shares.per_cell * means + handed

        weights = ranking.once(mean_weights, "observation", "between")
        corrected = weights.on_deviations * deviations
        largest_sum = abs(sums).max()
        return Estimate(
            snap_residuals(means[1] - means[0], abs(means).sum() / 1000)[:, 0],
            snap_residuals(corrected[1] - corrected[0], largest_sum),
            weights.df,
            influence=snap_residuals(deviations[1] - deviations[0], largest_sum),
            leverage=ranking.once(pair_weights, "observation", "between").leverage(),
        )

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        # Without a variance there is no interval, even if the difference equals the null value.
        return super().test(estimate, hypothesis._replace(null_value=math.nan))

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        if not estimate.variance_terms.any():  # there is no interval
            return ()
        return noted(
            _few_events(batch.once(self.up_to_horizon)),
            "With so few clusters of a group that have an event before the horizon, the interval "
            "of the restricted means can miss more often than its level says. The test of "
            'kind="rank" holds.',
        )


def _residuals(ranking: Ranking, effect: float) -> Floats:
    """Sum r, the rows' parts in the influence, by the ranking's levels: (group, level)."""
    _, per_cell, totals = ranking.once(row_weights, "observation")
    placed, lines = [place(ranking, "observation", group) for group in (0, 1)], []
    for group, other, sign in ((0, 1, -1), (1, 0, 1)):
        lead = placed[group].weights * placed[other].centred
        pairs = placed[group].weights * ranking.at_values(totals[other])
        if (per_cell[0] * per_cell[1]).any():  # a cluster's own pairs are left out
            own = ranking.weights_by_value(per_cell[::-1], group)
            lead -= (
                sum_placements_by_value(ranking.cells_of(other), ranking.cells_of(group)) - own / 2
            )
            pairs -= own
        lines.append(sign * lead - (effect - 0.5) * pairs)
    scale = 1 / ranking.once(pair_weights, "observation", "between").total
    if ranking.parts.n_strata > 1:
        scale = ranking.at_values(ratio(scale, totals.sum(axis=0)))
    return np.asarray(scale * np.array(lines))


def _through_censoring(sample: Restricted, residuals: Floats) -> Floats:
    """Sum r′ − r, given r (group, level), over each cell: (group, 1, part)."""
    sums, by_level = np.zeros(sample.ranking.sizes.size), np.zeros(len(sample.early))
    for arm, cut, own in zip(sample.follow.arms, sample.cuts, residuals, strict=True):
        by_level[sample.ranking.table.values] = own
        by_step = by_level.take(cut.levels)
        by_step[1:] *= cut.levels[1:] != cut.levels[:-1]  # the tied steps count once
        handed = ratio(sums_after(by_step, arm.steps), arm.later + arm.censored)  # q
        received = sums_before(ratio(handed * arm.censored, arm.later), arm.steps)
        by_row = cut.lost * handed.take(cut.steps) - received.take(cut.steps)
        sums += np.bincount(arm.cells, by_row * row_mass(arm.counts, arm.weights), len(sums))
    return sums.reshape(sample.ranking.sizes.shape)


def _require_followed(sample: Restricted) -> None:
    try:
        require_clusters(1.0 * sample.ranking.present[:, 0], sample.ranking.labels)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"{error} Here only rows that have the event or reach the horizon count, so an earlier "
            "`horizon` may help."
        ) from None


def thin_tail_advice(sample: Restricted, fit: Estimate) -> Notes:
    """Explain an interval that is wide because few rows stand in for many that were lost."""
    moderated = moderated_variance(fit, fit.value.item()).item()
    if not 0 < _MOST_WIDENED * fit.variance.item() < moderated:
        return ()
    follow = sample.follow
    observed = (
        arm.observed[cut.steps[follow.in_strata(arm, follow.compared).take(cut.steps)]].min()
        for arm, cut in zip(follow.arms, sample.cuts, strict=True)
    )
    if min(observed) >= _LEAST_OBSERVED:
        return ()
    return everywhere(
        1,
        "Few rows are followed as far as this horizon, and they carry the weight of those that "
        "were censored. The interval is therefore wider than the standard error suggests.",
    )


def horizon_notes(sample: Restricted) -> tuple[Notes, Notes]:
    """Return a warning if no event counts, and advice if the horizon leaves many out."""
    (early, late), tied = _count_events(sample), _events_tied_at_horizon(sample)
    advice = noted(
        np.array([tied >= max(2, _MANY_TIED * (early + tied))]),
        "{n:,} events fall exactly on the horizon, where they tie with the rows that pass it. To "
        "count them, add a little to the horizon and to the censored times.",
        n=tied,
    )
    advice += noted(
        np.array([bool(sample.chosen) and late - tied > early]),
        "Only {early:,} of the {n:,} events come before the chosen horizon. Set `horizon`.",
        early=early,
        n=early + late,
    )
    return () if early else everywhere(1, "No event comes before the horizon."), advice


def _events_tied_at_horizon(sample: Restricted) -> int:
    """Count the events at the horizon, unless no row outlasts them."""
    follow, n_events, outlasted = sample.follow, 0, False
    for arm, cut in zip(follow.arms, sample.cuts, strict=True):
        late = np.flatnonzero(~cut.early & follow.in_strata(arm, follow.compared))
        at = follow.times.values.take(arm.steps.values.take(late)) == sample.horizon
        n_events += int(arm.n_events[late[at]].sum())
        outlasted |= bool(not at.all() or arm.censored[late[at]].any())
    return n_events * outlasted


def _count_events(sample: Restricted) -> tuple[int, int]:
    """Count the events of the compared strata before the horizon, and from it on."""
    early = total = 0
    for arm, cut in zip(sample.follow.arms, sample.cuts, strict=True):
        counts = arm.n_events * sample.follow.in_strata(arm, sample.follow.compared)
        early, total = early + int(counts @ cut.early), total + int(counts.sum())
    return early, total - early


def _few_events(sample: Restricted) -> Mask:
    """Whether either group's events lie in few effective clusters: (sample).

    Rows that reach the horizon are tied, so a group that happens to show few events also shows too
    little variance. Unequal groups skew the difference, so their count is worth down to half.
    """
    ranking = sample.ranking
    shares = ranking.once(group_shares, "observation", "between")
    events = shares.per_row * ranking.cell_sums(1.0 * sample.early[ranking.table.values])
    effective = ratio(events.sum(axis=-1) ** 2, (events**2).sum(axis=-1)).min(axis=0)
    balance = shares.pooled_clusters.min(axis=0) / shares.pooled_clusters.max(axis=0)
    return np.asarray(effective / (2 - balance) < _LEAST_CLUSTERS_WITH_EVENT - ROUNDING)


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
        self._fitted()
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
                f'Restricted means are in the units of the times; scale={scale!r} needs kind="rank".'
            )

    def _estimand(self) -> Estimand:
        if self.kind == "rank":
            return _SurvivalRankEffect(self.weighting, self.horizon)
        return _RestrictedMeanShift(self.weighting, self.horizon)
