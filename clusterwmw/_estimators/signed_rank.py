"""The signed-rank test for clustered paired differences."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, TypeVar, cast

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.checks import require_three_clusters
from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import Columns, read_column
from clusterwmw._data.label_codes import single_group
from clusterwmw._data.layout import Layout
from clusterwmw._data.paired_differences import SHIFT, as_float, parse_differences
from clusterwmw._data.parameters import RULES, Rule
from clusterwmw._estimators.base import RankEstimator, fresh_fit
from clusterwmw._estimators.description import describe_differences
from clusterwmw._inference.advice import few_signs_advice
from clusterwmw._inference.scores import z_test
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.datta_satten import signed_rank_score
from clusterwmw._statistics.rosner_glynn_lee_2006 import weighted_signed_ranks
from clusterwmw._typing import Alternative, Data, NanPolicy
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.report import Setting

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def _without_y(fit: _Fit) -> _Fit:
    """Let a Pipeline call ``fit(X, None, clusters=...)``, though `clusters` comes second."""

    @functools.wraps(fit)
    def call(self: Any, *arguments: Data, **keywords: Data) -> Any:
        if len(arguments) == 2 and "clusters" in keywords:
            if arguments[1] is not None:
                raise ValueError(
                    "SignedRankTest takes differences and clusters, and no `y`. For two "
                    "measurements, subtract them or use PairedEffect."
                )
            arguments = arguments[:1]
        return fit(self, *arguments, **keywords)

    return cast(_Fit, call)


class SignedRankTest(RankEstimator):
    """Wilcoxon's signed-rank test, extended to paired differences that come in clusters.

    Pass one difference for each pair, such as after minus before. The null hypothesis is that the
    differences are symmetric about `null_value`. It gives a p-value, but no effect or interval.

    Parameters
    ----------
    null_value : number or timedelta, default=0
        Subtracted from the differences first. Results that agree to the rounding error of this
        subtraction are ties.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that the differences tend to exceed `null_value`.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.
    method : {"datta_satten", "rosner_glynn_lee"}, default="datta_satten"
        In Datta and Satten's test every cluster counts equally, and a difference equal to
        `null_value` is ranked with sign zero. Rosner, Glynn and Lee's drops such differences, and
        weighs clusters by their size and the correlation inside them. Its `describe` drops them
        too, and counts the others equally.

    Attributes
    ----------
    statistic_, pvalue_ : float
        Z, positive when the differences tend to exceed `null_value`, and its p-value.
    df_ : float
        ``inf``: the reference is the normal.
    design_ : SampleDesign
        Rows used and omitted, and cluster sizes.

    See Also
    --------
    PairedEffect : Prefer it for a new analysis. It gives an effect and an interval.
    PairedShift : The size of the difference, in the measurements' own units.

    References
    ----------
    Datta, S. and Satten, G. A. (2008). A signed-rank test for clustered data. Biometrics 64,
    501-507.

    Rosner, B., Glynn, R. J. and Lee, M.-L. T. (2006). The Wilcoxon signed rank test for paired
    comparisons of clustered data. Biometrics 62, 185-192.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> change = [3, 1, 4, -2, 5, 6, 2, -1, 7, 3]
    >>> patient = [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    >>> round(cw.SignedRankTest().fit(change, patient).pvalue_, 2)
    0.06
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "differences": UNUSED,
        "data": UNUSED,
        "clusters": True,
        "counts": True,
    }
    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "null_value": SHIFT}

    def __init__(
        self,
        *,
        null_value: Any = 0.0,
        alternative: Alternative = "two-sided",
        nan_policy: NanPolicy = "raise",
        method: Literal["datta_satten", "rosner_glynn_lee"] = "datta_satten",
    ) -> None:
        self.null_value = null_value
        self.alternative = alternative
        self.nan_policy = nan_policy
        self.method = method

    @_without_y
    def fit(
        self, differences: Data, clusters: Data, *, counts: Data = None, data: Data = None
    ) -> "SignedRankTest":
        """Test the differences.

        Parameters
        ----------
        differences : array-like of shape (n_rows,)
            Numbers or durations: one measurement minus the other, for each pair.
        clusters, counts : array-like
            As in `ICSRelativeEffect.fit`.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted test.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.SignedRankTest(null_value=2).fit([1, 3, 0, 4], list("abcd")).pvalue_
        1.0
        """
        with fresh_fit(self):
            self._check_parameters()
            rows = look_up(
                data, {"differences": differences, "clusters": clusters, "counts": counts}
            )
            column = read_column(rows["differences"], "differences")
            rows["differences"] = Columns([column])
            sample = parse_differences(
                **rows, null_value=self.null_value, nan_policy=self.nan_policy
            )
            require_three_clusters(sample.layout)
            ranking = rank(sample)
            score = signed_rank_score if self.method == "datta_satten" else weighted_signed_ranks
            estimand = Estimand("signed ranks", (f"{self.null_value}",))
            result = z_test(*score(ranking), estimand, self.alternative)
            advice = few_signs_advice(int(np.count_nonzero(ranking.sizes[[0, 2]].any(axis=0))))
            # The signs are a device of the statistic, not groups of the user's.
            layout = replace(sample.layout, groups=single_group(len(sample.values)))
            self._store_test(replace(result, advice=advice), layout)
            self._store(ranking, layout, column.name)
        return self

    def _store(self, ranking: Ranking, layout: Layout, name: Any) -> None:
        null, by_cluster = self.null_value, self.method == "datta_satten"
        centre = as_float(null)
        label = "differences" if name is None else name
        self._description_ = describe_differences(
            ranking, label, "cluster" if by_cluster else "row", centre, zeros=by_cluster
        )
        test = {"method": self.method, "alternative": self.alternative, "margin": bool(null)}
        weighting = "cluster" if by_cluster else ""
        self._setting_ = Setting.of(layout, weighting, name, row="difference", **test)
