"""One table of several methods on the same data."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimators.ics import ICSRelativeEffect
from clusterwmw._inference.result import COLUMNS
from clusterwmw._input.parameters import as_seed, check
from clusterwmw._progress import Progress
from clusterwmw._typing import Data, NanPolicy, Seed
from clusterwmw._workflows.differences import PARAMETERS, differing_parameters
from clusterwmw._workflows.foreign import adapt
from clusterwmw._workflows.grid import expand_grid
from clusterwmw._workflows.interface import Method
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.methods import (
    check_method,
    fill_seeds,
    given,
    named_methods,
    paper_methods,
)
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.parallel import stream
from clusterwmw._workflows.runner import SharedData


def compare(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    methods: Any = None,
    param_grid: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    counts: Data = None,
    reference: Any = None,
    nan_policy: NanPolicy | None = None,
    sample_weight: Data = None,
    strata: Data = None,
    covariates: Data = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run several methods on the same data.

    Bad data or a bad parameter raises once, before any method runs. A method that cannot serve
    these data gets a row of NaN, with the reason in ``note``.

    Parameters
    ----------
    values, groups, clusters : array-like
        As in `ICSRelativeEffect.fit`.
    methods : estimator, or list or dict of estimators, optional
        By default `paper_methods`. They are copied, not changed. Your own estimator needs
        ``fit(values, groups, clusters)`` and either ``effect_`` or ``pvalue_``; ``variance_``,
        ``df_``, ``statistic_`` and ``conf_int()`` are read if present.
    param_grid : dict or list of dicts, optional
        Expanded as by `sklearn.model_selection.ParameterGrid`. Each method runs once for each
        combination of the parameters that it has.
    random_state : int, Generator or RandomState, optional
        The seed of every method that has none of its own.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    counts : array-like, optional
        How many times each row occurred.
    reference, nan_policy : optional
        If given, set on every method that has the parameter.
    sample_weight, strata, covariates : array-like, optional
        As in `RelativeEffect.fit`. A method that cannot use one gets a row of NaN that says so.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.

    Returns
    -------
    pandas.DataFrame
        Indexed by method name: the grid's parameters, then the columns of `summary`. Where a list
        holds several methods of one class, their names are numbered, and a last column,
        ``parameters``, says in which they differ.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> table = cw.compare(pups.weight, pups.sex, pups.litter, random_state=0)
    >>> table.loc[["ics_t", "datta_satten"], ["effect", "pvalue"]].round(2)
                  effect  pvalue
    method
    ics_t           0.57    0.27
    datta_satten     NaN    0.22
    """
    shared = given(reference=reference, nan_policy=nan_policy)
    check(random_state=random_state, n_jobs=n_jobs, progress=progress, **shared)
    named = named_methods(paper_methods() if methods is None else methods)
    runs = expand_grid(named, param_grid, shared | given(progress=progress))
    seed = as_seed(random_state)
    for run in runs:
        check_method(run.method)
        fill_seeds(run.method, seed)
    data = SharedData(
        values,
        groups,
        clusters,
        counts=counts,
        sample_weight=sample_weight,
        strata=strata,
        covariates=covariates,
    )
    adapted = [adapt(run.method) for run in runs]
    _check_data(data, adapted, shared)
    lines = _run_all(data, adapted, n_jobs, progress)
    warnings = [line.warnings[0] for line in lines]
    for warning in dict.fromkeys(filter(None, warnings)):
        affected = (str(run.name) for run, x in zip(runs, warnings, strict=True) if x == warning)
        warn(f"{', '.join(dict.fromkeys(affected))}: {warning}")
    rows = [{name: column.item() for name, column in line.columns().items()} for line in lines]
    varied = dict.fromkeys(name for run in runs for name in run.settings if name not in COLUMNS)
    table = pd.DataFrame(
        [run.settings | row for run, row in zip(runs, rows, strict=True)],
        index=pd.Index([run.name for run in runs], name="method", tupleize_cols=False),
        columns=[*varied, *COLUMNS],
    )
    if isinstance(methods, list | tuple) and PARAMETERS not in table:
        differences = differing_parameters(named, {*shared, *(x for r in runs for x in r.settings)})
        if any(differences.values()):
            table[PARAMETERS] = table.index.map(differences)
    return table


def _run_all(
    data: SharedData, methods: list[Method], n_jobs: int | None, progress: bool | None
) -> list[Lines]:
    """Run the methods. Those that share their resamples go to one worker, which draws them once."""
    teams: dict[Any, list[int]] = {}
    for number, method in enumerate(methods):
        draws = tuple(getattr(method.estimator, x, None) for x in ("n_resamples", "random_state"))
        shares = all(isinstance(setting, Integral) for setting in draws)
        teams.setdefault(draws if shares else number, []).append(number)
    tasks = ((partial(_run_each, data), [methods[i] for i in team]) for team in teams.values())
    lines: dict[int, Lines] = {}
    reporter = Progress("compare", len(methods), "methods", progress)
    for finished, team in zip(stream(tasks, n_jobs, "threads"), teams.values(), strict=True):
        lines.update(zip(team, finished, strict=True))
        reporter.advance(len(team))
    return [lines[number] for number in range(len(methods))]


def _run_each(data: SharedData, methods: list[Method]) -> list[Lines]:
    return [method.run(data) for method in methods]


def _check_data(data: SharedData, methods: list[Method], shared: Mapping[str, Any]) -> None:
    """Raise if the data are bad, or are too few for every method; otherwise rank them."""
    native = [method for method in methods if isinstance(method, Native)]
    if not native:
        # The user's own estimators may have their own way with missing entries.
        data.sample(Native(ICSRelativeEffect(**{"nan_policy": "omit", **shared})))
    errors = []
    for method in native:
        data.sample(method)
        try:
            data.ranked(method)
        except NotApplicableError as error:
            errors.append(error)
    if len(errors) == len(methods):
        raise errors[0]
