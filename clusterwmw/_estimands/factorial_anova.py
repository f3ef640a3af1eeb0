"""The effects of a factorial design's cells, their intervals, and the ANOVA-type tests.

The words and symbols are those of "Factorial designs" in docs/methods.md:

- A *cell* is here a combination of the factors' levels, and so a group of the ranking. There are K.
- An *arm* is a combination of the factors that are constant inside clusters.
- A *term* is a main effect or an interaction. Its matrix T centres the term's factors and averages
  the others.
- θ holds the cells' effects, and V is their covariance matrix. V is the sum of the outer products
  of the clusters' *variance terms*.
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
_ENTRIES_AT_ONCE = 2**19  # cells times clusters, in one step of the change of basis
_LEAST_ARM_DF = 0.5
_ANOVA_ALPHA = 0.05  # the level at which df2 makes up for a variance that is too small
_CONTRAST_SCALE = 1e-2  # the size against which a contrast of effects counts as rounding error
_EFFECT_DECIMALS = 13  # beyond these, a stretched effect holds only rounding error

# Below these limits, the tests have a note.
_LEAST_CLUSTERS = 7 - 1e-9  # effectively, in every cell; less an allowance for rounding
_LEAST_EVENTS = 5


# The factors


class Factors(NamedTuple):
    """Crossed factors. The layout's groups are their cells, with the first factor slowest."""

    cells: pd.Index
    names: list[Any]  # (factor)
    term_names: list[str]  # in the order of `list_terms`
    shape: list[int]  # (factor): its number of levels
    arms: Integers  # (cluster): the code of its arm


def read_factors(layout: Layout) -> Factors:
    """Find the factors and the arms, refusing an empty cell or an arm of one cluster."""
    cells = layout.groups.index()
    names = [f"factor{i + 1}" if name is None else name for i, name in enumerate(cells.names)]
    # Without names, pandas cannot mistake a factor's position for a name that is a number.
    cells = cells.set_names([None] * len(names))
    levels, codes = _levels_and_codes(cells)
    _require_crossed(names, levels, codes)
    require_few_groups(layout)
    arms = _find_arms(layout, names, levels, codes)
    require_least_data(layout)

    names = _unambiguous_names(names)
    shape = list(map(len, levels))
    return Factors(cells.set_names(names), names, _term_names(names), shape, arms)


def list_terms(n_factors: int) -> list[tuple[int, ...]]:
    """List the positions of each term's factors, main effects first."""
    terms: list[tuple[int, ...]] = []
    for size in range(1, n_factors + 1):
        terms.extend(itertools.combinations(range(n_factors), size))
    return terms


def _levels_and_codes(cells: pd.Index) -> tuple[list[list[Any]], list[Integers]]:
    """Return for each factor the levels that occur, and the code (cell) of each cell's level."""
    given_codes = cells.codes if isinstance(cells, pd.MultiIndex) else [np.arange(len(cells))]
    levels: list[list[Any]] = []
    codes: list[Integers] = []
    for factor, given in enumerate(given_codes):
        _, first_cells, renumbered = np.unique(given, return_index=True, return_inverse=True)
        levels.append(cells.get_level_values(factor)[first_cells].tolist())
        codes.append(renumbered)
    return levels, codes


def _require_crossed(names: list[Any], levels: list[list[Any]], codes: list[Integers]) -> None:
    """Refuse a factor with one level, too many cells, or an empty cell."""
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
    filled = set(zip(*codes, strict=True))
    empty = [cell for cell in itertools.product(*map(range, shape)) if cell not in filled]
    if empty:
        named = _spell([(names[i], levels[i][code]) for i, code in enumerate(empty[0])])
        others = f" (and {len(empty) - 1} more)" if len(empty) > 1 else ""
        raise NotApplicableError(
            f"The cell {named} is empty{others}, but crossed factors need rows in every "
            "combination. Merge or leave out levels, or pass the combinations as one factor."
        )


