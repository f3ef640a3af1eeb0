"""The two-group comparisons that `screen` makes among several groups."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from clusterwmw._input.labels import Labels
from clusterwmw._input.pairing import list_pairs
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.regroup import against_rest, merge_rest, rest_label, restrict
from clusterwmw._sample.demands import (
    require_few_for_pooling,
    require_few_groups,
    require_groups,
)
from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Floats, Mask

ContrastName = Literal["rest", "reference", "all"] | None


class Contrast(NamedTuple):
    """One group against another or (`first` None) the rest. Without either, the groups as given."""

    first: int | None = None
    second: int | None = None

    def ranking(self, ranking: Ranking) -> Ranking:
        """Regroup a ranking."""
        if self.second is None:
            return ranking
        if self.first is None:
            return against_rest(ranking, self.second)
        return restrict(ranking, (self.first, self.second))

    def cells(self, by_cell: Floats) -> Floats:
        """Regroup sums over cells, keeping every cluster."""
        if self.second is None:
            return by_cell
        if self.first is None:
            return merge_rest(by_cell, self.second)
        return by_cell[[self.first, self.second]]

    def labels(self, labels: list[Any]) -> list[Any]:
        """Name the two sides."""
        if self.second is None:
            return labels
        return [
            rest_label(labels) if self.first is None else labels[self.first],
            labels[self.second],
        ]

    def layout(self, layout: Layout) -> tuple[Layout, Mask | None]:
        """Regroup a layout. Also return the rows that remain, None for all."""
        if self.second is None:
            return layout, None
        codes, labels = layout.groups.codes, np.empty(2, dtype=object)
        labels[0], labels[1] = self.labels(layout.groups.tolist())
        regrouped = replace(layout, groups=Labels((codes == self.second).astype(np.intp), labels))
        if self.first is None:
            return regrouped, None
        rows = (codes == self.first) | (codes == self.second)
        return regrouped.take(rows), rows


def list_contrasts(name: ContrastName, layout: Layout) -> list[Contrast]:
    """Expand the `contrast` argument."""
    if name is None:
        return [Contrast()]
    require_groups(layout, several=True)
    require_few_groups(layout, all_pairs=name == "all")
    groups = range(len(layout.groups))
    if name == "rest":
        require_few_for_pooling(layout)
        return [Contrast(None, g) for g in groups]
    return [Contrast(*pair) for pair in list_pairs(groups, name)]
