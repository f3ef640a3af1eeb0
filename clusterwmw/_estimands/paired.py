"""Paired measurements in clusters: how often the second is the larger, and by how much.

With d = second − first, each estimand here is one of two groups, applied to the *mirrored* sample:
group 2 holds the differences d, and group 1 their mirror images −d. See "Paired effects" and
"Shifts" in docs/methods.md.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from clusterwmw._data.checks import require_three_clusters
from clusterwmw._data.layout import Layout
from clusterwmw._data.paired_differences import Paired, difference_errors, is_zero, parse_pairs
from clusterwmw._data.parameters import RULES, Rule, one_of
from clusterwmw._data.subtraction import rounding_error
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import (
    IntervalEstimator,
    ProbabilityEstimator,
    cluster_influence,
    cluster_leverage,
    fit_requests,
)
from clusterwmw._estimands.mean_shift import mean_advice, mean_shift
from clusterwmw._estimands.median_shift import median_result
from clusterwmw._estimands.result import Result, with_smallest_pvalue
from clusterwmw._inference.cautions import moderated_advice
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.moderated_variance import moderated_effect
from clusterwmw._inference.notes import Notes, everywhere
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.units import Measured, measured
from clusterwmw._inference.weights import Pairs, RowWeighting
from clusterwmw._planning.forecast import Forecast, Pilot, refuse
from clusterwmw._planning.outline import rank_outline, sign_shares
from clusterwmw._planning.rank_forecast import moderated_forecast
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import describe_groups, how_tied
from clusterwmw._reports.findings import COUNTING, Finding, Setting, joined
from clusterwmw._reports.number_format import as_given, in_order
from clusterwmw._reports.plain import plain_cluster, plain_how, plain_interval
from clusterwmw._reports.verdicts import plain_verdict
from clusterwmw._reports.words import EFFECT_FORMULA, Quantity, Words
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy, Weighting

_MANY_TIES = 0.1  # the share of tied pairs from which a report speaks of many ties


# Words

# %s is what is averaged. A report fills in {cluster}.
_PSEUDO_MEDIAN = (
    "That is the pseudo-median: each %s is averaged with each one of another {cluster}, and the "
    "median of these averages is taken."
)


def _plain_centre(finding: Finding, setting: Setting) -> str:
    """State the centre of one sample, in plain words."""
    words = finding.quantity.words
    (label,) = finding.quantity.groups
    texts = in_order(finding.numbers, (0, finding.null_value))
    amount, *ends = (text + finding.unit for text in texts)
    centre = words.plain_name
    named_by_user = label not in ("second", "values") and not label.isdigit()
    if named_by_user:
        centre += f" of {label}"
    null_value = as_given(finding.null_value) + finding.unit
    return joined(
        f"The {centre} is {amount}{plain_interval(finding, ends)}.",
        words.explanation.format(cluster=plain_cluster(setting)),
        *plain_verdict(finding, "the true figure", null_value),
        plain_how(setting),
    )


WIN_RATE = Words(
    name="win rate",
    formula=f"{EFFECT_FORMULA}, inside pairs",
    scale=PROBABILITY,
    paper="the win rate {formula},",
    plain="a pair's {bare[1]} is higher than its {bare[0]}",
    paired=True,
)
PAIRED_RANK_EFFECT = Words(
    name="paired rank effect",
    formula="P(d + d′ > 0) + ½ P(d + d′ = 0), where d = {1} − {0}",
    scale=PROBABILITY,
    paper="the paired rank effect {formula},",
    plain="the change from {0} to {1} in one pair, added to that in a pair of another {cluster}, "
    "is above zero",
    paired=True,
)
PAIRED_MEDIAN_SHIFT = Words(
    name="paired median shift",
    formula="median shift, {1} − {0}, inside pairs",
    scale=DIFFERENCE,
    paper="the paired median shift (pseudo-median of the differences), {1} − {0},",
    plain="within a pair, {1} is typically {amount} than {0}",
    plain_name="typical difference",
    explanation=_PSEUDO_MEDIAN % "difference",
    paired=True,
    tied="averages of two differences",
)
PAIRED_MEAN_SHIFT = Words(
    name="paired mean shift",
    formula="mean shift, {1} − {0}, inside pairs",
    scale=DIFFERENCE,
    paper="the paired mean shift, {1} − {0},",
    plain="within a pair, {1} is on average {amount} than {0}",
    paired=True,
)
ONE_SAMPLE_MEDIAN = Words(
    name="one-sample median",
    formula="pseudo-median of {0}",
    scale=DIFFERENCE,
    paper="the {formula}",
    plain_name="typical value",
    explanation=_PSEUDO_MEDIAN % "value",
    tied="averages of two values",
    write_plain=_plain_centre,
)
ONE_SAMPLE_MEAN = Words(
    name="one-sample mean",
    formula="mean of {0}",
    scale=DIFFERENCE,
    paper="the {formula}",
    plain_name="average",
    write_plain=_plain_centre,
)


# What all paired estimands share


class _PairedBatch(Batch):
    """The mirrored sample as a batch of one, with the pairs that it was made from."""

    def __init__(self, paired: Paired, one_sample: bool) -> None:
        super().__init__(paired.mirrored.layout, sample=paired.mirrored)
        self.paired = paired
        self.one_sample = one_sample  # whether the first measurement is the constant 0


def _pairs_of(batch: Batch) -> _PairedBatch:
    """Narrow the type of a batch that `_OfPairs.read` has made."""
    assert isinstance(batch, _PairedBatch)
    return batch


def _rank_measurements(batch: Batch) -> Ranking:
    """Rank the first and the second measurements as two groups, in order to describe them."""
    return rank(_pairs_of(batch).paired.measurements)


class _OfPairs(Estimand):
    """An estimand of two groups, applied to the mirrored sample."""

    stratified = True  # for the win rate, each cluster is a stratum

    def read(self, arguments: dict[str, Data], reference: Any, nan_policy: NanPolicy) -> Batch:
        # A difference that is compared only with its own mirror image counts by its sign alone.
        signs = self.pairs == "within"
        paired = parse_pairs(**arguments, signs=signs, nan_policy=nan_policy)
        return _PairedBatch(paired, one_sample=is_zero(arguments["first"]))

    def check_layout(self, layout: Layout) -> None:
        require_three_clusters(layout)

    @property
    def comparison(self) -> Comparison:
        """How the rows of the mirrored sample are compared."""
        return Comparison(self.weighting, self.pairs, mirrored=True)

    @property
    def pair_weighting(self) -> RowWeighting:
        """The weighting of the pairs. Each is in both groups, so "balanced" means "cluster"."""
        return "cluster" if self.weighting == "balanced" else self.weighting

    def setting(self, result: Result, batch: Batch) -> Setting:
        """Describe the two measurements themselves, and count pairs instead of rows."""
        paired = _pairs_of(batch).paired
        measurements = batch.once(_rank_measurements)
        description = describe_groups(measurements, paired.measurements, self.pair_weighting)
        counting = COUNTING[self.pair_weighting]
        return Setting.of(paired.layout, description, counting=counting, row="pair")


# How often the second measurement is the larger


class _PairedEffect(_OfPairs):
    """The relative effect of the mirrored sample.

    With pairs "within" it is the win rate, P(d > 0) + ½ P(d = 0). With pairs "between" it is the
    effect of the signed-rank test, P(d + d′ > 0) + ½ P(d + d′ = 0), with d′ from another cluster.
    """

    def __init__(self, weighting: RowWeighting, pairs: Pairs) -> None:
        super().__init__(weighting, pairs)
        self.words = WIN_RATE if pairs == "within" else PAIRED_RANK_EFFECT

    def quantity(self, batch: Batch) -> Quantity:
        return Quantity(self.words, tuple(batch.ranking.labels))

    def estimate(self, batch: Batch) -> Estimate:
        return moderated_effect(batch.ranking, self.weighting, self.pairs)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        return moderated_advice(estimate)

    def review(self, result: Result, batch: Batch) -> Result:
        """Word the warning on an effect of 0 or 1 for pairs, and note the smallest p-value."""
        assert result.estimate is not None
        if result.estimate.value.item() in (0, 1):
            if self.pairs == "within":
                direction = "the same way"
            else:
                direction = "one way, even when two are added"
            text = f"All pairs differ {direction}, so the test rests on the number of clusters."
            result = result._replace(warnings=everywhere(1, text))
        return with_smallest_pvalue(result, batch.ranking, self.comparison)

    def setting(self, result: Result, batch: Batch) -> Setting:
        """Also say whether many pairs, or for the signed ranks many differences, are tied."""
        setting = super().setting(result, batch)
        _, share_tied, _ = batch.once(self._sign_shares)
        many_ties = share_tied >= _MANY_TIES
        if self.pairs == "between":
            n_mirrored_rows = 2 * setting.design.n_rows
            many_ties |= how_tied(batch.ranking, n_mirrored_rows) == "many"
        return setting._replace(ties="many" if many_ties else "few")

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Keep an outline of the measurements and of the signs, for planning."""
        outline = rank_outline(batch.once(_rank_measurements), self.pair_weighting, "between")
        return {"outline": outline | {"signs": batch.once(self._sign_shares)}}

    def _sign_shares(self, batch: Batch) -> Floats:
        return sign_shares(batch.sample, self.pair_weighting)

    def forecast(self, pilot: Pilot) -> Forecast:
        return moderated_forecast(pilot, self.weighting, self.pairs, paired=True)


