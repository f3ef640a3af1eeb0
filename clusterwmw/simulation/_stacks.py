"""Replications as the blocks of one ranking."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._input.parameters import BlockSeeds
from clusterwmw._placements.build import rank_samples
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Data, Integers
from clusterwmw._workflows.batch import Lines, Outcome, run_blocks
from clusterwmw._workflows.methods import seed_parameters
from clusterwmw._workflows.runner import SharedData, is_native
from clusterwmw.datasets._designs import ClusteredData


class _Pile(NamedTuple):
    """Replications that are ranked together."""

    members: Integers
    ranking: Ranking
    layout: Layout  # of any of them, for its labels


class Stack:
    """Some replications, each with its seed for the methods."""

    def __init__(self, seeds: Sequence[int]) -> None:
        self._seeds = seeds
        self._piles: dict[Hashable, list[_Pile]] = {}

    def __len__(self) -> int:
        return len(self._seeds)

    def run(self, method: Any) -> Lines:
        """Apply a method, whose seeds are overwritten, to every replication."""
        seeded = seed_parameters(method)
        if not (is_native(method) and method._many_blocks):
            return Lines.of([self._fit_alone(method, seeded, i) for i in range(len(self))])
        if (key := SharedData.key(method, ())) not in self._piles:
            self._piles[key] = self._pile_up(method)
        lines = Lines.blank(len(self))
        for members, ranking, layout in self._piles[key]:
            if seeded:
                method.random_state = BlockSeeds(self._seeds[i] for i in members)
            fit_alone = partial(self._fit_member, method, seeded, members)
            part = run_blocks(method, ranking, layout, fit_alone)
            lines.numbers[:, members], lines.texts[:, members] = part.numbers, part.texts
        return lines

    def _fit_member(self, method: Any, seeded: list[str], members: Integers, block: int) -> Outcome:
        return self._fit_alone(method, seeded, members[block])

    def _fit_alone(self, method: Any, seeded: list[str], replication: int) -> Outcome:
        if seeded and is_native(method):
            method.random_state = self._seeds[replication]  # set_params costs as much as a fit
        elif seeded:
            method.set_params(**dict.fromkeys(seeded, self._seeds[replication]))
        return self._separate[replication].run(method)

    @cached_property
    def _separate(self) -> list[SharedData]:
        return [SharedData(*arguments) for arguments in self._arguments()]

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        raise NotImplementedError

    def _pile_up(self, method: GroupEstimator) -> list[_Pile]:
        raise NotImplementedError


class SeparateStack(Stack):
    """Replications that are parsed one by one, since their labels may be anything."""

    def __init__(self, seeds: Sequence[int], arguments: Sequence[tuple[Data, Data, Data]]) -> None:
        super().__init__(seeds)
        self._drawn = arguments

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        return self._drawn

    def _pile_up(self, method: GroupEstimator) -> list[_Pile]:
        samples = [data.sample(method) for data in self._separate]
        alike: dict[Hashable, list[int]] = {}
        for number, sample in enumerate(samples):
            layout, dtype = sample.layout, sample.values.dtype
            # Equal numbers of clusters need no padding, so no result depends on its neighbours.
            key = (
                tuple(layout.groups.tolist()),
                layout.n_clusters,
                dtype,
                dtype.hasobject and number,
            )
            alike.setdefault(key, []).append(number)
        return [
            _Pile(
                np.array(members),
                rank_samples([samples[i] for i in members]),
                samples[members[0]].layout,
            )
            for members in alike.values()
        ]


class JoinedStack(Stack):
    """Replications that were drawn together, with the same labels, and are parsed together."""

    def __init__(self, seeds: Sequence[int], data: ClusteredData, replications: Integers) -> None:
        super().__init__(seeds)
        self._data, self._replications = data, replications

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        cuts = np.flatnonzero(np.diff(self._replications)) + 1
        return list(zip(*(np.split(column, cuts) for column in self._data), strict=True))

    def _pile_up(self, method: GroupEstimator) -> list[_Pile]:
        sample = SharedData(*self._data).sample(method)
        return [
            _Pile(np.arange(len(self)), rank_samples([sample], self._replications), sample.layout)
        ]
