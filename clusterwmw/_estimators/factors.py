"""Tell a factorial design from its labels."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_few_groups, require_least_data
from clusterwmw._data.layout import Layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._typing import Integers

_MOST_CELLS = 1000


class Factors(NamedTuple):
    """Crossed factors. The layout's groups are their cells, with the first factor slowest."""

    cells: pd.Index
    names: list[Any]
    terms: list[str]  # the names of those of `list_terms`
    shape: list[int]
    arms: Integers  # each cluster's combination of the factors that are constant inside clusters


def read_factors(layout: Layout) -> Factors:
    """Find the factors and the arms, refusing an empty cell or an arm of one cluster."""
    cells = layout.groups.index()
    names = [f"factor{i + 1}" if name is None else name for i, name in enumerate(cells.names)]
    cells = cells.set_names([None] * len(names))  # pandas would take a position for such a name
    given = cells.codes if isinstance(cells, pd.MultiIndex) else [np.arange(len(cells))]
    _, examples, codes = zip(*(np.unique(x, True, True) for x in given), strict=True)
    levels = [cells.get_level_values(i)[x].tolist() for i, x in enumerate(examples)]
    shape = list(map(len, levels))
    _require_crossed(names, levels, codes)
    require_few_groups(layout)
    present = layout.sizes > 0
    first_cell = present.argmax(axis=0)
    between = [
        i for i, x in enumerate(codes) if not (present & (x[:, None] != x[first_cell])).any()
    ]
    arms = np.zeros(layout.n_clusters, dtype=np.intp)
    for factor in between:
        arms = arms * shape[factor] + codes[factor][first_cell]
    if between and len(lone := np.flatnonzero(np.bincount(arms)[arms] == 1)):
        named = _spell([(names[i], levels[i][codes[i][first_cell[lone[0]]]]) for i in between])
        raise NotApplicableError(f"The arm {named} has one cluster, but needs at least 2.")
    require_least_data(layout)
    names = _told_apart(names)
    return Factors(cells.set_names(names), names, _term_names(names), shape, arms)


def list_terms(n_factors: int) -> list[tuple[int, ...]]:
    """List the factors of each term, main effects first."""
    factors = range(n_factors)
    return [term for size in factors for term in itertools.combinations(factors, size + 1)]


def _term_names(names: list[Any]) -> list[str]:
    return [":".join(str(names[factor]) for factor in term) for term in list_terms(len(names))]


def _told_apart(names: list[Any]) -> list[Any]:
    """Add their positions to the names that would make two terms read alike, or else to all."""
    texts = list(map(str, names))
    numbered = [f"{text} (factor {i + 1})" for i, text in enumerate(texts)]
    some = [
        longer if texts.count(text) > 1 or ":" in text else name
        for name, text, longer in zip(names, texts, numbered, strict=True)
    ]
    for choice in (names, some):
        if len(set(terms := _term_names(choice))) == len(terms):
            return choice
    return numbered


def _require_crossed(names: list[Any], levels: list[list[Any]], codes: tuple[Any, ...]) -> None:
    shape = list(map(len, levels))
    if 1 in shape:
        lone = shape.index(1)
        raise NotApplicableError(
            f"A factor needs at least 2 levels, but {names[lone]!r} has only {levels[lone][0]!r}."
        )
    if math.prod(shape) > _MOST_CELLS:
        raise NotApplicableError(
            f"The factors have {' × '.join(map(str, shape))} levels, but at most {_MOST_CELLS:,} "
            "cells can be compared. `groups` must hold no ids or outcomes."
        )
    held = set(zip(*codes, strict=True))
    if empty := [cell for cell in itertools.product(*map(range, shape)) if cell not in held]:
        named = _spell([(names[i], levels[i][code]) for i, code in enumerate(empty[0])])
        others = f" (and {len(empty) - 1} more)" * (len(empty) > 1)
        raise NotApplicableError(
            f"The cell {named} is empty{others}, but crossed factors need rows in every "
            "combination. Merge or leave out levels, or pass the combinations as one factor."
        )


def _spell(settings: list[tuple[Any, Any]]) -> str:
    return ", ".join(f"{name}={level!r}" for name, level in settings)
