"""Each stratum's own relative effect, and the test of whether these differ.

See "Weights, strata and pairs inside clusters" in docs/methods.md. Stratum s has the effect θ_s and
the share π_s of the pair weight. The strata are fitted as the samples of a few batches.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from clusterwmw._data.layout import Layout, Parts, weighted_rows
from clusterwmw._data.sample import Sample
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import NUMBERS, Result, moderated_result, with_smallest_pvalue
from clusterwmw._inference.estimate import Batch, Estimate
from clusterwmw._inference.moderated_variance import moderated_effect, moderated_variance
from clusterwmw._inference.notes import sentences
from clusterwmw._inference.rounding import ROUNDING, ratio
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weighted_effect import weighted_effect
from clusterwmw._inference.weights import Pairs, RowWeighting, pair_weights, row_weights
from clusterwmw._ranking.build import rank_stack
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats, Integers, Mask

# What a stratum needs for a variance of its own.
_FEWEST_CLUSTERS = 3
_FEWEST_IN_A_GROUP = 2

_EQUAL_EFFECTS = 1e-12  # a range of effects below this is rounding error
_NEARLY_ZERO = 1e-300  # keeps a denominator positive

_ENTRIES_AT_ONCE = 2**20  # of a Gram matrix
_DENSE_SHARE = 0.1  # of filled entries, from which a dense product is quicker


class _StratumBatch(NamedTuple):
    """Some strata of similar size, fitted as one batch with a sample for each."""

    strata: Integers  # (sample): its stratum
    clusters: Integers  # (sample, cluster): the cluster's code in the data as a whole
    ranking: Ranking  # whose sample weights are the rows' weights in the data as a whole
    estimate: Estimate


class _StratumEffects(NamedTuple):
    """Every stratum's effect and size."""

    effects: Floats  # (stratum): θ_s; NaN without pairs
    shares: Floats  # (stratum): π_s
    sizes: Floats  # (group, stratum): the compared rows; without pairs, all that have weight
    n_clusters: Integers  # (stratum): of those rows
    batches: list[_StratumBatch]  # of the strata that have enough clusters for a variance


def stratum_table(
    whole: Result, batch: Batch, weighting: RowWeighting, pairs: Pairs
) -> tuple[pd.DataFrame, float]:
    """Return the table of `by_stratum`, and the p-value of the test for equal effects.

    Each stratum is tested under the hypothesis of the `whole` fit.
    """
    layout = batch.layout
    assert layout.strata is not None
    n_strata = len(layout.strata)
    found = _stratum_effects(batch.ranking, batch.sample, weighting, pairs)

    # Fill the table as if no stratum had an interval, and then overwrite those that have one.
    numbers = np.full((len(NUMBERS), n_strata), np.nan)
    numbers[NUMBERS.index("effect")] = found.effects
    numbers[NUMBERS.index("null_value")] = whole.hypothesis.null_value
    notes = np.full(n_strata, "It has too few clusters for an interval.", dtype=object)
    notes[found.shares == 0] = "It has no pairs to compare, and is left out."
    notes[~found.sizes.all(axis=0)] = "It holds one group, and is left out."
    notes[found.n_clusters == 0] = "It has no weight, and is left out."

    quantity = whole.quantity._replace(unadjusted=layout.covariates is not None)
    for strata, _, ranking, estimate in found.batches:
        result = moderated_result(quantity, estimate, whole.hypothesis)
        result = with_smallest_pvalue(result, ranking, Comparison("observation", pairs))
        numbers[:, strata] = result.numbers()
        texts = sentences(result.notes())
        notes[strata] = np.array([texts.get(i, "") for i in range(len(strata))], dtype=object)

    columns = {
        **dict(zip(NUMBERS, numbers, strict=True)),
        "direction": quantity.direction(),
        "note": notes,
        "weight": found.shares,
        "n_rows": found.sizes.sum(axis=0).astype(np.int64),
        "n_clusters": found.n_clusters,
    }
    pvalue = _heterogeneity_pvalue(found, layout.n_clusters, whole.df.item())
    return pd.DataFrame(columns, layout.strata.index()), pvalue


# Fitting the strata. A *part* is the rows of one cluster in one stratum.