def _find_arms(
    layout: Layout, names: list[Any], levels: list[list[Any]], codes: list[Integers]
) -> Integers:
    """Return the code of each cluster's arm, and refuse an arm of one cluster."""
    present = layout.sizes > 0  # (cell, cluster)
    first_cells = present.argmax(axis=0)  # (cluster)
    arms = np.zeros(layout.n_clusters, dtype=np.intp)
    between = []  # the factors that vary only between clusters
    for factor, by_cell in enumerate(codes):
        by_cluster = by_cell[first_cells]
        varies_inside = (present & (by_cell[:, np.newaxis] != by_cluster)).any()
        if not varies_inside:
            between.append(factor)
            arms = arms * len(levels[factor]) + by_cluster

    alone = np.flatnonzero(np.bincount(arms)[arms] == 1)
    if between and len(alone):
        cell = first_cells[alone[0]]
        named = _spell([(names[i], levels[i][codes[i][cell]]) for i in between])
        raise NotApplicableError(f"The arm {named} has one cluster, but needs at least 2.")
    return arms


def _spell(combination: list[tuple[Any, Any]]) -> str:
    """Write a cell or an arm, given the name and the level of each of its factors."""
    return ", ".join(f"{name}={level!r}" for name, level in combination)


def _term_names(names: list[Any]) -> list[str]:
    return [":".join(str(names[factor]) for factor in term) for term in list_terms(len(names))]


def _unambiguous_names(names: list[Any]) -> list[Any]:
    """Add their positions to the names that would make two terms read alike, or else to all."""
    texts = list(map(str, names))
    all_numbered = [f"{text} (factor {i + 1})" for i, text in enumerate(texts)]
    some_numbered = list(names)
    for factor, text in enumerate(texts):
        if texts.count(text) > 1 or ":" in text:
            some_numbered[factor] = all_numbered[factor]
    for choice in (names, some_numbered):
        term_names = _term_names(choice)
        if len(set(term_names)) == len(term_names):
            return choice
    return all_numbered


# The cells' effects


class CellShares(NamedTuple):
    """Each cluster's share of each cell's weight.

    There is an *entry* for each cell and each cluster that has rows in it, sorted by cell.
    """

    values: Floats  # (entry)
    cells: Integers  # (entry)
    clusters: Integers  # (entry)

    def by_cluster(self, power: int = 1) -> Floats:
        """Sum a power of each cluster's shares: (cluster)."""
        return np.asarray(np.bincount(self.clusters, self.values**power), np.float64)

    def effective_clusters(self) -> Floats:
        """Return one over the sum of each cell's squared shares: (cell)."""
        return np.asarray(1 / np.bincount(self.cells, self.values**2), np.float64)

    def entries_of(self, cell: int) -> slice:
        """Return the positions of one cell's entries."""
        start, stop = self.cells.searchsorted([cell, cell + 1])
        return slice(start, stop)


class CellEffects(NamedTuple):
    """The relative effect of each cell, with what its variance needs."""

    values: Floats  # (cell): θ
    # (cell, cluster): the influences times √(n_l / (n_l − 1)), with n_l the clusters in the arm.
    variance_terms: Floats
    # (cell, cluster): the influences with the HC2 correction for the cluster's shares instead.
    corrected_terms: Floats
    shares: CellShares
    arms: Integers  # (cluster)


