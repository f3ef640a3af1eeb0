"""The two-group comparisons that `screen` makes among several groups."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from clusterwmw._data.checks import require_few_for_pooling, require_few_groups, require_groups
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import list_pairs
from clusterwmw._data.sample import complete_rows
from clusterwmw._ranking.build import against_rest, merge_rest, rest_label, restrict
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Mask

ContrastName = Literal["rest", "reference", "all"] | None


class Contrast(NamedTuple):
    """One group against another or (`first` None) the rest. Without either, the groups as given."""

    first: int | None = None
    second: int | None = None
    rest: str | None = None  # its label

    def ranking(self, ranking: Ranking) -> Ranking:
        """Regroup a ranking."""
        if self.second is None or (self == Contrast(0, 1) and len(ranking.labels) == 2):
            return ranking
        if self.first is None:
            return against_rest(ranking, self.second, self.rest)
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
        return [self.rest if self.first is None else labels[self.first], labels[self.second]]

    def rows(self, layout: Layout) -> Mask | None:
        """Mark the rows that are compared; None for all."""
        if self.first is None:
            return None
        return np.asarray(
            (layout.groups.codes == self.first) | (layout.groups.codes == self.second)
        )

    def n_omitted(self, layout: Layout, by_group: Floats) -> int:
        """Count the rows that the layout has lost. One without a group belongs to no pair."""
        if self.first is None or self.second is None:
            return layout.n_omitted
        return int(by_group[self.first] + by_group[self.second])

    def layout(self, layout: Layout) -> tuple[Layout, Mask | None]:
        """Regroup a layout. Also return the rows that remain, None for all."""
        if self.second is None:
            return layout, None
        codes, labels = layout.groups.codes, np.empty(2, dtype=object)
        labels[0], labels[1] = self.labels(layout.groups.tolist())
        groups, rows = Labels((codes == self.second).astype(np.intp), labels), self.rows(layout)
        regrouped = replace(layout, groups=groups, lost_groups=())
        return regrouped if rows is None else regrouped.take(rows), rows


def omitted_by_group(given: Layout, kept: Layout, rows: Mask | None) -> Floats:
    """Count the rows that each group of `kept` has lost, if these `rows` of `given` remain."""
    if rows is None or not kept.n_omitted:
        return np.zeros(len(kept.groups))
    codes, former = given.groups.codes, np.empty(len(kept.groups), dtype=np.intp)
    former[kept.groups.codes] = codes[rows]
    # A cluster without weight is gone as well, but its rows were not omitted.
    _, complete = complete_rows(replace(given, weights=None), {}, "omit", quiet=True)
    assert complete is not None
    lost = ~complete & (codes >= 0)
    counts = None if given.counts is None else given.counts[lost]
    return np.bincount(codes[lost], counts, len(given.groups))[former].astype(np.float64)


def list_contrasts(name: ContrastName, layout: Layout) -> list[Contrast]:
    """Expand the `contrast` argument."""
    if name is None:
        return [Contrast()]
    require_groups(layout, several=True)
    require_few_groups(layout, all_pairs=name == "all")
    groups = range(len(layout.groups))
    if name == "rest":
        require_few_for_pooling(layout)
        rest = rest_label([*layout.groups.tolist(), *layout.lost_groups])
        return [Contrast(None, g, rest) for g in groups]
    return [Contrast(*pair) for pair in list_pairs(groups, name)]
