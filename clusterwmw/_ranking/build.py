"""Lay samples out as the samples of a ranking: O(N log N) time, O(N) memory."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._data.layout import Layout, Parts, Tally, row_mass, tally_cells
from clusterwmw._data.outcomes import Kind, Values
from clusterwmw._data.sample import Sample
from clusterwmw._data.weights_and_covariates import Covariate
from clusterwmw._ranking.ranking import RankedCovariates, Ranking, count_within
from clusterwmw._ranking.sorting import Levels, Rows, add_up_rows, drop_empty_levels, tabulate
from clusterwmw._typing import Array, Floats, Integers

_CANCELLATION = 1e-13

MOST_ROWS = 6  # they have 4,683 orders with ties, and one more row has ten times as many


def rank(sample: Sample) -> Ranking:
    """Rank one sample, as one sample."""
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
    """Rank outcomes (sample, row) that share a layout. Each loses its own missing rows."""
    if not columns.missing.any():
        return _rank_lines(columns.data, layout, columns.kind)
    n_samples = len(columns.data)
    samples, rows = np.nonzero(columns.missing)
    cells = _cells(layout, n_samples, np.arange(n_samples)[:, np.newaxis])
    mass = ~columns.missing * (1.0 if layout.mass is None else layout.mass)
    values = np.where(columns.missing, columns.data.flat[columns.missing.argmin()], columns.data)
    values = np.zeros(values.shape) if columns.missing.all() else values
    tally = _less(layout.tally, _tally_of(layout, rows, cells[samples, rows], n_samples))
    return _ranking(Rows(values, cells, mass), tally, n_samples, layout, columns.kind)


def rank_sparse(matrix: Any, layout: Layout, fill: Any = 0) -> Ranking:
    """Rank a CSC matrix (row, sample) without duplicates, in time with its stored entries.

    What a cell does not store enters as a single row of `fill`, whose count follows by
    subtraction. With `fill` None it is missing.
    """
    n_samples, rows, values = matrix.shape[1], matrix.indices, matrix.data
    samples = np.arange(n_samples, dtype=np.int32).repeat(np.diff(matrix.indptr))
    cells = _cells(layout, n_samples, samples, rows)
    mass = np.ones(len(rows)) if layout.mass is None else layout.mass.take(rows)
    tally = layout.tally
    rest = _less(tally, _tally_of(layout, rows, cells, n_samples))
    missing = values != values
    if fill is None:
        tally = _tally_of(layout, rows[~missing], cells[~missing], n_samples)
    elif missing.any():
        tally = _less(tally, _tally_of(layout, rows[missing], cells[missing], n_samples))
    if missing.any():
        values, mass = np.where(missing, values.dtype.type(0), values), mass * ~missing
    held = np.flatnonzero(rest.sizes).astype(cells.dtype)
    columns = (
        (values, np.full(len(held), fill or 0, dtype=values.dtype)),
        (cells, held),
        (mass, rest.totals.take(held) * (fill is not None)),
    )
    values, cells, mass = (np.concatenate(column)[np.newaxis] for column in columns)
    return _ranking(Rows(values, cells, mass), tally, n_samples, layout, "number")


def rank_samples(samples: Sequence[Sample], sample_codes: Integers | None = None) -> Ranking:
    """Rank plain samples of the same groups and kind, as a sample each or in the given samples."""
    layouts = [sample.layout for sample in samples]
    groups = np.concatenate([layout.groups.codes for layout in layouts])
    clusters = np.zeros_like(groups)
    if layouts[0].clusters is not None:
        clusters = np.concatenate([layout.clusters.codes for layout in layouts if layout.clusters])
    if sample_codes is None:
        sample_codes = np.arange(len(samples)).repeat([len(sample.values) for sample in samples])
    values = np.concatenate([sample.values for sample in samples])
    labels, within = layouts[0].groups.tolist(), layouts[0].scope == "cluster"
    ranking = rank_stack(values, (groups, sample_codes, clusters), labels, within=within)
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
    """Rank samples of different layouts, given groups, samples and clusters. Arrays are (row).

    With `within`, each cluster is a stratum of its own.
    """
    groups, samples, clusters = position
    n_samples, n = int(samples.max()) + 1, int(clusters.max()) + 1
    cells = (groups * n_samples + samples) * n + clusters
    tally = tally_cells(cells, counts, weights, (len(labels), n_samples, n))
    mass = row_mass(counts, weights)
    parts = Parts(n, np.arange(n), np.arange(n)) if within else Parts(n)
    if within:  # a sample that lacks a cluster still needs a level for it
        absent = np.flatnonzero(tally.sizes.sum(axis=0) == 0)
        mass = np.append(np.ones(len(cells)) if mass is None else mass, np.zeros(len(absent)))
        values, cells = np.append(values, values[:1].repeat(len(absent))), np.append(cells, absent)
    rows = Rows(values[np.newaxis], cells[np.newaxis], mass)
    return Ranking(tabulate(rows, len(labels), n_samples, parts), tally, parts, labels)


def rank_versions(rows: Rows, tally: Tally, parts: Parts) -> Ranking:
    """Rank two groups under each line of values (sample, row). The cells and mass are (row)."""
    n_samples, n, cells = len(rows.values), len(parts), rows.cells[np.newaxis]
    if n_samples > 1:
        cells = cells + (cells >= n) * (n * (n_samples - 1)) + n * np.arange(n_samples)[:, None]
    mass = None if rows.mass is None else np.tile(rows.mass, n_samples)
    table = tabulate(rows._replace(cells=cells, mass=mass), 2, n_samples, parts)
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
    """Rank complete `values` (sample, row)."""
    n_samples, mass = len(values), layout.mass
    if n_samples == 1:
        cells = layout.part_cells[np.newaxis]
    else:
        cells = _cells(layout, n_samples, np.arange(n_samples)[:, np.newaxis])
        mass = None if mass is None else np.tile(mass, n_samples)
    return _ranking(Rows(values, cells, mass), layout.tally, n_samples, layout, kind)


def _ranking(rows: Rows, tally: Tally, n_samples: int, layout: Layout, kind: Kind) -> Ranking:
    table = tabulate(rows, len(layout.groups), n_samples, layout.parts)
    return Ranking(
        table, tally, layout.parts, layout.groups.tolist(), kind, name=layout.groups.name
    )


def _cells(layout: Layout, n_samples: int, samples: Array, rows: Array | None = None) -> Array:
    """Find all rows' cells in `samples` (sample, 1), or those of `rows` in `samples` (entry)."""
    n_parts, cells = len(layout.parts), layout.part_cells
    size = n_samples * max(len(layout.groups) * n_parts, len(cells))
    dtype: Any = np.int32 if size < 2**31 else np.int64
    if rows is not None and len(rows) < len(cells):
        cells, rows = cells.take(rows), None
    in_first_sample = cells + (cells // n_parts).astype(dtype) * ((n_samples - 1) * n_parts)
    in_first_sample = in_first_sample if rows is None else in_first_sample.take(rows)
    return np.asarray(in_first_sample + samples.astype(dtype, copy=False) * dtype(n_parts))


def _tally_of(layout: Layout, rows: Array, cells: Array, n_samples: int) -> Tally:
    counts, weights = (None if x is None else x.take(rows) for x in (layout.counts, layout.weights))
    return tally_cells(cells, counts, weights, (len(layout.groups), n_samples, len(layout.parts)))


def _less(whole: Tally, some: Tally) -> Tally:
    sizes = whole.sizes - some.sizes
    if whole.totals is whole.sizes:
        return Tally(sizes, sizes, sizes)
    rest = [(a - b) * (a - b > _CANCELLATION * a) for a, b in zip(whole[1:], some[1:], strict=True)]
    return Tally(sizes, rest[0] * (sizes > 0), rest[1] * (sizes > 0))


def restrict(
    ranking: Ranking, groups: Sequence[int] | None = None, samples: Integers | None = None
) -> Ranking:
    """Keep some groups or samples, and the clusters that hold them."""
    n_groups, n_samples, n_parts = ranking.shape
    chosen = np.arange(n_groups) if groups is None else np.array(groups)
    samples = np.arange(n_samples) if samples is None else samples
    tallied = samples if ranking.sizes.shape[1] > 1 else np.zeros(1, dtype=np.intp)
    held = np.flatnonzero(ranking.sizes[np.ix_(chosen, tallied)].any(axis=(0, 1)))
    if not len(held):  # an empty cluster gives the samples a shape, and a method can refuse them
        held = np.zeros(1, dtype=np.intp)
    parts, strata = ranking.parts.take(held)
    cells = (
        (chosen[:, np.newaxis] * n_samples + samples)[..., np.newaxis] * n_parts + held
    ).ravel()
    segments = (samples[:, np.newaxis] * ranking.parts.n_strata + strata).ravel()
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
    n_parts = ranking.n_samples * len(ranking.parts)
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
    """Rank one sample again inside strata of whole clusters, given `strata` (cluster)."""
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
    """Return the table stored by level, with each entry's group, and its sample and part."""
    matrix, n_parts = ranking.table.matrix.tocsc(), ranking.n_samples * len(ranking.parts)
    groups = matrix.indices // n_parts
    narrow = groups.astype(np.min_scalar_type(len(ranking.labels)))  # each contrast reads them all
    return matrix, narrow, matrix.indices - groups * n_parts


def _each(tally: Tally, change: Any) -> Tally:
    if tally.totals is tally.sizes:
        sizes = change(tally.sizes)
        return Tally(sizes, sizes, sizes)
    return Tally(*map(change, tally))


def every_order(ranking: Ranking, sample: int, ties: bool) -> Ranking:
    """Give one sample's layout a sample for each order. A cell's rows must weigh the same."""
    own = restrict(ranking, samples=np.array([sample]))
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
