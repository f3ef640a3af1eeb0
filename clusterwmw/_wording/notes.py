"""Remarks on some of the blocks of a result. They become sentences when a table or report asks."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._typing import Mask


class Note(NamedTuple):
    """One remark, and the blocks that it is about."""

    blocks: list[int]
    template: str  # for `str.format`, unless there are no details
    details: dict[str, list[Any]]  # each with an entry for each of `blocks`


Notes = tuple[Note, ...]  # in the order in which they are read


def noted(flagged: Mask, template: str, **details: Any) -> Notes:
    """Remark on the flagged blocks. A detail is an array by block, or the same for all."""
    if not len(blocks := flagged.nonzero()[0]):
        return ()
    listed = {
        name: np.broadcast_to(detail, flagged.shape)[blocks].tolist()
        if isinstance(detail, np.ndarray)
        else [detail] * len(blocks)
        for name, detail in details.items()
    }
    return (Note(blocks.tolist(), template, listed),)


def everywhere(n_blocks: int, template: str, **details: Any) -> Notes:
    """Remark on every block, unless there is nothing to say."""
    return noted(np.ones(n_blocks, dtype=bool), template, **details) if template else ()


def first_of(preferred: Notes, others: Notes) -> Notes:
    """Give a block the other remarks only if it has none of the preferred ones."""
    if not (preferred and others):
        return preferred + others
    taken, kept = {block for note in preferred for block in note.blocks}, []
    for blocks, template, details in others:
        if any(free := [block not in taken for block in blocks]):
            listed = {name: list(compress(detail, free)) for name, detail in details.items()}
            kept.append(Note(list(compress(blocks, free)), template, listed))
    return (*preferred, *kept)


def flagged_by(notes: Notes, n_blocks: int) -> Mask:
    """Mark the blocks that have any of these remarks."""
    flagged = np.zeros(n_blocks, dtype=bool)
    for note in notes:
        flagged[note.blocks] = True
    return flagged


def sentences(notes: Notes) -> dict[int, str]:
    """Write out the remarks of each block that has any."""
    texts: dict[int, str] = {}
    for note in notes:
        own = _write(note)
        both = {block: f"{texts[block]} {own[block]}" for block in texts.keys() & own.keys()}
        texts |= own | both
    return texts


def single_text(notes: Notes) -> str:
    """Write out the remarks of a single fit."""
    return sentences(notes).get(0, "")


def _write(note: Note) -> dict[int, str]:
    if not note.details:
        return dict.fromkeys(note.blocks, note.template)
    rows = list(zip(*note.details.values(), strict=True))
    # The columns of a screen often have the same details.
    texts = {
        row: note.template.format_map(dict(zip(note.details, row, strict=True)))
        for row in set(rows)
    }
    return {block: texts[row] for block, row in zip(note.blocks, rows, strict=True)}
