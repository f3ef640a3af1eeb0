"""Name, copy and configure the methods that a user hands over."""

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.base import clone

from clusterwmw._data.parameters import check
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.survival import SurvivalEffect
from clusterwmw._estimands.trend import TrendEffect
from clusterwmw._published.effects import CKHEffect, ICSRelativeEffect
from clusterwmw._published.rank_sum_tests import DattaSattenTest
from clusterwmw._published.resampling import HoffmanWCR, SingleResampleWCR
from clusterwmw._typing import Seed
from clusterwmw._workflows.functions import PlainFunction, wrap_function


def paper_methods(*, n_resamples: int = 10_000, random_state: Seed = None) -> dict[str, Any]:
    """Return the eight methods that Liu and Harrar's paper compares, unfitted.

    They are `ICSRelativeEffect` and `CKHEffect`, each with a normal and a t distribution; the two
    forms of `HoffmanWCR`; `SingleResampleWCR`; and `DattaSattenTest`.

    Parameters
    ----------
    n_resamples : int, default=10_000
        For the two `HoffmanWCR` methods.
    random_state : int, Generator or RandomState, optional
        For the three resampling methods.

    Returns
    -------
    dict
        New estimators by name, in the paper's order.

    See Also
    --------
    compare : Runs them on your data.
    clusterwmw.simulation.paper_designs : The simulated data on which the paper compares them.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> list(cw.paper_methods())[:5]
    ['ics_z', 'ics_t', 'single_resample', 'hoffman_mean', 'hoffman_ratio']
    """
    resampling: dict[str, Any] = {"n_resamples": n_resamples, "random_state": random_state}
    return {
        "ics_z": ICSRelativeEffect(approximation="normal"),
        "ics_t": ICSRelativeEffect(),
        "single_resample": SingleResampleWCR(random_state=random_state),
        "hoffman_mean": HoffmanWCR(**resampling),
        "hoffman_ratio": HoffmanWCR(estimate="ratio", **resampling),
        "datta_satten": DattaSattenTest(),
        "ckh_z": CKHEffect(approximation="normal"),
        "ckh_t": CKHEffect(),
    }


def named_methods(methods: Any) -> dict[Any, Any]:
    """Return copies of a method, or of a list or dict of them, under distinct names."""
    if not isinstance(methods, Mapping):
        listed = list(map(_as_method, methods if isinstance(methods, list | tuple) else [methods]))
        totals, seen = Counter(map(name_of, listed)), Counter[str]()
        methods = {}
        for method in listed:
            name = name_of(method)
            seen[name] += 1
            methods[name if totals[name] == 1 else f"{name}-{seen[name]}"] = method
    if not methods:
        raise ValueError("`methods` must hold at least one estimator.")
    return {name: copy_method(method) for name, method in methods.items()}


def name_of(method: Any) -> str:
    """Return the name of an estimator's class, or of a function."""
    return method.name if isinstance(method, PlainFunction) else type(method).__name__


def _as_method(method: Any) -> Any:
    if isinstance(method, PlainFunction):
        return method
    if isinstance(method, type) or not (hasattr(method, "fit") or callable(method)):
        raise ValueError(
            "A method must be an estimator with fit(values, groups, clusters), such as "
            f"ICSRelativeEffect(), or a function of those three; received {method!r}."
        )
    if isinstance(method, Estimator) and not method._takes_groups:
        raise ValueError(f"{type(method).__name__} takes no groups; call its `fit` directly.")
    return method if hasattr(method, "fit") else wrap_function(method)


def copy_method(method: Any, /, **settings: Any) -> Any:
    """Return an unfitted copy, with those of `settings` that it has as parameters."""
    method = clone(_as_method(method), safe=False)
    if known := {name: settings[name] for name in settings if name in parameters_of(method)}:
        method.set_params(**known)
    return method


def check_method(method: Any) -> None:
    """Check the parameters of one of our estimators, ahead of any work."""
    if isinstance(method, Estimator):
        method._check_parameters()
    elif isinstance(method, PlainFunction):
        check(nan_policy=method.nan_policy)


def require_keywords(method: Any, keywords: Iterable[str]) -> None:
    """Refuse `strata` and the like for a method whose `fit` cannot use them."""
    if isinstance(method, PlainFunction):
        method.require(keywords)
        return
    for name in keywords:
        taken = inspect.signature(method.fit).parameters
        if name not in taken and not any(p.kind is p.VAR_KEYWORD for p in taken.values()):
            raise NotApplicableError(
                f"{type(method).__name__} cannot use `{name}`.{_remedy(method, name)}"
            )


def _remedy(method: Any, keyword: str) -> str:
    if keyword == "events" and isinstance(method, TrendEffect):
        return (
            " For Harrell's C, call its `fit` with the times as `predictor` and `predictor_events`."
        )
    if keyword == "events":
        return " SurvivalEffect can."
    # RelativeEffect would ignore the censoring, or the order of a predictor.
    return "" if isinstance(method, SurvivalEffect | TrendEffect) else " RelativeEffect can."


def given(**settings: Any) -> dict[str, Any]:
    """Keep the settings that are not None."""
    return {name: value for name, value in settings.items() if value is not None}


def parameters_of(method: Any) -> dict[str, Any]:
    """Return a method's parameters, nested ones included."""
    return dict(method.get_params()) if hasattr(method, "get_params") else {}


def seed_parameters(method: Any) -> list[str]:
    """Name a method's `random_state` parameters, nested ones included."""
    return [name for name in parameters_of(method) if name.split("__")[-1] == "random_state"]


def fill_seeds(method: Any, seed: int) -> None:
    """Give `seed` to each `random_state` that the user left unset."""
    parameters = parameters_of(method)
    if unset := [name for name in seed_parameters(method) if parameters[name] is None]:
        method.set_params(**dict.fromkeys(unset, seed))
