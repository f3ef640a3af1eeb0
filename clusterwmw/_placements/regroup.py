"""Make a ranking from another: of some groups or blocks, of merged groups, or in strata."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._placements.ranking import Ranking, count_within
from clusterwmw._placements.table import Rows, drop_empty_levels, tabulate
from clusterwmw._sample.layout import Tally
from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Floats, Integers


def restrict(
    ranking: Ranking, groups: Sequence[int] | None = None, blocks: Integers | None = None
) -> Ranking:
    """Keep some groups or blocks, and the clusters that hold them."""
    n_groups, n_blocks, n_parts = ranking.shape
    chosen = np.arange(n_groups) if groups is None else np.array(groups)
    blocks = np.arange(n_blocks) if blocks is None else blocks
    tallied = blocks if ranking.sizes.shape[1] > 1 else np.zeros(1, dtype=np.intp)
    held = np.flatnonzero(ranking.sizes[np.ix_(chosen, tallied)].any(axis=(0, 1)))
    if not len(held):  # an empty cluster gives the blocks a shape, and a method can refuse them
        held = np.zeros(1, dtype=np.intp)
    parts, strata = ranking.parts.take(held)
    cells = ((chosen[:, np.newaxis] * n_blocks + blocks)[..., np.newaxis] * n_parts + held).ravel()
    segments = (blocks[:, np.newaxis] * ranking.parts.n_strata + strata).ravel()
    _, starts, values = ranking.table
    matrix, covariates = ranking.by_cell[cells], ranking.covariates
    matrix.sum_duplicates()  # merged groups leave some
    if covariates is not None and groups is not None:
        covariates = covariates.regrouped(partial(restrict, groups=groups))
    return Ranking(
        drop_empty_levels(matrix, starts[segments], values),
        _each(ranking.tally, lambda sums: sums[np.ix_(chosen, tallied, held)]),
        parts,
        [ranking.labels[group] for group in chosen.tolist()],
        ranking.kind,
        covariates,
        ranking.name,
    )


def against_rest(ranking: Ranking, group: int, label: str | None = None) -> Ranking:
    """Make one group the second, and all the others together the first, under this `label`."""
    matrix, groups, parts = ranking.once(_by_level)
    n_parts = ranking.n_blocks * len(ranking.parts)
    cells = np.multiply(groups == group, n_parts, dtype=parts.dtype)
    cells += parts
    merged = sparse.csc_array((matrix.data, cells, matrix.indptr), (2 * n_parts, matrix.shape[1]))
    within = ranking.own_sums(group) - ranking.within(group, group)
    covariates = ranking.covariates
    return replace(
        ranking,
        table=ranking.table._replace(matrix=merged),
        tally=_each(ranking.tally, lambda sums: merge_rest(sums, group)),
        labels=[label or rest_label(ranking.labels), ranking.labels[group]],
        covariates=covariates and covariates.regrouped(partial(against_rest, group=group)),
        memo={(count_within, 0, 1): within},
    )


def stratify(ranking: Ranking, strata: Integers) -> Ranking:
    """Rank one block again inside strata of whole clusters, given `strata` (cluster)."""
    order, n = strata.argsort(kind="stable"), len(strata)
    entries, parts = ranking.table.matrix.tocoo(), Parts(len(strata), order, strata[order])
    groups, clusters = np.divmod(entries.row, n)
    cells = groups * n + order.argsort()[clusters]
    rows = Rows(entries.col[np.newaxis], cells[np.newaxis], entries.data)
    table = tabulate(rows, len(ranking.labels), 1, parts)
    table = table._replace(values=ranking.table.values[table.values])
    return Ranking(
        table, _each(ranking.tally, lambda sums: sums[..., order]), parts, ranking.labels
    )


def rest_label(labels: Sequence[Any]) -> str:
    """Name the other groups together, by the first name that no group has."""
    taken = {label for label in labels if isinstance(label, str)}
    numbered = (f"all others ({number})" for number in itertools.count(2))
    return next(x for x in itertools.chain(("rest", "all others"), numbered) if x not in taken)


def merge_rest(by_cell: Floats, group: int) -> Floats:
    """Add up `by_cell` (group, ...) into two groups, as `against_rest` does."""
    return np.array([by_cell[:group].sum(0) + by_cell[group + 1 :].sum(0), by_cell[group]])


def _by_level(ranking: Ranking) -> tuple[Any, Integers, Integers]:
    """Return the table stored by level, with each entry's group, and its block and part."""
    matrix, n_parts = ranking.table.matrix.tocsc(), ranking.n_blocks * len(ranking.parts)
    groups = matrix.indices // n_parts
    narrow = groups.astype(np.min_scalar_type(len(ranking.labels)))  # each contrast reads them all
    return matrix, narrow, matrix.indices - groups * n_parts


def _each(tally: Tally, change: Any) -> Tally:
    if tally.totals is tally.sizes:
        sizes = change(tally.sizes)
        return Tally(sizes, sizes, sizes)
    return Tally(*map(change, tally))
