"""Rerun Liu and Harrar's simulation study, and set it beside their tables."""

import time

import numpy as np
import pandas as pd

import clusterwmw as cw
from tests.studies.common import RESULTS, options, save

DESIGN = "distribution n1 n2 nc binomial_trials c1 c2 var1 var2 rho1 rho2 rho12".split()  # noqa: SIM905
PUBLISHED_REPLICATIONS = 10_000


def beside_published(table):
    """Return each published figure of the table's designs with ours, and their distance `z`."""
    published = pd.read_csv(RESULTS / "published.csv", dtype={"table": str})
    table = table.reindex(columns=table.columns.union(DESIGN, sort=False))
    both = published.drop(columns=["p", "p0"]).merge(table, on=[*DESIGN, "method"])
    ours = np.select(
        [both.target == "p", both.target == "p0"],
        [both.coverage_p, both.coverage_p0],
        both.rejection_rate,
    )
    theirs = both.percent / 100
    variance = theirs * (1 - theirs) / PUBLISHED_REPLICATIONS + ours * (1 - ours) / (
        both.n_replications - both.n_failed
    )
    return both.assign(ours=100 * ours, z=(ours - theirs) / np.sqrt(variance))


def main():
    settings, output = options(__doc__)
    started = time.monotonic()
    table = cw.simulation.simulate(cw.simulation.paper_designs(), **settings)
    print(f"{(time.monotonic() - started) / 60:.1f} minutes")
    save(table, output / "paper_study.csv")
    both = beside_published(table)
    far = both.z.abs() > 3.5
    print(f"{len(both) - far.sum()} of {len(both)} figures lie within 3.5 standard errors")
    print(both.groupby("method", sort=False).z.agg(["size", "mean", "std", "min", "max"]).round(2))
    print(both.loc[far, ["table", "design", "method", "target", "percent", "ours", "z"]].round(2))


if __name__ == "__main__":
    main()
