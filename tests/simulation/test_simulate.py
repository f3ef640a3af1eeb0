import numpy as np
import pytest
from joblib import parallel_config
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import BaseEstimator

import clusterwmw as cw
from clusterwmw.simulation import (
    CustomDesign,
    IgnorableDesign,
    InformativeDesign,
    power_curve,
    required_clusters,
    simulate,
)
from tests.helpers import dask_client

DESIGNS = {"flat": IgnorableDesign(shift=0.5), "informative": InformativeDesign()}
SMALL = {"methods": cw.paper_methods(n_resamples=30), "n_replications": 21, "random_state": 5}


class ZTest(BaseEstimator):
    """Exact for `normal_rows`: it estimates ½ plus a standard normal variable."""

    def __init__(self, refuse_above=np.inf):
        self.refuse_above = refuse_above

    def fit(self, values, groups, clusters):
        z = np.sum(values) / np.sqrt(len(values))
        if z > self.refuse_above:
            raise ValueError("too large")
        self.effect_, self.pvalue_ = 0.5 + z, 2 * stats.norm.sf(abs(z))
        return self

    def conf_int(self):
        return self.effect_ - 1, self.effect_ + 1


def normal_rows(rng, n=8, mean=0):
    return rng.normal(mean, size=n), np.arange(n) % 2, np.arange(n)


def test_every_column_against_a_loop():
    seen = []

    def generator(rng):
        seen.append(normal_rows(rng))
        return seen[-1]

    row = simulate(
        CustomDesign(generator, p=0.6, p0=0.1),
        ZTest(1),
        n_replications=400,
        alpha=0.2,
        random_state=0,
    ).iloc[0]
    z = np.array([values.sum() / np.sqrt(8) for values, _, _ in seen])
    kept = z[z <= 1]
    assert (row.n_replications, row.n_failed, row.note) == (400, np.sum(z > 1), "too large")
    assert len(set(z)) == 400
    for column, sample in {
        "rejection_rate": np.abs(kept) > stats.norm.isf(0.1),
        "coverage_p": np.abs(kept - 0.1) <= 1,
        "coverage_p0": np.abs(kept + 0.4) <= 1,
        "bias": kept - 0.1,
        "width": np.full(len(kept), 2),
    }.items():
        expected = np.mean(sample), stats.sem(1.0 * sample, ddof=0)
        assert (row[column], row[f"{column}_se"]) == pytest.approx(expected, abs=1e-12)


def test_the_shared_ranking_equals_the_public_fit():
    class Public(cw.HoffmanWCR):
        def fit(self, values, groups, clusters):
            return super().fit(values, groups, clusters)

    methods = [cw.HoffmanWCR(n_resamples=200), Public(n_resamples=200)]
    table = simulate(IgnorableDesign(), methods, n_replications=10, random_state=0)
    assert table.width[0] == table.width[1]


def test_unknown_truths_and_tests_have_no_coverage():
    methods = [
        cw.ICSRelativeEffect(),
        cw.DuttaDattaTest(),
        cw.InformativeSizeTest(),
        cw.RosnerGlynnLeeTest(n_permutations=9),
    ]
    table = simulate(
        [IgnorableDesign(), cw.datasets.make_ignorable_clusters], methods, n_replications=5
    )
    assert table.coverage_p.notna().tolist() == [True] + [False] * 7
    assert table.n_failed.tolist() == [0, 0, 0, 5] * 2
    assert "both groups" in table.note[3]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_do_not_change_the_table(backend):
    with parallel_config(backend=backend):
        parallel = simulate(DESIGNS, n_jobs=2, **SMALL)
    assert_frame_equal(parallel, simulate(DESIGNS, **SMALL), check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table():
    with dask_client() as client, parallel_config(backend="dask"):
        remote = simulate(DESIGNS, **SMALL)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4
    assert_frame_equal(remote, simulate(DESIGNS, **SMALL), check_exact=True)


def test_a_design_does_not_depend_on_its_company():
    together, alone = simulate(DESIGNS, **SMALL), simulate(DESIGNS["informative"], **SMALL)
    assert (
        together.query("design == 'informative'").bias.dropna().tolist()
        == alone.bias.dropna().tolist()
    )
    assert simulate(DESIGNS, **(SMALL | {"random_state": 6})).bias[0] != together.bias[0]


def test_progress(capsys, monkeypatch):
    simulate(DESIGNS, **SMALL)
    assert not capsys.readouterr().err
    monkeypatch.setattr("clusterwmw._progress._QUIET_SECONDS", 0)
    simulate(DESIGNS, progress=False, **SMALL)
    assert not capsys.readouterr().err
    simulate(DESIGNS, **SMALL)
    assert "21 of 42 replications" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("design", "arguments", "message"),
    [
        (IgnorableDesign, {}, "A design must be"),
        ({"n1": 5}, {}, "A design must be"),
        ([], {}, "at least one"),
        (lambda rng: rng.random(9), {}, "must return the tuple"),
        (lambda rng: ([np.nan] * 8, *normal_rows(rng)[1:]), {}, "8 in values"),
        (normal_rows, {"n_replications": 0}, "n_replications"),
        (normal_rows, {"alpha": 5}, "alpha"),
        (normal_rows, {"methods": cw.CKHEffect(weighting="row")}, "weighting"),
        (normal_rows, {"methods": cw.SignedRankTest()}, "takes no groups"),
        (normal_rows, {"cache": "unused"}, "needs a `random_state`"),
    ],
)
def test_bad_arguments(design, arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(design, **arguments)


def shifted_rows(n):
    return lambda rng: normal_rows(rng, n, mean=0.5)


def test_power_curve_matches_the_z_test():
    curve = power_curve(shifted_rows, [8, 32], ZTest(), n_replications=1500, random_state=0)
    drift = 0.5 * np.sqrt(curve.n_clusters)
    exact = stats.norm.sf(1.959964 - drift) + stats.norm.cdf(-1.959964 - drift)
    assert ((curve.power - exact).abs() < 3.5 * curve.power_se).all()


def test_a_replication_without_a_result_is_a_miss():
    curve = power_curve(
        shifted_rows, [64], ZTest(refuse_above=4), n_replications=300, random_state=0
    )
    assert curve.power.item() < 0.6 < 0.9 < curve.rejection_rate.item()


def test_resizing_keeps_the_proportions():
    curve = power_curve(IgnorableDesign(n1=2, n2=1, nc=1), [3, 9, 40], n_replications=2)
    assert curve[["n1", "n2", "nc"]].to_numpy().tolist() == [[1, 1, 1], [5, 2, 2], [20, 10, 10]]


def test_required_clusters_matches_the_z_test():
    size = required_clusters(shifted_rows, ZTest(), n_replications=600, random_state=0)
    assert size.n_clusters == pytest.approx((1.959964 + 0.841621) ** 2 / 0.25, abs=4)
    power = size.curve.set_index("n_clusters").power
    assert power[size.n_clusters - 1] < 0.8 <= power[size.n_clusters] == size.power


def test_power_out_of_reach():
    with pytest.raises(ValueError, match="20 clusters give power 0.*max_clusters"):
        required_clusters(IgnorableDesign(), max_clusters=20, n_replications=30, random_state=0)
