"""The clustered AUC and the concordance as scikit-learn scorers.

Users' pickles name the two scorer classes, their attributes and the two `_routed_` functions.
"""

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

# Where scikit-learn's wrappers keep the fitted model whose decision_function they pass on.
_INNER_MODELS = "best_estimator_", "final_estimator_", "estimator_"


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
        scorer = _ConcordanceScorer(weighting, risk)
        return scorer.set_score_request(
            clusters=True, events=True, counts=True, sample_weight=False
        )


class _Scorer:
    """Wraps a scikit-learn scorer, which would forget its requests whenever another is set."""

    def _sklearn_scorer(self) -> Any:
        """Return the wrapped scorer, which holds the requests for metadata."""
        raise NotImplementedError

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        return self._sklearn_scorer()(estimator, X, y_true, **metadata)

    def set_score_request(self, **requests: Any) -> "_Scorer":
        """Change some of the requests for metadata, and keep the others."""
        earlier = self.get_metadata_routing().score.requests
        self._sklearn_scorer().set_score_request(**(earlier | requests))
        return self

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata."""
        return self._sklearn_scorer().get_metadata_routing()


class _AUCScorer(_Scorer):
    """The scorer of `clustered_auc`, which tells it the class of each of the model's columns."""

    def __init__(self, **settings: Any) -> None:
        self._settings = {name: value for name, value in settings.items() if value is not None}
        methods = "decision_function", "predict_proba"
        self._binary = make_scorer(_routed_clustered_auc, response_method=methods, **self._settings)

    def _sklearn_scorer(self) -> Any:
        return self._binary

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        classes = getattr(estimator, "classes_", ())
        # scikit-learn picks the column of a binary `pos_label`, and deals with non-classifiers.
        if len(classes) < 2 or (len(classes) == 2 and "pos_label" in self._settings):
            return super().__call__(estimator, X, y_true, **metadata)
        scores = _class_scores(estimator, X)
        labels = _column_labels(classes, y_true)
        return _routed_clustered_auc(y_true, scores, labels=labels, **self._settings, **metadata)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"clustered_auc_scorer({settings})"


class _ConcordanceScorer(_Scorer):
    """The scorer of `concordance`."""

    def __init__(self, weighting: Weighting, risk: bool | None) -> None:
        self._settings = f"{weighting=}, {risk=}"
        self._scorer = make_scorer(_routed_concordance, weighting=weighting, risk=risk)

    def _sklearn_scorer(self) -> Any:
        return self._scorer

    def __repr__(self) -> str:
        return f"concordance_scorer({self._settings})"


def _routed_clustered_auc(
    y_true: Data,
    y_score: Data,
    *,
    clusters: Data = None,
    sample_weight: Data = None,
    counts: Data = None,
    **settings: Any,  # named parameters would count as metadata
) -> float:
    """Compute the AUC of one fold."""
    _require_clusters("clustered AUC", clusters)
    columns = _by_position(
        y_true=y_true, sample_weight=sample_weight, counts=counts, clusters=clusters
    )
    return clustered_auc(y_score=y_score, **columns, **settings)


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
    """Compute the concordance of one fold."""
    risk = settings["risk"]
    if _holds_events_and_times(y_true):
        if events is not None:
            raise ValueError("`y` holds the events already, so do not pass `events` as well.")
        if risk is None:
            raise ValueError(
                "Say which way the predictions point: concordance_scorer(risk=True) if a larger "
                "one means a shorter time, as for a Cox model, or risk=False if a longer one."
            )
        event_field, time_field = y_true.dtype.names
        events = y_true[event_field]
        y_true = y_true[time_field]
    _require_clusters("concordance", clusters)
    columns = _by_position(
        y_true=y_true, events=events, sample_weight=sample_weight, counts=counts, clusters=clusters
    )
    c_index = concordance(y_pred=y_pred, weighting=settings["weighting"], **columns)
    return 1 - c_index if risk else c_index


def _holds_events_and_times(y: Data) -> bool:
    """Whether it is a structured array as in scikit-survival: a boolean field, and one more."""
    dtype: Any = getattr(y, "dtype", None)
    fields = getattr(dtype, "names", None) or ()
    return len(fields) == 2 and dtype[0].kind == "b"


