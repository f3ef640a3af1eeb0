"""Replications as the samples of one ranking."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._estimands.result import Result
from clusterwmw._ranking.build import rank_samples
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, Integers
from clusterwmw._workflows.interface import Call, Pile
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.runner import SharedData, sample_key
from clusterwmw.datasets._paper_designs import ClusteredData

# Replications that are ranked together, and the layout of any of them.
_Ranked = tuple[Integers, Ranking, Layout]


class Stack:
    """Some replications as `Samples`. They are parsed one by one, since labels may be anything."""

    def __init__(self, seeds: Sequence[int], drawn: Sequence[tuple[Data, Data, Data]]) -> None:
        self.seeds, self._drawn = seeds, drawn
        self._ranked: dict[Hashable, list[_Ranked]] = {}

    def __len__(self) -> int:
        return len(self.seeds)

    def piles(self, method: Native) -> Iterator[Pile]:
        """Offer the replications, ranked once for all the methods that read them alike."""
        if not method.traits.batched:
            every = np.arange(len(self))
            yield Pile(every, partial(self._fit_alone, method, every))
            return
        if (key := sample_key(method)) not in self._ranked:
            self._ranked[key] = self._rank(method)
        for members, ranking, layout in self._ranked[key]:
            yield Pile(members, partial(self._fit_alone, method, members), ranking, layout)

    def calls(self) -> Iterator[Call]:
        """Offer each replication as it was drawn."""
        return (Call(member, drawn, {}) for member, drawn in enumerate(self._arguments()))

    def _fit_alone(self, method: Native, members: Integers, sample: int) -> Result | str:
        return self._separate[int(members[sample])].fit(method)

    @cached_property
    def _separate(self) -> list[SharedData]:
        return [SharedData(*arguments) for arguments in self._arguments()]

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        return self._drawn

    def _rank(self, method: Native) -> list[_Ranked]:
        samples = [data.sample(method) for data in self._separate]
        alike: dict[Hashable, list[int]] = {}
        for number, sample in enumerate(samples):
            layout, dtype = sample.layout, sample.values.dtype
            # Equal numbers of clusters need no padding, so no result depends on its neighbours.
            key = (
                tuple(layout.groups.tolist()),
                layout.n_clusters,
                sample.kind,
                dtype,
                dtype.hasobject and number,
            )
            alike.setdefault(key, []).append(number)
        return [
            (np.array(own), rank_samples([samples[i] for i in own]), samples[own[0]].layout)
            for own in alike.values()
        ]


class JoinedStack(Stack):
    """Replications that were drawn together, with the same labels, and are parsed together."""

    def __init__(self, seeds: Sequence[int], data: ClusteredData, replications: Integers) -> None:
        super().__init__(seeds, [])
        self._data, self._replications = data, replications

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        cuts = np.flatnonzero(np.diff(self._replications)) + 1
        return list(zip(*(np.split(column, cuts) for column in self._data), strict=True))

    def _rank(self, method: Native) -> list[_Ranked]:
        sample = SharedData(*self._data).sample(method)
        return [(np.arange(len(self)), rank_samples([sample], self._replications), sample.layout)]
