"""Run an estimator of ours step by step, so that samples can share a ranking."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator, reading_options
from clusterwmw._inference.result import Result
from clusterwmw._input.parameters import BlockSeeds, as_seed
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.regroup import restrict
from clusterwmw._sample.demands import enough_clusters
from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Integers, Mask
from clusterwmw._workflows.interface import Pile, Samples
from clusterwmw._workflows.lines import Lines


class Native:
    """A `Method` that takes the steps of `GroupEstimator._fit` between reading and storing."""

    def __init__(self, estimator: GroupEstimator) -> None:
        self.estimator: Any = estimator
        self.traits = estimator._traits()
        if getattr(estimator, "random_state", None) is not None:
            estimator.random_state = as_seed(estimator.random_state)  # the same on every worker

    def reading(self) -> dict[str, Any]:
        """Return the options of `parse`."""
        return reading_options(self.estimator, self.traits)

    def check(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless there are enough groups and clusters."""
        self.estimator._check_layout(layout)

    def compute(self, ranking: Ranking, layout: Layout) -> Result:
        """Estimate and infer."""
        estimate = self.estimator._estimate(ranking, layout)
        result: Result = self.estimator._infer(estimate, ranking, layout)
        return result

    def run(self, samples: Samples, seeds: Sequence[int] | None = None) -> Lines:
        """Fit the blocks of each pile together. Those that fail go alone, which tells why."""
        lines = Lines.blank(len(samples))
        for pile in samples.piles(self):
            done = self._run_together(pile, seeds, lines)
            for block in np.flatnonzero(~done).tolist():
                self._seed(seeds, member := pile.members[[block]])
                if isinstance(outcome := pile.fit_alone(block), Result):
                    lines.enter(member, outcome)
                else:
                    lines.notes[member] = outcome
            del pile  # frees its ranking before the next is made
        return lines

    def _run_together(self, pile: Pile, seeds: Sequence[int] | None, lines: Lines) -> Mask:
        """Enter the blocks that can be fitted at once, and mark them."""
        ranking, nothing = pile.ranking, np.zeros(len(pile.members), dtype=bool)
        if ranking is None or pile.layout is None or not self.traits.batched:
            return nothing
        chosen = self._serves(ranking) & ~(nothing if pile.apart is None else pile.apart)
        if not chosen.any():
            return nothing
        if not chosen.all():
            ranking = restrict(ranking, blocks=np.flatnonzero(chosen))
        self._seed(seeds, pile.members[chosen])
        try:
            lines.enter(pile.members[chosen], self.compute(ranking, pile.layout))
        except NotApplicableError:
            return nothing
        return chosen

    def _serves(self, ranking: Ranking) -> Mask:
        """Mark the blocks that have the least data for a variance in each of the groups."""
        n_groups = len(ranking.labels)
        takes_groups = n_groups == 2 or (n_groups > 2 and self.traits.several_groups)
        if self.traits.clustered:
            return enough_clusters(ranking.present) & takes_groups
        return np.asarray((ranking.sizes[..., 0].min(axis=0) >= 2) & takes_groups)

    def _seed(self, seeds: Sequence[int] | None, members: Integers) -> None:
        if seeds is not None and hasattr(self.estimator, "random_state"):
            self.estimator.random_state = BlockSeeds(seeds[member] for member in members)
