"""Right-censored outcomes as docs/methods.md states them, pair by pair and time by time.

Groups are coded 0 and 1, and clusters are whole numbers. Results by cluster have an entry for
every number up to the largest, which is 0 if the cluster has no weight.
"""

from types import SimpleNamespace

import numpy as np
from scipy import stats

from tests import literal, literal_moderated

ROUNDING = 1e-12  # a product of fractions that is exactly a half is not below it


class PastFollowUpError(ValueError):
    """The horizon lies past the time in `args[0]`."""


def expand(counts, **columns):
    """Repeat each row as often as it is counted, and return the columns that were given."""
    counts = 1 if counts is None else counts
    return {name: np.repeat(x, counts) for name, x in columns.items() if x is not None}


def weighted_rows(values, groups, clusters, events, weighting, counts, sample_weight, strata):
    """Return the rows that have weight, and mark each group's rows in each compared stratum."""
    rows = expand(
        counts,
        time=np.asarray(values, dtype=float),
        event=np.asarray(events, dtype=bool),
        group=groups,
        cluster=clusters,
        w=np.ones(len(values)) if sample_weight is None else sample_weight,
        stratum=np.zeros(len(values), dtype=int) if strata is None else strata,
    )
    scheme = literal_moderated.SCHEMES[weighting]
    rows["w"] = rows["w"] * literal.weights(rows["group"], rows["cluster"], scheme)
    rows = SimpleNamespace(**{name: x[rows["w"] > 0] for name, x in rows.items()})
    rows.cells = [
        (rows.stratum == s) & (rows.group == g)
        for s in set(rows.stratum)
        if len(set(rows.group[rows.stratum == s])) == 2
        for g in (0, 1)
    ]
    return rows


def censoring(rows, cell):
    """Return the times at which a cell's rows are censored, with L and Y at each."""
    time, w, censored = rows.time[cell], rows.w[cell], ~rows.event[cell]
    s = np.array(list(set(time[censored])))
    return s, (s[:, None] == time) @ (w * censored), (s[:, None] < time) @ w


def follow_up(rows):
    """Return the default horizon, and the latest one allowed."""
    default, limit = rows.time[np.any(rows.cells, axis=0)].max(), np.inf
    for cell in rows.cells:
        s, L, Y = censoring(rows, cell)
        low = [t for t in s if np.prod((Y / (Y + L))[s <= t]) < 0.5 - ROUNDING]
        if low:
            default, limit = min(default, *low), min(limit, rows.time[cell].max())
    return default, limit


def jumps(rows, y, lost):
    """Return w*. Rows of a stratum with one group are in no pair, and keep their w."""
    star = np.where(lost, 0, rows.w)
    for cell in rows.cells:
        s, L, Y = censoring(rows, cell)
        for a in np.flatnonzero(cell & ~lost):
            star[a] /= np.prod((Y / (Y + L))[s < y[a]])
    return star


def corrected(r, rows, y, lost):
    """Turn r into r′, which allows for K being estimated."""
    result = r.copy()
    for cell in rows.cells:
        s, L, Y = censoring(rows, cell)
        q = np.array([r[cell & (y > t)].sum() for t in s]) / (Y + L)
        for a in np.flatnonzero(cell):
            own, earlier = q[s == y[a]].sum() if lost[a] else 0, s < y[a]
            result[a] += rows.w[a] * (own - np.sum(q[earlier] * L[earlier] / Y[earlier]))
    return result


def censored(
    values,
    groups,
    clusters,
    *,
    events,
    horizon=None,
    kind="rank",
    weighting="cluster",
    counts=None,
    sample_weight=None,
    strata=None,
):
    rows = weighted_rows(values, groups, clusters, events, weighting, counts, sample_weight, strata)
    default, limit = follow_up(rows)
    horizon = default if horizon is None else horizon
    if horizon > limit:
        raise PastFollowUpError(limit)
    y, lost = np.minimum(rows.time, horizon), ~rows.event & (rows.time < horizon)
    star, member = jumps(rows, y, lost), np.arange(clusters.max() + 1)[:, None] == rows.cluster

    same = rows.stratum[:, None] == rows.stratum
    pairs = np.outer(star * (rows.group == 0), star * (rows.group == 1)) * same
    pairs *= (rows.cluster[:, None] != rows.cluster) / (same @ rows.w)[:, None]
    c, D = literal_moderated.below(y), pairs.sum()
    theta, h = np.sum(pairs * c) / D, member @ (pairs.sum(0) + pairs.sum(1)) / D
    r = ((pairs * (c - theta)).sum(0) + (pairs * (c - theta)).sum(1)) / D
    e = member @ corrected(r, rows, y, lost)
    fit = literal_moderated.moderated(
        *(x[~lost] for x in (y, rows.group, rows.cluster)),
        weighting="observation",
        strata=rows.stratum[~lost],
        sample_weight=star[~lost],
        given=(theta, np.sum(e**2 / (1 - h))),
    )
    if kind == "mean":
        u = np.array([star * (rows.group == g) / star[rows.group == g].sum() for g in (0, 1)])
        means, U = u @ y, u @ member.T
        Z = np.array([member @ corrected(u[g] * (y - means[g]), rows, y, lost) for g in (0, 1)])
        scaled, e = Z / np.sqrt(1 - U), Z[1] - Z[0]
        variance = np.sum((scaled[1] - scaled[0]) ** 2)
        fit = SimpleNamespace(effect=means[1] - means[0], variance=variance, df=fit.df)
    fit.influence, fit.leverage, fit.horizon = e, h, horizon
    return fit


def wald_statistic(fit, null=0):
    return (fit.effect - null) / np.sqrt(fit.variance)


def wald_interval(fit, level=0.95):
    margin = stats.t.isf((1 - level) / 2, fit.df) * np.sqrt(fit.variance)
    return [fit.effect - margin, fit.effect + margin]


def paired_cells(rows, horizon):
    """Keep the strata that hold a pair from two clusters, once the lost rows are gone."""
    kept = rows.event | (rows.time >= horizon)
    pairs = np.outer(kept & (rows.group == 0), kept & (rows.group == 1))
    pairs &= (rows.stratum[:, None] == rows.stratum) & (rows.cluster[:, None] != rows.cluster)
    return [cell for cell in rows.cells if pairs[cell].any() or pairs[:, cell].any()]


def product_limit(rows, cell, t, strictly=False):
    """Kaplan and Meier's own formula, which needs no w*: the share past t, or not before it."""
    time, w, event = rows.time[cell], rows.w[cell], rows.event[cell]
    return np.prod(
        [
            1 - w[event & (time == s)].sum() / w[time >= s].sum()
            for s in set(time[event])
            if (s < t if strictly else s <= t)
        ]
    )


def survival(rows, group, t, strictly=False):
    """Return a group's curve: those of its compared strata, averaged by their weight."""
    cells = [cell for cell in rows.cells if rows.group[cell][0] == group]
    curves = [product_limit(rows, cell, t, strictly) for cell in cells]
    return np.average(curves, weights=[rows.w[cell].sum() for cell in cells])
