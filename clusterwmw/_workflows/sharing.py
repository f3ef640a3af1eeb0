"""Test a screen's columns again, once they have shared their variances."""

from dataclasses import replace

import numpy as np

from clusterwmw._errors import warn
from clusterwmw._estimands.relative_effect import RELATIVE_EFFECT, RankEffect, RelativeEffect
from clusterwmw._estimands.result import NUMBERS, Result
from clusterwmw._inference.estimate import Batch
from clusterwmw._inference.intervals import ScoreTest
from clusterwmw._inference.shared_variance import (
    FEWEST_COLUMNS,
    Basis,
    share,
    sharing_basis,
    varying,
)
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Data
from clusterwmw._workflows.interface import Runner
from clusterwmw._workflows.lines import Lines
from clusterwmw._workflows.native import Native

_NOT_SHARED = (
    f"Its variance is not shared: that needs at least {FEWEST_COLUMNS} columns with about as many "
    "ties."
)


def require_shareable(method: Runner, covariates: Data) -> None:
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


class _SharedRankEffect(RankEffect):
    def review(self, result: Result, batch: Batch) -> Result:
        """Keep what sharing needs. Sharing lifts the ceiling on a p-value, so that is not noted."""
        assert result.estimate is not None
        basis = sharing_basis(result.estimate, batch.ranking, self.weighting, self.pairs)
        return replace(result, details={"basis": basis})


class Sharing(Native):
    """`RelativeEffect`, whose results also hold what sharing needs."""

    def __init__(self, estimator: RelativeEffect) -> None:
        super().__init__(estimator)
        self.traits = _SharedRankEffect(estimator.weighting, estimator.pairs)


def share_columns(method: RelativeEffect, lines: Lines, n_contrasts: int) -> None:
    """Overwrite the tests and intervals of each contrast."""
    hypothesis, too_few = method._hypothesis(), []
    for contrast in range(n_contrasts):
        numbers, _, notes, _, bases = (array[..., contrast::n_contrasts] for array in lines)
        basis, own = Basis(*bases), dict(zip(NUMBERS, numbers, strict=True))
        columns, at_half, df = share(basis, own["df"])
        effect, variance = own["effect"][columns], own["std_error"][columns] ** 2
        test = ScoreTest(effect, variance, df, hypothesis.alternative, at_half, basis.skew[columns])
        numbers[:, columns] = Result.of(Quantity(RELATIVE_EFFECT), test, hypothesis).numbers()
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
