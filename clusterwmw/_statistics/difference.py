"""The difference between two effects on the same clusters."""

from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.effect import Effect
from clusterwmw._statistics.rounding import snap_difference, snap_residuals
from clusterwmw._statistics.variance import Variance, sum_terms


def effect_difference(ranking: Ranking, first: Effect, second: Effect) -> tuple[float, Variance]:
    """Return `first` minus `second`, with a variance from the differences of their influences."""
    terms = first.adjusted_influence() - second.adjusted_influence()
    terms = snap_residuals(terms, first.leverage + second.leverage)
    return snap_difference(first.value - second.value), sum_terms(ranking, terms**2)
