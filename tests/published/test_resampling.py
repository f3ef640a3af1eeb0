import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from sklearn.base import clone

import clusterwmw as cw
from clusterwmw._published import resampling
from tests import literal
from tests.helpers import RESAMPLING, each, make_sample, quietly, samples


def every_resample(values, groups, clusters):
    members = [np.flatnonzero(clusters == i) for i in np.unique(clusters)]
    for rows in map(list, itertools.product(*members)):
        yield values[rows][groups[rows] == 0], values[rows][groups[rows] == 1]


def analyse(drawn):
    """Return p*, s*² and m1* m2* of the usable resamples, and how many were not."""
    drawn = list(drawn)
    usable = [pair for pair in drawn if min(map(len, pair)) >= 2]
    rows = [(*literal.brunner_munzel(a, b), len(a) * len(b)) for a, b in usable]
    return *np.transpose(rows), len(drawn) - len(usable)


@given(samples(max_clusters=2, max_size=2))
def test_ics_effect_is_the_ratio_over_every_resample(sample):
    wins = pairs = 0
    for first, second in every_resample(*sample):
        wins += sum(literal.c(a, b) for a in first for b in second)
        pairs += len(first) * len(second)
    effect = quietly(cw.ICSRelativeEffect().fit, *sample).effect_
    assert effect == pytest.approx(wins / pairs, abs=1e-12)


@pytest.mark.parametrize("n_values", [2, 5, 1000])
@pytest.mark.parametrize("kinds", [(4, 4, 0), (3, 1, 4), (0, 0, 7)])
def test_hoffman_equals_a_loop_over_the_same_draws(kinds, n_values):
    values, groups, clusters = sample = make_sample(4, kinds, n_values=n_values)
    order = np.lexsort((values, groups, clusters))
    sizes = np.bincount(clusters)
    offsets = (np.random.default_rng(7).random((60, len(sizes))) * sizes).astype(int)
    drawn = order[offsets + np.cumsum(sizes) - sizes]
    effect, variance, pairs, dropped = analyse(
        (values[r][groups[r] == 0], values[r][groups[r] == 1]) for r in drawn
    )
    p_tilde, _, _, denominator = literal.effect(*sample, "1/m", True)
    expected = {
        "mean": (effect.mean(), variance.mean() - effect.var(ddof=1)),
        "ratio": (
            p_tilde,
            (np.mean(pairs**2 * variance) - np.var(effect * pairs, ddof=1)) / denominator**2,
        ),
    }
    for estimate, (value, difference) in expected.items():
        fit = quietly(cw.HoffmanWCR(estimate=estimate, n_resamples=60, random_state=7).fit, *sample)
        assert (fit.effect_, fit.n_dropped_) == pytest.approx((value, dropped), rel=1e-10)
        wanted = difference if difference >= 0 else np.nan
        assert fit.variance_ == pytest.approx(wanted, rel=1e-10, nan_ok=True)


def test_hoffman_converges_to_the_enumeration():
    sample = make_sample(5, kinds=(1, 1, 4), max_size=2, n_values=5)
    effect, _, _, dropped = analyse(every_resample(*sample))
    fit = quietly(cw.HoffmanWCR(n_resamples=200_000, random_state=0).fit, *sample)
    assert fit.effect_ == pytest.approx(effect.mean(), abs=4 * effect.std() / np.sqrt(150_000))
    assert fit.n_dropped_ / 200_000 == pytest.approx(dropped / (dropped + len(effect)), abs=0.004)


def test_single_resample_is_one_of_the_usable_resamples():
    sample = make_sample(6, kinds=(1, 0, 4), max_size=2)
    effect, variance, _, _ = analyse(every_resample(*sample))
    fits = [quietly(cw.SingleResampleWCR(random_state=seed).fit, *sample) for seed in range(30)]
    for fit in fits:
        assert (np.isclose(effect, fit.effect_) & np.isclose(variance, fit.variance_)).any()
    assert any(fit.n_dropped_ for fit in fits)


@each(RESAMPLING)
@pytest.mark.parametrize("source", [int, np.random.default_rng, np.random.RandomState])
def test_random_state_repeats(estimator, source, by_sex):
    def variance(seed):
        return clone(estimator).set_params(random_state=source(seed)).fit(*by_sex).variance_

    assert variance(1) == variance(1) != variance(2)


def test_chunk_size_does_not_change_the_result(by_sex, monkeypatch):
    whole = cw.HoffmanWCR(n_resamples=500, random_state=0).fit(*by_sex).variance_
    monkeypatch.setattr(resampling, "CHUNK_DRAWS", 100)
    chunked = cw.HoffmanWCR(n_resamples=500, random_state=0).fit(*by_sex).variance_
    assert chunked == pytest.approx(whole, rel=1e-12)


def test_memory_does_not_grow_with_the_resamples(by_sex):
    def peak(n_resamples):
        tracemalloc.start()
        cw.HoffmanWCR(n_resamples=n_resamples, random_state=0).fit(*by_sex)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak(300_000) < 1.2 * peak(10_000)


def test_negative_variance_keeps_the_effect_and_warns():
    # Clusters that are all alike leave nothing but Monte Carlo noise in the difference.
    values, groups = np.tile([1, 4, 3, 5], 12), np.tile([0, 0, 1, 1], 12)
    with pytest.warns(UserWarning, match="negative"):
        fit = cw.HoffmanWCR(estimate="ratio", random_state=0).fit(
            values, groups, np.arange(48) // 4
        )
    assert fit.effect_ == pytest.approx(0.75)
    assert np.isnan([fit.variance_, fit.pvalue_, *fit.conf_int()]).all()
    assert "negative" in fit.summary().note.item()


@each(RESAMPLING)
def test_three_clusters_cannot_be_resampled(estimator):
    with pytest.raises(ValueError, match="found 3.*at least 4"):
        estimator.fit(*make_sample(0, kinds=(0, 0, 3)))
