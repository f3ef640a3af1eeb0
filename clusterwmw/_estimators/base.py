"""What all estimators share: fitting, fitted state and the summary table."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from clusterwmw._errors import warn
from clusterwmw._inference.result import Result
from clusterwmw._input.parameters import RULES, Rule
from clusterwmw._placements.ranking import Ranking, rank
from clusterwmw._sample.design import SampleDesign, describe
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._typing import Data, NanPolicy

_Self = TypeVar("_Self", bound="GroupEstimator")


def forget_fit(estimator: object) -> None:
    """Delete every fitted attribute, so that a fit that fails leaves none behind."""
    for name in [name for name in vars(estimator) if name.endswith("_") and "__" not in name]:
        delattr(estimator, name)


class RankEstimator(BaseEstimator):  # type: ignore[misc]
    """A method that turns one ranked sample into a `Result`."""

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
        """Apply the method, changing nothing and issuing no warning."""
        raise NotImplementedError

    def _begin_fit(self) -> None:
        forget_fit(self)
        self._check_parameters()

    def _finish_fit(self, sample: Sample) -> None:
        self._check_layout(sample.layout)
        result = self._compute(rank(sample), sample.layout)
        if result.warning:
            warn(result.warning)  # first, in case the user has made warnings errors
        for name, value in self._attributes(result, sample.layout).items():
            setattr(self, name, value)

    def _attributes(self, result: Result, layout: Layout) -> dict[str, Any]:
        return {
            "_result_": result,
            "statistic_": result.statistic,
            "pvalue_": result.pvalue,
            "df_": result.df,
            "design_": describe(layout),
            **result.extras,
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
        layout.require_groups(several=self._several_groups)
        layout.require_clusters()

    def _attributes(self, result: Result, layout: Layout) -> dict[str, Any]:
        return {**super()._attributes(result, layout), "groups_": tuple(layout.groups.tolist())}
