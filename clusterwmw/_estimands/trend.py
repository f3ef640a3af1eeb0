"""The concordance of values with an ordered or continuous predictor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from clusterwmw._data.checks import enough_clusters, require_three_clusters, warn_of_swapped_times
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.result import Result, with_smallest_pvalue
from clusterwmw._inference.cautions import LEAST_EXPECTED, expected_events, moderated_advice
from clusterwmw._inference.estimate import Batch, Estimate
from clusterwmw._inference.moderated_variance import moderate_like, moderated_effect
from clusterwmw._inference.notes import Notes, everywhere, first_of, noted
from clusterwmw._inference.scales import PROBABILITY
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weighted_effect import Effect, effect_of_leads
from clusterwmw._inference.weights import PairWeights, RowWeighting
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.concordant_pairs import Roles, count_agreement, count_partners, fixed_point
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import DistinctValues, find_distinct, split_distinct
from clusterwmw._reports.describe import describe_groups, how_tied
from clusterwmw._reports.findings import COUNTING, Finding, Setting, joined
from clusterwmw._reports.number_format import in_order
from clusterwmw._reports.paper import opening, paper_how, paper_name, paper_verdict, with_evidence
from clusterwmw._reports.plain import (
    in_outcome,
    percent_with_interval,
    plain_how,
    plain_name,
    probability_conclusion,
    scoring,
)
from clusterwmw._reports.words import BETWEEN_CLUSTERS, Quantity, Words
from clusterwmw._typing import (
    Alternative,
    Data,
    Floats,
    Integers,
    Mask,
    NanPolicy,
    Weighting,
)

_CENTRAL = 1e-9  # a row with no more lean than this is on neither side


@dataclass(frozen=True)
class Pairing:
    """The pairs that the predictor orders. All of this follows from the layout alone."""

    layout: Layout
    predictor: DistinctValues
    weights: Floats  # (row): w, for one of a row's counts
    inside: bool  # whether the pairs inside clusters count too

    @property
    def clusters(self) -> Integers:
        """Each row's cluster."""
        assert self.layout.clusters is not None
        return self.layout.clusters.codes

    @cached_property
    def orders(self) -> list[DistinctValues]:
        """The predictor's order among all rows, and then inside each cluster."""
        order, events = self.predictor, self.layout.events
        if events is not None:  # a censored row outlasts the events of its own time
            order = find_distinct(2 * order.codes + ~events.data)
        return self.with_clusters(order)

    def with_clusters(self, levels: DistinctValues) -> list[DistinctValues]:
        """List some levels, and unless no pair is left out, those inside each cluster."""
        if self.inside or self.layout.n_clusters == len(self.clusters):
            return [levels]
        return [levels, split_distinct(levels, self.clusters)]

    @cached_property
    def roles(self) -> Roles:
        """Each row's weight in whole numbers. A censored row is never known to be the lower."""
        whole, events = fixed_point(row_mass(self.layout.counts, self.weights)), self.layout.events
        return Roles(whole, whole if events is None else whole * events.data)

    @cached_property
    def partners(self) -> list[Roles]:
        """The weight of each row's partners, for each of `orders`."""
        return [count_partners(order, self.roles) for order in self.orders]

    @cached_property
    def by_cluster(self) -> Floats:
        """The weight of the compared pairs that each cluster takes part in: d_l (1, cluster)."""
        return self.add_up(self.partners)

    def add_up(self, sums: list[Roles]) -> Floats:
        """Weigh sums over partners, less those inside a cluster, and add them: (1, cluster)."""
        (upper, lower), *own = sums
        if own:
            upper, lower = upper - own[0].upper, lower - own[0].lower
        by_row = 1.0 * self.roles.upper * upper + 1.0 * self.roles.lower * lower
        return np.asarray(np.bincount(self.clusters, by_row), np.float64)[np.newaxis]

    @cached_property
    def sides(self) -> tuple[Layout, Mask, float]:
        """The low and high sides of the predictor as two groups; the rows in them; and γ."""
        (upper, lower), weights = self.partners[0], self.roles
        if self.layout.events is not None:
            lower = lower * self.layout.events.data
        lean = (upper - lower) / float(1.0 * weights.upper @ upper)  # v, for a weight of one
        rows = abs(lean) * float(weights.upper.sum()) >= _CENTRAL
        high, pull = lean > 0, abs(lean) * rows
        scale = float(pull @ weights.upper) / 2
        totals = np.bincount(high, 1.0 * weights.upper * rows, 2)
        leaning = self.weights * pull * totals.take(high) / scale
        groups = Labels(high.astype(np.intp), np.array(["low", "high"]))
        layout = replace(self.layout, groups=groups, weights=leaning, predictor=None, events=None)
        return layout if rows.all() else layout.take(rows), rows, scale


