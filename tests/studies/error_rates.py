"""Error rates of PairwiseEffects, DuttaDattaTest, compare_auc and screen without a true effect."""

from functools import partial

import pandas as pd

import clusterwmw as cw
from clusterwmw.simulation import CustomDesign, simulate
from tests.studies import designs
from tests.studies.common import options, save


def main():
    settings, output = options(__doc__)
    studies = {
        "pairwise": (
            designs.pairwise_designs(),
            {contrast: cw.PairwiseEffects(contrast=contrast) for contrast in ("all", "reference")},
        ),
        "dutta_datta": (designs.dutta_datta_designs(), [cw.DuttaDattaTest(), cw.DattaSattenTest()]),
        "compare_auc": (
            {
                "classes vary within clusters": designs.two_scores,
                "one class a cluster": partial(designs.two_scores, mixed=False),
            },
            {weighting: designs.CompareAUC(weighting) for weighting in ("cluster", "observation")},
        ),
    }
    tables = {name: simulate(*study, **settings) for name, study in studies.items()}
    # Each replication is a whole screen of 200 columns, so there are fewer.
    tables["screen"] = simulate(
        {
            f"{n} donors": CustomDesign(partial(designs.donors, n_donors=n, n_columns=200), p=0)
            for n in (12, 40)
        },
        {
            "default": designs.AnyDiscovery(None),
            "hajek_wald": designs.AnyDiscovery(cw.ICSRelativeEffect()),
            "unclustered": designs.AnyDiscovery(cw.BrunnerMunzel()),
        },
        **settings | {"n_replications": max(2, settings["n_replications"] // 10)},
    ).rename(columns={"bias": "unadjusted_rate"})
    table = pd.concat(tables, names=["study"]).reset_index(level="study")
    rates = ["rejection_rate", "rejection_rate_se", "unadjusted_rate"]
    table = table[["study", "design", "method", *rates, "n_replications", "n_failed"]]
    save(table, output / "error_rates.csv")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
