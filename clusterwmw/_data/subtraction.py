"""Subtract outcomes in such a way that rounding error breaks no tie.

A float stands for a decimal, which it misses by up to half a unit of its last place. So 0.7 − 0.5
and 0.5 − 0.3 differ as floats, and would get different ranks. `subtract` bounds each difference's
error, and makes those equal whose absolute values agree within their errors.
"""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.outcomes import EXACT_INTEGERS, TIME_POINTS
from clusterwmw._typing import Array, Floats

# The relative error of two operations on doubles: our subtraction, and one of the user's before it.
_DOUBLE_ERROR = 2 * float(np.finfo(np.float64).eps)
_FEW_STEPS = 4  # from one float of a type to the next


def subtract(first: Array, second: Any) -> Array:
    """Return `first` − `second`, in which sizes that agree to rounding error are made equal.

    Integers, decimals and times are subtracted exactly. Equal infinities differ by zero.
    """
    second = np.asarray(second)
    if first.dtype.kind in "mM" or second.dtype.kind in "mM":
        return np.asarray(first - second)
    if first.dtype == object and isinstance(first.flat[0], TIME_POINTS):
        return np.asarray(pd.to_timedelta(first - second))
    if second.ndim == 0 and second.dtype == object and first.dtype.kind == "f":
        second = second.astype(np.float64)
    if not (_fits_a_float(first) and _fits_a_float(second)):
        return _subtract_exactly(first, second)
    wide = np.result_type(first.dtype, second.dtype, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.where(first == second.astype(wide), 0, first.astype(wide) - second)
    return restore_ties(differences, rounding_error(first) + rounding_error(second))


def sign_of_difference(first: Array, second: Any) -> Array:
    """Return the sign of `first` − `second`, for values that need only be ordered."""
    return np.asarray((first > second).astype(np.int8) - (first < second))


def rounding_error(values: Array) -> Floats:
    """Bound how far each value lies from the number that it stands for. Whole numbers are exact."""
    if values.dtype.kind != "f" or _as_close_as_type_allows(values):
        return np.zeros(values.shape)
    sizes = np.where(values != np.rint(values), abs(values), values.dtype.type(0))
    last_place = np.spacing(sizes).astype(np.float64) * (sizes > 0)
    return np.asarray(last_place / 2 + _DOUBLE_ERROR * sizes.astype(np.float64))


def _as_close_as_type_allows(values: Array) -> bool:
    """Whether most floats narrower than a double lie only a few steps from the next.

    Such floats are taken as exact, since an allowance for their rounding would be as large as the
    differences between them.
    """
    if values.itemsize >= 8:
        return False
    distinct = np.unique(values[np.isfinite(values)])
    with np.errstate(over="ignore"):
        close = np.diff(distinct) <= _FEW_STEPS * abs(np.spacing(distinct[:-1]))
    return bool(2 * close.sum() > len(close))


def restore_ties(differences: Floats, errors: Floats) -> Floats:
    """Give one size to differences that agree within their errors, and zero to those near zero.

    A difference's size is its absolute value. Its sign stays.
    """
    if not errors.any():
        return differences
    sizes = np.where(abs(differences) <= errors, 0, abs(differences))
    order = np.argsort(sizes)
    ascending = sizes[order]
    margins = np.broadcast_to(errors, sizes.shape)[order] * (ascending > 0)
    low, high = ascending - margins, ascending + margins

    # A run is a chain of overlapping ranges. It is one number only if all of them share a point:
    # data as dense as their precision would otherwise chain into a single tie.
    run_starts = np.flatnonzero(np.append(True, low[1:] > np.maximum.accumulate(high)[:-1]))
    run_lengths = np.diff(run_starts, append=len(ascending))
    share_a_point = np.maximum.reduceat(low, run_starts) <= np.minimum.reduceat(high, run_starts)
    sizes[order] = np.where(
        share_a_point.repeat(run_lengths), ascending[run_starts].repeat(run_lengths), ascending
    )
    return np.asarray(np.sign(differences) * sizes)


def shortest_decimal(value: float, error: float) -> float:
    """Return the number with the fewest digits within `error` of a computed value."""
    if not error:
        return value
    if abs(value) <= error:
        return 0.0
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((x for x in candidates if abs(x - value) <= error), value)


def _fits_a_float(values: Array) -> bool:
    """Whether the values are floats, or integers whose differences are exact as floats."""
    if values.dtype.kind in "iu":
        return max(-int(values.min()), int(values.max())) < EXACT_INTEGERS // 2
    return values.dtype.kind in "bf"


def _subtract_exactly(first: Array, second: Array) -> Array:
    """Subtract as Python's integers and fractions."""
    difference = np.frompyfunc(lambda a, b: 0 if a == b else a - b, 2, 1)
    return np.asarray(difference(_as_exact_numbers(first), _as_exact_numbers(second)))


def _as_exact_numbers(values: Array) -> Any:
    if values.dtype.kind == "f":  # by way of text, so that a narrow float gains no digits
        values = values.astype(str).astype(np.float64)
    return np.frompyfunc(_as_exact_number, 1, 1)(values)


def _as_exact_number(number: Any) -> Any:
    """Return an integer or a fraction. A float is taken as the decimal that it prints as."""
    if number in (math.inf, -math.inf):
        return float(number)
    if isinstance(number, float) and not number.is_integer():
        number = Decimal(repr(float(number)))
    return number if isinstance(number, int) else Fraction(number)
