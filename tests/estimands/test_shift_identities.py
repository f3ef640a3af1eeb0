"""Adjusted shifts, ratios and paired shifts, against formulas that they must reduce to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests import literal, literal_moderated
from tests.helpers import make_sample, numbers, quietly

VALUES, GROUPS, CLUSTERS = make_sample(0, kinds=(8, 8, 14), n_values=40)
VALUES = VALUES + 4 * GROUPS + 1
STRATA = np.random.default_rng(1).integers(2, size=len(VALUES))
BEFORE = np.random.default_rng(2).normal(VALUES, 10)
WEIGHTS = np.random.default_rng(3).uniform(0.5, 2, len(VALUES))
KINDS = pytest.mark.parametrize("kind", ["median", "mean", "ratio"])
WEIGHTINGS = pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
ADJUSTMENTS = pytest.mark.parametrize(
    ("pairs", "columns"),
    [
        ("between", {"strata": STRATA}),
        ("between", {"strata": CLUSTERS % 3}),
        ("between", {"covariates": BEFORE}),
        ("between", {"strata": STRATA, "covariates": BEFORE, "sample_weight": WEIGHTS}),
        ("within", {}),
        ("within", {"strata": STRATA, "covariates": BEFORE}),
    ],
)


def same_test(fit, expected):
    found = fit.statistic_, fit.df_, fit.pvalue_, *fit.conf_int()
    wanted = expected.statistic, expected.df, expected.pvalue, *expected.confidence_interval()
    assert_allclose(found, wanted)


def test_inside_clusters_the_mean_is_the_paired_t_test_of_their_means(pups):
    means = pups.pivot_table("weight", "litter", "sex").dropna()
    fit = cw.LocationShift(kind="mean", pairs="within").fit("weight", "sex", "litter", data=pups)
    same_test(fit, stats.ttest_rel(means.Male, means.Female))


def test_strata_of_two_single_clusters_are_the_paired_t_test():
    first, second = np.random.default_rng(0).normal(size=(2, 9))
    rows = np.r_[first, second], np.arange(2).repeat(9), np.arange(18)
    fit = cw.LocationShift(kind="mean").fit(*rows, strata=np.arange(18) % 9)
    same_test(fit, stats.ttest_rel(second, first))


@WEIGHTINGS
def test_the_stratified_mean_and_ratio_are_those_of_a_weighted_regression(weighting):
    w = WEIGHTS * literal.weights(GROUPS, CLUSTERS, literal_moderated.SCHEMES[weighting])
    design = np.c_[GROUPS, STRATA, 1 - STRATA] * np.sqrt(w)[:, None]
    slope = np.linalg.lstsq(design, VALUES * np.sqrt(w))[0][0]
    totals, sums = (pd.Series(x).groupby([GROUPS, STRATA]).sum().unstack() for x in (w, w * VALUES))
    first, second = (sums / totals) @ (totals.prod() / totals.sum())
    for kind, expected in (("mean", slope), ("ratio", second / first)):
        fit = cw.LocationShift(kind=kind, weighting=weighting)
        fit.fit(VALUES, GROUPS, CLUSTERS, strata=STRATA, sample_weight=WEIGHTS)
        assert fit.effect_ == pytest.approx(expected)


def test_the_ratio_of_single_rows_is_the_delta_methods():
    first, second = np.random.default_rng(0).gamma(3, size=(2, 25))
    fit = cw.LocationShift(kind="ratio").fit(
        np.r_[first, second], np.arange(2).repeat(25), np.arange(50)
    )
    ratio = second.mean() / first.mean()
    error = np.hypot(*(stats.sem(x) / x.mean() for x in (first, second)))
    assert_allclose([fit.effect_, fit.variance_], [ratio, (ratio * error) ** 2])
    assert_allclose(fit.conf_int(), np.exp(stats.t.interval(0.95, 48, np.log(ratio), error)))
    assert fit.pvalue_ == pytest.approx(2 * stats.t.sf(abs(np.log(ratio)) / error, 48))


def test_the_ratio_inside_clusters_is_the_delta_methods(pups):
    means = pups.pivot_table("weight", "litter", "sex").dropna()
    fit = cw.LocationShift(kind="ratio", pairs="within").fit("weight", "sex", "litter", data=pups)
    ratio = means.Male.mean() / means.Female.mean()
    gradient = np.array([-ratio, 1]) / means.Female.mean()
    variance = gradient @ means.cov().to_numpy() @ gradient / len(means)
    assert_allclose([fit.effect_, fit.variance_, fit.df_], [ratio, variance, len(means) - 1])


def robust_regression(values, columns, clusters, w):
    """The first slope of weighted least squares, and Liang and Zeger's variance of it."""
    design = np.column_stack(columns)
    bread = np.linalg.inv(design.T @ (w[:, None] * design))
    slopes = bread @ design.T @ (w * values)
    scores = pd.DataFrame(design * (w * (values - design @ slopes))[:, None]).groupby(clusters)
    return slopes[0], np.sum((scores.sum().to_numpy() @ bread[0]) ** 2)


