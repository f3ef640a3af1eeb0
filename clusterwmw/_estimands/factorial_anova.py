"""The effects of a factorial design's cells, and the ANOVA-type tests of its terms.

See "Factorial designs" in docs/methods.md. There a term's matrix T centres the factors in it and
averages the others. In a basis that gives each factor its mean and then its contrasts, every T just
picks some coordinates. So one change of basis serves all the terms.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from clusterwmw._data.checks import require_few_groups, require_least_data
from clusterwmw._data.layout import Layout
from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.intervals import NO_VARIANCE, Test, published_test
from clusterwmw._inference.notes import flagged_by, noted
from clusterwmw._inference.rounding import ratio, snap_effect, snap_residuals
from clusterwmw._inference.weights import RowWeighting, weights_of_rows
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers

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


class CellShares(NamedTuple):
    """Each cluster's share of each cell that it has rows in, listed cell by cell."""

    values: Floats  # (entry)
    cells: Integers  # (entry)
    clusters: Integers  # (entry)

    def by_cluster(self, power: int = 1) -> Floats:
        """Sum a power of each cluster's shares."""
        return np.asarray(np.bincount(self.clusters, self.values**power), np.float64)

    def concentration(self) -> Floats:
        """Return one over each cell's effective number of clusters."""
        return np.asarray(np.bincount(self.cells, self.values**2), np.float64)

    def of_cell(self, cell: int) -> slice:
        """Find one cell's run of the list."""
        return slice(*self.cells.searchsorted([cell, cell + 1]))


class CellEffects(NamedTuple):
    """The effects. A cell is here one of the design's, which is a group of the ranking."""

    effects: Floats  # (cell)
    terms: Floats  # (cell, cluster): influences times √(k / (k − 1)), for the covariance
    unbiased: Floats  # (cell, cluster): the same, corrected for the cluster's share instead
    shares: CellShares
    arms: Integers  # (cluster)


def cell_effects(ranking: Ranking, weighting: RowWeighting, arms: Integers) -> CellEffects:
    """Compare each cell with the plain mean of all the cells' distributions.

    Most clusters lack most cells of a large design, so each cell's pass visits only those held.
    """
    n_cells, _, n = ranking.shape
    held, matrix = np.flatnonzero(ranking.tally.totals), ranking.table.matrix
    matrix = matrix if len(held) == n_cells * n else matrix[held]
    cells, clusters = np.divmod(held, n)
    totals = ranking.tally.totals.take(held)
    per_row = weights_of_rows(ranking.parts, ranking.sizes, weighting).take(held)
    per_row /= np.bincount(cells, per_row * totals).take(cells)
    shares = CellShares(per_row * totals, cells, clusters)
    firsts, correction = cells.searchsorted(np.arange(n_cells)), 1 / np.sqrt(1 - shares.values)
    effects, (influence, unbiased) = np.full(n_cells, 0.5), np.empty((2, n_cells, n))
    by_level, of_own_rows = matrix.T, np.zeros(len(held))
    for cell in range(n_cells):
        own, weights = shares.of_cell(cell), np.zeros(len(held))
        weights[own] = per_row[own]
        placed = ranking.centred_placements(by_level @ weights, np.ones(1))
        # How each cell's rows lie in this one, by cluster. Its own rows cancel.
        sums = matrix @ placed * per_row / n_cells
        sums[own] = 0
        means = np.add.reduceat(sums, firsts)
        effects += means
        sums -= shares.values * means.take(cells)
        of_own_rows += sums
        influence[cell] = -np.bincount(clusters, sums)
        unbiased[cell] = -np.bincount(clusters, sums * correction)
    influence[cells, clusters] += of_own_rows
    unbiased[cells, clusters] += of_own_rows * correction
    k, scale = np.bincount(arms)[arms], shares.by_cluster()
    for line in influence:
        line[:] = snap_residuals(line, scale)
    influence *= np.sqrt(k / (k - 1))
    return CellEffects(snap_effect(effects), influence, unbiased, shares, arms)


