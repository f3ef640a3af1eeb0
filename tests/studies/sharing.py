"""Error rates of screen(share_variance=True), with each of the options that it takes."""

from functools import partial
from unittest import mock

import numpy as np
from scipy import special

import clusterwmw as cw
from tests.studies.common import run_trials
from tests.studies.designs import correlated

N_COLUMNS = 400


def donors(rng, first, second, heavy=None):
    sizes = rng.integers(15, 46, first + second)
    sizes[0] = heavy or sizes[0]
    clusters = np.arange(len(sizes)).repeat(sizes)
    return clusters >= first, clusters


def values(rng, samples):
    """Standard normal columns, whose correlations inside a sample vary around 0.1."""
    return correlated(rng, samples, rng.beta(3, 27, N_COLUMNS), (N_COLUMNS,))


def errors(X, groups, clusters, estimator=None, among=slice(None), **columns):
    """Screen columns without an effect."""
    screen = partial(cw.screen, X, groups, clusters, estimator=estimator, progress=False, **columns)
    table = screen(share_variance=True).iloc[among]
    return {
        "rejected": (table.pvalue < 0.05).mean(),
        "p < 0.001": (table.pvalue < 0.001).mean(),
        "any discovery": (table.pvalue_adjusted < 0.05).any(),
    }


def plain(rng, sizes, zeros=0.0, heavy=None, **settings):
    groups, clusters = donors(rng, *sizes, heavy)
    X = np.maximum(values(rng, clusters), special.ndtri(zeros))
    return errors(X, groups, clusters, cw.RelativeEffect(**settings))


def single_rows(rng, n):
    return errors(rng.standard_normal((2 * n, N_COLUMNS)), np.arange(2 * n) % 2, range(2 * n))


def paired(rng, n_donors, **settings):
    groups, samples = donors(rng, n_donors, n_donors)
    X = values(rng, samples) + 0.3 * rng.standard_normal((n_donors, N_COLUMNS))[samples % n_donors]
    return errors(X, groups, samples % n_donors, cw.RelativeEffect(**settings))


def stratified(rng, n_strata, spanning=False):
    groups, clusters = donors(rng, 6, 6)
    strata = rng.integers(n_strata, size=len(groups)) if spanning else clusters % n_strata
    return errors(values(rng, clusters) + strata[:, None], groups, clusters, strata=strata)


def weighted(rng):
    groups, clusters = donors(rng, 5, 5)
    weights = rng.lognormal(0, 0.5, 10)[clusters] * rng.lognormal(0, 0.5, len(groups))
    return errors(values(rng, clusters), groups, clusters, sample_weight=weights)


def adjusted(rng, sizes, n_covariates, by_row=False, strength=0.0):
    """The first covariate enters each column with a slope of about `strength`."""
    groups, clusters = donors(rng, *sizes)
    covariates = correlated(rng, clusters, 0.1 if by_row else 1, (n_covariates,))
    X = values(rng, clusters) + covariates[:, :1] * rng.normal(0, strength, N_COLUMNS)
    with mock.patch("clusterwmw._workflows.screen.require_shareable"):  # this is why it refuses
        return errors(X, groups, clusters, covariates=covariates)


def unlike_the_rest(rng):
    groups, clusters = donors(rng, 4, 4)
    odd = np.arange(N_COLUMNS) < N_COLUMNS // 20
    X = correlated(rng, clusters, np.where(odd, 0.6, 0.01), (N_COLUMNS,))
    return errors(X, groups, clusters, among=odd)


def covered(rng, sizes, effect):
    groups, clusters = donors(rng, *sizes)
    X = values(rng, clusters) + np.sqrt(2) * special.ndtri(effect) * groups[:, None]
    table = cw.screen(X, groups, clusters, share_variance=True)
    return {"missed": ((table.ci_low > effect) | (table.ci_high < effect)).mean()}


TRIALS = {
    **{("plain", f"{a} + {b}"): partial(plain, sizes=(a, b)) for a, b in ((3, 3), (4, 4), (3, 12))},
    ("plain", "4 + 4, 95% zeros"): partial(plain, sizes=(4, 4), zeros=0.95),
    ("plain", "4 + 4, one-sided"): partial(plain, sizes=(4, 4), alternative="greater"),
    ("plain", "6 + 6 by row, one of 600 rows"): partial(
        plain, sizes=(6, 6), heavy=600, weighting="observation"
    ),
    **{("single rows", f"{n} + {n}"): partial(single_rows, n=n) for n in (3, 4, 8)},
    ("paired", "4, balanced"): partial(paired, n_donors=4, weighting="balanced"),
    ("paired", "4, inside clusters"): partial(paired, n_donors=4, pairs="within"),
    ("strata", "2 of whole clusters"): partial(stratified, n_strata=2),
    ("strata", "6 matched pairs"): partial(stratified, n_strata=6),
    ("strata", "3 that clusters span"): partial(stratified, n_strata=3, spanning=True),
    ("weights", "5 + 5"): weighted,
    **{
        ("covariates", f"{k} {kind} on {a} + {b}"): partial(
            adjusted, sizes=(a, b), n_covariates=k, **settings
        )
        for a, b, k in ((4, 4, 1), (6, 6, 2), (6, 6, 4), (5, 30, 1))
        for kind, settings in {
            "useless": {},
            "strong": {"strength": 0.7},
            "strong, by row,": {"strength": 0.7, "by_row": True},
        }.items()
    },
    ("odd columns", "5% with correlation 0.6, the rest 0.01"): unlike_the_rest,
    **{
        ("intervals", f"{n} + {n}, effect {effect}"): partial(covered, sizes=(n, n), effect=effect)
        for n in (3, 6)
        for effect in (0.65, 0.8, 0.95)
    },
}

if __name__ == "__main__":
    run_trials(__doc__, TRIALS, "sharing", n_replications=400)
