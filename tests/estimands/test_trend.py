"""TrendEffect as a user meets it: predictors, refusals, descriptions and reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import clusterwmw as cw
from clusterwmw._ranking.sorting import find_distinct, split_distinct
from tests.helpers import numbers

PUPS = cw.datasets.load_rat_pups()
ORDER = ["Control", "Low", "High"]
DOSE = PUPS.treatment.map({"Control": 0, "Low": 1, "High": 5}).astype(int).rename("dose")


def fit(predictor=DOSE, values=PUPS.weight, clusters=PUPS.litter, **keywords):
    return cw.TrendEffect().fit(values, predictor, clusters, **keywords)


@pytest.mark.parametrize(
    "predictor",
    [
        pd.Categorical(PUPS.treatment, ["Unused", *ORDER], ordered=True),
        DOSE.astype(np.float16),
        DOSE.astype("Int64"),
        (DOSE + 9).astype(str),
        DOSE.astype(object) + 2**70,
        DOSE.replace({0: -np.inf, 5: np.inf}),
        pd.to_timedelta(DOSE, "D"),
        pd.to_datetime(DOSE, unit="D", utc=True),
    ],
)
def test_only_the_order_of_the_predictor_matters(predictor):
    fitted = fit(predictor)
    assert_array_equal(numbers(fitted), numbers(fit()))
    assert fitted.describe().n_rows.tolist() == [131, 126, 65]
    assert "131 in 10" in fitted.report()


@pytest.mark.parametrize("labels", [PUPS.treatment, PUPS.sex, DOSE.astype("category")])
def test_labels_without_an_order(labels):
    with pytest.raises(ValueError, match="`predictor`.*ordered=True.*PairwiseEffects"):
        fit(labels)


def test_a_missing_predictor():
    gappy = DOSE.mask(PUPS.index < 4)
    with pytest.raises(ValueError, match="4 in predictor"):
        fit(gappy)
    omitted = cw.TrendEffect(nan_policy="omit").fit(PUPS.weight, gappy, PUPS.litter)
    assert omitted.design_.n_omitted == 4
    assert_array_equal(numbers(omitted), numbers(fit(DOSE[4:], PUPS.weight[4:], PUPS.litter[4:])))


@pytest.mark.parametrize(
    ("predictor", "keywords", "message"),
    [
        (0 * DOSE, {}, "same value in all rows"),
        (PUPS.litter == 1, {}, "1 with high ones"),
        (DOSE, {"clusters": PUPS.sex}, "found 2"),
        (DOSE, {"predictor_events": DOSE > 1}, "an event and a later time"),
        (DOSE, {"predictor_events": 1 + (DOSE > 1)}, "`predictor_events`.*R's coding"),
    ],
)
def test_refusals(predictor, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit(predictor, **keywords)


@pytest.mark.parametrize("other", [DOSE, (DOSE > 0).to_numpy()])
def test_times_in_place_of_the_prediction(other):
    months, seen = PUPS.weight.rename("months"), PUPS.index % 3 > 0
    with pytest.warns(UserWarning, match="wrong argument.*times in `predictor`"):
        fit(other, months, predictor_events=seen)
    with pytest.warns(UserWarning, match="wrong argument.*`y_true`"):
        cw.metrics.concordance(other, months, clusters=PUPS.litter, events=seen)
    report = fit(months, other, predictor_events=seen).report(style="plain")
    assert f"seen in {seen.sum()} of the" in report


def test_other_methods_point_here_for_a_dose():
    with pytest.raises(ValueError, match="ordered predictor, use TrendEffect"):
        cw.RelativeEffect().fit(PUPS.weight, DOSE, PUPS.litter)


@pytest.mark.parametrize(("n_clusters", "noted"), [(30, True), (600, False)])
def test_rare_values_in_few_clusters_get_a_note(n_clusters, noted):
    clusters = np.arange(n_clusters).repeat(10)
    note = fit(clusters % 7, clusters % 5 == 0, clusters).summary().note.item()
    assert ("Most values are the same" in note) == noted


def test_a_perfect_trend():
    x = np.arange(60.0)
    with pytest.warns(UserWarning, match="fall with the predictor in every pair"):
        fitted = fit(x, -x, x // 3)
    assert (fitted.effect_, fitted.somers_d_, fitted.variance_) == (0, -1, 0)
    assert 0 < fitted.conf_int().high < 0.5


def test_many_values_are_described_in_bands():
    x = np.arange(len(PUPS))[::-1] / 2
    table, weights = fit(x).describe(), 1 / PUPS.groupby("litter").weight.transform("size")
    assert table.index.tolist() == ["0 to 40", "40.5 to 80", "80.5 to 120.5", "121 to 160.5"]
    for label, row in table.iterrows():
        low, high = map(float, label.split(" to "))
        inside = (low <= x) & (x <= high)
        assert row.n_rows == inside.sum()
        assert row["mean"] == pytest.approx(np.average(PUPS.weight, weights=weights * inside))


def test_a_dose_without_weight_is_not_described():
    fitted = fit(sample_weight=1.0 * (DOSE != 1))
    assert fitted.describe().index.tolist() == [0, 5]
    assert fitted.design_.n_rows == 131 + 65


def test_the_report_states_the_direction_and_somers_d():
    fitted = fit()
    low, high = fitted.conf_int(scale="cliffs_delta")
    assert "P(value at lower dose < value at higher dose)" in fitted.report()
    assert f"was {fitted.somers_d_:.3f} ({low:.3f} to {high:.3f})" in fitted.report()
    expected = f"higher in dose is also higher in weight {fitted.effect_:.0%} of the time"
    assert expected in fitted.report(style="plain")
    assert "Harrell's C" in fit(predictor_events=PUPS.index % 3 > 0).report()


def test_enough_rows_for_the_quick_sort():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y = x + rng.normal(size=len(x))
    assert_allclose(fit(x, y, range(len(x))).somers_d_, stats.kendalltau(x, y).statistic)


def test_few_doses_are_counted_from_the_other_side():
    rng = np.random.default_rng(0)
    dose, clusters = rng.integers(3, size=300), rng.integers(20, size=300)
    y = (dose + rng.normal(size=300)).round(2)
    # Events that are all seen change nothing, but rule that shortcut out.
    direct = fit(dose, y, clusters, predictor_events=np.ones(300))
    assert_allclose(fit(dose, y, clusters).influence_, direct.influence_, rtol=1e-10)


def test_keys_too_wide_to_pack_are_sorted_too():
    """Rows, clusters and levels of 21 bits each do not fit in one integer."""
    values = np.random.default_rng(0).permutation(2**21)
    segments = np.arange(len(values)) // 2
    codes = split_distinct(find_distinct(values), segments).codes
    assert_array_equal(codes, 2 * segments + (values > values.reshape(-1, 2)[:, ::-1].ravel()))