def cell_df(cells: CellEffects) -> Floats:
    """Return the degrees of freedom of each cell's variance."""
    dfs, shares = np.full(len(cells.effects), np.inf), cells.shares
    mean_share = shares.by_cluster() / len(dfs)
    for cell in np.flatnonzero(cells.terms.any(axis=-1)).tolist():
        # A cell's effect rests on its own clusters, and a little on all the others.
        own, weights = shares.of_cell(cell), mean_share.copy()
        weights[shares.clusters[own]] += shares.values[own]
        by_arm = np.bincount(cells.arms, cells.terms[cell] ** 2)
        dfs[cell] = by_arm.sum() ** 2 / (by_arm**2 / arm_df(cells.arms, weights**2)).sum()
    return dfs


def arm_df(arms: Integers, weights: Floats) -> Floats:
    """Return each arm's effective clusters less one, given the weights of their squared terms."""
    n_effective = ratio(np.bincount(arms, weights) ** 2, np.bincount(arms, weights**2))
    return np.asarray(np.maximum(n_effective - 1, 0.5))


_ENTRIES_AT_ONCE = 2**19  # cells times clusters


class AnovaType(NamedTuple):
    """F for the hypothesis that a term's contrasts are zero. Without variance, `df2` is inf."""

    statistic: float
    df1: float
    df2: float


class _Contrasts(NamedTuple):
    """Orthonormal contrasts of the cells, on the first axis."""

    effects: Floats
    terms: Floats  # by cluster, with those of an arm together and small arms first
    unbiased: Floats  # the sum of those terms' squares


def anova_types(cells: CellEffects, shape: Sequence[int]) -> tuple[list[AnovaType], AnovaType]:
    """Test each term of `list_terms`, and then all of them together."""
    sizes = np.bincount(cells.arms)
    clusters, arms = np.lexsort((cells.arms, sizes[cells.arms])), sizes.argsort(kind="stable")
    arms = arms[sizes[arms] > 0]
    # Every T has a constant diagonal, so the clusters weigh the same in each.
    dfs = arm_df(cells.arms, cells.shares.by_cluster(power=2))[arms]
    shares = cells.shares.by_cluster()[clusters]
    positions = np.arange(len(cells.effects)).reshape(shape)
    picked = [
        positions[tuple(slice(1, None) if i in term else 0 for i in range(len(shape)))].ravel()
        for term in list_terms(len(shape))
    ]
    contrasts = _contrasts(cells, shape, np.concatenate(picked), clusters)

    def test(rows: slice) -> AnovaType:
        own = _Contrasts(*(x[rows] for x in contrasts))
        return _anova_type(own, sizes[arms], dfs, shares)

    edges = np.cumsum([0, *map(len, picked)]).tolist()
    by_term = [test(slice(*pair)) for pair in itertools.pairwise(edges)]
    return by_term, by_term[0] if len(by_term) == 1 else test(slice(None))


def _contrasts(
    cells: CellEffects, shape: Sequence[int], rows: Integers, clusters: Integers
) -> _Contrasts:
    """Change the basis, and put the chosen contrasts and the clusters in order."""
    terms, unbiased = np.empty((len(rows), len(clusters))), np.zeros(len(rows))
    bases, step = [linalg.helmert(n, full=True) for n in shape], _ENTRIES_AT_ONCE // len(rows)
    for start in range(0, len(clusters), step):
        some = slice(start, start + step)
        terms[:, some] = _rotate(cells.terms.take(clusters[some], axis=1), bases)[rows]
        unbiased += (_rotate(cells.unbiased[:, some], bases) ** 2).sum(axis=-1)[rows]
    return _Contrasts(_rotate(cells.effects[:, np.newaxis] - 0.5, bases)[rows, 0], terms, unbiased)


def _rotate(lines: Floats, bases: Sequence[Floats]) -> Floats:
    """Multiply by the Kronecker product of the bases, one factor at a time."""
    rotated, slower = lines, 1
    for basis in bases:
        rotated = basis @ rotated.reshape(slower, len(basis), -1)
        slower *= len(basis)
    return rotated.reshape(lines.shape)


