import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.plot.looking import assert_legible, row_labels, texts, ticks_in_view

LONG = "those who were given the treatment at twice the usual dose, "
FIGURES = {
    "own": lambda: None,
    "plain": lambda: pyplot.subplots()[1],
    "small": lambda: pyplot.subplots(figsize=(4, 2), layout="constrained")[1],
    "tight": lambda: pyplot.subplots(figsize=(5, 3), layout="tight")[1],
    "panel": lambda: pyplot.subplots(2, 2)[1][0, 1],
    "subfigure": lambda: pyplot.figure(layout="constrained").subfigures(1, 2)[0].subplots(),
}


def wide_table(kind, pups):
    if kind == "grid":
        grid = {"weighting": ["cluster", "observation"], "alternative": ["less", "two-sided"]}
        methods = [cw.RelativeEffect(), cw.CKHEffect()]
        return cw.compare(pups.weight, pups.sex, pups.litter, methods=methods, param_grid=grid)
    if kind == "columns":
        X = pups[["weight", "litter_size"]].add_prefix("an_unbroken_name_" * 6)
        return cw.screen(X, LONG + pups.sex.astype(str), pups.litter)
    fit = cw.PairwiseEffects().fit(pups.weight, LONG + pups.treatment.astype(str), pups.litter)
    return pd.concat({"first year": fit.summary(), "second year": fit.summary()})


@pytest.mark.slow
@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("kind", ["grid", "columns", "stacked"])
def test_long_text_leaves_room_for_the_intervals(pups, kind, figure):
    ax = cw.plot.forest(wide_table(kind, pups), ax=FIGURES[figure]())
    assert_legible(ax.figure.figure, [*ax.get_yticklabels(), *ax.texts, ax.xaxis.label])
    assert ax.bbox.width / ax.figure.dpi >= 2
    assert len(set(row_labels(ax))) == len(row_labels(ax))


def test_a_figure_that_is_large_enough_keeps_its_size(pups):
    figure, ax = pyplot.subplots(figsize=(7, 6))
    cw.plot.forest(wide_table("grid", pups), ax=ax)
    figure.tight_layout()
    assert_legible(figure, [*ax.get_yticklabels(), *ax.texts])
    assert figure.get_size_inches().tolist() == [7, 6]


def test_axes_placed_by_hand_stay_where_they_are(pups):
    ax = pyplot.figure(figsize=(6, 4)).add_axes((0.1, 0.1, 0.8, 0.8))
    cw.plot.forest(wide_table("grid", pups), ax=ax)
    assert_allclose(ax.get_position().bounds, (0.1, 0.1, 0.8, 0.8))
    assert ax.figure.get_size_inches().tolist() == [6, 4]


def heads(ax):
    return {
        (line.get_marker(), row, line.get_markerfacecolor() == "white")
        for line in ax.lines
        for row in line.get_ydata()
        if line.get_marker() in ("<", ">")
    }


def test_infinite_ends_and_effects_get_arrowheads():
    rows = [(1, -np.inf, 2), (1, 0.5, np.inf), (1, -np.inf, np.inf), (np.inf, 3, np.inf)]
    rows += [(-np.inf, -np.inf, -1), (1, 0, 2)]
    table = pd.DataFrame(rows, columns=["effect", "ci_low", "ci_high"]).assign(pvalue=0.5)
    ax = cw.plot.forest(table)
    left, right = ax.get_xlim()
    assert -np.inf < left < -1 < 3 < right < np.inf
    assert_allclose(
        [segment[:, 0] for segment in ax.collections[0].get_segments()],
        [(left, 2), (0.5, right), (left, right), (3, right), (left, -1), (0, 2)],
    )
    filled = {("<", 0, False), (">", 1, False), ("<", 2, False), (">", 2, False)}
    assert heads(ax) == filled | {(">", 3, True), ("<", 4, True)}
    assert_allclose(ax.lines[0].get_xdata(), [1, 1, 1, np.nan, np.nan, 1])


def test_a_small_one_sided_shift_keeps_its_digits(pups):
    fit = cw.LocationShift(alternative="less").fit(pups.weight / 1000, pups.sex, pups.litter)
    assert "0.00016 (−∞ to 0.00037)" in texts(cw.plot.forest(fit.summary()))


def test_an_unknown_end_leaves_the_other_half():
    table = pd.DataFrame({"effect": 1, "ci_low": [np.nan, 0], "ci_high": [2, np.nan], "pvalue": 1})
    ax = cw.plot.forest(table)
    assert [x[:, 0].tolist() for x in ax.collections[0].get_segments()] == [[1, 2], [0, 1]]
    assert {"1.0 (? to 2.0)", "1.0 (0.0 to ?)"} <= set(texts(ax))


@pytest.mark.parametrize("scale", [1e-4, 1, 3e5])
def test_long_numbers_on_a_short_axis_do_not_touch(pups, scale):
    fit = cw.LocationShift().fit(pups.weight * scale, pups.sex, pups.litter)
    ax = cw.plot.forest(fit.summary(), ax=pyplot.subplots(figsize=(4, 3))[1])
    assert len(ticks_in_view(ax)) >= 2
    assert_legible(ax.figure, ticks_in_view(ax))
