"""Each stratum's own effect, and how far these differ."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from clusterwmw._data.layout import Parts, weighted_rows
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import NUMBERS, Result, moderated_result, with_smallest_pvalue
from clusterwmw._inference.estimate import Batch, Estimate
from clusterwmw._inference.moderated_variance import moderated_effect, moderated_variance
from clusterwmw._inference.notes import sentences
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weighted_effect import weighted_effect
from clusterwmw._inference.weights import Pairs, RowWeighting, pair_weights, row_weights
from clusterwmw._ranking.build import rank_stack
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers, Mask


class StratumFits(NamedTuple):
    """The fits of some strata of similar size."""

    strata: Integers  # (sample)
    fit: Estimate
    clusters: (
        Integers  # (sample, cluster): the whole sample's number for each entry of `fit.leverage`
    )
    ranking: Ranking  # with a sample for each stratum, and the whole sample's weights


class Stratified(NamedTuple):
    """Every stratum's effect and size."""

    effects: Floats  # (stratum); NaN without pairs
    shares: Floats  # (stratum): π_s, of the pair weight
    sizes: Floats  # (group, stratum): the compared rows; without pairs, all with weight
    n_clusters: Integers  # (stratum): of those rows
    fits: list[StratumFits]  # of the strata that have enough clusters for a variance


def stratum_effects(
    ranking: Ranking, sample: Sample, weighting: RowWeighting, pairs: Pairs
) -> Stratified:
    """Fit each stratum under the whole sample's weights, so that they average to its effect."""
    layout, clusters = sample.layout, ranking.parts.clusters
    assert layout.strata is not None
    assert layout.part_codes is not None
    assert clusters is not None
    of_part = np.empty(len(clusters), dtype=np.intp)
    of_part[layout.part_codes] = layout.strata.codes
    parts = Parts(layout.n_clusters, clusters, of_part)
    weighed = ranking.once(pair_weights, weighting, pairs)
    per_row, per_cell, _ = ranking.once(row_weights, weighting)
    part_shares = weighed.by_part[0] / (2 * weighed.total)
    if pairs == "within":
        per_row = per_row * ratio(part_shares, per_cell.sum(axis=0))
    weights = per_row.take(layout.part_cells) * (1.0 if layout.weights is None else layout.weights)
    compared = part_shares > 0
    held = (per_cell[:, 0] > 0) & compared
    enough = (parts.by_stratum(1 * held).min(axis=0) >= 2) & (parts.by_stratum(1 * compared) >= 3)
    n_clusters, shares = np.bincount(of_part), parts.by_stratum(part_shares)
    firsts = n_clusters.cumsum() - n_clusters
    effects, fits = np.full(len(shares), np.nan), []
    for strata in _buckets(n_clusters, shares > 0, enough):
        sample_of = np.full(len(shares), -1)
        sample_of[strata] = np.arange(len(strata))
        rows = np.flatnonzero(sample_of[layout.strata.codes] >= 0)
        codes = layout.strata.codes[rows]
        samples = rank_stack(
            sample.values[rows],
            (layout.groups.codes[rows], sample_of[codes], layout.part_codes[rows] - firsts[codes]),
            ranking.labels,
            counts=None if layout.counts is None else layout.counts[rows],
            weights=weights[rows],
            within=pairs == "within",
        )
        try:
            fit = moderated_effect(samples, "observation", pairs)
        except NotApplicableError:
            effects[strata] = weighted_effect(samples, "observation", pairs).value
            continue
        effects[strata] = fit.value
        padded = firsts[strata, np.newaxis] + np.arange(len(samples.parts))
        fits.append(StratumFits(strata, fit, clusters.take(padded, mode="clip"), samples))
    sizes = weighted_rows(layout) * (compared | parts.from_strata(shares == 0))
    counted = parts.by_stratum(1 * sizes.any(axis=0))
    return Stratified(effects, shares, parts.by_stratum(sizes), counted, fits)


def _buckets(n_clusters: Integers, paired: Mask, enough: Mask) -> Iterator[Integers]:
    """Gather strata within a factor of two in size, so that padding at most doubles them."""
    keys = 2 * np.frexp(n_clusters)[1] + enough
    for key in np.unique(keys[paired]):
        yield np.flatnonzero(paired & (keys == key))


def heterogeneity(stratified: Stratified, n_clusters: int, df: float) -> tuple[float, float, float]:
    """Return an ANOVA-type statistic for equal effects, and its two degrees of freedom.

    It divides the strata's weighted scatter by what their covariance makes of it. Inverting that
    covariance instead would let one variance that is small by chance decide the test.
    """
    fits = stratified.fits
    if sum(len(part.strata) for part in fits) < 2:
        return np.nan, np.nan, np.nan
    strata = np.concatenate([part.strata for part in fits])
    effects, shares = stratified.effects[strata], stratified.shares[strata]
    shares = shares / shares.sum()
    if np.ptp(effects) < 1e-12:
        return 0.0, 1.0, df
    common = float(shares @ effects)
    terms = sparse.vstack([_terms_at(part, common, n_clusters) for part in fits], format="csr")
    variances = np.concatenate([moderated_variance(part.fit, common) for part in fits])
    # A stratum whose influences vanish keeps its moderated variance, as a term of its own.
    lone = sparse.diags(np.sqrt(variances) * np.concatenate([p.fit.variance == 0 for p in fits]))
    scaled = sparse.csr_array(sparse.diags(np.sqrt(shares)) @ sparse.hstack([terms, lone]))
    mean = scaled.T @ np.sqrt(shares)
    expected = float(shares @ variances - mean @ mean)
    if expected <= 1e-10 * float(shares @ variances):
        return np.nan, np.nan, np.nan
    squares = gram_squares(scaled) - 2 * np.sum((scaled @ mean) ** 2) + (mean @ mean) ** 2
    df1 = float(np.clip(expected**2 / max(squares, 1e-300), 1, len(strata) - 1))
    own_df = np.concatenate([np.broadcast_to(p.fit.df, p.strata.shape) for p in fits])
    df2 = min(float(np.sum(1 - shares) ** 2 / np.sum((1 - shares) ** 2 / own_df)), df1 * df)
    return float(shares @ (effects - common) ** 2) / expected, df1, df2


