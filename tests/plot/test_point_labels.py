import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.plot.looking import assert_legible


def hits(prefix="gene", spread=0.2):
    """Screen 120 columns, of which 30 move together, half of them upwards."""
    rng, donor = np.random.default_rng(1), np.arange(240) // 10
    X = rng.normal(size=(240, 120))
    X[:, :30] = (X[:, [30]] + spread * X[:, :30] + 2 * (donor % 2)[:, None]) * np.tile([1, -1], 15)
    return cw.screen(pd.DataFrame(X).add_prefix(prefix), donor % 2, donor)


def names(ax):
    return [text for text in ax.texts if "larger" not in text.get_text() and text.get_visible()]


def assert_clear(ax, n_labels):
    assert_legible(ax.figure, [*ax.texts, ax.xaxis.label, *filter(None, [ax.get_legend()])])
    assert len(names(ax)) == n_labels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prefix", "spread", "size"),
    [
        ("gene", 0.2, None),
        ("gene", 0, None),
        ("positive regulation of the response to an external stimulus, pathway ", 0.2, None),
        ("gene", 0.2, (3.5, 3)),
    ],
)
def test_thirty_names_stand_clear(prefix, spread, size):
    ax = size and pyplot.subplots(figsize=size)[1]
    assert_clear(cw.plot.volcano(hits(prefix, spread), n_labels=30, ax=ax), 30)


def test_clusters_of_one_size_and_influence():
    clusters = np.arange(400) // 2
    fit = cw.RelativeEffect().fit(clusters % 5, clusters % 3 == 0, clusters)
    assert_clear(cw.plot.influence(fit, n_labels=25), 25)


def test_a_line_joins_each_name_to_its_own_point():
    table = hits()
    ax = cw.plot.volcano(table, n_labels=20)
    assert_clear(ax, 20)
    for label, (start, end) in zip(names(ax), ax.collections[-1].get_segments(), strict=True):
        row = table.loc[label.get_text()]
        assert_allclose(start, [row.effect, -np.log10(row.pvalue)])
        assert label.get_window_extent().padded(3).contains(*ax.transData.transform(end))


@pytest.mark.slow
def test_names_follow_later_changes_of_the_figure():
    ax = cw.plot.volcano(hits(), n_labels=16)
    ax.set_title("A title\nof two lines")
    ax.figure.set_size_inches(4.5, 3.5)
    for kind in ("pdf", "svg", "png"):
        ax.figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight", dpi=150)
    assert_clear(ax, 16)
    assert_clear(pickle.loads(pickle.dumps(ax)), 16)


def test_a_name_that_the_user_moved_stays_there():
    ax = cw.plot.volcano(hits())
    names(ax)[0].set_position((40, -60))
    ax.figure.set_size_inches(6, 6)
    ax.figure.draw_without_rendering()
    assert names(ax)[0].get_position() == (40, -60)


def test_the_weakest_names_give_way_with_a_warning():
    table, ax = hits(), pyplot.subplots(figsize=(3, 2.2))[1]
    with pytest.warns(UserWarning, match=r"Only the first \d+ of 120 labels fit"):
        cw.plot.volcano(table, n_labels=120, ax=ax)
    shown = [text.get_text() for text in names(ax)]
    assert len(shown) > 5
    assert shown == list(table.pvalue.nsmallest(len(shown)).index)
    assert_clear(ax, len(shown))


def test_volcano_keeps_an_infinite_effect():
    table = hits()
    strongest = table.pvalue.idxmin()
    table.loc[strongest, "effect"] = np.inf
    ax = cw.plot.volcano(table)
    assert_clear(ax, 8)
    assert (names(ax)[0].get_text(), names(ax)[0].xy[0]) == (strongest, ax.get_xlim()[1])
