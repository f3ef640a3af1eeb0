"""When the interval of restricted means needs a remark. docs/error-rates.md has the evidence."""

import numpy as np

from clusterwmw._statistics.mean_shift import MeanShift
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.survival import Restricted
from clusterwmw._statistics.unseen import ROUNDING, group_shares
from clusterwmw._typing import Mask
from clusterwmw._wording.notes import Notes, noted

_LEAST_EVENTS = 5  # effective clusters that have one, in each of two equal groups
_RISK = (
    "the interval of the restricted means can miss more often than its level says. "
    'The test of kind="rank" holds.'
)


def restricted_advice(sample: Restricted, fit: MeanShift) -> Notes:
    """Caution against the Wald interval."""
    if not fit.terms.any():  # there is no interval
        return ()
    cause = "With so few clusters of a group that have an event before the horizon"
    return noted(_few_events(sample), f"{cause}, {_RISK}")


def _few_events(sample: Restricted) -> Mask:
    """Whether either group's events lie in few effective clusters: (sample).

    Rows that reach the horizon are tied, so a group that happens to show few events also shows too
    little variance. Unequal groups skew the difference, so their count is worth down to half.
    """
    ranking = sample.ranking
    shares = ranking.once(group_shares, "row", "between")
    events = shares.per_row * ranking.cell_sums(1.0 * sample.early[ranking.table.values])
    effective = ratio(events.sum(axis=-1) ** 2, (events**2).sum(axis=-1)).min(axis=0)
    balance = shares.pooled_clusters.min(axis=0) / shares.pooled_clusters.max(axis=0)
    return np.asarray(effective / (2 - balance) < _LEAST_EVENTS - ROUNDING)
