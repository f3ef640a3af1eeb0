"""What docs/from-r-and-scipy.md says of other programs, where no other module pins it.

Each row of translation_results.csv holds one figure, and the version and call that gave it. In the
calls, `pups`, `cells` and `eyes` are the row's file. Stata and nparLD were not run: their tests
check our side against their documented definitions.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterwmw as cw
from tests.helpers import ROOT, peer_rows, quietly, read_data

THEIRS = pd.read_csv(ROOT / "tests/data/translation_results.csv", index_col="name").value
BY_SEX = "weight", "sex", "litter"


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.fixture
def cells():
    return cw.datasets.load_mitosis()


@pytest.fixture
def eyes():
    return read_data("retinopathy.csv")


@pytest.fixture
def sexes(pups):
    return [pups.weight[pups.sex == sex].to_numpy() for sex in ("Female", "Male")]


def test_htestclust_where_every_cluster_holds_both_groups(pups):
    mixed = pups[pups.litter != 12]
    assert cw.DattaSattenTest().fit(*BY_SEX, data=mixed).statistic_ == close(THEIRS.htest_cluster)
    assert cw.DuttaDattaTest().fit(*BY_SEX, data=mixed).statistic_ == close(THEIRS.htest_group)


def test_htestclust_treats_a_cluster_with_one_group_differently(by_sex):
    ours = cw.DuttaDattaTest().fit(*by_sex).statistic_
    assert f"{THEIRS.htest_group_all_litters:.2f} {ours:.2f}" == "0.08 2.60"


def test_htestclusts_signed_ranks(pups):
    fit = cw.SignedRankTest(null_value=6).fit(pups.weight, pups.litter)
    assert fit.statistic_ == close(THEIRS.htest_signed_rank)


def test_equal_cells_give_the_effects_that_nparld_defines():
    rows = pd.DataFrame({"id": np.arange(48) // 3, "time": np.arange(48) % 3})
    rows = rows.assign(g=rows.id % 2, y=np.random.default_rng(0).integers(9, size=48))
    fit = cw.FactorialEffects().fit("y", ["g", "time"], "id", data=rows)
    mean_ranks = rows.y.rank().groupby([rows.g, rows.time]).mean()
    assert list(fit.effect_) == close(list((mean_ranks - 0.5) / len(rows)))


def test_hce_adjusts_for_the_raw_covariate_and_we_for_its_ranks(pups, sexes):
    (case,) = (x for x in peer_rows("hce") if set(x.columns) == {"values", "groups", "covariates"})
    wins = (1 + np.sign(sexes[1] - sexes[0][:, None])) / 2
    first, second = (pups.litter_size[pups.sex == sex] for sex in ("Female", "Male"))
    spread = sum(
        np.cov(x, own_wins, ddof=0) / len(x)
        for x, own_wins in [(first, 1 - wins.mean(axis=1)), (second, wins.mean(axis=0))]
    )
    raw = wins.mean() - spread[0, 1] / spread[0, 0] * (second.mean() - first.mean())
    assert raw == close(case.expected["effect"])
    ours, cubed = (
        cw.RelativeEffect().fit(pups.weight, pups.sex, pups.index, covariates=x).effect_
        for x in (pups.litter_size, pups.litter_size**3)
    )
    assert ours == close(cubed)
    assert f"{raw:.3f} {ours:.3f}" == "0.625 0.622"


def test_delongs_statistic_on_t_in_place_of_the_normal(cells):
    ours = cw.metrics.compare_auc("truth", "votes_a", "votes_b", clusters=cells.index, data=cells)
    assert ours.statistic == close(THEIRS.delong_z)
    assert 2 * stats.norm.sf(abs(ours.statistic)) == close(THEIRS.delong_p)
    assert 2 * stats.t.sf(abs(ours.statistic), ours.df) == close(ours.pvalue)


def test_procs_interval_is_our_auc_and_error_on_the_normal(cells):
    row = cw.metrics.auc_table("truth", "votes_a", clusters=cells.index, data=cells).iloc[0]
    assert row.auc == close(THEIRS.auc)
    symmetric = stats.norm.interval(0.95, row.auc, row.std_error)
    assert symmetric == close((THEIRS.auc_low, THEIRS.auc_high))
    assert f"{row.ci_low:.3f} {row.ci_high:.3f}" == "0.713 0.855"


def test_proc_turns_a_score_round_and_we_do_not(cells):
    ours = cw.metrics.clustered_auc(cells.truth, -cells.votes_a, clusters=cells.index)
    assert ours == close(1 - THEIRS.auc_negated)


def test_procs_curve_is_ours_and_its_bootstrap_band_is_not(cells):
    curve = cw.metrics.roc_curve("truth", "votes_a", clusters=cells.index, data=cells)
    point = curve.set_index("threshold").loc[3]
    assert (1 - point.fpr, point.tpr) == close((THEIRS.specificity, THEIRS.sensitivity))
    ends = THEIRS.se_low, THEIRS.se_high, point.ci_low, point.ci_high
    assert np.round(ends, 2).tolist() == [0.35, 0.66, 0, 0.64]


def test_an_effect_above_a_half_goes_with_a_hazard_ratio_below_one(eyes):
    fit = cw.SurvivalEffect(horizon=48).fit("futime", "trt", "id", events="status", data=eyes)
    assert f"{THEIRS.hazard_ratio:.2f} {fit.effect_:.2f}" == "0.46 0.62"


def test_restricted_means_from_events_coded_one_and_two(eyes):
    coded = eyes.status + 1
    fit = cw.SurvivalEffect(kind="mean", horizon=48, weighting="observation")
    fit.fit("futime", "trt", "id", events=coded == 2, data=eyes)
    assert list(fit.describe().restricted_mean) == close([THEIRS.rmean_1, THEIRS.rmean_2])
    assert fit.effect_ == close(THEIRS.rmean_2 - THEIRS.rmean_1)


@pytest.mark.parametrize(("sign", "name"), [(1, "concordance"), (-1, "concordance_reversed")])
def test_harrells_c_by_row_is_rs_whatever_the_clusters(eyes, sign, name):
    settings = {"clusters": eyes.id, "events": eyes.status, "weighting": "observation"}
    assert cw.metrics.concordance(eyes.futime, sign * eyes.risk, **settings) == close(THEIRS[name])


def test_rs_rank_sum_test_is_about_its_first_group(pups, sexes):
    single = pups.weight, pups.sex, pups.index
    assert cw.RosnerGlynnLeeTest(alternative="less").fit(*single).pvalue_ == close(
        THEIRS.rank_sum_p
    )
    n_pairs = len(sexes[0]) * len(sexes[1])
    assert cw.BrunnerMunzel().fit(*single).effect_ == close(1 - THEIRS.rank_sum_w / n_pairs)


def test_rs_pseudomedian_also_averages_each_value_with_itself(pups):
    d = pups.weight.to_numpy()[:121:30] - 6
    averages = (d + d[:, None]) / 2
    assert np.median(averages[np.triu_indices(5)]) == close(THEIRS.pseudomedian)
    ours = quietly(cw.PairedShift().fit, 0, d, range(5)).effect_
    assert ours == close(np.median(averages[np.triu_indices(5, 1)]))
    assert ours != pytest.approx(THEIRS.pseudomedian, abs=0.01)


def somers_d(x, y, pairs):
    """Somers' D over some pairs of rows, as Newson defines it."""
    dx, dy = (np.sign(np.subtract.outer(*[np.asarray(v, float)] * 2))[pairs] for v in (x, y))
    return np.sum(dx * dy) / np.sum(dx**2)