def cell_effects(ranking: Ranking, weighting: RowWeighting, arms: Integers) -> CellEffects:
    """Compare each cell with the unweighted mean of all the cells' distributions.

    Most clusters lack most cells of a large design, so the work runs over the entries of
    `CellShares`, and not over all cells times all clusters.
    """
    n_cells, _, n_clusters = ranking.shape
    entries = np.flatnonzero(ranking.tally.totals)  # their positions in (cell, cluster), flattened
    cells, clusters = np.divmod(entries, n_clusters)
    first_entries = cells.searchsorted(np.arange(n_cells))
    table = ranking.table.matrix
    if len(entries) < n_cells * n_clusters:
        table = table[entries]  # (entry, value)
    transposed = table.T

    mass = ranking.tally.totals.take(entries)
    row_shares = weights_of_rows(ranking.parts, ranking.sizes, weighting).take(entries)
    row_shares /= np.bincount(cells, row_shares * mass).take(cells)  # of the cell's weight
    shares = CellShares(row_shares * mass, cells, clusters)
    correction = 1 / np.sqrt(1 - shares.values)

    # Each cell in turn is the reference, among whose rows those of the other cells are placed.
    effects = np.full(n_cells, 0.5)
    influence, corrected = np.empty((2, n_cells, n_clusters))
    on_own_cell = np.zeros(len(entries))  # each entry's influence on the effect of its own cell
    for reference in range(n_cells):
        own = shares.entries_of(reference)
        weights = np.zeros(len(entries))
        weights[own] = row_shares[own]
        placements = ranking.centred_placements(transposed @ weights, np.ones(1))
        sums = table @ placements * row_shares / n_cells  # (entry)
        sums[own] = 0  # a cell's effect against itself is exactly ½
        means = np.add.reduceat(sums, first_entries)  # (cell)
        effects += means

        # An entry that is high for its cell raises that cell's effect, and lowers the reference's.
        sums -= shares.values * means.take(cells)
        on_own_cell += sums
        influence[reference] = -np.bincount(clusters, sums)
        corrected[reference] = -np.bincount(clusters, sums * correction)
    influence[cells, clusters] += on_own_cell
    corrected[cells, clusters] += on_own_cell * correction

    cluster_shares = shares.by_cluster()
    for of_cell in influence:
        of_cell[:] = snap_residuals(of_cell, cluster_shares)
    arm_sizes = np.bincount(arms)[arms]  # n_l
    influence *= np.sqrt(arm_sizes / (arm_sizes - 1))  # in place, to save memory
    return CellEffects(snap_effect(effects), influence, corrected, shares, arms)


# Each cell's test and interval


@dataclass(frozen=True)
class CellTest(Test):
    """The tests of the cells' effects, with a sample for each cell.

    An effect lies between the `limits` 1/(2K) and 1 − 1/(2K). It is tested once that range has been
    stretched to run from 0 to 1.
    """

    stretched: Test

    def statistic(self, null_value: float) -> Floats:
        """Return the statistic on the stretched scale."""
        low, high = self.limits
        return self.stretched.statistic((null_value - low) / (high - low))

    def null_value_at(self, statistic: Floats) -> Floats:
        """Return the null value that would give this statistic."""
        low, high = self.limits
        return low + (high - low) * self.stretched.null_value_at(statistic)


def cell_test(effects: CellEffects) -> CellTest:
    """Prepare logit tests of the cells, whose intervals stay in the range of an effect."""
    n_cells = len(effects.values)
    low = 0.5 / n_cells
    width = 1 - 2 * low
    variance = np.einsum("cl,cl->c", effects.variance_terms, effects.variance_terms)
    stretched_effects = (effects.values - 0.5) / width + 0.5
    stretched = published_test(
        np.clip(stretched_effects.round(_EFFECT_DECIMALS), 0, 1),
        variance / width**2,
        _cell_df(effects),
        effects.shares.effective_clusters(),
        "two-sided",
        "logit",
    )
    warnings = noted(
        flagged_by(stretched.warnings, n_cells),
        "A cell overlaps no other, or has no variance. Its interval rests on its clusters alone.",
    )
    return CellTest(
        effects.values,
        variance,
        stretched.df,
        "two-sided",
        stretched,
        limits=(low, 1 - low),
        warnings=warnings,
    )


def _cell_df(effects: CellEffects) -> Floats:
    """Return Satterthwaite's degrees of freedom over the arms (cell); infinite without variance."""
    shares = effects.shares
    n_cells = len(effects.values)
    mean_shares = shares.by_cluster() / n_cells
    df = np.full(n_cells, np.inf)
    for cell in np.flatnonzero(effects.variance_terms.any(axis=-1)).tolist():
        # A cell's effect rests on its own clusters, and a little on all the others.
        own = shares.entries_of(cell)
        weights = mean_shares.copy()
        weights[shares.clusters[own]] += shares.values[own]
        arm_df = _arm_df(effects.arms, weights**2)
        arm_variances = np.bincount(effects.arms, effects.variance_terms[cell] ** 2)
        df[cell] = arm_variances.sum() ** 2 / (arm_variances**2 / arm_df).sum()
    return df


