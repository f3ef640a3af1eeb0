"""Trend and concordance as docs/methods.md states them, pair by pair. Nothing here sorts.

Clusters are whole numbers. Results by cluster have an entry for every number up to the largest.
"""

import numpy as np

from tests import literal_moderated
from tests.literal_censored import expand


def weights(x, clusters, weighting):
    same = clusters[:, None] == clusters
    rows = {"cluster": same, "observation": np.eye(len(x)), "balanced": same & (x[:, None] == x)}
    return 1 / rows[weighting].sum(axis=1)


def ordered(x, events):
    """Mark the pairs (a, b) in which a is known to come first."""
    return events[:, None] & ((x[:, None] < x) | ((x[:, None] == x) & ~events))


def trend(
    values,
    predictor,
    clusters,
    *,
    weighting="cluster",
    counts=None,
    sample_weight=None,
    predictor_events=None,
):
    labels, ones = np.arange(clusters.max() + 1), np.ones(len(values))
    y, x, clusters, w, events = expand(
        counts,
        y=values,
        x=predictor,
        clusters=clusters,
        w=ones if sample_weight is None else sample_weight,
        events=(ones if predictor_events is None else predictor_events) == 1,
    ).values()
    w = w * weights(x, clusters, weighting)
    pairs = np.outer(w, w) * ordered(x, events)
    between = pairs * (clusters[:, None] != clusters)
    theta, e, h = literal_moderated.effect(y, between, labels[:, None] == clusters, within=False)
    variance = np.sum(e**2 / (1 - h))
    over_all_pairs = np.sum(pairs * literal_moderated.below(y)) / pairs.sum()

    v = (pairs.sum(axis=0) - pairs.sum(axis=1)) / pairs.sum()
    v[np.abs(v) < 1e-9 * w / w.sum()] = 0
    gamma = np.abs(v).sum() / 2
    side = np.abs(v) * np.where(v < 0, w[v < 0].sum(), w[v > 0].sum()) / gamma
    fit = literal_moderated.moderated(
        *(column[v != 0] for column in (y, (v > 0).astype(int), clusters)),
        weighting="observation",
        sample_weight=side[v != 0],
        given=(theta, variance / gamma**2),
    )
    fit.variance, fit.phi, fit.b = variance, gamma**2 * fit.phi, gamma * fit.b
    fit.influence, fit.leverage, fit.gamma, fit.over_all_pairs = e, h, gamma, over_all_pairs
    return fit
