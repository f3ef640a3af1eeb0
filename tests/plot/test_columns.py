"""The names of columns, with `data`."""

import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal

import clusterwmw as cw
from tests.plot.looking import legend_labels, texts

TABLES = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pa.table(frame.to_dict("list")),
    "dict": lambda frame: frame.to_dict("list"),
}
PLOTS = [cw.plot.cluster_sizes, cw.plot.distributions, cw.plot.clusters]


def assert_same_lines(ax, expected):
    assert len(ax.lines) > 1
    for line, other in zip(ax.lines, expected.lines, strict=True):
        assert_array_equal(line.get_xydata(), other.get_xydata())


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("plot", PLOTS)
def test_names_draw_their_columns_and_label_them(pups, plot, table):
    ax = plot("weight", "sex", "litter", counts="litter_size", data=TABLES[table](pups))
    values, groups, clusters, counts = (
        pups[x].tolist() for x in ("weight", "sex", "litter", "litter_size")
    )
    assert_same_lines(ax, plot(values, groups, clusters, counts=counts))
    shown = "\n".join(texts(ax))
    assert "weight" in shown
    assert "sex" in shown
    assert "(litter)" in shown or plot is cw.plot.distributions


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_roc_names_its_models_and_the_positive_class(table):
    cells = cw.datasets.load_mitosis()
    given = {"clusters": "region", "data": TABLES[table](cells)}
    for scores, names, columns in [
        ("votes_b", ["votes_b"], ["votes_b"]),
        (["votes_b", "votes_a"], ["votes_b", "votes_a"], ["votes_b", "votes_a"]),
        ({"score": "votes_a"}, ["score"], ["votes_a"]),
    ]:
        ax = cw.plot.roc("truth", scores, **given)
        assert [text.split(":")[0] for text in legend_labels(ax)] == names
        assert "positive: truth=1" in texts(ax)
        assert_same_lines(ax, cw.plot.roc(cells.truth, cells[columns], clusters=cells.region))


@pytest.mark.parametrize("plot", PLOTS)
def test_wrong_names(pups, plot):
    with pytest.raises(ValueError, match="Did you mean 'litter'"):
        plot("weight", "sex", "liter", data=pups)
    with pytest.raises(ValueError, match="as `data=`"):
        plot("weight", "sex", "litter")
    assert not pyplot.get_fignums()
