"""Contrasts among more models than their pairs' covariance could be factored for."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from clusterwmw._inference.multiplicity import MaxT
from clusterwmw.metrics import auc_table, compare_auc


def models(n_models, n_rows):
    rng, y = np.random.default_rng(1), np.arange(n_rows) % 2
    scores = rng.normal(size=(n_rows, n_models)) + np.outer(y, np.linspace(0, 0.6, n_models))
    return y, pd.DataFrame(scores)


@pytest.mark.slow
def test_all_pairs_of_independent_estimates_follow_tukey():
    first, second = np.triu_indices(80, 1)
    maximum = MaxT.of_terms(np.eye(80)[first] - np.eye(80)[second], 40)
    tukey = stats.studentized_range.sf(np.sqrt(2) * maximum.critical_value(0.95), 80, 40)
    assert tukey == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("n_estimates", [300, 1500])
def test_independent_estimates_follow_sidak(n_estimates):
    terms = np.vstack((3 * np.eye(n_estimates), np.zeros((5, n_estimates))))
    statistic = stats.norm.isf((1 - 0.8 ** (1 / n_estimates)) / 2)
    # Three standard errors of a share of 8,192 draws.
    assert MaxT.of_terms(terms, np.inf).pvalue(statistic) == pytest.approx(0.2, abs=0.013)


@pytest.mark.parametrize("contrast", ["all", "reference"])
@pytest.mark.parametrize("n_clusters", [40, 1200])
def test_both_ways_agree(monkeypatch, contrast, n_clusters):
    y, scores = models(14, 1200)
    given = {"clusters": np.arange(1200) // (1200 // n_clusters), "contrast": contrast}
    expected = auc_table(y, scores, **given)
    monkeypatch.setattr("clusterwmw._inference.multiplicity._FEW_PAIRS", 0)
    monkeypatch.setattr("clusterwmw._inference.multiplicity._CLUSTERS_AT_ONCE", 25)
    found, joint = auc_table(y, scores, **given), ["pvalue_adjusted", "ci_low", "ci_high"]
    assert_frame_equal(found.drop(columns=joint), expected.drop(columns=joint), check_exact=True)
    # Three standard errors of a share of 8,192 draws.
    assert found.pvalue_adjusted.to_numpy() == pytest.approx(expected.pvalue_adjusted, abs=0.017)
    assert found.ci_low.to_numpy() == pytest.approx(expected.ci_low, abs=0.003)
    assert ((found.ci_low > 0) | (found.ci_high < 0)).equals(found.pvalue_adjusted < 0.05)


@pytest.mark.slow
def test_all_pairs_hold_neither_their_covariance_nor_their_terms():
    y, scores = models(70, 20_000)
    tracemalloc.start()
    try:
        table = auc_table(y, scores, clusters=np.arange(20_000), contrast="all")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(table) * 20_000 * 0.75
    alone = compare_auc(y, scores[60], scores[57], clusters=np.arange(20_000))
    assert table.pvalue[57, 60] == pytest.approx(alone.pvalue)


def test_many_copies_of_one_model():
    y, scores = models(1, 200)
    with pytest.warns(UserWarning, match="rank the classes alike"):
        table = auc_table(
            y, dict.fromkeys(range(65), scores[0]), clusters=np.arange(200) // 4, contrast="all"
        )
    assert (table.pvalue_adjusted == 1).all()


def test_limits_are_refused_before_any_ranking(monkeypatch):
    monkeypatch.delattr("clusterwmw.metrics._read_scores.rank")
    y, scores = models(101, 100)
    for given in (scores, dict.fromkeys(range(101))):
        with pytest.raises(ValueError, match="101 models.*at most 100"):
            auc_table(y, given, clusters=range(100), contrast="all")
    monkeypatch.setattr("clusterwmw.metrics._auc_table._MOST_TERMS", 10_000)
    with pytest.raises(ValueError, match="101 models and 100 clusters.*at most 10,000"):
        auc_table(y, scores, clusters=range(100), contrast="reference")
