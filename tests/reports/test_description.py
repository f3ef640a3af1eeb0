"""What a fit says about its data describes the rows that it compared."""

import numpy as np
import pandas as pd
import pytest

import clusterwmw as cw
from tests.helpers import each, quietly

WEIGHTINGS = ["cluster", "observation", "balanced"]


def sample(n_clusters=30):
    rng = np.random.default_rng(0)
    clusters = np.arange(n_clusters).repeat(rng.integers(2, 7, n_clusters))
    return rng.poisson(3, len(clusters)) * 1.0, np.arange(len(clusters)) % 2, clusters


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("lone", ["group", "cluster"])
def test_a_stratum_without_pairs_is_not_described(weighting, lone):
    values, groups, clusters = sample()
    strata = clusters // 10
    if lone == "group":
        groups = np.where(strata == 2, 0, groups)
    else:
        strata = np.where(clusters == 29, 2, strata % 2)
    used = strata < 2
    values = values + 100 * ~used
    estimator = cw.RelativeEffect(weighting=weighting)
    alone = estimator.fit(values[used], groups[used], clusters[used], strata=strata[used])
    expected = alone.describe()
    fit = quietly(estimator.fit, values, groups, clusters, strata=strata)
    pd.testing.assert_frame_equal(fit.describe(), expected)
    compared = f"{used.sum()} rows in {len(set(clusters[used]))} clusters were compared"
    assert compared in fit.report()
    assert "one of 2 strata" in fit.report()


def test_pairs_inside_clusters_describe_the_clusters_that_hold_both_groups(pups):
    both = pups[pups.groupby("litter").sex.transform("nunique") == 2]
    estimator = cw.RelativeEffect(pairs="within", weighting="observation")
    table = estimator.fit(pups.weight, pups.sex, pups.litter).describe()
    by_sex = both.groupby("sex", observed=True)
    assert len(both) < len(pups)
    assert table.n_rows.tolist() == by_sex.size().tolist()
    assert table.n_clusters.tolist() == by_sex.litter.nunique().tolist()
    assert table["mean"].tolist() == pytest.approx(by_sex.weight.mean().tolist())


@each([cw.RelativeEffect(), cw.RelativeEffect(pairs="within"), cw.LocationShift(kind="mean")])
def test_a_cluster_without_weight_does_not_exist(estimator):
    values, groups, clusters = sample()
    kept = clusters % 3 > 0
    alone = estimator.fit(values[kept], groups[kept], clusters[kept])
    expected = repr(alone.design_), alone.describe(), alone.summary()
    fit = estimator.fit(values, groups, clusters, sample_weight=1.0 * kept)
    assert repr(fit.design_) == expected[0]
    pd.testing.assert_frame_equal(fit.describe(), expected[1])
    pd.testing.assert_frame_equal(fit.summary(), expected[2])


def test_a_row_without_weight_is_not_counted():
    values, groups, clusters = sample()
    kept = (groups == 0) | (clusters > 9)
    fit = cw.RelativeEffect().fit(values, groups, clusters, sample_weight=1.0 * kept)
    assert (fit.design_.n_rows, fit.design_.n_group1_only) == (kept.sum(), 10)
    assert fit.describe().n_rows.tolist() == np.bincount(groups[kept]).tolist()
    assert fit.describe().n_clusters.tolist() == [30, 20]


@pytest.mark.parametrize(("estimator", "n"), [(cw.RelativeEffect(), 2), (cw.PairwiseEffects(), 3)])
def test_a_group_without_weight_is_refused_by_name(estimator, n):
    values, _, clusters = sample()
    with pytest.raises(ValueError, match="group 0 in 0"):
        estimator.fit(values, clusters % n, clusters, sample_weight=clusters % n)


