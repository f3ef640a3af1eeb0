"""The methods that a user hands over: their names, copies and grids of parameters."""

import inspect
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from clusterwmw._data.parameters import check
from clusterwmw._estimands.estimator import Estimator, estimates_ratio
from clusterwmw._published.effects import CKHEffect, ICSRelativeEffect
from clusterwmw._published.rank_sum_tests import DattaSattenTest
from clusterwmw._published.resampling import HoffmanWCR, SingleResampleWCR
from clusterwmw._typing import Seed
from clusterwmw._workflows.user_methods import (
    PlainFunction,
    parameters_named,
    parameters_of,
    wrap_function,
)

PARAMETERS = "parameters"  # the column that says how methods of one class differ
_LONGEST_VALUE = 60  # in characters, in that column


def paper_methods(*, n_resamples: int = 10_000, random_state: Seed = None) -> dict[str, Any]:
    """Return the eight methods that Liu and Harrar's paper compares, unfitted.

    They are `ICSRelativeEffect` and `CKHEffect`, each with a normal and a t distribution; the two
    forms of `HoffmanWCR`; `SingleResampleWCR`; and `DattaSattenTest`.

    Parameters
    ----------
    n_resamples : int, default=10_000
        For the two `HoffmanWCR` methods.
    random_state : int, Generator or RandomState, optional
        For the three resampling methods.

    Returns
    -------
    dict
        New estimators by name, in the paper's order.

    See Also
    --------
    compare : Runs them on your data.
    clusterwmw.simulation.paper_designs : The simulated data on which the paper compares them.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> list(cw.paper_methods())[:5]
    ['ics_z', 'ics_t', 'single_resample', 'hoffman_mean', 'hoffman_ratio']
    """
    resampling: dict[str, Any] = {"n_resamples": n_resamples, "random_state": random_state}
    return {
        "ics_z": ICSRelativeEffect(approximation="normal"),
        "ics_t": ICSRelativeEffect(),
        "single_resample": SingleResampleWCR(random_state=random_state),
        "hoffman_mean": HoffmanWCR(**resampling),
        "hoffman_ratio": HoffmanWCR(estimate="ratio", **resampling),
        "datta_satten": DattaSattenTest(),
        "ckh_z": CKHEffect(approximation="normal"),
        "ckh_t": CKHEffect(),
    }


def named_methods(methods: Any) -> dict[Any, Any]:
    """Return copies of a method, or of a list or dict of them, under distinct names."""
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = _by_name([_as_method(method) for method in listed])
    if not methods:
        raise ValueError("`methods` must hold at least one estimator.")
    return {name: copy_method(method) for name, method in methods.items()}


def _by_name(methods: list[Any]) -> dict[str, Any]:
    """Name each method, with a number if several have one name."""
    totals = Counter(map(_name_of, methods))
    seen = Counter[str]()
    named = {}
    for method in methods:
        name = _name_of(method)
        seen[name] += 1
        if totals[name] > 1:
            name = f"{name}-{seen[name]}"
        named[name] = method
    return named


def _name_of(method: Any) -> str:
    """Return the name of an estimator's class, or of a function."""
    return method.name if isinstance(method, PlainFunction) else type(method).__name__


def _as_method(method: Any) -> Any:
    """Check that something can be a method, and wrap it if it is a function."""
    if isinstance(method, PlainFunction):
        return method
    has_fit = hasattr(method, "fit")
    if isinstance(method, type) or not (has_fit or callable(method)):
        raise ValueError(
            "A method must be an estimator with fit(values, groups, clusters), such as "
            f"ICSRelativeEffect(), or a function of those three; received {method!r}."
        )
    if isinstance(method, Estimator) and not method._takes_groups:
        raise ValueError(f"{type(method).__name__} takes no groups; call its `fit` directly.")
    return method if has_fit else wrap_function(method)


def copy_method(method: Any, /, **settings: Any) -> Any:
    """Return an unfitted copy, with those of `settings` that it has as parameters."""
    method = clone(_as_method(method), safe=False)
    known = {name: value for name, value in settings.items() if name in parameters_of(method)}
    if known:
        method.set_params(**known)
    return method


def check_method(method: Any) -> None:
    """Check the parameters of one of our estimators, ahead of any work."""
    if isinstance(method, Estimator):
        method._check_parameters()
    elif isinstance(method, PlainFunction):
        check(nan_policy=method.nan_policy)


def given(**settings: Any) -> dict[str, Any]:
    """Keep the settings that are not None."""
    return {name: value for name, value in settings.items() if value is not None}


def fill_seeds(method: Any, seed: int) -> None:
    """Give `seed` to each `random_state` that the user left unset."""
    parameters = parameters_of(method)
    unset = [name for name in parameters_named(method, "random_state") if parameters[name] is None]
    if unset:
        method.set_params(**dict.fromkeys(unset, seed))


# Grids of parameters


class Run(NamedTuple):
    """A copy of a method, at one point of the grid."""

    name: Any
    method: Any
    settings: dict[str, Any]


def expand_grid(named: Mapping[Any, Any], param_grid: Any, shared: Mapping[str, Any]) -> list[Run]:
    """Copy the methods, with the `shared` settings and those of each point that they have."""
    grid = list(ParameterGrid({} if param_grid is None else param_grid)) or [{}]
    known = {name for method in named.values() for name in parameters_of(method)}
    unknown = {name for point in grid for name in point} - known
    if unknown:
        raise ValueError(
            f"`param_grid` names {sorted(unknown)}, which no method has; they have {sorted(known)}."
        )
    runs = []
    for name, method in named.items():
        parameters = parameters_of(method)
        seen = []  # points that differ only in other methods' parameters give one run
        for point in grid:
            settings = {key: value for key, value in point.items() if key in parameters}
            if settings not in seen:
                seen.append(settings)
                runs.append(Run(name, copy_method(method, **{**shared, **settings}), settings))
    return runs


# Telling apart the methods of one class


def differing_parameters(
    methods: Mapping[Any, Any], ignored: Collection[str] = ()
) -> dict[Any, str]:
    """Write, for each method, the parameters in which those of its class differ."""
    spelled = {name: _spell_parameters(method) for name, method in methods.items()}
    texts = {}
    for name, method in methods.items():
        of_class = [
            spelled[other] for other in methods if _name_of(methods[other]) == _name_of(method)
        ]
        shown = spelled[name]
        if estimates_ratio(method) and not method._hypothesis().null_value:
            shown = shown | {"null_value": "1"}  # which a ratio's default stands for
        differing = []
        for key, value in shown.items():
            values_in_class = {parameters.get(key) for parameters in of_class}
            if key not in ignored and len(values_in_class) > 1:
                differing.append(f"{key}={_shorten(value)}")
        texts[name] = ", ".join(differing)
    return texts


def _spell_parameters(method: Any) -> dict[str, str]:
    # Without `get_params`, the plain attributes are what the constructor stored.
    found = parameters_of(method) or getattr(method, "__dict__", {})
    return {
        key: _spell(value)
        for key, value in found.items()
        if not key.startswith("_") and not key.endswith("_") and key != "progress"
    }


def _spell(value: Any) -> str:
    """Write a value on one line. Texts can be compared, whatever the values are."""
    if inspect.isclass(value) or (callable(value) and hasattr(value, "__name__")):
        return str(value.__name__)
    if hasattr(value, "get_params"):
        return type(value).__name__  # its own parameters are listed separately
    # Copies of one object differ in their addresses.
    text = value if isinstance(value, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
    return " ".join(text.split())


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"
