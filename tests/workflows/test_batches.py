"""Many blocks at once give what each gives alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import clone

import clusterwmw as cw
from clusterwmw._data import wide_tables as features
from clusterwmw.simulation import CustomDesign, IgnorableDesign, simulate
from tests.helpers import ESTIMATORS, each, make_sample, quietly
from tests.workflows.test_compare import Negated

_, GROUPS, CLUSTERS = make_sample(0, kinds=(10, 10, 16), max_size=6)
RNG = np.random.default_rng(0)
N, TYPES = len(GROUPS), RNG.choice(list("abcd"), len(GROUPS))
DENSE = RNG.normal(size=(N, 30)) + np.outer(GROUPS, np.linspace(0, 2, 30))
TIED = np.c_[(DENSE * (RNG.random(DENSE.shape) < 0.2)).round(), np.zeros(N), GROUPS]
MISSING = np.where(RNG.random(TIED.shape) < np.linspace(0, 1, 32) ** 4, np.nan, TIED)
EVERY = [
    *ESTIMATORS,
    cw.RelativeEffect(pairs="within"),
    cw.RosnerGlynnLeeTest(),
    cw.LocationShift(kind="mean"),
]
EXTRAS = {
    "counts": RNG.integers(3, size=N),
    "sample_weight": RNG.integers(4, size=N) / 3,
    "strata": RNG.integers(2, size=N),
    "covariates": DENSE[:, :2],
}


def stored(table, kind=sparse.csc_array):
    """A float32 matrix that stores some of its zeros."""
    rows, columns = np.nonzero((table != 0) | (DENSE[:, :1] > 1))
    return kind((table[rows, columns].astype(np.float32), (rows, columns)), table.shape)


def alone(estimator, *data, **columns):
    """Return the row that `compare` gives a single fit; NaN if the method refuses."""
    try:
        return quietly(cw.compare, *data, methods=estimator, **columns).iloc[0]
    except ValueError:
        return pd.Series(np.nan, ["effect", "pvalue"])


def assert_rows_equal(table, expected):
    expected = (
        pd.DataFrame(expected).reindex(columns=table.columns[:11]).drop(columns="pvalue_adjusted")
    )
    numbers, served = expected.columns[:8], expected.note.notna().to_numpy()
    assert_allclose(table[numbers], expected[numbers].astype(float), rtol=1e-9, atol=1e-12)
    assert table.note[served].tolist() == expected.note[served].tolist()
    assert table.note[~served].all()


@pytest.mark.slow
@each(EVERY)
@pytest.mark.parametrize("table", [DENSE, TIED, MISSING], ids=["continuous", "tied", "missing"])
def test_columns(estimator, table):
    estimator, table = clone(estimator).set_params(nan_policy="omit"), table.astype(np.float32)
    expected = [alone(estimator, column, GROUPS, CLUSTERS) for column in table.T]
    for X in (table, stored(table)):
        assert_rows_equal(quietly(cw.screen, X, GROUPS, CLUSTERS, estimator=estimator), expected)


@pytest.mark.parametrize("pairs", ["between", "within"])
@pytest.mark.parametrize("contrast", ["rest", "reference", "all"])
@pytest.mark.parametrize(
    "names", [[], ["counts", "sample_weight", "strata"], list(EXTRAS)], ids=len
)
def test_a_contrast_is_the_two_group_fit_on_its_rows(pairs, contrast, names):
    estimator = cw.RelativeEffect(pairs=pairs, weighting="balanced", nan_policy="omit")
    X, columns = MISSING[:, [0, 20, 28, 31]], {name: EXTRAS[name] for name in names}
    screened = [
        quietly(
            cw.screen,
            x,
            TYPES,
            CLUSTERS,
            estimator=estimator,
            contrast=contrast,
            reference="c",
            **columns,
        )
        for x in (X, stored(X, sparse.csr_array))
    ]
    assert len(screened[0]) == 4 * {"rest": 4, "reference": 3, "all": 6}[contrast]
    expected = []
    for column, first, second in screened[0].index:
        rows = np.isin(TYPES, [first, second]) | (first == "rest")
        data = X[rows, column], TYPES[rows] == second, CLUSTERS[rows]
        expected.append(alone(estimator, *data, **{name: x[rows] for name, x in columns.items()}))
    for table in screened:
        assert_rows_equal(table, expected)


@each([*ESTIMATORS, Negated()])
@pytest.mark.parametrize("contrast", ["rest", "reference"])
def test_every_estimator_takes_contrasts(estimator, contrast):
    table = quietly(
        cw.screen, TIED[:, 27:30], TYPES, CLUSTERS, estimator=estimator, contrast=contrast
    )
    rows = np.isin(TYPES, ["a", "d"]) | (contrast == "rest")
    expected = [
        alone(estimator, x[rows], TYPES[rows] == "d", CLUSTERS[rows]) for x in TIED.T[27:30]
    ]
    assert_allclose(
        table.xs("d", level="group2").pvalue, [row.pvalue for row in expected], rtol=1e-9
    )


def test_a_group_in_one_cluster_spoils_only_its_own_contrast():
    types = np.where(CLUSTERS == 3, "lone", TYPES)
    with pytest.warns(UserWarning, match="2 of 10 comparisons"):
        table = cw.screen(DENSE[:, :2], types, CLUSTERS, contrast="rest", correction="holm")
    assert table.xs("lone", level="group2").note.str.contains("'lone' in 1").all()
    assert table.pvalue_adjusted.min() == pytest.approx(min(1, 8 * table.pvalue.min()))
    with pytest.raises(ValueError, match="set `contrast`"):
        cw.screen(DENSE, TYPES, CLUSTERS)


def test_two_hundred_groups_against_a_reference():
    rows = np.arange(6000)
    table = cw.screen(RNG.normal(size=(6000, 2)), rows % 200, rows // 150, contrast="reference")
    assert table.pvalue.notna().sum() == 2 * 199


@pytest.mark.parametrize("kind", [np.asarray, pd.DataFrame, sparse.csr_array, sparse.csc_array])
def test_the_size_of_a_batch_changes_nothing(kind, monkeypatch):
    X = np.tile(np.c_[TIED, DENSE], 4).astype(np.float32)
    whole = quietly(cw.screen, X, GROUPS, CLUSTERS)
    monkeypatch.setattr(features, "_WORKER_ENTRIES", 3000)
    monkeypatch.setattr(features, "_BATCH_ENTRIES", 2000)
    assert_frame_equal(quietly(cw.screen, kind(X), GROUPS, CLUSTERS), whole, check_exact=True)


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.uint32, np.int16])
def test_narrow_types_sort_as_wide_ones(dtype):
    rows, low = np.arange(3000), 0 if dtype is np.uint32 else -30_000
    X = (RNG.uniform(low, 30_000, (3000, 3)) * (1 if dtype is np.int16 else 7e4)).astype(dtype)
    data, strata = (rows % 2, rows // 7), {"strata": rows % 3}
    assert_frame_equal(cw.screen(X, *data, **strata), cw.screen(X.astype(float), *data, **strata))


@pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
def test_means_and_shares_are_those_of_describe(weighting):
    estimator, X = cw.RelativeEffect(weighting=weighting, nan_policy="omit"), MISSING[:, [20]]
    row = cw.screen(stored(X), TYPES, CLUSTERS, estimator=estimator, contrast="rest").loc[
        0, "rest", "b"
    ]
    fit = estimator.fit(X, TYPES == "b", CLUSTERS)
    assert_allclose(
        row[["mean1", "nonzero1", "mean2", "nonzero2"]].astype(float),
        fit.describe()[["mean", "nonzero"]].to_numpy().ravel(),
    )
    assert row.n_omitted == fit.design_.n_omitted


class Alone:
    """Hides one of our estimators, so that `simulate` fits each replication by itself."""

    def __init__(self, estimator, random_state=None):
        self.estimator, self.random_state = estimator, random_state

    def get_params(self, deep=True):
        return {"estimator": self.estimator, "random_state": self.random_state}

    def set_params(self, random_state):
        self.random_state = random_state

    def fit(self, *data):
        if "random_state" in self.estimator.get_params():
            self.estimator.set_params(random_state=self.random_state)
        self.pvalue_ = quietly(self.estimator.fit, *data).pvalue_
        return self


def varying(rng):
    n = rng.integers(8, 25)
    return rng.integers(4, size=n), rng.integers(2, size=n), rng.integers(5, size=n)


@each(EVERY)
@pytest.mark.parametrize(
    "design", [IgnorableDesign(n1=3, n2=2, nc=4, distribution="discrete"), CustomDesign(varying)]
)
def test_replications(estimator, design):
    table = simulate(
        design, [estimator, Alone(estimator)], n_replications=30, random_state=0, alpha=0.4
    )
    assert_allclose(*table[["rejection_rate", "n_failed"]].to_numpy(float))


@pytest.mark.slow
@pytest.mark.parametrize("pairs", ["between", "within"])
@pytest.mark.parametrize("heavily_tied", [True, False])
def test_hashing_and_sorting_make_the_same_table(pairs, heavily_tied, monkeypatch):
    settings = {"estimator": cw.RelativeEffect(pairs=pairs), "nan_policy": "omit", **EXTRAS}
    expected = quietly(cw.screen, MISSING, TYPES, CLUSTERS, contrast="rest", **settings)
    monkeypatch.setattr("clusterwmw._ranking.sorting._heavily_tied", lambda _: heavily_tied)
    for X in (MISSING, stored(MISSING)):
        assert_frame_equal(
            quietly(cw.screen, X, TYPES, CLUSTERS, contrast="rest", **settings), expected
        )


def test_a_long_column_sorts_to_its_last_bit():
    rows = np.arange(2**16 + 9)
    values = RNG.choice([-1.0, -0.0, 0.0, 1.0, 3.0], len(rows)) * (
        1 + RNG.integers(10**6, size=len(rows)) / 2**52
    )
    values[::2], values[:3] = RNG.normal(size=len(rows[::2])), [np.inf, -np.inf, 5e-324]
    ranks = np.unique(values, return_inverse=True)[1]
    first, second = (cw.RelativeEffect().fit(x, rows % 3 == 0, rows // 7) for x in (values, ranks))
    assert (first.effect_, first.pvalue_) == (second.effect_, second.pvalue_)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.round(),
        lambda x: (5 * x).astype(int) + 2**60,
        lambda x: pd.to_timedelta(x.round(1), unit="h"),
        lambda x: pd.Categorical(x.round(), ordered=True),
    ],
    ids=["tied", "large integers", "durations", "categories"],
)
def test_replications_of_a_mean_shift_keep_their_units(convert):
    def design(rng):
        return convert(rng.normal(size=N) + GROUPS / 4), GROUPS, CLUSTERS

    shift = cw.LocationShift(kind="mean")
    table = simulate(design, [shift, Alone(shift)], n_replications=30, random_state=0, alpha=0.3)
    assert_allclose(*table[["rejection_rate", "n_failed"]].to_numpy(float))
