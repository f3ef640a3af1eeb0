"""A number in the values' own units for each level of a ranking, which a shift needs."""

from clusterwmw._data.subtraction import subtract
from clusterwmw._errors import NotApplicableError
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.description import as_numbers
from clusterwmw._typing import Array, Floats

_LARGEST = 1e100  # its cube must be a float


def measured_outcome(ranking: Ranking) -> tuple[Floats, bool]:
    """Return numbers (level) whose differences in a segment are right, and whether in seconds."""
    try:
        if ranking.kind == "ordinal" and ranking.table.values.dtype.kind not in "MO":
            raise TypeError("ordered categories have no units")
        values = _from_lowest(ranking)
    except TypeError as error:
        problem = f"A shift needs numbers, durations or dates ({error}). Use RelativeEffect."
        raise NotApplicableError(problem).of_values() from error
    return finite_numbers(values), values.dtype.kind == "m"


def amounts(ranking: Ranking) -> Floats:
    """Return numbers (level) that count from a true zero, as a ratio needs."""
    if ranking.kind == "ordinal":
        raise NotApplicableError(
            "A ratio needs numbers or durations: dates and categories have no zero."
        ).of_values()
    return finite_numbers(ranking.table.values)


def measured_covariate(ranking: Ranking) -> Floats:
    """Return numbers (level) for an ordered covariate. Categories count by their positions."""
    problem = (
        "A mean is adjusted for the means of `covariates`, so each must hold categories, dates or "
        f"finite numbers below {_LARGEST}."
    )
    try:
        return finite_numbers(_from_lowest(ranking))
    except (TypeError, NotApplicableError) as error:
        raise NotApplicableError(problem) from error


def finite_numbers(values: Array) -> Floats:
    """Convert numbers or durations, and refuse those that have no moments."""
    numbers = as_numbers(values)
    if abs(numbers).max() > _LARGEST:
        problem = f"A shift needs finite values, below {_LARGEST}. RelativeEffect can rank any."
        raise NotApplicableError(problem).of_values()
    return numbers


def _from_lowest(ranking: Ranking) -> Array:
    """Measure from a segment's lowest value, which keeps large integers and dates exact."""
    values = ranking.table.values
    if values.dtype.kind == "f":
        return values
    return subtract(values, ranking.at_levels(values[ranking.table.starts[:-1]]))
