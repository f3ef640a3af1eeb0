"""Tables that were made with `by`, and the genes that a volcano names."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose
from scipy import stats

import clusterwmw as cw
from tests.helpers import quietly
from tests.plot.looking import assert_legible, legend_labels, row_labels, texts


def genes(n_groups=2, **options):
    """Screen 30 genes in two cell types, and in a third that has too few cells."""
    rng, donor = np.random.default_rng(0), np.arange(243) % 12
    cell_type = pd.Series(np.repeat(["type 10", "type 2", "rare"], [120, 120, 3]), name="cell_type")
    X = pd.DataFrame(rng.normal(size=(243, 30))).add_prefix("CD").rename_axis(columns="gene")
    X.iloc[:120, :4] += 3.0 * (donor[:120, None] % n_groups)
    return quietly(cw.screen, X, donor % n_groups, donor, by=cell_type, **options)


def named(ax):
    return {x.get_text(): x.xy for x in ax.texts if "larger" not in x.get_text()}


def place(row):
    return row.effect, -np.log10(row.pvalue)


@pytest.mark.parametrize(
    "convert", [lambda x: x, lambda x: pl.from_pandas(x.reset_index()), pa.Table.from_pandas]
)
def test_forest_of_methods_by_level(pups, convert):
    methods = {
        "ours": cw.RelativeEffect(),
        "naive": lambda v, g, c: stats.mannwhitneyu(v[g == 0], v[g == 1]),
    }
    table = cw.compare("weight", "sex", "litter", methods=methods, by="treatment", data=pups)
    ax = cw.plot.forest(convert(table))
    assert row_labels(ax) == [f"{x}, {y}" for x in ("Control", "High", "Low") for y in methods]
    assert_allclose(ax.lines[0].get_xdata(), table.effect)
    assert {"treatment", "test only", "Male larger →"} <= set(texts(ax))
    (shade,) = ax.patches
    rows = ax.transData.inverted().transform(shade.get_window_extent())[:, 1]
    assert_allclose(sorted(rows), [1.5, 3.5])
    assert_legible(ax.figure, [*ax.get_yticklabels(), *ax.texts])


def test_forest_names_numbers_and_keeps_thin_levels(pups):
    arguments = {"methods": cw.RelativeEffect(), "by": "litter_size", "data": pups}
    table = quietly(cw.compare, "weight", "sex", "litter", **arguments)
    ax = cw.plot.forest(table)
    assert row_labels(ax) == [f"litter_size={x}" for x in sorted(set(pups.litter_size))]
    assert texts(ax).count("no result") == table.effect.isna().sum() > 0


def test_a_cut_forest_stays_in_levels():
    table = genes()
    ax = cw.plot.forest(table, max_rows=12)
    strongest = table.pvalue.nsmallest(12).index
    expected = [row for level in ("type 2", "type 10") for row in strongest if row[0] == level]
    assert row_labels(ax) == list(map(", ".join, expected))
    assert_allclose(ax.lines[0].get_xdata(), table.effect[expected])


@pytest.mark.parametrize(
    ("contrast", "column", "last"),
    [(None, "auc", "votes_b"), ("all", "difference", "votes_a vs votes_b")],
)
def test_forest_of_models_by_level(contrast, column, last):
    cells = cw.datasets.load_mitosis().assign(even=lambda x: pd.factorize(x.region)[0] % 2 == 0)
    arguments = {"clusters": "region", "by": "even", "contrast": contrast, "data": cells}
    table = quietly(cw.metrics.auc_table, "truth", ["votes_a", "votes_b"], **arguments)
    ax = cw.plot.forest(table)
    assert row_labels(ax)[-1] == f"even=True, {last}"
    assert_allclose(ax.lines[0].get_xdata(), table[column])


@pytest.mark.parametrize(("n_groups", "contrast"), [(2, None), (3, "reference"), (3, "all")])
def test_volcano_draws_each_level_as_its_legend_says(n_groups, contrast):
    table = genes(n_groups, contrast=contrast)
    ax = cw.plot.volcano(table)
    assert legend_labels(ax)[0] == "rare (no result)"
    assert ax.get_legend().get_title().get_text().startswith("cell_type")
    for number, level in enumerate(["type 2", "type 10"], start=1):
        own, handle = table.loc[level], ax.get_legend().legend_handles[number]
        found = own[own.pvalue_adjusted <= 0.05]
        assert legend_labels(ax)[number] == f"{level} ({len(found)} of {len(own)})"
        shade = to_rgba(handle.get_color())
        same = [x for x in ax.collections[:-1] if np.allclose(x.get_facecolor(), shade)]
        drawn = [tuple(point) for x in same for point in x.get_offsets()]
        assert_allclose(sorted(drawn), sorted(map(place, found.itertuples())))
    assert sum(len(x.get_offsets()) for x in ax.collections[:-1]) == table.effect.count()
    assert all(text.startswith("type ") for text in named(ax))


def test_a_polars_screen_keeps_its_levels_and_genes():
    table = genes()
    ax = cw.plot.volcano(pl.from_pandas(table.reset_index()), labels="CD7")
    assert set(named(ax)) == {"type 2, CD7", "type 10, CD7"}


@pytest.mark.parametrize("container", [list, tuple, np.array, pd.Series, pl.Series, pa.array])
def test_labels_name_the_chosen_genes(container):
    table = genes().loc["type 10"]
    found = named(cw.plot.volcano(table, labels=container(["CD20", "CD1"]), n_labels=1))
    assert set(found) == {"CD20", "CD1"}
    for gene, point in found.items():
        assert_allclose(point, place(table.loc[gene]))


def test_labels_in_levels_and_contrasts():
    table = genes(3, contrast="reference")
    found = named(cw.plot.volcano(table, labels=["CD9", ("type 2", "CD3")]))
    rows = [("type 2", "CD9"), ("type 10", "CD9"), ("type 2", "CD3")]
    assert len(found) == 6
    for (level, gene), group in ((row, group) for row in rows for group in (1, 2)):
        expected = place(table.loc[level, gene, 0, group])
        assert_allclose(found[f"{level}, {gene}, {group} vs 0"], expected)
    assert not named(cw.plot.volcano(table, labels=[]))


def test_a_label_without_a_result_warns():
    with pytest.warns(UserWarning, match=r"no result to draw.*'rare', 'CD1'"):
        assert not named(cw.plot.volcano(genes(), labels=[("rare", "CD1")]))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("cd12", "Did you mean 'CD12'"),
        ([("tipe 2", "CD1")], "Did you mean 'type 2'"),
        ([("a", "type 2", "CD1")], "no such levels"),
        (True, "must be names"),
        ([["CD1"]], "must be names"),
    ],
)
def test_wrong_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        cw.plot.volcano(genes(), labels=labels)
    assert not pyplot.get_fignums()
