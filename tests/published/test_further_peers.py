"""Obuchowski, Fligner-Policello, and Rosner-Glynn-Lee's tests of 2006, against their peers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clusterwmw as cw
from tests.helpers import make_sample, peer_data, peer_rows, quietly, samples


def cases(method):
    return pytest.mark.parametrize(
        "case", peer_rows(method), ids=lambda case: f"{case.file} {case.options}"
    )


def columns(case, *roles):
    data = peer_data(case)
    return [data[case.columns[role]] for role in roles]


def check(case, **ours):
    assert {name: ours[name] for name in case.expected} == pytest.approx(case.expected, rel=1e-8)


@cases("obuchowski")
def test_obuchowski(case):
    values, groups, clusters = columns(case, "values", "groups", "clusters")
    fit = cw.CKHEffect(variance_method="obuchowski").fit(values, groups, clusters)
    assert fit.df_ == np.inf
    found = {"effect": fit.effect_, "variance": fit.variance_}
    if "values2" in case.columns:
        (other,) = columns(case, "values2")
        both = quietly(
            cw.metrics.compare_auc,
            groups,
            values,
            other,
            clusters=clusters,
            variance_method="obuchowski",
        )
        assert (both.auc_a, both.variance_a) == (fit.effect_, fit.variance_)
        found |= {"effect2": both.auc_b, "variance2": both.variance_b, "pvalue": both.pvalue}
        found["difference_variance"] = both.std_error**2
    check(case, **found)


def test_obuchowski_needs_row_weights(by_sex):
    settings = {"variance_method": "obuchowski", "weighting": "cluster"}
    with pytest.raises(ValueError, match="must be 'observation'"):
        cw.CKHEffect(**settings).fit(*by_sex)
    with pytest.raises(ValueError, match="must be 'observation'"):
        cw.metrics.compare_auc(by_sex[1], by_sex[0], -by_sex[0], clusters=by_sex[2], **settings)


@cases("fligner_policello")
def test_fligner_policello(case):
    fit = cw.BrunnerMunzel(variance_method="fligner_policello").fit(
        *columns(case, "values", "groups")
    )
    check(case, z=fit.statistic_, pvalue=fit.pvalue_)


@cases("rgl_mixed")
def test_groups_mixed_inside_clusters(case):
    values, groups, clusters = columns(case, "values", "groups", "clusters")
    fit = cw.RosnerGlynnLeeTest().fit(values, groups, clusters)
    score = (values.rank() - (len(values) + 1) / 2)[groups == fit.groups_[1]].sum()
    check(case, z=fit.statistic_, pvalue=fit.pvalue_, variance=(score / fit.statistic_) ** 2)


@cases("rgl_signed_rank")
def test_weighted_signed_ranks(case):
    test = cw.SignedRankTest(method="rosner_glynn_lee", null_value=float(case.options["mu"]))
    fit = test.fit(*columns(case, "values", "clusters"))
    check(case, z=fit.statistic_, pvalue=fit.pvalue_)


@given(samples(kinds=st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(12, 15))))
def test_neither_order_nor_numbering_nor_counts_matter(sample):
    values, groups, clusters = sample
    rng = np.random.default_rng(0)
    counts, renamed = 1 + clusters % 2, rng.permutation(30)[clusters]
    rows = rng.permutation(np.arange(len(values)).repeat(counts))
    for test, data in (
        (cw.RosnerGlynnLeeTest(), (values, groups)),
        (cw.SignedRankTest(method="rosner_glynn_lee", null_value=1), (values,)),
    ):
        counted = quietly(test.fit, *data, clusters, counts=counts).statistic_
        expanded = quietly(test.fit, *(x[rows] for x in (*data, renamed))).statistic_
        assert counted == pytest.approx(expanded, abs=1e-10)


@pytest.mark.parametrize("max_size", [1, 3])
def test_tied_values_and_too_few_clusters(max_size):
    values, groups, clusters = make_sample(0, kinds=(0, 0, 12), max_size=max_size)
    with pytest.warns(UserWarning, match="tied"):
        assert cw.RosnerGlynnLeeTest().fit(0 * values, groups, clusters).pvalue_ == 1
    with pytest.warns(UserWarning, match="tied"):
        assert cw.SignedRankTest(method="rosner_glynn_lee").fit(0 * values, clusters).pvalue_ == 1
    with pytest.raises(ValueError, match="found 2 with a difference"):
        cw.SignedRankTest(method="rosner_glynn_lee").fit(clusters < 2, clusters)
    with pytest.raises(ValueError, match="found 4.*at least 5"):
        cw.RosnerGlynnLeeTest().fit(range(9), np.arange(9) % 2, np.arange(9).clip(max=7) // 2)