def pair_rows(layout: Layout, weighting: RowWeighting, *, inside: bool = False) -> Pairing:
    """Weigh the rows of a layout that has a predictor. With `inside`, no pair is left out."""
    assert layout.predictor is not None
    assert layout.clusters is not None
    predictor, clusters = find_distinct(layout.predictor.values.data), layout.clusters.codes
    weights: Floats = np.ones(len(clusters))
    if weighting != "observation":
        units = clusters if weighting == "cluster" else split_distinct(predictor, clusters).codes
        weights = (1 / np.bincount(units, layout.counts)).take(units)
    return Pairing(layout, predictor, row_mass(layout.weights, weights), inside)


def require_pairs(pairing: Pairing, name: str = "predictor") -> None:
    """Demand a pair to compare. Errors call the predictor `name`."""
    if pairing.by_cluster.any():
        return
    censored = pairing.layout.events is not None
    if not censored and np.ptp(pairing.predictor.codes[pairing.weights > 0]) == 0:
        raise NotApplicableError(f"`{name}` has the same value in all rows, so it orders no pair.")
    need = "an event and a later time" if censored else f"two values of `{name}`"
    where = "" if pairing.inside else ", in different clusters"
    raise NotApplicableError(f"There are no pairs to compare: it takes {need}{where}.")


def require_sides(pairing: Pairing) -> None:
    """Demand the least data for a variance, which rests on the two sides of the predictor."""
    if not enough_clusters(present := pairing.sides[0].totals > 0):
        low, high = present.sum(axis=-1)
        raise NotApplicableError(
            f"Too few clusters: found {low} with low values of the predictor and {high} with high "
            f"ones, {present.any(axis=0).sum()} in all. A variance needs at least 2 on each side "
            "of its middle, and 3 in all."
        )


def concordance_effect(pairing: Pairing, values: DistinctValues) -> Effect:
    """Estimate θ, with each cluster's influence and leverage."""
    by_cluster, roles, sums = pairing.by_cluster, pairing.roles, []
    counted = zip(pairing.orders, pairing.with_clusters(values), pairing.partners, strict=True)
    # The work grows with the bits of y. Without censoring, x can take its place: a row's two
    # roles then weigh alike, and their sum is the same either way.
    swap = pairing.layout.events is None and 4 * len(pairing.predictor.values) < len(values.values)
    for x, y, partners in counted:
        arguments = (y, x, roles, count_partners(y, roles)) if swap else (x, y, roles, partners)
        sums.append(count_agreement(*arguments))
    leads = pairing.add_up(sums) / 2
    weighed = PairWeights(None, by_cluster, by_cluster, by_cluster.sum(axis=-1) / 2, np.empty(0))
    return effect_of_leads(weighed, leads.sum(axis=-1) / 2, leads)


_MOST_LEVELS = 12


def in_bands(layout: Layout, predictor: DistinctValues) -> Layout:
    """Group the rows by the predictor's values, or if those are many, cut it at its quartiles."""
    assert layout.predictor is not None
    values, name = layout.predictor.values, layout.predictor.name
    given = Sample(values.data, layout, values.kind, values.categories, zone=values.zone).as_given

    def labels(levels: Any) -> pd.Index:
        return Labels(predictor.codes, given(predictor.values[levels])).index()

    if len(predictor.values) <= _MOST_LEVELS:
        return replace(layout, groups=Labels(predictor.codes, labels(slice(None)), name))
    highs = _last_levels(layout, predictor, (0.25, 0.5, 0.75))
    lows = np.append(0, highs[:-1] + 1)
    spans = zip(*map(_spelled, (labels(lows), labels(highs))), strict=True)
    names = [low if low == high else f"{low} to {high}" for low, high in spans]
    if len(set(names)) < len(names):  # they differ only in their later digits
        names = [f"{low} to {high}" for low, high in zip(labels(lows), labels(highs), strict=True)]
    return _banded(layout, predictor, highs, names)


