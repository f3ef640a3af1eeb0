"""The clustered AUC as a scikit-learn scorer."""

from typing import Any, Literal

import numpy as np
from sklearn import config_context
from sklearn.metrics import make_scorer

from clusterwmw._data.containers import by_position, read_column
from clusterwmw._data.label_codes import read_labels
from clusterwmw._data.parameters import BOOLEAN, check
from clusterwmw._errors import warn
from clusterwmw._typing import Array, Data, Floats, Weighting
from clusterwmw.metrics._auc import clustered_auc
from clusterwmw.metrics._concordance import concordance
from clusterwmw.metrics._score_columns import shown


def clustered_auc_scorer(
    *,
    weighting: Weighting = "cluster",
    pairs: Literal["between", "within"] = "between",
    pos_label: Any = None,
) -> Any:
    """Return the clustered AUC as a scorer for ``cross_validate`` and ``GridSearchCV``.

    The scorer needs each row's cluster. Switch on scikit-learn's metadata routing and pass
    ``clusters``, as in the example; scikit-learn then slices them for each fold. Without them the
    scorer raises. scikit-learn turns a scorer's error into a warning and a score of NaN unless you
    pass ``error_score="raise"``.

    It takes ``counts`` too. ``sample_weight`` is often meant for training alone, so the scorer
    uses it only after ``.set_score_request(sample_weight=True)``. Rows match by position.

    Parameters
    ----------
    weighting, pairs, pos_label
        As in `clustered_auc`.

    Returns
    -------
    callable
        A scorer that uses the model's ``decision_function``, or else its ``predict_proba``. With
        several classes it prefers the probabilities, as scikit-learn's "roc_auc_ovr" does, and
        averages over the classes that a fold holds. A class that the model has not seen is an
        error. A one-against-one SVC scores as it would with ``decision_function_shape="ovr"``.

    See Also
    --------
    clustered_auc : For scores that you already have.
    concordance_scorer : For a regressor or a survival model.

    Examples
    --------
    >>> import sklearn
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.model_selection import GroupKFold, cross_validate
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     scores = cross_validate(
    ...         LogisticRegression(),
    ...         pups[["weight", "litter_size"]],
    ...         pups.sex,
    ...         cv=GroupKFold(3).set_split_request(groups="clusters"),
    ...         scoring=cw.metrics.clustered_auc_scorer(),
    ...         params={"clusters": pups.litter},
    ...         error_score="raise",
    ...     )
    >>> scores["test_score"].shape
    (3,)
    """
    check(weighting=weighting, pairs=pairs)
    # Setting a request needs routing on, which the user may switch on only later.
    with config_context(enable_metadata_routing=True):
        scorer = _AUCScorer(weighting=weighting, pairs=pairs, pos_label=pos_label)
        return scorer.set_score_request(clusters=True, counts=True, sample_weight=False)


class _AUCScorer:
    """A scorer that labels the model's columns. scikit-learn's own holds the requests for it."""

    def __init__(self, **settings: Any) -> None:
        self._settings = {name: value for name, value in settings.items() if value is not None}
        methods = "decision_function", "predict_proba"
        self._binary = make_scorer(_routed_clustered_auc, response_method=methods, **self._settings)

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        classes = getattr(estimator, "classes_", ())
        if len(classes) < 2 or (len(classes) == 2 and "pos_label" in self._settings):
            return self._binary(estimator, X, y_true, **metadata)
        scores, labels = class_scores(estimator, X), _labels(classes, y_true)
        return _routed_clustered_auc(y_true, scores, labels=labels, **self._settings, **metadata)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"clustered_auc_scorer({settings})"

    def set_score_request(self, **requests: Any) -> "_AUCScorer":
        """Change some of the requests for metadata, and keep the others."""
        change_requests(self._binary, requests)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata."""
        return self._binary.get_metadata_routing()


def change_requests(scorer: Any, requests: dict[str, Any]) -> None:
    """Do as a scorer's `set_score_request` does, but keep the requests that are not named."""
    scorer.set_score_request(**scorer.get_metadata_routing().score.requests | requests)


def _labels(classes: Data, y_true: Data) -> Data:
    """Return the model's classes, or those of `y_true` if the model has encoded them."""
    known, found = (read_labels([read_column(x, "y_true")], "y_true") for x in (classes, y_true))
    if len(found) != len(known) or any(known.find(x) is not None for x in found.tolist()):
        return classes
    labels = [sorted(found.tolist())[code] for code in known.codes]
    warn(
        f"The model's columns are for the classes {shown(list(classes))}, which `y_true` does not "
        f"hold. They are read as its classes {shown(labels)}."
    )
    return labels


