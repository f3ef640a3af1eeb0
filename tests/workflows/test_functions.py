"""A plain function as a method: what it receives, what it may return, and its name."""

import datetime
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, required_clusters, simulate

PUPS = cw.datasets.load_rat_pups()
DATA = PUPS.weight, PUPS.sex, PUPS.litter
SIX = list("bbbaaa"), list("zyxxyw")


def wilcoxon(v, g, c, alternative="less"):
    return stats.mannwhitneyu(v[g == 0], v[g == 1], alternative=alternative)


def expected(values, first, second):
    return stats.mannwhitneyu(values[first].dropna(), values[second].dropna(), alternative="less")


def received(*arguments, **options):
    seen = {}

    def spy(v, g, c, counts=None, sample_weight=None, strata=None, covariates=None):
        seen.update(v=v, g=g, c=c, counts=counts, weight=sample_weight, strata=strata, X=covariates)
        return 0.5

    assert cw.compare(*arguments, methods=spy, **options).note.item() == ""
    return SimpleNamespace(**seen)


@pytest.mark.parametrize(
    ("reference", "other"), [(None, "Male"), ("Female", "Male"), ("Male", "Female")]
)
def test_scipy_on_labelled_columns(reference, other):
    row = cw.compare(*DATA, methods=wilcoxon, reference=reference).loc["wilcoxon"]
    test = expected(PUPS.weight, PUPS.sex != other, PUPS.sex == other)
    assert (row.statistic, row.pvalue) == tuple(test)
    assert row[["effect", "ci_low", "ci_high"]].isna().all()


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (np.array([3, 1, 2, 0, 0, 255], np.uint8), [3, 1, 2, 0, 0, 255]),
        (pl.Series([True, False] * 3), [1, 0] * 3),
        (["10", " 9", "1", "2", "3", "inf"], [10, 9, 1, 2, 3, np.inf]),
        (pd.Categorical(list("lhlhll"), list("lmh"), ordered=True), [0, 2, 0, 2, 0, 0]),
        (pd.to_timedelta([1, 2, 3, 4, 5, 6], unit="min"), 60 * np.arange(1, 7)),
        (pd.date_range("2020", periods=6, freq="h", tz="Asia/Tokyo")[::-1], 3600 * np.r_[5:-1:-1]),
        ([datetime.date(2020, 1, day) for day in range(1, 7)], 86400 * np.arange(6)),
        (np.arange(6).astype("M8[M]"), 86400 * np.array([0, 31, 59, 90, 120, 151])),
        ([datetime.time(hour) for hour in (9, 1, 9, 2, 3, 4)], [4, 0, 4, 1, 2, 3]),
    ],
)
def test_values_come_as_floats_and_labels_as_codes(values, numbers):
    seen = received(values, *SIX)
    assert_array_equal(seen.v, np.array(numbers, float), strict=True)
    assert_array_equal(seen.g, np.array([1, 1, 1, 0, 0, 0], np.int64), strict=True)
    assert_array_equal(seen.c, np.array([3, 2, 1, 1, 2, 0], np.int64), strict=True)


def test_values_that_floats_would_merge_are_refused():
    row = cw.compare(2**60 + np.arange(6), *SIX, methods=wilcoxon).iloc[0]
    assert np.isnan(row.pvalue)
    assert "would tie" in row.note


def test_missing_entries_follow_the_workflow():
    values = [1, None, 3, 4, 5, 6]
    with pytest.raises(ValueError, match="1 in values"):
        cw.compare(values, *SIX, methods=wilcoxon)
    seen = received(values, SIX[0], [*"zyxxy", None], nan_policy="omit")
    assert (seen.v.tolist(), seen.c.tolist()) == ([1, 3, 4, 5], [2, 0, 0, 1])


