"""Measure speed and memory against SciPy and NumPy. Run with `python -m tests.benchmarks`."""

import argparse
import cProfile
import itertools
import os
import platform
import pstats
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from scipy import stats
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import clusterwmw as cw
from tests.benchmarks import growth, screens
from tests.benchmarks.extended import extended_precision
from tests.benchmarks.measure import import_commit, make_rows, peak_bytes, report, side_by_side

KINDS = {"continuous": False, "tied": True}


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
            report(f"{name}: / brunnermunzel", ours / theirs)
            if n > 200:
                report(f"{name}: / argsort", ours / sort)
                report(f"{name}: peak bytes a row", peak_bytes(fit(*rows)) / n)
        ratios = times[10**7] / times[10**6]
        report(f"growth from 1e6 to 1e7 rows, {kind}", ratios[0])
        report(f"the same for argsort, {kind}", ratios[2])


def methods():
    for kind, tied in KINDS.items():
        values, groups, clusters = rows = make_rows(10**6, tied)
        unmixed = values, clusters % 2, clusters
        cases = [
            (cw.ICSRelativeEffect(variance_method="leverage", inference="score"), rows),
            (cw.RelativeEffect(), rows),
            (cw.CKHEffect(), rows),
            (cw.CKHEffect(weighting="balanced"), rows),
            (cw.BrunnerMunzel(), rows),
            (cw.DattaSattenTest(), rows),
            (cw.DuttaDattaTest(), rows),
            (cw.InformativeSizeTest(), rows),
            (cw.PairwiseEffects(), rows),
            (cw.RosnerGlynnLeeTest(), unmixed),
            (cw.LocationShift(kind="mean"), rows),
            (cw.FactorialEffects(), rows),
        ]
        for method, data in cases:
            theirs, ours = side_by_side(partial(method.fit, *data), fit(*data), seconds=2)
            report(f"{method!r:.44}, {kind}: / ICS", theirs / ours)
        signed = partial(cw.SignedRankTest().fit, values, clusters)
        theirs, ours = side_by_side(signed, fit(values, groups, clusters), seconds=2)
        report(f"SignedRankTest(), {kind}: / ICS", theirs / ours)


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
        report(f"HoffmanWCR, 40 clusters, {kind}: speed-up on a loop", 20 * loop / ours)
    path = Path(os.environ.get("CLUSTERWMW_DATA", ".")) / "teeth.csv"
    if not path.is_file():
        print("HoffmanWCR on the teeth: skipped, CLUSTERWMW_DATA lacks teeth.csv")
        return
    teeth = pd.read_csv(path)
    for n in (10_000, 50_000):
        method = cw.HoffmanWCR(n_resamples=n, random_state=0)
        peak = peak_bytes(partial(method.fit, teeth.attachment_max, teeth.molar, teeth.patient))
        report(f"HoffmanWCR, teeth, {n:,} resamples: peak MB", peak / 1e6)


def shifts():
    for kind, tied in KINDS.items():
        rows = make_rows(10**6, tied)
        fits = (partial(method.fit, *rows) for method in (cw.LocationShift(), cw.RelativeEffect()))
        median, plain = side_by_side(*fits, least=2)
        report(f"median shift and interval, 1e6 rows, {kind}: / RelativeEffect", median / plain)


def per_user_auc():
    score, y, users = make_rows(10**6)
    table = pd.DataFrame({"y": y, "score": score})

    def by_pandas():
        mixed = table[table.y.groupby(users).transform("nunique") == 2]
        return mixed.groupby(users[mixed.index]).apply(lambda x: roc_auc_score(x.y, x.score)).mean()

    (ours,) = side_by_side(
        partial(cw.metrics.clustered_auc, y, score, clusters=users, pairs="within")
    )
    (theirs,) = side_by_side(by_pandas, seconds=0, least=1)
    report("per-user AUC, 1e6 rows of 1e5 users: speed-up on a pandas group-by", theirs / ours)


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
            )


def against(earlier):
    for n, (kind, tied) in itertools.product((200, 10**4, 10**6, 10**7), KINDS.items()):
        rows = make_rows(n, tied)
        now, then = side_by_side(fit(*rows), partial(earlier.ICSRelativeEffect().fit, *rows))
        report(f"one fit of {n:,} rows, {kind}: / the earlier commit", now / then)
    studies = {
        "simulate, one method": lambda package: package.simulation.simulate(
            package.simulation.IgnorableDesign(), package.ICSRelativeEffect(), random_state=0
        ),
        "every fifth design of the paper's study": lambda package: package.simulation.simulate(
            package.simulation.paper_designs()[::5],
            n_replications=250,
            random_state=0,
            progress=False,
        ),
    }
    for name, study in studies.items():
        now, then = side_by_side(partial(study, cw), partial(study, earlier), least=2)
        report(f"{name}: / the earlier commit", now / then)


def profile():
    for kind, tied in KINDS.items():
        for n in (10**6, 10**7):
            profiler = cProfile.Profile()
            profiler.runcall(fit(*make_rows(n, tied)))
            print(f"Profile of {n:,} rows, {kind}")
            pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(8)


if __name__ == "__main__":
    usual = sizes, methods, shapes, resampling, shifts, precision
    usual += screens.dense, screens.sharing, screens.scaling
    on_request = screens.single_cell, growth.tenfold, per_user_auc, profile
    parts = {part.__name__: part for part in (*usual, *on_request)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=[f.__name__ for f in usual])
    parser.add_argument("--against", metavar="COMMIT", help="also compare with an earlier commit")
    options = parser.parse_args()
    versions = (f"{package.__name__} {package.__version__}" for package in (np, scipy, pd))
    print(f"Python {platform.python_version()}", *versions, sep=", ")
    with threadpool_limits(1):
        for name in options.only:
            parts[name]()
        if options.against:
            against(import_commit(options.against))
