"""Containers whose rows or labels could be misread, at every entry point."""

import datetime as dt
import uuid

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import clusterwmw as cw

PUPS = cw.datasets.load_rat_pups()
PLAIN = {
    "values": PUPS.weight.to_numpy(),
    "groups": PUPS.sex.to_numpy(),
    "clusters": PUPS.litter.to_numpy(),
}
EFFECT = pytest.approx(0.5673960037)
SITES = pd.DataFrame({"site": (PUPS.litter - 1) // 9, "litter": (PUPS.litter - 1) % 9})

ENTRY_POINTS = {
    "fit": lambda v, g, c: cw.RelativeEffect().fit(v, g, c),
    "compare": lambda v, g, c: cw.compare(v, g, c, methods=cw.CKHEffect()),
    "screen": cw.screen,
    "selector": lambda v, g, c: cw.SelectByEffect().fit(
        v[:, None] if isinstance(v, np.ndarray) else v, g, c
    ),
    "metric": lambda v, g, c: cw.metrics.clustered_auc(g, v, clusters=c),
    "plot": cw.plot.distributions,
}


def effect(reference=None, **changes):
    return cw.RelativeEffect(reference=reference).fit(**PLAIN | changes).effect_


def lazy_dask(column):
    return dd.from_pandas(PUPS, npartitions=3)[column]


@pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
@pytest.mark.parametrize("position", range(3))
def test_a_lazy_column_is_refused_everywhere(call, position):
    arguments = list(PLAIN.values())
    arguments[position] = lazy_dask(["weight", "sex", "litter"][position])
    with pytest.raises(ValueError, match=r"lazy.*\.compute\(\)"):
        call(*arguments)


@pytest.mark.parametrize(
    ("make", "call"),
    [
        (lambda: lazy_dask("litter").to_dask_array(), "compute"),
        (lambda: [lazy_dask("litter"), lazy_dask("sex")], "compute"),
        (lambda: PUPS.to_xarray().litter.chunk(100), "compute"),
        (lambda: pl.from_pandas(SITES).lazy(), "collect"),
        (lambda: duckdb.from_df(SITES), "df"),
        (lambda: pa.dataset.dataset(pa.table(SITES)), "to_table"),
        (lambda: pa.table(SITES).to_reader(), "read_all"),
    ],
)
@pytest.mark.parametrize("argument", ["clusters", "counts", "strata"])
def test_the_error_names_the_call_that_materialises(make, call, argument):
    with pytest.raises(ValueError, match=rf"`{argument}` is a lazy.*\.{call}\(\)"):
        cw.RosnerGlynnLeeTest().fit(**PLAIN | {argument: make()})


def test_xarray_coordinates_are_an_index():
    data = PUPS.to_xarray()
    assert effect(values=data.weight, groups=PUPS.sex, clusters=SITES.to_xarray()) == EFFECT
    with pytest.raises(ValueError, match="indexes of `values` and `groups` differ"):
        effect(values=data.weight.sortby(data.weight), groups=data.sex)
    table = data[["weight", "litter_size"]].to_dataarray().T
    assert list(cw.screen(table, data.sex, data.litter).index) == ["weight", "litter_size"]
    with pytest.raises(ValueError, match="indexes"):
        cw.screen(table[::-1], data.sex, data.litter)


def test_an_arrow_column_that_was_an_index():
    assert effect(clusters=pa.table(SITES.set_index("site"))) == EFFECT
    assert (
        effect(clusters=pa.RecordBatch.from_pandas(SITES.set_index(["site", "litter"]))) == EFFECT
    )
    table = pa.table(PUPS[["weight", "litter_size"]].set_index("weight"))
    assert set(cw.screen(table, PUPS.sex, PUPS.litter).index) == {"weight", "litter_size"}


def test_arrow_row_labels_stay_row_labels():
    shuffled = PUPS.sample(frac=1, random_state=0)
    values, clusters = pa.table(shuffled[["weight"]]), pa.table(shuffled[["litter"]])
    assert effect(values=values, groups=shuffled.sex, clusters=clusters) == EFFECT
    with pytest.raises(ValueError, match="indexes"):
        effect(values=values, groups=PUPS.sex, clusters=clusters)
    with pytest.warns(UserWarning, match="'pup', once a pandas index"):
        effect(clusters=pa.table(shuffled[["litter"]].rename_axis("pup")))


def test_an_unordered_dictionary_is_sorted():
    groups = pa.array(PUPS.sex.tolist()).dictionary_encode()
    assert groups.dictionary[0].as_py() == "Male"
    for form in (
        groups,
        pa.chunked_array([groups[:9], groups[9:]]),
        pd.arrays.ArrowExtensionArray(groups),
    ):
        with pytest.warns(UserWarning, match="'Female' comes first. Give `reference`"):
            assert effect(groups=form) == EFFECT
    assert 1 - effect("Male", groups=groups) == EFFECT
    assert effect(groups=pa.array(pd.Categorical(PUPS.sex))) == EFFECT
    assert 1 - effect(groups=pa.array(pd.Categorical(PUPS.sex, ["Male", "Female"], True))) == EFFECT
    assert cw.metrics.clustered_auc(groups, PUPS.weight, clusters=PUPS.litter) == EFFECT
    cw.plot.cluster_sizes(PUPS.weight, groups, PUPS.litter)


@pytest.mark.parametrize(
    ("convert", "kind"),
    [
        (str, "string_view"),
        (lambda i: str(i).encode(), "binary_view"),
        (lambda i: uuid.UUID(int=i).bytes, "uuid"),
        (str, "json_"),
        (lambda i: {"a": i // 9, "b": str(i % 9)}, None),
        (lambda i: [i // 9, i % 9], None),
        (np.float16, "float16"),
    ],
)
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: pa.table({"id": x})])
def test_arrow_label_types(convert, kind, wrap):
    if kind and not hasattr(pa, kind):
        pytest.skip(f"this pyarrow has no {kind}")
    labels = pa.array([convert(i) for i in PUPS.litter], kind and getattr(pa, kind)())
    fit = cw.RelativeEffect().fit(**PLAIN | {"clusters": wrap(labels)})
    assert (fit.effect_, len(fit.influence_)) == (EFFECT, 27)


@pytest.mark.parametrize("container", [list, pl.Series, pa.array, pd.Series])
@pytest.mark.parametrize(
    "day",
    [
        lambda d: dt.date(2024, 1, d),
        lambda d: dt.datetime(2024, 1, d, 12),
        lambda d: dt.datetime(2024, 1, d, tzinfo=dt.timezone.utc),
    ],
)
def test_a_date_is_found_by_its_own_value(container, day):
    days = container([day(1 + (sex == "Female")) for sex in PUPS.sex])
    assert effect(day(2), groups=days) == EFFECT
    auc = cw.metrics.clustered_auc(days, PUPS.weight, clusters=PUPS.litter, pos_label=day(1))
    assert auc == EFFECT


@pytest.mark.parametrize(
    "container",
    [
        list,
        np.array,
        lambda x: pd.array(x, "string[python]"),
        lambda x: pl.Series(x, dtype=pl.Categorical),
        lambda x: pa.array(x).dictionary_encode(),
    ],
)
def test_labels_that_differ_after_a_nul(container):
    assert effect(clusters=container([f"id\0{i}" for i in PUPS.litter])) == EFFECT


def test_text_after_a_nul_is_not_a_number():
    with pytest.raises(ValueError, match="not a plain number"):
        effect(values=["1"] * 321 + ["1\0 or less"])


@pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
def test_mistaken_clusters_warn_everywhere(call):
    values, groups, clusters = PLAIN.values()
    with pytest.warns(UserWarning, match="fractions.*order of the arguments"):
        call(clusters, groups, values)
    with pytest.warns(UserWarning, match="float32.*may have merged"):
        call(values, groups, (10**8 + clusters).astype("float32"))


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        list,
        pl.Series,
        pa.array,
        lambda x: np.c_[x, x],
        lambda x: pd.array(x, "Float64"),
    ],
)
def test_float_ids_warn_only_if_they_may_have_merged(convert):
    assert effect(clusters=convert(1e15 + PLAIN["clusters"])) == EFFECT
    with pytest.warns(UserWarning, match="float64"):
        effect(clusters=convert(2.0**55 + PLAIN["clusters"]))


def test_samples_side_by_side():
    rng = np.random.default_rng(0)
    before = rng.normal(50, 5, 30)
    after = before + rng.normal(size=30)
    for first, second in ((before, after), (before.round(), after.round().astype(int))):
        with pytest.warns(UserWarning, match="as in SciPy"):
            cw.SignedRankTest().fit(first, second)
    for second in (after, after[1:]):
        with pytest.raises(ValueError, match="as in SciPy"):
            cw.BrunnerMunzel().fit(before, second)
    with pytest.raises(ValueError, match="order is values, groups, clusters"):
        cw.PairwiseEffects().fit(PUPS.weight, PUPS.litter, PUPS.treatment)


def test_a_group_that_is_omitted_whole():
    data = PUPS.weight.where(PUPS.treatment != "Control"), PUPS.treatment, PUPS.litter
    for method in (cw.PairwiseEffects(), cw.RelativeEffect(), cw.DattaSattenTest()):
        with pytest.warns(UserWarning, match="Every row of group 'Control'"):
            method.set_params(nan_policy="omit").fit(*data)
    with pytest.warns(UserWarning, match="Every row of group 'Control'"):
        cw.screen(*data, estimator=cw.DattaSattenTest(), nan_policy="omit")
    with pytest.raises(ValueError, match="found 1.*Every row of group True"):
        cw.RelativeEffect(nan_policy="omit").fit(data[0], PUPS.treatment == "Control", data[2])
