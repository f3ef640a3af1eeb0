"""`describe` of every estimator, against its definition worked out row by row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import quietly

OUTCOMES = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(-2, 3, n),
    "mostly zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    "zeros inside": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.7),
    "booleans": lambda rng, n: rng.random(n) < 0.5,
    "all zero": lambda rng, n: np.zeros(n),
}
WEIGHTINGS = ["cluster", "observation", "balanced"]
COUNTING = [
    *((cw.RelativeEffect(weighting=w), w) for w in WEIGHTINGS),
    *((cw.LocationShift(kind="mean", weighting=w), w) for w in WEIGHTINGS),
    *((cw.PairwiseEffects(weighting=w), w) for w in WEIGHTINGS),
    (cw.ICSRelativeEffect(reference=1), "cluster"),
    (cw.CKHEffect(), "observation"),
    (cw.CKHEffect(weighting="cluster"), "balanced"),
    (cw.HoffmanWCR(n_resamples=5, random_state=0), "cluster"),
    (cw.SingleResampleWCR(random_state=0), "cluster"),
    (cw.DattaSattenTest(), "cluster"),
    (cw.DuttaDattaTest(), "split"),
    (cw.InformativeSizeTest(), "cluster"),
]


@pytest.fixture(params=["on demand", "at once"])
def _either_way(request, monkeypatch):
    if request.param == "at once":
        monkeypatch.setattr("clusterwmw._reports.describe._MOST_KEPT", 0)


either_way = pytest.mark.usefixtures("_either_way")


def make_rows(outcome="continuous", n=240, n_groups=2, n_clusters=30):
    rng = np.random.default_rng(0)
    clusters = (n_clusters * rng.random(n) ** 2).astype(int)
    groups = np.where(clusters % 4, rng.integers(n_groups, size=n), clusters // 4 % n_groups)
    columns = {"y": OUTCOMES[outcome](rng, n), "g": groups, "c": clusters}
    return pd.DataFrame(columns | {"k": rng.integers(1, 4, n), "w": rng.integers(4, size=n) / 2})


def weights_of(rows, weighting):
    by_cluster, by_cell = (rows.groupby(by).y.transform("size") for by in ("c", ["c", "g"]))
    sizes = {"observation": 1.0 + 0 * by_cell, "cluster": by_cluster, "balanced": by_cell}
    return 1 / (sizes | {"split": by_cell * rows.groupby("c").g.transform("nunique")})[weighting]


def defined(rows, weights):
    """Where a quartile is reached exactly, it lies half way to the next value."""
    lines = {}
    for group, own in rows.assign(u=weights).query("u > 0").sort_values("y").groupby("g"):
        y, shares = own.y.to_numpy(float), own.u.to_numpy() / own.u.sum()
        running = shares.cumsum()
        quartiles = [
            (y[running >= q - 1e-11][0] + y[running > q + 1e-11][0]) / 2 for q in (0.25, 0.5, 0.75)
        ]
        lines[group] = own.c.nunique(), len(own), shares @ y, *quartiles, shares @ (y != 0)
    return pd.DataFrame(lines).T


def assert_described(table, expected):
    assert set(table.index) == set(expected.index)
    assert_allclose(table.loc[list(expected.index)], expected, rtol=1e-10, atol=1e-12)


@either_way
@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(("estimator", "weighting"), COUNTING, ids=repr)
def test_each_estimator_describes_under_its_own_weights(estimator, weighting, outcome):
    rows = make_rows(outcome)
    fit = quietly(clone(estimator).fit, "y", "g", "c", counts="k", data=rows)
    repeated = rows.loc[rows.index.repeat(rows.k)].reset_index()
    assert_described(fit.describe(), defined(repeated, weights_of(repeated, weighting)))
    assert tuple(fit.describe().index) == fit.groups_


@pytest.mark.slow
@either_way
@pytest.mark.parametrize("outcome", ["continuous", "mostly zeros", "zeros inside", "ties"])
@pytest.mark.parametrize(
    ("estimator", "weighting", "n_groups"),
    [
        (cw.RelativeEffect(), "cluster", 2),
        (cw.LocationShift(kind="mean", weighting="balanced"), "balanced", 2),
        (cw.DuttaDattaTest(), "split", 2),
        (cw.DattaSattenTest(), "cluster", 2),
        (cw.DattaSattenTest(), "cluster", 30),
        (cw.PairwiseEffects(weighting="observation"), "observation", 3),
    ],
    ids=repr,
)
def test_large_samples_are_summed_in_runs(estimator, weighting, n_groups, outcome):
    rows = make_rows(outcome, 40_000, n_groups, 20_000 // n_groups)
    fit = quietly(clone(estimator).fit, "y", "g", "c", data=rows)
    assert_described(fit.describe(), defined(rows, weights_of(rows, weighting)))


@either_way
@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize(
    ("estimator", "n_groups"),
    [
        (cw.RelativeEffect(), 2),
        (cw.LocationShift(), 2),
        (cw.LocationShift(kind="ratio"), 2),
        (cw.PairwiseEffects(), 3),
    ],
    ids=repr,
)
def test_weights_and_a_stratum_without_pairs(estimator, n_groups, weighting):
    rows = make_rows("mostly zeros", n_groups=n_groups)
    rows["s"] = np.where((rows.g == 0) & (rows.index < 40), 2, rows.index % 2)
    fit = clone(estimator).set_params(weighting=weighting)
    quietly(fit.fit, "y", "g", "c", strata="s", sample_weight="w", data=rows)
    weights = weights_of(rows, weighting) * rows.w * (rows.s < 2)
    assert_described(fit.describe(), defined(rows, weights))
    compared = rows[weights > 0]
    assert f"{len(compared)} rows in {compared.c.nunique()} clusters were" in fit.report()
    assert "one of 2 strata of s" in fit.report()


@either_way
@pytest.mark.parametrize("kind", ["median", "mean", "ratio"])
def test_a_shift_inside_clusters_leaves_out_those_with_one_group(kind):
    rows = make_rows("mostly zeros")
    fit = quietly(cw.LocationShift(kind=kind, pairs="within").fit, "y", "g", "c", data=rows)
    both = rows[rows.groupby("c").g.transform("nunique") == 2]
    assert len(both) < len(rows)
    assert_described(fit.describe(), defined(both, weights_of(both, "cluster")))


@either_way
def test_a_method_that_ignores_clusters_takes_each_row_for_one():
    rows = make_rows()
    fit = cw.BrunnerMunzel().fit("y", "g", "c", data=rows)
    assert_described(fit.describe(), defined(rows.assign(c=rows.index), 1.0))


@either_way
@pytest.mark.parametrize("design", ["mixed", "whole", "strata"])
def test_rosner_glynn_lee_describes_the_blocks_that_hold_both_groups(design):
    rows = make_rows(n=200, n_clusters=60).assign(s=0)
    if design != "mixed":
        rows = rows.assign(g=rows.c % 2, s=rows.c % 3 * (design == "strata"))
    strata = "s" if design == "strata" else None
    fit = quietly(cw.RosnerGlynnLeeTest().fit, "y", "g", "c", strata=strata, data=rows)
    blocks = rows.groupby([rows.groupby("c").y.transform("size"), "s"])
    used = rows[(blocks.g.transform("nunique") > 1) & (blocks.c.transform("nunique") > 1)]
    assert_described(fit.describe(), defined(used, 1.0))
    assert f"{len(used)} rows in {used.c.nunique()} clusters were compared" in fit.report()


@either_way
@pytest.mark.parametrize("weighting", ["balanced", "observation"])
def test_cells_keep_their_labels_whatever_the_order_of_the_levels(weighting):
    rows = make_rows(n_groups=6)
    rows["dose"] = pd.Categorical.from_codes(rows.g % 3, ["low", "high", "control"])
    rows["time"] = np.array(["late", "early"])[rows.g // 3]
    fit = cw.FactorialEffects(weighting=weighting).fit("y", ["dose", "time"], "c", data=rows)
    expected = defined(rows, weights_of(rows, weighting))
    labels = rows.groupby("g")[["dose", "time"]].first()
    assert_described(fit.describe(), expected.set_axis(pd.MultiIndex.from_frame(labels)))
    assert fit.describe().index.equals(fit.effect_.index)
    for (dose, time), own in rows.groupby(["dose", "time"], observed=True):
        assert f"{dose}, {time}: {len(own)} in {own.c.nunique()}" in fit.report()


@either_way
@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize(
    "estimator", [cw.PairedEffect(), cw.PairedShift(), cw.PairedShift(kind="mean")], ids=repr
)
def test_pairs_describe_each_measurement(estimator, weighting):
    rows = make_rows().assign(g="y", before=make_rows("ties").y)
    fit = clone(estimator).set_params(weighting=weighting)
    fit.fit("before", "y", "c", sample_weight="w", data=rows)
    weights = weights_of(rows, weighting) * rows.w
    first = defined(rows.assign(y=rows.before, g="before"), weights)
    assert_described(fit.describe(), pd.concat([first, defined(rows, weights)]))
    assert fit.describe().index.tolist() == ["before", "y"]


@either_way
@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("null_value", [0, 1, -2, 0.3])
@pytest.mark.parametrize("method", ["datta_satten", "rosner_glynn_lee"])
def test_the_signed_rank_test_describes_the_differences_as_given(method, null_value, outcome):
    rows = make_rows(outcome).assign(g="y")
    fit = cw.SignedRankTest(method=method, null_value=null_value)
    table = quietly(fit.fit, "y", "c", data=rows).describe()
    weights = weights_of(rows, "cluster") if method == "datta_satten" else rows.y != null_value
    if weights.any():
        assert_described(table, defined(rows, 1.0 * weights))
    else:
        assert table.n_rows.item() == 0
        assert table[["mean", "median", "nonzero"]].isna().all(axis=None)


@either_way
@pytest.mark.parametrize("sign", [1, -1])
def test_differences_that_all_have_one_sign(sign):
    rows = make_rows().assign(g="y", y=lambda x: sign * x.y.abs())
    table = quietly(cw.SignedRankTest().fit, "y", "c", data=rows).describe()
    assert_described(table, defined(rows, weights_of(rows, "cluster")))


@either_way
def test_durations_stay_durations():
    rows, minute = make_rows("ties"), pd.Timedelta(1, "min")
    timed, alone = rows.y * minute, rows.assign(g="y")
    for fit, plain in [
        (cw.DattaSattenTest().fit(timed, rows.g, rows.c), rows),
        (cw.SignedRankTest(null_value=minute).fit(timed, rows.c), alone),
        (cw.PairedShift(kind="mean").fit(0, timed, rows.c), alone),
    ]:
        table, expected = fit.describe(), defined(plain, weights_of(plain, "cluster"))
        located = table[["mean", "q1", "median", "q3"]] / minute
        assert_allclose(located, expected.iloc[:, 2:6], atol=1e-9 / 60)  # to a nanosecond
        assert_allclose(table.nonzero, expected.iloc[:, 6])


@either_way
@pytest.mark.parametrize("estimator", [cw.CKHEffect(), cw.BrunnerMunzel()], ids=repr)
def test_ordered_categories_have_quartiles_alone(estimator):
    rows, names = make_rows("ties"), ["none", "mild", "fair", "bad", "worst"]
    grades = pd.Categorical.from_codes(rows.y + 2, names, ordered=True)
    table = estimator.fit(grades, rows.g, rows.c).describe()
    for group, own in rows.groupby("g"):
        codes = np.quantile(own.y + 2, [0.25, 0.5, 0.75], method="inverted_cdf")
        assert table.loc[group, ["q1", "median", "q3"]].tolist() == [names[x] for x in codes]
    assert table[["mean", "nonzero"]].isna().all(axis=None)


@either_way
@pytest.mark.parametrize("estimator", [cw.CKHEffect(), cw.DattaSattenTest()], ids=repr)
def test_an_infinite_value_belongs_to_its_own_group(estimator):
    rows = make_rows()
    finite = clone(estimator).fit("y", "g", "c", data=rows).describe()
    rows.loc[rows.y[rows.g == 1].idxmax(), "y"] = np.inf
    finite.loc[1, "mean"] = np.inf
    assert_frame_equal(clone(estimator).fit("y", "g", "c", data=rows).describe(), finite)


@pytest.mark.parametrize(("estimator", "weighting"), COUNTING, ids=repr)
def test_later_changes_to_the_data_or_the_parameters_change_nothing(estimator, weighting):
    rows = make_rows().sort_values("y")
    arrays = [rows[name].to_numpy(copy=True) for name in "ygc"]
    fit = quietly(clone(estimator).fit, *arrays)
    for array in arrays:
        array[:] = 0
    fit.weighting = "observation"
    assert_described(fit.describe(), defined(rows, weights_of(rows, weighting)))


def test_a_pickle_holds_the_table_and_not_the_values():
    rows = make_rows(n=5000)
    fit = cw.DattaSattenTest().fit("y", "g", "c", data=rows)
    assert len(pickle.dumps(fit)) < len(rows)