# By how much the second measurement is the larger


def _half_differences(batch: Batch) -> Measured:
    """Halve the mirrored values, so that the shift from −d/2 to d′/2 is the average of d and d′."""
    numbers, time_unit = measured(batch.ranking.table.values)
    return Measured(numbers / 2, time_unit)


class _PairedShift(_OfPairs):
    """The centre of the differences, or of one sample if the first measurement is 0."""

    one_sample_words: Words  # in place of `words`, if the first measurement is 0

    def quantity(self, batch: Batch) -> Quantity:
        first, second = batch.ranking.labels
        time_unit = batch.once(_half_differences).time_unit
        if _pairs_of(batch).one_sample:
            return Quantity(self.one_sample_words, (second,), time_unit=time_unit)
        return Quantity(self.words, (first, second), time_unit=time_unit)

    def setting(self, result: Result, batch: Batch) -> Setting:
        setting = super().setting(result, batch)
        if not _pairs_of(batch).one_sample:
            return setting
        (name,) = result.quantity.groups
        return setting._replace(description={name: setting.description[name]}, row="row")

    def forecast(self, pilot: Pilot) -> Forecast:
        refuse("There is no plan from a pilot for PairedShift, though there is for PairedEffect.")


class _PairedMean(_PairedShift):
    """The weighted mean of the differences."""

    words = PAIRED_MEAN_SHIFT
    one_sample_words = ONE_SAMPLE_MEAN

    def estimate(self, batch: Batch) -> Estimate:
        halves = batch.once(_half_differences).numbers
        return mean_shift(batch.ranking, self.weighting, self.pairs, halves)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        halves = batch.once(_half_differences).numbers
        return mean_advice(estimate, batch.ranking, self.comparison, halves, logged=False)


