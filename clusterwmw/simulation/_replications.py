"""Run methods on numbered replications of a design."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._estimators.effect_base import EffectEstimator
from clusterwmw._typing import Data, Floats
from clusterwmw._workflows.methods import copy_method, seed_parameters
from clusterwmw._workflows.runner import SharedData, is_native
from clusterwmw.simulation._designs import CustomDesign, Design

MEASURES = ("effect", "pvalue", "ci_low", "ci_high")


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

    def draws(self, replications: range) -> Iterator[tuple[int, tuple[Data, Data, Data]]]:
        """Yield each replication's seed for the methods, and its data.

        They depend on the seed, the design and the replication's number alone: not on how the
        work is divided, nor on what else is in the study.
        """
        stream = int(digest(self.identity())[:8], 16)
        for replication in replications:
            sequence = np.random.SeedSequence(self.seed, spawn_key=(stream, replication))
            rng = np.random.default_rng(sequence)
            yield int(rng.integers(2**32)), self.design.sample(rng)

    def run(self, replications: range) -> Outcomes:
        """Apply every method to each replication."""
        methods = [copy_method(method) for method in self.methods]
        seeded = [(method, names) for method in methods if (names := seed_parameters(method))]
        numbers = np.full((len(replications), len(methods), len(MEASURES)), np.nan)
        failures = [""] * len(methods)
        for i, (seed, arguments) in enumerate(self.draws(replications)):
            for method, names in seeded:
                if is_native(method):
                    method.random_state = seed  # set_params would cost as much as a fit
                else:
                    method.set_params(**dict.fromkeys(names, seed))
            data = SharedData(*arguments)
            for j, method in enumerate(methods):
                row, _ = data.run(method)
                if isinstance(method, GroupEstimator) and not isinstance(method, EffectEstimator):
                    # What such a method estimates, if anything, is not the design's effect.
                    row |= dict.fromkeys(("effect", "ci_low", "ci_high"), np.nan)
                numbers[i, j] = [row[name] for name in MEASURES]
                if np.isnan(row["pvalue"]) and not failures[j]:
                    failures[j] = row["note"]
        return Outcomes(numbers, failures)


def concatenate(parts: Sequence[Outcomes]) -> Outcomes:
    """Join the outcomes of consecutive blocks of replications."""
    reasons = zip(*(part.failures for part in parts), strict=True)
    failures = [next(filter(None, of_method), "") for of_method in reasons]
    return Outcomes(np.concatenate([part.numbers for part in parts]), failures)


def digest(description: Any) -> str:
    """Hash a JSON value, the same way on every platform."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
