"""Warnings and advice on some of the samples of a batch.

A screen has thousands of samples, which mostly get the same few remarks. So a `Note` holds one
template and the numbers that fill it, and becomes text only when a table or a report asks.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._typing import Mask


class Note(NamedTuple):
    """One remark, and the samples that it is about."""

    samples: list[int]  # their positions in the batch
    template: str  # for `str.format`; without details, it is the text as it stands
    details: dict[str, list[Any]]  # for each field of the template, an entry for each of `samples`


Notes = tuple[Note, ...]  # in the order in which they are read


def noted(flagged: Mask, template: str, **details: Any) -> Notes:
    """Return a note on the `flagged` samples, or none if there are none.

    Each detail fills a field of the template. It is an array (sample), or one value for all.
    """
    samples = flagged.nonzero()[0]
    if not len(samples):
        return ()
    listed = {}
    for name, detail in details.items():
        if isinstance(detail, np.ndarray):
            listed[name] = np.broadcast_to(detail, flagged.shape)[samples].tolist()
        else:
            listed[name] = [detail] * len(samples)
    return (Note(samples.tolist(), template, listed),)


def everywhere(n_samples: int, template: str, **details: Any) -> Notes:
    """Return a note on every sample, or none if the template is empty."""
    if not template:
        return ()
    return noted(np.ones(n_samples, dtype=bool), template, **details)


def first_of(preferred: Notes, others: Notes) -> Notes:
    """Give each sample its `preferred` notes, and the `others` only if it has none of those."""
    if not (preferred and others):
        return preferred + others
    has_preferred = {sample for note in preferred for sample in note.samples}
    notes = list(preferred)
    for samples, template, details in others:
        kept = [sample not in has_preferred for sample in samples]
        if any(kept):
            kept_details = {name: list(compress(detail, kept)) for name, detail in details.items()}
            notes.append(Note(list(compress(samples, kept)), template, kept_details))
    return tuple(notes)


def flagged_by(notes: Notes, n_samples: int) -> Mask:
    """Mark the samples that have any of these notes: (sample)."""
    flagged = np.zeros(n_samples, dtype=bool)
    for note in notes:
        flagged[note.samples] = True
    return flagged


def sentences(notes: Notes) -> dict[int, str]:
    """Write out the notes of each sample that has any, as one text."""
    texts: dict[int, str] = {}
    for note in notes:
        added = _write(note)
        for sample in texts.keys() & added.keys():
            added[sample] = f"{texts[sample]} {added[sample]}"
        texts |= added
    return texts


def single_text(notes: Notes) -> str:
    """Write out the notes of a single fit."""
    return sentences(notes).get(0, "")


def _write(note: Note) -> dict[int, str]:
    """Fill in a note's template for each of its samples."""
    if not note.details:
        return dict.fromkeys(note.samples, note.template)
    by_sample = list(zip(*note.details.values(), strict=True))
    # The columns of a screen often have the same details, so each text is written only once.
    texts = {}
    for details in set(by_sample):
        fields = dict(zip(note.details, details, strict=True))
        texts[details] = note.template.format_map(fields)
    return {sample: texts[details] for sample, details in zip(note.samples, by_sample, strict=True)}
