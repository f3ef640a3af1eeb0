"""Power along a path of growing shifts. Each step shifts the same samples."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import clusterwmw as cw
from tests.helpers import quietly
from tests.studies.common import options, save
from tests.studies.random_designs import VALUES, RandomDesign, random_designs

SHIFTS = 0, 0.5, 1, 1.5, 2, 3, 4, 6, 12
_PER_LAYOUT = 100  # samples that share their cluster sizes, and so are the columns of one screen


def fixed(layout, sizes, correlation, values="normal"):
    return RandomDesign(layout, sizes, correlation, 0.9, values, None, "cluster")


SMALL = [
    fixed(layout, sizes, correlation, values)
    for layout in ((3, 3, 0), (4, 4, 0), (5, 5, 0), (3, 8, 0), (0, 0, 3), (0, 0, 4))
    for sizes in ("one", "binomial", "10 to 29")
    for correlation in (0.1, 0.6, 0.9)
    for values in ("normal", "69% zeros", "yes/no")
    if sizes != "one" or correlation == 0.6
]
INSIDE = [fixed((0, 0, n), "10 to 29", 0.6) for n in (4, 5, 6, 8)]


def path(design, pairs, n_replications, seed):
    """Return the power, in percent, at each shift."""
    rng, rejected = np.random.default_rng(seed), []
    estimator = cw.RelativeEffect(weighting=design.weighting, pairs=pairs)
    for n in np.diff([*range(0, n_replications, _PER_LAYOUT), n_replications]):
        groups, clusters = design.rows(rng)
        z = design.noise(rng, groups, clusters, (n,))
        X = np.hstack([VALUES[design.values](z, shift, groups[:, None]) for shift in SHIFTS])
        table = quietly(cw.screen, X, groups, clusters, estimator=estimator, progress=False)
        rejected.append(table.pvalue.to_numpy().reshape(len(SHIFTS), n) < 0.05)
    return 100 * np.hstack(rejected).mean(axis=1)


def largest_fall(power):
    return (np.maximum.accumulate(power) - power).max()


def study(family, design, n_replications, seed):
    power = path(design, "within" if family == "inside" else "between", n_replications, seed)
    steps = {f"shift_{shift}": x for shift, x in zip(SHIFTS, power, strict=True)}
    return {"family": family, **asdict(design), **steps, "largest_fall": largest_fall(power)}


def main():
    settings, output = options(__doc__, n_replications=2000)
    drawn = [replace(design, effect=None) for design in random_designs(100, seed=1)]
    families = {"random": drawn, "small": SMALL, "inside": INSIDE}
    designs = [(family, design) for family, listed in families.items() for design in listed]
    work = (
        delayed(study)(*named, settings["n_replications"], seed)
        for seed, named in enumerate(designs)
    )
    table = pd.DataFrame(Parallel(settings["n_jobs"])(work))
    save(table, output / "power.csv")
    print(table.groupby(["family", "values"]).largest_fall.agg(["size", "max"]))
    print(table[table.largest_fall > 2].drop(columns="effect").round(1).to_string(index=False))


if __name__ == "__main__":
    main()