def test_somers_d_between_clusters(pups, by_sex):
    between = np.not_equal.outer(*[pups.litter.to_numpy()] * 2)
    fit = cw.RelativeEffect(weighting="observation").fit(*by_sex)
    assert fit.cliffs_delta_ == close(somers_d(pups.sex == "Male", pups.weight, between))
    trend = cw.TrendEffect(weighting="observation").fit(pups.weight, pups.litter_size, pups.litter)
    assert trend.somers_d_ == close(somers_d(pups.litter_size, pups.weight, between))


@pytest.mark.parametrize("weighting", ["cluster", "observation"])
def test_inside_clusters_we_average_effects_and_do_not_pool_pairs(pups, by_sex, weighting):
    litters = [rows for _, rows in pups.groupby("litter") if rows.sex.nunique() == 2]
    own = [somers_d(rows.sex == "Male", rows.weight, ...) for rows in litters]
    weights = [len(rows) if weighting == "observation" else 1 for rows in litters]
    fit = cw.RelativeEffect(pairs="within", weighting=weighting).fit(*by_sex)
    assert fit.cliffs_delta_ == close(np.average(own, weights=weights))


def test_newsons_median_difference_has_the_other_sign():
    (case,), cars = peer_rows("cendif"), read_data("auto.csv")
    fit = cw.LocationShift(weighting="observation").fit(cars.weight, cars.foreign, cars.index)
    assert fit.effect_ == -case.expected["shift"]


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_scipys_rank_tests_are_about_their_first_sample(pups, sexes, alternative):
    single = pups.weight, pups.sex, pups.index
    ours = {"alternative": {"greater": "less"}.get(alternative, alternative)}
    fit = cw.BrunnerMunzel(**ours).fit(*single)
    assert (fit.statistic_, fit.pvalue_) == close(tuple(stats.brunnermunzel(*sexes, alternative)))
    u = stats.mannwhitneyu(
        *sexes, use_continuity=False, alternative=alternative, method="asymptotic"
    )
    assert fit.effect_ == close(1 - u.statistic / len(sexes[0]) / len(sexes[1]))
    assert cw.RosnerGlynnLeeTest(**ours).fit(*single).pvalue_ == close(u.pvalue)


