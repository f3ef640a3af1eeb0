"""What all estimators share: fitting, fitted state and the summary table."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from clusterwmw._errors import warn
from clusterwmw._estimators.pickles import FORMAT, FORMAT_KEY, current_state
from clusterwmw._inference.result import Result
from clusterwmw._input.parameters import RULES, Rule
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.demands import (
    enough_clusters,
    require_groups,
    require_least_data,
)
from clusterwmw._sample.design import SampleDesign, describe
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Data, Integers, Mask, NanPolicy

_Self = TypeVar("_Self", bound="GroupEstimator")


def forget_fit(estimator: object) -> None:
    """Delete every fitted attribute, so that a fit that fails leaves none behind."""
    for name in [name for name in vars(estimator) if name.endswith("_") and "__" not in name]:
        delattr(estimator, name)


class StoredEstimator(BaseEstimator):  # type: ignore[misc]
    """An estimator whose pickles open in later releases."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), FORMAT_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(current_state(type(self), state))


class RankEstimator(StoredEstimator):
    """A method that turns a ranking into a `Result`."""

    _rules: ClassVar[Mapping[str, Rule]] = RULES

    nan_policy: NanPolicy
    statistic_: float
    pvalue_: float
    df_: float
    design_: SampleDesign
    _result_: Result

    def summary(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns ``effect``, ``std_error``, ``df``, ``statistic``,
            ``pvalue``, ``ci_low``, ``ci_high`` and ``null_value`` (NaN where the method has
            none), ``direction`` (what is measured, in the groups' own labels) and ``note``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> test = cw.DattaSattenTest().fit(pups.weight, pups.sex, pups.litter)
        >>> test.summary()[["statistic", "pvalue"]].round(3)
                         statistic  pvalue
        DattaSattenTest      1.234   0.217
        """
        return self._table(self._fitted().row())

    def _check_parameters(self) -> None:
        for name, value in vars(self).items():
            if name in self._rules:
                self._rules[name].check(name, value)

    def _check_layout(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless there are enough groups and clusters."""
        raise NotImplementedError

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        """Apply the method to every block, changing nothing and issuing no warning."""
        raise NotImplementedError

    def _begin_fit(self) -> None:
        forget_fit(self)
        self._check_parameters()

    def _finish_fit(self, sample: Sample, **further: Any) -> None:
        self._check_layout(sample.layout)
        ranking = rank(sample)
        result = self._compute(ranking, sample.layout)
        attributes = self._attributes(result, ranking, sample) | further
        if result.warnings:
            warn(result.warnings[0])  # first, in case the user has made warnings errors
        for name, value in attributes.items():
            setattr(self, name, value)

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        """Return what a single fit keeps."""
        test = {"statistic_": result.statistic, "pvalue_": result.pvalue, "df_": result.df}
        return {
            "_result_": result,
            "design_": describe(sample.layout),
            **{
                name: value.item() if isinstance(value, np.ndarray) else value
                for name, value in {**test, **result.extras}.items()
            },
        }

    def _fitted(self) -> Result:
        check_is_fitted(self, "_result_")
        return self._result_

    def _table(self, row: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame([row], index=[type(self).__name__])


class GroupEstimator(RankEstimator):
    """A method that compares groups."""

    # `values` and `groups` travel as scikit-learn's X and y, so they are not metadata.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "values": UNUSED,
        "groups": UNUSED,
        "clusters": True,
        "counts": True,
    }
    _several_groups: ClassVar[bool] = False
    _clustered: ClassVar[bool] = True
    _many_blocks: ClassVar[bool] = True  # whether `_compute` takes more than one

    reference: Any
    groups_: tuple[Any, ...]

    def fit(
        self: _Self, values: Data, groups: Data, clusters: Data, *, counts: Data = None
    ) -> _Self:
        """Compare the groups.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            The outcome: numbers, dates, durations or an ordered categorical.
        groups : array-like of shape (n_rows,)
            The labels being compared. In a pipeline they are scikit-learn's ``y``.
        clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
            The independent unit that each row comes from: its patient, litter or user. With
            several columns, their combination is the cluster.
        counts : array-like of shape (n_rows,), optional
            How many times each row occurred. These are whole numbers, not survey weights.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.ICSRelativeEffect().fit(pups.weight, pups.sex, pups.litter).groups_
        ('Female', 'Male')
        """
        self._fit(values, groups, clusters, counts=counts)
        return self

    def _fit(self, values: Data, groups: Data, clusters: Data, **columns: Data) -> None:
        self._begin_fit()
        self._finish_fit(parse(values, groups, clusters, **columns, **self._parse_options()))

    def _parse_options(self) -> dict[str, Any]:
        """Name all that decides the sample: methods that agree on it can share one."""
        return {
            "reference": self.reference,
            "nan_policy": self.nan_policy,
            "clustered": self._clustered,
        }

    def _check_layout(self, layout: Layout) -> None:
        require_groups(layout, several=self._several_groups)
        require_least_data(layout)

    def _serves(self, ranking: Ranking) -> Mask:
        """Tell which blocks would pass `_check_layout` with all of the ranking's groups."""
        return enough_clusters(ranking.present) & self._takes_groups(len(ranking.labels))

    def _takes_groups(self, n_groups: int) -> bool:
        return n_groups == 2

    def _for_blocks(self: _Self, blocks: Integers) -> _Self:
        """Return the method as it applies to some of a ranking's blocks."""
        return self

    def _unit(self) -> Unit:
        """Name what counts equally."""
        return "cluster"

    def _attributes(self, result: Result, ranking: Ranking, sample: Sample) -> dict[str, Any]:
        return {**super()._attributes(result, ranking, sample), "groups_": tuple(ranking.labels)}
