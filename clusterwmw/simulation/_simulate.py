"""Run a Monte Carlo study, and reduce its replications to rates with their standard errors."""

import itertools
import math
import os
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from clusterwmw._data.parameters import PROPORTION, as_seed, check, integer
from clusterwmw._progress import Progress
from clusterwmw._typing import Floats, Seed
from clusterwmw._workflows.methods import (
    PARAMETERS,
    Run,
    check_method,
    differing_parameters,
    expand_grid,
    named_methods,
    paper_methods,
)
from clusterwmw._workflows.run import stream
from clusterwmw._workflows.user_methods import parameters_named
from clusterwmw.simulation._cache import Cache, Rows
from clusterwmw.simulation._designs import named_designs, settings_of
from clusterwmw.simulation._replications import Outcomes, Study

_TASK_REPLICATIONS = 250  # the most in one task of a worker


def simulate(
    design: Any,
    methods: Any = None,
    *,
    param_grid: Any = None,
    n_replications: int = 1000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure methods' error rates, power, coverage and bias on simulated data.

    A *design* says how to draw a data set. Each method is fitted to many such data sets, and the
    table says how often its test rejects and how often its interval covers the true effect.

    All methods see the same samples. A design's rows depend only on that design and the seed:
    not on the other designs, on `n_jobs` or on joblib's backend.

    Parameters
    ----------
    design : design or callable, or a list or dict of them
        `IgnorableDesign`, `InformativeDesign`, `CustomDesign`, or a bare generator function of
        the kind that `CustomDesign` takes.
    methods : estimator or function, or a list or dict of them, optional
        As in `clusterwmw.compare`. By default the eight of `clusterwmw.paper_methods`, with 1,000
        resamples. A function ``f(values, groups, clusters)`` gets NumPy arrays, with the two groups
        coded 0 and 1, and returns a p-value or an object with ``pvalue``. Every ``random_state``
        among the methods' parameters is set afresh for each replication.
    param_grid : dict or list of dicts, optional
        Expanded as in `clusterwmw.compare`: each method runs once for each combination of the
        parameters that it has. A function's are those that follow its first three.
    n_replications : int, default=1000
        Samples drawn from each design.
    random_state : int, Generator or RandomState, optional
        Makes the study repeatable.
    n_jobs : int, optional
        The number of joblib workers. Under ``joblib.parallel_config(backend="dask")`` the work
        goes to a Dask cluster.
    alpha : float, default=0.05
        A test rejects when its p-value is below this. Intervals keep their method's level.
    cache : path, optional
        A folder in which each design is stored as it finishes, so that an interrupted study
        resumes. It needs a `random_state`. Results of other settings are never reused. A method
        of your own is stored only if all the code and data that it uses can be identified;
        otherwise it gives a warning and runs each time. A folder that cannot be used gives a
        warning, and the study still returns.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each ``design``, ``method`` and point of the grid: the grid's parameters; the
        design's parameters and its true effects ``p`` (every cluster counting equally) and ``p0``
        (every row); then ``rejection_rate``, ``coverage_p``, ``coverage_p0``, ``bias`` (against p)
        and interval ``width``, each with its Monte Carlo standard error (``_se``); then
        ``n_replications``, ``n_failed`` (replications without a result, which the rates leave out)
        and ``note`` (the reason for the first of those). A test, a function, a shift or a ratio
        does not estimate p, so it has only a rejection rate. A parameter whose name is taken, such
        as ``method``, becomes ``param_method``. Where a list holds several methods of one name,
        they are numbered, and a last column, ``parameters``, says in which others they differ.

    See Also
    --------
    power_curve : One design at several numbers of clusters.
    CustomDesign : Simulates data of your own kind.
    clusterwmw.compare : Runs the methods on one real data set.
    clusterwmw.plot.curves : Draws the table.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> design = cw.simulation.InformativeDesign(c1=2, c2=6)
    >>> methods = [cw.ICSRelativeEffect(), cw.CKHEffect()]
    >>> table = cw.simulation.simulate(design, methods, n_replications=400, random_state=0)
    >>> table[["method", "coverage_p"]].round(1)
                  method  coverage_p
    0  ICSRelativeEffect         0.9
    1          CKHEffect         0.2
    """
    check(random_state=random_state, n_jobs=n_jobs, progress=progress)
    integer(1).check("n_replications", n_replications)
    PROPORTION.check("alpha", alpha)
    named = named_methods(paper_methods(n_resamples=1000) if methods is None else methods)
    runs = expand_grid(named, param_grid, {})
    for run in runs:
        check_method(run.method)
        _refuse_seeds_in_grid(run)
    if cache is not None and random_state is None:
        raise ValueError("`cache` needs a `random_state`: an unseeded study cannot be resumed.")
    seed = as_seed(random_state)
    studies = {
        name: Study(one_design, [run.method for run in runs], seed, quiet=progress is False)
        for name, one_design in named_designs(design).items()
    }

    store = None
    if cache is not None:
        store = Cache(Path(cache).expanduser(), studies, runs, n_replications, alpha)
    results = {name: {} if store is None else store.load(name) for name in studies}
    # By design: the positions of the methods that the cache does not have.
    lacking = {name: [i for i in range(len(runs)) if i not in results[name]] for name in studies}
    pending = {name: studies[name].of(members) for name, members in lacking.items() if members}
    if store is not None and pending and not store.is_writable():
        store = None
    with closing(_run(pending, n_replications, n_jobs, progress)) as finished:
        for name, outcomes in finished:
            rows = summarise(outcomes, *_true_effects(studies[name]), alpha)
            results[name].update(zip(lacking[name], rows, strict=True))
            if store is not None and not store.save(name, results[name], lacking[name], outcomes):
                store = None

    table = _table(studies, runs, results)
    if isinstance(methods, list | tuple):
        set_by_study = {key for run in runs for key in run.settings}
        for method in named.values():
            set_by_study.update(parameters_named(method, "random_state"))
        differences = differing_parameters(named, ignored=set_by_study)
        if any(differences.values()):
            table[PARAMETERS] = table["method"].map(differences)
    return table


def _refuse_seeds_in_grid(run: Run) -> None:
    seeds = set(run.settings) & set(parameters_named(run.method, "random_state"))
    if seeds:
        raise ValueError(
            f"`param_grid` names {sorted(seeds)}, but a study gives each replication its own "
            "seed. Change the study's `random_state` instead."
        )


def _run(
    studies: Mapping[Any, Study], n_replications: int, n_jobs: int | None, progress: bool | None
) -> Generator[tuple[Any, Outcomes], None, None]:
    """Yield each design's outcomes as soon as they are complete."""
    size = min(_TASK_REPLICATIONS, math.ceil(n_replications / effective_n_jobs(n_jobs)))
    replications = range(n_replications)
    spans = [replications[start : start + size] for start in range(0, n_replications, size)]
    tasks = ((study.run, span) for study in studies.values() for span in spans)
    reporter = Progress("simulate", len(studies) * n_replications, "replications", progress)
    names = iter(studies)
    parts = []
    for part in stream(tasks, n_jobs):
        reporter.advance(len(part.numbers))
        parts.append(part)
        if len(parts) == len(spans):
            yield next(names), Outcomes.concatenate(parts)
            parts = []


def _true_effects(study: Study) -> tuple[float, float]:
    """Return p, with every cluster counting equally, and p0, with every row. NaN if unknown."""
    p = math.nan if study.design.p is None else float(study.design.p)
    p0 = math.nan if study.design.p0 is None else float(study.design.p0)
    return p, p0


def summarise(outcomes: Outcomes, p: float, p0: float, alpha: float) -> list[dict[str, Any]]:
    """Return a row for each method. Each figure is over the replications that gave it."""
    rows = []
    for numbers, note in zip(outcomes.numbers.transpose(1, 2, 0), outcomes.failures, strict=True):
        effect, pvalue, low, high = numbers  # each (replication)
        width = high - low
        by_replication = {
            "rejection_rate": np.where(np.isnan(pvalue), np.nan, pvalue < alpha),
            "coverage_p": np.where(np.isnan(width + p), np.nan, (low <= p) & (p <= high)),
            "coverage_p0": np.where(np.isnan(width + p0), np.nan, (low <= p0) & (p0 <= high)),
            "bias": effect - p,
            "width": width,
        }
        row: dict[str, Any] = {}
        for name, values in by_replication.items():
            row[name], row[f"{name}_se"] = _mean_and_error(values)
        # A method without any p-value may still be an estimator, and fail only without an effect.
        only_estimates = np.isnan(pvalue).all() and not note
        failed = np.isnan(effect if only_estimates else pvalue)
        row |= {"n_replications": len(effect), "n_failed": int(failed.sum()), "note": note}
        rows.append(row)
    return rows


def _mean_and_error(values: Floats) -> tuple[float, float]:
    """Return the mean of the values that are not NaN, and its Monte Carlo standard error."""
    values = values[~np.isnan(values)]
    if len(values) == 0:
        return math.nan, math.nan
    error = float(values.std()) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return float(values.mean()), error


def _table(
    studies: Mapping[Any, Study], runs: list[Run], results: Mapping[Any, Rows]
) -> pd.DataFrame:
    settings = {name: settings_of(study.design) for name, study in studies.items()}
    blank = dict.fromkeys(itertools.chain.from_iterable(settings.values()), math.nan)
    rows = []
    for name, study in studies.items():
        p, p0 = _true_effects(study)
        about = {**blank, **settings[name], "p": p, "p0": p0}
        for position, run in enumerate(runs):
            rows.append({"design": name, "method": run.name, **about, **results[name][position]})
    table = pd.DataFrame(rows)
    grid = pd.DataFrame([run.settings for run in runs] * len(studies))
    for position, parameter in enumerate(grid, start=2):
        title = parameter
        while title in (*table, PARAMETERS) or (title != parameter and title in grid):
            title = f"param_{title}"
        table.insert(position, title, grid[parameter])
    return table