def test_welchs_error_with_degrees_of_freedom_that_ignore_the_values(pups, sexes):
    fit, other = (
        cw.LocationShift(kind="mean").fit(values, pups.sex, pups.index)
        for values in (pups.weight, pups.weight * np.where(pups.sex == "Male", 9, 1))
    )
    welch = stats.ttest_ind(*sexes[::-1], equal_var=False).statistic
    assert fit.effect_ / fit.variance_**0.5 == close(welch)
    assert fit.df_ == close(other.df_)
    # The groups are unequal and the weights skewed, which our statistic allows for.
    assert f"{welch:.3f} {fit.statistic_:.3f}" == "3.774 3.768"


def test_equal_groups_keep_welchs_statistic(sexes):
    first, second = (x[:100] for x in sexes)
    fit = cw.LocationShift(kind="mean").fit(np.r_[first, second], np.arange(200) // 100, range(200))
    assert fit.statistic_ == close(stats.ttest_ind(second, first, equal_var=False).statistic)


def test_the_paired_t_test(cells):
    fit = cw.PairedShift(kind="mean").fit(cells.votes_a, cells.votes_b, cells.index)
    assert (fit.statistic_, fit.pvalue_) == close(
        tuple(stats.ttest_rel(cells.votes_b, cells.votes_a))
    )


def test_scipys_signed_ranks(cells):
    d, n = cells.votes_b - cells.votes_a, len(cells)
    assert (d == 0).any()
    test = cw.SignedRankTest(method="rosner_glynn_lee").fit(d, cells.index)
    assert test.pvalue_ == close(stats.wilcoxon(cells.votes_a, cells.votes_b).pvalue)
    # The rank sum counts the positive sums of two differences, each with itself included.
    rank_sum = stats.wilcoxon(d, zero_method="zsplit", alternative="greater").statistic
    fit = cw.PairedEffect(kind="rank").fit(cells.votes_a, cells.votes_b, cells.index)
    assert fit.effect_ == close((rank_sum - np.sum(1 + np.sign(d)) / 2) / (n * (n - 1) / 2))


def test_statsmodels_cluster_robust_regression(pups):
    plain, adjusted = (
        cw.LocationShift(kind="mean", weighting="observation").fit(
            *BY_SEX, data=pups, strata="treatment", covariates=covariates
        )
        for covariates in (None, "litter_size")
    )
    assert plain.effect_ == close(THEIRS.ols)
    assert f"{THEIRS.ols_covariate:.3f} {adjusted.effect_:.3f}" == "0.274 0.289"
    errors = THEIRS.ols_error, plain.variance_**0.5
    errors += THEIRS.ols_covariate_error, adjusted.variance_**0.5
    assert np.round(errors, 3).tolist() == [0.083, 0.088, 0.061, 0.066]
