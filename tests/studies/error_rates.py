"""Error rates of PairwiseEffects, DuttaDattaTest and compare_auc."""

from functools import partial

import pandas as pd

import clusterwmw as cw
from clusterwmw.simulation import simulate
from tests.studies import designs
from tests.studies.common import options, save

AUC_DESIGNS = {
    "20 + 20 clusters": ("cluster", {}),
    "20 + 20 clusters, by row": ("observation", {}),
    "a heavy cluster, by row": ("observation", {"mixed": False, "heavy": 300}),
    "3 clusters with positives": ("cluster", {"clusters_by_class": (60, 3)}),
    "8 clusters with positives": ("cluster", {"clusters_by_class": (60, 8)}),
    "8 with positives, 0.9 and 0.7": (
        "cluster",
        {"clusters_by_class": (60, 8), "aucs": (0.9, 0.7)},
    ),
    "0.97 and 0.97": ("cluster", {"aucs": (0.97, 0.97)}),
    "0.99 and 0.9": ("cluster", {"aucs": (0.99, 0.9)}),
    "3 with positives, 0.99 and 0.97": (
        "cluster",
        {"clusters_by_class": (60, 3), "aucs": (0.99, 0.97)},
    ),
    "400 + 400, 0.99 and 0.97": (
        "cluster",
        {"clusters_by_class": (400, 400), "aucs": (0.99, 0.97)},
    ),
}


def main():
    settings, output = options(__doc__, n_replications=4000)
    studies = {
        "pairwise": (
            designs.pairwise_designs(),
            {contrast: cw.PairwiseEffects(contrast=contrast) for contrast in ("all", "reference")},
        ),
        "dutta_datta": (designs.dutta_datta_designs(), [cw.DuttaDattaTest(), cw.DattaSattenTest()]),
    }
    tables = {name: simulate(*study, **settings) for name, study in studies.items()}
    by_auc = []
    for name, (weighting, design) in AUC_DESIGNS.items():
        first, second = design.get("aucs", (0, 0))
        methods = {
            "missed": designs.CompareAUC(weighting, first - second),
            "missed_without_note": designs.CompareAUC(weighting, first - second, True),
        }
        by_auc.append(simulate({name: partial(designs.two_scores, **design)}, methods, **settings))
    tables["compare_auc"] = pd.concat(by_auc)
    table = pd.concat(tables, names=["study"]).reset_index(level="study")
    rates = ["rejection_rate", "rejection_rate_se"]
    table = table[["study", "design", "method", *rates, "n_replications", "n_failed"]]
    save(table, output / "error_rates.csv")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
