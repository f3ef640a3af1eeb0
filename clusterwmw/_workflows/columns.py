"""The columns of a screen, under each contrast, as samples that share their labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.containers import as_plain, take_arguments
from clusterwmw._data.layout import Layout, paired_parts
from clusterwmw._data.outcomes import Values
from clusterwmw._data.sample import Sample, complete_rows, kept_values
from clusterwmw._data.wide_tables import ColumnBatch, Features
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import Result
from clusterwmw._inference.notes import everywhere
from clusterwmw._ranking.build import rank_columns, rank_sparse
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import group_averages, value_sums
from clusterwmw._typing import Data, Floats
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw._workflows.interface import Call, Pile
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.plan import Plan


class Screened(NamedTuple):
    """Some columns' results. Each array ends in an axis by column, and within that by contrast."""

    lines: Lines
    omitted: Floats
    averages: Floats  # first the mean, the share that is not zero and the clusters, then by group

    @classmethod
    def refused(cls, n_lines: int, n_sides: int, reason: str) -> "Screened":
        """Return lines that have no result."""
        lines = Lines.refused(n_lines, reason)
        return cls(lines, np.full(n_lines, np.nan), _undescribed(n_sides, n_lines))


def run_slab(plan: Plan, features: Features) -> Screened:
    """Fit some columns."""
    columns = _Columns(plan, features)
    return Screened(plan.method.run(columns), columns.omitted, columns.averages)


class _Columns:
    """The `Samples` of a slab. Ranking a column also describes it, so others keep NaN there."""

    def __init__(self, plan: Plan, features: Features) -> None:
        self._plan, self._features = plan, features
        self._members = np.arange(len(self)).reshape(len(features.names), -1)  # (column, contrast)
        self.omitted, self.averages = np.full(len(self), np.nan), _undescribed(2, len(self))

    def __len__(self) -> int:
        return len(self._features.names) * len(self._plan.contrasts)

    def piles(self, method: Native) -> Iterator[Pile]:
        n_sides = len(self._plan.contrasts[0].labels(self._plan.layout.groups.tolist()))
        self.averages = _undescribed(n_sides, len(self))
        n_rows = len(self._features.rows().data)
        for plan, positions in self._plan.sorts():
            layout, start = plan.layout, 0
            fewer_rows = n_rows // len(layout.groups.codes)
            n_cells = fewer_rows * layout.tally.sizes.size
            # Many contrasts repay larger batches, since each pays its overhead on every one.
            scale = fewer_rows * min(4, len(positions))
            for batch in self._features.batches(plan.labelled, n_cells, scale):
                members = self._members[start : start + len(batch.names), positions]
                yield from self._piles_of(method, plan, batch, members.T)
                start += len(batch.names)

    def _piles_of(
        self, method: Native, plan: Plan, batch: ColumnBatch, members: Any
    ) -> Iterator[Pile]:
        """Rank a batch, and regroup it for each contrast, given their (contrast, column) lines."""
        layout, incomplete = plan.layout, batch.incomplete()
        if incomplete.any() and method.reading()["nan_policy"] == "raise":
            self._refuse_missing()
        if isinstance(batch.data, Values):
            ranking = rank_columns(batch.data, layout)
        else:
            ranking = rank_sparse(batch.data, layout, batch.fill)
        sums, lost = value_sums(ranking), layout.tally.sizes - ranking.sizes
        # Covariates are ranked on all rows, so a column that lacks some is fitted by itself.
        apart = None if layout.covariates is None else incomplete
        for contrast, own in zip(plan.contrasts, members, strict=True):
            unlabelled = contrast.n_omitted(layout, plan.omitted)
            self.omitted[own] = unlabelled + contrast.cells(lost).sum(axis=(0, 2))
            self.averages[..., own] = _averages(method, layout, contrast, ranking, sums)
            if contrast in plan.refusals:
                yield Pile(own, partial(_refusal, plan.refusals[contrast]))
                continue
            compared = contrast.ranking(ranking)
            if (covariates := plan.covariates_of(contrast)) is not None:
                compared = replace(compared, covariates=covariates)
            alone = partial(_fit_alone, method, plan, contrast, batch)
            yield Pile(own, alone, compared, layout, apart)

    def _refuse_missing(self) -> None:
        """Raise for the first column that lacks a value, counting over all of its rows."""
        for batch in self._features.batches(self._plan.labelled, 0):
            for first in np.flatnonzero(batch.incomplete()).tolist():
                missing = {f"X[{batch.names[first]!r}]": batch.column(first).missing}
                complete_rows(self._plan.layout, missing, "raise")

    def calls(self) -> Iterator[Call]:
        for contrast, members in zip(self._plan.contrasts, self._members.T, strict=True):
            rows, given, sides = _as_given(self._plan, contrast)
            labels = given.pop("groups"), given.pop("clusters")
            for member, column in zip(members.tolist(), self._features.columns(), strict=True):
                values = column.data
                if column.masked is not None:
                    values = np.ma.array(values, mask=column.masked)
                yield Call(member, (values[rows], *labels), given, sides)


