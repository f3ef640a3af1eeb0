"""The scorer on folds and models whose columns are easily misread."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from clusterwmw.metrics import clustered_auc_scorer


def sample(n_classes):
    rng = np.random.default_rng(n_classes)
    y = rng.integers(n_classes, size=240)
    return rng.normal(size=(240, n_classes)) + 1.5 * np.eye(n_classes)[y], y + 1


def score(model, X, y, **settings):
    scorer = clustered_auc_scorer(weighting="observation", **settings)
    with config_context(enable_metadata_routing=True):
        return scorer(model, X, y, clusters=np.arange(len(y)) // 4)


def mean_auc(y, scores):
    return pytest.approx(np.mean([roc_auc_score(y == k, scores[:, k - 1]) for k in set(y)]))


@pytest.mark.parametrize("n_classes", [3, 4])
@pytest.mark.parametrize("lacking", [1, 2, 3])
def test_a_fold_that_lacks_a_class(n_classes, lacking):
    X, y = sample(n_classes)
    model, X, y = LogisticRegression().fit(X, y), X[y != lacking], y[y != lacking]
    proba = model.predict_proba(X)
    assert score(model, X, y) == mean_auc(y, proba)
    expected = roc_auc_score(y == y.min(), proba[:, y.min() - 1])
    assert score(model, X, y, pos_label=y.min()) == pytest.approx(expected)
    with pytest.raises(ValueError, match="pos_label"):
        score(model, X, y, pos_label=lacking)


@pytest.mark.parametrize("n_classes", [3, 4])
def test_a_class_that_the_model_has_not_seen(n_classes):
    X, y = sample(n_classes)
    model = LogisticRegression().fit(X[y < n_classes], y[y < n_classes])
    with pytest.raises(ValueError, match=rf"\[{n_classes}\], which have no column"):
        score(model, X[y > 1], y[y > 1])


def test_a_model_of_encoded_classes_warns():
    X, y = sample(3)
    model = LogisticRegression().fit(X, y)
    with pytest.warns(UserWarning, match=r"read as its classes \['a', 'b', 'c'\]"):
        assert score(model, X, np.array(list("-abc"))[y]) == mean_auc(y, model.predict_proba(X))


@pytest.mark.parametrize("n_classes", [3, 4])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda svc, X, y: svc,
        lambda svc, X, y: make_pipeline(StandardScaler(), svc),
        lambda svc, X, y: GridSearchCV(make_pipeline(StandardScaler(), svc), {"svc__C": [1]}, cv=2),
        lambda svc, X, y: FrozenEstimator(make_pipeline(svc).fit(X, y)),
        lambda svc, X, y: StackingClassifier([("bayes", GaussianNB())], svc, cv=2),
        lambda svc, X, y: OneVsRestClassifier(svc),
        lambda svc, X, y: OneVsOneClassifier(svc),
    ],
    ids=["bare", "pipeline", "search", "frozen", "stack", "one_vs_rest", "one_vs_one"],
)
def test_one_against_one_scores_as_one_against_the_rest(n_classes, wrap):
    X, y = sample(n_classes)
    pairs, classes = (wrap(SVC(decision_function_shape=x), X, y).fit(X, y) for x in ("ovo", "ovr"))
    expected = classes.decision_function(X)
    assert score(pairs, X, y) == mean_auc(y, expected)
    assert score(pairs, X, y, pos_label=2) == pytest.approx(roc_auc_score(y == 2, expected[:, 1]))


class Wrapper:
    def __init__(self, model):
        self.classes_, self.predict = model.classes_, model.predict
        self.decision_function = model.decision_function


def test_pairs_behind_an_unknown_wrapper_are_refused():
    X, y = sample(3)
    with pytest.raises(ValueError, match="pairs of classes"):
        score(Wrapper(SVC(decision_function_shape="ovo").fit(X, y)), X, y)
    model = SVC().fit(X, y)
    assert score(Wrapper(model), X, y) == mean_auc(y, model.decision_function(X))


@pytest.mark.parametrize("pos_label", [None, 1, 2])
@pytest.mark.parametrize("model", [RidgeClassifier(), SVC(decision_function_shape="ovo")], ids=repr)
def test_two_classes_with_either_as_positive(model, pos_label):
    X, y = sample(2)
    expected = roc_auc_score(y, model.fit(X, y).decision_function(X))
    assert score(model, X, y, pos_label=pos_label) == pytest.approx(expected)
