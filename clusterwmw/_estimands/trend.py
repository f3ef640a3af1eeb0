"""The trend of the values along an ordered or continuous predictor, measured by their concordance.

The estimate and the clusters' influences come from `concordance.py`. The test is moderated as that
of two groups is, with the low and the high side of the predictor as the groups. See "Trend and
concordance" in docs/methods.md.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_three_clusters, warn_of_swapped_times
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.sample import Sample
from clusterwmw._estimands.concordance import (
    Pairing,
    concordance_effect,
    pair_rows,
    require_pairs,
    require_sides,
)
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
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import DistinctValues, find_distinct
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
from clusterwmw._typing import Alternative, Data, Integers, NanPolicy, Weighting

_MOST_DESCRIBED = 12  # distinct values of the predictor; more are cut into bands
_QUARTILES = 0.25, 0.5, 0.75


# The words


def _paper_trend(finding: Finding, setting: Setting) -> str:
    """State the concordance, and the same on the scale of Somers' D."""
    asked = finding.as_asked()
    censored = finding.details["n_events"] > 0
    what = paper_name(asked.quantity)
    if finding.scale_asked == "probability":
        index = "Harrell's C" if censored else "the concordance"
        what = f"{index} with {_predictor_name(finding)}, {finding.quantity.formula()},"
    sentences = [f"{opening(setting, what)} was {with_evidence(asked)}{paper_how(setting)}."]
    if finding.scale_asked == "cliffs_delta":
        sentences.append("That is Somers' D.")
    else:
        as_somers_d = finding.on_scale("cliffs_delta")
        somers, low, high = in_order(as_somers_d.numbers, (-1, 0, 1), 3)
        sentences.append(
            f"Somers' D, which is twice the concordance less one, was {somers} ({low} to {high})."
        )
    sentences.append(paper_verdict(asked))
    if censored:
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
        rule = scoring(f"of two observations {event}")
        stated = f"{rule} The average score is {effect}{interval}."
    else:
        stated = (
            f"Of two observations, {event} {effect} of the time{interval}, counting any tie as "
            "half."
        )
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
    """Say which pairs are compared. `rows` is the report's word for the rows."""
    name = _predictor_name(finding)
    n_events = finding.details["n_events"]  # 0 unless the predictor is a censored time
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


# The estimand