def _arm_df(arms: Integers, weights: Floats) -> Floats:
    """Return k_a − 1 (arm), where k_a is the arm's effective number of clusters.

    `weights` (cluster) are those of the clusters' squared variance terms.
    """
    n_effective = ratio(np.bincount(arms, weights) ** 2, np.bincount(arms, weights**2))
    return np.asarray(np.maximum(n_effective - 1, _LEAST_ARM_DF))


# The ANOVA-type tests. In a basis that gives each factor its mean and then its contrasts, every T
# just picks some coordinates. So one change of basis serves all the terms, and no T is formed.


class AnovaTest(NamedTuple):
    """The F test that a term's contrasts are zero. Without variance, `df2` is infinite."""

    statistic: float
    df1: float
    df2: float


class _Contrasts(NamedTuple):
    """Orthonormal contrasts of the cells. The clusters are in the order of `_Arms`."""

    values: Floats  # (contrast)
    variance_terms: Floats  # (contrast, cluster)
    corrected_variances: Floats  # (contrast): the sum of its squared `corrected_terms`

    def take(self, rows: slice) -> "_Contrasts":
        return _Contrasts(*(field[rows] for field in self))


class _Arms(NamedTuple):
    """The arms from the smallest to the largest, with each one's clusters together."""

    sizes: Integers  # (arm): its number of clusters
    df: Floats  # (arm)
    cluster_shares: Floats  # (cluster): its summed shares of the cells, to judge rounding by


def anova_tests(effects: CellEffects, shape: Sequence[int]) -> tuple[list[AnovaTest], AnovaTest]:
    """Test each term of `list_terms`, and then all of them together."""
    arm_sizes = np.bincount(effects.arms)
    cluster_order = np.lexsort((effects.arms, arm_sizes[effects.arms]))
    arm_order = arm_sizes.argsort(kind="stable")
    arm_order = arm_order[arm_sizes[arm_order] > 0]
    # Every T has a constant diagonal, so the clusters weigh the same in each.
    arm_df = _arm_df(effects.arms, effects.shares.by_cluster(power=2))
    arms = _Arms(
        arm_sizes[arm_order], arm_df[arm_order], effects.shares.by_cluster()[cluster_order]
    )

    coordinates = [_coordinates_of(term, shape) for term in list_terms(len(shape))]
    contrasts = _contrasts(effects, shape, np.concatenate(coordinates), cluster_order)
    by_term = []
    start = 0
    for of_term in coordinates:
        stop = start + len(of_term)
        by_term.append(_anova_test(contrasts.take(slice(start, stop)), arms))
        start = stop
    if len(by_term) == 1:
        return by_term, by_term[0]
    return by_term, _anova_test(contrasts, arms)


def _coordinates_of(term: tuple[int, ...], shape: Sequence[int]) -> Integers:
    """Return the coordinates that a term's T picks: its factors' contrasts, the others' means."""
    mean, contrasts = 0, slice(1, None)
    picked = tuple(contrasts if factor in term else mean for factor in range(len(shape)))
    return np.asarray(np.arange(math.prod(shape)).reshape(shape)[picked].ravel())


def _contrasts(
    effects: CellEffects, shape: Sequence[int], coordinates: Integers, cluster_order: Integers
) -> _Contrasts:
    """Change to the Helmert basis. Keep these coordinates, and put the clusters in this order."""
    bases = [linalg.helmert(n_levels, full=True) for n_levels in shape]
    variance_terms = np.empty((len(coordinates), len(cluster_order)))
    corrected_variances = np.zeros(len(coordinates))
    # Some clusters at a time, and without keeping the copies, so that little memory is needed.
    step = _ENTRIES_AT_ONCE // len(coordinates)
    for start in range(0, len(cluster_order), step):
        some = slice(start, start + step)
        variance_terms[:, some] = _change_basis(
            effects.variance_terms.take(cluster_order[some], axis=1), bases
        )[coordinates]
        corrected = (_change_basis(effects.corrected_terms[:, some], bases) ** 2).sum(axis=-1)
        corrected_variances += corrected[coordinates]
    values = _change_basis(effects.values[:, np.newaxis] - 0.5, bases)[coordinates, 0]
    return _Contrasts(values, variance_terms, corrected_variances)


