"""All that passes between a workflow and a method.

A workflow offers `Samples`, and `Runner.run` returns a line for each. A method of ours takes the
samples ranked, as piles. The user's own takes them as the arguments of calls to its `fit`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from clusterwmw._data.layout import Layout, Scope
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, Integers, Mask
from clusterwmw._workflows.lines import Lines


class Pile(NamedTuple):
    """Some of the samples, as the samples of one ranking if they have been ranked together."""

    members: Integers  # their positions
    fit_alone: Callable[[int], Result | str]  # gives a sample's result, or why it has none
    ranking: Ranking | None = None
    layout: Layout | None = None  # of any of them, for its labels
    apart: Mask | None = None  # the samples for which the ranking will not do


class Call(NamedTuple):
    """One of the samples, in the form in which the user gave it."""

    member: int  # its position
    arguments: Sequence[Data]  # values, groups and clusters
    keywords: Mapping[str, Data]
    sides: Sequence[Any] = ()  # the labels of a contrast, whose groups are then coded 0 and 1


class Samples(Protocol):
    """The data of `compare`, a slab of columns of `screen`, or some replications of `simulate`."""

    def __len__(self) -> int: ...

    def piles(self, method: Any) -> Iterator[Pile]:
        """Read and rank the samples as a `Native` method needs them."""

    def calls(self) -> Iterator[Call]:
        """List the samples as they are."""


class _Unknown(Estimand):
    """What a workflow assumes of the user's own method."""

    batched = False

    @property
    def scope(self) -> Scope:
        return "all"


UNKNOWN: Estimand = _Unknown()


class Runner(Protocol):
    """An estimator, as the workflows know it."""

    estimator: Any  # a copy, which is the workflow's own
    traits: Estimand

    def run(self, samples: Samples, seeds: Sequence[int] | None = None) -> Lines:
        """Fit each sample, under its own seed if there are any. A refusal goes in its note."""
