"""Cautions for data in which a test or an interval is known to be unreliable.

The thresholds come from the simulations in docs/error-rates.md. The *effective* clusters of a group
are the number of clusters of equal weight that it is worth, (Σ w)² / Σ w² of its clusters' weights.
"""

import numpy as np

from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.notes import Notes, noted
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weights import Pairs, RowWeighting, pair_weights, row_weights
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats

# As for a binomial share, a normal approximation needs this many expected cases of the rarer sort.
# Here a case is a cluster of the smallest group.
LEAST_EXPECTED = 5
_FEW_CLUSTERS = 2 * LEAST_EXPECTED  # fewer are too few even at an effect of ½
_NEARLY_ONE_CLUSTER = 1.9  # effective clusters

# Distances of an effect from 0 or 1, whichever is nearer.
_STRONG_EFFECT = 0.15  # a strong effect is nearer than this
_WEAK_EFFECT = 0.35  # a weak one is further, so a caution names the clusters as its cause


# Moderated inference


def moderated_advice(estimate: Estimate) -> Notes:
    """Note a strong effect in few clusters, and a group that is nearly one cluster."""
    effective = estimate.effective_clusters
    assert effective is not None
    distance_to_end = np.minimum(estimate.value, 1 - estimate.value)
    strong = distance_to_end < _STRONG_EFFECT
    one_cluster = effective < _NEARLY_ONE_CLUSTER
    if not (strong | one_cluster).any():
        return ()
    overlapping = distance_to_end > 0
    few_expected = effective * distance_to_end < LEAST_EXPECTED
    return (
        *noted(
            strong & overlapping & few_expected & ~one_cluster,
            "With an effect this strong for the number of clusters, the interval can miss more "
            "often than its level says.",
        ),
        *noted(
            np.broadcast_to(one_cluster, strong.shape),
            "One cluster holds most of a group's weight, so the interval is wide and the test has "
            "little power.",
        ),
    )


