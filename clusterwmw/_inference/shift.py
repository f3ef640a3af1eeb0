"""The median shift and its interval: where the effect, and its test, turn as group 2 is shifted.

Both are step functions of the shift, which step at the differences of two values. The search
narrows a bracket until one difference is left in it, so that the answer is exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clusterwmw._inference.pivot import Pivot, moderated_pivot
from clusterwmw._placements.shifts import Differences, Shiftable
from clusterwmw._sample.subtraction import rounding_error, shortest_decimal
from clusterwmw._statistics.at_half import blended_variance, largest_variance
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.weights import Unit
from clusterwmw._typing import Floats, Integers

_SAMPLED_DIFFERENCES = 2**14
_PROBED_ENTRIES = 2**15  # a small sample is tried at as many shifts at once as this allows


class _Probe(NamedTuple):
    """The fit at one shift."""

    lead: float  # the effect less ½
    spread: float  # its standard error under the null

    def excess(self, statistic: float) -> float:
        return self.lead - statistic * self.spread


class ShiftSearch:
    """Finds where the test statistic passes a value. It remembers each shift that it has tried."""

    def __init__(self, sample: Shiftable, unit: Unit) -> None:
        self._sample, self._unit = sample, unit
        self.blended = False  # whether it was pickled in format 2, and keeps that format's φ
        self._probes: dict[float, _Probe] = {}
        self._found: dict[tuple[float, bool], tuple[float, float]] = {}
        first, second = sample.numbers
        margin = float(abs(np.r_[first[[0, -1]], second[[0, -1]]]).max()) or 1.0
        self._try(np.array([second[0] - first[-1] - margin, second[-1] - first[0] + margin]))

    @property
    def sample(self) -> Shiftable:
        """The values that are shifted."""
        return self._sample

    def fit_at(self, shift: float) -> Moderated:
        """Fit the effect with this shift taken from group 2, which may make ties."""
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
        return moderated_effect(self._sample.shifted(shifts, error), self._unit, "between", rule)

    def _try(self, shifts: Floats) -> None:
        fit = self._fit(shifts)
        leads, spreads = fit.effect.value - 0.5, np.sqrt(fit.variance_at(0.5))
        self._probes.update(zip(shifts.tolist(), map(_Probe, leads, spreads), strict=True))

    def _turn(self, statistic: float, last: bool) -> tuple[float, float]:
        """Return the first or last difference at which the statistic falls past this value."""
        if (statistic, last) not in self._found:
            self._found[statistic, last] = self._search(statistic, last)
        return self._found[statistic, last]

    def _search(self, statistic: float, last: bool) -> tuple[float, float]:
        counts: dict[float, Integers] = {}
        stalled = np.zeros(2)
        while True:
            low, high = self._bracket(statistic, last)
            if np.isinf(low) or np.isinf(high):
                return (low if np.isinf(low) else high), 0.0
            stalled = (stalled + 1) * [low in counts, high in counts]
            counts = {
                x: counts[x] if x in counts else self._sample.count_above(x) for x in (low, high)
            }
            inside = self._sample.differences(counts[low], counts[high], _SAMPLED_DIFFERENCES)
            enough = 2 * len(self._sample.levels)  # no one difference occurs this often
            if len(inside.values) < inside.n_in_range <= enough and not np.ptp(inside.values):
                inside = self._sample.differences(counts[low], counts[high], enough)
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
        share = pulls[0] / pulls.sum() if pulls.all() else 0.5
        aimed = abs(steps + 1 - share * len(values)).argmin()
        n_even = min(len(steps), _PROBED_ENTRIES // len(self._sample.levels))
        even = np.linspace(0, len(steps) - 1, n_even if n_even > 3 else 0).round().astype(int)
        chosen = steps[np.union1d(even, [aimed])]
        return np.asarray((values[chosen] + values[chosen + 1]) / 2)


@dataclass(frozen=True, kw_only=True)
class ShiftPivot(Pivot):
    """The median shift of one block."""

    search: ShiftSearch

    def statistic(self, null_value: float) -> Floats:
        """Return the statistic of the effect, once the null value is taken from group 2."""
        return moderated_pivot(self.search.fit_at(null_value)).statistic(0.5)

    def _end(self, statistic: Floats) -> Floats:
        return np.array([self.search.end(statistic.item())])
