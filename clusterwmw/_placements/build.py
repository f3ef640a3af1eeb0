"""Lay samples out as the blocks of a ranking: O(N log N) time, O(N) memory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from clusterwmw._input.covariates import Covariate
from clusterwmw._input.values import Kind, Values
from clusterwmw._placements.levels import Levels
from clusterwmw._placements.ranking import RankedCovariates, Ranking
from clusterwmw._placements.table import Rows, add_up_rows, drop_empty_levels, tabulate
from clusterwmw._sample.layout import Layout, Tally, row_mass, tally_cells
from clusterwmw._sample.parse import Sample
from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Array, Floats, Integers

_CANCELLATION = 1e-13


def rank(sample: Sample) -> Ranking:
    """Rank one sample, as one block."""
    layout = sample.layout
    ranking = _rank_lines(sample.values[np.newaxis], layout, sample.kind)
    return replace(ranking, covariates=rank_covariates(layout)) if layout.covariates else ranking


def rank_covariates(layout: Layout) -> RankedCovariates | None:
    """Prepare to rank a layout's covariates, each at most once."""
    if layout.covariates is None:
        return None
    columns = layout.covariates.columns
    rankers = [cache(partial(_rank_covariate, column, layout)) for column in columns]
    return RankedCovariates(rankers, [column.n_indicators for column in columns])


def rank_columns(columns: Values, layout: Layout) -> Ranking:
    """Rank outcomes (block, row) that share a layout. Each loses its own missing rows."""
    if not columns.missing.any():
        return _rank_lines(columns.data, layout, columns.kind)
    n_blocks = len(columns.data)
    blocks, rows = np.nonzero(columns.missing)
    cells = _cells(layout, n_blocks, np.arange(n_blocks)[:, np.newaxis])
    mass = ~columns.missing * (1.0 if layout.mass is None else layout.mass)
    values = np.where(columns.missing, columns.data.flat[columns.missing.argmin()], columns.data)
    values = np.zeros(values.shape) if columns.missing.all() else values
    tally = _less(layout.tally, _tally_of(layout, rows, cells[blocks, rows], n_blocks))
    return _ranking(Rows(values, cells, mass), tally, n_blocks, layout, columns.kind)


def rank_sparse(matrix: Any, layout: Layout, fill: Any = 0) -> Ranking:
    """Rank a CSC matrix (row, block) without duplicates, in time with its stored entries.

    What a cell does not store enters as a single row of `fill`, whose count follows by
    subtraction. With `fill` None it is missing.
    """
    n_blocks, rows, values = matrix.shape[1], matrix.indices, matrix.data
    blocks = np.arange(n_blocks, dtype=np.int32).repeat(np.diff(matrix.indptr))
    cells = _cells(layout, n_blocks, blocks, rows)
    mass = np.ones(len(rows)) if layout.mass is None else layout.mass.take(rows)
    tally = layout.tally
    rest = _less(tally, _tally_of(layout, rows, cells, n_blocks))
    missing = values != values
    if fill is None:
        tally = _tally_of(layout, rows[~missing], cells[~missing], n_blocks)
    elif missing.any():
        tally = _less(tally, _tally_of(layout, rows[missing], cells[missing], n_blocks))
    if missing.any():
        values, mass = np.where(missing, values.dtype.type(0), values), mass * ~missing
    held = np.flatnonzero(rest.sizes).astype(cells.dtype)
    columns = (
        (values, np.full(len(held), fill or 0, dtype=values.dtype)),
        (cells, held),
        (mass, rest.totals.take(held) * (fill is not None)),
    )
    values, cells, mass = (np.concatenate(column)[np.newaxis] for column in columns)
    return _ranking(Rows(values, cells, mass), tally, n_blocks, layout, "number")


def rank_samples(samples: Sequence[Sample], blocks: Integers | None = None) -> Ranking:
    """Rank plain samples of the same groups and kind, as a block each or in the given blocks."""
    layouts = [sample.layout for sample in samples]
    groups = np.concatenate([layout.groups.codes for layout in layouts])
    clusters = np.zeros_like(groups)
    if layouts[0].clusters is not None:
        clusters = np.concatenate([layout.clusters.codes for layout in layouts if layout.clusters])
    if blocks is None:
        blocks = np.arange(len(samples)).repeat([len(sample.values) for sample in samples])
    values = np.concatenate([sample.values for sample in samples])
    labels, within = layouts[0].groups.tolist(), layouts[0].scope == "cluster"
    ranking = rank_stack(values, (groups, blocks, clusters), labels, within=within)
    return replace(ranking, kind=samples[0].kind)


