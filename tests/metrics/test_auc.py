import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate, permutation_test_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import clusterwmw as cw
from clusterwmw.metrics import clustered_auc, clustered_auc_scorer, compare_auc
from tests import literal
from tests.helpers import make_sample, read_data
from tests.literal_moderated import design_df

SCORE, Y, CLUSTERS = SAMPLE = make_sample(0, n_values=9)
OTHER = SCORE + np.random.default_rng(0).integers(6, size=len(Y)) + Y


def test_the_two_weightings():
    assert clustered_auc(Y, SCORE, clusters=CLUSTERS) == pytest.approx(
        literal.effect(*SAMPLE, "1/m", True)[0]
    )
    assert clustered_auc(Y, SCORE, clusters=CLUSTERS, weighting="observation") == pytest.approx(
        roc_auc_score(Y, SCORE)
    )


def test_the_positive_class_is_scikit_learns():
    labels = pd.Categorical(np.array(["no", "yes"])[Y], categories=["yes", "no"])
    options = {"clusters": CLUSTERS, "weighting": "observation"}
    expected = roc_auc_score(np.asarray(labels), SCORE)
    assert clustered_auc(labels, SCORE, **options) == pytest.approx(expected)
    assert clustered_auc(labels, SCORE, pos_label="no", **options) == pytest.approx(1 - expected)


def test_a_perfect_score_needs_no_warning():
    assert clustered_auc(Y, Y, clusters=CLUSTERS) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"clusters": None}, "`clusters` is required"),
        ({"clusters": 0 * CLUSTERS}, "found 1"),
        ({"y_true": 0 * Y}, "two groups"),
        ({"y_true": [None, *Y[1:]]}, "1 in y_true"),
        ({"y_score": np.c_[SCORE, SCORE]}, "`y_score` must be one column"),
        ({"weighting": "row"}, "'observation', 'cluster'"),
        ({"pos_label": 2}, "pos_label"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        clustered_auc(**{"y_true": Y, "y_score": SCORE, "clusters": CLUSTERS} | change)


@pytest.mark.parametrize(
    ("weighting", "formula"), [("cluster", ("1/m", True)), ("observation", ("1", False))]
)
def test_compare_auc_formula(weighting, formula):
    (a, first), (b, second) = (
        literal.variance_terms(s, Y, CLUSTERS, *formula) for s in (SCORE, OTHER)
    )
    terms = (first - second) ** 2
    leverage = literal.effect(SCORE, Y, CLUSTERS, *formula)[2]
    df, error = design_df(leverage, Y, CLUSTERS, 0.1), np.sqrt(terms.sum())
    result = compare_auc(
        Y, SCORE, OTHER, clusters=CLUSTERS, weighting=weighting, confidence_level=0.9
    )
    assert (result.auc_a, result.auc_b, result.difference) == pytest.approx(
        (a, b, a - b), rel=1e-10
    )
    assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(a - b) / error, df), rel=1e-9)
    assert (result.ci_low, result.ci_high) == pytest.approx(stats.t.interval(0.9, df, a - b, error))
    assert result.summary().pvalue.item() == result.pvalue


@pytest.mark.parametrize("weighting", ["cluster", "observation"])
def test_delong_values_of_proc(weighting):
    teeth = read_data("teeth.csv")
    r = compare_auc(
        teeth.lost,
        teeth.attachment_max,
        teeth.pocket_max,
        clusters=teeth.index,
        weighting=weighting,
    )
    expected = 0.63712269063, 2.17083525887e-5, 0.622803461768, 2.12504261941e-5, 6.48952319328
    assert (r.auc_a, r.variance_a, r.auc_b, r.variance_b, r.statistic) == pytest.approx(
        expected, rel=1e-8, abs=0
    )


def test_a_row_that_lacks_one_score_leaves_both():
    result = compare_auc(Y, SCORE, [None, *OTHER[1:]], clusters=CLUSTERS, nan_policy="omit")
    assert result == compare_auc(Y[1:], SCORE[1:], OTHER[1:], clusters=CLUSTERS[1:])


def test_degenerate_comparisons():
    with pytest.warns(UserWarning, match="alike"):
        assert compare_auc(Y, SCORE, 2 * SCORE, clusters=CLUSTERS).pvalue == 1
    with pytest.warns(UserWarning, match="no p-value"):
        result = compare_auc(Y, Y, 0 * Y, clusters=CLUSTERS)
    assert result.difference == 0.5
    assert np.isnan(result.pvalue)
    with pytest.raises(ValueError, match="Cluster 0 holds .* of the rows"):
        compare_auc(
            Y, SCORE, OTHER, clusters=CLUSTERS * (CLUSTERS % 5 == 0), weighting="observation"
        )


