"""The concordance as a metric and a scorer."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate

import clusterwmw as cw
from clusterwmw.metrics import concordance, concordance_scorer

RNG = np.random.default_rng(0)
WARD = np.arange(24).repeat(RNG.integers(2, 9, 24))
X = RNG.normal(size=(len(WARD), 2))
TIME = np.ceil(5 * RNG.exponential(np.exp(-X[:, 0])))
SEEN = RNG.random(len(WARD)) < 0.7
FOLDS = list(GroupKFold(3).split(X, groups=WARD))


class Risk(BaseEstimator):
    """Predicts as a Cox model does: more for an earlier event."""

    def fit(self, X, y):
        return self

    def predict(self, X):
        return X[:, 0]


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
def test_for_two_classes_it_is_the_auc(weighting):
    rows = {"clusters": WARD, "weighting": weighting, "sample_weight": 1 + SEEN}
    arguments = TIME > 4, X[:, 0].round(1)
    expected = cw.metrics.clustered_auc(*arguments, **rows)
    assert concordance(*arguments, **rows) == pytest.approx(expected)


def test_it_is_the_effect_of_the_fit_that_gives_its_interval():
    fit = cw.TrendEffect().fit(-X[:, 0], TIME, WARD, predictor_events=SEEN)
    assert concordance(TIME, -X[:, 0], clusters=WARD, events=SEEN) == fit.effect_ > 0.6


def test_a_metric_needs_no_variance():
    assert concordance([1, 2, 3], [1, 3, 2], clusters=list("abb")) == 1
    one = {"clusters": [0, 0, 0]}
    assert concordance([1, 2, 3], [1, 3, 2], **one, weighting="observation") == pytest.approx(2 / 3)
    with pytest.raises(ValueError, match="two values of `y_true`, in different clusters"):
        concordance([1, 2, 3], [1, 3, 2], **one)


def test_bad_input_is_named():
    table = pd.DataFrame({"time": TIME, "guess": X[:, 0], "ward": WARD, "seen": SEEN})
    names = {"clusters": "ward", "events": "seen"}
    gappy = table.assign(time=table.time.mask(table.index < 2))
    with pytest.raises(ValueError, match="2 in y_true"):
        concordance("time", "guess", **names, data=gappy)
    omitted = concordance("time", "guess", **names, data=gappy, nan_policy="omit")
    assert omitted == concordance("time", "guess", **names, data=table[2:])
    with pytest.raises(ValueError, match="R's coding"):
        concordance(TIME, X[:, 0], clusters=WARD, events=SEEN + 1)
    with pytest.raises(ValueError, match="`y_true` has the same value"):
        concordance(0 * TIME, X[:, 0], clusters=WARD)
    with pytest.raises(ValueError, match="`clusters` is required"):
        concordance(TIME, X[:, 0], clusters=None)


def scores(model, y, scorer, **params):
    found = cross_validate(
        model, X, y, cv=FOLDS, scoring=scorer, params=params, error_score="raise"
    )
    return found["test_score"].tolist()


def test_each_fold_gets_its_clusters_and_events(routing):
    expected = [concordance(TIME[i], -X[i, 0], clusters=WARD[i], events=SEEN[i]) for _, i in FOLDS]
    scorer = pickle.loads(pickle.dumps(concordance_scorer(risk=True)))
    labelled = pd.Series(WARD, index=WARD)  # rows match by position
    assert scores(Risk(), TIME, scorer, clusters=labelled, events=SEEN) == pytest.approx(expected)
    both = np.rec.fromarrays([SEEN, TIME], names="seen,time")
    assert scores(Risk(), both, scorer, clusters=WARD) == pytest.approx(expected)
    with pytest.raises(ValueError, match="holds the events already"):
        scores(Risk(), both, scorer, clusters=WARD, events=SEEN)
    with pytest.raises(ValueError, match="which way the predictions point"):
        scores(Risk(), both, concordance_scorer(), clusters=WARD)
    assert max(scores(Risk(), TIME, concordance_scorer(), clusters=WARD, events=SEEN)) < 0.5


def test_asking_for_weights_keeps_the_other_requests(routing):
    rows = {"clusters": WARD, "events": SEEN, "sample_weight": 1 + X[:, 1] ** 2}
    expected = [
        concordance(TIME[i], X[i, 0], **{name: x[i] for name, x in rows.items()}) for _, i in FOLDS
    ]
    scorer = concordance_scorer().set_score_request(sample_weight=True)
    assert scores(Risk(), TIME, scorer, **rows) == pytest.approx(expected)


def test_a_search_scores_a_regressor(routing):
    search = GridSearchCV(Ridge(), {"alpha": [1]}, scoring=concordance_scorer(), cv=FOLDS)
    expected = [
        concordance(TIME[i], Ridge().fit(X[train], TIME[train]).predict(X[i]), clusters=WARD[i])
        for train, i in FOLDS
    ]
    assert search.fit(X, TIME, clusters=WARD).best_score_ == pytest.approx(np.mean(expected))


def test_a_scorer_without_clusters_raises():
    with pytest.raises(ValueError, match="received no `clusters`"):
        scores(Ridge(), TIME, concordance_scorer())