def left_out_advice(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Notes:
    """Note how many strata, or for "within" clusters, are left out since they hold no pair."""
    if ranking.parts.n_strata == 1:
        return ()
    if pairs == "within":
        add_up = ranking.parts.by_cluster
        text = "Left out: {n:,} of the {total:,} clusters, for not holding both groups."
    else:
        add_up = ranking.parts.by_stratum
        text = (
            "Left out: {n:,} of the {total:,} strata, for not holding both groups in different "
            "clusters."
        )
    has_weight = add_up(ranking.tally.totals.sum(axis=0)) > 0
    has_no_pair = add_up(ranking.once(pair_weights, weighting, pairs).by_part) == 0
    n_left_out = (has_weight & has_no_pair).sum(axis=-1)
    flagged = np.broadcast_to(n_left_out > 0, ranking.n_samples)
    return noted(flagged, text, n=n_left_out, total=has_weight.sum(axis=-1))


# Methods whose variance is not moderated


def thin_data_advice(
    effect: Floats,
    effective: Floats,
    events: Floats,
    remedy: str,
    *,
    units: str = "clusters",
) -> Notes:
    """Caution against rare events in a small group, few clusters, or an effect near 0 or 1.

    The arrays are (sample): the effect, the smallest group's `effective` clusters, and its
    `expected_events`. `units` is the word for what `effective` counts.
    """
    distance_to_end = np.minimum(effect, 1 - effect)
    expected = effective * distance_to_end
    unreliable = np.minimum(expected, events) < LEAST_EXPECTED
    if not unreliable.any():
        return ()

    # Each such sample is given one of three causes, which opens the sentence.
    few = effective < _FEW_CLUSTERS
    for_events = unreliable & ~few & (events < expected)
    for_clusters = unreliable & ~for_events & (few | (distance_to_end > _WEAK_EFFECT))
    for_effect = unreliable & ~for_events & ~for_clusters
    return (
        *noted(for_events, "With rare events (most values are the same) and a group this small,"),
        *noted(
            for_clusters,
            "With few {units} in a group (effectively {n:.1f}),",
            n=effective,
            units=units,
        ),
        *noted(
            for_effect,
            "With an effect this near {end:.0f} for {n:.0f} {units} in a group,",
            end=np.rint(effect),
            n=effective,
            units=units,
        ),
        *noted(unreliable, f"this method can be too optimistic. {remedy}"),
    )


def recommended(weighting: str = "cluster") -> str:
    """Return the remedy for a published method: the moderated one with the same weighting."""
    setting = "" if weighting == "cluster" else f'weighting="{weighting}"'
    return f"Use RelativeEffect({setting})."


def effective_clusters(ranking: Ranking, weighting: RowWeighting) -> Floats:
    """Return the effective clusters (sample) of the smallest group, in a single stratum."""
    weights = ranking.once(row_weights, weighting)
    by_group = ratio(weights.per_stratum[..., 0] ** 2, (weights.per_cell**2).sum(axis=-1))
    return np.asarray(by_group.min(axis=0))


def expected_events(
    ranking: Ranking, weighting: RowWeighting, effective: Floats, *, one_row_each: bool = False
) -> Floats:
    """Return how many events the smallest group can expect (sample), in a single stratum.

    If most rows share one value, an *event* is a row with any other. If not, the count is infinite.
    It is the lesser of two counts: the group's rows that have an event, and those of its
    `effective` clusters (sample) that hold any. `one_row_each` is for a method that draws one row
    from each cluster.
    """
    rates = ranking.once(_event_rates)
    if rates is None:
        return np.full(1, np.inf)
    weights = ranking.once(row_weights, weighting)
    squared_weights = (weights.per_row**2 * ranking.tally.squares).sum(axis=-1)
    effective_rows = ratio(weights.per_stratum[..., 0] ** 2, squared_weights)  # (group, sample)
    fewest_rows = effective_rows.min(axis=0)
    n_clusters = ranking.present.any(axis=0).sum(axis=-1)
    sum_of_rates = rates.sum(axis=-1)

    n_rows = effective if one_row_each else fewest_rows
    rows_with_event = n_rows * sum_of_rates / n_clusters
    # Clusters count by their rates, so one that holds nearly all of the events counts as one.
    in_all_groups = ratio(sum_of_rates**2, (rates**2).sum(axis=-1))
    clusters_with_event = effective * in_all_groups / n_clusters

    # Unequal groups skew a statistic, so their count is worth down to half as much.
    balance = fewest_rows / effective_rows.max(axis=0)
    expected = np.minimum(rows_with_event, clusters_with_event) / (2 - balance)
    return np.where(np.isnan(sum_of_rates), np.inf, expected)


def _event_rates(ranking: Ranking) -> Floats | None:
    """Return the share of each cluster's mass that is not at the majority value: (sample, cluster).

    A sample in which no value has the majority gets NaN. If that is so for all, return None.
    """
    n_rows = ranking.cluster_sizes.sum(axis=-1)
    starts = ranking.table.starts
    n_distinct = starts[1:] - starts[:-1]
    if (2 * (n_distinct - 1) > n_rows).all():  # the other values would take most of the rows
        return None

    cluster_mass = ranking.tally.totals.sum(axis=0)
    half_of_mass = cluster_mass.sum(axis=-1, keepdims=True) / 2
    mass = ranking.weights_by_value(np.ones(ranking.sizes.shape))  # (value)
    is_majority = mass > ranking.at_values(half_of_mass)
    del mass  # lowers the peak of memory
    if not is_majority.any():
        return None
    rates = ratio(ranking.cell_sums(1.0 - is_majority).sum(axis=0), cluster_mass)
    has_majority = ranking.segment_sums(1.0 * is_majority) > 0
    return np.where(has_majority, rates, np.nan)
