import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

import clusterwmw as cw
from tests.helpers import make_sample, quietly

_, Y, CLUSTERS = make_sample(0, kinds=(40, 40, 40))
SHIFTS = {"none": 0, "down": -2, "small": 0.1, "up": 1}
X = pd.DataFrame(
    np.random.default_rng(0).normal(np.outer(Y, list(SHIFTS.values()))), columns=list(SHIFTS)
)


class OneRowClusters(cw.SelectByEffect):
    """scikit-learn's checks cannot pass clusters."""

    def fit(self, X, y):
        return super().fit(X, y, None if y is None else np.arange(len(np.asarray(y))))


@parametrize_with_checks([OneRowClusters(k=1)])
@pytest.mark.filterwarnings("ignore:.*columns need care")
def test_scikit_learns_full_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("parameters", "kept"),
    [
        ({}, ["down", "up"]),
        ({"k": 1}, ["down"]),
        ({"k": 9}, list(SHIFTS)),
        ({"k": 3, "fdr": 0.01}, ["down", "up"]),
        ({"k": 1, "estimator": cw.CKHEffect(alternative="greater")}, ["up"]),
        ({"k": 2, "estimator": cw.DattaSattenTest()}, ["down", "up"]),
    ],
    ids=repr,
)
def test_selection_with_names_and_pandas_output(parameters, kept):
    selector = cw.SelectByEffect(**parameters).set_output(transform="pandas")
    pd.testing.assert_frame_equal(selector.fit_transform(X, Y, clusters=CLUSTERS), X[kept])
    assert selector.get_feature_names_out().tolist() == kept
    assert selector.results_.equals(
        cw.screen(X, Y, CLUSTERS, estimator=parameters.get("estimator"))
    )


def test_a_perfect_feature_is_the_strongest():
    assert quietly(cw.SelectByEffect(k=1).fit, X.assign(y=Y), Y, CLUSTERS).get_support()[-1]


def test_sparse_stays_sparse():
    selected = cw.SelectByEffect(k=2).fit_transform(
        sparse.csr_array(X.to_numpy()), Y, clusters=CLUSTERS
    )
    assert sparse.issparse(selected)
    assert selected.shape == (len(Y), 2)


def test_missing_values_and_failed_fits():
    holed = X.mask(X > 2)
    selector = cw.SelectByEffect(k=1).fit(X, Y, CLUSTERS)
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        selector.fit(holed, Y, CLUSTERS)
    with pytest.raises(NotFittedError):
        selector.get_support()
    selector.set_params(nan_policy="omit")
    assert selector.fit(holed, Y, CLUSTERS).transform(holed).shape == (len(Y), 1)


@pytest.mark.parametrize("parameters", [{"k": -1}, {"k": 1.5}, {"fdr": 5}])
def test_bad_parameters(parameters):
    with pytest.raises(ValueError, match=f"`{next(iter(parameters))}` must be"):
        cw.SelectByEffect(**parameters).fit(X, Y, CLUSTERS)
