"""Rank a sample again with group 2 shifted, and look among its differences without forming them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from clusterwmw._data.layout import Parts, Tally
from clusterwmw._data.subtraction import settle
from clusterwmw._ranking.build import rank_versions
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import Rows
from clusterwmw._typing import Floats, Integers

_LEVELS_PER_QUANTILE = 16
_IN_ANY_UNITS = {"xtol": 1e-300, "rtol": 1e-9, "maxiter": 5000, "disp": False}


class Differences(NamedTuple):
    """Some differences of a level of group 2 and one of group 1, in ascending order."""

    values: Floats
    errors: Floats  # of their rounding
    in_first: Integers  # where each one's level of group 1 stands in that group's `numbers`
    in_second: Integers
    n_in_range: int  # how many they were drawn from


@dataclass(frozen=True)
class Shiftable:
    """One sample of two groups, with numbers for its levels.

    `numbers` and `errors` run by group and level; `levels`, `cells` and `mass` by entry. Its
    differences include those across strata, at which nothing turns.
    """

    numbers: tuple[Floats, Floats]  # each group's distinct values, ascending
    errors: tuple[Floats, Floats]
    levels: Integers  # of each entry of the table, among the two groups' values end to end
    cells: Integers
    mass: Floats
    tally: Tally
    parts: Parts

    @classmethod
    def of(cls, ranking: Ranking, numbers: Floats, errors: Floats) -> "Shiftable":
        """Take a ranking apart, given a number and its rounding error, both by level."""
        entries = ranking.table.matrix.tocsc().tocoo()
        cells, levels, mass = entries.row, entries.col, entries.data
        if ranking.parts.n_strata > 1:
            # Each stratum has its own run of levels, and needs a row even if it has no weight.
            numbers, firsts, merged = np.unique(numbers, return_index=True, return_inverse=True)
            idle = np.flatnonzero(ranking.tally.totals[:, 0].sum(axis=0) == 0)
            filler = levels[cells.argmin()].repeat(len(idle))
            cells, levels = np.append(cells, idle), merged[np.append(levels, filler)]
            order, errors = levels.argsort(kind="stable"), errors[firsts]
            cells, levels, mass = cells[order], levels[order], np.append(mass, 0.0 * idle)[order]
        second = cells >= len(ranking.parts)
        order = second.argsort(kind="stable")
        keys = levels[order] + second[order] * np.int64(len(numbers))
        new = np.diff(keys, prepend=-1) > 0
        held = keys[new]
        own = held[held < len(numbers)], held[held >= len(numbers)] - len(numbers)
        return cls(
            (numbers[own[0]], numbers[own[1]]),
            (errors[own[0]], errors[own[1]]),
            new.cumsum() - 1,
            cells[order],
            mass[order],
            ranking.tally,
            ranking.parts,
        )

    def first_quantiles(self, shares: Floats) -> Floats:
        """Return quantiles of group 1's rows."""
        running = np.bincount(self.levels, self.mass)[: len(self.numbers[0])].cumsum()
        return np.asarray(self.numbers[0][running.searchsorted(running[-1] * shares)])

    def shifted(self, shifts: Floats, error: float | None = None) -> Ranking:
        """Take each shift from group 2, as a sample each. With its `error`, ties are kept."""
        (first, second), n_samples = self.numbers, len(shifts)
        lines = np.hstack((np.tile(first, (n_samples, 1)), second - shifts[:, np.newaxis]))
        if error is not None:
            errors = np.append(self.errors[0], self.errors[1] + error)
            lines = np.array([settle(line, errors) for line in lines])
        rows = Rows(lines.take(self.levels, axis=1), self.cells, self.mass, True)
        return rank_versions(rows, self.tally, self.parts)

    def outer_shifts(self) -> Floats:
        """Return a shift below every difference, and one above."""
        first, second = self.numbers
        margin = float(abs(np.r_[first[[0, -1]], second[[0, -1]]]).max()) or 1.0
        return np.array([second[0] - first[-1] - margin, second[-1] - first[0] + margin])

    def differences(self, low: float, high: float, most: int) -> Differences:
        """List the differences above one shift and up to another, or at random `most` of them."""
        first, second = self.numbers
        # By level of group 2: how many of group 1 it exceeds by more than each shift.
        above_low = first.searchsorted(second - low)
        active = np.flatnonzero(first[above_low - 1] >= second - high)  # the others' counts agree
        above_low, above_high = above_low[active], first.searchsorted(second[active] - high)
        n_inside = above_low - above_high
        ends, total = n_inside.cumsum(), int(n_inside.sum())
        if total <= most:
            chosen = np.arange(total)
        else:
            chosen = np.sort(np.random.default_rng(0).integers(total, size=most))
        owners = ends.searchsorted(chosen, side="right")
        in_first, in_second = above_low[owners] - (ends[owners] - chosen), active[owners]
        errors = self.errors[0][in_first] + self.errors[1][in_second]
        values = settle(second[in_second] - first[in_first], errors)
        order = np.lexsort((-errors, values))
        return Differences(values[order], errors[order], in_first[order], in_second[order], total)


class AllPairs:
    """The effect over all pairs, roughly and without a ranking. It only suggests shifts to try."""

    def __init__(self, sample: Shiftable, row_weights: Floats) -> None:
        """Weigh each group's levels, given a row's weight by group, sample and cluster."""
        by_level = np.bincount(sample.levels, sample.mass * row_weights.take(sample.cells))
        self._sample = sample
        self._shares = [x / x.sum() for x in np.split(by_level, [len(sample.numbers[0])])]
        n_points = len(by_level) // _LEVELS_PER_QUANTILE
        self._points = (np.arange(n_points) + 0.5) / n_points
        self._quantiles = [
            np.interp(self._points, shares.cumsum() - shares / 2, numbers)
            for shares, numbers in zip(self._shares, sample.numbers, strict=True)
        ]

    def effect(self, shift: float) -> float:
        """Return the effect at a shift, with its steps smoothed."""
        first, second = self._quantiles
        return float(np.interp(second - shift, first, self._points).mean())

    def shift_of(self, effect: float) -> float:
        """Return the shift that has this smoothed effect, or the nearest from 0.1 to 0.9."""
        goal, outer = min(max(effect, 0.1), 0.9), self._sample.outer_shifts()
        return float(optimize.brentq(lambda x: self.effect(x) - goal, *outer, **_IN_ANY_UNITS))

    def gap_after(self, start: float, stop: float, change: float, most: int) -> float:
        """Pass differences from `start` toward `stop` until the effect has changed this much."""
        met = self._sample.differences(min(start, stop), max(start, stop), most)
        onward = slice(None, None, 1 if start < stop else -1)
        weights = self._shares[0][met.in_first] * self._shares[1][met.in_second]
        values, changes = met.values[onward], weights[onward].cumsum()
        steps = np.flatnonzero(np.diff(values))
        gaps = np.append((values[steps] + values[steps + 1]) / 2, stop)
        return float(gaps[changes[steps].searchsorted(change)])