def in_halves(layout: Layout, predictor: DistinctValues) -> Layout:
    """Part the rows up to the predictor's median from those above it."""
    return _banded(layout, predictor, _last_levels(layout, predictor, (0.5,)), ["lower", "upper"])


def _last_levels(layout: Layout, predictor: DistinctValues, shares: tuple[float, ...]) -> Integers:
    """Find where bands end. The highest value is left for the last, so there are at least two."""
    running, last = np.bincount(predictor.codes, layout.counts).cumsum(), len(predictor.values) - 1
    cuts = np.minimum(running.searchsorted(running[-1] * np.array(shares)), max(last - 1, 0))
    return np.unique(np.append(cuts, last))


def _banded(layout: Layout, predictor: DistinctValues, highs: Integers, names: list[str]) -> Layout:
    assert layout.predictor is not None
    codes = np.arange(len(highs)).repeat(np.diff(highs, prepend=-1)).take(predictor.codes)
    uniques = np.array(names[: len(highs)], dtype=object)
    return replace(layout, groups=Labels(codes, uniques, layout.predictor.name))


def _spelled(labels: pd.Index) -> list[str]:
    return [f"{x:.4g}" if isinstance(x, float) else str(x) for x in labels]


def tied_trend_advice(events: Floats, variance: Floats) -> Notes:
    """Caution against a trend in values that are mostly one, given its `expected_events`."""
    return noted(
        (events < 2 * LEAST_EXPECTED) & (variance > 0),
        "Most values are the same, and few clusters hold the others. If there is a trend and a "
        "cluster's rows are alike, the interval can miss more often than its level says.",
    )


def _paper_trend(finding: Finding, setting: Setting) -> str:
    """State the concordance, and the same on the scale of Somers' D."""
    asked, n_events = finding.as_asked(), finding.details["n_events"]
    what = paper_name(asked.quantity)
    if finding.scale_asked == "probability":
        index = "Harrell's C" if n_events else "the concordance"
        what = f"{index} with {_predictor_name(finding)}, {finding.quantity.formula()},"
    sentences = [f"{opening(setting, what)} was {with_evidence(asked)}{paper_how(setting)}."]
    if finding.scale_asked == "cliffs_delta":
        sentences.append("That is Somers' D.")
    else:
        somers, low, high = in_order(finding.on_scale("cliffs_delta").numbers, (-1, 0, 1), 3)
        sentences.append(
            f"Somers' D, which is twice the concordance less one, was {somers} ({low} to {high})."
        )
    sentences.append(paper_verdict(asked))
    if n_events:
        sentences.append("A concordance above ½ means that larger values go with longer times.")
    return joined(*sentences, _which_pairs(finding, "rows"))


def _plain_trend(finding: Finding, setting: Setting) -> str:
    """Say how often the higher predictor comes with the higher value."""
    higher = f"higher{in_outcome(setting) or ' in value'}"
    if finding.details["n_events"]:
        event = f"the one that goes longer without the event is {higher}"
    else:
        event = f"the one that is higher in {_predictor_name(finding)} is also {higher}"
    effect, interval = percent_with_interval(finding)
    if setting.many_ties:
        stated = (
            f"{scoring(f'of two observations {event}')} The average score is {effect}{interval}."
        )
    else:
        stated = f"Of two observations, {event} {effect} of the time{interval}, counting any tie as half."
    return joined(
        stated,
        probability_conclusion(finding),
        _which_pairs(finding, "observations"),
        plain_how(setting),
    )


def _predictor_name(finding: Finding) -> str:
    name: str = finding.quantity.groups[0]
    return "the predictor" if name == "predictor" else name


def _which_pairs(finding: Finding, rows: str) -> str:
    name, n_events = _predictor_name(finding), finding.details["n_events"]
    if not n_events:
        return f"Two {rows} that are equal in {name} are not compared."
    return (
        f"Because {name} is a censored time, two {rows} are compared only if it is known which "
        "had the event first, so the result depends on the length of follow-up. The event was "
        f"seen in {n_events:,} of the {rows}."
    )


TREND = Words(
    name="trend",
    formula="P(value at lower {0} < value at higher {1}) + ½ P(tie)",  # both are the predictor
    scale=PROBABILITY,
    method=BETWEEN_CLUSTERS,
    axis_ends=("falls with {0}", "rises with {1}"),
    write_paper=_paper_trend,
    write_plain=_plain_trend,
)
TREND_COUNTING = COUNTING | {
    "balanced": "every {cluster} {counts} equally at each of its predictor values"
}


