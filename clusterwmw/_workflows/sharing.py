"""Test a screen's columns again, once they have shared their variances."""

from dataclasses import replace

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._errors import warn
from clusterwmw._estimators.relative import RelativeEffect, moderated_test
from clusterwmw._inference.pivot import Pivot
from clusterwmw._inference.result import NUMBERS, Result, infer
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.sharing import FEWEST_COLUMNS, Basis, share, sharing_basis, varying
from clusterwmw._typing import Data
from clusterwmw._wording.estimand import Estimand
from clusterwmw._workflows.interface import Method
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.native import Native

_NOT_SHARED = (
    f"Its variance is not shared: that needs at least {FEWEST_COLUMNS} columns with about as many "
    "ties."
)


def require_shareable(method: Method, covariates: Data) -> None:
    """Refuse a method that has no single φ for a column, and covariates."""
    if not (isinstance(method, Native) and isinstance(method.estimator, RelativeEffect)):
        raise ValueError(
            "share_variance=True shares the moderated variance of RelativeEffect's own `fit`, "
            f"which {type(method.estimator).__name__} does not give. Use "
            "estimator=RelativeEffect(), with `contrast` for more than two groups."
        )
    if covariates is not None:
        raise ValueError(
            "share_variance=True cannot be used with `covariates`: together they give too many "
            "false discoveries. Pass a batch or a binned covariate as `strata`, or leave "
            "share_variance off."
        )


class Sharing(Native):
    """`RelativeEffect`, whose results also hold what sharing needs."""

    def compute(self, ranking: Ranking, layout: Layout) -> Result:
        """Estimate and infer. Sharing lifts the ceiling on a p-value, so that is not noted."""
        estimate = self.estimator._estimate(ranking, layout)
        basis = sharing_basis(estimate[0], ranking, self.traits.unit, self.traits.pairs)
        return replace(moderated_test(self.estimator, estimate, ranking), basis=basis)


def share_columns(method: RelativeEffect, lines: Lines, n_contrasts: int) -> None:
    """Overwrite the tests and intervals of each contrast."""
    settings, too_few = (method.alternative, method.null_value, method.confidence_level), []
    for contrast in range(n_contrasts):
        numbers, _, notes, _, bases = (array[..., contrast::n_contrasts] for array in lines)
        basis, own = Basis(*bases), dict(zip(NUMBERS, numbers, strict=True))
        columns, at_half, df = share(basis, own["df"])
        estimates = own["effect"][columns], own["std_error"][columns] ** 2
        pivot = Pivot(*estimates, df, "score", at_half, basis.skew[columns])
        numbers[:, columns] = infer(pivot, Estimand("relative effect"), *settings).numbers()
        left = np.setdiff1d(np.flatnonzero(varying(basis)), columns, assume_unique=True)
        for column in left.tolist():
            notes[column] = f"{notes[column]} {_NOT_SHARED}".strip()
        if len(left) and not len(columns):
            too_few.append(len(left))
    if too_few:
        where = f" in {len(too_few)} of the {n_contrasts} contrasts" * (n_contrasts > 1)
        warn(
            f"Nothing was shared{where}: share_variance=True needs at least {FEWEST_COLUMNS} "
            f"columns that vary, but found {max(too_few)}. Each keeps its own variance."
        )
