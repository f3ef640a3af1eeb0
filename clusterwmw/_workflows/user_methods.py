"""The adapter for the user's own methods: an estimator with its own `fit`, or a plain function.

An estimator gets the arguments as the user gave them, and a function gets validated arrays.
`_call_and_read` makes every call, and reads what comes back.
"""

import datetime
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from clusterwmw._data.checks import require_groups
from clusterwmw._data.containers import Column, object_array, read_column
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.outcomes import EXACT_INTEGERS, read_values
from clusterwmw._data.sample import complete_rows, kept_values, read_layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.result import empty_row
from clusterwmw._estimands.survival import SurvivalEffect
from clusterwmw._estimands.trend import TrendEffect
from clusterwmw._typing import Array, Data, Floats, Mask

_EXAMPLE = "lambda v, g, c: mannwhitneyu(v[g == 0], v[g == 1])"
_MORE_GROUPS = (
    "set `contrast` in screen, or use an estimator: a function that reads groups 0 and 1 would "
    "drop the others unnoticed"
)
_DATA_KEYWORDS = ("counts", "sample_weight", "strata", "covariates")
_ROUNDING = 1e-12  # twice a tail area can pass 1 by this much
# Known by class, since a subclass with its own `fit` may lack the parameters of its estimand.
_SURVIVAL_OR_TREND = (SurvivalEffect, TrendEffect)


class Call(NamedTuple):
    """One sample, in the form in which the user gave it."""

    position: int  # of its line in the results
    arguments: Sequence[Data]  # values, groups and clusters
    keywords: Mapping[str, Data]
    sides: Sequence[Any] = ()  # the labels of a contrast, whose groups are then coded 0 and 1
    seed: int | None = None  # of a replication


class Answer(NamedTuple):
    """What came of a call."""

    position: int
    row: dict[str, Any]  # with the columns of a summary
    warning: str = ""  # the part of its note that deserves a warning


def call_user_method(method: Any, calls: Iterable[Call]) -> Iterator[Answer]:
    """Make each call. Bad data raise, whereas the method's refusal becomes the note of its row."""
    if isinstance(method, PlainFunction):
        return _call_function(method, calls)
    return _call_estimator(method, calls)


# What a method returns


def _call_and_read(method: Any, invoke: Callable[[], Any]) -> dict[str, Any]:
    """Call a function or fit an estimator, and turn what comes back into a row of a summary."""
    try:
        returned = invoke()
    except ValueError as error:
        return empty_row(str(error) or repr(error))
    if isinstance(method, PlainFunction):
        return _read_test(returned, method.name)
    return _read_fitted(returned)


def _read_fitted(fitted: Any) -> dict[str, Any]:
    """Read a fitted estimator. Its attributes win over the result of a `fit` that it inherits."""
    if isinstance(fitted, Estimator) and hasattr(fitted, "_result_"):
        row = fitted._result_.row()
    elif hasattr(fitted, "pvalue_") or hasattr(fitted, "effect_"):
        row = empty_row("")
        if hasattr(fitted, "conf_int"):
            row["ci_low"], row["ci_high"] = map(float, fitted.conf_int())
    else:
        raise TypeError(f"{type(fitted).__name__}.fit set neither `effect_` nor `pvalue_`.")
    for name in ("effect", "df", "statistic", "pvalue", "variance"):
        value = getattr(fitted, f"{name}_", None)
        if value is None or np.ndim(value):
            continue
        if name == "variance":
            row["std_error"] = float(value) ** 0.5 if value >= 0 else math.nan
        else:
            row[name] = float(value)
    return row


