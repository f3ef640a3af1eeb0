"""The scikit-learn side of every public class: the one `fit`, and the views of its result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import update_wrapper
from typing import Any, ClassVar, TypeVar, cast

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from clusterwmw._data.column_names import look_up
from clusterwmw._data.layout import SampleDesign
from clusterwmw._data.parameters import RULES, SHIFT, Rule, check
from clusterwmw._errors import warn
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result, rescale_row
from clusterwmw._inference.estimate import Hypothesis
from clusterwmw._inference.intervals import ConfidenceInterval
from clusterwmw._inference.notes import single_text
from clusterwmw._inference.scales import LOG_RATIO, rescale
from clusterwmw._reports.describe import as_table
from clusterwmw._reports.findings import Setting, Style
from clusterwmw._typing import Data, Floats, NanPolicy, ReportedScale

_Self = TypeVar("_Self", bound="Estimator")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def fit_requests(*routed: str, data: tuple[str, ...] = ("values", "groups")) -> dict[str, Any]:
    """Tell scikit-learn which arguments to route to a `fit`, besides `clusters` and `counts`.

    Those in `data` travel as its X and y, so they are not metadata.
    """
    requested = dict.fromkeys(("clusters", "counts", *routed), True)
    return dict.fromkeys((*data, "data"), UNUSED) | requested


def needs_setting(method: _Method) -> _Method:
    """Withhold a method from a fit of an earlier release that kept no `Setting`.

    `hasattr` then answers as it did in that release. scikit-learn's `available_if` does the same,
    but replaces the message that gives the remedy.
    """
    return cast(_Method, _NeedsSetting(method))


class _NeedsSetting:
    def __init__(self, method: Any) -> None:
        self._method = method
        update_wrapper(cast(Any, self), method)

    def __get__(self, fit: Any, owner: type | None = None) -> Any:
        if hasattr(fit, "_result_") and fit._result_.setting is None:
            raise fit_again(type(fit).__name__, f"{self._method.__name__}()")
        return self._method.__get__(fit, owner)


def fit_again(class_name: str, call: str) -> Exception:
    """Return the error for such a fit, which is both a `ValueError` and an `AttributeError`."""
    error: Exception = NotFittedError(
        f"This {class_name} was fitted by an earlier release, which did not keep what {call} "
        "needs. Fit it again."
    )
    return error


class Estimator(BaseEstimator):  # type: ignore[misc]
    """A method with a p-value. A subclass has parameters, arguments of `fit`, and `_estimand`."""

    # `fit_requests` declares `data` unused, which scikit-learn refuses for a name that it has not
    # met. It would not meet it in a user's subclass whose `fit` lacks it.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"data": None}
    # What each parameter may be, by its name. A subclass adds or replaces some.
    _rules: ClassVar[Mapping[str, Rule]] = RULES
    _takes_groups: ClassVar[bool] = True  # whether `fit` starts with values, groups and clusters

    statistic_: float
    pvalue_: float
    df_: float
    design_: SampleDesign
    _result_: Result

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
        """Read, analyse and store. Every estimator's `fit` ends here."""
        with fresh_fit(self):
            self._check_parameters()
            estimand = self._estimand()
            batch = estimand.read(look_up(data, arguments), *self._reading())
            estimand.check_layout(batch.layout)
            result = estimand.analyse(batch, self._hypothesis())

            setting = estimand.setting(result, batch)
            result = result._replace(setting=setting, details=estimand.details(result, batch))
            if result.warnings:
                warn(single_text(result.warnings))
            self.statistic_ = result.statistic.item()
            self.pvalue_ = result.pvalue.item()
            self.df_ = result.df.item()
            self.design_ = setting.design
            for name, value in estimand.attributes(result, batch).items():
                setattr(self, name, value)
            self._result_ = result._replace(estimate=None)
        return self

    def _estimand(self) -> Estimand:
        """Return what this estimator estimates, under its parameters."""
        raise NotImplementedError

    def _check_parameters(self) -> None:
        for name, value in vars(self).items():
            if name in self._rules:
                self._rules[name].check(name, value)

    def _reading(self) -> tuple[Any, NanPolicy]:
        """Return `reference` and `nan_policy`. Not every estimator has both."""
        return getattr(self, "reference", None), getattr(self, "nan_policy", "raise")

    def _hypothesis(self) -> Hypothesis:
        """Build the hypothesis from the parameters, with defaults for any that it lacks."""
        given = {name: getattr(self, name) for name in Hypothesis._fields if hasattr(self, name)}
        hypothesis = Hypothesis(**given)
        return hypothesis._replace(confidence_level=float(hypothesis.confidence_level))

    def _fitted(self) -> Result:
        check_is_fitted(self, "_result_")
        return self._result_

    def _setting(self) -> Setting:
        setting = self._fitted().setting
        assert setting is not None
        return setting

    def _interval(self, confidence_level: float | None) -> ConfidenceInterval:
        """Return the interval at the user's level, in the units of `effect_`."""
        result = self._fitted()
        if confidence_level is not None:
            check(confidence_level=confidence_level)
        return ConfidenceInterval(*map(result.quantity.in_units, result.interval(confidence_level)))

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

    @needs_setting
    def describe(self) -> pd.DataFrame:
        """Describe each group's values, under the weights of the fit but without adjustment.

        Only the compared rows count: not those of weight zero, nor those of a cluster or a stratum
        (a subset given as ``strata``) that was left out. A method that draws rows describes all
        that it could have drawn.

        Returns
        -------
        pandas.DataFrame
            A row for each group: ``n_clusters``, ``n_rows``, the ``mean``, the quartiles ``q1``,
            ``median`` and ``q3``, and ``nonzero``, the share of values that are not zero. Ordered
            categories and dates have quartiles only. Where clusters are ignored, each row is one.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.describe()[["n_clusters", "n_rows", "mean"]].round(2)
                n_clusters  n_rows  mean
        group
        Female          27     151  6.12
        Male            26     171  6.31
        """
        return as_table(self._setting().description)

    @needs_setting
    def report(self, *, style: Style = "paper") -> str:
        """Return the result in sentences, with any caution from `summary`.

        Parameters
        ----------
        style : {"paper", "plain"}, default="paper"
            For a paper, or for a reader who has never met a rank test.

        Returns
        -------
        str
            What was estimated or tested, in your own labels, the numbers of `summary`, how the rows
            were compared, and the counts. A one-sided test of another `null_value` gets a verdict.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.LocationShift(kind="mean").fit(pups.weight, pups.sex, pups.litter)
        >>> fit.report(style="plain")[:54]
        'The average of weight is 0.19 higher in the Male group'
        """
        check(style=style)
        return self._fitted().report(style)

    # The module of pickles knows the records of every estimand, so it is imported after this one.

    def __getstate__(self) -> dict[str, Any]:
        from clusterwmw._pickles import stored_state

        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        from clusterwmw._pickles import opened_state

        super().__setstate__(opened_state(type(self), state))


