"""When inference is known to be unreliable. docs/error-rates.md has the evidence."""

import numpy as np

from clusterwmw._inference.estimate import Estimate
from clusterwmw._inference.notes import Notes, noted
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weights import Pairs, RowWeighting, row_weights, unpaired_strata
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Floats

LEAST_EXPECTED = 5  # clusters of the smallest group that can be expected on the rarer side
_STRONG_EFFECT = 0.15  # its distance from 0 or 1


def recommended(weighting: str = "cluster") -> str:
    """Name the setting that holds, with the given weights."""
    setting = "" if weighting == "cluster" else f'weighting="{weighting}"'
    return f"Use RelativeEffect({setting})."


def thin_data_advice(
    effect: Floats,
    effective: Floats,
    events: Floats,
    remedy: str,
    *,
    units: str = "clusters",
) -> Notes:
    """Caution against few effective clusters, near separation, or rare events in a small group."""
    room = np.minimum(effect, 1 - effect)
    thin = np.minimum(effective * room, events) < LEAST_EXPECTED
    if not thin.any():
        return ()
    few = effective < 2 * LEAST_EXPECTED
    rare = thin & ~few & (events < effective * room)
    few = thin & ~rare & (few | (room > 0.35))
    near = "With an effect this near {end:.0f} for {n:.0f} {units} in a group,"
    return (
        *noted(rare, "With rare events (most values are the same) and a group this small,"),
        *noted(few, "With few {units} in a group (effectively {n:.1f}),", n=effective, units=units),
        *noted(thin & ~rare & ~few, near, end=np.rint(effect), n=effective, units=units),
        *noted(thin, f"this method can be too optimistic. {remedy}"),
    )


def moderated_advice(estimate: Estimate) -> Notes:
    """Say where even moderated inference is liberal, or has nothing to go on."""
    effective = estimate.effective_clusters
    assert effective is not None
    room = np.minimum(estimate.value, 1 - estimate.value)
    strong = room < _STRONG_EFFECT
    lone = effective < 1.9
    if not (strong | lone).any():
        return ()
    return noted(
        strong & ~lone & (room > 0) & (effective * room < LEAST_EXPECTED),
        "With an effect this strong for the number of clusters, the interval can miss more often "
        "than its level says.",
    ) + noted(
        np.broadcast_to(lone, room.shape),
        "One cluster holds most of a group's weight, so the interval is wide and the test has "
        "little power.",
    )


def unpaired_advice(ranking: Ranking, weighting: RowWeighting, pairs: Pairs) -> Notes:
    """Count the strata, or the clusters, that add nothing since they hold no pair to compare."""
    if ranking.parts.n_strata == 1:
        return ()
    counts = unpaired_strata(ranking, weighting, pairs)
    unpaired, total = np.broadcast_to(counts, (2, ranking.n_samples))
    if pairs == "within":
        text = "Left out: {n:,} of the {total:,} clusters, for not holding both groups."
    else:
        text = (
            "Left out: {n:,} of the {total:,} strata, for not holding both groups in different "
            "clusters."
        )
    return noted(unpaired > 0, text, n=unpaired, total=total)


def effective_clusters(ranking: Ranking, weighting: RowWeighting) -> Floats:
    """Count the clusters of equal weight that the smallest group is worth: (sample)."""
    _, per_cell, totals = ranking.once(row_weights, weighting)
    return np.asarray(ratio(totals[..., 0] ** 2, (per_cell**2).sum(axis=-1)).min(axis=0))


def expected_events(
    ranking: Ranking, weighting: RowWeighting, effective: Floats, *, one_row_each: bool = False
) -> Floats:
    """Where most rows share one value, how many others the smallest group can expect; else inf.

    This is the lesser of a count of its rows and of its `effective` clusters. Unequal groups skew
    a statistic, so their count is worth down to half as much. Both arrays are (sample).
    """
    rates = ranking.once(_event_rates)
    if rates is None:
        return np.full(1, np.inf)
    per_row, _, totals = ranking.once(row_weights, weighting)
    rows = ratio(totals[..., 0] ** 2, (per_row**2 * ranking.tally.squares).sum(axis=-1))
    fewest = rows.min(axis=0)
    total, n = rates.sum(axis=-1), ranking.present.any(axis=0).sum(axis=-1)
    # Clusters count by their rates, so one that holds nearly all of the events counts as one.
    clusters = effective * ratio(total**2, (rates**2).sum(axis=-1)) / n
    expected = np.minimum((effective if one_row_each else fewest) * total / n, clusters)
    return np.where(np.isnan(total), np.inf, expected / (2 - fewest / rows.max(axis=0)))


def _event_rates(ranking: Ranking) -> Floats | None:
    """Return the share of mass off the majority value (sample, cluster); NaN if there is none."""
    rows, starts = ranking.cluster_sizes.sum(axis=-1), ranking.table.starts
    if (2 * (starts[1:] - starts[:-1] - 1) > rows).all():  # too many values for a majority
        return None
    weights = ranking.tally.totals.sum(axis=0)
    half = weights.sum(axis=-1, keepdims=True) / 2
    common = ranking.weights_by_value(np.ones(ranking.sizes.shape)) > ranking.at_values(half)
    if not common.any():
        return None
    rates = ratio(ranking.cell_sums(1.0 - common).sum(axis=0), weights)
    return np.where(ranking.segment_sums(1.0 * common) > 0, rates, np.nan)
