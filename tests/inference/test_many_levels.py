"""Covariates of many levels, strata crossed with clusters, and designs of many cells."""

import itertools
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw
from clusterwmw._estimands import by_stratum, factorial_anova
from clusterwmw._inference import covariate_adjustment, weighted_effect
from tests import literal, literal_moderated
from tests.benchmarks.measure import make_crossed, peak_bytes
from tests.estimands.test_factorial import three_factors
from tests.inference.test_moderated import assert_literal

RNG = np.random.default_rng(0)
N = 700
CLUSTERS, GROUPS, LEVELS = (
    RNG.integers(90, size=N),
    RNG.integers(2, size=N),
    RNG.integers(9, size=N),
)
VALUES = (RNG.normal(size=N) + LEVELS / 3 + GROUPS / 2).round(1)
REGIONS = pd.Series(LEVELS).map("region {}".format)
EXTRAS = {
    "strata": RNG.integers(3, size=N),
    "sample_weight": RNG.lognormal(size=N),
    "counts": RNG.integers(3, size=N),
}


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """Also take the paths that only large data would."""
    if request.param == "in pieces":
        for module in (factorial_anova, by_stratum, weighted_effect, covariate_adjustment):
            monkeypatch.setattr(module, "_ENTRIES_AT_ONCE", 100)


@pytest.mark.slow
@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("pairs", ["between", "within"])
@pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
@pytest.mark.parametrize("names", [(), ["strata"], ["strata", "sample_weight"]], ids=",".join)
def test_categories_against_all_pairs_of_rows(pairs, weighting, names):
    data, columns = (VALUES, GROUPS, CLUSTERS), {name: EXTRAS[name] for name in names}
    fit = cw.RelativeEffect(weighting=weighting, pairs=pairs)
    lines = 1.0 * (np.arange(1, 9)[:, np.newaxis] == LEVELS)
    assert_literal(
        fit.fit(*data, covariates=REGIONS, **columns),
        literal_moderated.moderated(*data, weighting, pairs, covariates=lines, **columns),
    )


@pytest.mark.parametrize("route", ["pairwise", "rest", "all"])
def test_categories_are_their_indicators_in_every_route(route):
    groups = np.where(LEVELS == 4, 2, np.arange(N) % 3)  # one pair lacks a category
    table = pd.DataFrame(
        {"region": REGIONS, "x": np.sin(np.arange(N)), "half": REGIONS > "region 4"}
    )
    X = np.c_[VALUES, np.where(LEVELS == 0, np.nan, VALUES)]  # and one column the first

    def run(covariates):
        weights = EXTRAS["sample_weight"] * (np.arange(N) % 10 > 0)
        columns = EXTRAS | {"covariates": covariates, "sample_weight": weights}
        if route == "pairwise":
            return cw.PairwiseEffects().fit(VALUES, groups, CLUSTERS, **columns).summary()
        return cw.screen(X, groups, CLUSTERS, contrast=route, nan_policy="omit", **columns)

    found = run(table)
    assert found.pvalue.notna().all()
    assert_frame_equal(found, run(pd.get_dummies(table, drop_first=True)), rtol=1e-9)


def test_duplicates_do_not_count_against_the_room():
    table = pd.DataFrame(dict.fromkeys(range(30), REGIONS) | {"last": np.sin(np.arange(N))})
    many, few = (
        cw.RelativeEffect().fit(VALUES, GROUPS, CLUSTERS, covariates=x)
        for x in (table, table[[0, "last"]])
    )
    assert many.covariates_ == few.covariates_
    assert_frame_equal(many.summary(), few.summary(), rtol=1e-9)


@pytest.mark.parametrize(
    ("n_clusters", "n_columns", "message"),
    [(30, 1, "found 399 .* allow at most 14"), (100_000, 7, "times clusters must be at most")],
)
@pytest.mark.parametrize("function", [cw.RelativeEffect().fit, cw.PairwiseEffects().fit, cw.screen])
def test_too_many_levels_are_refused_before_the_work(n_clusters, n_columns, message, function):
    rng, clusters = np.random.default_rng(0), np.arange(100_000) % n_clusters
    table = pd.DataFrame(rng.integers(400, size=(100_000, n_columns))).astype("category")

    def refused():
        with pytest.raises(ValueError, match=message):
            function(rng.normal(size=100_000), clusters % 2, clusters, covariates=table)

    assert peak_bytes(refused) < 300 * 100_000


