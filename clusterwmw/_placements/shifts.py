"""Rank a sample again with group 2 shifted, and look among its differences without forming them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clusterwmw._placements.build import rank_versions
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.table import Rows
from clusterwmw._sample.layout import Tally
from clusterwmw._sample.parts import Parts
from clusterwmw._sample.subtraction import settle
from clusterwmw._typing import Floats, Integers


class Differences(NamedTuple):
    """Some differences of a level of group 2 and one of group 1, in ascending order."""

    values: Floats
    errors: Floats  # of their rounding
    n_in_range: int  # how many they were drawn from


@dataclass(frozen=True)
class Shiftable:
    """One block of two groups, with numbers for its levels."""

    numbers: tuple[Floats, Floats]  # each group's distinct values, ascending
    errors: tuple[Floats, Floats]
    levels: Integers  # of each entry of the table, among the two groups' values end to end
    cells: Integers
    mass: Floats
    tally: Tally
    parts: Parts

    @classmethod
    def of(cls, ranking: Ranking, numbers: Floats, errors: Floats) -> "Shiftable":
        """Take a ranking apart, given a number and its rounding error for each level."""
        entries = ranking.table.matrix.tocsc().tocoo()
        second = entries.row >= len(ranking.parts)
        order = second.argsort(kind="stable")
        keys = entries.col[order] + second[order] * np.int64(len(numbers))
        new = np.diff(keys, prepend=-1) > 0
        held = keys[new]
        own = held[held < len(numbers)], held[held >= len(numbers)] - len(numbers)
        return cls(
            (numbers[own[0]], numbers[own[1]]),
            (errors[own[0]], errors[own[1]]),
            new.cumsum() - 1,
            entries.row[order],
            entries.data[order],
            ranking.tally,
            ranking.parts,
        )

    def first_quantiles(self, shares: Floats) -> Floats:
        """Return quantiles of group 1's rows."""
        running = np.bincount(self.levels, self.mass)[: len(self.numbers[0])].cumsum()
        return np.asarray(self.numbers[0][running.searchsorted(running[-1] * shares)])

    def shifted(self, shifts: Floats, error: float | None = None) -> Ranking:
        """Take each shift from group 2, as a block each. With its `error`, ties are kept."""
        (first, second), n_blocks = self.numbers, len(shifts)
        lines = np.hstack((np.tile(first, (n_blocks, 1)), second - shifts[:, np.newaxis]))
        if error is not None:
            errors = np.append(self.errors[0], self.errors[1] + error)
            lines = np.array([settle(line, errors) for line in lines])
        rows = Rows(lines.take(self.levels, axis=1), self.cells, self.mass, True)
        return rank_versions(rows, self.tally, self.parts)

    def count_above(self, shift: float) -> Integers:
        """For each value of group 2, count those of group 1 that it exceeds by more than this."""
        return self.numbers[0].searchsorted(self.numbers[1] - shift)

    def differences(self, above_low: Integers, above_high: Integers, most: int) -> Differences:
        """List the differences between two shifts, or at random `most` of them."""
        ends = (above_low - above_high).cumsum()
        total = int(ends[-1])
        if total <= most:
            chosen = np.arange(total)
        else:
            chosen = np.sort(np.random.default_rng(0).integers(total, size=most))
        second = ends.searchsorted(chosen, side="right")
        first = above_low[second] - (ends[second] - chosen)
        errors = self.errors[0][first] + self.errors[1][second]
        values = settle(self.numbers[1][second] - self.numbers[0][first], errors)
        order = np.lexsort((-errors, values))
        return Differences(values[order], errors[order], total)
