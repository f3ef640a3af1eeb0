"""The adapter for the user's own estimator, of which nothing is known but its `fit`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.result import empty_row
from clusterwmw._workflows.functions import FunctionMethod, PlainFunction
from clusterwmw._workflows.interface import UNKNOWN, Call, Runner, Samples
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.methods import parameters_of, require_keywords, seed_parameters
from clusterwmw._workflows.native import Native


def adapt(estimator: Any) -> Runner:
    """Wrap an estimator for the workflows. A subclass of ours with its own `fit` is foreign."""
    if isinstance(estimator, PlainFunction):
        return FunctionMethod(estimator)
    if isinstance(estimator, Estimator) and not _has_own_fit(type(estimator)):
        return Native(estimator)
    return Foreign(estimator)


def _has_own_fit(kind: type[Estimator]) -> bool:
    """Whether a class overrides the `fit` of the one that gave it its estimand."""
    owner: Any = next(base for base in kind.__mro__ if "_estimand" in vars(base))
    return kind.fit is not owner.fit


class Foreign:
    """A `Runner` that fits a copy of the estimator to each sample."""

    traits = UNKNOWN

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def run(self, samples: Samples, seeds: Sequence[int] | None = None) -> Lines:
        """Make each call."""
        lines, seeded = Lines.blank(len(samples)), seed_parameters(self.estimator)
        for call in samples.calls():
            if seeds is not None and seeded:
                self.estimator.set_params(**dict.fromkeys(seeded, seeds[call.member]))
            lines.enter_row(
                call.member, self._fit_contrast(call) if call.sides else self._fit(call)
            )
        return lines

    def _fit_contrast(self, call: Call) -> dict[str, Any]:
        (values, codes, clusters), labels = call.arguments, list(call.sides)
        handed = _in_order(labels, as_text=isinstance(self.estimator, Estimator))
        groups = pd.Categorical.from_codes(codes, pd.Index(handed, tupleize_cols=False))
        row = self._fit(call._replace(arguments=(values, groups, clusters), sides=handed))
        for stand_in, label in zip(handed, labels, strict=True):
            if isinstance(stand_in, str) and handed != labels:
                row |= {x: row[x].replace(stand_in, str(label)) for x in ("direction", "note")}
        return row

    def _fit(self, call: Call) -> dict[str, Any]:
        fitted, sides = clone(self.estimator, safe=False), tuple(call.sides)
        try:
            if sides:
                _set_reference(fitted, sides[0])
            require_keywords(fitted, call.keywords)
            fitted.fit(*call.arguments, **call.keywords)
        except ValueError as error:
            return empty_row(str(error) or repr(error))
        if isinstance(fitted, Estimator) and getattr(fitted, "groups_", None) == sides[::-1]:
            return empty_row(
                f"{type(fitted).__name__} took {sides[1]!r} as group 1. Let its `fit` follow "
                "`reference`, or the order of the groups."
            )
        return _read_fitted(fitted)


def _in_order(labels: list[Any], *, as_text: bool) -> list[Any]:
    """Return the two labels if they sort as they stand, and otherwise stand-ins that do.

    An estimator may sort its groups or follow their categories, and both must give one direction.
    Ours write the labels into their results, from where only text can be put back.
    """
    try:
        if labels[0] < labels[1]:
            return labels
    except TypeError:
        pass
    return [f"<group {i}: {label}>" for i, label in enumerate(labels, 1)] if as_text else [0, 1]


def _set_reference(method: Any, label: Any) -> None:
    """Set every `reference` that a method has, as a parameter, a nested one or an attribute."""
    if names := [name for name in parameters_of(method) if name.split("__")[-1] == "reference"]:
        method.set_params(**dict.fromkeys(names, label))
    if "reference" in names or not hasattr(method, "reference"):
        return
    try:
        method.reference = label
    except AttributeError:
        if method.reference is not None and method.reference != label:
            raise NotApplicableError(
                f"The `reference` of {type(method).__name__} cannot be set, but a contrast needs "
                "to name its own group 1."
            ) from None


def _read_fitted(fitted: Any) -> dict[str, Any]:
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
            row["std_error"] = float(value) ** 0.5 if value >= 0 else float("nan")
        else:
            row[name] = float(value)
    return row
