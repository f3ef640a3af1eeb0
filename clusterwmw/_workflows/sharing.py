"""Test a screen's columns again, once they have shared their variances."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterwmw._errors import warn
from clusterwmw._estimators.relative import RelativeEffect
from clusterwmw._inference.pivot import Pivot
from clusterwmw._inference.result import NUMBERS, Result, infer
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._statistics.sharing import FEWEST_COLUMNS, Basis, share, sharing_basis, varying
from clusterwmw._typing import Array, Data, Floats
from clusterwmw._workflows.runner import is_native

_NOT_SHARED = (
    f"Its variance is not shared: that needs at least {FEWEST_COLUMNS} columns with about as many "
    "ties."
)


def require_shareable(method: Any, covariates: Data) -> None:
    """Refuse a method that has no single φ for a column, and covariates."""
    if not (isinstance(method, RelativeEffect) and is_native(method)):
        raise ValueError(
            "share_variance=True shares the moderated variance of RelativeEffect's own `fit`, "
            f"which {type(method).__name__} does not give. Use estimator=RelativeEffect(), with "
            "`contrast` for more than two groups."
        )
    if covariates is not None:
        raise ValueError(
            "share_variance=True cannot be used with `covariates`: together they give too many "
            "false discoveries. Pass a batch or a binned covariate as `strata`, or leave "
            "share_variance off."
        )


def compute_for_sharing(method: RelativeEffect, ranking: Ranking, layout: Layout) -> Result:
    """Stand in for `_compute`. Sharing lifts the ceiling on a p-value, so that is not noted."""
    result, estimate = method._test(ranking)
    return replace(result, basis=sharing_basis(estimate, ranking, method._unit(), method.pairs))


def share_columns(method: RelativeEffect, numbers: Floats, notes: Array, bases: Floats) -> None:
    """Overwrite the tests and intervals. Each array ends in the axes of column and contrast."""
    settings, too_few = (method.alternative, method.null_value, method.confidence_level), []
    for contrast in range(numbers.shape[-1]):
        basis, lines = Basis(*bases[..., contrast]), numbers[..., contrast]
        own = dict(zip(NUMBERS, lines, strict=True))
        columns, at_half, df = share(basis, own["df"])
        estimates = own["effect"][columns], own["std_error"][columns] ** 2
        pivot = Pivot(*estimates, df, "score", at_half, basis.skew[columns])
        lines[:, columns] = infer(pivot, "", *settings).numbers()
        left = np.setdiff1d(np.flatnonzero(varying(basis)), columns, assume_unique=True)
        for column in left.tolist():
            notes[column, contrast] = f"{notes[column, contrast]} {_NOT_SHARED}".strip()
        if len(left) and not len(columns):
            too_few.append(len(left))
    if too_few:
        where = f" in {len(too_few)} of the {numbers.shape[-1]} contrasts" * (numbers.shape[-1] > 1)
        warn(
            f"Nothing was shared{where}: share_variance=True needs at least {FEWEST_COLUMNS} "
            f"columns that vary, but found {max(too_few)}. Each keeps its own variance."
        )
