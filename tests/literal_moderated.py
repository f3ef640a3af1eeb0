"""Estimate inference as docs/methods.md states it, pair by pair. Nothing here sorts.

Groups are coded 0 and 1, and clusters 0 to n - 1.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats

from tests import literal

SCHEMES = {"cluster": "1/m", "observation": "1", "balanced": "1/m_g"}


def below(values):
    """c(a, b) for every pair of rows."""
    return (values[:, None] < values) + 0.5 * (values[:, None] == values)


def design_df(h, groups, clusters, shrinkage):
    kind, floor = np.array(literal.kinds(groups, clusters)), np.clip(1 / shrinkage - 1, 0.001, 1)
    shares = [h[kind == k] for k in set(kind) if h[kind == k].any()]
    squares = np.array([np.sum(x**2) for x in shares])
    n = np.array([x.sum() ** 2 for x in shares]) / squares
    return squares.sum() ** 2 / np.sum(squares**2 / np.maximum(n - 1, floor))


def pair_weights(groups, clusters, w, strata, weighting, within, sample_weight):
    """Return each pair's weight, and the strata of the moments."""
    same_cluster = clusters[:, None] == clusters
    if within:
        strata = strata * (clusters.max() + 1) + clusters
    same = strata[:, None] == strata
    pairs = np.outer(w * (groups == 0), w * (groups == 1)) * same
    if not within:
        return pairs * ~same_cluster / (same @ w)[:, None], strata
    in_stratum = same @ pairs.sum(axis=1)
    weight = (same @ w) * (in_stratum > 0)
    if weighting != "observation":
        paired = same_cluster @ (w * (in_stratum > 0))
        weight *= same_cluster @ sample_weight / same_cluster.sum(1) / np.where(paired, paired, 1)
    return pairs * (weight / np.where(in_stratum, in_stratum, 1))[:, None], strata


def effect(values, pairs, member, within):
    """Return theta, e and h."""
    wins, total = pairs * below(values), pairs.sum()
    t, d = (member @ (x.sum(0) + (0 if within else x.sum(1))) for x in (wins, pairs))
    theta = wins.sum() / total
    return theta, (t - theta * d) / total, d / total


def stratum_moments(values, groups, member, w):
    u = np.array([w * (groups == g) / w[groups == g].sum() for g in (0, 1)])
    pooled = u.mean(axis=0) @ below(values)
    z = pooled - (u @ pooled)[groups]
    centred = w @ below(values) / w.sum() - 0.5
    return SimpleNamespace(
        U=u @ member.T,
        Z=(u * z) @ member.T,
        R=(u**2).sum(axis=1),
        C=((u @ member.T) ** 2).sum(axis=1),
        s2=u @ z**2,
        mu2=w @ centred**2 / w.sum(),
        mu3=w @ centred**3 / w.sum(),
    )


