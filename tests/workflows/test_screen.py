import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import clusterwmw as cw
from tests.helpers import EFFECTS, TESTS, each, make_sample, quietly
from tests.workflows.test_compare import Negated

_, GROUPS, CLUSTERS = make_sample(0, kinds=(10, 10, 10))
X = np.random.default_rng(0).poisson(1 + np.outer(GROUPS, np.arange(6) / 3)) - 1.0


def column_by_column(estimator, table, groups=GROUPS):
    return pd.concat(
        [estimator.fit(column, groups, CLUSTERS).summary() for column in table.T], ignore_index=True
    )


@each([*EFFECTS, *TESTS, Negated()])
def test_equals_column_by_column_fits(estimator):
    expected = quietly(column_by_column, estimator, X)
    table = quietly(cw.screen, X, GROUPS, CLUSTERS, estimator=estimator)
    assert_frame_equal(table[expected.columns], expected, check_exact=True)


def with_repeated_entries(table):
    halves = sparse.csc_array(table / 2)
    return sparse.csc_array(
        (halves.data.repeat(2), halves.indices.repeat(2), 2 * halves.indptr), table.shape
    )


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        pd.DataFrame,
        pl.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
        with_repeated_entries,
    ],
)
def test_every_container(convert):
    table = cw.screen(convert(X), GROUPS, CLUSTERS)
    assert_frame_equal(table.reset_index(drop=True), cw.screen(X, GROUPS, CLUSTERS))


def test_columns_keep_their_names_and_types():
    frame = pd.DataFrame(
        {
            "big": X[:, 3].astype(int) + 2**60,
            "grade": pd.Categorical(X[:, 3], ordered=True),
            "x": X[:, 3],
        }
    )
    table = cw.screen(frame, GROUPS, CLUSTERS)
    assert list(table.index) == ["big", "grade", "x"]
    assert table.effect.nunique() == 1


def test_a_sparse_matrix_is_never_dense():
    rows = np.arange(20_000)
    matrix = sparse.random(len(rows), 150, density=0.005, format="csr", random_state=0)
    tracemalloc.start()
    cw.screen(matrix, rows // 100 % 2, rows // 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(rows) * 150 / 5


def test_corrections():
    bh, holm, none = (cw.screen(X, GROUPS, CLUSTERS, correction=c) for c in ("bh", "holm", None))
    p = bh.pvalue.to_numpy()
    assert_allclose(bh.pvalue_adjusted, stats.false_discovery_control(p))
    by_definition = [min(1, max(np.sum(p >= x) * x for x in p[p <= own])) for own in p]
    assert_allclose(holm.pvalue_adjusted, by_definition)
    assert_allclose(none.pvalue_adjusted, p)


def test_bad_columns_do_not_spoil_the_others():
    table = X.copy()
    table[:, 0], table[CLUSTERS < 3, 1], table[GROUPS == 1, 2], table[:, 3] = (
        7,
        np.nan,
        np.nan,
        np.nan,
    )
    groups = np.where(CLUSTERS == 29, None, GROUPS)
    with pytest.warns(UserWarning, match="3 of 6 columns") as record:
        result = cw.screen(table, groups, CLUSTERS, nan_policy="omit")
    assert len(record) == 1
    assert (result.effect[0], result.pvalue[0]) == (0.5, 1)
    assert result.pvalue_adjusted.isna().tolist() == [False, False, True, True, False, False]
    expected = column_by_column(cw.RelativeEffect(nan_policy="omit"), table[:, [1, 4, 5]], groups)
    # Column 1 lacks three clusters, whose zeros change the order in which its sums are taken.
    assert result.pvalue[1] == pytest.approx(expected.pvalue[0], rel=1e-14)
    assert result.pvalue[[4, 5]].tolist() == expected.pvalue[1:].tolist()
    assert result.n_omitted[1] == np.sum((CLUSTERS < 3) | (CLUSTERS == 29))
    assert_allclose(
        result.pvalue_adjusted.dropna(), stats.false_discovery_control(result.pvalue.dropna())
    )


def test_workers_do_not_change_the_table():
    wide = np.random.default_rng(1).normal(size=(len(GROUPS), 230))
    estimator = cw.SingleResampleWCR(random_state=np.random.default_rng(0))
    serial, parallel = (
        cw.screen(wide, GROUPS, CLUSTERS, estimator=estimator, n_jobs=n) for n in (1, 2)
    )
    assert_frame_equal(serial, parallel)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (pd.DataFrame({"a": X[:, 0], "b": np.where(GROUPS, 1, np.nan)}), {}, r"in X\['b'\].*omit"),
        (pd.DataFrame({"a": X[:, 0], "b": "mild"}), {}, r"X\['b'\].*'mild'"),
        (X.T, {}, "same length"),
        (X[:, :0], {}, "no columns"),
        (X, {"correction": "fdr"}, "'bh', 'holm'"),
        (X, {"reference": 5}, "reference"),
        (X, {"estimator": cw.RosnerGlynnLeeTest(n_permutations=9)}, "both groups"),
    ],
)
def test_refusals(table, arguments, message):
    with pytest.raises(ValueError, match=message):
        cw.screen(table, GROUPS, CLUSTERS, **arguments)


def test_indexes_that_differ():
    with pytest.raises(ValueError, match="indexes"):
        cw.screen(pd.DataFrame(X)[::-1], pd.Series(GROUPS), CLUSTERS)
