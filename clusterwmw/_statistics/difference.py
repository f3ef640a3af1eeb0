"""The difference between two effects on the same clusters."""

from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.rounding import snap_difference, snap_residuals
from clusterwmw._typing import Floats


def effect_difference(first: Effect, second: Effect) -> tuple[Floats, Floats]:
    """Return `first` minus `second` (sample), and the terms of its variance (sample, cluster)."""
    terms: Floats = first.adjusted_influence() - second.adjusted_influence()
    terms = snap_residuals(terms, first.leverage + second.leverage)
    return snap_difference(first.value - second.value), terms
