import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests import literal, literal_moderated
from tests.helpers import make_sample, numbers, quietly, read_data, samples
from tests.inference.test_moderated import WEIGHTINGS

VALUES, GROUPS, CLUSTERS = make_sample(0, kinds=(10, 10, 10), n_values=40)
VALUES = (VALUES + 4 * GROUPS).astype(int)
KINDS = pytest.mark.parametrize("kind", ["median", "mean"])


def test_published_shifts(by_sex):
    assert cw.LocationShift().fit(*by_sex).effect_ == 0.16
    cars = read_data("auto.csv")
    fit = cw.LocationShift().fit(cars.weight, cars.foreign, cars.index)
    assert fit.effect_ == -1095
    assert fit.conf_int() == pytest.approx((-1330, -750), abs=30)  # Newson's is built differently


@given(samples(max_clusters=5), WEIGHTINGS)
def test_median_and_interval_by_trying_every_difference(sample, weighting):
    values, groups, clusters = sample
    values = values % 17
    fit = quietly(cw.LocationShift(weighting=weighting).fit, values / 10, groups, clusters)
    w = literal.weights(groups, clusters, literal_moderated.SCHEMES[weighting])
    pairs = np.outer(w * (groups == 0), w * (groups == 1)) * (clusters[:, None] != clusters)
    differences, shifts = values - values[:, None], np.arange(-17, 18)
    below = np.array([pairs[differences <= shift].sum() for shift in shifts]) / pairs.sum()
    middle = shifts[below > 0.5 - 1e-12][0], shifts[below > 0.5 + 1e-12][0]
    assert fit.effect_ == sum(middle) / 20
    held = [
        gap
        for gap in shifts[1:] - 0.5
        if literal_moderated.pvalue(
            literal_moderated.moderated(values - gap * groups, groups, clusters, weighting)
        )
        >= 0.05
    ]
    low, high = (min(held) - 0.5, max(held) + 0.5) if held else middle
    expected = np.where(np.abs([low, high]) == 17, [-np.inf, np.inf], [low, high]) / 10
    assert fit.conf_int() == tuple(expected)


@pytest.mark.parametrize(
    "draw", [lambda rng: rng.standard_cauchy(6000), lambda rng: rng.integers(2000, size=6000)]
)
def test_a_search_among_millions_of_pairs_is_exact(draw):
    rng = np.random.default_rng(0)
    values, groups = draw(rng), np.arange(6000) % 2
    fit = cw.LocationShift().fit(values, groups, np.arange(6000))
    assert fit.effect_ == pytest.approx(np.median(values[1::2] - values[::2, None]), rel=1e-12)
    for end, outward in zip(fit.conf_int(0.9), (-1e-10, 1e-10), strict=True):
        inside, outside = (
            cw.RelativeEffect().fit(values - (end + step) * groups, groups, np.arange(6000)).pvalue_
            for step in (-outward, outward)
        )
        assert outside < 0.1 <= inside


def test_the_test_is_that_of_the_effect_with_ties_kept():
    fit = cw.LocationShift(null_value=0.3, alternative="greater").fit(VALUES / 10, GROUPS, CLUSTERS)
    effect = cw.RelativeEffect(alternative="greater").fit(VALUES - 3 * GROUPS, GROUPS, CLUSTERS)
    assert fit.pvalue_ == pytest.approx(effect.pvalue_, rel=1e-12)
    assert fit.conf_int().high == np.inf


def test_the_mean_shift_is_welchs_for_single_rows():
    first, second = VALUES[GROUPS == 0], VALUES[GROUPS == 1]
    fit = cw.LocationShift(kind="mean").fit(VALUES, GROUPS, np.arange(len(VALUES)))
    assert fit.effect_ == pytest.approx(second.mean() - first.mean())
    assert fit.statistic_ == pytest.approx(
        stats.ttest_ind(second, first, equal_var=False).statistic
    )


@given(samples(), WEIGHTINGS)
def test_mean_formula(sample, weighting):
    values, groups, clusters = sample
    fit = quietly(cw.LocationShift(kind="mean", weighting=weighting).fit, *sample)
    w = literal.weights(groups, clusters, literal_moderated.SCHEMES[weighting])
    u = np.array([w * (groups == g) / w[groups == g].sum() for g in (0, 1)])
    member = np.arange(clusters.max() + 1) == clusters[:, None]
    terms = u * (values - (u @ values)[groups]) @ member / np.sqrt(1 - u @ member)
    assert fit.effect_ == pytest.approx(np.diff(u @ values).item())
    assert np.nan_to_num(fit.variance_) == pytest.approx(np.sum(np.diff(terms, axis=0) ** 2))
    assert fit.df_ == pytest.approx(literal_moderated.moderated(*sample, weighting).df)


@KINDS
@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (VALUES + 2**60, 1),
        (VALUES.astype(np.uint8), 1),
        ([Decimal(int(x)) / 4 for x in VALUES], 0.25),
        (pd.to_timedelta(VALUES, unit="min"), pd.Timedelta(1, "min")),
        (pd.to_datetime(VALUES, unit="D"), pd.Timedelta(1, "D")),
    ],
)
def test_the_outcomes_own_units(kind, values, unit):
    plain = cw.LocationShift(kind=kind, null_value=2).fit(VALUES, GROUPS, CLUSTERS)
    fit = cw.LocationShift(kind=kind, null_value=2 * unit).fit(values, GROUPS, CLUSTERS)
    ours = [x / unit for x in (fit.effect_, *pickle.loads(pickle.dumps(fit)).conf_int(0.9))]
    assert ours == pytest.approx([plain.effect_, *plain.conf_int(0.9)])
    assert fit.pvalue_ == pytest.approx(plain.pvalue_)
    assert ("in seconds" in fit.report()) == isinstance(unit, pd.Timedelta)


@KINDS
def test_counts(kind):
    counts, fit = 1 + CLUSTERS % 3 * GROUPS, cw.LocationShift(kind=kind)
    expected = numbers(fit.fit(*(x.repeat(counts) for x in (VALUES, GROUPS, CLUSTERS))))
    assert_allclose(numbers(fit.fit(VALUES, GROUPS, CLUSTERS, counts=counts)), expected)


def test_ties_that_make_the_interval_a_point():
    fit = cw.LocationShift().fit(VALUES * (VALUES > 38), GROUPS, CLUSTERS)
    assert fit.conf_int() == (0, 0)
    assert 'kind="mean"' in fit.summary().note.item()


@pytest.mark.parametrize(
    ("values", "null_value", "message"),
    [
        (pd.Categorical(VALUES, ordered=True), 0, "categories have no units"),
        (np.where(VALUES > 40, np.inf, VALUES), 0, "finite"),
        (VALUES, pd.Timedelta(1, "s"), "must be a number"),
        (pd.to_timedelta(VALUES), 1, "must be a duration"),
    ],
)
def test_refusals(values, null_value, message):
    with pytest.raises(ValueError, match=message):
        cw.LocationShift(null_value=null_value).fit(values, GROUPS, CLUSTERS)
