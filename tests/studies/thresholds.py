"""Where the default interval fails, and whether `summary` then says so."""

import itertools
import math

from scipy.special import ndtri

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, simulate
from tests.helpers import quietly
from tests.studies.common import options, save
from tests.studies.designs import RECOMMENDED

LAYOUTS = {"separate": (1, 1, 0), "unbalanced": (3, 1, 0), "shared": (0, 0, 1)}


class UnlessNoted:
    """Covers everything when there is a note, so that its misses are those without one."""

    def fit(self, values, groups, clusters):
        fit = quietly(cw.ICSRelativeEffect().fit, values, groups, clusters)
        noted = bool(fit.summary().note.item())
        self.pvalue_ = 0.0 if noted else 1.0  # so that the rejection rate is the share noted
        self._interval = (0, 1) if noted else fit.conf_int()
        return self

    def conf_int(self):
        return self._interval


def grid():
    return {
        (layout, n, p): IgnorableDesign(
            n1=n * n1, n2=n * n2, nc=n * nc, shift=math.sqrt(2) * ndtri(p)
        )
        for (layout, (n1, n2, nc)), n, p in itertools.product(
            LAYOUTS.items(), (5, 10, 15, 20, 30, 50, 100), (0.5, 0.65, 0.76, 0.85, 0.9, 0.95)
        )
    }


def main():
    settings, output = options(__doc__, n_replications=4000)
    methods = {
        "default": cw.ICSRelativeEffect(),
        "default_without_note": UnlessNoted(),
        "leverage_score": RECOMMENDED,
        "ckh_wald": cw.CKHEffect(),
        "ckh_score": cw.CKHEffect(inference="score"),
    }
    table = simulate(grid(), methods, **settings)
    table[["layout", "clusters", "effect"]] = table.design.tolist()
    table["percent_missed"] = 100 * (1 - table.coverage_p)
    table["percent_noted"] = 100 * table.rejection_rate.where(
        table.method == "default_without_note"
    )
    table = table[["layout", "clusters", "effect", "method", "percent_missed", "percent_noted"]]
    save(table, output / "thresholds.csv")
    print("Percent of intervals that miss, in the worst of the three layouts")
    print(table.groupby(["method", "clusters", "effect"]).percent_missed.max().unstack().round(1))


if __name__ == "__main__":
    main()
