import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import clusterwmw as cw
from tests.plot.looking import assert_legible, legend_labels, row_labels, texts, tick_labels


def table_of(n_clusters, size, n_groups=2):
    rng, cluster = np.random.default_rng(0), np.arange(n_clusters).repeat(size)
    group = rng.integers(0, n_groups, len(cluster))
    y = 5 + rng.normal(size=n_clusters)[cluster] + group + rng.normal(size=len(cluster))
    return pd.DataFrame({"y": y, "group": group, "cluster": cluster})


def draw(table, **options):
    return cw.plot.clusters("y", "group", "cluster", data=table, **options)


def layer(ax, name):
    return [x for x in ax.get_children() if (x.get_gid() or "").startswith(name)]


def points(ax, name):
    return np.concatenate([line.get_xydata() for line in layer(ax, name)])


def bars(ax):
    return [segment[0, 1] for segment in layer(ax, "bars")[0].get_segments()]


def assert_same_rows(found, expected):
    found, expected = (np.array(sorted(map(tuple, np.round(x, 7)))) for x in (found, expected))
    assert_allclose(found, expected, rtol=1e-12, atol=2e-7)


def assert_drawn(ax, name, groups, heights):
    x, y = points(ax, name).T
    assert_same_rows(np.c_[x.round(), y], np.c_[groups, heights])


def assert_marks(ax, table, kind):
    expected = table.groupby(["group", "cluster"]).y.agg(kind).reset_index()
    assert_drawn(ax, "marks", expected.group, expected.y)
    assert_allclose(bars(ax), expected.groupby("group").y.agg(kind), rtol=1e-12)
    assert legend_labels(ax)[:2] == [f"{kind} of a cluster (cluster)", f"{kind} of the marks"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["median", "mean"])
@pytest.mark.parametrize("shape", [(3, 40, 2), (20, 5, 4), (300, 4, 3), (5, 3, 1)])
def test_marks_rows_and_lines_by_brute_force(shape, kind):
    table = table_of(*shape)
    ax = draw(table, kind=kind)
    assert_marks(ax, table, kind)
    assert_drawn(ax, "rows", table.group, table.y)
    expected = []
    for _, rows in table.groupby("cluster"):
        own = list(rows.groupby("group").y.agg(kind).items())
        expected += [(*own[i], *own[i + 1]) for i in range(len(own) - 1)]
    lines = [line for x in layer(ax, "lines") for line in x.get_segments()]
    assert_same_rows([(round(a), b, round(c), d) for (a, b), (c, d) in lines], expected)
    assert {tuple(end) for line in lines for end in line} <= set(map(tuple, points(ax, "marks")))


def test_a_named_cluster_has_its_own_rows_and_colour():
    table = table_of(3, 30).assign(cluster=np.repeat(["day 10", "day 2", "day 1"], 30))
    ax = draw(table)
    assert legend_labels(ax)[-3:] == ["day 1", "day 2", "day 10"]
    for number, name in enumerate(legend_labels(ax)[-3:]):
        own, handle = table[table.cluster == name], ax.get_legend().legend_handles[number - 3]
        assert_drawn(ax, f"rows {number}", own.group, own.y)
        assert_drawn(ax, f"marks {number}", [0, 1], own.groupby("group").y.median())
        assert layer(ax, f"marks {number}")[0].get_color() == handle.get_color()


def test_groups_state_their_clusters_and_rows(pups):
    ax = cw.plot.clusters("weight", "treatment", "litter", data=pups)
    assert tick_labels(ax) == [
        f"{name}\n{rows.litter.nunique()} clusters\n{len(rows)} rows"
        for name, rows in pups.groupby("treatment")
    ]
    assert not layer(ax, "lines")


@pytest.mark.parametrize("most", [4, 400])
def test_counts_and_row_order_change_nothing(most):
    table = table_of(40, 6).assign(n=np.random.default_rng(1).integers(0, most, 240))
    counted = draw(table, counts="n")
    repeated = draw(table.loc[table.index.repeat(table.n)].sample(frac=1, random_state=0))
    for name in ("marks", "rows"):
        assert_array_equal(points(counted, name), points(repeated, name))
    assert tick_labels(counted) == tick_labels(repeated)


def test_missing_rows():
    table = table_of(5, 8)
    table.loc[::3, "y"] = np.nan
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        draw(table)
    assert_marks(draw(table, nan_policy="omit"), table.dropna(), "median")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(4, 25_000), (50_000, 3)])
def test_thinned_rows_are_fair_and_counted(shape):
    table = table_of(*shape)
    ax = draw(table)
    assert_marks(ax, table, "median")
    x, y = points(ax, "rows").T
    assert 29_000 < len(y) < 31_000
    assert any(f"{len(y):,} of {len(table):,} drawn" in text for text in legend_labels(ax))
    for group, rows in table.groupby("group"):
        drawn = y[x.round() == group]
        assert np.isin(drawn, rows.y).all()
        assert (drawn.min(), drawn.max()) == (rows.y.min(), rows.y.max())
        assert stats.ks_2samp(drawn, rows.y, method="asymp").statistic < 0.015
    n_lines = (table.groupby("cluster").group.nunique() == 2).sum()
    assert n_lines < 3000 or f"same cluster (3,000 of {n_lines:,} lines drawn)" in legend_labels(ax)
    ax.figure.savefig(file := io.BytesIO(), format="svg")
    assert file.tell() < 500_000


