"""Which parts of a layout have rows that they can be compared with."""

import numpy as np

from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Floats, Mask


def paired_parts(layout: Layout, totals: Floats) -> Mask | None:
    """Mark the parts that are in a pair (block, part), given their mass (group, block, part).

    Unlike the weights of the pairs, this serves every method, and blocks that have no pair at all.
    The result is None without strata and pairs inside clusters, since nothing is then left out.
    """
    if layout.scope == "cluster":
        return np.asarray((totals > 0).sum(axis=0) > 1)
    if layout.strata is None:
        return None
    held = totals > 0
    if layout.scope == "stratum":
        in_stratum = layout.parts.from_strata(layout.parts.by_stratum(1 * held))
    else:  # the parts are whole clusters, each of which must lie in one stratum
        try:
            strata = layout.cluster_strata()
        except ValueError:  # the method says so, where it matters
            return None
        lines = held.reshape(-1, len(strata))
        in_stratum = np.reshape([np.bincount(strata, x)[strata] for x in lines], held.shape)
    elsewhere = in_stratum > held
    # A group's rows need another group in another cluster of their stratum.
    return np.asarray((held & (elsewhere.sum(axis=0) > elsewhere)).any(axis=0))
