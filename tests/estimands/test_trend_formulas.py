"""TrendEffect against other programs, a transcription of its formulas, and its special cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests import literal_censored, literal_moderated, literal_trend
from tests.estimands.test_survival_formulas import (
    QUANTITIES,
    REFERENCE,
    WEIGHTINGS,
    assert_close,
    by_cluster,
    results,
)
from tests.helpers import make_sample, quietly, reference_case

TREND = REFERENCE[REFERENCE.options.str.contains("method=trend")]
SHAPES = [
    "no ties",
    "heavy ties",
    "rare yes or no",
    "all values tied",
    "mostly zero predictor",
    "one dose a cluster",
    "three equal doses",
    "clusters wholly lost",
    "zero weights",
    "counts",
    "one huge cluster",
    "separated",
]
each_shape = pytest.mark.parametrize("shape", SHAPES)
with_and_without_censoring = pytest.mark.parametrize("censored", [False, True])


def draw(shape, seed, censored=False):
    """Return the arguments of `fit`."""
    rng = np.random.default_rng([seed, *shape.encode()])
    sizes = np.full(9, 3) if shape == "three equal doses" else rng.integers(1, 8, 9)
    sizes[-1] *= 30 if shape == "one huge cluster" else 1
    clusters = rng.permutation(np.repeat(np.arange(9), sizes))
    n, levels = len(clusters), {"no ties": 10**6, "heavy ties": 3}.get(shape, 10)
    x = rng.integers(levels, size=n) * 1.0
    x = {
        "mostly zero predictor": x * (rng.random(n) < 0.3),
        "one dose a cluster": clusters // 2 * 1.0,
        "three equal doses": clusters // 3 * 1.0,
    }.get(shape, x)
    y = rng.integers(levels, size=n) + x // 3
    y = {"rare yes or no": 1.0 * (y > 8), "all values tied": 0 * y, "separated": x**2}.get(shape, y)
    sample, events = {"values": y, "predictor": x, "clusters": clusters}, rng.random(n) < 0.7
    if seed % 2 or shape == "zero weights":
        sample["sample_weight"] = rng.lognormal(size=n)
    if shape == "clusters wholly lost":
        x[clusters < 2], events[clusters < 2] = -1, False
    elif shape == "zero weights":
        sample["sample_weight"] *= (rng.random(n) < 0.8) & (clusters != 1)
    elif shape == "counts":
        sample["counts"] = rng.integers(4, size=n) * (clusters != 1)
    return sample | ({"predictor_events": events} if censored else {})


def fitted(sample, **settings):
    columns = dict(sample)
    first = [columns.pop(name) for name in ("values", "predictor", "clusters")]
    return quietly(cw.TrendEffect(**settings).fit, *first, **columns)


def concordance(sample, **settings):
    columns = dict(sample)
    y, x, events = (columns.pop(name, None) for name in ("values", "predictor", "predictor_events"))
    return quietly(cw.metrics.concordance, x, y, events=events, **columns, **settings)


def assert_literal(sample, weighting, null_value=0.5):
    fit = fitted(sample, weighting=weighting, null_value=null_value)
    expected = literal_trend.trend(**sample, weighting=weighting)
    score = expected.over_all_pairs if weighting == "observation" else expected.effect
    assert_close([fit.effect_, concordance(sample, weighting=weighting)], [expected.effect, score])
    assert_close(fit.somers_d_, 2 * expected.effect - 1)
    assert_close(by_cluster(fit.influence_, sample), expected.influence)
    assert_close(by_cluster(fit.leverage_, sample), expected.leverage)
    assert_close([fit.variance_, fit.df_], [expected.variance, expected.df])
    assert_close(fit.statistic_, literal_moderated.statistic(expected, null_value))
    assert_close(fit.pvalue_, literal_moderated.pvalue(expected, null_value))
    assert_close(fit.conf_int(), literal_moderated.interval(expected))


@pytest.mark.parametrize("row", list(TREND.itertuples()), ids=lambda row: str(row.Index))
def test_reference_values(row):
    data, columns, options = reference_case(row)
    names = {"y": "values", "x": "predictor", "event": "predictor_events", "clusters": "clusters"}
    sample = {"clusters": np.arange(len(data))}
    sample |= {names[role]: data[column].to_numpy() for role, column in columns.items()}
    sample["clusters"] = pd.factorize(sample["clusters"])[0]
    fit = fitted(sample, weighting=options["weighting"])
    if row.quantity == "kappa":  # γ is not public, but the interval rests on it
        assert_literal(sample, options["weighting"])
        ours = literal_trend.trend(**sample, weighting=options["weighting"]).gamma
    else:
        ours = fit.somers_d_ if row.quantity == "somers_d" else QUANTITIES[row.quantity](fit)
    assert ours == pytest.approx(row.value, rel=1e-8, abs=0)


@each_shape
@with_and_without_censoring
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_formulas(shape, censored, weighting):
    for seed, null_value in enumerate([0.5, 0.3, 0.8]):
        assert_literal(draw(shape, seed, censored), weighting, null_value)


@each_shape
@with_and_without_censoring
def test_influences_are_derivatives_in_the_log_of_a_clusters_weight(shape, censored):
    sample, step = draw(shape, 3, censored), 1e-5
    influence = fitted(sample).influence_

    def effect(cluster, change):
        factor = np.exp(change * (sample["clusters"] == cluster))
        return concordance(sample | {"sample_weight": sample["sample_weight"] * factor})

    slopes = [(effect(i, step) - effect(i, -step)) / (2 * step) for i in influence.index]
    assert_allclose(influence, slopes, rtol=0, atol=1e-9)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("kinds", [(6, 5, 7), (3, 3, 0), (1, 0, 5), (0, 0, 3)], ids=str)
@pytest.mark.parametrize(("n_values", "shift"), [(1, 0), (2, 0), (1000, 200), (5, 5)])
def test_two_levels_give_the_relative_effect(weighting, kinds, n_values, shift):
    values, groups, clusters = make_sample(0, kinds, n_values=n_values)
    values, rng, n = values + shift * groups, np.random.default_rng(0), len(values)
    weighted = {"counts": rng.integers(1, 4, n), "sample_weight": rng.lognormal(size=n)}
    for columns, alternative in [({}, "two-sided"), (weighted, "greater"), ({}, "less")]:
        fit, plain = (
            quietly(
                estimator(weighting=weighting, alternative=alternative).fit,
                *(values, 2.5 * groups - 1, clusters),
                **columns,
            )
            for estimator in (cw.TrendEffect, cw.RelativeEffect)
        )
        assert_close([fit.statistic_, *results(fit)], [plain.statistic_, *results(plain)])
        assert_close([fit.influence_, fit.leverage_], [plain.influence_, plain.leverage_])


@pytest.mark.parametrize("n", [7, 64, 65, 300])
@pytest.mark.parametrize("levels", [(3, 1000), (1000, 3), (17, 33)], ids=str)
def test_single_rows_give_scipys_somers_d(n, levels):
    x, y = np.random.default_rng(0).integers(levels, size=(n, 2)).T
    fit = fitted({"values": y, "predictor": x, "clusters": np.arange(n)})
    assert_close(fit.somers_d_, stats.somersd(x, y).statistic)


def test_weighted_concordance_with_ties_is_that_of_r():
    """The numbers are from Therneau's R package survival 3.8-12."""
    sample = {
        "values": [1, 3, 2, 2, 5, 1, 4, 4, 3, 5, 2, 1, 1, 3, 2, 5, 4, 3, 5, 4],
        "predictor": [0, 2, 2, 3, 5, 5, 7, 8, 9, 9, 0, 1, 3, 3, 4, 6, 6, 8, 10, 12],
        "predictor_events": [1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1, 1, 0, 1, 0, 1],
        "clusters": np.arange(20),
        "sample_weight": [1, 2, 0.5, 3, 1.5] * 4,
    }
    fit = fitted(sample)
    assert_close([fit.effect_, np.sum(fit.influence_**2)], [0.837559429477, 0.00339385990895])


