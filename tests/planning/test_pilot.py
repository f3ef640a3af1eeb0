import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import clusterwmw as cw
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import IntervalEstimator, ProbabilityEstimator
from clusterwmw.simulation import IgnorableDesign, plan_from_pilot, power_curve, required_clusters
from tests.studies import pilot as study


def pilot(estimator=None, n=400):
    data = IgnorableDesign(n1=n, n2=n, nc=0).sample(0)
    return (estimator or cw.RelativeEffect()).fit(*data)


@pytest.mark.parametrize("shift", [0.4, 1.0])
def test_the_planned_study_has_the_planned_power(shift):
    design = IgnorableDesign(n1=1, n2=1, nc=0, shift=shift)
    plan = plan_from_pilot(pilot(), effect=design.p)
    curve = power_curve(
        design, [plan.n_clusters], cw.RelativeEffect(), n_replications=3000, random_state=0
    )
    assert curve.power.item() == pytest.approx(0.8, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "outcome", "shift"),
    [
        ("three strata", "normal", 0.8),
        ("matched clusters", "normal", 0.45),
        ("one in four treated", "five levels", 0.45),
        ("inside clusters", "yes/no, 40%", -0.5),
        ("mean shift", "yes/no, 3%", 0.8),
        ("median shift", "skewed, shifted", 0.45),
    ],
)
def test_plans_for_other_outcomes_have_their_power(name, outcome, shift):
    kind, rng = study.KINDS[name], np.random.default_rng(0)
    effect = study.true_effects(kind, outcome, 30_000)[study.SHIFTS.index(shift)]
    plan = plan_from_pilot(kind.fit(*kind.draw(rng, outcome, 30_000, 0)), effect=effect)
    power = study.achieved(kind, outcome, shift, plan.n_clusters, 2000, rng)
    assert power == pytest.approx(0.8, abs=0.05)


def test_a_mean_shift_needs_the_textbook_size():
    # Half a standard deviation takes 64 a group, and 51 if one-sided.
    values, rows = (
        stats.zscore(np.random.default_rng(0).normal(size=(5000, 2)), ddof=1).ravel(),
        np.arange(10_000),
    )
    for alternative, expected in {"two-sided": 128, "greater": 101}.items():
        fit = cw.LocationShift(kind="mean", alternative=alternative).fit(values, rows % 2, rows)
        assert plan_from_pilot(fit, effect=0.5).n_clusters == expected
    fit.fit(pd.to_timedelta(values, "h"), rows % 2, rows)
    assert plan_from_pilot(fit, effect=pd.Timedelta(30, "min")).n_clusters == 101
    fewer, enough = (plan_from_pilot(fit, n_clusters=n).effect for n in (100, 101))
    assert enough < pd.Timedelta(30, "min") < fewer


def test_a_rare_yes_or_no_needs_the_textbook_size():
    # 5% against 8% takes 1,059 a group by the usual formula for two proportions.
    rows = np.arange(20_000)
    fit = cw.RelativeEffect().fit(rows < 1000, rows % 2, rows)
    assert plan_from_pilot(fit, effect=0.515).n_clusters == pytest.approx(2118, rel=0.03)


@pytest.mark.parametrize(("rate", "other"), [(0.01, 0.03), (0.1, 0.05), (0.96, 0.98)])
def test_a_rate_needs_the_size_for_two_proportions(rate, other):
    rows = np.arange(20_000)
    fit = cw.LocationShift(kind="mean").fit(1.0 * (rows < rate * 20_000), rows % 2, rows)
    pooled, own = (rate + other) * (1 - (rate + other) / 2), rate * (1 - rate) + other * (1 - other)
    each = (stats.norm.ppf([0.975, 0.8]) @ np.sqrt([pooled, own]) / (other - rate)) ** 2
    plan = plan_from_pilot(fit, effect=other - rate)
    assert plan.n_clusters == pytest.approx(2 * each, rel=0.07)
    assert f"{rate:.2%} of group 1 and {other:.2%} of group 2" in plan.note


