"""Describe methods as format 1 of the cache does. Stored files depend on every detail of this."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

import joblib
import numpy as np

from clusterwmw._estimands.estimator import Estimator
from clusterwmw.simulation._reach import FORMULA, library_name, used_globals
from clusterwmw.simulation._replications import digest

# Keys leave out parameters at their defaults, so they keep the defaults that format 1 began with.
_FIRST_DEFAULTS = {"PairwiseEffects": {"inference": "score"}}


def is_ours(kind: type) -> bool:
    """Whether a class is the package's, and not the user's subclass of one."""
    return kind.__module__.startswith("clusterwmw.")


def is_our_estimator(method: Any) -> bool:
    """Whether the method's name and parameters say all about it."""
    return isinstance(method, Estimator) and is_ours(type(method))


def describe(value: Any) -> tuple[Any, bool]:
    """Return a description in JSON, and whether it covers all of the user's code and data."""
    describer = _Describer()
    return describer.value(value, ()), describer.complete


@dataclass
class _Describer:
    complete: bool = True

    def value(self, value: Any, parents: tuple[Any, ...]) -> Any:
        if any(value is parent for parent in parents):
            return "recursive"
        parents = (*parents, value)
        if value is None or isinstance(value, str | bool | int):
            self.complete &= not (isinstance(value, str) and FORMULA.search(value))
            return value
        if isinstance(value, np.generic):
            return repr(value.item())
        if isinstance(value, list | tuple):
            return [self.value(item, parents) for item in value]
        if isinstance(value, Mapping):
            return {str(key): self.value(item, parents) for key, item in value.items()}
        if isinstance(value, set | frozenset):
            self.complete &= all(isinstance(item, str | int | float) for item in value)
            return sorted(map(repr, value))
        if isinstance(value, float):
            return repr(value)
        if isinstance(value, CodeType):
            constants = self.value(value.co_consts, parents)
            return digest([value.co_code.hex(), value.co_names, constants])
        if inspect.isfunction(value):
            return self._function(value, parents)
        if inspect.ismodule(value) or isinstance(value, type):
            described = any(value in type(parent).__mro__ for parent in parents)  # for `super()`
            self.complete &= described or library_name(value) is not None
            return value.__qualname__ if isinstance(value, type) else repr(value)
        if hasattr(value, "fit"):
            return self._estimator(value, parents)
        # A pickle holds only the names of the functions and classes inside it.
        numbers = isinstance(value, np.ndarray) and not value.dtype.hasobject
        self.complete &= numbers or isinstance(value, bytes | complex | type(...))
        return joblib.hash(value)

    def _function(self, function: FunctionType, parents: tuple[Any, ...]) -> Any:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
        constants = {name: x for name, x in named.items() if isinstance(x, str | int | float)}
        # Other globals are recorded only by name, which will do for a library's own names.
        others = ((name, x) for name, x in used_globals(function).items() if name not in constants)
        self.complete &= not (function.__kwdefaults__ or vars(function)) and all(
            (found := library_name(x)) is not None and found[1] in ("", name) for name, x in others
        )
        return self.value([function.__code__, function.__defaults__, captured, constants], parents)

    def _estimator(self, method: Any, parents: tuple[Any, ...]) -> dict[str, Any]:
        kind = type(method)
        if hasattr(method, "get_params"):
            state = dict(method.get_params(deep=False))
            self.complete &= is_ours(kind) or set(vars(method)) <= set(state)
            state.pop("random_state", None)  # the study sets it
        else:
            state = vars(method)
        if is_ours(kind):
            return {"type": kind.__name__, **self.value(_changed(kind, state), parents)}
        members = []
        for base in kind.__mro__[:-1]:
            if is_ours(base) or base.__module__.partition(".")[0] == "sklearn":
                continue
            kept = {
                name: x
                for name, x in vars(base).items()
                if inspect.isfunction(x) or isinstance(x, int | float)
            }
            members.append(kept)
            self.complete &= all(name in kept or _is_generated(name) for name in vars(base))
        return {
            "type": kind.__qualname__,
            "state": self.value(state, parents),
            "code": digest(self.value(members, parents)),
        }


def _changed(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Keep the parameters of ours that differ from their defaults: a new one changes no key."""
    defaults = {name: x.default for name, x in inspect.signature(kind).parameters.items()}
    defaults |= _FIRST_DEFAULTS.get(kind.__name__, {})
    state.pop("progress", None)  # it cannot change a result
    return {name: x for name, x in state.items() if x != defaults[name]}


def _is_generated(name: str) -> bool:
    """Whether Python or scikit-learn gave a class this entry."""
    request = name.startswith("set_") and name.endswith("_request")
    return (
        request or name.startswith("__") or name in ("_abc_impl", "_sklearn_auto_wrap_output_keys")
    )
