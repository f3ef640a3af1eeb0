import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests.helpers import quietly
from tests.plot.looking import row_labels, texts

AWKWARD = r"$5 \notmath_ to $10"  # drawing this as a formula raises


@pytest.fixture
def study():
    designs = [cw.simulation.IgnorableDesign(shift=shift) for shift in (1, 0, 0.5)]
    methods = {AWKWARD: cw.CKHEffect(), "_test": cw.DattaSattenTest()}
    return cw.simulation.simulate(designs, methods, n_replications=20, random_state=0)


@pytest.mark.parametrize("name", cw.plot.__all__)
def test_draws_on_the_given_axes_with_labels_as_plain_text(name, pups, study):
    groups = pups.sex.map({"Female": AWKWARD, "Male": "_male"})
    data = pups.weight.rename(AWKWARD), groups, AWKWARD + pups.litter.astype(str)
    arguments = {
        "forest": [cw.compare(*data, methods={AWKWARD: cw.CKHEffect()})],
        "influence": [cw.CKHEffect().fit(*data)],
        "curves": [study, "shift"],
        "volcano": [cw.screen(*data)],
        "interaction": [cw.FactorialEffects().fit(data[0], groups.rename(AWKWARD), data[2])],
        "roc": [groups, {AWKWARD: data[0], "_male": -data[0]}],
        "survival": [cw.SurvivalEffect().fit(*data, events=pups.index % 4 > 0)],
    }.get(name, data)
    ax, keywords = pyplot.subplots()[1], {"clusters": data[2]} if name == "roc" else {}
    assert getattr(cw.plot, name)(*arguments, ax=ax, **keywords) is ax
    assert len(pyplot.get_fignums()) == 1
    assert any(AWKWARD in text for text in texts(ax))
    assert name == "influence" or any("_male" in text or text == "_test" for text in texts(ax))


def test_forest_draws_the_table(by_sex):
    table = cw.compare(*by_sex, random_state=0)
    ax = cw.plot.forest(table)
    assert row_labels(ax) == list(table.index)
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments() if len(segment)]
    assert_allclose(drawn, table[["ci_low", "ci_high"]].dropna())
    assert_allclose(ax.lines[0].get_xdata(), table.effect)
    assert {"test only", "0.217", "0.57 (0.43 to 0.70)", "← Female larger", "Male larger →"} <= set(
        texts(ax)
    )


def test_forest_tells_the_rows_of_a_grid_apart(by_sex):
    grid = {"inference": ["wald", "score"], "null_value": [0.4, 0.5]}
    labels = row_labels(
        cw.plot.forest(cw.compare(*by_sex, methods=cw.CKHEffect(), param_grid=grid))
    )
    assert len(set(labels)) == 4
    assert labels[0] == "inference=wald, null_value=0.4"


def test_forest_says_when_it_leaves_rows_out(pups):
    table = cw.screen(np.random.default_rng(0).normal(size=(322, 50)), pups.sex, pups.litter)
    ax = cw.plot.forest(table, max_rows=5)
    assert row_labels(ax) == list(table.pvalue.nsmallest(5).index.astype(str))
    assert ax.get_title() == "The 5 smallest p-values of 50"


def test_forest_of_pairs_with_infinite_odds(pups):
    values = pups.weight + 9 * (pups.treatment == "Low")
    fit = quietly(cw.PairwiseEffects().fit, values, pups.treatment, pups.litter)
    ax = cw.plot.forest(fit.summary(scale="win_odds"))
    assert row_labels(ax) == ["Control vs High", "Control vs Low", "High vs Low"]
    assert np.isfinite(ax.get_xlim()).all()
    assert "win odds" in ax.get_xlabel()


def test_cluster_sizes_draws_mean_percentiles(pups, by_sex):
    percentile = 100 * (pups.weight.rank() - 0.5) / len(pups)
    expected = (
        pups.assign(y=percentile)
        .query("sex == 'Male'")
        .groupby("litter")[["litter_size", "y"]]
        .mean()
    )
    assert_allclose(cw.plot.cluster_sizes(*by_sex).collections[1].get_offsets(), expected)