class _PairedMedian(_PairedShift):
    """The pseudo-median: the weighted median of (d + d′) / 2, with d′ from another cluster."""

    words = PAIRED_MEDIAN_SHIFT
    one_sample_words = ONE_SAMPLE_MEDIAN

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        halves = batch.once(_half_differences).numbers
        # A difference carries the rounding errors of its two measurements, and at least its own.
        of_subtraction = difference_errors(_pairs_of(batch).paired, ranking.table.values)
        errors = np.maximum(of_subtraction, rounding_error(2 * halves)) / 2
        quantity = self.quantity(batch)
        return median_result(quantity, hypothesis, ranking, self.comparison, halves, errors)


# The public classes


class PairedEffect(ProbabilityEstimator):
    """Estimate how often the second of two paired measurements is the larger.

    This is the rank counterpart of a paired t test, for pairs that come in clusters: before and
    after on each tooth of a patient, or two models on the questions of each passage. Above ½, the
    second measurement tends to be larger. As in `RelativeEffect`, the test is *moderated*: it
    guards against a variance that comes out too small by chance.

    Parameters
    ----------
    kind : {"sign", "rank"}, default="sign"
        With d = second − first, "sign" is the win rate P(d > 0) + ½ P(d = 0). It needs only the
        order inside a pair, so it takes ordered categories too. "rank" also weighs the sizes of
        the differences, as the signed-rank test does: it is P(d + d′ > 0) + ½ P(d + d′ = 0), with
        d′ from another cluster. Differences that agree to rounding error are ties.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        Whether every cluster or every pair counts equally. "balanced" is the same as "cluster".
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that `second` tends to be larger.
    null_value, confidence_level, nan_policy
        As in `RelativeEffect`. Under "omit", a pair that lacks either value is left out.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `RelativeEffect`, as are `influence_`, `leverage_` and `design_`, whose rows are the
        pairs. For the "rank" kind, `cliffs_delta_` is a rank-biserial correlation.
    groups_ : tuple
        The names of the two measurements.

    See Also
    --------
    PairedShift : The size of the difference, in the measurements' own units.
    RelativeEffect : With ``pairs="within"``, for groups that share clusters but are not paired row
        by row.
    SignedRankTest : The published tests, which give a p-value alone.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> fit = cw.PairedEffect().fit("votes_a", "votes_b", "region", data=cells)
    >>> fit.summary().direction.item()
    'P(votes_a < votes_b) + ½ P(tie), inside pairs'
    """

    __metadata_request__fit: ClassVar = fit_requests("sample_weight", data=("first", "second"))
    _takes_groups = False
    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "kind": one_of("sign", "rank")}

    influence_ = property(cluster_influence)
    leverage_ = property(cluster_leverage)

    def __init__(
        self,
        *,
        kind: Literal["sign", "rank"] = "sign",
        weighting: Weighting = "cluster",
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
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
    ) -> "PairedEffect":
        """Compare the two measurements.

        Parameters
        ----------
        first, second : array-like of shape (n_pairs,)
            The two values of each pair, on one scale.
        clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`, with an entry for each pair.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.PairedEffect().fit([1, 2, 3, 4], [2, 3, 4, 1], list("abcd")).effect_
        0.75
        """
        return self._fit(
            data,
            first=first,
            second=second,
            clusters=clusters,
            counts=counts,
            sample_weight=sample_weight,
        )

    def _estimand(self) -> Estimand:
        if self.kind == "sign":
            return _PairedEffect(self.weighting, pairs="within")
        return _PairedEffect(self.weighting, pairs="between")


class PairedShift(IntervalEstimator):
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

    __metadata_request__fit: ClassVar = fit_requests("sample_weight", data=("first", "second"))
    _takes_groups = False
    _rules: ClassVar[Mapping[str, Rule]] = {
        **IntervalEstimator._rules,
        "kind": one_of("median", "mean"),
    }

    effect_: Any
    variance_: float
    groups_: tuple[Any, ...]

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
        return self._fit(
            data,
            first=first,
            second=second,
            clusters=clusters,
            counts=counts,
            sample_weight=sample_weight,
        )

    def _estimand(self) -> Estimand:
        if self.kind == "median":
            return _PairedMedian(self.weighting)
        return _PairedMean(self.weighting)
