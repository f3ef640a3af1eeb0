"""Open the pickles of earlier releases.

Format 1, which has no mark, held each result as scalars. Format 2 holds it as one block of arrays.
Format 3 also says which φ a median shift searches with, since it finds new intervals on demand.
Format 4 also keeps an outline of the values, for planning. An earlier fit cannot be given one.
A pickle names the classes of a result by module, so those must stay where they are.
"""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from clusterwmw._inference.notes import everywhere
from clusterwmw._inference.pivot import Pivot
from clusterwmw._inference.result import Result
from clusterwmw._inference.shift import ShiftPivot
from clusterwmw._statistics.effect import Effect

FORMAT_KEY, FORMAT = "_clusterwmw_format", 4


def current_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state in today's format. A parameter added since takes its default."""
    state = dict(state)
    found = state.pop(FORMAT_KEY, 1)
    if found > FORMAT:
        raise ValueError(
            f"This pickle has format {found}, but this release of clusterwmw reads up to "
            f"{FORMAT}. Upgrade clusterwmw."
        )
    for base in kind.__mro__:
        if base.__module__.startswith("clusterwmw."):
            for name, parameter in inspect.signature(base).parameters.items():
                if parameter.default is not parameter.empty:
                    state.setdefault(name, parameter.default)
    if found == 1 and "_result_" in state:
        upgraded = {key: up(state[key]) for key, up in _UPGRADES.items() if key in state}
        result = _result(state["_result_"])
        state |= {**upgraded, "_result_": replace(result, extras={**result.extras, **upgraded})}
    if found == 2 and "_result_" in state and isinstance(state["_result_"].pivot, ShiftPivot):
        state["_result_"].pivot.search.blended = True
    return state


def _block(scalar: Any) -> Any:
    return np.array([scalar], dtype=np.float64)


def _result(old: Any) -> Result:
    return Result(
        _block(old.statistic),
        _block(old.pvalue),
        _block(old.df),
        old.direction,
        everywhere(1, old.warning),
        everywhere(1, old.advice),
        None if old.pivot is None else _pivot(old.pivot),
        old.alternative,
        old.null_value,
        old.confidence_level,
        old.extras,
    )


def _pivot(old: Any) -> Pivot:
    value, variance, df, trials = map(_block, (old.value, old.variance, old.df, old.trials))
    return Pivot(value, variance, df, old.form, 0.25 / trials, limits=(old.minimum, 1.0))


def _effect(old: Any) -> Effect:
    return Effect(**{name: _block(value) for name, value in vars(old).items()})


def _family(old: Any) -> Any:
    return replace(old, results=list(map(_result, old.results)))


_UPGRADES = {"_effect_": _effect, "_family_": _family}
