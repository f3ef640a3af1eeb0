"""Ask a fitted classifier for a column of scores for each of its classes."""

from typing import Any

import numpy as np

from clusterwmw._typing import Array, Data, Floats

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
