"""Designs beyond the paper's, for the long studies and their short versions in the tests."""

import itertools
from functools import partial

import numpy as np
from scipy import stats

import clusterwmw as cw
from clusterwmw.simulation import CustomDesign, IgnorableDesign

RECOMMENDED = cw.ICSRelativeEffect(variance_method="leverage", inference="score")


def correlated(rng, clusters, rho=0.6, size=()):
    """Standard normal values with correlation `rho` inside each cluster."""
    levels = rng.standard_normal((clusters.max() + 1, *size))
    return np.sqrt(rho) * levels[clusters] + np.sqrt(1 - rho) * rng.standard_normal(
        (len(clusters), *size)
    )


def rows_of(sizes):
    """Return each row's group and cluster, given sizes by cluster and group."""
    cells = np.repeat(np.arange(sizes.size), sizes.ravel())
    return cells % sizes.shape[1], cells // sizes.shape[1]


def share_follows_level(rng):
    """27 clusters: half lie at -1 with 6 + 2 rows of the two groups, half at +1 with 2 + 6."""
    high = rng.integers(2, size=27)
    groups, clusters = rows_of(np.array([[6, 2], [2, 6]])[high])
    return correlated(rng, clusters) + 2 * high[clusters] - 1, groups, clusters


def hard_designs():
    designs = {}
    layouts = [(5, 5, 0), (4, 4, 4), (0, 0, 8), (15, 5, 0), (10, 10, 0), (0, 0, 27)]
    for (n1, n2, nc), (shift, var2) in itertools.product(
        layouts, [(0, 1), (0, 9), (1, 1), (1.8, 1)]
    ):
        name = f"({n1}, {n2}, {nc}), shift {shift}, variance ratio {var2}"
        designs[name] = IgnorableDesign(n1=n1, n2=n2, nc=nc, shift=shift, var2=var2)
    # Group 1 is low, and group 2 high, with weight 3/4.
    apart = stats.norm.cdf(np.sqrt(2))
    p = 9 / 16 * apart + 6 / 16 * 0.5 + 1 / 16 * (1 - apart)
    return designs | {"share follows level": CustomDesign(share_follows_level, p=p)}


def several_groups(rng, n_groups, n_clusters=15, chance=None):
    """No effect. Each group has clusters of its own, or is in each cluster with `chance`."""
    if chance is None:
        held = np.repeat(np.eye(n_groups, dtype=int), n_clusters, axis=0)
    else:
        held = rng.random((n_clusters, n_groups)) < chance
    groups, clusters = rows_of(held * (1 + rng.binomial(5, 0.3, held.shape)))
    # Correlation 0.6 within a group of a cluster, and 0.4 across its groups.
    shared = np.sqrt(0.4) * rng.standard_normal(len(held))[clusters]
    return (
        shared + np.sqrt(0.6) * correlated(rng, clusters * n_groups + groups, 1 / 3),
        groups,
        clusters,
    )


def pairwise_designs():
    return {
        "3 groups of 15 clusters": partial(several_groups, n_groups=3),
        "5 groups of 15 clusters": partial(several_groups, n_groups=5),
        "3 groups, all in each of 15 clusters": partial(several_groups, n_groups=3, chance=1),
        "5 groups, all in each of 15 clusters": partial(several_groups, n_groups=5, chance=1),
        "4 groups, each in half of 30 clusters": partial(
            several_groups, n_groups=4, n_clusters=30, chance=0.5
        ),
    }


def informative_group_sizes(rng, n_clusters=40):
    """No effect, but high clusters have more of group 2. One in four lacks a group."""
    high = rng.integers(2, size=n_clusters)
    held = np.array([[1, 1], [1, 0], [0, 1]])[rng.choice(3, n_clusters, p=[0.75, 0.125, 0.125])]
    groups, clusters = rows_of(held * np.array([[6, 2], [2, 6]])[high])
    return correlated(rng, clusters) + 2 * high[clusters] - 1, groups, clusters


def dutta_datta_designs():
    layouts = [
        (0, 0, 40),
        (2, 2, 36),
        (10, 10, 20),
        (20, 10, 10),
        (20, 20, 0),
        (4, 4, 4),
        (5, 5, 0),
    ]
    designs = {f"({a}, {b}, {c})": IgnorableDesign(n1=a, n2=b, nc=c) for a, b, c in layouts}
    return designs | {"informative group sizes": informative_group_sizes}


def two_scores(rng, mixed=True, n_clusters=40):
    """Two equally good, correlated scores, for clusters of 1 to 10 rows."""
    clusters = np.repeat(np.arange(n_clusters), rng.integers(1, 11, n_clusters))
    y = correlated(rng, clusters) > 0.3 if mixed else clusters % 2 == 1
    noise = correlated(rng, clusters, size=(3,))
    return y[:, None] + (noise[:, :2] + noise[:, 2:]) / np.sqrt(2), y, clusters


def donors(rng, n_donors, n_columns, cells=20):
    """No effect on any column, strong donor effects, and half of the donors in each group."""
    clusters = np.repeat(np.arange(n_donors), rng.integers(cells // 2, 3 * cells // 2, n_donors))
    return correlated(rng, clusters, 0.5, (n_columns,)), clusters % 2, clusters


class CompareAUC:
    """`compare_auc` as a method for `simulate`."""

    def __init__(self, weighting):
        self.weighting = weighting

    def fit(self, scores, y, clusters):
        self.pvalue_ = cw.metrics.compare_auc(
            y, *scores.T, clusters=clusters, weighting=self.weighting
        ).pvalue
        return self


class AnyDiscovery:
    """`screen` as a method for `simulate`: without true effects, any discovery is false."""

    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, X, groups, clusters):
        table = cw.screen(X, groups, clusters, estimator=self.estimator)
        self.pvalue_ = table.pvalue_adjusted.min()
        self.effect_ = np.mean(table.pvalue < 0.05)  # so that `bias` from 0 is the raw error rate
        return self
