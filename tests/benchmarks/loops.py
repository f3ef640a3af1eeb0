"""Work that a user would otherwise write as a loop."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import roc_auc_score

import clusterwmw as cw
from tests.benchmarks.measure import KINDS, make_rows, peak_bytes, report, side_by_side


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
