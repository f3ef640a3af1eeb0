"""The clustered AUC as a scikit-learn scorer."""

from typing import Any, Literal

import pandas as pd
from sklearn import config_context
from sklearn.metrics import make_scorer

from clusterwmw._input.columns import by_position
from clusterwmw._input.parameters import check
from clusterwmw._typing import Data, Weighting
from clusterwmw.metrics._auc import clustered_auc


def clustered_auc_scorer(
    *,
    weighting: Weighting = "cluster",
    pairs: Literal["between", "within"] = "between",
    pos_label: Any = None,
) -> Any:
    """Return a scorer for `cross_validate` and `GridSearchCV` that asks for ``clusters``.

    Switch on metadata routing and pass ``clusters``; scikit-learn then slices them for each
    fold. Without them the scorer raises. scikit-learn turns a scorer's error into a warning and
    a score of NaN unless you pass ``error_score="raise"``.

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
        several classes it prefers the probabilities, as scikit-learn's "roc_auc_ovr" does.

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
    """scikit-learn's own scorer for two classes, and columns named by class for more."""

    def __init__(self, **settings: Any) -> None:
        self._settings = {name: value for name, value in settings.items() if value is not None}
        methods = "decision_function", "predict_proba"
        self._binary = make_scorer(_routed_clustered_auc, response_method=methods, **self._settings)

    def __call__(self, estimator: Any, X: Data, y_true: Data, **metadata: Data) -> Any:
        if len(getattr(estimator, "classes_", ())) <= 2:
            return self._binary(estimator, X, y_true, **metadata)
        predict = getattr(estimator, "predict_proba", None) or estimator.decision_function
        # The names keep the columns right in a fold that lacks a class.
        scores = pd.DataFrame(predict(X), columns=estimator.classes_)
        return _routed_clustered_auc(y_true, scores, **self._settings, **metadata)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"clustered_auc_scorer({settings})"

    def set_score_request(self, **requests: Any) -> "_Scorer":
        """Change some of the requests for metadata, and keep the others."""
        self._binary.set_score_request(**self.get_metadata_routing().score.requests | requests)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata."""
        return self._binary.get_metadata_routing()


def _routed_clustered_auc(
    y_true: Data,
    y_score: Data,
    *,
    clusters: Data = None,
    sample_weight: Data = None,
    counts: Data = None,
    **settings: Any,
) -> float:
    if clusters is None:
        raise ValueError(
            "The clustered AUC scorer received no `clusters`. Call sklearn.set_config("
            "enable_metadata_routing=True), then pass params={'clusters': ...} to cross_validate, "
            "or clusters=... to the search's fit."
        )
    columns = {
        "y_true": y_true,
        "clusters": clusters,
        "sample_weight": sample_weight,
        "counts": counts,
    }
    plain = {name: by_position(column, name) for name, column in columns.items()}
    return clustered_auc(y_score=y_score, **plain, **settings)