def _routed_clustered_auc(
    y_true: Data,
    y_score: Data,
    *,
    clusters: Data = None,
    sample_weight: Data = None,
    counts: Data = None,
    **settings: Any,
) -> float:
    rows = {"y_true": y_true, "sample_weight": sample_weight, "counts": counts}
    return clustered_auc(y_score=y_score, **routed("clustered AUC", clusters, rows), **settings)


def routed(scorer: str, clusters: Data, rows: dict[str, Data]) -> dict[str, Data]:
    """Demand that a scorer has received clusters, and match all of its rows by position."""
    if clusters is None:
        raise ValueError(
            f"The {scorer} scorer received no `clusters`. Call sklearn.set_config("
            "enable_metadata_routing=True), then pass params={'clusters': ...} to cross_validate, "
            "or clusters=... to the search's fit."
        )
    return {name: by_position(x, name) for name, x in (rows | {"clusters": clusters}).items()}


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
        return _ConcordanceScorer(weighting, risk).set_score_request(**requests)


class _ConcordanceScorer:
    """A scorer that keeps asking for clusters and events when another request is set."""

    def __init__(self, weighting: Weighting, risk: bool | None) -> None:
        self._settings = f"{weighting=}, {risk=}"
        self._scorer = make_scorer(_routed_concordance, weighting=weighting, risk=risk)

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        return self._scorer(estimator, X, y_true, **metadata)

    def __repr__(self) -> str:
        return f"concordance_scorer({self._settings})"

    def set_score_request(self, **requests: Any) -> "_ConcordanceScorer":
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


# Where scikit-learn's wrappers keep the fitted model whose decision_function they pass on.
_INNER_MODELS = "best_estimator_", "final_estimator_", "estimator_"


def class_scores(estimator: Any, X: Data) -> Array:
    """Return the scores, with columns in the order of ``classes_``."""
    n_classes = len(estimator.classes_)
    decides = hasattr(estimator, "decision_function")
    if not decides or (n_classes > 2 and hasattr(estimator, "predict_proba")):
        return np.asarray(estimator.predict_proba(X))
    scores = np.asarray(estimator.decision_function(X))
    if n_classes == 2:
        return np.column_stack((-scores, scores)) if scores.size == len(scores) else scores
    shape = _declared_shape(estimator)
    if shape == "ovo":
        votes, margins = _tally_pairs(scores, n_classes)
        # As in scikit-learn's "ovr", the margins break ties but cannot outweigh a vote.
        return np.asarray(votes + margins / (3 * (abs(margins) + 1)))
    if shape is None and n_classes == 3 and scores.shape[1:] == (3,):
        _refuse_hidden_pairs(estimator, X, scores)
    return scores


def _declared_shape(estimator: Any) -> Any:
    """Find the ``decision_function_shape`` of a model, inside any pipelines and searches."""
    if hasattr(estimator, "steps"):
        return _declared_shape(estimator.steps[-1][1])
    for name in _INNER_MODELS:
        if hasattr(estimator, name):
            return _declared_shape(getattr(estimator, name))
    return getattr(estimator, "decision_function_shape", None)


def _tally_pairs(scores: Array, n_classes: int) -> tuple[Floats, Floats]:
    """Add up each class's wins and margins. A positive score favours the first of its pair."""
    first, second = (np.eye(n_classes)[side] for side in np.triu_indices(n_classes, 1))
    return (scores >= 0) @ first + (scores < 0) @ second, scores @ (first - second)


def _refuse_hidden_pairs(estimator: Any, X: Data, scores: Array) -> None:
    """Three classes have three pairs, so only the predictions show what a wrapper's columns are."""
    if not hasattr(estimator, "predict"):
        return
    classes, predicted = np.asarray(estimator.classes_), np.ravel(estimator.predict(X))
    as_classes, as_pairs = (
        np.mean(classes[x.argmax(axis=1)] == predicted)
        for x in (scores, _tally_pairs(scores, 3)[0])
    )
    if as_pairs > 0.99 and as_classes < 0.9:
        raise ValueError(
            "The model's predictions show that the columns of its decision_function are pairs of "
            'classes, not classes. Set decision_function_shape="ovr", or give it a predict_proba.'
        )
