"""The description of a sample that a fitted estimator keeps as `design_`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from clusterwmw._input.labels import Labels
from clusterwmw._sample.layout import Layout, tally_cells
from clusterwmw._typing import Floats


@dataclass(frozen=True, eq=False)
class SampleDesign:
    """How the rows of a fitted sample fall into clusters and groups.

    Attributes
    ----------
    n_rows, n_omitted : int
        Rows used, and rows left out under ``nan_policy="omit"``. A row with a count stands for
        that many, and one whose sample weight is zero for none. Strata or clusters that hold no
        pair to compare are included here, but not in ``describe()``.
    n_clusters : int
        Clusters used. Where clusters are ignored, each row is one.
    n_group1_only, n_group2_only, n_both : int
        Clusters that hold only the first group, only the second, and more than one group.
    cluster_sizes : pandas.Series
        Rows in each cluster, by cluster label. Empty where clusters are ignored.
    group_sizes : pandas.DataFrame
        The same, with a column for each group.
    """

    n_rows: int
    n_omitted: int
    n_clusters: int
    n_group1_only: int
    n_group2_only: int
    n_both: int
    _sizes: Floats = field(repr=False)
    _groups: Labels = field(repr=False)
    _clusters: Labels = field(repr=False)

    @property
    def group_sizes(self) -> pd.DataFrame:
        """Rows of each group in each cluster."""
        sizes = self._sizes.T.astype(np.int64)
        return pd.DataFrame(sizes, index=self._clusters.index(), columns=self._groups.index())

    @property
    def cluster_sizes(self) -> pd.Series:
        """Rows in each cluster."""
        sizes = self._sizes.sum(axis=0).astype(np.int64)
        return pd.Series(sizes, index=self._clusters.index(), name="size")


def weighted_rows(layout: Layout) -> Floats:
    """Count the rows that have any weight: (group, part)."""
    sizes = layout.tally.sizes
    if layout.weights is not None:
        sizes = tally_cells(
            layout.part_cells, layout.counts, 1.0 * (layout.weights > 0), sizes.shape
        ).totals
    return np.asarray(sizes[:, 0])


def describe(layout: Layout) -> SampleDesign:
    """Summarise a layout without keeping anything the length of its rows."""
    nothing = np.empty(0, dtype=np.intp)
    sizes = layout.sizes
    if layout.weights is not None and not layout.weights.all():
        sizes = layout.parts.by_cluster(weighted_rows(layout))
    n_rows = int(sizes.sum())
    if layout.clusters is None:
        n_clusters, alone, n_both = n_rows, sizes[:, 0], 0
        sizes, clusters = sizes[:, :0], Labels(nothing, nothing)
    else:
        present = sizes > 0
        mixed = present.sum(axis=0) > 1
        n_clusters, n_both = len(mixed), int(np.count_nonzero(mixed))
        alone = (present & ~mixed).sum(axis=1)
        clusters = Labels(nothing, layout.clusters.uniques, layout.clusters.name)
    first, second = int(alone[0]), int(alone[1]) if len(alone) > 1 else 0
    groups = Labels(nothing, layout.groups.uniques, layout.groups.name)
    return SampleDesign(
        n_rows, layout.n_omitted, n_clusters, first, second, n_both, sizes, groups, clusters
    )