@pytest.mark.slow
def test_yes_or_no_pairs_have_the_planned_power():
    def draw(rng, n, shift):
        scores = rng.normal(size=n) + rng.normal(size=(2, n)) + [[0], [shift]]
        return *(1 * (scores > 2)), np.arange(n)

    rng = np.random.default_rng(0)
    rates = stats.norm.sf([2, 1.4], scale=np.sqrt(2))
    fit = cw.PairedEffect().fit(*draw(rng, 50_000, 0))
    n = plan_from_pilot(fit, effect=0.5 + (rates[1] - rates[0]) / 2).n_clusters
    power = np.mean([cw.PairedEffect().fit(*draw(rng, n, 0.6)).pvalue_ < 0.05 for _ in range(800)])
    assert power == pytest.approx(0.8, abs=0.05)


@pytest.mark.slow
def test_the_range_allows_for_heavy_tails():
    rng, rows, held = np.random.default_rng(0), np.arange(1000), 0
    # With a kurtosis of 29, the usual chi-square range holds a variance about 4 times in 10.
    needed = 4 * stats.gamma.var(0.23) * (stats.norm.ppf([0.975, 0.8]).sum() / 0.005) ** 2
    for _ in range(100):
        fit = cw.LocationShift(kind="mean").fit(rng.gamma(0.23, size=1000), rows % 2, rows)
        low, high = plan_from_pilot(fit, effect=0.005).interval
        held += low <= needed <= high
    assert held >= 85
    outlier = cw.LocationShift(kind="mean").fit(np.r_[50, rng.normal(size=999)], rows % 2, rows)
    assert "little about the tail" in plan_from_pilot(outlier, effect=0.1).note


@pytest.mark.slow
def test_the_range_allows_for_a_tail_that_a_small_skewed_pilot_has_not_seen():
    rng, rows, held = np.random.default_rng(0), np.arange(40), 0
    needed = 4 * stats.lognorm.var(1) * (stats.norm.ppf([0.975, 0.8]).sum() / 0.05) ** 2
    for _ in range(200):
        fit = cw.LocationShift(kind="mean").fit(rng.lognormal(size=40), rows % 2, rows)
        low, high = plan_from_pilot(fit, effect=0.05).interval
        held += low <= needed <= high
    assert held >= 170


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("buyers", [1, 0.2])
@pytest.mark.parametrize(("sigma", "cautioned"), [(0.75, False), (2, True)])
def test_a_large_pilot_of_very_skewed_amounts_is_cautioned(sigma, cautioned, buyers, sign):
    rng, rows = np.random.default_rng(0), np.arange(20_000)
    for _ in range(10):
        spent = rng.lognormal(0, sigma, len(rows)) * (rng.random(len(rows)) < buyers)
        fit = cw.LocationShift(kind="mean").fit(sign * spent, rows % 2, rows)
        note = plan_from_pilot(fit, effect=0.02 * spent.mean()).note
        assert ("little about the tail" in note) == cautioned


def test_matched_clusters_count_for_half():
    kind, rng = study.KINDS["matched clusters"], np.random.default_rng(0)
    fit = kind.fit(*kind.draw(rng, "yes/no, 40%", 600, 0))
    with pytest.raises(ValueError, match="too small to plan from tied.*at least 60"):
        plan_from_pilot(fit, n_clusters=56)
    plan = plan_from_pilot(fit, effect=0.54)
    # The chi-square range of 300 degrees of freedom, since a pair's two terms are one.
    low, high = stats.chi2.ppf([0.025, 0.975], 300)
    assert plan.interval.high / plan.interval.low > 0.98 * high / low


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rate_that_doubles_in_large_clusters_is_left_to_simulation(sign):
    kind, rng = study.KINDS["large clusters, by row"], np.random.default_rng(0)
    values, *layout = kind.draw(rng, "90% zeros", 3000, 0)
    fit = kind.fit(sign * values, *layout)
    with pytest.raises(ValueError, match="normal scale, but.*rate of events.*required_clusters"):
        plan_from_pilot(fit, effect=0.5 + sign * 0.07)
    assert plan_from_pilot(fit, effect=0.5 + sign * 0.02).n_clusters > 100


