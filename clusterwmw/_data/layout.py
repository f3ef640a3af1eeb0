"""How clusters divide among strata."""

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
ANY = object()  # a `reference` for work in which the order of the groups does not matter


@dataclass(frozen=True)
class Parts:
    """A part is one cluster's share of one stratum. With one stratum, parts are just clusters.

    The methods move the last axis of an array: (..., part), (..., stratum) or (..., cluster).
    """

    n_clusters: int
    clusters: Integers | None = None  # (part); None with one stratum
    strata: Integers | None = None  # (part), ascending and without gaps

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
        return ordered if len(firsts) == len(order) else np.add.reduceat(ordered, firsts, axis=-1)

    def from_strata(self, by_stratum: Array) -> Array:
        """Give each part its stratum's entry, or leave that to broadcasting."""
        if self.strata is None or self.n_strata == len(self):
            return by_stratum
        return by_stratum.take(self.strata, axis=-1)

    def from_clusters(self, by_cluster: Array) -> Array:
        """Give each part its cluster's entry."""
        return by_cluster if self.clusters is None else by_cluster.take(self.clusters, axis=-1)

    def take(self, held: Integers) -> tuple["Parts", Integers]:
        """Keep some parts. Also return the strata that remain."""
        if self.clusters is None or self.strata is None:
            return Parts(len(held)), np.zeros(1, dtype=np.intp)
        remaining, clusters = np.unique(self.clusters[held], return_inverse=True)
        kept, strata = np.unique(self.strata[held], return_inverse=True)
        return Parts(len(remaining), clusters, strata), kept

    @cached_property
    def _cluster_order(self) -> tuple[Integers, Integers]:
        assert self.clusters is not None
        order = np.argsort(self.clusters, kind="stable")
        return order, _run_starts(self.clusters[order])


def over_strata(by_stratum: Array) -> Array:
    """Sum (..., stratum) over its last axis."""
    return by_stratum[..., 0] if by_stratum.shape[-1] == 1 else by_stratum.sum(axis=-1)


def _run_starts(ascending: Integers) -> Integers:
    return np.flatnonzero(np.diff(ascending, prepend=-1))


class Tally(NamedTuple):
    """Sums over each cell's rows, all (group, sample, part). Samples of one layout share a line."""

    sizes: Floats  # of 1
    totals: Floats  # of the sample weights, so the cell's mass
    squares: Floats  # of their squares


@overload
def row_mass(counts: Floats | None, weights: Floats) -> Floats: ...
@overload
def row_mass(counts: Floats | None, weights: Floats | None) -> Floats | None: ...
def row_mass(counts: Floats | None, weights: Floats | None) -> Floats | None:
    """Multiply counts by sample weights, all (row). None stands for ones."""
    if counts is None or weights is None:
        return weights if counts is None else counts
    return counts * weights


def tally_cells(
    cells: Integers, counts: Floats | None, weights: Floats | None, shape: tuple[int, int, int]
) -> Tally:
    """Add up the rows of each cell. The arrays are (row), and `shape` is (group, sample, part)."""

    def total(terms: Floats | None) -> Floats:
        sums = np.bincount(cells, terms, shape[0] * shape[1] * shape[2])
        return read_only(sums.astype(np.float64, copy=False).reshape(shape))

    sizes = total(counts)
    if weights is None:
        return Tally(sizes, sizes, sizes)
    mass = row_mass(counts, weights)
    return Tally(sizes, total(mass), total(row_mass(mass, weights)))


