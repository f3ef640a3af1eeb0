"""One fit of a relative effect: by size, method and shape, and where its time goes."""

import cProfile
import itertools
import pstats
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import clusterwmw as cw
from tests.benchmarks.measure import KINDS, make_rows, peak_bytes, report, side_by_side

EFFECTS = "RelativeEffect", "ICSRelativeEffect"


def fit(*rows, **options):
    """Return the plain fit, which other work is measured against."""
    return partial(cw.RelativeEffect().fit, *rows, **options)


def sizes():
    for effect, (kind, tied) in itertools.product(EFFECTS, KINDS.items()):
        times = {}
        for n in (200, 10**6, 10**7):
            values, groups, _ = rows = make_rows(n, tied)
            work = partial(getattr(cw, effect)().fit, *rows)
            yardstick = partial(stats.brunnermunzel, values[groups == 0], values[groups == 1])
            ours, theirs, sort = times[n] = side_by_side(work, yardstick, values.argsort, least=5)
            name = f"{effect}, {n:,} rows, {kind}"
            report(f"{name}: seconds", ours)
            report(f"{name}: / brunnermunzel", ours / theirs)
            if n > 200:
                report(f"{name}: / argsort", ours / sort)
                report(f"{name}: peak bytes a row", peak_bytes(work) / n)
        ratios = times[10**7] / times[10**6]
        report(f"{effect}, growth from 1e6 to 1e7 rows, {kind}", ratios[0])
        report(f"the same for argsort, {kind}", ratios[2])


def methods():
    for kind, tied in KINDS.items():
        values, groups, clusters = rows = make_rows(10**6, tied)
        unmixed = values, clusters % 2, clusters
        cases = [
            (cw.ICSRelativeEffect(), rows),
            (cw.ICSRelativeEffect(variance_method="leverage", inference="score"), rows),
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
            report(f"{method!r:.44}, {kind}: / RelativeEffect", theirs / ours)
        signed = partial(cw.SignedRankTest().fit, values, clusters)
        theirs, ours = side_by_side(signed, fit(values, groups, clusters), seconds=2)
        report(f"SignedRankTest(), {kind}: / RelativeEffect", theirs / ours)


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


def covariates():
    numbers = np.random.default_rng(1).normal(size=(10**6, 5))
    for kind, tied in KINDS.items():
        rows = make_rows(10**6, tied)
        adjusted, plain = side_by_side(fit(*rows, covariates=numbers), fit(*rows))
        report(f"five covariates, 1e6 rows, {kind}: / a plain fit", adjusted / plain)


def shifts():
    samples = {kind: make_rows(10**6, tied) for kind, tied in KINDS.items()}
    values, groups, clusters = samples["continuous"]
    samples["100 clusters"] = values, groups, clusters // 1000
    for kind, rows in samples.items():
        median, plain = side_by_side(partial(cw.LocationShift().fit, *rows), fit(*rows))
        report(f"median shift and interval, 1e6 rows, {kind}: / RelativeEffect", median / plain)


def profile():
    for kind, tied in KINDS.items():
        for n in (10**6, 10**7):
            profiler = cProfile.Profile()
            profiler.runcall(fit(*make_rows(n, tied)))
            print(f"Profile of {n:,} rows, {kind}")
            pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(8)
