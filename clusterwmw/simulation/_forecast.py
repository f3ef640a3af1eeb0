"""What a plan needs to know of a pilot, whatever it estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._data.layout import Parts
from clusterwmw._inference.weights import RowWeighting, weights_of_rows
from clusterwmw.simulation._normal_scores_model import Sizes

RANGE = 0.95
QUANTILE = float(special.ndtri((1 + RANGE) / 2))
TO_THRESHOLD = 0.3  # about how far back toward the null value a test of 80% power stops rejecting
ALIKE = 1.13  # the factor in the clusters needed that moves a power of 80% by 5 points
# A smaller study needs a stronger effect, whose power depends on more than a pilot shows: sooner if
# values are tied or skewed, and sooner still if such values are also matched, adjusted or averaged.
LEAST_DF, LEAST_DF_UNEVEN, LEAST_DF_LAYERED = 13, 30, 60
SMALL_STRATA = 10  # clusters in each, below which a larger study is taken to have more strata
BY_ADDING, BY_FREQUENCY, BY_SCALING = (
    "every value moves by the same amount",
    "events become more or less frequent",
    "the values change in proportion",
)
BY_SCORES, BY_RATES = (
    "all clusters move equally on a normal scale",
    "each cluster's rate of events is multiplied",
)


class Signal(NamedTuple):
    """The test statistic of a study as large as the pilot, under a planned effect."""

    size: float  # its expected distance from 0, which grows as the root of the clusters
    spread: float  # its standard deviation, which does not

    def need(self) -> float:
        """Return about how many times the pilot's clusters give 80% power."""
        return float(((QUANTILE + special.ndtri(0.8) * self.spread) / self.size) ** 2)


@dataclass(frozen=True)
class Review:
    """What stands against a forecast at one effect. Factors multiply the clusters needed."""

    variance_df: float  # how well the pilot knows its variance
    doubts: tuple[float, ...] = ()  # factors at the ends of the range of its other estimates
    rivals: Mapping[str, float] = field(default_factory=dict)  # factors, by how the effect arises
    least_df: int = LEAST_DF  # of a study that the forecast is good for
    tail_share: float = 1.0  # of `variance_df` that holds above, where an unseen tail would lie
    long_tail: bool = False  # whether that tail may be longer than the range allows for
    objection: str = ""  # why there can be no plan
    picture: str = ""  # the planned study in the outcome's terms


class Forecast(Protocol):
    """A pilot's account of studies with other effects."""

    limits: tuple[float, float]  # of the effects that the outcome allows

    def signal(self, effect: float) -> Signal:
        """Forecast the test."""

    def review(self, effect: float) -> Review:
        """Say how far to trust that."""


def compared_strata(fit: Any) -> pd.DataFrame | None:
    """Return the rows of `by_stratum` that count in the effect; None without strata."""
    strata: pd.DataFrame | None = fit._fitted().details.get("strata")
    return None if strata is None else strata[strata.weight > 0]


def sizes_of(fit: Any, weighting: RowWeighting, inside: bool = False) -> Sizes:
    """Sum up a fit's layout. Sample weights are left to show in its variance."""
    design = fit.design_
    rows = design.group_sizes.to_numpy(np.float64).T
    if not rows.size:  # the clusters were ignored
        rows = np.array([design.n_group1_only, design.n_group2_only], dtype=np.float64)
        return Sizes(rows / rows.sum(), 1 / rows, 1 / rows, 0.0)
    rows = np.tile(rows, (2 // len(rows), 1))  # a pair has a row of each group
    cells = weights_of_rows(Parts(rows.shape[1]), rows, weighting) * rows
    totals, rows = cells.sum(axis=1), np.maximum(rows, 1)
    shares = np.tile(fit.leverage_, (2, 1)) if inside else cells / totals[:, np.newaxis]
    return Sizes(
        totals / totals.sum(),
        (shares**2 / rows).sum(axis=1),
        (shares**2).sum(axis=1),
        float(shares[0] @ shares[1]),
        float((shares / rows).prod(axis=0).sum()),
    )
