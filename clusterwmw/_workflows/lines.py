"""The lines of a table, as a method fills them in."""

from typing import Any, NamedTuple

import numpy as np

from clusterwmw._estimands.result import NUMBERS, Result
from clusterwmw._inference.notes import sentences
from clusterwmw._inference.shared_variance import Basis
from clusterwmw._typing import Array, Floats, Integers


class Lines(NamedTuple):
    """A line for each sample. Every array ends in the axis of the samples."""

    numbers: Floats  # first by `NUMBERS`
    directions: Array
    notes: Array
    warnings: Array  # the part of the note that `fit` would issue
    bases: Floats  # first by the fields of `Basis`

    @classmethod
    def blank(cls, n_samples: int) -> "Lines":
        """Return lines without results."""
        numbers, bases = (np.full((len(x), n_samples), np.nan) for x in (NUMBERS, Basis._fields))
        directions, notes, warnings = np.full((3, n_samples), "", dtype=object)
        return cls(numbers, directions, notes, warnings, bases)

    @classmethod
    def refused(cls, n_samples: int, reason: str) -> "Lines":
        """Return lines that say why they have no results."""
        lines = cls.blank(n_samples)
        lines.notes[:] = reason
        return lines

    def enter(self, samples: Integers, result: Result) -> None:
        """Enter a result that has a sample for each of these samples."""
        self.numbers[:, samples] = result.numbers()
        self.directions[samples] = result.quantity.direction()
        if "basis" in result.details:
            self.bases[:, samples] = result.details["basis"]
        for column, notes in ((self.notes, result.notes()), (self.warnings, result.warnings)):
            texts = sentences(notes)
            column[samples[list(texts)]] = np.array(list(texts.values()), dtype=object)

    def enter_row(self, sample: int, row: dict[str, Any]) -> None:
        """Enter a row of a summary."""
        self.numbers[:, sample] = [row[name] for name in NUMBERS]
        self.directions[sample], self.notes[sample] = row["direction"], row["note"]

    def columns(self) -> dict[str, Array]:
        """Return the columns of a summary."""
        numbers = dict(zip(NUMBERS, self.numbers, strict=True))
        return numbers | {"direction": self.directions, "note": self.notes}
