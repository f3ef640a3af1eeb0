"""An estimand that is defined outside the package takes the same path as ours."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import clusterwmw as cw
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import IntervalEstimator, ProbabilityEstimator
from clusterwmw._estimands.mean_shift import mean_contrasts, mean_shift
from clusterwmw._inference.moderated_variance import moderated_effect
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY
from clusterwmw._inference.weighted_effect import rank_contrasts
from clusterwmw._ranking.build import rank
from clusterwmw._reports.words import Words
from tests.helpers import quietly

NUMBERS = ["effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high"]
RNG = np.random.default_rng(0)
CLUSTERS = np.arange(60).repeat(4)
GROUPS = np.array(["a", "b", "c"])[CLUSTERS % 3]
SITE = np.where(CLUSTERS < 30, "north", "south")
BEFORE = RNG.normal(size=240)
X = RNG.normal(size=(240, 3)) + BEFORE[:, np.newaxis]


class Squares(Estimand):
    words = Words("difference of squares", "square({1}) − square({0})", DIFFERENCE)
    covariate_contrast = staticmethod(mean_contrasts)

    def estimate(self, batch):
        ranking = batch.ranking
        return mean_shift(ranking, self.weighting, self.pairs, ranking.table.values**2)


class Wins(Estimand):
    words = Words("chance of a win", "wins({1} over {0})", PROBABILITY)
    covariate_contrast = staticmethod(rank_contrasts)

    def estimate(self, batch):
        return moderated_effect(batch.ranking, self.weighting, self.pairs)


class WinsByRow(Wins):
    by_row = True

    def estimate(self, batch):
        return moderated_effect(rank(batch.sample), self.weighting, self.pairs)


class WithCovariates:
    def fit(self, values, groups, clusters, *, covariates=None):
        return self._fit(
            None, values=values, groups=groups, clusters=clusters, covariates=covariates
        )


class SquareShift(WithCovariates, IntervalEstimator):
    def _estimand(self):
        return Squares()


class WinEffect(WithCovariates, ProbabilityEstimator):
    def _estimand(self):
        return Wins()


class RowEffect(WithCovariates, ProbabilityEstimator):
    def _estimand(self):
        return WinsByRow()


pytestmark = pytest.mark.parametrize("kind", [SquareShift, WinEffect, RowEffect])


def single_fit(kind, column, site, pair):
    rows = (site == SITE) & np.isin(GROUPS, pair)
    fit = quietly(
        kind().fit, X[rows, column], GROUPS[rows], CLUSTERS[rows], covariates=BEFORE[rows]
    )
    return fit.summary().iloc[0]


def forbid_fit(monkeypatch):
    monkeypatch.setattr(WithCovariates, "_fit", None, raising=False)


def test_screen_equals_the_single_fits(kind, monkeypatch):
    options = {"estimator": kind(), "contrast": "all", "covariates": BEFORE, "by": SITE}
    with monkeypatch.context() as patch:
        forbid_fit(patch)
        table = quietly(cw.screen, X, GROUPS, CLUSTERS, **options)
    assert len(table) == 2 * 3 * 3
    assert table.mean1.notna().all()
    for (site, column, *pair), row in table.iterrows():
        expected = single_fit(kind, column, site, pair)
        assert_allclose(row[NUMBERS].astype(float), expected[NUMBERS].astype(float), rtol=1e-9)
        assert row.direction == expected.direction
    assert_frame_equal(quietly(cw.screen, X, GROUPS, CLUSTERS, n_jobs=2, **options), table)


def test_compare_equals_the_single_fits(kind, monkeypatch):
    expected = [single_fit(kind, 0, site, ["a", "b"]) for site in ("north", "south")]
    forbid_fit(monkeypatch)
    rows = GROUPS != "c"
    options = {"methods": kind(), "covariates": BEFORE[rows], "by": SITE[rows], "n_jobs": 2}
    table = quietly(cw.compare, X[rows, 0], GROUPS[rows], CLUSTERS[rows], **options)
    assert_allclose(table[NUMBERS], pd.DataFrame(expected)[NUMBERS], rtol=1e-12)


def test_simulate_equals_a_function_that_fits_it(kind):
    def through_fit(values, groups, clusters):
        return quietly(kind().fit, values, groups, clusters).pvalue_

    design = cw.simulation.IgnorableDesign()
    options = {"n_replications": 20, "random_state": 0, "alpha": 0.5}
    table = cw.simulation.simulate(design, [kind(), through_fit], **options)
    assert table.rejection_rate[0] == table.rejection_rate[1]
    assert not table.n_failed.any()
    assert np.isnan(table.bias[0]) == (kind is SquareShift)
    parallel = cw.simulation.simulate(design, kind(), n_jobs=2, **options)
    assert_frame_equal(parallel, table[:1])
