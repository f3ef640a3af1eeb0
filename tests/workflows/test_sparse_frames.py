"""A data frame with sparse columns gives what its dense equivalent gives, in little memory."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw
from tests.benchmarks.measure import make_sparse_frame, peak_bytes
from tests.helpers import quietly

RNG = np.random.default_rng(0)
N = 300
TYPES, CLUSTERS = RNG.choice(list("abc"), N), RNG.integers(30, size=N)
EXTRAS = {
    "counts": RNG.integers(3, size=N),
    "sample_weight": RNG.integers(4, size=N) / 3,
    "strata": RNG.integers(3, size=N),
    "covariates": RNG.choice(list("xyz"), N),
}
FILLS = pytest.mark.parametrize("fill", [0.0, np.nan, 1.0, -2.5, np.inf])


def dense_frame(fill, n_columns=5):
    """Mostly `fill`, with zeros, negative and missing entries among the others."""
    rng = np.random.default_rng(1)
    others = rng.choice([-3, -1, 0, 1, 2.5, 4, np.nan], (N, n_columns))
    frame = pd.DataFrame(np.where(rng.random(others.shape) < 0.6, fill, others))
    return frame.add_prefix("x").assign(unstored=fill, stored=rng.normal(size=N))


def screen(X, **options):
    options = {"contrast": "rest", "nan_policy": "omit"} | options
    return quietly(cw.screen, X, TYPES, CLUSTERS, **options)


def assert_same(X, dense, **options):
    assert_frame_equal(screen(X, **options), screen(dense, **options), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@FILLS
@pytest.mark.parametrize("contrast", ["rest", "reference", "all"])
@pytest.mark.parametrize("names", [(), *([name] for name in EXTRAS), EXTRAS], ids=",".join)
def test_any_fill_value(fill, contrast, names):
    dense, extras = dense_frame(fill), {name: EXTRAS[name] for name in names}
    assert_same(dense.astype(pd.SparseDtype(float, fill)), dense, contrast=contrast, **extras)


@FILLS
@pytest.mark.parametrize(
    "estimator",
    [cw.RelativeEffect(pairs="within"), cw.BrunnerMunzel(), cw.LocationShift(kind="mean")],
    ids=repr,
)
def test_other_estimators(fill, estimator):
    dense = dense_frame(fill)
    assert_same(dense.astype(pd.SparseDtype(float, fill)), dense, estimator=estimator)


def test_columns_of_many_kinds_in_one_frame():
    some = RNG.integers(4, size=(10, N)) * (RNG.random((10, N)) < 0.4)
    columns = [
        pd.arrays.SparseArray(some[0]),
        some[1] / 2,
        pd.arrays.SparseArray(some[2] > 0),
        pd.arrays.SparseArray(some[3] == 0, fill_value=True),
        pd.arrays.SparseArray(some[4] + 2**60, fill_value=2**60),
        pd.Categorical(some[5], ordered=True),
        pd.arrays.SparseArray(np.where(some[6], some[6], np.nan), kind="block"),
        pd.arrays.SparseArray(some[7].astype(np.float32), fill_value=0),
        pd.arrays.SparseArray(some[8].astype(object), fill_value=0),
        pd.arrays.SparseArray(some[9].astype("m8[s]")),
    ]
    filled = [np.asarray(x) if isinstance(x, pd.arrays.SparseArray) else x for x in columns]
    assert_same(pd.DataFrame(dict(enumerate(columns))), pd.DataFrame(dict(enumerate(filled))))


def test_unstored_missing_entries_are_refused_by_default():
    X = pd.DataFrame({"dose": pd.arrays.SparseArray(np.where(np.arange(N) < 7, np.nan, 1.0))})
    with pytest.raises(ValueError, match=r"7 in X\['dose'\]"):
        screen(X, nan_policy="raise")


def test_indexes_must_agree():
    X = dense_frame(0).astype(pd.SparseDtype(float, 0))
    with pytest.raises(ValueError, match="indexes"):
        cw.screen(X, pd.Series(TYPES == "a")[::-1], CLUSTERS)


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
def test_the_warning_of_depth_is_that_of_the_dense_frame(fill):
    rates = np.where(TYPES == "a", 0.5, 0.1)[:, np.newaxis]
    dense = pd.DataFrame(np.random.default_rng(2).poisson(rates, (N, 40)).astype(float))
    dense, messages = dense.mask(dense > 2), []
    for X in (dense, dense.astype(pd.SparseDtype(float, fill))):
        with pytest.warns(UserWarning, match="depth") as caught:
            cw.screen(X, TYPES == "a", CLUSTERS, nan_policy="omit")
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1]


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_selection(fill, mixed, output):
    dense = dense_frame(fill).drop(columns="unstored")
    X = dense.astype(dict.fromkeys(dense.columns[mixed:], pd.SparseDtype(float, fill)))
    selector = cw.SelectByEffect(k=3, nan_policy="omit").set_output(transform=output)
    expected = selector.fit(dense, TYPES == "a", CLUSTERS).transform(dense)
    found = selector.fit(X, TYPES == "a", CLUSTERS).transform(X)
    assert_array_equal(found.toarray() if sparse.issparse(found) else found, expected)
    assert isinstance(found, pd.DataFrame) == (output == "pandas")
    with pytest.raises(ValueError, match="feature names"):
        selector.transform(X.iloc[:, ::-1])
    with pytest.raises(ValueError, match="NaN"):
        cw.SelectByEffect(k=3).fit(X, TYPES == "a", CLUSTERS)


@pytest.mark.slow
@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
def test_no_route_fills_in_the_frame(fill):
    X, clusters = make_sparse_frame(40_000, 400, fill), np.arange(40_000) % 30
    X.insert(200, 400, np.sin(np.arange(40_000)))
    labels, selector = (clusters % 2, clusters), cw.SelectByEffect(k=2, nan_policy="omit")

    def work():
        quietly(cw.screen, X, *labels, nan_policy="omit", progress=False)
        selector.fit(X, *labels).transform(X)
        with pytest.raises(ValueError, match="one column, but has 401"):
            cw.RelativeEffect().fit(X, *labels)

    assert peak_bytes(work) < 8 * X.size / 4


@pytest.mark.slow
@FILLS
def test_sparse_covariates(fill):
    dense = dense_frame(0.0, 1).fillna(0).assign(rare=np.where(np.arange(N) % 9, 2.0, fill))
    dense = dense.assign(north=EXTRAS["strata"] == 0, count=EXTRAS["counts"], text=TYPES[::-1])
    types = dict.fromkeys(["x0", "rare"], pd.SparseDtype(float, fill))
    types |= {"north": "Sparse[bool]", "count": "Sparse[int]", "text": pd.SparseDtype(object, "a")}
    found, expected = (
        screen(dense_frame(0.0), covariates=table, counts=EXTRAS["counts"])
        for table in (dense.astype(types), dense)
    )
    assert found.pvalue.notna().all()
    assert_frame_equal(found, expected)


def test_sparse_covariates_are_not_filled_in_together():
    covariates, clusters = make_sparse_frame(100_000, 100), np.arange(100_000) % 1000
    fit = partial(cw.RelativeEffect().fit, np.sin(np.arange(100_000)), clusters % 2, clusters)
    assert peak_bytes(lambda: fit(covariates=covariates)) < 8 * covariates.size / 4