def _require_clusters(metric: str, clusters: Data) -> None:
    if clusters is None:
        raise ValueError(
            f"The {metric} scorer received no `clusters`. Call sklearn.set_config("
            "enable_metadata_routing=True), then pass params={'clusters': ...} to cross_validate, "
            "or clusters=... to the search's fit."
        )


def _by_position(**columns: Data) -> dict[str, Data]:
    """Let the rows of these arguments match by position, as in scikit-learn, and not by index."""
    return {name: by_position(column, name) for name, column in columns.items()}


def _column_labels(classes: Data, y_true: Data) -> Data:
    """Return the model's classes, or those of `y_true` if the model has encoded them."""
    of_model = read_labels([read_column(classes, "y_true")], "y_true")
    of_truth = read_labels([read_column(y_true, "y_true")], "y_true")
    if len(of_truth) != len(of_model):
        return classes
    if any(of_model.find(label) is not None for label in of_truth.tolist()):
        return classes
    in_order = sorted(of_truth.tolist())
    labels = [in_order[code] for code in of_model.codes]
    warn(
        f"The model's columns are for the classes {shown(list(classes))}, which `y_true` does not "
        f"hold. They are read as its classes {shown(labels)}."
    )
    return labels


def _class_scores(estimator: Any, X: Data) -> Array:
    """Ask a fitted classifier for its scores: (row, class), in the order of ``classes_``."""
    n_classes = len(estimator.classes_)
    has_decisions = hasattr(estimator, "decision_function")
    if not has_decisions or (n_classes > 2 and hasattr(estimator, "predict_proba")):
        return np.asarray(estimator.predict_proba(X))
    scores = np.asarray(estimator.decision_function(X))
    if n_classes == 2:
        one_column = scores.size == len(scores)
        return np.column_stack((-scores, scores)) if one_column else scores
    shape = _decision_function_shape(estimator)
    if shape == "ovo":
        votes, margins = _votes_and_margins(scores, n_classes)
        # As in scikit-learn's "ovr", the margins break ties but cannot outweigh a vote.
        return np.asarray(votes + margins / (3 * (abs(margins) + 1)))
    if shape is None and n_classes == 3 and scores.shape[1:] == (3,):
        _refuse_undeclared_pairs(estimator, X, scores)
    return scores


def _decision_function_shape(estimator: Any) -> Any:
    """Find the ``decision_function_shape`` of a model, inside any pipelines and searches."""
    if hasattr(estimator, "steps"):
        last_step = estimator.steps[-1][1]
        return _decision_function_shape(last_step)
    for name in _INNER_MODELS:
        if hasattr(estimator, name):
            return _decision_function_shape(getattr(estimator, name))
    return getattr(estimator, "decision_function_shape", None)


def _votes_and_margins(scores: Array, n_classes: int) -> tuple[Floats, Floats]:
    """Add up one-against-one scores (row, pair) as wins and as margins, both (row, class).

    A positive score favours the first class of its pair.
    """
    firsts, seconds = np.triu_indices(n_classes, 1)
    is_first = np.eye(n_classes)[firsts]  # (pair, class)
    is_second = np.eye(n_classes)[seconds]
    votes = (scores >= 0) @ is_first + (scores < 0) @ is_second
    margins = scores @ (is_first - is_second)
    return votes, margins


def _refuse_undeclared_pairs(estimator: Any, X: Data, scores: Array) -> None:
    """Refuse three columns that are one-against-one scores.

    Three classes have three pairs, so only the model's predictions show what the columns are.
    """
    if not hasattr(estimator, "predict"):
        return
    classes = np.asarray(estimator.classes_)
    predicted = np.ravel(estimator.predict(X))
    votes, _ = _votes_and_margins(scores, 3)
    agreement_as_classes = np.mean(classes[scores.argmax(axis=1)] == predicted)
    agreement_as_pairs = np.mean(classes[votes.argmax(axis=1)] == predicted)
    if agreement_as_pairs > 0.99 and agreement_as_classes < 0.9:
        raise ValueError(
            "The model's predictions show that the columns of its decision_function are pairs of "
            'classes, not classes. Set decision_function_shape="ovr", or give it a predict_proba.'
        )