def _as_given(plan: Plan, contrast: Contrast) -> tuple[Any, dict[str, Data], list[Any]]:
    """Return the rows of X that a contrast compares, the arguments of those, and its labels."""
    given = {name: as_plain(argument) for name, argument in plan.arguments.items()}
    if contrast.second is None:
        return slice(None), given, []
    codes, chosen = plan.layout.groups.codes, contrast.rows(plan.layout)
    rows = np.arange(len(codes)) if plan.labelled is None else np.flatnonzero(plan.labelled)
    if chosen is not None:
        rows, codes = rows[chosen], codes[chosen]
    del given["groups"]
    cut = take_arguments(given, rows)
    groups = 1 * (codes == contrast.second)
    return rows, cut | {"groups": groups}, contrast.labels(plan.layout.groups.tolist())


def _averages(
    method: Native, layout: Layout, contrast: Contrast, ranking: Ranking, sums: tuple[Floats, ...]
) -> Floats:
    sizes, *cells = map(contrast.cells, (ranking.sizes, ranking.tally.totals, *sums))
    if (paired := paired_parts(layout, cells[0])) is not None:
        cells = [np.where(paired, by_cell, 0) for by_cell in cells]
    averages = group_averages(ranking.parts, method.traits.weighting, sizes, *cells)
    held = (ranking.parts.by_cluster(cells[0]) > 0).sum(axis=-1)
    n_clusters = np.broadcast_to(held if method.traits.clustered else np.nan, averages.shape[1:])
    return np.concatenate([averages, n_clusters[np.newaxis]])


def _undescribed(n_sides: int, n_lines: int) -> Floats:
    return np.full((3, n_sides, n_lines), np.nan)


def _refusal(reason: str, column: int) -> str:
    return reason


def _fit_alone(
    method: Native, plan: Plan, contrast: Contrast, batch: ColumnBatch, column: int
) -> Result | str:
    values = batch.column(column)
    complete = not values.missing.any()
    if complete and contrast in plan.failures:
        return plan.failures[contrast]
    layout, rows = contrast.layout(plan.layout)
    unlabelled = contrast.n_omitted(plan.layout, plan.omitted)
    if rows is not None:
        layout = replace(layout, n_omitted=unlabelled)
        values = Values(values.data[rows], values.missing[rows], values.kind)
    try:
        layout, rows = complete_rows(layout, {"X": values.missing}, "omit", quiet=True)
        method.check(layout)
        result = method.compute_alone(Sample(kept_values(values, rows), layout, values.kind))
    except NotApplicableError as error:
        if complete and error.of_layout:  # so every complete column would fail
            if contrast.second is None:
                raise
            if layout.covariates is not None:  # whose regression is costly to repeat
                plan.failures[contrast] = str(error)
        return str(error)
    lost = everywhere(1, layout.lost_warning() if layout.n_omitted > unlabelled else "")
    return replace(result, warnings=lost + result.warnings)


def concatenate(parts: list[Screened]) -> Screened:
    """Join the results of consecutive slabs or levels."""
    arrays = zip(*((*part.lines, part.omitted, part.averages) for part in parts), strict=True)
    *lines, omitted, averages = (np.concatenate(of_slabs, axis=-1) for of_slabs in arrays)
    return Screened(Lines(*lines), omitted, averages)
