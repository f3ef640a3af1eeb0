"""Store a fit as plain data, and open the pickles of every release.

A pickle names no class of ours but the estimator's own. Each record is a dict with a tag of
`_RECORDS`, and an estimand's words are stored by their name. A record may thus move to another
module, but a change of its fields needs a new `FORMAT` and a step in `_migrations.py`.
"""

import inspect
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Parts, SampleDesign, Tally
from clusterwmw._estimands.factorial_anova import CellTest
from clusterwmw._estimands.median_shift import MedianTest, Probe, Shiftable, ShiftSearch
from clusterwmw._estimands.pairwise import PairFamily
from clusterwmw._estimands.result import Result
from clusterwmw._inference.covariate_adjustment import Regressors
from clusterwmw._inference.estimate import Adjustment, Hypothesis
from clusterwmw._inference.intervals import (
    FallbackTest,
    LogitTest,
    LogRatioTest,
    ScoreTest,
    WaldTest,
)
from clusterwmw._inference.multiplicity import MaxT
from clusterwmw._inference.notes import Note
from clusterwmw._migrations import OLD_ATTRIBUTES, OLD_RECORDS, migrated
from clusterwmw._reports.findings import Setting
from clusterwmw._reports.words import Method, Quantity, Words, words_named

FORMAT_KEY = "_clusterwmw_format"
FORMAT = 8
_TAG = "_clusterwmw_record"
_FIRST_TAGGED = 5  # earlier formats name their classes by module: see `_moved.py`
_WITH_RECORDS = "design_", "_result_"

# Records whose fields are the same in every tagged format.
_LASTING: dict[str, type] = {
    "adjustment": Adjustment,
    "design": SampleDesign,
    "labels": Labels,
    "largest t": MaxT,
    "parts": Parts,
    "probe": Probe,
    "regressors": Regressors,
    "shiftable": Shiftable,
    "tally": Tally,
}
_RECORDS: dict[str, type] = _LASTING | {
    "cell test": CellTest,
    "fallback test": FallbackTest,
    "family": PairFamily,
    "hypothesis": Hypothesis,
    "log ratio test": LogRatioTest,
    "logit test": LogitTest,
    "median test": MedianTest,
    "method": Method,
    "note": Note,
    "quantity": Quantity,
    "result": Result,
    "score test": ScoreTest,
    "setting": Setting,
    "shift search": ShiftSearch,
    "wald test": WaldTest,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def stored_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state in today's format."""
    records = {name: _as_plain_data(state[name]) for name in _WITH_RECORDS if name in state}
    return {**state, **records, FORMAT_KEY: FORMAT}


def opened_state(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Read a state of any format. A parameter added since takes its default."""
    state = _defaults(kind) | state
    found = state.pop(FORMAT_KEY, 1)
    if found > FORMAT:
        raise ValueError(
            f"This pickle has format {found}, but this release of clusterwmw reads up to "
            f"{FORMAT}. Upgrade clusterwmw."
        )
    if found == FORMAT:
        return _with_records(state, _WITH_RECORDS, _RECORDS)
    if found >= _FIRST_TAGGED:
        state = _with_records(state, OLD_ATTRIBUTES, _LASTING | OLD_RECORDS)
    return migrated(kind, state, found)


@cache
def _defaults(kind: type) -> dict[str, Any]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("clusterwmw.")]
    parameters = [x for base in ours for x in inspect.signature(base).parameters.values()]
    return {x.name: x.default for x in parameters if x.default is not x.empty}


def _as_plain_data(value: Any) -> Any:
    kind = type(value)
    if kind in (list, tuple):
        return kind(map(_as_plain_data, value))
    if kind is dict:
        return {key: _as_plain_data(item) for key, item in value.items()}
    if kind is Words:
        return {_TAG: "words", "name": value.name}
    if kind not in _TAGS:
        return value
    fields = value._asdict() if hasattr(value, "_fields") else vars(value)
    kept = [name for name in fields if not isinstance(getattr(kind, name, None), cached_property)]
    return {_TAG: _TAGS[kind]} | {name: _as_plain_data(fields[name]) for name in kept}


def _with_records(
    state: dict[str, Any], names: tuple[str, ...], records: Mapping[str, type]
) -> dict[str, Any]:
    return state | {name: _as_records(state[name], records) for name in names if name in state}


def _as_records(value: Any, records: Mapping[str, type]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_as_records(item, records) for item in value)
    if type(value) is not dict:
        return value
    fields = {key: _as_records(item, records) for key, item in value.items()}
    tag = fields.pop(_TAG, None)
    if tag is None:
        return fields
    if tag == "words":
        return words_named(fields["name"])
    kind: Any = records[tag]
    if issubclass(kind, tuple):
        return kind(**fields)
    record: Any = kind.__new__(kind)
    vars(record).update(fields)
    return record
