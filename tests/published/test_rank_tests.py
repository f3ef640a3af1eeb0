import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import clusterwmw as cw
from tests import literal
from tests.helpers import make_sample, quietly, samples

UNMIXED = samples(kinds=st.tuples(st.integers(2, 7), st.integers(2, 7), st.just(0)))


@given(samples())
def test_dutta_datta_formula(sample):
    theta, variance = literal.dutta_datta(*sample)
    assume(variance > 1e-20 and 1e-12 < theta < 1 - 1e-12)
    fit = cw.DuttaDattaTest().fit(*sample)
    assert fit.statistic_ == pytest.approx((theta - 0.5) / np.sqrt(variance), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("n_groups", [3, 5])
@pytest.mark.parametrize("n_values", [3, 1000])
def test_datta_satten_formula_for_several_groups(n_groups, n_values):
    values, _, clusters = make_sample(1, n_values=n_values)
    groups = np.random.default_rng(0).integers(n_groups, size=len(values))
    parts = [literal.datta_satten(values, groups, clusters, k) for k in range(1, n_groups)]
    scores, terms = map(np.array, zip(*parts, strict=True))
    expected = scores @ np.linalg.solve(terms @ terms.T, scores)
    fit = cw.DattaSattenTest().fit(values, groups, clusters)
    assert (fit.statistic_, fit.df_) == pytest.approx((expected, n_groups - 1), rel=1e-10)
    assert fit.pvalue_ == pytest.approx(stats.chi2.sf(expected, n_groups - 1), rel=1e-9)


@pytest.mark.parametrize("coding", list(itertools.permutations(range(3))))
def test_three_groups_do_not_depend_on_their_coding(pups, coding):
    rows = pups.sample(frac=1, random_state=coding[0])
    codes = rows.treatment.map(dict(zip(["Control", "Low", "High"], coding, strict=True)))
    fit = cw.DattaSattenTest().fit(rows.weight, codes, rows.litter)
    assert fit.statistic_ == pytest.approx(3.09027149011, rel=1e-10)


def test_three_groups_have_no_side(pups):
    with pytest.raises(ValueError, match="two-sided.*'greater'"):
        cw.DattaSattenTest(alternative="greater").fit(pups.weight, pups.treatment, pups.litter)


def test_three_groups_all_tied(pups):
    with pytest.warns(UserWarning, match="tied"):
        assert cw.DattaSattenTest().fit(0 * pups.weight, pups.treatment, pups.litter).pvalue_ == 1


def test_more_groups_than_the_clusters_can_tell_apart():
    values = np.random.default_rng(0).normal(size=18)
    with pytest.warns(UserWarning, match="only 3 of the 5"):
        fit = cw.DattaSattenTest().fit(values, np.arange(18) % 6, np.arange(18) // 6)
    assert fit.statistic_ <= 3 + 1e-9


@pytest.mark.parametrize(
    "estimator", [cw.DattaSattenTest, cw.DuttaDattaTest, cw.RosnerGlynnLeeTest]
)
def test_swapping_the_groups_or_the_rows(estimator):
    sample = make_sample(2, kinds=(12, 12, 0), n_values=6)
    fit = estimator().fit(*sample)
    assert estimator().fit(*(column[::-1] for column in sample)).statistic_ == fit.statistic_
    assert estimator(reference=1).fit(*sample).statistic_ == pytest.approx(-fit.statistic_)


@given(UNMIXED, st.integers(1, 2))
def test_rosner_glynn_lee_formula(sample, n_strata):
    strata = np.arange(sample[2].max() + 1) % n_strata
    numerator, variance = literal.rosner_glynn_lee(*sample, strata)
    assume(variance > 1e-20)
    fit = quietly(cw.RosnerGlynnLeeTest().fit, *sample, strata=strata[sample[2]])
    assert fit.statistic_ == pytest.approx(numerator / np.sqrt(variance), rel=1e-10, abs=1e-12)


def test_rosner_glynn_lee_is_mann_whitney_with_one_row_a_cluster():
    values, groups, _ = sample = make_sample(3, kinds=(15, 9, 0), max_size=1, n_values=7)
    theirs = stats.mannwhitneyu(values[groups == 0], values[groups == 1], use_continuity=False)
    assert cw.RosnerGlynnLeeTest().fit(*sample).pvalue_ == pytest.approx(theirs.pvalue, rel=1e-10)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_permutation_pvalue_approaches_the_enumeration(alternative):
    clusters = np.repeat(range(9), [1, 2] * 4 + [2])
    values = np.random.default_rng(1).integers(5, size=len(clusters))
    observed = np.array([0, 0, 1, 0, 1, 1, 0, 1, 1])
    small = np.bincount(clusters) == 1

    def score(assignment):
        return literal.rosner_glynn_lee(values, assignment[clusters], clusters, [0] * 9)[0]

    assignments = map(np.array, itertools.product([0, 1], repeat=9))
    scores = np.array(
        [score(a) for a in assignments if (a[small].sum(), a[~small].sum()) == (2, 3)]
    )
    orient = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    exact = np.mean(orient(scores) >= orient(score(observed)) - 1e-9)
    test = cw.RosnerGlynnLeeTest(n_permutations=40_000, random_state=0, alternative=alternative)
    assert test.fit(values, observed[clusters], clusters).pvalue_ == pytest.approx(exact, abs=0.01)


def test_permutation_pvalue_is_never_zero_and_repeats():
    data = cw.datasets.make_ignorable_clusters(n1=60, n2=60, nc=0, shift=2, random_state=0)
    assert cw.RosnerGlynnLeeTest(n_permutations=99, random_state=0).fit(*data).pvalue_ == 0.01
    null = make_sample(0, kinds=(9, 9, 0))
    pvalues = [
        cw.RosnerGlynnLeeTest(n_permutations=999, random_state=s).fit(*null).pvalue_
        for s in (1, 1, 2)
    ]
    assert pvalues[0] == pvalues[1] != pvalues[2]


def test_rosner_glynn_lee_says_what_applies_instead(by_sex):
    with pytest.raises(ValueError, match="`strata` applies only.*26 of 27 hold both groups"):
        cw.RosnerGlynnLeeTest().fit(*by_sex, strata=by_sex[2] % 2)
    permuted = cw.RosnerGlynnLeeTest(n_permutations=99)
    table = cw.compare(*by_sex, methods=[permuted, cw.DuttaDattaTest()])
    assert table.pvalue.isna().tolist() == [True, False]
    assert "both groups" in table.note.iloc[0]
    clusters = np.repeat(range(4), [1, 1, 2, 2])
    with pytest.raises(ValueError, match="no such block holds both groups.*ICSRelativeEffect"):
        cw.RosnerGlynnLeeTest().fit(range(6), clusters > 1, clusters)


def test_rosner_glynn_lee_counts_the_clusters_it_cannot_use():
    clusters = np.repeat(range(5), [1, 1, 1, 1, 3])
    fit = cw.RosnerGlynnLeeTest().fit(range(7), clusters % 2, clusters)
    assert "1 of 5 clusters add nothing" in fit.summary().note.item()


def test_strata_obey_the_input_contract():
    values, groups, clusters = sample = make_sample(0, kinds=(12, 12, 0))
    with pytest.raises(ValueError, match="one stratum"):
        cw.RosnerGlynnLeeTest().fit(*sample, strata=np.arange(len(values)) % 2)
    strata = np.where(clusters == 0, None, clusters % 2)
    with pytest.raises(ValueError, match=r"[1-9] in strata"):
        cw.RosnerGlynnLeeTest().fit(*sample, strata=strata)
    omitting = cw.RosnerGlynnLeeTest(nan_policy="omit")
    expected = omitting.fit(*sample, strata=strata).pvalue_
    assert omitting.design_.n_clusters == 23
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), omitting)
        pipeline.fit(values[:, None], groups, clusters=clusters, strata=strata)
    assert pipeline[-1].pvalue_ == expected


