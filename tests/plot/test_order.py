import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusterwmw as cw
from clusterwmw.plot._style import reading_order
from tests.plot.looking import legend_labels, row_labels, tick_labels

DOSES, DAYS = ["0.5 mg", "2 mg", "10 mg"], ["day -7", "day -1", "day 3", "day 14"]


@pytest.fixture
def trial():
    rows = np.arange(480)
    patient, day, dose = rows // 4, rows % 4, rows // 4 % 3
    y = np.random.default_rng(0).normal(size=480) + 0.4 * (day + dose)
    return pd.DataFrame(
        {"y": y, "dose": np.array(DOSES)[dose], "day": np.array(DAYS)[day], "patient": patient}
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["0.05 mg", "0.25 mg", "0.5 mg", "2 mg", "10 mg", "placebo"],
        ["0,25 mg", "0,5 mg", "2 mg", "500 mg", "1,000 mg"],
        ["-20 °C", "−5 °C", "0 °C", "+4 °C", "37 °C"],
        ["week-4", "week-8", "week-12"],
        ["D-14", "D-7", "D0", "D+3", "D10"],
        ["<5", "5-9", "10-19", "20-99", "100+"],
        ["[0,5)", "[5,10)", "[10,100)", "[100,200)", "[200,1000)"],
        ["30 min", "4 h", "24 h", "7 d", "2 weeks", "1 year"],
        ["500 µg", "1 mg", "20 mg"],
        ["1e-05", "0.001", "0.1"],
        ["stage 1a", "stage 1d", "stage 2a", "stage 10a"],
        ["1st", "2nd", "10th"],
        ["2023-12-01", "2024-01-09", "2024-01-10"],
        ["site 2 ward 9", "site 2 ward 10", "site 10 ward 1"],
        ["Placebo", "active"],
    ],
)
def test_sorted_text_is_put_in_reading_order(labels):
    given = sorted(labels)
    assert [given[i] for i in reading_order(given)] == labels


@pytest.mark.parametrize("convert", [str, "category"])
def test_interaction_moves_the_effects_with_their_labels(trial, convert):
    fit = cw.FactorialEffects().fit(trial.y, trial[["dose", "day"]].astype(convert), trial.patient)
    ax = cw.plot.interaction(fit)
    assert tick_labels(ax) == DAYS
    assert legend_labels(ax) == [f"dose={dose}" for dose in DOSES]
    for dose, (line, *_) in zip(DOSES, ax.containers, strict=True):
        assert line.get_xdata().astype(float).round().tolist() == [0, 1, 2, 3]
        assert_allclose(line.get_ydata().astype(float), fit.effect_[dose][DAYS])
    assert fit.groups_[0] == ("0.5 mg", "day -1")


def test_the_order_of_a_categorical_is_kept(trial):
    backwards = pd.Categorical(trial.dose, DOSES[::-1])
    fit = cw.FactorialEffects().fit(trial.y, backwards, trial.patient)
    assert tick_labels(cw.plot.interaction(fit)) == DOSES[::-1]
    assert row_labels(cw.plot.forest(fit.summary())) == DOSES[::-1]
    for order in (DOSES[::-1], sorted(DOSES)):
        groups = pd.Categorical(trial.dose, order, ordered=True)
        assert legend_labels(cw.plot.cluster_sizes(trial.y, groups, trial.patient)) == order


def test_data_plots_move_the_lines_with_their_labels(trial):
    assert legend_labels(cw.plot.cluster_sizes(trial.y, trial.dose, trial.patient)) == DOSES
    ax = cw.plot.distributions(trial.y, trial.dose, trial.patient)
    assert legend_labels(ax)[:3] == DOSES
    for dose, line in zip(DOSES, ax.lines[1::2], strict=True):
        x, share = line.get_data()
        assert_allclose(share[1:], [(trial.y[trial.dose == dose] <= at).mean() for at in x[1:]])


def test_forest_of_strata_cells_and_groups(trial):
    fit = cw.RelativeEffect().fit(trial.y, trial.patient % 2, trial.patient, strata=trial.day)
    ax = cw.plot.forest(fit.by_stratum())
    assert row_labels(ax) == DAYS
    assert_allclose(ax.lines[0].get_xdata(), fit.by_stratum().effect[DAYS])
    cells = cw.FactorialEffects().fit(trial.y, trial[["dose", "day"]], trial.patient).summary()
    assert row_labels(cw.plot.forest(cells)) == [f"{a}, {b}" for a in DOSES for b in DAYS]
    X = pd.DataFrame({"x10": trial.y, "x2": -trial.y}).rename_axis(columns="gene")
    table = cw.screen(X, trial.dose, trial.patient, contrast="rest")
    assert row_labels(cw.plot.forest(table)) == [f"{x}, {d} vs rest" for x in X for d in DOSES]


def test_forest_keeps_rows_that_the_user_has_ordered(trial):
    fit = cw.RelativeEffect().fit(trial.y, trial.patient % 2, trial.patient, strata=trial.day)
    assert row_labels(cw.plot.forest(fit.by_stratum().loc[DAYS[::-1]])) == DAYS[::-1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["2 mg", "10 mg", "0.5 mg"], DOSES),
        (["small", "medium", "large"], ["small", "medium", "large"]),
        (pd.Categorical(DOSES, DOSES[::-1]), DOSES[::-1]),
    ],
)
def test_curves_along_text(given, expected):
    table = pd.DataFrame({"method": "m", "design": given, "width": [1, 2, 3]})
    ax = cw.plot.curves(table, "design", "width")
    assert tick_labels(ax) == expected
    assert ax.lines[0].get_ydata().tolist() == table.set_index("design").width[expected].tolist()