class IntervalEstimator(Estimator):
    """An estimator of a difference or a ratio, which also has an interval."""

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "null_value": SHIFT}

    def conf_int(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the confidence interval. With very few clusters a median's is unbounded.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``, in the units of the estimate.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.LocationShift().fit(pups.weight, pups.sex, pups.litter).conf_int()
        ConfidenceInterval(low=-0.12, high=0.41)
        """
        return self._interval(confidence_level)


class ProbabilityEstimator(Estimator):
    """An estimator of a probability, which can also be given as Cliff's delta or as win odds."""

    effect_: Any
    variance_: float
    cliffs_delta_: float
    win_odds_: float
    groups_: tuple[Any, ...]

    def conf_int(
        self, confidence_level: float | None = None, *, scale: ReportedScale = "probability"
    ) -> ConfidenceInterval:
        """Return the confidence interval, which is one-sided if the alternative is.

        It excludes `null_value` exactly when the p-value is below 1 − `confidence_level`.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The effect θ itself, Cliff's delta 2θ − 1, or the win odds θ / (1 − θ).

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> [round(end, 3) for end in fit.conf_int(0.9)]
        [0.475, 0.655]
        """
        self._check_scale(scale)
        low, high = self._interval(confidence_level)
        return ConfidenceInterval(rescale(low, scale), rescale(high, scale))

    def summary(self, *, scale: ReportedScale = "probability") -> pd.DataFrame:
        """Return the result as a table.

        Parameters
        ----------
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The scale of the effect, its standard error, its interval and the null value.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns ``effect``, ``std_error``, ``df``, ``statistic``,
            ``pvalue``, ``ci_low``, ``ci_high``, ``null_value``, ``direction`` (what is measured,
            in the groups' own labels) and ``note`` (any reason for caution).

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.summary().direction.item()
        'P(Female < Male) + ½ P(tie)'
        """
        self._check_scale(scale)
        result = self._fitted()
        row = rescale_row(result.row(), result.quantity, scale)
        return pd.DataFrame([row], index=[type(self).__name__])

    @needs_setting
    def report(self, *, scale: ReportedScale = "probability", style: Style = "paper") -> str:
        """Return the result in sentences, with any caution from `summary`.

        Parameters
        ----------
        scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
            The scale of the effect, its interval and the null value, as in `summary`. The plain
            style gives it after the percentage.
        style : {"paper", "plain"}, default="paper"
            For a paper, or for a reader who has never met a rank test.

        Returns
        -------
        str
            What was estimated, in your own labels, the estimate, interval and p-value, how the rows
            were compared, and the counts. A one-sided test of another `null_value` gets a verdict.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.report()[:69]
        'For weight, the relative effect P(Female < Male) + ½ P(tie) was 0.567'
        >>> fit.report(style="plain")[:85]
        'An observation from the Male group is higher in weight than one from the Female group'
        """
        self._check_scale(scale)
        check(style=style)
        return self._fitted().report(style, scale)

    def _check_scale(self, scale: ReportedScale) -> None:
        check(scale=scale)


# A class that has `influence_` and `leverage_` lists these as properties. They label the clusters
# on demand, so that small fits stay cheap.


def cluster_influence(fit: Estimator) -> pd.Series:
    """Each cluster's pull on the effect; positive if the effect would be lower without it."""
    return _by_cluster(fit, fit._fitted().influence, "influence")


def cluster_leverage(fit: Estimator) -> pd.Series:
    """Each cluster's share of the compared pairs. A pair between clusters counts for both."""
    return _by_cluster(fit, fit._fitted().leverage, "leverage")


def _by_cluster(fit: Estimator, numbers: Floats | None, name: str) -> pd.Series:
    assert numbers is not None
    return pd.Series(numbers[0], index=fit.design_.cluster_sizes.index, name=name, copy=True)


def estimates_ratio(method: Any) -> bool:
    """Whether a method of any sort is one of ours that estimates a ratio."""
    return isinstance(method, IntervalEstimator) and method._estimand().words.scale is LOG_RATIO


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
