"""The layout of a sample: how its rows fall into groups, clusters and strata, and what they weigh.

Three terms recur throughout the package:

- A *part* is the rows of one cluster in one stratum. With one stratum, the parts are the clusters.
- A *cell* is the rows of one group in one part. The weight w of docs/methods.md ("The weighted
  effect") is the same for all rows of a cell, apart from their sample weights.
- A row's *mass* is its count times its sample weight, and so 1 if neither was given.

Docstrings and comments give an array's axes in brackets, as in (group, cluster).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd

from clusterwmw._data.label_codes import Labels, describe_lookalikes
from clusterwmw._data.outcomes import Predictor, Values
from clusterwmw._data.weights_and_covariates import Covariates
from clusterwmw._errors import warn
from clusterwmw._typing import Array, Floats, Integers, Mask

# Which rows are ranked together: all, those of a stratum, or those of a cluster in a stratum.
Scope = Literal["all", "stratum", "cluster"]
ANY_REFERENCE = object()  # a `reference` for work in which the order of the groups does not matter

_MOST_LISTED_GROUPS = 10


@dataclass(frozen=True)
class Layout:
    """Everything about a sample but its values. The columns of a screen share one layout."""

    groups: Labels
    clusters: Labels | None  # None for a method that ignores clusters
    counts: Floats | None = None  # (row)
    strata: Labels | None = None
    n_omitted: int = 0  # rows left out for a missing entry
    weights: Floats | None = None  # (row): sample weights
    covariates: Covariates | None = None
    scope: Scope = "all"
    ignored_clusters: bool = False  # whether clusters were given to a method that ignores them
    lost_groups: tuple[Any, ...] = ()  # the labels of groups whose every row was omitted
    stored_order: list[Any] | None = None  # of the groups, if reading has sorted them
    predictor: Predictor | None = None  # of a trend, which compares no groups
    events: Values | None = None  # false where the predictor, or else the value, is censored

    @property
    def n_clusters(self) -> int:
        """Number of clusters. If they are ignored, all rows are held as one."""
        return 1 if self.clusters is None else len(self.clusters)

    @cached_property
    def mass(self) -> Floats | None:
        """Each row's count times its sample weight; None if all are 1."""
        return row_mass(self.counts, self.weights)

    @property
    def parts(self) -> "Parts":
        """The parts into which the strata divide the clusters, under this `scope`."""
        return self._division[0]

    @property
    def part_codes(self) -> Integers | None:
        """Each row's part; None if clusters are ignored."""
        return self._division[1]

    @cached_property
    def _division(self) -> "tuple[Parts, Integers | None]":
        """The parts, and each row's part."""
        n_clusters = self.n_clusters
        clusters = None if self.clusters is None else self.clusters.codes
        if self.strata is None or self.scope == "all" or clusters is None:
            if self.scope == "cluster":
                return Parts.each_a_stratum(n_clusters), clusters
            return Parts(n_clusters), clusters
        part_codes, keys = pd.factorize(
            self.strata.codes * np.int64(n_clusters) + clusters, sort=True
        )
        part_strata, part_clusters = np.divmod(keys, n_clusters)
        if self.scope == "cluster":  # each part is ranked by itself
            part_strata = np.arange(len(keys))
        return Parts(n_clusters, part_clusters, part_strata), part_codes

    @cached_property
    def part_cells(self) -> Integers:
        """Each row's cell: its position in (group, part), flattened."""
        n_parts = len(self.parts)
        largest = max(len(self.groups) * n_parts, len(self.groups.codes))
        cells: Array = self.groups.codes.astype(index_type(largest))
        if self.part_codes is not None:
            cells *= n_parts
            cells += self.part_codes
        return cells

    @cached_property
    def tally(self) -> "Tally":
        """The size and mass of each cell, with a sample axis of length 1."""
        shape = len(self.groups), 1, len(self.parts)
        return tally_cells(self.part_cells, self.counts, self.weights, shape)

    @cached_property
    def sizes(self) -> Floats:
        """Number of rows (group, cluster): m_gi of docs/methods.md ("Notation")."""
        return self.parts.by_cluster(self.tally.sizes[:, 0])

    @cached_property
    def totals(self) -> Floats:
        """Mass (group, cluster), in which each row counts as its sample weight."""
        return self.parts.by_cluster(self.tally.totals[:, 0])

    def take(self, rows: Mask, *, omitted: Mask | None = None) -> "Layout":
        """Keep `rows`, and add the rows of `omitted` to the count of those that were missing."""
        n_omitted = self.n_omitted
        if omitted is not None:
            n_omitted += int(omitted.sum() if self.counts is None else self.counts[omitted].sum())
        return replace(
            self,
            groups=self.groups.take(rows),
            clusters=None if self.clusters is None else self.clusters.take(rows),
            counts=None if self.counts is None else self.counts[rows],
            strata=None if self.strata is None else self.strata.take(rows),
            n_omitted=n_omitted,
            weights=None if self.weights is None else self.weights[rows],
            covariates=None if self.covariates is None else self.covariates.take(rows),
            predictor=None if self.predictor is None else self.predictor.take(rows),
            events=None if self.events is None else self.events.take(rows),
        )

    def with_reference(self, reference: Any) -> "Layout":
        """Put the group labelled `reference` first. None and `ANY_REFERENCE` change nothing."""
        if reference is ANY_REFERENCE:
            return self
        if reference is None:
            self._warn_if_reordered()
            return self
        first = self.groups.find(reference)
        if first is None:
            raise ValueError(
                f"`reference` must be one of the groups, {self.describe_groups()}; "
                f"received {reference!r}. {self.lost_warning()}".strip()
            )
        order = [first, *range(first), *range(first + 1, len(self.groups))]
        return replace(self, groups=self.groups.reorder(order))

    def _warn_if_reordered(self) -> None:
        if self.stored_order is None:
            return
        labels = self.groups.tolist()
        used = set(labels)
        stored = [label for label in self.stored_order if label in used]
        if stored != labels:
            warn(
                f"The groups are an unordered Arrow dictionary that lists {stored[:5]}. Such an "
                f"order may just follow the rows, so they are sorted, and {labels[0]!r} comes "
                "first. Give `reference` to choose."
            )

    def cluster_strata(self) -> Integers:
        """Return the code of each cluster's stratum, refusing a cluster that spans several."""
        strata = np.zeros(self.n_clusters, dtype=np.intp)
        if self.strata is None or self.clusters is None:
            return strata
        clusters = self.clusters.codes
        strata[clusters] = self.strata.codes
        spanning = clusters[strata[clusters] != self.strata.codes]
        if len(spanning):
            label = self.clusters.tolist()[spanning.min()]
            raise ValueError(
                f"Each cluster must lie in one stratum, but the cluster labelled {label!r} lies in "
                "several. If that label is reused across strata, pass both columns as `clusters`."
            )
        return strata

    def describe_groups(self) -> str:
        """List the first groups, each with its number of rows."""
        n_rows = np.bincount(self.groups.codes, self.counts)[:_MOST_LISTED_GROUPS]
        labels = self.groups.tolist()
        shown = [f"{label!r} ({n:.0f} rows)" for label, n in zip(labels, n_rows, strict=False)]
        if len(labels) > _MOST_LISTED_GROUPS:
            shown.append("...")
        return ", ".join(shown)

    def lost_warning(self) -> str:
        """Name the groups that "omit" has removed; empty if there are none."""
        if not self.lost_groups:
            return ""
        names = ", ".join(map(repr, self.lost_groups[:_MOST_LISTED_GROUPS]))
        return f"Every row of group {names} has a missing entry, so it is left out."

    def group_warning(self) -> str:
        """Point out groups that may be misspellings, which a method for many would not refuse."""
        if len(self.groups) > 2 and (lookalikes := describe_lookalikes(self.groups)):
            return f"Some groups {lookalikes}. They are treated as different."
        return ""


