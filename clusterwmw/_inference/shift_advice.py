"""When the interval of a shift or a ratio needs a remark. docs/error-rates.md has the evidence."""

import numpy as np

from clusterwmw._inference.result import Result
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.mean_shift import MeanShift
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.thinness import effective_clusters, expected_events
from clusterwmw._typing import Floats
from clusterwmw._wording.notes import Notes, everywhere, noted

_LEAST_EVENTS = 5
_LIKE_A_LIFT = 0.5


def median_advice(low: float, high: float) -> Notes:
    """Explain an interval that is a point, or has no end."""
    if low == high:
        return everywhere(
            1,
            "Ties make the interval of the median shift a single point, whatever the p-value. "
            'The mean shift, kind="mean", shows by how much the groups differ.',
        )
    return noted(np.isinf([high - low]), "There are too few clusters to bound the median shift.")


def open_end_advice(result: Result) -> Notes:
    """Explain a median's interval that holds the null value, though the test rejects that."""
    (low, high), null = result.interval(), result.null_value
    if not (result.pvalue.item() < 1 - result.confidence_level and low <= null <= high > low):
        return ()
    if low < null < high:
        return everywhere(
            1,
            "The interval holds {null:g} although the test rejects it, because some shifts further "
            'out are not rejected. The mean shift, kind="mean", has no such gaps.',
            null=null,
        )
    return everywhere(
        1,
        "Because of ties, the interval holds {null:g} although the test rejects it: the effect "
        "jumps at that shift, so shifts next to {null:g} are not rejected. The mean shift, "
        'kind="mean", has no such steps.',
        null=null,
    )


def half_unit_advice(null_value: float, n_blocks: int) -> Notes:
    """Caution against the null value of a probability, given for a shift."""
    text = "null_value=0.5 is read as a shift of half a unit, not as a probability. No shift is 0."
    return everywhere(n_blocks, text) if null_value == 0.5 else ()


def lift_advice(null_value: float, ratios: Floats) -> Notes:
    """Caution against a null value so far below 1, and below the data's, that it may be a lift."""
    return noted(
        (ratios > (null_value + 1) / 2) & (null_value <= _LIKE_A_LIFT),
        "null_value={null:g} is read as a ratio, where 1 is no difference, so it means a fall of "
        "{fall:g}%. For a lift of {lift:g}%, pass {meant:g}.",
        null=null_value,
        fall=100 * (1 - null_value),
        lift=100 * null_value,
        meant=1 + null_value,
    )


def mean_advice(fit: MeanShift, ranking: Ranking, how: Comparison, name: str) -> Notes:
    """Caution against a t interval for means that a few events decide."""
    if ranking.parts.n_strata > 1:
        return ()
    events = expected_events(ranking, how.unit, effective_clusters(ranking, how.unit))
    return noted(
        events < _LEAST_EVENTS,
        f"With rare events and a group this small, the interval of the {name} can miss more "
        "often than its level says. The test of RelativeEffect holds.",
    )