def test_distributions_draws_both_weightings(pups, by_sex):
    by_cluster, by_row, *_ = cw.plot.distributions(*by_sex).lines
    females = pups.query("sex == 'Female'")
    for line, weights in [(by_cluster, 1 / females.litter_size), (by_row, None)]:
        x, y = line.get_data()
        assert_allclose(y[1:], [np.average(females.weight <= at, weights=weights) for at in x[1:]])


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: pd.cut(x, 3, labels=["low", AWKWARD, "high"]),
        lambda x: pd.to_datetime(x, unit="D"),
        lambda x: pd.to_timedelta(x, unit="D"),
        lambda x: x.where(x < 8, np.inf),
        lambda x: x > 6,
    ],
)
def test_distributions_of_any_values(pups, convert):
    ax = cw.plot.distributions(convert(pups.weight), pups.treatment, pups.litter)
    assert {"High", "each row equal"} <= set(texts(ax))
    assert all(0.9 < line.get_ydata()[-1] < 1 + 1e-12 for line in ax.lines)


def test_influence_names_the_strongest(by_sex):
    fit = cw.ICSRelativeEffect().fit(*by_sex)
    ax = cw.plot.influence(fit, n_labels=2)
    assert [t.get_text() for t in ax.texts] == [
        f"litter {i}" for i in fit.influence_.abs().nlargest(2).index
    ]
    assert_allclose(
        ax.collections[0].get_offsets(), np.c_[fit.design_.cluster_sizes, fit.influence_]
    )


def test_curves_draws_each_method_that_has_the_figure(study):
    ax = cw.plot.curves(study, "shift", "coverage_p", target=0.95)
    expected = study.dropna(subset="coverage_p").sort_values("shift")
    assert len(ax.containers) == 1
    assert_allclose(ax.lines[0].get_xydata(), expected[["shift", "coverage_p"]])