@dataclass(frozen=True)
class Parts:
    """The cluster and the stratum of each part.

    The `by_*` and `from_*` methods convert the last axis of an array, between (..., part) and
    (..., stratum) or (..., cluster).
    """

    n_clusters: int
    clusters: Integers | None = None  # (part); None with one stratum
    strata: Integers | None = None  # (part), ascending and without gaps; None with one stratum

    @classmethod
    def each_a_stratum(cls, n_clusters: int) -> "Parts":
        """Make each cluster a stratum of its own, so that pairs lie inside clusters."""
        return cls(n_clusters, np.arange(n_clusters), np.arange(n_clusters))

    def __len__(self) -> int:
        return self.n_clusters if self.clusters is None else len(self.clusters)

    @property
    def n_strata(self) -> int:
        """Number of strata."""
        return 1 if self.strata is None else int(self.strata[-1]) + 1

    def by_stratum(self, by_part: Array) -> Array:
        """Sum the parts of each stratum."""
        if self.strata is None:
            return np.asarray(by_part.sum(axis=-1, keepdims=True))
        if self.n_strata == len(self):
            return by_part
        return np.add.reduceat(by_part, _run_starts(self.strata), axis=-1)

    def by_cluster(self, by_part: Array) -> Array:
        """Sum the parts of each cluster."""
        if self.clusters is None:
            return by_part
        order, firsts = self._cluster_order
        ordered = by_part.take(order, axis=-1)
        if len(firsts) == len(order):  # each cluster is one part
            return ordered
        return np.add.reduceat(ordered, firsts, axis=-1)

    def from_strata(self, by_stratum: Array) -> Array:
        """Give each part its stratum's entry. A single entry stays single, since it broadcasts."""
        if self.strata is None or self.n_strata == len(self):
            return by_stratum
        return by_stratum.take(self.strata, axis=-1)

    def from_clusters(self, by_cluster: Array) -> Array:
        """Give each part its cluster's entry."""
        return by_cluster if self.clusters is None else by_cluster.take(self.clusters, axis=-1)

    def take(self, held: Integers) -> tuple["Parts", Integers]:
        """Keep the parts at these positions. Also return the old codes of their strata."""
        if self.clusters is None or self.strata is None:
            return Parts(len(held)), np.zeros(1, dtype=np.intp)
        kept_clusters, clusters = np.unique(self.clusters[held], return_inverse=True)
        kept_strata, strata = np.unique(self.strata[held], return_inverse=True)
        return Parts(len(kept_clusters), clusters, strata), kept_strata

    @cached_property
    def _cluster_order(self) -> tuple[Integers, Integers]:
        """The order that sorts the parts by cluster, and each cluster's first position in it."""
        assert self.clusters is not None
        order = np.argsort(self.clusters, kind="stable")
        return order, _run_starts(self.clusters[order])


