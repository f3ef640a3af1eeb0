"""The cautions of mean shifts and ratios appear where their intervals miss, and not elsewhere."""

import numpy as np
import pytest
from scipy import stats

import clusterwmw as cw
from clusterwmw._data.sample import parse
from clusterwmw._estimands.mean_shift import skew_from_rows
from clusterwmw._ranking.build import rank
from tests.studies.common import rates
from tests.studies.shifts import TRIALS


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("mean; 10% buy, long tail", "400, inside clusters, few rows of group 2"),
        ("ratio; 10% buy, long tail", "200 + 200"),
        ("one-sample mean; 10% buy, long tail", "400 clusters"),
    ],
)
def test_designs_that_miss_too_often_say_so(case):
    found = rates(TRIALS[case], 30)
    assert found["missed"] > 6.5 > found["missed, no note"]
    assert found["noted"] > 85


@pytest.mark.parametrize("kind", ["mean", "ratio"])
@pytest.mark.parametrize("design", ["12 + 12", "12, inside clusters", "20 strata of 1 + 1"])
def test_normal_values_seldom_get_a_note(kind, design):
    assert rates(TRIALS[f"{kind}; normal", design], 20)["noted"] < 10


@pytest.mark.parametrize("width", [1, 2, 3, 10])
def test_the_note_on_spreads_follows_welchs_degrees_of_freedom(width):
    first = stats.norm.ppf(np.arange(0.5, 6) / 6)
    welch = stats.ttest_ind(first, width * first, equal_var=False).df
    fit = cw.LocationShift(kind="mean").fit(
        np.r_[first, width * first], np.arange(12) > 5, range(12)
    )
    missed = 2 * stats.t.sf(stats.t.isf(0.025, fit.df_), welch)
    assert ("unequal spread" in fit.summary().note.item()) == (missed > 0.065)


def test_the_skew_from_rows_is_that_of_a_weighted_sum():
    clusters, groups = np.arange(20_000).repeat(6), np.tile([0, 0, 0, 0, 0, 1], 20_000)
    values = np.random.default_rng(0).exponential(size=len(groups))
    ranking = rank(parse(values, groups, clusters, scope="cluster"))
    weights = np.where(groups, 1, -1 / 5)
    expected = 2 * np.sum(weights**3) / np.sum(weights**2) ** 1.5
    found = skew_from_rows(ranking, "cluster", ranking.table.values)
    assert found.item() == pytest.approx(expected, rel=0.05)


def test_a_lone_cluster_of_one_group_is_no_unequal_spread(by_sex):
    assert cw.LocationShift(kind="mean").fit(*by_sex).summary().note.item() == ""


def test_one_sample_of_positive_values_is_nothing_to_warn_of(pups):
    assert cw.PairedShift().fit(0, pups.weight, pups.litter).summary().note.item() == ""