ROWS = np.arange(6000)
SKEWED = np.random.default_rng(0).lognormal(size=6000)
RATINGS = np.random.default_rng(0).binomial(6, 0.5, 6000)


@pytest.mark.parametrize(
    ("estimator", "data", "effect", "reason"),
    [
        (cw.LocationShift(), (RATINGS + ROWS % 4 // 3, ROWS % 2), 1, "tie"),
        (cw.PairedEffect(), (0 * ROWS, (ROWS % 50 < 2) * (-1) ** ROWS), 0.56, "pairs tie"),
        (cw.LocationShift(kind="mean"), (SKEWED, ROWS % 2), 1.0, "skewed.*same amount.*proportion"),
        (cw.LocationShift(kind="mean"), (SKEWED * (ROWS < 600), ROWS % 2), 0.15, "frequent"),
        (cw.RelativeEffect(), (SKEWED, ROWS % 5 == 0), 0.35, "skewed"),
        (cw.LocationShift(kind="mean"), (SKEWED * (ROWS % 6 == 1), ROWS % 2), 0.1, "are tied"),
        (cw.CKHEffect(approximation="normal"), (RATINGS, ROWS < 60), 0.8, "too small"),
        (cw.PairedEffect(), (0 * ROWS, np.log(SKEWED)), 0.79, "too small to plan from tied"),
        (cw.RelativeEffect(), (np.log(SKEWED), ROWS % 2), 0.95, "too small"),
        (cw.RelativeEffect(), (RATINGS, ROWS % 2), 0.82, "too small to plan from tied"),
    ],
)
def test_what_a_pilot_cannot_tell_is_left_to_simulation(estimator, data, effect, reason):
    with pytest.raises(ValueError, match=f"{reason}.*required_clusters"):
        plan_from_pilot(estimator.fit(*data, ROWS), effect=effect)


@pytest.mark.parametrize(
    ("estimator", "values", "effect", "limits"),
    [
        (cw.RelativeEffect(), ROWS >= 600, 0.56, "0.05 and 0.55"),
        (cw.LocationShift(kind="mean"), 1.0 * (ROWS < 600), -0.2, "-0.1 and 0.9"),
        (cw.LocationShift(kind="mean"), ROWS // 2 % 5 + 1, 2.5, "-2 and 2"),
    ],
)
def test_an_effect_out_of_reach_is_refused(estimator, values, effect, limits):
    with pytest.raises(ValueError, match=f"cannot reach.*between {limits}"):
        plan_from_pilot(estimator.fit(values, ROWS % 2, ROWS), effect=effect)


@pytest.mark.parametrize("estimator", [cw.RelativeEffect(), cw.LocationShift(kind="mean")])
def test_a_pilot_without_events_in_group_2_plans_from_group_1(estimator):
    effect = 0.55 if estimator.null_value else 0.1
    lacking = plan_from_pilot(estimator.fit(1 * (ROWS % 20 == 0), ROWS % 2, ROWS), effect=effect)
    alike = plan_from_pilot(estimator.fit(1 * (ROWS % 20 < 2), ROWS % 2, ROWS), effect=effect)
    assert lacking.n_clusters == pytest.approx(alike.n_clusters, rel=0.05)


def test_the_range_allows_for_events_that_group_1_has_not_shown():
    # Rates of 10% in both groups leave the first 15 rows without an event one time in five.
    def plan(values, rows):
        return plan_from_pilot(cw.RelativeEffect().fit(values, rows % 2, rows), effect=0.51)

    small, needed = plan(1 * (ROWS[:30] % 10 == 1), ROWS[:30]), plan(1 * (ROWS % 20 < 2), ROWS)
    assert small.interval.low < needed.n_clusters < small.interval.high


def test_groups_that_are_fully_apart_after_a_shift_can_be_planned_for():
    rows = np.arange(12)
    fit = cw.LocationShift().fit(np.random.default_rng(0).normal(size=12), rows % 2, rows)
    plan = plan_from_pilot(fit, n_clusters=20)
    assert 0 < plan.interval.low < plan.effect < plan.interval.high
    assert plan.power >= 0.8


def test_an_effect_that_looks_like_a_lift_is_named():
    with pytest.raises(ValueError, match="probability scale.*pass 0.52"):
        plan_from_pilot(pilot(), effect=0.02)
    with pytest.warns(UserWarning, match="probability scale"):
        assert "pass 0.75" in plan_from_pilot(pilot(), effect=0.25).note


def test_a_median_shift_of_skewed_values_says_what_scaling_would_take():
    plan = plan_from_pilot(cw.LocationShift().fit(SKEWED, ROWS % 2, ROWS), effect=0.4)
    rng = np.random.default_rng(0)
    first, second = rng.lognormal(size=(2, 400_000))
    factor = optimize.brentq(lambda x: np.median(x * second - first) - 0.4, 1, 3, xtol=1e-4)
    leads = [np.mean(x > first) - 0.5 for x in (second + 0.4, factor * second)]
    said = float(re.search(r"takes ([\d.]+) times", plan.note)[1])
    assert said == pytest.approx((leads[0] / leads[1]) ** 2, abs=0.1)
    assert plan.interval.high > said * plan.n_clusters


def test_a_simulated_plan_names_its_method():
    design = IgnorableDesign(n1=1, n2=1, nc=0, shift=2)
    settings = {"n_replications": 20, "random_state": 0}
    assert "method='ICSRelativeEffect'" in repr(required_clusters(design, **settings))
    assert required_clusters(design, cw.RelativeEffect(), **settings).method == "RelativeEffect"


@pytest.mark.parametrize(
    ("estimator", "effect"), [(cw.RelativeEffect(alternative="less"), 0.42), (cw.CKHEffect(), 0.56)]
)
def test_the_two_questions_invert_each_other(estimator, effect):
    fit = pilot(estimator)
    needed = plan_from_pilot(fit, effect=effect, power=0.9)
    found = plan_from_pilot(fit, n_clusters=needed.n_clusters, power=0.9)
    assert found.effect == pytest.approx(effect, abs=2e-4)
    assert found.interval.low < found.effect < found.interval.high


def test_a_small_pilot_leaves_more_doubt():
    small, large = (plan_from_pilot(pilot(n=n), effect=0.6) for n in (6, 400))
    assert (
        small.interval.high / small.interval.low
        > 4
        > 1.3
        > large.interval.high / large.interval.low
    )
    assert f"from {small.interval.low} to {small.interval.high}" in small.note


@pytest.mark.parametrize(
    ("estimator", "settings", "message"),
    [
        (None, {}, "either"),
        (None, {"effect": 0.6, "n_clusters": 50}, "not both"),
        (None, {"effect": 0.5}, "apart from the null"),
        (None, {"effect": 1.2}, "between 0 and 1"),
        (None, {"n_clusters": 4}, "cannot reach"),
        (cw.RelativeEffect(alternative="less"), {"effect": 0.6}, "below the null"),
        (cw.DattaSattenTest(), {"effect": 0.6}, "one effect"),
    ],
)
def test_refusals(estimator, settings, message):
    with pytest.raises(ValueError, match=message):
        plan_from_pilot(pilot(estimator, 20), **settings)


@pytest.mark.parametrize(("fitted", "later"), [("median", "mean"), ("mean", "median")])
def test_a_plan_is_for_the_kind_of_shift_that_was_fitted(fitted, later):
    fit = pilot(cw.LocationShift(kind=fitted))
    plan = plan_from_pilot(fit, effect=0.3)
    assert plan_from_pilot(fit.set_params(kind=later), effect=0.3) == plan


@pytest.mark.parametrize("base", [IntervalEstimator, ProbabilityEstimator])
def test_an_estimand_without_a_forecast_is_refused(base):
    class Novel(base):
        def _estimand(self):
            return Estimand()

    with pytest.raises(ValueError, match=r"^There is no plan from a pilot for Novel\.$"):
        plan_from_pilot(Novel(), effect=0.6)
