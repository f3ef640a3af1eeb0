"""Numbers as text, with enough digits that rounding changes no conclusion."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

_MOST_EXTRA_DECIMALS = 8
_HUGE = 1e15  # past which a float's digits are noise


def rounded(*numbers: float, margin: float | None = None) -> list[str]:
    """Write an estimate and its interval with enough decimals to tell them, and a margin, apart."""
    if (decimals := _decimals(numbers)) is None:
        return [f"{number:g}" for number in numbers]
    if all(0 <= number <= 1 for number in numbers):
        decimals = max(3, decimals - 1)
    if margin is not None:
        return in_order(numbers, (margin,), decimals)
    return [f"{number:.{decimals}f}" for number in numbers]


def in_order(
    numbers: Sequence[float], marks: Sequence[float], decimals: int | None = None
) -> list[str]:
    """Write numbers so that none reaches or passes another, or one of the `marks`.

    They get at least `decimals`, or by default two digits of the distance to the interval's ends.
    """
    if decimals is None:
        if (finer := _decimals(numbers)) is None:
            return [f"{number + 0.0:.6g}" for number in numbers]
        decimals = max(0, finer - 1)
    # What differs only past the last decimal is rounding error.
    last = decimals + _MOST_EXTRA_DECIMALS
    exact, marks = ([round(x, last) for x in given] for given in (numbers, marks))
    for digits in range(decimals, last + 1):
        shown = [round(number, digits) for number in exact]
        if _order([*shown, *marks]) == _order([*exact, *marks]):
            break
    return [f"{x + 0.0:.{digits}f}" if abs(x) < _HUGE else f"{x:.6g}" for x in shown]


def percentages(shares: Sequence[float], null_value: float = 0.5) -> list[str]:
    """Write shares as percentages, which are 0, 50, 100 or the null value only if exactly so."""
    marks = 0, 50, 100, 100 * null_value
    return [f"{text}%" for text in in_order([100 * x for x in shares], marks, 0)]


def lifts(ratios: Sequence[float], null_value: float) -> list[str]:
    """Write ratios as changes in percent, without the percent sign."""
    changes = [100 * (ratio - 1) for ratio in ratios]
    # One decimal more than an amount would get, so that the lift agrees with the ratio beside it.
    decimals = _decimals(changes)
    return in_order(changes, (-100, 0, 100 * (null_value - 1)), decimals and max(1, decimals - 1))


def signed(text: str) -> str:
    """Put a plus before a number above zero."""
    return f"+{text}" if float(text) > 0 else text


def as_given(number: float) -> str:
    """Write a number that the user chose, less any rounding error of its conversion."""
    return f"{float(f'{number:.12g}') + 0.0:.15g}"


def pvalue_text(p: float, alpha: float) -> str:
    """Write a p-value with as many digits as it takes to stay on its side of `alpha`."""
    if p < 0.001 <= alpha + 1e-12:
        return "p < 0.001"
    texts = (f"{p:.{digits}g}" for digits in range(2, 18))
    return f"p = {next(x for x in texts if np.sign(float(x) - alpha) == np.sign(p - alpha))}"


def _decimals(numbers: Sequence[float]) -> int | None:
    """Count the decimals for three digits of the distance from the first number to the nearest."""
    gaps = [gap for end in numbers[1:] if 0 < (gap := abs(end - numbers[0])) < math.inf]
    return max(0, 2 - math.floor(math.log10(2.5 * min(gaps)))) if gaps else None


def _order(numbers: Sequence[float]) -> list[tuple[bool, bool]]:
    return [(a < b, a > b) for a, b in itertools.combinations(numbers, 2)]
