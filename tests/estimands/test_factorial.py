import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import clusterwmw as cw
from tests import literal
from tests.helpers import peer_data, peer_rows, read_data


def three_factors(seed=0):
    """An arm for each cluster, and two factors inside clusters that miss some cells."""
    rng = np.random.default_rng(seed)
    clusters = rng.integers(18, size=200)
    factors = pd.DataFrame(
        {
            "time": rng.integers(3, size=200),
            "arm": clusters % 2,
            "side": rng.choice(list("LR"), 200),
        }
    )
    return rng.integers(20, size=200) + 3 * factors.time, factors, clusters


def fitted(case):
    data, roles = (
        peer_data(case),
        [x for x in ("first", "second", "between", "within") if x in case.columns],
    )
    weighting = case.options.get("weighting", "cluster").replace("cluster", "balanced")
    clusters = data[case.columns["clusters"]] if "clusters" in case.columns else data.index
    factors = data[[case.columns[role] for role in roles]]
    fit = cw.FactorialEffects(weighting=weighting).fit(
        data[case.columns["values"]], factors, clusters
    )
    found = {
        f"{name}_{i}": x
        for name in ("effect", "variance")
        for i, x in enumerate(getattr(fit, f"{name}_"), 1)
    }
    return fit, found


@pytest.mark.parametrize("case", peer_rows("rankfd"))
def test_rankfd(case):
    fit, found = fitted(case)
    for term, row in zip(("first", "second", "interaction"), fit.anova().itertuples(), strict=True):
        found |= {f"ats_{term}": row.statistic, f"df1_{term}": row.df1}
    assert found == pytest.approx(case.expected, rel=1e-8)


@pytest.mark.parametrize("case", peer_rows("rubarth"), ids=lambda case: str(case.options))
def test_rubarth(case):
    fit, found = fitted(case)
    covariance = fit.covariance_.to_numpy()  # its rows sum to zero, so centring leaves it as it is
    found |= {"covariance_1_2": covariance[0, 1], "ats": fit.statistic_}
    found["df1"] = np.trace(covariance) ** 2 / np.sum(covariance**2)
    assert found == pytest.approx(case.expected, rel=1e-8)


@pytest.mark.parametrize(("weighting", "scheme"), [("balanced", "1/m_g"), ("observation", "1")])
def test_formula(weighting, scheme):
    values, factors, clusters = three_factors()
    fit = cw.FactorialEffects(weighting=weighting).fit(values, factors, clusters)
    cells = factors.groupby(list(factors)).ngroup().to_numpy()
    effects, influence = np.full(12, 0.5 / 12), np.zeros((12, 18))
    for other, own in itertools.permutations(range(12), 2):
        rows = np.isin(cells, [other, own])
        theta, e, _, _ = literal.effect(
            values.to_numpy()[rows], cells[rows] == own, clusters[rows], scheme, False
        )
        effects[own] += theta / 12
        influence[own, : len(e)] += e / 12
    covariance = influence @ influence.T * 9 / 8
    assert_allclose(fit.effect_, effects)
    assert_allclose(fit.covariance_, covariance, atol=1e-14)
    table = fit.anova()
    assert table.index.tolist() == [
        "time",
        "arm",
        "side",
        "time:arm",
        "time:side",
        "arm:side",
        "time:arm:side",
    ]
    contrast = np.kron(np.kron(np.eye(3) - 1 / 3, np.full((2, 2), 0.5)), np.eye(2) - 0.5)
    row, product = table.loc["time:side"], contrast @ covariance
    assert row.statistic == pytest.approx(effects @ contrast @ effects / np.trace(product))
    assert row.df1 == pytest.approx(np.trace(product) ** 2 / np.trace(product @ product))
    assert row.pvalue == pytest.approx(stats.f.sf(row.statistic, row.df1, row.df2))


def test_two_independent_groups_give_brunner_and_munzels_test(pups):
    fit = cw.FactorialEffects().fit(pups.weight, pups.sex, pups.index)
    plain = cw.BrunnerMunzel().fit(pups.weight, pups.sex)
    assert (fit.statistic_, fit.df_, fit.pvalue_) == pytest.approx(
        (plain.statistic_**2, plain.df_, plain.pvalue_)
    )


def test_order_numbering_and_counts_do_not_matter():
    values, factors, clusters = three_factors()
    counts, rng = np.arange(200) % 3 + 1, np.random.default_rng(1)
    rows = rng.permutation(np.arange(200).repeat(counts))
    counted = cw.FactorialEffects().fit(values, factors, clusters, counts=counts)
    expanded = cw.FactorialEffects().fit(
        values[rows], factors.iloc[rows], rng.permutation(18)[clusters][rows]
    )
    assert_frame_equal(counted.anova(), expanded.anova())
    assert_frame_equal(counted.summary(), expanded.summary())


def test_treatment_by_time_in_the_alcohol_data():
    data = read_data("alcohol_use_1.csv")
    fit = cw.FactorialEffects().fit(data.alcohol_use, data[["child_of_alcoholic", "age"]], data.id)
    assert (fit.anova().pvalue < 0.01).tolist() == [True, True, False]
    assert not fit.anova().note.any()


def test_intervals_stay_in_the_range_of_an_effect():
    values, factors, clusters = three_factors()
    fit = cw.FactorialEffects().fit(values + 19 * (factors.arm == 1), factors.arm, clusters)
    low, high = fit.conf_int(0.999)
    assert (np.diff([[0.25] * 2, low, fit.effect_, high, [0.75] * 2], axis=0) > 0).all()
    with pytest.warns(UserWarning, match="variance is zero"):
        fit.fit(values + 99 * factors.arm, factors.arm, clusters)
    assert fit.conf_int().low[0] == 0.25 < fit.conf_int().high[0] < 0.5
    with pytest.warns(UserWarning, match="tied"):
        assert fit.fit(0 * values, factors, clusters).anova().pvalue.eq(1).all()


def test_category_order_and_unnamed_factors():
    values, factors, clusters = three_factors()
    ordered = factors.assign(side=pd.Categorical(factors.side, list("RXL")))
    assert cw.FactorialEffects().fit(values, ordered, clusters).groups_[:2] == (
        (0, 0, "R"),
        (0, 0, "L"),
    )
    unnamed = cw.FactorialEffects().fit(values, factors[["time", "arm"]].to_numpy(), clusters)
    assert unnamed.anova().index.tolist() == ["factor1", "factor2", "factor1:factor2"]


def test_refusals_name_the_cause():
    values, factors, clusters = three_factors()
    kept = (factors.time != 2) | (factors.arm != 1)
    for data, message in [
        ((values[kept], factors[kept], clusters[kept]), "cell time=2, arm=1, side='L' is empty"),
        (
            (values, factors.assign(arm=clusters == 3, side=0).iloc[:, :2], clusters),
            "arm arm=True has one cluster",
        ),
        ((values, factors.assign(side="L"), clusters), "'side' has only 'L'"),
        ((values, factors.assign(side=np.arange(200)), clusters), "at most 1,000 cells"),
    ]:
        with pytest.raises(ValueError, match=message):
            cw.FactorialEffects().fit(*data)