def test_refusals(study, by_sex):
    with pytest.raises(ValueError, match="Several designs share"):
        cw.plot.curves(study, "n1")
    with pytest.raises(ValueError, match="lacks.*'effect'"):
        cw.plot.forest(study)
    with pytest.raises(ValueError, match="ICSRelativeEffect or a CKHEffect"):
        cw.plot.influence(cw.DattaSattenTest().fit(*by_sex))
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_everything_else_works_without_matplotlib():
    program = """
import sys; sys.modules["matplotlib"] = None
import clusterwmw as cw
table = cw.compare(*cw.datasets.make_ignorable_clusters(random_state=0))
cw.plot.forest(table)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]


def test_the_trend_shows_a_few_heavy_clusters():
    sizes = np.where(np.arange(400) < 10, 300, 1 + np.arange(400) % 4)
    clusters = np.repeat(np.arange(400), sizes)
    x, y = cw.plot.cluster_sizes(clusters >= 10, clusters % 2, clusters).lines[0].get_data()
    assert x[-1] == 300
    assert y[-1] < 50 < y[0]


def test_forest_keeps_the_strongest_rows_when_pvalues_underflow():
    clusters = np.arange(20_000) // 2
    X = np.random.default_rng(0).normal(size=(20_000, 1)) + np.outer(
        clusters % 2, np.linspace(1, 2, 9)
    )
    table = cw.screen(X, clusters % 2, clusters)
    assert not table.pvalue.any()
    ax = cw.plot.forest(table, max_rows=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["8", "7"]


def test_forest_of_a_polars_table(by_sex):
    table = cw.compare(*by_sex, random_state=0)
    ax = cw.plot.forest(pl.from_pandas(table.reset_index()))
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)


def test_forest_sorts_and_names_a_yes_or_no_column(pups):
    table = cw.screen(
        pups[["litter_size", "weight"]], (pups.sex == "Male").rename("male"), pups.litter
    )
    ax = cw.plot.forest(table.assign(effect=[0.5, 0.6]), sort=True)
    assert row_labels(ax) == ["weight", "litter_size"]
    assert ax.get_xlabel() == "P(male=False < male=True) + ½ P(tie)\n(unadjusted intervals)"


def test_forest_of_stacked_tables(pups, by_sex):
    pairs = cw.PairwiseEffects().fit(pups.weight, pups.treatment, pups.litter).summary()
    for stacked in (pd.concat({"a": pairs, "b": pairs}), pd.concat([pairs, pairs])):
        label = cw.plot.forest(stacked).get_xlabel()
        assert label == "P(first < second) + ½ P(tie)\n(simultaneous intervals within each fit)"
    single = cw.RelativeEffect().fit(*by_sex).summary()
    assert row_labels(cw.plot.forest(pd.concat({"a": single, "b": single}))) == ["a", "b"]


def test_forest_of_tests_alone(pups, by_sex):
    tests = cw.compare(*by_sex, methods=[cw.DattaSattenTest(), cw.DuttaDattaTest()])
    anova = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter).anova()
    for table in (tests, anova):
        assert_allclose(cw.plot.forest(table).lines[0].get_xdata(), table.pvalue)


def test_forest_and_roc_of_models():
    cells = cw.datasets.load_mitosis()
    scores, given = cells[["votes_a", "votes_b"]], {"clusters": cells.region}
    for table, column, side in [
        (cw.metrics.auc_table(cells.truth, scores, **given), "auc", "AUC for 1"),
        (
            cw.metrics.auc_table(cells.truth, scores, contrast="all", **given),
            "difference",
            "votes_b better →",
        ),
        (
            cw.metrics.compare_auc(cells.truth, cells.votes_a, cells.votes_b, **given).summary(),
            "difference",
            "score_a better →",
        ),
    ]:
        ax = cw.plot.forest(table)
        assert_allclose(ax.lines[0].get_xdata(), table[column])
        assert side in texts(ax)
    curve = cw.metrics.roc_curve(cells.truth, cells.votes_b, **given)
    assert_allclose(
        cw.plot.roc(cells.truth, scores, **given).lines[1].get_xydata(), curve[["fpr", "tpr"]]
    )


def test_volcano_places_pvalues_that_underflow():
    statistic = np.array([1, 30, 60, 90, 45])
    df = np.array([5000] * 4 + [np.inf])
    pvalue = 2 * stats.t.sf(statistic, df)
    table = pd.DataFrame(
        {"effect": 0.5 + statistic / 200, "statistic": statistic, "df": df, "pvalue": pvalue}
    )
    assert (pvalue == 0).sum() == 3
    ax = cw.plot.volcano(table.assign(pvalue_adjusted=pvalue), n_labels=2)
    # A t tail falls as (1 + t² / df) to the power df / 2, and a normal one as exp(t² / 2).
    expected = [*2500 * np.log10(1 + statistic[1:4] ** 2 / 5000), 45**2 / 2 / np.log(10)]
    assert_allclose(ax.collections[1].get_offsets()[:, 1], expected, atol=2)
    assert [text.get_text() for text in ax.texts] == ["3", "2"]


def test_labels_stand_clear_of_each_other(by_sex):
    ax = cw.plot.influence(cw.RelativeEffect().fit(*by_sex), n_labels=8)
    texts(ax)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_distributions_of_mostly_zeros():
    rng, rows = np.random.default_rng(0), np.arange(4000)
    ax = cw.plot.distributions(
        (rng.random(4000) < 0.1) * rng.lognormal(3, 2, 4000), rows % 2, rows // 4
    )
    assert ax.get_xscale() == "symlog"
    assert 0.8 < ax.get_ylim()[0] < 0.9


def test_curves_marks_the_size_that_reaches_the_target():
    table = pd.DataFrame({"method": "m", "n_clusters": [20, 40, 80], "power": [0.4, 0.7, 0.95]})
    found = texts(cw.plot.curves(table, "n_clusters", "power", target=0.85))
    assert {"target 85%", "m: reached at about 64"} <= set(found)


def test_interaction_has_a_line_for_each_level(pups):
    fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
    ax = cw.plot.interaction(fit, "treatment")
    assert_allclose(ax.lines[1].get_ydata().astype(float), fit.effect_[:, "Male"])
    assert "sex=Male" in texts(ax)
    with pytest.raises(ValueError, match="one of the factors"):
        cw.plot.interaction(fit, "time")
