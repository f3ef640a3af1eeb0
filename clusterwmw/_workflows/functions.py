"""The adapter for a plain function, which gets validated arrays and returns a p-value."""

import datetime
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from clusterwmw._data.checks import require_groups
from clusterwmw._data.containers import Column, object_array, read_column
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.outcomes import EXACT_INTEGERS, read_values
from clusterwmw._data.sample import complete_rows, kept_values, read_layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import empty_row
from clusterwmw._typing import Array, Floats, Mask
from clusterwmw._workflows.interface import UNKNOWN, Call, Samples
from clusterwmw._workflows.lines import Lines

_EXAMPLE = "lambda v, g, c: mannwhitneyu(v[g == 0], v[g == 1])"
_MORE_GROUPS = (
    "set `contrast` in screen, or use an estimator: a function that reads groups 0 and 1 would "
    "drop the others unnoticed"
)
_BY_ROW = ("counts", "sample_weight", "strata", "covariates")
_ROUNDING = 1e-12  # twice a tail area can pass 1 by this much


@dataclass
class PlainFunction:
    """A function with parameters like an estimator's: the workflow's two, and those it names."""

    function: Callable[..., Any]
    name: str
    defaults: dict[str, Any]  # of its parameters after the first three
    settings: dict[str, Any] = field(default_factory=dict)
    reference: Any = None
    nan_policy: Any = "raise"

    def __sklearn_clone__(self) -> "PlainFunction":
        # Copies of a random generator that the function holds would all draw the same numbers.
        return replace(self, settings=dict(self.settings))

    def get_params(self) -> dict[str, Any]:
        """Return the parameters that a grid or a workflow may set."""
        own = {name: x for name, x in self.defaults.items() if name not in _BY_ROW}
        return own | self.settings | {"reference": self.reference, "nan_policy": self.nan_policy}

    def set_params(self, **settings: Any) -> None:
        """Set some of those."""
        self.reference = settings.pop("reference", self.reference)
        self.nan_policy = settings.pop("nan_policy", self.nan_policy)
        self.settings |= settings

    def require(self, keywords: Iterable[str]) -> None:
        """Refuse `strata` and the like unless it names them, since ``**kwargs`` may drop them."""
        for name in keywords:
            if name not in self.defaults:
                raise NotApplicableError(
                    f"{self.name} cannot use `{name}`. Give the function a parameter of that name."
                )


