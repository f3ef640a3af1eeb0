"""Which cluster and group each row belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._errors import NotApplicableError
from clusterwmw._input.covariates import Covariates
from clusterwmw._input.labels import Labels, describe_lookalikes
from clusterwmw._sample.parts import Parts
from clusterwmw._typing import Array, Floats, Integers, Mask

# Which rows are ranked together: all, those of a stratum, or those of a cluster in a stratum.
Scope = Literal["all", "stratum", "cluster"]

# Beyond these the work takes many gigabytes. All pairs of 220 groups have a covariance of 4.6 GB.
_MOST_GROUPS, _MOST_FOR_ALL_PAIRS, _MOST_CELLS = 10_000, 220, 250_000_000


class Tally(NamedTuple):
    """Sums over each cell's rows. Blocks that share a layout have one entry for all."""

    sizes: Floats  # of 1
    totals: Floats  # of the sample weights
    squares: Floats  # of their squares


def tally_cells(
    cells: Integers, counts: Floats | None, weights: Floats | None, shape: tuple[int, int, int]
) -> Tally:
    """Add up the rows of each cell."""

    def total(terms: Floats | None) -> Floats:
        sums = np.bincount(cells, terms, shape[0] * shape[1] * shape[2])
        return read_only(sums.astype(np.float64, copy=False).reshape(shape))

    sizes = total(counts)
    if weights is None:
        return Tally(sizes, sizes, sizes)
    mass = weights if counts is None else counts * weights
    return Tally(sizes, total(mass), total(mass * weights))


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

    @property
    def n_clusters(self) -> int:
        """Number of clusters; ignored clusters are held as one."""
        return 1 if self.clusters is None else len(self.clusters)

    @cached_property
    def mass(self) -> Floats | None:
        """Each row's count times its sample weight; None if all are 1."""
        if self.weights is None or self.counts is None:
            return self.counts if self.weights is None else self.weights
        return self.counts * self.weights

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
        """Each row's position in a flattened array by group and part."""
        largest = max(len(self.groups) * len(self.parts), len(self.groups.codes))
        cells: Array = self.groups.codes.astype(np.int32 if largest < 2**31 else np.int64)
        if self.part_codes is not None:
            cells *= len(self.parts)
            cells += self.part_codes
        return cells

    @cached_property
    def tally(self) -> Tally:
        """The rows of each cell, as one block."""
        shape = len(self.groups), 1, len(self.parts)
        return tally_cells(self.part_cells, self.counts, self.weights, shape)

    @cached_property
    def sizes(self) -> Floats:
        """Rows of each group (first axis) in each cluster (second axis)."""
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
        )

    def with_reference(self, reference: Any) -> "Layout":
        """Put the group labelled `reference` first."""
        if reference is None:
            return self
        labels = self.groups.tolist()
        if reference not in labels:
            raise ValueError(
                f"`reference` must be one of the groups, {self._describe_groups()}; "
                f"received {reference!r}."
            )
        first = labels.index(reference)
        order = [first, *range(first), *range(first + 1, len(labels))]
        return replace(self, groups=self.groups.reorder(order))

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
                f"Each cluster must lie in one stratum, but {label!r} lies in several. If its "
                "label is reused across strata, pass both columns as `clusters`."
            )
        return strata

    def require_groups(self, *, several: bool) -> None:
        """Demand two groups, or with `several` at least two."""
        found = len(self.groups)
        if found == 2 or (several and found > 2):
            return
        needed = "At least two groups are" if several else "Exactly two groups are"
        message = f"{needed} needed, but found {found}: {self._describe_groups()}."
        if self.n_omitted:
            message += f" {self.n_omitted} rows were omitted as missing."
        if lookalikes := describe_lookalikes(self.groups):
            message += f" Some labels {lookalikes}."
        elif found > 2:
            message += " For more than two, use PairwiseEffects or DattaSattenTest"
            message += "; in screen, set `contrast`."
        raise NotApplicableError(message)

    def require_clusters(self) -> None:
        """Demand the least data for a variance."""
        self.require_few_groups()
        require_clusters(self.totals, self.groups.tolist())

    def require_few_groups(self, *, all_pairs: bool = False) -> None:
        """Refuse, before any large array is made, more groups than could be served."""
        found, n_rows = len(self.groups), len(self.groups.codes)
        order = (
            "If `groups` holds ids or outcomes, note that the order is values, groups, clusters."
        )
        if found > 100 and 2 * found > n_rows:
            raise NotApplicableError(
                f"Found {found} groups in {n_rows} rows, but each group must be present in at "
                f"least 2 clusters. {order}"
            )
        if found > 2 and found * len(self.parts) > _MOST_CELLS:
            raise NotApplicableError(
                f"Found {found:,} groups and {self.n_clusters:,} clusters, but groups times "
                f"clusters must be at most {_MOST_CELLS:,}. {order}"
            )
        if found > (limit := _MOST_FOR_ALL_PAIRS if all_pairs else _MOST_GROUPS):
            remedy = 'Compare each with one group: contrast="reference".' if all_pairs else ""
            raise NotApplicableError(
                f"Found {found:,} groups, but at most {limit:,} can be compared"
                f"{' in all pairs' * all_pairs}. {remedy if found <= _MOST_GROUPS else order}"
            )

    def group_warning(self) -> str:
        """Point out groups that may be misspellings, which a method for many would not refuse."""
        lookalikes = describe_lookalikes(self.groups) if len(self.groups) > 2 else ""
        return lookalikes and f"Some groups {lookalikes}. They are treated as different."

    def _describe_groups(self) -> str:
        totals = np.bincount(self.groups.codes, self.counts)[:10]
        labels = self.groups.tolist()
        shown = [f"{label!r} ({n:.0f} rows)" for label, n in zip(labels, totals, strict=False)]
        return ", ".join(shown + ["..."] * (len(labels) > 10))


def enough_clusters(present: Mask) -> Mask:
    """Whether there are three clusters (last axis), with each group (first axis) in two."""
    return np.asarray((present.sum(axis=-1).min(axis=0) >= 2) & (present.any(axis=0).sum(-1) >= 3))


def require_clusters(sizes: Floats, labels: Sequence[Any]) -> None:
    """Demand `enough_clusters`."""
    present = sizes > 0
    if not enough_clusters(present):
        per_group, total = present.sum(axis=1), np.count_nonzero(present.any(axis=0))
        found = ", ".join(f"{labels[g]!r} in {per_group[g]}" for g in np.argsort(per_group)[:10])
        raise NotApplicableError(
            f"Too few clusters: found {total}, with group {found}. A variance needs at least 3 "
            "clusters, and each group present in at least 2."
        )


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to, leaving the array itself as it is."""
    view = array.view()
    view.flags.writeable = False
    return view