@dataclass(frozen=True)
class Layout:
    """Everything about a sample but its values."""

    groups: Labels
    clusters: Labels | None  # None for a method that ignores clusters
    counts: Floats | None = None
    strata: Labels | None = None
    n_omitted: int = 0
    weights: Floats | None = None  # sample weights
    covariates: Covariates | None = None
    scope: Scope = "all"
    ignored_clusters: bool = False  # given to a method that ignores them
    lost_groups: tuple[Any, ...] = ()  # those whose every row was omitted
    stored_order: list[Any] | None = None  # of the groups, if reading has sorted them
    predictor: Predictor | None = None  # of a trend, which compares no groups
    events: Values | None = None  # false where the predictor, or else the value, is censored

    @property
    def n_clusters(self) -> int:
        """Number of clusters; ignored clusters are held as one."""
        return 1 if self.clusters is None else len(self.clusters)

    @cached_property
    def mass(self) -> Floats | None:
        """Each row's count times its sample weight; None if all are 1."""
        return row_mass(self.counts, self.weights)

    @property
    def parts(self) -> Parts:
        """The clusters' parts in the strata that are ranked by themselves."""
        return self._division[0]

    @property
    def part_codes(self) -> Integers | None:
        """Each row's part; None if clusters are ignored."""
        return self._division[1]

    @cached_property
    def part_cells(self) -> Integers:
        """Each row's cell: its position in (group, part), flattened."""
        largest = max(len(self.groups) * len(self.parts), len(self.groups.codes))
        cells: Array = self.groups.codes.astype(np.int32 if largest < 2**31 else np.int64)
        if self.part_codes is not None:
            cells *= len(self.parts)
            cells += self.part_codes
        return cells

    @cached_property
    def tally(self) -> Tally:
        """The rows of each cell, as one sample."""
        shape = len(self.groups), 1, len(self.parts)
        return tally_cells(self.part_cells, self.counts, self.weights, shape)

    @cached_property
    def sizes(self) -> Floats:
        """Number of rows (group, cluster)."""
        return self.parts.by_cluster(self.tally.sizes[:, 0])

    @cached_property
    def totals(self) -> Floats:
        """The same, with each row counting as its sample weight."""
        return self.parts.by_cluster(self.tally.totals[:, 0])

    @cached_property
    def _division(self) -> tuple[Parts, Integers | None]:
        n, codes = self.n_clusters, None if self.clusters is None else self.clusters.codes
        if self.strata is None or self.scope == "all" or codes is None:
            own = self.scope == "cluster"
            return Parts(n, np.arange(n), np.arange(n)) if own else Parts(n), codes
        codes, keys = pd.factorize(self.strata.codes * np.int64(n) + codes, sort=True)
        strata = np.arange(len(keys)) if self.scope == "cluster" else keys // n
        return Parts(n, keys % n, strata), codes

    def take(self, rows: Mask, *, omitted: Mask | None = None) -> "Layout":
        """Keep `rows`, and add the rows of `omitted` to the count of those that were missing."""
        lost = 0
        if omitted is not None:
            lost = omitted.sum() if self.counts is None else self.counts[omitted].sum()
        return replace(
            self,
            groups=self.groups.take(rows),
            clusters=None if self.clusters is None else self.clusters.take(rows),
            counts=None if self.counts is None else self.counts[rows],
            strata=None if self.strata is None else self.strata.take(rows),
            n_omitted=self.n_omitted + int(lost),
            weights=None if self.weights is None else self.weights[rows],
            covariates=None if self.covariates is None else self.covariates.take(rows),
            predictor=None if self.predictor is None else self.predictor.take(rows),
            events=None if self.events is None else self.events.take(rows),
        )

    def with_reference(self, reference: Any) -> "Layout":
        """Put the group labelled `reference` first."""
        if reference is None:
            self._warn_if_reordered()
        if reference is None or reference is ANY:
            return self
        if (first := self.groups.find(reference)) is None:
            raise ValueError(
                f"`reference` must be one of the groups, {self.describe_groups()}; "
                f"received {reference!r}. {self.lost_warning()}".strip()
            )
        order = [first, *range(first), *range(first + 1, len(self.groups))]
        return replace(self, groups=self.groups.reorder(order))

    def lost_warning(self) -> str:
        """Name the groups that "omit" has removed; empty if there are none."""
        names = ", ".join(map(repr, self.lost_groups[:10]))
        return names and f"Every row of group {names} has a missing entry, so it is left out."

    def _warn_if_reordered(self) -> None:
        if self.stored_order is None:
            return
        labels = self.groups.tolist()
        used = set(labels)
        if (stored := [label for label in self.stored_order if label in used]) != labels:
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
        strata[self.clusters.codes] = self.strata.codes
        spanning = self.clusters.codes[strata[self.clusters.codes] != self.strata.codes]
        if len(spanning):
            label = self.clusters.tolist()[spanning.min()]
            raise ValueError(
                f"Each cluster must lie in one stratum, but the cluster labelled {label!r} lies in "
                "several. If that label is reused across strata, pass both columns as `clusters`."
            )
        return strata

    def group_warning(self) -> str:
        """Point out groups that may be misspellings, which a method for many would not refuse."""
        lookalikes = describe_lookalikes(self.groups) if len(self.groups) > 2 else ""
        return lookalikes and f"Some groups {lookalikes}. They are treated as different."

    def describe_groups(self) -> str:
        """List the first groups with their rows."""
        totals = np.bincount(self.groups.codes, self.counts)[:10]
        labels = self.groups.tolist()
        shown = [f"{label!r} ({n:.0f} rows)" for label, n in zip(labels, totals, strict=False)]
        return ", ".join(shown + ["..."] * (len(labels) > 10))


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to, leaving the array itself as it is."""
    view = array.view()
    view.flags.writeable = False
    return view


def paired_parts(layout: Layout, totals: Floats) -> Mask | None:
    """Mark the parts that are in a pair (sample, part), given their mass (group, sample, part).

    Unlike the weights of the pairs, this serves every method, and samples that have no pair at all.
    The result is None without strata and pairs inside clusters, since nothing is then left out.
    """
    if layout.scope == "cluster":
        return np.asarray((totals > 0).sum(axis=0) > 1)
    if layout.strata is None:
        return None
    held = totals > 0
    if layout.scope == "stratum":
        in_stratum = layout.parts.from_strata(layout.parts.by_stratum(1 * held))
    else:  # the parts are whole clusters, each of which must lie in one stratum
        try:
            strata = layout.cluster_strata()
        except ValueError:  # the method says so, where it matters
            return None
        lines = held.reshape(-1, len(strata))
        in_stratum = np.reshape([np.bincount(strata, x)[strata] for x in lines], held.shape)
    elsewhere = in_stratum > held
    # A group's rows need another group in another cluster of their stratum.
    return np.asarray((held & (elsewhere.sum(axis=0) > elsewhere)).any(axis=0))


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
