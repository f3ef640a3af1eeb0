"""Make a `Ranking`, in O(N log N) time and O(N) memory.

`rank` serves a single fit. The other `rank_*` functions make a batch, from the columns of a screen
or from the replications of a study. The last part of the file makes a ranking from another one,
by picking or merging its groups, samples or strata.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._data.layout import Layout, Parts, Tally, index_type, row_mass, tally_cells
from clusterwmw._data.outcomes import Kind, Values
from clusterwmw._data.sample import Sample
from clusterwmw._data.weights_and_covariates import Covariate
from clusterwmw._ranking.ranking import RankedCovariates, Ranking, count_within
from clusterwmw._ranking.sorting import (
    DistinctValues,
    Rows,
    add_up_rows,
    drop_unused_values,
    tabulate,
)
from clusterwmw._typing import Array, Floats, Integers

# For `every_order`. Six rows have 4,683 orders with ties, and seven have ten times as many.
MOST_ENUMERATED_ROWS = 6
_CANCELLATION = 1e-13  # a difference below this share of its terms is rounding error


def rank(sample: Sample) -> Ranking:
    """Rank one sample, as a batch of one."""
    layout = sample.layout
    ranking = _rank_complete(sample.values[np.newaxis], layout, sample.kind)
    if layout.covariates is None:
        return ranking
    return replace(ranking, covariates=rank_covariates(layout))


def _rank_complete(values: Array, layout: Layout, kind: Kind) -> Ranking:
    """Rank `values` (sample, row), of which none is missing."""
    n_samples = len(values)
    if n_samples == 1:
        rows = Rows(values, layout.part_cells[np.newaxis], layout.mass)
    else:
        mass = None if layout.mass is None else np.tile(layout.mass, n_samples)
        rows = Rows(values, _cells_in_every_sample(layout, n_samples), mass)
    return _rank_in_layout(rows, layout.tally, n_samples, layout, kind)


def _rank_in_layout(
    rows: Rows, tally: Tally, n_samples: int, layout: Layout, kind: Kind
) -> Ranking:
    """Sort the rows of samples that have the layout's groups and parts."""
    groups, parts = layout.groups, layout.parts
    table = tabulate(rows, len(groups), n_samples, parts)
    return Ranking(table, tally, parts, groups.tolist(), kind, name=groups.name)


def rank_covariates(layout: Layout) -> RankedCovariates | None:
    """Prepare to rank a layout's covariates, each at most once."""
    if layout.covariates is None:
        return None
    columns = layout.covariates.columns
    rankers = [cache(partial(_rank_covariate, column, layout)) for column in columns]
    return RankedCovariates(rankers, [column.n_indicators for column in columns])


def _rank_covariate(covariate: Covariate, layout: Layout) -> Ranking:
    values = np.ascontiguousarray(covariate.dense())
    return _rank_complete(values[np.newaxis], layout, "ordinal")


def rank_coded_rows(
    given: DistinctValues, cells: Integers, counts: Floats | None, weights: Floats, layout: Layout
) -> Ranking:
    """Rank some of a layout's rows, whose value codes are known, under new sample weights.

    The arrays are (row). The values in the ranking's table are those codes.
    """
    tally = tally_cells(cells, counts, weights, layout.tally.sizes.shape)
    n_cells, n_values = tally.sizes.size, len(given.values)
    codes = given.codes.astype(cells.dtype)
    matrix = add_up_rows(cells, codes, row_mass(counts, weights), (n_cells, n_values))
    table = drop_unused_values(matrix, given.starts[:-1], np.arange(n_values))
    return Ranking(table, tally, layout.parts, layout.groups.tolist(), name=layout.groups.name)


# Batches of samples that share a layout


def rank_columns(columns: Values, layout: Layout) -> Ranking:
    """Rank outcomes (sample, row) that share a layout. Each loses its own missing rows."""
    missing = columns.missing
    if not missing.any():
        return _rank_complete(columns.data, layout, columns.kind)

    # A missing entry is sorted with the others, under some known value and with no mass.
    if missing.all():
        values = np.zeros(missing.shape)
    else:
        first_known = columns.data.flat[missing.argmin()]
        values = np.where(missing, first_known, columns.data)
    mass = ~missing * (1.0 if layout.mass is None else layout.mass)

    n_samples = len(values)
    cells = _cells_in_every_sample(layout, n_samples)
    samples, rows = np.nonzero(missing)
    tally = _subtract(layout.tally, _tally_entries(layout, rows, cells[samples, rows], n_samples))
    return _rank_in_layout(Rows(values, cells, mass), tally, n_samples, layout, columns.kind)