@pytest.mark.filterwarnings("ignore:`counts` repeats")
def test_keywords_reach_a_function_that_names_them():
    seen = received(
        [1, None, 3, 4, 5, 6],
        *SIX,
        nan_policy="omit",
        counts=[2, 1, 1, 1, 0, 1],
        sample_weight=[10, 20, 30, 40, 50, 60],
        strata=list("uuttuu"),
        covariates=pd.DataFrame({"age": range(6), "site": list("pqrqpp")}),
    )
    assert (seen.v.tolist(), seen.counts.tolist()) == ([1, 3, 4, 6], [2, 1, 1, 1])
    assert (seen.weight.tolist(), seen.strata.tolist()) == ([10, 30, 40, 60], [1, 0, 0, 1])
    assert seen.X.tolist() == [[0, 0, 0], [2, 0, 1], [3, 1, 0], [5, 0, 0]]


@pytest.mark.parametrize("keyword", ["counts", "sample_weight", "strata", "covariates"])
@pytest.mark.parametrize("function", [wilcoxon, lambda v, g, c, **ignored: 0.5])
def test_keywords_are_never_dropped(function, keyword):
    given = {keyword: PUPS.litter_size}
    row = cw.compare(*DATA, methods=function, **given).iloc[0]
    assert np.isnan(row.pvalue)
    assert f"cannot use `{keyword}`" in row.note
    with pytest.raises(ValueError, match=f"cannot use `{keyword}`"):
        cw.screen(PUPS[["weight"]], *DATA[1:], estimator=function, **given)


def test_a_third_group_is_not_dropped():
    table = cw.compare(
        PUPS.weight, PUPS.treatment, PUPS.litter, methods=[wilcoxon, cw.DattaSattenTest()]
    )
    assert table.pvalue.isna().tolist() == [True, False]
    assert "found 3" in table.note["wilcoxon"]


@pytest.mark.parametrize("contrast", ["rest", "reference", "all"])
def test_each_contrast_has_the_direction_of_the_table(contrast):
    X = PUPS[["weight", "litter_size"]].mask(np.arange(2 * len(PUPS)).reshape(-1, 2) % 7 == 0)
    options = {"contrast": contrast, "reference": "Low", "nan_policy": "omit"}
    table = cw.screen(X, PUPS.treatment, PUPS.litter, estimator=wilcoxon, **options)
    for (column, first, second), row in table.iterrows():
        ones = PUPS.treatment != second if first == "rest" else PUPS.treatment == first
        assert row.pvalue == expected(X[column], ones, PUPS.treatment == second).pvalue


@pytest.mark.slow
def test_a_sparse_screen_on_workers():
    X = np.random.default_rng(0).poisson(0.5, (len(PUPS), 70))
    options = {"estimator": lambda v, g, c: wilcoxon(v, g, c), "reference": "Male", "n_jobs": 2}
    table = cw.screen(sparse.csr_array(X), *DATA[1:], **options)
    male = (PUPS.sex == "Male").to_numpy()
    assert_allclose(table.pvalue, stats.mannwhitneyu(X[male], X[~male], alternative="less").pvalue)


def test_writing_into_the_arrays_harms_nobody():
    def vandal(v, g, c):
        result = wilcoxon(v, g, c)
        v[:], g[:], c[:] = 0, 0, 0
        return result

    data = IgnorableDesign().sample(0)
    table = cw.compare(*data, methods=[vandal, wilcoxon, cw.RelativeEffect()])
    assert all(map(np.array_equal, data, IgnorableDesign().sample(0)))
    alone = wilcoxon(data[0], data[1] - data[1].min(), data[2])
    assert table.pvalue.tolist() == [
        alone.pvalue,
        alone.pvalue,
        cw.RelativeEffect().fit(*data).pvalue_,
    ]
    twice = cw.screen(np.c_[data[0], data[0]], *data[1:], estimator=vandal)
    assert twice.pvalue.tolist() == [table.pvalue["vandal"]] * 2
    study = simulate(IgnorableDesign(shift=0.3), [vandal, wilcoxon], n_replications=20)
    assert study.rejection_rate[0] == study.rejection_rate[1]


@pytest.mark.parametrize(
    "returned",
    [None, True, np.True_, "0.5", np.array([0.5]), (1.2, 0.5), SimpleNamespace(pvalue=[0.1, 0.2])],
    ids=repr,
)
def test_what_is_not_a_pvalue(returned):
    with pytest.raises(TypeError, match="lambda must return one p-value"):
        cw.compare(*DATA, methods=lambda v, g, c: returned)


