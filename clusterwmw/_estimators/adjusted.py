"""What a fit keeps of its covariates."""

from itertools import compress
from typing import Any

from clusterwmw._data.layout import Layout
from clusterwmw._statistics.covariates import Adjustment


def store_covariates(fit: Any, layout: Layout, adjustment: Adjustment | None) -> tuple[str, ...]:
    """Set `covariates_` and `variance_removed_`, and return the user's columns that were used."""
    if adjustment is None or layout.covariates is None:
        fit.covariates_, fit.variance_removed_ = (), 0.0
        return ()
    fit.covariates_ = tuple(compress(layout.covariates.names, adjustment.used))
    fit.variance_removed_ = adjustment.variance_removed.item()
    return layout.covariates.used_sources(adjustment.used)
