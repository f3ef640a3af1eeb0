import enum
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.helpers import make_sample, numbers

VALUES, GROUPS, CLUSTERS = SAMPLE = make_sample(0)
EXPECTED = numbers(cw.ICSRelativeEffect().fit(*SAMPLE))
Arm = enum.Enum("Arm", ["A", "B"])


def relabel(codes, labels):
    return [labels[code] for code in codes]


@pytest.mark.parametrize(
    "labels",
    [
        ("a", "b"),
        (False, True),
        (-1.5, np.inf),
        (9, 10),
        ((1, "x"), (2, "x")),
        (b"a", b"b"),
        (1, "b"),
        (Arm.A, Arm.B),
        (frozenset("a"), frozenset("b")),
        (pd.Timestamp("2020", tz="UTC"), pd.Timestamp("2021", tz="UTC")),
        (pd.Timestamp("2020"), pd.Timestamp("2021")),
    ],
    ids=repr,
)
@pytest.mark.parametrize("container", [list, pd.Series])
@pytest.mark.parametrize("step", [1, -1])
def test_group_labels_of_any_type_are_sorted(labels, container, step):
    order = np.argsort(GROUPS)[::step]
    groups = container(relabel(GROUPS[order], labels))
    fit = cw.ICSRelativeEffect().fit(VALUES[order], groups, CLUSTERS[order])
    assert fit.groups_ == labels
    assert_allclose(numbers(fit), EXPECTED)


@pytest.mark.parametrize(
    "groups",
    [
        pd.Categorical(relabel(GROUPS, "za"), categories=["unused", "z", "spare", "a"]),
        pl.Series(relabel(GROUPS, "za"), dtype=pl.Enum(["unused", "z", "a"])),
        pa.array(pd.Categorical(relabel(GROUPS, "za"), categories=["z", "a"], ordered=True)),
    ],
    ids=["pandas", "polars", "arrow"],
)
def test_category_order_decides_the_reference(groups):
    fit = cw.ICSRelativeEffect().fit(VALUES, groups, CLUSTERS)
    assert fit.groups_ == ("z", "a")
    assert_allclose(numbers(fit), EXPECTED)


SITE, PATIENT = np.array(list("nsw"))[CLUSTERS % 3], CLUSTERS // 3
NAMES = [f"p{cluster}" for cluster in CLUSTERS]
CLUSTER_FORMS = {
    "text": NAMES,
    "numpy text": np.array(NAMES),
    "arrow text": pd.Series(NAMES, dtype=pd.ArrowDtype(pa.string())),
    "polars text": pl.Series(NAMES),
    "polars categorical": pl.Series(NAMES, dtype=pl.Categorical),
    "uuid": [uuid.UUID(int=int(cluster)) for cluster in CLUSTERS],
    "floats": CLUSTERS * 8.0,
    "gaps": CLUSTERS * 3 - 20,
    "int8": (CLUSTERS * 15 - 128).astype(np.int8),
    "past 2**53": CLUSTERS + 2**62,
    "past 2**63": CLUSTERS.astype(np.uint64) + np.uint64(2**63),
    "far apart": (CLUSTERS - 9) * 10**18,
    "nullable": pd.Series(CLUSTERS, dtype="Int16"),
    "dates": CLUSTERS.astype("datetime64[D]"),
    "unused categories": pd.Categorical(CLUSTERS, categories=range(99, -1, -1)),
    "mixed types": [int(c) if c % 2 else f"p{c}" for c in CLUSTERS],
    "frame": pd.DataFrame({"site": SITE, "patient": PATIENT}),
    "polars frame": pl.DataFrame({"site": SITE, "patient": PATIENT}),
    "polars struct": pl.DataFrame({"site": SITE, "patient": PATIENT}).to_struct(),
    "array of columns": np.c_[CLUSTERS % 3, PATIENT],
    "records": np.rec.fromarrays([SITE, PATIENT]),
    "list of series": [pd.Series(SITE), pd.Series(PATIENT)],
    "list of tuples": list(zip(SITE, PATIENT, strict=True)),
    "series of tuples": pd.Series(zip(SITE, PATIENT, strict=True)),
    "multi-index": pd.MultiIndex.from_arrays([SITE, PATIENT]),
}