@pytest.mark.parametrize("returned", [-0.1, 1.5, np.inf, SimpleNamespace(pvalue=2)], ids=repr)
def test_a_number_out_of_range(returned):
    with pytest.raises(ValueError, match="between 0 and 1"):
        cw.compare(*DATA, methods=lambda v, g, c: returned)


def test_refusals_and_results():
    def refusing(v, g, c):
        raise ValueError("too few")

    test = SimpleNamespace(pvalue=np.array(0.25), statistic=2, df=7, effect=3.0)
    methods = [refusing, lambda v, g, c: np.nan, lambda v, g, c: 1 + 1e-15, lambda v, g, c: test]
    table = cw.compare(*DATA, methods=methods)
    assert table.note.tolist() == ["too few", "lambda returned a p-value of NaN.", "", ""]
    assert_array_equal(table.pvalue, [np.nan, np.nan, 1, 0.25])
    assert_array_equal(table.iloc[3][["statistic", "df", "effect"]].astype(float), [2, 7, np.nan])


@pytest.mark.parametrize(
    "function", [lambda x, y: 0.5, stats.kruskal, partial(stats.ttest_ind, equal_var=False)]
)
def test_a_function_of_samples_is_refused(function):
    with pytest.raises(ValueError, match=r"must take \(values, groups, clusters\)"):
        cw.compare(*DATA, methods=function)


def test_names():
    class Test:
        def __call__(self, v, g, c):
            return 0.5

        def run(self, v, g, c):
            return 0.5

    other = partial(wilcoxon, alternative="greater")
    methods = [wilcoxon, other, lambda v, g, c: 0.1, lambda v, g, c: 0.2, Test(), Test().run]
    table = cw.compare(*DATA, methods=methods)
    assert list(table.index) == ["wilcoxon-1", "wilcoxon-2", "lambda-1", "lambda-2", "Test", "run"]
    assert table.parameters.tolist() == ["alternative=less", "alternative=greater", *[""] * 4]


def test_a_grid_sets_the_parameters_of_a_function():
    table = cw.compare(*DATA, methods=wilcoxon, param_grid={"alternative": ["less", "greater"]})
    female = PUPS.sex == "Female"
    for side, pvalue in zip(table.alternative, table.pvalue, strict=True):
        test = stats.mannwhitneyu(PUPS.weight[female], PUPS.weight[~female], alternative=side)
        assert pvalue == test.pvalue


def test_a_study_equals_a_loop():
    seen = []

    def generator(rng):
        seen.append((rng.normal(size=rng.integers(4, 9) * 2), rng.permutation(["x", "y"])))
        values, labels = seen[-1]
        return values, np.tile(labels, len(values) // 2), range(len(values))

    row = simulate(generator, wilcoxon, n_replications=60, alpha=0.3, random_state=0).iloc[0]
    sides = [(v[::2], v[1::2]) if labels[0] == "x" else (v[1::2], v[::2]) for v, labels in seen]
    pvalues = np.array([stats.mannwhitneyu(*x, alternative="less").pvalue for x in sides])
    assert row.rejection_rate == np.mean(pvalues < 0.3)


def test_a_study_seeds_a_function_alike_on_any_workers():
    methods = [lambda v, g, c, random_state=None: np.random.default_rng(random_state).random()]
    settings = {"n_replications": 40, "alpha": 0.5, "random_state": 0}
    table = simulate(IgnorableDesign(), methods, **settings)
    assert_frame_equal(simulate(IgnorableDesign(), methods, n_jobs=2, **settings), table)
    assert 0 < table.rejection_rate.item() < 1


def test_planning_with_a_function():
    def design(n):
        return lambda rng: (np.zeros(n), np.arange(n) % 2, np.arange(n))

    size = required_clusters(design, lambda v, g, c: 1 / len(v), n_replications=2)
    assert (size.n_clusters, size.method) == (21, "lambda")


def test_each_level_of_by_is_its_own_call():
    table = cw.compare(*DATA, methods=wilcoxon, by=PUPS.treatment, reference="Male")
    for dose, pups in PUPS.groupby("treatment"):
        test = expected(pups.weight, pups.sex == "Male", pups.sex == "Female")
        assert table.pvalue[dose, "wilcoxon"] == test.pvalue
