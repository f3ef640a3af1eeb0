"""How clusters divide among strata."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterwmw._typing import Array, Integers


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
        return np.add.reduceat(by_part, _firsts(self.strata), axis=-1)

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
        return order, _firsts(self.clusters[order])


def over_strata(by_stratum: Array) -> Array:
    """Sum (..., stratum) over its last axis."""
    return by_stratum[..., 0] if by_stratum.shape[-1] == 1 else by_stratum.sum(axis=-1)


def _firsts(ascending: Integers) -> Integers:
    return np.flatnonzero(np.diff(ascending, prepend=-1))
