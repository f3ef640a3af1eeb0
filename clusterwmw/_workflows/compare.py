"""One table of several methods on the same data."""

from collections.abc import Hashable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import take_arguments
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import as_seed, check
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import COLUMNS
from clusterwmw._progress import Progress
from clusterwmw._typing import Data, Integers, NanPolicy, Seed
from clusterwmw._workflows.methods import (
    PARAMETERS,
    Run,
    check_method,
    differing_parameters,
    expand_grid,
    fill_seeds,
    given,
    named_methods,
    paper_methods,
)
from clusterwmw._workflows.run import (
    Lines,
    PreparedMethod,
    SharedSample,
    prepare,
    stream,
    warn_of_rows,
)
from clusterwmw._workflows.subgroups import (
    Subgroups,
    read_subgroups,
    require_same_sides,
    rereading,
    silence,
)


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

    arguments = {
        "values": values,
        "groups": groups,
        "clusters": clusters,
        "counts": counts,
        "sample_weight": sample_weight,
        "strata": strata,
        "covariates": covariates,
        "events": events,
        "by": by,
    }
    arguments = look_up(data, arguments)
    by = arguments.pop("by")
    prepared = [prepare(run.method, **shared) for run in runs]
    readings = _readings(prepared, shared)

    if by is None:
        lines = _compare_all_rows(arguments, prepared, readings, n_jobs, progress)
        _warn_by_method(runs, lines)
        table = _table(runs, lines)
    else:
        policies = [nan_policy or method.reading["nan_policy"] for method in prepared]
        all_omit = all(policy == "omit" for policy in policies)
        subgroups = read_subgroups(by, arguments, "omit" if all_omit else "raise")
        lines = _compare_subgroups(arguments, subgroups, prepared, readings, n_jobs, progress)
        table = _table(runs * len(subgroups), lines)

    if isinstance(methods, list | tuple) and PARAMETERS not in table:
        varied = {name for run in runs for name in run.settings}
        differences = differing_parameters(named, ignored={*shared, *varied})
        if any(differences.values()):
            table[PARAMETERS] = table.index.map(differences)
    if by is not None:
        method_names = table.index[: len(runs)]
        table.index = subgroups.index([method_names] * len(subgroups), table.columns)
        warn_of_rows([line.warnings[0] for line in lines], table.index)
    return table


def _compare_all_rows(
    arguments: dict[str, Data],
    methods: list[PreparedMethod],
    readings: list[dict[str, Any]],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Lines]:
    """Return each method's line. Raise if the data are bad, or are too few for every method."""
    sample = SharedSample(**arguments)
    _read_layouts(sample, readings)
    refusals = [_method_refusal(sample, method) for method in methods]
    if all(refusals):
        raise NotApplicableError(refusals[0])
    reporter = Progress("compare", len(methods), "methods", progress)
    return _run_methods(sample, methods, n_jobs, reporter)


def _compare_subgroups(
    arguments: dict[str, Data],
    subgroups: Subgroups,
    methods: list[PreparedMethod],
    readings: list[dict[str, Any]],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Lines]:
    """Return a line for each subgroup, and within that for each method."""
    n_lines = len(subgroups) * len(methods)
    reporter = Progress("compare", n_lines, "methods over all levels", progress)

    def sample_of(rows: Integers) -> SharedSample:
        return SharedSample(**take_arguments(arguments, rows))

    with silence():  # bad data raise here, once, whereas each subgroup warns of its own
        wholes = _read_layouts(sample_of(subgroups.labelled()), readings)

    def analyse(rows: Integers) -> list[Lines]:
        sample = sample_of(rows)
        refusals = [
            _subgroup_refusal(sample, reading, whole)
            for reading, whole in zip(readings, wholes, strict=True)
        ]
        served = []
        for number, method in enumerate(methods):
            refusals[number] = refusals[number] or _method_refusal(sample, method)
            if not refusals[number]:
                served.append(method)
        if len(served) < len(methods):
            reporter.advance(len(methods) - len(served))
        if not served:
            raise NotApplicableError(" ".join(dict.fromkeys(refusals)))
        results = iter(_run_methods(sample, served, n_jobs, reporter))
        return [Lines.blank(1, refusal) if refusal else next(results) for refusal in refusals]

    lines: list[Lines] = []
    for result in subgroups.run(analyse):
        if isinstance(result, str):  # no method can serve the subgroup, which deserves a warning
            refused = Lines.blank(1, result)
            refused.warnings[0] = result
            lines += [refused] * len(methods)
        else:
            lines += result
    return lines


