"""The `fit` that takes strata, covariates and sample weights, and the moderated fit behind it."""

from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._inference.advice import (
    balance_advice,
    moderated_advice,
    overfit_advice,
    unpaired_advice,
)
from clusterwmw._inference.notes import Notes, everywhere, joined
from clusterwmw._inference.pivot import Pivot, moderated_pivot
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.covariates import Adjustment, adjusted_effect
from clusterwmw._statistics.effect import Pairs, unpaired_strata
from clusterwmw._statistics.moderated import Moderated
from clusterwmw._statistics.weights import UNITS, Unit
from clusterwmw._typing import Data, Weighting

_Self = TypeVar("_Self", bound="AdjustableEstimator")


class ModeratedFit(NamedTuple):
    """An effect, ready for moderated inference."""

    estimate: Moderated
    adjustment: Adjustment | None
    pivot: Pivot
    advice: Notes


def moderated_fit(ranking: Ranking, unit: Unit, pairs: Pairs) -> ModeratedFit:
    """Estimate the effect with all that the ranking brings, and gather what needs saying."""
    estimate, adjustment = adjusted_effect(ranking, unit, pairs)
    pivot = moderated_pivot(estimate)
    advice = [moderated_advice(pivot, estimate.effect.effective_clusters)]
    if ranking.parts.n_strata > 1:
        counts = np.broadcast_to(unpaired_strata(ranking, unit, pairs), (2, ranking.n_blocks))
        advice.append(unpaired_advice(*counts, within=pairs == "within"))
    if adjustment is not None:
        texts = overfit_advice(adjustment), balance_advice(adjustment)
        advice += [everywhere(ranking.n_blocks, text) for text in texts]
    return ModeratedFit(estimate, adjustment, pivot, joined(*advice))


class AdjustableEstimator(GroupEstimator):
    """A comparison of groups that can be stratified, adjusted and weighted."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = dict.fromkeys(
        ("sample_weight", "strata", "covariates"), True
    )

    weighting: Weighting

    def fit(
        self: _Self,
        values: Data,
        groups: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
        strata: Data = None,
        covariates: Data = None,
    ) -> _Self:
        """Compare the groups.

        Parameters
        ----------
        values : array-like of shape (n_rows,)
            The outcome: numbers, dates, durations or an ordered categorical.
        groups : array-like of shape (n_rows,)
            The labels being compared. In a pipeline they are scikit-learn's ``y``.
        clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
            The independent unit that each row comes from: its patient, litter or user. With
            several columns, their combination is the cluster.
        counts : array-like of shape (n_rows,), optional
            How many times each row occurred.
        sample_weight : array-like of shape (n_rows,), optional
            Known weights, finite and not negative, such as inverse propensities. They multiply
            those of `weighting`. A row of weight zero still counts in its cluster's size.
        strata : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Only rows of one stratum are compared. A cluster may span strata.
        covariates : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Numbers or categories, fixed before treatment, that explain some of the variance. The
            adjustment is for randomised groups: it does not remove confounding. Constant and
            duplicate ones are dropped. Each costs a degree of freedom. If they take more than a
            quarter of those the fit has a note, and more than half is refused.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter, strata=pups.treatment)
        >>> round(fit.effect_, 3)
        0.541
        """
        columns = {"sample_weight": sample_weight, "strata": strata, "covariates": covariates}
        self._fit(values, groups, clusters, counts=counts, **columns)
        return self

    def _parse_options(self) -> dict[str, Any]:
        return {**super()._parse_options(), "scope": "stratum"}

    def _unit(self) -> Unit:
        return UNITS[self.weighting]
