"""Strata, covariates, sample weights, and pairs inside clusters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import clusterwmw as cw
from tests import literal_moderated
from tests.helpers import make_sample, numbers, peer_rows, quietly, samples
from tests.inference.test_moderated import WEIGHTINGS, assert_literal

VALUES, GROUPS, CLUSTERS = DATA = make_sample(0, kinds=(10, 10, 20), n_values=30)
RNG = np.random.default_rng(0)
EXTRAS = {
    "strata": RNG.integers(3, size=len(VALUES)),
    "covariates": np.c_[VALUES + RNG.normal(0, 9, len(VALUES)), RNG.normal(size=len(VALUES))],
    "sample_weight": RNG.lognormal(size=len(VALUES)),
    "counts": RNG.integers(1, 4, len(VALUES)),
}
PAIRS = pytest.mark.parametrize("pairs", ["between", "within"])


def fit(pairs="between", weighting="cluster", **columns):
    return cw.RelativeEffect(pairs=pairs, weighting=weighting).fit(*DATA, **columns)


@PAIRS
@given(samples(8, 4), WEIGHTINGS, st.integers(1, 3), st.integers(0, 2), st.booleans())
def test_formula(pairs, sample, weighting, n_strata, n_covariates, weighted):
    rng, n = np.random.default_rng(len(sample[0])), len(sample[0])
    columns = {
        "strata": rng.integers(n_strata, size=n),
        "sample_weight": rng.lognormal(size=n) if weighted else None,
    }
    covariates = rng.integers(5, size=(n_covariates, n))
    ours = cw.RelativeEffect(weighting=weighting, pairs=pairs)
    try:
        quietly(ours.fit, *sample, covariates=covariates.T if n_covariates else None, **columns)
    except ValueError as error:
        refused = "clusters" in str(error) or "No cluster" in str(error)
        assume(not refused)
        raise
    assert_literal(
        ours,
        literal_moderated.moderated(*sample, weighting, pairs, covariates=covariates, **columns),
    )


def test_hce(pups):
    """With a row a cluster. hce adjusts for raw covariates and we for ranks, so those are near."""
    for row in peer_rows("hce"):
        columns = {
            name: pups[row.columns[name]]
            for name in ("strata", "covariates")
            if name in row.columns
        }
        ours = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.index, **columns)
        assert ours.effect_ == pytest.approx(
            row.expected["effect"], abs=0.01 if "covariates" in columns else 1e-10
        )


@PAIRS
@pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
def test_counts_are_repeated_rows_in_any_combination(pairs, weighting):
    rows = np.arange(len(VALUES)).repeat(EXTRAS["counts"])
    repeated = cw.RelativeEffect(pairs=pairs, weighting=weighting).fit(
        *(x[rows] for x in DATA),
        **{name: x[rows] for name, x in EXTRAS.items() if name != "counts"},
    )
    counted = fit(pairs, weighting, **EXTRAS)
    assert_allclose(numbers(counted), numbers(repeated), rtol=1e-9)
    assert_frame_equal(counted.by_stratum(), repeated.by_stratum())
    assert_frame_equal(counted.describe(), repeated.describe())
    assert counted.heterogeneity_pvalue_ == pytest.approx(repeated.heterogeneity_pvalue_)


def test_whole_weights_give_the_effect_of_counts_on_any_scale():
    counted = fit(weighting="observation", counts=EXTRAS["counts"])
    for scale in (1, 1e-200, 1e200):
        weighted = fit(weighting="observation", sample_weight=scale * EXTRAS["counts"])
        assert (weighted.effect_, weighted.variance_) == pytest.approx(
            (counted.effect_, counted.variance_)
        )


def test_clusters_without_weight_are_absent():
    kept = CLUSTERS % 4 > 0
    without = cw.RelativeEffect().fit(*(x[kept] for x in DATA))
    assert_allclose(numbers(fit(sample_weight=kept)), numbers(without))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sample_weight": VALUES - 1}, "not negative.*-1"),
        ({"sample_weight": VALUES + np.inf}, "finite"),
        ({"sample_weight": VALUES * np.nan}, "missing"),
        ({"sample_weight": 0 * VALUES}, "zero in every row"),
        ({"sample_weight": GROUPS}, "0 in 0"),
        ({"strata": GROUPS}, "None of the 2 strata"),
        ({"strata": CLUSTERS}, 'pairs="within"'),
        (
            {"covariates": RNG.random((len(VALUES), 40))},
            "Too many covariates: found 40.*at most 18",
        ),
        ({"covariates": np.where(GROUPS, np.nan, 1)}, "in covariates.*omit"),
        ({"covariates": np.where(GROUPS, "<0.1", "3")}, "'<0.1'"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(ValueError, match=message):
        fit(**columns)


def test_kinds_of_covariates():
    level, before = EXTRAS["strata"], EXTRAS["covariates"][:, 0]
    plain = fit(covariates=np.c_[before, level == 1, level == 2])
    table = pd.DataFrame({"before": before, "site": np.array(list("abc"))[level]})
    for extended in (
        table,
        table.astype({"site": "category"}),
        table.assign(one=1, again=np.exp(before), no="x"),
    ):
        adjusted = fit(covariates=extended)
        assert adjusted.covariates_ == ("before", "site=b", "site=c")
        assert_allclose(numbers(adjusted), numbers(plain))
    assert plain.variance_removed_ == pytest.approx(1 - plain.variance_ / fit().variance_)
    ordered = fit(covariates=pd.Categorical(table.site, ordered=True))
    assert_allclose(numbers(ordered), numbers(fit(covariates=level)))
    assert_allclose(numbers(fit(covariates=0 * level)), numbers(fit()))


@pytest.mark.parametrize(
    ("groups", "strata", "room"),
    [
        (np.arange(14) < 7, None, 12),
        (np.arange(105) < 5, None, (1 / 5 + 1 / 100) ** 2 / (1 / 5**2 / 4 + 1 / 100**2 / 99)),
        (np.arange(12) % 2, np.arange(36) // 6, 5),
        (np.arange(12) % 2, np.arange(36) % 3, 10),
        (np.arange(12) % 2, np.arange(36) % 3 + np.arange(36) // 18 * 3, 9),
    ],
    ids=["equal", "a small group", "matched pairs", "spanning strata", "two islands"],
)
def test_the_room_for_covariates(groups, strata, room):
    rng, clusters = np.random.default_rng(0), np.arange(len(groups)).repeat(3)
    values, *covariates = rng.normal(size=(9, len(clusters)))

    def adjusted(n):
        columns = {"strata": strata, "covariates": np.transpose(covariates[:n])}
        return cw.RelativeEffect().fit(values, groups[clusters], clusters, **columns)

    most = int(room / 2)
    for n in range(1, most + 1):
        assert adjusted(n).df_ == pytest.approx(room - n)
        assert ("Use fewer" in adjusted(n).report()) == (n > room / 4)
    with pytest.raises(ValueError, match=f"leave {room:.1f} degrees.*at most {most}"):
        adjusted(most + 1)


def test_constant_covariates_cost_no_room():
    strata = CLUSTERS % 5
    assert fit(strata=strata, covariates=0 * VALUES).df_ == fit(strata=strata).df_


def test_an_outcome_that_matches_its_covariate_by_chance_is_no_discovery():
    before, after = [0, 0, 0, 0, 0, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1, 1]
    with pytest.warns(UserWarning, match="explain all of the variance"):
        matched = cw.RelativeEffect().fit(after, np.arange(8) // 4, range(8), covariates=before)
    assert matched.pvalue_ > 0.01


def test_unbalanced_covariates_are_noted():
    assert fit(covariates=EXTRAS["covariates"]).summary().note.item() == ""
    for covariate in (GROUPS, GROUPS + EXTRAS["covariates"][:, 1]):
        assert "far from balanced" in fit(covariates=covariate).report()


@PAIRS
def test_strata_average_to_the_effect(pairs):
    whole = fit(pairs, strata=EXTRAS["strata"], sample_weight=EXTRAS["sample_weight"])
    table = whole.by_stratum()
    assert table.weight @ table.effect == pytest.approx(whole.effect_)
    assert cw.plot.forest(table).get_yticklabels()[2].get_text() == "2"


@PAIRS
def test_a_stratum_of_whole_clusters_is_its_own_fit(pairs):
    strata = np.select(
        [CLUSTERS < 3, CLUSTERS > 37, CLUSTERS % 4 == 0], ["one", "few", "small"], "large"
    )
    whole = fit(pairs, strata=strata)
    table = whole.by_stratum()
    for name in ("small", "large"):
        alone = cw.RelativeEffect(pairs=pairs).fit(*(x[strata == name] for x in DATA))
        assert_allclose(table.loc[[name]].iloc[:, :8], numbers(alone))
    assert table.note[["one", "few"]].str.extract("(one group|too few)")[0].tolist() == [
        "one group",
        "too few",
    ]
    assert table.effect.isna().sum() == 1
    assert (
        "Left out: " + ("1 of the 4 strata" if pairs == "between" else "20 of the 40")
        in whole.report()
    )
    with pytest.raises(ValueError, match="no strata"):
        fit().by_stratum()


def test_heterogeneity_of_two_large_strata_is_the_test_of_their_difference():
    values, groups, clusters = make_sample(1, kinds=(500, 500, 500))
    strata = clusters % 2
    whole = cw.RelativeEffect().fit(values + 60 * groups * strata, groups, clusters, strata=strata)
    table = whole.by_stratum()
    z = np.diff(table.effect).item() / np.hypot(*table.std_error)
    assert stats.norm.isf(whole.heterogeneity_pvalue_ / 2) == pytest.approx(abs(z), rel=0.02)
    assert np.isnan(fit().heterogeneity_pvalue_)


def test_heterogeneity_gains_from_clusters_that_span_the_strata():
    rng, clusters, visit = np.random.default_rng(0), np.arange(120) // 2, np.arange(120) % 2
    values = rng.normal(size=60)[clusters] + rng.normal(0, 0.1, 120) + 0.3 * visit * (clusters % 2)
    spanning, apart = (
        cw.RelativeEffect().fit(values, clusters % 2, ids, strata=visit).heterogeneity_pvalue_
        for ids in (clusters, np.arange(120))
    )
    assert spanning < 0.001 < 0.2 < apart


@pytest.mark.parametrize("names", [*([name] for name in EXTRAS), list(EXTRAS)], ids="+".join)
def test_every_route_gives_the_same_fit(names):
    columns = {name: EXTRAS[name] for name in names}
    expected = pytest.approx(fit(**columns).pvalue_, rel=1e-10)
    assert cw.PairwiseEffects().fit(*DATA, **columns).pvalue_ == expected
    assert cw.screen(np.c_[-VALUES, VALUES], GROUPS, CLUSTERS, **columns).pvalue[1] == expected
    table = cw.compare(*DATA, methods=[cw.RelativeEffect(), cw.CKHEffect()], **columns)
    assert table.pvalue.iloc[0] == expected
    assert (
        ("cannot use" in table.note.iloc[1])
        == np.isnan(table.pvalue.iloc[1])
        == (names != ["counts"])
    )
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False), cw.RelativeEffect()
        )
        assert (
            pipeline.fit(VALUES[:, None], GROUPS, clusters=CLUSTERS, **columns)[-1].pvalue_
            == expected
        )


def test_a_method_never_ignores_what_it_cannot_use():
    strata = {"strata": EXTRAS["strata"]}
    with pytest.raises(ValueError, match="CKHEffect cannot use `strata`"):
        cw.screen(*DATA, estimator=cw.CKHEffect(), **strata)
    with pytest.raises(ValueError, match="cannot use `strata`. RelativeEffect can"):
        cw.compare(*DATA, **strata)
    with pytest.raises(ValueError, match="'score' cannot use"):
        cw.PairwiseEffects(inference="score").fit(*DATA, **strata)
