"""Score and logit inference, other scales, influence, and the test of informative size."""

import numpy as np
import pytest
from hypothesis import assume, given
from scipy import special, stats
from sklearn.exceptions import NotFittedError

import clusterwmw as cw
from tests import literal
from tests.helpers import EFFECTS, each, make_sample, quietly, samples


def test_score_and_logit_by_hand(by_sex):
    score, logit = (
        cw.ICSRelativeEffect(inference=form, null_value=0.4).fit(*by_sex)
        for form in ("score", "logit")
    )
    p, error, q = score.effect_, np.sqrt(score.variance_), stats.t.ppf(0.975, score.df_)
    trials = p * (1 - p) / error**2
    assert score.statistic_ == pytest.approx((p - 0.4) * np.sqrt(trials / 0.24))
    roots = np.roots([trials + q**2, -2 * trials * p - q**2, trials * p**2])
    assert score.conf_int() == pytest.approx(np.sort(roots))
    assert logit.statistic_ == pytest.approx(
        np.log(p / (1 - p) / (0.4 / 0.6)) * p * (1 - p) / error
    )
    assert logit.conf_int() == pytest.approx(
        special.expit(special.logit(p) + np.array([-q, q]) * error / (p * (1 - p)))
    )


@each(EFFECTS)
def test_scales(estimator, by_sex):
    fit = estimator.fit(*by_sex)
    p, ends, error = fit.effect_, np.array(fit.conf_int()), np.sqrt(fit.variance_)
    assert (fit.cliffs_delta_, fit.win_odds_) == (2 * p - 1, p / (1 - p))
    assert fit.conf_int(scale="cliffs_delta") == pytest.approx(2 * ends - 1)
    assert fit.conf_int(scale="win_odds") == pytest.approx(ends / (1 - ends))
    odds = fit.summary(scale="win_odds").iloc[0]
    assert (odds.effect, odds.ci_high, odds.null_value) == (
        fit.win_odds_,
        fit.conf_int(scale="win_odds").high,
        1,
    )
    assert (odds.std_error, odds.pvalue) == pytest.approx((error / (1 - p) ** 2, fit.pvalue_))
    assert "win odds" in odds.direction
    with pytest.raises(ValueError, match="'cliffs_delta', 'win_odds'"):
        fit.conf_int(scale="odds")


def test_cliffs_delta_counts_wins_less_losses(pups):
    male, female = (pups.weight[pups.sex == sex].to_numpy() for sex in ("Male", "Female"))
    fit = cw.BrunnerMunzel().fit(pups.weight, pups.sex)
    assert fit.cliffs_delta_ == pytest.approx(np.sign(male[:, None] - female).mean())


def test_win_odds_of_separated_groups():
    fit = quietly(cw.ICSRelativeEffect().fit, range(6), [0, 0, 0, 1, 1, 1], range(6))
    assert fit.win_odds_ == fit.conf_int(scale="win_odds").high == np.inf
    assert not np.isnan(fit.summary(scale="win_odds").std_error.item())


@given(samples())
def test_influence_predicts_the_fit_without_the_cluster(sample):
    fit = quietly(cw.ICSRelativeEffect().fit, *sample[:2], [f"id{c:02}" for c in sample[2]])
    assert fit.leverage_.sum() == pytest.approx(2)
    for cluster in np.unique(sample[2]):
        rest = [column[sample[2] != cluster] for column in sample]
        without = literal.effect(*rest, "1/m", True)[0]
        label = f"id{cluster:02}"
        predicted = fit.effect_ - fit.influence_[label] / (1 - fit.leverage_[label])
        assert predicted == pytest.approx(without, abs=1e-10)


def test_a_heavy_user_stands_out():
    values, groups, clusters = make_sample(0, kinds=(20, 20, 0))
    counts = np.where(clusters == 25, 100, 1)
    fit = cw.CKHEffect().fit(
        values + 900 * (clusters == 25), groups, [f"u{c}" for c in clusters], counts=counts
    )
    assert fit.leverage_.idxmax() == fit.influence_.idxmax() == "u25"
    with pytest.raises(NotFittedError):
        _ = cw.CKHEffect().influence_


@given(samples())
def test_informative_size_formula(sample):
    by_cluster, first = literal.variance_terms(*sample, "1/m", True)
    by_row, second = literal.variance_terms(*sample, "1", True)
    terms = (first - second) ** 2
    assume(terms.sum() > 1e-20)
    fit = cw.InformativeSizeTest().fit(*sample)
    df, error = literal.degrees_of_freedom(terms, *sample[1:]), np.sqrt(terms.sum())
    expected = by_cluster - by_row, terms.sum(), df
    assert (fit.difference_, fit.variance_, fit.df_) == pytest.approx(
        expected, rel=1e-10, abs=1e-12
    )
    assert fit.pvalue_ == pytest.approx(2 * stats.t.sf(abs(expected[0]) / error, df))
    assert fit.conf_int(0.9) == pytest.approx(
        np.clip(stats.t.interval(0.9, df, expected[0], error), -1, 1)
    )


@pytest.mark.parametrize("size", [1, 3, 7])
@pytest.mark.parametrize("n_clusters", [20, 30_000])
def test_equal_sizes_are_not_informative(size, n_clusters):
    rng, n = np.random.default_rng(0), size * n_clusters
    fit = cw.InformativeSizeTest().fit(
        rng.integers(3, size=n), rng.integers(2, size=n), np.arange(n) // size
    )
    assert (fit.difference_, fit.pvalue_, fit.conf_int()) == (0, 1, (0, 0))
    assert "same size" in fit.summary().note.item()
