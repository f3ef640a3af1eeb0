"""The formulas of docs/methods.md, transcribed pair by pair. Nothing here sorts.

Groups are coded 0, 1, ... and clusters 0 to n - 1.
"""

import numpy as np


def c(a, b):
    return 1.0 if a < b else 0.5 if a == b else 0.0


def ecdf(values, x):
    return np.mean([c(a, x) for a in values])


def weights(groups, clusters, scheme):
    m = np.array([np.sum(clusters == i) for i in clusters])
    m_g = np.array(
        [np.sum((clusters == i) & (groups == g)) for g, i in zip(groups, clusters, strict=True)]
    )
    halved = np.where(m == m_g, 1 / m, 1 / (2 * m_g))
    return {"1": np.ones(len(m)), "1/m": 1 / m, "1/m_g": 1 / m_g, "halved": halved}[scheme]


def effect(values, groups, clusters, scheme, between):
    """Return theta, e, h and D."""
    w, n = weights(groups, clusters, scheme), clusters.max() + 1
    numerator, denominator, t, d = 0.0, 0.0, np.zeros(n), np.zeros(n)
    for a in np.flatnonzero(groups == 0):
        for b in np.flatnonzero(groups == 1):
            if between and clusters[a] == clusters[b]:
                continue
            win = w[a] * w[b] * c(values[a], values[b])
            numerator += win
            denominator += w[a] * w[b]
            for end in (clusters[a], clusters[b]):
                t[end] += win
                d[end] += w[a] * w[b]
    theta = numerator / denominator
    return theta, (t - theta * d) / denominator, d / denominator, denominator


def kinds(groups, clusters):
    return [frozenset(groups[clusters == i]) for i in range(clusters.max() + 1)]


def degrees_of_freedom(terms, groups, clusters):
    kind = kinds(groups, clusters)
    return sum(terms) ** 2 / sum(
        sum(v for v, k in zip(terms, kind, strict=True) if k == this) ** 2
        / max(kind.count(this) - 1, 1)
        for this in set(kind)
    )


def hajek(values, groups, clusters):
    p, _, _, denominator = effect(values, groups, clusters, "1/m", True)
    n = clusters.max() + 1
    rows = [values[clusters == i] for i in range(n)]
    second = [values[(clusters == i) & (groups == 1)] for i in range(n)]
    alpha = [len(second[i]) / len(rows[i]) for i in range(n)]
    terms = []
    for i in range(n):
        others = [j for j in range(n) if j != i]
        s = sum(alpha[j] for j in others)
        g2 = sum(np.mean([ecdf(held, x) for held in second if len(held)]) for x in rows[i])
        w = (s * g2 - sum(ecdf(rows[j], x) for x in second[i] for j in others)) / len(rows[i])
        q = sum((1 - alpha[j]) * p + alpha[j] / 2 for j in others)
        e = ((1 - alpha[i]) * (1 - p) + alpha[i] / 2) * s - alpha[i] * q
        terms.append(((w - e) / denominator) ** 2)
    return p, np.array(terms)


def leverage(values, groups, clusters):
    theta, e, h, _ = effect(values, groups, clusters, "1/m", True)
    return theta, e**2 / (1 - h)


def ckh(values, groups, clusters, scheme):
    theta, e, _, _ = effect(values, groups, clusters, scheme, False)
    kind = kinds(groups, clusters)
    n_k = np.array([kind.count(k) for k in kind])
    return theta, e**2 * n_k / np.maximum(n_k - 1, 1)


def brunner_munzel(first, second):
    placed1 = [ecdf(second, x) for x in first]
    placed2 = [ecdf(first, x) for x in second]
    variance = np.var(placed1, ddof=1) / len(first) + np.var(placed2, ddof=1) / len(second)
    return np.mean(placed2), variance


def _rank_among_clusters(values, clusters, row):
    others = set(clusters) - {clusters[row]}
    return 1 + sum(ecdf(values[clusters == j], values[row]) for j in others)


def datta_satten(values, groups, clusters, k):
    """Return S_k and R_kl."""
    n, z = clusters.max() + 1, groups == k
    m = np.bincount(clusters)
    alpha = np.array([z[clusters == i].mean() for i in range(n)])
    s = sum(_rank_among_clusters(values, clusters, r) / m[clusters[r]] for r in np.flatnonzero(z))
    terms = -n * (alpha - alpha.mean()) / 2
    for x, indicator, i in zip(values, z, clusters, strict=True):
        terms[i] += ((n - 1) * indicator - (alpha.sum() - alpha[i])) * ecdf(values, x) / m[i]
    return s - (n + 1) * alpha.sum() / 2, terms


def dutta_datta(values, groups, clusters):
    """Return theta and its variance."""
    theta, e, h, _ = effect(values, groups, clusters, "halved", True)
    n = clusters.max() + 1
    return theta, n**2 / (n - 1) * np.var(e + (theta - 0.5) * h, ddof=1)


def rosner_glynn_lee(values, groups, clusters, strata):
    """Return the numerator and its variance. `strata` has an entry for each cluster."""
    midranks = np.array([len(values) * ecdf(values, x) + 0.5 for x in values])
    blocks = {}
    for i, stratum in enumerate(strata):
        rows = clusters == i
        blocks.setdefault((rows.sum(), stratum), []).append((midranks[rows].sum(), groups[rows][0]))
    numerator = variance = 0
    for block in blocks.values():
        if len(block) > 1:
            sums, second = np.transpose(block)
            numerator += np.sum(second * (sums - sums.mean()))
            variance += second.sum() * (1 - second).sum() / len(block) * sums.var(ddof=1)
    return numerator, variance


def signed_rank(differences, clusters):
    """Return T and its variance."""
    n, m, magnitudes = clusters.max() + 1, np.bincount(clusters), np.abs(differences)
    t, terms = 0, np.zeros(n)
    for row, (x, i) in enumerate(zip(differences, clusters, strict=True)):
        t += np.sign(x) * _rank_among_clusters(magnitudes, clusters, row) / m[i]
        terms[i] += np.sign(x) * (1 + (n - 1) * ecdf(magnitudes, abs(x))) / m[i]
    return t, np.sum(terms**2)


def variance_terms(values, groups, clusters, scheme, between):
    theta, e, h, _ = effect(values, groups, clusters, scheme, between)
    return theta, e / np.sqrt(1 - h)
