"""`screen` on real AnnData objects, against the same numbers in plain arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw

anndata = pytest.importorskip("anndata", reason="needs the anndata extra")

RNG = np.random.default_rng(0)
N, GENES = 240, ["CD3", "CD19", "CD4", "CD8"]
COUNTS = RNG.poisson(1.5, (N, 4)).astype(np.float32)
OBS = pd.DataFrame(
    {
        "type": pd.Categorical(RNG.choice(list("abc"), N)),
        "ill": np.arange(N) % 2,
        "site": np.arange(N) % 24 // 6,
        "donor": np.arange(N) % 6,
        "age": RNG.normal(size=N),
    }
).rename(index=str)
DONOR = ["site", "donor"]
FORMATS = pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])


def make(form=sparse.csr_matrix):
    """Two negated genes in X, and all four as they were in `raw`."""
    whole = anndata.AnnData(form(COUNTS), OBS.copy(), pd.DataFrame(index=GENES))
    data = anndata.AnnData(form(-COUNTS[:, :2]), OBS.copy(), pd.DataFrame(index=GENES[:2]))
    data.raw, data.layers["counts"] = whole, form(COUNTS[:, :2])
    return data


def plain(X, rows=slice(None), **options):
    frame = pd.DataFrame(X, OBS.index, GENES[: X.shape[1]])[rows]
    return cw.screen(frame, OBS.type[rows], OBS[DONOR][rows], contrast="rest", **options)


def by_name(data, **options):
    return cw.screen(data, "type", DONOR, contrast="rest", **options)


@pytest.fixture
def backed(form, tmp_path):
    make(form).write_h5ad(tmp_path / "cells.h5ad")
    data = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    yield data
    data.file.close()


@FORMATS
def test_x_a_layer_and_raw(form):
    data = make(form)
    assert_frame_equal(by_name(data), plain(-COUNTS[:, :2]))
    assert_frame_equal(by_name(data, layer="counts"), plain(COUNTS[:, :2]))
    assert_frame_equal(by_name(data.raw), plain(COUNTS))
    assert_frame_equal(by_name(data, use_raw=True), plain(COUNTS))
    assert_frame_equal(by_name(data.raw, use_raw=True), plain(COUNTS))
    given = cw.screen(data.raw, data.obs.type, data.obs[DONOR], contrast="rest")
    assert_frame_equal(given, plain(COUNTS))


@FORMATS
def test_views(form):
    rows = (OBS.age > -0.5).to_numpy()
    view = make(form)[rows, :1]
    assert_frame_equal(by_name(view), plain(-COUNTS[:, :1], rows))
    assert_frame_equal(by_name(view.raw), plain(COUNTS, rows))
    assert_frame_equal(by_name(view, use_raw=True), plain(COUNTS, rows))
    matrix = cw.screen(view.X, view.obs.type, view.obs[DONOR], contrast="rest")
    assert_allclose(matrix.pvalue, plain(-COUNTS[:, :1], rows).pvalue)
    assert view.is_view


@FORMATS
def test_raw_follows_reordered_rows(form):
    assert_frame_equal(by_name(make(form)[RNG.permutation(N)].copy().raw), plain(COUNTS))


@FORMATS
def test_by_names_a_column_of_obs(form):
    data = make(form)
    table = by_name(data, by="ill", use_raw=True).drop(columns="pvalue_adjusted")
    for ill in (0, 1):
        expected = plain(COUNTS, (OBS.ill == ill).to_numpy()).drop(columns="pvalue_adjusted")
        assert_frame_equal(table.loc[ill], expected)
    with pytest.raises(ValueError, match="indexes"):
        by_name(data, by=OBS.ill[::-1])


def test_every_argument_by_row_may_be_a_name():
    table = by_name(make().raw, strata="ill", covariates="age")
    assert_frame_equal(table, plain(COUNTS, strata=OBS.ill, covariates=OBS.age))


@FORMATS
def test_a_backed_object_names_a_remedy_that_works(backed):
    with pytest.raises(ValueError, match=r"on disk. Pass adata.to_memory\(\) instead"):
        by_name(backed)
    with pytest.raises(ValueError, match=r"on disk. Pass adata.to_memory\(\).raw instead"):
        by_name(backed.raw)
    with pytest.raises(ValueError, match=r"on disk. Pass adata.to_memory\(\) instead"):
        by_name(backed, use_raw=True)
    assert_frame_equal(by_name(backed, layer="counts"), plain(COUNTS[:, :2]))
    loaded = backed.to_memory()
    assert_frame_equal(by_name(loaded), plain(-COUNTS[:, :2]))
    assert_frame_equal(by_name(loaded.raw), plain(COUNTS))


@FORMATS
def test_a_view_of_a_backed_object_is_read(backed):
    rows = (OBS.age > -0.5).to_numpy()
    assert_frame_equal(by_name(backed[rows]), plain(-COUNTS[:, :2], rows))
    assert_frame_equal(by_name(backed[rows].raw), plain(COUNTS, rows))


@FORMATS
def test_some_genes_of_raw_never_get_the_values_of_others(backed):
    with pytest.raises(ValueError, match="on disk"):
        by_name(backed.raw[:, ["CD4", "CD8"]])
    table = by_name(backed.to_memory().raw[:, ["CD4", "CD8"]])
    assert_allclose(table.pvalue, plain(COUNTS).pvalue[["CD4", "CD8"]])


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
def test_a_sparse_matrix_on_disk_names_a_remedy_that_works(backed):
    for matrix in (backed.X, backed.raw.X):
        for function in (cw.screen, cw.SelectByEffect(k=1).fit, cw.RelativeEffect().fit):
            with pytest.raises(ValueError, match=r"on disk. Call .to_memory\(\)"):
                function(matrix, OBS.ill, OBS[DONOR])
    assert_allclose(
        cw.screen(backed.raw.X.to_memory(), OBS.type, OBS[DONOR], contrast="rest").pvalue,
        plain(COUNTS).pvalue,
    )


@pytest.mark.parametrize("form", [np.array])
def test_a_dense_matrix_on_disk_is_read(backed):
    table = cw.screen(backed.X, OBS.type, OBS[DONOR], contrast="rest")
    assert_allclose(table.pvalue, plain(-COUNTS[:, :2]).pvalue)


def test_refusals_name_the_cause():
    data = make()
    for X, arguments, message in [
        (data, {"groups": "kind"}, "'kind', which is not a column"),
        (data.raw, {"groups": "kind"}, "'kind', which is not a column"),
        (data, {"groups": "Types"}, "not a column of obs. Did you mean 'type'"),
        (data, {"groups": "ill", "layer": "counts", "use_raw": True}, "not both"),
        (data, {"groups": "ill", "use_raw": None}, "`use_raw` must be"),
        (data.raw.to_adata(), {"groups": "ill", "use_raw": True}, "has no `raw`"),
        (COUNTS, {"groups": "ill", "use_raw": True}, "needs `X` to be an AnnData"),
        (data, {"groups": OBS.ill[::-1]}, "indexes"),
        (data.raw, {"groups": OBS.ill[::-1]}, "indexes"),
        (data, {"groups": "ill", "layer": "raw"}, r"one of \['counts'\]"),
        (data.raw, {"groups": "ill", "layer": "counts"}, "has no layers"),
    ]:
        with pytest.raises(ValueError, match=message):
            cw.screen(X, clusters="donor", **arguments)
    for X in (data, data.raw):
        for function in (cw.SelectByEffect(k=1).fit, cw.RelativeEffect().fit):
            with pytest.raises(ValueError, match="only `screen` takes"):
                function(X, OBS.ill, OBS.donor)
