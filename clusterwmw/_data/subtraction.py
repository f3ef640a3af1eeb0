"""The one place where outcomes are subtracted, so that our own arithmetic breaks no tie.

A float stands for a decimal that it misses by half a unit of its last place. So 0.7 − 0.5 and
0.5 − 0.3 differ, and ranks would take that difference seriously.
"""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.outcomes import EXACT_INTEGERS, MOMENTS
from clusterwmw._typing import Array, Floats

_DOUBLE_ERROR = 2 * float(np.finfo(np.float64).eps)  # of our arithmetic, and a step of the user's
_FEW_STEPS = 4


def subtract(first: Array, second: Any) -> Array:
    """Return `first` − `second`, in which sizes that agree to rounding error are made equal.

    Integers, decimals and times are subtracted exactly. Equal infinities differ by zero.
    """
    second = np.asarray(second)
    kinds = first.dtype.kind + second.dtype.kind
    if "m" in kinds or "M" in kinds:
        return np.asarray(first - second)
    if first.dtype == object and isinstance(first.flat[0], MOMENTS):
        return np.asarray(pd.to_timedelta(first - second))
    if second.ndim == 0 and second.dtype == object and first.dtype.kind == "f":
        second = second.astype(np.float64)
    if not (_fits_a_float(first) and _fits_a_float(second)):
        exact = np.frompyfunc(_exact, 1, 1)
        first, second = (exact(_with_own_digits(x)) for x in (first, second))
        return np.asarray(np.frompyfunc(lambda a, b: 0 if a == b else a - b, 2, 1)(first, second))
    wide = np.result_type(first.dtype, second.dtype, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.where(first == second.astype(wide), 0, first.astype(wide) - second)
    return settle(differences, rounding_error(first) + rounding_error(second))


def compare(first: Array, second: Any) -> Array:
    """Return the sign of `first` − `second`, for values that need only be ordered."""
    return np.asarray((first > second).astype(np.int8) - (first < second))


def rounding_error(values: Array) -> Floats:
    """Bound how far each value lies from the number that it stands for. Whole numbers are exact."""
    if values.dtype.kind != "f" or _dense(values):
        return np.zeros(values.shape)
    inexact = np.where(values != np.rint(values), abs(values), values.dtype.type(0))
    spacing = np.spacing(inexact).astype(np.float64) * (inexact > 0)
    return np.asarray(spacing / 2 + _DOUBLE_ERROR * inexact.astype(np.float64))


def settle(differences: Floats, errors: Floats) -> Floats:
    """Give one size to differences that agree within their errors, and zero to those near zero."""
    if not errors.any():
        return differences
    sizes = np.where(abs(differences) <= errors, 0, abs(differences))
    order = np.argsort(sizes)
    ordered, slack = sizes[order], np.broadcast_to(errors, sizes.shape)[order] * (sizes[order] > 0)
    low, high = ordered - slack, ordered + slack
    # A run is a chain of overlapping ranges. It is one number only if all of them share a point:
    # data as dense as their precision would otherwise chain into a single tie.
    firsts = np.flatnonzero(np.append(True, low[1:] > np.maximum.accumulate(high)[:-1]))
    agree = np.maximum.reduceat(low, firsts) <= np.minimum.reduceat(high, firsts)
    lengths = np.diff(firsts, append=len(ordered))
    sizes[order] = np.where(agree.repeat(lengths), ordered[firsts].repeat(lengths), ordered)
    return np.asarray(np.sign(differences) * sizes)


def shortest_decimal(value: float, error: float) -> float:
    """Return the number with the fewest digits within `error` of a computed value."""
    if not error:
        return value
    if abs(value) <= error:
        return 0.0
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((x for x in candidates if abs(x - value) <= error), value)


def _dense(values: Array) -> bool:
    """Whether narrow floats lie about as close as their type allows, and so stand for themselves.

    An allowance for their rounding would be as large as the differences between them.
    """
    if values.itemsize >= 8:
        return False
    distinct = np.unique(values[np.isfinite(values)])
    with np.errstate(over="ignore"):
        close = np.diff(distinct) <= _FEW_STEPS * abs(np.spacing(distinct[:-1]))
    return bool(2 * close.sum() > len(close))


def _fits_a_float(values: Array) -> bool:
    if values.dtype.kind in "iu":
        return max(-int(values.min()), int(values.max())) < EXACT_INTEGERS // 2
    return values.dtype.kind in "bf"


def _with_own_digits(values: Array) -> Array:
    """Keep a narrow float from gaining digits on its way to a Python number."""
    return values.astype(str).astype(np.float64) if values.dtype.kind == "f" else values


def _exact(number: Any) -> Any:
    if number in (math.inf, -math.inf):
        return float(number)
    if isinstance(number, float) and not number.is_integer():
        number = Decimal(repr(float(number)))
    return number if isinstance(number, int) else Fraction(number)
