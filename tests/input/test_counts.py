import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import clusterwmw as cw
from tests.helpers import ALL_GROUP_ESTIMATORS, ESTIMATORS, dask_client, each, make_sample, numbers

VALUES, GROUPS, CLUSTERS = SAMPLE = make_sample(0, n_values=9)
COUNTS = np.random.default_rng(0).integers(4, size=len(VALUES))


def expand(columns, counts):
    return [np.repeat(column, counts) for column in columns]


@each(ESTIMATORS)
@pytest.mark.parametrize("factor", [1, 500])
def test_counts_give_exactly_the_expanded_rows(estimator, factor):
    expected = numbers(estimator.fit(*expand(SAMPLE, factor * COUNTS)))
    sizes = estimator.design_.cluster_sizes
    assert_array_equal(numbers(estimator.fit(*SAMPLE, counts=factor * COUNTS)), expected)
    assert estimator.design_.cluster_sizes.equals(sizes)
    assert estimator.design_.n_rows == factor * COUNTS.sum()


def test_counts_in_the_other_tests_and_in_compare():
    sample = make_sample(1, kinds=(20, 20, 0))
    counts = np.arange(len(sample[0])) % 3
    rows = expand(sample, counts)
    table = cw.compare(*sample, counts=counts, methods=ALL_GROUP_ESTIMATORS)
    assert_frame_equal(table, cw.compare(*rows, methods=ALL_GROUP_ESTIMATORS), check_exact=True)
    test = cw.SignedRankTest(null_value=400)
    assert (
        test.fit(sample[0], sample[2], counts=counts).pvalue_ == test.fit(rows[0], rows[2]).pvalue_
    )


@pytest.mark.parametrize(
    "estimator",
    [
        cw.ICSRelativeEffect(),
        cw.CKHEffect(),
        cw.DattaSattenTest(),
        cw.DuttaDattaTest(),
        cw.InformativeSizeTest(),
        cw.HoffmanWCR(random_state=0),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    ("factor", "dtype"), [(2**29, np.int32), (2**30, np.uint32), (2**42, np.int64)]
)
def test_counts_past_2_to_the_32(estimator, factor, dtype):
    # Repeating every row equally changes no cluster's distribution, so nothing may change.
    expected = numbers(estimator.fit(*SAMPLE, counts=COUNTS))
    fit = estimator.fit(*SAMPLE, counts=(COUNTS * factor).astype(dtype))
    assert fit.design_.n_rows == int(COUNTS.sum()) * factor > 2**32
    np.testing.assert_allclose(numbers(fit), expected, rtol=1e-11)


def test_brunner_munzel_with_billions_of_rows():
    small, large = (cw.BrunnerMunzel().fit(*SAMPLE, counts=COUNTS * 10**k) for k in (6, 10))
    assert (large.effect_, large.variance_ * 1e4) == pytest.approx(
        (small.effect_, small.variance_), rel=1e-6
    )


def test_rows_counted_zero_times_do_not_exist():
    values, groups = np.where(COUNTS, VALUES, np.nan), np.where(COUNTS, GROUPS, 7)
    assert (
        cw.ICSRelativeEffect().fit(values, groups, CLUSTERS, counts=COUNTS).design_.n_omitted == 0
    )
    values[COUNTS == 3] = np.nan
    fit = cw.ICSRelativeEffect(nan_policy="omit").fit(values, groups, CLUSTERS, counts=COUNTS)
    assert fit.design_.n_omitted == COUNTS[COUNTS == 3].sum()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (0.5, "0.5.*not survey weights"),
        (-1, "-1.*not survey weights"),
        (np.inf, "whole"),
        (None, "missing"),
        (2**53, r"below 2\*\*53"),
    ],
)
def test_bad_counts(bad, message):
    with pytest.raises(ValueError, match=message):
        cw.ICSRelativeEffect(nan_policy="omit").fit(*SAMPLE, counts=[bad, *COUNTS[1:]])


@pytest.mark.slow
def test_from_partitioned_parquet_through_dask(tmp_path):
    data = cw.datasets.make_informative_clusters(n1=3000, n2=3000, nc=1000, c2=30, random_state=0)
    events = pd.DataFrame(
        {"value": data.values, "arm": np.array(["", "a", "b"])[data.groups], "user": data.clusters}
    )
    events.loc[::997, "value"] = np.nan
    events.assign(day=np.arange(len(events)) % 5).to_parquet(tmp_path, partition_cols=["day"])
    with dask_client():
        stored = dd.read_parquet(tmp_path)
        assert stored.npartitions == 5
        rounded = stored.assign(value=stored["value"].round())
        reduced = rounded.groupby(["user", "arm", "value"], dropna=False).size().compute()
    table = reduced.reset_index(name="n")
    assert len(table) < len(events) / 2
    fit = cw.ICSRelativeEffect(nan_policy="omit").fit(
        table.value, table.arm, table.user, counts=table.n
    )
    whole = cw.ICSRelativeEffect(nan_policy="omit").fit(
        events.value.round(), events.arm, events.user
    )
    assert_frame_equal(fit.summary(), whole.summary(), check_exact=True)
    assert fit.design_.n_omitted == whole.design_.n_omitted > 0
