"""Panels that share an axis, such as one for each level of `by`."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.plot.test_subgroups import genes


@pytest.mark.parametrize("levels", [("type 10", "type 2"), ("type 2", "type 10")])
def test_volcanoes_keep_all_their_points_in_view(levels):
    table = genes()
    figure, panels = pyplot.subplots(1, 2, figsize=(10, 5), sharex=True, sharey=True)
    for ax, level in zip(panels, levels, strict=True):
        cw.plot.volcano(table.loc[level], ax=ax, n_labels=0)
    figure.draw_without_rendering()
    for ax, level in zip(panels, levels, strict=True):
        own = table.loc[level]
        pixels = ax.transData.transform(np.c_[own.effect, -np.log10(own.pvalue)])
        assert ax.bbox.count_contains(pixels) == len(own)
        assert pixels[:, 1].max() < ax.get_legend().get_window_extent().y0


@pytest.mark.parametrize("kind", ["mean", "ratio"])
def test_forests_keep_all_their_intervals_in_view(pups, kind):
    method = cw.LocationShift(kind=kind)
    table = cw.compare("weight", "sex", "litter", methods=method, by="treatment", data=pups)
    panels = pyplot.subplots(3, sharex=True, sharey=True)[1]
    for ax, level in zip(panels, ["Control", "Low", "High"], strict=True):
        cw.plot.forest(table.loc[level], ax=ax)
    left, right = panels[0].get_xlim()
    assert left < table.ci_low.min() < table.ci_high.max() < right


def test_forests_of_other_rows_warn():
    table, (left, right) = genes(), pyplot.subplots(1, 2, sharey=True)[1]
    cw.plot.forest(table.loc["type 10"], ax=left, max_rows=4)
    with pytest.warns(UserWarning, match="sharey=False"):
        cw.plot.forest(table.loc["type 2"], ax=right, max_rows=4)


@pytest.mark.parametrize("kinds", [("mean", "ratio"), ("ratio", "mean")])
def test_ratios_share_no_axis_with_shifts(by_sex, kinds):
    first, second = (cw.LocationShift(kind=kind).fit(*by_sex).summary() for kind in kinds)
    top, bottom = pyplot.subplots(2, sharex=True)[1]
    cw.plot.forest(first, ax=top)
    with pytest.raises(ValueError, match="sharex=False"):
        cw.plot.forest(second, ax=bottom)


def test_durations_share_their_unit():
    left, right = pyplot.subplots(1, 2, sharey=True)[1]
    for ax, unit in (left, "h"), (right, "D"):
        cw.plot.clusters(pd.to_timedelta([4, 5, 6, 7], unit), [0, 0, 1, 1], range(4), ax=ax)
    assert left.get_ylabel() == right.get_ylabel() == "Value (hours)"
    marks = [y for x in right.lines if x.get_gid().startswith("marks") for y in x.get_ydata()]
    assert_allclose(marks, [96, 120, 144, 168])