def moderated(
    values,
    groups,
    clusters,
    weighting="cluster",
    pairs="between",
    strata=None,
    sample_weight=None,
    covariates=(),
    given=None,
):
    """`given` is another theta and V, to be used in place of these rows' own."""
    within, member = pairs == "within", np.arange(clusters.max() + 1)[:, None] == clusters
    sample_weight = np.ones(len(values)) if sample_weight is None else sample_weight
    w = sample_weight * literal.weights(groups, clusters, SCHEMES[weighting])
    strata = np.zeros(len(values), dtype=int) if strata is None else strata
    pairs, strata = pair_weights(groups, clusters, w, strata, weighting, within, sample_weight)
    theta, e, h = effect(values, pairs, member, within)
    theta, variance = given or (theta, np.sum(e**2 / (1 - h)))
    parts = [
        (share, stratum_moments(values[rows], groups[rows], member[:, rows], w[rows]))
        for rows in (strata == s for s in set(strata))
        if (share := pairs[rows].sum() / pairs.sum()) > 0
    ]
    U, Z, s2, mu2 = (sum(pi * getattr(m, x) for pi, m in parts) for x in ("U", "Z", "s2", "mu2"))
    C, s2, rho = (U**2).sum(axis=1), s2.mean(), 0
    if within:
        v0 = 0.75 * (2 * theta - 1) ** 8 * np.sum((e + h * (theta - 0.5)) ** 2)
    else:
        v0 = np.sum((Z[1] - Z[0]) ** 2 / (1 - h)) * (1 + 0.15 * (theta - 0.5) ** 2 / max(s2, 1e-20))
        top = bottom = 0
        for pi, m in parts:
            for g in np.flatnonzero((m.U > 0).sum(axis=1) > 1):
                top += pi**2 * (np.sum(m.Z[g] ** 2 / (1 - m.U[g])) - m.s2[g] * m.R[g])
                bottom += pi**2 * m.s2[g] * (m.C[g] - m.R[g])
        rho = np.clip(top / bottom, 0, 1) if bottom > 1e-15 else 1
    kappa = sum(pi**2 * m.mu2 * m.R.sum() for pi, m in parts)
    sandwich = variance / (4 * theta * (1 - theta)) if 1e-13 < theta < 1 - 1e-13 else 0
    if (s2 < 1e-20 and not within) or max(sandwich, v0, (1 - rho) * kappa) < 1e-15:
        v0 = mu2 * C.sum()
    phi = max(sandwich, v0, (1 - rho) * kappa / 2) if mu2 > 1e-20 else C.max() ** 2
    top = bottom = 0
    for pi, m in parts:
        i = (1 - rho) * m.R + rho * m.C
        top, bottom = (
            top + pi**3 * m.mu3 * (i[1] ** 2 - i[0] ** 2),
            bottom + pi**2 * m.mu2 * i.sum(),
        )
    b = top / bottom if bottom > 1e-20 else 0
    df = design_df(h, groups, clusters, C.max())
    fit = SimpleNamespace(effect=theta, variance=variance, phi=phi, b=b, df=df)
    fit.kappa, fit.mu2 = kappa, mu2
    fit.beta = np.sum(U**2 * (1 - 2 * U + C[:, None]) / (1 - h)) / C.sum()
    if len(covariates) and variance > 1e-20:
        n_kinds = len({k for k, x in zip(literal.kinds(groups, clusters), h, strict=True) if x})
        S = 1 if within else islands(strata, clusters, (pairs + pairs.T).any(axis=0))
        room = df * (1 - (S - 1) / max(np.count_nonzero(h) - n_kinds, 1))
        adjust(fit, e, h, [effect(x, pairs, member, within) for x in covariates], room)
    return fit


def islands(strata, clusters, compared):
    """Merge the strata of each cluster's compared rows, and count what is left."""
    merged, clusters = strata[compared], clusters[compared]
    for cluster in set(clusters):
        own = merged[clusters == cluster]
        merged[np.isin(merged, own)] = own[0]
    return len(set(merged))


def adjust(fit, e, h, covariates, room):
    d, E = np.empty(0), np.empty((0, len(h)))
    for theta, influence, _ in covariates:
        wider = np.vstack([E, influence / np.sqrt(1 - h)])
        if np.linalg.matrix_rank(wider, tol=1e-9) == len(wider):
            d, E = np.append(d, theta - 0.5), wider
    solve, outcome = np.linalg.inv(E @ E.T) @ E, e / np.sqrt(1 - h)
    slopes, hat = solve @ outcome, np.diag(E.T @ solve)
    adjusted = np.sum((outcome - slopes @ E) ** 2 / (1 - hat) * (1 + (d @ solve) ** 2))
    fit.effect = np.clip(fit.effect - slopes @ d, 0, 1)
    fit.phi *= adjusted / fit.variance if adjusted > 1e-20 else 1
    fit.variance = adjusted
    fit.df = room - len(d) if len(d) else fit.df


def statistic(fit, null):
    variance = 4 * fit.phi * null * (1 - null) + max(fit.b * (null - fit.effect), 0)
    return 0 if abs(fit.effect - null) < 1e-14 else (fit.effect - null) / np.sqrt(variance + 1e-300)


def pvalue(fit, null=0.5):
    return 2 * stats.t.sf(abs(statistic(fit, null)), fit.df)


def interval(fit, level=0.95):
    """Search for the null values at which the test turns."""
    q = stats.t.isf((1 - level) / 2, fit.df)

    def excess(null):
        return abs(statistic(fit, null)) - q

    return [
        end
        if excess(end) <= 0
        else optimize.brentq(excess, fit.effect, end, xtol=1e-13, maxiter=999)
        for end in (0, 1)
    ]
