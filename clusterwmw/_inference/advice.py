"""When the paper's inference is known to be unreliable. docs/error-rates.md has the evidence."""

from clusterwmw._inference.pivot import Pivot

ROBUST_SETTING = 'ICSRelativeEffect(variance_method="leverage", inference="score")'

_LEAST_EXPECTED = 5  # effective clusters × the effect's distance from 0 or 1
_MOST_INFLATION = 2
_LEAST_FOR_NORMAL = 30


def wald_advice(pivot: Pivot, remedy: str) -> str:
    """Caution against a Wald interval that rests on too few clusters for its effect."""
    n, room = pivot.effective_clusters, min(pivot.value, 1 - pivot.value)
    if pivot.form != "wald" or n * room >= _LEAST_EXPECTED:
        return ""
    if n < 2 * _LEAST_EXPECTED:
        cause = f"With few clusters in a group (effectively {n:.1f})"
    else:
        cause = f"With an effect this near {round(pivot.value)} for {n:.0f} clusters in a group"
    return f"{cause}, the Wald interval and p-value tend to be too optimistic. Use {remedy}."


def hajek_advice(hajek: float, leverage: float) -> str:
    """Caution against a Hájek variance far above the leverage variance."""
    if not 0 < _MOST_INFLATION * leverage < hajek:
        return ""
    return (
        f"The Hájek variance is {hajek / leverage:.1f} times the leverage variance. It is too "
        "large when a cluster's mix of the groups is related to its values; then use "
        'variance_method="leverage".'
    )


def dutta_datta_advice(n_clusters: int) -> str:
    """Caution against the test's normal reference when clusters are few."""
    if n_clusters >= _LEAST_FOR_NORMAL:
        return ""
    return (
        f"With only {n_clusters} clusters this test tends to reject too often. "
        'CKHEffect(weighting="cluster", inference="score") allows for that.'
    )
