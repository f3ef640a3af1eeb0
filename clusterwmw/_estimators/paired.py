"""The effect for paired measurements in clusters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.checks import require_three_clusters
from clusterwmw._data.column_names import look_up
from clusterwmw._data.paired_differences import Paired, parse_pairs
from clusterwmw._data.parameters import RULES, Rule, one_of
from clusterwmw._estimators import views
from clusterwmw._estimators.base import RankEstimator, fresh_fit
from clusterwmw._estimators.description import describe_groups, how_tied
from clusterwmw._estimators.effect_base import infer_probability
from clusterwmw._inference.advice import moderated_advice
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.pivot import moderated_pivot
from clusterwmw._inference.result import Result, estimand_of
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.moderated import Moderated, moderated_effect
from clusterwmw._statistics.outline import rank_outline, sign_shares
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Alternative, Data, NanPolicy, Weighting
from clusterwmw._wording.notes import everywhere
from clusterwmw._wording.report import Setting

_MANY_TIES = 0.1  # of the pairs


class PairedEffect(RankEstimator):
    """Estimate how often the second of two paired measurements is the larger.

    This is the rank counterpart of a paired t test, for pairs that come in clusters: before and
    after on each tooth of a patient, or two models on the questions of each passage. Above ½, the
    second measurement tends to be larger. As in `RelativeEffect`, the test is *moderated*: it
    guards against a variance that comes out too small by chance.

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

    See Also
    --------
    PairedShift : The size of the difference, in the measurements' own units.
    RelativeEffect : With ``pairs="within"``, for groups that share clusters but are not paired row
        by row.
    SignedRankTest : The published tests, which give a p-value alone.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> fit = cw.PairedEffect().fit("votes_a", "votes_b", "region", data=cells)
    >>> fit.summary().direction.item()
    'P(votes_a < votes_b) + ½ P(tie), inside pairs'
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("first", "second", "data"), UNUSED),
        **dict.fromkeys(("clusters", "counts", "sample_weight"), True),
    }
    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "kind": one_of("sign", "rank")}

    effect_: float
    variance_: float
    cliffs_delta_: float
    win_odds_: float

    conf_int = views.conf_int
    summary = views.summary
    report = views.report
    influence_ = property(views.influence)
    leverage_ = property(views.leverage)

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
        data: Data = None,
    ) -> "PairedEffect":
        """Compare the two measurements.

        Parameters
        ----------
        first, second : array-like of shape (n_pairs,)
            The two values of each pair, on one scale.
        clusters, counts, sample_weight : array-like
            As in `RelativeEffect.fit`, with an entry for each pair.
        data : table, optional
            The table whose columns the other arguments may name.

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
        with fresh_fit(self):
            self._check_parameters()
            rows, signs = (
                {"first": first, "second": second, "clusters": clusters},
                self.kind == "sign",
            )
            rows = look_up(data, rows | {"counts": counts, "sample_weight": sample_weight})
            paired = parse_pairs(**rows, signs=signs, nan_policy=self.nan_policy)
            require_three_clusters(paired.mirrored.layout)
            ranking = rank(paired.mirrored)
            how = Comparison(UNITS[self.weighting], "within" if signs else "between", mirrored=True)
            estimate = moderated_effect(ranking, how.unit, how.pairs)
            self._store_test(self._infer(estimate, ranking, how), paired.layout)
            self._store(estimate, ranking, paired)
        return self

    def _infer(self, estimate: Moderated, ranking: Ranking, how: Comparison) -> Result:
        pivot = moderated_pivot(estimate)
        if pivot.value.item() in (0, 1):
            lean = "the same way" if self.kind == "sign" else "one way, even when two are added"
            text = f"All pairs differ {lean}, so the test rests on the number of clusters."
            pivot = replace(pivot, warnings=everywhere(1, text))
        estimand = estimand_of(ranking, "win rate" if self.kind == "sign" else "paired rank effect")
        advice = moderated_advice(pivot, estimate.effect.effective_clusters)
        return with_ceiling(
            infer_probability(self, pivot, estimand, advice), estimate, ranking, how
        )

    def _store(self, estimate: Moderated, ranking: Ranking, paired: Paired) -> None:
        weighting = "cluster" if self.weighting == "balanced" else self.weighting
        raw, unit = rank(paired.measurements), UNITS[weighting]
        views.store_probability(self)
        self.groups_, self._effect_ = tuple(raw.labels), estimate.effect
        self._outline_ = rank_outline(raw, unit, "between")
        self._description_ = describe_groups(raw, paired.measurements, unit)
        self._outline_["signs"] = signs = sign_shares(paired.mirrored, unit)
        coarse = self.kind == "rank" and how_tied(ranking, 2 * self.design_.n_rows) == "many"
        ties = "many" if coarse or signs[1] >= _MANY_TIES else "few"
        self._setting_ = Setting.of(paired.layout, weighting, None, row="pair", ties=ties)
