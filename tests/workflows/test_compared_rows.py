"""Counts, means and labels describe the rows that were compared."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw
from tests.helpers import quietly

RNG = np.random.default_rng(0)
N = 600
CLUSTERS = RNG.integers(60, size=N)
# The first clusters hold one group, and the first two strata only such clusters.
GROUPS = np.where(CLUSTERS < 12, CLUSTERS // 4, RNG.integers(3, size=N))
STRATA = np.where(CLUSTERS < 8, CLUSTERS // 4, 2 + RNG.integers(2, size=N))
WEIGHTS = RNG.integers(4, size=N) * (CLUSTERS % 10 != 9)
COUNTS = RNG.integers(3, size=N)
VALUES = RNG.poisson(1, N) + 100.0 * (CLUSTERS < 12) + 1000.0 * (WEIGHTS == 0)
CONTRASTS = pytest.mark.parametrize("contrast", ["rest", "reference", "all"])
PAIRS = pytest.mark.parametrize("pairs", ["between", "within"])
AVERAGES = ["mean1", "nonzero1", "mean2", "nonzero2"]


def rows_of(first, second):
    return np.ones(N, dtype=bool) if first == "rest" else np.isin(GROUPS, [first, second])


def in_a_pair(second, usable, pairs):
    """Mark the rows whose cluster's part of a stratum has an end of a pair, by trying them all."""
    same_cluster, same_stratum = (x == x[:, np.newaxis] for x in (CLUSTERS, STRATA))
    paired = (second != second[:, np.newaxis]) & np.outer(usable, usable) & same_stratum
    paired &= same_cluster if pairs == "within" else ~same_cluster
    return usable & (same_cluster & same_stratum & paired.any(axis=0)).any(axis=1)


@CONTRASTS
@PAIRS
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_the_means_of_a_screen(contrast, pairs, form):
    X = np.c_[VALUES, np.where((STRATA == 2) & (GROUPS == 1), np.nan, VALUES)]
    estimator = cw.RelativeEffect(pairs=pairs, weighting="observation", nan_policy="omit")
    columns = {"strata": STRATA, "sample_weight": WEIGHTS, "counts": COUNTS}
    table = cw.screen(form(X), GROUPS, CLUSTERS, estimator=estimator, contrast=contrast, **columns)
    for (column, first, second), row in table.iterrows():
        x, mass, is_second = X[:, column], WEIGHTS * COUNTS, np.equal(GROUPS, second)
        compared = in_a_pair(is_second, rows_of(first, second) & (mass > 0) & ~np.isnan(x), pairs)
        expected = [
            np.average(y[rows], weights=mass[rows])
            for rows in (compared & ~is_second, compared & is_second)
            for y in (x, x != 0)
        ]
        assert_allclose(row[AVERAGES].astype(float), expected)
        sides = compared & ~is_second, compared & is_second
        assert [row.n_clusters1, row.n_clusters2] == [len(set(CLUSTERS[rows])) for rows in sides]
        assert_allclose(row.ratio, expected[2] / expected[0])