def _anova_type(contrasts: _Contrasts, sizes: Integers, dfs: Floats, shares: Floats) -> AnovaType:
    deviations, terms = snap_residuals(contrasts.effects, 1e-2), contrasts.terms
    if not snap_residuals(np.maximum(terms.max(axis=0), -terms.min(axis=0)), shares).any():
        return AnovaType(np.nan if deviations.any() else 0.0, len(terms), np.inf)
    trace = float(np.vdot(terms, terms))
    df1 = trace**2 / float(_gram_squares(terms))
    # Clusters that miss cells, or weigh unequally, leave the trace too small. The lost margin at
    # the 5% point is made up in degrees of freedom, as the published statistic must stay.
    shortfall = max(float(contrasts.unbiased.sum()) / trace - 1, 0)
    margin = 2 * shortfall / (special.chdtri(df1, 0.05) - df1 + 2)
    # Satterthwaite's rule counts an arm's clusters once for each direction in which they vary.
    squares = np.concatenate([_gram_squares(stack) for stack in _by_arm(terms, sizes)])
    df2 = 1 / ((squares / dfs).sum() / trace**2 + margin)
    return AnovaType(float(deviations @ deviations) / trace, df1, float(df2))


def _by_arm(terms: Floats, sizes: Integers) -> Iterator[Floats]:
    """Yield views of the arms' terms, with the arms of one size in a stack."""
    start = 0
    for size, n_arms in zip(*np.unique(sizes, return_counts=True), strict=True):
        stop = start + size * n_arms
        yield terms[:, start:stop].reshape(len(terms), n_arms, size).swapaxes(0, 1)
        start = stop


def _gram_squares(lines: Floats) -> Floats:
    """Sum the squared entries of the Gram matrix of the last two axes."""
    columns = lines.swapaxes(-1, -2)
    gram = lines @ columns if lines.shape[-2] < lines.shape[-1] else columns @ lines
    return np.asarray(np.einsum("...ij,...ij->...", gram, gram))


_LEAST_CLUSTERS = 7  # effectively, in every cell
_LEAST_EVENTS = 5


@dataclass(frozen=True)
class CellTest(Test):
    """Effects of K cells, whose range of 1/(2K) to 1 − 1/(2K) is stretched to 0 to 1 for inference."""

    stretched: Test

    def statistic(self, null_value: float) -> Floats:
        """Return the statistic on the stretched scale."""
        low, high = self.limits
        return self.stretched.statistic((null_value - low) / (high - low))

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the null value that would give this statistic."""
        low, high = self.limits
        return low + (high - low) * self.stretched.null_value_at(statistic)


def cell_test(cells: CellEffects) -> CellTest:
    """Prepare the cells' effects, as samples, for logit intervals that stay in their range."""
    n_cells = len(cells.effects)
    low = 0.5 / n_cells
    width = 1 - 2 * low
    variance = np.einsum("cl,cl->c", cells.terms, cells.terms)
    stretched = published_test(
        np.clip(((cells.effects - 0.5) / width + 0.5).round(13), 0, 1),
        variance / width**2,
        cell_df(cells),
        1 / cells.shares.concentration(),
        "two-sided",
        "logit",
    )
    warnings = noted(
        flagged_by(stretched.warnings, n_cells),
        "A cell overlaps no other, or has no variance. Its interval rests on its clusters alone.",
    )
    return CellTest(
        cells.effects,
        variance,
        stretched.df,
        "two-sided",
        stretched,
        limits=(low, 1 - low),
        warnings=warnings,
    )


def term_test(test: AnovaType) -> dict[str, Any]:
    """Return a row of the ANOVA table, with a note if the term has no variance."""
    statistic, df1, df2 = test
    flat = np.isinf(df2)
    pvalue = special.chdtrc(df1, statistic) if flat else special.fdtrc(df1, df2, statistic)
    numbers = {"statistic": statistic, "df1": float(df1), "df2": df2, "pvalue": float(pvalue)}
    return numbers | {"note": NO_VARIANCE if flat else ""}


def factorial_advice(cells: CellEffects, events: float) -> str:
    """Caution against the F approximation where a cell has too little to go on."""
    fewest = 1 / float(cells.shares.concentration().max())
    if fewest < _LEAST_CLUSTERS - 1e-9:
        cause = f"With few clusters in a cell (effectively {fewest:.1f})"
    elif events < _LEAST_EVENTS:
        cause = "With rare events (most values are the same)"
    else:
        return ""
    return f"{cause}, these tests can be too optimistic. PairwiseEffects on one factor holds."
