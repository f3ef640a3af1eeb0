"""SurvivalEffect against other programs, a transcription of its formulas, and its special cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests import literal_censored, literal_moderated
from tests.helpers import ROOT, quietly, reference_case

REFERENCE = pd.read_csv(ROOT / "tests/data/censored_results.csv", keep_default_na=False)
CENSORED = REFERENCE[REFERENCE.options.str.contains("method=censored")]
QUANTITIES = {
    "effect": lambda fit: fit.effect_,
    "sum_e2": lambda fit: np.sum(fit.influence_**2),
    "variance": lambda fit: fit.variance_,
    "df": lambda fit: fit.df_,
    "pvalue": lambda fit: fit.pvalue_,
    "ci_low": lambda fit: fit.conf_int().low,
    "ci_high": lambda fit: fit.conf_int().high,
    "horizon": lambda fit: fit.horizon_,
}
WEIGHTINGS = list(literal_moderated.SCHEMES)
SHAPES = [
    "no ties",
    "heavy ties",
    "heavy censoring",
    "clusters wholly lost",
    "zero weights",
    "counts",
    "one huge cluster",
    "three clusters an arm",
    "a lone cluster of its kind",
    "separated",
    "no events",
]
STRATIFIED = ["strata that span clusters", "a stratum with one group"]
CASES = [(shape, kind) for shape in SHAPES for kind in ("rank", "mean")]
CASES += [(shape, "rank") for shape in STRATIFIED]
each_case = pytest.mark.parametrize(("shape", "kind"), CASES)


def draw(shape, seed):
    """Return the arguments of `fit`. Times start at 0, and mostly tie with each other."""
    rng = np.random.default_rng([seed, *shape.encode()])
    layouts = {"three clusters an arm": (3, 3, 0), "a lone cluster of its kind": (1, 0, 6)}
    holds = np.repeat([[1, 0], [0, 1], [1, 1]], layouts.get(shape, (3, 3, 4)), axis=0)
    sizes = holds * rng.integers(1, 6, holds.shape)
    sizes[-1] *= 30 if shape == "one huge cluster" else 1
    cells = rng.permutation(np.repeat(np.arange(holds.size), sizes.ravel()))
    n, groups, clusters = len(cells), cells % 2, cells // 2
    values = rng.integers({"no ties": 10**6, "heavy ties": 4}.get(shape, 10), size=n) * 1.0
    events = rng.random(n) < {"heavy censoring": 0.35, "no events": 0}.get(shape, 0.7)
    sample = {"values": values, "groups": groups, "clusters": clusters, "events": events}
    if seed % 2 or shape == "zero weights":
        sample["sample_weight"] = rng.lognormal(size=n)
    if shape == "clusters wholly lost":
        values += 2
        values[clusters % 6 == 0] %= 2
        events[clusters % 6 == 0] = False
    elif shape == "zero weights":
        sample["sample_weight"] *= (rng.random(n) < 0.8) & (clusters != 1)
    elif shape == "counts":
        sample["counts"] = rng.integers(4, size=n) * (clusters != 1)
    elif shape == "separated":
        values += 10 * groups
        events |= (groups == 0) & (values > 3)
    elif shape in STRATIFIED:
        sample["strata"] = rng.integers(2, size=n)
        if shape == "a stratum with one group":
            sample["strata"][(groups == 1) & (rng.random(n) < 0.3) | (clusters == 3)] = 2
    return sample


def rows_of(sample, weighting):
    optional = dict.fromkeys(["counts", "sample_weight", "strata"])
    return literal_censored.weighted_rows(**(optional | sample), weighting=weighting)


def fitted(sample, **settings):
    columns = dict(sample)
    first = [columns.pop(name) for name in ("values", "groups", "clusters")]
    return quietly(cw.SurvivalEffect(**settings).fit, *first, **columns)


def results(fit):
    return [fit.effect_, fit.variance_, fit.df_, fit.pvalue_, *fit.conf_int()]


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-8, atol=1e-10)


def by_cluster(series, sample):
    return series.reindex(range(sample["clusters"].max() + 1), fill_value=0).to_numpy()


def assert_literal(sample, null_value=None, **settings):
    fit = fitted(sample, null_value=null_value, **settings)
    expected = literal_censored.censored(**sample, **settings)
    assert fit.horizon_ == expected.horizon
    assert_close(fit.effect_, expected.effect)
    assert_close(by_cluster(fit.influence_, sample), expected.influence)
    assert_close(fit.df_, expected.df)
    if settings["kind"] == "rank":
        null = 0.5 if null_value is None else null_value
        assert_close(by_cluster(fit.leverage_, sample), expected.leverage)
        statistic = literal_moderated.statistic(expected, null)
        assert_close(fit.conf_int(), literal_moderated.interval(expected))
    elif expected.variance > 1e-20 * expected.horizon**2:
        statistic = literal_censored.wald_statistic(expected, null_value or 0)
        assert_close(fit.conf_int(), literal_censored.wald_interval(expected))
    else:
        assert np.isnan([fit.variance_, fit.pvalue_, *fit.conf_int()]).all()
        return
    assert_close(fit.variance_, expected.variance)
    assert_close(fit.statistic_, statistic)
    assert_close(fit.pvalue_, 2 * stats.t.sf(abs(statistic), expected.df))


def test_every_reference_value_is_for_this_module_or_the_one_on_trends():
    assert len(CENSORED) + REFERENCE.options.str.contains("method=trend").sum() == len(REFERENCE)


@pytest.mark.parametrize("row", list(CENSORED.itertuples()), ids=lambda row: str(row.Index))
def test_reference_values(row):
    data, columns, options = reference_case(row)
    fit = cw.SurvivalEffect(
        horizon=float(options["horizon"]) if "horizon" in options else None,
        kind="mean" if row.quantity.startswith("rmst") else "rank",
        weighting=options["weighting"],
    )
    first = [columns[name] for name in ("time", "groups", "clusters")]
    quietly(fit.fit, *first, events=columns["event"], strata=columns.get("strata"), data=data)
    quantity = row.quantity.removeprefix("rmst").removeprefix("_") or "effect"
    assert QUANTITIES[quantity](fit) == pytest.approx(row.value, rel=1e-8, abs=0)


@each_case
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_formulas(shape, kind, weighting):
    for seed in range(2):
        sample = draw(shape, seed)
        default, _ = literal_censored.follow_up(rows_of(sample, weighting))
        tied = sample["values"][sample["values"] < default].max(initial=default / 2)
        for horizon, null_value in [
            (None, None),
            (tied or None, 0.3),
            (0.7 * default or None, 0.8),
        ]:
            assert_literal(sample, null_value, horizon=horizon, kind=kind, weighting=weighting)


@pytest.mark.parametrize("shape", ["heavy censoring", "zero weights", "counts", *STRATIFIED])
@pytest.mark.parametrize("seed", range(4))
def test_only_a_group_that_is_mostly_lost_limits_the_horizon(shape, seed):
    sample = draw(shape, seed)
    _, limit = literal_censored.follow_up(rows_of(sample, "cluster"))
    assert_literal(sample, horizon=min(limit, 100), kind="rank")
    if limit < np.inf:
        with pytest.raises(ValueError, match=rf"\b{limit:g}\b"):
            fitted(sample, horizon=limit + 0.25)


@pytest.mark.parametrize("n", [6, 10, 14, 22, 98])
@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3])
def test_losing_exactly_half_does_not_end_follow_up(n, weight):
    values, groups = np.r_[1 : n + 1, 1 : n + 1], np.arange(2 * n) // n
    sample = {"values": values, "groups": groups, "clusters": np.arange(2 * n)}
    sample |= {"events": values > n / 2, "sample_weight": np.full(2 * n, weight)}
    assert fitted(sample).horizon_ == n
    assert fitted(sample, horizon=2 * n).horizon_ == 2 * n
    assert fitted(sample | {"events": values > n / 2 + 1}).horizon_ == n / 2 + 1


@pytest.mark.slow
@each_case
def test_influences_are_derivatives_in_the_log_of_a_clusters_weight(shape, kind):
    sample, step = draw(shape, 1), 1e-5
    fit, rows = fitted(sample, kind=kind), rows_of(sample, "cluster")

    def effect(cluster, change):
        factor = np.exp(change * (sample["clusters"] == cluster))
        if "strata" in sample:
            # A stratum's pairs grow with its weight, so this undoes the change in W_s.
            before = np.bincount(rows.stratum, rows.w)
            after = np.bincount(rows.stratum, rows.w * np.exp(change * (rows.cluster == cluster)))
            factor *= (after / before)[sample["strata"]]
        moved = sample | {"sample_weight": sample["sample_weight"] * factor}
        return fitted(moved, kind=kind, horizon=fit.horizon_).effect_

    slopes = [(effect(i, step) - effect(i, -step)) / (2 * step) for i in fit.influence_.index]
    scale = fit.horizon_ if kind == "mean" else 1
    assert_allclose(fit.influence_, slopes, rtol=0, atol=1e-9 * scale)


@each_case
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_without_censoring_it_is_the_effect_or_the_mean_shift(shape, kind, weighting):
    columns = draw(shape, 3)
    horizon = np.quantile(columns["values"], 0.8, method="higher")
    columns["events"] |= columns["values"] < horizon
    fit = fitted(columns, horizon=horizon, kind=kind, weighting=weighting)
    values, groups, clusters, _ = map(columns.pop, ["values", "groups", "clusters", "events"])
    plain = cw.RelativeEffect() if kind == "rank" else cw.LocationShift(kind="mean")
    plain.set_params(weighting=weighting)
    quietly(plain.fit, np.minimum(values, horizon), groups, clusters, **columns)
    assert_close(results(fit)[:3], results(plain)[:3])
    if kind == "rank":
        assert_close(results(fit), results(plain))
        assert_close(
            by_cluster(fit.influence_, {"clusters": clusters}),
            by_cluster(plain.influence_, {"clusters": clusters}),
        )


@each_case
def test_row_order_counts_and_the_unit_of_weight_do_not_matter(shape, kind):
    sample, rng = draw(shape, 5), np.random.default_rng(0)
    sample["counts"] = rng.integers(1, 4, len(sample["values"]))
    fit, rows = fitted(sample, kind=kind), literal_censored.expand(**sample)
    order = rng.permutation(len(rows["values"]))
    rows["sample_weight"] *= 1e-9
    other = fitted({name: x[order] for name, x in rows.items()}, kind=kind)
    assert_close([other.horizon_, *results(other)], [fit.horizon_, *results(fit)])
    pd.testing.assert_frame_equal(other.curves(), fit.curves(), rtol=1e-8, atol=1e-10)
    pd.testing.assert_frame_equal(other.describe(), fit.describe(), rtol=1e-8, atol=1e-10)


@each_case
def test_swapping_the_groups_mirrors_the_result(shape, kind):
    sample, total = draw(shape, 6), 1 if kind == "rank" else 0
    fit, swapped = fitted(sample, kind=kind), fitted(sample, kind=kind, reference=1)
    assert_close(
        results(swapped), results(fitted(sample | {"groups": 1 - sample["groups"]}, kind=kind))
    )
    assert_close(results(swapped)[1:4], results(fit)[1:4])
    assert_close(
        total - np.r_[swapped.effect_, swapped.conf_int()[::-1]], [fit.effect_, *fit.conf_int()]
    )


@pytest.mark.parametrize("shape", SHAPES + STRATIFIED)
def test_ranks_ignore_the_scale_of_time_and_what_happens_past_the_horizon(shape):
    sample = draw(shape, 7)
    fit, values = fitted(sample), sample["values"]
    assert_close(results(fitted(sample | {"values": np.sqrt(values) + 1})), results(fit))
    past = values >= fit.horizon_
    later = sample | {"values": values + 3 * past, "events": sample["events"] ^ past}
    assert_close(results(fitted(later, horizon=fit.horizon_)), results(fit))


def expected_curve(rows, group):
    """Return the rows of `curves()` for one group."""
    cells = [cell for cell in rows.cells if rows.group[cell][0] == group]
    last = [(rows.time[cell].max(), cell) for cell in cells]
    ends = [t for t, cell in last if not rows.event[cell & (rows.time == t)].all()]
    time, event = (x[np.any(cells, axis=0)] for x in (rows.time, rows.event))
    return pd.DataFrame(
        {
            "time": t,
            "survival": literal_censored.survival(rows, group, t),
            "n_at_risk": np.sum(time >= t),
            "n_events": np.sum(event[time == t]),
            "n_censored": np.sum(~event[time == t]),
        }
        for t in np.unique(np.r_[0, time])
        if t <= min(ends, default=np.inf)
    )


def quantile(curve, level):
    """Return the time at which a curve falls to a level, or the middle of a stretch on it."""
    reached = curve.time[curve.survival <= level + literal_censored.ROUNDING].min()
    left = curve.time[curve.survival < level - literal_censored.ROUNDING].min()
    return reached if np.isnan(left) else (reached + left) / 2


def expected_description(rows, group, horizon):
    """Return the row of `describe()` for one group."""
    own = np.any(rows.cells, axis=0) & (rows.group == group)
    event, before, curve = rows.event[own], rows.time[own] < horizon, expected_curve(rows, group)
    steps = np.unique(np.r_[0, rows.time[own][before], horizon])
    heights = [literal_censored.survival(rows, group, t) for t in steps[:-1]]
    return {
        "n_clusters": len(set(rows.cluster[own])),
        "n_rows": own.sum(),
        "n_events": event.sum(),
        "n_censored": np.sum(~event),
        "n_events_before": np.sum(event & before),
        "n_censored_before": np.sum(~event & before),
        "survival": literal_censored.survival(rows, group, horizon, strictly=True),
        "restricted_mean": np.diff(steps) @ heights,
    } | {
        name: quantile(curve, level)
        for name, level in {"q1": 0.75, "median": 0.5, "q3": 0.25}.items()
    }


def assert_described(sample, **settings):
    fit, rows = fitted(sample, **settings), rows_of(sample, settings["weighting"])
    rows.cells = literal_censored.paired_cells(rows, fit.horizon_)
    curves, described = fit.curves(), fit.describe()
    for group in (0, 1):
        curve = expected_curve(rows, group)
        assert_close(curves.loc[curves.group == group, curve.columns], curve)
        expected = expected_description(rows, group, fit.horizon_)
        assert dict(described.loc[group, list(expected)]) == pytest.approx(
            expected, rel=1e-8, abs=1e-10, nan_ok=True
        )


@pytest.mark.parametrize("shape", SHAPES + STRATIFIED)
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_curves_and_description_by_the_product_limit_formula(shape, weighting):
    assert_described(draw(shape, 8 + WEIGHTINGS.index(weighting)), weighting=weighting)


def test_weighted_curves_are_those_of_survfit():
    """The numbers are from Therneau's R package survival 3.8-12."""
    sample = {
        "values": [0, 2, 2, 3, 5, 5, 7, 8, 9, 9, 0, 1, 3, 3, 4, 6, 6, 8, 10, 12],
        "events": [1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1, 1, 0, 1, 0, 1],
        "groups": np.arange(20) // 10,
        "clusters": [0, 1, 2, 0, 1, 2, 3, 3, 4, 4, 5, 6, 7, 5, 6, 7, 8, 8, 9, 9],
        "sample_weight": [1, 2, 0.5, 3, 1.5] * 4,
    }
    fit = fitted(sample, horizon=8, kind="mean", weighting="observation")
    first = [0.9375, 0.8125, 0.6175, 0.5525, 0.3946428571429, 0.3946428571429, 0.1315476190476]
    second = [1, 0.8666666666667, 0.8333333333333, 0.7017543859649, 0.6140350877193]
    assert_close(fit.curves().survival, [*first, *second, 0.5526315789474, 0.5526315789474, 0])
    assert list(fit.curves().n_at_risk) == [10, 9, 7, 6, 4, 3, 2, 10, 9, 8, 6, 5, 3, 2, 1]
    assert_close(fit.describe()[["q1", "median", "q3"]], [[3, 7, 9], [4, 12, 12]])
    assert_close(fit.describe().restricted_mean, [5.422142857143, 6.198245614035])
    assert_close(np.sum(fit.influence_**2), 2.9492699444896)  # from influence.surv
