"""Pairs among many groups are ranked one by one, and give what a shared ranking gives."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw
from clusterwmw._workflows import screen_columns
from tests.helpers import each, quietly

RNG, N = np.random.default_rng(0), 500
CLUSTERS = RNG.integers(60, size=N)
# Group "g" lies in one cluster, so its pairs are refused.
GROUPS = np.where(CLUSTERS == 0, "g", RNG.choice(list("abcdef"), N))
DENSE = np.c_[RNG.normal(size=(N, 3)), RNG.poisson(0.3, size=(N, 3))]
HOLES = np.where(RNG.random(DENSE.shape) < 0.1, np.nan, DENSE)
HOLES[GROUPS == "b", 0] = np.nan
EXTRAS = {
    "plain": {},
    "weighted": {
        "counts": RNG.integers(3, size=N),
        "sample_weight": RNG.random(N) * (CLUSTERS != 5),
    },
    "strata": {"strata": np.where(RNG.random(N) < 0.05, None, RNG.choice(["n", "s"], N))},
}


def both_ways(monkeypatch, *arguments, **options):
    for fewest in (0, 99):
        monkeypatch.setattr(screen_columns, "_FEW_GROUPS", fewest)
        yield quietly(cw.screen, *arguments, nan_policy="omit", reference="c", **options)


@pytest.mark.slow
@pytest.mark.parametrize("contrast", ["reference", "all"])
@pytest.mark.parametrize("extra", EXTRAS.values(), ids=EXTRAS)
@pytest.mark.parametrize("pairs", ["between", "within"])
@pytest.mark.parametrize(
    "X", [DENSE, HOLES, sparse.csr_array(HOLES), pd.DataFrame(HOLES).astype("Float64")], ids=type
)
def test_either_way_gives_the_same_table(monkeypatch, X, pairs, extra, contrast):
    clusters = np.where(np.arange(N) % 50, CLUSTERS, None)
    options = {"estimator": cw.RelativeEffect(pairs=pairs), "contrast": contrast, **extra}
    one_by_one, shared = both_ways(monkeypatch, X, GROUPS, clusters, **options)
    assert_frame_equal(one_by_one, shared, rtol=1e-10)
    assert 0 < shared.pvalue.isna().sum() < len(shared) / 2


@each([cw.BrunnerMunzel(), cw.LocationShift(), cw.SingleResampleWCR(random_state=0)])
def test_so_it_does_for_other_methods(monkeypatch, estimator):
    options = {"estimator": estimator, "contrast": "reference"}
    assert_frame_equal(*both_ways(monkeypatch, HOLES, GROUPS, CLUSTERS, **options), rtol=1e-10)


def test_missing_values_are_counted_over_all_rows():
    missing = np.isnan(HOLES[:, 0]).sum()
    with pytest.raises(ValueError, match=f"these {missing} of the {N} rows"):
        cw.screen(HOLES, GROUPS, CLUSTERS, contrast="reference")