def test_memory_does_not_grow_as_levels_times_rows():
    rng = np.random.default_rng(0)
    x, clusters = rng.normal(size=100_000), rng.integers(1000, size=100_000)

    def peak(n_levels):
        region = pd.Categorical(rng.integers(n_levels, size=100_000))
        fit = cw.RelativeEffect().fit
        return peak_bytes(lambda: fit(x, clusters % 2, clusters, covariates=region))

    assert peak(200) < 3 * peak(5)


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("shape", [(400, 300), (30, 2000), (2000, 30), (1, 50), (8, 8)])
@pytest.mark.parametrize("tail", [1, 4])
@pytest.mark.parametrize("n_entries", [0, 40, 2000])
def test_the_squares_of_a_gram_matrix(shape, tail, n_entries):
    rng = np.random.default_rng(0)
    position = tuple((n * rng.random(n_entries) ** tail).astype(int) for n in shape)
    matrix = sparse.csr_array((rng.normal(size=n_entries), position), shape)
    dense = matrix.toarray()
    assert by_stratum.gram_squares(matrix) == pytest.approx(
        np.sum((dense @ dense.T) ** 2), rel=1e-12
    )


def test_memory_grows_with_the_rows_of_users_by_items():
    def peak(n_rows):
        x, users, items = make_crossed(n_rows)
        return peak_bytes(lambda: cw.RelativeEffect().fit(x, users % 2, users, strata=items))

    assert peak(200_000) < 5 * peak(50_000)


@pytest.mark.slow
@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(("weighting", "scheme"), [("balanced", "1/m_g"), ("observation", "1")])
def test_every_term_against_all_pairs_of_cells(weighting, scheme):
    rng, shape = np.random.default_rng(0), (3, 2, 4)
    clusters = rng.integers(20, size=400)
    factors = np.c_[clusters % 3, rng.integers(2, size=400), rng.integers(4, size=400)]
    values, cells = rng.integers(9, size=400) + factors[:, 2], factors @ [8, 4, 1]
    effects, influence = np.full(24, 0.5 / 24), np.zeros((24, 20))
    for other, own in itertools.permutations(range(24), 2):
        rows = np.isin(cells, [other, own])
        theta, e, _, _ = literal.effect(
            values[rows], cells[rows] == own, clusters[rows], scheme, False
        )
        effects[own] += theta / 24
        influence[own, : len(e)] += e / 24
    in_arm = np.array([7, 7, 6])[np.arange(20) % 3]
    covariance = influence * in_arm / (in_arm - 1) @ influence.T
    fit = cw.FactorialEffects(weighting=weighting).fit(values, factors, clusters)
    assert_allclose(fit.effect_, effects)
    assert_allclose(fit.covariance_, covariance, atol=1e-14)
    assert len(fit.anova()) == 7
    for term, row in fit.anova().iterrows():
        parts = [
            np.eye(n) - 1 / n if f"factor{i}" in term else np.full((n, n), 1 / n)
            for i, n in enumerate(shape, 1)
        ]
        contrast = reduce(np.kron, parts)
        product = contrast @ covariance
        assert row.statistic == pytest.approx(effects @ contrast @ effects / np.trace(product))
        assert row.df1 == pytest.approx(np.trace(product) ** 2 / np.trace(product @ product))


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (["a", "b", "a"], ["a (factor 1)", "b", "a (factor 3)"]),
        (["a", "a", "a"], ["a (factor 1)", "a (factor 2)", "a (factor 3)"]),
        ([1, "1", "b"], ["1 (factor 1)", "1 (factor 2)", "b"]),
        (["a", "b", "a:b"], ["a", "b", "a:b (factor 3)"]),
        (["a", "a", "a (factor 1)"], ["a (factor 1)", "a (factor 2)", "a (factor 1) (factor 3)"]),
        ([2, 0, 1], ["2", "0", "1"]),
        (["a:b", "c", "d"], ["a:b", "c", "d"]),
    ],
)
def test_no_name_of_a_factor_loses_a_term(names, shown):
    values, factors, clusters = three_factors()
    distinct = cw.FactorialEffects().fit(values, factors, clusters)
    fit = cw.FactorialEffects().fit(values, factors.set_axis(names, axis=1), clusters)
    assert fit.anova().index[:3].tolist() == shown
    assert fit.effect_.index.tolist() == distinct.effect_.index.tolist()
    assert_frame_equal(*(x.anova().reset_index(drop=True) for x in (fit, distinct)))
