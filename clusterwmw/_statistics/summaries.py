"""Each group's mean and quartiles, where possible from the weights that a fit sums anyway."""

import math
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.description import as_numbers, distributions
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.spreads import Spread, group_spreads, spread_of
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Array, Floats, Mask

# Sums that reach a quartile exactly may round to either side of it.
_AROUND_QUARTILES = np.outer([1 - 1e-10, 1 + 1e-10], [0.25, 0.5, 0.75]).ravel()


class Summary(NamedTuple):
    """One group's values. Categories and dates have quartiles alone, which are among the values."""

    mean: float
    quartiles: Any
    nonzero: float


class _Summarising(Ranking):
    """Summarises each group as a method sums its weights, which are too large to keep for later."""

    def level_weights(self, weights: Floats, among: int | None = None) -> Floats:
        mass = super().level_weights(weights, among)
        unit, seen = self.memo.get(_Summarising, (None, {}))
        own = self.memo.get((row_weights, unit))
        if own and weights is own.per_row and among is not None and among not in seen:
            ordinal = self.kind == "ordinal"
            seen[among] = _summary(spread_of(self.table.values, mass, ordinal), ordinal)
        return mass


def summarising(ranking: Ranking, unit: Unit) -> Ranking:
    """Return a single sample's ranking in a form that saves `summarise_groups` most of its work."""
    if ranking.parts.n_strata > 1:
        return ranking
    given = {field.name: getattr(ranking, field.name) for field in fields(ranking)}
    given["memo"] = {_Summarising: (unit, {})}
    return _Summarising(**given)


def summarise_groups(
    ranking: Ranking, unit: Unit, pairs: Pairs, compared: Mask | None = None
) -> list[Summary]:
    """Summarise one sample's rows in the compared pairs, or else in `compared` (group, part)."""
    n_groups, ordinal = len(ranking.labels), ranking.kind == "ordinal"
    seen_unit, seen = ranking.memo.pop(_Summarising, (None, {}))
    if compared is None and seen_unit == unit and len(seen) == n_groups:
        return [seen[group] for group in range(n_groups)]
    if compared is None and (
        ranking.parts.n_strata > 1 or (distributions, unit, pairs) in ranking.memo
    ):
        values, masses = ranking.once(distributions, unit, pairs)
        return [_summary(spread_of(values, mass, ordinal), ordinal) for mass in masses]
    weights = ranking.once(row_weights, unit).per_row[:, 0]
    weights = weights if compared is None else weights * compared
    return [_summary(spread, ordinal) for spread in group_spreads(ranking, weights)]


def summarise_signed(ranking: Ranking, unit: Unit, centre: float, *, zeros: bool) -> Summary:
    """Summarise `centre` plus differences that are ranked by size, in the groups −, 0 and +."""
    below, at, above = group_spreads(ranking, ranking.once(row_weights, unit).per_row[:, 0])
    up_to_zero = below.total + zeros * at.total
    if not (total := up_to_zero + above.total):
        return Summary(math.nan, [math.nan] * 3, math.nan)
    targets, around = total * _AROUND_QUARTILES, np.zeros(len(_AROUND_QUARTILES))
    low, high = targets < below.total, targets > up_to_zero
    around[low] = -as_numbers(below.reach(below.total - targets[low]))
    around[high] = as_numbers(above.reach(targets[high] - up_to_zero))
    nonzero = below.total + above.total
    if centre:  # a difference of zero is then as far from the centre as the centre is from zero
        sizes, side = as_numbers(ranking.table.values), 0 if centre > 0 else 2
        level = np.isclose(sizes, abs(centre), rtol=1e-12, atol=0)
        weights = ranking.once(row_weights, unit).per_row[side]
        at_zero = (weights * ranking.cell_sums(1.0 * level)[side]).sum() if level.any() else 0.0
        nonzero = max(total - float(at_zero), 0.0)
    mean = centre + (above.moment - below.moment) / total
    return Summary(mean, _middles(around + centre), nonzero / total)


def _summary(spread: Spread, ordinal: bool) -> Summary:
    around = spread.reach(spread.total * _AROUND_QUARTILES)
    quartiles = around[:3] if ordinal else _middles(around)
    return Summary(spread.moment / spread.total, quartiles, spread.nonzero / spread.total)


def _middles(around: Array) -> list[float]:
    """Average the values at which each quartile is reached, and is passed."""
    reached, passed = as_numbers(around).reshape(2, -1).tolist()
    return [low / 2 + high / 2 for low, high in zip(reached, passed, strict=True)]
