"""How often the 95% intervals of shifts and ratios miss, and whether a note then says so."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

import clusterwmw as cw
from tests.studies.common import run_trials
from tests.studies.designs import correlated

OUTCOMES = 20  # drawn on each layout, which a screen fits at once
CAUTION = "can miss more often|too optimistic"


def nested(rng, *strata, uneven=False):
    """Each stratum has its own clusters: a count for each group."""
    of_cluster = np.repeat(np.arange(2 * len(strata)), np.ravel(strata))
    clusters = members(rng, len(of_cluster), uneven)
    layout = {"groups": of_cluster[clusters] % 2, "clusters": clusters}
    return layout | ({"strata": of_cluster[clusters] // 2} if len(strata) > 1 else {})


def spanning(rng, first, second, n_strata):
    """Each row falls in any stratum, so that small strata have single clusters."""
    clusters = np.arange(first + second).repeat(3 + rng.binomial(5, 0.3, first + second))
    strata = rng.integers(n_strata, size=len(clusters))
    return {"groups": 1 * (clusters >= first), "clusters": clusters, "strata": strata}


def both(rng, n_clusters, more=0, n_strata=1):
    """Every cluster holds both groups, with `more` further rows of the first."""
    sizes = 1 + rng.binomial(5, 0.3, (n_clusters, 2)) + [more, 0]
    cells = np.arange(sizes.size).repeat(sizes.ravel())
    layout = {"groups": cells % 2, "clusters": cells // 2}
    return layout | ({"strata": cells // 2 % n_strata} if n_strata > 1 else {})


def members(rng, n_clusters, uneven):
    sizes = (
        rng.lognormal(1, 1, n_clusters).clip(1, 60)
        if uneven
        else 1 + rng.binomial(5, 0.3, n_clusters)
    )
    return np.arange(n_clusters).repeat(sizes.astype(int))


def symmetric(rng, layout, shape):
    """Return outcomes with means of 20 and 21, and a covariate that explains a third of them."""
    groups, clusters = layout["groups"][:, None], layout["clusters"]
    covariate, size = correlated(rng, clusters), (OUTCOMES,)
    noise = correlated(rng, clusters, 0.9, size) + correlated(
        rng, 2 * clusters + groups[:, 0], size=size
    )
    noise /= np.sqrt(2)
    if shape == "t with 4 df":
        noise /= np.sqrt(rng.chisquare(4, (clusters.max() + 1, OUTCOMES)) / 4)[clusters]
    if shape == "group 2 three times as wide":
        noise *= 1 + 2 * groups
    strata = layout.get("strata", 0 * clusters)
    levels = rng.uniform(-1, 1, strata.max() + 1)[strata] * ("strata" in layout)
    values = 20 + (0.7 * covariate + levels)[:, None] + noise + groups
    # A ratio is 21/20 in every stratum.
    return values, values + groups * levels[:, None] / 20, covariate, 1.0, 1.05


def revenue(rng, layout, shape):
    """Return amounts that are mostly zero, which group 2 spends a fifth more often."""
    rate, sigma = {"10% buy": (0.1, 1), "3% buy": (0.03, 1), "10% buy, long tail": (0.1, 1.75)}[
        shape
    ]
    groups, clusters = layout["groups"][:, None], layout["clusters"]
    habit = 0.8 * rng.beta(0.5, 0.4 / rate - 0.5, clusters.max() + 1)
    size = len(clusters), OUTCOMES
    buys = rng.random(size) < habit[clusters, None] * (1 + 0.2 * groups)
    values = buys * rng.lognormal(-(sigma**2) / 2, sigma, size)
    before = rng.binomial(10, habit) * rng.lognormal(0, sigma / 2, len(habit))
    return values, values, before[clusters], 0.2 * rate, 1.2


def trial(rng, layout, outcome, shape, kind, adjusted=False, **parameters):
    rows = layout(rng)
    shifted, scaled, covariate, shift, ratio = outcome(rng, rows, shape)
    values, truth = (scaled, ratio) if kind == "ratio" else (shifted, shift)
    estimator = cw.LocationShift(kind=kind, **parameters)
    if kind == "median":  # its interval holds the truth whenever this test does not reject
        values, truth = values - truth * rows["groups"][:, None], 0.5
        estimator = cw.RelativeEffect(**parameters)
    try:
        table = cw.screen(
            values, **rows, covariates=covariate if adjusted else None, estimator=estimator
        )
    except ValueError as error:
        if "covariate" not in str(error):
            raise
        return {"missed": np.nan, "noted": np.nan, "missed, no note": np.nan, "refused": 1}
    return events(table, truth)


def paired(rng, n_clusters, outcome, shape, kind, one_sample=False):
    clusters = members(rng, n_clusters, False)
    rows = {"groups": np.arange(2).repeat(len(clusters)), "clusters": np.tile(clusters, 2)}
    values, _, _, shift, ratio = outcome(rng, rows, shape)
    truth = shift * ratio / (ratio - 1) if one_sample else shift
    fits = (
        cw.PairedShift(kind=kind).fit(0 if one_sample else first, second, clusters).summary()
        for first, second in values.T.reshape(OUTCOMES, 2, -1)[:5]
    )
    return events(pd.concat(fits), truth)


def events(table, truth):
    given = table[table.ci_low.notna()]
    missed, noted = (
        (given.ci_low > truth) | (given.ci_high < truth),
        given.note.str.contains(CAUTION),
    )
    found = pd.DataFrame({"missed": missed, "noted": noted, "missed, no note": missed & ~noted})
    return {**found.mean(), "refused": 1 - len(given) / len(table)}


def sets(n_strata, first, second, **options):
    return lambda rng: nested(rng, *[(first, second)] * n_strata, **options)


WITHIN, BY_ROW = {"pairs": "within"}, {"weighting": "observation"}
SMALL = {
    "6 + 6": (sets(1, 6, 6), {}),
    "9 + 3": (sets(1, 9, 3), {}),
    "12 + 12": (sets(1, 12, 12), {}),
    "12 with both groups": (partial(both, n_clusters=12), {}),
    "12, inside clusters": (partial(both, n_clusters=12), WITHIN),
    "12 with both groups, in 4 strata": (partial(both, n_clusters=12, n_strata=4), {}),
    "2 strata of 3 + 3": (sets(2, 3, 3), {}),
    "3 strata of 2 + 2": (sets(3, 2, 2), {}),
    "6 strata of 1 + 1": (sets(6, 1, 1), {}),
    "4 strata of 2 + 1": (sets(4, 2, 1), {}),
    "2 strata of 5 + 1": (sets(2, 5, 1), {}),
    "strata of 1 + 1, 3 + 1 and 3 + 3": (lambda rng: nested(rng, (1, 1), (3, 1), (3, 3)), {}),
    "20 strata of 1 + 1": (sets(20, 1, 1), {}),
    "10 strata of 4 + 1": (sets(10, 4, 1), {}),
    "6 + 6 that span 3 strata": (partial(spanning, first=6, second=6, n_strata=3), {}),
    "6 + 6 that span 25 strata": (partial(spanning, first=6, second=6, n_strata=25), {}),
    "6 + 6 uneven, by row": (sets(1, 6, 6, uneven=True), BY_ROW),
    "6 strata of 1 + 1 uneven, by row": (sets(6, 1, 1, uneven=True), BY_ROW),
    "10 strata of 2 + 2 uneven, by row": (sets(10, 2, 2, uneven=True), BY_ROW),
}
LARGE = {
    "200 + 200": (sets(1, 200, 200), {}),
    "360 + 40": (sets(1, 360, 40), {}),
    "2,000 + 2,000": (sets(1, 2000, 2000), {}),
    "3,600 + 400": (sets(1, 3600, 400), {}),
    "200 + 200 uneven, by row": (sets(1, 200, 200, uneven=True), BY_ROW),
    "4 strata of 50 + 50": (sets(4, 50, 50), {}),
    "4 strata of 90 + 10": (sets(4, 90, 10), {}),
    "200 strata of 1 + 1": (sets(200, 1, 1), {}),
    "100 strata of 3 + 1": (sets(100, 3, 1), {}),
    "40 strata of 9 + 1": (sets(40, 9, 1), {}),
    "200 + 200 that span 7 strata": (partial(spanning, first=200, second=200, n_strata=7), {}),
    "400, inside clusters": (partial(both, n_clusters=400), WITHIN),
    "400, inside clusters, few rows of group 2": (partial(both, n_clusters=400, more=15), WITHIN),
}
SYMMETRIC = "normal", "t with 4 df", "group 2 three times as wide"
REVENUE = "10% buy", "3% buy", "10% buy, long tail"


def list_trials():
    trials = {}
    for outcome, layouts, shapes, kinds in (
        (symmetric, SMALL, SYMMETRIC, ("mean", "ratio", "median")),
        (revenue, LARGE, REVENUE, ("mean", "ratio")),
    ):
        for kind, adjusted, shape, name in itertools.product(kinds, (False, True), shapes, layouts):
            (layout, parameters), topic = layouts[name], kind + ", adjusted" * adjusted
            trials[f"{topic}; {shape}", name] = partial(
                trial,
                layout=layout,
                outcome=outcome,
                shape=shape,
                kind=kind,
                adjusted=adjusted,
                **parameters,
            )
    for outcome, sizes, shapes, kinds in (
        (symmetric, (12, 30), SYMMETRIC, ("mean", "median")),
        (revenue, (400, 4000), REVENUE, ("mean",)),
    ):
        for kind, alone, shape, n in itertools.product(kinds, (False, True), shapes, sizes):
            topic = f"{'one-sample' if alone else 'paired'} {kind}; {shape}"
            trials[topic, f"{n:,} clusters"] = partial(
                paired, n_clusters=n, outcome=outcome, shape=shape, kind=kind, one_sample=alone
            )
    return trials


TRIALS = list_trials()

if __name__ == "__main__":
    run_trials(__doc__, TRIALS, "shifts", n_replications=400)
