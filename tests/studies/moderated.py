"""Misses and power of moderated inference in random designs, and in the paper's."""

from dataclasses import asdict

import pandas as pd

import clusterwmw as cw
from clusterwmw.simulation import CustomDesign, paper_designs, simulate
from tests.studies.common import options, save
from tests.studies.random_designs import RandomDesign, random_designs


def run(designs, **settings):
    rows = []
    # Custom designs share a random stream, so each gets a seed of its own.
    for seed, design in enumerate(designs, start=settings.pop("random_state")):
        custom = CustomDesign(design, p=design.effect)
        table = simulate(custom, design.methods(), random_state=seed, **settings).set_index(
            "method"
        )
        misses = (100 - 100 * table.coverage_p).add_prefix("missed_")
        rows.append(
            {**asdict(design), **misses, **(100 * table.rejection_rate).add_prefix("rejected_")}
        )
    return pd.DataFrame(rows)


def main():
    settings, output = options(__doc__, n_replications=4000)
    table = run(random_designs(400), **settings | {"cache": None})
    save(table, output / "random_designs.csv")
    misses = table.filter(like="missed_")
    print("Percent of designs that miss more than 6%")
    print((100 * (misses > 6).sum() / misses.count()).round(1))
    print("The worst miss, by true effect")
    print(misses.groupby(table.effect).max().round(1))
    print("Mean power at 0.65 and 0.8")
    print(table[table.effect.isin([0.65, 0.8])].filter(like="rejected_").mean().round(1))
    methods = RandomDesign(*[None] * 6, weighting="cluster").methods()
    methods["informative_size"] = cw.InformativeSizeTest()
    paper = simulate(paper_designs(), methods, **settings)
    save(
        paper[["design", "method", "p", "rejection_rate", "coverage_p"]],
        output / "paper_designs.csv",
    )
    print("The paper's designs: coverage, and rejections without and with informative sizes")
    print(paper.groupby("method").coverage_p.agg(["min", "max"]).round(3))
    rejections = paper.groupby([paper.c1.notna(), "method"]).rejection_rate
    print(rejections.agg(["min", "mean", "max"]).round(3))


if __name__ == "__main__":
    main()
