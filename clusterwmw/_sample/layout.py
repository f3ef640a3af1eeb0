"""Which cluster and group each row belongs to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._input.labels import Labels, describe_lookalikes
from clusterwmw._typing import Array, Floats, Integers, Mask


@dataclass(frozen=True)
class Layout:
    """Everything about a sample but its values."""

    groups: Labels
    clusters: Labels | None  # None for a method that ignores clusters
    counts: Floats | None = None
    strata: Labels | None = None
    n_omitted: int = 0

    @property
    def n_clusters(self) -> int:
        """Number of clusters; ignored clusters are held as one."""
        return 1 if self.clusters is None else len(self.clusters)

    @cached_property
    def cells(self) -> Integers:
        """Each row's position in the flattened `sizes`."""
        largest = max(len(self.groups) * self.n_clusters, len(self.groups.codes))
        cells: Array = self.groups.codes.astype(np.int32 if largest < 2**31 else np.int64)
        if self.clusters is not None:
            cells *= self.n_clusters
            cells += self.clusters.codes
        return cells

    @cached_property
    def sizes(self) -> Floats:
        """Rows of each group (first axis) in each cluster (second axis)."""
        shape = len(self.groups), self.n_clusters
        sizes = np.bincount(self.cells, self.counts, minlength=shape[0] * shape[1])
        return read_only(sizes.astype(np.float64).reshape(shape))

    def take(self, rows: Mask, *, omitted: Mask) -> "Layout":
        """Keep `rows`, and add the rows of `omitted` to the count of those that were missing."""
        lost = omitted.sum() if self.counts is None else self.counts[omitted].sum()
        return Layout(
            self.groups.take(rows),
            None if self.clusters is None else self.clusters.take(rows),
            None if self.counts is None else self.counts[rows],
            None if self.strata is None else self.strata.take(rows),
            self.n_omitted + int(lost),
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
            message += " For more than two, use PairwiseEffects or DattaSattenTest."
        raise NotApplicableError(message)

    def require_clusters(self) -> None:
        """Demand the least data for a variance."""
        # Counting rows first spares a huge `sizes` when a continuous column came as the groups.
        if 2 * len(self.groups) > len(self.groups.codes) and len(self.groups) > 100:
            raise NotApplicableError(
                f"Found {len(self.groups)} groups in {len(self.groups.codes)} rows, but each group "
                "must be present in at least 2 clusters. The order is values, groups, clusters."
            )
        require_clusters(self.sizes, self.groups.tolist())

    def group_warning(self) -> str:
        """Point out groups that may be misspellings, which a method for many would not refuse."""
        lookalikes = describe_lookalikes(self.groups) if len(self.groups) > 2 else ""
        return lookalikes and f"Some groups {lookalikes}. They are treated as different."

    def _describe_groups(self) -> str:
        totals = np.bincount(self.groups.codes, self.counts)[:10]
        labels = self.groups.tolist()
        shown = [f"{label!r} ({n:.0f} rows)" for label, n in zip(labels, totals, strict=False)]
        return ", ".join(shown + ["..."] * (len(labels) > 10))


def require_clusters(sizes: Floats, labels: list[Any]) -> None:
    """Demand three clusters, and each group present in two."""
    present = sizes > 0
    per_group, total = present.sum(axis=1), np.count_nonzero(present.any(axis=0))
    if total < 3 or per_group.min() < 2:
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
