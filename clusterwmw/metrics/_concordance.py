"""Harrell's C for rows that come in clusters. See "Trend and concordance" in docs/methods.md."""

from dataclasses import replace

from clusterwmw._data.checks import warn_of_swapped_times
from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_column
from clusterwmw._data.outcomes import Predictor, read_values
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import complete_rows, kept_values, read_layout
from clusterwmw._estimands.trend import concordance_effect, pair_rows, require_pairs
from clusterwmw._ranking.sorting import find_distinct
from clusterwmw._typing import Data, NanPolicy, Weighting


def concordance(
    y_true: Data,
    y_pred: Data,
    *,
    clusters: Data,
    events: Data = None,
    weighting: Weighting = "cluster",
    nan_policy: NanPolicy = "raise",
    sample_weight: Data = None,
    counts: Data = None,
    data: Data = None,
) -> float:
    """Compute how often a prediction puts two rows in the right order: Harrell's C.

    It is the AUC's counterpart for an outcome that is a number or a time, and by default every
    cluster counts equally. A larger `y_pred` must predict a larger `y_true`, so for times a
    **longer** one. A risk score, such as the output of a Cox model, points the other way: pass its
    negative.

    For a test and an interval, fit ``TrendEffect().fit(y_pred, y_true, clusters,
    predictor_events=events)``, to rows that the model was not trained on.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The outcome: numbers, dates, durations or an ordered categorical. Rows with the same outcome
        are not compared.
    y_pred : array-like of shape (n_rows,)
        The prediction. Only its order matters, and a tie counts half.
    clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
        The patient, user or donor of each row.
    events : array-like of shape (n_rows,), optional
        If `y_true` holds censored times, where some events have not happened yet: true where the
        event happened, as in `clusterwmw.SurvivalEffect.fit`. A pair then counts only if it is
        known which row had the event first, so the result depends on the length of follow-up.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally, as in `clusterwmw.TrendEffect`, over pairs from different clusters. As
        in `clustered_auc`, "observation" also takes the pairs inside clusters, and is the usual C.
    nan_policy, sample_weight, counts, data
        As in `clustered_auc`.

    Returns
    -------
    float
        From 0 to 1, where ½ is chance. For a yes/no `y_true` it is `clustered_auc`.

    See Also
    --------
    clusterwmw.TrendEffect : Adds a test and an interval.
    concordance_scorer : The same number as a scorer for cross-validation.
    clustered_auc : For an outcome that is a class.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> months, died, ward = [2, 5, 3, 9], [True, True, False, False], list("aabc")
    >>> risk = [0.9, 0.4, 0.5, 0.1]
    >>> cw.metrics.concordance(months, [-x for x in risk], clusters=ward, events=died)
    1.0
    """
    check(weighting=weighting, nan_policy=nan_policy)
    arguments = {
        "y_true": y_true,
        "y_pred": y_pred,
        "clusters": clusters,
        "events": events,
        "sample_weight": sample_weight,
        "counts": counts,
    }
    arguments = look_up(data, arguments)
    outcome_column = read_column(arguments.pop("y_true"), "y_true")
    prediction_column = read_column(arguments.pop("y_pred"), "y_pred")
    columns = {"y_true": [outcome_column], "y_pred": [prediction_column]}
    layout = read_layout(columns, None, **arguments, groups_name=None)
    outcome = read_values(outcome_column, "y_true")
    prediction = read_values(prediction_column, "y_pred")

    missing = {"y_true": outcome.missing, "y_pred": prediction.missing}
    layout, kept = complete_rows(layout, missing, nan_policy, groups_name=None)
    predicted = kept_values(prediction, kept)
    if kept is not None:
        outcome = outcome.take(kept)

    # As in a trend, the pairs are ordered by a "predictor". Here that is the true outcome.
    layout = replace(layout, predictor=Predictor(outcome, outcome_column.name))
    warn_of_swapped_times(layout, predicted, prediction_column.name, "They go first, in `y_true`.")
    pairing = pair_rows(layout, weighting, inside=weighting == "observation")
    require_pairs(pairing, "y_true")
    return float(concordance_effect(pairing, find_distinct(predicted)).value.item())
