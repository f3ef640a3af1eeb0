"""An ordered or continuous predictor."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import pandas as pd
from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.checks import require_three_clusters, warn_of_swapped_times
from clusterwmw._data.layout import Layout, row_mass
from clusterwmw._data.sample import Sample
from clusterwmw._estimators import views
from clusterwmw._estimators.base import Traits
from clusterwmw._estimators.description import as_table, describe_groups, how_tied
from clusterwmw._estimators.effect_base import infer_probability
from clusterwmw._estimators.row_base import RowEstimator
from clusterwmw._inference.advice import moderated_advice, tied_trend_advice
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.pivot import moderated_pivot
from clusterwmw._inference.result import Result
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.sorting import find_levels
from clusterwmw._statistics.bands import in_bands
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import expected_events
from clusterwmw._statistics.trend import (
    Pairing,
    moderated_trend,
    pair_rows,
    require_pairs,
    require_sides,
)
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.names import plain_name
from clusterwmw._wording.notes import everywhere, first_of
from clusterwmw._wording.report import Setting

_ORDER = "With `predictor_events`, the prediction goes in `values` and the times in `predictor`."


class _Estimate(NamedTuple):
    pairing: Pairing
    by_cluster: Effect


class TrendEffect(RowEstimator):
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

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "predictor": UNUSED,
        "predictor_events": True,
    }

    effect_: float
    somers_d_: float
    cliffs_delta_: float
    win_odds_: float

    conf_int = views.conf_int
    summary = views.summary
    report = views.report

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
        rows = {"values": values, "predictor": predictor, "clusters": clusters, "counts": counts}
        return self._fit(
            data, **rows, sample_weight=sample_weight, predictor_events=predictor_events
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
        self._fitted()
        return as_table(self._description_)

    def _traits(self) -> Traits:
        return Traits(UNITS[self.weighting], batched=False, by_row=True, ordered=True)

    def _prepare(self, layout: Layout) -> Pairing:
        require_three_clusters(layout)
        pairing = pair_rows(layout, UNITS[self.weighting])
        require_pairs(pairing)
        require_sides(pairing)
        return pairing

    def _analyse(self, prepared: Pairing, sample: Sample) -> tuple[_Estimate, Result]:
        assert sample.layout.predictor is not None
        fit, sides = moderated_trend(prepared, sample.values)
        pivot, name = moderated_pivot(fit), plain_name(sample.layout.predictor.name) or "predictor"
        if (effect := pivot.value.item()) in (0, 1):
            text = (
                f"The values {'rise' if effect else 'fall'} with the predictor in every pair, so "
                "the test and interval rest on the number of clusters and the pooled ranks."
            )
            pivot = replace(pivot, warnings=everywhere(1, text))
        advice = moderated_advice(pivot, fit.effect.effective_clusters)
        two_groups = len(prepared.predictor.values) == 2 and sample.layout.events is None
        if not two_groups:
            events = expected_events(sides, "row", fit.effect.effective_clusters)
            advice = first_of(advice, tied_trend_advice(events, fit.variance))
        result = infer_probability(self, pivot, Estimand("trend", (name, name)), advice)
        if two_groups:  # the notes are then those of RelativeEffect
            result = with_ceiling(result, fit, sides, Comparison("row", "between"))
        return _Estimate(prepared, fit.effect), result

    def _store(self, estimate: _Estimate, result: Result, sample: Sample) -> None:
        pairing, self._effect_ = estimate
        warn_of_swapped_times(sample.layout, sample.values, sample.name, _ORDER)
        banded = _banded(sample, pairing)
        self._store_test(result, banded.layout)
        views.store_probability(self)
        self.somers_d_ = self.cliffs_delta_
        self._description_ = describe_groups(ranking := rank(banded), banded, "row")
        weighting = "balanced trend" if self.weighting == "balanced" else self.weighting
        layout, n_events = banded.layout, 0
        if layout.events is not None:
            n_events = int(row_mass(layout.counts, 1.0 * layout.events.data).sum())
        ties = how_tied(ranking, self.design_.n_rows)
        self._setting_ = Setting.of(
            sample.layout, weighting, sample.name, ties=ties, n_events=n_events
        )


def _banded(sample: Sample, pairing: Pairing) -> Sample:
    """Group the rows that have weight by the predictor, under the weights of the fit."""
    layout, values = replace(sample.layout, weights=pairing.weights), sample.values
    predictor = pairing.predictor
    if not (held := pairing.weights > 0).all():
        layout, values = layout.take(held), values[held]
        predictor = find_levels(predictor.values[predictor.codes[held]])
    return replace(sample, values=values, layout=in_bands(layout, predictor))
