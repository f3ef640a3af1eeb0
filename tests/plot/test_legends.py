import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import clusterwmw as cw
from tests.plot.looking import assert_legible, legend_labels, tick_labels

ROWS = np.arange(480)
Y, CLUSTERS = np.random.default_rng(0).normal(size=480), ROWS // 24
NAMES = {
    "long": [f"_those who paid $5 to $10 for twice the usual dose, in arm {x}" for x in "abc"],
    "many": [f"site {number}" for number in range(12)],
}


def draw(plot, names, ax=None):
    groups = np.resize(names, len(ROWS))
    if plot == "roc":
        scores = {name: Y + number * (ROWS % 2) / 9 for number, name in enumerate(names)}
        return cw.plot.roc(ROWS % 2, scores, clusters=CLUSTERS, ax=ax)
    if plot == "curves":
        table = pd.DataFrame({"method": names * 2, "n": np.repeat([1, 2], len(names))})
        return cw.plot.curves(table.assign(power=0.5), "n", "power", target=0.8, ax=ax)
    if plot == "interaction":
        factors = pd.DataFrame({"arm": groups, "half": ROWS // 12 % 2})
        return cw.plot.interaction(cw.FactorialEffects().fit(Y, factors, CLUSTERS), ax=ax)
    return getattr(cw.plot, plot)(Y, groups, CLUSTERS, ax=ax)


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("plot", ["roc", "curves", "interaction", "distributions", "cluster_sizes"])
def test_a_large_legend_leaves_the_data_in_view(plot, kind, own):
    ax = draw(plot, NAMES[kind], None if own else pyplot.subplots(figsize=(5, 4))[1])
    assert_legible(ax.figure, [ax.get_legend(), ax.xaxis.label, ax.yaxis.label, *ax.texts])
    assert min(ax.bbox.size) / ax.figure.dpi >= 2
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        assert not box.count_contains(line.get_transform().transform(line.get_xydata()))
    for name, label in zip(NAMES[kind], legend_labels(ax), strict=False):
        assert name in label


@pytest.mark.parametrize("plot", ["roc", "curves", "interaction", "distributions", "cluster_sizes"])
def test_a_small_legend_leaves_the_figure_as_it_is(plot):
    figure, ax = pyplot.subplots(figsize=(10, 5))
    position = ax.get_position(original=True).bounds
    draw(plot, ["a", "b"], ax)
    assert figure.get_size_inches().tolist() == [10, 5]
    assert ax.get_position(original=True).bounds == position
    assert ax.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4


@pytest.mark.parametrize("plot", ["roc", "distributions"])
def test_no_two_of_many_lines_look_alike(plot):
    lines = draw(plot, NAMES["many"]).get_legend().get_lines()
    assert len({(x.get_color(), x.get_linestyle(), x.get_marker()) for x in lines}) == len(lines)


def test_many_levels_are_named_at_their_own_places():
    days = [f"day {number}" for number in range(120)]
    ax = cw.plot.curves(pd.DataFrame({"method": "m", "day": days, "bias": 0.0}), "day", "bias")
    assert 10 < len(ax.get_xticks()) < 40
    assert tick_labels(ax) == [days[place] for place in ax.get_xticks()]


def test_small_panels_keep_their_legends_and_their_places():
    figure, panels = pyplot.subplots(2, 2, figsize=(6, 4))
    places = [ax.get_position().bounds for ax in panels.flat]
    for ax in panels.flat:
        draw("distributions", ["a", "b"], ax)
        assert ax.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4
    assert [ax.get_position().bounds for ax in panels.flat] == places
    assert figure.get_size_inches().tolist() == [6, 4]
