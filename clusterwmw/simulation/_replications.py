"""Run methods on numbered replications of a design."""

import copy
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._estimands.estimator import Estimator, ProbabilityEstimator
from clusterwmw._typing import Data, Floats
from clusterwmw._workflows.foreign import adapt
from clusterwmw._workflows.interface import Runner
from clusterwmw._workflows.methods import copy_method
from clusterwmw.datasets._paper_designs import BuiltInDesign
from clusterwmw.simulation._designs import CustomDesign, Design
from clusterwmw.simulation._stacks import JoinedStack, Stack

MEASURES = ("effect", "pvalue", "ci_low", "ci_high")
_STACK_ROWS = 2**17


class Outcomes(NamedTuple):
    """What the methods gave on some replications."""

    numbers: Floats  # by replication, method and measure
    failures: list[str]  # for each method, the reason for its first failure, if any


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
        changed = {
            field.name: value if isinstance(value, str) else float(value)
            for field in fields(self.design)
            if (value := getattr(self.design, field.name)) != field.default
        }
        return {"type": type(self.design).__name__, **changed}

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
        methods = [adapt(copy_method(method, **quiet)) for method in self.methods]
        return concatenate([_outcomes(stack, methods) for stack in self._stacks(replications)])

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

    def _stacks(self, replications: range) -> Iterator[Stack]:
        """Gather the replications into stacks of bounded size."""
        design = self.design
        if isinstance(design, BuiltInDesign) and type(design).sample is BuiltInDesign.sample:
            most_rows = (design.n1 + design.n2 + 2 * design.nc) * design._largest_size()
            step = max(1, _STACK_ROWS // most_rows)
            for start in range(0, len(replications), step):
                seeds, generators = zip(
                    *self._streams(replications[start : start + step]), strict=True
                )
                yield JoinedStack(seeds, *design._sample_each(generators))
            return
        drawn, n_rows = [], 0
        for seed, arguments in self.draws(replications):
            # A generator may hand out the same array again, filled anew.
            drawn.append((seed, tuple(map(copy.copy, arguments))))
            n_rows += _size(arguments[0])
            if n_rows >= _STACK_ROWS:
                yield Stack(*zip(*drawn, strict=True))
                drawn, n_rows = [], 0
        if drawn:
            yield Stack(*zip(*drawn, strict=True))


def _size(values: Data) -> int:
    shape = getattr(values, "shape", None)
    return (
        math.prod(shape) if shape is not None else len(values) if hasattr(values, "__len__") else 1
    )


def _outcomes(stack: Stack, methods: Sequence[Runner]) -> Outcomes:
    numbers, failures = [], []
    for method in methods:
        measured, estimator = method.run(stack, stack.seeds).columns(), method.estimator
        if isinstance(estimator, Estimator) and not isinstance(estimator, ProbabilityEstimator):
            # What such a method estimates, if anything, is not the design's effect.
            measured |= dict.fromkeys(("effect", "ci_low", "ci_high"), np.full(len(stack), np.nan))
        numbers.append([measured[name] for name in MEASURES])
        failures.append(next(filter(None, measured["note"][np.isnan(measured["pvalue"])]), ""))
    return Outcomes(np.transpose(numbers, (2, 0, 1)), failures)


def concatenate(parts: Sequence[Outcomes]) -> Outcomes:
    """Join the outcomes of consecutive samples of replications."""
    reasons = zip(*(part.failures for part in parts), strict=True)
    failures = [next(filter(None, of_method), "") for of_method in reasons]
    return Outcomes(np.concatenate([part.numbers for part in parts]), failures)


def digest(description: Any) -> str:
    """Hash a JSON value, the same way on every platform."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
