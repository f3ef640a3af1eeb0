import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import clusterwmw as cw
from clusterwmw._inference.multiplicity import MaxT
from tests import literal
from tests.helpers import make_sample

VALUES, _, CLUSTERS = make_sample(0, kinds=(10, 10, 10), n_values=20)
GROUPS = np.random.default_rng(0).integers(4, size=len(VALUES))
VALUES = VALUES + 3 * GROUPS


@pytest.mark.parametrize(
    ("settings", "alone", "scheme"),
    [
        ({}, cw.RelativeEffect(), "1/m"),
        ({"weighting": "balanced"}, cw.RelativeEffect(weighting="balanced"), "1/m_g"),
        (
            {"inference": "score"},
            cw.ICSRelativeEffect(variance_method="leverage", inference="score"),
            "1/m",
        ),
    ],
)
def test_each_pair_is_the_two_group_fit_on_its_rows(settings, alone, scheme):
    fit = cw.PairwiseEffects(**settings).fit(VALUES, GROUPS, CLUSTERS)
    table, influences = fit.summary(), np.zeros((6, 30))
    assert list(table.index) == [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]
    for influence, (pair, row) in zip(influences, table.iterrows(), strict=True):
        rows = np.isin(GROUPS, pair)
        alone.fit(VALUES[rows], GROUPS[rows], CLUSTERS[rows])
        expected = alone.effect_, alone.variance_, alone.pvalue_
        assert (fit.effect_[pair], fit.variance_[pair], row.pvalue) == pytest.approx(expected)
        held, codes = np.unique(CLUSTERS[rows], return_inverse=True)
        influence[held] = literal.variance_terms(
            VALUES[rows], GROUPS[rows] == pair[1], codes, scheme, True
        )[1]
    assert_allclose(fit.covariance_, influences @ influences.T, atol=1e-14)
    assert (fit.df_, fit.pvalue_) == (table.df.min(), table.pvalue_adjusted.min())
    assert (table.pvalue_adjusted >= table.pvalue).all()


def test_against_a_reference(pups):
    fit = cw.PairwiseEffects(contrast="reference", reference="Low")
    table = fit.fit(pups.weight, pups.treatment, pups.litter).summary(scale="cliffs_delta")
    assert list(table.index) == [("Low", "Control"), ("Low", "High")]
    assert_allclose(table.effect, 2 * fit.effect_ - 1)
    assert_allclose(table.ci_low, fit.conf_int(scale="cliffs_delta").low)


def test_two_groups_need_no_adjustment(by_sex):
    fit = cw.PairwiseEffects().fit(*by_sex)
    alone = cw.RelativeEffect().fit(*by_sex)
    assert fit.pvalue_ == alone.pvalue_
    assert [end.item() for end in fit.conf_int()] == pytest.approx(alone.conf_int())


@pytest.mark.parametrize("inference", ["moderated", "score", "wald", "logit"])
@pytest.mark.parametrize(("alternative", "end"), [("two-sided", 0), ("greater", 0), ("less", 1)])
@pytest.mark.parametrize("level", [0.05, 0.9])
def test_adjusted_pvalue_at_an_end_of_the_interval_is_the_level(inference, alternative, end, level):
    fit = cw.PairwiseEffects(inference=inference, alternative=alternative)
    bound = fit.fit(VALUES, GROUPS, CLUSTERS).conf_int(level)[end].iloc[3]
    fit.set_params(null_value=bound).fit(VALUES, GROUPS, CLUSTERS)
    assert fit.pvalue_adjusted_.iloc[3] == pytest.approx(1 - level, rel=1e-7)


def test_repeatable():
    first, second = (cw.PairwiseEffects().fit(VALUES, GROUPS, CLUSTERS).summary() for _ in range(2))
    assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("n_groups", [3, 5, 8])
@pytest.mark.parametrize("df", [4.5, 30, np.inf])
def test_all_pairs_of_equal_groups_follow_tukey(n_groups, df):
    first, second = np.triu_indices(n_groups, 1)
    contrasts = np.eye(n_groups)[first] - np.eye(n_groups)[second]
    maximum = MaxT(contrasts @ contrasts.T, df, "two-sided")
    for level, tolerance in [(0.95, 0.01), (0.999, 0.05)]:
        tukey = stats.studentized_range.sf(np.sqrt(2) * maximum.critical_value(level), n_groups, df)
        assert tukey == pytest.approx(1 - level, rel=tolerance)


@pytest.mark.parametrize("statistic", [-0.7, 0, 2.2])
def test_one_sided_maximum_matches_scipy(statistic):
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    below = stats.multivariate_t.cdf(
        [statistic] * 3, shape=correlation, df=9, maxpts=10**5, random_state=0
    )
    assert MaxT(4 * correlation, 9, "greater").pvalue(statistic) == pytest.approx(
        1 - below, abs=1e-3
    )
    assert MaxT(correlation, 9, "less").pvalue(-statistic) == pytest.approx(1 - below, abs=1e-3)


def test_adjusted_pvalues_do_not_depend_on_how_scipy_is_seeded(pups):
    fit = cw.PairwiseEffects(inference="score").fit(pups.weight, pups.treatment, pups.litter)
    assert fit.pvalue_adjusted_.tolist() == pytest.approx(
        [0.44512824248, 0.23023833376, 0.99998822129], rel=1e-9
    )


def test_a_huge_family_is_factored_from_the_side_of_the_clusters(monkeypatch):
    terms = np.random.default_rng(0).normal(size=(12, 5))
    terms[3] = 0
    expected = MaxT(terms @ terms.T, 20, "two-sided").pvalue(2.8)
    monkeypatch.setattr("clusterwmw._inference.multiplicity._MOST_EIGENVECTORS", 0)
    assert MaxT(terms @ terms.T, 20, "two-sided", terms).pvalue(2.8) == pytest.approx(
        expected, rel=0.01
    )


def test_one_separated_group_does_not_spoil_the_rest():
    with pytest.warns(UserWarning, match="0 and 3: The groups are fully separated"):
        table = cw.PairwiseEffects().fit(VALUES + 99 * (GROUPS == 3), GROUPS, CLUSTERS).summary()
    assert table.select_dtypes("number").notna().all(axis=None)
    assert table.note.str.contains("separated").tolist() == [False, False, True, False, True, True]


def test_a_pair_with_too_few_clusters():
    with pytest.raises(ValueError, match="found 2, with group 'a' in 2, 'b' in 2"):
        cw.PairwiseEffects().fit(range(6), list("ababcc"), [0, 0, 1, 1, 2, 3])


def test_compare_gives_the_global_pvalue(pups):
    data = pups.weight, pups.treatment, pups.litter
    assert (
        cw.compare(*data, methods=cw.PairwiseEffects()).pvalue.item()
        == cw.PairwiseEffects().fit(*data).pvalue_
    )
