"""What the long studies share. Each is a module to run, as in `python -m tests.studies.paper`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.helpers import quietly

RESULTS = Path(__file__).parents[2] / "docs" / "results"


def options(description, n_replications=10_000):
    """Read the command line into keyword arguments of `simulate`, and a folder for the tables."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--n-replications", type=int, default=n_replications)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--cache", default=".study-cache")
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = vars(parser.parse_args())
    output = arguments.pop("output")
    output.mkdir(parents=True, exist_ok=True)
    pd.set_option("display.width", 200, "display.max_columns", 50, "display.max_rows", 300)
    return {**arguments, "random_state": 0}, output


def save(table, path):
    table = table.drop(columns="note", errors="ignore").dropna(axis=1, how="all")
    table.to_csv(path, index=False, float_format="%.6g")


def rates(trial, n_replications, seed=0):
    """Run `trial(rng)`, which returns named events, and give the percentage of each."""
    rng = np.random.default_rng(seed)
    return 100 * pd.DataFrame([quietly(trial, rng) for _ in range(n_replications)]).mean()


def run_trials(description, trials, name, n_replications=4000):
    """Run a study that is a dict of trials by (topic, design), and save and print its table."""
    settings, output = options(description, n_replications)
    work = (
        delayed(rates)(trial, settings["n_replications"], seed)
        for seed, trial in enumerate(trials.values())
    )
    found = dict(zip(trials, Parallel(settings["n_jobs"])(work), strict=True))
    table = pd.concat(found, names=["topic", "design", "event"]).reset_index(name="percent")
    save(table, output / f"{name}.csv")
    print(table.round(1).to_string(index=False))
