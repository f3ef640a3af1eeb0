"""The population behind a plan, against samples that are drawn from it."""

import numpy as np
import pytest
from scipy import stats

import clusterwmw as cw
from clusterwmw._planning import normal_scores_model as model
from clusterwmw._planning.forecast import sizes_of

CUTS = np.array([[-0.3, 0.5, 1.4], [-0.9, 0.1, 0.6]])
CLUSTERS = np.arange(30_000).repeat(np.tile([2, 4, 8], 10_000))
ALTERNATE = np.arange(len(CLUSTERS)) % 2


def scores(correlation, clusters):
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=clusters.max() + 1)[clusters], rng.normal(size=len(clusters))
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


@pytest.mark.parametrize("correlation", [0, 0.6])
@pytest.mark.parametrize("weighting", ["cluster", "observation"])
@pytest.mark.parametrize(
    ("groups", "pairs"),
    [(CLUSTERS % 4 == 0, "between"), (ALTERNATE, "between"), (ALTERNATE, "within")],
    ids=["apart", "together", "inside"],
)
def test_a_large_sample_has_the_expected_effect_and_variance(groups, pairs, weighting, correlation):
    values = (scores(correlation, CLUSTERS)[:, None] > CUTS[1 * groups]).sum(axis=1)
    fit = cw.RelativeEffect(weighting=weighting, pairs=pairs).fit(values, groups, CLUSTERS)
    expect = model.expected_within if pairs == "within" else model.expected_between
    sizes = sizes_of(fit.design_, weighting, fit.leverage_ if pairs == "within" else None)
    evidence = expect(CUTS, sizes, correlation).evidence
    assert fit.effect_ == pytest.approx(evidence.effect.item(), abs=4 * fit.variance_**0.5)
    assert fit.variance_ == pytest.approx(evidence.variance.item(), rel=0.04)


@pytest.mark.parametrize("correlation", [-0.4, 0, 0.7])
def test_differences_of_two_halves_follow_sheppards_formula(correlation):
    tie = 0.5 + np.arcsin(correlation) / np.pi
    expected = [(1 - tie) / 2, tie, (1 - tie) / 2]
    assert model.difference_shares(np.zeros((2, 1)), correlation) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("kind", ["sign", "rank"])
def test_a_large_paired_sample_has_the_expected_effect_and_variance(kind):
    gaps = np.array([0.05, 0.15, 0.3, 0.3, 0.2])
    changes = stats.norm.ppf(gaps.cumsum()[:-1]).searchsorted(scores(0.5, CLUSTERS)) - 2
    fit = cw.PairedEffect(kind=kind).fit(0 * changes, changes, CLUSTERS)
    sizes = sizes_of(fit.design_, "cluster", fit.leverage_ if kind == "sign" else None)
    evidence = model.expected_paired(gaps, sizes, 0.5, kind == "sign").evidence
    assert fit.effect_ == pytest.approx(evidence.effect.item(), abs=4 * fit.variance_**0.5)
    assert fit.variance_ == pytest.approx(evidence.variance.item(), rel=0.04)


def test_multiplied_rates_give_the_variance_of_their_simulation():
    rng, correlation, rate, n, size = np.random.default_rng(0), 0.3, 2.5, 400_000, 10
    cuts = np.full((2, 1), stats.norm.ppf(0.9))
    none = stats.norm.cdf(
        cuts, correlation**0.5 * rng.normal(size=(2, n)), (1 - correlation) ** 0.5
    )
    means = rng.binomial(size, 1 - none ** np.array([[1], [rate]])) / size
    sizes = model.Sizes(np.full(2, 0.5), np.full(2, 1 / size), np.ones(2), 0.0)
    expected = 0.5 + np.diff(means.mean(axis=1)).item() / 2, means.var(axis=1).sum() / 4
    assert model.with_multiplied_rate(cuts, sizes, correlation, rate) == pytest.approx(
        expected, rel=0.01
    )