def _run_starts(ascending: Integers) -> Integers:
    """Return the position of the first of each run of equal codes."""
    return np.flatnonzero(np.diff(ascending, prepend=-1))


def over_strata(by_stratum: Array) -> Array:
    """Sum (..., stratum) over its last axis."""
    return by_stratum[..., 0] if by_stratum.shape[-1] == 1 else by_stratum.sum(axis=-1)


class Tally(NamedTuple):
    """Sums over each cell's rows, all (group, sample, part). A row with a count is that many rows.

    The sample axis has length 1 for samples that share a layout.
    """

    sizes: Floats  # the number of rows
    totals: Floats  # the sum of the sample weights, which is the cell's mass
    squares: Floats  # the sum of the squared sample weights

    @property
    def weighted(self) -> bool:
        """Whether there are sample weights. If not, the three sums are one array."""
        return self.totals is not self.sizes

    def apply(self, function: Callable[[Floats], Floats]) -> "Tally":
        """Apply a function to each of the three sums."""
        sizes = function(self.sizes)
        if not self.weighted:
            return Tally(sizes, sizes, sizes)
        return Tally(sizes, function(self.totals), function(self.squares))


def tally_cells(
    cells: Integers, counts: Floats | None, weights: Floats | None, shape: tuple[int, int, int]
) -> Tally:
    """Add up the rows of each cell. The arrays are (row), and `shape` is (group, sample, part)."""
    sizes = _sum_by_cell(cells, counts, shape)
    if weights is None:
        return Tally(sizes, sizes, sizes)
    mass = row_mass(counts, weights)
    return Tally(
        sizes, _sum_by_cell(cells, mass, shape), _sum_by_cell(cells, mass * weights, shape)
    )


