"""What goes into an estimand, and the one record that comes out of it."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import as_seed
from clusterwmw._data.sample import Sample
from clusterwmw._ranking.build import rank, restrict
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Alternative, Floats, Integers, Mask, Seed

if TYPE_CHECKING:
    from clusterwmw._inference.moderated_variance import Evidence

_T = TypeVar("_T")


class Batch:
    """Samples that share their labels, such as the columns of a screen.

    A single fit is a batch of one. It also has its rows, as `sample`, and ranks them on demand.
    Under a screen's contrast the `layout` still has every group, and only the `ranking` has just
    the two that are compared.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        sample: Sample | None = None,
        ranking: Ranking | None = None,
        seeds: tuple[int, ...] | None = None,
    ) -> None:
        self.layout = layout
        self._seeds = seeds
        self._sample = sample
        self._ranking = ranking
        self._memo: dict[Hashable, Any] = {}

    @property
    def sample(self) -> Sample:
        """The rows of a batch of one."""
        assert self._sample is not None
        return self._sample

    @property
    def ranking(self) -> Ranking:
        """The sorted values of all the samples."""
        if self._ranking is None:
            self._ranking = rank(self.sample)
        return self._ranking

    def take(self, samples: Integers) -> "Batch":
        """Keep some of the samples, with their seeds."""
        if len(samples) == self.ranking.n_samples:
            return self
        seeds = self._seeds
        if seeds is not None:
            seeds = tuple(seeds[sample] for sample in samples)
        return Batch(self.layout, ranking=restrict(self.ranking, samples=samples), seeds=seeds)

    def seeds_or(self, random_state: Seed) -> tuple[int, ...]:
        """Return each sample's seed: the one from its study, or as separate fits would draw it."""
        return self._seeds or tuple(as_seed(random_state) for _ in range(self.ranking.n_samples))

    def once(self, function: Callable[["Batch"], _T]) -> _T:
        """Return `function(self)`, computed once for all the steps of a fit."""
        if function not in self._memo:
            self._memo[function] = function(self)
        result: _T = self._memo[function]
        return result


class Adjustment(NamedTuple):
    """What the adjustment for covariates did. See "Covariates" in docs/methods.md."""

    used: Mask  # (covariate): false for one that the earlier ones already explain
    variance_removed: Floats  # (sample), as a share
    imbalance: float  # Hotelling's T² between the groups; infinite if only the group decides one
    room: float  # the degrees of freedom that the regression has to spend


class Estimate(NamedTuple):
    """An estimate for each sample of a batch, with all that its test and interval need.

    Arrays have an entry for each sample, unless a comment gives other axes. One that is the same
    for all samples may have a single entry instead.
    """

    value: Floats  # for a ratio, its logarithm
    # (sample, term): their squares sum to the variance. The clusters' terms come first.
    variance_terms: Floats
    df: Floats
    influence: Floats | None = None  # (sample, cluster): its pull on the value
    leverage: Floats | None = None  # (sample, cluster): its share of the compared pairs
    # Skewed values give the variance a slope: the test adds max(0, skew × (null value − value)).
    skew: Floats | float = 0.0
    # The next three are for probabilities. See "Moderated inference" in docs/methods.md.
    variance_at_half: Floats | None = None  # φ, the variance if the true value were ½
    effective_clusters: Floats | None = None  # of the smaller group
    evidence: "Evidence | None" = None  # what φ was made from, before any covariates
    adjustment: Adjustment | None = None

    @property
    def variance(self) -> Floats:
        """The variance of the estimate, before any moderation."""
        return np.asarray((self.variance_terms**2).sum(axis=-1))


class Contrasts(NamedTuple):
    """How some covariates differ between the groups, measured as the outcome's difference is."""

    value: Floats  # (covariate): 0 for no difference
    variance_terms: Floats  # (covariate, term), with the terms of the outcome's `Estimate`


class Hypothesis(NamedTuple):
    """What the user asks of the test and the interval."""

    alternative: Alternative = "two-sided"
    null_value: Any = None  # as given, until the estimand's scale has read it as a float
    confidence_level: float = 0.95  # a test without an interval is judged at this default

    @property
    def alpha(self) -> float:
        """The level of the test."""
        return 1 - self.confidence_level
