"""Size and coverage of adjusted, paired and within-cluster effects, shifts, and heterogeneity."""

from functools import partial

import numpy as np
from scipy import special

import clusterwmw as cw
from tests.studies.common import run_trials
from tests.studies.designs import correlated


def members(rng, n_clusters):
    return np.arange(n_clusters).repeat(1 + rng.binomial(5, 0.3, n_clusters))


def missed(fit, truth=0.5):
    low, high = fit.conf_int()
    return not low <= truth <= high


def confounded(rng, n_strata, each, spanning=False):
    """Higher strata have higher values, and more of group 2."""
    clusters = members(rng, n_strata * each)
    groups = clusters % each < np.linspace(0.25, 0.75, n_strata)[clusters // each] * each
    strata = clusters // each
    if spanning:
        strata = np.clip(strata + rng.integers(-1, 2, len(strata)), 0, n_strata - 1)
    values = correlated(rng, clusters) + 2 * strata / n_strata
    return {
        "missed": missed(cw.RelativeEffect().fit(values, groups, clusters, strata=strata)),
        "missed without strata": missed(cw.RelativeEffect().fit(values, groups, clusters)),
    }


def randomised(rng, n_clusters, n_covariates, shift=0.0):
    """The first covariate has correlation 0.7 with the outcome, and the others none."""
    clusters = members(rng, n_clusters)
    z, groups = correlated(rng, clusters, size=(n_covariates + 1,)), clusters % 2
    data = 0.7 * z[:, 1] + np.sqrt(0.51) * z[:, 0] + shift * groups, groups, clusters
    adjusted = cw.RelativeEffect().fit(*data, covariates=z[:, 1:])
    if not shift:
        return {"missed": missed(adjusted), "called unbalanced": "balanced" in adjusted.report()}
    return {
        "missed": missed(adjusted, special.ndtr(shift / np.sqrt(2))),
        "power": missed(adjusted),
        "power without it": missed(cw.RelativeEffect().fit(*data)),
    }


def useless_covariates(rng, layout, n_covariates):
    """Covariates of whole clusters that explain nothing. The rates leave out refused fits."""
    if layout == "matched":
        clusters = np.arange(12).repeat(5)
        groups, strata = clusters % 2, clusters // 2
    else:
        clusters = np.arange(sum(layout)).repeat(3)
        groups, strata = clusters < layout[0], None
    covariates = rng.standard_normal((clusters.max() + 1, n_covariates))[clusters]
    try:
        fit = cw.RelativeEffect().fit(
            correlated(rng, clusters, 0.5), groups, clusters, strata=strata, covariates=covariates
        )
    except ValueError:
        return {"missed": np.nan, "noted": np.nan, "refused": 1.0}
    return {"missed": 1.0 * missed(fit), "noted": 1.0 * ("Use fewer" in fit.report()), "refused": 0}


def spending(rng, clusters, zeros=0.9, spread=1.0):
    """Two periods of a metric that is mostly zero, and otherwise lognormal."""
    habit = rng.standard_normal(clusters.max() + 1)[clusters]
    buys = (habit + rng.standard_normal((2, len(clusters)))) / np.sqrt(2) > special.ndtri(zeros)
    return buys * np.exp(spread * (habit + rng.standard_normal((2, len(clusters)))) / np.sqrt(2))


def zero_inflated(rng, first, second):
    clusters = members(rng, first + second)
    before, values = spending(rng, clusters, spread=2)
    return {
        "missed": missed(
            cw.RelativeEffect().fit(values, clusters >= first, clusters, covariates=before)
        )
    }


def propensity(rng, n_clusters, strength):
    clusters, risk = members(rng, n_clusters), rng.standard_normal(n_clusters)
    chance = special.expit(strength * risk)
    treated = rng.random(n_clusters) < chance
    data = risk[clusters] + correlated(rng, clusters), treated[clusters], clusters
    weights = 1 / np.where(treated, chance, 1 - chance)[clusters]
    return {
        "missed": missed(cw.RelativeEffect().fit(*data, sample_weight=weights)),
        "missed without weights": missed(cw.RelativeEffect().fit(*data)),
    }


def inside(rng, n_clusters, sizes, zeros):
    clusters = np.arange(n_clusters).repeat(sum(sizes))
    groups = np.tile(np.arange(2).repeat(sizes), n_clusters)
    values = np.maximum(correlated(rng, clusters, 0.3), special.ndtri(zeros))
    return {"missed": missed(cw.RelativeEffect(pairs="within").fit(values, groups, clusters))}


def paired(rng, n_clusters, cut=None):
    clusters = members(rng, n_clusters)
    z = correlated(rng, clusters, size=(3,))
    pair = z[:, :2] + z[:, 2:] if cut is None else z[:, :2] + z[:, 2:] > cut
    fits = {kind: cw.PairedEffect(kind=kind).fit(*pair.T, clusters) for kind in ("sign", "rank")}
    return {f"{kind} missed": missed(fit) for kind, fit in fits.items()}


SHAPES = {
    "normal": correlated,
    "five levels": lambda rng, clusters: correlated(rng, clusters).round().clip(-2, 2),
    "lognormal": lambda rng, clusters: np.exp(correlated(rng, clusters)),
    "90% zeros": lambda rng, clusters: spending(rng, clusters)[0],
}


def shifted(rng, kind, first, second, shape):
    clusters = members(rng, first + second)
    values = SHAPES[shape](rng, clusters) + (clusters >= first)
    fit = cw.LocationShift(kind=kind, null_value=1).fit(values, clusters >= first, clusters)
    return {
        "missed": missed(fit, 1),
        "rejected": fit.pvalue_ < 0.05,
        "missed without a note": missed(fit, 1) and not fit.summary().note.item(),
    }


def strata_differ(rng, sizes, shifts=0.0, spanning=False, zeros=0.0, every=2, pairs="between"):
    """`sizes` counts each stratum's clusters, of which one in `every` is in group 2."""
    if spanning:
        clusters, strata = np.divmod(np.arange(sizes[0] * len(sizes)), len(sizes))
    else:
        clusters = members(rng, sum(sizes)).repeat(2 if pairs == "within" else 1)
        strata = np.arange(len(sizes)).repeat(sizes)[clusters]
    groups = (np.arange(len(clusters)) if pairs == "within" else clusters) % every == 0
    values = correlated(rng, clusters) + np.resize(shifts, len(sizes))[strata] * groups
    values = np.maximum(values, special.ndtri(zeros))
    fit = cw.RelativeEffect(pairs=pairs).fit(values, groups, clusters, strata=strata)
    return {
        "rejected": fit.heterogeneity_pvalue_ < 0.05,
        "p < 0.001": fit.heterogeneity_pvalue_ < 0.001,
    }


def trials(topic, trial, designs):
    return {(topic, name): partial(trial, **settings) for name, settings in designs.items()}


TRIALS = {
    **trials(
        "strata",
        confounded,
        {
            "3 of 12 clusters": {"n_strata": 3, "each": 12},
            "10 of 8 clusters": {"n_strata": 10, "each": 8},
            "4, which 80 clusters span": {"n_strata": 4, "each": 20, "spanning": True},
        },
    ),
    **trials(
        "covariates",
        randomised,
        {
            **{
                f"{k} on {n} clusters": {"n_clusters": n, "n_covariates": k}
                for n, k in ((12, 1), (12, 5), (20, 3), (40, 5))
            },
            "1 on 40 clusters, effect 0.62": {"n_clusters": 40, "n_covariates": 1, "shift": 0.45},
        },
    ),
    **trials(
        "90% zeros, heavy-tailed covariate",
        zero_inflated,
        {
            f"{a} + {b} clusters": {"first": a, "second": b}
            for a, b in ((20, 20), (200, 200), (200, 25))
        },
    ),
    **trials(
        "propensity weights",
        propensity,
        {
            f"{n} clusters, log odds {k} x risk": {"n_clusters": n, "strength": k}
            for n, k in ((40, 0.5), (60, 1), (300, 1))
        },
    ),
    **trials(
        "inside clusters",
        inside,
        {
            "8 of 3 + 3 rows": {"n_clusters": 8, "sizes": (3, 3), "zeros": 0},
            "30 of 5 + 5 rows, 95% zeros": {"n_clusters": 30, "sizes": (5, 5), "zeros": 0.95},
            "30 of 40 + 2 rows, 97% zeros": {"n_clusters": 30, "sizes": (40, 2), "zeros": 0.97},
        },
    ),
    **trials(
        "paired",
        paired,
        {
            **{f"{n} clusters": {"n_clusters": n} for n in (6, 15, 50)},
            "40 clusters, rare yes/no": {"n_clusters": 40, "cut": 2},
        },
    ),
    **{
        (f"{kind} shift", f"{a} + {b} clusters, {shape}"): partial(
            shifted, kind=kind, first=a, second=b, shape=shape
        )
        for kind in ("median", "mean")
        for a, b, shape in (
            *((5, 5, "normal"), (30, 8, "normal"), (20, 20, "five levels"), (20, 20, "lognormal")),
            *(
                (60, 10, "lognormal"),
                (100, 100, "90% zeros"),
                (200, 30, "90% zeros"),
                (1000, 100, "90% zeros"),
            ),
        )
    },
    **trials(
        "heterogeneity",
        strata_differ,
        {
            "2 strata of 10 clusters": {"sizes": [10] * 2},
            "5 of 20": {"sizes": [20] * 5},
            "5 of 20, effect 0.8": {"sizes": [20] * 5, "shifts": 1.2},
            "30 of 6": {"sizes": [6] * 30},
            "6, 12 and 100": {"sizes": [6, 12, 100]},
            "4 of 60, a tenth in group 2, 90% zeros": {
                "sizes": [60] * 4,
                "every": 10,
                "zeros": 0.9,
            },
            "2, which 12 clusters span": {"sizes": [12] * 2, "spanning": True},
            "4, which 40 clusters span": {"sizes": [40] * 4, "spanning": True},
            "4, which 40 clusters span, effect 0.8": {
                "sizes": [40] * 4,
                "spanning": True,
                "shifts": 1.2,
            },
            "3 of 10, inside clusters": {"sizes": [10] * 3, "pairs": "within"},
            "power: 2 of 40, effects 0.5 and 0.76": {"sizes": [40] * 2, "shifts": [0, 1]},
        },
    ),
    **trials(
        "covariates with little room",
        useless_covariates,
        {
            f"{k} on {name}": {"layout": layout, "n_covariates": k}
            for name, layout, counts in (
                ("5 + 100 clusters", (5, 100), (1, 2, 3)),
                ("10 + 100 clusters", (10, 100), (2, 5)),
                ("4 + 4 clusters", (4, 4), (1, 3)),
                ("six matched pairs", "matched", (1, 2, 3)),
            )
            for k in counts
        },
    ),
}

if __name__ == "__main__":
    run_trials(__doc__, TRIALS, "adjusted")
