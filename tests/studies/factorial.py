"""Size of the factorial tests and of the other published tests of 1981 to 2006."""

from functools import partial

import numpy as np
import pandas as pd

import clusterwmw as cw
from tests.studies.common import run_trials
from tests.studies.designs import correlated

SHAPES = {
    "normal": lambda z, first_arm: z,
    "first arm three times as wide": lambda z, first_arm: z * (1 + 2 * first_arm),
    "five levels": lambda z, first_arm: z.round().clip(-2, 2),
    "85% zeros": lambda z, first_arm: np.maximum(z - 1.04, 0),
}


def split_plot(rng, arms, times=3, missing=0.0, shape="normal", weighting="balanced", most=3):
    """Arms by time, with 1 to `most` rows in each cell that a cluster holds."""
    arm = np.arange(len(arms)).repeat(arms)
    held = rng.random((len(arm), times)) >= missing
    held[np.cumsum(arms)[:, None] - [1, 2]] = True  # every cell keeps two clusters
    cells = np.arange(held.size).repeat(held.ravel() * rng.integers(1, most + 1, held.size))
    clusters, time = np.divmod(cells, times)
    z = np.sqrt(0.4) * rng.standard_normal(len(arm))[clusters] + np.sqrt(0.6) * correlated(
        rng, cells, 0.4
    )
    factors = pd.DataFrame({"between": arm[clusters], "inside": time})
    fit = cw.FactorialEffects(weighting=weighting).fit(
        SHAPES[shape](z, arm[clusters] == 0), factors, clusters
    )
    table, (low, high) = fit.anova(), fit.conf_int()
    return {
        **(table.pvalue < 0.05),
        "between, p < 0.001": table.pvalue["between"] < 0.001,
        "a cell's interval missed": np.mean((low > 0.5) | (high < 0.5)),
        "noted": bool(table.note["between"]),
    }


def others(rng, n_clusters, most):
    clusters = np.arange(n_clusters).repeat(rng.integers(2, most + 1, n_clusters))
    values, groups = correlated(rng, clusters), rng.integers(2, size=len(clusters))
    fits = {
        "Rosner-Glynn-Lee, mixed": cw.RosnerGlynnLeeTest().fit(values, groups, clusters),
        "their signed ranks": cw.SignedRankTest(method="rosner_glynn_lee").fit(values, clusters),
        "Obuchowski": cw.CKHEffect(variance_method="obuchowski").fit(
            values, clusters % 2, clusters
        ),
    }
    return {name: fit.pvalue_ < 0.05 for name, fit in fits.items()}


DESIGNS = {
    "10 + 10": {"arms": (10, 10)},
    "10 + 10 + 10 + 10": {"arms": (10,) * 4},
    "10 + 30": {"arms": (10, 30)},
    "10 + 30, the small arm wide": {"arms": (10, 30), "shape": "first arm three times as wide"},
    "10 + 10, 30% of cells missing": {"arms": (10, 10), "missing": 0.3},
    "10 + 15 + 30, 30% missing": {"arms": (10, 15, 30), "missing": 0.3},
    "10 + 30, 30% missing, by row": {
        "arms": (10, 30),
        "missing": 0.3,
        "weighting": "observation",
        "most": 8,
    },
    "10 + 20, two times, 20% missing, five levels": {
        "arms": (10, 20),
        "times": 2,
        "missing": 0.2,
        "shape": "five levels",
    },
    "20 + 20, six times, 20% missing": {"arms": (20, 20), "times": 6, "missing": 0.2},
    "10 + 30, 85% zeros": {"arms": (10, 30), "shape": "85% zeros"},
    "6 + 6": {"arms": (6, 6)},
    "4 + 12": {"arms": (4, 12)},
}
TRIALS = {
    **{("factorial", name): partial(split_plot, **design) for name, design in DESIGNS.items()},
    **{
        ("other tests", f"{n} clusters of 2 to {most} rows"): partial(
            others, n_clusters=n, most=most
        )
        for n, most in ((20, 3), (27, 16), (100, 6))
    },
}

if __name__ == "__main__":
    run_trials(__doc__, TRIALS, "factorial")
