"""Run many methods on the same data, parsing and ranking it once."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.result import Result, empty_row
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._typing import Data
from clusterwmw._workflows.methods import given, parameters_of, require_keywords


def is_native(method: Any) -> bool:
    """Whether `fit` is this package's own, so that its steps may be run one by one."""
    return isinstance(method, GroupEstimator) and method.fit.__module__.startswith("clusterwmw.")


class SharedData:
    """The arguments of a `fit`, with the samples and rankings made of them so far."""

    def __init__(self, values: Data, groups: Data, clusters: Data, **keywords: Data) -> None:
        self._arguments, self._keywords = (values, groups, clusters), given(**keywords)
        self._samples: dict[Hashable, Sample] = {}
        self._rankings: dict[Hashable, Ranking] = {}

    def sample(self, method: GroupEstimator) -> Sample:
        """Return the sample as this method would parse it."""
        if (key := self.key(method, self._keywords)) not in self._samples:
            self._samples[key] = parse(*self._arguments, **(self._keywords | dict(key)))
        return self._samples[key]

    def ranked(self, method: GroupEstimator) -> tuple[Ranking, Layout]:
        """Return the arguments of the method's `_compute`."""
        sample, key = self.sample(method), self.key(method, self._keywords)
        require_keywords(method, self._keywords)
        method._check_layout(sample.layout)
        if key not in self._rankings:
            self._rankings[key] = rank(sample)
        return self._rankings[key], sample.layout

    def run_each(self, methods: Iterable[Any]) -> list[tuple[dict[str, Any], str]]:
        """Run methods one after another."""
        return [self.run(method) for method in methods]

    def run(self, method: Any) -> tuple[dict[str, Any], str]:
        """Return a method's summary row and its warning. If it cannot serve, the row says why."""
        if not is_native(method):
            return run_foreign(method, self._arguments, self._keywords), ""
        try:
            result: Result = method._compute(*self.ranked(method))
        except NotApplicableError as error:
            return empty_row(str(error)), ""
        return result.row(), result.warnings.get(0, "")

    @staticmethod
    def key(method: GroupEstimator, keywords: Container[str]) -> tuple[tuple[str, Any], ...]:
        """Return the options of `parse`: methods that agree on them can share a sample."""
        options = method._parse_options()
        if options.get("scope") == "stratum" and "strata" not in keywords:
            del options["scope"]  # without strata, the sample is everyone else's
        return tuple(options.items())


def run_foreign(
    method: Any, arguments: Sequence[Data], keywords: Mapping[str, Data], groups: Sequence[Any] = ()
) -> dict[str, Any]:
    """Fit a copy of the user's own estimator, which must take any `groups` in their order."""
    fitted = clone(method, safe=False)
    try:
        if groups:
            _set_reference(fitted, groups[0])
        require_keywords(fitted, keywords)
        fitted.fit(*arguments, **keywords)
    except ValueError as error:
        return empty_row(str(error) or repr(error))
    reversed_groups = tuple(groups)[::-1]
    if isinstance(fitted, GroupEstimator) and getattr(fitted, "groups_", None) == reversed_groups:
        return empty_row(
            f"{type(fitted).__name__} took {groups[1]!r} as group 1. Let its `fit` follow "
            "`reference`, or the order of the groups."
        )
    return _read_fitted(fitted)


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
    if isinstance(fitted, GroupEstimator) and hasattr(fitted, "_result_"):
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
