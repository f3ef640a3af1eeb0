"""One method on many outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimators.ics import ICSRelativeEffect
from clusterwmw._inference.result import empty_row
from clusterwmw._input.features import Features, read_features
from clusterwmw._input.parameters import as_seed, check, one_of
from clusterwmw._input.values import Values, read_values
from clusterwmw._placements.ranking import rank
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._typing import Data, Mask, NanPolicy
from clusterwmw._workflows.corrections import Correction, adjust
from clusterwmw._workflows.methods import check_method, copy_method, given
from clusterwmw._workflows.runner import SharedData, is_native

_BLOCK_COLUMNS = 100
_Outcome = tuple[dict[str, Any], str]  # a row of the table, and its warning


def screen(
    X: Data,
    groups: Data,
    clusters: Data,
    *,
    estimator: Any = None,
    correction: Correction = "bh",
    n_jobs: int | None = None,
    reference: Any = None,
    nan_policy: NanPolicy | None = None,
) -> pd.DataFrame:
    """Compare the groups on every column of a table, and adjust for the number of columns.

    Parameters
    ----------
    X : array, data frame or SciPy sparse matrix of shape (n_rows, n_columns)
        The outcomes. A sparse matrix is made dense only one column at a time.
    groups, clusters : array-like
        As in `ICSRelativeEffect.fit`.
    estimator : estimator, optional
        The method for each column. By default ``ICSRelativeEffect(variance_method="leverage",
        inference="score")``: a correction rests on very small p-values, and the paper's Wald
        test gives several times too many of those unless clusters are plentiful.
    correction : {"bh", "holm", None}, default="bh"
        Benjamini-Hochberg controls the false discovery rate, Holm the chance of any false
        discovery. Columns without a p-value are not counted.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    reference, nan_policy : optional
        If given, set on the estimator. Under "omit" each column loses only its own missing rows.

    Returns
    -------
    pandas.DataFrame
        A row for each column of `X`, in order: the columns of `summary`, ``pvalue_adjusted`` and
        ``n_omitted``. The intervals are not adjusted. A column left with too little data gets
        NaN, with the reason in ``note``.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> table = cw.screen(pups[["weight", "litter_size"]], pups.treatment == "High", pups.litter)
    >>> table.effect.round(2).to_dict()
    {'weight': 0.42, 'litter_size': 0.2}
    """
    shared = given(reference=reference, nan_policy=nan_policy)
    check(n_jobs=n_jobs, **shared)
    one_of("bh", "holm").or_none().check("correction", correction)
    if estimator is None:
        estimator = ICSRelativeEffect(variance_method="leverage", inference="score")
    method = copy_method(estimator, **shared)
    check_method(method)
    features = read_features(X)
    fitter = _prepare(method, features, groups, clusters)
    starts = range(0, len(features.names), _BLOCK_COLUMNS)
    blocks = Parallel(n_jobs=n_jobs)(
        delayed(fitter.run)(features[i : i + _BLOCK_COLUMNS]) for i in starts
    )
    rows, warnings = zip(*(outcome for block in blocks for outcome in block), strict=True)
    if flagged := [
        (name, text) for name, text in zip(features.names, warnings, strict=True) if text
    ]:
        warn(
            f"{len(flagged)} of {len(rows)} columns need care: see `note`. "
            f"The first is {flagged[0][0]!r}: {flagged[0][1]}"
        )
    table = pd.DataFrame(list(rows), index=features.names)
    adjusted = adjust(table["pvalue"].to_numpy(dtype=np.float64), correction)
    table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted)
    return table


@dataclass(frozen=True)
class _NativeFitter:
    """Fits columns to a layout that was parsed once."""

    method: Any
    layout: Layout
    labelled: Mask | None  # the rows that have a group and a cluster; None for all

    def run(self, features: Features) -> list[_Outcome]:
        arguments = (f"X[{name!r}]" for name in features.names)
        return [
            self._fit(read_values(c, name), name)
            for c, name in zip(features, arguments, strict=True)
        ]

    def _fit(self, values: Values, argument: str) -> _Outcome:
        if self.labelled is not None:
            values = Values(values.data[self.labelled], values.missing[self.labelled], values.kind)
        omitted = {"n_omitted": self.layout.n_omitted + int(values.missing.sum())}
        layout, rows = self.layout, None
        try:
            if values.missing.any():
                layout, rows = complete_rows(
                    layout, {argument: values.missing}, self.method.nan_policy
                )
                self.method._check_layout(layout)
            result = self.method._compute(rank(Sample(select(values, rows), layout)), layout)
        except NotApplicableError as error:
            if not values.missing.any():
                raise  # the layout is at fault, so every column would fail
            return empty_row(str(error)) | omitted, str(error)
        return result.row() | omitted, result.warning


@dataclass(frozen=True)
class _ForeignFitter:
    """Hands each column to the `fit` of the user's own estimator."""

    method: Any
    groups: Data
    clusters: Data

    def run(self, features: Features) -> list[_Outcome]:
        outcomes = []
        for column in features:
            values = (
                column.data
                if column.masked is None
                else np.ma.array(column.data, mask=column.masked)
            )
            row, _ = SharedData(values, self.groups, self.clusters).run(self.method)
            outcomes.append(
                (row | {"n_omitted": np.nan}, row["note"] if np.isnan(row["pvalue"]) else "")
            )
        return outcomes


def _prepare(
    method: Any, features: Features, groups: Data, clusters: Data
) -> _NativeFitter | _ForeignFitter:
    native = is_native(method)
    first = {"X": [next(iter(features))]}
    layout = read_layout(first, groups, clusters, clustered=not native or method._clustered)
    if not native:
        return _ForeignFitter(method, groups, clusters)
    layout, labelled = complete_rows(layout, {}, method.nan_policy)
    layout = layout.with_reference(method.reference)
    method._check_layout(layout)
    if getattr(method, "random_state", None) is not None:
        method.random_state = as_seed(method.random_state)  # the same seed on every worker
    return _NativeFitter(method, layout, labelled)
