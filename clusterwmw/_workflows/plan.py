"""All that the columns of a screen share."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from clusterwmw._data.layout import Layout
from clusterwmw._ranking.build import rank_covariates
from clusterwmw._ranking.ranking import RankedCovariates
from clusterwmw._typing import Data, Floats, Mask
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw._workflows.interface import Runner

_KEPT_INFLUENCES = 2**25  # of covariates, over all contrasts
_FEW_GROUPS, _ROWS_FOR_A_CELL = 4, 20


@dataclass(frozen=True)
class Plan:
    """All of a screen but its columns. The labels are read once."""

    method: Runner
    layout: Layout
    labelled: Mask | None  # the rows that the layout has; None for all
    contrasts: list[Contrast]
    omitted: Floats  # (group,): the rows that lack another label
    refusals: dict[Contrast, str] = field(default_factory=dict)  # why no column has a result
    arguments: dict[str, Data] = field(default_factory=dict)  # as given, if `calls` will be asked
    failures: dict[Contrast, str] = field(default_factory=dict)  # of complete columns, as found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_covariates"}

    def sorts(self) -> Iterator[tuple["Plan", list[int]]]:
        """Divide the contrasts, by position, among plans that each sort their rows once."""
        if not self._pair_by_pair():
            yield self, list(range(len(self.contrasts)))
            return
        for position, contrast in enumerate(self.contrasts):
            (own, rows), pair = contrast.layout(self.layout), Contrast(0, 1)
            if self.labelled is not None:
                among_labelled, rows = rows, self.labelled.copy()
                rows[self.labelled] = among_labelled
            omitted = contrast.cells(self.omitted)
            refusals = {pair: self.refusals[contrast]} if contrast in self.refusals else {}
            yield Plan(self.method, own, rows, [pair], omitted, refusals), [position]

    def _pair_by_pair(self) -> bool:
        """Whether it is quicker to sort each pair's rows than to pick them from one ranking."""
        layout, n_groups = self.layout, len(self.layout.groups)
        if self.contrasts[0].first is None or layout.covariates or n_groups <= _FEW_GROUPS:
            return False
        # That has a cell for every group in every cluster, which only many pairs can repay.
        many_cells = n_groups * len(layout.parts) * _ROWS_FOR_A_CELL > len(layout.groups.codes)
        return many_cells or len(self.contrasts) < n_groups

    def covariates_of(self, contrast: Contrast) -> RankedCovariates | None:
        """Return a contrast's covariates, which remember their regression if there is room."""
        if self.layout.covariates is None:
            return None
        size = len(self.contrasts) * len(self.layout.covariates.names) * self.layout.n_clusters
        own, kept = self._covariates[contrast], size <= _KEPT_INFLUENCES or len(self.contrasts) == 1
        return own if kept else replace(own, memo={})

    @cached_property
    def _covariates(self) -> dict[Contrast, RankedCovariates]:
        whole = rank_covariates(self.layout)
        assert whole is not None
        return {contrast: whole.regrouped(contrast.ranking) for contrast in self.contrasts}
