"""p̃ and its variances by another route than the kernel's, in extended precision."""

import numpy as np
import pandas as pd

import clusterwmw as cw
from tests.benchmarks.measure import KINDS, make_rows, report


def extended_precision(values, groups, clusters):
    """Return the effect, its Hájek variance and its leverage variance."""
    _, clusters = np.unique(clusters, return_inverse=True)
    _, levels = np.unique(values, return_inverse=True)
    second, one = groups == 1, np.longdouble(1)
    m, m2 = np.bincount(clusters) * one, np.bincount(clusters[second], minlength=clusters.max() + 1)

    def total(codes, terms):
        sums = np.zeros(codes.max() + 1, dtype=np.longdouble)
        np.add.at(sums, codes, terms * one)
        return sums

    def placed(weights):
        mass = total(levels, weights)
        return (np.cumsum(mass) - mass / 2)[levels]

    w, alpha = 1 / m[clusters], m2 / m
    among1, among2 = placed(w * ~second), placed(w * second)
    inside = pd.Series(values).groupby(clusters).rank().to_numpy()  # exact half-integers
    rank_sums = total(clusters, inside * second)
    own = (rank_sums - m2 * (m2 + 1) / 2) / m**2
    wins2 = total(clusters, w * second * among1) - own
    wins1 = total(clusters, w * ~second * (alpha.sum() - among2)) - own
    s = alpha.sum() - alpha
    d = (1 - alpha) * s + alpha * ((1 - alpha).sum() - (1 - alpha))
    pairs = d.sum() / 2
    p = wins2.sum() / pairs
    leverage = np.sum(((wins1 + wins2 - p * d) / pairs) ** 2 / (1 - d / pairs))

    g2 = placed(second * one / np.maximum(m2, 1)[clusters]) / np.count_nonzero(m2)
    others = total(clusters, second * (among1 + among2)) - (rank_sums - m2 / 2) / m
    q = (1 - alpha) * p + alpha / 2
    expected = ((1 - alpha) * (1 - p) + alpha / 2) * s - alpha * (q.sum() - q)
    return p, np.sum((((s * total(clusters, g2) - others) / m - expected) / pairs) ** 2), leverage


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
