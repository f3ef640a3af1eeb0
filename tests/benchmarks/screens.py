"""`screen` against tools that ignore clusters, and against itself."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import clusterwmw as cw
from tests.benchmarks.measure import make_cells, make_rows, peak_bytes, report, side_by_side
from tests.studies import cells

screen = partial(cw.screen, progress=False)


def make_columns(n_rows, n_columns):
    """Normal columns, groups and clusters. At 155 rows there are 38, as in the mitosis data."""
    _, groups, clusters = make_rows(n_rows)
    if n_rows == 155:
        clusters = np.arange(n_rows) * 38 // n_rows
    return np.random.default_rng(0).normal(size=(n_rows, n_columns)), groups, clusters


def dense():
    for n_rows, n_columns in ((155, 10_000), (10_000, 2000)):
        X, groups, clusters = make_columns(n_rows, n_columns)
        for kind, values in {"continuous": X, "tied": np.round(X)}.items():
            peer = partial(stats.mannwhitneyu, values[groups == 0], values[groups == 1], axis=0)
            ours, theirs = side_by_side(partial(screen, values, groups, clusters), peer)
            name = f"screen, {n_rows:,} rows by {n_columns:,} columns, {kind}"
            report(f"{name}: seconds", ours)
            report(f"{name}: / mannwhitneyu", ours / theirs)


def reference():
    """Many groups of whole clusters, each compared with the first."""

    def two_at_a_time(X, groups, clusters):
        for other in np.unique(groups)[1:]:
            kept = (groups == 0) | (groups == other)
            screen(X[kept], groups[kept], clusters[kept])

    X = np.random.default_rng(0).normal(size=(20_000, 50))
    for n_groups, n_clusters in ((40, 200), (45, 4000), (50, 20_000)):
        clusters = np.repeat(np.arange(n_clusters), len(X) // n_clusters)
        data = X, clusters % n_groups, clusters
        ours, loop = side_by_side(
            partial(screen, *data, contrast="reference"), partial(two_at_a_time, *data)
        )
        name = f'contrast="reference", {n_groups} groups, {n_clusters:,} clusters'
        report(f"{name}: / a loop of screens", ours / loop)


def mean_shifts():
    for n_rows in (155, 2000):
        work = partial(screen, *make_columns(n_rows, 1000))
        mean, plain = side_by_side(
            partial(work, estimator=cw.LocationShift(kind="mean")),
            partial(work, estimator=cw.RelativeEffect()),
        )
        report(f"mean shift, {n_rows:,} rows by 1,000 columns: / RelativeEffect", mean / plain)


def sharing():
    warnings.filterwarnings("ignore", ".* columns need care")  # one gene is never expressed
    rng, donors = np.random.default_rng(0), np.arange(800) // 100
    X, types, many_donors = make_cells(normalised=True)
    counts, arms, few_donors, _ = cells.make_cells(0, donors=4)
    counts = (counts / counts.sum(axis=1)[:, None]).tocsr()
    screens = {
        "4 + 4 donors, 2,000 genes": partial(screen, counts, arms, few_donors),
        "50,000 cells, 2,000 genes": partial(screen, X, types < 5, many_donors),
        "the same, ten types": partial(screen, X, types, many_donors, contrast="rest"),
        "160 rows by 20,000 columns": partial(
            screen, rng.normal(size=(160, 20_000)), donors[::5] % 2, donors[::5]
        ),
    }
    for name, work in screens.items():
        shared, plain = side_by_side(partial(work, share_variance=True), work, least=7)
        report(f"share_variance, {name}: / without it", shared / plain)


def scaling():
    """Time and memory at ten times the rows, and ten times the columns."""
    times = []
    for shape in ((20_000, 2000), (200_000, 2000), (20_000, 20_000)):
        X, types, donors = make_cells(*shape, normalised=True)
        work = partial(screen, X, types < 5, donors)
        times += [*side_by_side(work)]
        name = f"screen, sparse {shape[0]:,} by {shape[1]:,}"
        report(f"{name}: time / the first", times[-1] / times[0])
        report(f"{name}: MB of input", (X.data.nbytes + X.indices.nbytes) / 1e6)
        report(f"{name}: peak MB beyond it", peak_bytes(work) / 1e6)


def single_cell():
    """Needs the `benchmark` extra."""
    import anndata
    import illico
    import numba
    import scanpy
    from loguru import logger

    numba.set_num_threads(1)
    logger.disable("illico")
    warnings.simplefilter("ignore")
    for kind, normalised in {"counts": False, "log-normalised": True}.items():
        X, types, donors = make_cells(normalised=normalised)
        labels = {"type": types, "half": types // 5, "donor": donors}
        data = anndata.AnnData(X, obs=pd.DataFrame(labels).astype(str).astype("category"))
        peer = partial(illico.asymptotic_wilcoxon, data, is_log1p=normalised, n_threads=1)
        two, two_peer, ten, ten_peer = side_by_side(
            partial(screen, data, "half", "donor"),
            partial(peer, group_keys="half", reference="0"),
            partial(screen, data, "type", "donor", contrast="rest"),
            partial(peer, group_keys="type", reference=None),
        )
        marker_genes = partial(scanpy.tl.rank_genes_groups, data, "type", method="wilcoxon")
        (slow,) = side_by_side(marker_genes, least=2)
        report(f"{kind}, two groups: seconds", two)
        report(f"{kind}, two groups: / illico", two / two_peer)
        report(f"{kind}, ten against the rest: seconds", ten)
        report(f"{kind}, ten against the rest: / illico", ten / ten_peer)
        report(f"{kind}, ten against the rest: / scanpy", ten / slow)
