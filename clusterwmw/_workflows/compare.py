"""One table of several methods on the same data."""

from typing import Any

import pandas as pd

from clusterwmw._data.column_names import look_up
from clusterwmw._data.parameters import as_seed, check
from clusterwmw._errors import warn
from clusterwmw._estimands.result import COLUMNS
from clusterwmw._typing import Data, NanPolicy, Seed
from clusterwmw._workflows.cautions import warn_of_rows
from clusterwmw._workflows.differences import PARAMETERS, differing_parameters
from clusterwmw._workflows.foreign import adapt
from clusterwmw._workflows.grid import Run, expand_grid
from clusterwmw._workflows.levels import read_levels
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.methods import (
    check_method,
    fill_seeds,
    given,
    named_methods,
    paper_methods,
)
from clusterwmw._workflows.runner import SharedData
from clusterwmw._workflows.teams import run_levels, run_methods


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
    events: Data = None,
    progress: bool | None = None,
    by: Data = None,
    data: Data = None,
) -> pd.DataFrame:
    """Run several methods on the same data, and return a table with a row for each.

    Use it to see how far a result depends on the method or its settings, or, with `by`, to repeat
    one analysis in each subgroup. Bad data or a bad parameter raises once, before any method runs.
    A method that cannot serve these data gets a row of NaN, with the reason in ``note``.

    Parameters
    ----------
    values, groups, clusters : array-like
        The outcome, the labels being compared, and the independent unit of each row, as in
        `RelativeEffect.fit`. `TrendEffect` takes `groups` as its predictor.
    methods : estimator or function, or a list or dict of them, optional
        By default the eight of `paper_methods`, which do not include `RelativeEffect`. They are
        copied, not changed. Your own estimator needs ``fit(values, groups, clusters)`` and either
        ``effect_`` or ``pvalue_``; ``variance_``, ``df_``, ``statistic_`` and ``conf_int()`` are
        read if present. A plain function ``f(values, groups, clusters)`` returns a p-value or an
        object with ``pvalue``. It gets NumPy arrays, with the groups coded 0 (the reference) and 1.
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
    events : array-like, optional
        As in `SurvivalEffect.fit`, if `values` are censored times. `methods` must then name an
        estimator that takes them; the others get NaN, since they would ignore the censoring.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.
    by : array-like of shape (n_rows,) or (n_rows, n_columns), optional
        Run the methods inside each level. A level's rows equal the call on that subset, under the
        same seed; the p-values are not adjusted. A level with too little data, or one that would
        need another group as group 1, gets NaN and a ``note``; if all do, it is an error. A
        missing label is an error unless `nan_policy`, or that of every method, is "omit".
    data : table, optional
        A pandas or Polars data frame, an Arrow table or a dict of columns. Each argument by row
        may then be the name of one of its columns, or a list of names.

    Returns
    -------
    pandas.DataFrame
        Indexed by method name: the grid's parameters, then the columns of `RelativeEffect.summary`.
        Where a list holds several methods of one class, their names are numbered, and a last
        column, ``parameters``, says in which they differ. The levels of `by` are the outermost
        index levels, ordered and named as in `screen`.

    See Also
    --------
    screen : One method on many outcomes.
    paper_methods : The methods that run by default.
    clusterwmw.plot.forest : Draws the table.
    clusterwmw.simulation.simulate : Compares methods on simulated data, where the truth is known.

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
    >>> method = cw.RelativeEffect()
    >>> table = cw.compare("weight", "sex", "litter", methods=method, by="treatment", data=pups)
    >>> table.effect.droplevel("method").round(2).to_dict()
    {'Control': 0.62, 'High': 0.48, 'Low': 0.51}
    """
    shared = given(reference=reference, nan_policy=nan_policy)
    check(random_state=random_state, n_jobs=n_jobs, progress=progress, **shared)
    named = named_methods(paper_methods() if methods is None else methods)
    runs = expand_grid(named, param_grid, shared | given(progress=progress))
    seed = as_seed(random_state)
    for run in runs:
        check_method(run.method)
        fill_seeds(run.method, seed)
    columns = {"counts": counts, "sample_weight": sample_weight, "strata": strata}
    columns |= {"covariates": covariates, "events": events, "by": by}
    arguments = look_up(data, {"values": values, "groups": groups, "clusters": clusters, **columns})
    by, adapted = arguments.pop("by"), [adapt(run.method) for run in runs]
    if by is None:
        lines = run_methods(SharedData(**arguments), adapted, shared, n_jobs, progress)
        _warn_by_method(runs, lines)
    else:
        policies = (nan_policy or getattr(run.method, "nan_policy", None) for run in runs)
        levels = read_levels(by, arguments, "omit" if set(policies) == {"omit"} else "raise")
        lines = run_levels(arguments, levels, adapted, shared, n_jobs, progress)
    table = _table(runs * (len(lines) // len(runs)), lines)
    if isinstance(methods, list | tuple) and PARAMETERS not in table:
        differences = differing_parameters(named, {*shared, *(x for r in runs for x in r.settings)})
        if any(differences.values()):
            table[PARAMETERS] = table.index.map(differences)
    if by is not None:
        table.index = levels.index([table.index[: len(runs)]] * len(levels), table.columns)
        warn_of_rows([line.warnings[0] for line in lines], table.index)
    return table


def _warn_by_method(runs: list[Run], lines: list[Lines]) -> None:
    warnings = [line.warnings[0] for line in lines]
    for warning in dict.fromkeys(filter(None, warnings)):
        affected = (str(run.name) for run, x in zip(runs, warnings, strict=True) if x == warning)
        warn(f"{', '.join(dict.fromkeys(affected))}: {warning}")


def _table(runs: list[Run], lines: list[Lines]) -> pd.DataFrame:
    rows = [{name: column.item() for name, column in line.columns().items()} for line in lines]
    varied = dict.fromkeys(name for run in runs for name in run.settings if name not in COLUMNS)
    return pd.DataFrame(
        [run.settings | row for run, row in zip(runs, rows, strict=True)],
        index=pd.Index([run.name for run in runs], name="method", tupleize_cols=False),
        columns=[*varied, *COLUMNS],
    )