@pytest.mark.parametrize("weighting", ["cluster", "observation"])
@pytest.mark.parametrize("strata", ["none", "nested", "spanning"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_many_clusters_give_a_regression_with_cluster_robust_errors(weighting, strata, adjusted):
    rng, n = np.random.default_rng(0), 4000
    clusters = np.arange(n).repeat(rng.integers(1, 6, n))
    groups, before = clusters % 2, rng.normal(size=n)[clusters]
    codes = {"none": 0 * clusters, "nested": clusters % 3}.get(
        strata, rng.integers(3, size=len(clusters))
    )
    values = rng.normal(before + codes + groups * codes + rng.normal(size=n)[clusters])
    w = 1 / np.bincount(clusters)[clusters] ** (weighting == "cluster")
    columns = [groups, *(codes == code for code in set(codes)), *[before] * adjusted]
    slope, variance = robust_regression(values, columns, clusters, w)
    fit = cw.LocationShift(kind="mean", weighting=weighting)
    fit.fit(values, groups, clusters, strata=codes, covariates=before if adjusted else None)
    assert abs(fit.effect_ - slope) < 0.05 * np.sqrt(variance)
    assert fit.variance_ == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize("kind", ["mean", "ratio"])
def test_covariates_in_other_units_change_nothing(kind):
    fits = (
        cw.LocationShift(kind=kind).fit(VALUES, GROUPS, CLUSTERS, covariates=x)
        for x in (BEFORE, 1e6 - 50 * BEFORE, pd.to_timedelta(BEFORE, unit="D"))
    )
    plain, *others = map(numbers, fits)
    assert_allclose(others, [plain, plain], rtol=1e-6)


def test_a_category_adjusts_as_its_indicators_do():
    labels = np.array(list("abc"))[CLUSTERS % 3]
    fits = (
        cw.LocationShift(kind="mean").fit(VALUES, GROUPS, CLUSTERS, covariates=x)
        for x in (labels, np.c_[labels == "a", labels == "b"].astype(float))
    )
    assert_allclose(*map(numbers, fits))


@ADJUSTMENTS
def test_the_median_inverts_the_adjusted_test(pairs, columns):
    fit = cw.LocationShift(pairs=pairs).fit(VALUES, GROUPS, CLUSTERS, **columns)
    columns = columns | {"covariates": [BEFORE] * ("covariates" in columns)}
    gaps = np.arange(-35, 40) + 0.5
    tried = [
        literal_moderated.moderated(VALUES - x * GROUPS, GROUPS, CLUSTERS, pairs=pairs, **columns)
        for x in gaps
    ]
    held = gaps[[literal_moderated.pvalue(x) >= 0.05 for x in tried]]
    assert fit.conf_int() == (held[0] - 0.5, held[-1] + 0.5)
    leads = np.array([x.effect for x in tried]) - 0.5
    assert fit.effect_ == (gaps[leads > 1e-12][-1] + gaps[leads < -1e-12][0]) / 2


@ADJUSTMENTS
def test_the_medians_p_value_is_the_effects(pairs, columns):
    rows = VALUES, GROUPS, CLUSTERS
    effect = cw.RelativeEffect(pairs=pairs).fit(*rows, **columns)
    assert cw.LocationShift(pairs=pairs).fit(*rows, **columns).pvalue_ == pytest.approx(
        effect.pvalue_
    )


@KINDS
@ADJUSTMENTS
def test_counts_stand_for_repeated_rows(kind, pairs, columns):
    counts, estimator = np.arange(len(VALUES)) % 3, cw.LocationShift(kind=kind, pairs=pairs)
    rows = {"values": VALUES, "groups": GROUPS, "clusters": CLUSTERS, **columns}
    counted = numbers(estimator.fit(**rows, counts=counts))
    assert_allclose(
        counted, numbers(estimator.fit(**{k: x.repeat(counts) for k, x in rows.items()}))
    )


@KINDS
@ADJUSTMENTS
def test_the_other_reference_turns_the_answer_round(kind, pairs, columns):
    one, other = (
        cw.LocationShift(kind=kind, pairs=pairs, reference=x).fit(
            VALUES, GROUPS, CLUSTERS, **columns
        )
        for x in (0, 1)
    )
    turn = np.reciprocal if kind == "ratio" else np.negative
    assert_allclose(turn([other.effect_, *other.conf_int()[::-1]]), [one.effect_, *one.conf_int()])
    assert one.pvalue_ == pytest.approx(other.pvalue_)


@pytest.mark.parametrize("kind", ["mean", "ratio"])
@ADJUSTMENTS
def test_the_ends_of_an_interval_are_just_rejected(kind, pairs, columns):
    rows, estimator = (VALUES**3, GROUPS, CLUSTERS), cw.LocationShift(kind=kind, pairs=pairs)
    for end in estimator.fit(*rows, **columns).conf_int():
        fit = estimator.set_params(null_value=end).fit(*rows, **columns)
        assert fit.pvalue_ == pytest.approx(0.05)


@pytest.mark.parametrize("kind", ["mean", "ratio"])
@ADJUSTMENTS
def test_a_screen_has_each_columns_own_fit(kind, pairs, columns):
    matrix = np.c_[VALUES, VALUES % 2 * VALUES, np.where(CLUSTERS % 7, VALUES**2, np.nan)]
    estimator = cw.LocationShift(kind=kind, pairs=pairs, nan_policy="omit")
    table = cw.screen(matrix, GROUPS, CLUSTERS, estimator=estimator, **columns)
    shown = ["effect", "ci_low", "ci_high", "pvalue"]
    alone = [estimator.fit(x, GROUPS, CLUSTERS, **columns).summary()[shown] for x in matrix.T]
    assert_allclose(table[shown], pd.concat(alone))


@KINDS
def test_a_stratum_with_one_group_counts_for_nothing(kind):
    estimator, rows = cw.LocationShift(kind=kind), (VALUES, GROUPS, CLUSTERS)
    plain = numbers(estimator.fit(*rows, strata=STRATA))
    more = np.r_[VALUES, 900, 950], np.r_[GROUPS, 1, 1], np.r_[CLUSTERS, 98, 99]
    assert_allclose(numbers(estimator.fit(*more, strata=np.r_[STRATA, 2, 2])), plain)


def test_a_ratio_has_no_units():
    estimator = cw.LocationShift(kind="ratio")
    plain = numbers(estimator.fit(VALUES, GROUPS, CLUSTERS))
    for values in (VALUES * 1e-40, VALUES * 1e40, pd.to_timedelta(VALUES, unit="h")):
        assert_allclose(numbers(estimator.fit(values, GROUPS, CLUSTERS)), plain)


@pytest.mark.parametrize(
    ("values", "null_value", "message"),
    [
        (VALUES * GROUPS, 0, "two positive means, but they are 0 in 0 and"),
        (-VALUES, 0, "two positive means"),
        (pd.to_datetime(VALUES, unit="D"), 0, "have no zero"),
        (VALUES, -0.05, "a positive ratio"),
    ],
)
def test_ratios_that_are_refused(values, null_value, message):
    with pytest.raises(ValueError, match=message):
        cw.LocationShift(kind="ratio", null_value=null_value).fit(values, GROUPS, CLUSTERS)


def test_a_lift_given_as_the_null_ratio_gets_a_note():
    fit = cw.LocationShift(kind="ratio", null_value=0.02).fit(VALUES, GROUPS, CLUSTERS)
    assert "For a lift of 2%, pass 1.02." in fit.summary().note.item()


FIRST, SECOND = VALUES, np.random.default_rng(4).normal(VALUES + 2, 5).round()


def test_the_paired_mean_is_the_t_test_of_the_clusters_means():
    means = pd.Series(SECOND - FIRST).groupby(CLUSTERS).mean()
    fit = cw.PairedShift(kind="mean").fit(FIRST, SECOND, CLUSTERS)
    same_test(fit, stats.ttest_1samp(means, 0))
    single = cw.PairedShift(kind="mean").fit(FIRST, SECOND, np.arange(len(FIRST)))
    same_test(single, stats.ttest_rel(SECOND, FIRST))


def test_the_pseudo_median_of_single_rows_leaves_out_a_row_with_itself():
    values = np.random.default_rng(0).exponential(size=31)
    walsh = (values + values[:, None])[np.triu_indices(31, 1)] / 2
    assert cw.PairedShift().fit(0, values, np.arange(31)).effect_ == pytest.approx(np.median(walsh))


@pytest.mark.parametrize("weighting", ["cluster", "observation"])
def test_the_paired_median_inverts_the_paired_rank_test(weighting):
    fit = cw.PairedShift(weighting=weighting).fit(FIRST, SECOND, CLUSTERS)
    effect, gaps = cw.PairedEffect(kind="rank", weighting=weighting), np.arange(-3, 7, 0.5) + 0.25
    tried = pd.concat(effect.fit(FIRST + x, SECOND, CLUSTERS).summary() for x in gaps)
    held = gaps[tried.pvalue >= 0.05]
    assert fit.conf_int() == (held[0] - 0.25, held[-1] + 0.25)
    assert fit.effect_ == (gaps[tried.effect > 0.5][-1] + gaps[tried.effect < 0.5][0]) / 2
    assert fit.pvalue_ == pytest.approx(effect.fit(FIRST, SECOND, CLUSTERS).pvalue_)


@pytest.mark.parametrize("kind", ["median", "mean"])
def test_a_paired_shift_depends_on_the_differences_alone(kind):
    estimator = cw.PairedShift(kind=kind)
    plain = numbers(estimator.fit(FIRST, SECOND, CLUSTERS))
    assert_allclose(numbers(estimator.fit(0, SECOND - FIRST, CLUSTERS)), plain)
    assert_allclose(numbers(estimator.fit(7, SECOND - FIRST + 7, CLUSTERS)), plain)
    dates = (pd.to_datetime(x, unit="s") for x in (FIRST, SECOND))
    assert_allclose(numbers(estimator.fit(*dates, CLUSTERS)), plain)
    assert isinstance(estimator.effect_, pd.Timedelta)


def test_decimals_that_tie_on_paper_tie_in_a_paired_median():
    whole = cw.PairedShift(null_value=2).fit(FIRST, SECOND, CLUSTERS)
    tenths = cw.PairedShift(null_value=0.2).fit(FIRST / 10 + 100, SECOND / 10 + 100, CLUSTERS)
    assert (tenths.effect_, *tenths.conf_int()) == tuple(
        x / 10 for x in (whole.effect_, *whole.conf_int())
    )
    assert tenths.pvalue_ == pytest.approx(whole.pvalue_)


@pytest.mark.parametrize("kind", ["median", "mean"])
def test_paired_counts_stand_for_repeated_pairs(kind):
    counts, rows = np.arange(len(FIRST)) % 3, (FIRST, SECOND, CLUSTERS)
    counted = cw.PairedShift(kind=kind).fit(*rows, counts=counts)
    repeated = cw.PairedShift(kind=kind).fit(*(x.repeat(counts) for x in rows))
    assert_allclose(numbers(counted), numbers(repeated))


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: cw.LocationShift(kind="ratio").fit(VALUES, GROUPS, CLUSTERS), "for a ratio"),
        (lambda: cw.LocationShift(pairs="within").fit(VALUES, GROUPS, CLUSTERS), "with strata"),
        (lambda: cw.LocationShift().fit(VALUES, GROUPS, CLUSTERS, strata=STRATA), "with strata"),
        (lambda: cw.LocationShift().fit(VALUES, GROUPS, CLUSTERS, covariates=BEFORE), "covariates"),
        (lambda: cw.PairedShift().fit(FIRST, SECOND, CLUSTERS), "for PairedShift"),
    ],
)
def test_planning_says_which_shifts_it_does_not_cover(fit, message):
    with pytest.raises(ValueError, match=f"no plan from a pilot.*{message}"):
        cw.simulation.plan_from_pilot(quietly(fit), effect=1.1)
