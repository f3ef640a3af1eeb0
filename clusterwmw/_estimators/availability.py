"""Methods that a fit from an earlier release cannot serve, since it kept too little."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

from sklearn.exceptions import NotFittedError

_Method = TypeVar("_Method", bound=Callable[..., Any])


def needs(attribute: str) -> Callable[[_Method], _Method]:
    """Withhold a method from a fit without `attribute`, so that `hasattr` answers as it once did.

    scikit-learn's `available_if` does the same, but replaces the message that gives the remedy.
    """
    return cast(Callable[[_Method], _Method], partial(_Needing, attribute))


def fit_again(fit: object, call: str) -> Exception:
    """Return the error, which is both a `ValueError` and an `AttributeError`."""
    error: Exception = NotFittedError(
        f"This {type(fit).__name__} was fitted by an earlier release, which did not keep what "
        f"{call} needs. Fit it again."
    )
    return error


class _Needing:
    def __init__(self, attribute: str, method: Any) -> None:
        self._attribute, self._method = attribute, method
        update_wrapper(cast(Any, self), method)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, fit: object, owner: type | None = None) -> Any:
        if hasattr(fit, "_result_") and not hasattr(fit, self._attribute):
            raise fit_again(fit, f"{self._name}()")
        return self._method.__get__(fit, owner)
