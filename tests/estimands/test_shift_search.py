"""A search that leaps must find what the stepwise search finds, and leap only where it will."""

import pickle

import numpy as np
import pytest

import clusterwmw as cw
from clusterwmw._estimands import median_shift

RNG = np.random.default_rng(0)
N = 20_000
CLUSTERS = np.arange(N) // 2
GROUPS = RNG.integers(2, size=N)
VALUES = RNG.normal(size=N) + RNG.normal(size=N // 2)[CLUSTERS]


def fit(values=VALUES, clusters=CLUSTERS, weighting="cluster", **options):
    return cw.LocationShift(weighting=weighting).fit(values, GROUPS, clusters, **options)


def search(fitted):
    return fitted._result_.test.search


def answers(fitted):
    return fitted.effect_, fitted.variance_, fitted.conf_int(), fitted.conf_int(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weighting": "observation"},
        {"weighting": "balanced", "sample_weight": RNG.uniform(0.8, 1.2, N)},
        {"values": np.exp(2 * VALUES + GROUPS) * 1e-60},
        {"values": np.append(1e90, VALUES[1:])},
    ],
)
def test_leaps_find_the_same_shifts_in_fewer_fits(options, monkeypatch):
    leaping = fit(**options)
    found = answers(leaping)
    monkeypatch.setattr(median_shift, "_LARGEST_SHARE", 0)
    stepwise = fit(**options)
    assert found == answers(stepwise)
    assert len(search(leaping)._probes) < len(search(stepwise)._probes)


def test_a_median_and_its_interval_take_about_three_fits_each():
    assert len(search(fit())._probes) <= 12


def test_a_search_goes_on_by_steps_when_its_leaps_run_out(monkeypatch):
    expected = answers(fit())
    monkeypatch.setattr(median_shift, "_MOST_LEAPS", 1)
    assert answers(fit()) == expected


@pytest.mark.parametrize(
    "options",
    [
        {"values": VALUES.round(2)},
        {"values": VALUES.round(6)},
        {"values": VALUES.argsort().argsort()},
        {"values": VALUES.astype(np.float32)},
        {"values": VALUES + 1e9},
        {"clusters": np.maximum(CLUSTERS, 100), "weighting": "observation"},
    ],
)
def test_no_leaps_among_tied_differences_or_heavy_clusters(options):
    assert search(fit(**options))._middle is None


def test_a_restored_search_needs_only_its_stored_attributes():
    fitted = fit()
    restored = pickle.loads(pickle.dumps(fitted))
    stored = "_sample", "_weighting", "_pairs", "_regressors", "blended", "_probes", "_found"
    search(restored).__dict__ = {name: getattr(search(restored), name) for name in stored}
    assert restored.conf_int(0.99) == fitted.conf_int(0.99)