class _Trend(Estimand):
    """The chance that the row with the higher predictor has the higher value."""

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
        return moderate_like(
            of_sides, effect.value, effect.influence, effect.leverage, pairing.sides.scale
        )

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        advice = moderated_advice(estimate)
        if self._has_two_groups(batch):
            return advice
        return first_of(advice, _mostly_tied_advice(estimate, batch.once(self._rank_sides)))

    def review(self, result: Result, batch: Batch) -> Result:
        assert result.estimate is not None
        effect = result.estimate.value.item()
        if effect in (0, 1):
            direction = "rise" if effect == 1 else "fall"
            text = (
                f"The values {direction} with the predictor in every pair, so "
                "the test and interval rest on the number of clusters and the pooled ranks."
            )
            result = result._replace(warnings=everywhere(1, text))
        if not self._has_two_groups(batch):
            return result
        comparison = Comparison("observation", "between")
        return with_smallest_pvalue(result, batch.once(self._rank_sides), comparison)

    def setting(self, result: Result, batch: Batch) -> Setting:
        sample = batch.sample
        remedy = (
            "With `predictor_events`, the prediction goes in `values` and the times in `predictor`."
        )
        warn_of_swapped_times(sample.layout, sample.values, sample.name, remedy)
        banded = _banded_sample(sample, self._pairing(batch.layout))
        ranking = rank(banded)
        setting = Setting.of(
            banded.layout,
            describe_groups(ranking, banded, "observation"),  # `banded` has the fit's weights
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
        """Rank the values as two groups: the low and the high side of the predictor."""
        sides = self._pairing(batch.layout).sides
        value_codes = batch.once(_distinct_values).codes
        return rank(Sample(value_codes[sides.rows], sides.layout))

    def _has_two_groups(self, batch: Batch) -> bool:
        """Whether the trend is a relative effect, and so gets the notes of one."""
        n_values = len(self._pairing(batch.layout).predictor.values)
        return n_values == 2 and batch.layout.events is None


def _distinct_values(batch: Batch) -> DistinctValues:
    return find_distinct(batch.sample.values)


def _mostly_tied_advice(estimate: Estimate, sides: Ranking) -> Notes:
    """Caution against a trend if one value holds most rows, and a side can expect few others."""
    assert estimate.effective_clusters is not None
    n_others = expected_events(sides, "observation", estimate.effective_clusters)
    return noted(
        (n_others < 2 * LEAST_EXPECTED) & (estimate.variance > 0),
        "Most values are the same, and few clusters hold the others. If there is a trend and a "
        "cluster's rows are alike, the interval can miss more often than its level says.",
    )


# Bands of the predictor. They serve as groups to describe the data, and not in the estimate.


def _banded_sample(sample: Sample, pairing: Pairing) -> Sample:
    """Group the rows that have weight by the predictor, under the weights of the fit."""
    layout = replace(sample.layout, weights=pairing.weights)
    values = sample.values
    predictor = pairing.predictor
    has_weight = pairing.weights > 0
    if not has_weight.all():
        layout = layout.take(has_weight)
        values = values[has_weight]
        predictor = find_distinct(predictor.values[predictor.codes[has_weight]])
    return replace(sample, values=values, layout=_in_bands(layout, predictor))


def _in_bands(layout: Layout, predictor: DistinctValues) -> Layout:
    """Group the rows by the predictor's values, or if those are many, cut it at its quartiles."""
    assert layout.predictor is not None
    column = layout.predictor.values
    as_given = Sample(
        column.data, layout, column.kind, column.categories, zone=column.zone
    ).as_given

    def labels(value_codes: Any) -> pd.Index:
        """Return some of the predictor's distinct values, as the user gave them."""
        return Labels(predictor.codes, as_given(predictor.values[value_codes])).index()

    if len(predictor.values) <= _MOST_DESCRIBED:
        groups = Labels(predictor.codes, labels(slice(None)), layout.predictor.name)
        return replace(layout, groups=groups)

    ends = _band_ends(layout, predictor, _QUARTILES)
    lows = labels(np.append(0, ends[:-1] + 1))
    highs = labels(ends)
    rounded = zip(_rounded(lows), _rounded(highs), strict=True)
    names = [low if low == high else f"{low} to {high}" for low, high in rounded]
    if len(set(names)) < len(names):  # they differ only in their later digits
        names = [f"{low} to {high}" for low, high in zip(lows, highs, strict=True)]
    return _with_bands(layout, predictor, ends, names)


def in_halves(layout: Layout, predictor: DistinctValues) -> Layout:
    """Make two groups: the rows up to the predictor's median, and those above it."""
    ends = _band_ends(layout, predictor, (0.5,))
    return _with_bands(layout, predictor, ends, ["lower", "upper"])


def _band_ends(layout: Layout, predictor: DistinctValues, quantiles: tuple[float, ...]) -> Integers:
    """Return the code of each band's highest value, when the rows are cut at these quantiles."""
    rows_up_to = np.bincount(predictor.codes, layout.counts).cumsum()  # (value)
    cuts = rows_up_to.searchsorted(rows_up_to[-1] * np.array(quantiles))
    # No cut falls on the highest value, so that there are at least two bands.
    highest = len(predictor.values) - 1
    cuts = np.minimum(cuts, max(highest - 1, 0))
    return np.unique(np.append(cuts, highest))


def _with_bands(
    layout: Layout, predictor: DistinctValues, ends: Integers, names: list[str]
) -> Layout:
    """Return the layout with the bands as its groups."""
    assert layout.predictor is not None
    band_of_value = np.arange(len(ends)).repeat(np.diff(ends, prepend=-1))
    labels = np.array(names[: len(ends)], dtype=object)
    groups = Labels(band_of_value.take(predictor.codes), labels, layout.predictor.name)
    return replace(layout, groups=groups)


def _rounded(labels: pd.Index) -> list[str]:
    return [f"{label:.4g}" if isinstance(label, float) else str(label) for label in labels]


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
