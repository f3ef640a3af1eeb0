"""Tables that were made with `by`, and the genes that a volcano names."""

import io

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


def through_a_file(table):
    return pd.read_csv(io.StringIO(table.to_csv()))


def named(ax):
    return {x.get_text(): x.xy for x in ax.texts if "larger" not in x.get_text()}


def place(row):
    return row.effect, -np.log10(row.pvalue)


@pytest.mark.parametrize(
    "convert",
    [lambda x: x, through_a_file, lambda x: pl.from_pandas(x.reset_index()), pa.Table.from_pandas],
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
    assert legend_labels(ax)[0] == "rare (no estimate)"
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


@pytest.mark.parametrize("convert", [through_a_file, lambda x: pl.from_pandas(x.reset_index())])
def test_a_screen_without_its_index_keeps_its_levels_and_genes(convert):
    ax = cw.plot.volcano(convert(genes()), labels="CD7")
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


def test_entries_of_the_index_pick_single_rows():
    table = genes(3, contrast="all").dropna(subset="effect")
    chosen = table.iloc[[1, 95]]
    found = named(cw.plot.volcano(table, labels=chosen.index))
    assert len(found) == 2
    for row in chosen.itertuples():
        assert_allclose(found["{}, {}, {} vs {}".format(*row.Index)], place(row))
    with pytest.raises(ValueError, match="the index of `table` has none"):
        cw.plot.volcano(table.loc["type 2"].loc["CD1"], labels="CD1")


def test_a_cut_forest_still_names_its_methods(pups):
    methods = [cw.RelativeEffect(), cw.CKHEffect()]
    table = cw.compare("weight", "sex", "litter", methods=methods, by="treatment", data=pups)
    ax = cw.plot.forest(table.assign(pvalue=[0.9, 0.1, 0.9, 0.2, 0.9, 0.3]), max_rows=2)
    assert row_labels(ax) == ["Control, CKHEffect", "High, CKHEffect"]
    ax = cw.plot.forest(table.assign(pvalue=[0.4, 0.3, 0.9, 0.9, 0.1, 0.2]), max_rows=4)
    assert_allclose(ax.lines[0].get_xdata(), table.effect.iloc[[0, 1, 4, 5]])


def test_levels_that_compare_different_groups_say_which(pups):
    arm = np.where(pups.sex == "Female", "a", np.where(pups.treatment == "Low", "b", "c"))
    arguments = {"methods": cw.RelativeEffect(), "by": "treatment", "data": pups}
    ax = cw.plot.forest(quietly(cw.compare, "weight", arm, "litter", **arguments))
    assert row_labels(ax) == [
        f"{level} (P(a < {other}) + ½ P(tie))"
        for level, other in [("Control", "c"), ("High", "c"), ("Low", "b")]
    ]


def test_volcano_counts_the_rows_that_it_leaves_out():
    table = genes()
    assert "not drawn: 30 of 90 rows" in cw.plot.volcano(table).get_legend().get_title().get_text()
    assert not cw.plot.volcano(table.loc["type 2"]).get_legend().get_title().get_text()


@pytest.mark.parametrize("source", ["compare", "auc", "difference"])
def test_volcano_of_methods_and_models_by_level(pups, source):
    given = {"by": "treatment", "data": pups}
    if source == "compare":
        table = cw.compare("weight", "sex", "litter", methods=cw.CKHEffect(), **given)
    else:
        given |= {"clusters": "litter", "contrast": None if source == "auc" else "all"}
        table = quietly(cw.metrics.auc_table, "sex", ["weight", "litter_size"], **given)
    ax = cw.plot.volcano(table, alpha=0.1)
    expected = zip(table[source.replace("compare", "effect")], -np.log10(table.pvalue), strict=True)
    drawn = [tuple(point) for x in ax.collections[:-1] for point in x.get_offsets()]
    assert_allclose(sorted(drawn), sorted(expected))
    assert ax.lines[0].get_xdata()[0] == (0 if source == "difference" else 0.5)
    judged = table.pvalue_adjusted if source == "difference" else table.pvalue
    assert legend_labels(ax) == [
        f"{level} ({(own <= 0.1).sum()} of {len(own)})"
        for level, own in judged.groupby("treatment")
    ]
    title = ax.get_legend().get_title().get_text()
    assert ("unadjusted p-value ≤ 0.1" in title) == (source != "difference")


def test_thirty_levels_differ_and_leave_room():
    table = pd.concat({f"tissue {x}": genes().loc["type 10"] for x in range(30)}, names=["tissue"])
    ax = cw.plot.volcano(table, n_labels=3)
    handles = ax.get_legend().legend_handles
    assert len({(x.get_color(), x.get_marker()) for x in handles}) == 30
    assert_legible(ax.figure, [ax.get_legend(), ax.xaxis.label, *ax.texts])
    assert ax.bbox.height / ax.figure.dpi > 2.9
    outlined = [x for x in ax.collections[:-1] if x.get_linewidth()[0]]
    assert sum(len(x.get_offsets()) for x in outlined) == (table.pvalue_adjusted <= 0.05).sum() > 0