def _read_test(returned: Any, name: str) -> dict[str, Any]:
    """Read a function's p-value and test. Nothing says what any other attribute would measure."""
    given = getattr(returned, "pvalue", returned)
    pvalue = _as_number(given)
    if pvalue is None:
        found = f"{given!r:.80}" if given is returned else f"a `pvalue` of {given!r:.80}"
        remedy = " Return its `pvalue_`." if hasattr(returned, "pvalue_") else ""
        raise TypeError(
            f"{name} must return one p-value, or an object with one `pvalue`; it returned "
            f"{found}.{remedy}"
        )
    if pvalue < -_ROUNDING or pvalue > 1 + _ROUNDING:
        raise ValueError(f"{name} must return a p-value between 0 and 1; it returned {pvalue!r}.")
    row = empty_row(f"{name} returned a p-value of NaN." if math.isnan(pvalue) else "")
    row["pvalue"] = min(max(pvalue, 0.0), 1.0)
    for key in ("statistic", "df"):
        number = _as_number(getattr(returned, key, None))
        if number is not None:
            row[key] = number
    return row


def _as_number(value: Any) -> float | None:
    """Return a single real number as a float, and None for anything else."""
    if value is np.ma.masked:
        return math.nan
    if type(value) is np.ndarray and value.ndim == 0:
        value = value[()]
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return None


# What a method takes


def parameters_of(method: Any) -> dict[str, Any]:
    """Return a method's parameters, nested ones included."""
    return dict(method.get_params()) if hasattr(method, "get_params") else {}


def parameters_named(method: Any, name: str) -> list[str]:
    """List a method's parameters of this name, nested ones such as ``step__name`` included."""
    return [path for path in parameters_of(method) if path.split("__")[-1] == name]


def require_keywords(method: Any, keywords: Iterable[str]) -> None:
    """Refuse `strata` and the like for a method that cannot use them."""
    for name in keywords:
        if isinstance(method, PlainFunction):
            if name not in method.defaults:  # it must name them, since **kwargs may drop them
                raise NotApplicableError(
                    f"{method.name} cannot use `{name}`. Give the function a parameter of that "
                    "name."
                )
            continue
        taken = inspect.signature(method.fit).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        if name not in taken and not takes_any:
            raise NotApplicableError(
                f"{type(method).__name__} cannot use `{name}`.{_remedy(method, name)}"
            )


def _remedy(method: Any, keyword: str) -> str:
    if keyword == "events" and isinstance(method, TrendEffect):
        return (
            " For Harrell's C, call its `fit` with the times as `predictor` and `predictor_events`."
        )
    if keyword == "events":
        return " SurvivalEffect can."
    # RelativeEffect would ignore the censoring, or the order of a predictor.
    return "" if isinstance(method, _SURVIVAL_OR_TREND) else " RelativeEffect can."


# Estimators


def _call_estimator(estimator: Any, calls: Iterable[Call]) -> Iterator[Answer]:
    """Fit a new copy to each sample."""
    seed_parameters = parameters_named(estimator, "random_state")
    # Seeds are set before each copy is made, since a constructor may use its seed at once.
    template = clone(estimator, safe=False) if seed_parameters else estimator
    # Ours write the groups' labels into their results.
    names_groups = isinstance(estimator, Estimator) and not isinstance(
        estimator, _SURVIVAL_OR_TREND
    )
    for call in calls:
        if call.seed is not None and seed_parameters:
            template.set_params(**dict.fromkeys(seed_parameters, call.seed))
        copy = clone(template, safe=False)
        if call.sides:
            row = _contrast_row(copy, call, names_groups)
        else:
            row = _call_and_read(copy, partial(_fit, copy, call.arguments, call.keywords))
        yield Answer(call.position, row)


def _fit(estimator: Any, arguments: Sequence[Data], keywords: Mapping[str, Data]) -> Any:
    require_keywords(estimator, keywords)
    estimator.fit(*arguments, **keywords)
    return estimator  # which its `fit` need not return


