"""Thin data without any effect: the far tail, false discoveries, and rejections without a note."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import clusterwmw as cw
from tests.helpers import quietly
from tests.studies.common import options, save
from tests.studies.designs import correlated

SCREEN_COLUMNS = 200
PUBLISHED = cw.paper_methods(n_resamples=300, random_state=0) | {
    "ics_score": cw.ICSRelativeEffect(variance_method="leverage", inference="score"),
    "ics_logit": cw.ICSRelativeEffect(variance_method="leverage", inference="logit"),
    "ckh_score": cw.CKHEffect(inference="score"),
    "ckh_balanced": cw.CKHEffect(weighting="balanced"),
    "brunner_munzel": cw.BrunnerMunzel(),
    "dutta_datta": cw.DuttaDattaTest(),
    "rosner_glynn_lee": cw.RosnerGlynnLeeTest(),
    "informative_size": cw.InformativeSizeTest(),
}


def arms(first, second, size=1, heavy=None):
    """The first group has `first` clusters, and each other group `second`."""

    def layout(n_groups):
        of_cluster = np.repeat(np.arange(n_groups), [first] + [second] * (n_groups - 1))
        sizes = np.resize(size, len(of_cluster))
        sizes[-1] = heavy or sizes[-1]
        return of_cluster.repeat(sizes), np.arange(len(sizes)).repeat(sizes)

    return layout


def shared(n_clusters, first, second):
    """Every cluster has `first` rows of the first group, and `second` of each other."""

    def layout(n_groups):
        groups = np.repeat(np.arange(n_groups), [first] + [second] * (n_groups - 1))
        return np.tile(groups, n_clusters), np.arange(n_clusters).repeat(len(groups))

    return layout


def normal(rho):
    return lambda rng, clusters, n: correlated(rng, clusters, rho, (n,))


def above(cut, rho, binary=False):
    def values(rng, clusters, n):
        z = correlated(rng, clusters, rho, (n,))
        return z > cut if binary else np.maximum(z - cut, 0)

    return values


def counts(rng, clusters, n):
    return rng.poisson(5 * np.exp(rng.normal(size=(clusters.max() + 1, n))[clusters]))


DESIGNS = {
    **{
        ("few clusters", f"{n} + {n}, {name}"): (arms(n, n, size), values)
        for n in (3, 5, 10)
        for name, (size, values) in {
            "correlation 0.9": ([3, 6, 10], normal(0.9)),
            "correlation 0.1": ([3, 6, 10], normal(0.1)),
            "counts": (20, counts),
            "yes/no": (2, above(0.7, 0.1, binary=True)),
        }.items()
    },
    ("few clusters", "5 with every group"): (shared(5, 5, 5), normal(0.5)),
    ("few clusters", "30 + 10"): (arms(30, 10, [2, 5]), normal(0.6)),
    ("rare events", "400 + 30 rows, 5%"): (arms(400, 30), above(1.645, 0)),
    ("rare events", "1000 + 120 rows, 5%"): (arms(1000, 120), above(1.645, 0, binary=True)),
    ("rare events", "1000 + 100 rows, 11%"): (arms(1000, 100), above(1.23, 0, binary=True)),
    ("rare events", "100 + 12 clusters, 2%"): (arms(100, 12, [5, 15]), above(2.05, 0.3)),
    ("rare events", "100 + 25 clusters, 10%"): (arms(100, 25, [5, 15]), above(1.28, 0.5)),
    ("rare events", "12 donors, 200 + 8 rows, 1%"): (shared(12, 200, 8), above(2.33, 0, True)),
    ("rare events", "30 donors, 60 + 2 rows, 2%"): (shared(30, 60, 2), above(2.05, 0.1, True)),
    ("heavy cluster", "30 + 30 of 3 rows, one of 300"): (arms(30, 30, 3, 300), normal(0.5)),
    ("heavy cluster", "30 + 30 of 3 rows, one of 30"): (arms(30, 30, 3, 30), normal(0.5)),
    ("heavy cluster", "30 + 30 of 3 rows, one of 15"): (arms(30, 30, 3, 15), normal(0.5)),
    **{
        ("sparse", f"{n} + {n} of about 100 rows, {rate:.1%}"): (
            arms(n, n, [99, 100, 101]),
            above(special.ndtri(1 - rate), rho),
        )
        for n, rate, rho in ((3, 0.006, 0), (3, 0.03, 0.05), (4, 0.006, 0), (6, 0.002, 0.05))
    },
    **{
        ("nearly constant in clusters", f"{n} + {n} of 20 rows, yes/no, correlation 0.99"): (
            arms(n, n, 20),
            above(0, 0.99, binary=True),
        )
        for n in (3, 4, 6)
    },
}


def screens(design, estimator, n_columns, n_groups=2):
    """Fit `n_columns` samples of a design, as columns."""
    layout, values = DESIGNS[design]
    (groups, clusters), rng = layout(n_groups), np.random.default_rng(list(DESIGNS).index(design))
    screen = partial(quietly, cw.screen, estimator=estimator, progress=False)
    steps = np.diff([*range(0, n_columns, 10 * SCREEN_COLUMNS), n_columns])
    return pd.concat([screen(values(rng, clusters, n), groups, clusters) for n in steps])


def rates(table, name):
    p = table.pvalue.to_numpy()
    ordered = np.sort(np.resize(p, (max(1, len(p) // SCREEN_COLUMNS), SCREEN_COLUMNS)))
    found = (ordered <= 0.05 * np.arange(1, SCREEN_COLUMNS + 1) / SCREEN_COLUMNS).any(axis=1)
    return {
        "method": name,
        "samples": len(p),
        "percent_rejected": 100 * np.mean(p < 0.05),
        "percent_rejected_without_note": 100 * np.mean((p < 0.05) & (table.note == "")),
        "percent_noted": 100 * np.mean(table.note != ""),
        "per_thousand_below_0.001": 1000 * np.mean(p < 0.001),
        "percent_of_screens_with_a_discovery": 100 * found.mean(),
    }


def signed_ranks(design, n):
    """Give each row of the design's last group a sign, which a cluster's rows tend to share."""
    layout, values = DESIGNS[design]
    groups, clusters = layout(2)
    clusters, rng = clusters[groups == 1], np.random.default_rng(0)
    differences = values(rng, clusters, n) * np.sign(correlated(rng, clusters, 0.5, (n,)))
    fits = (quietly(cw.SignedRankTest().fit, column, clusters) for column in differences.T)
    return pd.concat([fit.summary() for fit in fits])


def study(design, n):
    weighting = "observation" if design[0] == "heavy cluster" else "cluster"
    tables = {
        "moderated": screens(design, cw.RelativeEffect(weighting=weighting), 25 * n),
        "pairwise": screens(design, cw.PairwiseEffects(weighting=weighting), n, n_groups=3),
        "signed_rank": signed_ranks(design, n // 2),
        "datta_satten_3": screens(design, cw.DattaSattenTest(), n, n_groups=3),
    }
    for name, method in PUBLISHED.items():
        try:
            tables[name] = screens(design, method, n)
        except ValueError:  # a test that does not apply to this layout
            assert name == "rosner_glynn_lee"
    return [
        {"family": design[0], "design": design[1], **rates(t, name)} for name, t in tables.items()
    ]


def main():
    settings, output = options(__doc__, n_replications=4000)
    work = (delayed(study)(design, settings["n_replications"]) for design in DESIGNS)
    table = pd.DataFrame([row for rows in Parallel(settings["n_jobs"])(work) for row in rows])
    save(table, output / "thin_data.csv")
    print("The worst design of each family")
    print(table.drop(columns="design").groupby(["method", "family"]).max().round(2).to_string())


if __name__ == "__main__":
    main()
