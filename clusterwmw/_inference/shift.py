"""The median shift and its interval: where the effect, and its test, turn as group 2 is shifted.

Both are step functions of the shift, which step at the differences of two values. The search
narrows a bracket until one difference is left in it, so that the answer is exact. Each step
costs a fit, so a large sample first leaps to where the effect over all pairs puts the turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clusterwmw._data.subtraction import rounding_error, shortest_decimal
from clusterwmw._inference.pivot import Pivot, moderated_pivot
from clusterwmw._statistics.at_half import blended_variance, largest_variance
from clusterwmw._statistics.covariates import Regressors, adjust_effect
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.shifts import AllPairs, Differences, Shiftable
from clusterwmw._statistics.weights import Unit, weights_of_rows
from clusterwmw._typing import Floats

_SAMPLED_DIFFERENCES = 2**14
_PROBED_ENTRIES = 2**15  # a small sample is tried at as many shifts at once as this allows
_LARGEST_SHARE = 2**-12  # of a group's weight in one cluster, for a search that leaps
_NEAR = 2**15  # differences, which a leap walks through one by one
_MOST_LEAPS = 8


class _Probe(NamedTuple):
    """The fit at one shift."""

    lead: float  # the effect less ½
    spread: float  # its standard error under the null

    def excess(self, statistic: float) -> float:
        return self.lead - statistic * self.spread


class ShiftSearch:
    """Finds where the test statistic passes a value. It remembers each shift that it has tried."""

    def __init__(
        self, sample: Shiftable, unit: Unit, pairs: Pairs, regressors: Regressors | None
    ) -> None:
        self._sample, self._unit, self._pairs, self._regressors = sample, unit, pairs, regressors
        self.blended = False  # whether it was pickled in format 2, and keeps that format's φ
        self._probes: dict[float, _Probe] = {}
        self._found: dict[tuple[float, bool], tuple[float, float]] = {}

    @property
    def sample(self) -> Shiftable:
        """The values that are shifted."""
        return self._sample

    def fit_at(self, shift: float) -> Moderated:
        """Fit the effect with this shift taken from group 2, which may make ties."""
        return adjust_effect(self.unadjusted_at(shift), self._regressors)[0]

    def unadjusted_at(self, shift: float) -> Moderated:
        """Do so without the covariates."""
        error = float(rounding_error(np.array(shift))) if shift else None
        return self._fit(np.array([shift]), error)

    def median(self) -> float:
        """Return the shift at which the effect is ½, or the middle of those."""
        (low, error), (high, other) = self._turn(0.0, False), self._turn(0.0, True)
        return shortest_decimal((low + high) / 2, error + other)

    def end(self, statistic: float) -> float:
        """Return the outermost shift whose statistic is within this one."""
        shift, error = self._turn(statistic, statistic < 0)
        return shortest_decimal(shift, 2 * error)

    def _fit(self, shifts: Floats, error: float | None = None) -> Moderated:
        rule = blended_variance if self.blended else largest_variance
        return moderated_effect(self._sample.shifted(shifts, error), self._unit, self._pairs, rule)

    def _try(self, shifts: Floats) -> None:
        fit, _ = adjust_effect(self._fit(shifts), self._regressors)
        leads, spreads = fit.effect.value - 0.5, np.sqrt(fit.variance_at(0.5))
        self._probes.update(zip(shifts.tolist(), map(_Probe, leads, spreads), strict=True))

    def _turn(self, statistic: float, last: bool) -> tuple[float, float]:
        """Return the first or last difference at which the statistic falls past this value."""
        if (statistic, last) not in self._found:
            outer = self._sample.outer_shifts()
            if not self._leap(statistic, last) and outer[0] not in self._probes:
                self._try(outer)
            self._found[statistic, last] = self._search(statistic, last)
        return self._found[statistic, last]

    @property
    def _row_weights(self) -> Floats:
        return weights_of_rows(self._sample.parts, self._sample.tally.sizes, self._unit)

    @cached_property
    def _middle(self) -> tuple[float, float] | None:
        """A guess at the median, and the width of `_NEAR` differences there, if leaps are safe.

        A heavy cluster can make the statistic turn more than once, and a shift can fall among
        differences that tie. The answer may then depend on which shifts are tried, and a leap
        would move it. Inside strata, the effect over all pairs is no guide.
        """
        sample, (n_first, n_second) = self._sample, map(len, self._sample.numbers)
        by_cell = self._row_weights * sample.tally.totals
        heavy = by_cell.max(axis=-1) > _LARGEST_SHARE * by_cell.sum(axis=-1)
        tied = n_first + n_second < 0.9 * len(sample.levels)
        if heavy.any() or tied or sample.parts.n_strata > 1:
            return None
        pairs = AllPairs(sample, self._row_weights)
        low, high = pairs.shift_of(0.5), pairs.shift_of(0.5 - _NEAR / (n_first * n_second))
        near = sample.differences(low, high, 2 * _NEAR)
        untied = len(np.unique(near.values)) > 0.99 * max(near.n_in_range, _NEAR / 2)
        return (low, high - low) if untied else None

    def _leap(self, statistic: float, last: bool) -> bool:
        """Try to narrow the bracket in a few fits, and say whether that worked.

        Among many clusters, the excess changes almost as the effect over all pairs does.
        """
        if self._middle is None:
            return False
        (median, width), (first, second) = self._middle, self._sample.numbers
        pairs = AllPairs(self._sample, self._row_weights)
        if not self._probes:
            self._try(np.array([median]))
        for _ in range(_MOST_LEAPS):
            low, high = self._bracket(statistic, last)
            if high - low < 2 * width:
                return True
            excesses = {x: self._probes[x].excess(statistic) for x in (low, high) if np.isfinite(x)}
            start, excess = min(excesses.items(), key=lambda item: abs(item[1]))
            if abs(excess) * len(first) * len(second) > _NEAR:
                shift = pairs.shift_of(pairs.effect(start) - excess)
            else:
                stop = start + width if start == low else start - width
                shift = pairs.gap_after(start, stop, abs(excess), 2 * _NEAR)
            self._try(np.array([shift]))
        return False

    def _search(self, statistic: float, last: bool) -> tuple[float, float]:
        before, stalled = np.full(2, np.nan), np.zeros(2)
        while True:
            low, high = self._bracket(statistic, last)
            if np.isinf(low) or np.isinf(high):
                return (low if np.isinf(low) else high), 0.0
            stalled, before = (stalled + 1) * [low in before, high in before], np.array([low, high])
            inside = self._sample.differences(low, high, _SAMPLED_DIFFERENCES)
            enough = 2 * len(self._sample.levels)  # no one difference occurs this often
            if len(inside.values) < inside.n_in_range <= enough and not np.ptp(inside.values):
                inside = self._sample.differences(low, high, enough)
            shifts = self._next_shifts(inside, low, high, statistic, stalled)
            if not len(shifts := shifts[(low < shifts) & (shifts < high)]):
                return (
                    (float(inside.values[0]), float(inside.errors[0]))
                    if inside.n_in_range
                    else (high, 0.0)
                )
            self._try(shifts)

    def _bracket(self, statistic: float, last: bool) -> tuple[float, float]:
        shifts = sorted(self._probes)
        excess = np.array([self._probes[shift].excess(statistic) for shift in shifts])
        # Infinite shifts stand guard, for a test that cannot reject on one side.
        above = np.r_[True, excess >= 0 if last else excess > 0, False]
        turns, padded = np.flatnonzero(above[:-1] & ~above[1:]), [-np.inf, *shifts, np.inf]
        turn = turns[-1 if last else 0]
        return padded[turn], padded[turn + 1]

    def _next_shifts(
        self, inside: Differences, low: float, high: float, statistic: float, stalled: Floats
    ) -> Floats:
        """Choose gaps between differences: where the turn should be, and evenly if cheap."""
        values = inside.values
        steps = np.flatnonzero(np.diff(values))
        if not len(steps):
            settled = len(values) == inside.n_in_range
            return np.empty(0) if settled else np.array([low + values[0], values[0] + high]) / 2
        # The effect falls almost evenly along the sorted differences; its spread hardly moves.
        left, right = self._probes[low], self._probes[high]
        target = statistic * min(left, right, key=lambda x: abs(x.excess(statistic))).spread
        # An end that has not moved for a while is given less weight, as in the Illinois method.
        pulls = np.maximum([left.lead - target, target - right.lead], 0) / 2 ** np.maximum(
            stalled - 1, 0
        )
        # An end on the target is next to the turn where leaps are safe; elsewhere it may be far.
        informative = pulls.any() if self._middle else pulls.all()
        share = pulls[0] / pulls.sum() if informative else 0.5
        aimed = abs(steps + 1 - share * len(values)).argmin()
        n_even = min(len(steps), _PROBED_ENTRIES // len(self._sample.levels))
        even = np.linspace(0, len(steps) - 1, n_even if n_even > 3 else 0).round().astype(int)
        chosen = steps[np.union1d(even, [aimed])]
        return np.asarray((values[chosen] + values[chosen + 1]) / 2)


@dataclass(frozen=True, kw_only=True)
class ShiftPivot(Pivot):
    """The median shift of one sample."""

    search: ShiftSearch

    def statistic(self, null_value: float) -> Floats:
        """Return the statistic of the effect, once the null value is taken from group 2."""
        return moderated_pivot(self.search.fit_at(null_value)).statistic(0.5)

    def _end(self, statistic: Floats) -> Floats:
        return np.array([self.search.end(statistic.item())])
