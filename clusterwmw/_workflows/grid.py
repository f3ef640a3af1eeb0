"""Run each method once for each combination of its parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn.model_selection import ParameterGrid

from clusterwmw._workflows.methods import copy_method, parameters_of


class Run(NamedTuple):
    """A copy of a method, at one point of the grid."""

    name: Any
    method: Any
    settings: dict[str, Any]


def expand_grid(named: Mapping[Any, Any], param_grid: Any, shared: Mapping[str, Any]) -> list[Run]:
    """Copy the methods, with the `shared` settings and those of each point that they have."""
    grid = list(ParameterGrid({} if param_grid is None else param_grid)) or [{}]
    known = {name for method in named.values() for name in parameters_of(method)}
    if unknown := {name for point in grid for name in point} - known:
        raise ValueError(
            f"`param_grid` names {sorted(unknown)}, which no method has; they have {sorted(known)}."
        )
    runs = []
    for name, method in named.items():
        own, done = parameters_of(method), []
        for point in grid:
            settings = {key: value for key, value in point.items() if key in own}
            if settings not in done:
                done.append(settings)
                runs.append(Run(name, copy_method(method, **{**shared, **settings}), settings))
    return runs
