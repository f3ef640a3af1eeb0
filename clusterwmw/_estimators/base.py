"""How an estimator is fitted. docs/architecture.md says how to add one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from clusterwmw._data.checks import require_groups, require_least_data
from clusterwmw._data.column_names import look_up
from clusterwmw._data.layout import ANY, Layout, SampleDesign, Scope, describe
from clusterwmw._data.parameters import RULES, Rule
from clusterwmw._data.sample import Sample, parse
from clusterwmw._errors import warn
from clusterwmw._estimators import views
from clusterwmw._estimators.description import (
    Description,
    describe_groups,
    how_tied,
    ready_to_describe,
)
from clusterwmw._estimators.pickles import opened_state, stored_state
from clusterwmw._inference.result import Result
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.weights import WEIGHTINGS, Unit
from clusterwmw._typing import Data, NanPolicy
from clusterwmw._wording.notes import single_text
from clusterwmw._wording.report import Setting

_Self = TypeVar("_Self", bound="GroupEstimator")


class Traits(NamedTuple):
    """What a method declares about itself, for its own `fit` and for the workflows."""

    unit: Unit = "cluster"  # what counts equally
    scope: Scope = "stratum"  # which rows are ranked together
    clustered: bool = True  # whether it reads `clusters`
    factors: bool = False  # whether `groups` has a column for each factor
    several_groups: bool = False  # whether it takes more than two
    batched: bool = True  # whether it takes a ranking of many samples
    by_row: bool = False  # whether it takes the rows themselves, in place of a ranking
    ordered: bool = False  # whether it takes a predictor in place of `groups`

    @property
    def pairs(self) -> Pairs:
        """Whether the rows that it compares lie in one cluster."""
        return "within" if self.scope == "cluster" else "between"


def reading_options(estimator: Any, traits: Traits) -> dict[str, Any]:
    """Return the options of `parse`. Methods that agree on them can share a sample."""
    return {
        "reference": ANY if traits.factors else getattr(estimator, "reference", None),
        "nan_policy": getattr(estimator, "nan_policy", None) or "raise",
        "scope": traits.scope,
        "clustered": traits.clustered,
        "factors": traits.factors,
        "ordered": traits.ordered,
    }


@contextmanager
def fresh_fit(estimator: object) -> Iterator[None]:
    """Forget any earlier fit, and leave nothing of one that fails."""

    def forget() -> None:
        for name in [name for name in vars(estimator) if name.endswith("_") and "__" not in name]:
            delattr(estimator, name)

    forget()
    try:
        yield
    except BaseException:
        forget()
        raise


class RankEstimator(BaseEstimator):  # type: ignore[misc]
    """Checked parameters, a stored `Result`, and pickles that open in later releases."""

    # Subclasses declare `data` unused, which scikit-learn refuses for a name that it has not met.
    # It would not meet it in a user's subclass whose `fit` lacks it.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"data": None}
    _rules: ClassVar[Mapping[str, Rule]] = RULES

    nan_policy: NanPolicy
    statistic_: float
    pvalue_: float
    df_: float
    design_: SampleDesign
    _result_: Result
    _description_: Description
    _setting_: Setting

    describe = views.describe
    report = views.unscaled_report

    def summary(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns ``effect``, ``std_error``, ``df``, ``statistic``, ``pvalue``,
            ``ci_low``, ``ci_high`` and ``null_value`` (NaN where the method has none),
            ``direction`` (what is measured, in the groups' own labels) and ``note`` (any reason for
            caution).

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> test = cw.DattaSattenTest().fit(pups.weight, pups.sex, pups.litter)
        >>> test.summary()[["statistic", "pvalue"]].round(3)
                         statistic  pvalue
        DattaSattenTest      1.234   0.217
        """
        return pd.DataFrame([self._fitted().row()], index=[type(self).__name__])

    def _check_parameters(self) -> None:
        for name, value in vars(self).items():
            if name in self._rules:
                self._rules[name].check(name, value)

    def _store_test(self, result: Result, layout: Layout) -> None:
        """Issue the result's warning, and set the attributes that every fit has."""
        if result.warnings:
            warn(single_text(result.warnings))
        self._result_, self.design_ = result, describe(layout)
        self.statistic_, self.pvalue_ = result.statistic.item(), result.pvalue.item()
        self.df_ = result.df.item()

    def _fitted(self) -> Result:
        check_is_fitted(self, "_result_")
        return self._result_

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(opened_state(type(self), state))


