"""Run the methods of `compare` on one sample, or on each level of `by`."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

from clusterwmw._data.containers import take_arguments
from clusterwmw._data.layout import Layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._progress import Progress
from clusterwmw._published.effects import ICSRelativeEffect
from clusterwmw._typing import Data, Integers
from clusterwmw._workflows.cautions import silence
from clusterwmw._workflows.interface import Runner
from clusterwmw._workflows.levels import Levels, require_same_sides, rereading
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.parallel import stream
from clusterwmw._workflows.runner import SharedData


def run_methods(
    data: SharedData,
    methods: list[Runner],
    shared: Mapping[str, Any],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Lines]:
    """Return each method's line. Raise if the data are bad, or are too few for every method."""
    _layouts(data, _readers(methods, shared))
    reasons = [_unserved(data, method) for method in methods]
    if all(reasons):
        raise NotApplicableError(reasons[0])
    return _run_teams(data, methods, n_jobs, Progress("compare", len(methods), "methods", progress))


def run_levels(
    arguments: dict[str, Data],
    levels: Levels,
    methods: list[Runner],
    shared: Mapping[str, Any],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Lines]:
    """Return a line for each level, and within that for each method."""
    readers = _readers(methods, shared)
    reporter = Progress("compare", len(levels) * len(methods), "methods over all levels", progress)
    with silence():  # bad data raise here, once, whereas each level warns of its own
        wholes = _layouts(SharedData(**take_arguments(arguments, levels.labelled())), readers)

    def analyse(rows: Integers) -> list[Lines]:
        data = SharedData(**take_arguments(arguments, rows))
        misfits = [_misfit(data, *pair) for pair in zip(readers, wholes, strict=True)]
        reasons = [x or _unserved(data, method) for x, method in zip(misfits, methods, strict=True)]
        if n_refused := sum(map(bool, reasons)):
            reporter.advance(n_refused)
        if all(reasons):
            raise NotApplicableError(" ".join(dict.fromkeys(reasons)))
        served = [method for method, reason in zip(methods, reasons, strict=True) if not reason]
        lines = iter(_run_teams(data, served, n_jobs, reporter))
        return [Lines.refused(1, reason) if reason else next(lines) for reason in reasons]

    results = levels.run(analyse)
    return [
        line for x in results for line in ([_lost(x)] * len(methods) if isinstance(x, str) else x)
    ]


def _readers(methods: list[Runner], shared: Mapping[str, Any]) -> list[Native]:
    """Return, for each method, the one of ours that checks its data."""
    # The user's own estimators may have their own way with missing entries.
    lenient = Native(ICSRelativeEffect(**{"nan_policy": "omit", **shared}))
    of_groups = (x for x in methods if isinstance(x, Native) and not x.traits.ordered)
    stand_in = next(of_groups, lenient)
    return [method if isinstance(method, Native) else stand_in for method in methods]


def _layouts(data: SharedData, readers: list[Native]) -> list[Layout | str]:
    """Read the data for each method, which raises if they are bad."""
    return [_layout(data, reader) for reader in readers]


def _layout(data: SharedData, reader: Native) -> Layout | str:
    try:
        return data.sample(reader).layout
    except NotApplicableError as error:
        if not reader.traits.ordered:
            raise
        return str(error)  # labels without an order may well serve the other methods


def _unserved(data: SharedData, method: Runner) -> str:
    """Rank the data ahead of the workers, or say why one of our methods cannot serve them."""
    try:
        if isinstance(method, Native):
            data.ranked(method)
    except NotApplicableError as error:
        return str(error)
    return ""


def _misfit(data: SharedData, reader: Native, whole: Layout | str) -> str:
    """Say why a level cannot be read as the whole is; empty if it can."""
    if isinstance(whole, str):
        return whole
    try:
        with rereading():
            own = data.sample(reader).layout
        if not reader.traits.ordered:
            require_same_sides(whole, own)
    except NotApplicableError as error:
        return str(error)
    return ""


def _lost(reason: str) -> Lines:
    """Return a line of a level that no method can serve, which is worth a warning."""
    line = Lines.refused(1, reason)
    line.warnings[0] = reason
    return line


def _run_teams(
    data: SharedData, methods: list[Runner], n_jobs: int | None, reporter: Progress
) -> list[Lines]:
    """Run the methods. Those that share their resamples go to one worker, which draws them once."""
    teams: dict[Any, list[int]] = {}
    for number, method in enumerate(methods):
        draws = tuple(getattr(method.estimator, x, None) for x in ("n_resamples", "random_state"))
        shares = all(isinstance(setting, Integral) for setting in draws)
        teams.setdefault(draws if shares else number, []).append(number)
    tasks = ((partial(_run_each, data), [methods[i] for i in team]) for team in teams.values())
    lines: dict[int, Lines] = {}
    for finished, team in zip(stream(tasks, n_jobs, "threads"), teams.values(), strict=True):
        lines.update(zip(team, finished, strict=True))
        reporter.advance(len(team))
    return [lines[number] for number in range(len(methods))]


def _run_each(data: SharedData, methods: list[Runner]) -> list[Lines]:
    return [method.run(data) for method in methods]
