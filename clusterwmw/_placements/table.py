"""Sort a sample once, into a frequency table of group, cluster and level.

A level is the position of a value among the distinct values. The table is the same whatever the
order of the rows, and whether repeated rows came one by one or with a count.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from clusterwmw._sample.parse import Sample
from clusterwmw._typing import Floats, Integers


class Entries(NamedTuple):
    """One group's distinct (cluster, level) pairs in ascending order, with their frequencies."""

    clusters: Integers
    levels: Integers
    counts: Floats


def tabulate(sample: Sample) -> tuple[list[Entries], int]:
    """Return each group's entries, and the number of levels."""
    layout = sample.layout
    order = np.argsort(sample.values)
    ordered = sample.values[order]
    starts = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    counts = np.ones(len(order)) if layout.counts is None else layout.counts[order]
    n_groups, n_clusters, n_levels = len(layout.groups), layout.n_clusters, len(starts) - 1
    # Transposing a sparse matrix is a counting sort: it brings each cell's rows together in
    # linear time and leaves them in order of level.
    by_level = sparse.csc_array(
        (counts, layout.cells[order], starts), shape=(n_groups * n_clusters, n_levels)
    )
    table = by_level.tocsr()
    table.sum_duplicates()
    groups = []
    for group in range(n_groups):
        bounds = table.indptr[group * n_clusters : (group + 1) * n_clusters + 1]
        clusters = np.repeat(np.arange(n_clusters), np.diff(bounds))
        part = slice(bounds[0], bounds[-1])
        groups.append(Entries(clusters, table.indices[part].astype(np.intp), table.data[part]))
    return groups, n_levels