@pytest.mark.parametrize("model", [LogisticRegression(), GaussianNB()], ids=repr)
@pytest.mark.parametrize("weighting", ["cluster", "observation"])
def test_scorer_gets_each_folds_clusters(pups, model, weighting):
    X, scorer = (
        pups[["weight", "litter_size"]],
        pickle.loads(pickle.dumps(clustered_auc_scorer(weighting=weighting))),
    )
    with config_context(enable_metadata_routing=True):
        cv = GroupKFold(3).set_split_request(groups="clusters")
        scores = cross_validate(
            model, X, pups.sex, cv=cv, scoring=scorer, params={"clusters": pups.litter}
        )
    for score, (train, test) in zip(
        scores["test_score"], cv.split(X, groups=pups.litter), strict=True
    ):
        predicted = model.fit(X.iloc[train], pups.sex[train]).predict_proba(X.iloc[test])[:, 1]
        assert score == pytest.approx(
            clustered_auc(
                pups.sex[test], predicted, clusters=pups.litter[test], weighting=weighting
            )
        )


@pytest.mark.parametrize("routing", [True, False])
def test_scorer_without_clusters_gives_no_score(pups, routing):
    arguments = LogisticRegression(), pups[["weight"]], pups.sex
    options = {"scoring": clustered_auc_scorer(), "params": {}}  # 1.6.0 cannot route params=None
    with config_context(enable_metadata_routing=routing):
        with pytest.raises(ValueError, match="no `clusters`.*enable_metadata_routing"):
            cross_validate(*arguments, **options, error_score="raise")
        with pytest.warns(UserWarning, match="no `clusters`"):
            assert np.isnan(cross_validate(*arguments, **options)["test_score"]).all()


def test_grid_search_predicts_tooth_loss():
    teeth = read_data("teeth.csv")
    X = teeth[["attachment_max", "attachment_mean", "pocket_max", "bleeding", "plaque", "mobility"]]
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            make_pipeline(cw.SelectByEffect(), StandardScaler(), LogisticRegression()),
            {"selectbyeffect__k": [1, 5]},
            scoring=clustered_auc_scorer(),
            cv=GroupKFold(3).set_split_request(groups="clusters"),
            error_score="raise",
        ).fit(X, teeth.lost, clusters=teeth.patient)
    _, test = next(GroupKFold(3).split(X, groups=teeth.patient))
    kept, fold = X.columns[search.best_estimator_[0].get_support()], teeth.iloc[test]
    # A model of one feature ranks the teeth as that feature does.
    alone = [clustered_auc(fold.lost, fold[name], clusters=fold.patient) for name in X]
    assert np.isclose(alone, search.cv_results_["split0_test_score"][0]).any()
    assert len(kept) == search.best_params_["selectbyeffect__k"]
    assert search.best_score_ > 0.6


def test_a_heavy_cluster_gives_a_wide_interval():
    clusters, rng = np.repeat(np.arange(60), [3000] + [10] * 59), np.random.default_rng(0)
    a, b = (rng.normal(size=60)[clusters] + rng.normal(size=len(clusters)) for _ in range(2))
    result = compare_auc(clusters % 2, a, b, clusters=clusters, weighting="observation")
    assert result.df < 1
    assert (result.ci_low, result.ci_high) == (-1, 1)


def test_a_nearly_perfect_score_warns():
    with pytest.warns(UserWarning, match="too narrow"):
        result = compare_auc(Y, Y * 5 + SCORE / SCORE.std(), OTHER, clusters=CLUSTERS)
    assert "of perfect" in result.summary().note.item()


def test_rows_match_by_position_inside_scikit_learn(pups):
    selector = cw.SelectByEffect(k=1)
    model = make_pipeline(StandardScaler(), selector, LogisticRegression()).set_output(
        transform="pandas"
    )
    with config_context(enable_metadata_routing=True):
        score, _, _ = permutation_test_score(
            model,
            pups[["weight", "litter_size"]].to_numpy(),
            pups.sex,
            cv=GroupKFold(3).set_split_request(groups="clusters"),
            scoring=cw.metrics.clustered_auc_scorer(),
            params={"clusters": pups.litter},
            n_permutations=2,
        )
    assert 0.3 < score < 0.7