@each_shape
@with_and_without_censoring
def test_row_order_counts_and_scales_do_not_matter(shape, censored):
    sample, rng = draw(shape, 5, censored), np.random.default_rng(0)
    sample["counts"] = rng.integers(1, 4, len(sample["values"]))
    rows = literal_censored.expand(**sample)
    rows["values"], rows["predictor"] = np.sqrt(rows["values"]) - 2, np.cbrt(rows["predictor"]) + 1
    rows["sample_weight"] *= 1e-9
    order = rng.permutation(len(rows["values"]))
    other = fitted({name: x[order] for name, x in rows.items()})
    assert_close(results(other), results(fitted(sample)))


@each_shape
@pytest.mark.parametrize(
    ("name", "censored"), [("predictor", False), ("values", False), ("values", True)]
)
def test_reversing_a_column_mirrors_the_result(shape, name, censored):
    sample = draw(shape, 6, censored)
    fit, mirrored = fitted(sample), fitted(sample | {name: -sample[name]})
    assert_close(results(mirrored)[1:4], results(fit)[1:4])
    assert_close(
        1 - np.r_[mirrored.effect_, mirrored.conf_int()[::-1]], [fit.effect_, *fit.conf_int()]
    )


@each_shape
def test_events_in_every_row_change_nothing(shape):
    sample = draw(shape, 7)
    events = {"predictor_events": np.ones(len(sample["values"]), dtype=bool)}
    assert_close(results(fitted(sample | events)), results(fitted(sample)))
