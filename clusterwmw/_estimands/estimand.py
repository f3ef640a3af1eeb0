"""The steps from a batch of samples to a result, which every estimand takes.

docs/architecture.md shows how to add an estimand.
"""

from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from clusterwmw._data.checks import require_groups, require_least_data
from clusterwmw._data.layout import ANY_REFERENCE, Layout, Scope
from clusterwmw._data.sample import parse
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import Result
from clusterwmw._inference.covariate_adjustment import (
    CovariateContrast,
    Regressors,
    adjust_for_covariates,
    covariate_advice,
    find_regressors,
)
from clusterwmw._inference.estimate import Adjustment, Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import Test
from clusterwmw._inference.notes import Notes
from clusterwmw._inference.weights import Pairs, RowWeighting, compared_parts
from clusterwmw._planning.forecast import Forecast, Pilot
from clusterwmw._reports.describe import describe_groups, how_tied
from clusterwmw._reports.findings import COUNTING, Setting
from clusterwmw._reports.words import INSIDE_CLUSTERS, Method, Quantity, Words
from clusterwmw._typing import Data, NanPolicy


class Estimand:
    """What is estimated, and how. It holds settings, but no data.

    A new estimand needs `words` and `estimate`. The other steps have defaults, which suit two
    groups of ranked rows. A method that does not estimate and then test, such as a published
    rank-sum test, writes `analyse` instead.
    """

    words: Words
    # How it measures a covariate's imbalance between the groups; None if it takes no covariates.
    covariate_contrast: CovariateContrast | None = None

    # What it needs of its input, which the workflows also go by.
    clustered = True  # whether it reads `clusters`
    stratified = False  # whether it pools strata, which for pairs="within" are the clusters
    several_groups = False  # whether it takes more than two
    factors = False  # whether `groups` has a column for each factor
    ordered = False  # whether it takes a predictor in place of `groups`
    batched = True  # whether a batch may hold more than one sample
    by_row = False  # whether it reads a sample's rows, and not its ranking

    def __init__(self, weighting: RowWeighting = "cluster", pairs: Pairs = "between") -> None:
        self.weighting = weighting
        self.pairs = pairs

    # Reading

    def read(self, arguments: dict[str, Data], reference: Any, nan_policy: NanPolicy) -> Batch:
        """Validate the arguments of a `fit`, and return them as a batch of one."""
        sample = parse(**arguments, **self.reading_options(reference, nan_policy))
        return Batch(sample.layout, sample=sample)

    def reading_options(self, reference: Any, nan_policy: NanPolicy) -> dict[str, Any]:
        """Return the options of `parse`. Methods that agree on them can share a sample."""
        return {
            "reference": ANY_REFERENCE if self.factors else reference,
            "nan_policy": nan_policy,
            "scope": self.scope,
            "clustered": self.clustered,
            "factors": self.factors,
            "ordered": self.ordered,
        }

    @property
    def scope(self) -> Scope:
        """Which rows are ranked together."""
        return "cluster" if self.pairs == "within" else "stratum"

    def check_layout(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless there are enough groups and clusters."""
        require_groups(layout, several=self.several_groups)
        require_least_data(layout)

    # Analysing. These steps change nothing and issue no warning, so that a workflow can take them.

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        """Estimate, adjust for covariates, test, and note what needs care."""
        self._refuse_unsupported(batch.layout)
        scale = self.words.scale
        quantity = self.quantity(batch)
        null_value = scale.read_null_value(hypothesis.null_value, quantity.time_unit)
        hypothesis = hypothesis._replace(null_value=null_value)

        estimate = self.estimate(batch)
        estimate = adjust_for_covariates(estimate, self.regressors(estimate, batch))
        test = self.test(estimate, hypothesis)

        advice = (
            *self.cautions(estimate, batch),
            *covariate_advice(estimate),
            *scale.null_value_advice(null_value, test.value, quantity.time_unit),
        )
        return self.review(Result.of(quantity, test, hypothesis, advice, estimate), batch)

    def quantity(self, batch: Batch) -> Quantity:
        """Name what is estimated, with the user's labels."""
        ranking = batch.ranking
        return Quantity(self.words, tuple(ranking.labels), ranking.name, self.pairs == "within")

    def estimate(self, batch: Batch) -> Estimate:
        """Estimate it in every sample, or raise `NotApplicableError`."""
        raise NotImplementedError

    def regressors(self, estimate: Estimate, batch: Batch) -> Regressors | None:
        """Prepare the batch's covariates; None if it has none."""
        contrast = self.covariate_contrast
        if contrast is None:
            return None
        return find_regressors(estimate, batch.ranking, contrast, self.weighting, self.pairs)

    def test(self, estimate: Estimate, hypothesis: Hypothesis) -> Test:
        """Prepare the test and the interval, by default in the form that suits the scale."""
        return self.words.scale.test(estimate, hypothesis)

    def cautions(self, estimate: Estimate, batch: Batch) -> Notes:
        """Note the samples in which the estimate or its interval needs care."""
        return ()

    def review(self, result: Result, batch: Batch) -> Result:
        """Add the notes that depend on the test, or that should come last."""
        return result

    def _refuse_unsupported(self, layout: Layout) -> None:
        """Refuse what `estimate` was not written for, since its number would be silently wrong."""
        name = f"The {self.words.name}"
        if layout.covariates is not None and self.covariate_contrast is None:
            raise NotApplicableError(
                f"{name} cannot use `covariates`: it has no covariate_contrast."
            )
        if (layout.strata is not None or self.pairs == "within") and not self.stratified:
            raise NotApplicableError(f'{name} cannot use `strata` or pairs="within".')

    # What a single fit keeps

    def setting(self, result: Result, batch: Batch) -> Setting:
        """Describe the data and how they were compared, for `describe` and `report`."""
        layout, ranking = batch.layout, batch.ranking
        setting = Setting.of(
            layout,
            describe_groups(ranking, batch.sample, self.weighting, self.pairs),
            outcome_name=batch.sample.name,
            counting=COUNTING[self.weighting],
            method=self.method(result),
            n_strata=self._count_compared_strata(batch),
        )
        if result.leverage is not None:
            setting = setting._replace(n_compared=int(np.count_nonzero(result.leverage)))
        if layout.covariates is not None:
            used = _adjustment(result).used
            setting = setting._replace(covariates=layout.covariates.used_sources(used))
        return setting._replace(ties=how_tied(ranking, setting.design.n_rows))

    def method(self, result: Result) -> Method:
        """Say which rows are compared, and name the method if it is a published one."""
        return INSIDE_CLUSTERS if self.pairs == "within" else self.words.method

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        """Return whatever else the estimator's own methods, or its words, will need."""
        return result.details

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        """Return the public attributes, besides those of the test and the design."""
        attributes: dict[str, Any] = {"groups_": result.quantity.groups}
        if result.test is not None:
            effect = result.quantity.in_units(result.test.value.item())
            attributes |= {"effect_": effect, "variance_": result.test.variance.item()}
            attributes |= self.words.scale.attributes(effect)
        if batch.layout.covariates is not None:
            adjustment = _adjustment(result)
            attributes["covariates_"] = tuple(
                compress(batch.layout.covariates.names, adjustment.used)
            )
            attributes["variance_removed_"] = adjustment.variance_removed.item()
        elif self.covariate_contrast is not None:
            attributes |= {"covariates_": (), "variance_removed_": 0.0}
        return attributes

    def _count_compared_strata(self, batch: Batch) -> int:
        layout = batch.layout
        if layout.strata is None:
            return 0
        compared = compared_parts(batch.ranking, self.weighting, self.pairs)
        of_compared_rows = layout.strata.codes[compared[layout.part_codes]]
        return int(np.count_nonzero(np.bincount(of_compared_rows)))

    # Planning. An estimand that `plan_from_pilot` can serve writes this as a method.

    forecast: Callable[[Pilot], Forecast] | None = None


def _adjustment(result: Result) -> Adjustment:
    assert result.estimate is not None
    assert result.estimate.adjustment is not None
    return result.estimate.adjustment