@pytest.mark.parametrize("weight", [1, 0.01, 250])
@each([cw.RelativeEffect(), cw.LocationShift(), cw.LocationShift(kind="mean")])
def test_constant_weights_change_no_note(estimator, weight):
    rng = np.random.default_rng(0)
    notes = set()
    for n_treated, rate in [(2, 1), (20, 0.03), (20, 0.2), (100, 0.01)]:
        clusters = np.arange(200).repeat(2)
        values = rng.exponential(size=400) * (rng.random(400) < rate) + 9 * (clusters < 2)
        data = values, clusters < n_treated, clusters
        plain = quietly(estimator.fit, *data).summary().note.item()
        weighted = quietly(estimator.fit, *data, sample_weight=np.full(400, weight))
        assert weighted.summary().note.item() == plain
        notes.add(plain)
    assert any(notes)


@pytest.mark.parametrize("shared", [False, True])
def test_a_histogram_with_made_up_clusters_warns(shared):
    stars, arm, counts = np.tile(np.arange(5), 2), np.arange(10) // 5, np.arange(20, 30)
    clusters = stars if shared else np.arange(10)
    with pytest.warns(UserWarning, match="histogram") as caught:
        cw.RelativeEffect().fit(stars, arm, clusters, counts=counts)
    assert f"245 rows are only {len(set(clusters))} independent" in str(caught[0].message)
    whole = cw.BrunnerMunzel().fit(stars.repeat(counts), arm.repeat(counts))
    assert cw.BrunnerMunzel().fit(stars, arm, counts=counts).pvalue_ == pytest.approx(whole.pvalue_)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_median_interval_that_ends_at_a_rejected_null_is_explained(sign):
    rows = np.arange(3000)
    visits = sign * np.random.default_rng(1).poisson(4 + 0.55 * (rows % 2))
    fit = cw.LocationShift().fit(visits, rows % 2, rows)
    assert fit.pvalue_ < 0.001
    assert sorted(fit.conf_int()) == sorted([0, sign])
    assert "ties" in fit.summary().note.item()
    assert "ties" in fit.report()


def test_a_null_value_that_looks_like_another_scale_gets_a_note():
    values, groups, clusters = sample()

    def note(estimator, values=values):
        return quietly(estimator.fit, values, groups, clusters).summary().note.item()

    assert "pass 0.55" in note(cw.RelativeEffect(null_value=0.05))
    assert "pass 0.55" in note(cw.CKHEffect(null_value=0.05))
    assert "half a unit" in note(cw.LocationShift(kind="mean", null_value=0.5))
    assert note(cw.RelativeEffect(null_value=0.45)) == ""
    # These data do lie near such a null value.
    assert "pass" not in note(cw.RelativeEffect(null_value=0.05), values - 4 * groups)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_narrow_floats_as_close_as_their_type_allows_keep_their_differences(dtype):
    rng, rows, step = np.random.default_rng(0), np.arange(1001), np.spacing(dtype(5.5))
    values = (5.5 + step * (rng.integers(12, size=1001) + 2 * (rows % 2))).astype(dtype)
    exact = values.astype(float)
    expected = np.median(exact[1::2, None] - exact[::2])
    assert expected > 0
    assert cw.LocationShift().fit(values, rows % 2, rows).effect_ == pytest.approx(expected)
    first, second = values[:-1:2], values[1::2]
    wins = (1 + np.sign(second.astype(float) - first).mean()) / 2
    assert cw.PairedEffect().fit(first, second, rows[:500]).effect_ == pytest.approx(wins)


def test_times_keep_their_zone():
    times = pd.Series(pd.date_range("2025-06-01 22:00", periods=42, freq="h", tz="America/Lima"))
    rows = np.arange(42)
    medians = cw.RelativeEffect().fit(times, rows % 2, rows).describe()["median"]
    assert [str(time) for time in medians] == [str(times[20]), str(times[21])]
    later = times + pd.to_timedelta(rows % 3 - 1, "min")
    paired = cw.PairedEffect().fit(times, later, rows).describe()["median"]
    assert str(paired.iloc[0]) == str(times[20])
    curve = cw.metrics.roc_curve(rows % 2, times, clusters=rows)
    assert str(curve.threshold[1]) == str(times[41])
