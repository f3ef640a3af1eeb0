import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import (
    CLOSED_FORM,
    CLOSED_FORM_EFFECTS,
    EFFECTS,
    ESTIMATORS,
    TESTS,
    each,
    make_sample,
    numbers,
    quietly,
    samples,
)


@each(ESTIMATORS)
@pytest.mark.parametrize("n_values", [4, 1000])
def test_row_order_and_increasing_transforms_change_nothing(estimator, n_values):
    values, groups, clusters = make_sample(0, n_values=n_values)
    expected = numbers(estimator.fit(values, groups, clusters))
    order = np.random.default_rng(1).permutation(len(values))
    assert_array_equal(
        numbers(estimator.fit(values[order], groups[order], clusters[order])), expected
    )
    assert_array_equal(numbers(estimator.fit(np.exp(values / 9) - 5, groups, clusters)), expected)


@pytest.mark.slow
@each(CLOSED_FORM)
@given(sample=samples())
def test_cluster_names_change_nothing(estimator, sample):
    values, groups, clusters = sample
    expected = numbers(quietly(estimator.fit, *sample))
    renamed = [f"id {7 * cluster % 13}" for cluster in clusters]
    assert_allclose(numbers(quietly(estimator.fit, values, groups, renamed)), expected, 1e-9, 1e-12)


@each(CLOSED_FORM_EFFECTS)
@given(sample=samples())
def test_swapping_the_groups_gives_one_minus_the_effect(estimator, sample):
    fit = quietly(clone(estimator).fit, *sample)
    swapped = quietly(clone(estimator).set_params(reference=1).fit, *sample)
    assert swapped.groups_ == (1, 0)
    assert swapped.effect_ == pytest.approx(1 - fit.effect_, abs=1e-12)
    if estimator.get_params().get("variance_method") != "hajek":
        assert swapped.pvalue_ == pytest.approx(fit.pvalue_, rel=1e-9)


@pytest.mark.slow
@each(EFFECTS)
@given(
    sample=samples(kinds=st.tuples(st.integers(2, 5), st.integers(2, 5), st.integers(0, 4))),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
    null_value=st.sampled_from([0.05, 0.3, 0.5, 0.81]),
    level=st.sampled_from([0.3, 0.8, 0.95, 0.999]),
)
def test_interval_excludes_the_null_exactly_when_the_test_rejects(
    estimator, sample, alternative, null_value, level
):
    estimator = clone(estimator).set_params(
        alternative=alternative, null_value=null_value, confidence_level=level
    )
    fit = quietly(estimator.fit, *sample)
    low, high = fit.conf_int()
    assert (null_value < low or null_value > high) == (fit.pvalue_ < 1 - level)
    if not np.isnan(fit.pvalue_):
        assert 0 <= low <= high <= 1
        assert (alternative != "greater" or high == 1) and (alternative != "less" or low == 0)  # noqa: PT018


@pytest.mark.parametrize("inference", ["wald", "score", "logit"])
@pytest.mark.parametrize(
    ("alternative", "end"), [("two-sided", 0), ("two-sided", 1), ("greater", 0), ("less", 1)]
)
def test_pvalue_at_an_end_of_the_interval_is_the_level(by_sex, inference, alternative, end):
    estimator = cw.ICSRelativeEffect(inference=inference, alternative=alternative)
    bound = estimator.fit(*by_sex).conf_int(0.9)[end]
    assert estimator.set_params(null_value=bound).fit(*by_sex).pvalue_ == pytest.approx(0.1)


@each([*EFFECTS, *TESTS, cw.PairwiseEffects(), cw.RosnerGlynnLeeTest()])
def test_greater_means_that_group_2_is_larger(estimator):
    values, groups, clusters = make_sample(1, kinds=(12, 12, 0))
    fit = clone(estimator).set_params(alternative="greater")
    quietly(fit.fit, values + 500 * groups, np.array(["low", "top"])[groups], clusters)
    assert fit.statistic_ > 0
    assert fit.pvalue_ < 0.05
    assert "P(low < top) + ½ P(tie)" in fit.summary().direction.item()
