"""Weights, several classes, per-user AUCs, the table and the curve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats
from sklearn import config_context, metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_validate

import clusterwmw as cw
from clusterwmw._data.sample import parse
from clusterwmw._ranking.build import rank
from clusterwmw.metrics import auc_table, clustered_auc, clustered_auc_scorer, roc_curve
from clusterwmw.metrics._roc import trace_curve
from tests import literal

RNG = np.random.default_rng(0)
USERS, CLASSES, WEIGHTS = (
    RNG.integers(60, size=400),
    RNG.integers(3, size=400),
    RNG.lognormal(size=400),
)
Y, FEATURES = CLASSES == 2, RNG.normal(size=(400, 3)) + np.eye(3)[CLASSES]
PROBABILITIES, SCORE = special.softmax(FEATURES, axis=1), FEATURES[:, 2].round(1)
MODELS = {"old": PROBABILITIES[:, 2] + FEATURES[:, 0], "new": SCORE, "large": PROBABILITIES[:, 2]}
BY_ROW = {"clusters": USERS, "weighting": "observation"}


def close(expected):
    return pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(("y", "scores"), [(Y, SCORE), (CLASSES, PROBABILITIES)])
def test_by_row_it_is_scikit_learns(y, scores, weights):
    expected = close(metrics.roc_auc_score(y, scores, sample_weight=weights, multi_class="ovr"))
    assert clustered_auc(y, scores, sample_weight=weights, **BY_ROW) == expected
    assert auc_table(y, scores, sample_weight=weights, **BY_ROW).auc.item() == expected


def test_columns_follow_sorted_classes_or_their_names():
    expected = clustered_auc(CLASSES, PROBABILITIES, clusters=USERS)
    labels = pd.Categorical.from_codes(2 - CLASSES, list("cba"))
    named = pd.DataFrame(PROBABILITIES, columns=list("abc"))[list("bca")]
    assert clustered_auc(labels, PROBABILITIES, clusters=USERS) == close(expected)
    assert auc_table(labels, named, clusters=USERS).auc.item() == close(expected)
    one = clustered_auc(labels, named, clusters=USERS, pos_label="c")
    assert one == close(clustered_auc(Y, PROBABILITIES[:, 2], clusters=USERS))


@pytest.mark.parametrize("weighting", ["cluster", "observation"])
def test_per_user_auc_is_the_mean_over_users(weighting):
    mixed = [rows for rows in (user == USERS for user in range(60)) if len(set(Y[rows])) == 2]
    each = [metrics.roc_auc_score(Y[rows], SCORE[rows]) for rows in mixed]
    expected = np.average(
        each, weights=np.sum(mixed, axis=1) if weighting == "observation" else None
    )
    settings = {"clusters": USERS, "pairs": "within", "weighting": weighting}
    assert clustered_auc(Y, SCORE, **settings) == close(expected)
    row = auc_table(Y, SCORE, **settings).iloc[0]
    assert (row.auc, row.n_clusters) == (close(expected), len(mixed))
    assert clustered_auc(Y, pd.Series(Y).groupby(USERS).transform("mean"), **settings) == 0.5


@pytest.mark.parametrize("function", [auc_table, roc_curve])
def test_counts(function):
    counts = np.arange(400) % 3
    y, score, users = (x.repeat(counts) for x in (Y, SCORE, USERS))
    assert_frame_equal(
        function(Y, SCORE, clusters=USERS, counts=counts), function(y, score, clusters=users)
    )


@pytest.mark.parametrize("settings", [{}, {"weighting": "observation"}, {"pairs": "within"}])
def test_the_intervals_are_those_of_relative_effect(settings):
    table = auc_table(Y, pd.DataFrame(MODELS), clusters=USERS, **settings)
    assert table.index.tolist() == list(MODELS)
    for name, score in MODELS.items():
        expected = cw.RelativeEffect(**settings).fit(score, Y, USERS).conf_int()
        assert table.loc[name, ["ci_low", "ci_high"]].tolist() == close(list(expected))


def test_category_order_does_not_turn_the_auc_round():
    outcome = pd.Categorical.from_codes(1 - Y, ["lost", "kept"])
    row = auc_table(outcome, SCORE, clusters=USERS).iloc[0]
    assert (row.auc, row.direction) == (clustered_auc(Y, SCORE, clusters=USERS), "AUC for lost")


def test_differences():
    table = auc_table(Y, MODELS, clusters=USERS, contrast="all")
    assert table.index.tolist() == [("old", "new"), ("old", "large"), ("new", "large")]
    for (first, second), row in table.iterrows():
        alone = cw.metrics.compare_auc(Y, MODELS[second], MODELS[first], clusters=USERS)
        assert (row.difference, row.pvalue) == pytest.approx((alone.difference, alone.pvalue))
        assert row.pvalue <= row.pvalue_adjusted <= 3 * row.pvalue
        assert row.ci_low < alone.ci_low < alone.ci_high < row.ci_high
    level = 1 - table.pvalue_adjusted.iloc[2]
    assert auc_table(Y, MODELS, clusters=USERS, contrast="all", confidence_level=level).ci_low.iloc[
        2
    ] == close(0)
    against = auc_table(Y, MODELS, clusters=USERS, contrast="reference", reference="large")
    assert against.index.tolist() == [("large", "old"), ("large", "new")]


def test_a_heavy_user_cannot_break_the_table():
    counts = np.where(USERS == 0, 5000, 1)
    row = auc_table(Y, np.where(USERS == 0, -Y.astype(int), SCORE), counts=counts, **BY_ROW).iloc[0]
    assert row.ci_low <= row.auc < 0.1 < row.ci_high
    assert "widened" in row.note


def test_equal_models_warn():
    with pytest.warns(UserWarning, match="rank the classes alike"):
        table = auc_table(Y, {"a": SCORE, "b": 2 * SCORE}, clusters=USERS, contrast="all")
    assert table.pvalue_adjusted.item() == 1


@pytest.mark.parametrize(
    ("y", "scores", "settings", "message"),
    [
        (Y, SCORE, {"contrast": "all"}, "two models"),
        (Y, MODELS, {"reference": "none"}, "one of the models"),
        (Y, {}, {}, "at least one"),
        (Y, pd.DataFrame(), {}, "has 0 for 2 classes"),
        (Y, PROBABILITIES, {}, "has 3 for 2 classes.*dict or a data frame"),
        (CLASSES, SCORE, {}, "a column for each class"),
        (SCORE, Y, {}, "classes come before"),
        (USERS % 2, SCORE, {"pairs": "within"}, "No cluster holds both"),
        (
            Y,
            {"a": SCORE, "b": np.where(Y, np.nan, 1)},
            {},
            r"0 in scores\['a'\], 1\d+ in scores\['b'",
        ),
    ],
)
def test_refusals(y, scores, settings, message):
    with pytest.raises(ValueError, match=message):
        auc_table(y, scores, clusters=USERS, **settings)


@pytest.mark.parametrize("y", [Y, CLASSES])
def test_the_scorer_in_cross_validation(y):
    with config_context(enable_metadata_routing=True):
        ours = pickle.loads(pickle.dumps(clustered_auc_scorer(weighting="observation")))
        theirs = metrics.get_scorer("roc_auc_ovr").set_score_request(sample_weight=True)
        scoring = {
            "plain": clustered_auc_scorer(weighting="observation"),
            "their_plain": metrics.get_scorer("roc_auc_ovr").set_score_request(sample_weight=False),
            "weighted": ours.set_score_request(sample_weight=True),
            "their_weighted": theirs,
        }
        scores = cross_validate(
            LogisticRegression().set_fit_request(sample_weight=True),
            FEATURES,
            y,
            cv=GroupKFold(3).set_split_request(groups="clusters"),
            scoring=scoring,
            params={"clusters": USERS, "sample_weight": WEIGHTS},
            error_score="raise",
        )
    for name in ("plain", "weighted"):
        assert_allclose(scores[f"test_{name}"], scores[f"test_their_{name}"], atol=1e-10)


def test_the_scorers_options():
    binary, several = (LogisticRegression().fit(FEATURES, y) for y in (Y, CLASSES))
    counts, kept = np.arange(400) % 3, CLASSES != 1
    with config_context(enable_metadata_routing=True):
        scorer = clustered_auc_scorer(pairs="within", pos_label=False)
        found = scorer(binary, FEATURES, Y, clusters=USERS, counts=counts)
        lacking = clustered_auc_scorer()(
            several, FEATURES[kept], CLASSES[kept], clusters=USERS[kept]
        )
    assert found == close(
        clustered_auc(
            Y, binary.decision_function(FEATURES), clusters=USERS, pairs="within", counts=counts
        )
    )
    proba = several.predict_proba(FEATURES[kept])
    each = [clustered_auc(CLASSES[kept] == k, proba[:, k], clusters=USERS[kept]) for k in (0, 2)]
    assert lacking == close(np.mean(each))


@pytest.mark.parametrize(
    ("weighting", "scheme"), [("observation", "1"), ("cluster", "1/m"), ("balanced", "1/m_g")]
)
def test_the_curve_is_scikit_learns_under_the_same_weights(weighting, scheme):
    curve = roc_curve(Y, SCORE, clusters=USERS, weighting=weighting, sample_weight=WEIGHTS)
    weights = WEIGHTS * literal.weights(Y, USERS, scheme)
    expected = metrics.roc_curve(Y, SCORE, sample_weight=weights, drop_intermediate=False)
    assert_allclose(curve[["fpr", "tpr", "threshold"]].T, expected, atol=1e-10)
    assert (np.diff(curve[["ci_low", "tpr", "ci_high"]]) >= 0).all()
    auc = clustered_auc(Y, SCORE, clusters=USERS, weighting=weighting, sample_weight=WEIGHTS)
    tolerance = 1e-10 if weighting == "observation" else 1 / 60
    assert integrate.trapezoid(curve.tpr, curve.fpr) == pytest.approx(auc, abs=tolerance)


def test_the_covariance_of_the_rates_at_each_threshold():
    curve = trace_curve(rank(parse(SCORE, Y, USERS, sample_weight=WEIGHTS)), "cluster")
    w, member = WEIGHTS * literal.weights(Y, USERS, "1/m"), np.arange(60) == USERS[:, None]
    u = np.array([w * (g == Y) / w[g == Y].sum() for g in (0, 1)])
    for point, threshold in enumerate(np.unique(SCORE)[::-1], start=1):
        called = threshold <= SCORE
        terms = u * (called - (u @ called)[:, None]) @ member / np.sqrt(1 - u @ member)
        ours = *curve.variances[:, point], curve.covariance[point]
        assert_allclose(ours, (terms @ terms.T).ravel()[[0, 3, 1]], atol=1e-14)


def test_the_band_allows_for_the_uncertain_threshold():
    n, quantiles = 50_000, stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000)
    curve = roc_curve(
        np.arange(2).repeat(n), np.r_[quantiles, quantiles + 1], clusters=np.arange(2 * n)
    )
    row = curve.iloc[curve.fpr.searchsorted(0.1)]
    slope = np.exp(row.threshold - 0.5)  # the ratio of the two normal densities
    error = np.sqrt((row.tpr * (1 - row.tpr) + slope**2 * 0.09) / n)
    assert row.ci_high - row.ci_low == pytest.approx(2 * 1.96 * error, rel=0.02)
