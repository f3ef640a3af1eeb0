"""Fit one method to slabs of columns that share their labels."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.notes import everywhere, joined
from clusterwmw._inference.result import empty_row
from clusterwmw._input.features import Batch, Features
from clusterwmw._input.values import Values
from clusterwmw._placements.build import rank, rank_columns, rank_covariates, rank_sparse
from clusterwmw._placements.ranking import RankedCovariates
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, select
from clusterwmw._sample.partners import paired_parts
from clusterwmw._statistics.description import group_averages, value_sums
from clusterwmw._typing import Floats, Mask
from clusterwmw._workflows.batch import Compute, Lines, Outcome, own_compute, run_blocks
from clusterwmw._workflows.contrasts import Contrast

_KEPT_INFLUENCES = 2**25  # of covariates, over all contrasts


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
    omitted: Floats  # by group: the rows that lack a label
    compute: Compute = own_compute
    _failures: dict[Contrast, str] = field(default_factory=dict, init=False)  # of complete columns

    def run(self, features: Features) -> Screened:
        """Fit a slab."""
        # Many contrasts repay larger batches, since each pays its overhead on every one.
        scale = min(4, len(self.contrasts))
        batches = features.batches(self.labelled, self.layout.tally.sizes.size, scale)
        return concatenate([self._run_batch(batch) for batch in batches], axis=-2)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_covariates"}

    @cached_property
    def _covariates(self) -> dict[Contrast, RankedCovariates]:
        """Each contrast's covariates, which remember their regression from batch to batch."""
        if (whole := rank_covariates(self.layout)) is None:
            return {}
        return {contrast: whole.regrouped(contrast.ranking) for contrast in self.contrasts}

    def _covariates_of(self, contrast: Contrast) -> RankedCovariates | None:
        if self.layout.covariates is None:
            return None
        size = len(self.contrasts) * len(self.layout.covariates.names) * self.layout.n_clusters
        own, kept = self._covariates[contrast], size <= _KEPT_INFLUENCES or len(self.contrasts) == 1
        return own if kept else replace(own, memo={})

    def _run_batch(self, batch: Batch) -> Screened:
        layout, incomplete = self.layout, batch.incomplete()
        if incomplete.any() and self.method.nan_policy == "raise":
            first = int(incomplete.argmax())
            complete_rows(
                layout, {f"X[{batch.names[first]!r}]": batch.column(first).missing}, "raise"
            )
        if isinstance(batch.data, Values):
            ranking = rank_columns(batch.data, layout)
        else:
            ranking = rank_sparse(batch.data, layout, batch.fill)
        sums, lost = value_sums(ranking), layout.tally.sizes - ranking.sizes
        # Covariates are ranked on all rows, so a column that lacks some is fitted by itself.
        apart = None if layout.covariates is None else incomplete
        screened = []
        for contrast in self.contrasts:
            if contrast in self.refusals:
                lines = Lines.of([_refusal(self.refusals[contrast])] * ranking.n_blocks)
            else:
                fit_alone = partial(self._fit_alone, batch, contrast)
                compared = contrast.ranking(ranking)
                if (covariates := self._covariates_of(contrast)) is not None:
                    compared = replace(compared, covariates=covariates)
                lines = run_blocks(self.method, compared, layout, fit_alone, apart, self.compute)
            unlabelled = contrast.n_omitted(layout, self.omitted)
            omitted = unlabelled + contrast.cells(lost).sum(axis=(0, 2))
            sizes, *cells = map(contrast.cells, (ranking.sizes, ranking.tally.totals, *sums))
            if (paired := paired_parts(layout, cells[0])) is not None:
                cells = [np.where(paired, by_cell, 0) for by_cell in cells]
            averages = group_averages(ranking.parts, self.method._unit(), sizes, *cells)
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
        values = batch.column(position)
        complete = not values.missing.any()
        if complete and contrast in self._failures:
            return _refusal(self._failures[contrast])
        layout, rows = contrast.layout(self.layout)
        unlabelled = contrast.n_omitted(self.layout, self.omitted)
        if rows is not None:
            layout = replace(layout, n_omitted=unlabelled)
            values = Values(values.data[rows], values.missing[rows], values.kind)
        try:
            layout, rows = complete_rows(layout, {"X": values.missing}, "omit", quiet=True)
            self.method._check_layout(layout)
            ranking = rank(Sample(select(values, rows), layout, values.kind))
            result = self.compute(self.method, ranking, layout)
        except NotApplicableError as error:
            if complete and error.of_layout:  # so every complete column would fail
                if contrast.second is None:
                    raise
                if self.layout.covariates is not None:  # whose regression is costly to repeat
                    self._failures[contrast] = str(error)
            return _refusal(str(error))
        lost = everywhere(1, layout.lost_warning() if layout.n_omitted > unlabelled else "")
        result = replace(result, warnings=joined(lost, result.warnings))
        return result.row() | {"basis": result.basis}, result.warnings.get(0, "")


def concatenate(parts: list[Screened], axis: int) -> Screened:
    """Join results along the columns (-2) or the contrasts (-1)."""
    return Screened(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


def _refusal(reason: str) -> Outcome:
    return empty_row(reason), reason
