"""Run one method on all the blocks of a ranking, and collect a line of a table for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.result import NUMBERS, Result
from clusterwmw._placements.ranking import Ranking
from clusterwmw._placements.regroup import restrict
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.sharing import Basis
from clusterwmw._typing import Array, Floats, Integers, Mask

Outcome = tuple[dict[str, Any], str]  # a row of a table, and its warning
Compute = Callable[[Any, Ranking, Layout], Result]
_TEXTS = ("direction", "note", "warning")


@dataclass(frozen=True)
class Lines:
    """Results under construction, with blocks on the last axis."""

    numbers: Floats  # in the order of `NUMBERS`
    texts: Array  # direction, note and warning
    bases: Floats  # in the order of the fields of `Basis`

    @classmethod
    def blank(cls, n_blocks: int) -> "Lines":
        """Return lines without results."""
        numbers, bases = (np.full((len(x), n_blocks), np.nan) for x in (NUMBERS, Basis._fields))
        return cls(numbers, np.full((len(_TEXTS), n_blocks), "", dtype=object), bases)

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Lines":
        """Collect separate fits."""
        lines = cls.blank(len(outcomes))
        for block, outcome in enumerate(outcomes):
            lines.put(block, outcome)
        return lines

    def put(self, block: int, outcome: Outcome) -> None:
        """Enter one block's row."""
        row, warning = outcome
        self.numbers[:, block] = [row[name] for name in NUMBERS]
        self.texts[:, block] = row["direction"], row["note"], warning
        if row.get("basis") is not None:
            self.bases[:, [block]] = row["basis"]

    def fill(self, blocks: Integers, result: Result) -> None:
        """Enter the result of many blocks."""
        self.numbers[:, blocks], self.texts[0, blocks] = result.numbers(), result.direction
        if result.basis is not None:
            self.bases[:, blocks] = result.basis
        for line, notes in zip(self.texts[1:], (result.notes(), result.warnings), strict=True):
            line[blocks[list(notes)]] = np.array(list(notes.values()), dtype=object)


def own_compute(method: GroupEstimator, ranking: Ranking, layout: Layout) -> Result:
    """Apply a method as its `fit` does."""
    return method._compute(ranking, layout)


def run_blocks(
    method: GroupEstimator,
    ranking: Ranking,
    layout: Layout,
    fit_alone: Callable[[int], Outcome],
    apart: Mask | None = None,
    compute: Compute = own_compute,
) -> Lines:
    """Apply a method to the blocks together.

    Blocks that it would refuse, and those marked `apart`, go to `fit_alone`, which says why.
    """
    lines, together = Lines.blank(ranking.n_blocks), np.full(ranking.n_blocks, method._many_blocks)
    together &= method._serves(ranking) & (True if apart is None else ~apart)
    if together.any():
        blocks = np.flatnonzero(together)
        chosen = ranking if together.all() else restrict(ranking, blocks=blocks)
        try:
            lines.fill(blocks, compute(method._for_blocks(blocks), chosen, layout))
        except NotApplicableError:
            together[:] = False
    for block in np.flatnonzero(~together).tolist():
        lines.put(block, fit_alone(block))
    return lines
