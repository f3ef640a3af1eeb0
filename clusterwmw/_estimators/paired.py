"""The effect for paired measurements in clusters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._estimators.effect_base import InfluenceMixin, ProbabilityEstimator
from clusterwmw._estimators.reporting import ReportMixin, counting, describe_groups
from clusterwmw._inference.advice import moderated_advice
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.pivot import moderated_pivot
from clusterwmw._inference.result import Result, effect_direction
from clusterwmw._input.parameters import RULES, Rule, one_of
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.demands import require_three_clusters
from clusterwmw._sample.design import describe
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.pairs import parse_pairs
from clusterwmw._statistics.moderated import moderated_effect
from clusterwmw._statistics.outline import Outline, binned_shares, sign_shares
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting


class PairedEffect(ReportMixin, InfluenceMixin, ProbabilityEstimator):
    """How often the second of two paired measurements is the larger, with pairs in clusters.

    Before and after on each tooth of a patient, or two models on the questions of each passage.
    The test and interval are the moderated ones of `RelativeEffect`.

    Parameters
    ----------
    kind : {"sign", "rank"}, default="sign"
        With d = second − first, "sign" is the win rate P(d > 0) + ½ P(d = 0). It needs only the
        order inside a pair, so it takes ordered categories too. "rank" also weighs the sizes of
        the differences, as the signed-rank test does: it is P(d + d′ > 0) + ½ P(d + d′ = 0), with
        d′ from another cluster. Differences that agree to rounding error are ties.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        Whether every cluster or every pair counts equally. "balanced" is the same as "cluster".
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that `second` tends to be larger.
    null_value, confidence_level, nan_policy
        As in `RelativeEffect`. Under "omit", a pair that lacks either value is left out.

    Attributes
    ----------
    effect_, variance_, df_, statistic_, pvalue_, cliffs_delta_, win_odds_ : float
        As in `RelativeEffect`, as are `influence_`, `leverage_` and `design_`, whose rows are the
        pairs. For the "rank" kind, `cliffs_delta_` is a rank-biserial correlation.
    groups_ : tuple
        The names of the two measurements.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> fit = cw.PairedEffect().fit(cells.votes_a, cells.votes_b, cells.region)
    >>> fit.summary().direction.item()
    'P(votes_a < votes_b) + ½ P(tie), inside pairs'
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("first", "second"), UNUSED),
        **dict.fromkeys(("clusters", "counts", "sample_weight"), True),
    }
    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "kind": one_of("sign", "rank")}

    def __init__(
        self,
        *,
        kind: Literal["sign", "rank"] = "sign",
        weighting: Weighting = "cluster",
        alternative: Alternative = "two-sided",
        null_value: float = 0.5,
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.kind = kind
        self.weighting = weighting
        self.alternative = alternative
        self.null_value = null_value
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def fit(
        self,
        first: Data,
        second: Data,
        clusters: Data,
        *,
        counts: Data = None,
        sample_weight: Data = None,
    ) -> "PairedEffect":
        """Compare the two measurements.

        Parameters
        ----------
        first, second : array-like of shape (n_pairs,)
            The two values of each pair, on one scale.
        clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`, with an entry for each pair.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, the estimator is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.PairedEffect().fit([1, 2, 3, 4], [2, 3, 4, 1], list("abcd")).effect_
        0.75
        """
        self._begin_fit()
        columns = {"counts": counts, "sample_weight": sample_weight}
        layout, mirrored, measurements = parse_pairs(
            first, second, clusters, self.kind == "sign", self.nan_policy, **columns
        )
        raw, weighting = rank(measurements), self.weighting.replace("balanced", "cluster")
        name = "win rate" if self.kind == "sign" else "paired rank effect"
        self._finish_fit(
            mirrored,
            design_=describe(layout),
            groups_=tuple(raw.labels),
            _description_=describe_groups(raw, measurements, UNITS[weighting]),
            _outline_=Outline(
                shares=binned_shares(raw, UNITS[weighting]),
                signs=sign_shares(mirrored, UNITS[weighting]),
            ),
            _estimand_=(f"The {name} {self._direction(raw)},", counting(weighting, layout, "pair")),
        )
        return self

    def _check_layout(self, layout: Layout) -> None:
        require_three_clusters(layout)

    def _compute(self, ranking: Ranking, layout: Layout) -> Result:
        pairs: Literal["within", "between"] = "within" if self.kind == "sign" else "between"
        how = Comparison(UNITS[self.weighting], pairs, mirrored=True)
        estimate = moderated_effect(ranking, how.unit, pairs)
        pivot = moderated_pivot(estimate)
        if pivot.value.item() in (0, 1):
            lean = "the same way" if self.kind == "sign" else "one way, even when two are added"
            text = f"All pairs differ {lean}, so the test rests on the number of clusters."
            pivot = replace(pivot, warnings={0: text})
        advice = moderated_advice(pivot, estimate.effect.effective_clusters)
        result = self._infer(pivot, ranking, advice, _effect_=estimate.effect)
        return with_ceiling(result, estimate, ranking, how)

    def _direction(self, ranking: Ranking) -> str:
        first, second = ranking.labels
        if self.kind == "sign":
            return f"{effect_direction(ranking)}, inside pairs"
        return f"P(d + d′ > 0) + ½ P(d + d′ = 0), where d = {second} − {first}"

    def _counts(self) -> str:
        return self._count_sentence("pairs")