class _Trend(Estimand):
    """The chance that the row with the higher predictor has the higher value.

    Its test is moderated by the ranks of two groups: the rows on the low side of the predictor, and
    those on its high side.
    """

    words = TREND
    ordered = True
    batched = False
    by_row = True  # a row's weight depends on its predictor

    _last_pairing: Pairing | None = None

    def read(self, arguments: dict[str, Data], reference: Any, nan_policy: NanPolicy) -> Batch:
        arguments["groups"] = arguments.pop("predictor")  # `parse` takes it in their place
        return super().read(arguments, reference, nan_policy)

    def check_layout(self, layout: Layout) -> None:
        require_three_clusters(layout)
        require_pairs(self._pairing(layout))
        require_sides(self._pairing(layout))

    def quantity(self, batch: Batch) -> Quantity:
        assert batch.layout.predictor is not None
        name = plain_name(batch.layout.predictor.name) or "predictor"
        return Quantity(self.words, (name, name))

    def estimate(self, batch: Batch) -> Estimate:
        pairing = self._pairing(batch.layout)
        effect = concordance_effect(pairing, batch.once(_distinct_values))
        of_sides = moderated_effect(batch.once(self._rank_sides), "observation", "between")
        _, _, scale = pairing.sides
        return moderate_like(of_sides, effect.value, effect.influence, effect.leverage, scale)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        advice = moderated_advice(estimate)
        if self._has_two_groups(batch):
            return advice
        assert estimate.effective_clusters is not None
        sides = batch.once(self._rank_sides)
        events = expected_events(sides, "observation", estimate.effective_clusters)
        return first_of(advice, tied_trend_advice(events, estimate.variance))

    def review(self, result: Result, batch: Batch) -> Result:
        assert result.estimate is not None
        effect = result.estimate.value.item()
        if effect in (0, 1):
            text = (
                f"The values {'rise' if effect else 'fall'} with the predictor in every pair, so "
                "the test and interval rest on the number of clusters and the pooled ranks."
            )
            result = replace(result, warnings=everywhere(1, text))
        if not self._has_two_groups(batch):
            return result
        how = Comparison("observation", "between")
        return with_smallest_pvalue(result, batch.once(self._rank_sides), how)

    def setting(self, result: Result, batch: Batch) -> Setting:
        sample = batch.sample
        remedy = (
            "With `predictor_events`, the prediction goes in `values` and the times in `predictor`."
        )
        warn_of_swapped_times(sample.layout, sample.values, sample.name, remedy)
        banded = _in_bands(sample, self._pairing(batch.layout))
        ranking = rank(banded)
        setting = Setting.of(
            banded.layout,
            describe_groups(ranking, banded, "observation"),  # which holds the weights of the fit
            outcome_name=sample.name,
            counting=TREND_COUNTING[self.weighting],
            weighted=sample.layout.weights is not None,
            method=self.method(result),
            group_prefix=f"{result.quantity.groups[0]} ",
        )
        return setting._replace(ties=how_tied(ranking, setting.design.n_rows))

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        layout = batch.layout
        if layout.events is None:
            return {"n_events": 0}
        counted = layout.events.data & (self._pairing(layout).weights > 0)
        return {"n_events": int(row_mass(layout.counts, 1.0 * counted).sum())}

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        attributes = super().attributes(result, batch)
        del attributes["groups_"]
        return attributes | {"somers_d_": attributes["cliffs_delta_"]}

    def _pairing(self, layout: Layout) -> Pairing:
        """Pair the rows, once for all the columns of a screen that share this layout."""
        pairing = self._last_pairing  # another thread may replace it
        if pairing is None or pairing.layout is not layout:
            pairing = self._last_pairing = pair_rows(layout, self.weighting)
        return pairing

    def _rank_sides(self, batch: Batch) -> Ranking:
        layout, rows, _ = self._pairing(batch.layout).sides
        return rank(Sample(batch.once(_distinct_values).codes[rows], layout))

    def _has_two_groups(self, batch: Batch) -> bool:
        """Whether the trend is a relative effect, and so gets the notes of one."""
        n_values = len(self._pairing(batch.layout).predictor.values)
        return n_values == 2 and batch.layout.events is None


def _distinct_values(batch: Batch) -> DistinctValues:
    return find_distinct(batch.sample.values)