# Checks ahead of the work


def _readings(methods: list[PreparedMethod], shared: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return, for each method, the options of `parse` under which its data are checked.

    The user's own methods take those of the first of ours that compares groups. Without one,
    missing entries are allowed, since those methods may have their own way with them.
    """
    default = Estimand().reading_options(shared.get("reference"), shared.get("nan_policy", "omit"))
    for method in methods:
        if method.estimand is not None and not method.takes_predictor:
            default = method.reading
            break
    return [default if method.estimand is None else method.reading for method in methods]


def _read_layouts(sample: SharedSample, readings: list[dict[str, Any]]) -> list[Layout | str]:
    """Read the data for each method, and raise if they are bad. A trend may get a refusal."""
    layouts: list[Layout | str] = []
    for reading in readings:
        try:
            layouts.append(sample.parsed(reading).layout)
        except NotApplicableError as error:
            if not reading["ordered"]:
                raise
            layouts.append(str(error))  # labels without an order may well serve the other methods
    return layouts


def _method_refusal(sample: SharedSample, method: PreparedMethod) -> str:
    """Say why one of our methods cannot serve the data. If it can, rank them before the workers."""
    if method.estimand is None:
        return ""
    try:
        sample.batch(method)
    except NotApplicableError as error:
        return str(error)
    return ""


def _subgroup_refusal(sample: SharedSample, reading: dict[str, Any], whole: Layout | str) -> str:
    """Say why a subgroup cannot be read as the whole table is; empty if it can."""
    if isinstance(whole, str):
        return whole
    try:
        with rereading():
            layout = sample.parsed(reading).layout
        if not reading["ordered"]:
            require_same_sides(whole, layout)
    except NotApplicableError as error:
        return str(error)
    return ""


# The work, and its table


def _run_methods(
    sample: SharedSample, methods: list[PreparedMethod], n_jobs: int | None, reporter: Progress
) -> list[Lines]:
    """Return each method's line."""
    assignments = _assign_to_workers(methods)
    tasks = (
        (partial(_run_each, sample), [methods[number] for number in numbers])
        for numbers in assignments
    )
    lines: dict[int, Lines] = {}
    for finished, numbers in zip(stream(tasks, n_jobs, "threads"), assignments, strict=True):
        lines.update(zip(numbers, finished, strict=True))
        reporter.advance(len(numbers))
    return [lines[number] for number in range(len(methods))]


def _assign_to_workers(methods: list[PreparedMethod]) -> list[list[int]]:
    """List each task's methods. Those with the same resamples share a task, to draw them once."""
    tasks: dict[Hashable, list[int]] = {}
    for number, method in enumerate(methods):
        draws = tuple(
            getattr(method.estimator, name, None) for name in ("n_resamples", "random_state")
        )
        repeatable = all(isinstance(setting, Integral) for setting in draws)
        tasks.setdefault(draws if repeatable else number, []).append(number)
    return list(tasks.values())


def _run_each(sample: SharedSample, methods: list[PreparedMethod]) -> list[Lines]:
    lines = [Lines.blank(1) for _ in methods]
    for method, line in zip(methods, lines, strict=True):
        sample.run(method, line, position=0)
    return lines


def _warn_by_method(runs: list[Run], lines: list[Lines]) -> None:
    """Issue each distinct warning once, with the names of the methods that it concerns."""
    names_by_warning: dict[str, list[str]] = {}
    for run, line in zip(runs, lines, strict=True):
        if line.warnings[0]:
            names_by_warning.setdefault(line.warnings[0], []).append(str(run.name))
    for warning, names in names_by_warning.items():
        warn(f"{', '.join(dict.fromkeys(names))}: {warning}")


def _table(runs: list[Run], lines: list[Lines]) -> pd.DataFrame:
    rows = [{name: column.item() for name, column in line.columns().items()} for line in lines]
    varied = dict.fromkeys(name for run in runs for name in run.settings if name not in COLUMNS)
    return pd.DataFrame(
        [run.settings | row for run, row in zip(runs, rows, strict=True)],
        index=pd.Index([run.name for run in runs], name="method", tupleize_cols=False),
        columns=[*varied, *COLUMNS],
    )