def _contrast_row(estimator: Any, call: Call, names_groups: bool) -> dict[str, Any]:
    """Fit the two sides of a contrast, so that the first side is group 1."""
    labels = list(call.sides)
    first, second = stand_ins = _labels_in_order(labels, as_text=names_groups)
    values, codes, clusters = call.arguments
    groups = pd.Categorical.from_codes(codes, pd.Index(stand_ins, tupleize_cols=False))

    def fit() -> Any:
        _set_reference(estimator, first)
        _fit(estimator, (values, groups, clusters), call.keywords)
        if names_groups and getattr(estimator, "groups_", None) == (second, first):
            raise NotApplicableError(
                f"{type(estimator).__name__} took {second!r} as group 1. Let its `fit` follow "
                "`reference`, or the order of the groups."
            )
        return estimator

    row = _call_and_read(estimator, fit)
    if names_groups and stand_ins != labels:
        for stand_in, label in zip(stand_ins, labels, strict=True):
            for column in ("direction", "note"):
                row[column] = row[column].replace(stand_in, str(label))
    return row


def _labels_in_order(labels: list[Any], *, as_text: bool) -> list[Any]:
    """Return the two labels if they sort as they stand, and otherwise stand-ins that do.

    An estimator may sort its groups or follow their categories, and both must give one direction.
    Stand-ins that are text can afterwards be replaced in the sentences of a result.
    """
    try:
        if labels[0] < labels[1]:
            return labels
    except TypeError:
        pass
    if as_text:
        return [f"<group {number}: {label}>" for number, label in enumerate(labels, start=1)]
    return [0, 1]


def _set_reference(estimator: Any, label: Any) -> None:
    """Set every `reference` that it has, as a parameter, a nested one or an attribute."""
    names = parameters_named(estimator, "reference")
    if names:
        estimator.set_params(**dict.fromkeys(names, label))
    if "reference" in names or not hasattr(estimator, "reference"):
        return
    try:
        estimator.reference = label
    except AttributeError:
        if estimator.reference is not None and estimator.reference != label:
            raise NotApplicableError(
                f"The `reference` of {type(estimator).__name__} cannot be set, but a contrast "
                "needs to name its own group 1."
            ) from None


# Functions


@dataclass
class PlainFunction:
    """A function with parameters like an estimator's: the workflow's two, and those it names.

    The simulation cache hashes this class's name and fields.
    """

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
        own = {name: value for name, value in self.defaults.items() if name not in _DATA_KEYWORDS}
        return own | self.settings | {"reference": self.reference, "nan_policy": self.nan_policy}

    def set_params(self, **settings: Any) -> None:
        """Set some of those."""
        self.reference = settings.pop("reference", self.reference)
        self.nan_policy = settings.pop("nan_policy", self.nan_policy)
        self.settings |= settings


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
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        if inspect.Parameter.VAR_POSITIONAL in kinds:
            signature = inspect.signature(function)
    except ValueError:  # compiled code need not have a signature
        return PlainFunction(function, name, {})
    try:
        first_three = signature.bind_partial(None, None, None).arguments
    except TypeError:
        raise ValueError(f"{refusal}; received {name}{signature}.") from None
    defaults = {}
    for key, parameter in signature.parameters.items():
        by_keyword = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if by_keyword and key not in first_three:
            defaults[key] = None if parameter.default is parameter.empty else parameter.default
    return PlainFunction(function, name, defaults)


def _call_function(plain: PlainFunction, calls: Iterable[Call]) -> Iterator[Answer]:
    """Validate each sample as our estimators do, and call the function on its arrays."""
    reader = _ArrayReader(plain)
    for call in calls:
        try:
            arguments, keywords, warning = reader.read(call)
        except NotApplicableError as error:
            yield Answer(call.position, empty_row(str(error)))
            continue
        keywords = plain.settings | keywords
        if call.seed is not None and "random_state" in plain.defaults:
            keywords["random_state"] = call.seed
        row = _call_and_read(plain, partial(plain.function, *arguments, **keywords))
        row["note"] = f"{warning} {row['note']}".strip()
        yield Answer(call.position, row, warning)


