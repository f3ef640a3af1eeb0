"""What goes into an estimand's `forecast`, and what comes out of it.

See "Planning from a pilot" in docs/methods.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._data.layout import Parts, SampleDesign
from clusterwmw._errors import warn
from clusterwmw._inference.intervals import Test
from clusterwmw._inference.notes import Notes, single_text
from clusterwmw._inference.weights import RowWeighting, weights_of_rows
from clusterwmw._planning.normal_scores_model import Sizes
from clusterwmw._planning.outline import Outline, blank_outline
from clusterwmw._reports.findings import Setting
from clusterwmw._typing import Floats

RANGE_LEVEL = 0.95  # that the range of a plan aims at
RANGE_QUANTILE = float(special.ndtri((1 + RANGE_LEVEL) / 2))
# A test of 80% power stops rejecting about this share of the way back to the null value.
BACK_TO_THRESHOLD = 0.3
SMALL_STRATA = 10  # clusters in each, below which a larger study is taken to have more strata

# The fewest degrees of freedom of a study that can be planned. A smaller one needs a stronger
# effect, whose power depends on more than a pilot shows.
LEAST_DF = 13
LEAST_DF_TIED_OR_SKEWED = 30
LEAST_DF_COMPOUNDED = 60  # if such values are also matched, adjusted or averaged

# The ways in which an effect can come about, as a plan names them.
BY_ADDING = "every value moves by the same amount"
BY_FREQUENCY = "events become more or less frequent"
BY_SCALING = "the values change in proportion"
BY_SCORES = "all clusters move equally on a normal scale"
BY_RATES = "each cluster's rate of events is multiplied"

_FIVE_POINTS_OF_POWER = 1.13  # as a factor in the clusters needed, at a power of 80%


class Pilot(NamedTuple):
    """What a forecast may read of a single fit."""

    effect: Any  # `effect_`
    variance: float  # `variance_`
    test: Test
    null_value: float
    warnings: Notes
    advice: Notes
    design: SampleDesign
    setting: Setting | None  # None in some fits of earlier releases
    details: Mapping[str, Any]  # as the estimand's `details` returned them
    influence: Floats | None  # (sample, cluster)
    leverage: Floats | None  # (sample, cluster)
    n_covariates: int = 0
    variance_removed: float = 0.0  # by the covariates, as a share

    def require_variance(self) -> None:
        """Refuse a pilot whose test is degenerate."""
        if not 0 < self.test.variance.item() < math.inf or self.warnings:
            notes = single_text(self.warnings + self.advice)
            refuse(f"This pilot has no variance to plan on. {notes}")

    def outline(self) -> Outline:
        """Return the outline of its values. If it has none, warn and return a blank one."""
        outline: Outline | None = self.details.get("outline")
        if outline:
            return outline
        warn(
            "This pilot was stored by an earlier release, which kept nothing of its ties or skew. "
            "The plan assumes that it has neither, and can be far off if it has. Fit it again."
        )
        return blank_outline()

    def compared_strata(self) -> pd.DataFrame | None:
        """Return the rows of `by_stratum` that count in the effect; None without strata."""
        strata: pd.DataFrame | None = self.details.get("strata")
        return None if strata is None else strata[strata.weight > 0]


class Signal(NamedTuple):
    """The test statistic of a study as large as the pilot, under a planned effect."""

    size: float  # its expected distance from 0, which grows as the root of the clusters
    spread: float  # its standard deviation, which does not

    def pilots_needed(self) -> float:
        """Return about how many times the pilot's clusters give 80% power."""
        return float(((RANGE_QUANTILE + special.ndtri(0.8) * self.spread) / self.size) ** 2)


@dataclass(frozen=True)
class Review:
    """How far a forecast can be trusted at one effect. Factors multiply the clusters needed."""

    variance_df: float  # the degrees of freedom of the pilot's variance
    doubts: tuple[float, ...] = ()  # factors at the ends of the range of its other estimates
    rivals: Mapping[str, float] = field(default_factory=dict)  # factors, by how the effect arises
    least_df: int = LEAST_DF  # of a study that the forecast is good for
    tail_share: float = 1.0  # of `variance_df` that holds above, where an unseen tail would lie
    long_tail: bool = False  # whether that tail may be longer than the range allows for
    objection: str = ""  # why there can be no plan
    picture: str = ""  # a sentence on the planned study, in the outcome's terms


class Forecast:
    """What a pilot says of studies with other effects. A subclass writes `signal` and `review`."""

    limits = (-math.inf, math.inf)  # of the effects that the outcome allows
    paired = False  # whether every cluster holds both measurements
    # Whether the test loses clusters to estimating its variance. A t test of means does not,
    # since its degrees of freedom allow for that exactly.
    rank_test = True

    def signal(self, effect: float) -> Signal:
        """Forecast the test statistic under this effect."""
        raise NotImplementedError

    def review(self, effect: float) -> Review:
        """Say how far to trust that."""
        raise NotImplementedError


def refuse(reason: str) -> NoReturn:
    """Raise the error for a study that cannot be planned from this pilot."""
    raise ValueError(f"{reason.strip()} To simulate the study instead, use required_clusters.")


def is_negligible(factor: float) -> bool:
    """Whether this factor in the clusters needed moves the power by less than five points."""
    return 1 / _FIVE_POINTS_OF_POWER < factor < _FIVE_POINTS_OF_POWER


def sizes_of(
    design: SampleDesign, weighting: RowWeighting, leverage: Floats | None = None
) -> Sizes:
    """Sum up a pilot's layout. Sample weights are left to show in its variance.

    For pairs inside clusters, give the `leverage`, which is then a cluster's share of each group.
    """
    rows = design.group_sizes.to_numpy(np.float64).T  # (group, cluster)
    if not rows.size:  # the clusters were ignored
        n_rows = np.array([design.n_group1_only, design.n_group2_only], dtype=np.float64)
        return Sizes(n_rows / n_rows.sum(), rows=1 / n_rows, clusters=1 / n_rows, shared=0.0)
    rows = np.tile(rows, (2 // len(rows), 1))  # a design of pairs has one group, which is both
    weights = weights_of_rows(Parts(rows.shape[1]), rows, weighting) * rows
    totals = weights.sum(axis=1)
    if leverage is None:
        shares = weights / totals[:, np.newaxis]  # U_gl
    else:
        shares = np.tile(leverage, (2, 1))
    rows = np.maximum(rows, 1)
    return Sizes(
        weights=totals / totals.sum(),
        rows=(shares**2 / rows).sum(axis=1),
        clusters=(shares**2).sum(axis=1),
        shared=float(shares[0] @ shares[1]),
        single=float((shares / rows).prod(axis=0).sum()),
    )
