"""Remarks on some of the blocks of a result."""

from collections.abc import Callable, Mapping

from clusterwmw._typing import Mask

Notes = Mapping[int, str]  # by block; most have none


def noted(flagged: Mask, text: str | Callable[[int], str]) -> Notes:
    """Give the flagged blocks a text, or each the text that a function makes for it."""
    blocks = flagged.nonzero()[0].tolist()
    return dict.fromkeys(blocks, text) if isinstance(text, str) else {i: text(i) for i in blocks}


def everywhere(n_blocks: int, text: str) -> Notes:
    """Give every block the same text, unless that is empty."""
    return dict.fromkeys(range(n_blocks), text) if text else {}


def joined(*remarks: Notes) -> Notes:
    """Put each block's remarks one after another."""
    notes: dict[int, str] = {}
    for remark in remarks:
        both = {block: f"{notes[block]} {remark[block]}" for block in notes.keys() & remark.keys()}
        notes = {**notes, **remark, **both}
    return notes
