"""When inference is known to be unreliable. docs/error-rates.md has the evidence."""

import numpy as np
from scipy import special

from clusterwmw._inference.pivot import Pivot
from clusterwmw._statistics.covariates import Adjustment
from clusterwmw._statistics.rounding import ratio
from clusterwmw._typing import Floats
from clusterwmw._wording.notes import Notes, everywhere, noted

_LEAST_EXPECTED = 5  # clusters of the smallest group that can be expected on the rarer side
_NEARLY_PERFECT, _LEAST_MISRANKED = 0.1, 3
_MOST_INFLATION = 2
_UNBALANCED = 0.01  # the p-value below which covariates count as such
_SAFE_SHARE_OF_ROOM = 0.25
_LEAST_FOR_NORMAL = 30
_STRONG_EFFECT = 0.15  # its distance from 0 or 1
_LIKE_A_LIFT = 0.25

SAME_RANKING = "The two scores rank the classes alike, so the interval is a point."
IGNORED_CLUSTERS = (
    "This method ignores the clusters, so it is too optimistic if a cluster's rows are alike. "
    'RelativeEffect(weighting="observation") allows for them.'
)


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
    thin = np.minimum(effective * room, events) < _LEAST_EXPECTED
    if not thin.any():
        return ()
    few = effective < 2 * _LEAST_EXPECTED
    rare = thin & ~few & (events < effective * room)
    few = thin & ~rare & (few | (room > 0.35))
    near = "With an effect this near {end:.0f} for {n:.0f} {units} in a group,"
    return (
        *noted(rare, "With rare events (most values are the same) and a group this small,"),
        *noted(few, "With few {units} in a group (effectively {n:.1f}),", n=effective, units=units),
        *noted(thin & ~rare & ~few, near, end=np.rint(effect), n=effective, units=units),
        *noted(thin, f"this method can be too optimistic. {remedy}"),
    )


def hajek_advice(hajek: Floats, leverage: Floats) -> Notes:
    """Caution against a Hájek variance far above the leverage variance."""
    if not (inflated := (leverage > 0) & (_MOST_INFLATION * leverage < hajek)).any():
        return ()
    return noted(
        inflated,
        "The Hájek variance is {times:.1f} times the leverage variance. It is too large when a "
        f"cluster's mix of the groups is related to its values. {recommended()}",
        times=ratio(hajek, leverage),
    )


def normal_reference_advice(n_clusters: Floats, remedy: str) -> Notes:
    """Caution against a test's normal reference when clusters are few."""
    text = "With only {n} clusters this test tends to reject too often. {remedy}"
    return noted(n_clusters < _LEAST_FOR_NORMAL, text, n=n_clusters, remedy=remedy)


def few_signs_advice(n_clusters: int) -> Notes:
    """Caution against the normal reference of a signed-rank test with few clusters that differ."""
    text = (
        "With only {n} clusters that show a difference, the normal approximation is "
        'rough. Use PairedEffect(kind="rank").'
    )
    return everywhere(1, text, n=n_clusters) if 0 < n_clusters < 2 * _LEAST_EXPECTED else ()


def moderated_advice(pivot: Pivot, effective: Floats) -> Notes:
    """Say where even moderated inference is liberal, or has nothing to go on."""
    room = np.minimum(pivot.value, 1 - pivot.value)
    strong, lone = room < _STRONG_EFFECT, effective < 1.9
    if not (strong | lone).any():
        return ()
    return noted(
        strong & ~lone & (room > 0) & (effective * room < _LEAST_EXPECTED),
        "With an effect this strong for the number of clusters, the interval can miss more often "
        "than its level says.",
    ) + noted(
        np.broadcast_to(lone, room.shape),
        "One cluster holds most of a group's weight, so the interval is wide and the test has "
        "little power.",
    )


def tied_trend_advice(events: Floats, variance: Floats) -> Notes:
    """Caution against a trend in values that are mostly one, given its `expected_events`."""
    return noted(
        (events < 2 * _LEAST_EXPECTED) & (variance > 0),
        "Most values are the same, and few clusters hold the others. If there is a trend and a "
        "cluster's rows are alike, the interval can miss more often than its level says.",
    )


def unpaired_advice(unpaired: Floats, total: Floats, *, within: bool) -> Notes:
    """Count the strata, or the clusters, that add nothing."""
    units, need = (
        ("clusters", "both groups") if within else ("strata", "both groups in different clusters")
    )
    text = "Left out: {n:,} of the {total:,} {units}, for not holding {need}."
    return noted(unpaired > 0, text, n=unpaired, total=total, units=units, need=need)


def covariate_advice(adjustment: Adjustment, n_samples: int) -> Notes:
    """Caution against covariates that take much of the room, or differ between the groups."""
    notes: Notes = ()
    if adjustment.exceeds(_SAFE_SHARE_OF_ROOM):
        notes += everywhere(
            n_samples,
            "The covariates take {n} of only {room:.1f} degrees of freedom, so the test can be too "
            "optimistic. Use fewer.",
            n=int(adjustment.used.sum()),
            room=adjustment.room,
        )
    if not _balanced(adjustment):
        notes += everywhere(
            n_samples,
            "The covariates are far from balanced between the groups. The adjustment is for "
            "randomised groups, and does not remove confounding; `strata` or `sample_weight` can.",
        )
    return notes


def _balanced(adjustment: Adjustment) -> bool:
    """Apply Hotelling's T², as an F statistic."""
    rank, room, imbalance = int(adjustment.used.sum()), adjustment.room, adjustment.imbalance
    if not (rank and np.isfinite(imbalance)):
        return bool(np.isfinite(imbalance))
    spare = room - rank + 1
    return bool(special.fdtrc(rank, spare, imbalance * spare / (rank * room)) > _UNBALANCED)


def other_scale_advice(name: str, value: float, estimate: Floats) -> Notes:
    """Caution against an effect so far below ½, and below the data's, that it may be a lift."""
    if value > _LIKE_A_LIFT:
        return ()
    return noted(
        estimate > (value + 0.5) / 2,
        "{name}={value:g} is read on the probability scale, where 0.5 is no effect, so it means "
        "that group 2 is far lower. For an effect {value:g} above 0.5, pass {meant:g}. A lift in "
        "the outcome's units belongs to LocationShift.",
        name=name,
        value=value,
        meant=0.5 + value,
    )


def auc_difference_advice(first: float, second: float, effective: float) -> str:
    """Caution against the Wald interval for a difference when either AUC is nearly perfect."""
    room = min(first, 1 - first, second, 1 - second)
    if room >= _NEARLY_PERFECT or effective * room >= _LEAST_MISRANKED:
        return ""
    return (
        f"An AUC is within {room:.2g} of perfect, with effectively {effective:.0f} clusters in the "
        "smaller class. The interval of the difference then tends to be too narrow; read each "
        "score's own interval in auc_table too."
    )
