"""`by`: each level against the call on that subset."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import clusterwmw as cw
from tests.helpers import quietly

RNG = np.random.default_rng(0)
N = 900
ROWS = pd.DataFrame(
    {
        "site": pd.Categorical(RNG.choice(list("zam"), N), list("zxam")),
        "arm": RNG.choice(["old", "new"], N),
        "dose": RNG.choice(list("ABC"), N),
        "unit": RNG.integers(40, size=N),
        "batch": RNG.integers(2, size=N),
        "colour": RNG.choice(["blue", "green", "red"], N),
        "age": RNG.normal(size=N),
        "weight": RNG.integers(4, size=N),
        "times": RNG.integers(1, 4, size=N),
        "y": RNG.normal(size=N),
    },
    index=RNG.permutation(N),
)
ROWS.loc[(ROWS.site == "a") & (ROWS.colour == "blue"), "colour"] = "red"
SITES = list("zam")
X = RNG.poisson(2, (N, 24)) * 1.0
RELATIVE = cw.RelativeEffect()


class MeanDifference:
    """Follows the sorted labels, and fails unkindly on one group."""

    def fit(self, values, groups, clusters):
        means = pd.Series(np.asarray(values)).groupby(np.asarray(groups)).mean()
        self.effect_ = means.iloc[1] - means.iloc[0]
        self.pvalue_ = np.exp(-abs(self.effect_))
        return self


def plain_test(values, groups, clusters):
    return stats.mannwhitneyu(values[groups == 0], values[groups == 1])


def assert_level(table, level, expected):
    found, expected = (
        x.drop(columns="pvalue_adjusted", errors="ignore") for x in (table, expected)
    )
    assert_frame_equal(found.loc[level], expected, check_names=False, check_exact=True)


def without(site, column, label):
    return ROWS[~((ROWS.site == site) & (ROWS[column] == label))]


def messages(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(warning.message) for warning in caught]


def sparse_frame(values):
    return pd.DataFrame(values, ROWS.index).astype(pd.SparseDtype(float, 0))


def mixed_frame(values):
    return pd.DataFrame(values, ROWS.index).astype({0: "Int64", 1: np.float32})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": "old", "share_variance": True},
        {"groups": "dose", "contrast": "rest", "share_variance": True},
        {"groups": "dose", "contrast": "reference", "reference": "B"},
        {"groups": "dose", "contrast": "all", "estimator": MeanDifference()},
        {"groups": "dose", "estimator": cw.DattaSattenTest()},
        {"strata": "batch", "covariates": ["age", "colour"]},
        {"sample_weight": "weight", "counts": "times", "clusters": ["unit", "batch"]},
        {"estimator": cw.HoffmanWCR(n_resamples=50, random_state=0)},
        {"estimator": MeanDifference()},
        {"estimator": plain_test, "reference": "old"},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_level_of_a_screen_is_the_screen_of_its_rows(options):
    options = {"groups": "arm", "clusters": "unit"} | options
    table = quietly(cw.screen, X, by="site", data=ROWS, **options)
    assert table.index.unique("site").tolist() == SITES
    for site in SITES:
        rows = (ROWS.site == site).to_numpy()
        assert_level(table, site, quietly(cw.screen, X[rows], data=ROWS[rows], **options))
    tested = table.dropna(subset="pvalue")
    assert len(tested) > len(table) / 2
    assert_allclose(tested.pvalue_adjusted, stats.false_discovery_control(tested.pvalue))


@pytest.mark.slow
@pytest.mark.parametrize("n_levels", [3, 40])
@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        sparse_frame,
        mixed_frame,
        pl.DataFrame,
    ],
)
def test_every_kind_of_table(form, n_levels):
    values = np.where(np.arange(N)[:, np.newaxis] % 50 == [0, 1, 99], np.nan, X[:, :3])
    options = {"by": np.arange(N) % n_levels, "data": ROWS, "nan_policy": "omit"}
    found, expected = (
        quietly(cw.screen, x, "arm", "unit", **options) for x in (form(values), values)
    )
    assert_frame_equal(found.droplevel("column"), expected.droplevel("column"))


def test_a_sparse_matrix_is_not_filled_in():
    rows = np.arange(20_000)
    matrix = sparse.random(len(rows), 1000, 0.002, "csr", random_state=np.random.default_rng(0))
    tracemalloc.start()
    quietly(cw.screen, matrix, rows % 2, rows % 7, by=rows // 10_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(rows) * 1000 / 10


@pytest.mark.parametrize(
    "options",
    [
        {"methods": cw.paper_methods(n_resamples=50), "random_state": 3, "n_jobs": 2},
        {"methods": [RELATIVE, cw.CKHEffect()], "strata": "batch", "covariates": ["age", "colour"]},
        {"methods": RELATIVE, "param_grid": {"reference": ["old", "new"]}, "counts": "times"},
        {"methods": [RELATIVE, cw.RelativeEffect(pairs="within")], "sample_weight": "weight"},
        {"methods": [MeanDifference(), plain_test]},
        {"methods": cw.BrunnerMunzel(), "clusters": None},
        {"methods": cw.FactorialEffects(), "groups": ["arm", "batch"]},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_level_of_compare_is_the_call_on_its_rows(options):
    options = {"values": "y", "groups": "arm", "clusters": "unit"} | options
    table = quietly(cw.compare, by="site", data=ROWS, **options)
    assert table.index.names == ["site", "method"]
    assert table.pvalue.groupby("site").count().min() > 0
    for site in SITES:
        assert_level(table, site, quietly(cw.compare, data=ROWS[ROWS.site == site], **options))


@pytest.fixture(params=["screen", "compare"])
def run(request):
    def call(data=ROWS, groups="arm", method=RELATIVE, **options):
        options = {"by": "site", "data": data} | options
        if request.param == "screen":
            return cw.screen("y", groups, "unit", estimator=method, **options)
        return cw.compare("y", groups, "unit", methods=method, **options)

    return call


@pytest.mark.parametrize("method", [RELATIVE, MeanDifference()], ids=["ours", "own"])
@pytest.mark.parametrize("container", [pl.DataFrame, pa.table, dict])
def test_other_tables(run, container, method):
    columns = ROWS.to_dict("list")
    expected = run(pd.DataFrame(columns), method=method, by=["site", "batch"])
    assert_frame_equal(run(container(columns), method=method, by=["site", "batch"]), expected)


def test_the_order_and_names_of_levels(run):
    text, other = ROWS.site.astype(str), run().index.names[1]
    assert run(by=text.to_numpy()).index.unique("by").tolist() == sorted(SITES)
    both = run(by=["batch", "site"])
    assert both.index.droplevel(-1).tolist() == [(b, s) for b in (0, 1) for s in SITES]
    assert_level(both, (1, "a"), run(ROWS.query("batch == 1 and site == 'a'"), by=None))
    assert run(by=np.c_[text, ROWS.batch]).index.names == ["by1", "by2", other]
    for name in (other, "effect", 0):
        table = run(by=text.rename(name))
        assert table.reset_index().columns[:2].tolist() == [f"by_{name}", other]
    assert len(run(by=pd.qcut(ROWS.age, 3))) == 3


@pytest.mark.parametrize(
    ("data", "options", "note"),
    [
        (without("z", "arm", "new"), {}, "found 1: 'old'"),
        (without("z", "arm", "new"), {"reference": "new"}, "`reference` must be one of"),
        (without("z", "arm", "new"), {"method": MeanDifference()}, "found 1: 'old'"),
        (ROWS[(ROWS.site != "z") | (ROWS.unit < 2)], {}, "Too few clusters"),
        (ROWS.assign(y=ROWS.y.where(ROWS.site != "z")), {"nan_policy": "omit"}, "empty"),
        (ROWS.assign(w=1 * (ROWS.site != "z")), {"sample_weight": "w"}, "zero in every row"),
        (
            without("z", "dose", "A"),
            {"groups": "dose", "method": cw.DattaSattenTest()},
            "Group 1 is 'A' in the whole table, but would be 'B'",
        ),
    ],
)
def test_a_level_with_too_little_data(run, data, options, note):
    with pytest.warns(UserWarning, match="1 of 3 .* need care") as caught:
        table = run(data, **options)
    assert len(caught) == 1
    assert table.pvalue.isna().tolist() == [True, False, False]
    assert note in table.note.iloc[0]
    assert_frame_equal(table[1:], run(data[data.site != "z"], **options), check_dtype=False)


@pytest.mark.parametrize("contrast", ["rest", "all", "reference"])
@pytest.mark.parametrize("lacking", ["A", "B"])
def test_a_contrast_in_a_level_that_lacks_a_group(contrast, lacking):
    data, options = without("z", "dose", lacking), {"contrast": contrast}
    table = quietly(cw.screen, "y", "dose", "unit", by="site", data=data, **options)
    if (contrast, lacking) == ("reference", "A"):
        assert set(table.index.get_level_values("group1")) == {"A"}
        assert table.loc["z"].pvalue.isna().all()
    else:
        expected = cw.screen("y", "dose", "unit", data=data[data.site == "z"], **options)
        assert_frame_equal(table.loc["z"][["effect", "ratio"]], expected[["effect", "ratio"]])


def test_the_rest_has_one_name():
    data = without("z", "dose", "A").replace({"dose": {"A": "rest"}})
    table = cw.screen("y", "dose", "unit", by="site", data=data, contrast="rest")
    assert set(table.index.get_level_values("group1")) == {"all others"}


def test_a_mean_is_of_the_same_group_in_every_level():
    data, test = without("z", "dose", "B"), cw.DattaSattenTest()
    with pytest.warns(UserWarning, match="lacks some of the 3 groups.*level 'z'"):
        table = cw.screen("y", "dose", "unit", estimator=test, by="site", data=data).loc["z"]
    alone = cw.screen("y", "dose", "unit", estimator=test, data=data[data.site == "z"])
    assert_allclose(table[["mean1", "mean3", "pvalue"]], alone[["mean1", "mean2", "pvalue"]])
    assert table[["mean2", "n_clusters2", "ratio"]].isna().all(axis=None)


def test_labels_that_sort_otherwise_in_one_level(run):
    labels = ROWS.dose.map({"A": 2, "B": 10, "C": "other"})
    data = ROWS.assign(mixed=labels)[(ROWS.site != "z") | (labels != "other")]
    table = quietly(run, data, "mixed", cw.DattaSattenTest())
    assert table.pvalue.isna().tolist() == [True, False, False]


def test_missing_labels(run):
    data = ROWS.assign(site=ROWS.site.where(ROWS.unit > 3))
    data["arm"] = data.arm.where(data.site.notna(), "stray")
    with pytest.raises(ValueError, match=f'{(ROWS.unit <= 3).sum()} in by.*nan_policy="omit"'):
        run(data)
    expected = run(data.dropna())
    assert_frame_equal(run(data, nan_policy="omit"), expected)
    assert_frame_equal(run(data, method=cw.RelativeEffect(nan_policy="omit")), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": ROWS.site.sort_index()}, "indexes of .* and `by` differ"),
        ({"by": ROWS.site.to_numpy()[1:]}, "same length"),
        ({"strata": ROWS.batch.to_numpy()[1:]}, "same length"),
        ({"by": "age"}, "looks like a measurement"),
        ({"by": (ROWS.age * 2).round(1)}, "as a categorical"),
        ({"by": np.arange(N)}, "measurement or an id"),
        ({"by": "arm"}, "No level of `by` can be analysed"),
        ({"by": [None] * N, "nan_policy": "omit"}, "empty"),
        ({"by": "sites"}, "Did you mean 'site'"),
        ({"reference": "older"}, "^`reference` must be one of"),
        ({"sample_weight": "age"}, "^`sample_weight` must be finite"),
        ({"groups": "dose"}, "Exactly two groups"),
        ({"data": ROWS.assign(y=ROWS.y.where(ROWS.site != "m"))}, "Missing entries"),
        ({"data": ROWS.assign(unit=ROWS.unit.where(ROWS.site != "m"))}, "Missing entries"),
        ({"data": ROWS.assign(y=ROWS.y.where(ROWS.site != "m", "<1"))}, "not a plain number"),
    ],
)
def test_bad_input_raises(run, options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


def test_each_kind_of_warning_comes_once(run):
    data = ROWS.assign(unit=ROWS.unit + ROWS.site.cat.codes / 8 + 0.5, y=1.0)
    found = messages(run, data)
    assert len(found) == 2
    assert found[0].startswith("`clusters` holds fractions")
    assert found[0].endswith("level 'z' of `by`, and likewise in 2 more of the 3.)")
    assert found[1].startswith("3 of 3")


def test_the_warnings_of_a_screen_come_once():
    deeper = np.random.default_rng(1).poisson(np.where(ROWS.arm == "new", 0.6, 0.1), (20, N)).T
    deeper[:, 0] = 0
    found = messages(cw.screen, deeper, "arm", "unit", by="site", data=ROWS, share_variance=True)
    for start in ("The groups differ in depth", "Nothing was shared"):
        assert sum(text.startswith(start) for text in found) == 1


def test_a_warning_of_the_users_own_method_keeps_its_class(run):
    def noisy(values, groups, clusters):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        return 0.5

    with pytest.warns(RuntimeWarning, match="^overflow$") as caught:
        run(method=noisy)
    assert len(caught) == 1


def test_progress_counts_refused_levels(run, capsys):
    quietly(run, without("m", "arm", "new"), progress=True)
    assert "3 of 3" in capsys.readouterr().err
