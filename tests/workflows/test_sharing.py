"""screen(share_variance=True), against a literal transcription of its rule."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, sparse, stats

import clusterwmw as cw
from clusterwmw._data import wide_tables as features
from tests import literal_moderated
from tests.helpers import make_sample, quietly
from tests.studies import cells
from tests.studies.common import RESULTS
from tests.workflows.test_compare import Negated

_, GROUPS, CLUSTERS = make_sample(0, kinds=(2, 3, 3), max_size=8)
RNG = np.random.default_rng(0)
LEVELS = RNG.normal(size=(8, 450)) * RNG.uniform(0, 1, 450) + RNG.normal(0.3, 1, 450)
X = RNG.poisson(np.exp(LEVELS[CLUSTERS])).astype(float)
X[:, 7] = 2
TEST = ["df", "statistic", "pvalue", "pvalue_adjusted", "ci_low", "ci_high", "note"]


def shared(table=X, groups=GROUPS, clusters=CLUSTERS, **settings):
    return quietly(cw.screen, table, groups, clusters, share_variance=True, **settings)


def literal_prior(y, df):
    found = []
    for d0 in 2.0 ** np.arange(-1, 8):
        s0 = optimize.brentq(
            lambda s, d0=d0: np.sum(df * (y - s) / (df * y + d0 * s)), 1e-6, 1e6, xtol=1e-14
        )
        found.append((stats.f.logpdf(y, df, d0, scale=s0).sum(), s0, d0))
    return next((s0, d0) for fit, s0, d0 in found if fit >= max(found)[0] - 1)


def literal_sharing(fits):
    varying = np.array([fit for fit in fits if fit.mu2 > 1e-20])
    ranks, n = stats.rankdata([round(fit.mu2, 12) for fit in varying]), len(varying)
    bins = np.floor((ranks - 0.5) * max(n // 200, 1) / n)
    for members in (varying[bins == number] for number in set(bins)):
        if len(members) >= 20:
            s0, d0 = literal_prior(*np.transpose([(x.phi / x.kappa, x.df) for x in members]))
            for x in members:
                x.phi, x.df = (d0 * s0 * x.kappa / x.beta + x.df * x.phi) / (d0 + x.df), x.df + d0
    return fits


@pytest.mark.parametrize(
    ("n_columns", "settings", "columns"),
    [
        (450, {}, {}),
        (40, {"weighting": "observation"}, {"strata": np.arange(len(X)) % 2}),
        (40, {"weighting": "balanced"}, {"sample_weight": 1.0 + np.arange(len(X)) % 3}),
        (40, {"pairs": "within"}, {}),
    ],
)
def test_formula(n_columns, settings, columns):
    table = shared(X[:, :n_columns], estimator=cw.RelativeEffect(**settings), **columns)
    fits = literal_sharing(
        [
            literal_moderated.moderated(x, GROUPS, CLUSTERS, **settings, **columns)
            for x in X.T[:n_columns]
        ]
    )
    assert_allclose(table.df, [fit.df for fit in fits], rtol=1e-10)
    assert_allclose(table.pvalue, list(map(literal_moderated.pvalue, fits)), rtol=1e-8)
    intervals = list(map(literal_moderated.interval, fits[:20]))
    assert_allclose(table[["ci_low", "ci_high"]][:20], intervals, rtol=1e-8)


def test_columns_that_lack_rows_or_a_result():
    holes = np.where(RNG.random((len(X), 40)) < 0.3, np.nan, X[:, :40])
    holes[GROUPS == 1, 0] = np.nan
    table, fits = shared(holes, nan_policy="omit"), []
    for x in holes.T[1:]:
        clusters = np.unique(CLUSTERS[x == x], return_inverse=True)[1]
        fits.append(literal_moderated.moderated(x[x == x], GROUPS[x == x], clusters))
    expected = [np.nan, *map(literal_moderated.pvalue, literal_sharing(fits))]
    assert_allclose(table.pvalue, expected, rtol=1e-8)


def test_a_column_that_spoils_its_batch_leaves_the_others_shared():
    strata, holes = np.arange(len(X)) % 2, X[:, :41].copy()
    holes[strata != GROUPS, 40] = np.nan  # no stratum holds both groups
    table = shared(holes, strata=strata, nan_policy="omit")
    assert_frame_equal(table[:40], shared(X[:, :40], strata=strata))


def test_estimates_and_constant_columns_stay():
    table, plain = shared(), quietly(cw.screen, X, GROUPS, CLUSTERS)
    assert_frame_equal(table.drop(columns=TEST), plain.drop(columns=TEST), check_exact=True)
    assert table.loc[7].equals(plain.loc[7])
    assert (table.df > plain.df).drop(7).all()


def test_slabs_workers_and_storage_change_nothing(monkeypatch):
    expected = shared()
    assert_frame_equal(shared(sparse.csr_array(X)), expected, rtol=1e-12)
    assert_frame_equal(shared(pd.DataFrame(X).iloc[:, ::-1])[::-1], expected, rtol=1e-12)
    monkeypatch.setattr(features, "_WORKER_ENTRIES", 7 * len(X))
    for n_jobs in (None, 2):
        assert_frame_equal(shared(n_jobs=n_jobs), expected, check_exact=True)


@pytest.mark.parametrize("contrast", ["rest", "all"])
def test_each_contrast_shares_by_itself(contrast):
    groups = np.arange(len(X)) % 3
    table = shared(groups=groups, contrast=contrast)
    for (first, second), part in table.groupby(["group1", "group2"]):
        rows = np.isin(groups, range(3) if first == "rest" else [first, second])
        alone = shared(X[rows], groups[rows] == second, CLUSTERS[rows])
        assert_allclose(part.pvalue, alone.pvalue, rtol=1e-9)


def test_one_sided_tests_of_another_null_value():
    both, above = (
        shared(
            estimator=cw.RelativeEffect(alternative=side, null_value=0.4, confidence_level=level)
        )
        for side, level in (("two-sided", 0.9), ("greater", 0.95))
    )
    assert_allclose(above.pvalue, stats.t.sf(both.statistic, both.df))
    assert_allclose(above.ci_low, both.ci_low)
    assert ((above.ci_low > 0.4) == (above.pvalue < 0.05)).all()


def test_too_few_columns():
    with pytest.warns(UserWarning, match="Nothing was shared.*at least 20 columns.*found 19"):
        table = cw.screen(X[:, 8:27], GROUPS, CLUSTERS, share_variance=True)
    assert table.pvalue.equals(cw.screen(X[:, 8:27], GROUPS, CLUSTERS).pvalue)
    assert table.note.str.contains("not shared").all()
    assert not shared(X[:, 8:28]).note.str.contains("not shared").any()
    assert (shared(0 * X).pvalue == 1).all()


def test_a_few_columns_with_other_ties_do_not_share():
    table = shared(np.c_[X[:, 8:13], RNG.normal(size=(len(X), 800))], clusters=range(len(X)))
    assert np.flatnonzero(table.note.str.contains("not shared")).tolist() == [0, 1, 2, 3, 4]


def test_the_smallest_pvalue_of_a_single_fit_is_not_claimed():
    data = RNG.normal(size=(6, 50)), np.arange(6) % 2, range(6)
    assert quietly(cw.screen, *data).note.str.contains("cannot reach").all()
    assert not shared(*data).note.str.contains("cannot reach").any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"estimator": x}, f"which {type(x).__name__} does not give")
            for x in (cw.CKHEffect(), cw.PairwiseEffects(), cw.LocationShift(), Negated())
        ),
        ({"covariates": X[:, 0]}, "cannot be used with `covariates`.*`strata`"),
        ({"share_variance": "yes"}, "True or False"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        cw.screen(X, GROUPS, CLUSTERS, **{"share_variance": True, **settings})


@pytest.mark.slow
def test_short_version_of_the_study_of_cells():
    ours = cells.study("", "", cells.PEER_SEEDS, donors=4).set_index("method")
    peers = pd.read_csv(RESULTS / "pseudobulk.csv").set_index(["design", "method"])
    assert (
        ours.power["no sharing"] < 5 < 2 / 3 * peers.power["4+4", "edgeR"] < ours.power["sharing"]
    )
    assert (ours.fdr < 5).all()
