import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

import clusterwmw as cw
from tests.helpers import quietly
from tests.plot.looking import assert_legible, legend_labels, texts, ticks_in_view

LONG = {
    "a": "No treatment at all, only the usual care and a visit every three months for years",
    "b": "Photocoagulation with a xenon or an argon laser",
}


def make_rows(n=120):
    rng, rows = np.random.default_rng(0), np.arange(n)
    failure, leaving = rng.exponential(20 + 10 * (rows % 2)), rng.uniform(0, 60, n)
    columns = {"months": np.minimum(failure, leaving), "lost": failure < leaving}
    return pd.DataFrame(columns | {"arm": np.array(["a", "b"])[rows % 2], "ward": rows // 6})


@pytest.fixture
def rows():
    return make_rows()


def fit(rows, horizon=24, groups="arm", **options):
    estimator = cw.SurvivalEffect(horizon=horizon)
    return quietly(estimator.fit, "months", groups, "ward", events="lost", data=rows, **options)


def kaplan_meier(rows):
    times = stats.CensoredData.right_censored(rows.months, ~rows.lost)
    return stats.ecdf(times).sf.evaluate


def height_at(line, times):
    x, y = line.get_xydata().T
    return y[np.searchsorted(x, times, side="right") - 1]


def table_texts(ax):
    ax.figure.draw_without_rendering()
    return ax.artists[0].findobj(Text)


def at_risk(ax):
    """Read each group's numbers, by the time above their middles."""
    found = {}
    for text in table_texts(ax):
        if text.get_horizontalalignment() == "center":
            middle = text.get_window_extent().get_points().mean(axis=0)
            time = round(ax.transData.inverted().transform(middle)[0], 6)
            found.setdefault(text.get_color(), {})[time] = int(text.get_text().replace(",", ""))
    return [found[line.get_color()] for line in ax.lines[:2]]


def count_at(rows, ticks):
    return [{t: (own.months >= t).sum() for t in ticks} for _, own in rows.groupby("arm")]


def marks(ax):
    return [line for line in ax.lines if line.get_marker() == "|"]


@pytest.mark.parametrize("digits", [8, -1])  # the second has ties, and events at time 0
def test_curves_and_marks_are_those_of_kaplan_and_meier(rows, digits):
    rows["months"] = rows.months.round(digits)
    ax = cw.plot.survival(fit(rows))
    for line, marked, (_, own) in zip(ax.lines, marks(ax), rows.groupby("arm"), strict=False):
        times = np.append(own.months, np.linspace(0, own.months.max()))
        assert line.get_drawstyle() == "steps-post"
        assert line.get_xydata()[0].tolist() == [0, 1]
        assert line.get_xdata()[-1] == own.months.max()
        assert_allclose(height_at(line, times), kaplan_meier(own)(times), atol=1e-12)
        censored = np.unique(own.months[~own.lost])
        assert_allclose(marked.get_xydata().T, [censored, kaplan_meier(own)(censored)])
    assert legend_labels(ax) == ["a", "b", "censored", "not counted"]
    assert (ax.get_xlabel(), ax.get_legend().get_title().get_text()) == ("months", "arm")
    assert not ax.collections  # no band


def test_the_curves_are_weighted_and_the_table_is_not(rows):
    weights = 1 + rows.index % 3
    ax = cw.plot.survival(fit(rows, sample_weight=weights))
    repeated = rows.loc[rows.index.repeat(weights)].query("arm == 'a'")
    assert_allclose(height_at(ax.lines[0], [5, 20]), kaplan_meier(repeated)([5, 20]))
    assert at_risk(ax) == count_at(rows, [x.get_position()[0] for x in ticks_in_view(ax)])
    assert "Rows at risk (unweighted), by arm" in texts(ax)


@pytest.mark.slow
def test_the_table_follows_the_ticks(rows):
    rows["months"] = rows.months.round() / 10
    ax = cw.plot.survival(fit(rows, 2))
    ax.set_xticks(0.1 * np.array([0, 3, 6, 12, 99]))  # not quite 0.3, 0.6 and 1.2
    ax.set_xlim(0.2, 3)
    assert at_risk(ax) == count_at(rows, [0.3, 0.6, 1.2])
    ax.set_xticks(np.arange(200) / 50)
    assert_legible(ax.figure, table_texts(ax))


def test_no_number_is_made_up_past_the_end_of_a_stratified_curve(rows):
    early = rows.ward < 10
    rows = rows.assign(months=rows.months.mask(early, rows.months.clip(upper=25)))
    rows["lost"] &= rows.months != 25
    ax = cw.plot.survival(fit(rows, strata=early))
    ax.set_xticks([0, 20, 30])
    ax.set_xlim(0, 40)
    assert at_risk(ax) == count_at(rows, [0, 20])


def test_infinite_times_stay_at_risk(rows):
    rows.loc[:9, "months"] = np.inf
    ax = cw.plot.survival(fit(rows))
    assert at_risk(ax) == count_at(rows, [x.get_position()[0] for x in ticks_in_view(ax)])
    assert ax.lines[0].get_xdata()[-1] == ax.get_xlim()[1]
    assert ax.lines[0].get_ydata()[-1] > 0


def test_the_time_past_the_horizon_is_set_apart(rows):
    ax = cw.plot.survival(fit(rows))
    (veil,) = ax.patches
    left, right = ax.transData.inverted().transform(veil.get_window_extent())[:, 0]
    assert_allclose([left, *ax.lines[-1].get_xdata()], 24)
    assert rows.months.max() < ax.get_xlim()[1] < min(right, 1.1 * rows.months.max())
    assert "horizon 24" in texts(ax)


def test_the_horizon_is_that_of_the_fit_whatever_is_set_later(rows):
    chosen = fit(rows, None).set_params(horizon=3)
    assert f"horizon {chosen.horizon_:.6g} (chosen from the data)" in texts(
        cw.plot.survival(chosen)
    )
    assert "horizon 24" in texts(cw.plot.survival(fit(rows).set_params(horizon=None)))


@pytest.mark.parametrize(("horizon", "words"), [(80, "horizon 80"), (5000, "horizon 5,000 →")])
def test_a_horizon_past_the_last_time(rows, horizon, words):
    ax = cw.plot.survival(fit(rows.assign(lost=True), horizon))
    assert words in texts(ax)
    assert (ax.get_xlim()[1] > horizon) == ("not counted" in legend_labels(ax)) == (horizon == 80)
    assert not marks(ax)


def test_no_events(rows):
    ax = cw.plot.survival(fit(rows.assign(lost=False)))
    for line, last in zip(ax.lines, rows.groupby("arm").months.max(), strict=False):
        assert line.get_xydata().tolist() == [[0, 1], [last, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days"])
def test_durations(rows, unit):
    durations = rows.assign(months=pd.to_timedelta(rows.months, unit=unit))
    ax = cw.plot.survival(fit(durations, pd.Timedelta(24, unit=unit)))
    assert {f"months ({unit})", f"horizon 24 {unit}"} <= set(texts(ax))
    assert at_risk(ax) == count_at(rows, [x.get_position()[0] for x in ticks_in_view(ax)])


def test_labels_are_the_users_own(rows):
    prices = rows.arm.map({"a": "$5 to $10", "b": "_$x^$"}).rename("$^$")
    ax = cw.plot.survival(fit(rows, groups=prices))
    assert legend_labels(ax)[:2] == ["$5 to $10", "_$x^$"]
    assert {"$5 to $10", "_$x^$"} < {text.get_text() for text in table_texts(ax)}
    ax = cw.plot.survival(fit(rows, groups=(rows.arm == "b").rename("treated")))
    assert legend_labels(ax)[:2] == ["treated=False", "treated=True"]


def test_the_reference_comes_first(rows):
    estimator = cw.SurvivalEffect(reference="b")
    ax = cw.plot.survival(estimator.fit("months", "arm", "ward", events="lost", data=rows))
    assert legend_labels(ax)[:2] == ["b", "a"]
    assert_allclose(height_at(ax.lines[0], 20), kaplan_meier(rows.query("arm == 'b'"))(20))


@pytest.mark.parametrize("share_of_events", [1, 0.05])
def test_many_times_are_thinned_unseen(share_of_events):
    rows = make_rows(60_000)
    rows["lost"] &= rows.ward % 100 < 100 * share_of_events
    ax, own = cw.plot.survival(fit(rows)), rows.query("arm == 'a'")
    expected = kaplan_meier(own)(own.months)
    assert len(ax.lines[0].get_xdata()) < 4100
    assert_allclose(height_at(ax.lines[0], own.months), expected, atol=np.ptp(expected) / 3000)
    assert not marks(ax)


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "shared"), [("constrained", 0), ("tight", 0), (None, 1)])
def test_panels_with_long_labels(rows, layout, shared):
    figure, grid = pyplot.subplots(2, 2, layout=layout, sharex=bool(shared))
    long = rows.assign(arm=rows.arm.map(LONG))
    tables = [long, rows, long, rows.assign(months=2 * rows.months)]
    for ax, table in zip(grid.flat, tables, strict=True):
        cw.plot.survival(fit(table, None), ax=ax)
    written = [x for ax in grid.flat for x in (*table_texts(ax), ax.xaxis.label)]
    assert_legible(figure, [*written, *grid.flat])
    for ax, table in zip(grid.flat, tables, strict=True):
        assert at_risk(ax) == count_at(
            table, [x for x in ax.get_xticks() if 0 <= x <= ax.viewLim.x1]
        )
        assert all(ax.bbox.contains(*x) for x in ax.texts[0].get_window_extent().get_points())
    assert set(LONG.values()) < {x.get_text().replace("\n", " ") for x in table_texts(grid[0, 0])}


@pytest.mark.slow
@pytest.mark.parametrize("format", ["png", "svg", "pdf"])
def test_the_figure_can_be_pickled_and_saved(rows, format):
    figure = pickle.loads(pickle.dumps(cw.plot.survival(fit(rows)).figure))
    figure.savefig(io.BytesIO(), format=format, bbox_inches="tight", dpi=200)
    assert at_risk(figure.axes[0])[0][0] == 60


def test_other_arguments_are_refused(by_sex):
    with pytest.raises(ValueError, match="must be a SurvivalEffect; received RelativeEffect"):
        cw.plot.survival(cw.RelativeEffect().fit(*by_sex))
    with pytest.raises(NotFittedError):
        cw.plot.survival(cw.SurvivalEffect())
    assert not pyplot.get_fignums()


def test_curves_over_strata_say_that_they_are_not_adjusted(rows):
    assert "not adjusted" in cw.plot.survival(fit(rows, strata=rows.ward % 2)).get_ylabel()
    assert "not adjusted" not in cw.plot.survival(fit(rows)).get_ylabel()
