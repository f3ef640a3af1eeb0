"""Public methods and attributes that several estimators have. Each class lists those it takes."""

from typing import Any

import pandas as pd

from clusterwmw._data.parameters import check
from clusterwmw._estimators.availability import needs
from clusterwmw._estimators.description import as_table
from clusterwmw._estimators.reports import Style, single_report
from clusterwmw._inference.pivot import ConfidenceInterval
from clusterwmw._inference.result import Result
from clusterwmw._inference.scales import rescale, rescale_row
from clusterwmw._typing import Scale


def checked_interval(result: Result, confidence_level: float | None) -> ConfidenceInterval:
    """Return a result's interval at a level that comes from the user."""
    if confidence_level is not None:
        check(confidence_level=confidence_level)
    return result.interval(confidence_level)


def check_scale(fit: Any, scale: Scale) -> None:
    """Check a `scale`, which only a probability has."""
    check(scale=scale)
    if scale != "probability" and fit._fitted().estimand.kind == "restricted mean shift":
        raise ValueError(
            f'Restricted means are in the units of the times; scale={scale!r} needs kind="rank".'
        )


def store_probability(fit: Any) -> None:
    """Set the attributes of an effect that is a probability."""
    pivot = fit._result_.pivot
    fit.effect_, fit.variance_ = pivot.value.item(), pivot.variance.item()
    fit.cliffs_delta_ = rescale(fit.effect_, "cliffs_delta")
    fit.win_odds_ = rescale(fit.effect_, "win_odds")


def conf_int(
    self: Any, confidence_level: float | None = None, *, scale: Scale = "probability"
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
    check(scale=scale)
    low, high = checked_interval(self._fitted(), confidence_level)
    return ConfidenceInterval(rescale(low, scale), rescale(high, scale))


def summary(self: Any, *, scale: Scale = "probability") -> pd.DataFrame:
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
    check_scale(self, scale)
    result = self._fitted()
    return pd.DataFrame([rescale_row(result.row(), result.estimand, scale)], [type(self).__name__])


@needs("_description_")
def describe(self: Any) -> pd.DataFrame:
    """Describe each group's values, under the weights of the fit but without adjustment.

    Only the compared rows count: not those of weight zero, nor those of a cluster or a stratum (a
    subset given as ``strata``) that was left out. A method that draws rows describes all that it
    could have drawn.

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
    self._fitted()
    return as_table(self._description_)


@needs("_setting_")
def report(self: Any, *, scale: Scale = "probability", style: Style = "paper") -> str:
    """Return the result in sentences, with any caution from `summary`.

    Parameters
    ----------
    scale : {"probability", "cliffs_delta", "win_odds"}, default="probability"
        The scale of the effect, its interval and the null value, as in `summary`. The plain style
        gives it after the percentage.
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
    check_scale(self, scale)
    check(style=style)
    return single_report(self, scale, style)


@needs("_setting_")
def unscaled_report(self: Any, *, style: Style = "paper") -> str:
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
    return single_report(self, "probability", style)


def influence(fit: Any) -> pd.Series:
    """Each cluster's pull on the effect; positive if the effect would be lower without it."""
    return _by_cluster(fit, "influence")


def leverage(fit: Any) -> pd.Series:
    """Each cluster's share of the compared pairs. A pair between clusters counts for both."""
    return _by_cluster(fit, "leverage")


def _by_cluster(fit: Any, name: str) -> pd.Series:
    """Label on demand, so that small fits stay cheap."""
    fit._fitted()
    index = fit.design_.cluster_sizes.index
    return pd.Series(getattr(fit._effect_, name)[0], index=index, name=name, copy=True)
