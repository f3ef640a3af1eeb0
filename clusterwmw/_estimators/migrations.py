"""Bring the state of a fit from formats 1 to 6 up to date.

Format 1, which has no mark, held each result as scalars. Format 2 holds it as one block of arrays.
Format 3 also says which φ a median shift searches with, since it finds new intervals on demand.
Format 4 also keeps an outline of the values, for planning. An earlier fit cannot be given one.
All four kept what was estimated, and the notes, as text.
Format 5 kept them as fields. Its shifts had no strata, covariates or pairs inside clusters. Only
`RelativeEffect`, `PairedEffect` and `LocationShift` kept what `report` and `describe` need.
Format 6 lacks only the fields of `Estimand` and `Setting` on censoring, which take their defaults.

Formats 1 to 4 name their classes by module, so those that `pickles.py` lists, and `Adjustment`,
must stay importable under the names that they had then.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterwmw._inference.pivot import Pivot
from clusterwmw._inference.result import Result
from clusterwmw._inference.shift import ShiftPivot
from clusterwmw._statistics.effect import Effect
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import Note, Notes
from clusterwmw._wording.report import Setting


def migrated(state: dict[str, Any], found: int) -> dict[str, Any]:
    """Update a state of the format `found`, in place."""
    if "_result_" not in state or found >= 6:
        return state
    state = _with_fields(state, found) if found < 5 else state
    if state.get("kind") in ("median", "mean"):
        state |= {"covariates_": (), "variance_removed_": 0.0}
    if "_setting_" in state:  # ties were not counted, and the words for few are true of any
        state["_setting_"] = state["_setting_"]._replace(ties="few")
    if isinstance(pivot := state["_result_"].pivot, ShiftPivot):
        vars(pivot.search).update(_pairs="between", _regressors=None)
    return state


def _with_fields(state: dict[str, Any], found: int) -> dict[str, Any]:
    result = _result(state["_result_"], found)
    if found == 1 and "_effect_" in state:
        state["_effect_"] = Effect(**{k: _block(x) for k, x in vars(state["_effect_"]).items()})
    if found == 2 and isinstance(result.pivot, ShiftPivot):
        result.pivot.search.blended = True
    if state.pop("_in_seconds_", False):
        formula = result.estimand.groups[0].removesuffix(", in seconds")
        result = replace(result, estimand=Estimand("as stored", (formula,), scale="seconds"))
    if "_estimand_" in state:
        paired = "pairs" not in state and state["kind"] in ("sign", "rank")
        phrases = state.pop("_estimand_")
        state["_setting_"] = Setting(row="pair" if paired else "row", as_stored=phrases)
    if "_cells_" in state:
        state["_cells_"] = _result(state["_cells_"], found)
    if (family := state.get("_family_")) is not None:
        state["_family_"] = replace(family, results=[_result(x, found) for x in family.results])
    return state | {"_result_": result}


def _result(old: Any, found: int) -> Result:
    pivot, test = old.pivot, (old.statistic, old.pvalue, old.df)
    if found == 1:
        pivot, remarks = pivot and _pivot(pivot), ({0: old.warning}, {0: old.advice})
        test = _block(old.statistic), _block(old.pvalue), _block(old.df)
    else:
        pivot, remarks = pivot and replace(pivot, warnings=()), (old.warnings, old.advice)
    estimand, (warnings, advice) = Estimand("as stored", (old.direction,)), map(_notes, remarks)
    settings = old.alternative, old.null_value, old.confidence_level
    return Result(estimand, *test, warnings, advice, pivot, *settings)


def _notes(texts: dict[int, str]) -> Notes:
    return tuple(Note([block], text, {}) for block, text in texts.items() if text)


def _pivot(old: Any) -> Pivot:
    value, variance, df, trials = map(_block, (old.value, old.variance, old.df, old.trials))
    return Pivot(value, variance, df, old.form, 0.25 / trials, limits=(old.minimum, 1.0))


def _block(scalar: Any) -> Any:
    return np.array([scalar], dtype=np.float64)