class _ArrayReader:
    """Turns calls into arrays. The columns of a screen share their labels, which are read once."""

    def __init__(self, plain: PlainFunction) -> None:
        self._plain = plain
        self._previous: tuple[list[Data], Layout] | None = None  # labels, and their layout

    def read(self, call: Call) -> tuple[list[Array], dict[str, Any], str]:
        """Return new arrays for the three arguments and for the keywords, and any warning."""
        column = read_column(call.arguments[0], "values")
        layout = self._layout(call, column)
        outcome = read_values(column, "values")
        missing = {"values": outcome.missing}
        layout, rows = complete_rows(layout, missing, self._plain.nan_policy, quiet=True)
        require_keywords(self._plain, call.keywords)
        require_groups(layout, several=False, remedy=_MORE_GROUPS)
        if not call.sides:  # a contrast has put its group 1 first
            layout = layout.with_reference(self._plain.reference)
        values = _as_floats(kept_values(outcome, rows), "values")
        arguments: list[Array] = [values, _codes(layout.groups), _codes(layout.clusters)]
        return arguments, _keyword_arrays(call, layout, rows), layout.lost_warning()

    def _layout(self, call: Call, column: Column) -> Layout:
        labels = [*call.arguments[1:], *call.keywords.values()]
        if self._previous is not None and column.index is None:
            previous_labels, layout = self._previous
            same = all(old is new for old, new in zip(previous_labels, labels, strict=True))
            if same and len(column.data) == len(layout.groups.codes):
                return layout
        layout = read_layout({"values": [column]}, *call.arguments[1:], **call.keywords)
        if call.sides:
            sides = object_array(call.sides)[layout.groups.uniques]
            layout = replace(layout, groups=Labels(layout.groups.codes, sides))
        self._previous = labels, layout
        return layout


def _codes(labels: Labels | None) -> Array:
    assert labels is not None
    return labels.codes.astype(np.int64)


def _keyword_arrays(call: Call, layout: Layout, rows: Mask | None) -> dict[str, Any]:
    """Return `counts`, `strata` and the like for these rows."""
    arrays: dict[str, Any] = {}
    if layout.counts is not None:
        arrays["counts"] = layout.counts.astype(np.int64)
    if layout.weights is not None:  # which are scaled, unlike those that the user gave
        column = read_column(call.keywords["sample_weight"], "sample_weight")
        weights = kept_values(read_values(column, "sample_weight"), rows)
        arrays["sample_weight"] = weights.astype(np.float64)
    if layout.events is not None:
        arrays["events"] = layout.events.data.copy()
    if layout.strata is not None:
        arrays["strata"] = _codes(layout.strata)
    if layout.covariates is not None:
        columns: list[Array] = []
        for covariate in layout.covariates.columns:
            if covariate.n_indicators:
                categories = np.arange(1, covariate.n_indicators + 1)
                columns.append(covariate.values[:, np.newaxis] == categories)
            else:
                columns.append(_as_floats(covariate.dense(), "covariates"))
        arrays["covariates"] = np.column_stack(columns).astype(np.float64)
    return arrays


def _as_floats(data: Array, argument: str) -> Floats:
    """Return sortable entries as new floats with the same order and ties. Times become seconds."""
    times = data
    if data.dtype == object and isinstance(data[0], datetime.date | np.datetime64):
        times = pd.to_datetime(data, utc=True).tz_localize(None).to_numpy()
    elif data.dtype == object and isinstance(data[0], datetime.time | pd.Period):
        return np.unique(data, return_inverse=True)[1].astype(np.float64)
    if times.dtype.kind == "M":
        times = times.astype(np.result_type(times.dtype, "M8[D]"))  # months have no one length
        times = times - times.min()
    numbers: Floats
    if times.dtype.kind == "m":
        numbers = times / np.timedelta64(1, "s")
    else:
        numbers = data.astype(np.float64)
    machine_numbers = data.dtype.kind in "biuf" and data.itemsize <= 8
    exact = machine_numbers and (data.dtype.kind == "f" or np.abs(numbers).max() < EXACT_INTEGERS)
    if not exact and len(np.unique(numbers)) < len(np.unique(data)):
        raise NotApplicableError(
            f"A function receives `{argument}` as floats, in which some of these would tie. "
            "Subtract a typical value first, or pass their ranks."
        )
    return numbers