@pytest.mark.parametrize("form", CLUSTER_FORMS)
def test_cluster_labels_of_any_form(form):
    fit = cw.ICSRelativeEffect().fit(VALUES, GROUPS, CLUSTER_FORMS[form])
    assert_allclose(numbers(fit), EXPECTED)
    assert sorted(fit.design_.cluster_sizes) == sorted(np.bincount(CLUSTERS))


@pytest.mark.parametrize("form", ["text", "gaps", "int8", "past 2**63", "frame"])
def test_design_keeps_the_cluster_labels(form):
    table = pd.DataFrame(CLUSTER_FORMS[form])
    design = cw.ICSRelativeEffect().fit(VALUES, GROUPS, table).design_
    assert design.cluster_sizes.to_dict() == table.groupby(list(table)).size().to_dict()
    assert (design.n_group1_only, design.n_group2_only, design.n_both) == (6, 5, 7)
    assert (design.n_rows, design.n_omitted, design.n_clusters) == (len(VALUES), 0, 18)
    assert design.group_sizes.sum().tolist() == np.bincount(GROUPS).tolist()


def test_unknown_reference():
    with pytest.raises(ValueError, match=r"reference.*0 \(\d+ rows\), 1 \(.*received '0'"):
        cw.ICSRelativeEffect(reference="0").fit(*SAMPLE)


def test_one_group():
    with pytest.raises(ValueError, match=rf"found 1: 'a' \({len(VALUES)} rows\)"):
        cw.ICSRelativeEffect().fit(VALUES, ["a"] * len(VALUES), CLUSTERS)


def test_a_third_group_that_is_a_misspelling(pups):
    pups.loc[pups.litter < 3, "sex"] = pups.sex.replace("Male", "male ")
    with pytest.raises(ValueError, match=r"found 3.*'male ' \(\d+ rows\).*'Male' and 'male '"):
        cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter)
    with pytest.warns(UserWarning, match="'Male' and 'male '"):
        cw.DattaSattenTest().fit(pups.weight, pups.sex, pups.litter)


@pytest.mark.parametrize("estimator", [cw.ICSRelativeEffect(), cw.DattaSattenTest()], ids=repr)
def test_a_continuous_column_as_groups(estimator):
    rows = np.arange(200_000)
    with pytest.raises(ValueError, match="200000") as error:
        estimator.fit(rows % 2, rows / 7, rows)
    assert len(str(error.value)) < 600


@pytest.mark.parametrize("pair", [("p1", "P1"), ("p1", " p1"), ("p 1", "p1"), (1, "1"), (1.0, "1")])
@pytest.mark.parametrize("columns", [1, 2])
def test_lookalike_clusters_are_named_and_kept_apart(pair, columns):
    clusters = relabel(CLUSTERS, [*pair, *range(100, 116)])
    if columns == 2:
        clusters = pd.DataFrame({"site": "north", "id": pd.Series(clusters, dtype=object)})
    with pytest.warns(UserWarning, match="differ only by") as record:
        fit = cw.ICSRelativeEffect().fit(VALUES, GROUPS, clusters)
    assert all(repr(label) in str(record[0].message) for label in pair)
    assert fit.design_.n_clusters == 18


def test_a_missing_cluster_that_became_text():
    with pytest.warns(UserWarning, match="'nan'"):
        cw.ICSRelativeEffect().fit(VALUES, GROUPS, np.where(CLUSTERS, CLUSTERS, np.nan).astype(str))


def test_unhashable_labels():
    with pytest.raises(ValueError, match="`clusters` must hold hashable"):
        cw.ICSRelativeEffect().fit(VALUES, GROUPS, [{"id": cluster} for cluster in CLUSTERS])
