"""Work that could grow faster than its job, at a usual size and at ten times that."""

import contextlib
from functools import partial

import numpy as np
import pandas as pd

import clusterwmw as cw
from tests.benchmarks.measure import (
    make_crossed,
    make_sparse_frame,
    peak_bytes,
    report,
    side_by_side,
)


def crossed(times):
    values, users, items = make_crossed(300_000 * times)
    return partial(cw.RelativeEffect().fit, values, users % 2, users, strata=items)


def levels(times, n_clusters=None):
    rng, n = np.random.default_rng(0), 200_000 * times
    clusters = rng.integers(n_clusters or n // 100, size=n)
    rows, region = (rng.normal(size=n), clusters % 2, clusters), rng.integers(200, size=n)
    return partial(cw.RelativeEffect().fit, *rows, covariates=pd.Categorical(region))


def refusal(times):
    fit = levels(times, n_clusters=30)

    def work():
        with contextlib.suppress(ValueError):
            fit()
            raise AssertionError("200 levels in 30 clusters must be refused")

    return work


def sparse_frame(n_rows, n_columns):
    X, clusters = make_sparse_frame(n_rows, n_columns), np.arange(n_rows) % 30
    return partial(cw.screen, X, clusters % 2, clusters, progress=False)


def factorial(n_rows, n_cells):
    clusters, values = np.arange(n_rows) // 2, np.random.default_rng(0).normal(size=n_rows)
    factors = np.c_[clusters % 2, clusters // 2 % (n_cells // 2)]
    return partial(cw.FactorialEffects().fit, values, factors, clusters)


def models(n_rows, n_models):
    rng = np.random.default_rng(0)
    y, clusters = rng.integers(2, size=n_rows), rng.integers(n_rows // 10, size=n_rows)
    scores = pd.DataFrame(rng.random((n_rows, n_models)))
    return partial(cw.metrics.auc_table, y, scores, clusters=clusters, contrast="all")


JOBS = {
    "users by items, 300,000 rows": crossed,
    "a covariate of 200 levels, 200,000 rows": levels,
    "refusing it for 30 clusters, 200,000 rows": refusal,
    "a sparse frame, 30,000 rows": lambda times: sparse_frame(30_000 * times, 1000),
    "a sparse frame, 1,000 columns": lambda times: sparse_frame(30_000, 1000 * times),
    "200 cells, 20,000 rows": lambda times: factorial(20_000 * times, 200),
    "200,000 rows, 20 cells": lambda times: factorial(200_000, 20 * times),
    "all pairs of 90 models, 1,000 rows": lambda times: models(1000 * times, 90),
    "10,000 rows, 406 pairs of models": lambda times: models(10_000, 29 if times == 1 else 90),
}


def tenfold():
    """Multiply the last number in each job's name by ten."""
    for name, job in JOBS.items():
        usual, large = job(1), job(10)
        times, peaks = side_by_side(usual, large, least=2), [peak_bytes(x) for x in (usual, large)]
        report(f"{name}, tenfold: seconds", times[1])
        report(f"{name}, tenfold: peak MB", peaks[1] / 1e6)
        report(f"{name}, tenfold: time / the usual size", times[1] / times[0])
        report(f"{name}, tenfold: memory / the usual size", peaks[1] / peaks[0])
