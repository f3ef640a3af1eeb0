"""Run many methods on the same data, parsing and ranking it once."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.base import clone

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.result import Result, empty_row
from clusterwmw._placements.ranking import Ranking, rank
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._typing import Data


def is_native(method: Any) -> bool:
    """Whether `fit` is this package's own, so that its steps may be run one by one."""
    return isinstance(method, GroupEstimator) and method.fit.__module__.startswith("clusterwmw.")


class SharedData:
    """The arguments of a `fit`, with the samples and rankings made of them so far."""

    def __init__(self, values: Data, groups: Data, clusters: Data, counts: Data = None) -> None:
        self._arguments = values, groups, clusters
        self._counts: dict[str, Data] = {} if counts is None else {"counts": counts}
        self._samples: dict[Hashable, Sample] = {}
        self._rankings: dict[int, Ranking] = {}

    def sample(self, method: GroupEstimator) -> Sample:
        """Return the sample as this method would parse it."""
        options = method._parse_options()
        key = tuple(options.values())
        if key not in self._samples:
            self._samples[key] = parse(*self._arguments, **(self._counts | options))
        return self._samples[key]

    def ranked(self, method: GroupEstimator) -> tuple[Ranking, Layout]:
        """Return the arguments of the method's `_compute`."""
        sample = self.sample(method)
        method._check_layout(sample.layout)
        if id(sample) not in self._rankings:
            self._rankings[id(sample)] = rank(sample)
        return self._rankings[id(sample)], sample.layout

    def run(self, method: Any) -> tuple[dict[str, Any], str]:
        """Return a method's summary row and its warning. If it cannot serve, the row says why."""
        if not is_native(method):
            return self._run_foreign(method), ""
        try:
            result: Result = method._compute(*self.ranked(method))
        except NotApplicableError as error:
            return empty_row(str(error)), ""
        return result.row(), result.warning

    def _run_foreign(self, method: Any) -> dict[str, Any]:
        fitted = clone(method, safe=False)
        try:
            fitted.fit(*self._arguments, **self._counts)
        except ValueError as error:
            return empty_row(str(error) or repr(error))
        return _read_fitted(fitted)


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