def _stratum_effects(
    ranking: Ranking, sample: Sample, weighting: RowWeighting, pairs: Pairs
) -> _StratumEffects:
    """Fit each stratum under the whole sample's weights, so that they average to its effect."""
    layout = sample.layout
    parts = _parts_in_given_strata(ranking, layout)
    assert parts.clusters is not None
    assert parts.strata is not None
    pair_weight = ranking.once(pair_weights, weighting, pairs)
    part_shares = pair_weight.by_part[0] / (2 * pair_weight.total)
    shares = parts.by_stratum(part_shares)
    compared = part_shares > 0

    # The weight of each row, which a stratum's fit takes as its sample weight.
    per_row, per_cell, _ = ranking.once(row_weights, weighting)
    if pairs == "within":  # a cluster counts by its total weight, which must thus be its share
        per_row = per_row * ratio(part_shares, per_cell.sum(axis=0))
    weights = per_row.take(layout.part_cells)
    if layout.weights is not None:
        weights *= layout.weights

    in_group = compared & (per_cell[:, 0] > 0)  # (group, part)
    enough_in_groups = parts.by_stratum(1 * in_group).min(axis=0) >= _FEWEST_IN_A_GROUP
    enough_clusters = enough_in_groups & (parts.by_stratum(1 * compared) >= _FEWEST_CLUSTERS)
    n_parts = np.bincount(parts.strata)
    first_parts = n_parts.cumsum() - n_parts

    effects = np.full(len(shares), np.nan)
    batches = []
    for strata in _similar_strata(n_parts, shares > 0, enough_clusters):
        of_strata = _rank_strata(sample, ranking, strata, first_parts, weights, pairs)
        try:
            estimate = moderated_effect(of_strata, "observation", pairs)
        except NotApplicableError:
            effects[strata] = weighted_effect(of_strata, "observation", pairs).value
            continue
        effects[strata] = estimate.value
        # A smaller stratum is padded with empty clusters, whose codes are never read.
        padded_parts = first_parts[strata, np.newaxis] + np.arange(len(of_strata.parts))
        clusters = parts.clusters.take(padded_parts, mode="clip")
        batches.append(_StratumBatch(strata, clusters, of_strata, estimate))

    counted = compared | parts.from_strata(shares == 0)
    sizes = weighted_rows(layout) * counted  # (group, part)
    n_clusters = parts.by_stratum(1 * sizes.any(axis=0))
    return _StratumEffects(effects, shares, parts.by_stratum(sizes), n_clusters, batches)


def _parts_in_given_strata(ranking: Ranking, layout: Layout) -> Parts:
    """Return the parts with the user's strata. For "within", the ranking's strata are others."""
    assert layout.strata is not None
    assert layout.part_codes is not None
    strata = np.empty(len(ranking.parts), dtype=np.intp)
    strata[layout.part_codes] = layout.strata.codes
    return Parts(layout.n_clusters, ranking.parts.clusters, strata)


def _similar_strata(n_parts: Integers, has_pairs: Mask, has_variance: Mask) -> Iterator[Integers]:
    """Split the strata that have pairs into batches. The arguments are (stratum).

    Sizes in a batch are within a factor of two, so padding at most doubles them. Strata without a
    variance are kept apart, since one of them would deny it to its whole batch.
    """
    _, power_of_two = np.frexp(n_parts)
    keys = 2 * power_of_two + has_variance
    for key in np.unique(keys[has_pairs]):
        yield np.flatnonzero(has_pairs & (keys == key))


def _rank_strata(
    sample: Sample,
    whole: Ranking,
    strata: Integers,
    first_parts: Integers,
    weights: Floats,
    pairs: Pairs,
) -> Ranking:
    """Rank some strata as a batch, given each stratum's first part and each row's weight."""
    layout = sample.layout
    assert layout.strata is not None
    assert layout.part_codes is not None
    sample_of_stratum = np.full(len(first_parts), -1)
    sample_of_stratum[strata] = np.arange(len(strata))
    rows = np.flatnonzero(sample_of_stratum[layout.strata.codes] >= 0)
    stratum_of_row = layout.strata.codes[rows]
    clusters = layout.part_codes[rows] - first_parts[stratum_of_row]  # from 0 in each stratum
    return rank_stack(
        sample.values[rows],
        (layout.groups.codes[rows], sample_of_stratum[stratum_of_row], clusters),
        whole.labels,
        counts=None if layout.counts is None else layout.counts[rows],
        weights=weights[rows],
        within=pairs == "within",
    )


# The test of heterogeneity


def _heterogeneity_pvalue(found: _StratumEffects, n_clusters: int, whole_df: float) -> float:
    """Test whether the strata that have a variance share one effect, by an ANOVA-type statistic.

    With S as the covariance matrix of their effects and T = diag(π) − ππ', it divides the weighted
    variance of the effects by its expectation tr(TS). Inverting S instead would let one variance
    that is small by chance decide the test. The p-value is NaN if there is nothing to test.
    """
    batches = found.batches
    if sum(len(batch.strata) for batch in batches) < 2:
        return np.nan
    strata = np.concatenate([batch.strata for batch in batches])
    effects = found.effects[strata]
    shares = found.shares[strata]
    shares = shares / shares.sum()
    if np.ptp(effects) < _EQUAL_EFFECTS:
        return 1.0
    common_effect = float(shares @ effects)
    observed = float(shares @ (effects - common_effect) ** 2)

    # S is too large to form with many strata, so the traces are taken from its factor.
    variances, terms = _covariance_factor(batches, common_effect, n_clusters)
    weighted_terms = sparse.csr_array(sparse.diags(np.sqrt(shares)) @ terms)
    del terms  # lowers the peak of memory
    common_terms = weighted_terms.T @ np.sqrt(shares)  # of the common effect's variance
    common_variance = common_terms @ common_terms
    mean_variance = shares @ variances
    expected = float(mean_variance - common_variance)  # tr(TS)
    if expected <= ROUNDING * mean_variance:
        return np.nan
    cross_term = np.sum((weighted_terms @ common_terms) ** 2)
    trace_of_square = gram_squares(weighted_terms) - 2 * cross_term + common_variance**2  # tr(TSTS)

    box_df = expected**2 / max(trace_of_square, _NEARLY_ZERO)
    numerator_df = float(np.clip(box_df, 1, len(strata) - 1))
    # Satterthwaite's rule pools the strata's own degrees of freedom.
    own_df = np.concatenate([np.broadcast_to(b.estimate.df, b.strata.shape) for b in batches])
    pooled_df = float(np.sum(1 - shares) ** 2 / np.sum((1 - shares) ** 2 / own_df))
    denominator_df = min(pooled_df, numerator_df * whole_df)
    return float(special.fdtrc(numerator_df, denominator_df, observed / expected))