@given(samples(), st.sampled_from([0, 1, 1.5, 400]))
def test_signed_rank_formula(sample, shift):
    values, _, clusters = sample
    t, variance = literal.signed_rank(values - shift, clusters)
    assume(variance > 1e-20)
    fit = cw.SignedRankTest(null_value=shift).fit(values, clusters)
    assert fit.statistic_ == pytest.approx(t / np.sqrt(variance), rel=1e-10, abs=1e-12)
    assert cw.SignedRankTest().fit(
        shift - values[::-1], clusters[::-1]
    ).statistic_ == pytest.approx(-fit.statistic_, abs=1e-12)


_, _, PATIENTS = make_sample(4)
CHANGES = np.random.default_rng(4).integers(-4, 8, len(PATIENTS))


@pytest.mark.parametrize(
    ("differences", "null_value"),
    [
        (CHANGES.astype(str), 1),
        ((CHANGES + 4).astype(np.uint8), 5),
        (((CHANGES - 4) * 16).astype(np.int8), -48),
        (CHANGES + 2**62, 2**62 + 1),
        (pd.Series(CHANGES, dtype="Int64"), np.float32(1)),
        (pd.to_timedelta(CHANGES, unit="h"), pd.Timedelta(hours=1)),
        (CHANGES.astype("timedelta64[D]"), np.timedelta64(24, "h")),
        ((CHANGES - 1).astype("timedelta64[D]"), 0),
    ],
)
def test_signed_rank_takes_every_signed_form(differences, null_value):
    fit = cw.SignedRankTest(null_value=null_value).fit(differences, PATIENTS)
    assert fit.statistic_ == cw.SignedRankTest().fit(CHANGES - 1.0, PATIENTS).statistic_


@pytest.mark.parametrize(
    ("parameters", "differences", "clusters", "message"),
    [
        ({}, CHANGES.astype("datetime64[D]"), PATIENTS, "no sign"),
        ({}, pd.Categorical(CHANGES, ordered=True), PATIENTS, "no sign"),
        ({"null_value": 1}, CHANGES.astype("timedelta64[D]"), PATIENTS, "must be a duration"),
        ({"null_value": np.inf}, CHANGES, PATIENTS, "finite"),
        ({}, [None, *CHANGES[1:]], PATIENTS, "1 in differences, 0 in clusters. "),
        ({}, CHANGES, PATIENTS % 2, "found 2"),
        ({}, CHANGES[1:], PATIENTS, "same length"),
        ({}, [], [], "empty"),
    ],
)
def test_signed_rank_refusals(parameters, differences, clusters, message):
    with pytest.raises(ValueError, match=message):
        cw.SignedRankTest(**parameters).fit(differences, clusters)


def test_signed_rank_sides_omission_and_ties():
    fit = cw.SignedRankTest(alternative="greater", nan_policy="omit").fit(
        [None, *CHANGES[1:]], PATIENTS
    )
    assert fit.pvalue_ == pytest.approx(stats.norm.sf(fit.statistic_))
    assert (fit.statistic_ > 0, fit.design_.n_omitted) == (True, 1)
    with pytest.warns(UserWarning, match="tied"):
        assert cw.SignedRankTest().fit(0 * CHANGES, PATIENTS).pvalue_ == 1
