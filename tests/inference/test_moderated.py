"""RelativeEffect: its numbers, and the thin data on which the other methods fail."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import clusterwmw as cw
from tests import literal_moderated
from tests.helpers import ROOT, make_sample, quietly, read_data, samples
from tests.studies import power

REFERENCE = pd.read_csv(ROOT / "tests/data/moderated_results.csv", keep_default_na=False)
WEIGHTINGS = st.sampled_from(["cluster", "observation", "balanced"])


def assert_literal(fit, expected):
    ours = fit.effect_, fit.variance_, fit.df_, fit.pvalue_, *fit.conf_int()
    theirs = (
        *(expected.effect, expected.variance, expected.df),
        *(
            literal_moderated.pvalue(expected, fit.null_value),
            *literal_moderated.interval(expected),
        ),
    )
    assert ours == pytest.approx(theirs, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: str(row.Index))
def test_reference_values(row):
    data = read_data(row.file)
    data = data.query(row.filter) if row.filter else data
    given = {name: getattr(row, name) for name in ("strata", "covariates", "sample_weight")}
    columns = {name: data[text.split("+")] for name, text in given.items() if text}
    fit = cw.RelativeEffect(weighting=row.weighting, pairs=row.pairs)
    fit.fit(data[row.values], data[row.groups], data[row.clusters], **columns)
    expected = row.effect, row.variance, row.df, row.pvalue, row.ci_low, row.ci_high
    ours = fit.effect_, fit.variance_, fit.df_, fit.pvalue_, *fit.conf_int()
    assert ours == pytest.approx(expected, rel=1e-8)


@given(samples(max_size=5), WEIGHTINGS, st.sampled_from([0.5, 0.3]), st.booleans())
def test_formula(sample, weighting, null_value, mostly_zeros):
    values, groups, clusters = sample
    values = values * (values >= np.quantile(values, 0.8)) if mostly_zeros else values
    fit = cw.RelativeEffect(weighting=weighting, null_value=null_value)
    quietly(fit.fit, values, groups, clusters)
    assert_literal(fit, literal_moderated.moderated(values, groups, clusters, weighting))


@pytest.mark.parametrize(("alternative", "end"), [("two-sided", 1), ("greater", 0), ("less", 1)])
@pytest.mark.parametrize("level", [0.3, 0.95])
def test_the_interval_inverts_the_test_with_rare_events(alternative, end, level):
    values, groups, clusters = make_sample(0, kinds=(60, 8, 0))
    fit = cw.RelativeEffect(alternative=alternative).fit(values > 900, groups, clusters)
    fit.set_params(null_value=fit.conf_int(level)[end]).fit(values > 900, groups, clusters)
    assert fit.pvalue_ == pytest.approx(1 - level)


def test_a_rare_yes_or_no_gets_the_pooled_variance():
    events, groups = np.r_[np.arange(4000) < 200, np.zeros(30)], np.arange(4030) >= 4000
    fit = cw.RelativeEffect().fit(events, groups, np.arange(4030))
    pooled = events.mean() * (1 - events.mean()) * (1 / 4000 + 1 / 30)
    assert fit.statistic_ == pytest.approx(-0.05 / np.sqrt(pooled), rel=0.05)


def test_one_overlapping_pair_changes_little():
    clusters, apart = np.repeat(np.arange(6), 20), np.arange(120.0)
    with pytest.warns(UserWarning, match="fully separated"):
        separated = cw.RelativeEffect().fit(apart, clusters // 3, clusters)
    touching = cw.RelativeEffect().fit(np.where(apart == 59, 60.5, apart), clusters // 3, clusters)
    assert separated.pvalue_ < touching.pvalue_ < 1.01 * separated.pvalue_
    assert_literal(separated, literal_moderated.moderated(apart, clusters // 3, clusters))


@pytest.mark.parametrize(("n", "expected"), [(3, 0.102), (4, 0.043), (5, 0.018)])
def test_separated_single_rows_stay_above_the_exact_test(n, expected):
    rows = np.arange(2.0 * n)
    touching = np.where(rows == n - 1, n + 0.5, rows)
    apart, overlapping = quietly(cw.screen, np.c_[rows, touching], rows >= n, range(2 * n)).pvalue
    assert stats.mannwhitneyu(rows[:n], rows[n:]).pvalue < apart < overlapping
    assert apart == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("sizes", [[100] * 6, [99, 100, 101] * 2])
def test_three_events_in_one_group_are_weak_evidence(sizes):
    donors, values = np.arange(6).repeat(sizes), np.zeros(600)
    values[np.cumsum(sizes)[3:] - 1] = 1, 2, 3
    fit = quietly(cw.RelativeEffect().fit, values, donors // 3, donors)
    assert fit.pvalue_ > 0.05
    assert_literal(fit, literal_moderated.moderated(values, donors // 3, donors))


def test_tied_data_get_an_interval_that_narrows_with_the_clusters():
    with pytest.warns(UserWarning, match="all values are tied"):
        fit = cw.RelativeEffect().fit(np.zeros(40), np.arange(40) % 2, range(40))
    assert fit.conf_int() == pytest.approx((0.40079, 0.59921), abs=1e-5)
    for kind in ("sign", "rank"):
        few, many = (
            quietly(cw.PairedEffect(kind=kind).fit, [1] * n, [1] * n, range(n)).conf_int().high
            for n in (10, 100)
        )
        assert few > many > 0.5


@pytest.mark.parametrize("layout", [(4, 4, 0), (3, 8, 0), (0, 0, 4)])
def test_power_rises_with_the_shift(layout):
    rates = power.path(power.fixed(layout, "10 to 29", 0.9), "between", 500, seed=0)
    assert power.largest_fall(rates) <= 2
    assert rates[0] < 6 < 70 < rates[-1]


def test_clusters_that_are_alike_by_chance_are_no_discovery():
    clusters = np.repeat(np.arange(6), 2)
    with pytest.warns(UserWarning, match="all clusters are alike"):
        fit = cw.RelativeEffect().fit([0, 0] * 3 + [0, 1] * 3, clusters // 3, clusters)
    # Independent rows with a rate of 1/4 give this, or its mirror image, in 2% of samples.
    assert fit.pvalue_ > 2 * (9 / 16) ** 3 * (6 / 16) ** 3
    values = np.array([0, 0] * 3 + [0, 1] * 3)
    assert_literal(fit, literal_moderated.moderated(values, clusters // 3, clusters))


def test_a_group_that_is_nearly_one_cluster_says_nothing():
    values, groups, clusters = make_sample(0, kinds=(20, 20, 0))
    counts = np.where(clusters == 25, 10**6, 1)
    fit = cw.RelativeEffect(weighting="observation").fit(values, groups, clusters, counts=counts)
    assert fit.pvalue_ > 0.9
    assert fit.conf_int() == pytest.approx((0, 1))
    assert "One cluster holds most" in fit.summary().note.item()
    assert "mean shift" not in fit.summary().note.item()  # which has the same degrees of freedom


def test_rare_noise_is_not_discovered():
    rng = np.random.default_rng(0)
    donor, rare_type = rng.integers(12, size=20_000), rng.random(20_000) < 0.01
    X = rng.random((20_000, 200)) < 0.005
    assert (cw.screen(X, rare_type, donor).pvalue_adjusted > 0.05).all()
    score = cw.ICSRelativeEffect(variance_method="leverage", inference="score")
    table = cw.screen(X, rare_type, donor, estimator=score)
    assert (table.pvalue_adjusted < 0.05).sum() > 20
    assert table.note.str.contains("RelativeEffect()", regex=False).all()


def test_a_perfect_marker_is_selected():
    donor = np.repeat(np.arange(12), 50)
    X = np.random.default_rng(0).normal(size=(600, 200))
    X[:, :2] = X[:, [0]] + np.outer(donor // 6, [3, 30])
    assert quietly(cw.SelectByEffect().fit, X, donor // 6, donor).get_support()[:2].all()
