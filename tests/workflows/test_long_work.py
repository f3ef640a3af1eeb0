"""Long work is refused early, reports progress, and is not done twice."""

import tracemalloc

import numpy as np
import pytest
from sklearn import config_context, get_config

import clusterwmw as cw
from clusterwmw._published import resampling

ROWS = np.arange(200_000)


@pytest.mark.parametrize(
    ("method", "groups", "clusters", "message"),
    [
        (cw.PairwiseEffects(), ROWS % 300, ROWS % 199, "at most 220"),
        (cw.PairwiseEffects(), ROWS % 200, ROWS, "pairs of groups times clusters"),
        (cw.PairwiseEffects(contrast="reference"), ROWS // 4, ROWS // 2, "at most 10,000"),
        (cw.PairwiseEffects(contrast="reference"), ROWS // 40, ROWS // 2, "at most 250,000,000"),
        (cw.PairwiseEffects(contrast="reference"), ROWS // 40, ROWS // 40, "0 in 1.*holds ids"),
        (cw.DattaSattenTest(), ROWS // 40, ROWS // 20, "square of the groups"),
        (cw.RelativeEffect(), ROWS // 4, ROWS // 2, "Exactly two.*holds ids"),
    ],
)
def test_too_many_groups_are_refused_before_any_large_array(method, groups, clusters, message):
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        method.fit(ROWS, groups, clusters)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda data, **k: cw.screen(*data, **k), "screen: 1 of 1 columns"),
        (lambda data, **k: cw.compare(*data, **k), "compare: 8 of 8 methods"),
        (lambda data, **k: cw.HoffmanWCR(**k).fit(*data), "10,000 of 10,000 resamples"),
        (lambda data, **k: cw.PairwiseEffects(**k).fit(*data), "PairwiseEffects: 1 of 1 pairs"),
        (
            lambda data, **k: cw.RosnerGlynnLeeTest(n_permutations=9, **k).fit(*data),
            "permutations: 9 of 9",
        ),
    ],
)
def test_progress(run, message, capsys, monkeypatch):
    data = cw.datasets.make_ignorable_clusters(nc=0, random_state=0)
    run(data)
    assert not capsys.readouterr().err
    run(data, progress=True)
    assert message in capsys.readouterr().err
    monkeypatch.setattr("clusterwmw._progress._QUIET_SECONDS", 0)
    run(data, progress=False)
    assert not capsys.readouterr().err
    run(data)
    assert message in capsys.readouterr().err


def test_threads_share_the_resamples(by_sex, monkeypatch):
    calls, moments = [], resampling._moments
    monkeypatch.setattr(resampling, "_moments", lambda *args: calls.append(1) or moments(*args))
    cw.compare(*by_sex, n_jobs=4)
    assert len(calls) == 1


class ReadsTheSettings:
    def fit(self, values, groups, clusters):
        self.pvalue_ = float(get_config()["enable_metadata_routing"])
        return self


def test_workers_get_scikit_learns_settings(by_sex):
    method, design = ReadsTheSettings(), cw.simulation.IgnorableDesign()
    with config_context(enable_metadata_routing=True):
        assert cw.compare(*by_sex, methods=[method] * 2, n_jobs=2).pvalue.eq(1).all()
        assert cw.screen(*by_sex, estimator=method, n_jobs=2).pvalue.item() == 1
        table = cw.simulation.simulate(design, method, n_replications=4, n_jobs=2)
    assert table.rejection_rate.item() == 0
