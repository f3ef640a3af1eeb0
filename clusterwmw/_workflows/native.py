"""Run an estimator of ours step by step, so that samples can share a ranking."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterwmw._data.checks import enough_clusters
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import as_seed
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.result import Result
from clusterwmw._inference.estimate import Batch
from clusterwmw._ranking.build import restrict
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import value_sums
from clusterwmw._typing import Integers, Mask
from clusterwmw._workflows.interface import Pile, Samples
from clusterwmw._workflows.lines import Lines


class Native:
    """A `Runner` that takes the steps of `Estimator._fit` between reading and storing."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator: Any = estimator
        if getattr(estimator, "random_state", None) is not None:
            estimator.random_state = as_seed(estimator.random_state)  # the same on every worker
        self.traits = estimator._estimand()
        self._seeds: tuple[int, ...] | None = None

    def reading(self) -> dict[str, Any]:
        """Return the options of `parse`."""
        return self.traits.reading_options(*self.estimator._reading())

    def check(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless there are enough groups and clusters."""
        self.traits.check_layout(layout)

    def compute(self, ranking: Ranking, layout: Layout) -> Result:
        """Estimate and infer."""
        return self.traits.analyse(
            Batch(layout, ranking=ranking, seeds=self._seeds), self.estimator._hypothesis()
        )

    def compute_alone(self, sample: Sample, ranking: Ranking | None = None) -> Result:
        """Do so for one sample, which may have been ranked already."""
        batch = Batch(sample.layout, sample=sample, ranking=ranking, seeds=self._seeds)
        return self.traits.analyse(batch, self.estimator._hypothesis())

    def run(self, samples: Samples, seeds: Sequence[int] | None = None) -> Lines:
        """Fit the samples of each pile together. Those that fail go alone, which tells why."""
        lines = Lines.blank(len(samples))
        for pile in samples.piles(self):
            done = self._run_together(pile, seeds, lines)
            for sample in np.flatnonzero(~done).tolist():
                self._seed(seeds, member := pile.members[[sample]])
                if isinstance(outcome := pile.fit_alone(sample), Result):
                    lines.enter(member, outcome)
                else:
                    lines.notes[member] = outcome
            del pile  # frees its ranking before the next is made
        return lines

    def _run_together(self, pile: Pile, seeds: Sequence[int] | None, lines: Lines) -> Mask:
        """Enter the samples that can be fitted at once, and mark them."""
        ranking, nothing = pile.ranking, np.zeros(len(pile.members), dtype=bool)
        if ranking is None or pile.layout is None or not self.traits.batched:
            return nothing
        chosen = self._serves(ranking) & ~(nothing if pile.apart is None else pile.apart)
        if chosen.any():
            chosen[chosen] = self._enter(_among(pile, np.flatnonzero(chosen)), seeds, lines)
        return chosen

    def _enter(self, pile: Pile, seeds: Sequence[int] | None, lines: Lines) -> Mask:
        """Enter all samples. If some one's values are refused, seek it out and keep the others."""
        assert pile.ranking is not None
        assert pile.layout is not None
        done = np.ones(len(pile.members), dtype=bool)
        self._seed(seeds, pile.members)
        try:
            lines.enter(pile.members, self.compute(pile.ranking, pile.layout))
            return done
        except NotApplicableError as error:
            if error.of_layout:
                return ~done
            if len(done) == 1:
                lines.notes[pile.members] = str(error)
                return done
        for samples in _divide(pile.ranking):
            done[samples] = self._enter(_among(pile, samples), seeds, lines)
        return done

    def _serves(self, ranking: Ranking) -> Mask:
        """Mark the samples that have the least data for a variance in each of the groups."""
        n_groups = len(ranking.labels)
        takes_groups = n_groups == 2 or (n_groups > 2 and self.traits.several_groups)
        if self.traits.clustered:
            return enough_clusters(ranking.present) & takes_groups
        return np.asarray((ranking.sizes[..., 0].min(axis=0) >= 2) & takes_groups)

    def _seed(self, seeds: Sequence[int] | None, members: Integers) -> None:
        if seeds is not None:
            self._seeds = tuple(seeds[member] for member in members)


def _among(pile: Pile, samples: Integers) -> Pile:
    """Keep some samples' members and ranking."""
    assert pile.ranking is not None
    if len(samples) == len(pile.members):
        return pile
    return pile._replace(
        members=pile.members[samples], ranking=restrict(pile.ranking, samples=samples)
    )


def _divide(ranking: Ranking) -> list[Integers]:
    """Split the samples in the search for those that are refused. Any split gives the same lines."""
    with np.errstate(invalid="ignore", over="ignore"):
        totals = value_sums(ranking)[0].sum(axis=-1)
    # A ratio refuses a gene that one group never expresses. Halving is slow if many are such.
    likely = ~((totals > 0) & np.isfinite(totals)).all(axis=0)
    if not likely.any():
        return np.array_split(np.arange(len(likely)), 2)
    others = [] if likely.all() else [np.flatnonzero(~likely)]
    return [*others, *np.flatnonzero(likely)[:, np.newaxis]]
