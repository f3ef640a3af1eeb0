"""The power that a study achieves when `plan_from_pilot` has chosen its size."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import clusterwmw as cw
from tests.studies.adjusted import members
from tests.studies.common import options, rates, save
from tests.studies.designs import correlated


def trial(rng, n, shift, every=2, floor=None, covariate=False, pairs=None, estimator=None):
    """Fit one study of `n` clusters, of which one in `every` is treated; with `pairs`, rows are."""
    clusters = members(rng, n).repeat(2 if pairs else 1)
    groups = (np.arange(len(clusters)) if pairs else clusters) % every == 0
    z = correlated(rng, clusters, size=(2,))
    values = 0.6 * z[:, 0] + 0.8 * z[:, 1] + shift * groups
    values = values if floor is None else np.maximum(values, floor)
    if pairs == "paired":
        return cw.PairedEffect().fit(values[1::2], values[::2], clusters[::2])
    estimator = estimator or cw.RelativeEffect(pairs=pairs or "between")
    return estimator.fit(values, groups, clusters, **({"covariates": z[:, 0]} if covariate else {}))


DESIGNS = {
    "a small effect": partial(trial, shift=0.3),
    "a large effect": partial(trial, shift=1.3),
    "one in four treated": partial(trial, shift=0.6, every=4),
    "90% zeros": partial(trial, shift=0.35, floor=1.28),
    "a covariate": partial(trial, shift=0.4, covariate=True),
    "inside clusters": partial(trial, shift=0.25, pairs="within"),
    "paired": partial(trial, shift=0.3, pairs="paired"),
    "mean shift": partial(trial, shift=0.5, estimator=cw.LocationShift(kind="mean")),
}


def study(name, n_replications):
    design, rng = DESIGNS[name], np.random.default_rng(0)
    effect = design(rng, 50 * max(n_replications, 40)).effect_

    def plan(rng, n_clusters):
        return cw.simulation.plan_from_pilot(design(rng, n_clusters, shift=0), effect=effect)

    def small_pilot(rng):
        try:
            low, high = plan(rng, 30).interval
        except ValueError:  # it saw no event
            return {"covered": np.nan}
        return {"covered": low <= n <= high}

    n = plan(rng, 5000).n_clusters
    power = rates(lambda rng: {"power": design(rng, n).pvalue_ < 0.05}, n_replications).item()
    covered = rates(small_pilot, max(2, n_replications // 10)).item()
    return {
        "design": name,
        "effect": effect,
        "n_clusters": n,
        "power": power,
        "range_of_30_covers": covered,
    }


def main():
    settings, output = options(__doc__, n_replications=4000)
    work = (delayed(study)(name, settings["n_replications"]) for name in DESIGNS)
    table = pd.DataFrame(Parallel(settings["n_jobs"])(work))
    save(table, output / "pilot.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
