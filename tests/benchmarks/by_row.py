"""Censored times and trends: time against a yardstick, and memory as the rows grow."""

from functools import partial

import numpy as np
from scipy import stats

import clusterwmw as cw
from tests.benchmarks.fits import fit
from tests.benchmarks.measure import KINDS, make_cells, make_rows, peak_bytes, report, side_by_side


def make_times(n_rows, tied):
    """Times, groups, clusters and events. About three rows in ten are censored."""
    values, groups, clusters = make_rows(n_rows)
    leaving = np.random.default_rng(1).exponential(4, n_rows)
    times = np.minimum(np.exp(values), leaving)
    return np.ceil(times) if tied else times, groups, clusters, np.exp(values) <= leaving


def make_trend(n_rows, tied):
    values, _, clusters = make_rows(n_rows, tied)
    predictor = values + np.random.default_rng(1).normal(size=n_rows)
    return values, np.round(predictor) if tied else predictor, clusters


def censored():
    for kind, tied in KINDS.items():
        times, groups, clusters, events = make_times(10**6, tied)
        few = clusters // 1000
        shapes = {
            "the plain shape": (groups, clusters, {}),
            "one group a cluster": (clusters % 2, clusters, {}),
            "100 clusters of one group": (few % 2, few, {}),
            "five strata": (groups, clusters, {"strata": clusters % 5}),
        }
        for shape, (*labels, options) in shapes.items():
            work = partial(cw.SurvivalEffect().fit, times, *labels, events=events, **options)
            ours, plain = side_by_side(work, fit(times, *labels, **options))
            report(f"SurvivalEffect, {shape}, {kind}: / RelativeEffect", ours / plain)
        means = partial(cw.SurvivalEffect(kind="mean").fit, times, groups, clusters, events=events)
        ours, plain = side_by_side(means, fit(times, groups, clusters))
        report(f"restricted means, {kind}: / RelativeEffect", ours / plain)
        for n in (10**5, 10**6):
            *rows, events = make_times(n, tied)
            peak = peak_bytes(partial(cw.SurvivalEffect().fit, *rows, events=events))
            report(f"SurvivalEffect, {n:,} rows, {kind}: peak bytes a row", peak / n)


def trends():
    for kind, tied in KINDS.items():
        values, predictor, clusters = make_trend(10**6, tied)
        events = np.random.default_rng(2).random(10**6) < 0.7
        shapes = {
            "the plain shape": (predictor, clusters, {}),
            "100 clusters": (predictor, clusters // 1000, {}),
            "four doses": (np.digitize(predictor, [-1, 0, 1]), clusters, {}),
            "a censored predictor": (predictor, clusters, {"predictor_events": events}),
        }
        for shape, (x, labels, options) in shapes.items():
            work = partial(cw.TrendEffect().fit, values, x, labels, **options)
            ours, theirs = side_by_side(work, partial(stats.kendalltau, x, values))
            report(f"TrendEffect, {shape}, {kind}: / kendalltau", ours / theirs)
        for n in (10**5, 10**6):
            peak = peak_bytes(partial(cw.TrendEffect().fit, *make_trend(n, tied)))
            report(f"TrendEffect, {n:,} rows, {kind}: peak bytes a row", peak / n)
    genes, _, donors = make_cells(n_genes=100, normalised=True)
    pseudotime = np.random.default_rng(3).random(len(donors))
    trend = partial(cw.screen, genes, pseudotime, donors, estimator=cw.TrendEffect())
    ours, plain = side_by_side(trend, partial(cw.screen, genes, pseudotime > 0.5, donors))
    report("a screen of 50,000 cells against a pseudotime: / one of two groups", ours / plain)
    report("the same: seconds a gene", ours / 100)