def _sum_by_cell(cells: Integers, terms: Floats | None, shape: tuple[int, ...]) -> Floats:
    sums = np.bincount(cells, terms, math.prod(shape))
    return read_only(sums.astype(np.float64, copy=False).reshape(shape))


@overload
def row_mass(counts: Floats | None, weights: Floats) -> Floats: ...
@overload
def row_mass(counts: Floats | None, weights: Floats | None) -> Floats | None: ...
def row_mass(counts: Floats | None, weights: Floats | None) -> Floats | None:
    """Multiply counts by sample weights, all (row). None stands for ones."""
    if counts is None:
        return weights
    if weights is None:
        return counts
    return counts * weights


def weighted_rows(layout: Layout) -> Floats:
    """Count the rows whose sample weight is not zero: (group, part)."""
    sizes = layout.tally.sizes[:, 0]
    if layout.weights is None:
        return sizes
    counted = row_mass(layout.counts, 1.0 * (layout.weights > 0))
    return _sum_by_cell(layout.part_cells, counted, sizes.shape)


def paired_parts(layout: Layout, totals: Floats) -> Mask | None:
    """Mark the parts (sample, part) that have a row in some pair that is compared.

    `totals` is the mass (group, sample, part). Unlike the weights of the pairs, this serves every
    method, and samples that have no pair at all. The result is None unless there are strata or the
    pairs lie inside clusters, since no part is then left out.
    """
    if layout.scope != "cluster" and layout.strata is None:
        return None
    present = totals > 0
    if layout.scope == "cluster":
        return np.asarray(present.sum(axis=0) > 1)

    # For each cell, the number of parts of its stratum in which its group is present.
    if layout.scope == "stratum":
        n_in_stratum = layout.parts.from_strata(layout.parts.by_stratum(1 * present))
    else:  # the parts are whole clusters, each of which must lie in one stratum
        try:
            strata = layout.cluster_strata()
        except ValueError:  # the method says so, where it matters
            return None
        counted = [np.bincount(strata, one)[strata] for one in present.reshape(-1, len(strata))]
        n_in_stratum = np.reshape(counted, present.shape)

    # A group's rows need another group in another cluster of their stratum.
    in_other_cluster = n_in_stratum > present
    has_partner = in_other_cluster.sum(axis=0) > in_other_cluster
    return np.asarray((present & has_partner).any(axis=0))


def index_type(largest: int) -> Any:
    """Return the narrower of the integer types that SciPy indexes by, if it holds this number."""
    return np.int32 if largest < 2**31 else np.int64


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to, leaving the array itself as it is."""
    view = array.view()
    view.setflags(write=False)
    return view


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


def sample_design(layout: Layout) -> SampleDesign:
    """Summarise a layout as a fit's `design_`, which keeps nothing of the length of the rows."""
    sizes = layout.sizes
    if layout.weights is not None and not layout.weights.all():
        sizes = layout.parts.by_cluster(weighted_rows(layout))
    n_rows = int(sizes.sum())
    no_codes = np.empty(0, dtype=np.intp)

    if layout.clusters is None:  # each row is a cluster
        n_clusters = n_rows
        n_both = 0
        n_alone = sizes[:, 0]  # (group): the clusters that hold no other group
        sizes = sizes[:, :0]
        clusters = Labels(no_codes, no_codes)
    else:
        present = sizes > 0
        mixed = present.sum(axis=0) > 1
        n_clusters = len(mixed)
        n_both = int(np.count_nonzero(mixed))
        n_alone = (present & ~mixed).sum(axis=1)
        clusters = Labels(no_codes, layout.clusters.uniques, layout.clusters.name)

    return SampleDesign(
        n_rows=n_rows,
        n_omitted=layout.n_omitted,
        n_clusters=n_clusters,
        n_group1_only=int(n_alone[0]),
        n_group2_only=int(n_alone[1]) if len(n_alone) > 1 else 0,
        n_both=n_both,
        _sizes=sizes,
        _groups=Labels(no_codes, layout.groups.uniques, layout.groups.name),
        _clusters=clusters,
    )
