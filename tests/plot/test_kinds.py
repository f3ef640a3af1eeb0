"""Rows of ratios, of shifts, and of functions that give a p-value alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests.helpers import quietly
from tests.plot.looking import assert_legible, row_labels, texts, ticks_in_view


def ratios(*rows):
    table = pd.DataFrame(rows, columns=["effect", "ci_low", "ci_high"])
    return table.assign(pvalue=0.5, null_value=1.0, direction="ratio of means, b / a")


def naive(values, groups, clusters):
    return stats.mannwhitneyu(values[groups == 0], values[groups == 1])


def test_a_ratio_is_drawn_around_one(pups, by_sex):
    fit = cw.LocationShift(kind="ratio", weighting="observation").fit(*by_sex)
    ax, means = cw.plot.forest(fit.summary()), pups.groupby("sex").weight.mean()
    point, null = ax.lines
    assert_allclose(point.get_xdata(), means["Male"] / means["Female"])
    assert_allclose(null.get_xdata(), 1)
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], fit.conf_int())
    assert ax.get_xlabel() == "ratio of means, Male / Female\n(log scale)"
    assert {"← Female larger", "Male larger →"} <= set(texts(ax))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.0004, 1.1, 2, 7, 300, 1e9])
def test_a_ratio_and_its_inverse_are_equally_far_from_one(factor):
    ax = cw.plot.forest(ratios(*[(x, x, x) for x in (factor, 1 / factor)]))
    ticks = ticks_in_view(ax)
    right, left, middle = ax.transData.transform([(x, 0) for x in (factor, 1 / factor, 1)])[:, 0]
    assert_allclose(right - middle, middle - left, rtol=1e-6)
    assert len(ticks) >= 3
    assert_legible(ax.figure, ticks)
    assert_allclose([float(x.get_text().replace(",", "")) for x in ticks], ax.get_xticks())


def test_a_small_ratio_keeps_its_digits():
    assert "0.0030 (0.0010 to 0.6000)" in texts(cw.plot.forest(ratios((0.003, 0.001, 0.6))))


def test_one_sided_ratios_run_to_the_edges_and_state_their_null_values(by_sex):
    methods = [
        cw.LocationShift(kind="ratio", alternative="less"),
        cw.LocationShift(kind="ratio", alternative="greater", null_value=0.95),
    ]
    table = cw.compare(*by_sex, methods=methods)
    ax = cw.plot.forest(table)
    (left, right), (intervals, nulls) = ax.get_xlim(), ax.collections
    assert ax.get_xscale() == "log"
    assert_allclose(
        [x[:, 0] for x in intervals.get_segments()],
        [(left, table.ci_high.iloc[0]), (table.ci_low.iloc[1], right)],
    )
    assert [x[0, 0] for x in nulls.get_segments()] == [1, 0.95]
    assert [label.split("null_value=")[1] for label in row_labels(ax)] == ["1", "0.95"]


def test_a_ratio_beside_a_shift_stays_linear(by_sex):
    methods = [cw.LocationShift(kind="ratio"), cw.LocationShift(kind="mean")]
    ax = cw.plot.forest(cw.compare(*by_sex, methods=methods))
    assert ax.get_xscale() == "linear"
    assert [x[0, 0] for x in ax.collections[1].get_segments()] == [1, 0]


def test_volcano_of_ratios():
    rng, donor = np.random.default_rng(0), np.arange(120) % 12
    X = rng.lognormal(size=(120, 9)) * np.geomspace(0.1, 10, 9) ** (donor[:, None] % 2)
    table = quietly(cw.screen, X, donor % 2, donor, estimator=cw.LocationShift(kind="ratio"))
    ax = cw.plot.volcano(table)
    drawn = np.concatenate([x.get_offsets() for x in ax.collections[:2]])
    assert_allclose(sorted(drawn[:, 0]), sorted(X[1::2].mean(axis=0) / X[::2].mean(axis=0)))
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[0].get_xdata(), 1)


@pytest.mark.parametrize(
    ("kind", "null", "words"),
    [
        ("median", 0, "median shift, Male − Female"),
        ("mean", 0, "mean shift, Male − Female"),
        ("ratio", 1, "ratio of means, Male / Female"),
    ],
)
def test_shifts_inside_clusters(by_sex, kind, null, words):
    fit = cw.LocationShift(kind=kind, pairs="within").fit(*by_sex)
    ax = cw.plot.forest(fit.summary())
    assert [line.get_xdata()[0] for line in ax.lines] == [fit.effect_, null]
    assert ax.get_xlabel().startswith(f"{words}, inside clusters")
    assert "Male larger →" in texts(ax)


def test_paired_and_one_sample_shifts():
    cells, shift = cw.datasets.load_mitosis(), cw.PairedShift(kind="mean")
    a, b = cells.groupby("region")[["votes_a", "votes_b"]].mean().mean()
    ax = cw.plot.forest(shift.fit("votes_a", "votes_b", "region", data=cells).summary())
    assert_allclose([line.get_xdata()[0] for line in ax.lines], [b - a, 0])
    assert {"← votes_a larger", "votes_b larger →"} <= set(texts(ax))
    shift.set_params(null_value=2).fit(0, "votes_b", "region", data=cells)
    ax = cw.plot.forest(shift.summary())
    assert_allclose([line.get_xdata()[0] for line in ax.lines], [b, 2])
    assert ax.get_xlabel() == "mean of votes_b"
    assert not any("larger" in text for text in texts(ax))


def test_no_null_value_is_made_up_for_a_shift(by_sex):
    shift, effect = (x.fit(*by_sex).summary() for x in (cw.LocationShift(), cw.RelativeEffect()))
    assert len(cw.plot.forest(shift.drop(columns="null_value")).lines) == 1
    assert len(cw.plot.forest(ratios((1.2, 1, 2)).iloc[:, :4]).lines) == 1
    assert cw.plot.forest(effect.drop(columns="null_value")).lines[1].get_xdata()[0] == 0.5


def test_functions_alone_have_their_pvalues_drawn(pups, by_sex):
    table = cw.compare(*by_sex, methods={"naive": naive, "tiny": lambda v, g, c: 1e-40})
    points, beyond, _ = cw.plot.forest(table).lines
    expected = stats.mannwhitneyu(*(rows.weight for _, rows in pups.groupby("sex"))).pvalue
    assert_allclose(points.get_xdata(), [expected, np.nan])
    assert (beyond.get_marker(), beyond.get_ydata().tolist()) == ("<", [1])
    with pytest.raises(ValueError, match="For p-values alone, use `forest`"):
        cw.plot.volcano(table)


def test_a_function_leaves_the_axis_to_the_ratios(by_sex):
    table = cw.compare(*by_sex, methods=[cw.LocationShift(kind="ratio"), naive])
    ax = cw.plot.forest(table)
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[1].get_xdata(), 1)
    assert "test only" in texts(ax)
    assert "not drawn: 1 of 2 rows" in cw.plot.volcano(table).get_legend().get_title().get_text()