def _covariance_factor(
    batches: list[_StratumBatch], effect: float, n_clusters: int
) -> tuple[Floats, Any]:
    """Return the strata's moderated variances at a true `effect`, and a factor of their covariance.

    The factor is a sparse A (stratum, term) with S = A A'. It holds each stratum's variance terms,
    scaled to its moderated variance. So strata are correlated through the clusters that they share.
    """
    variances, by_cluster, without_terms = [], [], []
    for batch in batches:
        sandwich = batch.estimate.variance
        moderated = moderated_variance(batch.estimate, effect)
        inflation = np.sqrt(ratio(moderated, sandwich))
        terms = batch.estimate.variance_terms * inflation[:, np.newaxis]
        strata, clusters = np.nonzero(terms)
        entries = terms[strata, clusters], (strata, batch.clusters[strata, clusters])
        variances.append(moderated)
        by_cluster.append(sparse.coo_array(entries, (len(terms), n_clusters)))
        without_terms.append(np.sqrt(moderated) * (sandwich == 0))
    # A stratum whose terms are all 0 keeps its moderated variance, as a term of its own.
    own_terms = sparse.diags(np.concatenate(without_terms))
    factor = sparse.hstack([sparse.vstack(by_cluster, format="csr"), own_terms])
    return np.concatenate(variances), factor


def gram_squares(matrix: Any) -> float:
    """Return the sum of the squared entries of A A' for a sparse A, which is also that of A' A.

    A column with many entries adds a product for every pair of its rows. Taken as a row of A', it
    meets each other row only once. So the fullest rows or columns are taken out first, as rows, and
    each entry then costs about the lesser of the numbers of entries in its row and in its column.
    """
    total = 0.0
    remaining = matrix.tocsr()
    while remaining.nnz:
        transposed = _without_empty_rows(_without_empty_rows(remaining).T.tocsr())
        n_rows, n_columns = transposed.shape
        if transposed.nnz >= _DENSE_SHARE * n_rows * n_columns:
            dense = transposed.toarray()
            gram = dense @ dense.T if n_rows < n_columns else dense.T @ dense
            return total + float(np.vdot(gram, gram))

        remaining = max(transposed, transposed.T.tocsr(), key=lambda a: _row_counts(a).max())
        counts = _row_counts(remaining)
        is_full = 2 * counts > counts.max()
        fullest = remaining[np.flatnonzero(is_full)]
        remaining = remaining[np.flatnonzero(~is_full)]
        total += _product_squares(fullest, fullest) + 2 * _product_squares(fullest, remaining)
    return total


def _product_squares(left: Any, right: Any) -> float:
    """Sum the squared entries of `left` times the transpose of `right`, some rows at a time."""
    transposed = right.T.tocsr()
    n_columns = right.shape[0]  # of the product
    n_multiplications = np.add.reduceat(
        _row_counts(transposed).take(left.indices), left.indptr[:-1]
    )
    most_entries = np.minimum(n_multiplications, n_columns)  # in each row of the product
    # Each product also sets up a counter for every column, so a step holds at least that many.
    step_of_row = (most_entries.cumsum() - most_entries) // max(_ENTRIES_AT_ONCE, n_columns)
    starts = np.flatnonzero(np.diff(step_of_row, prepend=-1)).tolist()
    stops = [*starts[1:], len(step_of_row)]

    total = 0.0
    for start, stop in zip(starts, stops, strict=True):
        entries = (left[start:stop] @ transposed).data
        total += float(entries @ entries)
    return total


def _without_empty_rows(matrix: Any) -> Any:
    return matrix[np.flatnonzero(_row_counts(matrix))]


def _row_counts(matrix: Any) -> Integers:
    """Count the stored entries in each row of a matrix in CSR format."""
    return np.asarray(np.diff(matrix.indptr), np.int64)
