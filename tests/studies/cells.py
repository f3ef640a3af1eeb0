"""Screens of simulated single cells: power beside pseudobulk methods, error rates, and depth."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse

import clusterwmw as cw
from tests.studies.common import options, save

# The figures of edgeR and limma-voom in docs/results/pseudobulk.csv are for these seeds.
PEER_SEEDS = range(1, 6)
DESIGNS = {
    "3+3": {"donors": 3},
    "4+4": {"donors": 4},
    "6+6": {"donors": 6},
    "10+10": {"donors": 10},
    "4 paired": {"donors": 4, "paired": True},
    "6+6 deeper": {"donors": 6, "depth": 1.5},
}


def make_cells(seed, donors, paired=False, depth=1.0, changed=0.1, n_genes=2000, on_off=0.0):
    """Return counts by cell and gene, each cell's arm and donor, and which genes change.

    A sample has 50 to 150 cells. A changed gene is twice as high in one arm, and the second arm is
    sequenced `depth` times as deeply. The share `on_off` of the genes is silent in half of the
    samples. The order of the draws must stay, since the peers' figures are for these very counts.
    """
    rng, n_samples = np.random.default_rng(seed), 2 * donors
    arms = np.arange(n_samples) // donors
    owners = np.arange(n_samples) % donors if paired else np.arange(n_samples)
    levels = rng.lognormal(-1.5, 1.3, n_genes).clip(max=20)
    spreads = 0.2 * np.sqrt(8 / rng.chisquare(8, n_genes))  # of the log mean, between samples
    truth = rng.permutation(n_genes) < changed * n_genes
    shifts = truth * rng.choice([-1, 1], n_genes) * np.log(2)
    noise = rng.normal(size=(n_samples, n_genes))
    if paired:  # half of the variance is the donor's
        noise = (noise + rng.normal(size=(donors, n_genes))[owners]) / np.sqrt(2)
    means = levels * np.exp(spreads * noise + np.outer(arms - 0.5, shifts))
    if on_off:
        means *= (rng.random(means.shape) < 0.5) | (np.arange(n_genes) >= on_off * n_genes)
    samples = np.arange(n_samples).repeat(rng.integers(50, 151, n_samples))
    depths = (depth**arms * rng.lognormal(0, 0.1, n_samples))[samples]
    depths = depths * rng.lognormal(0, 0.4, len(samples))
    rates = depths[:, None] * means[samples] * rng.gamma(2, 0.5, (len(samples), n_genes))
    return sparse.csr_array(rng.poisson(rates)), arms[samples], owners[samples], truth


def thinned(counts, arms, rng):
    """Drop counts of the deeper arm at random, until both have the same mean total."""
    means = np.bincount(arms, counts.sum(axis=1)) / np.bincount(arms)
    counts = counts.copy()
    counts.data = rng.binomial(counts.data, (means.min() / means)[arms[counts.tocoo().row]])
    return counts


def screen(counts, arms, donors, by_depth=False, **settings):
    """Screen the counts over their row totals. Also tell whether depth drew a warning."""
    totals, paired = counts.sum(axis=1), len(set(donors[arms == 0]) & set(donors[arms == 1])) > 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = cw.screen(
            counts / totals[:, None],
            arms,
            donors,
            estimator=cw.RelativeEffect(weighting="balanced" if paired else "cluster"),
            strata=pd.qcut(totals, 5) if by_depth else None,
            progress=False,
            **settings,
        )
    return table, any("depth" in str(warning.message) for warning in caught)


def one_seed(seed, **design):
    counts, arms, donors, truth = make_cells(seed, **design)
    shared = partial(screen, arms=arms, donors=donors, share_variance=True)
    screens = {
        "no sharing": screen(counts, arms, donors),
        "sharing": shared(counts),
        "sharing+strata": shared(counts, by_depth=True),
        "sharing+thinning": shared(thinned(counts, arms, np.random.default_rng(seed))),
    }
    rows = []
    for method, (table, warned) in screens.items():
        found = (table.pvalue_adjusted < 0.05).to_numpy()
        rows.append(
            {
                "method": method,
                "power": 100 * found[truth].mean() if truth.any() else np.nan,
                "fdr": 100 * found[~truth].sum() / max(found.sum(), 1),
                "unchanged_below_0.05": 100 * (table.pvalue[~truth] < 0.05).mean(),
                "unchanged_per_thousand_below_0.001": 1000 * (table.pvalue[~truth] < 0.001).mean(),
                "warned_of_depth": 100 * warned,
            }
        )
    return pd.DataFrame(rows)


def study(topic, name, seeds, **design):
    """Average over the seeds. Without changed genes, `fdr` counts screens with a discovery."""
    table = pd.concat(one_seed(seed, **design) for seed in seeds).groupby("method").mean()
    return table.reset_index().assign(topic=topic, design=name, screens=len(seeds))


def main():
    settings, output = options(__doc__, n_replications=60)
    fresh = range(100, 100 + settings["n_replications"])
    topics = {
        "seeds 1 to 5": (PEER_SEEDS[: len(fresh)], {}),
        "other seeds": (fresh[::3], {}),
        "no change": (fresh, {"changed": 0}),
    }
    work = [
        delayed(study)(topic, name, seeds, **design, **more)
        for topic, (seeds, more) in topics.items()
        for name, design in DESIGNS.items()
    ]
    work += [
        delayed(study)("no change, 5% on or off", name, fresh, changed=0, on_off=0.05, **design)
        for name, design in list(DESIGNS.items())[:3]
    ]
    table = pd.concat(Parallel(settings["n_jobs"])(work)).set_index(["topic", "design", "method"])
    save(table.reset_index(), output / "cells.csv")
    print(table.round(1).to_string())


if __name__ == "__main__":
    main()
