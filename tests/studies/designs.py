"""Designs beyond the paper's, for the long studies and their short versions in the tests."""

from functools import partial

import numpy as np
from scipy import special

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign
from tests.helpers import quietly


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


def two_scores(rng, clusters_by_class=(20, 20), aucs=(0.75, 0.75), mixed=True, heavy=None):
    """Two correlated scores, in clusters of 1 to 8 rows. Positive ones may hold negatives too."""
    sizes = rng.integers(1, 9, sum(clusters_by_class))
    sizes[0] = heavy or sizes[0]
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    y = clusters >= clusters_by_class[0]
    if mixed:
        y &= (rng.random(len(y)) < 0.4) | (np.diff(clusters, prepend=-1) > 0)
    noise = correlated(rng, clusters, 0.5, (len(aucs) + 1,))
    noise = (noise[:, 1:] + noise[:, :1]) / np.sqrt(2)
    return noise + np.outer(y, np.sqrt(2) * special.ndtri(aucs)), y, clusters


def donors(rng, n_donors, n_columns, cells=20):
    """No effect on any column, strong donor effects, and half of the donors in each group."""
    clusters = np.repeat(np.arange(n_donors), rng.integers(cells // 2, 3 * cells // 2, n_donors))
    return correlated(rng, clusters, 0.5, (n_columns,)), clusters % 2, clusters


class CompareAUC:
    """`compare_auc` as a method for `simulate`. `unless_noted` counts only silent rejections."""

    def __init__(self, weighting, truth=0, unless_noted=False):
        self.weighting, self.truth, self.unless_noted = weighting, truth, unless_noted

    def fit(self, scores, y, clusters):
        result = quietly(
            cw.metrics.compare_auc, y, *scores.T, clusters=clusters, weighting=self.weighting
        )
        covered = result.ci_low <= self.truth <= result.ci_high
        self.pvalue_ = float(covered or (self.unless_noted and bool(result.note)))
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