def _in_bands(sample: Sample, pairing: Pairing) -> Sample:
    """Group the rows that have weight by the predictor, under the weights of the fit."""
    layout, values = replace(sample.layout, weights=pairing.weights), sample.values
    predictor = pairing.predictor
    if not (held := pairing.weights > 0).all():
        layout, values = layout.take(held), values[held]
        predictor = find_distinct(predictor.values[predictor.codes[held]])
    return replace(sample, values=values, layout=in_bands(layout, predictor))


class TrendEffect(ProbabilityEstimator):
    """Estimate whether the values rise with a dose, a stage or another ordered predictor.

    This is a rank correlation for rows that come in clusters. Take two rows from different clusters
    that differ in the predictor. The effect θ, or *concordance*, is the chance that the row with
    the higher predictor also has the higher value, with tied values counting half. Only the order
    of either column matters. With a predictor of two levels it is `RelativeEffect`.

    Ties in the values pull the effect toward ½. If they are yes/no, let them be the predictor and
    the score be the values: that gives the AUC. A rise and a fall can cancel, so an effect of ½
    does not show that the two columns are unrelated.

    Parameters
    ----------
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, every row, or ("balanced") every cluster once at each
        value of the predictor that it holds. For a predictor without ties, "balanced" is
        "observation".
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that the values rise with the predictor.
    null_value, confidence_level, nan_policy
        As in `RelativeEffect`.

    Attributes
    ----------
    effect_ : float
        The concordance θ. Above ½, the values tend to rise with the predictor.
    somers_d_ : float
        Somers' D of the values given the predictor, 2θ − 1. It is also `cliffs_delta_`, so its
        interval is ``conf_int(scale="cliffs_delta")``.
    variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_, influence_, leverage_
        As in `RelativeEffect`.
    design_ : SampleDesign
        Rows used and omitted, and cluster sizes. Its groups are those of `describe`.

    See Also
    --------
    PairwiseEffects : For groups without an order, or to see which levels differ.
    clusterwmw.metrics.concordance : The concordance as one number, to score a model.

    Examples
    --------
    >>> import pandas as pd
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> pups["dose"] = pd.Categorical(pups.treatment, ["Control", "Low", "High"], ordered=True)
    >>> fit = cw.TrendEffect().fit("weight", "dose", "litter", data=pups)
    >>> round(fit.effect_, 3), round(fit.somers_d_, 3)
    (0.372, -0.255)
    """

    __metadata_request__fit: ClassVar = fit_requests(
        "sample_weight", "predictor_events", data=("values", "predictor")
    )

    somers_d_: float

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

    def __init__(
        self,
        *,
        weighting: Weighting = "cluster",
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.weighting = weighting
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def fit(
        self,
        values: Data,
        predictor: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
        predictor_events: Data = None,
        data: Data = None,
    ) -> "TrendEffect":
        """Estimate the trend.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            Numbers, dates, durations or an ordered categorical. They must not be censored.
        predictor : array-like of shape (n_rows,)
            The same kinds. It may vary inside clusters, between them, or both. In a pipeline it is
            scikit-learn's ``y``.
        clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`.
        predictor_events : array-like of shape (n_rows,), optional
            For the test and interval of Harrell's C. Pass the censored times as `predictor`, and
            the prediction (or a dose) as `values`. This is then true where the event happened.
            Above ½, larger values go with longer times, so a risk score must be negated.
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
        >>> round(cw.TrendEffect().fit("weight", "litter_size", "litter", data=pups).effect_, 3)
        0.331
        """
        return self._fit(
            data,
            values=values,
            predictor=predictor,
            clusters=clusters,
            counts=counts,
            sample_weight=sample_weight,
            predictor_events=predictor_events,
        )

    def describe(self) -> pd.DataFrame:
        """Describe the values along the predictor, under the weights of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns of `RelativeEffect.describe`, with a row for each value of the predictor.
            If it has more than 12, they are cut into bands at the quartiles of the rows. A censored
            predictor is taken as it was recorded.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.TrendEffect().fit("weight", "litter_size", "litter", data=pups)
        >>> fit.describe()["mean"].round(1).to_dict()
        {'2 to 12': 6.5, '13 to 14': 6.1, '15 to 16': 5.9, '17 to 18': 5.8}
        """
        return super().describe()

    def _estimand(self) -> Estimand:
        return _Trend(self.weighting)