def rank_stack(
    values: Array,
    position: tuple[Integers, Integers, Integers],
    labels: Sequence[Any],
    *,
    counts: Floats | None = None,
    weights: Floats | None = None,
    within: bool = False,
) -> Ranking:
    """Rank samples of different layouts, given groups, blocks and clusters. Arrays are (row).

    With `within`, each cluster is a stratum of its own.
    """
    groups, blocks, clusters = position
    n_blocks, n = int(blocks.max()) + 1, int(clusters.max()) + 1
    cells = (groups * n_blocks + blocks) * n + clusters
    tally = tally_cells(cells, counts, weights, (len(labels), n_blocks, n))
    mass = row_mass(counts, weights)
    parts = Parts(n, np.arange(n), np.arange(n)) if within else Parts(n)
    if within:  # a block that lacks a cluster still needs a level for it
        absent = np.flatnonzero(tally.sizes.sum(axis=0) == 0)
        mass = np.append(np.ones(len(cells)) if mass is None else mass, np.zeros(len(absent)))
        values, cells = np.append(values, values[:1].repeat(len(absent))), np.append(cells, absent)
    rows = Rows(values[np.newaxis], cells[np.newaxis], mass)
    return Ranking(tabulate(rows, len(labels), n_blocks, parts), tally, parts, labels)


def rank_versions(rows: Rows, tally: Tally, parts: Parts) -> Ranking:
    """Rank two groups under each line of values (block, row). The cells and mass are (row)."""
    n_blocks, n, cells = len(rows.values), len(parts), rows.cells[np.newaxis]
    if n_blocks > 1:
        cells = cells + (cells >= n) * (n * (n_blocks - 1)) + n * np.arange(n_blocks)[:, None]
    mass = None if rows.mass is None else np.tile(rows.mass, n_blocks)
    table = tabulate(rows._replace(cells=cells, mass=mass), 2, n_blocks, parts)
    return Ranking(table, tally, parts, (0, 1))


def rank_levels(
    levels: Levels, cells: Integers, counts: Floats | None, weights: Floats, layout: Layout
) -> Ranking:
    """Rank some of a layout's rows under new weights. The values are the given levels."""
    tally = tally_cells(cells, counts, weights, layout.tally.sizes.shape)
    n_levels = len(levels.values)
    codes = levels.codes.astype(cells.dtype)
    matrix = add_up_rows(cells, codes, row_mass(counts, weights), (tally.sizes.size, n_levels))
    table = drop_empty_levels(matrix, levels.starts[:-1], np.arange(n_levels))
    return Ranking(table, tally, layout.parts, layout.groups.tolist(), name=layout.groups.name)


def _rank_covariate(covariate: Covariate, layout: Layout) -> Ranking:
    return _rank_lines(np.ascontiguousarray(covariate.dense())[np.newaxis], layout, "ordinal")


def _rank_lines(values: Array, layout: Layout, kind: Kind) -> Ranking:
    """Rank complete `values` (block, row)."""
    n_blocks, mass = len(values), layout.mass
    if n_blocks == 1:
        cells = layout.part_cells[np.newaxis]
    else:
        cells = _cells(layout, n_blocks, np.arange(n_blocks)[:, np.newaxis])
        mass = None if mass is None else np.tile(mass, n_blocks)
    return _ranking(Rows(values, cells, mass), layout.tally, n_blocks, layout, kind)


def _ranking(rows: Rows, tally: Tally, n_blocks: int, layout: Layout, kind: Kind) -> Ranking:
    table = tabulate(rows, len(layout.groups), n_blocks, layout.parts)
    return Ranking(
        table, tally, layout.parts, layout.groups.tolist(), kind, name=layout.groups.name
    )


def _cells(layout: Layout, n_blocks: int, blocks: Array, rows: Array | None = None) -> Array:
    """Find all rows' cells in `blocks` (block, 1), or those of `rows` in `blocks` (entry)."""
    n_parts, cells = len(layout.parts), layout.part_cells
    size = n_blocks * max(len(layout.groups) * n_parts, len(cells))
    dtype: Any = np.int32 if size < 2**31 else np.int64
    if rows is not None and len(rows) < len(cells):
        cells, rows = cells.take(rows), None
    in_first_block = cells + (cells // n_parts).astype(dtype) * ((n_blocks - 1) * n_parts)
    in_first_block = in_first_block if rows is None else in_first_block.take(rows)
    return np.asarray(in_first_block + blocks.astype(dtype, copy=False) * dtype(n_parts))


def _tally_of(layout: Layout, rows: Array, cells: Array, n_blocks: int) -> Tally:
    counts, weights = (None if x is None else x.take(rows) for x in (layout.counts, layout.weights))
    return tally_cells(cells, counts, weights, (len(layout.groups), n_blocks, len(layout.parts)))


def _less(whole: Tally, some: Tally) -> Tally:
    sizes = whole.sizes - some.sizes
    if whole.totals is whole.sizes:
        return Tally(sizes, sizes, sizes)
    rest = [(a - b) * (a - b > _CANCELLATION * a) for a, b in zip(whole[1:], some[1:], strict=True)]
    return Tally(sizes, rest[0] * (sizes > 0), rest[1] * (sizes > 0))
