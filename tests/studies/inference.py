"""Error rates and power of the paper's inference and of ours, in easy and in hard designs."""

import clusterwmw as cw
from clusterwmw.simulation import paper_designs, simulate
from tests.studies.common import options, save
from tests.studies.designs import RECOMMENDED, hard_designs

METHODS = {
    "hajek_wald": cw.ICSRelativeEffect(),
    "leverage_score": RECOMMENDED,
    "leverage_logit": cw.ICSRelativeEffect(variance_method="leverage", inference="logit"),
    "informative_size": cw.InformativeSizeTest(),
}


def percent(table, column):
    return 100 * table.pivot(index="design", columns="method", values=column)


def main():
    settings, output = options(__doc__)
    paper = simulate(paper_designs(), METHODS, **settings)
    hard = simulate(hard_designs(), METHODS, **settings)
    save(paper, output / "inference_paper_designs.csv")
    save(hard, output / "inference_hard_designs.csv")
    print("Intervals that miss p, the paper's designs")
    print((100 - percent(paper, "coverage_p")).agg(["min", "mean", "max"]).round(2))
    for title, rows in {
        "Rejections, the 44 informative designs": paper.c1.notna(),
        "Rejections, the 56 ignorable designs": paper.c1.isna(),
    }.items():
        print(title)
        print(percent(paper[rows], "rejection_rate").agg(["min", "mean", "max"]).round(2))
    print("Intervals that miss p in the hard designs, and the size test's rejections")
    sizes = percent(hard, "rejection_rate").informative_size
    print((100 - percent(hard, "coverage_p")).assign(informative_size=sizes).round(2))


if __name__ == "__main__":
    main()