def _change_basis(by_cell: Floats, bases: Sequence[Floats]) -> Floats:
    """Multiply (cell, column) by the Kronecker product of the bases, one factor at a time."""
    changed = by_cell
    n_earlier = 1  # combinations of the earlier factors' levels
    for basis in bases:
        changed = basis @ changed.reshape(n_earlier, len(basis), -1)
        n_earlier *= len(basis)
    return changed.reshape(by_cell.shape)


def _anova_test(contrasts: _Contrasts, arms: _Arms) -> AnovaTest:
    """Test that these contrasts are all zero, with F = θ′Tθ / tr(TV)."""
    values = snap_residuals(contrasts.values, _CONTRAST_SCALE)
    variance_terms = contrasts.variance_terms
    # Each cluster's largest absolute entry, found without a copy of the array.
    largest = np.maximum(variance_terms.max(axis=0), -variance_terms.min(axis=0))
    if not snap_residuals(largest, arms.cluster_shares).any():
        statistic = np.nan if values.any() else 0.0
        return AnovaTest(statistic, df1=len(values), df2=np.inf)

    trace = float(np.vdot(variance_terms, variance_terms))  # tr(TV)
    statistic = float(values @ values) / trace
    df1 = trace**2 / float(_trace_of_square(variance_terms))

    # Clusters that miss cells, or weigh unequally, leave the trace too small by a factor κ. The
    # statistic must stay the published one, so df2 makes up the margin lost at the critical value.
    shortfall = max(float(contrasts.corrected_variances.sum()) / trace - 1, 0)  # κ − 1
    critical = special.chdtri(df1, _ANOVA_ALPHA)
    margin = 2 * shortfall / (critical - df1 + 2)
    # Satterthwaite's rule counts an arm's clusters once for each direction in which they vary.
    # tr(T V_a T V_a) is taken of each arm's part V_a of V.
    arm_traces = np.concatenate(
        [_trace_of_square(of_arms) for of_arms in _split_by_arm(variance_terms, arms.sizes)]
    )
    df2 = 1 / ((arm_traces / arms.df).sum() / trace**2 + margin)
    return AnovaTest(statistic, df1, float(df2))


def _split_by_arm(variance_terms: Floats, arm_sizes: Integers) -> Iterator[Floats]:
    """Yield a view (arm, contrast, cluster) of the arms of each size, to treat them at once."""
    start = 0
    for size, n_arms in zip(*np.unique(arm_sizes, return_counts=True), strict=True):
        stop = start + size * n_arms
        of_size = variance_terms[:, start:stop]
        yield of_size.reshape(len(variance_terms), n_arms, size).swapaxes(0, 1)
        start = stop


def _trace_of_square(variance_terms: Floats) -> Floats:
    """Return tr(S²) for the covariance S = E E′, where E is (..., contrast, cluster)."""
    n_contrasts, n_clusters = variance_terms.shape[-2:]
    transposed = variance_terms.swapaxes(-1, -2)
    # E′E gives the same trace, so take the smaller product.
    if n_contrasts < n_clusters:
        product = variance_terms @ transposed
    else:
        product = transposed @ variance_terms
    return np.asarray(np.einsum("...ij,...ij->...", product, product))


def anova_row(test: AnovaTest) -> dict[str, Any]:
    """Return a row of the ANOVA table, with a note if the term has no variance."""
    statistic, df1, df2 = test
    if np.isinf(df2):
        pvalue = special.chdtrc(df1, statistic)
        note = NO_VARIANCE
    else:
        pvalue = special.fdtrc(df1, df2, statistic)
        note = ""
    return {
        "statistic": statistic,
        "df1": float(df1),
        "df2": df2,
        "pvalue": float(pvalue),
        "note": note,
    }


# Cautions


def factorial_advice(effects: CellEffects, events: float) -> str:
    """Caution against the F approximation if a cell has few clusters, or expects few `events`."""
    fewest = float(effects.shares.effective_clusters().min())
    if fewest < _LEAST_CLUSTERS:
        cause = f"With few clusters in a cell (effectively {fewest:.1f})"
    elif events < _LEAST_EVENTS:
        cause = "With rare events (most values are the same)"
    else:
        return ""
    return f"{cause}, these tests can be too optimistic. PairwiseEffects on one factor holds."
