"""Check parameters, and interpret the two that need it: `random_state` and `contrast`.

A `Rule` says what a parameter may be. `RULES` has one for each name that the package shares.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from clusterwmw._data.outcomes import DURATIONS
from clusterwmw._typing import Seed

_T = TypeVar("_T")


class Rule(NamedTuple):
    """What a parameter may be, as a test and in words."""

    accepts: Callable[[Any], bool]
    allowed: str

    def check(self, name: str, value: Any) -> None:
        """Raise unless the value is allowed."""
        if not self.accepts(value):
            raise ValueError(f"`{name}` must be {self.allowed}; received {value!r}.")

    def or_none(self) -> "Rule":
        """Allow None as well."""
        return Rule(lambda value: value is None or self.accepts(value), f"None or {self.allowed}")


def one_of(*options: str) -> Rule:
    """Allow the given strings."""
    return Rule(
        lambda value: isinstance(value, str) and value in options,
        "one of " + ", ".join(map(repr, options)),
    )


def integer(minimum: int) -> Rule:
    """Allow whole numbers from `minimum` up."""
    return Rule(
        lambda value: _is_integer(value) and value >= minimum, f"an integer of at least {minimum}"
    )


def number(accepts: Callable[[Any], bool], allowed: str) -> Rule:
    """Allow the real numbers that pass a test."""
    return Rule(
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and accepts(value),
        allowed,
    )


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_seed(value: Any) -> bool:
    if _is_integer(value):
        return bool(value >= 0)
    return value is None or isinstance(value, np.random.Generator | np.random.RandomState)


BOOLEAN = Rule(lambda value: isinstance(value, bool), "True or False")
PROPORTION = number(lambda value: 0 < value < 1, "a number strictly between 0 and 1")
PROBABILITY = number(lambda value: 0 <= value <= 1, "a number from 0 to 1")
EFFECT = Rule(PROPORTION.accepts, f"{PROPORTION.allowed}: a probability, of which 0.5 is no effect")
FINITE = number(math.isfinite, "a finite number")
POSITIVE = number(lambda value: 0 < value < math.inf, "a positive number")

# A name means the same thing throughout the package.
RULES: Mapping[str, Rule] = {
    "alternative": one_of("two-sided", "greater", "less"),
    "approximation": one_of("t", "normal"),
    "confidence_level": PROPORTION,
    "contrast": one_of("all", "reference"),
    "estimate": one_of("mean", "ratio"),
    "inference": one_of("wald", "score", "logit"),
    "method": one_of("datta_satten", "rosner_glynn_lee"),
    "n_jobs": Rule(lambda value: _is_integer(value) and value != 0, "a non-zero integer").or_none(),
    "n_permutations": integer(1).or_none(),
    "n_resamples": integer(2),
    "nan_policy": one_of("raise", "omit"),
    "null_value": EFFECT,
    "pairs": one_of("between", "within"),
    "progress": BOOLEAN.or_none(),
    "random_state": Rule(_is_seed, "None, a non-negative integer, a Generator or a RandomState"),
    "reference": Rule(
        lambda value: isinstance(value, Hashable) and value is not pd.NA,
        "None or one group's label",
    ),
    "scale": one_of("probability", "cliffs_delta", "win_odds"),
    "style": one_of("paper", "plain"),
    "variance_method": one_of("hajek", "leverage"),
    "weighting": one_of("observation", "cluster", "balanced"),
}


def check(**parameters: Any) -> None:
    """Check each parameter against the rule of its name."""
    for name, value in parameters.items():
        RULES[name].check(name, value)


def require_row_weights(variance_method: str, weighting: str) -> None:
    """Refuse Obuchowski's variance unless all rows count equally, as it assumes."""
    if variance_method == "obuchowski" and weighting != "observation":
        raise ValueError(
            f"With variance_method='obuchowski', `weighting` must be 'observation'; received "
            f"{weighting!r}."
        )


def as_seed(random_state: Seed) -> int:
    """Return an integer seed, advancing `random_state` if it is a generator.

    Drawn seeds have 32 bits, because a user's estimator may hand them to `RandomState`.
    """
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**32, dtype=np.int64))
    return int(random_state)


def as_generator(random_state: Seed) -> np.random.Generator:
    """Check a `random_state` and return a generator; a generator is returned as it is."""
    check(random_state=random_state)
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(as_seed(random_state))


def list_pairs(items: Sequence[_T], contrast: str) -> list[tuple[_T, _T]]:
    """Return every pair for "all"; for "reference", the first item with each of the others."""
    if contrast == "all":
        return list(itertools.combinations(items, 2))
    return [(items[0], item) for item in items[1:]]


# Amounts in the outcome's units


def is_amount(value: Any) -> bool:
    """Whether a value is a finite number or a length of time."""
    if isinstance(value, Decimal):
        return value.is_finite()
    if isinstance(value, DURATIONS):  # before numbers, since np.timedelta64 counts as an integer
        return is_duration(value)
    return FINITE.accepts(value)


SHIFT = Rule(is_amount, "a finite number or a duration")


def is_duration(value: Any) -> bool:
    """Whether a value is a length of time."""
    return isinstance(value, DURATIONS) and not pd.isna(value)


def as_float(shift: Any) -> float:
    """Convert a number, or a length of time to its seconds."""
    if is_duration(shift):
        return float(pd.Timedelta(shift).to_timedelta64() / np.timedelta64(1, "s"))
    return float(shift)
