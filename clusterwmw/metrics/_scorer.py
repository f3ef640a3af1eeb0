"""The clustered AUC as a scikit-learn scorer."""

from typing import Any

from sklearn import config_context
from sklearn.metrics import make_scorer

from clusterwmw._input.columns import by_position
from clusterwmw._input.parameters import check
from clusterwmw._typing import Data
from clusterwmw.metrics._auc import Weighting, clustered_auc


def clustered_auc_scorer(*, weighting: Weighting = "cluster") -> Any:
    """Return a scorer for `cross_validate` and `GridSearchCV` that asks for ``clusters``.

    Switch on metadata routing and pass ``clusters``; scikit-learn then slices them for each
    fold. Without them the scorer raises. scikit-learn turns a scorer's error into a warning and
    a score of NaN unless you pass ``error_score="raise"``.

    Parameters
    ----------
    weighting : {"cluster", "observation"}, default="cluster"
        As in `clustered_auc`.

    Returns
    -------
    callable
        A scorer that uses the model's ``decision_function``, or else its ``predict_proba``.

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
    check(weighting=weighting)
    scorer = make_scorer(
        _routed_clustered_auc,
        response_method=("decision_function", "predict_proba"),
        weighting=weighting,
    )
    # Setting a request needs routing on, which the user may switch on only later.
    with config_context(enable_metadata_routing=True):
        return scorer.set_score_request(clusters=True)


def _routed_clustered_auc(
    y_true: Data, y_score: Data, *, weighting: Weighting, clusters: Data = None
) -> float:
    if clusters is None:
        raise ValueError(
            "The clustered AUC scorer received no `clusters`. Call sklearn.set_config("
            "enable_metadata_routing=True), then pass params={'clusters': ...} to cross_validate, "
            "or clusters=... to the search's fit."
        )
    clusters = by_position(clusters, "clusters")
    return clustered_auc(
        by_position(y_true, "y_true"), y_score, clusters=clusters, weighting=weighting
    )