@CONTRASTS
@PAIRS
@pytest.mark.parametrize("weighting", ["cluster", "balanced"])
@pytest.mark.parametrize("stratified", [False, True])
def test_a_row_of_a_screen_describes_as_its_own_fit_does(contrast, pairs, weighting, stratified):
    estimator = cw.RelativeEffect(pairs=pairs, weighting=weighting)
    weights = WEIGHTS * ((CLUSTERS != 20) | (GROUPS == 2))  # a cluster that one pair lacks
    x = np.where(weights == 0, np.inf, VALUES)
    columns = {"sample_weight": weights} | ({"strata": STRATA} if stratified else {})
    table = cw.screen(x, GROUPS, CLUSTERS, estimator=estimator, contrast=contrast, **columns)
    for (_, first, second), row in table.iterrows():
        rows = rows_of(first, second)
        own = {name: column[rows] for name, column in columns.items()}
        fit = estimator.fit(x[rows], GROUPS[rows] == second, CLUSTERS[rows], **own)
        described = fit.describe()[["mean", "nonzero"]].to_numpy().ravel()
        assert_allclose(row[AVERAGES].astype(float), described, equal_nan=False)
        assert [row.n_clusters1, row.n_clusters2] == fit.describe().n_clusters.tolist()
        assert row.note == fit.summary().note.item()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_each_column_counts_its_own_clusters(form):
    rng = np.random.default_rng(1)
    gone = rng.random((60, 3, 8))[CLUSTERS, GROUPS] < 0.3
    X, weights = np.where(gone, np.nan, rng.poisson(1, (N, 8))), rng.random(N) * (WEIGHTS > 0)
    options = {"contrast": "rest", "nan_policy": "omit", "sample_weight": weights}
    table = cw.screen(form(X), GROUPS, CLUSTERS, **options)
    assert table.columns[-3:].tolist() == ["n_clusters1", "n_clusters2", "ratio"]
    for (column, _, second), row in table.iterrows():
        held, is_second = ~gone[:, column] & (weights > 0), np.equal(GROUPS, second)
        expected = [len(set(CLUSTERS[held & side])) for side in (~is_second, is_second)]
        assert [row.n_clusters1, row.n_clusters2] == expected


def test_the_ratio_of_means_that_are_not_positive():
    means = np.array([(2, 3), (0, 3), (2, 0), (0, 0), (-2, 3), (2, -3), (-2, -3), (-0.0, 1)])
    table = quietly(cw.screen, means.T[GROUPS % 2], GROUPS % 2, CLUSTERS)
    assert_allclose(table.ratio, [1.5, np.inf, 0, np.nan, np.nan, np.nan, np.nan, np.inf])


def test_a_method_that_ignores_clusters_counts_none():
    table = quietly(cw.screen, VALUES, GROUPS % 2, CLUSTERS, estimator=cw.BrunnerMunzel())
    assert table[["n_clusters1", "n_clusters2"]].isna().all(axis=None)


