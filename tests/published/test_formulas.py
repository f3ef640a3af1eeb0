"""The kernel against slow, literal transcriptions, and against SciPy."""

from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from scipy import stats

import clusterwmw as cw
from tests import literal
from tests.benchmarks.extended import extended_precision
from tests.helpers import make_sample, quietly, samples


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=1e-13)


@pytest.mark.parametrize(
    ("estimator", "formula"),
    [
        (cw.ICSRelativeEffect(), literal.hajek),
        (cw.ICSRelativeEffect(variance_method="leverage"), literal.leverage),
        (cw.CKHEffect(), partial(literal.ckh, scheme="1")),
        (cw.CKHEffect(weighting="cluster"), partial(literal.ckh, scheme="1/m_g")),
    ],
    ids=["hajek", "leverage", "ckh", "ckh-cluster"],
)
@given(sample=samples())
def test_effect_variance_df_and_interval(estimator, formula, sample):
    fit = quietly(estimator.fit, *sample)
    effect, terms = formula(*sample)
    assert (fit.effect_, fit.variance_) == close((effect, terms.sum()))
    if terms.sum() > 1e-20 and 1e-12 < effect < 1 - 1e-12:
        df, error = literal.degrees_of_freedom(terms, *sample[1:]), np.sqrt(terms.sum())
        assert fit.df_ == close(df)
        assert fit.pvalue_ == close(2 * stats.t.sf(abs(effect - 0.5) / error, df))
        interval = np.clip(stats.t.interval(0.95, df, effect, error), 0, 1)
        assert fit.conf_int() == pytest.approx(interval, abs=1e-8)


@given(samples())
def test_datta_satten(sample):
    score, terms = literal.datta_satten(*sample, k=1)
    assume(np.sum(terms**2) > 1e-20)
    fit = quietly(cw.DattaSattenTest().fit, *sample)
    assert fit.statistic_ == close(score / np.sqrt(np.sum(terms**2)))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("approximation", ["t", "normal"])
@pytest.mark.parametrize("n_values", [3, 1000])
def test_brunner_munzel_matches_scipy(alternative, approximation, n_values):
    values, groups, clusters = make_sample(1, n_values=n_values)
    estimator = cw.BrunnerMunzel(alternative=alternative, approximation=approximation)
    fit = estimator.fit(values, groups, clusters)
    # SciPy's alternative is about its first argument, and its statistic about the second.
    theirs = stats.brunnermunzel(
        values[groups == 1], values[groups == 0], alternative, approximation
    )
    assert (fit.statistic_, fit.pvalue_) == close((-theirs.statistic, theirs.pvalue))


def test_leverage_variance_is_brunner_munzel_with_one_row_a_cluster():
    sample = make_sample(2, kinds=(9, 14, 0), max_size=1, n_values=6)
    ours = cw.ICSRelativeEffect(variance_method="leverage").fit(*sample)
    theirs = stats.brunnermunzel(*(sample[0][sample[1] == group] for group in (0, 1)))
    assert (ours.statistic_, ours.pvalue_) == close(tuple(theirs))


@pytest.mark.parametrize("n_values", [5, 10**9])
def test_large_sample_matches_mann_whitney(n_values):
    values, groups, clusters = make_sample(3, kinds=(20_000,) * 3, n_values=n_values)
    first, second = values[groups == 0], values[groups == 1]
    expected = stats.mannwhitneyu(second, first).statistic / len(first) / len(second)
    assert len(first) * len(second) > 2**32
    assert cw.CKHEffect().fit(values, groups, clusters).effect_ == close(expected)


@pytest.mark.slow
@pytest.mark.parametrize("n_values", [5, 60, 30_000, 10**9])
@pytest.mark.parametrize("giant", [False, True])
def test_large_sample_matches_extended_precision(n_values, giant):
    # Large enough for each of the kernel's ways to build its table, and for several blocks.
    values, groups, clusters = make_sample(4, kinds=(5000, 5000, 30_000), n_values=n_values)
    clusters = np.minimum(clusters, 25_000) if giant else clusters
    hajek, leverage = (
        cw.ICSRelativeEffect(variance_method=m).fit(values, groups, clusters)
        for m in ("hajek", "leverage")
    )
    expected = extended_precision(values, groups, clusters)
    assert (hajek.effect_, hajek.variance_, leverage.variance_) == pytest.approx(
        expected, rel=1e-10, abs=0
    )
