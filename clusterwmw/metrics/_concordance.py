"""Harrell's C for rows that come in clusters, as a function and as a scorer."""

from dataclasses import replace
from typing import Any

from sklearn import config_context
from sklearn.metrics import make_scorer

from clusterwmw._data.checks import warn_of_swapped_times
from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_column
from clusterwmw._data.outcomes import Predictor, read_values
from clusterwmw._data.parameters import BOOLEAN, check
from clusterwmw._data.sample import complete_rows, kept_values, read_layout
from clusterwmw._estimands.concordance import concordance_effect, pair_rows, require_pairs
from clusterwmw._ranking.sorting import find_distinct
from clusterwmw._typing import Data, NanPolicy, Weighting
from clusterwmw.metrics._scorer import change_requests, routed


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
    rows = {
        "clusters": clusters,
        "events": events,
        "sample_weight": sample_weight,
        "counts": counts,
    }
    found = look_up(data, {"y_true": y_true, "y_pred": y_pred, **rows})
    columns = {name: [read_column(found.pop(name), name)] for name in ("y_true", "y_pred")}
    layout = read_layout(columns, None, **found, groups_name=None)
    truth, prediction = (read_values(column, name) for name, (column,) in columns.items())
    missing = {"y_true": truth.missing, "y_pred": prediction.missing}
    layout, kept = complete_rows(layout, missing, nan_policy, groups_name=None)
    (outcome,), (guess,), predicted = *columns.values(), kept_values(prediction, kept)
    predictor = Predictor(truth if kept is None else truth.take(kept), outcome.name)
    layout = replace(layout, predictor=predictor)
    warn_of_swapped_times(layout, predicted, guess.name, "They go first, in `y_true`.")
    pairing = pair_rows(layout, weighting, inside=weighting == "observation")
    require_pairs(pairing, "y_true")
    return float(concordance_effect(pairing, find_distinct(predicted)).value.item())


def concordance_scorer(*, weighting: Weighting = "cluster", risk: bool | None = None) -> Any:
    """Return the concordance as a scorer for ``cross_validate`` and ``GridSearchCV``.

    It scores a model's ``predict``. Switch on scikit-learn's metadata routing and pass
    ``clusters``, as for `clustered_auc_scorer`. If some times are censored, so that their event has
    not happened yet, pass ``events`` too. Without ``events``, every time counts as an event.

    Parameters
    ----------
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        As in `concordance`.
    risk : bool, optional
        False if a larger prediction means a larger outcome or a longer time, as for a regressor.
        True if it means a shorter time, as for a Cox model. By default False, except that a ``y``
        with two fields needs it to be given, since such models differ.

    Returns
    -------
    callable
        A scorer for ``cross_validate`` and ``GridSearchCV``. Higher is better under either `risk`.
        It also reads a ``y`` with two fields, the event as a boolean and then the time, which is
        how scikit-survival holds them.

    See Also
    --------
    concordance : For predictions that you already have.
    clustered_auc_scorer : For a classifier.

    Examples
    --------
    >>> import sklearn
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.model_selection import GroupKFold, cross_validate
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     scores = cross_validate(
    ...         LinearRegression(),
    ...         pups[["litter_size"]],
    ...         pups.weight,
    ...         cv=GroupKFold(3).set_split_request(groups="clusters"),
    ...         scoring=cw.metrics.concordance_scorer(),
    ...         params={"clusters": pups.litter},
    ...         error_score="raise",
    ...     )
    >>> scores["test_score"].shape
    (3,)
    """
    check(weighting=weighting)
    BOOLEAN.or_none().check("risk", risk)
    # Setting a request needs routing on, which the user may switch on only later.
    with config_context(enable_metadata_routing=True):
        requests = {"clusters": True, "events": True, "counts": True, "sample_weight": False}
        return _Scorer(weighting, risk).set_score_request(**requests)


class _Scorer:
    """A scorer that keeps asking for clusters and events when another request is set."""

    def __init__(self, weighting: Weighting, risk: bool | None) -> None:
        self._settings = f"{weighting=}, {risk=}"
        self._scorer = make_scorer(_routed_concordance, weighting=weighting, risk=risk)

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        return self._scorer(estimator, X, y_true, **metadata)

    def __repr__(self) -> str:
        return f"concordance_scorer({self._settings})"

    def set_score_request(self, **requests: Any) -> "_Scorer":
        """Change some of the requests for metadata, and keep the others."""
        change_requests(self._scorer, requests)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata."""
        return self._scorer.get_metadata_routing()


def _routed_concordance(
    y_true: Data,
    y_pred: Data,
    *,
    clusters: Data = None,
    events: Data = None,
    sample_weight: Data = None,
    counts: Data = None,
    **settings: Any,  # named parameters would count as metadata
) -> float:
    weighting, risk = settings["weighting"], settings["risk"]
    fields = getattr(getattr(y_true, "dtype", None), "names", None) or ()
    if len(fields) == 2 and y_true.dtype[0].kind == "b":
        if events is not None:
            raise ValueError("`y` holds the events already, so do not pass `events` as well.")
        if risk is None:
            raise ValueError(
                "Say which way the predictions point: concordance_scorer(risk=True) if a larger "
                "one means a shorter time, as for a Cox model, or risk=False if a longer one."
            )
        events, y_true = (y_true[name] for name in fields)
    rows = {"y_true": y_true, "events": events, "sample_weight": sample_weight, "counts": counts}
    index = concordance(y_pred=y_pred, weighting=weighting, **routed("concordance", clusters, rows))
    return 1 - index if risk else index