def wrap_function(function: Callable[..., Any]) -> PlainFunction:
    """Check that a callable can be a method, and read its name and parameters."""
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    name = str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")
    refusal = f"A function must take (values, groups, clusters), as {_EXAMPLE} does"
    # Some of these would take the three arguments for three samples, and return a p-value.
    if any(getattr(module, name, None) is inner for module in (stats, stats.mstats)):
        raise ValueError(f"{refusal}; SciPy's {name} takes samples, so wrap it likewise.")
    try:
        # A decorator may have changed the arguments of what it wraps.
        signature = inspect.signature(function, follow_wrapped=False)
        if any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values()):
            signature = inspect.signature(function)
    except ValueError:  # compiled code need not have one
        return PlainFunction(function, name, {})
    try:
        filled = signature.bind_partial(None, None, None).arguments
    except TypeError:
        raise ValueError(f"{refusal}; received {name}{signature}.") from None
    defaults = {
        key: None if p.default is p.empty else p.default
        for key, p in signature.parameters.items()
        if key not in filled and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    return PlainFunction(function, name, defaults)


class FunctionMethod:
    """A `Runner` that validates each sample as ours do, and calls the function on its arrays."""

    traits = UNKNOWN

    def __init__(self, estimator: PlainFunction) -> None:
        self.estimator: Any = estimator

    def run(self, samples: Samples, seeds: Sequence[int] | None = None) -> Lines:
        """Make each call. Bad data raise, whereas a refusal goes in its note."""
        lines, reader, plain = Lines.blank(len(samples)), _Reader(self.estimator), self.estimator
        for call in samples.calls():
            try:
                arguments, keywords, warning = reader.read(call)
            except NotApplicableError as error:
                lines.notes[call.member] = str(error)
                continue
            if seeds is not None and "random_state" in plain.defaults:
                keywords["random_state"] = seeds[call.member]
            try:
                returned = plain.function(*arguments, **plain.settings | keywords)
            except ValueError as error:
                row = empty_row(str(error) or repr(error))
            else:
                row = _read_returned(returned, plain.name)
            lines.enter_row(call.member, row | {"note": f"{warning} {row['note']}".strip()})
            lines.warnings[call.member] = warning
        return lines


class _Reader:
    """Turns calls into arrays. The columns of a screen share their labels, which are read once."""

    def __init__(self, plain: PlainFunction) -> None:
        self._plain = plain
        self._last: tuple[list[Any], Layout] | None = None

    def read(self, call: Call) -> tuple[list[Array], dict[str, Any], str]:
        """Return new arrays for the three arguments and for the keywords, and any warning."""
        column = read_column(call.arguments[0], "values")
        layout, outcome = self._layout(call, column), read_values(column, "values")
        missing = {"values": outcome.missing}
        layout, rows = complete_rows(layout, missing, self._plain.nan_policy, quiet=True)
        self._plain.require(call.keywords)
        require_groups(layout, several=False, remedy=_MORE_GROUPS)
        if not call.sides:  # a contrast has put its group 1 first
            layout = layout.with_reference(self._plain.reference)
        values = _as_floats(kept_values(outcome, rows), "values")
        arguments: list[Array] = [values, _codes(layout.groups), _codes(layout.clusters)]
        return arguments, _keywords(call, layout, rows), layout.lost_warning()

    def _layout(self, call: Call, column: Column) -> Layout:
        labels = [*call.arguments[1:], *call.keywords.values()]
        if self._last is not None and column.index is None:
            before, layout = self._last
            same = all(a is b for a, b in zip(before, labels, strict=True))
            if same and len(column.data) == len(layout.groups.codes):
                return layout
        layout = read_layout({"values": [column]}, *call.arguments[1:], **call.keywords)
        if call.sides:
            sides = object_array(call.sides)[layout.groups.uniques]
            layout = replace(layout, groups=Labels(layout.groups.codes, sides))
        self._last = labels, layout
        return layout


def _codes(labels: Labels | None) -> Array:
    assert labels is not None
    return labels.codes.astype(np.int64)


def _keywords(call: Call, layout: Layout, rows: Mask | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if layout.counts is not None:
        found["counts"] = layout.counts.astype(np.int64)
    if layout.weights is not None:  # which are scaled, unlike those that the user gave
        given = read_column(call.keywords["sample_weight"], "sample_weight")
        found["sample_weight"] = kept_values(read_values(given, "sample_weight"), rows).astype(
            float
        )
    if layout.events is not None:
        found["events"] = layout.events.data.copy()
    if layout.strata is not None:
        found["strata"] = _codes(layout.strata)
    if layout.covariates is not None:
        columns = [
            x.values[:, np.newaxis] == np.arange(1, x.n_indicators + 1)
            if x.n_indicators
            else _as_floats(x.dense(), "covariates")
            for x in layout.covariates.columns
        ]
        found["covariates"] = np.column_stack(columns).astype(np.float64)
    return found


def _as_floats(data: Array, argument: str) -> Floats:
    """Return sortable entries as new floats with the same order and ties."""
    times = data
    if data.dtype == object and isinstance(data[0], datetime.date | np.datetime64):
        times = pd.to_datetime(data, utc=True).tz_localize(None).to_numpy()
    elif data.dtype == object and isinstance(data[0], datetime.time | pd.Period):
        return np.unique(data, return_inverse=True)[1].astype(np.float64)
    if times.dtype.kind == "M":
        times = times.astype(np.result_type(times.dtype, "M8[D]"))  # months have no one length
        times = times - times.min()
    numbers: Floats = (
        times / np.timedelta64(1, "s") if times.dtype.kind == "m" else data.astype(np.float64)
    )
    plain = data.dtype.kind in "biuf" and data.itemsize <= 8
    exact = plain and (data.dtype.kind == "f" or np.abs(numbers).max() < EXACT_INTEGERS)
    if not exact and len(np.unique(numbers)) < len(np.unique(data)):
        raise NotApplicableError(
            f"A function receives `{argument}` as floats, in which some of these would tie. "
            "Subtract a typical value first, or pass their ranks."
        )
    return numbers


def _read_returned(returned: Any, name: str) -> dict[str, Any]:
    """Read the p-value and its test. Nothing says what any other attribute would measure."""
    given = getattr(returned, "pvalue", returned)
    if (pvalue := _number(given)) is None:
        found = f"{given!r:.80}" if given is returned else f"a `pvalue` of {given!r:.80}"
        remedy = " Return its `pvalue_`." if hasattr(returned, "pvalue_") else ""
        raise TypeError(
            f"{name} must return one p-value, or an object with one `pvalue`; it returned "
            f"{found}.{remedy}"
        )
    if pvalue < -_ROUNDING or pvalue > 1 + _ROUNDING:
        raise ValueError(f"{name} must return a p-value between 0 and 1; it returned {pvalue!r}.")
    row = empty_row(f"{name} returned a p-value of NaN." if math.isnan(pvalue) else "")
    for key in ("statistic", "df"):
        if (number := _number(getattr(returned, key, None))) is not None:
            row[key] = number
    return row | {"pvalue": min(max(pvalue, 0.0), 1.0)}


def _number(value: Any) -> float | None:
    if value is np.ma.masked:
        return math.nan
    value = value[()] if type(value) is np.ndarray and value.ndim == 0 else value
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else None