def rank_sparse(matrix: Any, layout: Layout, fill: Any = 0) -> Ranking:
    """Rank a CSC matrix (row, sample) without duplicates, in a time that follows its entries.

    The rows of a cell that the matrix does not store enter as a single row of value `fill`, whose
    mass follows by subtraction. With `fill` None they are missing.
    """
    n_samples = matrix.shape[1]
    rows, values = matrix.indices, matrix.data
    samples = np.arange(n_samples, dtype=np.int32).repeat(np.diff(matrix.indptr))
    cells = _cells_of_entries(layout, n_samples, samples, rows)
    mass = np.ones(len(rows)) if layout.mass is None else layout.mass.take(rows)
    unstored = _subtract(layout.tally, _tally_entries(layout, rows, cells, n_samples))

    missing = values != values
    tally = layout.tally
    if fill is None:
        tally = _tally_entries(layout, rows[~missing], cells[~missing], n_samples)
    elif missing.any():
        tally = _subtract(tally, _tally_entries(layout, rows[missing], cells[missing], n_samples))
    if missing.any():
        values = np.where(missing, values.dtype.type(0), values)
        mass = mass * ~missing

    fill_cells = np.flatnonzero(unstored.sizes).astype(cells.dtype)
    fill_values = np.full(len(fill_cells), fill or 0, dtype=values.dtype)
    fill_mass = np.zeros(len(fill_cells)) if fill is None else unstored.totals.take(fill_cells)
    values = np.concatenate((values, fill_values))
    cells = np.concatenate((cells, fill_cells))
    mass = np.concatenate((mass, fill_mass))
    every_row = Rows(values[np.newaxis], cells[np.newaxis], mass)
    return _rank_in_layout(every_row, tally, n_samples, layout, "number")


def _cells_in_every_sample(layout: Layout, n_samples: int) -> Array:
    """Return the cell of each row in each sample of a batch: (sample, row)."""
    cells = _cells_in_first_sample(layout.part_cells, layout, n_samples)
    offsets = np.arange(n_samples, dtype=cells.dtype) * len(layout.parts)
    return np.asarray(cells + offsets[:, np.newaxis])


def _cells_of_entries(layout: Layout, n_samples: int, samples: Array, rows: Array) -> Array:
    """Return the cell of each entry of a batch, given its sample and its row: all (entry)."""
    if len(rows) < len(layout.part_cells):  # convert whichever are fewer, the entries or the rows
        cells = _cells_in_first_sample(layout.part_cells.take(rows), layout, n_samples)
    else:
        cells = _cells_in_first_sample(layout.part_cells, layout, n_samples).take(rows)
    cells += samples.astype(cells.dtype, copy=False) * len(layout.parts)
    return cells


