"""Draw numbered replications of a design, and run methods on them in batches."""

import copy
import hashlib
import json
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._estimands.estimator import Estimator, ProbabilityEstimator
from clusterwmw._inference.estimate import Batch
from clusterwmw._ranking.build import rank_samples
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, Floats, Integers
from clusterwmw._workflows.methods import copy_method
from clusterwmw._workflows.run import (
    Lines,
    PreparedMethod,
    SharedSample,
    prepare,
    reading_key,
    run_batch,
    run_calls,
)
from clusterwmw._workflows.user_methods import Call
from clusterwmw.datasets._paper_designs import BuiltInDesign, ClusteredData
from clusterwmw.simulation._designs import CustomDesign, Design

_MEASURES = ("effect", "pvalue", "ci_low", "ci_high")
_MOST_ROWS = 2**17  # of the replications that are held at one time


class Outcomes(NamedTuple):
    """What the methods gave on some replications."""

    numbers: Floats  # (replication, method, one of `_MEASURES`)
    failures: list[str]  # for each method, the reason for its first failure, if any

    @classmethod
    def concatenate(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Join the outcomes of consecutive replications."""
        reasons_by_method = zip(*(part.failures for part in parts), strict=True)
        failures = [next(filter(None, reasons), "") for reasons in reasons_by_method]
        return cls(np.concatenate([part.numbers for part in parts]), failures)


@dataclass(frozen=True)
class Study:
    """One design, the methods to run on it, and the seed."""

    design: Design
    methods: Sequence[Any]
    seed: int
    quiet: bool = False

    def identity(self) -> dict[str, Any]:
        """Describe the design by what differs from its defaults: a new field changes nothing."""
        if isinstance(self.design, CustomDesign):
            return {"type": "CustomDesign"}
        identity: dict[str, Any] = {"type": type(self.design).__name__}
        for field in fields(self.design):
            value = getattr(self.design, field.name)
            if value != field.default:
                identity[field.name] = value if isinstance(value, str) else float(value)
        return identity

    def of(self, members: Sequence[int]) -> "Study":
        """Keep the methods at these positions, which changes none of their results."""
        return replace(self, methods=[self.methods[i] for i in members])

    def draws(self, replications: range) -> Iterator[tuple[int, tuple[Data, Data, Data]]]:
        """Yield each replication's seed for the methods, and its data."""
        for seed, rng in self._streams(replications):
            yield seed, self.design.sample(rng)

    def run(self, replications: range) -> Outcomes:
        """Apply every method to each replication."""
        quiet = {"progress": False} if self.quiet else {}
        methods = [prepare(copy_method(method, **quiet)) for method in self.methods]
        parts = [_outcomes(drawn, methods) for drawn in self._draw_together(replications)]
        return Outcomes.concatenate(parts)

    def _streams(self, replications: range) -> Iterator[tuple[int, np.random.Generator]]:
        """Yield each replication's seed for the methods, and the generator of its data.

        They depend on the seed, the design and the replication's number alone: not on how the
        work is divided, nor on what else is in the study.
        """
        stream = int(digest(self.identity())[:8], 16)
        for replication in replications:
            rng = np.random.default_rng(
                np.random.SeedSequence(self.seed, spawn_key=(stream, replication))
            )
            yield int(rng.integers(2**32)), rng

    def _draw_together(self, replications: range) -> Iterator["_Replications"]:
        """Draw the replications, as many at a time as `_MOST_ROWS` allows."""
        design = self.design
        if isinstance(design, BuiltInDesign) and type(design).sample is BuiltInDesign.sample:
            rows_in_one = (design.n1 + design.n2 + 2 * design.nc) * design._largest_size()
            step = max(1, _MOST_ROWS // rows_in_one)
            for start in range(0, len(replications), step):
                streams = self._streams(replications[start : start + step])
                seeds, generators = zip(*streams, strict=True)
                yield _JoinedReplications(seeds, *design._sample_each(generators))
            return
        drawn = []
        n_rows = 0
        for seed, arguments in self.draws(replications):
            # A generator may hand out the same array again, filled anew.
            drawn.append((seed, tuple(map(copy.copy, arguments))))
            n_rows += _size(arguments[0])
            if n_rows >= _MOST_ROWS:
                yield _Replications(*zip(*drawn, strict=True))
                drawn = []
                n_rows = 0
        if drawn:
            yield _Replications(*zip(*drawn, strict=True))


def _size(values: Data) -> int:
    """Count the entries of whatever a generator returned, which has not been validated yet."""
    shape = getattr(values, "shape", None)
    if shape is not None:
        return int(math.prod(shape))
    return len(values) if hasattr(values, "__len__") else 1


def _outcomes(replications: "_Replications", methods: Sequence[PreparedMethod]) -> Outcomes:
    numbers = []
    failures = []
    for method in methods:
        columns = replications.run(method).columns()
        if not _may_estimate_the_effect(method.estimator):
            for name in ("effect", "ci_low", "ci_high"):
                columns[name][:] = np.nan
        numbers.append([columns[name] for name in _MEASURES])
        notes_of_failures = columns["note"][np.isnan(columns["pvalue"])]
        failures.append(next(filter(None, notes_of_failures), ""))
    return Outcomes(np.transpose(numbers, (2, 0, 1)), failures)


def _may_estimate_the_effect(estimator: Any) -> bool:
    """Whether it can be held against the design's effect. Of ours, only a probability can."""
    return isinstance(estimator, ProbabilityEstimator) or not isinstance(estimator, Estimator)


class _Ranked(NamedTuple):
    """Replications that are ranked together."""

    positions: Integers
    ranking: Ranking
    layout: Layout  # of any of them


class _Replications:
    """Some replications. They are parsed one by one, since their labels may be anything."""

    def __init__(self, seeds: Sequence[int], drawn: Sequence[tuple[Data, Data, Data]]) -> None:
        self._seeds = seeds
        self._drawn = drawn
        self._ranked: dict[Hashable, list[_Ranked]] = {}

    def run(self, method: PreparedMethod) -> Lines:
        """Return a line for each replication, which has its own seed."""
        seeds = self._seeds
        lines = Lines.blank(len(seeds))
        if method.estimand is None:
            calls = (
                Call(position, arguments, {}, seed=seeds[position])
                for position, arguments in enumerate(self._arguments())
            )
            run_calls(method, calls, lines)
        elif not method.takes_batches:
            for position, sample in enumerate(self._separate):
                sample.run(method, lines, position, seeds[position])
        else:
            for positions, ranking, layout in self._ranked_once(method.reading):
                own_seeds = tuple(seeds[position] for position in positions)
                batch = Batch(layout, ranking=ranking, seeds=own_seeds)
                left = run_batch(method, batch, lines, positions)
                for position in positions[left].tolist():
                    self._separate[position].run(method, lines, position, seeds[position])
        return lines

    @cached_property
    def _separate(self) -> list[SharedSample]:
        return [SharedSample(*arguments) for arguments in self._arguments()]

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        """Return each replication's values, groups and clusters."""
        return self._drawn

    def _ranked_once(self, reading: dict[str, Any]) -> list[_Ranked]:
        """Rank the replications, once for all the methods that read them alike."""
        key = reading_key(reading)
        if key not in self._ranked:
            self._ranked[key] = self._rank(reading)
        return self._ranked[key]

    def _rank(self, reading: dict[str, Any]) -> list[_Ranked]:
        samples = [sample.parsed(reading) for sample in self._separate]
        alike: dict[Hashable, list[int]] = {}
        for position, sample in enumerate(samples):
            dtype = sample.values.dtype
            # Equal numbers of clusters need no padding, so no result depends on its neighbours.
            key = (
                tuple(sample.layout.groups.tolist()),
                sample.layout.n_clusters,
                sample.kind,
                dtype,
                position if dtype.hasobject else None,  # objects are ranked alone
            )
            alike.setdefault(key, []).append(position)
        ranked = []
        for positions in alike.values():
            together = [samples[position] for position in positions]
            ranked.append(_Ranked(np.array(positions), rank_samples(together), together[0].layout))
        return ranked


class _JoinedReplications(_Replications):
    """Replications that were drawn as one table, with the same labels, and are parsed as one."""

    def __init__(self, seeds: Sequence[int], data: ClusteredData, replications: Integers) -> None:
        super().__init__(seeds, [])
        self._data = data
        self._replications = replications  # (row)

    def _arguments(self) -> Sequence[tuple[Data, Data, Data]]:
        cuts = np.flatnonzero(np.diff(self._replications)) + 1
        return list(zip(*(np.split(column, cuts) for column in self._data), strict=True))

    def _rank(self, reading: dict[str, Any]) -> list[_Ranked]:
        sample = SharedSample(*self._data).parsed(reading)
        ranking = rank_samples([sample], self._replications)
        return [_Ranked(np.arange(len(self._seeds)), ranking, sample.layout)]


def digest(description: Any) -> str:
    """Hash a JSON value, the same way on every platform."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
