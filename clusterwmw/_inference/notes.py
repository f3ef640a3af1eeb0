"""Remarks on some of the samples of a result. They become sentences when a table or report asks."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._typing import Mask


class Note(NamedTuple):
    """One remark, and the samples that it is about."""

    samples: list[int]
    template: str  # for `str.format`, unless there are no details
    details: dict[str, list[Any]]  # each with an entry for each of `samples`


Notes = tuple[Note, ...]  # in the order in which they are read


def noted(flagged: Mask, template: str, **details: Any) -> Notes:
    """Remark on the flagged samples. A detail is an array by sample, or the same for all."""
    if not len(samples := flagged.nonzero()[0]):
        return ()
    listed = {
        name: np.broadcast_to(detail, flagged.shape)[samples].tolist()
        if isinstance(detail, np.ndarray)
        else [detail] * len(samples)
        for name, detail in details.items()
    }
    return (Note(samples.tolist(), template, listed),)


def everywhere(n_samples: int, template: str, **details: Any) -> Notes:
    """Remark on every sample, unless there is nothing to say."""
    return noted(np.ones(n_samples, dtype=bool), template, **details) if template else ()


def first_of(preferred: Notes, others: Notes) -> Notes:
    """Give a sample the other remarks only if it has none of the preferred ones."""
    if not (preferred and others):
        return preferred + others
    taken, kept = {sample for note in preferred for sample in note.samples}, []
    for samples, template, details in others:
        if any(free := [sample not in taken for sample in samples]):
            listed = {name: list(compress(detail, free)) for name, detail in details.items()}
            kept.append(Note(list(compress(samples, free)), template, listed))
    return (*preferred, *kept)


def flagged_by(notes: Notes, n_samples: int) -> Mask:
    """Mark the samples that have any of these remarks."""
    flagged = np.zeros(n_samples, dtype=bool)
    for note in notes:
        flagged[note.samples] = True
    return flagged


def sentences(notes: Notes) -> dict[int, str]:
    """Write out the remarks of each sample that has any."""
    texts: dict[int, str] = {}
    for note in notes:
        own = _write(note)
        both = {sample: f"{texts[sample]} {own[sample]}" for sample in texts.keys() & own.keys()}
        texts |= own | both
    return texts


def single_text(notes: Notes) -> str:
    """Write out the remarks of a single fit."""
    return sentences(notes).get(0, "")


def _write(note: Note) -> dict[int, str]:
    if not note.details:
        return dict.fromkeys(note.samples, note.template)
    rows = list(zip(*note.details.values(), strict=True))
    # The columns of a screen often have the same details.
    texts = {
        row: note.template.format_map(dict(zip(note.details, row, strict=True)))
        for row in set(rows)
    }
    return {sample: texts[row] for sample, row in zip(note.samples, rows, strict=True)}