def test_a_huge_cluster_leaves_the_others_whole():
    table = table_of(6, 10).assign(n=lambda x: np.where(x.cluster == 0, 10**12, 1))
    ax = draw(table, counts="n")
    for cluster, rows in list(table.groupby("cluster"))[1:]:
        assert_drawn(ax, f"rows {cluster}", rows.group, rows.y)


def test_mostly_zeros_get_means_and_a_count():
    table = table_of(40, 50).assign(y=lambda x: np.exp(2 * x.y) * (x.index % 10 == 0))
    ax = draw(table)
    assert_marks(ax, table, "mean")
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < 0 < table.y.max() < ax.get_ylim()[1]
    assert tick_labels(ax)[1].endswith(f"{len(table.query('y == 0 and group == 1')):,} zeros")


def test_ordered_categories_keep_their_places():
    names = ["none", "mild", "unused", "severe"]
    table = table_of(12, 6).assign(y=np.random.default_rng(0).choice([0, 1, 3], 72))
    graded = table.assign(y=pd.Categorical.from_codes(table.y, names, ordered=True))
    ax = draw(graded)
    assert_marks(ax, table, "median")
    assert dict(zip(ax.get_yticks(), row_labels(ax), strict=True)) == dict(enumerate(names))
    with pytest.raises(ValueError, match="only an order"):
        draw(graded, kind="mean")


def test_times_durations_and_decimals_are_to_scale():
    table = table_of(4, 9)
    waits = pd.to_timedelta(table.y, unit="h")
    ax = draw(table.assign(y=waits))
    assert ax.get_ylabel() == "y (hours)"
    assert_drawn(ax, "rows", table.group, table.y)
    times = pd.Timestamp("2024-03-01", tz="Asia/Tokyo") + waits
    ax = draw(table.assign(y=times), kind="mean")
    assert_marks(ax, table.assign(y=dates.date2num(times)), "mean")
    assert {"y (Asia/Tokyo)", "06:00"} <= set(texts(ax))
    assert_marks(draw(table.assign(y=table.y.map(Decimal))), table, "median")


def test_infinities_have_a_strip_without_numbers():
    table = table_of(12, 9).assign(y=lambda x: x.y.where(x.y < 6.5, np.inf))
    ax = draw(table)
    height = next(text.xy[1] for text in ax.texts if text.get_text() == "∞")
    expected = table.groupby(["group", "cluster"]).y.agg(np.median).reset_index()
    assert_drawn(ax, "marks", expected.group, expected.y.clip(upper=height))
    assert_drawn(ax, "rows", table.group, table.y.clip(upper=height))
    assert max(ax.get_yticks()) < 6.5 < height < ax.get_ylim()[1]
    with pytest.raises(ValueError, match="infinities, so it has no mean"):
        draw(table, kind="mean")


def test_a_median_between_the_infinities_is_left_out():
    with pytest.warns(UserWarning, match="1 of the marks are left out"):
        ax = cw.plot.clusters([-np.inf, np.inf, 1, 2, 4], [0, 0, 0, 1, 1], [1, 1, 2, 3, 3])
    assert_allclose(points(ax, "marks")[:, 1], [np.nan, 1, 3])
    assert_allclose(bars(ax), [1, 3])


@pytest.mark.parametrize("value", [0, 7.5, True, np.inf])
def test_all_rows_tied(value):
    ax = draw(table_of(4, 6).assign(y=value))
    ax.figure.draw_without_rendering()
    (height,) = np.unique(points(ax, "marks")[:, 1].round(9))
    assert ax.get_ylim()[0] < height < ax.get_ylim()[1]


@pytest.mark.slow
@pytest.mark.parametrize(("n_groups", "size"), [(2, None), (5, None), (5, (3.5, 3))])
def test_long_labels_stand_clear(n_groups, size):
    table = table_of(8, 20, n_groups).astype({"group": str, "cluster": str})
    table[["group", "cluster"]] += " with a long description of it"
    ax = draw(table, ax=size and pyplot.subplots(figsize=size)[1])
    assert len(tick_labels(ax)) == n_groups
    upright = [x for x in ax.get_xticklabels() if not x.get_rotation()]
    assert_legible(ax.figure, [*upright, ax.xaxis.label, ax.get_legend()])


def test_panels_that_share_axes_show_all_and_claim_nothing_false():
    table = table_of(5, 20)
    left, right = pyplot.subplots(1, 2, sharex=True, sharey=True)[1]
    draw(table.assign(y=-table.y), ax=left)
    draw(table.assign(y=np.exp(2 * table.y))[:50], ax=right)
    assert left.get_yscale() == "linear"
    assert left.get_ylim()[0] < -table.y.max()
    assert tick_labels(left) == ["0", "1"]
    with pytest.raises(ValueError, match="sharex=False"):
        draw(table.assign(group=table.group + 1), ax=right)
    with pytest.raises(ValueError, match="sharey=False"):
        draw(table.assign(y=np.inf), ax=right)


def test_refusals_leave_no_figure():
    table = table_of(30, 2)
    with pytest.raises(ValueError, match="`kind` must be None or one of 'median', 'mean'"):
        draw(table, kind="mode")
    with pytest.raises(ValueError, match="at most 20"):
        cw.plot.clusters("y", "cluster", "group", data=table)
    assert not pyplot.get_fignums()
