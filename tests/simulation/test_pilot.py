import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, plan_from_pilot, power_curve
from tests.helpers import quietly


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


def test_a_plan_inside_clusters_knows_their_ceiling():
    def study(rng, n_clusters, shift):
        rows = np.arange(40 * n_clusters)
        values = rng.normal(size=len(rows)) + shift * (rows % 2)
        return quietly(cw.RelativeEffect(pairs="within").fit, values, rows % 2, rows // 40)

    rng = np.random.default_rng(0)
    fit = study(rng, 200, 0)
    n = plan_from_pilot(fit, effect=stats.norm.cdf(4 / np.sqrt(2))).n_clusters
    fewer, enough = (
        np.mean([study(rng, k, 4).pvalue_ < 0.05 for _ in range(50)]) for k in (n - 1, n)
    )
    assert fewer < 0.8 <= enough
    assert 0.7 < plan_from_pilot(fit, n_clusters=4).effect < 0.9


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