class GroupEstimator(RankEstimator):
    """A method that compares groups. It writes `_estimate` and `_infer`, and may write the rest."""

    # `values` and `groups` travel as scikit-learn's X and y, so they are not metadata.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "values": UNUSED,
        "groups": UNUSED,
        "data": UNUSED,
        "clusters": True,
        "counts": True,
    }

    reference: Any
    groups_: tuple[Any, ...]

    def fit(
        self: _Self,
        values: Data,
        groups: Data,
        clusters: Data,
        *,
        counts: Data = None,
        data: Data = None,
    ) -> _Self:
        """Compare the groups.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            The outcome: numbers, dates, durations or an ordered categorical. For censored times,
            where some events have not happened yet, use `SurvivalEffect`.
        groups : array-like of shape (n_rows,)
            The labels being compared. In a pipeline they are scikit-learn's ``y``.
            `FactorialEffects` takes a column for each factor.
        clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
            The independent unit that each row comes from: its patient, litter or user. With
            several columns, their combination is the cluster.
        counts : array-like of shape (n_rows,), optional
            How many times each row occurred. These are whole numbers, not survey weights.
        data : table, optional
            A pandas or Polars data frame, an Arrow table or a dict of columns. Any other argument
            may then be the name of one of its columns, or a list of names.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.ICSRelativeEffect().fit("weight", "sex", "litter", data=pups).groups_
        ('Female', 'Male')
        """
        return self._fit(data, values=values, groups=groups, clusters=clusters, counts=counts)

    def _fit(self: _Self, data: Data, **arguments: Data) -> _Self:
        """Read, rank, estimate, infer, store."""
        with fresh_fit(self):
            self._check_parameters()
            traits = self._traits()
            sample = parse(**look_up(data, arguments), **reading_options(self, traits))
            self._check_layout(sample.layout)
            ranking = ready_to_describe(rank(sample), traits.unit)
            estimate = self._estimate(ranking, sample.layout)
            result = self._infer(estimate, ranking, sample.layout)
            self._store_test(result, sample.layout)
            self.groups_ = tuple(ranking.labels)
            self._store(estimate, ranking, sample)
            self._store_context(ranking, sample, traits)
        return self

    def _traits(self) -> Traits:
        return Traits()

    def _check_layout(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless there are enough groups and clusters."""
        require_groups(layout, several=self._traits().several_groups)
        require_least_data(layout)

    def _estimate(self, ranking: Ranking, layout: Layout) -> Any:
        """Compute the statistics of every sample, in whatever form suits `_infer` and `_store`."""
        raise NotImplementedError

    def _infer(self, estimate: Any, ranking: Ranking, layout: Layout) -> Result:
        """Test every sample. Like `_estimate`, this changes nothing and issues no warning."""
        raise NotImplementedError

    def _store(self, estimate: Any, ranking: Ranking, sample: Sample) -> None:
        """Set the further attributes of a single fit, whose `_result_` is in place."""

    def _method(self) -> dict[str, Any]:
        """Return the fields of a `Setting` that tell a report which method was used."""
        return {"method": type(self).__name__}

    def _store_context(self, ranking: Ranking, sample: Sample, traits: Traits) -> None:
        """Keep what `describe` and `report` need, unless `_store` has had more to say."""
        if "_description_" not in vars(self):
            self._description_ = describe_groups(ranking, sample, traits.unit, traits.pairs)
        if "_setting_" not in vars(self):
            self._setting_ = self._setting(ranking, sample, traits.unit)

    def _setting(self, ranking: Ranking, sample: Sample, unit: Unit, **further: Any) -> Setting:
        return Setting.of(
            sample.layout,
            WEIGHTINGS.get(unit, unit),
            sample.name,
            ties=how_tied(ranking, self.design_.n_rows),
            alternative=getattr(self, "alternative", "two-sided"),
            **self._method(),
            **further,
        )
