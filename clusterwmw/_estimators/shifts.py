"""What the estimators in the outcome's own units have in common."""

from typing import Any

from clusterwmw._data.paired_differences import as_float, is_duration
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.description import as_duration
from clusterwmw._estimators.views import checked_interval
from clusterwmw._inference.pivot import ConfidenceInterval


def read_null_value(null_value: Any, timed: bool) -> float:
    """Convert a null value, which must be a duration if the shift counts seconds."""
    if null_value and is_duration(null_value) != timed:
        raise NotApplicableError(
            f"`null_value` must be a {'duration' if timed else 'number'} for these "
            f"values; received {null_value!r}."
        )
    return as_float(null_value)


def store_shift(fit: Any) -> None:
    """Set the estimate and its variance."""
    pivot = fit._result_.pivot
    fit.effect_, fit.variance_ = _in_units(fit, pivot.value.item()), pivot.variance.item()


def conf_int(self: Any, confidence_level: float | None = None) -> ConfidenceInterval:
    """Return the confidence interval. With very few clusters the median's is unbounded.

    Parameters
    ----------
    confidence_level : float, optional
        By default, the level of the fit.

    Returns
    -------
    ConfidenceInterval
        A named tuple ``(low, high)``, on the scale of ``effect_``.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> cw.LocationShift().fit(pups.weight, pups.sex, pups.litter).conf_int()
    ConfidenceInterval(low=-0.12, high=0.41)
    """
    low, high = checked_interval(self._fitted(), confidence_level)
    return ConfidenceInterval(_in_units(self, low), _in_units(self, high))


def _in_units(fit: Any, number: float) -> Any:
    return as_duration(number) if fit._result_.estimand.scale == "seconds" else number
