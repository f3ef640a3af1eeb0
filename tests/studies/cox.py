"""A marginal Cox model of two groups, to compare power with."""

import numpy as np
from scipy import special


def cox(times, events, groups, clusters):
    """Return the log hazard ratio and its cluster-robust Wald p-value, for groups 0 and 1.

    This is R's `coxph(Surv(times, events) ~ groups + cluster(clusters), ties="breslow")`. Both are
    NaN if the ratio is 0 or infinite, where R warns and prints a p-value that is nearly 0.
    """
    distinct, level = np.unique(times, return_inverse=True)
    cells, shape = groups * len(distinct) + level, (2, len(distinct))
    ended, failed = (np.bincount(cells, w, 2 * shape[1]).reshape(shape) for w in (None, events))
    at_risk, deaths = ended[:, ::-1].cumsum(axis=1)[:, ::-1], failed.sum(axis=0)
    if not (failed * at_risk[::-1]).any(axis=1).all():
        return np.nan, np.nan
    beta, step = 0.0, 1.0
    while abs(step) > 1e-10:
        risk = at_risk[0] + at_risk[1] * np.exp(beta)
        share = 1 - at_risk[0] / risk
        information = deaths @ (share * (1 - share))
        step = (failed[1].sum() - deaths @ share) / information
        beta += np.clip(step, -0.5, 0.5)
    hazard = deaths / risk
    expected = groups * hazard.cumsum()[level] - (share * hazard).cumsum()[level]
    scores = events * (groups - share[level]) - np.exp(beta * groups) * expected
    error = np.linalg.norm(np.bincount(clusters, scores)) / information
    return beta, 2 * special.ndtr(-abs(beta) / error) if error else np.nan
