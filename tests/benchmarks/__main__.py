"""Measure speed and memory against SciPy and NumPy. Run with `python -m tests.benchmarks`."""

import argparse
import cProfile
import os
import platform
import pstats
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from scipy import stats

import clusterwmw as cw
from tests.benchmarks.extended import extended_precision
from tests.benchmarks.measure import make_rows, peak_bytes, side_by_side

KINDS = {"continuous": False, "tied": True}


def report(work, measured, target=None, at_least=False):
    verdict = ""
    if target is not None:
        met = measured >= target if at_least else measured <= target
        verdict = (
            f"{'at least' if at_least else 'at most'} {target:.3g}: {'met' if met else 'MISSED'}"
        )
    print(f"{work:<72} {measured:>9.3g}  {verdict}", flush=True)


def fit(*rows):
    return partial(cw.ICSRelativeEffect().fit, *rows)


def sizes():
    for kind, tied in KINDS.items():
        times = {}
        for n in (200, 10**6, 10**7):
            values, groups, _ = rows = make_rows(n, tied)
            yardstick = partial(stats.brunnermunzel, values[groups == 0], values[groups == 1])
            ours, theirs, sort = times[n] = side_by_side(
                fit(*rows), yardstick, values.argsort, least=5
            )
            name = f"{n:,} rows, {kind}"
            report(f"{name}: seconds", ours)
            report(f"{name}: / brunnermunzel", ours / theirs, 1.0 if n == 200 else 0.7)
            if n > 200:
                report(f"{name}: / argsort", ours / sort, None if tied else 3)
                report(f"{name}: peak bytes a row", peak_bytes(fit(*rows)) / n, 120)
        growth = times[10**7] / times[10**6]
        report(f"growth from 1e6 to 1e7 rows, {kind} (target: argsort's)", growth[0], growth[2])


def methods():
    for kind, tied in KINDS.items():
        values, groups, clusters = rows = make_rows(10**6, tied)
        unmixed = values, clusters % 2, clusters
        cases = [
            (cw.ICSRelativeEffect(variance_method="leverage", inference="score"), rows),
            (cw.CKHEffect(), rows),
            (cw.CKHEffect(weighting="cluster"), rows),
            (cw.BrunnerMunzel(), rows),
            (cw.DattaSattenTest(), rows),
            (cw.DuttaDattaTest(), rows),
            (cw.InformativeSizeTest(), rows),
            (cw.PairwiseEffects(), rows),
            (cw.RosnerGlynnLeeTest(), unmixed),
        ]
        for method, data in cases:
            theirs, ours = side_by_side(partial(method.fit, *data), fit(*data), seconds=2)
            report(f"{method!r:.44}, {kind}: / ICS", theirs / ours, 2)
        signed = partial(cw.SignedRankTest().fit, values, clusters)
        theirs, ours = side_by_side(signed, fit(values, groups, clusters), seconds=2)
        report(f"SignedRankTest(), {kind}: / ICS", theirs / ours, 2)


def shapes():
    n = 10**6
    for kind, tied in KINDS.items():
        values, groups, clusters = rows = make_rows(n, tied)
        order = np.random.default_rng(1).permutation(n)
        names = pd.Series(clusters).map("user-{}".format)
        awkward = {
            "shuffled rows": [column[order] for column in rows],
            "string ids": (values, groups, names),
            "string ids as objects": (values, groups, names.to_numpy(dtype=object)),
            "scattered 64-bit ids": (values, groups, clusters * 2654435761),
            "one cluster with half the rows": (values, groups, np.maximum(clusters, n // 20)),
            "all clusters of one row": (values, groups, np.arange(n)),
        }
        for shape, data in awkward.items():
            theirs, ours = side_by_side(fit(*data), fit(*rows), seconds=2)
            report(f"{shape}, {kind}: / the plain shape", theirs / ours)


def resampling():
    for kind, tied in KINDS.items():
        values, groups, clusters = rows = make_rows(400, tied)
        sizes = np.bincount(clusters)
        drawn = np.cumsum(sizes) - sizes + np.random.default_rng(0).integers(sizes, size=(1000, 40))
        pairs = [(values[r][groups[r] == 0], values[r][groups[r] == 1]) for r in drawn]
        ours, loop = side_by_side(
            lambda rows=rows: [
                cw.HoffmanWCR(n_resamples=1000, random_state=0).fit(*rows) for _ in range(20)
            ],
            lambda pairs=pairs: [stats.brunnermunzel(*pair) for pair in pairs],
        )
        report(f"HoffmanWCR, 40 clusters, {kind}: speed-up on a loop", 20 * loop / ours, 200, True)
    path = Path(os.environ.get("CLUSTERWMW_DATA", ".")) / "teeth.csv"
    if not path.is_file():
        print("HoffmanWCR on the teeth: skipped, CLUSTERWMW_DATA lacks teeth.csv")
        return
    teeth = pd.read_csv(path)
    for n in (10_000, 50_000):
        method = cw.HoffmanWCR(n_resamples=n, random_state=0)
        peak = peak_bytes(partial(method.fit, teeth.attachment_max, teeth.molar, teeth.patient))
        report(f"HoffmanWCR, teeth, {n:,} resamples: peak MB", peak / 1e6, 500)


def screening():
    _, groups, clusters = make_rows(10_000)
    for kind, tied in KINDS.items():
        X = np.random.default_rng(0).normal(size=(10_000, 2000))
        X = np.round(X) if tied else X
        yardstick = partial(stats.mannwhitneyu, X[groups == 0], X[groups == 1], axis=0)
        ours, theirs = side_by_side(partial(cw.screen, X, groups, clusters), yardstick)
        report(f"screen, 2,000 columns of 10,000 rows, {kind}: / mannwhitneyu", ours / theirs, 1)


def precision():
    for kind, tied in KINDS.items():
        values, groups, clusters = make_rows(10**7, tied)
        # Equal weights of 1/10 round the same way every time: the worst case for a running sum.
        for shape, labels in {"about ten": clusters, "exactly ten": np.arange(10**7) // 10}.items():
            effect, *variances = extended_precision(values, groups, labels)
            errors = []
            for method, variance in zip(("hajek", "leverage"), variances, strict=True):
                ours = cw.ICSRelativeEffect(variance_method=method).fit(values, groups, labels)
                errors += [ours.effect_ / effect - 1, ours.variance_ / variance - 1]
            report(
                f"1e7 rows, {shape} a cluster, {kind}: relative error",
                float(np.abs(errors).max()),
                1e-9,
            )


def profile():
    for kind, tied in KINDS.items():
        for n in (10**6, 10**7):
            profiler = cProfile.Profile()
            profiler.runcall(fit(*make_rows(n, tied)))
            print(f"Profile of {n:,} rows, {kind}")
            pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(8)


if __name__ == "__main__":
    parts = {
        f.__name__: f for f in (sizes, methods, shapes, resampling, screening, precision, profile)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args().only
    versions = (f"{package.__name__} {package.__version__}" for package in (np, scipy, pd))
    print(f"Python {platform.python_version()}", *versions, sep=", ")
    for name in chosen:
        parts[name]()
