"""What the plot of clusters shows of each cell, which is one group's rows in one cluster."""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats, Integers

_GOLDEN = (5**0.5 - 1) / 2


class Cells(NamedTuple):
    """The cells that hold rows, by group and then by cluster. An entry is a cell's tied rows."""

    groups: Integers  # (cell)
    clusters: Integers  # (cell)
    starts: Integers  # (cell + 1): each cell's first entry, then the number of entries
    levels: Integers  # (entry), ascending in each cell
    before: Floats  # (entry + 1): the number of rows in all earlier entries

    @property
    def sizes(self) -> Floats:
        """Number of rows (cell)."""
        return np.diff(self.before[self.starts])

    def level_at(self, cells: Integers, ranks: Floats) -> Integers:
        """Return the levels of rows, given by their cell and their rank in it from 0."""
        rows = self.before[self.starts[cells]] + ranks
        return self.levels[self.before.searchsorted(rows, side="right") - 1]


def cells_of(ranking: Ranking) -> Cells:
    """Read the cells from a ranking of one block."""
    table = ranking.by_cell.sorted_indices()
    held = np.flatnonzero(np.diff(table.indptr))
    groups, clusters = np.divmod(held, len(ranking.parts))
    starts = np.append(table.indptr[held], table.nnz)
    return Cells(groups, clusters, starts, table.indices, np.append(0, table.data.cumsum()))


def means(cells: Cells, positions: Floats) -> Floats:
    """Return each cell's mean, from the `positions` (level) of the values."""
    shares = np.diff(cells.before) / cells.sizes.repeat(np.diff(cells.starts))
    return np.add.reduceat(shares * positions[cells.levels], cells.starts[:-1])


def medians(cells: Cells, positions: Floats) -> Floats:
    """Return each cell's median. Halfway between the two infinities it is NaN."""
    each, sizes = np.arange(len(cells.groups)), cells.sizes
    low, high = (positions[cells.level_at(each, x // 2)] for x in (sizes - 1, sizes))
    with np.errstate(invalid="ignore"):
        return low / 2 + high / 2


def choose_rows(cells: Cells, most: int) -> tuple[Integers, Integers]:
    """Return the cells and levels of all rows, or of about `most` if there are more.

    The largest cells are cut to one size, so that they do not crowd out the others. Their rows are
    taken at even steps of rank. Each group's lowest and highest value always stay.
    """
    sizes = cells.sizes
    # Cells differ in how they round and where they start, or a row or two of each would all be
    # from its middle. The two must be unrelated, or those that round up would start high.
    each = np.arange(len(sizes))
    rounding, phases = scattered(each), each * 2**0.5 % 1
    taken = np.minimum(sizes, np.floor(_ceiling(sizes, most) + rounding)).astype(np.intp)
    owners = each.repeat(taken)
    steps = np.arange(len(owners)) - (taken.cumsum() - taken)[owners]
    ranks = np.floor((steps + phases[owners]) * (sizes[owners] / taken[owners]))
    levels = cells.level_at(owners, np.minimum(ranks, sizes[owners] - 1))
    lowest, highest = cells.levels[cells.starts[:-1]], cells.levels[cells.starts[1:] - 1]
    for group in range(cells.groups[-1] + 1):
        own = np.flatnonzero(cells.groups == group)
        for ends, extreme in (lowest, np.argmin), (highest, np.argmax):
            cell = own[extreme(ends[own])]
            if ends[cell] not in levels[cells.groups[owners] == group]:
                owners, levels = np.append(owners, cell), np.append(levels, ends[cell])
    return owners, levels


def joined(cells: Cells) -> Integers:
    """Pair each cell with its cluster's cell in the next group that has one: (line, 2)."""
    order = np.argsort(cells.clusters, kind="stable")
    pairs = np.column_stack((order[:-1], order[1:]))
    return np.asarray(pairs[np.diff(cells.clusters[order]) == 0])


def scattered(numbers: Array) -> Floats:
    """Turn 0, 1, 2, … into fractions that start at ½, and of which any run is spread evenly."""
    return np.asarray((0.5 + numbers * _GOLDEN) % 1)


def _ceiling(sizes: Floats, most: int) -> float:
    """Return the size to which cells must be cut for `most` rows to remain."""
    if sizes.sum() <= most:
        return np.inf
    ascending = np.sort(sizes)
    ceilings = (most - ascending.cumsum() + ascending) / np.arange(len(sizes), 0, -1)
    return float(ceilings[np.argmax(ceilings < ascending)])
