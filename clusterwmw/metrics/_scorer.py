"""The clustered AUC as a scikit-learn scorer."""

from typing import Any, Literal

from sklearn import config_context
from sklearn.metrics import make_scorer

from clusterwmw._data.containers import by_position, read_column
from clusterwmw._data.label_codes import read_labels
from clusterwmw._data.parameters import check
from clusterwmw._errors import warn
from clusterwmw._typing import Data, Weighting
from clusterwmw.metrics._auc import clustered_auc
from clusterwmw.metrics._classes import shown
from clusterwmw.metrics._response import class_scores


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
        scorer = _Scorer(weighting=weighting, pairs=pairs, pos_label=pos_label)
        return scorer.set_score_request(clusters=True, counts=True, sample_weight=False)


class _Scorer:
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

    def set_score_request(self, **requests: Any) -> "_Scorer":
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
