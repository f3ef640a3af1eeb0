"""Fit one method to slabs of columns that share their labels."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.notes import everywhere, joined
from clusterwmw._inference.result import empty_row
from clusterwmw._input.features import Batch, Features
from clusterwmw._input.values import Values
from clusterwmw._placements.build import rank, rank_columns, rank_covariates, rank_sparse
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, select
from clusterwmw._statistics.description import group_averages, value_sums
from clusterwmw._typing import Data, Floats, Mask
from clusterwmw._workflows.batch import Compute, Lines, Outcome, own_compute, run_blocks
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw._workflows.runner import SharedData


class Screened(NamedTuple):
    """Some columns' results. Each array ends in the axes of column and contrast."""

    numbers: Floats
    texts: Any
    omitted: Floats
    averages: Floats  # the mean, then the share that is not zero, each by group
    bases: Floats


@dataclass(frozen=True)
class NativeFitter:
    """Ranks many columns at a time, on a layout that was parsed once."""

    method: Any
    layout: Layout
    labelled: Mask | None  # the rows that have every label; None for all
    contrasts: list[Contrast]
    refusals: dict[Contrast, str]  # why some have no result in any column
    compute: Compute = own_compute

    def run(self, features: Features) -> Screened:
        """Fit a slab."""
        covariates, n_cells = rank_covariates(self.layout), self.layout.tally.sizes.size
        # Many contrasts repay larger batches, since each pays its overhead on every one.
        scale = min(4, len(self.contrasts))
        batches = features.batches(self.labelled, n_cells, scale)
        return concatenate([self._run_batch(batch, covariates) for batch in batches], axis=-2)

    def _run_batch(self, batch: Batch, covariates: Ranking | None) -> Screened:
        layout, incomplete = self.layout, batch.incomplete()
        if incomplete.any() and self.method.nan_policy == "raise":
            first = int(incomplete.argmax())
            complete_rows(
                layout, {f"X[{batch.names[first]!r}]": batch.column(first).missing}, "raise"
            )
        build = rank_columns if isinstance(batch.data, Values) else rank_sparse
        ranking = replace(build(batch.data, layout), covariates=covariates)
        sums, lost = value_sums(ranking), layout.tally.sizes - ranking.sizes
        # Covariates are ranked on all rows, so a column that lacks some is fitted by itself.
        apart = None if covariates is None else incomplete
        screened = []
        for contrast in self.contrasts:
            if contrast in self.refusals:
                lines = Lines.of([_refusal(self.refusals[contrast])] * ranking.n_blocks)
            else:
                fit_alone = partial(self._fit_alone, batch, contrast)
                compared = contrast.ranking(ranking)
                lines = run_blocks(self.method, compared, layout, fit_alone, apart, self.compute)
            omitted = layout.n_omitted + contrast.cells(lost).sum(axis=(0, 2))
            cells = map(contrast.cells, (ranking.sizes, ranking.tally.totals, *sums))
            averages = group_averages(ranking.parts, self.method._unit(), *cells)
            arrays = (
                lines.numbers,
                lines.texts,
                np.broadcast_to(omitted, len(batch.names)),
                averages,
                lines.bases,
            )
            screened.append(Screened(*(array[..., np.newaxis] for array in arrays)))
        return concatenate(screened, axis=-1)

    def _fit_alone(self, batch: Batch, contrast: Contrast, position: int) -> Outcome:
        values, (layout, rows) = batch.column(position), contrast.layout(self.layout)
        if rows is not None:
            values = Values(values.data[rows], values.missing[rows], values.kind)
        try:
            layout, rows = complete_rows(layout, {"X": values.missing}, "omit", quiet=True)
            self.method._check_layout(layout)
            ranking = rank(Sample(select(values, rows), layout, values.kind))
            result = self.compute(self.method, ranking, layout)
        except NotApplicableError as error:
            if contrast.second is None and not values.missing.any() and error.of_layout:
                raise  # every column would fail
            return _refusal(str(error))
        lost = everywhere(
            1, layout.lost_warning() if layout.n_omitted > self.layout.n_omitted else ""
        )
        result = replace(result, warnings=joined(lost, result.warnings))
        return result.row() | {"basis": result.basis}, result.warnings.get(0, "")


@dataclass(frozen=True)
class ForeignFitter:
    """Hands each column to the `fit` of the user's own estimator."""

    method: Any
    arguments: dict[str, Data]  # as the user gave them
    layout: Layout
    labelled: Mask | None
    contrasts: list[Contrast]

    def run(self, features: Features) -> Screened:
        """Fit a slab."""
        screened = []
        for contrast in self.contrasts:
            arguments, rows = self._arguments(contrast)
            outcomes = []
            for column in features.columns():
                values = column.data
                if column.masked is not None:
                    values = np.ma.array(values, mask=column.masked)
                row, _ = SharedData(values[rows], **arguments).run(self.method)
                outcomes.append((row, row["note"] if np.isnan(row["pvalue"]) else ""))
            lines, unknown = Lines.of(outcomes), np.full((2, 2, len(outcomes)), np.nan)
            arrays = lines.numbers, lines.texts, unknown[0, 0], unknown, lines.bases
            screened.append(Screened(*(array[..., np.newaxis] for array in arrays)))
        return concatenate(screened, axis=-1)

    def _arguments(self, contrast: Contrast) -> tuple[dict[str, Data], Any]:
        """Return the arguments of a contrast's fit, and the rows of X that go with them."""
        if contrast.second is None:
            return self.arguments, slice(None)
        layout, chosen = contrast.layout(self.layout)
        rows = np.arange(len(self.layout.groups.codes))
        rows = rows if self.labelled is None else np.flatnonzero(self.labelled)
        rows = rows if chosen is None else rows[chosen]
        assert layout.clusters is not None
        arguments = {
            "groups": pd.Categorical.from_codes(layout.groups.codes, layout.groups.index()),
            "clusters": layout.clusters.codes,
            "counts": layout.counts,
            "sample_weight": layout.weights,
            "strata": None if layout.strata is None else layout.strata.codes,
            "covariates": None if layout.covariates is None else layout.covariates.codes.T,
        }
        return arguments, rows


def concatenate(parts: list[Screened], axis: int) -> Screened:
    """Join results along the columns (-2) or the contrasts (-1)."""
    return Screened(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


def _refusal(reason: str) -> Outcome:
    return empty_row(reason), reason