def _cells_in_first_sample(part_cells: Array, layout: Layout, n_samples: int) -> Array:
    """Turn positions in (group, part) into positions in (group, sample, part), at sample 0."""
    n_parts = len(layout.parts)
    largest = n_samples * max(len(layout.groups) * n_parts, len(layout.part_cells))
    groups = (part_cells // n_parts).astype(index_type(largest), copy=False)
    cells_of_other_samples = (n_samples - 1) * n_parts  # in each earlier group
    return np.asarray(part_cells + groups * cells_of_other_samples)


def _tally_entries(layout: Layout, rows: Array, cells: Array, n_samples: int) -> Tally:
    """Tally some entries of a batch, given their `rows` in the layout and their `cells`."""
    counts = None if layout.counts is None else layout.counts.take(rows)
    weights = None if layout.weights is None else layout.weights.take(rows)
    return tally_cells(cells, counts, weights, (len(layout.groups), n_samples, len(layout.parts)))


def _subtract(whole: Tally, some: Tally) -> Tally:
    """Tally the rows of `whole` that are not in `some`."""
    sizes = whole.sizes - some.sizes
    if not whole.weighted:
        return Tally(sizes, sizes, sizes)

    def remainder(of_whole: Floats, of_some: Floats) -> Floats:
        difference = of_whole - of_some
        difference *= (difference > _CANCELLATION * of_whole) & (sizes > 0)
        return difference

    totals = remainder(whole.totals, some.totals)
    return Tally(sizes, totals, remainder(whole.squares, some.squares))


def rank_versions(rows: Rows, tally: Tally, parts: Parts) -> Ranking:
    """Rank several versions of the values of two groups, such as one for each shift being tried.

    The values are (sample, row). The cells and the mass are (row), as for a single sample.
    """
    n_samples, n_parts = len(rows.values), len(parts)
    cells = rows.cells[np.newaxis]
    if n_samples > 1:
        in_second_group = cells >= n_parts
        in_first_sample = cells + in_second_group * (n_parts * (n_samples - 1))
        cells = in_first_sample + n_parts * np.arange(n_samples)[:, np.newaxis]
    mass = None if rows.mass is None else np.tile(rows.mass, n_samples)
    table = tabulate(rows._replace(cells=cells, mass=mass), 2, n_samples, parts)
    return Ranking(table, tally, parts, (0, 1))


# Batches of samples whose layouts differ


def rank_samples(samples: Sequence[Sample], sample_codes: Integers | None = None) -> Ranking:
    """Rank samples that have the same groups and kind, and no counts, weights or strata.

    Each is one sample of the batch, unless `sample_codes` (row) divides their rows in another way.
    """
    layouts = [sample.layout for sample in samples]
    groups = np.concatenate([layout.groups.codes for layout in layouts])
    if layouts[0].clusters is None:
        clusters = np.zeros_like(groups)
    else:
        clusters = np.concatenate([layout.clusters.codes for layout in layouts if layout.clusters])
    if sample_codes is None:
        sample_codes = np.arange(len(samples)).repeat([len(sample.values) for sample in samples])
    ranking = rank_stack(
        np.concatenate([sample.values for sample in samples]),
        (groups, sample_codes, clusters),
        layouts[0].groups.tolist(),
        within=layouts[0].scope == "cluster",
    )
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
    """Rank the rows of several samples, whose `position` is their group, sample and cluster.

    All arrays are (row). With `within`, each cluster is a stratum of its own.
    """
    groups, samples, clusters = position
    n_samples = int(samples.max()) + 1
    n_clusters = int(clusters.max()) + 1
    cells = (groups * n_samples + samples) * n_clusters + clusters
    tally = tally_cells(cells, counts, weights, (len(labels), n_samples, n_clusters))
    mass = row_mass(counts, weights)
    parts = Parts(n_clusters)
    if within:
        parts = Parts.each_a_stratum(n_clusters)
        # Every segment needs a row, so a sample that lacks a cluster gets one without mass there.
        absent = np.flatnonzero(tally.sizes.sum(axis=0) == 0)
        mass = np.append(np.ones(len(cells)) if mass is None else mass, np.zeros(len(absent)))
        values = np.append(values, values[:1].repeat(len(absent)))
        cells = np.append(cells, absent)
    rows = Rows(values[np.newaxis], cells[np.newaxis], mass)
    return Ranking(tabulate(rows, len(labels), n_samples, parts), tally, parts, labels)


# One ranking from another


def restrict(
    ranking: Ranking, groups: Sequence[int] | None = None, samples: Integers | None = None
) -> Ranking:
    """Keep some groups or samples, and the clusters that hold them."""
    n_groups, n_samples, n_parts = ranking.shape
    kept_groups = np.arange(n_groups) if groups is None else np.array(groups)
    kept_samples = np.arange(n_samples) if samples is None else samples
    shared_tally = ranking.sizes.shape[1] == 1
    tallied_samples = np.zeros(1, dtype=np.intp) if shared_tally else kept_samples

    has_rows = ranking.sizes[np.ix_(kept_groups, tallied_samples)].any(axis=(0, 1))
    kept_parts = np.flatnonzero(has_rows)
    if not len(kept_parts):  # an empty part gives the samples a shape, so a method can refuse them
        kept_parts = np.zeros(1, dtype=np.intp)
    parts, kept_strata = ranking.parts.take(kept_parts)

    first_cells = (kept_groups[:, np.newaxis] * n_samples + kept_samples) * n_parts
    cells = (first_cells[..., np.newaxis] + kept_parts).ravel()
    segments = (kept_samples[:, np.newaxis] * ranking.parts.n_strata + kept_strata).ravel()
    matrix = ranking.by_cell[cells]
    matrix.sum_duplicates()  # `against_rest` leaves some
    table = drop_unused_values(matrix, ranking.table.starts[segments], ranking.table.values)

    tally = ranking.tally.apply(lambda sums: sums[np.ix_(kept_groups, tallied_samples, kept_parts)])
    labels = [ranking.labels[group] for group in kept_groups.tolist()]
    covariates = ranking.covariates
    if covariates is not None and groups is not None:
        covariates = covariates.regrouped(partial(restrict, groups=groups))
    return Ranking(table, tally, parts, labels, ranking.kind, covariates, ranking.name)


def against_rest(ranking: Ranking, group: int, label: str | None = None) -> Ranking:
    """Make one group the second, and all the others together the first, under this `label`."""
    matrix, groups, parts = ranking.once(_groups_and_parts_of_entries)
    n_parts = ranking.n_samples * len(ranking.parts)
    cells = np.multiply(groups == group, n_parts, dtype=parts.dtype)
    cells += parts
    merged = sparse.csc_array((matrix.data, cells, matrix.indptr), (2 * n_parts, matrix.shape[1]))
    # The pairs inside parts follow from sums that all groups share, so they are not counted anew.
    wins_over_rest = ranking.placement_sums_within(group) - ranking.wins_inside_parts(group, group)
    covariates = ranking.covariates
    if covariates is not None:
        covariates = covariates.regrouped(partial(against_rest, group=group))
    return replace(
        ranking,
        table=ranking.table._replace(matrix=merged),
        tally=ranking.tally.apply(lambda sums: merge_rest(sums, group)),
        labels=[label or rest_label(ranking.labels), ranking.labels[group]],
        covariates=covariates,
        memo={(count_within, 0, 1): wins_over_rest},
    )


def _groups_and_parts_of_entries(ranking: Ranking) -> tuple[Any, Integers, Integers]:
    """Return the table's matrix as CSC, each entry's group, and its position in (sample, part)."""
    matrix = ranking.table.matrix.tocsc()
    n_parts = ranking.n_samples * len(ranking.parts)
    groups = matrix.indices // n_parts
    parts = matrix.indices - groups * n_parts
    narrow_type = np.min_scalar_type(len(ranking.labels))  # since each contrast reads all groups
    return matrix, groups.astype(narrow_type), parts


def merge_rest(by_cell: Floats, group: int) -> Floats:
    """Add up `by_cell` (group, ...) into two groups, as `against_rest` does."""
    rest = by_cell[:group].sum(axis=0) + by_cell[group + 1 :].sum(axis=0)
    return np.array([rest, by_cell[group]])


def rest_label(labels: Sequence[Any]) -> str:
    """Name the other groups together, by the first name that no group has."""
    taken = {label for label in labels if isinstance(label, str)}
    numbered = (f"all others ({number})" for number in itertools.count(2))
    names = itertools.chain(("rest", "all others"), numbered)
    return next(name for name in names if name not in taken)


def stratify(ranking: Ranking, strata: Integers) -> Ranking:
    """Rank one sample again inside strata of whole clusters, given `strata` (cluster)."""
    n_clusters = len(strata)
    order = strata.argsort(kind="stable")
    parts = Parts(n_clusters, clusters=order, strata=strata[order])
    part_of_cluster = order.argsort()

    # Each entry of the table is sorted as a row, whose value is its value code.
    entries = ranking.table.matrix.tocoo()
    groups, clusters = np.divmod(entries.row, n_clusters)
    cells = groups * n_clusters + part_of_cluster[clusters]
    rows = Rows(entries.col[np.newaxis], cells[np.newaxis], entries.data)
    table = tabulate(rows, len(ranking.labels), 1, parts)
    table = table._replace(values=ranking.table.values[table.values])

    tally = ranking.tally.apply(lambda sums: sums[..., order])
    return Ranking(table, tally, parts, ranking.labels)


def every_order(ranking: Ranking, sample: int, ties: bool) -> Ranking:
    """Rank every order that one sample's rows could have, with `ties` or without, as a batch.

    The rows of a cell must have equal weights.
    """
    single = restrict(ranking, samples=np.array([sample]))
    sizes, totals = single.sizes.ravel(), single.tally.totals.ravel()
    # One row stands for all rows of a cell without weight, and takes no part in the orders.
    n_rows = np.where(totals > 0, sizes, sizes > 0).astype(np.intp)
    cells = np.arange(len(sizes)).repeat(n_rows)
    mass = totals[cells] / sizes[cells]
    orders = _orders(np.count_nonzero(mass), ties)
    values = np.zeros((len(orders), len(cells)))
    values[:, mass > 0] = orders
    return rank_versions(Rows(values, cells, mass), single.tally, single.parts)


@cache
def _orders(n_rows: int, ties: bool) -> Integers:
    """List every way to rank some rows, as ranks from 0 without gaps: (order, row)."""
    if not ties:
        return np.array(list(itertools.permutations(range(n_rows))))
    ranks = np.indices((n_rows,) * n_rows).reshape(n_rows, -1).T
    without_gaps = (np.diff(np.sort(ranks), prepend=-1) <= 1).all(axis=1)
    return np.asarray(ranks[without_gaps])
