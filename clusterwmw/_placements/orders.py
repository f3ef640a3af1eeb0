"""Rank a tiny layout under every order that its rows could have."""

import functools
import itertools

import numpy as np

from clusterwmw._placements.build import rank_versions
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.regroup import restrict
from clusterwmw._placements.table import Rows
from clusterwmw._typing import Integers

MOST_ROWS = 6  # they have 4,683 orders with ties, and one more row has ten times as many


def every_order(ranking: Ranking, block: int, ties: bool) -> Ranking:
    """Give one block's layout a block for each order. A cell's rows must weigh the same."""
    own = restrict(ranking, blocks=np.array([block]))
    sizes, totals = own.sizes.ravel(), own.tally.totals.ravel()
    cells = np.arange(len(sizes)).repeat(np.where(totals > 0, sizes, 1).astype(np.intp))
    cells = cells[sizes[cells] > 0]  # one row stands for a cell without weight
    mass = totals[cells] / sizes[cells]
    orders = _orders(np.count_nonzero(mass), ties)
    values = np.zeros((len(orders), len(cells)))
    values[:, mass > 0] = orders
    return rank_versions(Rows(values, cells, mass), own.tally, own.parts)


@functools.cache
def _orders(n_rows: int, ties: bool) -> Integers:
    if not ties:
        return np.array(list(itertools.permutations(range(n_rows))))
    ranks = np.indices((n_rows,) * n_rows).reshape(n_rows, -1).T
    without_gaps = (np.diff(np.sort(ranks), prepend=-1) <= 1).all(axis=1)
    return np.asarray(ranks[without_gaps])
