"""Timing, memory and data for the benchmarks."""

import importlib
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

KINDS = {"continuous": False, "tied": True}


def side_by_side(*functions, seconds=3.0, least=3):
    """Return each function's best time. They take turns, so that noise falls on all alike."""
    best, rounds, deadline = np.full(len(functions), np.inf), 0, time.perf_counter() + seconds
    while rounds < least or time.perf_counter() < deadline:
        for i, function in enumerate(functions):
            started = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - started)
        rounds += 1
    return best


def peak_bytes(function):
    """Return the most memory that a call holds beyond what was there before it."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def make_rows(n_rows, tied=False):
    """Rows in cluster order, about ten a cluster, most clusters holding both groups."""
    rng = np.random.default_rng(0)
    clusters = np.sort(rng.integers(n_rows // 10, size=n_rows))
    values = rng.normal(size=n_rows) + rng.normal(size=n_rows // 10)[clusters]
    return np.round(values) if tied else values, rng.integers(2, size=n_rows), clusters


def make_cells(n_cells=50_000, n_genes=2000, normalised=False):
    """A float32 CSR matrix with 6% stored, ten cell types, and 24 donors who hold them all."""
    rng = np.random.default_rng(0)
    depth, level = rng.lognormal(0, 0.3, n_cells), rng.lognormal(0, 1, n_genes)
    stored = np.minimum(0.06 * level / level.mean(), 0.9) * n_cells
    rows = [np.sort(rng.choice(n_cells, int(n), replace=False, shuffle=False)) for n in stored]
    pointers, rows = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
    values = rng.geometric(0.6, len(rows))
    values = (np.log1p(values / depth[rows]) if normalised else values).astype(np.float32)
    matrix = sparse.csc_matrix((values, rows, pointers), (n_cells, n_genes)).tocsr()
    return matrix, rng.integers(10, size=n_cells), rng.integers(24, size=n_cells)


def make_crossed(n_rows):
    """Values, users and items: fifty rows to each on average, and a long tail of both."""
    rng = np.random.default_rng(0)
    users, items = (n_rows // 50 * rng.random((2, n_rows)) ** 3).astype(int)
    return rng.normal(size=n_rows), users, items


def make_sparse_frame(n_rows, n_columns, fill=0.0):
    """A data frame of sparse columns with 0.5% stored."""
    rng = np.random.default_rng(0)

    def column():
        values = np.full(n_rows, fill)
        values[rng.integers(n_rows, size=n_rows // 200)] = rng.random(n_rows // 200)
        return pd.arrays.SparseArray(values, fill_value=fill)

    return pd.DataFrame({name: column() for name in range(n_columns)})


def import_commit(commit):
    """Import the package as it was at a commit, under another name."""
    folder, root = Path(tempfile.mkdtemp()), Path(__file__).parents[2]
    archive = subprocess.check_output(["git", "archive", commit, "clusterwmw"], cwd=root)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    for path in (folder / "clusterwmw").rename(folder / "earlier").rglob("*.py"):
        path.write_text(path.read_text("utf-8").replace("clusterwmw", "earlier"), "utf-8")
    sys.path.insert(0, str(folder))
    return importlib.import_module("earlier")


def report(work, measured):
    print(f"{work:<80} {measured:>9.3g}", flush=True)
