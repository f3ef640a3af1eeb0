"""Store a fit as plain data, and open the pickles of every release.

A pickle names no class of ours but the estimator's own: each record is a dict with a tag of
`_RECORDS`. A record may thus move to another module, but a change of its fields needs a migration.
"""

import inspect
from functools import cache, cached_property
from importlib import import_module
from typing import Any

from clusterwmw._estimators.migrations import migrated

FORMAT_KEY, FORMAT = "_clusterwmw_format", 7
_TAG = "_clusterwmw_record"
_FIRST_TAGGED = 5
_RECORDS = {
    "adjustment": "_statistics.covariates.Adjustment",
    "cell pivot": "_inference.factorial.CellPivot",
    "design": "_data.layout.SampleDesign",
    "effect": "_statistics.effect.Effect",
    "estimand": "_wording.estimand.Estimand",
    "family": "_estimators.pairwise._Family",
    "labels": "_data.label_codes.Labels",
    "largest t": "_inference.max_t.MaxT",
    "note": "_wording.notes.Note",
    "parts": "_data.layout.Parts",
    "pivot": "_inference.pivot.Pivot",
    "probe": "_inference.shift._Probe",
    "ratio pivot": "_inference.shift_tests.RatioPivot",
    "regressors": "_statistics.covariates.Regressors",
    "result": "_inference.result.Result",
    "setting": "_wording.report.Setting",
    "shift pivot": "_inference.shift.ShiftPivot",
    "shift search": "_inference.shift.ShiftSearch",
    "shiftable": "_statistics.shifts.Shiftable",
    "tally": "_data.layout.Tally",
}
_TAGS = {f"clusterwmw.{path}": tag for tag, path in _RECORDS.items()}


def stored_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state in today's format."""
    fitted = {name: _plain(value) for name, value in state.items() if _holds_records(name)}
    return {**state, **fitted, FORMAT_KEY: FORMAT}


def opened_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Read a state of any format. A parameter added since takes its default."""
    state = _defaults(kind) | state
    found = state.pop(FORMAT_KEY, 1)
    if found > FORMAT:
        raise ValueError(
            f"This pickle has format {found}, but this release of clusterwmw reads up to "
            f"{FORMAT}. Upgrade clusterwmw."
        )
    if found >= _FIRST_TAGGED:
        state |= {name: _built(value) for name, value in state.items() if _holds_records(name)}
    return migrated(state, found) if found < FORMAT else state


def _holds_records(attribute: str) -> bool:
    return attribute in ("design_", "_result_", "_effect_", "_setting_", "_family_", "_cells_")


@cache
def _defaults(kind: type) -> dict[str, Any]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("clusterwmw.")]
    parameters = [x for base in ours for x in inspect.signature(base).parameters.values()]
    return {x.name: x.default for x in parameters if x.default is not x.empty}


def _plain(value: Any) -> Any:
    kind = type(value)
    if kind in (list, tuple):
        return kind(map(_plain, value))
    if kind is dict:
        return {key: _plain(item) for key, item in value.items()}
    if (tag := _TAGS.get(f"{kind.__module__}.{kind.__name__}")) is None:
        return value
    fields = value._asdict() if hasattr(value, "_fields") else vars(value)
    kept = [name for name in fields if not isinstance(getattr(kind, name, None), cached_property)]
    return {_TAG: tag} | {name: _plain(fields[name]) for name in kept}


def _built(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_built, value))
    if type(value) is not dict:
        return value
    fields = {key: _built(item) for key, item in value.items()}
    if _TAG not in fields:
        return fields
    module, _, name = _RECORDS[fields.pop(_TAG)].rpartition(".")
    kind = getattr(import_module(f"clusterwmw.{module}"), name)
    if issubclass(kind, tuple):
        return kind(**fields)
    record = object.__new__(kind)
    vars(record).update(fields)
    return record