def _terms_at(part: StratumFits, effect: float, n_clusters: int) -> sparse.coo_array:
    """ReportedScale each stratum's influences to its moderated variance at the common effect."""
    fit = part.fit
    inflation = np.sqrt(ratio(moderated_variance(fit, effect), fit.variance))
    terms = fit.variance_terms * inflation[:, np.newaxis]
    strata, entries = np.nonzero(terms)
    position = strata, part.clusters[strata, entries]
    return sparse.coo_array((terms[strata, entries], position), (len(terms), n_clusters))


_ENTRIES_AT_ONCE = 2**20  # entries of the Gram matrix
_DENSE_SHARE = 0.1  # of filled entries, from which a dense product is quicker


def gram_squares(matrix: Any) -> float:
    """Return the sum of the squared entries of A Aᵀ, which is also that of Aᵀ A.

    A long column adds a product for every pair of its rows, but taken as a row of Aᵀ it meets each
    row only once. So the longest lines go first, on whichever side they are, and each entry then
    costs about the shorter of its row and its column.
    """
    total, rows = 0.0, matrix.tocsr()
    while rows.nnz:
        columns = rows[np.flatnonzero(_lengths(rows))].T.tocsr()
        columns = columns[np.flatnonzero(_lengths(columns))]
        if columns.nnz >= _DENSE_SHARE * columns.shape[0] * columns.shape[1]:
            dense = columns.toarray()
            gram = dense @ dense.T if len(dense) < dense.shape[1] else dense.T @ dense
            return total + float(np.vdot(gram, gram))
        rows = max(columns, columns.T.tocsr(), key=lambda lines: _lengths(lines).max())
        long = 2 * _lengths(rows) > _lengths(rows).max()
        taken, rows = rows[np.flatnonzero(long)], rows[np.flatnonzero(~long)]
        total += _product_squares(taken, taken) + 2 * _product_squares(taken, rows)
    return total


def _product_squares(left: Any, right: Any) -> float:
    """Sum the squared entries of left @ rightᵀ, some rows at a time."""
    total, columns = 0.0, right.T.tocsr()
    products = np.add.reduceat(_lengths(columns).take(left.indices), left.indptr[:-1])
    entries = np.minimum(products, right.shape[0])
    # Each product also sets up a counter for every row of `right`, which a piece must repay.
    pieces = (entries.cumsum() - entries) // max(_ENTRIES_AT_ONCE, right.shape[0])
    starts = np.flatnonzero(np.diff(pieces, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(pieces)], strict=True):
        found = (left[start:stop] @ columns).data
        total += float(found @ found)
    return total


def _lengths(lines: Any) -> Integers:
    return np.asarray(np.diff(lines.indptr), np.int64)


def stratum_table(
    whole: Result, batch: Batch, weighting: RowWeighting, pairs: Pairs
) -> tuple[pd.DataFrame, float]:
    """Return the table of `by_stratum` under the settings of the whole fit, and the p-value."""
    layout = batch.layout
    stratified = stratum_effects(batch.ranking, batch.sample, weighting, pairs)
    assert layout.strata is not None
    numbers = np.full((len(NUMBERS), len(layout.strata)), np.nan)
    numbers[0], numbers[-1] = stratified.effects, whole.hypothesis.null_value
    notes = np.full(len(layout.strata), "It has too few clusters for an interval.", dtype=object)
    notes[stratified.shares == 0] = "It has no pairs to compare, and is left out."
    notes[~stratified.sizes.all(axis=0)] = "It holds one group, and is left out."
    notes[stratified.n_clusters == 0] = "It has no weight, and is left out."
    quantity = whole.quantity._replace(unadjusted=layout.covariates is not None)
    for strata, fit, _, samples in stratified.fits:
        result = moderated_result(quantity, fit, whole.hypothesis)
        result = with_smallest_pvalue(result, samples, Comparison("observation", pairs))
        own = sentences(result.notes())
        numbers[:, strata] = result.numbers()
        notes[strata] = np.array([own.get(i, "") for i in range(len(strata))], dtype=object)
    columns = {
        **dict(zip(NUMBERS, numbers, strict=True)),
        "direction": quantity.direction(),
        "note": notes,
        "weight": stratified.shares,
        "n_rows": stratified.sizes.sum(axis=0).astype(np.int64),
        "n_clusters": stratified.n_clusters,
    }
    statistic, df1, df2 = heterogeneity(stratified, layout.n_clusters, whole.df.item())
    return pd.DataFrame(columns, layout.strata.index()), float(special.fdtrc(df1, df2, statistic))
