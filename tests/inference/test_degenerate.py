import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import EFFECTS, ESTIMATORS, MODERATED, TESTS, each, make_sample


@each([estimator for estimator in EFFECTS if estimator not in MODERATED])
@pytest.mark.parametrize("sign", [1, -1])
def test_three_against_three_fully_separated(estimator, sign):
    with pytest.warns(UserWarning, match="fully separated") as record:
        fit = estimator.fit(sign * np.arange(6), [0, 0, 0, 1, 1, 1], range(6))
    assert record[0].filename == __file__
    assert (fit.effect_, fit.df_, round(fit.pvalue_, 3)) == ((1 + sign) / 2, np.inf, 0.083)
    wilson = stats.binomtest(int(3 * fit.effect_), 3).proportion_ci(method="wilson")
    assert fit.conf_int() == pytest.approx(tuple(wilson))
    assert fit.effect_ in fit.conf_int()


@each(EFFECTS)
@pytest.mark.parametrize("seed", range(10))
def test_separation_is_exact_whatever_the_weights(estimator, seed):
    values, groups, clusters = make_sample(seed, max_size=11)
    with pytest.warns(UserWarning, match="fully separated"):
        fit = estimator.fit(values + 1000 * groups, groups, clusters)
    assert fit.effect_ == fit.conf_int().high == 1
    assert 0 < fit.pvalue_ < 0.05


@pytest.mark.parametrize("spread", [0, 1])
def test_separation_is_exact_in_a_large_sample(spread):
    values, groups, clusters = make_sample(0, kinds=(30_000,) * 3, max_size=6, n_values=10**9)
    with pytest.warns(UserWarning, match="fully separated"):
        assert (
            cw.ICSRelativeEffect().fit(spread * values - 1e9 * groups, groups, clusters).effect_
            == 0
        )


def test_fallback_counts_effective_clusters():
    sizes = np.array([1, 1, 8, 2, 2, 2])
    clusters = np.repeat(range(6), sizes)
    with pytest.warns(UserWarning, match="fully separated"):
        fit = cw.CKHEffect().fit(clusters, clusters > 2, clusters)
    assert fit.statistic_ == pytest.approx(np.sqrt(10**2 / (1 + 1 + 64)))


@each(ESTIMATORS)
def test_all_tied(estimator):
    _, groups, clusters = make_sample(0, max_size=7)
    with pytest.warns(UserWarning, match="tied"):
        fit = clone(estimator).fit(np.full(len(groups), 0.1), groups, clusters)
    assert (fit.statistic_, fit.pvalue_) == (0, 1)
    assert np.all(getattr(fit, "effect_", 0.5) == 0.5)
    assert "tied" in fit.summary().note.item()


def test_identical_clusters_do_not_give_a_pvalue_of_zero():
    values, groups = np.tile([1, 4, 4.5, 3, 5], 7), np.tile([0, 0, 0, 1, 1], 7)
    with pytest.warns(UserWarning, match="variance is zero"):
        fit = cw.ICSRelativeEffect(variance_method="leverage").fit(
            values, groups, np.arange(35) // 5
        )
    assert fit.statistic_ == pytest.approx((2 / 3 - 1 / 2) * np.sqrt(7 / 0.25))


@each([*TESTS, cw.RosnerGlynnLeeTest()])
def test_rank_tests_of_separated_groups(estimator):
    clusters = np.arange(24) // 2
    with pytest.warns(UserWarning, match="fully separated"):
        fit = estimator.fit(np.arange(24), clusters > 5, clusters)
    assert 1e-4 < fit.pvalue_ < 0.05