def test_the_means_of_a_stratified_rank_test():
    groups = (CLUSTERS % 2) * (CLUSTERS >= 12)
    options = {"estimator": cw.RosnerGlynnLeeTest(), "strata": CLUSTERS // 12}
    whole = quietly(cw.screen, VALUES, groups, CLUSTERS, **options)
    means = pd.Series(VALUES).groupby(CLUSTERS).mean()
    assert_allclose(whole[["mean1", "mean2"]], [[means[12::2].mean(), means[13::2].mean()]])


@CONTRASTS
@pytest.mark.parametrize("lacking", ["groups", "clusters", "strata", "covariates", "X"])
def test_a_pair_counts_its_own_omitted_rows(contrast, lacking):
    columns = {"X": VALUES, "groups": GROUPS, "clusters": CLUSTERS, "strata": STRATA}
    columns["covariates"] = np.sin(np.arange(N))
    gone = (np.arange(N) % 7 == 0) & (GROUPS > 0) & (CLUSTERS % 10 != 9)
    columns[lacking] = np.where(gone, np.nan, columns[lacking])
    options = {"counts": COUNTS, "sample_weight": WEIGHTS, "reference": 2, "nan_policy": "omit"}
    table = cw.screen(**columns, contrast=contrast, **options)
    in_no_pair = lacking == "groups" and contrast != "rest"
    expected = [
        0 if in_no_pair else COUNTS[gone & rows_of(*pair)].sum() for _, *pair in table.index
    ]
    assert table.n_omitted.tolist() == expected


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("columns", [{}, {"strata": STRATA}, {"covariates": COUNTS}], ids=list)
@pytest.mark.parametrize(
    "estimator", [cw.RelativeEffect(), cw.RelativeEffect(pairs="within")], ids=repr
)
def test_a_column_that_both_groups_of_a_pair_lack(form, columns, estimator):
    X = np.where(GROUPS < 2, np.nan, VALUES)[:, np.newaxis] * [1, np.nan]
    options = {"contrast": "all", "nan_policy": "omit", "estimator": estimator}
    with pytest.warns(UserWarning, match="6 of 6 comparisons"):
        table = cw.screen(form(X), GROUPS, CLUSTERS, **options, **columns)
    assert table[["effect", "pvalue", "mean1"]].isna().all(axis=None)
    assert "empty" in table.note[0, 0, 1]
    assert table.n_omitted[0, 0, 1] == np.sum(GROUPS < 2)


@pytest.mark.parametrize(
    ("labels", "others"),
    [
        (["a", "b", "c"], "rest"),
        (["a", "b", "rest"], "all others"),
        (["all others", "b", "rest"], "all others (2)"),
    ],
)
def test_a_label_is_never_taken_for_the_rest(labels, others):
    named = np.array(labels)[GROUPS]
    for contrast in ("all", "reference", "rest"):
        table = cw.screen(VALUES, named, CLUSTERS, contrast=contrast)
        numbered = cw.screen(VALUES, GROUPS, CLUSTERS, contrast=contrast)
        assert_allclose(table.effect, numbered.effect)
    assert table.index.tolist() == [(0, others, label) for label in labels]
    assert table.direction.tolist() == [f"P({others} < {label}) + ½ P(tie)" for label in labels]
    pairwise = cw.PairwiseEffects().fit(VALUES, named, CLUSTERS).effect_
    assert pairwise.index[-1] == tuple(labels[1:])
    assert_allclose(pairwise, cw.screen(VALUES, GROUPS, CLUSTERS, contrast="all").effect)


@PAIRS
def test_the_counts_by_stratum(pairs):
    weights, second = WEIGHTS * (STRATA != 0), GROUPS == 2
    strata = np.where((weights == 0) & (CLUSTERS == 30), 4, STRATA)
    columns = {"strata": strata, "sample_weight": weights, "counts": COUNTS + 1}
    fit = cw.RelativeEffect(pairs=pairs).fit(VALUES, second, CLUSTERS, **columns)
    table = fit.by_stratum()
    assert table.index.tolist() == [1, 2, 3, 4]
    counted = in_a_pair(second, weights > 0, pairs) | ((weights > 0) & (strata == 1))
    for stratum, row in table.iterrows():
        rows = counted & (strata == stratum)
        assert (row.n_rows, row.n_clusters) == (sum(COUNTS[rows] + 1), len(set(CLUSTERS[rows])))
    assert table.n_rows[table.weight > 0].sum() == fit.describe().n_rows.sum()
    assert "one group" in table.note[1]
    assert "no weight" in table.note[4]


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (cw.PairwiseEffects(weighting="observation"), "sample_weight"),
        (cw.PairwiseEffects(), "counts"),
        (cw.FactorialEffects(), "counts"),
    ],
    ids=repr,
)
def test_rows_of_no_weight_are_not_counted_among_several_groups(estimator, name):
    rows = WEIGHTS > 0
    fit = estimator.fit(VALUES, GROUPS, CLUSTERS, **{name: 1 * rows})
    design, summary = fit.design_, fit.summary()
    fit = estimator.fit(VALUES[rows], GROUPS[rows], CLUSTERS[rows])
    assert repr(design) == repr(fit.design_)
    assert_frame_equal(design.group_sizes, fit.design_.group_sizes)
    assert_frame_equal(summary, fit.summary(), rtol=1e-9)


@pytest.mark.parametrize("inference", ["moderated", "score"])
def test_pairs_caution_against_a_null_value_on_another_scale(inference):
    x = np.sin(np.arange(N)) - 1.6 * (GROUPS == 2)
    for null_value, expected in [(0.05, [True, False, False]), (0.4, [False] * 3)]:
        fit = cw.PairwiseEffects(inference=inference, null_value=null_value)
        notes = fit.fit(x, GROUPS, CLUSTERS).summary().note
        assert notes.str.contains("probability scale").tolist() == expected
